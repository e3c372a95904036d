"""Cohorts that several test files use."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import lexis
from tests.support import answer, public_data

STATES = {0: "Well", 1: "Dead"}


def people(library, start, end, dead=1, **columns):
    """Follow-up on the one timescale `t`."""
    table = {"start": np.atleast_1d(start), "end": end, "dead": dead, **columns}
    return library(table).lexis.define(
        entry={"t": "start"}, exit={"t": "end"}, status="dead", states=STATES
    )


def two_scales(cohort, status="dead", states=STATES, **options):
    """Follow-up on `per` and `age`, from the columns born, start and end."""
    return cohort.lexis.define(
        entry={"per": "start"},
        exit={"per": "end"},
        since={"age": "born"},
        status=status,
        states=states,
        **options,
    )


def r_cohort(library):
    """The synthetic cohort of tests/r/followup.R."""
    return two_scales(library(answer("followup_cohort")), "status", ["Well", "Cancer", "Other"])


def dmlate(library, table=None):
    if table is None:
        with pytest.warns(lexis.LexisWarning, match="Dropped 4 rows and 4 events"):
            return dmlate(library, public_data("dmlate"))
    return library(table.assign(dead=table["dodth"].notna())).lexis.define(
        entry={"per": "dodm"},
        exit={"per": "dox"},
        since={"age": "dobth"},
        status="dead",
        states=["DM", "Dead"],
    )


def thorotrast(library, ids=None):
    table = public_data("thorotrast", parse_dates=["birthdat", "injecdat", "exitdat"])
    table = table[table["id"].isin(ids)] if ids else table[table["exitdat"] > table["injecdat"]]
    return library(table).lexis.define(
        entry={"per": "injecdat"},
        exit={"per": "exitdat"},
        since={"age": "birthdat", "tfi": "injecdat"},
        status="exitstat",
        states={2: "Alive", 3: "Alive", 1: "Dead"},
        id="id",
    )


def random_table(seed, n=25):
    """A synthetic cohort. Half the times are in tenths: inexact, and often on a break or tied."""
    random = np.random.default_rng(seed)

    def times(low, high):
        values = random.uniform(low, high, n)
        return np.where(np.arange(n) % 2, values, values.round(1))

    start = times(1995, 2000)
    return pd.DataFrame(
        {
            "born": times(1940, 1945),
            "start": start,
            "end": start + times(0.1, 5),
            "ill": np.where(random.random(n) < 0.7, start + times(-1, 4), np.nan),
            "dead": random.integers(0, 2, n),
            "sex": random.choice(["F", "M"], n),
        }
    )


seeds = st.integers(0, 10_000)


def breaks_between(low, high):
    tenths = st.integers(10 * low, 10 * high).map(lambda tenth: tenth / 10)
    widths = st.sampled_from([0.1, 0.25, 1 / 3, 0.7, 1, 5]).map(lexis.every)
    return st.lists(tenths | st.floats(low, high).map(lambda x: round(x, 5)), max_size=12) | widths


age_breaks, period_breaks = breaks_between(48, 68), breaks_between(1994, 2006)
