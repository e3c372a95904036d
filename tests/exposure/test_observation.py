"""Limits for each person, periods of observation, `collapse`, `snapshot` and `prevalence`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.exposure.cohorts import cohort, jumbled, periods
from tests.support import answer, assert_same, rows, to_pandas


def test_a_limit_may_be_a_column(backend):
    fu = backend(lexis.datasets.two_persons().assign(seen=[None, "2006-01-01"], gone=[2008, 2007]))
    cropped = fu.lexis.restrict(per=("seen", lambda d: d["gone"]))
    assert rows(cropped, "per", "lex_dur", "lex_to") == [(2000, 8, "Dead"), (2006, 1, "Well")]
    assert rows(cropped, "seen") == [(None,), ("2006-01-01",)]
    with pytest.warns(LexisWarning, match=r"before the low one in 1 row \(lex_id 2"):
        fu.lexis.restrict(per=("seen", lambda d: d["gone"] - 2))
    with pytest.raises(LexisError, match="Did you mean 'seen'"):
        fu.lexis.restrict(per=("sen", None))


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_restrict_to_keeps_the_days_in_the_periods_and_outside_keeps_the_rest(seed):
    fu = cohort(seed)
    table = pd.concat([periods(seed, fu), fu[["lex_id"]].assign(start=np.nan, end=-5)])
    covered = {
        (p.lex_id, day) for p in periods(seed, fu).itertuples() for day in range(p.start, p.end)
    }

    def days(frame):
        return rows(frame.lexis.split(t=lexis.every(1)), "lex_id", "t", "u", "lex_to")

    for outside in (False, True):
        kept = fu.lexis.restrict_to(table, scale="t", outside=outside)
        assert days(kept) == [day for day in days(fu) if (day[:2] in covered) != outside]


def test_persons_with_no_period_are_counted(backend):
    home = pd.DataFrame({"lex_id": [2], "start": 2005, "end": None})
    with pytest.warns(LexisWarning, match=r"\(lex_id 1\).* 8 of person-time and 1 event"):
        kept = backend(lexis.datasets.two_persons()).lexis.restrict_to(home, scale="per")
    assert rows(kept, "lex_id", "lex_dur") == [(2, 5)]


def test_collapse_undoes_split(eager):
    fu = cohort(1, 30).lexis.cut("onset", "Ill", scale="t", new_scale="ill")
    split = eager(fu).lexis.split(t=lexis.every(1.7), ill=[1, 2])
    assert_same(split.lexis.collapse(), fu)
    again = to_pandas(eager(jumbled(fu)).lexis.collapse())
    assert_same(again.sort_values(["lex_id", "t"]), fu.sort_values(["lex_id", "t"]))


def test_collapse_keeps_gaps_and_changes():
    split = lexis.datasets.two_persons().lexis.split(per=lexis.every(1)).drop(index=2)
    split = split.assign(late=split["per"] >= 2006, lex_expected=0.5)
    assert split.lexis.collapse()["lex_dur"].tolist() == [2, 3, 2, 2, 4]
    assert rows(split.lexis.collapse([]), "lex_dur", "lex_expected") == [(2, 1), (5, 2.5), (6, 3)]


def test_snapshot_and_prevalence_agree_with_a_count_by_days(backend):
    people = cohort(2, 25)
    fu = backend(jumbled(people.lexis.cut("onset", "Ill", scale="t").lexis.split(t=[9, 12])))
    moments = [0, 5, 9, 12, 20.5]
    expected = sorted(
        (p.lex_id, day, day - p.origin, "Ill" if p.onset <= day else "Alive", p.sex)
        for p in people.itertuples()
        for day in moments
        if p.entry <= day < p.exit or (day == p.exit and not p.dead)
    )
    columns = ["lex_id", "t", "u", "lex_state", "sex"]
    assert sorted(rows(fu.lexis.snapshot(t=moments), *columns)) == expected
    table = to_pandas(fu.lexis.prevalence(t=moments, u=[0, 12], by="sex"))
    seen = pd.DataFrame(expected, columns=columns).assign(u_band=lambda d: 12 * (d["u"] >= 12))
    keys = ["sex", "t", "u_band", "lex_state"]
    counted = table[table["count"] > 0]
    assert dict(zip(rows(counted, *keys), counted["count"], strict=True)) == dict(
        seen.value_counts(keys)
    )
    np.testing.assert_allclose(table.groupby(keys[:3])["prevalence"].sum(), 1)


def test_prevalence_against_the_split_rows_of_popepi():
    people, keys = answer("exposure_cohort"), ["sex", "per"]
    people["ill"] = answer("exposure_purchases_apart")["dop"].to_numpy()[1::4] + people["id"] % 5
    fu = people.lexis.define(
        entry={"per": "doe"}, exit={"per": "dox"}, status="dead", states=["Alive", "Dead"]
    )
    table = fu.lexis.cut("ill", "Ill").lexis.prevalence(per=[2001, 2004, 2007], by="sex")
    expected = rows(answer("exposure_prevalence"), *keys, "lex.Cst", "count")
    assert sorted(rows(table[table["count"] > 0], *keys, "lex_state", "count")) == sorted(expected)


def test_the_limits_of_a_prevalence_are_exact():
    table = (
        lexis.datasets.two_persons()
        .lexis.cut("ill", "Ill", "per")
        .lexis.prevalence(per=[2005, 2007])
    )
    root, other = np.sqrt(0.025), np.sqrt(0.975)
    expected = [[root, 1], [0, 1 - root], [1 - other, other], [1 - other, other]]
    np.testing.assert_allclose(table[["lower", "upper"]], expected)


def test_moments_that_are_unclear_or_empty():
    fu = lexis.datasets.two_persons()
    with pytest.raises(LexisError, match="scale='per'"):
        fu.lexis.prevalence(age=[50, 60], per=2005)
    for verb in (fu.lexis.snapshot, fu.lexis.prevalence):
        with pytest.warns(LexisWarning, match="Nobody is under follow-up then"):
            assert len(verb(age=2005)) == 0


def test_those_of_unknown_age_are_counted_in_a_warning(backend):
    fu = lexis.datasets.two_persons()
    fu = backend(fu.assign(age=[np.nan, 60.0]))
    table = pd.DataFrame({"lex_id": [1, 2], "start": 61, "end": 62})
    for call in (
        lambda: fu.lexis.snapshot(age=61),
        lambda: fu.lexis.prevalence(age=61),
        lambda: fu.lexis.restrict(age=(61, None)),
        lambda: fu.lexis.restrict_to(table, scale="age"),
        lambda: fu.lexis.cut(61, "Old", scale="age"),
    ):
        with pytest.warns(LexisWarning, match=r"1 row \(lex_id 1\) .* age is unknown"):
            call()
    ill = fu.lexis.cut(2003, "Ill", scale="per", new_scale="tfi")
    assert rows(ill.lexis.snapshot(tfi=3), "lex_id") == [(1,), (2,)]
