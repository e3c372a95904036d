"""Verbs in any order, on dates that often coincide, against a count of each person's days.

The data are synthetic. Day `d` is the stretch (d, d + 1], and is looked at in its middle.
"""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis
from tests.cohorts import seeds
from tests.support import to_pandas

pytestmark = pytest.mark.filterwarnings("ignore::lexis.LexisWarning")

YEAR, DAYS, PERSONS = 365.25, 30, 12
FIRST = pd.Timestamp("2003-12-17")


def dated(table, *columns):
    return table.assign(**{c: FIRST + pd.to_timedelta(table[c], "D") for c in columns})


class Study:
    """Each step changes the frame, and marks the same change in `days`."""

    def __init__(self, seed, library):
        self.rng = rng = np.random.default_rng(seed)
        entry = rng.integers(0, DAYS // 2, PERSONS)
        persons = pd.DataFrame({"id": np.arange(PERSONS) * 7, "entry": entry})
        persons["exit"] = entry + rng.integers(1, DAYS // 2, PERSONS)
        persons["birth"] = rng.integers(-18_280, -18_240, PERSONS)
        persons["ill"] = np.where(rng.random(PERSONS) < 0.6, rng.integers(0, DAYS, PERSONS), np.nan)
        persons["dead"] = rng.integers(0, 2, PERSONS)
        persons.loc[0, ["entry", "exit", "ill"]] = 0, DAYS, np.nan  # outlasts every restriction
        self.fu = library(dated(persons, "entry", "exit", "birth", "ill")).lexis.define(
            entry={"per": "entry"},
            exit={"per": "exit"},
            since={"age": "birth"},
            status="dead",
            states=["Well", "Dead"],
            id="id",
        )
        days = persons.merge(pd.DataFrame({"day": range(DAYS)}), how="cross")
        days = days.query("entry <= day < exit").assign(lex_from="Well")
        dies = (days["day"] + 1 == days["exit"]) & (days["dead"] == 1)
        self.days = days.assign(lex_to=np.where(dies, "Dead", "Well"))

    def periods(self):
        start = self.rng.integers(-5, DAYS, 2 * PERSONS)
        table = pd.DataFrame({"id": np.arange(2 * PERSONS) // 2 * 7, "start": start})
        return table.assign(end=start + self.rng.integers(1, 12, len(table)))

    def beside(self, table):
        return self.days[["id", "day"]].reset_index().merge(table, on="id")

    def split(self):
        months = lexis.every(1 / 12, calendar=True)
        self.fu = self.fu.lexis.split(per=months, age=lexis.every(0.01))

    def collapse(self):
        if isinstance(self.fu, pd.DataFrame | pl.DataFrame):
            self.fu = self.fu.lexis.collapse()

    def cut(self):
        self.fu, days = self.fu.lexis.cut("ill", "Ill", scale="per"), self.days
        days.loc[days["day"] >= days["ill"], "lex_from"] = "Ill"
        days.loc[(days["day"] + 1 >= days["ill"]) & (days["lex_to"] == "Well"), "lex_to"] = "Ill"

    def restrict(self):
        first, last = self.rng.integers(0, 10), self.rng.integers(20, DAYS)
        self.fu = self.fu.lexis.restrict(per=tuple(FIRST + pd.to_timedelta([first, last], "D")))
        self.days = self.days[self.days["day"].between(first, last - 1)].copy()

    def restrict_to(self):
        table = self.periods()
        table.loc[0, ["start", "end"]] = 0, DAYS
        self.fu = self.fu.lexis.restrict_to(dated(table, "start", "end"), scale="per", id="id")
        inside = self.beside(table).query("start <= day < end")["index"]
        self.days = self.days[self.days.index.isin(inside)].copy()

    def add_covariates(self):
        table = self.periods().drop_duplicates(["id", "start"]).rename(columns={"end": "bmi"})
        self.fu = self.fu.lexis.add_covariates(dated(table, "start"), "start", "per", id="id")
        known = self.beside(table).query("start <= day").sort_values("start")
        self.days["bmi"] = known.groupby("index")["bmi"].last()

    def add_exposure(self):
        table = self.periods().assign(level=self.rng.integers(1, 4, 2 * PERSONS))
        lag, window = self.rng.integers(0, 4), self.rng.integers(2, 20)
        options = {"lag": lag / YEAR, "window": window / YEAR, "scale": "per", "id": "id"}
        table_of_dates = dated(table, "start", "end")
        self.fu = self.fu.lexis.add_exposure(table_of_dates, "dust", intensity="level", **options)
        both = self.beside(table)
        then, start, end = both["day"] + 0.5 - lag, both["start"], both["end"]
        both["dust"] = both["level"] * then.between(start, end)
        both["dust_total"] = both["level"] * (
            then.clip(start, end) - (then - window).clip(start, end)
        )
        self.days[["dust", "dust_total"]] = both.groupby("index")[["dust", "dust_total"]].sum()


STEPS = [
    Study.split,
    Study.collapse,
    Study.cut,
    Study.restrict,
    Study.restrict_to,
    Study.add_covariates,
    Study.add_exposure,
]


@given(seeds, st.permutations(STEPS))
def test_verbs_in_any_order(eager, seed, steps):
    compare(Study(seed, eager), steps)


def test_each_library(backend):
    compare(Study(1, backend), STEPS[::-1])


def compare(study, steps):
    for step in steps:
        step(study)
    rows, days = to_pandas(study.fu), study.days.sort_values(["id", "day"])
    rows["start"] = (rows["per"] - 1970) * YEAR - (FIRST - pd.Timestamp("1970")).days
    rows["end"] = rows["start"] + rows["lex_dur"] * YEAR
    assert rows["lex_dur"].sum() * YEAR == pytest.approx(len(days), abs=1e-6)

    moves = rows[rows["lex_from"] != rows["lex_to"]]
    counted = days[days["lex_from"] != days["lex_to"]]
    assert sorted(zip(moves["id"], moves["end"].round(6), moves["lex_to"], strict=True)) == [
        *zip(counted["id"], counted["day"] + 1, counted["lex_to"], strict=True)
    ]

    seen = rows.merge(pd.DataFrame({"middle": np.arange(DAYS) + 0.5}), how="cross")
    seen = seen.query("start + 1e-6 < middle <= end + 1e-6").sort_values(["id", "middle"])
    since = seen["middle"] - seen["start"]
    seen["dust_total"] = seen["dust_total"] * YEAR + (seen["dust"] - seen["dust_expiring"]) * since
    np.testing.assert_allclose(seen["age"] * YEAR + since, days["day"] + 0.5 - days["birth"])
    assert seen["lex_from"].tolist() == days["lex_from"].tolist()
    for column in ("bmi", "dust", "dust_total"):
        np.testing.assert_allclose(seen[column].astype(float), days[column], atol=1e-6)
