"""Derivatives, special cases and invariances of the models in log time."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import lexis
from lexis.models.parametric import ends
from lexis.models.parametric.distributions import LogGamma
from tests.net.cohorts import constant, gompertz, patients
from tests.net.cohorts import follow as follow_patients
from tests.parametric.cohorts import DISTRIBUTIONS, LINKS, fitted, follow, lung

FU, MODELS = lung(delayed=True), [*DISTRIBUTIONS, *LINKS]
BOTH = {"female": [0, 1]}


def differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def check_derivatives(fit):
    likelihood, estimates = fit._rows, fit._estimates
    position = estimates.aliasing.position(estimates.coefficients)
    position += 0.02 * np.cos(np.arange(len(position)))
    at = likelihood.derivatives(position)
    score = differences(lambda p: likelihood.derivatives(p).loglik, position)
    assert_allclose(at.score, score, atol=1e-5)
    curvature = differences(lambda p: likelihood.derivatives(p).score, position, 1e-4)
    assert_allclose(at.information, -curvature, rtol=1e-5, atol=1e-4)
    assert_allclose(likelihood.cluster_scores(position).sum(axis=0), at.score, atol=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_derivatives_against_numerical_ones(model):
    fit = fitted(FU, model, weights="w", cluster="centre")
    check_derivatives(fit)
    hazard, points = fit._hazard_for(), pd.DataFrame({"t": [0.01, 0.4, 3], "female": [1, 0, 1]})

    def moved(coefficients):
        return replace(hazard, estimates=replace(hazard.estimates, coefficients=coefficients))

    for name in ["rate", "from_origin"]:
        slopes = differences(lambda c: getattr(moved(c), name)(points)[0], fit.params.to_numpy())  # noqa: B023
        assert_allclose(getattr(hazard, name)(points)[1], slopes.T, rtol=1e-6, atol=1e-9)
    up, down = (hazard.from_origin(points.assign(t=points["t"] + h))[0] for h in (1e-6, -1e-6))
    assert_allclose(hazard.rate(points)[0], (up - down) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("q", [-3, -0.5, -0.0101, -0.0099, -1e-7, 0, 0.004, 0.19, 0.21, 1, 8])
def test_the_log_gamma_distribution_through_the_normal(q):
    index = np.array([-4, -0.3, 0, 0.5 if q > 1 else 3])
    with np.errstate(all="ignore"):
        at = LogGamma().at(index, q)
    if abs(q) < 1e-6:
        assert_allclose(at.cumulative, -stats.norm.logsf(index), rtol=1e-5)
        return
    gamma, x = stats.gamma(1 / q**2), np.exp(q * index) / q**2
    alive, dead = (gamma.sf(x), gamma.cdf(x))[:: 1 if q > 0 else -1]
    with np.errstate(divide="ignore"):  # older scipy takes the logarithm of a rounded 1 - dead
        log_survival = np.where(dead < 0.5, np.log1p(-dead), np.log(alive))
    assert_allclose(at.cumulative, -log_survival, 1e-9, 1e-300)
    log_density = gamma.logpdf(x) + np.log(abs(q) * x)
    assert_allclose(at.log_hazard - at.cumulative, log_density, rtol=1e-8)


def test_weibull_is_a_flexible_and_a_poisson_model():
    late = FU.lexis.restrict(t=(0.01, None))
    weibull = late.lexis.parametric("female")
    for other in [
        late.lexis.flexible("female", df=1),
        late.lexis.poisson("female + np.log(t)", integrate=True),
    ]:
        assert_allclose([weibull.loglik, weibull.aic], [other.loglik, other.aic], rtol=1e-8)
        assert_allclose(weibull.hazard_ratios().loc["female"], other.table().loc["female"], 1e-6)
        for call in [
            lambda f: f.survival({"t": 0.2, **BOTH}, after=[0.5, 2]),
            lambda f: f.hazard({"t": 0.2, **BOTH}, at={"t": 1}),
            lambda f: f.mean(late, 1, average=True, reference={"female": 0}),
            lambda f: f.tests("female").loc[["likelihood_ratio"]],
        ]:
            assert_allclose(call(weibull), call(other), rtol=1e-6)


@pytest.mark.parametrize(
    ("distribution", "link"), [("loglogistic", "odds"), ("lognormal", "normal")]
)
def test_the_other_links_with_one_df(distribution, link):
    fits = fitted(FU, distribution), FU.lexis.flexible("female", df=1, link=link)
    assert_allclose(*(fit.quantile(BOTH, [0.1, 0.5]) for fit in fits), rtol=1e-7)


def test_the_exponential_by_hand():
    fit = follow([1, 2, 3, 10], [1, 0, 1, 1], [0, 1, 0, 2], x=[0, 0, 1, 1]).lexis.parametric(
        "x", "exponential"
    )
    assert_allclose(fit.table()["ratio"], [2, 11 / 4])
    assert_allclose(fit.hazard_ratios().loc["x", ["ratio", "se"]], [4 / 11, np.sqrt(1 + 1 / 2)])
    assert_allclose(fit.hazard({"x": 0}, after=[0, 7])["hazard"], 1 / 2)
    assert fit.loglik == pytest.approx(np.log(1 / 2) + 2 * np.log(2 / 11) - 3)
    assert fit.shapes().empty


@pytest.mark.slow
@settings(max_examples=9)
@given(st.sampled_from(MODELS), st.lists(st.floats(0.01, 2), min_size=1, max_size=4), st.booleans())
def test_no_result_depends_on_splitting_or_order(model, breaks, shuffled):
    split = FU.lexis.split(t=sorted({round(at, 2) for at in breaks}))
    split = split.sample(frac=1, random_state=1) if shuffled else split
    whole, parts = (fitted(fu, model, weights=fu["w"] / 2) for fu in (FU, split))
    assert_allclose(parts.table(), whole.table(), rtol=1e-6)
    assert parts.loglik == pytest.approx(whole.loglik, rel=1e-11)
    assert parts._fingerprint.digest == whole._fingerprint.digest


@pytest.mark.slow
def test_libraries_blocks_and_pickles(eager, monkeypatch):
    whole = [fitted(FU, model, cluster="centre") for model in ("gamma", "odds")]
    monkeypatch.setattr(ends, "_BLOCK_ENDS", 50)
    for model, expected in zip(("gamma", "odds"), whole, strict=True):
        fit = pickle.loads(pickle.dumps(fitted(eager(FU), model, cluster="centre")))
        assert fit._rows is None
        assert repr(fit) == repr(expected)
        assert_allclose(fit.survival(BOTH, after=1), expected.survival(BOTH, after=1), rtol=1e-8)


@pytest.mark.parametrize("model", ["weibull", "hazard"])
@pytest.mark.slow
def test_a_factor_of_many_levels_is_held_sparse_and_changes_nothing(model, monkeypatch):
    random = np.random.default_rng(2)
    place, female = random.integers(0, 60, 900), random.integers(0, 2, 900)
    dummies = {f"p{at}": (place == at) * 1.0 for at in range(1, 60)}
    times = random.weibull(2, 900) * (1 + place / 60)
    fu = follow(times, 1, times / 9, female=female, place=[f"{at:02}" for at in place], **dummies)
    dense = fitted(fu, model, " + ".join(["female", *dummies]), robust=True)
    monkeypatch.setattr(ends, "_BLOCK_ENDS", 500)
    sparse = fitted(fu, model, "female + place", robust=True)
    assert sparse._design.layout.supports
    assert_allclose(sparse.table(), dense.table(), rtol=1e-6)


def test_a_changing_covariate_switches_the_hazard():
    fu = FU.lexis.restrict(t=(0.01, None)).lexis.split(t=[0.5])
    fu = fu.assign(x=fu["female"] * (fu["t"] >= 0.5))
    poisson = fu.lexis.poisson("x + np.log(t)", integrate=True)
    weibull = fu.lexis.parametric("x")
    assert_allclose(weibull.hazard_ratios().loc["x"], poisson.table().loc["x"], rtol=1e-6)


def test_whole_weights_are_copies_also_for_the_knots():
    copies = FU.loc[FU.index.repeat(FU["w"])].assign(lex_id=lambda d: np.arange(len(d)))
    weighted, copied = FU.lexis.flexible("female", weights="w"), copies.lexis.flexible("female")
    assert_allclose(weighted.table(), copied.table(), rtol=1e-6)
    times = np.log(copies["t"] + copies["lex_dur"])[copies["status"] == 2]
    assert_allclose(np.log(weighted.knots["log(t)"]), np.quantile(times, [0, 0.25, 0.5, 0.75, 1]))


def test_tests_of_terms_and_of_distributions():
    fits = {model: fitted(FU, model) for model in [*DISTRIBUTIONS, "hazard"]}
    for small, large in [("exponential", "gamma"), ("lognormal", "generalized_gamma")]:
        assert lexis.lr_test(fits[small], fits[large]).df == 1
    shape = fits["weibull"].tests("log(sigma)").loc["likelihood_ratio", "statistic"]
    assert shape == pytest.approx(lexis.lr_test(fits["exponential"], fits["weibull"]).statistic)
    constant_effect = FU.lexis.flexible("female", knots=[0.05, 0.5, 2])
    dropped = fits["hazard"].drop1()
    assert dropped.index.tolist() == ["female:log(t)"]
    assert dropped["aic"].item() == pytest.approx(constant_effect.aic)
    assert lexis.lr_test(fits["weibull"], constant_effect).df == 1
    with pytest.warns(lexis.LexisWarning, match="Only the smaller model has its kind of distri"):
        lexis.lr_test(fits["lognormal"], constant_effect)
    with pytest.warns(lexis.LexisWarning, match="Only the smaller model has the knots"):
        lexis.lr_test(constant_effect, FU.lexis.flexible("female", df=5))


@pytest.mark.parametrize(
    "model",
    [
        "weibull",
        *(
            pytest.param(m, marks=pytest.mark.slow)
            for m in ["lognormal", "generalized_gamma", "hazard"]
        ),
    ],
)
def test_cumulative_incidence_of_competing_causes(model):
    """The first cause has a hazard that is infinite at 0, which quadrature would miss."""
    random = np.random.default_rng(3)
    x = random.integers(0, 2, 400)
    times = np.array([random.weibull(0.5, 400) * 3 ** (1 + x), random.weibull(2, 400) * 4])
    persons = pd.DataFrame({"x": x, "time": times.min(axis=0), "cause": 1 + times.argmin(axis=0)})
    fu = persons.lexis.define(
        exit={"t": "time"}, status="cause", states={0: "Well", 1: "A", 2: "B"}
    )
    fits = [
        fu.lexis.flexible("x", df=2, to=to) if model in LINKS else fitted(fu, model, "x", to=to)
        for to in "AB"
    ]
    hazards, nodes = [fit._hazard_for() for fit in fits], np.polynomial.legendre.leggauss(300)

    def incidence(coefficients, x):
        u = (nodes[0] + 1) / 2
        points = pd.DataFrame({"t": 2 * u**8, "x": x})
        a, b = (
            replace(h, estimates=replace(h.estimates, coefficients=c))
            for h, c in zip(hazards, np.split(coefficients, 2), strict=True)
        )
        survival = np.exp(-a.from_origin(points)[0] - b.from_origin(points)[0])
        return (8 * u**7 * nodes[1]) @ (a.rate(points)[0] * survival)

    def expected(function):
        at = np.concatenate([fit.params for fit in fits])
        slopes = np.split(differences(function, at), 2)
        return function(at), np.sqrt(sum(g @ f.cov @ g for g, f in zip(slopes, fits, strict=True)))

    causes = lexis.Multistate({"Well->A": fits[0], "Well->B": fits[1]})
    one = causes.probabilities({"lex_from": "Well", "x": 1}, after=2).set_index("state").loc["A"]
    mean = causes.probabilities(fu, after=2, average=True).set_index("state").loc["A"]
    for row, share in [(one, 1), (mean, x.mean())]:
        truth = expected(lambda c: share * incidence(c, 1) + (1 - share) * incidence(c, 0))  # noqa: B023
        assert_allclose([row["probability"], row["se"]], truth, rtol=1e-5)
        assert row["lower"] < row["probability"] < row["upper"]


def test_predictions_at_time_0_are_limits():
    rising = fitted(FU, "weibull")
    assert rising.hazard({"female": 0}, after=0)["hazard"].item() == 0
    assert rising.survival({"female": 0}, after=0).iloc[0, 2:].tolist() == [1, 0, 1, 1]
    falling = follow([0.001, 0.1, 1, 30, 900]).lexis.parametric("1")
    assert falling.hazard({"t": 0}, after=0)["hazard"].item() == np.inf
    mu, log_sigma = falling.params
    area = quad(stats.weibull_min(np.exp(-log_sigma), scale=np.exp(mu)).sf, 0, 5)[0]
    assert falling.mean({"t": 0}, until=5)["mean"].item() == pytest.approx(area, rel=1e-6)


RATES = gompertz()
PATIENTS = follow_patients(patients(600, 1, RATES))


@pytest.mark.slow
def test_a_weibull_excess_hazard_is_a_poisson_model():
    fu = PATIENTS.lexis.restrict(fot=(0.1, None))
    fit = fu.lexis.flexible("old", df=1, background=RATES, scale="fot")
    poisson = fu.lexis.poisson("old + np.log(fot)", background=RATES, integrate=True)
    assert fit.loglik == pytest.approx(poisson.loglik, rel=1e-8)
    assert_allclose(fit.table().loc["old"], poisson.table().loc["old"], rtol=1e-5)
    man = {"fot": 0.5, "age": 75, "per": 2005, "sex": "M", "old": 1}
    for call in [
        lambda f: f.survival(man, after=4),
        lambda f: f.survival(man, after=4, kind="all_cause"),
        lambda f: f.crude_mortality(man, after=4),
        lambda f: f.life_lost(man, until=10),
    ]:
        assert_allclose(call(fit).iloc[:, -4:], call(poisson).iloc[:, -4:], rtol=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_excess_hazards_have_right_derivatives_and_ignore_splitting(link):
    options = {"df": 2, "link": link, "time_varying": "old", "scale": "fot", "robust": True}
    fit = PATIENTS.lexis.flexible("old", background=RATES, **options)
    check_derivatives(fit)
    split = PATIENTS.lexis.split(age=range(30, 100, 5)).lexis.flexible(
        "old", background=RATES, **options
    )
    assert_allclose([*split.params, split.loglik], [*fit.params, fit.loglik], rtol=1e-7)
    none = PATIENTS.lexis.flexible("old", background=constant(0.0), **options)
    assert_allclose(none.table(), PATIENTS.lexis.flexible("old", **options).table(), rtol=1e-6)


@pytest.mark.slow
def test_follow_up_beyond_the_background(eager):
    rates = lexis.RateTable(pd.DataFrame({"age": range(80), "rate": 0.01}), ["age"])
    fu = PATIENTS.assign(w=1 + PATIENTS["old"])
    options = {"df": 2, "background": rates, "scale": "fot"}
    with pytest.raises(lexis.LexisError, match="no rates for age 80"):
        eager(fu).lexis.flexible("old", **options)
    with pytest.warns(lexis.LexisWarning, match="Left out"):
        fit = eager(fu).lexis.flexible("old", outside="drop", weights=fu["w"].to_numpy(), **options)
    inside = fu.lexis.restrict(age=(None, 80)).lexis.flexible("old", weights="w", **options)
    assert_allclose([*fit.params, fit.person_time], [*inside.params, inside.person_time], 1e-8)


def test_a_flexible_fit_with_a_background_draws_all_causes_and_crude_mortality():
    from matplotlib import pyplot

    fit = PATIENTS.lexis.flexible("old", df=2, background=RATES, scale="fot")
    first, times = PATIENTS[:1], {"after": [1, 3]}
    ax = fit.plot("all_cause", first, **times)
    alive = fit.survival(first, kind="all_cause", **times)["survival"]
    assert ax.get_ylabel() == "All-cause survival"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), alive)
    dead = [line.get_ydata() for line in fit.plot("crude_mortality", first, **times).lines]
    np.testing.assert_allclose(np.sum(dead, axis=0), 1 - alive, rtol=1e-4)
    pyplot.close("all")
