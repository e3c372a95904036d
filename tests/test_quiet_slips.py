"""Inputs that look right and would give a wrong number: each is mended, warned of or refused."""

import datetime as dt
import io
from concurrent.futures import CancelledError
from contextlib import nullcontext
from threading import Event

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from lexis import LexisError, LexisWarning
from lexis.frames.gate import floats
from lexis.kernels import runtime


def warns(match):
    return pytest.warns(LexisWarning, match=match)


def test_censoring_on_an_anniversary_just_before_a_break():
    entry = pd.Series(pd.date_range("2001-01-01", periods=100))
    table = pd.DataFrame({"e": entry, "x": entry + pd.DateOffset(years=1), "d": 0})
    table.loc[:19, ["x", "d"]] = pd.Timestamp("2001-07-01"), 1
    fu = table.lexis.define({"per": "e"}, {"per": "x"}, since={"t": "e"}, status="d")
    with warns(r"80 persons are censored just before the break at 1,.* to 0\.9993,"):
        fu.lexis.life_table(t=[0, 1])
    assert fu.lexis.life_table(t=[0, 0.9993]).survival[0] == pytest.approx(0.8)


@pytest.mark.parametrize(("scale", "length"), [("days", 100), ("t", 1096)])
def test_a_timedelta_on_a_timescale_that_is_not_in_years(scale, length):
    gap = pd.Timedelta(days=40)
    table = pd.DataFrame({"lex": [length] * 2, "dead": [1, 0], "ill": [gap, pd.NaT]})
    fu = table.lexis.define(exit={scale: "lex"}, status="dead").lexis
    for call in (
        lambda: fu.cut("ill", "Ill"),
        lambda: fu.cut_many({"Ill": "ill"}),
        lambda: fu.cut_events(pd.DataFrame({"lex_id": [1], scale: [gap]})),
        lambda: fu.restrict(**{scale: (0, gap)}),
        lambda: fu.tabulate(**{scale: [gap]}),
        lambda: fu.kaplan_meier().at(gap),
    ):
        with warns("timedelta in .* is read as years"):
            call()


def test_years_under_the_name_of_days():
    table = pd.DataFrame({"gap": pd.to_timedelta([1461], unit="D"), "e": "2000-01-01"})
    with warns("'days' holds years"):
        table.lexis.define(exit={"days": "gap"})
    with warns("'days' holds years"):
        table.lexis.define({"per": "e"}, duration=1.0, since={"days": "e"})
    fu = table.lexis.define(exit={"t": "gap"})
    assert fu.lexis.restrict(t=(0, pd.Timedelta(days=730.5))).lex_dur.item() == 2


def test_cuts_that_miss_the_exit_by_the_rounding_of_float32():
    entry = np.random.default_rng(1).uniform(1990, 2000, 60)
    narrow = pd.DataFrame({"e": entry, "x": entry[::-1] + 11}).astype("float32")
    fu = narrow.lexis.define({"per": "e"}, duration=narrow.x - narrow.e)
    cuts = (
        lambda fu: fu.lexis.cut("x", "Dead"),
        lambda fu: fu.lexis.cut_many({"Dead": "x"}),
        lambda fu: fu.lexis.cut_events(fu[["lex_id", "x"]].drop_duplicates(), at="x"),
    )
    for cut in cuts:
        for rows in (fu, fu.lexis.split(per=lexis.every(1))):
            assert (cut(rows).pipe(lambda d: d.lex_from != d.lex_to)).sum() == 60
        with warns("rounding error of float32"):
            cut(fu.astype({"x": float}))
    wide = narrow.astype(float)
    fu = wide.lexis.define({"per": "e"}, duration=wide.x - wide.e).lexis.cut("x", "Dead")
    assert (fu.lex_to == "Dead").sum() == 60


def test_ids_matched_to_row_numbers():
    table = pd.DataFrame({"pid": [3, 1, 2], "t": 5.0})
    visits = pd.DataFrame({"PID": [3], "t": [0.0], "bmi": [40]})
    with warns("seems to be a row number.*'pid'"):
        table.lexis.define(exit={"t": "t"}).lexis.add_covariates(visits, id="PID")
    fu = table.lexis.define(exit={"t": "t"}, id="pid").lexis.add_covariates(visits, id="PID")
    assert fu.dropna(subset="bmi").pid.tolist() == [3]


