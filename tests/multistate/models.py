"""Fits that the tests of multistate models share."""

from functools import cache

import numpy as np
import pandas as pd

import lexis

WELL = {"lex_from": "Well", "age": 60}


@cache
def illness_death():
    """A synthetic register, with a clock that starts at the illness."""
    fu = lexis.datasets.simulate_register(1500, seed=3).lexis.define(
        entry={"per": "entry"},
        exit={"per": "exit"},
        since={"age": "birth"},
        status="dead",
        states={0: "Well", 1: "Dead"},
    )
    return fu.lexis.cut("illness", "Ill", scale="per", new_scale="tfi")


@cache
def fit(formula, to, from_=None):
    return illness_death().lexis.poisson(formula, to=to, from_=from_, integrate=True)


def shared_model(death, **options):
    """One fit serves both ways of dying."""
    both = fit(death, "Dead")
    fits = {"Well->Ill": fit("age", "Ill", "Well"), "Well->Dead": both, "Ill->Dead": both}
    return lexis.Multistate(fits, **options)


def known_fit(formula, rate, **columns):
    """A fit whose rates are exactly `rate`, a function of a table with these timescales."""
    table = pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)
    table = table.assign(events=1000, person_time=1000 / rate(table))
    return lexis.poisson(table, formula, scales=list(columns))


def delta_method(function, *fits):
    """`function` of the fits' coefficients, and its error from numerical derivatives."""
    values = [f.params.to_numpy() for f in fits]
    variance = 0
    for at, one in enumerate(fits):
        for step in 1e-4 * np.linalg.cholesky(one.cov).T:
            up, down = (
                function(*values[:at], values[at] + s, *values[at + 1 :]) for s in (step, -step)
            )
            variance += ((up - down) / 2e-4) ** 2
    return function(*values), np.sqrt(variance)


def assert_within_noise(table, column, expected):
    """No further from `expected` than four times the reported Monte Carlo error."""
    assert (np.abs(table[column] - np.ravel(expected)) <= 4 * table["mc_error"] + 1e-12).all()
