"""Lengths of time that are given in the wrong unit."""

import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning

JOBS = pd.DataFrame({"lex_id": [1], "start": 2, "end": 4})
BOUGHT = pd.DataFrame({"lex_id": [1], "day": 0, "supply": 30})


def exposed(library=pd.DataFrame, **options):
    fu = library(pd.DataFrame({"t": [10]})).lexis.define(exit={"t": "t"})
    return fu.lexis.add_exposure(JOBS, "d", **options)


@pytest.mark.parametrize(
    ("options", "message"), [({"lag": 180}, "nobody is ever"), ({"window": 90}, "ever leaves")]
)
def test_days_on_a_timescale_of_years_warn(backend, options, message):
    with pytest.warns(LexisWarning, match=f"{message}.*within 8 of the first exposure"):
        exposed(backend, **options)


def test_a_lag_and_a_window_that_fit_are_quiet():
    assert exposed(lag=7, window=5)["t"].tolist() == [0, 9]


@pytest.mark.parametrize("argument", ["lag", "window"])
def test_a_timedelta_is_refused_with_the_unit(argument):
    with pytest.raises(LexisError, match="not a timedelta. Give it in the unit of t"):
        exposed(**{argument: pd.Timedelta(days=180)})


@pytest.mark.parametrize("argument", ["grace", "bridge"])
def test_episodes_count_days(argument):
    with pytest.warns(LexisWarning, match="less than a day"):
        lexis.episodes(BOUGHT, "day", "supply", time_unit="days", **{argument: 0.25})
    twice = pd.DataFrame({"lex_id": 1, "day": [0, 35], "supply": 30})
    week = {argument: pd.Timedelta(weeks=1)}
    joined = lexis.episodes(twice, "day", "supply", time_unit="days", **week)
    assert joined["end"].tolist() == [{"grace": 72, "bridge": 65}[argument]]


def test_purchases_and_supplies_as_timedeltas(eager):
    times = {"at": pd.to_timedelta([0, 100], "D"), "supply": pd.Timedelta(days=30)}
    bought = eager({"lex_id": 1, **times})
    assert list(lexis.episodes(bought, "at", "supply")["end"] * 365.25) == pytest.approx([30, 130])
    with pytest.raises(LexisError, match="timedeltas, which become years"):
        lexis.episodes(bought, "at", 30, time_unit="days")
