"""The workload of every benchmark: a synthetic register and its population's rates.

Mortality is Gompertz in age and constant over calendar time. The exposed die at 1.5 times the
population's rate. Times are decimal years.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import lexis

SLOPE = 0.09
LEVELS = {"F": 2.5e-5, "M": 4.0e-5}
AGES = np.arange(0, 112)
YEARS = np.arange(1990, 2022)


def register(persons: int, seed: int = 1) -> pd.DataFrame:
    """People who enter from 1990, aged 30 to 80, and are followed to 2020 or age 110."""
    random = np.random.default_rng(seed)
    doe, age = random.uniform(1990, 2019, persons), random.uniform(30, 80, persons)
    sex, exposed = random.choice(list(LEVELS), persons), random.integers(0, 2, persons)
    hazard = np.where(sex == "F", LEVELS["F"], LEVELS["M"]) * 1.5**exposed * np.exp(SLOPE * age)
    to_death = np.log1p(SLOPE * random.exponential(size=persons) / hazard) / SLOPE
    to_exit = np.minimum.reduce([to_death, 2020 - doe, 110 - age])
    to_illness = random.exponential(30, persons)
    columns = {"dob": doe - age, "doe": doe, "dox": doe + to_exit}
    columns["doill"] = np.where(to_illness < to_exit, doe + to_illness, np.nan)
    columns["dead"] = (to_death <= to_exit).astype(int)
    return pd.DataFrame(columns).assign(sex=sex, exposed=exposed, bmi=random.normal(26, 4, persons))


def population() -> pd.DataFrame:
    """The mean rate of the unexposed in each year of age and calendar year."""
    cells = {"age": AGES[:-1], "per": YEARS[:-1], "sex": list(LEVELS)}
    table = pd.MultiIndex.from_product(cells.values(), names=list(cells)).to_frame(index=False)
    shape = np.exp(SLOPE * table["age"]) * np.expm1(SLOPE) / SLOPE
    return table.assign(rate=table["sex"].map(LEVELS) * shape)


def follow_up(cohort: Any) -> Any:
    """The register as a Lexis frame, on calendar time and age."""
    return lexis.Lexis(cohort).define(
        entry={"per": "doe"},
        exit={"per": "dox"},
        since={"age": "dob"},
        status="dead",
        states={0: "Alive", 1: "Dead"},
    )
