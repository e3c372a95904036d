"""The cohorts of the Poisson tests."""

from functools import cache

import numpy as np
import pandas as pd

import lexis

KNOTS = [55, 70, 80, 92]


@cache
def mgus():
    """As in tests/r/poisson.R, before the split."""
    table = lexis.datasets.load("mgus2").dropna(subset="hgb")
    table = table.assign(w=1 + table["id"] % 3, dx=table["age"], years=table["futime"] / 12)
    table = table[["id", "dx", "dxyr", "years", "death", "sex", "hgb", "w"]]
    return table.lexis.define(
        entry={"t": 0, "a": "dx", "per": "dxyr"},
        duration="years",
        status="death",
        states={0: "Alive", 1: "Dead"},
        id="id",
    )


@cache
def mgus_rows():
    return mgus().lexis.split(t=lexis.every(0.5))


@cache
def us_rates():
    table = lexis.datasets.load("us_mortality")
    return lexis.RateTable(table, {"a": "age", "per": "year"}, by="sex", open_ended="a")


def gompertz(seed=1, persons=300):
    """A synthetic cohort with delayed entry, whose rate is 0.01 at age 60 and rises 9% a year."""
    random = np.random.default_rng(seed)
    age, start = random.uniform(50, 75, persons), random.uniform(1995, 2005, persons)
    hazard = 0.01 * np.exp(0.09 * (age - 60))
    life = np.log1p(0.09 * random.exponential(size=persons) / hazard) / 0.09
    limit = random.uniform(5, 30, persons)
    table = {"start": start, "born": start - age, "end": start + np.minimum(life, limit)}
    table |= {"dead": life < limit, "sex": random.choice(["F", "M"], persons)}
    table |= {"retired": random.uniform(60, 80, persons)}
    table |= {"ill": start + random.exponential(20, persons)}
    return pd.DataFrame(table).lexis.define(
        entry={"per": "start"},
        exit={"per": "end"},
        since={"age": "born", "t": "start"},
        status="dead",
        states=["Well", "Dead"],
    )


def close(actual, expected, tolerance=1e-8):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def same_fit(actual, expected, tolerance=1e-8):
    assert actual.params.index.tolist() == expected.params.index.tolist()
    close(actual.table()[["estimate", "se"]], expected.table()[["estimate", "se"]], tolerance)


def limits(table, name):
    return table[[name, "lower", "upper"]].to_numpy()