def test_frames_defined_apart_share_ids():
    arms = [arm for _, arm in lexis.datasets.load("leukaemia").groupby("treated")]
    parts = [arm.lexis.define(exit={"w": "weeks"}, status="relapse") for arm in arms]
    both = pd.concat(parts, ignore_index=True)
    with warns("overlap in time.*defined apart"):
        both.lexis.cox("treated")
    with warns("overlap in time"):
        both.lexis.kaplan_meier()
    assert both.assign(pair=both.lex_id).lexis.cox("treated").clusters == 21


@pytest.mark.parametrize("years", [{"per": 1985}, {"age": 70}])
def test_months_beside_years(years):
    table = pd.DataFrame({"fu": [12, 36]})
    with warns("seems to be in years.*months is named for another unit"):
        table.lexis.define({"months": 0, **years}, {"months": "fu"})
    assert len(table.lexis.define({"months": 0, "age": 24}, {"months": "fu"})) == 2


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


def test_dates_that_a_spreadsheet_half_converted():
    rows = [["id", "entry"], [1, dt.datetime(2000, 1, 2)], [2, "13/02/2000"]]
    with warns("swapped day and month"):
        lexis.read_table(workbook(a=rows))


def test_error_cells():
    sheets = {"a": [["id", "x"], [1, 2], [2, 3]], "b": [["id", "x"], [1, 2], [2, "#DIV/0!"]]}
    with warns("'b' has an error .* in 1 cell, first at 'B3'"):
        lexis.read_table(workbook(**sheets), sheet="b")
    assert lexis.read_table(workbook(**sheets), sheet="a").x.tolist() == [2, 3]


def read_rates(text, **options):
    return lexis.read_rates(io.BytesIO(text.encode()), **options).frame


@pytest.mark.parametrize(
    ("title", "name", "size"),
    [
        ("", "Population (1000)", 1e3),
        ("", "Population (hundreds)", 100),
        ("", '"Population (100,000s)"', 1e5),
        ("", "pop_thousands", 1e3),
        ("", "Population (2000)", 1),
        ('"Units: population, thousands"\n', "Population", 1e3),
    ],
)
def test_multiples_of_a_population(title, name, size):
    table = read_rates(f"{title}age,cases,{name}\n0-39,3,2500\n40-59,20,1500\n60+,50,1000\n")
    assert table["rate"].iloc[0] == pytest.approx(3 / 2500 / size)


@pytest.mark.parametrize("title", ["Monthly death rate", "Weekly deaths"])
def test_rates_for_less_than_a_year(title):
    with pytest.raises(LexisError, match="Give their unit in person-years"):
        read_rates(f"{title} per 100,000\nage,rate\n0-39,1\n40-59,5\n60+,80\n")


def test_codes_of_age_groups():
    text = "age,cases,person_years\n" + "".join(f"{a},{a},100000\n" for a in range(1, 19))
    with warns("codes of five-year age groups"):
        read_rates(text)
    assert len(read_rates(text, scales={"age": "age"})) == 18


def test_a_date_off_the_calendar_and_a_flag_as_a_time():
    fu = lexis.datasets.two_persons()
    for call in (
        lambda: fu.lexis.restrict(age=(None, "1985-01-01")),
        lambda: fu.lexis.split(age=["1985-01-01"]),
        lambda: fu.lexis.nelson_aalen("age").at("1985-01-01"),
    ):
        with pytest.raises(LexisError, match="not calendar time"):
            call()
    with pytest.raises(LexisError, match="True and False, not times"):
        fu.lexis.cut(fu.lex_id == 1, "Ill", scale="age")


def test_deaths_on_new_years_day(backend):
    exits = [*(f"{year}-01-01" for year in range(2001, 2005)), "2005-06-01"]
    table = backend({"e": ["2000-06-01"] * 5, "x": exits, "d": [1, 1, 1, 1, 0]})
    fu = table.lexis.define({"per": "e"}, {"per": "x"}, status="d")
    with warns("dated 1 January"):
        fu.lexis.tabulate(per=lexis.every(1))
    with warns("count in the period before.*'2000-12-31'"):
        events = fu.lexis.tabulate(per=lexis.every(1, calendar=True))["events"]
    assert list(events) == [1, 1, 1, 1, 0, 0]
    eves = [f"{year}-12-31" for year in range(1999, 2005)]
    assert list(fu.lexis.tabulate(per=eves)["events"]) == [0, 1, 1, 1, 1, 0]


