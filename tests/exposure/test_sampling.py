"""`sample_controls` and `match_cohort`, against risk sets that are listed in full."""

import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import lexis
from lexis import LexisError, LexisWarning
from tests.exposure.cohorts import cohort, jumbled, periods
from tests.support import ROOT, assert_same, rows

short_sets = pytest.mark.filterwarnings("ignore:Of .* sets, :lexis.LexisWarning")
RULES = {"scale": "t", "match": "sex", "within": {"u": 2, "x": 1.5}}


def alike(case, other):
    near = abs(case.origin - other.origin) <= 2 and abs(case.x - other.x) <= 1.5
    return near and case.sex == other.sex and case.id != other.id


def members(sets, flag):
    index = sets[sets[flag]].groupby("lex_set")["lex_id"].first()
    others = sets[~sets[flag]]
    return set(zip(index[others["lex_set"]], others["lex_id"], strict=True))


@short_sets
@pytest.mark.parametrize("seed", range(3))
def test_the_eligible_are_those_at_risk_who_match(seed):
    fu = cohort(seed, 40)
    people = list(fu.itertuples())
    eligible = {
        (case.id, other.id)
        for case in people
        for other in people
        if case.dead and alike(case, other) and other.entry < case.exit <= other.exit
    }
    sets = jumbled(fu).lexis.sample_controls("all", **RULES)
    assert members(sets, "lex_case") == eligible
    np.testing.assert_allclose(sets["u"], sets["t"] - sets["origin"])
    few = fu.lexis.sample_controls(2, seed=1, **RULES)
    assert members(few, "lex_case") <= eligible
    assert few.groupby("lex_set").size().equals(sets.groupby("lex_set").size().clip(upper=3))


@short_sets
def test_all_controls_give_the_cohorts_cox_fit(eager):
    fu = cohort(5, 80)
    fu = eager(fu.lexis.add_exposure(periods(5, fu), "d", intensity="level", scale="t"))
    sets = fu.lexis.sample_controls("all", "t", match="sex")
    whole = fu.lexis.cox("x + d", "t", strata="sex", ties="breslow")
    fit = sets.lexis.cox("x + d", strata="lex_set")
    assert_same(fit.table(), whole.table(), 1e-8)
    assert fit.loglik == pytest.approx(whole.loglik)


@short_sets
def test_a_seed_gives_the_same_persons_however_the_rows_lie(eager):
    fu = cohort(6, 60).lexis.cut("onset", "Ill", scale="t")
    for verb, columns in (
        (lambda f, seed: f.sample_controls(2, seed=seed, **RULES), ["t", "u"]),
        (
            lambda f, seed: f.match_cohort("Ill", 2, seed=seed, **RULES).lexis.collapse(),
            ["lex_dur"],
        ),
    ):
        one, again, other = (
            rows(verb(frame.lexis, seed), "lex_set", "lex_id", "lex_to", *columns)
            for frame, seed in ((fu, 1), (eager(jumbled(fu)), 1), (fu, 2))
        )
        assert one == again != other


def test_each_eligible_person_is_drawn_equally_often():
    """3,000 cases, each alone at risk beside the same ten persons, of whom one has 3,000 rows."""
    entry = np.append(np.zeros(10), np.arange(3000))
    people = pd.DataFrame({"in": entry, "out": entry + np.repeat([3000, 1], [10, 3000])})
    fu = people.assign(dead=people.index >= 10).lexis.define(
        entry={"t": "in"}, exit={"t": "out"}, status="dead"
    )
    fu = pd.concat([fu[:1].lexis.split(t=lexis.every(1)), fu[1:]])
    sets = fu.lexis.sample_controls(2, seed=0)
    pairs = np.sort(sets.loc[~sets["lex_case"], "lex_id"].to_numpy().reshape(-1, 2))
    for drawn, kinds in ((pairs.ravel(), 10), (pairs @ [100, 1], 45)):
        counts = np.unique(drawn, return_counts=True)[1]
        assert len(counts) == kinds
        assert stats.chisquare(counts).pvalue > 0.01


def test_sets_hold_exposure_at_the_cases_time_and_no_person_time():
    jobs = pd.DataFrame({"lex_id": [2], "start": 2001, "end": 2020})
    fu = lexis.datasets.two_persons().lexis.add_exposure(jobs, "d", scale="per")
    with pytest.warns(LexisWarning, match=r"Of 1 set, 1 has fewer than 2 matches \(for lex_id 1"):
        sets = fu.lexis.sample_controls(2, "per")
    assert rows(sets, "lex_case", "per", "age", "d_total") == [(1, 2008, 58, 0), (0, 2008, 62, 7)]
    for verb in (sets.lexis.rates, sets.lexis.kaplan_meier, lambda: sets.lexis.cox("d")):
        with pytest.raises(LexisError, match="strata='lex_set'"):
            verb()
    with pytest.warns(LexisWarning, match="1 has no match"):
        assert len(fu.lexis.sample_controls(1, "per", within={"age": 3.9})) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 1, "match": "age"}, "give a caliper"),
        ({"n": 1, "match": "lex_to"}, "only at the end"),
        ({"n": 1, "within": {"age": -1}}, "zero or more"),
    ],
)
def test_bad_rules_are_refused(options, message):
    with pytest.raises(LexisError, match=message):
        lexis.datasets.two_persons().lexis.sample_controls(scale="per", **options)


