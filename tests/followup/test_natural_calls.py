"""Calls that run, but would answer another question, and their ordinary neighbours."""

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning
from tests.support import rows


@pytest.fixture(scope="module")
def fu():
    """A synthetic illness-death cohort, in which group c has no weight."""
    random, n = np.random.default_rng(3), 120
    people = pd.DataFrame({"age": random.uniform(50, 60, n), "g": [*"abc"] * 40})
    people = people.assign(x=random.normal(size=n), dead=random.integers(2, size=n))
    people = people.assign(ill=people["age"] + random.uniform(0, 15, n), k=np.arange(n) % 3)
    fu = people.assign(w=(people["g"] != "c") * 2).lexis.define(
        {"age": "age"}, duration=random.uniform(1, 15, n), status="dead", states=["Well", "Dead"]
    )
    return fu.lexis.cut("ill", "Ill").lexis.split(age=[50, 60, 65])


def test_a_band_as_a_slope(fu, backend):
    with pytest.warns(LexisWarning, match=r"one slope.*C\(age_band\).*I\(age_band\)"):
        slope = backend(fu).lexis.poisson("age_band")
    np.testing.assert_allclose(slope.params, fu.lexis.poisson("I(age_band)").params)


def test_a_band_as_a_slope_in_tables_and_cox(fu):
    with pytest.warns(LexisWarning, match=r"C\(age_band\)"):
        lexis.poisson(fu.lexis.tabulate(by="g", age=[50, 60, 65]), "g * age_band")
    with pytest.warns(LexisWarning, match=r"C\(age_band\)"):
        fu.lexis.cox("x + x:age_band")


@pytest.mark.parametrize(
    ("formula", "size"), [("C(age_band) + x:age_band", 4), ("age_band + I(age_band**2)", 3)]
)
def test_a_band_that_is_plainly_meant_as_a_number(fu, formula, size):
    assert len(fu.lexis.poisson(formula).params) == size


def test_many_narrow_bands_may_be_a_slope(fu):
    slope = lexis.poisson(fu.lexis.tabulate(age=lexis.every(0.1)), "age_band").params["age_band"]
    exact = fu.lexis.poisson("age", integrate=True).params["age"]
    assert slope == pytest.approx(exact, abs=0.002)


def test_pooled_transitions(fu, backend):
    stacked = backend(fu.lexis.stack())
    with pytest.warns(LexisWarning, match="pools .*'Ill->Dead'.*Add lex_transition"):
        stacked.lexis.poisson("x")
    with pytest.warns(LexisWarning, match="'Well->Ill', 'Well->Dead' into one.*more than once"):
        stacked.lexis.poisson("lex_from")


def test_transitions_that_are_chosen_or_told_apart(fu):
    stacked = fu.lexis.stack()
    np.testing.assert_allclose(
        stacked.lexis.poisson("x", to="Dead").params, fu.lexis.poisson("x").params
    )
    stacked["death"] = stacked["lex_transition"] != "Well->Ill"
    assert len(stacked.lexis.poisson("death + x").params) == 3
    with pytest.warns(LexisWarning, match="pools"):
        fu.lexis.stack(["Well->Ill", "Ill->Dead"]).lexis.poisson("1")
    table = stacked.lexis.tabulate(by=["lex_transition", "g"])
    with pytest.warns(LexisWarning, match="pools"):
        lexis.poisson(table, "g")
    assert len(lexis.poisson(table, "g + lex_transition").params) == 5


WEIGHTED = {
    "kaplan_meier": lambda x, w: x.kaplan_meier(by="g", weights=w),
    "nelson_aalen": lambda x, w: x.nelson_aalen(by="g", weights=w),
    "aalen_johansen": lambda x, w: x.aalen_johansen(by="g", weights=w, robust=True),
    "life_table": lambda x, w: x.life_table([50, 60, 80], by="g", weights=w),
    "logrank": lambda x, w: x.logrank("g", weights=w),
    "strata": lambda x, w: x.cox("x", strata="g", weights=w),
    "cox": lambda x, w: x.cox("g", weights=w),
    "poisson": lambda x, w: x.poisson("g", weights=w),
}


@pytest.mark.parametrize("verb", WEIGHTED)
def test_a_group_with_no_weight(fu, eager, verb):
    late = eager(fu.lexis.restrict(age=(56, None))).lexis
    with pytest.warns(LexisWarning, match="weights 'w' is 0 in all rows where g is 'c', so"):
        WEIGHTED[verb](late, "w")


def test_a_level_with_no_weight_over_batches(fu, backend):
    lost = fu[fu["g"] == "c"]
    counts = f"rows: {len(lost)}, events: {(lost['lex_to'] == 'Dead').sum()}"
    with pytest.warns(LexisWarning, match=f"where k is 2, .*{counts}"):
        backend(fu.sort_values("k")).lexis.poisson("C(k)", weights="w")
    some = fu.assign(w=fu["lex_id"] % 2).sort_values("w")
    assert len(backend(some).lexis.poisson("C(k)", weights="w").params) == 3


def test_the_outcome_as_a_group_or_covariate(fu):
    with pytest.warns(LexisWarning, match="Grouping by lex_to"):
        fu.lexis.nelson_aalen(by="lex_to")
    with pytest.warns(LexisWarning, match="Grouping by lex_to"):
        fu.lexis.rates(by="lex_to")
    assert len(fu.lexis.tabulate(by=["lex_from", "lex_to"])) == 5
    with pytest.warns(LexisWarning) as caught:
        fu.lexis.poisson("lex_to")
    assert "The formula reads lex_to" in str(caught[0].message)


@pytest.mark.parametrize(("name", "ordered"), [("A-B", True), ("A+B", False)])
def test_two_histories_cannot_share_a_state(backend, name, ordered):
    times = {"a": [1, np.nan], "b": [2, np.nan], "c": [np.nan, 3]}
    fu = backend(times).lexis.define(exit={"t": 10})
    with pytest.raises(LexisError, match=r"and \['A', 'B'\] would share the state 'A.B'"):
        fu.lexis.cut_many({"A": "a", "B": "b", name: "c"}, ordered=ordered)
    apart = fu.lexis.cut_many({"A": "a", "non-B": "b"})
    assert rows(apart, "lex_from") == [("At risk",), ("A",), ("A-non-B",), ("At risk",)]


def test_deaths_in_a_split_state_are_not_missed_in_silence():
    people = pd.DataFrame({"dead": [1, 1], "ill": [2, np.nan]})
    fu = people.lexis.define(exit={"t": 10}, status="dead", states=["Well", "Dead"])
    fu = fu.lexis.cut("ill", "Ill", split_states=True)
    with pytest.warns(LexisWarning, match="Nobody moves from 'Ill' to 'Dead'"):
        fu.lexis.rates(to="Dead")
    assert rows(fu.lexis.rates(to=["Dead", "Dead(Ill)"]), "events", "person_time") == [(2, 20)]


def test_two_tables_of_events_do_not_share_their_counts_in_silence():
    fu = pd.DataFrame({"end": [10, 10]}).lexis.define(exit={"t": "end"})
    fu = fu.lexis.cut_events(pd.DataFrame({"lex_id": [1], "t": [2]}))
    with pytest.warns(LexisWarning, match="already has follow-up in '1'"):
        fu.lexis.cut_events(pd.DataFrame({"lex_id": [2], "t": [3]}))
