import datetime as dt

import numpy as np
import pandas as pd
import pytest

from lexis import LexisError, LexisWarning
from tests.cohorts import people
from tests.support import rows, to_pandas

MOVES = ("t", "lex_from", "lex_to")


def test_cut_many_names_its_states(backend):
    fu = people(backend, [0, 0, 0], 9, 0, oad=[2, 5, np.nan], ins=[4, 3, 1])
    ordered = fu.lexis.cut_many({"OAD": "oad", "Ins": "ins"}, new_scales={"Ins": "tfi"})
    assert ordered.lexis.states == ["Well", "OAD", "Ins", "OAD-Ins", "Ins-OAD", "Dead"]
    assert rows(ordered, "tfi", "lex_from")[3:6] == [(None, "Well"), (0, "Ins"), (2, "Ins-OAD")]
    unordered = fu.lexis.cut_many({"OAD": "oad", "Ins": "ins"}, ordered=False)
    assert unordered.lexis.states == ["Well", "OAD", "Ins", "Ins+OAD", "Dead"]


def test_cut_many_at_one_time(backend):
    fu = people(backend, 0, 9, b=0.1 + 0.2, a=0.3)
    with pytest.warns(LexisWarning, match=r"same time, 1 time \(lex_id 1\).*'B', 'A'"):
        cut = fu.lexis.cut_many({"B": "b", "A": "a"})
    assert rows(cut, *MOVES) == [(0, "Well", "B-A"), (0.3, "B-A", "Dead")]
    with pytest.warns(LexisWarning, match="same time, at or before entry"):
        assert rows(fu.lexis.cut_many({"A": 0, "B": 0}), *MOVES) == [(0, "A-B", "Dead")]


def test_cut_many_at_the_exit(backend):
    with pytest.warns(LexisWarning, match=r"1 person \(lex_id 1\).*stands"):
        cut = people(backend, [0, 0], 9, [1, 0]).lexis.cut_many({"A": 4, "B": 9})
    assert rows(cut, "lex_to") == [("A",), ("Dead",), ("A",), ("A-B",)]


def test_events_are_matched_by_id(eager):
    fu = eager({"who": [2, 1], "end": 9}).lexis.define(exit={"t": "end"}, id="who")
    events = eager({"lex_id": [1, 2], "t": [3, 6], "to": ["A", "B"]})
    assert rows(fu.lexis.cut_events(events, "t", "to"), "lex_id", "t", "lex_from") == [
        (2, 0, "At risk"),
        (2, 6, "B"),
        (1, 0, "At risk"),
        (1, 3, "A"),
    ]


def test_an_id_column_of_the_frame_goes_before_lex_id(eager):
    fu = people(eager, [0, 0], 9, who=[2, 1])
    cut = fu.lexis.cut_events(eager({"who": [1], "t": [3]}), id="who")
    assert rows(cut, "who", "lex_from") == [(2, "Well"), (1, "Well"), (1, "1")]


def test_recurrences_are_counted(eager):
    events = eager({"lex_id": 1, "t": [7, -1, 3, 12]})
    cut = people(eager, [0, 0], 9).lexis.cut_events(events)
    assert rows(cut, *MOVES) == [
        (0, "1", "2"),
        (3, "2", "3"),
        (7, "3", "Dead"),
        (0, "Well", "Dead"),
    ]
    assert cut.lexis.states == ["Well", "1", "2", "3", "Dead"]


def test_a_return_to_an_earlier_state_with_dates(eager):
    events = eager(
        {"lex_id": 1, "day": [dt.date(1978, 1, 1), dt.date(1974, 1, 1)], "to": ["well", "Ill"]}
    )
    assert rows(people(eager, 1970, 1980, 0).lexis.cut_events(events, "day", "to"), *MOVES) == [
        (1970, "Well", "Ill"),
        (1974, "Ill", "Well"),
        (1978, "Well", "Well"),
    ]


