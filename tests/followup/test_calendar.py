"""New Year's Day and birthdays, which lie some hours from whole numbers of years."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.support import assert_same, rows, to_pandas

YEAR = 365.25


def follow(*persons, library=pd.DataFrame, scale="per"):
    """Persons as (entry, exit) or (entry, exit, birth), who all die at exit."""
    table = pd.DataFrame(
        [(*person, "1950-06-15")[:3] for person in persons], columns=["entry", "exit", "birth"]
    )
    return library(table.assign(dead=1)).lexis.define(
        entry={scale: "entry"}, exit={scale: "exit"}, since={"age": "birth"}, status="dead"
    )


def flat(scale, first, last):
    starts = range(first, last + 1)
    return lexis.RateTable(pd.DataFrame({scale: starts, "rate": 0.01}), [scale])


def days(first, last):
    return (pd.Timestamp(last) - pd.Timestamp(first)).days


@pytest.mark.parametrize("scale", ["per", "year"])
def test_new_years_day_takes_the_rate_at_the_edge(backend, scale):
    fu = follow(("2000-01-01", "2004-07-01"), library=backend, scale=scale)
    table, due = flat(scale, 2000, 2009), 0.01 * 1643 / YEAR
    assert rows(fu.lexis.smr(table), "observed", "expected") == [(1, round(due, 9))]
    assert to_pandas(fu.lexis.expected(table))["lex_expected"].sum() == pytest.approx(due)


@pytest.mark.parametrize("outside", ["raise", "drop"])
def test_a_death_on_the_new_years_day_that_ends_the_table_counts(outside):
    smr = follow(("2001-03-01", "2005-01-01")).lexis.smr(flat("per", 2000, 2004), outside=outside)
    assert rows(smr, "observed", "expected") == [(1, round(0.01 * 1402 / YEAR, 9))]


def test_birthdays_take_the_rate_at_the_edge():
    fu = follow(
        ("1991-01-01", "2000-01-01", "1951-01-01"), ("1992-01-01", "2002-01-01", "1952-01-01")
    )
    assert (fu["age"] + fu["lex_dur"]).max() > 50
    assert fu.lexis.smr(flat("age", 40, 49))["observed"].tolist() == [2]
    fu = follow(("1991-06-01", "1995-06-01", "1950-06-01"))
    assert fu["age"].min() < 41
    assert fu.lexis.smr(flat("age", 41, 49))["expected"].tolist() == pytest.approx([0.04])


@pytest.mark.parametrize(
    "person",
    [("1999-12-25", "2004-07-01"), ("1999-12-31", "2004-07-01"), ("2001-01-01", "2005-01-02")],
)
def test_a_day_outside_the_table_is_refused(person):
    with pytest.raises(LexisError, match="no rates for per"):
        follow(person).lexis.smr(flat("per", 2000, 2004))


def test_the_edge_holds_beside_persons_who_do_leave_the_table(backend):
    persons = ("2000-01-01", "2005-01-01"), ("1999-01-01", "2006-01-01")
    fu, table = follow(*persons, library=backend), flat("per", 2000, 2004)
    with pytest.raises(LexisError, match="1 event in 1 row"):
        fu.lexis.smr(table)
    with pytest.warns(LexisWarning, match="1 event in 1 row"):
        kept = to_pandas(fu.lexis.expected(table, outside="drop"))
    assert kept["lex_dur"].tolist() == pytest.approx([1827 / YEAR, 5])


def test_models_of_smrs_start_on_new_years_day():
    fu, table = follow(("2000-01-01", "2004-07-01")), flat("per", 2000, 2009)
    fit = fu.lexis.poisson("1", reference=table)
    found = fit.cumulative_hazard({"per": "2000-01-01"}, 1643 / YEAR)
    assert found["cumulative_hazard"].tolist() == pytest.approx([1])
    model = lexis.Multistate({"Alive->Dead": table})
    alive = model.probabilities({"lex_from": "Alive", "per": "2000-01-01"}, 2, states="Alive")
    assert alive["probability"].tolist() == pytest.approx([np.exp(-0.02)])


def test_a_life_table_for_new_years_day_is_that_of_its_year():
    cells = pd.DataFrame({"per": [1999, 2000], "age": "0+", "rate": [0.01, 0.02]})
    table = lexis.RateTable(cells, ["age", "per"])
    assert table.life_table(per="2000-01-01")["life_expectancy"].tolist() == [50]


@pytest.mark.parametrize("verb", ["split", "tabulate", "rates"])
@pytest.mark.parametrize("breaks", [lexis.every(5), [2000, 2005]], ids=["every", "list"])
def test_a_band_of_half_a_day_gives_a_warning(backend, verb, breaks):
    fu = follow(("2000-01-01", "2004-07-01"), library=backend)
    way_out = "dates, with '2000-01-01' for 2000" if isinstance(breaks, list) else "calendar=True"
    with pytest.warns(LexisWarning, match=f"starts on 1 January 2000, 12 hours.*{way_out}"):
        getattr(fu.lexis, verb)(per=breaks)
    calendar = getattr(fu.lexis, verb)(per=lexis.every(5, calendar=True))
    assert rows(calendar, "per_band") == [(2000,)]


def test_so_does_one_at_the_end_or_on_a_birthday():
    with pytest.warns(LexisWarning, match="ends on 1 January 2005, 6 hours after"):
        follow(("2001-03-01", "2005-01-01")).lexis.split(per=lexis.every(5))
    with pytest.warns(LexisWarning, match=r"anniversary.*restrict\(age=\(41, None\)\)"):
        follow(("1991-06-01", "1995-03-01", "1950-06-01")).lexis.split(age=lexis.every(1))
    with pytest.warns(LexisWarning, match="join them to the band before"):
        follow(("1991-03-01", "1992-06-01", "1950-06-01")).lexis.split(age=lexis.every(1))


def test_bands_that_are_meant_stay_quiet():
    fu = follow(("2000-01-01", "2004-07-01"))
    assert len(fu.lexis.split(per=lexis.every(5, origin=1997))) == 2
    assert len(fu.lexis.split(per=["2000-01-01", "2000-01-02"])) == 2
    assert fu.lexis.tabulate(per=lexis.every(1 / YEAR))["events"].sum() == 1
    assert len(follow(("1999-12-31", "2004-07-01")).lexis.split(per=lexis.every(5))) == 2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dates(datetime.date(1850, 1, 1), datetime.date(2110, 1, 1)), st.integers(1, 2000))
def test_calendar_bands_hold_the_days_of_their_months(entry, length):
    each_day = pd.date_range(entry, periods=length + 1)
    fu = follow((str(entry), str(each_day[-1].date()), str(entry)))
    for months in (1, 3, 12):
        names = each_day.year + (each_day.month - 1) // months * months / 12
        counted = pd.Series(names[:-1]).value_counts().sort_index()
        expected = pd.DataFrame({"per_band": counted.index, "lex_dur": counted.to_numpy() / YEAR})
        breaks = lexis.every(months / 12, calendar=True)
        assert_same(fu.lexis.split(per=breaks)[list(expected)], expected)
        table = fu.lexis.tabulate(per=breaks).rename(columns={"person_time": "lex_dur"})
        assert_same(table[list(expected)], expected)


def test_a_year_may_begin_in_july():
    breaks = lexis.every(1, origin="1990-07-01", calendar=True)
    split = follow(("2000-01-01", "2001-01-01")).lexis.split(per=breaks)
    assert split["per_band"].tolist() == [1999.5, 2000.5]
    assert (split["lex_dur"] * YEAR).tolist() == pytest.approx([182, 184])


def test_an_actuarial_table_is_named_by_whole_years():
    fu = follow(("2000-01-01", "2001-07-01"))
    table = fu.lexis.life_table(per=lexis.every(1, calendar=True))
    assert rows(table, "start", "end", "deaths") == [(2000, 2001, 0), (2001, 2002, 1)]


def test_calendar_breaks_that_make_no_sense_are_refused():
    with pytest.raises(LexisError, match="whole years or months"):
        lexis.every(0.1, calendar=True)
    with pytest.raises(LexisError, match="first day of a month"):
        lexis.every(1, origin="2000-04-06", calendar=True)
    with pytest.raises(LexisError, match="is for calendar time"):
        follow(("2000-01-01", "2001-01-01")).lexis.split(age=lexis.every(1, calendar=True))


PERSONS = ("2000-01-01", "2003-01-01"), ("2000-01-01", "2008-01-01")
FIRST = 1 / (days("2000", "2003") + days("2000", "2005")) * YEAR
SECOND = 1 / days("2005", "2008") * YEAR


def test_a_model_follows_calendar_bands_from_their_first_days(backend):
    split = follow(*PERSONS, library=backend).lexis.split(per=lexis.every(5, calendar=True))
    fit = split.lexis.poisson("C(per_band)")
    for times in ([2000, 2005], ["2000-01-01", "2005-01-01"]):
        assert fit.rate({"per": times})["rate"].tolist() == pytest.approx([FIRST, SECOND])
    found = fit.cumulative_hazard({"per": "2000-01-01"}, days("2000", "2008") / YEAR)
    due = FIRST * days("2000", "2005") / YEAR + 1
    assert found["cumulative_hazard"].tolist() == pytest.approx([due], rel=1e-8)


def test_a_model_of_a_calendar_table_takes_new_years_day():
    table = follow(*PERSONS).lexis.tabulate(per=lexis.every(5, calendar=True))
    found = lexis.poisson(table, "C(per_band)").rate({"per": ["2000-01-01", "2005-01-01"]})
    assert found["rate"].tolist() == pytest.approx([FIRST, SECOND])


def test_levels_from_breaks_given_as_dates_are_named_by_them():
    split = follow(*PERSONS).lexis.split(per=["2000-01-01", "2005-01-01"])
    assert split["per_band"].max() == lexis.decimal_year("2005-01-01")
    fit = split.lexis.poisson("C(per_band)")
    assert np.exp(fit.params["C(per_band)[T.2005-01-01]"]) == pytest.approx(SECOND / FIRST)
    other = split.lexis.poisson("C(per_band, ref='2005-01-01')")
    assert other.params.index[1].endswith("[T.2000-01-01]")


def _long(at):
    return pd.DataFrame({"lex_id": range(1, 11), "at": at})


def _periods(start, end):
    return pd.DataFrame({"lex_id": range(1, 11), "start": start, "end": end})


CHANGES = {
    "constant": lambda fu, at: fu.lexis.cut(at, "Ill", "per"),
    "cut_many": lambda fu, at: fu.lexis.cut_many({"Ill": at}, "per"),
    "cut_events": lambda fu, at: fu.lexis.cut_events(_long(at), at="at", scale="per"),
    "add_covariates": lambda fu, at: fu.lexis.add_covariates(
        _long(at).assign(x=1), at="at", scale="per"
    ),
    "add_exposure": lambda fu, at: fu.lexis.add_exposure(
        _periods(at, 2003 if at == 2000 else "2003-01-01"), "x", scale="per"
    ),
}


@pytest.mark.parametrize("verb", CHANGES)
def test_a_whole_year_hours_after_many_enter(backend, verb):
    fu = follow(*[("2000-01-01", "2004-07-01")] * 10, library=backend)
    with pytest.warns(LexisWarning, match="entries are dated 1 January 2000.* 12 hours before"):
        CHANGES[verb](fu, 2000)
    CHANGES[verb](fu, "2000-01-01")


@pytest.mark.parametrize("ids", [int, str])
def test_only_entries_count_and_not_the_starts_of_split_rows(ids):
    fu = follow(*[("2000-01-01", "2009-07-01")] * 3000).astype({"lex_id": ids})
    rows = fu.lexis.split(per=lexis.every(1, calendar=True)).sample(frac=1, random_state=1)
    rows.assign(year=2004).lexis.cut("year", "Ill", "per")
    with pytest.warns(LexisWarning, match="number 2000 in at= 'year'"):
        rows.assign(year=2000).lexis.cut("year", "Ill", "per")
    rows.lexis.restrict(per=(2000, 2005))


def test_a_cut_at_the_age_of_entry_or_of_exit():
    fu = follow(*[("1999-03-01", "2004-03-01", "1934-03-01")] * 5)  # 23,741 and 25,568 days
    with pytest.warns(LexisWarning, match="entries .* age 65.* 23741 / 365.25"):
        fu.lexis.cut(65, "Old", "age")
    assert set(fu.lexis.cut(23741 / YEAR, "Old", "age")["lex_from"]) == {"Old"}
    with pytest.warns(LexisWarning, match="events .* age 70.* 12 hours after"):
        fu.lexis.restrict(age=(None, 70))


def test_whole_years_as_limits_in_columns_and_tables():
    fu = follow(*[("1995-06-01", "2005-01-01")] * 10)
    for call in (
        lambda: fu.assign(a=2002, b=2005).lexis.restrict(per=("a", "b")),
        lambda: fu.lexis.restrict_to(_periods(2002, 2005), scale="per"),
        lambda: fu.lexis.life_table(per=[1995, 2005, 2010]),
    ):
        with pytest.warns(LexisWarning, match="events are dated 1 January 2005.* 6 hours after"):
            call()
    dated = fu.lexis.restrict_to(_periods("2002-01-01", "2005-01-01"), scale="per")
    assert (dated["lex_to"] == "Event").sum() == 10


def test_events_on_an_anniversary_matter_by_their_share(backend):
    """Ten die in each month for ten years. The fifth anniversary is 18 hours after fot 5."""
    exits = (pd.date_range("2000-02-01", periods=120, freq="MS") + pd.Timedelta(days=14)).repeat(10)
    table = pd.DataFrame({"entry": pd.Timestamp("2000-01-15"), "exit": exits, "dead": 1})
    times = {"entry": {"per": "entry"}, "exit": {"per": "exit"}, "since": {"fot": "entry"}}
    fu = backend(table).lexis.define(**times, status="dead").lexis
    fu.rates(fot=[0, 5])  # 10 beside 590
    fu.restrict(fot=(0, 5))
    with pytest.warns(LexisWarning, match="fot 5.* 8% of the events in a band"):  # 10 of 130
        fu.rates(fot=[0, 5, 6.01])
    with pytest.warns(LexisWarning, match="fot 5.* 9% of the events within the limits"):  # of 110
        fu.restrict(fot=(4, 5))
