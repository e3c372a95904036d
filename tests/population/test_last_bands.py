"""The oldest ages: a last band that may be open, and limits that leave it out. Synthetic data."""

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisWarning


def counts(column, width, time):
    return pd.DataFrame({column: width * np.arange(len(time)), "events": 10, "person_time": time})


def rates(width):
    return lexis.RateTable(pd.DataFrame({"age": range(0, 120, width), "rate": 0.01}), ["age"])


@pytest.mark.parametrize(
    ("column", "width", "time"),
    [
        ("age_band", 10, [500] * 5 + [1000, 1400, 1900]),
        ("age_band", 5, [1000] * 15 + [850, 980]),
        ("age", 5, [1000] * 16 + [600, 350]),
        ("age", 10, [1000] * 7 + [700, 300]),
    ],
)
def test_a_last_band_that_may_be_open(column, width, time):
    table = counts(column, width, time)
    with pytest.warns(LexisWarning, match="last band of .* open_ended='age'"):
        lexis.smr(table, rates(width))
    closed = lexis.smr(table, rates(width), last_width={"age": width})
    assert closed["expected"][0] == pytest.approx(0.01 * sum(time))


@pytest.mark.parametrize(("width", "end"), [(1, 90), (5, 80), (5, None), (10, None)])
def test_regular_bands_are_quiet(width, end):
    cohort = lexis.datasets.load("mgus2")
    fu = cohort.lexis.define({"age": "age"}, duration=cohort.futime / 12, status="death")
    table = fu.lexis.restrict(age=(None, end)).lexis.tabulate(age=lexis.every(width))
    assert lexis.smr(table, rates(width))["expected"][0] == pytest.approx(
        0.01 * table["person_time"].sum()
    )


def test_bands_that_leave_out_the_oldest():
    table = counts("age", 5, [1000] * 18)

    def events(table, bands):
        return lexis.standardize(table, "who", bands=bands, open_ended="age")["events"][0]

    with pytest.warns(LexisWarning, match="1,000 person-years and 10 events.*85, None"):
        assert events(table, range(0, 90, 5)) == 170
    with pytest.warns(LexisWarning, match="85, None"):
        assert events(table[4:], range(20, 90, 5)) == 130
    assert events(table, [*range(0, 90, 5), None]) == 180
    assert [events(table, b) for b in ([35, 65], [0, 75], [40, 85])] == [60, 150, 90]


def test_bands_that_leave_out_the_oldest_follow_up():
    cohort = pd.DataFrame({"age": [70], "dead": 1})
    fu = cohort.lexis.define({"age": "age"}, duration=20, status="dead")
    with pytest.warns(LexisWarning, match="5 person-years and 1 event "):
        fu.lexis.standardize("who", bands=[0, 85])
    fu.lexis.restrict(age=(0, 85)).lexis.standardize("who", bands=[0, 85])


def test_a_standard_that_goes_on_after_the_table():
    with pytest.warns(LexisWarning, match="from 55 on as one band.*open_ended='age'"):
        lexis.standardize(counts("age", 5, [1000] * 12), "who")


def steady():
    """Born in each year from 1900 to 1949, and followed from 1990 to 2010 or to the age of 97."""
    cohort = pd.DataFrame({"per": 1990, "age": np.arange(41, 91).repeat(4), "dead": 1})
    years = np.minimum(20, 97 - cohort["age"])
    return cohort.lexis.define({"per": "per", "age": "age"}, duration=years, status="dead").lexis


def test_tabulate_knows_how_far_its_last_band_goes():
    with pytest.warns(LexisWarning, match="from 95 to 96, but .* goes on to 97"):
        lexis.smr(steady().tabulate(age=range(96)), rates(1))
    with pytest.warns(LexisWarning, match="from 2002 to 2008, but .* goes on to 2010"):
        lexis.rates(steady().tabulate(per=[1990, 1996, 2002]), per=[2008])
    cut_off = steady().restrict(age=(None, 90)).lexis
    for breaks in (lexis.every(5), range(0, 90, 5), range(0, 120, 10)):
        lexis.smr(cut_off.tabulate(age=breaks), rates(10))


def test_an_open_last_period_is_seen_by_its_person_time():
    table = pd.DataFrame({"per": [1990, 1995, 2000], "events": 1, "person_time": [50, 50, 100]})
    with pytest.warns(LexisWarning, match=r"may stand for 2000\+.*open_ended='per'"):
        lexis.rates(table, per=[2005])
    lexis.rates(table.assign(person_time=[10, 50, 100]), per=[2005])


def test_a_thin_last_band_of_a_published_table():
    with pytest.warns(LexisWarning, match=r"may stand for 80\+"):
        lexis.smr(counts("age", 10, [1000] * 7 + [700, 150]), rates(10))


def test_apc_with_an_open_last_band():
    table = steady().tabulate(age=range(40, 90, 5), per=lexis.every(5))
    table["events"] = 5
    options = {"age": "age_band", "period": "per_band", "df": 2}
    for each in (table, pd.DataFrame(table.to_dict())):
        with pytest.warns(LexisWarning, match="from 85 to 90.* remove its rows"):
            lexis.apc(each, **options)
    lexis.apc(table[table["age_band"] < 85], **options)
