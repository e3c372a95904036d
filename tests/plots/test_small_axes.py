"""Text and ticks that must suit the size at which an Axes is drawn, and the words on it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import lexis
from tests.plots.drawn import footnote, legend
from tests.plots.test_layout import cohort

TABLE = pd.DataFrame({"age": ["<45", "45-64", "65+"], "events": [90, 300, 900]})


def small(width, height):
    return pyplot.subplots(figsize=(width, height))[1]


def assert_labels_apart(axis):
    axis.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axis.get_ticklabels()]
    assert len(boxes) > 1
    assert not any(a.padded(-1).overlaps(b) for a, b in pairwise(boxes))


def test_the_ticks_of_a_narrow_forest_stay_apart():
    assert_labels_apart(lexis.poisson(TABLE, "age", person_time=1).plot(ax=small(4, 2)).xaxis)


def test_persons_are_named_as_far_as_there_is_room():
    ax = cohort().lexis.plot.diagram(ax=small(4, 2.5))
    assert_labels_apart(ax.yaxis)
    # In order of exit, the persons are 1, 21, 2, 22 and so on.
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == [str(1 + at // 2 + 20 * (at % 2)) for at in ax.get_yticks()]


def test_a_footnote_wraps_only_while_it_must():
    ax = cohort().lexis.plot.boxes(ax=small(2.5, 2.5))
    ax.figure.draw_without_rendering()
    assert "\n" in footnote(ax).partition("Arrows")[2]
    ax.figure.set_size_inches(7, 5)
    ax.figure.draw_without_rendering()
    assert "Arrows: transitions (rate per 1,000 person-years)" in footnote(ax)


def test_panels_share_the_room_that_their_legend_takes():
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3))
    first = cohort().lexis.aalen_johansen(by="arm").plot("stacked", ax=axes[0])
    figure.draw_without_rendering()
    assert figure.axes[-1].bbox.width == pytest.approx(first.bbox.width, rel=0.3)


def test_predictions_keep_the_order_of_the_new_data_and_name_their_unit():
    fit = lexis.poisson(TABLE.assign(t_band=0.0), "age", person_time=1e4, scales="t")
    ax = fit.plot("hazard", {"age": TABLE["age"]}, after=[1, 2], unit=1000)
    assert legend(ax) == ["<45", "45-64", "65+"]
    assert ax.get_ylabel() == "Hazard per 1,000 person-years"
    np.testing.assert_allclose([line.get_ydata()[0] for line in ax.lines], [9, 30, 90])


@pytest.mark.parametrize("verb", ["cox", "parametric"])
def test_a_unit_scales_hazards_and_differences_but_no_ratio(verb):
    fu = lexis.datasets.load("leukaemia").lexis.define(exit={"week": "weeks"}, status="relapse")
    fit, other = getattr(fu.lexis, verb)("treated"), {"reference": {"treated": 0}}
    for name, options, factor in [
        ("hazard", {}, 100),
        ("difference", other, 100),
        ("ratio", {**other, "contrast": "ratio"}, 1),
    ]:
        plain, per = (fit.hazard({"treated": 1}, after=9, unit=u, **options) for u in (1, 100))
        columns = [name, "se", "lower", "upper"]
        np.testing.assert_allclose(per[columns], factor * plain[columns])
    curve = fu.lexis.nelson_aalen()
    np.testing.assert_allclose(curve.hazard(9, unit=100)["upper"], 100 * curve.hazard(9)["upper"])


def test_a_smoothed_hazard_stops_where_few_are_left():
    fu = pd.DataFrame({"t": range(1, 101)}).lexis.define(exit={"time": "t"}, status=True)
    ax = fu.lexis.nelson_aalen().plot("hazard")
    assert ax.lines[0].get_xdata().max() == pytest.approx(91)
    assert "fewer than 10" in footnote(ax)


def test_a_legend_leaves_the_picture_if_it_would_hide_lines():
    def inside(fu, **options):
        ax = fu.lexis.plot.rates("time", by="arm", to="Ill", **options)
        ax.figure.draw_without_rendering()
        return ax.get_legend().get_window_extent().overlaps(ax.bbox.padded(-2))

    assert inside(cohort(), time=[0, 10, 20])
    # With one event in each band, the limits reach from top to bottom everywhere.
    each = pd.DataFrame({"arm": ["A", "B"] * 20, "t": np.repeat(range(20), 2), "ill": 1})
    each = each.lexis.define({"time": "t"}, duration=1, status="ill", states=["Well", "Ill"])
    assert not inside(each, time=lexis.every(1))


def test_a_forest_shows_the_whole_of_its_limits():
    fit = lexis.poisson(TABLE.assign(events=[1, 2, 3]), "age", person_time=1)
    (left, right), table = fit.plot().get_xlim(), fit.table().iloc[1:]
    assert table["lower"].min() / 2 < left < table["lower"].min()
    assert table["upper"].max() < right < 2 * table["upper"].max()
