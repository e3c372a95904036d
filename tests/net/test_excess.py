import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError
from tests.net.cohorts import colon, constant, follow, gompertz, patients
from tests.support import answer

RATES = gompertz()
PERSONS = patients(600, 1, RATES)
MAN = {"fot": 0, "age": 71.3, "per": 2005.6, "sex": "M", "old": 1}


@pytest.fixture(scope="module")
def fit():
    return follow(PERSONS).lexis.poisson("old + fot", background=RATES, integrate=True)


def test_a_constant_excess_is_the_rate_less_the_populations():
    fit = follow(PERSONS).lexis.poisson("1", background=constant(0.03))
    deaths, time = PERSONS["dead"].sum(), PERSONS["years"].sum()
    excess, total = deaths / time - 0.03, deaths / time
    assert_allclose(fit.table().iloc[0][["ratio", "se"]], [excess, np.sqrt(deaths) / time / excess])
    assert_allclose(fit.loglik, follow(PERSONS).lexis.poisson("1").loglik)
    assert_allclose(fit.rate(MAN, kind="all_cause")["rate"], total)
    assert_allclose(fit.survival(MAN, after=5)["survival"], np.exp(-5 * excess))
    assert_allclose(fit.survival(MAN, after=5, kind="all_cause")["survival"], np.exp(-5 * total))
    assert_allclose(fit.quantile(MAN, kind="all_cause")["time"], np.log(2) / total)
    dead = -np.expm1(-5 * total)
    crude = fit.crude_mortality(MAN, after=[0, 5])
    assert crude["cause"].tolist() == ["disease", "other"] * 2
    assert_allclose(crude["probability"], [0, 0, dead * excess / total, dead * 0.03 / total])
    lost = fit.life_lost(MAN, until=3000)
    assert_allclose(lost["life_lost"], 1 / 0.03 - 1 / total, rtol=1e-6)
    assert_allclose(lost["se"], np.sqrt(deaths) / time / total**2, rtol=1e-5)


def test_colon_agrees_with_rsadd():
    fu, rates = colon()
    bands = fu.lexis.restrict(fot=(0, 5)).lexis.split(fot=[0, 1, 2, 5])
    found = bands.lexis.poisson("0 + C(fot_band) + late + stage", background=rates).table()
    expected = answer("net_rsadd").iloc[[4, 5, 6, 0, 1, 2, 3]]
    assert_allclose(found["estimate"], expected["estimate"], atol=5e-4)
    assert_allclose(found["se"], expected["se"], rtol=1e-3)


def test_split_and_shuffled_rows_of_any_library_give_the_same_fit(fit, backend):
    rows = follow(PERSONS).lexis.split(age=lexis.every(5)).sample(frac=1, random_state=0)
    other = backend(rows).lexis.poisson("old + fot", background=RATES, integrate=True)
    assert_allclose(other.table(), fit.table(), rtol=1e-6)
    assert_allclose(other.loglik, fit.loglik)


def test_a_table_of_the_populations_cells_gives_the_fit_of_the_rows():
    fu = follow(PERSONS)
    cells = fu.lexis.split(age=lexis.every(1), per=lexis.every(1))
    table = cells.lexis.smr(RATES, by=["age_band", "per_band", "sex", "old"])
    table = table.rename(columns={"observed": "events"})
    found = lexis.poisson(table, "old + sex", background="expected")
    assert_allclose(found.table(), fu.lexis.poisson("old + sex", background=RATES).table())
    with pytest.raises(LexisError, match="needs the population's rates"):
        found.survival(MAN, after=1, kind="all_cause")


def test_weights_count_rows_and_tests_refit(fit):
    twice = follow(PERSONS.assign(n=2)).lexis.poisson(
        "old + fot", background=RATES, integrate=True, weights="n"
    )
    assert_allclose(twice.cov * 2, fit.cov, rtol=1e-6)
    assert_allclose(twice.loglik, 2 * fit.loglik)
    smaller = follow(PERSONS).lexis.poisson("fot", background=RATES, integrate=True)
    ratio = lexis.lr_test(smaller, fit).statistic
    assert_allclose(fit.tests("old").loc["likelihood_ratio", "statistic"], ratio, rtol=1e-6)


