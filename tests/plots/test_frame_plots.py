from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

import lexis
from tests.cohorts import random_table, two_scales
from tests.plots.drawn import AWKWARD, assert_literal, footnote, legend, points

PERSONS = {
    "born": [1950.0, 1946.0],
    "start": [2000.0, 2004.0],
    "end": [2008.0, 2010.0],
    "ill": [2006.0, None],
    "dead": [1, 0],
    "sex": ["F", "M"],
}


def two_persons(backend=pd.DataFrame):
    fu = backend(PERSONS).lexis.define(
        entry={"per": "start"},
        exit={"per": "end"},
        since={"age": "born"},
        status="dead",
        states={0: "Well", 1: "Dead"},
    )
    return fu.lexis.cut("ill", "Ill", scale="per", new_scale="tfi")


def segments(ax):
    return sorted(np.round(ax.collections[0].get_segments(), 9).tolist())


def of_moves(moves, states):
    table = pd.DataFrame(moves, columns=["a", "b"]).assign(t=lambda d: 1 + 97.0 * d.index)
    return table.lexis.define(exit={"t": "t"}, entry_status="a", status="b", states=states)


def test_life_lines_and_events(backend):
    ax = two_persons(backend).lexis.plot.diagram("per", "age", grid=5)
    assert segments(ax) == [
        [[2000, 50], [2006, 56]],
        [[2004, 58], [2010, 64]],
        [[2006, 56], [2008, 58]],
    ]
    assert [points(line) for line in ax.lines] == [[[2006, 56]], [[2008, 58]]]
    assert legend(ax) == ["Well", "Ill", "→ Ill", "→ Dead"]
    well, ill, well_again = map(to_hex, ax.collections[0].get_colors())
    assert well == well_again != ill
    assert (ax.get_aspect(), ax.get_xlim(), ax.get_ylim()) == (1, (2000, 2010), (50, 65))
    assert {50, 55, 60, 65} <= set(ax.get_yticks())
    assert ax.yaxis.get_gridlines()[0].get_visible()
    assert footnote(ax) == ""


def test_one_timescale_gives_each_person_a_line():
    ax = two_persons().iloc[::-1].lexis.plot.diagram("age", color="sex")
    assert segments(ax) == [[[50, 0], [56, 0]], [[56, 0], [58, 0]], [[58, 1], [64, 1]]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "2"]
    assert (ax.get_legend().get_title().get_text(), *legend(ax)[:2]) == ("sex", "F", "M")


def test_time_before_a_clock_starts_is_declared():
    ax = two_persons().lexis.plot.diagram("age", "tfi")
    assert segments(ax) == [[[56, 0], [58, 2]]]
    assert "before tfi starts" in footnote(ax)
    assert "12 person-years and 0 events" in footnote(two_persons().lexis.plot.rates("tfi"))


def test_a_large_cohort_is_sampled_by_person_and_says_so(backend):
    table = random_table(3, 300)
    split = two_scales(backend(table)).lexis.split(age=lexis.every(1))
    ax = split.lexis.plot.diagram("per", sample=20)
    assert footnote(ax) == "A random sample of 20 of the 300 persons."
    ids = [int(label.get_text()) for label in ax.get_yticklabels()]
    whole = two_scales(table)
    drawn = np.array(segments(ax))
    assert np.diff(drawn[:, :, 0]).sum() == pytest.approx(
        whole.set_index("lex_id").loc[ids, "lex_dur"].sum()
    )
    for seed, same in ((0, True), (1, False)):
        other = whole.iloc[::-1].lexis.plot.diagram("per", sample=20, seed=seed)
        assert ({int(label.get_text()) for label in other.get_yticklabels()} == set(ids)) == same


def test_a_continuous_covariate_gets_a_colour_bar():
    fu = two_scales(random_table(3, 30)).assign(dose=np.arange(30.0))
    ax = fu.lexis.plot.diagram(color="dose")
    assert ax.collections[0].get_array().tolist() == list(range(30))
    assert ax.collections[0].colorbar.ax.get_ylabel() == "dose"


