"""What a type checker makes of users' code. mypy checks this file, and nothing runs it."""

# An ignore below marks a mistake that must be caught.
# mypy: warn-unused-ignores

from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl

import lexis
from lexis import Lexis


def verbs_keep_the_library(a: pd.DataFrame, b: pl.DataFrame, lazy: pl.LazyFrame) -> None:
    assert_type(Lexis(a).split(age=lexis.every(5), per=[2000, 2005.5]), pd.DataFrame)
    assert_type(Lexis(b).cut(pl.col("ill"), "Ill"), pl.DataFrame)
    assert_type(Lexis(lazy).restrict(per=("2000-01-01", None)), pl.LazyFrame)
    assert_type(lexis.from_epi(b, ["age"]), pl.DataFrame)


def summaries_are_in_memory(a: pd.DataFrame, b: pl.DataFrame, lazy: pl.LazyFrame) -> None:
    assert_type(Lexis(a).rates(by=["sex", a["smokes"]], age=range(0, 90, 5)), pd.DataFrame)
    assert_type(Lexis(b).tabulate(by={"old": pl.col("age") > 60}), pl.DataFrame)
    assert_type(Lexis(lazy).standardize("who", per=np.arange(2000, 2020)), pl.DataFrame)


def arguments_take_their_usual_forms(a: pd.DataFrame) -> None:
    Lexis(a).define({"per": "start"}, {"per": 2020}, status=lambda d: d.x > 0, states={0: "Alive"})
    Lexis(a).define(exit={"t": pd.col("days") / 365.25}, status="dead", states=["Alive", "Dead"])
    Lexis(a).kaplan_meier(to=["Cancer", "Other"], weights="n").at([1, 2.5])
    lexis.RateTable(a, {"age": "age", "per": "year"}, by="sex").life_table(per=2000, sex="F")
    lexis.read_rates({"F": "women.csv", "M": "men.csv"}, where={"geo": ["DK", "SE"]})


def excess_fits_predict_all_causes(a: pd.DataFrame, rates: lexis.RateTable) -> None:
    fit = Lexis(a).poisson("sex", background=rates)
    fit.survival(a, after=5, kind="all_cause", outside="nearest")
    fit.mean(a, until=5, kind="all_cause", average=True)
    fit.hazard(a, kind="allcause")  # type: ignore[arg-type]


def mistakes_are_caught(a: pd.DataFrame) -> None:
    Lexis(a).cox("sex", ties="efrom")  # type: ignore[arg-type]
    Lexis(a).kaplan_meier(ci="loglog")  # type: ignore[arg-type]
    Lexis(a).split(age={"width": 5})  # type: ignore[arg-type]
    lexis.datasets.load("leukemia")  # type: ignore[arg-type]
