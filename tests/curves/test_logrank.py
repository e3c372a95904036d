import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from tests.curves.cohorts import (
    breaks,
    leukaemia,
    r_case,
    random_spells,
    seeds,
    shuffled,
    spells,
    survival_frame,
)
from tests.support import answer

METHODS = ["logrank", "wilcoxon", "tarone-ware", "peto", "peto-prentice"]


def test_leukaemia_as_published(eager):
    fu = eager(leukaemia())
    test = fu.lexis.logrank("treated")
    assert (round(test.statistic, 4), test.df) == (16.7929, 1)
    assert test.p_value == pytest.approx(4.169e-5, rel=1e-3)
    assert test.observed.to_dict() == {0: 21, 1: 9}
    assert test.expected.round(2).to_dict() == {0: 10.75, 1: 19.25}
    assert round(fu.lexis.logrank("treated", method="wilcoxon").statistic, 4) == 13.4579


@pytest.mark.parametrize("case", ["logrank", "peto", "logrank_strata", "peto_strata"])
def test_agrees_with_survdiff(case):
    fu = survival_frame(answer("curves_cohort")).assign(t=0.0)
    method, _, strata = case.partition("_")
    test = fu.lexis.logrank("group", strata="site" if strata else None, method=method)
    r = r_case("logrank", case)
    assert_allclose([test.statistic, test.df], [r["statistic"].iloc[0], 2], 1e-9)
    columns = ["score", "variance", *(["expected"] if method == "logrank" else [])]
    assert_allclose(test.table()[columns], r[columns], 1e-9)


def test_delayed_entry_agrees_with_the_score_test_of_r():
    test = survival_frame(answer("curves_cohort")).lexis.logrank("group", strata="site")
    assert_allclose(test.statistic, answer("curves_logrank_delayed")["statistic"], 1e-9)


@pytest.mark.parametrize(
    ("method", "first", "second"),
    list(zip(METHODS, [1, 3, 3**0.5, 1, 3 / 4], [1, 2, 2**0.5, 2 / 3, 1 / 2], strict=True)),
)
def test_three_persons_by_hand(method, first, second):
    # a dies among a, b, a; then b dies among b, a.
    test = spells(0, [1, 2, 3], 1, arm=list("aba")).lexis.logrank("arm", method=method)
    score, variance = first / 3 - second / 2, first**2 * 2 / 9 + second**2 / 4
    assert test.statistic == pytest.approx(score**2 / variance)


@given(seeds, breaks)
def test_splits_change_nothing_and_weights_are_copies(seed, cuts):
    fu, method = random_spells(seed), METHODS[seed % 5]
    copies = fu.loc[fu.index.repeat(fu["n"])].assign(lex_id=range(fu["n"].sum()))
    copies = copies.lexis.logrank("group", method=method)
    split = shuffled(fu.lexis.split(t=cuts)).lexis.logrank("group", method=method, weights="n")
    assert split.statistic == pytest.approx(copies.statistic)


def test_matched_pairs_give_the_sign_test():
    first = np.arange(300) < 180
    exit = np.column_stack([2 - first, 1 + first]).ravel() + np.arange(600) // 2
    fu = spells(0, exit, 1, arm=np.arange(600) % 2, pair=np.arange(600) // 2)
    assert fu.lexis.logrank("arm", strata="pair").statistic == pytest.approx(60**2 / 300)


def test_groups_that_never_meet_give_no_degree_of_freedom():
    fu = spells([0, 0, 5, 5, 9], [1, 2, 6, 7, 10], [1, 0, 1, 0, 1], arm=list("abcde"))
    test = fu.lexis.logrank("arm")
    assert (test.statistic, test.df) == (pytest.approx(2), 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None}, "gives 1"),
        ({"by": "treated", "strata": "treated"}, "nothing to compare"),
        ({"by": "treated", "weights": 0.5}, "whole numbers"),
        ({"by": "treated", "method": "gehan"}, "'wilcoxon'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(LexisError, match=message):
        leukaemia().lexis.logrank(**options)


def test_weights_from_a_pooled_curve_that_falls_to_zero_early():
    mgus = lexis.datasets.load("mgus2")
    young = mgus.iloc[:2].assign(age=18, futime=[6, 9], death=1, sex=["F", "M"])
    one, two = (
        pd.concat([mgus, young[:k]], ignore_index=True).lexis.define(
            {"age": "age"}, duration=lambda d: d["futime"] / 12, status="death"
        )
        for k in (1, 2)
    )
    with pytest.raises(LexisError, match="fallen to 0.*logrank"):
        one.lexis.logrank("sex", method="peto")
    with pytest.warns(LexisWarning, match="fallen to 0.*logrank"):
        two.lexis.logrank("sex", method="peto")
    with pytest.warns(LexisWarning, match="fallen to 0.*rank"):
        two.lexis.cox("sex").ph_test()
    two.lexis.logrank("sex", method="peto-prentice")
    two.lexis.cox("sex").ph_test("rank")


def test_gray_warns_of_a_group_that_begins_late_in_its_stratum():
    data = pd.DataFrame({"b": np.arange(1.0, 41), "to": [1, 1, 2, 2] * 10, "g": [0, 1] * 20})
    data["a"] = np.where((data["g"] == 1) & (data["b"] > 10), 10.0, 0)
    data["s"] = (data["g"] == 1) & (data["b"] <= 10)
    fu = data.lexis.define({"t": "a"}, {"t": "b"}, status="to", states={0: "Well", 1: "A", 2: "B"})
    with pytest.warns(LexisWarning, match=r"\(g 1\) begins at t 10, when 25% of another"):
        fu.lexis.gray_test("g", to="A", strata="s")
    fu.lexis.restrict(t=(10, None)).lexis.gray_test("g", to="A")


def test_fine_gray_warns_of_a_level_that_begins_late():
    data = pd.DataFrame({"b": np.arange(11.0, 91), "to": [1, 1, 2, 2] * 20, "g": [0, 1] * 40})
    data = data.assign(a=20.0 * data["g"]).query("b > a")
    fu = data.lexis.define({"t": "a"}, {"t": "b"}, status="to", states={0: "Well", 1: "A", 2: "B"})
    with pytest.warns(LexisWarning, match="Nobody with g 1 enters before t 20"):
        fu.lexis.fine_gray("g", to="A")
    fu.lexis.restrict(t=(20, None)).lexis.fine_gray("g", to="A")


def test_events_that_are_wrongly_taken_as_independent():
    cgd = lexis.datasets.load("cgd")
    cgd = cgd.lexis.define({"day": "tstart"}, {"day": "tstop"}, status="status", id="id")
    with pytest.warns(LexisWarning, match="several events.*logrank"):
        cgd.lexis.logrank("treat")
    for ties in ("exact", "discrete"):
        with pytest.warns(LexisWarning, match="several events.*ties='efron'"):
            cgd.lexis.cox("treat", ties=ties)
        cgd.lexis.cox("treat", ties=ties, robust=False)

    register = lexis.datasets.simulate_register(300, seed=1)
    fu = register.lexis.define({"per": "entry"}, {"per": "exit"}, status="dead", id="id")
    ill = fu.lexis.cut("illness", "Ill", scale="per")
    matched = ill.lexis.match_cohort("Ill", 2, scale="per", seed=1).lexis
    for call in (matched.logrank, matched.cox):
        with pytest.warns(LexisWarning, match="several matched sets.*cluster='lex_id'"):
            call("lex_exposed", scale="since_index", strata="lex_set")
    matched.cox("lex_exposed", scale="since_index", strata="lex_set", cluster="lex_id")
