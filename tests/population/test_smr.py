import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lexis
from lexis import LexisError, LexisWarning, RateTable
from tests.cohorts import dmlate, people, random_table, thorotrast, two_scales
from tests.support import assert_same, public_data, rows, to_pandas

US = lexis.datasets.load("us_mortality")
US_RATES = RateTable(US, scales={"age": "age", "per": "year"}, by="sex")


def table_on_t(starts, rate, **options):
    return RateTable(pd.DataFrame({"t": starts, "rate": rate}), ["t"], **options)


def old_danish_rates():
    table = public_data("mortality_dk_1938_1992")
    return RateTable(table, {"age": "agr", "per": "per"}, ["sex"], rate="rt", unit=1000)


def test_four_thorotrast_persons(backend):
    fu = thorotrast(backend, [1, 640, 3425, 4017])
    table = to_pandas(fu.lexis.smr(old_danish_rates(), by="contrast", ci="wald"))
    # The published upper limit, 24.082, is from a glm that stopped early: with epsilon = 1e-14,
    # R gives 24.0828826.
    assert rows(
        table.round({"person_time": 2}).round(3), "observed", "person_time", "smr", "lower", "upper"
    ) == [
        (2, 56.59, 6.023, 1.506, 24.083),
        (1, 35.93, 8.698, 1.225, 61.745),
    ]
    assert round(fu.lexis.smr(old_danish_rates())["smr"][0], 2) == 6.71


def test_all_of_thorotrast(backend):
    table = thorotrast(backend).lexis.smr(old_danish_rates(), by="contrast", outside="nearest")
    assert rows(to_pandas(table).round(5), "observed", "expected") == [
        (928, 222.06407),
        (1036, 473.87612),
    ]


def test_dmlate(backend):
    table = public_data("mortality_dk_1974_2012").assign(
        sex=lambda d: d["sex"].map({1: "M", 2: "F"})
    )
    rates = RateTable(table, {"age": "A", "per": "P"}, ["sex"], events="D", person_time="Y")
    smr = to_pandas(dmlate(backend).lexis.smr(rates, by="sex", outside="nearest")).round(5)
    assert rows(smr, "observed", "expected") == [(1156, 749.52040), (1343, 797.39559)]


def test_the_integral_crosses_cells(backend):
    fu, rates = people(backend, 69.5, 70.5), table_on_t([69, 70], [0.02, 0.04])
    assert rows(fu.lexis.expected(rates), "lex_expected") == [(0.03,)]
    assert rows(fu.lexis.smr(rates, t=[69.75]), "t_band", "observed", "expected") == [
        (-np.inf, 0, 0.005),
        (69.75, 1, 0.025),
    ]


def test_the_manual_route_gives_the_same(eager):
    fu = two_scales(eager(random_table(2)))
    cells = US_RATES.frame.rename(columns={"age": "age_band", "per": "per_band"})
    cells = eager(cells.assign(sex=cells["sex"].map({"female": "F", "male": "M"})))
    split = fu.lexis.split(age=lexis.every(1), per=lexis.every(1))
    keys = ["age_band", "per_band", "sex"]
    merged = split.join(cells, on=keys) if eager.is_polars else split.merge(cells, on=keys)
    smr = fu.lexis.smr(US_RATES)
    assert (merged["rate"] * merged["lex_dur"]).sum() == pytest.approx(
        smr["expected"][0], rel=1e-12
    )
    assert_same(merged.lexis.smr(US_RATES), smr)


def test_limits_tests_and_excess(backend):
    fu, rates = people(backend, np.zeros(10), 5), table_on_t([0, 5], 0.1)
    exact = to_pandas(fu.lexis.smr(rates, unit=1000)).iloc[0]
    assert exact[["smr", "excess_rate"]].tolist() == pytest.approx([2, 100])
    assert exact[["lower", "upper"]].tolist() == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], [20, 22]) / 10
    )
    assert exact["p_value"] == pytest.approx(2 * stats.poisson.sf(9, 5))
    wald = fu.lexis.smr(rates, ci="wald")
    assert wald["p_value"][0] == pytest.approx(2 * stats.norm.sf(np.log(2) * np.sqrt(10)))


