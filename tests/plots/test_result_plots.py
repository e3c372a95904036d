import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import lexis
from tests.cohorts import people
from tests.plots.drawn import AWKWARD, assert_literal, at_risk, footnote, legend, points

TABLE = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": ["low", "high"]})


@pytest.fixture
def four():
    """Deaths at 1 and 3, and censorings at 2 and 4: survival 3/4 and then 3/8."""
    return people(pd.DataFrame, np.zeros(4), [1.0, 2, 3, 4], [1, 0, 1, 0])


@pytest.fixture
def trial():
    return lexis.datasets.load("leukaemia").lexis.define(exit={"week": "weeks"}, status="relapse")


def texts(ax, gid):
    return [text.get_text() for text in ax.texts if text.get_gid() == gid]


def band_at(ax, x, number=0):
    """The lowest and highest points of a filled area just after x."""
    (path,) = ax.collections[number].get_paths()
    heights = np.linspace(*ax.get_ylim(), 20001)
    inside = heights[path.contains_points(np.column_stack([np.full(20001, x + 1e-6), heights]))]
    return pytest.approx((inside.min(), inside.max()), abs=2e-4 * np.ptp(ax.get_ylim()))


def test_survival_with_censorings_and_numbers_at_risk(four):
    ax = four.lexis.kaplan_meier().plot(times=[0, 2, 4])
    curve, marks = ax.lines
    assert points(curve) == [[0, 1], [1, 0.75], [2, 0.75], [3, 0.375], [4, 0.375]]
    assert curve.get_drawstyle() == "steps-post"
    assert points(marks) == [[2, 0.75], [4, 0.375]]
    assert [text.get_text() for text in at_risk(ax)] == ["At risk", "4", "3", "1"]
    assert ax.get_xticks().tolist() == [0, 2, 4]
    assert min(text.get_window_extent().y0 for text in at_risk(ax)) > 0


def test_the_band_has_the_published_limits(trial):
    ax = trial.lexis.kaplan_meier(by="treated").plot()
    assert (legend(ax), ax.get_legend().get_title().get_text()) == (["0", "1"], "treated")
    assert band_at(ax, 6, 1) == (0.6197, 0.9516)
    assert band_at(ax, 30, 1) == (0.1881, 0.6801)
    assert not trial.lexis.kaplan_meier().plot(bands=False).collections


@pytest.mark.parametrize(
    ("method", "kind", "heights"),
    [
        ("kaplan_meier", "failure", [0, 0.25, 0.25, 0.625, 0.625]),
        ("kaplan_meier", "log-log", np.log(-np.log([0.75, 0.75, 0.375, 0.375]))),
        ("nelson_aalen", None, [0, 0.25, 0.25, 0.75, 0.75]),
        ("nelson_aalen", "survival", np.exp([0, -0.25, -0.25, -0.75, -0.75])),
    ],
)
def test_other_views_of_a_curve(four, method, kind, heights):
    ax = getattr(four.lexis, method)().plot(kind)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), heights)
    assert ax.get_xscale() == ("log" if kind == "log-log" else "linear")


def test_a_smoothed_hazard(trial):
    curve = trial.lexis.nelson_aalen()
    drawn = curve.plot("hazard", bandwidth=8).lines[0].get_xydata()
    np.testing.assert_array_equal(drawn, curve.hazard(bandwidth=8)[["time", "hazard"]])


def test_a_long_curve_is_thinned_without_changing_its_shape():
    time = np.random.default_rng(1).exponential(size=30_000)
    x, y = people(pd.DataFrame, 0 * time, time).lexis.kaplan_meier().plot().lines[0].get_data()
    assert len(x) < 8001
    np.testing.assert_allclose(
        y, 1 - np.searchsorted(np.sort(time), x + 1e-8, "right") / 30_000, atol=1e-9
    )
    assert np.abs(np.diff(y)).max() < 0.005


