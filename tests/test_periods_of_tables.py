"""Periods shorter than a year, periods that share a year, and bands that a table leaves out."""

import numpy as np
import pandas as pd
import pytest

import lexis

MONTHS = pd.date_range("2001-01-01", periods=12, freq="MS")


def warns(match):
    return pytest.warns(lexis.LexisWarning, match=match)


def counts(periods):
    return pd.DataFrame({"age": "60-69", "period": periods, "deaths": 10, "population": 10_000})


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (MONTHS, "12 times too low"),
        (MONTHS.strftime("%Y-%m"), "12 times too low"),
        ([2000, 2000.25, 2000.5], "4 times too low"),
        (["2000-01-01", "2005-01-01"], "too high"),
    ],
)
def test_a_population_is_person_years_only_in_a_year(periods, message):
    with warns(message):
        lexis.read_rates(counts(periods))
    lexis.read_rates(counts(periods), person_time="population")


def test_one_month_of_several():
    with warns("12 times too low"):
        rates = lexis.read_rates(counts(MONTHS.strftime("%Y-%m")), {"period": "2001-03"})
    assert np.ptp(rates.bands["per"].limits) == pytest.approx(31 / 365.25)


@pytest.mark.parametrize("read", [lexis.read_rates, lambda t: lexis.RateTable(t, "per")])
def test_months_as_labels(read):
    rates = read(pd.DataFrame({"per": MONTHS.strftime("%Y-%m"), "rate": MONTHS.month / 100}))
    fu = pd.DataFrame({"a": ["2001-02-01"], "b": ["2001-04-01"], "d": 1})
    fu = fu.lexis.define({"per": "a"}, {"per": "b"}, status="d")
    assert fu.lexis.smr(rates)["expected"].item() == pytest.approx((28 * 0.02 + 31 * 0.03) / 365.25)


def test_periods_that_share_a_year():
    table = pd.DataFrame({"year": ["2000-2001", "2001-2002"], "rate": [0.01, 0.02]})
    with warns("from 2000.5 to 2001.5"):
        lexis.read_rates(table)
    rates = lexis.read_rates(table.assign(year=["[2000, 2001)", "[2001, 2002)"]))
    assert rates.bands["per"].limits == (2000, 2002)


def test_a_table_without_its_empty_ages():
    fu = pd.DataFrame({"age": [23.0, 26, 26], "t": [0.5, 5, 5], "d": 1})
    table = fu.lexis.define({"age": "age"}, duration="t", status="d").lexis.tabulate(
        age=lexis.every(1)
    )
    rates = lexis.RateTable(pd.DataFrame({"age": range(40), "rate": np.arange(40) / 1000}), "age")
    with warns("jumps from 23 to 26"):
        assert lexis.smr(table, rates)["expected"].item() == pytest.approx(0.5 * 0.023 + 2 * 0.14)
    with warns("jumps from 23 to 26"):
        assert lexis.rates(table, age=[25])["person_time"].tolist() == pytest.approx([0.5, 10])


def test_a_few_young_persons_do_not_stand_for_the_empty_ages_after_them():
    standard = dict.fromkeys(range(20, 60, 5), 1)
    table = pd.DataFrame({"age_band": [20, 40, 45, 50, 55], "events": [1, 10, 10, 10, 10]})
    table["person_time"] = [10.0, 1000, 1000, 1000, 1000]
    with pytest.warns(lexis.LexisWarning) as caught:
        found = lexis.standardize(table, standard, open_ended="age")
    assert "jumps from 20 to 40" in str(caught[0].message)
    assert found["rate"].item() == pytest.approx((0.1 + 4 * 0.01) / 5)  # the bands with follow-up
    table["person_time"] = 1000.0
    table.loc[0, "person_time"] = 500
    wide = lexis.standardize(table, standard, open_ended="age")
    assert wide["rate"].item() == pytest.approx((4 * 0.002 + 4 * 0.01) / 8)
