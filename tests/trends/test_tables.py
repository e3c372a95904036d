"""Rates, SMRs and standardised rates from tables; ratios, totals and labels; person-years."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lexis
from lexis import LexisError, LexisWarning
from tests.support import answer, assert_same, rows, to_pandas

RATIOS = ["ratio", "ratio_lower", "ratio_upper"]
COUNTS = {"events": "D", "person_time": "Y"}
TABLE = pd.DataFrame(
    {
        "sex": ["F"] * 3 + ["M"] * 3,
        "age": ["5-9", "10-14", "15+"] * 2,
        "events": [1, 2, 3, 4, 6, 12],
        "person_time": [100.0, 100, 100, 100, 200, 300],
    }
)


@cache
def follow_up():
    return lexis.datasets.load("mgus2").lexis.define(
        entry={"age": lambda d: d["age"] + 0.5, "per": lambda d: d["dxyr"] + 0.5},
        duration=lambda d: d["futime"] / 12,
        status="death",
    )


@cache
def us():
    table = lexis.datasets.load("us_mortality")
    return lexis.RateTable(table, {"age": "age", "per": "year"}, by="sex")


def test_tables_give_what_the_verbs_give(backend):
    fu = follow_up().lexis
    table = fu.tabulate("sex", age=lexis.every(1), per=lexis.every(1))
    table = table.astype({"events": "Int8", "age_band": "uint8", "per_band": "float32"})
    table = backend(table.sample(frac=1, random_state=0).reset_index(drop=True))
    options = {"by": "sex", "reference": {"sex": "F"}, "totals": True, "labels": True}
    for breaks in ({"age": [60, 70]}, {"per": lexis.every(10)}):
        assert_same(lexis.rates(table, **options, **breaks), fu.rates(**options, **breaks))
    assert_same(lexis.smr(table, us(), **options, age=[70]), fu.smr(us(), **options, age=[70]))
    options |= {"bands": [60, 70, 80, None], "per": [1990]}
    assert_same(lexis.standardize(table, "who", **options), fu.standardize("who", **options))


def test_ratios_have_the_limits_of_poisson_test():
    r = answer("trends_ratios")
    options = {"by": "dose", "reference": {"dose": 0}, "level": 0.9, **COUNTS}
    one_band = r.assign(age="0+")
    for table in (
        lexis.rates(r, unit=1000, **options),
        lexis.smr(r, expected=r["Y"] / 70, **options),
        lexis.standardize(one_band, "segi", **options),
    ):
        assert_same(table[RATIOS][1:], r[RATIOS][1:], 1e-9)
        assert rows(table[:1], *RATIOS) == [(1, None, None)]


def test_wald_ratios_and_a_reference_without_events():
    r = answer("trends_ratios")
    wald = lexis.rates(r, "dose", reference={"dose": 0}, ci="wald", **COUNTS)
    factor = np.exp(stats.norm.ppf(0.975) * np.sqrt(1 / 44 + 1 / 31))
    np.testing.assert_allclose(wald.loc[2, RATIOS], r["ratio"][2] * factor ** np.array([0, -1, 1]))
    assert rows(wald[1:2], *RATIOS) == [(0, 0, np.inf)]
    turned = lexis.rates(r, "dose", reference={"dose": 1}, level=0.9, **COUNTS)
    np.testing.assert_allclose(turned.loc[0, RATIOS], [np.inf, 1 / r["ratio_upper"][1], np.inf])


def test_the_ratio_of_standardised_rates_has_fays_limits():
    standard = {"5-9": 0.2, "10-14": 0.3, "15+": 0.5}
    found = lexis.standardize(TABLE, standard, "sex", reference={"sex": "F"}).loc[1, RATIOS]
    women, men = (0.023, 97e-6, 0.005), (0.037, 16e-6 + 13.5e-6 + 1e-4 / 3, 0.002)

    def lower(top, bottom):
        mean, variance = bottom[0] + bottom[2], bottom[1] + bottom[2] ** 2
        return top[0] / mean * stats.f.ppf(0.025, 2 * top[0] ** 2 / top[1], 2 * mean**2 / variance)

    np.testing.assert_allclose(
        found.astype(float), [37 / 23, lower(men, women), 1 / lower(women, men)]
    )


def test_totals_are_every_margin_and_ratios_stay_within_the_other_keys(eager):
    table = lexis.rates(eager(TABLE), ["sex", "age"], totals=True, reference={"sex": "F"})
    assert type(table) is type(eager(TABLE))
    table = to_pandas(table)
    assert table["age"].tolist() == ["5-9", "10-14", "15+", "Total"] * 3
    assert table["sex"].tolist() == ["F"] * 4 + ["M"] * 4 + ["Total"] * 4
    assert table["events"].tolist() == [1, 2, 3, 6, 4, 6, 12, 22, 5, 8, 15, 28]
    np.testing.assert_allclose(table["ratio"], [1] * 4 + [4, 1.5, 4 / 3, 11 / 6] + [np.nan] * 4)
    with pytest.warns(LexisWarning, match="counted twice"):
        lexis.rates(table, "sex")


def test_totals_hold_missing_keys_and_keep_stacked_transitions_apart():
    table = lexis.rates(TABLE.assign(sex=["F"] * 3 + [None] * 3), "sex", totals=True)
    assert rows(table, "sex", "events") == [("F", 6), (None, 22), ("Total", 28)]
    stacked = lexis.datasets.two_persons().lexis.cut("ill", "Ill", "per").lexis.stack()
    table = stacked.lexis.rates(["lex_transition", "sex"], totals=True)
    assert table.loc[table["sex"] == "Total", "person_time"].max() == 12
    with pytest.warns(LexisWarning, match="more than once"):
        lexis.rates(TABLE.assign(lex_transition=["A->B", "A->C"] * 3))


def test_a_stratum_without_the_reference_has_no_ratio():
    with pytest.warns(LexisWarning, match="no follow-up where age is .*5-9"):
        table = lexis.rates(TABLE[1:], ["age", "sex"], reference={"sex": "F"})
    assert table["ratio"].isna().tolist() == [True] + [False] * 4


@pytest.mark.parametrize(
    ("breaks", "labels"),
    [
        ({"age": [55, 56, 60]}, ["<55", "55", "56-59", "60+"]),
        ({"age": lexis.every(10)}, ["50-59", "60-69"]),
        ({"age": [50.5, 60]}, ["<50.5", "(50.5, 60]", "60+"]),
        ({"per": ["2003-01-01", "2006-01-01"]}, ["<2003", "2003-2005", "2006+"]),
    ],
)
def test_labels_name_the_bands_and_may_name_the_reference(breaks, labels):
    (scale,) = breaks
    fu = lexis.datasets.two_persons()
    table = fu.lexis.rates(labels=True, reference={scale: labels[1]}, **breaks)
    assert table[f"{scale}_band"].tolist() == labels
    assert table["ratio"][1] == 1
    assert_same(table[["events", "rate"]], fu.lexis.rates(**breaks)[["events", "rate"]])


def test_labels_from_zero_and_of_split_rows():
    assert lexis.rates(TABLE, age=lexis.every(15), labels=True)["age_band"].tolist() == [
        "0-14",
        "15+",
    ]
    split = lexis.datasets.two_persons().lexis.split(age=[55, 60])
    assert split.lexis.rates("age_band", labels=True)["age_band"].tolist() == [
        "<55",
        "55-59",
        "60+",
    ]


def test_a_wide_band_gets_the_sum_of_the_standards_weights():
    table = pd.DataFrame({"ages": ["50+", "0-49"], "events": [60, 10], "person_time": 1000})
    for named in ({"scale": "ages"}, {"scales": {"age": "ages"}}):
        assert lexis.standardize(table, "segi", **named)["rate"][0] == pytest.approx(0.02)


def test_cells_beyond_the_rates():
    rates = lexis.RateTable(pd.DataFrame({"age": [5, 10], "rate": [0.01, 0.02]}), ["age"])
    with pytest.raises(LexisError, match="do not cover 400 person-years and 15 events"):
        lexis.smr(TABLE, rates)
    assert lexis.smr(TABLE, rates, outside="nearest")["expected"][0] == pytest.approx(16)
    with pytest.warns(LexisWarning, match="Left out 400 person-years and 15 events"):
        dropped = lexis.smr(TABLE, rates, outside="drop")
    assert rows(dropped, "observed", "expected") == [(13, 8)]


def test_homogeneity_and_trend_are_the_score_tests_of_r():
    r = answer("trends_ratios")
    smrs = lexis.smr(r, by="dose", expected=r["Y"] / 70, **COUNTS)
    tests = lexis.smr_tests(smrs, "dose")
    np.testing.assert_allclose(tests["statistic"], r.loc[0, ["homogeneity", "trend"]], rtol=1e-7)
    assert tests["df"].tolist() == [3, 1]
    named = smrs.assign(dose=["none", "low", "mid", "high"])
    with pytest.warns(lexis.LexisWarning, match="no test of trend"):
        assert np.isnan(lexis.smr_tests(named, "dose").loc["trend", "p_value"])
    regions = smrs.assign(dose=["north", "east", "south", "west"])
    assert np.isnan(lexis.smr_tests(regions, "dose").loc["trend", "p_value"])
    assert_same(lexis.smr_tests(smrs.assign(dose=["0", "5", "10", "25"]), "dose"), tests)
    bands = smrs.assign(dose=["0-4", "5-9", "10-14", "15+"])
    ranks = smrs.assign(dose=range(4))
    assert_same(lexis.smr_tests(bands, "dose"), lexis.smr_tests(ranks, "dose"))
    scores = {"none": 0, "low": 1, "mid": 2, "high": 5}
    assert_same(lexis.smr_tests(named, "dose", scores=scores), tests)


def test_labels_keep_the_order_of_bands_for_the_trend(eager):
    fu = eager(follow_up()).lexis
    tests = [
        lexis.smr_tests(fu.smr(us(), age=[60, 70], labels=on), "age_band") for on in (True, False)
    ]
    assert tests[0]["df"].tolist() == [2, 1]
    assert_same(*tests)


def test_stratified_tests_by_hand():
    tests = lexis.smr_tests(TABLE, "sex", strata="age", observed="events", expected="person_time")
    score = (4 - 5 / 2) + (6 - 8 * 2 / 3) + (12 - 15 * 3 / 4)
    np.testing.assert_allclose(tests["statistic"], score**2 / (5 / 4 + 8 * 2 / 9 + 15 * 3 / 16))


YEARLY = lexis.RateTable(pd.DataFrame({"age": range(99), "rate": 0.01}), ["age"], open_ended="age")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lexis.rates(TABLE, age=[12]), "inside the band 10 to 15"),
        (lambda: lexis.rates(TABLE, age=[20]), "inside the band 15 to inf"),
        (lambda: lexis.rates(TABLE, per=[2000]), "no column 'per_band' or 'per'"),
        (lambda: lexis.rates(TABLE, age="age"), "use scales="),
        (lambda: lexis.rates(TABLE, "sex", reference="F"), "names the group to compare"),
        (lambda: lexis.rates(TABLE, reference={"sex": "F"}), "Add it to by="),
        (lambda: lexis.rates(TABLE, "sex", reference={"sex": "X"}), "sex holds 'F', 'M'"),
        (lambda: lexis.rates(TABLE, totals="yes"), "True or False"),
        (lambda: lexis.rates(TABLE.replace("F", "Total"), "sex", totals=True), "already has"),
        (lambda: lexis.rates(TABLE.assign(events=[np.nan] + [1] * 5)), "finite number"),
        (lambda: lexis.rates(lexis.datasets.two_persons()), "verbs of its own"),
        (lambda: lexis.smr(TABLE), "Give either"),
        (lambda: lexis.smr(TABLE, YEARLY), "rates change inside the band"),
        (lambda: lexis.standardize(TABLE.replace("5-9", "3-9"), "who"), "no weight for the band"),
        (lambda: lexis.standardize(TABLE.replace("5-9", "5-14"), "who"), "overlap"),
        (lambda: lexis.smr_tests(TABLE.assign(observed=1, expected=1), "sex", scores=1), "each of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(LexisError, match=message):
        call()


def test_person_time_agrees_with_n2y(eager):
    counts, r = answer("trends_population"), answer("trends_person_time").sort_values(["A", "P"])
    found = lexis.person_time(eager(counts[::-1].astype("int16")), "A", "P", "N", triangles=True)
    found = to_pandas(found).sort_values(["age", "period"])
    np.testing.assert_allclose(found[["age", "period", "person_time"]], r, rtol=1e-9)
    assert ((found["period"] - found["age"]) // 1 == found["cohort_band"]).all()
    squares = r.groupby([r["A"] // 1, r["P"] // 1])["Y"].sum()
    np.testing.assert_allclose(lexis.person_time(counts, "A", "P", "N")["person_time"], squares)


@given(st.integers(1, 5), st.integers(2, 4), st.floats(1, 1e6))
def test_a_steady_population_lives_its_size_times_the_period(width, size, count):
    counts = lexis.grid(
        sex=["F", "M"], age=width * np.arange(size), period=2000 + width * np.arange(size)
    )
    found = lexis.person_time(counts, count=count, by="sex", triangles=True)
    assert len(found) == 4 * size * (size - 1)
    np.testing.assert_allclose(found["person_time"], count * width / 2)


def test_person_time_of_rectangles_and_bad_counts():
    counts = lexis.grid(age=["0-4", "5+"], period=["2000-01-01", "2001-01-01", "2003-01-01"])
    counts["count"] = [10, 20, 40, 100, 110, 130]
    found = lexis.person_time(counts)
    expected = [(2.5, 2000.5, 15), (2.5, 2002, 60), (None, 2000.5, 105), (None, 2002, 240)]
    assert rows(found, "age", "period", "person_time") == expected
    for bad, options, message in [
        (counts, {"triangles": True}, "Triangles need"),
        (counts.drop(1), {}, "no count for 1 cell, such as age 0 in 2001"),
        (pd.concat([counts, counts[:1]]), {}, "more than once"),
        (counts[::3], {}, "two dates or more"),
    ]:
        with pytest.raises(LexisError, match=message):
            lexis.person_time(bad, **options)


def test_scores_follow_their_rows_or_labels(eager):
    doses = {"dose": ["0-4", "10-19", "20+", "5-9"], "mid": [2, 15, 30, 7]}
    rows = pd.DataFrame({**doses, "observed": [10, 24, 35, 15], "expected": 10.0})
    table, twice = eager(rows), eager(pd.concat([rows, rows[::-1]]))
    by_hand = (1535 - 21 * 54) ** 2 / (21 * 1178 - (21 * 54) ** 2 / 84)
    for scores in ("mid", table["mid"], rows.set_index("dose")["mid"][::-1]):
        found = lexis.smr_tests(table, "dose", scores=scores)
        assert found.loc["trend", "statistic"] == pytest.approx(by_hand)
    found = lexis.smr_tests(twice, "dose", scores=twice["mid"])
    assert found.loc["trend", "statistic"] == pytest.approx(2 * by_hand)
    found = lexis.smr_tests(eager(rows.sort_values("mid")), "dose", scores=[2, 7, 15, 30])
    assert found.loc["trend", "statistic"] == pytest.approx(by_hand)
    with pytest.raises(lexis.LexisError, match="could follow the table's rows"):
        lexis.smr_tests(table, "dose", scores=doses["mid"])
    with pytest.raises(lexis.LexisError, match="differs between the rows"):
        lexis.smr_tests(eager(pd.concat([rows, rows.assign(mid=1)])), "dose", scores="mid")
