"""How `cox` reads a frame: splitting, strata, weights, stacks, and what it refuses or warns of."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from lexis.models.cox.ties import TIES
from tests.cox.test_against_r import FORMULA, NEW, TIMES, fitted, follow_up
from tests.support import answer, assert_same

seeds = st.integers(0, 2**32 - 1)


@pytest.fixture
def fu():
    return follow_up().copy()


@pytest.fixture(scope="module")
def illness():
    rows = lexis.datasets.load("mgus2").lexis.define(
        exit={"month": "futime"}, status="death", states={0: "MGUS", 1: "Dead"}
    )
    return rows.lexis.cut((rows["ptime"] - 0.1).where(rows["pstat"] == 1), "PCM", new_scale="ill")


def same_fit(first, second, tolerance=1e-8):
    assert_allclose(first.params.dropna(), second.params.dropna(), tolerance, tolerance)
    assert_allclose(first.table()["se"].dropna(), second.table()["se"].dropna(), tolerance)


@given(seed=seeds, ties=st.sampled_from(TIES))
def test_splitting_and_shuffling_change_nothing(seed, ties):
    random = np.random.default_rng(seed)
    breaks = np.append(random.uniform(0, 25, 3), random.integers(0, 25, 3))
    split = follow_up().lexis.split(t=breaks).sample(frac=1, random_state=random)
    fit, whole = split.lexis.cox(FORMULA, ties=ties, strata="s"), fitted(ties, "strata")
    same_fit(fit, whole)
    assert_same(fit.survival(NEW), whole.survival(NEW))
    assert_same(fit.ph_test("rank"), whole.ph_test("rank"), 1e-8)
    assert_same(*(f.residuals("score", per="person").sort_index() for f in (fit, whole)))


@pytest.mark.parametrize("ties", TIES)
def test_frequencies_are_copies(fu, ties):
    copies = fu.loc[fu.index.repeat(fu["count"])]
    copies = copies.assign(lex_id=copies["lex_id"] * 3 + copies.groupby(level=0).cumcount())
    fit, copied = fitted(ties, "counts"), copies.lexis.cox(FORMULA, ties=ties, strata="s")
    same_fit(fit, copied)
    assert_same(fit.survival(NEW), copied.survival(NEW))
    assert_same(fit.ph_test("rank"), copied.ph_test("rank"), 1e-8)
    assert_allclose(
        fit.residuals("dfbeta").loc[copies.index], copied.residuals("dfbeta"), atol=1e-9
    )


def test_the_size_of_sampling_weights_does_not_matter(fu):
    fit, larger = (
        fitted("efron", "sampled"),
        fu.lexis.cox(FORMULA, strata="s", weights=fu["w"] * 7.7),
    )
    same_fit(fit, larger)
    assert_same(fit.survival(NEW), larger.survival(NEW))
    assert_same(fit.ph_test(), larger.ph_test(), 1e-8)
    assert_same(fit.tests("g"), larger.tests("g"), 1e-8)
    assert fit.tests()["statistic"].isna().tolist() == [True, False, False]
    dfbeta = fit.residuals("dfbeta", per="person")
    assert_allclose(dfbeta.T @ dfbeta, fit.cov)


def test_ph_test_is_the_score_test_of_a_time_varying_effect(fu):
    for options in ({"ties": "exact"}, {"ties": "discrete"}, {"cluster": "family"}):
        wider = fu.lexis.cox(FORMULA, time_varying={"g": np.log}, **options)
        test = fu.lexis.cox(FORMULA, **options).ph_test(np.log, robust="cluster" in options)
        assert test.loc["g", "statistic"] == pytest.approx(wider.score_test("g:log(t)").statistic)
    assert wider.ph_test("log")["df"].to_dict() == {"x": 1, "z": 1, "g": 0, "GLOBAL": 2}
    assert list(fitted("efron", "plain").ph_test(terms=False).index[2:4]) == ["g[T.b]", "g[T.c]"]


def test_a_function_may_give_several_columns(fu):
    knots = [2, 6, 15]
    fit = fu.lexis.cox("x + z", time_varying={"x": lambda t: lexis.ns(t, knots)})
    assert fit.terms["x:f(t)"] == ["x:f(t)[1]", "x:f(t)[2]"]
    split = fu.lexis.split(t=lexis.every(1)).assign(end=lambda d: d["t"] + 1)
    same_fit(fit, split.lexis.cox("x + z + x:ns(end, knots)"))


def test_a_step_in_time_is_not_moved_by_rounding():
    rows = pd.DataFrame(
        {"exit": [0.1, 0.1, 0.1 + 0.2, 0.5, 0.6, 0.7, 1], "x": [0, 1, 1, 0, 1, 0, 1]}
    )
    rows = rows.lexis.define(exit={"t": "exit"}, status=np.arange(7) < 6)
    fits = [rows.lexis.cox("x", time_varying={"x": lambda t, at=at: t > at}) for at in (0.3, 0.4)]
    same_fit(*fits)


@pytest.mark.parametrize("ties", ["discrete", "exact"])
def test_hundreds_of_tied_events_recover_the_truth(ties):
    random = np.random.default_rng(3)
    x = random.normal(size=4000)
    rate = 0.3 * np.exp(0.7 * x)
    time = random.geometric(rate / (1 + rate) if ties == "discrete" else -np.expm1(-rate))
    rows = pd.DataFrame({"x": x, "exit": np.minimum(time, 4), "dead": time <= 4})
    fit = rows.lexis.define(exit={"t": "exit"}, status="dead").lexis.cox("x", ties=ties)
    assert fit.baseline()["events"].min() > 200
    assert fit.table()["lower"]["x"] < np.exp(0.7) < fit.table()["upper"]["x"]


def test_libraries(backend):
    rows = backend(follow_up())
    if backend.name in ("lazy", "dask"):
        with pytest.raises(LexisError, match="cox needs all rows at once"):
            rows.lexis.cox(FORMULA)
        return
    fit = rows.lexis.cox(FORMULA, strata="s", cluster="family")
    same_fit(fit, fitted("efron", "cluster"))
    assert_same(fit.survival(backend(NEW), TIMES), fitted("efron", "cluster").survival(NEW, TIMES))
    assert_allclose(fit.residuals(), fitted("efron", "cluster").residuals())


def test_units_and_origins_do_not_matter(fu):
    fit = fu.assign(x=1e9 + 1e6 * fu["x"], z=1e-9 * fu["z"]).lexis.cox(FORMULA)
    assert_allclose(fit.params * [1e6, 1e-9, 1, 1], fitted("efron", "plain").params)
    assert_allclose(fit.ph_test(), fitted("efron", "plain").ph_test())


def test_a_stack_has_a_baseline_for_each_transition(illness):
    stack = illness.lexis.stack()
    fit = stack.lexis.cox("age:lex_transition", scale="month", strata="sex")
    assert fit.strata == ["lex_transition", "sex"]
    assert fit.clusters is None
    for transition in stack["lex_transition"].cat.categories:
        from_, to = transition.split("->")
        alone = illness.lexis.cox("age", scale="month", to=to, from_=from_, strata="sex")
        assert_allclose(fit.table().loc[f"age:lex_transition[{transition}]"], alone.table().iloc[0])
        both = fit.survival({"age": 70}, 60)
        own = both[both["lex_transition"] == transition].drop(columns="lex_transition")
        assert_same(own, alone.survival({"age": 70}, 60), 1e-8)
    shared = stack.lexis.cox("age + lex_from", scale="month", to="Dead", share_baseline=True)
    same_fit(shared, illness.lexis.cox("age + lex_from", scale="month"))


def test_an_interaction_with_the_strata_brings_no_main_effect(illness):
    fit = illness.lexis.stack().lexis.cox("sex:lex_transition", scale="month")
    assert len(fit.params) == 3
    alone = illness.lexis.cox("sex", scale="month", from_="PCM")
    assert_allclose(fit.table().loc["sex[T.M]:lex_transition[PCM->Dead]"], alone.table().iloc[0])
    new = {"sex": ["F", "M"], "lex_transition": "PCM->Dead"}
    assert_same(fit.survival(new, 60, start=40), alone.survival(new, 60, start=40), 1e-8)


def test_several_events_of_a_person_make_the_errors_robust(fu):
    fu["lex_id"] = fu["family"]
    same_fit(fu.lexis.cox(FORMULA, strata="s"), fitted("efron", "cluster"))
    same_fit(fu.lexis.cox(FORMULA, strata="s", robust=False), fitted("efron", "strata"))
    with pytest.raises(LexisError, match="Say robust=True"):
        fu.lexis.cox(FORMULA, weights="count")


def test_too_few_clusters(fu):
    with pytest.warns(LexisWarning, match="2 clusters are too few"):
        fit = fu.lexis.cox(FORMULA, cluster="s")
    assert np.isnan(fit.score_test().statistic)


def test_a_huge_risk_score_leaves_the_later_risk_sets_their_digits(fu):
    # The row is at risk only at its own death, which then tells nothing.
    outlier = fu[fu["dead"] == 1][:1].assign(lex_id=0, t=6.25, lex_dur=0.25, x=900.0)
    same_fit(pd.concat([fu, outlier]).lexis.cox(FORMULA), fitted("efron", "plain"))


def test_a_timescale_in_the_formula(illness):
    with pytest.warns(LexisWarning, match="'ill' at the start of each row"):
        illness.lexis.split(month=lexis.every(12)).lexis.cox("lex_from + ill", scale="month")
    # A clock that has not started counts as 0, and rows that hold one event time need no warning.
    split = illness[illness["lex_id"] > 1100].lexis.split(month=lexis.every(1))
    fit = split.lexis.cox("lex_from + ill", scale="month")
    same_fit(fit, split.assign(ill=split["ill"].fillna(0)).lexis.cox("lex_from + ill", "month"))


def test_missing_covariates(fu):
    fu.index = fu.index[::-1] * 2
    lacking = (fu["exit"] > 20) | (fu["entry"] == 0)
    fu.loc[lacking, "x"] = np.nan
    left_out = f"Left out {lacking.sum()} rows .* {fu['dead'][lacking].sum()} events .*'x'"
    with pytest.warns(LexisWarning, match=left_out):
        fit = fu.lexis.cox(FORMULA)
    complete = fu[~lacking].lexis.cox(FORMULA)
    same_fit(fit, complete)
    assert_same(fit.survival(NEW), complete.survival(NEW))
    assert fit.residuals().isna().equals(lacking)
    pd.testing.assert_series_equal(fit.residuals().dropna(), complete.residuals())


def test_aliased_terms(fu):
    fu = fu.assign(year=1990.1 + fu["x"], one=0.1, sum=fu["x"] + fu["z"])
    with pytest.warns(LexisWarning, match="Aliased.*'year', 'one', 'sum', 's"):
        fit = fu.lexis.cox("x + year + z + one + sum + g + s", strata="s")
    plain = fitted("efron", "strata")
    same_fit(fit, plain)
    assert_same(fit.tests(), plain.tests(), 1e-8)
    assert_same(fit.ph_test().dropna(), plain.ph_test(), 1e-8)
    assert_same(fit.residuals("score").dropna(axis=1), plain.residuals("score"), 1e-8)
    new = NEW.assign(year=1990.1 + NEW["x"], one=0.1, sum=NEW["x"] + NEW["z"])
    assert_allclose(fit.survival(new)["upper"], plain.survival(NEW)["upper"])
    with pytest.warns(LexisWarning, match="1 row of newdata depends on an aliased"):
        found = fit.survival(new.assign(s="north", sum=[9, -1]), 5)
    assert found["survival"].isna().tolist() == [True, False]
    with pytest.warns(LexisWarning, match="ratio depends on an aliased"):
        assert fit.ratio({"x": 1}, {"x": 0})["ratio"].isna().all()


@pytest.mark.parametrize("rest", ["z", "C(many)", "s(w)"])
def test_a_cubic_in_calendar_year_is_that_in_centred_year(fu, rest):
    rows, found = np.arange(len(fu)), []
    for origin in (0, 1985):
        frame = fu.assign(y=1980 + rows % 11 - origin, many=rows % 25)
        fit = frame.lexis.cox(f"y + I(y**2) + I(y**3) + {rest}")
        new = {"y": 1983 - origin, "z": 1, "many": 0, "w": fu["w"].median()}
        tests = [fit.score_test().statistic, fit.ph_test()["statistic"]["GLOBAL"]]
        curve = fit.survival(new, after=3)[["survival", "se"]].iloc[0]
        found.append([fit.loglik, *fit.table().iloc[2, :2], *tests, *curve])
    assert_allclose(*found, rtol=1e-6)


def test_aliased_terms_beside_a_cubic(fu):
    fu = fu.assign(y=1980.1 + np.arange(len(fu)) % 11, a=np.exp(fu["x"]).astype("float32"))
    with pytest.warns(LexisWarning, match="Aliased"):
        fit = fu.assign(again=(fu["y"] - 1985) ** 3, b=fu["a"] * np.float32(12.3)).lexis.cox(
            "y + I(y**2) + I(y**3) + again + a + b"
        )
    assert fit.aliased == ["again", "b"]


@pytest.mark.parametrize("formula", ["narrow + wide", "wide + I(narrow / 10)", "wide + rounded"])
def test_a_rounded_copy_is_aliased_in_any_order(fu, formula):
    wide = 50 + 10 * np.sin(np.arange(len(fu)))
    fu = fu.assign(wide=wide, narrow=wide.astype("float32"), rounded=wide.round(6))
    with pytest.warns(LexisWarning, match="Aliased"):
        assert fu.lexis.cox(formula).aliased == formula.split(" + ")[1:]


def test_age_at_entry_and_current_age_are_aliased():
    rows = answer("cox_rows").assign(start=lambda d: 2000 + d["x"], born=lambda d: 1950 + d["w"])
    rows = rows.assign(end=rows["start"] + rows["exit"], at_entry=rows["start"] - rows["born"])
    rows = rows.lexis.define(
        entry={"per": "start"},
        exit={"per": "end"},
        since={"age": "born", "t": "start"},
        status="dead",
    )
    with pytest.warns(LexisWarning, match="Aliased.*'age'"):
        fit = rows.lexis.split(t=lexis.every(1)).lexis.cox("at_entry + age + z", scale="t")
    same_fit(fit, rows.lexis.cox("age + z", scale="t"))


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("level", "infinite"), [("d", ["g[T.d]"]), ("A", ["g[T.a]", "g[T.b]", "g[T.c]"])]
)
def test_a_level_with_no_events(fu, ties, level, infinite):
    spared = (fu["dead"] == 0) & (fu["count"] == 1)
    fu.loc[spared, "g"] = level
    with pytest.warns(LexisWarning, match="run to infinity") as caught:
        fit = fu.lexis.cox(FORMULA, ties=ties)
    assert fit.infinite == infinite
    assert infinite[0] in str(caught[0].message)
    assert "Running to infinity" in repr(fit)
    without = fu[~spared].lexis.cox(FORMULA, ties=ties)
    assert_allclose(fit.table()[:2], without.table()[:2], rtol=1e-6)
    assert_allclose(fit.survival(NEW, TIMES)["se"], without.survival(NEW, TIMES)["se"], rtol=1e-4)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("persons", [2, 10, 300])
def test_a_covariate_that_orders_the_deaths(ties, persons):
    rows = pd.DataFrame({"x": np.arange(persons), "exit": 1 + np.arange(persons), "dead": 1})
    with pytest.warns(LexisWarning, match="'x' run to infinity"):
        rows.lexis.define(exit={"t": "exit"}, status="dead").lexis.cox("x", ties=ties)


def test_lr_test_needs_the_same_follow_up_but_not_the_same_rows(fu):
    small, large = fitted("efron", "strata"), fitted("efron", "band")
    split = fu.lexis.split(t=4).lexis.cox(f"{FORMULA} + z:I(t_band >= 4)", strata="s")
    expected = large.tests("z:f(t)")["statistic"]["likelihood_ratio"]
    assert lexis.lr_test(small, split).statistic == pytest.approx(expected)
    for other in (fitted("breslow", "band"), fitted("efron", "plain")):
        with pytest.raises(LexisError, match="cannot be compared"):
            lexis.lr_test(small, other)
    fewer = fu.drop(fu.index[(fu["dead"] == 0) & (fu["lex_dur"] > 5)][0])
    with pytest.raises(LexisError, match="different rows"):
        lexis.lr_test(small, fewer.lexis.cox("x", strata="s"))


def test_a_fit_is_immutable_and_pickles(fu):
    before = fu.copy()
    fit = fu.lexis.cox("ns(x, df=2) + z + g", strata="s", time_varying={"z": lambda t: t > 4})
    pd.testing.assert_frame_equal(fu, before)
    residuals = fit.residuals(per="person")
    fu.loc[:, ["x", "lex_id"]] = 0
    restored = pickle.loads(pickle.dumps(fit))
    assert repr(restored) == repr(fit)
    assert "<table" in fit._repr_html_()
    assert_same(restored.survival(NEW), fit.survival(NEW))
    pd.testing.assert_series_equal(restored.residuals(per="person"), residuals)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.ties = "exact"


def test_threads_change_nothing():
    random, rows = np.random.default_rng(0), 70_000
    frame = pd.DataFrame({"x": random.normal(size=rows), "in": random.random(rows), "dead": 1})
    frame["out"] = frame["in"] + 0.01 + random.exponential(np.exp(-frame["x"]))
    frame = frame.lexis.define(entry={"t": "in"}, exit={"t": "out"}, status="dead")
    before = lexis.set_threads(1)
    try:
        one = frame.lexis.cox("x", robust=True).table()
        lexis.set_threads(3)
        pd.testing.assert_frame_equal(
            frame.lexis.cox("x", robust=True).table(), one, check_exact=True
        )
    finally:
        lexis.set_threads(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": "Efron"}, "ties='Efron' is not known"),
        ({"strata": "S"}, "Did you mean 's'"),
        ({"strata": {"time": "s"}}, "a column of the results"),
        ({"weights": "x"}, "0 or more, but is -"),
        ({"weights": lambda d: 1 - d["dead"]}, "finds no event"),
        ({"cluster": lambda d: d["family"].where(d["z"] == 1)}, "is missing in"),
        ({"cluster": 1}, "several clusters"),
        ({"cluster": "family", "robust": False}, "Drop one"),
        ({"robust": "yes"}, "True, False or None"),
        ({"cluster": "family", "ties": "exact"}, "neither robust errors"),
        ({"weights": "w", "ties": "discrete"}, "nor sampling weights"),
        ({"time_varying": ["x"]}, "must map terms"),
        ({"time_varying": {"w": np.log}}, "not a term of the formula"),
        ({"time_varying": {"x": lambda t: np.log(t - 1)}}, "not finite at the event times 1.0"),
        ({"time_varying": {"x": lambda t: 1 if t > 4 else 0}}, "must take an array"),
        ({"time_varying": {"x": lambda t: 1}}, "gave the shape"),
    ],
)
def test_refusals(fu, options, message):
    with pytest.raises(LexisError, match=message):
        fu.lexis.cox(FORMULA, **options)


def test_a_column_names_its_term_in_time_varying():
    fu = lexis.datasets.load("leukaemia").lexis.define(exit={"t": "weeks"}, status="relapse")
    plain = fu.lexis.cox("treated", time_varying={"treated": np.log})
    coded = fu.lexis.cox("C(treated, ref=1)", time_varying={"treated": np.log})
    assert_allclose(coded.params, -plain.params)
    with pytest.raises(LexisError, match="True or False"):
        plain.ph_test(terms="treated")