def competing(**columns):
    table = pd.DataFrame({"t": [1.0, 2, 3, 4], "end": ["A", "B", "A", "Well"], **columns})
    return table.lexis.define(exit={"t": "t"}, status="end", states=["Well", "A", "B"])


def test_stacked_state_probabilities():
    ax = competing().lexis.aalen_johansen().plot()
    assert legend(ax) == ["B", "A", "Well"]
    assert [band_at(ax, 2, layer) for layer in range(3)] == [(0, 0.5), (0.5, 0.75), (0.75, 1)]


def test_state_probabilities_by_group():
    curve = competing(arm=["x", "x", "y", "y"]).lexis.aalen_johansen(by="arm")
    ax = curve.plot(states="A")
    assert legend(ax) == ["x", "y"]
    assert points(ax.lines[1]) == [[0, 0], [3, 0.5], [4, 0.5]]
    assert band_at(curve.plot(group="y"), 3.5) == (0, 0.5)
    with pytest.raises(lexis.LexisError, match="one group or start"):
        curve.plot("stacked", panels=False)
    with pytest.raises(lexis.LexisError, match="no group 'z'"):
        curve.plot(group="z")


def test_modelled_state_probabilities():
    model, times = lexis.Multistate({"Well->Dead": 0.1}), np.arange(11)
    assert band_at(model.plot({"lex_from": "Well"}, times), 5) == (0, np.exp(-0.5))
    line = model.plot({"lex_from": "Well"}, times, "lines", states="Dead").lines[0]
    np.testing.assert_allclose(line.get_ydata(), 1 - np.exp(-0.1 * times), atol=1e-8)


def test_a_forest_of_the_published_ratio():
    ax = lexis.poisson(TABLE, "C(x, Treatment('low'))").plot()
    assert texts(ax, "estimate") == ["2.20 (1.20-4.02)", "1.00 (reference)"]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[2.198, 1]], atol=1e-3)
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 0], [1.20, 4.02], atol=5e-3)
    assert ax.get_xscale() == "log"


@pytest.mark.filterwarnings("ignore::lexis.LexisWarning")
@pytest.mark.parametrize("method", ["poisson", "cox"])
@pytest.mark.parametrize("cluster", [None, "lex_id"])
def test_a_forest_declares_what_it_cannot_draw(trial, method, cluster):
    fu = trial.assign(copy=trial["treated"], spared=1 - trial["relapse"], z=np.arange(42) % 7)
    ax = getattr(fu.lexis, method)("treated + copy + spared + ns(z, df=2)", cluster=cluster).plot()
    labels = [label.get_text().strip() for label in ax.get_yticklabels()]
    assert labels == ["treated", "0", "1", "copy", "0", "1", "spared", "0", "1"]
    assert texts(ax, "estimate")[1::2] == ["not estimable", "aliased", "no finite estimate"]
    assert footnote(ax) == "Splines not shown: z."


def test_rate_and_ratio_curves():
    table = pd.DataFrame({"age": [0, 1, 0, 1], "sex": list("FFMM"), "events": [10, 20, 30, 120]})
    fit = lexis.poisson(table.assign(person_time=100), "age * sex")
    ax = fit.plot("rate", {"age": [0, 1, 2] * 2, "sex": list("FFFMMM")}, unit=100)
    assert [np.round(line.get_ydata(), 6).tolist() for line in ax.lines] == [
        [10, 20, 40],
        [30, 120, 480],
    ]
    assert (legend(ax), ax.get_xlabel(), ax.get_yscale()) == (["F", "M"], "age", "log")
    assert ax.get_ylabel() == "Rate per 100 person-years"
    ax = fit.plot("ratio", {"age": [0, 1, 2], "sex": "M"}, {"sex": "F"})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [3, 6, 12])
    assert ax.lines[1].get_ydata() == [1, 1]
    ax = fit.plot("difference", {"age": [0, 1], "sex": "M"}, {"sex": "F"}, 1000)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [200, 1000])
    assert ax.get_ylabel() == "Rate difference per 1,000 person-years"
    ax = fit.plot("rate", {"age": 0, "sex": ["M", "F"]})
    assert [label.get_text() for label in ax.get_xticklabels()] == ["M", "F"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0.3], [1, 0.1]])
    with pytest.raises(lexis.LexisError, match="several points at one age"):
        fit.plot("rate", table[["age", "sex"]], x="age", by=[])
    with pytest.raises(lexis.LexisError, match="Nothing varies"):
        fit.plot("rate", {"age": 0, "sex": "F"})


