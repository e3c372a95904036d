import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lexis
from lexis import LexisError, LexisWarning
from lexis.population.standards import STANDARDS, likely_end, read_standard, regroup
from tests.cohorts import people
from tests.support import answer, rows, to_pandas


@pytest.mark.parametrize("name", ["segi", "own", "who"])
def test_against_popepi(backend, name):
    fu = backend(answer("population_cohort")).lexis.define(
        {"age": "age"}, duration="time", status="dead"
    )
    standard = {5 * band: 18 - band for band in range(18)} if name == "own" else name
    expected = answer("population_standardized").query("standard == @name").drop(columns="standard")
    table = to_pandas(fu.lexis.standardize(standard, by="group"))[list(expected)]
    # popEpi's WHO weights are rescaled and rounded to four or five digits.
    pd.testing.assert_frame_equal(
        table, expected.reset_index(drop=True), rtol=1e-4 if name == "who" else 1e-10, atol=0
    )


def test_the_standards_have_their_published_totals():
    totals = {name: sum(weights.values()) for name, weights in STANDARDS.items()}
    round_ones = dict.fromkeys(["european2013", "european1976", "nordic", "segi"], 100_000)
    assert totals == {"who": 100_035, "us2000": 1_000_000, **round_ones}


def test_gamma_limits_by_hand(backend):
    # 1 death in 20 years with weight 1/4, and 2 deaths in 5 years with weight 3/4.
    fu = people(backend, [0, 0, 10], [10, 12, 13])
    table = to_pandas(fu.lexis.standardize({"0-9": 1, "10+": 3})).iloc[0]
    rate, variance, heaviest = 0.0125 + 2 * 0.15, 0.0125**2 + 2 * 0.15**2, 0.15
    assert table["rate"] == pytest.approx(rate)
    assert table["lower"] == pytest.approx(
        variance / (2 * rate) * stats.chi2.ppf(0.025, 2 * rate**2 / variance)
    )
    rate, variance = rate + heaviest, variance + heaviest**2
    assert table["upper"] == pytest.approx(
        variance / (2 * rate) * stats.chi2.ppf(0.975, 2 * rate**2 / variance)
    )


@pytest.mark.parametrize("dead", [0, 1])
def test_one_band_gives_the_exact_limits(eager, dead):
    fu, columns = people(eager, [50, 51], 54, dead), ("rate", "lower", "upper")
    assert rows(fu.lexis.standardize("WHO", bands=[50, 55]), *columns) == rows(
        fu.lexis.rates(), *columns
    )


def test_bands_without_follow_up(eager):
    fu = people(eager, [50, 50], [60, 55], g=["a", "b"])
    with pytest.warns(LexisWarning, match=r"rest of the standard.*bands=\[50, 55, 60\]"):
        assert fu.lexis.standardize("segi")["rate"][0] == pytest.approx(5 / 9 / 10 + 4 / 9 / 5)
    meant = fu.lexis.standardize("segi", bands=[50, 55, 60])
    assert meant["rate"][0] == pytest.approx(5 / 9 / 10 + 4 / 9 / 5)
    with pytest.warns(LexisWarning, match=r"missing for 1 group \(\('b',\)\)"):
        rate = to_pandas(fu.lexis.standardize("segi", "g", bands=[50, 55, 60]))["rate"]
    assert np.isnan(rate).tolist() == [False, True]
    with pytest.warns(LexisWarning, match="Left out 10 person-years and 1 event"):
        fu.lexis.standardize({55: 1})


def test_unclear_standards(eager):
    fu = people(eager, 50, 60)
    with pytest.raises(LexisError, match="no standard 'world'"):
        fu.lexis.standardize("world")
    with pytest.raises(LexisError, match="standard's own limits"):
        fu.lexis.standardize("who", bands=[52, 60])


def test_constant_rates_cover_every_labelled_band():
    risk = lexis.cumulative_risk(["50-59", "60-69"], 0.01, 0)
    np.testing.assert_allclose(risk["risk"], 1 - np.exp([-0.1, -0.2]))


@pytest.mark.parametrize("name", ["european1976", "nordic"])
def test_log_limits_against_popepi(backend, name):
    fu = backend(answer("population_cohort")).lexis.define(
        {"age": "age"}, duration="time", status="dead"
    )
    expected = answer("standards_log_limits").query("standard == @name")
    # popEpi rounds the normal quantile to 1.96.
    level = 2 * stats.norm.cdf(1.96) - 1
    table = to_pandas(fu.lexis.standardize(name, by="group", ci="log", level=level))
    columns = ["rate", "se", "lower", "upper"]
    np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-10)


def test_log_limits_are_missing_without_events(eager):
    fu = people(eager, [50, 51], 54, 0)
    table = fu.lexis.standardize("who", bands=[50, 55], ci="log")
    assert rows(table, "rate", "lower", "upper") == [(0, None, None)]
    with pytest.raises(LexisError, match="ci='wald'.*'gamma', 'log'"):
        fu.lexis.standardize("who", ci="wald")


