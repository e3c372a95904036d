import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lexis
from tests.multistate.models import (
    WELL,
    assert_within_noise,
    delta_method,
    fit,
    illness_death,
    known_fit,
    shared_model,
)
from tests.support import assert_same, rows, to_pandas

DEATH = "age + lex_from + I((lex_from == 'Ill') * np.exp(-tfi))"
TIMES = [5, 20]


def gauss(start, end, order=24):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = (np.asarray(end) - start)[..., None] / 2
    return np.asarray(start)[..., None] + half * (nodes + 1), half * weights


def by_double_integration(illness, death, times):
    """The probabilities of Well, Ill and Dead from age 60, on a last axis."""

    def falls_ill(time):
        return np.exp(illness[0] + illness[1] * (60 + time))

    def dies(time, ill=0, tfi=0):
        return np.exp(
            death[0] + death[1] * (60 + time) + ill * (death[2] + death[3] * np.exp(-tfi))
        )

    def well(time):
        at, weight = gauss(0, time)
        return np.exp(-((falls_ill(at) + dies(at)) * weight).sum(-1))

    onset, weight = gauss(0, times)
    at, inner = gauss(onset, np.asarray(times)[..., None])
    survives = np.exp(-(dies(at, 1, at - onset[..., None]) * inner).sum(-1))
    ill = (well(onset) * falls_ill(onset) * survives * weight).sum(-1)
    return np.stack([well(times), ill, 1 - well(times) - ill], axis=-1)


@pytest.mark.parametrize("column", ["probability", "sojourn"])
def test_a_duration_effect_agrees_with_double_integration(column):
    def exact(*coefficients):
        if column == "probability":
            return by_double_integration(*coefficients, TIMES).ravel()
        at, weight = gauss(0, TIMES)
        return (by_double_integration(*coefficients, at) * weight[..., None]).sum(1).ravel()

    value, se = delta_method(exact, fit("age", "Ill", "Well"), fit(DEATH, "Dead"))
    model = shared_model(DEATH, clocks={"tfi": "Ill"})
    found = (model.sojourn if column == "sojourn" else model.probabilities)(WELL, TIMES, n=200_000)
    assert_within_noise(found, column, value)
    assert_allclose(found["se"], se, rtol=0.03)
    assert_allclose(
        found[column].to_numpy().reshape(2, 3).sum(1), TIMES if column == "sojourn" else 1
    )


def test_a_strong_duration_effect():
    """Whoever falls ill dies at the rate 3 for a year, and then never: the clock decides."""
    death = known_fit("I(tfi < 1)", lambda t: np.where(t["tfi"] < 1, 3, 1e-12), tfi=[0, 2])
    model = lexis.Multistate({"Well->Ill": 0.5, "Ill->Dead": death}, {"tfi": "Ill"})
    ill = (1 - np.exp(-1.5)) * np.exp(-3) + np.exp(-2) * 0.5 * (1 - np.exp(-2.5)) / 2.5
    assert_within_noise(model.probabilities(WELL, 4, states="Ill"), "probability", ill)


def test_the_monte_carlo_error_is_the_spread_between_seeds():
    model = shared_model(DEATH, clocks={"tfi": "Ill"})
    runs = pd.concat(model.sojourn(WELL, 20, n=300, seed=seed) for seed in range(60))
    by_state = runs.groupby("state", observed=True)
    assert_allclose(by_state["sojourn"].std(), by_state["mc_error"].mean(), rtol=0.3)


def test_refitting_recovers_the_rates():
    start = pd.DataFrame({"lex_from": "Well", "age": np.linspace(40, 80, 50_000), "years": 25.0})
    start.loc[::2, "years"] = 10
    lives = shared_model(DEATH, clocks={"tfi": "Ill"}).simulate(start, 1, "years", seed=1)
    assert lives.lexis.validate().empty
    ends = lives.groupby("lex_id").agg({"lex_dur": "sum", "lex_to": "last", "years": "last"})
    assert (np.isclose(ends["lex_dur"], ends["years"]) | (ends["lex_to"] == "Dead")).all()
    for formula, to, from_ in [("age", "Ill", "Well"), (DEATH, "Dead", None)]:
        again = lives.lexis.poisson(formula, to=to, from_=from_, integrate=True)
        error = again.params - fit(formula, to, from_).params
        assert error @ np.linalg.solve(again.cov, error) < stats.chi2.ppf(0.999, len(error))