def test_a_level_with_too_few_deaths_is_named_and_the_others_are_right():
    table = pd.DataFrame(
        {"events": [30, 8, 11], "person_time": 100.0, "expected": [10, 10, 10.9], "g": list("abc")}
    )
    with pytest.warns(match="no deaths beyond .* where g is 'b'. Its excess rate"):
        fit = lexis.poisson(table, "g", background="expected")
    assert_allclose(fit.rate({"g": ["a", "c"]})["rate"], [0.2, 0.001], rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_and_large_excesses_side_by_side_converge(seed):
    random = np.random.default_rng(seed)
    time, excess = 10 ** random.uniform(1, 5, 6), 10 ** random.uniform(-4, 0.5, 6)
    table = pd.DataFrame({"person_time": time, "expected": 0.05 * time, "g": list("abcdef")})
    fit = lexis.poisson(table.assign(events=time * (0.05 + excess)), "0 + g", background="expected")
    assert_allclose(np.exp(fit.params), excess, rtol=1e-5)


def test_predictions_agree_with_a_multistate_model(fit):
    model = lexis.Multistate({"Alive->disease": fit, "Alive->other": RATES})
    start = {**MAN, "lex_from": "Alive"}
    states = model.probabilities(start, after=10).set_index("state")
    crude = fit.crude_mortality(MAN, after=10).set_index("cause")
    columns = ["probability", "se"]
    assert_allclose(crude[columns], states.loc[crude.index, columns], rtol=1e-5)
    alive = fit.survival(MAN, after=10, kind="all_cause")
    assert_allclose(alive[["survival", "se"]], states.loc[["Alive"], columns], rtol=1e-5)
    lived = model.sojourn(start, 20).set_index("state").loc["Alive"]
    mean = fit.mean(MAN, until=20, kind="all_cause")
    assert_allclose(mean[["mean", "se"]].iloc[0], lived.iloc[-5:-3].astype(float), rtol=1e-5)


def test_averages_are_means_and_a_saved_fit_predicts_the_same(fit):
    some = follow(PERSONS.head(5))
    each = fit.life_lost(some, until={"age": 110}, outside="nearest")
    saved = pickle.loads(pickle.dumps(fit))
    mean = saved.life_lost(some, until={"age": 110}, outside="nearest", average=True)
    assert_allclose(mean["life_lost"], each["life_lost"].mean())
    with pytest.raises(LexisError, match="outside='nearest'"):
        fit.life_lost(some, until=60)


def test_bad_backgrounds_get_the_errors_of_smr():
    fu = follow(PERSONS)
    with pytest.raises(LexisError, match="not both"):
        fu.lexis.poisson("1", background=RATES, reference=RATES)
    with pytest.raises(LexisError, match="must be in years"):
        fu.assign(lex_dur=fu["lex_dur"] * 365).lexis.poisson("1", background=RATES)
    short = lexis.RateTable(RATES.frame.query("per < 2010"), ["age", "per"], "sex")
    with pytest.raises(LexisError, match="no rates for per 2010"):
        fu.lexis.poisson("1", background=short)
    with pytest.warns(match="Left out"):
        dropped = fu.lexis.poisson("1", background=short, outside="drop")
    inside = fu.lexis.restrict(per=(None, 2010)).lexis.poisson("1", background=short)
    assert_allclose(dropped.table(), inside.table())


def test_plots_say_which_survival_they_show(fit):
    import matplotlib.pyplot as plt

    assert fit.plot("survival", MAN, after=[0, 5]).get_ylabel() == "Net survival"
    drawn = fit.plot("all_cause", MAN, after=[0, 5]).lines[0].get_ydata()
    assert_allclose(drawn, fit.survival(MAN, after=[0, 5], kind="all_cause")["survival"])
    for kind, newdata, times in [
        ("hazard", MAN, {"after": [0, 5]}),
        ("mean", MAN, {"until": [1, 5]}),
        ("rate", {**MAN, "age": [60, 70]}, {}),
    ]:
        ax = fit.plot(kind, newdata, all_cause=True, **times)
        expected = getattr(fit, kind)(newdata, kind="all_cause", **times)
        assert_allclose(ax.lines[0].get_ydata(), expected[kind])
        assert "all-cause" in ax.get_ylabel().lower()
    drawn = [line.get_ydata()[-1] for line in fit.plot("crude_mortality", MAN, after=[0, 5]).lines]
    assert_allclose(drawn, fit.crude_mortality(MAN, after=5)["probability"])
    plt.close("all")


@pytest.mark.parametrize(
    "verb, rates", [("poisson", "background"), ("poisson", "reference"), ("flexible", "background")]
)
def test_lr_test_needs_the_same_rates(verb, rates):
    def fitted(formula, rate):
        options = {"scale": "fot", "df": 1} if verb == "flexible" else {}
        return getattr(follow(PERSONS).lexis, verb)(formula, **{rates: constant(rate)}, **options)

    small = fitted("1", 0.02)
    assert lexis.lr_test(small, fitted("old", 0.02)).df == 1
    with pytest.raises(LexisError, match=f"different {rates} rates"):
        lexis.lr_test(small, fitted("old", 0.01))
