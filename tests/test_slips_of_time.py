"""Time that is counted twice, read too early, or given in the wrong unit. Synthetic data."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning


def warns(match):
    return pytest.warns(LexisWarning, match=match)


@pytest.mark.parametrize("ids", [[7, 3, 7], [3, 7, 7], [7.0, 3.0, 7.0], ["7", "3", "7"]])
def test_rows_of_one_person_that_overlap(eager, ids):
    visits = eager({"id": ids, "start": [0, 1, 2], "stop": [2, 2, 5]}).lexis
    with warns(r"In 1 row \(lex_id 7.*counted twice"):
        visits.define(exit={"t": "stop"}, id="id")
    visits.define(exit={"t": "stop"})
    visits.define(entry={"t": "start"}, exit={"t": "stop"}, id="id")
    visits.define(entry={"gap": 0, "t": "start"}, exit={"t": "stop"}, id="id")


def test_a_duplicated_row_among_shuffled_ones():
    rows = pd.DataFrame({"id": [2, 1, 2, 1, 2], "start": [4, 3, 0, 0, 4], "stop": [6, 5, 4, 3, 6]})
    times = {"entry": {"t": "start"}, "exit": {"t": "stop"}, "id": "id"}
    rows[:4].lexis.define(**times)
    with warns(r"In 1 row \(lex_id 2\)"):
        rows.lexis.define(**times)


@pytest.fixture(scope="module")
def dusty():
    random, size = np.random.default_rng(3), 80
    persons = pd.DataFrame({"t": random.uniform(5, 30, size), "dead": random.random(size) < 0.7})
    jobs = {"lex_id": np.arange(size) + 1, "start": -1, "end": random.uniform(0, 20, size)}
    fu = persons.lexis.define(exit={"t": "t"}, status="dead")
    return fu.lexis.add_exposure(pd.DataFrame(jobs), "dust", intensity=2)


@pytest.mark.parametrize("column", ["dust_total", "dust_duration", "dust_since"])
@pytest.mark.parametrize("model", ["poisson", "cox", "parametric"])
def test_an_exposure_that_moves_within_the_rows(dusty, model, column):
    with pytest.warns(LexisWarning) as caught:
        getattr(dusty.lexis, model)(column)
    assert f"reads {column} at the start" in str(caught[0].message)
    getattr(dusty.lexis.split(t=lexis.every(0.5)).lexis, model)(column)


def test_exposures_that_hold_for_their_rows(dusty, backend):
    backend(dusty).lexis.poisson("dust")
    with warns("dust_total at the start"):
        backend(dusty).lexis.poisson("dust_total", integrate=True)
    sets = dusty.lexis.restrict(t=(0, 25)).lexis.sample_controls("all")
    sets.lexis.cox("dust_total", strata="lex_set")


def trial(scale, unit):
    table = lexis.datasets.load("leukaemia")
    return table.lexis.define(exit={scale: table["weeks"] * unit}, status="relapse").lexis


NEW, SPAN = {"treated": 1}, dt.timedelta(days=70)


@pytest.mark.parametrize(("scale", "unit"), [("week", 1), ("t", 7)])
@pytest.mark.parametrize("model", ["poisson", "cox", "parametric"])
def test_a_timedelta_on_a_timescale_that_is_not_in_years(model, scale, unit):
    fit, new = getattr(trial(scale, unit), model)("treated"), {**NEW, scale: 0}
    with warns("timedelta in at.* is read as years"):
        fit.survival(new, at={scale: SPAN})
    with warns("timedelta in until.* is read as years"):
        fit.mean(new, until={scale: [SPAN]})
    with pytest.raises(LexisError, match="not timedeltas"):
        fit.survival(new, after=SPAN)
    with pytest.raises(LexisError, match="not calendar time"):
        fit.survival(new, at={scale: "2020-01-01"})


def test_a_timedelta_in_the_other_predictions():
    fu = trial("t", 7)
    fit = fu.cox("treated")
    model = lexis.Multistate({"At risk->Event": fit})
    for call in (
        lambda: fit.survival(NEW, times=SPAN),
        lambda: fit.survival(NEW, times=100, start=SPAN),
        lambda: fit.survival({**NEW, "t": SPAN}, after=10),
        lambda: fit.ratio(NEW, {"treated": 0}, at={"t": SPAN}),
        lambda: model.probabilities({**NEW, "lex_from": "At risk"}, at={"t": SPAN}),
        lambda: fu.aalen_johansen().mean(SPAN),
        lambda: fu.nelson_aalen().hazard(SPAN),
    ):
        with warns("read as years"):
            call()


def test_a_timedelta_on_years():
    fit = trial("t", 7 / 365.25).cox("treated")
    assert fit.survival(NEW, at={"t": SPAN}).equals(fit.survival(NEW, at={"t": 70 / 365.25}))


def test_a_warning_in_a_plot_points_at_the_call():
    from matplotlib import pyplot

    with warns("read as years") as caught:
        trial("t", 7).parametric("treated").plot("survival", NEW | {"t": 0}, at={"t": [SPAN]})
    pyplot.close("all")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_column_named_for_another_unit_beside_dates(backend):
    table = pd.DataFrame({"entry": pd.to_datetime(["2000-01-01"]), "fu_months": 24, "ill_days": 1})
    times = {"entry": {"per": "entry", "fot": 0}}
    with warns("'fu_months' is named for months, but is read as years"):
        backend(table).lexis.define(**times, duration="fu_months")
    fu = backend(table.lexis.define(**times, duration=table["fu_months"] / 12))
    with warns("'ill_days' is named for days"):
        fu.lexis.cut("ill_days", "Ill", scale="fot")
    with warns("'ill_days' is named for days"):
        fu.lexis.restrict(fot=(None, "ill_days"))
    in_months = backend(table).lexis.define(duration="fu_months", entry={"t": 0})
    in_months.lexis.restrict(t=(None, "fu_months"))


def test_a_limit_in_only_some_of_a_persons_rows(eager):
    rows = {"id": [1, 1, 1], "a": [0, 2, 5], "b": [2, 5, 8], "left": [np.nan, 3, np.nan]}
    fu = eager(rows).lexis.define({"t": "a"}, {"t": "b"}, id="id")
    with warns("missing in some of a person's rows"):
        fu.lexis.restrict(t=(None, "left"))


def test_new_data_whose_band_is_at_odds_with_its_timescale():
    table = pd.DataFrame({"age_band": [40, 60], "events": [10, 30], "person_time": 100})
    fit = lexis.poisson(table, "C(age_band)")
    assert fit.rate({"age": 65, "age_band": 60})["rate"].item() == pytest.approx(0.3)
    with warns("age lies outside the band in age_band"):
        assert fit.rate({"age": 65, "age_band": 40})["rate"].item() == pytest.approx(0.1)


def test_gap_times_are_not_counted_twice(eager):
    rows = pd.DataFrame(
        {"id": [2, 1, 1, 2, 1, 3], "gap": [2, 4, 1, 3, 4, 9], "stop": [5, 4, 9, 3, 8, 9]}
    ).assign(event=[0, 1, 0, 1, 1, 0])

    def define(table, **exit):
        eager(table).lexis.define(exit=exit, status="event", id="id")

    define(rows, gap="gap")
    define(rows, t="gap")
    with warns("counted twice"):
        define(rows, t="stop")
    for slip in (rows.iloc[[*range(6), 3]], rows.assign(event=[0, 1, 0, 0, 1, 0])):
        with warns("counted twice"):
            define(slip, gap="gap")


@pytest.mark.parametrize(
    "verb",
    [
        lambda x, age: x.kaplan_meier("t", by={"old": lambda d: d[age] >= 75}),
        lambda x, age: x.cox(age, scale="t"),
        lambda x, age: x.parametric(age, "weibull", scale="t"),
    ],
)
def test_the_age_at_which_a_period_opens_is_not_that_at_diagnosis(eager, verb):
    fu = eager(lexis.datasets.load("mgus2").assign(at_dx=lambda d: d["age"])).lexis.define(
        entry={"t": 0, "age": "age", "per": "dxyr"},
        duration=lambda d: d["futime"] / 12,
        status="death",
    )
    period = fu.lexis.restrict(per=(1990, 1995), t=(0, 5))
    with pytest.warns(LexisWarning, match="enter late on t, when per is 1990, and age is read"):
        verb(period.lexis, "age")
    with pytest.warns(LexisWarning, match="and per is read"):
        period.lexis.cox("per", scale="t")
    verb(period.lexis, "at_dx")
    verb(fu.lexis, "age")


@pytest.mark.parametrize("year", [2003, 2004, 2005, 2006])
def test_deaths_dated_new_years_day_in_each_year_of_the_leap_cycle(year):
    ends = [f"{each}-01-01" for each in range(2001, 2010)] * 20
    persons = pd.DataFrame({"entry": "2000-03-17", "exit": ends, "dead": 1})
    fu = persons.lexis.define(entry={"per": "entry"}, exit={"per": "exit"}, status="dead")
    with pytest.warns(LexisWarning, match="Many events are dated"):
        fu.lexis.restrict(per=(f"{year}-01-01", None))
    with pytest.warns(LexisWarning, match="Many events are dated"):
        fu.lexis.poisson(f"I(per >= {year})", integrate=True)
    fu.lexis.poisson(f"I(per >= {year}.5)", integrate=True)


def test_the_middles_of_rows_that_events_cut_short():
    time = np.random.default_rng(1).weibull(0.7, 2000) + 1e-3
    fu = pd.DataFrame({"t": time.clip(0, 4), "dead": time < 4})
    fu = fu.lexis.define(exit={"t": "t"}, status="dead")
    with pytest.warns(LexisWarning, match="lex_dur, which an event cuts short"):
        fu.lexis.split(t=lexis.every(1)).lexis.poisson("ns(t + lex_dur / 2, df=3)")
    with pytest.warns(LexisWarning, match="lex_dur, which an event cuts short"):
        fu.assign(x=np.arange(2000) % 50).lexis.cox("I(x + lex_dur / 2)")
    fu.lexis.split(t=lexis.every(0.05)).lexis.poisson("I(t + lex_dur / 2)")


def test_entry_and_exit_in_two_time_zones(eager):
    noon = pd.to_datetime(["2020-01-01 12:00"]).tz_localize("Australia/Brisbane")
    times = {"entry": noon, "exit": (noon + pd.Timedelta(days=1)).tz_convert("UTC")}
    with pytest.warns(LexisWarning, match="zones 'Australia/Brisbane', 'UTC'"):
        eager(times).lexis.define(entry={"per": "entry"}, exit={"per": "exit"})