def test_deaths_on_the_first_of_a_month_or_on_a_limit(backend):
    exits = ["2005-01-01"] * 5 + ["2005-03-01"] * 5 + ["2005-06-10"]
    fu = backend({"e": "2004-06-10", "x": exits, "d": 1}).lexis.define(
        {"per": "e"}, {"per": "x"}, status="d"
    )
    with warns("count in the period before"):
        fu.lexis.split(per=lexis.every(1 / 12, calendar=True))
    with warns("'2005-02-28'"):
        fu.lexis.restrict(per=("2005-03-01", None))
    assert fu.lexis.restrict(per=("2005-02-28", None)).lexis.tabulate()["events"].sum() == 6


def test_a_cut_on_a_break_and_deaths_on_every_day_are_quiet():
    exits = pd.date_range("2003-01-01", "2005-12-31")
    table = pd.DataFrame({"e": pd.Timestamp("2000-06-10"), "x": exits, "d": 1})
    fu = table.lexis.define({"per": "e"}, {"per": "x"}, status="d")
    fu.lexis.cut("2001-01-01", "After").lexis.split(per=lexis.every(1, calendar=True))
    fu.lexis.tabulate(per=lexis.every(1 / 12, calendar=True))
    fu.lexis.tabulate(per=exits)


def test_stacked_recurrences_lack_the_last_count():
    fu = pd.DataFrame({"t": [9.0] * 3, "d": 1}).lexis.define(
        exit={"t": "t"}, status="d", states=["Well", "Dead"]
    )
    events = pd.DataFrame({"lex_id": [1, 1, 2], "t": [1.0, 2.0, 3.0]})
    stacked = fu.lexis.cut_events(events).lexis.stack()
    with warns("follow-up in '2' is left out"):
        stacked.lexis.rates(to=["1", "2"])
    assert stacked.lexis.rates(to=["1", "2"], from_=["Well", "1"]).person_time.item() == 20


def test_the_widest_integers_as_times():
    fu = lexis.datasets.load("leukaemia").lexis.define(exit={"w": "weeks"}, status="relapse")
    curve, cox, poisson = fu.lexis.nelson_aalen(), fu.lexis.cox("treated"), fu.lexis.poisson("1")
    for call in (
        curve.at,
        curve.hazard,
        lambda times: cox.survival({"treated": 1}, times),
        lambda times: poisson.survival({"w": 0}, times),
        lambda times: lexis.Multistate({"A->B": 0.1}).probabilities({"lex_from": "A"}, times),
    ):
        pd.testing.assert_frame_equal(call(pl.Series([4, 8], dtype=pl.Int128)), call([4.0, 8.0]))


@pytest.mark.parametrize(
    ("verb", "step"), [("split", "split.split_lines"), ("rates", "tabulate.sum_cells")]
)
def test_memory_that_runs_out_below_the_limits(monkeypatch, verb, step):
    monkeypatch.setattr(f"lexis.followup.{step}", lambda *_: np.empty(2**58))
    with pytest.raises(LexisError, match="more memory than is free") as caught:
        getattr(lexis.datasets.two_persons().lexis, verb)(age=[60])
    assert isinstance(caught.value, MemoryError)


def test_a_simulation_stops_once_nobody_waits_for_it(monkeypatch):
    (stop := Event()).set()
    monkeypatch.setattr(runtime._worker, "stop", stop, raising=False)
    with pytest.raises(CancelledError):
        lexis.Multistate({"A->B": 0.1}).simulate({"lex_from": "A"}, n=5, until=1)


def test_the_limit_of_simulated_stays(monkeypatch):
    monkeypatch.setattr(lexis.sizes.SIMULATED_STAYS, "most", 3)
    with pytest.raises(LexisError, match=r"more than 3 times \(lexis.sizes.SIMULATED_STAYS"):
        lexis.Multistate({"A->B": 9, "B->A": 9}).simulate({"lex_from": "A"}, n=5, until=9)


def test_a_float32_is_the_decimal_that_it_prints_as():
    values = np.random.default_rng(2).lognormal(0, 3, 20_000).astype(np.float32)
    values[:5] = np.nan, np.inf, 0, -0.3, 2**24
    np.testing.assert_array_equal(floats(pd.Series(values)), values.astype(str).astype(float))


def test_a_mean_that_ends_before_the_curve_begins():
    table = pd.DataFrame({"a": 50, "y": [4, 10], "d": [1, 0]})
    fu = table.lexis.define({"age": "a"}, duration="y", status="d")
    for curve in (fu.lexis.kaplan_meier(), fu.lexis.nelson_aalen()):
        with warns("come before age 50"):
            curve.mean(10)
    assert fu.lexis.kaplan_meier().mean(60)["mean"].item() == 57
    assert fu.lexis.aalen_johansen().mean(60)["mean"].tolist() == [7, 3]


