"""Tables that would be read as something else: starts as means, and skipped ages and dates."""

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisWarning


def cells(ages, periods):
    return lexis.grid(age=ages, period=periods).assign(events=20, person_time=1000)


@pytest.mark.parametrize(
    ("ages", "periods", "message"),
    [
        ([40, 45, 50], [1992.5, 1997.5, 2002.5], r"42.5 for the band from 40 to 45"),
        ([40, 50, 60], [1995, 2005, 2015], "45 for the band from 40 to 50.*'mean_age'"),
        ([45, 55, 65], [1990, 2000, 2010], "mean period"),
        ([0, 10, 20], [1995, 2005, 2015], "mean age"),
        ([40.5, 41.5, 42.5], [2000, 2001, 2002], "period='period_band'"),
        ([40.5, 41.5, 42.5], [f"{year}-01-01" for year in (2000, 2001, 2002)], "mean period"),
    ],
)
def test_apc_warns_of_starts_given_as_means(ages, periods, message):
    with pytest.warns(LexisWarning, match=message):
        lexis.apc(cells(ages, periods), df=2)


def test_apc_takes_named_starts_and_whole_means_quietly():
    table = cells([40, 45, 50], [1995, 2005, 2015]).rename(columns={"age": "age_band"})
    assert set(lexis.apc(table, "age_band", df=2).rates()["age"]) == {42.5, 47.5, 52.5}
    table = cells([40, 50, 60], [1995, 2005, 2015]).rename(columns={"age": "mean_age"})
    assert set(lexis.apc(table, "mean_age", df=2).rates()["age"]) == {40, 50, 60}


@pytest.mark.parametrize("age", [41, 44, 48])
def test_a_skipped_age_warns(eager, age):
    counts = lexis.grid(age=np.setdiff1d(range(40, 50), age), period=[2000, 2001], count=100)
    with pytest.warns(LexisWarning, match=f"no age {age},"):
        lexis.person_time(eager(counts))


def test_a_skipped_band_or_date_warns():
    with pytest.warns(LexisWarning, match="no age 10,"):
        lexis.person_time(lexis.grid(age=[0, 5, 15, 20, 25], period=[2000, 2001], count=100))
    with pytest.warns(LexisWarning, match="no count in 2002,"):
        lexis.person_time(lexis.grid(age=[0, 1], period=[2000, 2001, 2003, 2004], count=100))


@pytest.mark.parametrize(
    "ages", [[0, 1, 5, 10, 15, 20], [0, 15, 20, 25, 30], [60, 65, 70, 75, 80, 90, 100]]
)
def test_bands_that_are_wider_on_purpose_are_quiet(ages):
    counts = lexis.grid(age=ages, period=[1980, 1990, 2000, 2001, 2002, 2003])
    counts["count"] = np.diff(ages, append=ages[-1] + 5).repeat(6)
    assert lexis.person_time(counts)["person_time"].sum() == 23 * (ages[-1] + 5 - ages[0])


@pytest.mark.parametrize("triangles", [False, True])
def test_counts_of_31_december_are_those_of_1_january(triangles):
    counts = lexis.grid(age=[0, 1, 2], period=range(2000, 2006)).assign(count=range(100, 118))
    eves = counts.assign(period=pd.to_datetime((counts["period"] - 1).astype(str) + "-12-31"))
    found, expected = (lexis.person_time(c, triangles=triangles) for c in (eves, counts))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


@pytest.mark.parametrize(("column", "month"), [("period_band", 1), ("period", 7)])
def test_periods_given_as_dates_share_their_cohorts(column, month):
    """Three ages in four years lie in six cohorts, whichever of the years are leap years."""
    dates = pd.to_datetime([f"{year}-{month}-1" for year in range(2001, 2005)])
    table = cells([40.5, 41.5, 42.5], dates).rename(columns={"period": column})
    fit = lexis.apc(table, period=column, model="factor")
    assert fit.effects("cohort")["cohort"].tolist() == list(range(1959, 1965))


def test_apc_warns_of_an_age_that_is_not_in_years():
    table = cells([18, 30, 42], [1995, 2005, 2015])
    with pytest.warns(LexisWarning, match="'period', which runs to 2015, .* swapped"):
        lexis.apc(table, "period", "age", df=2)
    with pytest.warns(LexisWarning, match="'age_months'.* age in years"):
        lexis.apc(table.rename(columns={"age": "age_months"}), "age_months", df=2)
