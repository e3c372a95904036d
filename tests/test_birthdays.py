"""An age at one moment is in the band that the calendar gives it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lexis import LexisWarning
from lexis.times.calendar import with_birthdays
from tests.net.cohorts import gompertz
from tests.support import to_pandas

RATES = gompertz()


def years(dates):
    return 1970 + (dates - pd.Timestamp("1970")).days.to_numpy() / 365.25


def follow(born, entry, exit, **columns):
    persons = pd.DataFrame({"born": born, "entry": entry, "exit": exit, "dead": 0, **columns})
    return persons.lexis.define(
        entry={"per": "entry"},
        exit={"per": "exit"},
        since={"age": "born", "fot": "entry"},
        status="dead",
    )


@pytest.mark.parametrize("age", [1, 45, 50, 64, 75])
def test_completed_years_are_those_of_the_calendar(age):
    born = pd.date_range("1896-03-01", "1904-02-28")
    for days in (-1, 0, 1):
        today = years(born + pd.DateOffset(years=age) + pd.Timedelta(days=days))
        ages = with_birthdays(today - years(born), today)
        assert_array_equal(np.floor(ages + 1e-9), age - (days < 0))


@pytest.mark.parametrize("year", [2002, 2003, 2004, 2005])
def test_prevalence_and_snapshot_on_a_birthday(year):
    born = pd.date_range("1930", "1949", freq="YS")
    fu = follow(born, pd.Timestamp("1995-06-01"), pd.Timestamp("2015-06-01"))
    for moment in (f"{year}-01-01", year):
        table = fu.lexis.prevalence(per=[moment], age=[50, 65])
        assert table["total"].iloc[-1] == year - 65 - 1929
        assert_array_equal(np.floor(fu.lexis.snapshot(per=moment)["age"] + 1e-9), year - born.year)


def test_a_moment_hours_before_many_enter():
    born = pd.date_range("1940", "1959", freq="YS")
    fu = follow(born, born + pd.DateOffset(years=50), pd.Timestamp("2015-06-01"))
    with pytest.warns(LexisWarning, match="entries .* anniversary at age 50.* 18263 / 365.25"):
        fu.lexis.snapshot(age=50)
    assert len(fu.lexis.snapshot(age=18263 / 365.25)) == 20


def test_standardised_by_age_on_a_birthday_or_by_starts_of_groups():
    random = np.random.default_rng(1)
    age, year = random.integers(35, 85, 400), random.integers(2001, 2005, 400)
    born, entry = (pd.to_datetime([f"{y}-07-01" for y in each]) for each in (year - age, year))
    exit = entry + pd.to_timedelta(random.integers(30, 1500, 400), "D")
    sex = RATES.levels["sex"][0]
    fu = follow(born, entry, exit, dead=random.integers(0, 2, 400), sex=sex, whole=age)

    def standardised(by):
        return fu.lexis.net_survival(RATES, "fot", standard="icss1", standard_by=by).at(2)

    right = standardised("whole").select_dtypes("number")
    for by in ("age", age // 5 * 5, age // 5 * 5 + 2.5, (age - 5) // 10 * 10 + 5):
        assert_allclose(standardised(by).select_dtypes("number"), right)
    with pytest.warns(LexisWarning, match="taken as exact ages"):
        standardised(age // 10 * 10)


@pytest.mark.parametrize("column", ["age", "born"])
def test_a_caliper_takes_in_the_same_birthday(column):
    """The case's birthday is 731 days after the second's, and 730 before the third's."""
    born = pd.to_datetime(["1953-01-10", "1951-01-10", "1955-01-10", "1951-01-09", "1955-01-12"])
    exit = pd.to_datetime(["2005-06-01"] + ["2010-01-01"] * 4)
    fu = follow(born, pd.Timestamp("2000-03-01"), exit, dead=[1, 0, 0, 0, 0])
    sets = fu.lexis.sample_controls("all", scale="per", within={column: 2})
    assert sorted(sets["lex_id"]) == [1, 2, 3]


def test_the_band_of_a_split_frame_moves_on_with_the_birthday(backend):
    born = pd.date_range("1930", "1969", freq="YS")
    fu = follow(born, pd.Timestamp("2000-06-01"), pd.Timestamp("2015-06-01"))
    split = backend(fu.lexis.split(age=range(0, 100, 5)))
    bands = (2012 - born.year) // 5 * 5
    assert_array_equal(to_pandas(split.lexis.snapshot(per="2012-01-01"))["age_band"], bands)
    table = to_pandas(split.lexis.prevalence(per="2012-01-01", by="age_band"))
    assert_array_equal(table["total"], bands.value_counts().sort_index())