@pytest.mark.parametrize("states", [["A", "B"], ["B", "A"]])
def test_events_at_one_time_whatever_the_order_of_the_table(eager, states):
    fu, events = people(eager, 0, 9), eager({"lex_id": 1, "t": 3, "to": states})
    with pytest.warns(LexisWarning, match="same time, 1 time.*last in"):
        cut = fu.lexis.cut_events(events, state="to")
    assert rows(cut, *MOVES) == [(0, "Well", "B"), (3, "B", "Dead")]
    with pytest.warns(LexisWarning, match="They all count"):
        assert rows(fu.lexis.cut_events(events), "lex_from") == [("Well",), ("2",)]


def test_rows_of_the_table_that_cannot_be_used(eager):
    fu = people(eager, 0, 9)
    with pytest.warns(LexisWarning, match="3 rows of the table, for 2 ids not in the cohort.*7, 8"):
        fu.lexis.cut_events(eager({"lex_id": [1, 7, 7, 8], "t": [1, 2, 3, 4]}))
    with pytest.warns(LexisWarning, match="1 row of the table.*'t' is missing"):
        fu.lexis.cut_events(eager({"lex_id": 1, "t": [1, np.nan]}))
    with pytest.warns(LexisWarning, match="Is scale='t'"):
        fu.lexis.cut_events(eager({"lex_id": 1, "t": [2005]}))
    with pytest.raises(LexisError, match="Convert one"):
        fu.lexis.cut_events(eager({"lex_id": ["1"], "t": 1}))
    with pytest.raises(LexisError, match="'to' is missing in 1 row"):
        fu.lexis.cut_events(eager({"lex_id": 1, "t": [1, 2], "to": ["A", None]}), state="to")


def test_an_empty_table_changes_nothing(eager):
    fu, table = people(eager, 0, 9), eager(pd.DataFrame({"lex_id": [1], "t": 1, "x": "A"})[:0])
    assert rows(fu.lexis.cut_events(table), *MOVES) == [(0, "Well", "Dead")]
    assert rows(fu.lexis.cut_events(table, state="x"), *MOVES) == [(0, "Well", "Dead")]
    assert rows(fu.lexis.add_covariates(table), "x") == [(None,)]


def test_the_latest_measurement_before_entry_holds(eager):
    table = eager({"lex_id": 1, "t": [-1, -2], "x": [2, 1]})
    assert rows(people(eager, 0, 5).lexis.add_covariates(table), "x") == [(2,)]


def test_measurements_at_and_after_death(eager):
    table = eager({"lex_id": 1, "t": [2, 5, 7], "x": [1, 2, 3], "ok": True})
    fu = people(eager, 0, 5).lexis.add_covariates(table)
    assert rows(fu, "t", "x", "ok", "lex_to") == [(0, None, None, "Well"), (2, 1, True, "Dead")]


def test_missing_and_tied_measurements(eager):
    fu = people(eager, [0, 0], 5)
    table = eager({"lex_id": [1, 1, 2], "t": [0, 2, 0], "x": [1, np.nan, np.nan]})
    assert rows(fu.lexis.add_covariates(table), "x") == [(1,), (None,), (None,)]
    assert rows(fu.lexis.add_covariates(table, skip_missing=True), "x") == [(1,), (1,), (None,)]
    with pytest.warns(LexisWarning, match="same time.*lowest in the table"):
        tied = fu.lexis.add_covariates(eager({"lex_id": 1, "t": 0, "x": [2, 1]}))
    assert to_pandas(tied)["x"][0] == 1


def test_a_covariate_overwrites_nothing(eager):
    with pytest.raises(LexisError, match="already has the columns 'dead'"):
        people(eager, 0, 5).lexis.add_covariates(eager({"lex_id": [1], "t": 1, "dead": 0}))


def test_the_commonest_spelling_names_a_state():
    events = pd.DataFrame({"lex_id": [1, 2, 3], "t": 1, "state": [" ill", "Ill", "Ill"]})
    cut = people(pd.DataFrame, [0, 0, 0], 2).lexis.cut_events(events, state="state")
    assert cut.lexis.states == ["Well", "Ill", "Dead"]
