import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lexis
from lexis import LexisError, LexisWarning
from tests.multistate.models import WELL, delta_method, fit, illness_death, known_fit, shared_model
from tests.support import answer, assert_same, rows

TIMES = [0, 1, 7.5, 30]


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_constant_rates_agree_with_the_matrix_exponential(seed):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-3, 2, (4, 4)) * (random.random((4, 4)) < 0.7) * (1 - np.eye(4))
    model = lexis.Multistate({(a, b): rates[a, b] for a in range(4) for b in range(4) if a != b})
    generator = np.block([[rates - np.diag(rates.sum(axis=1)), np.eye(4)], [np.zeros((4, 8))]])
    exact = np.array([expm(generator * time)[0] for time in TIMES])
    found = model.probabilities({"lex_from": 0}, TIMES)
    assert_allclose(found["probability"], exact[:, :4].ravel(), atol=1e-9)
    assert_allclose(found.groupby("time")["probability"].sum(), 1, atol=1e-10)
    assert_allclose(
        model.sojourn({"lex_from": 0}, TIMES)["sojourn"], exact[:, 4:].ravel(), atol=1e-9
    )


def test_competing_risks_agree_with_epi():
    data, states = lexis.datasets.load("mgus2"), ["MGUS", "PCM", "Dead"]
    cause = np.where(data["pstat"] == 1, "PCM", np.where(data["death"], "Dead", "MGUS"))
    fu = data.lexis.define(
        entry={"t": 0, "age": "age"}, duration=data["ptime"] / 12, status=cause, states=states
    ).lexis.split(t=range(1, 41))
    formula = "ns(t, knots=[0, 2, 6, 15]) + age + sex"
    with pytest.warns(LexisWarning, match="integrate=True"):
        fits = {("MGUS", to): fu.lexis.poisson(formula, to=to, from_="MGUS") for to in states[1:]}
    model, r = lexis.Multistate(fits), answer("multistate_crisk")
    start, times = {"lex_from": "MGUS", "t": 0, "age": 70, "sex": "F"}, r["time"].unique()
    found, years = model.probabilities(start, times), model.sojourn(start, times)
    assert rows(found, "time", "state") == rows(r, "time", "state")
    assert_allclose(found["probability"], r["probability"], atol=1e-6)
    assert_allclose(years["sojourn"], r["sojourn"], atol=1e-6)
    # Epi's limits are percentiles of random draws, so they match the delta method only roughly.
    for table, prefix in ((found, ""), (years, "sojourn_")):
        width = r[f"{prefix}upper"] - r[f"{prefix}lower"]
        assert_allclose(table["upper"] - table["lower"], width, rtol=0.05)
        assert (np.abs(table["lower"] - r[f"{prefix}lower"]) < 0.1 * width).all()


def by_ode(illness, death, first=0):
    """Probabilities, then sojourn times, of Well, Ill and Dead from age 60."""

    def change(time, y):
        falls_ill = np.exp(illness @ [1, 60 + time]) * y[0]
        well, ill = (np.exp(death @ [1, 60 + time, state]) * y[state] for state in (0, 1))
        return [-falls_ill - well, falls_ill - ill, well + ill, *y[:3]]

    path = solve_ivp(change, (0, 30), np.eye(6)[first], "DOP853", TIMES, rtol=1e-12, atol=1e-14).y
    return np.array([path[:3].T.ravel(), path[3:].T.ravel()])


def test_errors_allow_for_a_fit_that_serves_two_transitions():
    model = shared_model("age + lex_from")
    value, se = delta_method(by_ode, fit("age", "Ill", "Well"), fit("age + lex_from", "Dead"))
    found, years = model.probabilities(WELL, TIMES), model.sojourn(WELL, TIMES)
    assert_allclose([found["probability"], years["sojourn"]], value, atol=1e-6)
    assert_allclose([found["se"], years["se"]], se, rtol=1e-5, atol=1e-12)
    assert not found["mc_error"].any()


def test_years_of_life_lost_and_states_taken_together():
    def lost(*coefficients):
        difference = by_ode(*coefficients, 1)[1] - by_ode(*coefficients)[1]
        return difference.reshape(-1, 3)[:, :2].sum(axis=1)

    value, se = delta_method(lost, fit("age", "Ill", "Well"), fit("age + lex_from", "Dead"))
    found = shared_model("age + lex_from").sojourn(
        WELL | {"lex_from": "Ill"}, TIMES, reference=WELL, states={"Alive": ["Well", "Ill"]}
    )
    assert found["state"].tolist() == ["Alive"] * 4
    assert_allclose(found["difference"], value, atol=1e-6)
    assert_allclose(found["upper"] - found["difference"], 1.959964 * se, rtol=1e-5, atol=1e-12)