def test_follow_up_beyond_the_table(backend):
    fu = people(backend, [2018, 2020, 2021.5], [2019, 2022, 2022])
    rates = table_on_t([2018, 2019, 2020], [0.1, 0.2, 0.3])
    what = r"1.5 person-years and 2 events in 2 rows \(lex_id 2, 3\)"
    for verb in (fu.lexis.smr, fu.lexis.expected):
        with pytest.raises(LexisError, match=f"t 2021 to 2022.*{what}.*outside="):
            verb(rates)
    columns = ("observed", "person_time", "expected")
    assert rows(fu.lexis.smr(rates, outside="nearest"), *columns) == [(3, 3.5, 0.85)]
    with pytest.warns(LexisWarning, match=what):
        assert rows(fu.lexis.smr(rates, outside="drop"), *columns) == [(1, 2, 0.4)]
    with pytest.warns(LexisWarning, match=what):
        dropped = fu.lexis.expected(rates, outside="drop")
    assert rows(dropped, "lex_dur", "lex_to", "lex_expected") == [
        (1, "Dead", 0.1),
        (1, "Well", 0.3),
    ]


def test_only_time_at_risk_needs_rates(backend):
    fu = people(backend, 0, 10).lexis.cut(2, "Ill")
    assert rows(fu.lexis.smr(table_on_t([0, 1], 0.5), to="Ill"), "observed", "expected") == [(1, 1)]


@pytest.mark.parametrize("outside", ["raise", "nearest", "drop"])
def test_a_needed_cell_is_missing(backend, outside):
    rates = RateTable(
        US.query("not (age == 51 & year == 2001)"), {"age": "age", "per": "year"}, "sex"
    )
    fu = two_scales(
        backend({"born": [1950, 1940], "start": 2000, "end": 2003, "dead": 1, "sex": "F"})
    )
    for verb in (fu.lexis.smr, fu.lexis.expected):
        with pytest.raises(LexisError, match=r"age=51, per=2001, sex='female', .*\(lex_id 1\)"):
            verb(rates, outside=outside)
    assert fu.lexis.restrict(per=(2002, None)).lexis.smr(rates)["observed"][0] == 2


def test_sex_is_matched_by_words_and_never_by_codes(backend):
    table = pd.DataFrame({"t": 0, "gender": ["Female", "Male"], "rate": [0.1, 0.2]})
    rates = RateTable(table, ["t"], by={"sex": "gender"}, open_ended="t")
    fu = people(backend, [0, 0, 0], 1, sex=["M", "F", " women"])
    assert rows(fu.lexis.expected(rates), "lex_expected") == [(0.2,), (0.1,), (0.1,)]
    with pytest.raises(LexisError, match="holds 1, 2, but the rate table's holds 'Female', 'Male'"):
        people(backend, [0, 0], 1, sex=[2, 1]).lexis.smr(rates)
    with pytest.raises(LexisError, match=r"1 row \(lex_id 2\) cannot be matched"):
        people(backend, [0, 0], 1, sex=["F", None]).lexis.smr(rates)


def test_ages_in_days(backend):
    rates = RateTable(pd.DataFrame({"age": ["0-109", "110+"], "rate": 0.1}), ["age"])
    fu = backend({"days": [20000]}).lexis.define(entry={"age": "days"}, duration=100)
    with pytest.raises(LexisError, match="same unit"):
        fu.lexis.expected(rates)


def test_a_clock_that_has_not_started(backend):
    fu = people(backend, 0, 10).lexis.cut(2, "Ill", new_scale="u")
    rates = RateTable(pd.DataFrame({"u": [0, 5], "rate": 0.5}), ["u"])
    with pytest.raises(LexisError, match="u, which is missing in 1 row"):
        fu.lexis.smr(rates)
    assert fu.lexis.smr(rates, from_="Ill")["expected"][0] == 4


def test_a_split_never_copies_expected_events(backend):
    fu = people(backend, 0, 2).lexis.expected(table_on_t([0, 1], 0.5))
    with pytest.warns(LexisWarning, match="Call expected after split"):
        assert "lex_expected" not in to_pandas(fu.lexis.split(t=1))


def test_an_empty_frame(backend):
    fu = two_scales(backend(random_table(1).iloc[:0]))
    assert len(fu.lexis.smr(US_RATES, by="sex")) == len(fu.lexis.standardize("who")) == 0
    assert rows(fu.lexis.expected(US_RATES), "lex_expected") == []


def test_what_is_not_a_matching_table(eager):
    with pytest.raises(LexisError, match="must be a RateTable"):
        people(eager, 0, 1).lexis.smr(US)
    with pytest.raises(LexisError, match="depend on 'age', 'per'"):
        people(eager, 0, 1).lexis.smr(US_RATES)


def test_far_fewer_events_than_expected():
    table = pd.DataFrame({"events": [4, 6], "person_time": 1e5, "expected": [4000, 5000]})
    with pytest.warns(lexis.LexisWarning, match="10 events where 9,000 are expected"):
        lexis.smr(table, expected="expected")
    for factor in (0.02, 1e-6):
        lexis.smr(table, expected=table["expected"] * factor)
