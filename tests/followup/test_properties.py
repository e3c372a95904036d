"""What must hold for any cohort and any breaks."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given

import lexis
from tests.cohorts import age_breaks, period_breaks, random_table, seeds, two_scales
from tests.support import assert_same, to_pandas

# Random cuts fall on deaths and on each other, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::lexis.LexisWarning")

RATES = lexis.RateTable(
    lexis.datasets.load("us_mortality"), scales={"age": "age", "per": "year"}, by="sex"
)


def long_table(table, seed):
    """Three dated entries per person, shuffled, some of them tied."""
    random = np.random.default_rng(seed)
    person = random.permutation(np.repeat(np.arange(len(table)), 3))
    per = table["start"].to_numpy()[person] + random.integers(-5, 40, len(person)) / 10
    return pd.DataFrame(
        {"lex_id": person + 1, "per": per, "to": random.choice(["A", "B", "Well"], len(per))}
    )


CUTS = {
    "cut": lambda x, _: x.cut("ill", "Ill", "per", "tfi", split_states=True),
    "precursors": lambda x, _: x.cut("ill", "B", "per").lexis.cut(1999, "A", "per", None, "Well"),
    "cut_many": lambda x, _: x.cut_many({"Ill": "ill", "New": 1999}, "per", True, ["u", "v"]),
    "cut_events": lambda x, long: x.cut_events(long, state="to", scale="per"),
    "recurrences": lambda x, long: x.cut_events(long, scale="per"),
    "add_covariates": lambda x, long: x.add_covariates(long, scale="per"),
    "restrict": lambda x, _: x.restrict(per=(1997.3, 2002), age=(54.1, None)),
}


@given(seeds, age_breaks, period_breaks)
def test_a_split_conserves_time_events_and_expected_events(eager, seed, ages, periods):
    fu = two_scales(eager(random_table(seed)))

    def by_person(frame):
        table = to_pandas(frame.lexis.expected(RATES)).eval("died = lex_to == 'Dead'")
        return table.groupby("lex_id")[["lex_dur", "died", "lex_expected"]].sum()

    split = fu.lexis.split(age=ages, per=periods)
    assert_same(by_person(split), by_person(fu))
    assert_same(split.lexis.smr(RATES, "sex"), fu.lexis.smr(RATES, "sex"))
    assert split["lex_dur"].min() > 1e-8


@given(seeds, age_breaks, period_breaks)
def test_splits_commute(eager, seed, ages, periods):
    fu = two_scales(eager(random_table(seed)))
    at_once = fu.lexis.split(age=ages, per=periods)
    assert_same(fu.lexis.split(age=ages).lexis.split(per=periods), at_once)
    assert_same(fu.lexis.split(per=periods).lexis.split(age=ages)[at_once.columns], at_once)
    assert_same(at_once.lexis.split(age=ages), at_once)


@pytest.mark.parametrize("name", CUTS)
@given(seed=seeds, ages=age_breaks, periods=period_breaks)
def test_cuts_commute_with_splits_and_keep_histories_whole(name, seed, ages, periods):
    table = random_table(seed)
    fu, long = two_scales(table), long_table(table, seed)
    cut_first = CUTS[name](fu.lexis, long).lexis.split(age=ages, per=periods)
    assert_same(CUTS[name](fu.lexis.split(age=ages, per=periods).lexis, long), cut_first)
    assert cut_first.lexis.validate().empty
    np.testing.assert_allclose(
        cut_first["per"] - cut_first["age"], cut_first["born"], atol=1e-8, rtol=0
    )


@given(seeds)
def test_the_three_cuts_agree_on_one_event(eager, seed):
    table = random_table(seed)
    fu = two_scales(eager(table))
    cut = fu.lexis.cut("ill", "Ill", "per")
    assert_same(fu.lexis.cut_many({"Ill": "ill"}, "per"), cut)
    events = eager(table.assign(lex_id=table.index + 1, to="Ill"))
    assert_same(fu.lexis.cut_events(events, "ill", "to", "per"), cut)


@given(seeds, age_breaks, period_breaks)
def test_tabulate_is_split_then_groupby(eager, seed, ages, periods):
    fu = two_scales(eager(random_table(seed))).lexis.cut("ill", "Ill", "per")
    split = to_pandas(fu.lexis.split(age=ages, per=periods))
    split = split.assign(events=split["lex_to"] == "Dead", person_time=split["lex_dur"])
    groups = split.groupby(["sex", "lex_from", "age_band", "per_band"], observed=True)
    table = fu.lexis.tabulate(["sex", "lex_from"], "Dead", age=ages, per=periods)
    assert_same(table, groups[["events", "person_time"]].sum().reset_index())


@given(seeds, age_breaks, period_breaks)
def test_smr_on_many_timescales_is_split_then_groupby(seed, ages, periods):
    fu = two_scales(random_table(seed)).lexis.cut("ill", "Ill", "per", "tfi")
    breaks = {"tfi": [0, 0.1, 0.5, 3], "age": ages, "per": periods}
    split = fu.lexis.split(**breaks).lexis.expected(RATES).eval("died = lex_to == 'Dead'")
    groups = split.groupby(["tfi_band", "age_band", "per_band"], dropna=False)
    table = fu.lexis.smr(RATES, to="Dead", **breaks)
    np.testing.assert_allclose(
        table[["observed", "person_time", "expected"]],
        groups[["died", "lex_dur", "lex_expected"]].sum(),
        rtol=1e-9,
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_split_is_the_same_on_polars(threads):
    table = random_table(0, 30_000).assign(count=np.int32(7))
    before = lexis.set_threads(threads)
    try:
        first, second = (
            two_scales(cohort).lexis.split(age=lexis.every(0.05))
            for cohort in (table, pl.from_pandas(table))
        )
    finally:
        lexis.set_threads(before)
    assert len(second) > 2**20
    assert second.equals(pl.from_pandas(first).cast(second.schema))
    assert second.select(table.columns).schema == pl.from_pandas(table).schema


@pytest.mark.parametrize("name", CUTS)
def test_the_input_is_unchanged(eager, name):
    table = random_table(0)
    cohort, long = eager(table.copy()), eager(long_table(table, 0))
    fu = two_scales(cohort)
    before = to_pandas(fu).copy(deep=True)
    CUTS[name](fu.lexis, long)
    fu.lexis.split(age=55), fu.lexis.stack(), fu.lexis.expected(RATES), fu.lexis.smr(RATES, "sex")
    pd.testing.assert_frame_equal(to_pandas(fu), before)
    assert_same(cohort, table, tolerance=0)
    assert_same(long, long_table(table, 0), tolerance=0)


def test_writing_to_a_result_leaves_the_input_alone():
    table = random_table(0)
    fu = two_scales(table)
    for column in ("per", "start", "lex_dur"):
        fu.loc[0, column] = -1.0
    fu.loc[0, "lex_to"] = "Dead"
    pd.testing.assert_frame_equal(table, random_table(0))
    assert fu.loc[0, "lex_from"] == "Well"


def test_one_thread_and_two_agree_exactly():
    fu = two_scales(random_table(0, 200_000))

    def results(threads):
        before = lexis.set_threads(threads)
        try:
            return fu.lexis.split(age=lexis.every(2)), fu.lexis.smr(RATES, "sex", age=[55, 60])
        finally:
            lexis.set_threads(before)

    for one, two in zip(results(1), results(2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)