def test_simulated_returns_agree_with_the_forward_equations():
    relapse = known_fit("age", lambda t: np.exp(-8 + 0.1 * t["age"]), age=[50, 70])
    model = lexis.Multistate({"Well->Ill": relapse, "Ill->Well": 0.6, "Ill->Dead": 0.1})
    lives = model.simulate(WELL, 40_000, 15, seed=2)
    found = lives.lexis.aalen_johansen().at([63, 74])
    exact = model.probabilities(WELL, [3, 14])["probability"]
    assert (np.abs(found["probability"] - exact) < 4 * found["se"]).all()


@pytest.mark.parametrize("n", [1, 20_000])
def test_a_peak_between_the_nodes_of_the_ceiling_is_found(n):
    peak = "I((age > 63.3) & (age < 63.4))"
    rate = known_fit(peak, lambda t: np.where(t["age"] > 60, 5, 0.01), age=[60, 63.35])
    start = pd.DataFrame([WELL] * (20_000 // n))
    lives = lexis.Multistate({"Well->Dead": rate}).simulate(start, n, 10, seed=3)
    assert_allclose((lives["lex_to"] == "Well").mean(), np.exp(-0.599), atol=0.014)


def test_a_horizon_far_beyond_any_lifetime():
    gompertz = known_fit("age", lambda t: 1e-5 * np.exp(0.1 * t["age"]), age=[0, 50, 100])
    start = {"lex_from": "Well", "age": np.zeros(5000)}
    ages = lexis.Multistate({"Well->Dead": gompertz}).simulate(start, 1, 350, seed=4)["lex_dur"]
    assert stats.kstest(1e-4 * np.expm1(0.1 * ages), "expon").pvalue > 0.001


@pytest.mark.parametrize(
    ("starts", "restarted"),
    [
        ("Ill", {"Well->Ill", "Care->Ill"}),
        (["Ill", "Care"], {"Well->Ill"}),
        (["Well->Ill", ("Ill", "Care")], {"Well->Ill", "Ill->Care"}),
    ],
)
def test_which_moves_start_a_clock(starts, restarted):
    rate = known_fit("tfi", lambda t: 1 + t["tfi"], tfi=[0, 0.5])
    fits = {"Well->Ill": 0.3, "Ill->Care": rate, "Care->Ill": 1, "Care->Well": 1}
    lives = lexis.Multistate(fits, {"tfi": starts}).simulate({"lex_from": "Well"}, 200, 3, seed=5)
    assert list(lives.lexis.scales) == ["time", "tfi"]
    moves = lives["lex_from"].astype(str) + "->" + lives["lex_to"].astype(str)
    assert set(moves.shift()[lives["tfi"] == 0]) == restarted
    assert (lives["tfi"].isna() == (lives["time"] == 0)).all()
    runs_on = lives["tfi"] > 0
    assert_allclose(lives["tfi"][runs_on], lives.lexis.exit("tfi").shift()[runs_on])


def test_a_cohort_as_the_start(eager):
    first = illness_death().lexis.split(age=[70]).drop_duplicates("lex_id").head(4)
    model = shared_model("age + sex")
    lives = model.simulate(eager(first), 3, 5, seed=6)
    assert type(lives) is type(eager(first))
    lives = to_pandas(lives)
    assert list(lives) == [column for column in first if column != "age_band"]
    entries = lives.drop_duplicates("lex_id")
    assert entries["lex_id"].tolist() == list(range(1, 13))
    kept = ["per", "age", "sex", "id"]
    assert rows(entries, *kept) == rows(first.iloc[np.arange(12) // 3], *kept)
    assert_allclose((lives["per"] - lives["age"]).groupby(lives["id"]).std(), 0, atol=1e-9)


def test_only_the_seed_decides():
    model = shared_model(DEATH, clocks={"tfi": "Ill"})
    one = model.simulate(WELL, 70_000, 5, seed=7)
    before = lexis.set_threads(1)
    try:
        assert one.equals(model.simulate(WELL, 70_000, 5, seed=7))
    finally:
        lexis.set_threads(before)
    assert one["lex_dur"][one["lex_dur"] < 5].is_unique
    assert not model.simulate(WELL, 100, 20).equals(model.simulate(WELL, 100, 20))
    both = model.probabilities(WELL | {"age": [50, 60]}, 9, n=500)
    assert_same(both.iloc[3:], model.probabilities(WELL | {"tfi": 0}, 9, n=500).drop(columns="tfi"))