def test_an_option_that_the_verb_lacks():
    with pytest.raises(LexisError, match="no option weights="):
        lexis.datasets.two_persons().assign(w=2).lexis.rates(weights="w")


def test_a_blank_reference_level(eager):
    table = eager({"t": [1.0, 2, 3, 4], "d": 1, "g": ["", "", "a", "a"]})
    fu = table.lexis.define(exit={"t": "t"}, status="d")
    for fit in (fu.lexis.poisson, lambda formula: fu.lexis.parametric(formula, "exponential")):
        with warns("reference, is the blank") as caught:
            fit("g")
        assert len(caught) == 1
    assert np.exp(fu.lexis.poisson("C(g, ref='a')").params.iloc[1]) == pytest.approx(7 / 3)


@pytest.mark.parametrize(
    "limits",
    [
        {"per": ("start", None)},
        {"age": (None, "year")},
        {"per": (52, None)},
        {"age": ("start", 2003)},
    ],
)
def test_a_limit_on_the_wrong_timescale(backend, limits):
    table = backend({"a": [50, 51, 51], "start": 52, "year": 2003})
    fu = table.lexis.define({"per": 2000, "age": "a"}, duration=10)
    with warns("far from the limit"):
        fu.lexis.restrict(**limits)
    kept = fu.lexis.restrict(per=(0, "year"), age=("start", 9999))
    assert kept.lexis.tabulate()["person_time"].sum() == 5


def test_births_on_new_years_day(eager):
    born = pd.to_datetime([f"{year}-01-01" for year in range(1936, 1944)] * 2)
    table = pd.DataFrame({"dob": born, "text": born.astype(str), "y": lexis.decimal_year(born)})
    table = table.assign(e="2000-06-01", x="2010-06-01", d=1, year=born.year)
    fu = eager(table).lexis.define({"per": "e"}, {"per": "x"}, since={"age": "dob"}, status="d")
    for key in ((fu["per"] - fu["age"]) // 1, fu["per"] - fu["age"] >= 1940):
        with warns("wrong side"):
            fu.lexis.tabulate(by={"c": key})
    for years in ("lexis.decimal_year(dob)", "lexis.decimal_year(text)", "y"):
        with warns("wrong side"):
            fu.lexis.poisson(f"I({years} >= 1940)")
    fu.lexis.tabulate(by={"c": fu["year"] >= 1941, "born": fu["per"] - fu["age"]})
    fu.lexis.poisson("I(dob >= '1940-01-01') + I(y >= 1941) + lexis.decimal_year(dob)")


def test_numbers_that_are_compared_as_text(eager):
    table = eager({"t": [1.0, 2, 3], "d": 1, "h": ["9", "11", "13"], "code": ["08", "11", "13"]})
    fu = table.lexis.define(exit={"t": "t"}, status="d")
    for formula in ("I(h > '12')", "I('12' <= h)"):
        with warns("compares text"):
            fu.lexis.poisson(formula)
    fu.lexis.poisson("I(code > '12') + I(h == '9')")


def test_ordered_codes_are_scored_by_their_order():
    """With equal expectations and scores 0, 1, 2, the statistic is (30 - 10)**2 / (60 * 2 / 3)."""
    stage = pd.Categorical([9, 1, 2], [9, 1, 2], ordered=True)
    table = pd.DataFrame({"stage": stage, "observed": [10, 20, 30], "expected": 10.0})
    assert lexis.smr_tests(table, "stage").loc["trend", "statistic"] == pytest.approx(10)
    persons = pd.DataFrame({"stage": stage[[0, 0, 1, 1, 2, 2]], "t": [6, 4, 5, 2, 3, 1.0]})
    fu = persons.lexis.define(exit={"fot": "t"}, status=1, states=["Alive", "Dead"])
    by_hand = fu.lexis.logrank("stage", trend={9: 0, 1: 1, 2: 2})
    assert fu.lexis.logrank("stage", trend=True).statistic == by_hand.statistic


@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        (["Local", "Regional", "Distant"], True),
        (["I", "III", "IV"], False),
        (["Stage I", "Stage IIb", "Stage IV"], False),
        (["C18", "C50", "D05"], False),
    ],
)
def test_words_that_are_compared_by_the_alphabet(levels, warns):
    table = pd.DataFrame({"stage": levels, "events": [1, 2, 4], "person_time": 1.0})
    formula = f"I(stage >= {levels[1]!r})"
    with pytest.warns(lexis.LexisWarning, match="alphabet") if warns else nullcontext():
        lexis.poisson(table, formula)
    ordered = table.assign(stage=pd.Categorical(levels, levels, ordered=True))
    assert np.exp(lexis.poisson(ordered, formula).params.iloc[1]) == pytest.approx(3)


