"""Steps on timescales in formulas and keys, and terms that depend on other rows."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from tests.support import to_pandas


def warns(match):
    return pytest.warns(lexis.LexisWarning, match=match)


@cache
def mgus():
    data = lexis.datasets.load("mgus2").iloc[::3]
    data = data.assign(age_dx=data["age"], born=data["dxyr"] - data["age"])
    return data.lexis.define(
        entry={"dur": 0, "age": "age", "per": "dxyr"}, duration=data["futime"] / 12, status="death"
    )


@cache
def new_year():
    """All are born and enter on 1 January, and so enter on a birthday."""
    at = np.arange(120)
    year, age = 1977 + at % 6, 66 + at % 7
    data = pd.DataFrame({"dx": [f"{y}-01-01" for y in year], "dead": at % 5 > 0})
    data["birth"] = [f"{y}-01-01" for y in year - age]
    data["exit"] = pd.to_datetime(data["dx"]) + pd.to_timedelta(40 + at * 37 % 300, "D")
    return data.lexis.define(
        {"per": "dx"}, {"per": "exit"}, since={"age": "birth", "dur": "dx"}, status="dead"
    )


def crude_ratio(fu, exposed):
    events, time = (fu["lex_from"] != fu["lex_to"]), fu["lex_dur"]
    return (
        events[exposed].sum() / time[exposed].sum() * time[~exposed].sum() / events[~exposed].sum()
    )


@pytest.mark.parametrize("integrate", [False, True])
@pytest.mark.parametrize(
    "step",
    [
        "I(per - age >= 1915)",
        "I(per - age > 1914)",
        "I(per >= age + 1915)",
        "I((per - age) // 5 >= 383)",
        "pd.cut(per - age, [0, 1915, 3000], right=False)",
        "late(per - age)",
    ],
)
def test_rounding_does_not_decide_a_step(step, integrate):
    def late(born):
        return born >= 1915

    rows = mgus().lexis.split(dur=[0.1, 0.3, 0.7, 1.1, 2.3])
    fit = rows.lexis.poisson(step, integrate=integrate)
    assert np.exp(fit.params.iloc[1]) == pytest.approx(crude_ratio(mgus(), mgus()["born"] >= 1915))


def test_nor_in_a_cox_model():
    rows = mgus().lexis.restrict(dur=(30 / 365.25, None)).lexis
    fits = [rows.cox(step, scale="dur") for step in ("I(per - dur >= 1985)", "I(dxyr >= 1985)")]
    assert fits[0].params.item() == pytest.approx(fits[1].params.item())


@pytest.mark.parametrize(
    "step", ["I(per >= 1980)", "pd.cut(per, [0, 1980, 3000], right=False)", "I(age >= 69)"]
)
def test_a_step_on_new_years_day_or_a_birthday(step):
    with warns("wrong side of its step"):
        new_year().lexis.cox(step, scale="dur")


@pytest.mark.parametrize("step", ["I(per - dur >= 1980)", "I(per - age >= 1912)"])
def test_a_step_in_the_date_of_entry_or_birth(step, backend):
    with warns("wrong side of its step"):
        backend(new_year()).lexis.poisson(step, integrate=True)


def test_a_poisson_step_some_hours_after_a_birthday():
    with warns("some hours after the start"):
        new_year().lexis.poisson("I(age >= 69)")


def test_steps_that_the_dates_pass_rightly_are_quiet():
    formula = "I(per >= 1981) + I(per >= 1979.5) + I(age - 70) + np.maximum(age - 69, 0)"
    assert new_year().lexis.cox(formula, scale="dur").converged


def test_a_key_that_changes_inside_the_rows(backend):
    old = {"old": pl.col("age") >= 70 if backend.is_polars else lambda d: d["age"] >= 70}
    with warns("changes inside the rows"):
        backend(mgus()).lexis.rates(by=old)
    table = to_pandas(backend(mgus().lexis.split(age=70)).lexis.rates(by=old))
    before = (70 - mgus()["age"]).clip(0, mgus()["lex_dur"]).sum()
    assert table["person_time"].iloc[0] == pytest.approx(before)


def test_curves_and_strata_may_be_by_the_value_at_entry():
    rows = mgus().lexis.split(dur=[2, 5])
    for key in (lambda d: d["age"] >= 70, rows["age"] >= 70, "age"):
        with warns("changes inside the rows"):
            rows.lexis.cox("sex", scale="dur", strata=key)
    mgus().lexis.kaplan_meier("dur", by={"old": lambda d: d["age"] >= 70})
    mgus().lexis.rates(by={"born": lambda d: (d["per"] - d["age"]) // 10})


@pytest.mark.filterwarnings("ignore:fine_gray finds no event that competes")
@pytest.mark.parametrize("verb", ["cox", "flexible", "fine_gray"])
def test_a_step_in_calendar_time_inside_the_rows(verb, eager):
    fit = getattr(eager(mgus()).lexis, verb)
    for step in ("I(per >= 1985)", "I((per >= 1985) & (sex == 'M'))", "C(per // 10)"):
        with warns(r"changes inside some rows.*split\(per=\)"):
            fit(step, scale="dur")
    assert fit("I(dxyr >= 1985) + I(age > 65) + np.log(per)", scale="dur").converged


def test_a_step_at_which_the_rows_are_split_is_quiet():
    rows = mgus().lexis.split(per=[0, 1985]).lexis
    step, bands = (rows.cox(term, scale="dur") for term in ("I(per >= 1985)", "C(per_band)"))
    assert step.params.item() == pytest.approx(bands.params.item())
    with warns("depend on where the rows were split"):
        rows.cox("I(per >= 1990)", scale="dur")


def treated():
    return mgus().assign(treated=mgus()["dxyr"] + mgus()["lex_id"] % 11 - 2.45)


def test_values_that_compare_a_timescale_with_a_column(eager):
    fu = eager(treated())
    for key in (fu["per"] >= fu["treated"], fu["treated"] > fu["per"]):
        with warns(r"changes inside the rows.*cut\(\)"):
            fu.lexis.rates(by=key)
        with warns(r"changes inside the rows.*cut\(\)"):
            fu.lexis.kaplan_meier("dur", by=key)
    for key in (fu["pstat"] > 0, fu["age_dx"] > 65, fu["per"] - fu["age"] > 1915):
        fu.lexis.rates(by=key)


def test_a_comparison_holds_in_rows_that_are_cut_there(backend):
    def key(rows):
        return rows["per"] >= rows["treated"]

    by = pl.col("per") >= pl.col("treated") if backend.is_polars else key
    with warns(r"cut\(\)"):
        backend(treated()).lexis.rates(by=by)
    rows = treated().lexis.cut("treated", "Treated", scale="per")
    backend(rows).lexis.rates(by=by, to="Event")
    table = rows.lexis.rates(by=key(rows), to="Event")
    before = (treated()["treated"] - mgus()["per"]).clip(0, mgus()["lex_dur"]).sum()
    assert table["person_time"].iloc[0] == pytest.approx(before)


def test_a_stored_key_is_a_value_at_entry():
    fu = treated().assign(old=lambda d: d["age"] >= 65, on=lambda d: d["per"] >= d["treated"])
    table = fu.lexis.split(age=lexis.every(5)).lexis.rates(by="old")
    assert table["person_time"].iloc[1] == pytest.approx(fu["lex_dur"][fu["old"]].sum())
    fu.lexis.rates(by=["on", fu["old"]])
    fu.lexis.rates(by=fu["on"])


def test_a_key_with_a_step_on_new_years_day():
    with warns("wrong side of a step"):
        new_year().lexis.kaplan_meier("dur", by={"late": lambda d: d["per"] >= 1980})
    with warns("wrong side of a step"):
        new_year().lexis.rates(by={"late": lambda d: d["per"] - d["age"] >= 1912})


@pytest.mark.parametrize("term", ["lump(sex)", "ns(count(age_dx), knots=[0, 1, 2])"])
def test_a_function_that_counts_the_rows(term):
    def lump(values):
        return values.where(values.map(values.value_counts()) >= 100, "Other")

    def count(values):
        return values.map(values.value_counts()) // 10

    for fit, options in [(mgus().lexis.poisson, {}), (mgus().lexis.cox, {"scale": "dur"})]:
        with pytest.raises(lexis.LexisError, match="depends on the other rows"):
            fit(term, **options)


def test_a_trend_over_decimals():
    fu = mgus().assign(k=mgus()["age_dx"] // 30)
    plain = fu.lexis.logrank("k", scale="dur", trend=True)
    exact = fu.assign(k=fu["k"].map(Decimal)).lexis.logrank("k", scale="dur", trend=True)
    assert exact.statistic == pytest.approx(plain.statistic)


@cache
def decade():
    """All enter on 2000-01-01, so that no row starts between two New Year's Days after a split."""
    at = np.arange(90)
    data = pd.DataFrame({"entry": pd.Timestamp("2000-01-01"), "dead": at % 3 > 0})
    data["born"] = pd.Timestamp("1930-03-05") + pd.to_timedelta(at * 131, "D")
    data["exit"] = data["entry"] + pd.to_timedelta(50 + at * 40, "D")
    since = {"age": "born", "fot": "entry"}
    return data.lexis.define({"per": "entry"}, {"per": "exit"}, since=since, status="dead")