def test_one_fit_to_a_stacked_frame_is_the_separate_fits():
    stacked = illness_death().lexis.stack().lexis.poisson("lex_transition * age", integrate=True)
    one = lexis.Multistate(stacked)
    apart = lexis.Multistate({(a, b): fit("age", b, a) for a, b in one.transitions})
    assert one.states == ("Well", "Ill", "Dead")
    assert_same(one.probabilities(WELL, TIMES), apart.probabilities(WELL, TIMES), 1e-6)


POPULATION = lexis.RateTable(
    pd.DataFrame({"age": [0, 65, 80] * 2, "per": [1990] * 3 + [2012] * 3}).assign(
        rate=[0.01, 0.03, 0.2, 0.005, 0.02, 0.1]
    ),
    ["age", "per"],
    open_ended="age",
)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("ns(age, df=3) + per + sex", {}),
        ("C(age_band) + I(per > 2003.3)", {}),
        ("age + I((age > 70) & (age < 70.3))", {}),
        ("sex", {"reference": POPULATION}),
    ],
)
def test_two_states_give_the_survival_of_the_fit(formula, options):
    fu = illness_death().lexis.split(age=[0, 60, 70, 80])
    one = fu.lexis.poisson(formula, from_="Well", integrate=True, **options)
    start = {"lex_from": "Well", "age": [50.2, 61], "per": "2000-03-01", "sex": ["F", "M"]}
    found = lexis.Multistate({"Well->Dead": one}).probabilities(start, [30, 0, 11], states="Well")
    found = found.drop(columns=["state", "mc_error"]).rename(columns={"probability": "survival"})
    assert_same(found, one.survival(start, [30, 0, 11]), 1e-7)


def test_a_rate_table_by_hand():
    model = lexis.Multistate({"Alive->Dead": POPULATION})
    start = {"lex_from": "Alive", "age": 60, "per": 2010}
    found = model.probabilities(start, 24, states="Alive").iloc[0]
    assert_allclose(found["probability"], np.exp(-(2 * 0.01 + 3 * 0.005 + 15 * 0.02 + 4 * 0.1)))
    assert found["lower"] == found["probability"] == found["upper"]
    with pytest.raises(LexisError, match="outside='nearest'"):
        model.probabilities(start, 25)
    carried = lexis.Multistate({"Alive->Dead": POPULATION}, outside="nearest")
    later = carried.probabilities(start, 25)["probability"][0]
    assert_allclose(later, found["probability"] * np.exp(-0.1))


def test_a_whole_lifetime_of_steeply_rising_rates():
    from scipy.special import exp1

    gompertz = known_fit("age", lambda t: 1e-5 * np.exp(0.1 * t["age"]), age=[0, 50, 100])
    model, start = lexis.Multistate({"Well->Dead": gompertz}), WELL | {"age": 0}
    assert_allclose(model.sojourn(start, 200)["sojourn"][0], np.exp(1e-4) * exp1(1e-4) / 0.1, 1e-7)
    assert rows(model.probabilities(start, 200), "probability", "lower") == [(0, 0), (1, 1)]


def test_a_rate_that_is_infinite_at_the_start():
    weibull = known_fit("np.log(t)", lambda table: 0.7 * table["t"] ** -0.3, t=[1, 2, 3])
    model, start = lexis.Multistate({"A->B": weibull}), {"lex_from": "A", "t": 0}
    assert_allclose(model.probabilities(start, 2)["probability"][0], np.exp(-(2**0.7)), atol=1e-6)
    stayed = model.simulate(start, 20_000, 2, seed=1)["lex_to"] == "A"
    assert_allclose(stayed.mean(), np.exp(-(2**0.7)), atol=0.011)


@pytest.mark.parametrize("clocks", [{"tfi": "Ill"}, {"tfi": []}, None])
def test_a_clock_that_runs_already_needs_no_simulation(clocks):
    model = shared_model("age + lex_from + tfi", clocks=clocks)
    start = {"lex_from": "Ill", "age": 60, "tfi": 2}
    found = model.probabilities(start, TIMES, states="Ill")
    exact = fit("age + lex_from + tfi", "Dead").survival(start, TIMES)
    assert_allclose(found[["probability", "se"]], exact[["survival", "se"]], atol=1e-7)


def test_it_prints_and_pickles():
    model = shared_model("age + lex_from", clocks={"tfi": "Ill"})
    assert repr(model).splitlines()[2].split() == ["Well->Ill", "age", "tfi"]
    assert "<table" in model._repr_html_()
    before = model.probabilities(WELL, 10)
    assert_same(pickle.loads(pickle.dumps(model)).probabilities(WELL, 10), before)
    assert list(model.probabilities(WELL, [])) == list(before)
    assert model.probabilities(WELL, 0)["upper"].tolist() == [1, 0, 0]
