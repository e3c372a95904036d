"""Restricted means at more ends than are integrated at one time."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import lexis  # noqa: F401


def test_means_of_constant_rates_at_many_ends():
    persons = pd.DataFrame({"t": [4, 6, 1, 3], "dead": 1, "x": [0, 0, 1, 1]})
    fit = persons.lexis.define(exit={"t": "t"}, status="dead").lexis.poisson("x")
    until, rate = np.linspace(0.1, 10, 200), np.array([[0.2], [0.5]])
    means = (1 - np.exp(-rate * until)) / rate
    assert_allclose(fit.mean({"x": [0, 1]}, until)["mean"], means.ravel())
    start = {"x": [0, 1], "w": [1, 3]}
    assert_allclose(fit.mean(start, until, average=True, weights="w")["mean"], [0.25, 0.75] @ means)