def by_dates():
    rows = decade().lexis.split(per=["2000-01-01", "2004-01-01", "2008-01-01"])
    return rows.sample(frac=1, random_state=1, ignore_index=True)


def test_a_key_with_a_step_in_bands_of_dates(backend):
    def since(year):
        return pl.col("per_band") >= year if backend.is_polars else lambda d: d["per_band"] >= year

    with warns("puts some rows on the wrong side"):
        backend(by_dates()).lexis.rates(by=since(2004))
    for year in (2003, lexis.decimal_year("2004-01-01")):
        table = to_pandas(backend(by_dates()).lexis.rates(by=since(year)))
        assert table["events"].iloc[0] == 24  # of the first 36, who leave by day 1461


def test_values_with_a_step_on_new_years_day(eager):
    rows, years = eager(by_dates()), eager(decade().lexis.split(per=lexis.every(1, calendar=True)))
    for frame, key in [
        (rows, rows["per_band"] >= 2004),
        (rows, np.where(rows["per_band"] >= 2004, "late", "early")),
        (rows, np.floor(rows["per_band"])),
        (years, years["per"] >= 2004),
    ]:
        with warns("may put some rows on the wrong side"):
            frame.lexis.rates(by={"late": key})
    for frame, key in [(rows, rows["per_band"] > 2003), (years, years["per_band"] >= 2004)]:
        assert to_pandas(frame.lexis.rates(by={"late": key}))["events"].iloc[0] == 24


