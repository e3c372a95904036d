"""Simulation from an illness-death model with a duration effect, against Epi's simLexis.

An argument changes the number of persons: python -m benchmarks.bench_multistate 100000
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd

import lexis
from benchmarks.harness import agree, compare, extra_megabytes, report, run_r, timed
from benchmarks.workload import follow_up, register

COHORT = register(5000)
START = {"lex_from": "Alive", "per": 2000, "age": 60, "sex": "F"}
YEARS = 30


def illness_death(duration: str) -> lexis.Multistate:
    fu = follow_up(COHORT).lexis.cut("doill", "Ill", scale="per", new_scale="tfi")
    fu, formula = fu.lexis.split(age=range(30, 111)), "ns(age, knots=[45, 65, 80, 95]) + sex"
    with warnings.catch_warnings():
        # Both sides take the rates at the start of each year of age.
        warnings.filterwarnings("ignore", ".*integrate=True", lexis.LexisWarning)
        fits = {("Alive", to): fu.lexis.poisson(formula, to, "Alive") for to in ("Ill", "Dead")}
        fits["Ill", "Dead"] = fu.lexis.poisson(formula + duration, "Dead", "Ill")
    return lexis.Multistate(fits, clocks={"tfi": "Ill"})


def simulate(model: lexis.Multistate, persons: int) -> None:
    ours = timed(lambda: model.simulate(START, persons, YEARS, seed=1))
    theirs = run_r("multistate.R", persons, cohort=COHORT)["simulate"]
    lives = ours.value
    years = lives.groupby("lex_from", observed=True)["lex_dur"].sum()
    found = np.append(years, (lives["lex_to"] == "Dead").sum()) / persons
    # Both are random. This is four standard errors of the difference in the years spent ill.
    agree(found, theirs.value, 7 / np.sqrt(persons))
    compare(f"simulate, {persons:,} persons", ours, "simLexis", theirs, 50)
    different = pd.DataFrame(START | {"age": np.linspace(40, 80, persons)})
    each = timed(lambda: model.simulate(different, 1, YEARS, seed=1))
    compare(f"simulate, {persons:,} persons who all differ", each, "simLexis", theirs, 50)


def alone(model: lexis.Multistate) -> None:
    def million() -> pd.DataFrame:
        return model.simulate(START, 1_000_000, YEARS, seed=1)

    memory = f"{extra_megabytes(million):.0f} MB of extra memory"
    report("simulate, 1,000,000 persons", timed(million, 3).seconds, memory, " s")
    markov, times = illness_death(""), range(YEARS + 1)
    for how, one in (("solved", markov), ("from 100,000 paths", model)):
        seconds = timed(lambda one=one: one.probabilities(START, times), 3).seconds
        report(f"probabilities with limits at {len(times)} times, {how}", seconds, "", " s")


if __name__ == "__main__":
    semi_markov = illness_death(" + ns(tfi, knots=[0, 3, 10])")
    simulate(semi_markov, int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
    alone(semi_markov)