def test_a_model_over_the_observed_curve(four):
    ax = four.lexis.kaplan_meier().plot(label="Observed")
    drawn = four.lexis.poisson("1").plot(
        "survival", None, [0, 4], label="Model", line={"ls": ":"}, ax=ax
    )
    assert drawn is ax
    assert len(pyplot.get_fignums()) == 1
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0, 1], [4, np.exp(-0.8)]])
    assert (legend(ax), ax.lines[-1].get_linestyle()) == (["Observed", "Model"], ":")


def test_cox_curves_and_residuals(trial):
    fit = trial.lexis.cox("treated", ties="breslow")
    ax = fit.plot("survival", {"treated": [0, 1]})
    untreated, treated = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(treated, untreated ** np.exp(-1.509191), rtol=1e-5)

    dots, smooth, constant = fit.plot("schoenfeld", df=1).lines
    residuals = fit.residuals("scaled_schoenfeld").reset_index()
    np.testing.assert_array_equal(dots.get_xydata(), residuals)
    straight = np.polyfit(residuals["time"], residuals["treated"], 1)
    np.testing.assert_allclose(smooth.get_ydata(), np.polyval(straight, smooth.get_xdata()))
    np.testing.assert_allclose(constant.get_ydata(), -1.509191, atol=1e-6)


def test_the_smoother_counts_frequency_weights():
    table = lexis.datasets.load("fecundability")
    fu = table.lexis.define(exit={"t": "cycle"}, status="pregnant")
    each = fu.loc[fu.index.repeat(fu["women"])].assign(lex_id=lambda d: np.arange(len(d)))
    fits = fu.lexis.cox("smoker", weights="women"), each.lexis.cox("smoker")
    np.testing.assert_allclose(*(fit.plot("schoenfeld").lines[1].get_xydata() for fit in fits))


def test_labels_are_drawn_as_text(trial):
    scale, *levels = AWKWARD
    table = trial[["weeks", "relapse"]].assign(arm=np.resize(levels, 42))
    fu = table.lexis.define(exit={scale: "weeks"}, status="relapse", states=levels[:2])
    assert_literal(fu.lexis.kaplan_meier(by="arm").plot(), AWKWARD)
    assert_literal(fu.lexis.aalen_johansen().plot(), AWKWARD[:3])
    assert_literal(fu.lexis.poisson("arm").plot("rate", {"arm": levels}), levels)
    cox = fu.lexis.cox("arm")
    assert_literal(cox.plot(), levels[:2])
    assert_literal(cox.plot("survival", {"arm": levels}), AWKWARD)
    assert_literal(cox.plot("schoenfeld", "arm[T._low]"), AWKWARD[:2])
    with pytest.raises(lexis.LexisError, match="Name one estimated coefficient"):
        cox.plot("schoenfeld")


def test_hazard_ratios_along_a_covariate(trial):
    ax = trial.lexis.cox("treated").plot("ratio", {"treated": [0, 0.5, 1]}, {"treated": 0})
    # R's coxph gives -1.5721 with Efron's ties.
    np.testing.assert_allclose(np.log(ax.lines[0].get_ydata()), [0, -0.78606, -1.5721], atol=1e-4)
    assert (ax.get_ylabel(), ax.get_yscale()) == ("Hazard ratio", "log")
