import datetime as dt

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning
from tests.cohorts import dmlate, people, random_table, thorotrast, two_scales
from tests.support import rows, to_pandas


def test_three_persons_in_ten_year_bands(backend):
    dates = {
        "born": ["1952-07-14", "1954-04-01", "1987-06-10"],
        "start": ["1965-08-04", "1972-09-08", "1991-12-23"],
        "end": ["1997-06-27", "1995-05-23", "1998-07-24"],
    }
    table = {name: pd.to_datetime(values) for name, values in dates.items()} | {"dead": [1, 0, 1]}
    split = two_scales(backend(table)).lexis.split(age=lexis.every(10))
    assert len(to_pandas(split)) == 10
    cells = split.lexis.tabulate(by="age_band")
    assert cells["person_time"].round(2).to_list() == [5.46, 9.62, 20, 20, 6.09]
    assert cells["events"].to_list() == [0, 1, 0, 0, 1]


def test_thorotrast(eager):
    by_age = thorotrast(eager, [1, 640, 3425, 4017]).lexis.split(age=range(0, 101, 20))
    assert len(by_age) == 8
    assert len(by_age.lexis.split(tfi=[0, 1, 5, 20, 100])) == 17


def test_lung_at_every_time(eager):
    lung = lexis.datasets.load("lung")
    fu = eager(lung).lexis.define(exit={"t": "time"}, status="status", states={1: "A", 2: "D"})
    total = fu.lexis.split(t=lung["time"]).lexis.summary()
    ((records, events, days),) = rows(total, "records", "events", "person_time")[1:]
    assert (records, events, round(days / 365.25, 4)) == (20022, 165, 190.5352)


def test_dmlate(backend):
    by_age = dmlate(backend).lexis.split(age=lexis.every(1))
    assert len(to_pandas(by_age)) == 64126
    assert len(to_pandas(by_age.lexis.split(per=lexis.every(1)))) == 114517


def test_rounding_makes_no_sliver(backend):
    split = people(backend, 0, 0.1 + 0.2).lexis.split(t=0.3)
    assert rows(split, "lex_to", "t_band") == [("Dead", -np.inf)]


def test_two_breaks_at_one_time(backend):
    fu = two_scales(backend({"born": [1940], "start": 1999.5, "end": 2000.5, "dead": 1}))
    assert rows(fu.lexis.split(age=60, per=2000), "age", "lex_dur", "lex_to", "per_band") == [
        (59.5, 0.5, "Well", -np.inf),
        (60, 0.5, "Dead", 2000),
    ]


@pytest.mark.parametrize("breaks", [[4, 2, 2], (2, 4 + 1e-12, 4), [-np.inf, 2, 4, np.inf], {2, 4}])
def test_breaks_in_any_order(backend, breaks):
    split = people(backend, 0, 5).lexis.split(breaks={"t": breaks})
    assert rows(split, "t", "t_band") == [(0, -np.inf), (2, 2), (4, 4)]


def test_an_event_on_a_break_closes_its_band(backend):
    fu = people(backend, 0, 5)
    assert rows(fu.lexis.split(t=[0, 5, 10]), "t_band", "lex_to") == [(0, "Dead")]
    assert rows(fu.lexis.tabulate(t=[0, 5, 10]), "t_band", "events") == [(0, 1)]


def test_every_gives_the_floats_that_one_would_type(eager):
    split = people(eager, 0.05, 0.75).lexis.split(t=lexis.every(0.1))
    assert list(split["t_band"]) == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert list(split["t"])[1:] == list(split["t_band"])[1:]
    shifted = people(eager, 1, 9).lexis.split(t=lexis.every(5, origin=1943))
    assert list(shifted["t_band"]) == [-2, 3, 8]


def test_breaks_at_events_and_dates(backend):
    fu = people(backend, [1970] * 3, [1971, 1972, 1975], [1, 0, 1])
    assert rows(fu.lexis.split(t="events"), "t") == [(1970,), (1970,), (1971,), (1970,), (1971,)]
    assert rows(fu.lexis.split(t=dt.date(1974, 1, 1)), "t")[-1] == (1974,)


def test_too_many_rows(backend):
    with pytest.raises(LexisError, match=r"at least 10,000,000,000 rows.*max_rows"):
        people(backend, 0, 10).lexis.split(t=lexis.every(1e-9))
    with pytest.raises(LexisError, match="10 rows, more than max_rows=9"):
        to_pandas(people(backend, 0, 10).lexis.split(t=range(10), max_rows=9))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs breaks"),
        ({"breaks": [1, 2]}, "Name the timescale"),
        ({"tt": [1]}, "Did you mean 't'"),
        ({"t": [1, np.nan]}, "missing value"),
        ({"breaks": {"t": 1}, "t": 2}, "given twice"),
    ],
)
def test_unclear_breaks(eager, arguments, message):
    with pytest.raises(LexisError, match=message):
        people(eager, 0, 5).lexis.split(**arguments)


def test_a_column_of_labels_is_not_overwritten(eager):
    with pytest.raises(LexisError, match="overwrite your column 't_band'"):
        eager(people(pd.DataFrame, 0, 5).assign(t_band="young")).lexis.split(t=2)


def test_a_column_is_not_taken_for_a_band(eager):
    with pytest.raises(LexisError, match="'t_band' would be taken for the band"):
        people(eager, 0, 5, t_band=40)
    with pytest.raises(LexisError, match="'since_band' would be taken for the band"):
        people(eager, 0, 5, since_band=40, at=2).lexis.cut("at", "Ill", new_scale="since")


def test_restrict(backend):
    fu = people(backend, [0, 0, 0, 5, 3], [2, 5, 6, 9, 4])
    assert rows(fu.lexis.restrict(t=(2, 5)), "lex_id", "t", "lex_dur", "lex_to") == [
        (2, 2, 3, "Dead"),
        (3, 2, 3, "Well"),
        (5, 3, 1, "Dead"),
    ]
    assert rows(fu.lexis.restrict(t=(6, None)), "lex_id", "t", "lex_dur") == [(4, 6, 3)]
    stacked = fu.lexis.stack().lexis.restrict(t=(2, 5))
    assert rows(stacked, "lex_event") == [(True,), (False,), (True,)]


def test_restrict_on_two_scales_is_a_selection_of_split_rows(backend):
    fu = two_scales(backend(random_table(2)))
    split = to_pandas(fu.lexis.split(per=[1998, 2001], age=56))
    columns = ["lex_id", "per", "age", "lex_dur", "lex_to"]
    cropped = fu.lexis.restrict(per=(1998, 2001), age=(56, None))
    assert rows(cropped, *columns) == rows(
        split.query("per_band == 1998 & age_band == 56"), *columns
    )


def test_unclear_limits(eager):
    fu = people(eager, 0, 5)
    with pytest.raises(LexisError, match="in order"):
        fu.lexis.restrict(t=(3, 1))
    with pytest.raises(LexisError, match="a pair"):
        fu.lexis.restrict(t=3)
    with pytest.warns(LexisWarning, match="No follow-up is left"):
        assert len(fu.lexis.restrict(t=(2000, 2005))) == 0