@short_sets
@pytest.mark.parametrize("censor", [True, False])
def test_comparators_are_unexposed_at_the_index_time_and_followed_from_it(censor):
    fu = cohort(7, 50)
    people, expected = list(fu.itertuples()), []
    for index in people:
        for other in people:
            free = other.entry <= index.onset < other.exit and not other.onset <= index.onset
            if (other is index and index.onset > 0) or (free and alike(index, other)):
                stops = censor and other is not index and other.onset > 0
                end = other.onset if stops else other.exit
                expected.append((index.id, other.id, end - index.onset, other.dead and not stops))
    ill = jumbled(fu.lexis.cut("onset", "Ill", scale="t"))
    matched = ill.lexis.match_cohort("Ill", "all", censor=censor, **RULES)
    matched["index"] = matched.groupby("lex_set")["lex_id"].transform("first")
    matched["died"] = matched["lex_to"] == "Dead"
    found = matched.groupby(["index", "lex_id"])[["lex_dur", "died"]].sum().reset_index()
    assert rows(found, *found.columns) == sorted(expected)
    onset = fu.set_index("id")["onset"][matched["index"]].to_numpy()
    np.testing.assert_allclose(matched["since_index"], matched["t"] - onset, atol=1e-9)
    assert (matched["lex_exposed"] == (matched["index"] == matched["lex_id"])).all()
    assert (matched["lex_to"][~matched["lex_exposed"]] == "Ill").any() != censor


def test_those_exposed_at_entry_are_counted():
    fu = lexis.datasets.two_persons().assign(ill=[2006, 2001]).lexis.cut("ill", "Ill", "per")
    with (
        pytest.warns(LexisWarning, match="1 has no match"),
        pytest.warns(LexisWarning, match=r"No set is made for 1 person \(lex_id 2"),
    ):
        assert fu.lexis.match_cohort("Ill", 1, "per")["lex_id"].tolist() == [1]


@pytest.mark.slow
def test_the_tutorial_finds_what_its_text_says(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    found = runpy.run_path(str(ROOT / "tutorials" / "10_exposure.py"))
    smr = found["smr"]
    assert (np.abs(np.log(smr["smr"] / [1, 1, 1.5, 2.5])) < 3 / np.sqrt(smr["observed"])).all()
    naive, *cured = found["ratios"].itertuples()
    assert naive.upper < 0.7
    assert all(fit.lower < 1 < fit.upper for fit in cured)


def test_missing_values_match_each_other_with_a_warning(eager):
    table = {"t": [1, 2, 3, 4], "dead": [1, 0, 0, 0], "family": [None, 7, None, 7]}
    fu = eager(table).lexis.define(exit={"t": "t"}, status="dead")
    with pytest.warns(LexisWarning, match="'family' in match= are missing in 2 rows"):
        sets = fu.lexis.sample_controls(1, match="family", seed=1)
    assert list(sets["lex_id"]) == [1, 3]


def two_sets():
    """Person 2 is a comparator from 2001, and falls ill in 2003."""
    people = pd.DataFrame({"a": 2000, "b": [2010, 2010, 2005], "ill": [2001, 2003, None]})
    fu = people.lexis.define(entry={"per": "a"}, exit={"per": "b"})
    return fu.lexis.cut("ill", "Ill", scale="per")


def test_a_moment_sees_a_person_once_in_each_set(backend):
    matched = two_sets().lexis.match_cohort("Ill", "all")
    for frame in map(backend, (matched, matched.lexis.split(since_index=[2]))):
        for moment in ({"since_index": 2}, {"per": 2003}):
            seen = rows(frame.lexis.snapshot(**moment), "lex_set", "lex_id")
            assert sorted(seen) == [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3)]
            assert rows(frame.lexis.prevalence(**moment), "count") == [(3,), (2,)]


def test_a_cut_follows_the_history_in_each_set(backend):
    matched = two_sets().lexis.match_cohort("Ill", "all", censor=False).query("lex_id == 2")
    matched = backend(matched.assign(at=matched["lex_set"] / 2, date=2002))
    with pytest.warns(LexisWarning, match="outside precursors="):
        cut = matched.lexis.cut("at", "Drug", scale="since_index", precursors="At risk")
    assert rows(cut, "lex_from", "lex_to")[-1] == ("Drug", "Drug")
    # On the calendar, the first set shows that the illness came after the drug.
    cut = matched.lexis.cut("date", "Drug", scale="per", precursors="At risk")
    assert rows(cut, "lex_from", "lex_to")[-1] == ("Ill", "Ill")


@short_sets
def test_a_clock_that_has_not_started_counts_as_0_in_the_sets():
    fu = cohort(1, 200)
    fu = fu.assign(ill=(fu["entry"] + 0.5).where(fu["id"] % 2 == 0))
    fu = fu.lexis.cut("ill", "Ill", scale="t", new_scale="tfi").lexis.split(tfi=[0, 3])
    sets = fu.lexis.sample_controls("all", scale="t", to="Dead")
    filled = fu.assign(late=fu["tfi_band"] == 3)
    whole = filled.lexis.cox("lex_from + late", scale="t", to="Dead", ties="breslow")
    fit = sets.lexis.cox("lex_from + C(tfi_band)", strata="lex_set")
    np.testing.assert_allclose(fit.params, whole.params, rtol=1e-6)
