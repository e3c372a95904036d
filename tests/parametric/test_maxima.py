"""Likelihoods with several maxima, against those written out here and maximised by scipy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import lexis
from lexis import LexisError, LexisWarning
from tests.parametric.cohorts import follow

RATE = 0.05
RATES = lexis.RateTable(pd.DataFrame({"t": ["0+"], "rate": RATE}), ["t"])


def few_excess_deaths(seed):
    random = np.random.default_rng(seed)
    time = random.exponential(1 / (RATE + 0.012), 200)
    return time.clip(max=10), time < 10, np.arange(200) % 2


def maxima_of_weibull_excess(time, dead, x):
    def loss(p):
        cumulative = np.exp(p[0] + p[1] * x) * (time / 10) ** np.exp(p[2])
        hazard = RATE + np.exp(p[2]) * cumulative / time
        return (cumulative + RATE * time).sum() - np.log(hazard[dead]).sum()

    return [-minimize(loss, [-2, 0, log_shape]).fun for log_shape in (-1, 0, 1, 2)]


@pytest.mark.parametrize("seed", [0, 27])
def test_an_early_and_a_late_excess_hazard(seed):
    time, dead, x = few_excess_deaths(seed)
    maxima = maxima_of_weibull_excess(time, dead, x)
    assert np.ptp(maxima) > 0.05
    fit = follow(time, dead, x=x).lexis.flexible("x", df=1, background=RATES)
    assert fit.loglik == pytest.approx(max(maxima), abs=1e-6)


def test_a_likelihood_that_rises_beyond_its_maximum():
    random = np.random.default_rng(2)
    entry = random.uniform(1, 4, 40)
    fu = follow(entry + random.gamma(2, 2, 40), entry=entry)
    with pytest.warns(LexisWarning, match="local maximum only"):
        fu.lexis.parametric("1", "generalized_gamma")


def test_a_fit_below_its_special_case_has_no_likelihood_ratio(monkeypatch):
    time, dead, x = few_excess_deaths(0)
    verbs = follow(time, dead, x=x).lexis
    small, large = (verbs.flexible(formula, df=1, background=RATES) for formula in ("1", "x"))
    monkeypatch.setattr("lexis.models.parametric.ends.highest", lambda likelihood, found: found)
    stuck = verbs.flexible("x", df=1, background=RATES)
    for table in (stuck.drop1, stuck.tests):
        with pytest.warns(LexisWarning, match="higher, so the fit is not at its highest"):
            assert table()[["statistic", "p_value"]].iloc[0].isna().all()
    with pytest.raises(LexisError, match="not at its highest maximum"):
        lexis.lr_test(small, stuck)
    with pytest.warns(LexisWarning, match="did not converge"):
        lexis.lr_test(replace(small, converged=False), large)
