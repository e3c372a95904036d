"""Restricted likelihoods with two maxima, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis.inference import reml
from lexis.inference.inverse import Inverse
from lexis.inference.reml_scan import Scan, other_peak
from lexis.models.poisson import fitting


def test_the_profile_is_that_of_a_normal_likelihood():
    random, shifts = np.random.default_rng(0), np.array([-9.0, 0, 1, 12])
    x, score = random.normal(size=(9, 4)), random.normal(size=4)
    part, rest = np.array([0, 1.0, 4, 9]), np.array([1, 0, 2.0, 0])

    def direct(shift):
        penalty = rest + np.exp(shift) * part
        both = x.T @ x + np.diag(penalty)
        fit = score @ np.linalg.solve(both, score)
        return (fit + np.log(penalty).sum() - np.linalg.slogdet(both)[1]) / 2

    covariance = Inverse.of(x.T @ x, part + rest)
    found = Scan(part, part + rest, covariance.times(score), covariance, shifts).gains
    assert_allclose(found, [direct(shift) - direct(0) for shift in shifts], atol=1e-8)


def test_an_unknown_smoothness_adds_the_mean_squared_error_of_a_normal_likelihood():
    """From the heaviest penalty, so that every other adds to the variance."""
    random, shifts = np.random.default_rng(1), np.arange(-20, 0.1, 0.5)
    x, score = random.normal(size=(9, 4)), 3 * random.normal(size=4)
    part = np.array([0, 1e3, 4e3, 9e3])
    each = np.array([np.linalg.inv(x.T @ x + np.diag(np.exp(shift) * part)) for shift in shifts])
    logs = (each @ score @ score + 3 * shifts + np.linalg.slogdet(each)[1]) / 2 - shifts / 2
    moves = (each - each[-1]) @ score
    squares = each - each[-1] + moves[:, :, None] * moves[:, None]
    root = Scan(part, part, each[-1] @ score, Inverse.of(x.T @ x, part), shifts).added_root()
    assert_allclose(root @ root.T, np.average(squares, 0, np.exp(logs)), rtol=1e-7)


def test_another_peak_lies_beyond_a_valley():
    assert other_peak(np.array([0.0, 1, 2, 1, 0]), 1) is None
    assert other_peak(np.array([0.0, 1, 0.5, 2, 2]), 4) == 1


def test_a_curve_that_beats_the_nearer_straight_line(monkeypatch):
    random, ages = np.random.default_rng(5), np.linspace(50, 130, 8001)
    middle = ages[1:] - 0.005
    rate = 0.04 * np.exp(0.05 * (middle - 72) + 0.5 * np.sin((middle - 55) / 5))
    total = np.append(0, (rate * 0.01).cumsum())
    for _ in range(6):  # few cohorts have such a likelihood
        entry = random.uniform(50, 75, 500)
        death = np.interp(np.interp(entry, ages, total) + random.exponential(size=500), total, ages)
        leaves = entry + random.uniform(1, 20, 500)
    cohort = pd.DataFrame({"a": entry, "b": np.minimum(death, leaves), "dead": death < leaves})
    fu = cohort.lexis.define(entry={"age": "a"}, exit={"age": "b"}, status="dead").lexis

    class FromALine(reml.Reml):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.smoothing = np.array([1e9])

    monkeypatch.setattr("lexis.models.smoothing.Reml", FromALine)
    monkeypatch.setattr("lexis.models.poisson.warm_start._MOST_PENALISED", 0)
    fit = fu.poisson("s(age)", integrate=True)
    assert fit.converged
    assert fit.smooths["edf"].item() > 2
    monkeypatch.setattr(reml, "other_peak", lambda *_: None)
    assert fu.poisson("s(age)", integrate=True).smooths["edf"].item() < 1.01


@pytest.mark.parametrize("formula", ["x", "s(x)"])
def test_a_wild_start_is_given_up(monkeypatch, formula):
    """As from a sample that holds the oldest deaths, and none of the person-time around them."""
    x = np.linspace(0, 1, 200)
    events = np.random.default_rng(1).poisson(np.exp(np.sin(4 * x)))
    table = pd.DataFrame({"x": x, "events": events, "person_time": 1.0})
    expected, tame = lexis.poisson(table, formula), fitting.likelihood_and_start

    def wild(*arguments):
        likelihood, start = tame(*arguments)
        return likelihood, start + 200

    monkeypatch.setattr(fitting, "likelihood_and_start", wild)
    assert_allclose(lexis.poisson(table, formula).table(), expected.table())
