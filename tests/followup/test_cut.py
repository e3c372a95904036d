import numpy as np
import pytest

from lexis import LexisError, LexisWarning
from tests.cohorts import dmlate, people
from tests.support import rows, to_pandas

HISTORY = ("t", "lex_dur", "lex_from", "lex_to")


def test_a_cut_on_a_split_boundary(backend):
    fu = people(backend, 0, 10)
    expected = [(0, 4, "Well", "Ill"), (4, 6, "Ill", "Dead")]
    assert rows(fu.lexis.split(t=4).lexis.cut(4, "Ill"), *HISTORY) == expected
    assert rows(fu.lexis.cut(4, "Ill"), *HISTORY) == expected


def test_before_entry_at_entry_after_exit_and_never(backend):
    fu = people(backend, [5] * 4, 10, 0, at=[2, 5, 11, np.nan])
    assert rows(fu.lexis.cut("at", "Ill", new_scale="tfi"), "tfi", "lex_from", "lex_to") == [
        (3, "Ill", "Ill"),
        (0, "Ill", "Ill"),
        (None, "Well", "Well"),
        (None, "Well", "Well"),
    ]


def test_exactly_at_a_censored_exit(backend):
    assert rows(people(backend, 0, 0.3, 0).lexis.cut(0.1 + 0.2, "Ill"), *HISTORY) == [
        (0, 0.3, "Well", "Ill")
    ]


def test_exactly_at_a_death(backend):
    with pytest.warns(LexisWarning, match=r"2 persons \(lex_id 1, 3\).*stands"):
        cut = people(backend, [0, 0, 0], [5, 4, 5]).lexis.cut(5, "Ill")
    assert rows(cut, "lex_to") == [("Dead",)] * 3


def test_exactly_at_an_earlier_cut(backend):
    with pytest.warns(LexisWarning, match="earlier cut.*cut_many"):
        cut = people(backend, 0, 9).lexis.cut(5, "A").lexis.cut(5, "B")
    assert rows(cut, *HISTORY) == [(0, 5, "Well", "B"), (5, 4, "B", "Dead")]


def test_times_on_another_scale(backend):
    with pytest.warns(LexisWarning, match="Is scale='t' the timescale"):
        people(backend, 50, 60).lexis.cut(2005, "Ill")


def test_a_cut_to_death(backend):
    with pytest.warns(LexisWarning, match="so far ended in 'Dead'"):
        people(backend, 0, 9).lexis.cut(5, "Dead")


def test_a_split_on_the_new_clock(backend):
    split = people(backend, 0, 10).lexis.cut(4, "Ill", new_scale="tfi").lexis.split(tfi=2)
    assert rows(split, "t", "lex_dur", "tfi", "tfi_band") == [
        (0, 4, None, None),
        (4, 2, 0, -np.inf),
        (6, 4, 2, 2),
    ]
    assert split.lexis.scales == ["t", "tfi"]


def test_split_states(backend):
    cut = people(backend, [0, 0], [3, 9]).lexis.cut(4, "Ill", split_states=True)
    assert rows(cut, "lex_to") == [("Dead",), ("Ill",), ("Dead(Ill)",)]
    assert cut.lexis.states == ["Well", "Ill", "Dead", "Dead(Ill)"]


@pytest.mark.parametrize("breaks", [[], [1, 5, 6, 7, 8]])
def test_a_later_state_that_is_no_precursor_keeps_its_time(backend, breaks):
    fu = people(backend, [0, 0], 10, [1, 0], b=[6, 2]).lexis.cut("b", "B").lexis.split(t=breaks)
    with pytest.warns(LexisWarning, match=r"\(lex_id 2\) are in a state outside precursors="):
        cut = fu.lexis.cut(4, "A", precursors="Well")
    assert rows(cut.lexis.tabulate(["lex_id", "lex_from"]), "lex_from", "person_time") == [
        *[("Well", 4), ("B", 4), ("A", 2)],
        *[("Well", 2), ("B", 2), ("A", 6)],
    ]
    moves = to_pandas(cut).query("lex_from != lex_to")
    assert rows(moves, "lex_to") == [("A",), ("B",), ("Dead",), ("B",), ("A",)]
    assert to_pandas(cut).lexis.validate().empty


def test_unclear_cuts(eager):
    fu = people(eager, 0, 10)
    with pytest.raises(LexisError, match="'end' is taken"):
        fu.lexis.cut(4, "Ill", new_scale="end")
    with pytest.raises(LexisError, match="one label"):
        fu.lexis.cut(4, ["Ill"])
    with pytest.raises(LexisError, match="Did you mean 'Well'"):
        fu.lexis.cut(4, "Ill", precursors="Wel")


def test_dmlate_cut_at_insulin(backend):
    cut = dmlate(backend).lexis.cut("doins", "Ins", scale="per")
    summary = to_pandas(cut.lexis.summary()).round(3)
    assert rows(summary, "lex_from", "DM", "Ins", "Dead", "person_time", "records") == [
        ("DM", 6157, 1694, 2048, 45885.495, 9899),
        ("Ins", 0, 1340, 451, 8387.773, 1791),
        ("Total", 6157, 3034, 2499, 54273.268, 11690),
    ]
    assert len(to_pandas(cut.lexis.stack())) == 21589


def test_recode(backend):
    cut = people(backend, 0, 10).lexis.cut(4, "Ill")
    merged = cut.lexis.recode({"Ill": "Alive", "well": "Alive"})
    assert merged.lexis.states == ["Alive", "Dead"]
    assert rows(merged, "lex_from", "lex_to") == [("Alive", "Alive"), ("Alive", "Dead")]
    assert cut.lexis.recode({"Ill": "Well", "Well": "Ill"}).lexis.states == ["Ill", "Well", "Dead"]
    with pytest.raises(LexisError, match="'Sick', which is not a state"):
        cut.lexis.recode({"Sick": "Well"})


@pytest.mark.parametrize("transitions", ["Well->Dead", ("Well", "Dead"), [("Well", "Dead")]])
def test_stacking_chosen_transitions(backend, transitions):
    stacked = people(backend, 0, 10).lexis.cut(4, "Ill").lexis.stack(transitions)
    assert rows(stacked, "lex_transition", "lex_event") == [("Well->Dead", False)]


@pytest.mark.parametrize(
    "verb",
    [
        lambda x: x.split(t=1),
        lambda x: x.cut(1, "Ill"),
        lambda x: x.cut_many({"Ill": 1}),
        lambda x: x.recode({"Well": "A"}),
        lambda x: x.summary(),
    ],
)
def test_stack_comes_last(backend, verb):
    with pytest.raises(LexisError, match="first, and stack last"):
        verb(people(backend, 0, 10).lexis.stack().lexis)


def test_a_time_that_differs_between_the_rows_of_a_person(eager):
    fu = to_pandas(people(eager, 0, 10).lexis.split(t=5)).assign(at=[2, np.nan])
    with pytest.warns(LexisWarning, match="differs between the rows of one person .lex_id 1"):
        eager(fu).lexis.cut("at", "Ill")