def test_intervals_must_hold_the_time_of_their_rows():
    rows = decade().lexis.split(age=lexis.every(5), per=lexis.every(1, calendar=True))
    for key in (
        pd.cut(rows["age_band"], [0, 50, 65, 100]),
        pd.cut(rows["age_band"], [0, 62, 100], right=False),
        pd.cut(rows["per"], [1990, 2004, 2015], right=False),
    ):
        with warns("holds follow-up until"):
            rows.lexis.rates(by=key)
    with warns("holds follow-up until age 55"):
        rows.assign(group=pd.cut(rows["age_band"], [0, 50, 100])).lexis.rates(by="group")
    young = (50 - decade()["age"]).clip(0, decade()["lex_dur"]).sum()
    for limits, right in [([0, 50, 76], False), ([0, 49, 100], True)]:
        table = rows.lexis.rates(by=pd.cut(rows["age_band"], limits, right=right))
        assert table["person_time"].iloc[0] == pytest.approx(young)
    rows.lexis.rates(by=pd.cut(rows["per_band"], [1999, 2004, 2009]))
    at_entry = decade().assign(group=pd.cut(decade()["age"], [0, 50, 100]))
    at_entry.lexis.split(age=lexis.every(5)).lexis.rates(by="group")


def test_intervals_in_each_library(backend):
    def label(rows):
        return rows["young"].where(rows["age_band"] <= 50, "(50, 100]")

    rows = decade().lexis.split(age=lexis.every(5)).assign(young="(0, 50]")
    expression = pl.when(pl.col("age_band") <= 50).then("young").otherwise(pl.lit("(50, 100]"))
    key = expression if backend.is_polars else label
    with warns("holds follow-up until age 55"):
        backend(rows).lexis.rates(by={"group": key})


def test_named_intervals_that_leave_out_both_ends():
    def groups(rows):
        return pd.cut(rows["age"], [50, 60, 70, 80], right=False, labels=["a", "b", "c"])

    with warns("changes inside the rows"):
        mgus().lexis.rates(by=groups(mgus()))
    rows = mgus().lexis.split(age=[50, 60, 70, 80])
    rows.lexis.rates(by=groups(rows))


def test_a_key_with_a_limit_inside_a_band(backend):
    def above(column, limit):
        return pl.col(column) >= limit if backend.is_polars else lambda d: d[column] >= limit

    jobs = mgus()[["lex_id"]].assign(start=0.0, end=20.0)
    rows = mgus().lexis.split(age=range(50, 85, 5))
    dusty = mgus().lexis.add_exposure(jobs, "dust", scale="dur", breaks=[0, 5, 10])
    for frame, column, limit, start in [
        (rows, "age_band", 72, 70),
        (rows, "age_band", 90, 80),
        (dusty, "dust_total_band", 7.5, 5),
    ]:
        with warns(f"inside the band from {start}"):
            backend(frame).lexis.rates(by=above(column, limit))
        backend(frame).lexis.rates(by=above(column, start))


@pytest.mark.parametrize(
    "key",
    [
        lambda d: d["age_band"] > 74,
        lambda d: d["age_band"] // 10,
        lambda d: d["age_band"].astype(int),
        lambda d: d["age_band"].astype(int).astype("category"),
        lambda d: d["age_band"].isin([60, 70]),
        lambda d: d["dur_band"].round(),
        lambda d: d["age_band"] - d["dur_band"] >= 62,
        lambda d: pd.cut(d["age_band"], [50, 70, 85], right=False, labels=["a", "b"]),
    ],
)
def test_keys_that_keep_the_bands_whole_are_quiet(key):
    mgus().lexis.split(age=range(0, 85, 5), dur=lexis.every(1)).lexis.rates(by={"key": key})


@pytest.mark.parametrize("group", [lambda age: pd.cut(age, [0, 70, 120]), lambda age: age >= 70])
def test_a_key_that_is_named_as_the_age_at_entry(group):
    fu = mgus()
    table = fu.lexis.rates(by={"age_at_entry": group(fu["age"])})
    by_hand = fu.groupby(group(fu["age"]), observed=True)["lex_dur"].sum()
    assert table["person_time"].tolist() == pytest.approx(by_hand.tolist())
    with warns("For the value at entry"):
        fu.lexis.rates(by={"age_group": group(fu["age"])})
    split = fu.lexis.split(dur=lexis.every(5))
    with warns("changes inside the rows"):
        split.lexis.rates(by={"age_at_entry": group(split["age"])})