def test_labels_take_the_unit_from_the_timescale():
    persons = pd.DataFrame({"t": [200, 300], "dead": [1, 0], "x": [0, 1]})
    fu = persons.lexis.define(exit={"days": "t"}, status="dead")
    assert "500 person-days" in [text.get_text() for text in fu.lexis.plot.boxes().texts]
    ax = fu.lexis.poisson("1").plot("rate", {"x": [0, 1]}, x="x", unit=1000)
    assert ax.get_ylabel() == "Rate per 1,000 person-days"
    ax = persons.lexis.define(exit={"t": "t"}, status="dead").lexis.plot.rates()
    assert ax.get_ylabel() == "Rate per 1,000 person-time units"


def test_boxes_hold_time_and_arrows_hold_rates(backend):
    ax = two_persons(backend).lexis.plot.boxes(unit=100, time_unit="days")
    assert [text.get_text() for text in ax.texts] == [
        "Arrows: transitions (rate per 100 person-days)",
        *["Well", "12.0 person-days", "Ill", "2.00 person-days", "Dead"],
        *["1 (8.33)", "1 (50.0)"],
    ]
    well, ill, dead, to_ill, to_dead = [patch.get_window_extent() for patch in ax.patches]
    assert [to_ill.padded(12).overlaps(box) for box in (well, ill, dead)] == [True, True, False]
    assert [to_dead.padded(12).overlaps(box) for box in (well, ill, dead)] == [False, True, True]


def assert_no_overlaps(ax):
    ax.figure.canvas.draw()
    boxes = [p.get_window_extent() for p in ax.patches if isinstance(p, FancyBboxPatch)]
    texts = [text.get_window_extent() for text in ax.texts[1:]]
    arrows = [p for p in ax.patches if isinstance(p, FancyArrowPatch)]
    inside, labels = texts[: -len(arrows)], texts[-len(arrows) :]
    assert not any(a.overlaps(b) for a, b in combinations([*boxes, *labels], 2))
    for text in inside:
        assert any(box.contains(*text.p0) and box.contains(*text.p1) for box in boxes)
    for arrow in arrows:
        shaft = Path(ax.transData.transform(arrow.get_path().vertices[[0, 2]]))
        assert not any(shaft.intersects_bbox(box) for box in boxes)
    frame = ax.figure.bbox
    assert all(frame.contains(*b.p0) and frame.contains(*b.p1) for b in [*boxes, *labels])
    pyplot.close(ax.figure)


@settings(max_examples=12)
@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=30), st.randoms())
def test_up_to_eight_boxes_never_overlap(moves, random):
    states = [f"{'Wide ' * random.randrange(6)}{number}" for number in range(8)]
    fu = of_moves([(states[a], states[b]) for a, b in sorted({(0, 1), *moves})], states)
    assert_no_overlaps(fu.lexis.plot.boxes())


@pytest.mark.parametrize("own_axes", [False, True])
def test_all_two_way_arrows_among_eight_states(own_axes):
    states = list("ABCDEFGH")
    fu = of_moves([(a, b) for a in states for b in states], states)
    ax = fu.lexis.plot.boxes(ax=pyplot.subplots(figsize=(12, 9))[1] if own_axes else None)
    assert len(ax.patches) == 8 + 56
    assert_no_overlaps(ax)


def test_boxes_stand_where_they_are_told():
    ax = two_persons().lexis.plot.boxes(positions={"Well": (0, 1), "Ill": (0, 0), "Dead": (2, 0)})
    well, ill, dead = (np.array(ax.texts[at].get_position()) for at in (1, 3, 5))
    assert well[0] == ill[0] < dead[0]
    assert well[1] > ill[1]


