"""No answer depends on how a column is stored."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis
from tests.frames.storage import CATEGORIES, FLAGS, FRACTIONS, TEXT, WHOLE, frame
from tests.support import assert_same, to_pandas

LIBRARIES = ["pandas", "polars", "lazy", "dask"]
PERSONS = 60


def synthetic():
    """By table and column, the values and the storages that can hold them."""
    rng = np.random.default_rng(11)

    def whole(low, high, size=PERSONS):
        return rng.integers(low, high, size).tolist()

    def tenths(low, high, size=PERSONS):
        return (rng.integers(low, high, size) / 10).tolist()

    ids, sexes = rng.permutation(120)[:PERSONS].tolist(), ["F", "M"] * (PERSONS // 2)
    counts, times, text = WHOLE + CATEGORIES, FRACTIONS + CATEGORIES, TEXT + CATEGORIES
    return {
        "cohort": {
            "id": (ids, counts),
            "start": (tenths(0, 3), times),
            "stop": (tenths(3, 30), times),
            "aged": (whole(60, 127), counts),
            "dead": (whole(0, 2), FLAGS + CATEGORIES),
            "ill": (tenths(3, 30), times),
            "sex": (sexes, text),
            "area": (whole(1, 3), counts),
            "level": (tenths(1, 3), times),
            "w": (whole(100, 127), counts),
            "x": (whole(20, 127), WHOLE),
            "y": (whole(20, 127), WHOLE),
            "dose": (tenths(1, 9), FRACTIONS),
            "a": (whole(0, 2), FLAGS),
            "b": (whole(0, 2), FLAGS),
        },
        "events": {
            "id": (ids[:20], counts),
            "at": (tenths(3, 30, 20), times),
            "kind": (["Ill", "Worse"] * 10, text),
            "value": (whole(20, 127, 20), WHOLE),
        },
        "rates": {
            "age": ([0, 70, 100] * 4, counts),
            "area": ([1] * 6 + [2] * 6, counts),
            "level": (([0.1] * 3 + [0.2] * 3) * 2, times),
            "deaths": (whole(60, 127, 12), counts),
            "years": (tenths(900, 2000, 12), times),
        },
        "new": {
            "x": ([30, 126], WHOLE),
            "y": ([127, 21], WHOLE),
            "dose": ([0.3, 0.7], FRACTIONS),
            "a": ([1, 0], FLAGS),
            "b": ([1, 1], FLAGS),
            "sex": (["M", "F"], text),
            "level": ([0.1, 0.2], times),
        },
    }


DATA = synthetic()
FORMULA = "I(x**2) + np.log(y) + I(x - y) + I(x**11 / 1e22) + I(dose > 0.3) + I(a + b) + sex"


def follow(table):
    return table("cohort").lexis.define(
        entry={"t": "start", "age": "aged"}, exit={"t": "stop"}, status="dead", id="id"
    )


def lexis_columns(fu):
    return fu.lexis.tabulate(by=["lex_id", "lex_from", "lex_to"], to="Event")


def tables(table):
    fu = follow(table).lexis.cut("ill", "Ill", scale="t").lexis.split(t=[0.3, 1.1])
    rates = fu.lexis.rates(by=["sex", "area", "level"], to="Event", t=[0.7])
    return [lexis_columns(fu), rates, fu.lexis.summary(by="area")]


def smr(table):
    rates = lexis.RateTable(
        table("rates", True),
        ["age"],
        ["area", "level"],
        open_ended="age",
        events="deaths",
        person_time="years",
    )
    return [rates.frame, follow(table).lexis.smr(rates, by="sex")]


def poisson(table):
    fit = follow(table).lexis.poisson(f"{FORMULA} + C(level)", weights="w", cluster="id")
    return [fit.table(), fit.rate(table("new", True))[["rate", "lower"]]]


def poisson_of_table(table):
    options = {"events": "deaths", "person_time": "years", "weights": "area"}
    return [lexis.poisson(table("rates"), "I(age * age) + C(level)", **options).table()]


def cox(table):
    fit = follow(table).lexis.cox(FORMULA, "t", strata="level", weights="w", cluster="id")
    return [fit.table(), fit.survival(table("new", True), times=[0.3, 1.7])[["survival"]]]


def smooths(table):
    fu = follow(table).lexis
    rates = fu.poisson("s(x, k=4) + s(dose, k=3, by=sex) + re(area)", weights="w")
    hazards = fu.cox("te(x, y, k=3) + re(level)", "t", weights="w")
    return [
        *(fit.smooths[["edf"]] for fit in (rates, hazards)),
        rates.effects("x", table("new", True))[["ratio", "lower"]],
        hazards.survival(table("new", True), after=0.7)[["survival"]],
    ]


def parametric(table):
    fu, options = follow(table).lexis, {"scale": "t", "weights": "w", "cluster": "id"}
    fits = [
        fu.parametric(FORMULA, **options),
        fu.flexible("x + sex + C(level)", df=1, time_varying="sex", **options),
    ]
    new = table("new", True)
    return [t for f in fits for t in (f.table(), f.survival(new, after=0.7)[["survival"]])]


def competing(table):
    fu = follow(table).lexis.cut("ill", "Ill", "t").lexis
    options = {"to": "Event", "scale": "t", "from_": "At risk"}
    return [
        fu.fine_gray("dose + sex", weights="w", cluster="id", **options).table(),
        fu.gray_test("sex", **options).table(),
    ]


def curves(table):
    fu = follow(table).lexis
    return [
        fu.kaplan_meier("t", by=["sex", "level"], weights="w", cluster="id").at([0.3, 0.7, 1.1]),
        fu.aalen_johansen("t", by="level", weights="w", robust=True).at([0.3, 1.1]),
        fu.life_table([0, 0.3, 0.7, 3], "t", by="area"),
    ]


def net_survival(table):
    columns = {"rate": "years", "unit": 2000, "open_ended": "age"}
    rates = lexis.RateTable(table("rates", True), ["age"], ["area", "level"], **columns)
    fu, standard = follow(table).lexis, {"standard": {0: 1, 90: 2}, "standard_by": "aged"}
    return [
        fu.net_survival(rates, "t", weights="w", **standard).at([0.3, 1.1]),
        fu.expected_survival(rates, "t", "level", method="ederer2").at([0.3, 1.1]),
        fu.crude_mortality(rates, "t", "sex").at([0.3, 1.1]),
        fu.net_survival_test(rates, "t", "sex", strata="area").table(),
        fu.poisson("sex", background=rates, weights="w").table(),
    ]


def histories(table):
    fu, events = follow(table), table("events")
    ill = fu.lexis.cut("ill", "Ill", "t")
    measured = fu.lexis.add_covariates(events, "at", "t", "id")
    return [
        lexis_columns(fu.lexis.cut_events(events, "at", "kind", "t", "id")),
        lexis_columns(ill.lexis.cut("dose", "Treated", "t", precursors="At risk")),
        lexis_columns(fu.lexis.cut_many({"A": "ill", "B": "dose"}, "t")),
        measured.lexis.tabulate(by=["lex_id", "value", "kind"]),
    ]


def arrays(table):
    rates = table("rates")
    deaths, years = rates["deaths"][:3], rates["years"][:3]
    return [
        lexis.life_table(rates["age"][:3], deaths=deaths, lost=deaths),
        lexis.cumulative_risk(rates["age"][:3], deaths, years, unit=1e5),
        pd.DataFrame(np.asarray(lexis.ns(years, knots=[90, 150, 200]))),
    ]


def counts(table):
    cohort, amounts = table("cohort"), {"events": "x", "person_time": "w"}
    ratios = {"by": ["sex", "level"], "reference": {"level": 0.1}, "totals": True, **amounts}
    smrs = lexis.smr(cohort, expected="dose", **ratios)
    names = {"events": "deaths", "person_time": "years"}
    return [
        lexis.rates(cohort, **ratios),
        smrs,
        lexis.smr_tests(cohort, "dose", strata="area", observed="x", expected="y"),
        lexis.standardize(
            table("rates"), "segi", "level", open_ended="age", bands=[0, 70], **names
        ),
        lexis.apc(cohort, "aged", "y", df=2, **amounts).effects("cohort"),
        lexis.person_time(table("rates", True), "age", "area", "deaths", by="level"),
    ]


STREAMED = [counts, tables, smr, poisson, poisson_of_table]
ANALYSES = [*STREAMED, cox, parametric, curves, net_survival, histories, arrays, competing, smooths]


def run(analysis, library, choose):
    in_memory = {"lazy": "polars", "dask": "pandas"}.get(library, library)

    def table(name, is_small=False):
        storages = {column: choose(column, *spec) for column, spec in DATA[name].items()}
        columns = {column: values for column, (values, _) in DATA[name].items()}
        streams = analysis in STREAMED and not is_small
        return frame(library if streams else in_memory, columns, storages)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lexis.LexisWarning)
        results = analysis(table)
    return [*map(plain, results), pd.DataFrame({"warnings": [len(caught)]})]


def plain(table):
    """Numbers as floats, by way of their text, so that a float32 key of 0.1 is 0.1."""
    if isinstance(table, pl.DataFrame):
        table = table.cast({pl.Int128: pl.Int64})
    table = to_pandas(table)
    for name, column in table.items():
        values = np.asarray(column, getattr(column.dtype, "subtype", None))
        text = pd.Series([None if pd.isna(value) else str(value) for value in values], dtype=object)
        numbers = pd.to_numeric(text, errors="coerce").astype(float)
        table[name] = numbers if numbers.count() == text.count() else text
    return table


@cache
def on_floats_and_text(analysis):
    return run(
        analysis,
        "pandas",
        lambda _, values, options: "string" if "string" in options else "float64",
    )


def check(analysis, library, choose):
    for actual, expected in zip(
        run(analysis, library, choose), on_floats_and_text(analysis), strict=True
    ):
        assert_same(actual, expected, 1e-9)


@pytest.mark.parametrize("examples", [3, pytest.param(15, marks=pytest.mark.slow)])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_any_mixture_of_storages(analysis, examples):
    @settings(max_examples=examples)
    @given(st.sampled_from(LIBRARIES), st.data())
    def holds(library, data):
        check(analysis, library, lambda name, _, options: data.draw(st.sampled_from(options), name))

    holds()


ELSEWHERE = ["int8", "uint64", "float32", "decimal", "whole decimal", "Int128", "bool", "category"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "storage"),
    [
        *product(["pandas"], dict.fromkeys([*FLAGS, *TEXT, *CATEGORIES])),
        *product(LIBRARIES[1:], ELSEWHERE),
    ],
)
def test_each_storage_in_every_role(library, storage):
    def choose(name, values, options):
        return storage if storage in options else options[0]

    for analysis in ANALYSES if library in ("pandas", "polars") else STREAMED:
        check(analysis, library, choose)
