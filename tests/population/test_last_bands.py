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
