"""Codings and times that `define` can use, but that are unlikely to be meant."""

import pandas as pd
import polars as pl
import pytest

from lexis import LexisWarning
from tests.support import rows

TRIAL = {"t": [1.0, 2.0, 3.0], "CNSR": [0, 1, 1]}


def events(table, status="CNSR", **arguments):
    fu = table.lexis.define(exit={"t": "t"}, status=status, **arguments)
    return [before != after for before, after in rows(fu, "lex_from", "lex_to")]


@pytest.mark.parametrize(
    "arguments",
    [
        {"states": {0: "Progression", 1: "Censored"}},
        {"states": ["Progression", "censored at last visit"]},
        {"states": ["Relapse", "No event"]},
        {"states": {2: "Alive", 0: "Dead", 1: "Censored"}},
        {"states": {0: "Progression", 1: "Censored", 2: "Well"}, "entry_status": "Well"},
    ],
)
def test_censoring_as_a_state_to_move_to(eager, arguments):
    with pytest.warns(
        LexisWarning, match="A move to '([Cc]ensored.*|No event)' counts as an event"
    ):
        assert events(eager(TRIAL), **arguments)[1]


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "pfsCensor", "alive"])
@pytest.mark.parametrize("states", [None, ["Well", "Progression"]])
def test_a_status_named_as_censoring(backend, name, states):
    table = backend({"t": TRIAL["t"], name: TRIAL["CNSR"]})
    with pytest.warns(LexisWarning, match=f"1 or True in '{name}' counts as the event"):
        assert events(table, name, states=states) == [False, True, True]


def test_a_flag_of_censoring_as_a_series_or_expression():
    table = pd.DataFrame(TRIAL)
    for frame, status in [(table, table["CNSR"]), (pl.DataFrame(TRIAL), pl.col("CNSR"))]:
        with pytest.warns(LexisWarning, match="'CNSR' counts as the event"):
            events(frame, status)
        assert events(frame, status == 0) == events(frame, 1 - status) == [True, False, False]


def test_yes_as_the_state_at_entry():
    table = pd.DataFrame({"t": [1.0, 2.0], "died": ["yes", "no"]})
    with pytest.warns(LexisWarning, match="Everyone starts in 'yes'"):
        events(table, "died", states=["yes", "no"])
    assert events(table, "died", states=["no", "yes"]) == [True, False]


def test_a_coding_that_is_spelled_out_is_believed(eager):
    table = eager(TRIAL)
    assert events(table, states={1: "Censored", 0: "Progression"}) == [True, False, False]
    assert events(table, states={0: "At risk", 1: "Event"}) == [False, True, True]
    reordered = {"states": {0: "Progression", 1: "Censored"}, "entry_status": "Censored"}
    assert events(table, **reordered) == [True, False, False]


def born(table, age="age", per="per"):
    return table.lexis.define({per: "entry"}, {per: "exit"}, since={age: "birth"})


def test_birth_after_entry(backend):
    dates = {"birth": ["1950-01-01", "2028-01-01"], "entry": "1989-01-01", "exit": "1995-01-01"}
    with pytest.warns(LexisWarning, match=r"age is negative at entry in 1 row \(lex_id 2\).* -3"):
        fu = born(backend(dates))
    with pytest.warns(LexisWarning, match="alder is negative"):
        born(backend(dates), "alder")
    if isinstance(fu, pd.DataFrame | pl.DataFrame):
        found = fu.lexis.validate()
        assert rows(found, "lex_id", "problem", "row") == [(2, "negative age", 1)]
        assert found["size"].item() == pytest.approx(39, abs=0.01)


def test_entry_at_birth_and_time_before_another_origin_are_quiet():
    table = pd.DataFrame({"birth": ["1989-01-01"], "operated": ["1990-01-01"]})
    fu = table.lexis.define({"per": 1989}, {"per": 1995}, since={"age": "birth", "op": "operated"})
    assert fu["age"].item() < 0
    assert fu.lexis.validate().empty


def test_spreadsheet_days(backend):
    table = backend({"birth": [13160], "entry": [37031], "exit": [37577]})
    with pytest.warns(LexisWarning, match="age is too large.*23,871.*spreadsheet days"):
        born(table)
    with pytest.warns(LexisWarning, match="per is too large.*37,031.*spreadsheet days"):
        table.lexis.define({"per": "entry"}, {"per": "exit"})
    assert rows(born(table, "age_days", "day"), "age_days", "lex_dur") == [(23871, 546)]


def test_the_way_out_of_the_warning_of_days_is_enough():
    table = pd.DataFrame({"birth": [13160], "entry": [37031], "exit": [37577]})
    assert born(table, "age_days")["lex_dur"].item() == 546


@pytest.mark.parametrize("entry", [{"age": 74}, {"per": 1995.5}])
def test_days_of_follow_up_beside_years(eager, entry):
    table = eager({"time": [306, 455]})
    with pytest.warns(LexisWarning, match="too large for years at exit in 2 rows.*one unit"):
        table.lexis.define(entry, duration="time")


def test_ages_in_a_small_unit_are_quiet():
    table = pd.DataFrame({"start": [30, 400], "end": [365, 800]})
    assert table.lexis.define({"age": "start"}, {"age": "end"})["lex_dur"].tolist() == [335, 400]
    assert table.lexis.define({"age": "start"}, duration="end")["age"].tolist() == [30, 400]


@pytest.mark.parametrize(
    "times",
    [
        {"entry": {"per": "entry", "age": "born"}},
        {"entry": {"per": "entry", "age": "year"}},
        {"entry": {"per": 2000.5}, "since": {"age": "years"}},
    ],
)
def test_a_calendar_year_as_age(backend, times):
    table = {"entry": "2000-06-01", "born": "1950-03-01", "year": 1950, "years": [50, 51, 52]}
    with pytest.warns(LexisWarning) as caught:
        fu = backend(table).lexis.define(duration=1, **times)
    assert any("age looks like a calendar year in 3 rows" in str(w.message) for w in caught)
    if backend.name in ("pandas", "polars"):
        assert list(fu.lexis.validate()["problem"]) == ["year as age"] * 3


def test_ages_in_days_are_no_calendar_years():
    table = pd.DataFrame({"a": [1900, 2000, 400, 3000, 5000]})
    assert table.lexis.define({"age": "a"}, duration=10).lexis.validate().empty
    assert table[:2].lexis.define({"age_days": "a"}, duration=10).lexis.validate().empty