@pytest.mark.parametrize("name", ["europe", "European"])
def test_europe_has_two_standards(eager, name):
    fu = people(eager, [50, 50], [60, 54])
    with pytest.warns(LexisWarning, match="'european2013' or 'european1976'"):
        table = fu.lexis.standardize(name, bands=[50, 55, 60])
    assert rows(table, "rate") == [(round(7 / 13.5 / 9 + 6.5 / 13.5 / 5, 9),)]


def test_a_thin_band_is_named(eager):
    # 100 deaths in 500 years below age 10, and none in the one year above it.
    fu = people(eager, [0] * 100 + [10], [5] * 100 + [11], [1] * 100 + [0], g="a")
    with pytest.warns(LexisWarning, match="at 10 has only 1 person-years in the group 'a'.*'log'"):
        assert to_pandas(fu.lexis.standardize({0: 1, 10: 1}, "g"))["upper"][0] > 1
    table = to_pandas(fu.lexis.standardize({0: 1, 10: 1}, ci="log"))
    assert table["upper"][0] == pytest.approx(0.1 * np.exp(stats.norm.ppf(0.975) / 10))

    fu = people(eager, [0] * 100 + [10], [5] * 100 + [11])
    with pytest.warns(LexisWarning, match=r"at 10 has only 1 person-years\..*bands=\.$"):
        fu.lexis.standardize({0: 1, 10: 1}, ci="log")


def test_weights_whose_index_numbers_the_rows():
    fu = pd.DataFrame({"d": [1, 0]}).lexis.define({"age": 0}, duration=2.5, status="d")
    weights = pd.Series([1, 1, 2])
    with pytest.warns(lexis.LexisWarning, match="looks like row numbers"):
        fu.lexis.standardize(weights)
    assert fu.lexis.standardize(weights.rename_axis("age"), unit=1)["rate"].item() == 0.5


def test_a_standard_whose_groups_are_numbered():
    fu = pd.DataFrame({"d": [1, 0]}).lexis.define({"age": 1}, duration=80, status="d")
    with pytest.warns(lexis.LexisWarning, match="as the codes of age groups do"):
        fu.lexis.standardize(dict.fromkeys(range(1, 19), 1))


@pytest.mark.parametrize(
    "read",
    [
        lambda table: lexis.standardize(table, "segi", open_ended="age"),
        lambda table: lexis.RateTable(table, "age", events="events", person_time="person_time"),
        lexis.read_rates,
    ],
)
@pytest.mark.parametrize("lacking", [[5], [5, 10], [80]])
def test_an_age_group_skipped_beside_an_outer_band(read, lacking):
    thousands = [59, 66, 62, 58, 61, 68, 73, 73, 70, 69, 74, 61, 48, 41, 39, 35, 24, 19]
    table = pd.DataFrame({"age": range(0, 90, 5), "events": 9, "person_time": thousands})
    table["person_time"] *= 1000
    skipped = table["age"].isin(lacking)
    with pytest.warns(lexis.LexisWarning, match=f"no age {lacking[0]},"):
        read(table[~skipped])
    read(table.groupby(table["age"].mask(skipped).ffill()).sum().drop(columns="age").reset_index())


TRUNCATED = {50: 5, 55: 4, 60: 4}


def _own_standard_calls(backend):
    """1 death in 13 years at 50-54, none in 10 at 55-59, 1 in 7 at 60-64, and 1 in 10 later."""
    persons = backend({"start": [50.0] * 3, "years": [3.0, 12.0, 25.0], "dead": [1] * 3})
    fu = persons.lexis.define({"age": "start"}, duration="years", status="dead")
    table = fu.lexis.tabulate(age=lexis.every(5))
    return fu.lexis.standardize, lambda *args, **kw: lexis.standardize(table, *args, **kw)


def test_bands_end_the_last_band_of_a_standard(backend):
    for call in _own_standard_calls(backend):
        found = to_pandas(call(TRUNCATED, bands=range(50, 70, 5)))
        assert found["rate"][0] == pytest.approx((5 / 13 + 4 / 7) / 13)
        with pytest.raises(LexisError, match="own limits"):
            call(TRUNCATED, bands=[50, 60, 65, None])
        with pytest.warns(LexisWarning, match=r"weight is that of 60\+.*60, None"):
            call({50: 5, 55: 4, "60+": 11}, bands=range(50, 70, 5))


def test_a_last_band_too_light_to_be_open_is_questioned(backend):
    for call in _own_standard_calls(backend):
        with pytest.warns(LexisWarning, match=r"as 60\+.* 10 person-years and 1 event from age 65"):
            unsaid = call(TRUNCATED)
        for found in (
            unsaid,
            call({50: 5, 55: 4, "60+": 4}),
            call(TRUNCATED, bands=[*TRUNCATED, None]),
        ):
            assert to_pandas(found)["rate"][0] == pytest.approx((5 / 13 + 4 * 2 / 17) / 13)
        call({50: 5, 55: 4, 60: 11})


@pytest.mark.parametrize("name", STANDARDS)
def test_published_standards_with_an_earlier_open_band_are_not_questioned(name):
    own, weights, _ = read_standard(name)
    for width in (5, 10, 20):
        for last in range(2 * width, 90, 5):
            edges = [last - 2 * width, last - width, last, None]
            assert likely_end(*regroup(own, weights, edges)) is None