@pytest.mark.parametrize("model", ["poisson", "cox"])
def test_a_factor_regrouped_between_the_fits_of_a_test(model):
    fu = lexis.datasets.load("mgus2").lexis.define(exit={"t": "futime"}, status="death")

    def fit(old, formula):
        return getattr(fu.assign(old=old).lexis, model)(formula)

    large = fit(fu["age"] > 70, "old + sex")
    with pytest.warns(lexis.LexisWarning, match="'old', which has changed between the fits"):
        lexis.lr_test(fit(fu["age"] > 50, "old"), large)
    assert lexis.lr_test(fit(fu["age"] <= 70, "old"), large).df == 1


def test_codes_for_missing_values_by_column():
    def read(missing):
        return lexis.read_table(
            io.StringIO("id,cigs,job\n98,99,x\n99,10,a\n7,98,b\n"), missing=missing
        )

    found = read({"cigs": [98, 99], "job": "x"})
    assert found["id"].tolist() == [98, 99, 7]
    assert found.isna().to_numpy().tolist() == [[0, 1, 1], [0, 0, 0], [0, 1, 0]]
    with pytest.raises(lexis.LexisError, match="missing names the column 'cig'"):
        read({"cig": 99})


def test_a_mapping_where_a_list_is_expected():
    with warns("only its keys count"):
        lexis.read_table(io.StringIO("id,dose\n1,2\n"), text={"dose": float})


def test_a_flag_for_women_in_a_rate_file():
    text = "age,female,rate\n0-39,0,.002\n40+,0,.02\n0-39,1,.001\n40+,1,.01\n"
    men = lexis.read_rates(io.StringIO(text), where={"female": 0}).frame
    assert men["rate"].tolist() == [0.002, 0.02]
    assert "sex" not in lexis.read_rates(io.StringIO(text.partition("0-39,1")[0])).frame


def test_a_unit_that_comes_from_a_rate_in_a_note():
    text = "age,rate\n0-39,2\n40+,400\n\nNote: rates below 5 per 100,000 are unreliable\n"
    with warns("only because a note says"):
        lexis.read_rates(io.StringIO(text))
    titled = lexis.read_rates(io.StringIO("Deaths per 100,000\n\n" + text))
    assert titled.frame["rate"].tolist() == pytest.approx([2e-5, 4e-3])


def test_codes_for_missing_rates_by_column():
    text = "age,rate\n0,0.001\n50,99\n99,0.5\n"
    rates = lexis.read_rates(io.StringIO(text), missing={"rate": 99}, open_ended="age")
    assert rates.frame["rate"].dropna().tolist() == [0.001, 0.5]


def test_dates_in_digits_that_lost_their_zero():
    file = io.StringIO("id,day\n1234567,8031990\n1234568,15031990\n1234569,25121990\n")
    found = lexis.read_table(file, date_format="%d%m%Y")
    assert found["day"].astype(str).tolist() == ["1990-03-08", "1990-03-15", "1990-12-25"]
    assert found["id"].tolist() == [1234567, 1234568, 1234569]


def test_and_between_codes_works_on_bits():
    table = pd.DataFrame({"smoker": [0, 1, 1, 1], "drugs": [1, 0, 1, 2], "events": [1, 1, 3, 3]})
    with warns("work on the bits of drugs"):
        lexis.poisson(table, "I(smoker & drugs)", person_time=1)
    fit = lexis.poisson(table, "I(smoker & (drugs > 0))", person_time=1)
    assert np.exp(fit.params.iloc[1]) == pytest.approx(3)


def test_zero_for_never_beside_a_few_who_are_spared(backend):
    def cut(at):
        rows = backend({"t": [5.0] * len(at), "at": at})
        return rows.lexis.define(exit={"fot": "t"}).lexis.cut("at", "Ill")

    for spared in (np.nan, 7.0):
        with warns("Nearly everyone has a time"):
            cut([spared, *[0.0] * 40, 1.0, 2.0])
    cut([*[np.nan] * 20, *[0.0] * 40, 1.0, 2.0])