def test_rates_by_band(backend):
    ax = two_persons(backend).lexis.plot.rates("age", age=[50, 60, 70], unit=100)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[55, 10], [65, np.nan]])
    # The exact limits for one event in 10 years.
    limits = [[[55, 0.253178], [55, 55.7164]]]
    np.testing.assert_allclose(ax.collections[0].get_segments(), limits, rtol=1e-5)
    # The band with none is marked at the foot, and its upper limit of 92 is off the axis.
    (mark,) = ax.lines[1].get_transform().transform(ax.lines[1].get_xydata())
    assert ax.transData.inverted().transform(mark)[0] == pytest.approx(65)
    assert 0 < ax.transAxes.inverted().transform(mark)[1] < 0.03
    assert ax.get_ylim()[1] < 92
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Rate per 100 person-years")
    assert "no events" in footnote(ax)


def test_a_surface_of_smrs(backend):
    rates = lexis.RateTable(pd.DataFrame({"age": [50, 60], "rate": [0.01, 0.02]}), ["age"])
    ax = two_persons(backend).lexis.plot.rates("per", "age", reference=rates, per=2005, age=60)
    ratios, empty = ax.collections
    assert ratios.get_coordinates()[0, :, 0].tolist() == [2000, 2005, 2010]
    assert ratios.get_coordinates()[:, 0, 1].tolist() == [50, 60, 64]
    # From 2005, four years are lived below age 60, with one death.
    assert ratios.get_array().round(9).tolist() == [[None, 25], [None, None]]
    assert empty.get_array().tolist() == [[0, None], [None, 0]]
    assert ratios.norm(1) == pytest.approx(0.5)
    assert ratios.colorbar.ax.get_ylabel() == "SMR"


def test_labels_are_drawn_as_text():
    name, *states = AWKWARD
    table = pd.DataFrame({"t": [1.0, 2, 3], "state": states, "_$by$": states, "who": states})
    fu = table.lexis.define(exit={name: "t"}, status="state", states=states, id="who")
    assert_literal(fu.lexis.plot.diagram(color="_$by$"), [*AWKWARD, "_$by$"])
    assert_literal(fu.lexis.plot.boxes(), states)
    assert_literal(fu.lexis.plot.rates(by="_$by$", to=states[1]), [*AWKWARD, "_$by$"])


@pytest.mark.parametrize("plot", ["diagram", "boxes", "rates"])
def test_a_plot_draws_on_the_given_axes(plot):
    ax = pyplot.subplots()[1]
    assert getattr(two_persons().lexis.plot, plot)(*["age"][: plot != "boxes"], ax=ax) is ax
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fu: fu.lexis.plot.diagram("agee"), "Did you mean 'age'"),
        (lambda fu: fu.lexis.plot.diagram(sample=0), "sample must be"),
        (lambda fu: fu.lexis.plot.diagram(grid=1e-4), "too fine"),
        (lambda fu: fu.lexis.plot.diagram(ax=[1, 2]), "one matplotlib Axes"),
        (lambda fu: fu.iloc[:0].lexis.plot.diagram(), "no follow-up"),
        (lambda fu: fu.iloc[:0].lexis.plot.boxes(), "no follow-up"),
        (lambda fu: fu.lexis.stack().lexis.plot.boxes(), "cannot follow stack"),
        (lambda fu: fu.lexis.plot.boxes(positions={"Well": (0, 0)}), "each of the states"),
        (lambda fu: fu.lexis.plot.rates("per", "age", by="sex"), "no room for by="),
        (lambda fu: fu.lexis.plot.rates("per", age=[60]), "only x and y"),
        (lambda fu: fu.iloc[2:].lexis.plot.rates("per", to="Dead"), "no event"),
    ],
)
def test_what_cannot_be_drawn(draw, message):
    with pytest.raises(lexis.LexisError, match=message):
        draw(two_persons())


@pytest.mark.parametrize("inches", [2, 4, 9])
@pytest.mark.parametrize("grid", [2, 3, 5])
def test_years_lie_on_the_grid_and_never_overlap(inches, grid):
    people = pd.DataFrame({"year": [1968, 1990]})
    fu = people.lexis.define({"per": "year", "age": 50}, duration=14)
    figure, ax = pyplot.subplots(figsize=(inches, inches))
    fu.lexis.plot.diagram("per", "age", grid=grid, ax=ax)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert not (ax.get_xticks() % grid).any()
