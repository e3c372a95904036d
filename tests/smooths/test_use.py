"""Penalised terms with the rest of lexis, on synthetic data."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import lexis
from lexis import LexisError, LexisWarning
from lexis.formula.smooths import Smooth
from lexis.inference.inverse import Inverse
from tests.support import answer

ROWS = answer("smooths_rows")
FU = ROWS[["age", "per", "sex", "z", "clinic", "time", "dead"]].lexis.define(
    entry={"t": 0, "a": "age", "p": "per"}, duration="time", status="dead"
)
SOME = FU[:300]
NEW = {"a": [55.0, 70.0, 85.0], "sex": "F"}


@pytest.fixture(scope="module")
def fit():
    return lexis.poisson(ROWS, "s(age) + z + sex + re(clinic)")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.05, 5), min_size=2, max_size=12), st.integers(0, 99))
def test_the_penalty_is_the_integral_of_the_squared_second_derivative(widths, seed):
    knots = np.cumsum([1900, *widths])
    smooth, beta = Smooth.on(knots, False), np.random.default_rng(seed).normal(size=len(widths))
    spline = CubicSpline(knots, smooth(knots) @ beta, bc_type="natural")
    x = np.linspace(knots[0], knots[-1], 50)
    assert_allclose(smooth(x) @ beta, spline(x), atol=1e-8)
    ends = spline(knots, 2)
    left, right = ends[:-1], ends[1:]
    integral = np.diff(knots) @ (left**2 + left * right + right**2) / 3
    assert_allclose(smooth.roughness @ beta**2, integral, rtol=1e-7)


@pytest.mark.parametrize("levels", [0, 30])
def test_the_bordered_inverse_is_the_inverse(levels):
    random = np.random.default_rng(1)
    x = np.hstack(
        [
            np.eye(levels + 1)[random.integers(0, levels + 1, 400), :levels],
            random.normal(size=(400, 4)),
        ]
    )
    added = random.uniform(1, 2, x.shape[1])
    inverse, expected = Inverse.of(x.T @ x, added), np.linalg.inv(x.T @ x + np.diag(added))
    assert inverse.root.shape[1] == 4
    assert_allclose(inverse.times(np.eye(len(added))), expected, atol=1e-14)
    assert_allclose(inverse.squares_times(added), expected**2 @ added)
    assert_allclose(inverse.trace(x.T @ x), np.trace(expected @ x.T @ x))
    assert_allclose(inverse.log_determinant, np.linalg.slogdet(expected)[1])


@pytest.mark.slow
def test_an_integrated_smooth_is_the_same_on_split_and_shuffled_rows_of_any_library(backend):
    formula = "s(a, k=6, by=sex)"
    whole = SOME.lexis.poisson(formula, integrate=True)
    split = SOME.lexis.split(t=[3, 9]).sample(frac=1, random_state=1)
    other = lexis.Lexis(backend(split)).poisson(formula, integrate=True)
    assert list(other.smooths.index) == ["s(a, k=6):sex[F]", "s(a, k=6):sex[M]"]
    assert_allclose(other.smooths["edf"], whole.smooths["edf"], rtol=1e-4)
    limits = ["rate", "lower", "upper"]
    assert_allclose(other.rate(NEW)[limits], whole.rate(NEW)[limits], rtol=1e-4)


@pytest.mark.slow
def test_a_random_effect_reads_any_library_and_storage(backend):
    expected = lexis.poisson(ROWS, "re(clinic)")
    for clinic in ROWS["clinic"].astype("Int8"), ROWS["clinic"].map("c{:02}".format):
        found = lexis.poisson(backend(ROWS.assign(clinic=clinic)), "re(clinic)")
        assert_allclose(found.params, expected.params, atol=1e-6)


@pytest.mark.slow
def test_a_surface_on_two_timescales_is_the_limit_of_fine_splits():
    formula = "te(a, t, knots=[[45, 70, 100], [0, 8, 25]])"
    exact = SOME.lexis.poisson(formula, integrate=True)
    table = SOME.lexis.split(t=lexis.every(0.1)).lexis.glm_data()
    half = table["person_time"] / 2
    middles = lexis.poisson(table.assign(a=table["a"] + half, t=table["t"] + half), formula)
    new = {"a": [60, 80], "t": [2, 10]}
    assert_allclose(exact.rate(new)["rate"], middles.rate(new)["rate"], rtol=0.01)
    assert_allclose(exact.edf, middles.edf, rtol=0.01)


def test_a_straight_line_gives_the_unpenalised_fit():
    formulas = "s(age, unconditional=False)", "age"
    smooth, line = (lexis.poisson(ROWS, formula, events="straight") for formula in formulas)
    assert_allclose([smooth.edf, smooth.aic], [2, line.aic], atol=0.01)
    assert_allclose(smooth.rate({"age": [45, 85]}), line.rate({"age": [45, 85]}), rtol=5e-3)
    assert_allclose(smooth.tests("age"), line.tests("age"), rtol=5e-3, atol=1e-9)
    assert line.edf == 2 and line.smooths.empty


def test_reference_and_background_rates():
    ages = np.arange(30, 125)
    rates = lexis.RateTable(pd.DataFrame({"a": ages, "rate": 0.005}), ["a"])
    formula, new = "s(a, k=5)", {"a": [60, 80]}
    plain = FU.lexis.poisson(formula, integrate=True)
    smr = FU.lexis.poisson(formula, integrate=True, reference=rates)
    assert_allclose(0.005 * smr.rate(new)["rate"], plain.rate(new)["rate"], rtol=1e-4)
    excess = FU.lexis.poisson(formula, integrate=True, background=rates)
    assert excess.converged
    assert_allclose(excess.rate(new)["rate"] + 0.005, plain.rate(new)["rate"], rtol=0.05)


@pytest.mark.slow
def test_stacked_frames_and_multistate():
    exits = np.where(ROWS["dead"] == 0, "Well", np.where(ROWS["z"] > 0, "A", "B"))
    states = {name: name for name in ("Well", "A", "B")}
    rows = ROWS[["age", "time"]].assign(exit=exits)[:400]
    fu = rows.lexis.define(entry={"a": "age"}, duration="time", status="exit", states=states)
    smooth = "s(a, knots=[45, 60, 75, 90, 105]"
    both = fu.lexis.stack().lexis.poisson(f"{smooth}, by=lex_transition)", integrate=True)
    each = {f"Well->{to}": fu.lexis.poisson(f"{smooth})", to=to, integrate=True) for to in "AB"}
    start = {"lex_from": "Well", "a": 60}
    joint, apart = (lexis.Multistate(f).probabilities(start, after=[10]) for f in (both, each))
    columns = ["probability", "lower", "upper"]
    assert_allclose(joint[columns], apart[columns], rtol=1e-3)


def test_effects_are_centred_on_the_events_and_agree_with_ratios(fit):
    curve = fit.effects("age", ROWS[["age"]])
    assert abs(np.average(np.log(curve["ratio"]), weights=ROWS["events"])) < 1e-10
    clinics = fit.effects("re(clinic)")
    ratios = fit.ratio({"clinic": clinics["clinic"]}, {"clinic": "typical"})
    assert_allclose(clinics[["ratio", "lower", "upper"]], ratios[["ratio", "lower", "upper"]])
    with pytest.raises(LexisError, match="not on 41.*'typical'"):
        fit.ratio({"clinic": 41}, {"clinic": 1})
    with pytest.raises(LexisError, match="Name one of the terms"):
        fit.effects()
    slope = lexis.poisson(ROWS, "s(age, by=z)")
    unit = slope.ratio({"age": [50, 70], "z": 1}, {"z": 0})
    assert_allclose(slope.effects("s(age, by=z)", {"age": [50, 70]})["lower"], unit["lower"])


def test_a_pickle_keeps_the_smooths(fit):
    saved = pickle.loads(pickle.dumps(fit))
    assert repr(saved) == repr(fit)
    assert "re(clinic)[" not in repr(fit)
    pd.testing.assert_frame_equal(saved.effects("age"), fit.effects("age"))


def test_tests_of_terms(fit):
    assert_allclose(fit.wald("s(age)").statistic, fit.smooths.loc["s(age)", "statistic"])
    for term in "z", "s(age)":
        assert_allclose(fit.tests(term)["statistic"], fit.wald(term).statistic, rtol=0.15)
    dropped = fit.drop1()
    assert list(dropped.index) == ["s(age)", "z", "sex"]
    assert dropped["aic"].isna().all()
    with pytest.raises(LexisError, match="fit.smooths tests"):
        fit.tests("clinic")


def test_lr_test_says_what_it_can_do(fit):
    line, smooth = (lexis.poisson(ROWS, formula) for formula in ("age", "s(age)"))
    with pytest.warns(LexisWarning, match="approximate"):
        test = lexis.lr_test(line, smooth)
    assert_allclose(test.statistic, 2 * (smooth.loglik - line.loglik))
    assert smooth.edf - 2 < test.df < 8
    with pytest.raises(LexisError, match="random effects"):
        lexis.lr_test(smooth, fit)
    with pytest.raises(LexisError, match="no more flexible"):
        lexis.lr_test(*(lexis.poisson(ROWS, f, events="straight") for f in ("age", "s(age)")))


def test_robust_errors_keep_the_uncertainty_of_the_penalty(fit):
    robust = lexis.poisson(ROWS, fit.formula, robust=True)
    assert_allclose(robust.table()["se"], fit.table()["se"], rtol=0.3)
    assert np.isnan(robust.smooths.loc["re(clinic)", "p_value"])


def test_too_few_knots_warn():
    x = np.linspace(0, 1, 200)
    table = pd.DataFrame(
        {"x": x, "events": np.round(200 * np.exp(np.sin(14 * x))), "person_time": 1}
    )
    with pytest.warns(LexisWarning, match="6 knots may be too few.*k=12"):
        lexis.poisson(table, "s(x, k=6)")
    assert 10 < lexis.poisson(table, "s(x, k=40)").edf < 35
    assert lexis.poisson(table[::40], "s(x)").smooths["max_df"].item() == 4


def test_a_level_without_events_leaves_the_smooth_alone():
    table = ROWS.assign(group=np.where((ROWS["events"] == 0) & (ROWS["z"] > 1), "none", "any"))
    formula = "s(age, knots=range(40, 91, 10))"
    with pytest.warns(LexisWarning, match="no events where"):
        found = lexis.poisson(table, f"{formula} + group")
    expected = lexis.poisson(table[table["group"] == "any"], formula)
    assert_allclose(found.smooths["edf"], expected.smooths["edf"], rtol=1e-3)


def test_a_users_own_function_wins():
    def s(x, by=1):
        return x * by

    assert lexis.poisson(ROWS, "s(age, by=z)").params.index[1] == "s(age, by=z)"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(age, per)", r"te\(x, y\) for a surface"),
        ("s(clinic, bs='re')", r"re\(x\) for a random effect"),
        ("s(age, k=2)", "3 or more"),
        ("s(age, knots=[50, 60])", "three distinct knots"),
        ("s(dead)", "2 distinct values"),
        ("te(age)", "not understood"),
        ("te(age, per, k=100)", "Lower k="),
        ("s(age):s(per)", r"write te\(x, y\)"),
        ("I(2 * s(age))", "would lose its penalty"),
        ("re(clinic, sex)", "not understood"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(LexisError, match=message):
        lexis.poisson(ROWS, formula)


def test_models_that_have_no_penalty_refuse_one():
    with pytest.raises(LexisError, match="takes no penalised term"):
        FU.lexis.parametric("s(age)", scale="t")
    with pytest.raises(LexisError, match="would have no penalty"):
        FU.lexis.cox("s(age)", scale="t", time_varying={"s(age)": np.log})


def test_cox_with_strata_predictions_and_a_test_of_proportionality():
    fit = FU.lexis.cox("s(age, by=sex) + z + re(clinic)", scale="t", strata="sex")
    assert list(fit.smooths.index) == ["re(clinic)", "s(age):sex[F]", "s(age):sex[M]"]
    assert list(fit.ph_test().index) == ["z", "s(age):sex", "GLOBAL"]
    new = {"age": 60, "sex": "F", "z": 0}
    typical, first = (
        fit.cumulative_hazard({**new, "clinic": c}, after=10)["cumulative_hazard"].item()
        for c in ("typical", 1)
    )
    assert_allclose(first / typical, fit.effects("clinic")["ratio"][0])


def test_plots_show_the_effects(fit):
    assert_allclose(fit.plot("effects", "age").lines[0].get_ydata(), fit.effects("age")["ratio"])
    points = fit.plot("effects", "clinic").lines[0].get_ydata()
    assert_allclose(points, np.sort(fit.effects("clinic")["ratio"]))
    assert [t.get_text().strip() for t in fit.plot().get_yticklabels()] == ["z", "sex", "F", "M"]
    surface = lexis.poisson(ROWS, "te(age, per, k=[8, 4])")
    ax = surface.plot("effects")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "per")
    drawn = ax.collections[0].get_array().reshape(41, 41)
    assert_allclose(drawn.T.ravel(), surface.effects()["ratio"])
    pyplot.close("all")


@pytest.mark.slow
def test_sparse_data_converge():
    random = np.random.default_rng(3)
    for count in np.tile([3, 5, 8, 20], 2):
        table = ROWS.assign(events=np.bincount(random.integers(0, 900, count), minlength=900))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LexisWarning)
            fit = lexis.poisson(table, "s(age) + s(per) + re(clinic)")
        assert fit.converged and np.isfinite(fit.table()["se"]).all()


@pytest.mark.slow
def test_a_fit_that_starts_from_a_sample_is_that_of_all_rows(monkeypatch):
    random = np.random.default_rng(4)
    x = random.uniform(0, 1, 300_000)
    table = pd.DataFrame({"x": x, "events": random.poisson(0.03 * np.exp(np.sin(4 * x)))})
    quick = lexis.poisson(table.assign(person_time=1.0), "s(x)")
    monkeypatch.setattr("lexis.models.poisson.warm_start._MOST_PENALISED", 0)
    plain = lexis.poisson(table.assign(person_time=1.0), "s(x)")
    assert_allclose(quick.edf, plain.edf, rtol=1e-3)
    assert_allclose(quick.effects()["upper"], plain.effects()["upper"], rtol=1e-4)
