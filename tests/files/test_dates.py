"""Dates as text in the verbs. Expected years come from Python's own calendar."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.support import rows, to_pandas


def year(*fields):
    return 1970 + (dt.datetime(*fields) - dt.datetime(1970, 1, 1)) / dt.timedelta(365.25)


def define(frame, **options):
    options = {"entry": {"per": "doe"}, "exit": {"per": "dox"}, **options}
    return to_pandas(frame.lexis.define(**options))


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        *["1999-12-31", "1999/12/31", "1999.12.31", "31.12.1999", "31. 12. 1999", "31/12/1999"],
        *["12/31/1999", "31-12-1999", "31DEC1999", "31dec1999", "31-Dec-1999", "1999-Dec-31"],
        *["31 December 1999", "December 31, 1999", "Dec. 31 1999", "31st of December, 1999"],
        *["Friday, 31 December 1999", " 1999-12-31\t", "31\xa0Dec\xa01999", "1999-12-31Z"],
    ],
)
def test_layouts(text):
    close(lexis.decimal_year(text), year(1999, 12, 31))


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("1999-12-31 18:30", (1999, 12, 31, 18, 30)),
        ("1999-12-31T18:30:15.5Z", (1999, 12, 31, 18, 30, 15, 500_000)),
        ("1999-12-31T18:30:00+05:30", (1999, 12, 31, 18, 30)),
        ("1999-12-31 18:30:00 CET", (1999, 12, 31, 18, 30)),
        ("12/31/1999 6:30 PM", (1999, 12, 31, 18, 30)),
        ("12/31/1999 12:30:00 AM", (1999, 12, 31, 0, 30)),
        ("31DEC1999:18:30:00", (1999, 12, 31, 18, 30)),
        ("31.12.1999 24:00", (2000, 1, 1)),
        ("13.1.1650", (1650, 1, 13)),
        ("9999-12-31", (9999, 12, 31)),
        ("31/12/9999", (9999, 12, 31)),
        ("5/5/2005", (2005, 5, 5)),
        ("3 Sept 2005", (2005, 9, 3)),
    ],
)
def test_times_zones_and_far_dates(text, fields):
    close(lexis.decimal_year(text), year(*fields))


@given(
    st.lists(st.datetimes(dt.datetime(1000, 1, 1), dt.datetime(9999, 12, 30)), max_size=20),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y", "%a %d %b %Y"]),
    st.sampled_from([" %H:%M:%S", " %I:%M:%S %p", "T%H:%M:%S.000-0400"]),
    st.booleans(),
)
def test_any_date_comes_back(times, date, clock, stated):
    times = [*times, dt.datetime(2000, 1, 13)]
    texts = [time.strftime(date + clock) for time in times]
    years = lexis.decimal_year(texts, date + clock if stated else None)
    close(years, [year(*time.timetuple()[:6]) for time in times])


@pytest.mark.parametrize(("last", "entry"), [("13/01/2010", (2, 1)), ("01/13/2010", (1, 2))])
def test_one_row_of_another_column_settles_the_order(backend, last, entry):
    cohort = {"doe": ["01/02/2000"] * 2500, "dox": ["03/04/2010"] * 2499 + [last]}
    close(define(backend(cohort))["per"], year(2000, *entry))


@pytest.mark.parametrize(
    ("doe", "dox", "message"),
    [
        ("01/02/2000", "03/04/2010", "day or the month.*'01/02/2000' in entry 'doe'.*date_format="),
        ("13/02/2000", "03/14/2010", "first in 1 date, such as '13/02/2000'.*'03/14/2010' in exit"),
        ("13/02/00", "2010-01-01", "'doe' has two-digit years in 1 row.*date_format="),
        ("13FEB00", "2010-01-01", "two-digit years"),
        ("2001-02-29", "2010-01-01", r"'doe' cannot be read.* 1 row \('2001-02-29'\)"),
        ("2001-01-01", "unknown", r"'dox' cannot be read.* 1 row \('unknown'\)"),
        ("2001-01-01 25:00", "2010-01-01", "cannot be read"),
        ("0000-01-01", "2010-01-01", "cannot be read"),
        ("2001-05", "2010-01-01", "cannot be read"),
        ("19991231", "2010-01-01", "also numbers such as 19991231 in 1 row.*'%Y%m%d'"),
        ("36525", "2010-01-01", "also numbers such as 36525 in 1 row.*spreadsheet"),
        ("1999", "2010-01-01", "also numbers such as 1999 in 1 row"),
    ],
)
def test_refusals_are_the_same_in_batches(backend, doe, dox, message):
    cohort = {"doe": ["2000-01-01"] * 5 + [doe], "dox": [dox] + ["2010-01-01"] * 5}
    with pytest.raises(LexisError, match=message):
        define(backend(cohort))


def test_unreadable_dates_are_counted_over_all_batches(backend):
    cohort = {"doe": ["x", "2000-01-01", "y"] * 900, "dox": "2010-01-01"}
    with pytest.raises(LexisError, match=r"1,800 rows \('x', 'y'\)"):
        define(backend(cohort))


@pytest.mark.parametrize(
    ("doe", "message"), [(19991231, "in digits"), (36525, "spreadsheet"), (0, "such as 0 in 3")]
)
def test_numbers_beside_dates(backend, doe, message):
    cohort = {"doe": [doe] * 3, "dox": pd.to_datetime(["2010-01-01"] * 3)}
    with pytest.raises(LexisError, match=message):
        define(backend(cohort))


def test_dates_in_digits_need_their_format(backend):
    cohort = backend(
        {"doe": [19991231, 20000229], "dox": ["20100101", "20110101"], "age": [50, 60]}
    )
    with pytest.raises(LexisError, match="date_format='%Y%m%d'"):
        define(cohort)
    fu = define(cohort, entry={"per": "doe", "age": "age"}, date_format="%Y%m%d")
    close(fu["per"], [year(1999, 12, 31), year(2000, 2, 29)])
    assert fu["age"].tolist() == [50, 60]


def test_digits_that_lost_their_leading_zero():
    close(lexis.decimal_year([1021999, None], "%d%m%Y"), [year(1999, 2, 1), np.nan])
    with pytest.raises(LexisError, match="cannot be read.*'00000000'"):
        lexis.decimal_year([19991231, 0], "%Y%m%d")


def test_a_format_leaves_plain_dates_and_years_alone(backend):
    cohort = backend({"doe": ["01/02/2000", "03.04.2000 12:00"], "dob": [1950.5, 1960.0]})
    fu = define(cohort, exit={"per": "2010-01-02"}, since={"age": "dob"}, date_format="%d/%m/%Y")
    close(fu["per"], [year(2000, 2, 1), year(2000, 4, 3, 12)])
    close(fu["per"] + fu["lex_dur"], year(2010, 1, 2))
    close(fu["per"] - fu["age"], [1950.5, 1960])


@pytest.mark.parametrize(
    ("text", "date_format", "message"),
    [
        ("12/31/1999", "%d/%m/%Y", "cannot be read"),
        ("12.31.1999", "%d/%m/%Y", "does not fit date_format"),
        ("31/12/99", "%d/%m/%Y", "two-digit"),
        ("1999-366", "%Y-%j", "cannot be read"),
        ("31/12/1999", "dd/mm/yyyy", "not a layout"),
        ("31/12/1999", "%d/%d/%Y", "not a layout"),
    ],
)
def test_formats_that_do_not_fit(text, date_format, message):
    with pytest.raises(LexisError, match=message):
        lexis.decimal_year(text, date_format)


def test_two_digit_years_are_never_in_the_future():
    years = lexis.decimal_year(["31/12/99", "01/02/05"], "%d/%m/%y")
    close(years, [year(1999, 12, 31), year(2005, 2, 1)])
    with pytest.warns(LexisWarning, match="'01/02/65' is in the 1900s"):
        close(lexis.decimal_year("01/02/65", "%d/%m/%y"), year(1965, 2, 1))


def test_a_misspelt_column_is_not_taken_for_a_date(backend):
    cohort = backend({"doe": [2000.0] * 3, "dox": 2010.0, "doins": 2005.0})
    with pytest.raises(LexisError, match="exit 'doxx' is neither a column.*Did you mean 'dox'"):
        define(cohort, exit={"per": "doxx"})
    fu = cohort.lexis.define(entry={"per": "doe"}, exit={"per": "dox"})
    with pytest.raises(LexisError, match="Did you mean 'doins'"):
        fu.lexis.cut("doin", "Ins")


def test_blanks_mean_never_in_cut(backend):
    cohort = backend({"doe": 2000.0, "dox": 2010.0, "at": ["", " ", "NA", None, ".", "13/1/2005"]})
    fu = cohort.lexis.define(entry={"per": "doe"}, exit={"per": "dox"}).lexis.cut("at", "Ill")
    ill = to_pandas(fu).query("lex_from == 'Ill'")
    assert rows(ill, "lex_id", "per") == [(6, round(year(2005, 1, 13), 9))]


def test_numbers_held_as_text(backend):
    fu = define(backend({"doe": ["0", " 1.5", "+2e0"], "dox": ["10", "10", "10"]}))
    assert fu["lex_dur"].tolist() == [10, 8.5, 8]


def test_objects_of_mixed_types():
    east = dt.timezone(dt.timedelta(hours=9))
    values = [
        dt.date(1850, 3, 4),
        dt.datetime(2000, 1, 1, 6),
        dt.datetime(2000, 1, 1, 6, tzinfo=east),
        pd.Timestamp("2000-01-01"),
    ]
    expected = [year(1850, 3, 4), year(2000, 1, 1, 6), year(2000, 1, 1, 6), year(2000, 1, 1)]
    close(lexis.decimal_year(pd.Series(values, dtype=object)), expected)
    mixed = pd.Series([*values, "31.12.1999", None, np.nan, pd.NaT], dtype=object)
    close(lexis.decimal_year(mixed), [*expected, year(1999, 12, 31), np.nan, np.nan, np.nan])
    close(
        lexis.decimal_year(pd.Series([1999, "2000.5", None], dtype=object)), [1999, 2000.5, np.nan]
    )
    with pytest.raises(LexisError, match="36525.*spreadsheet"):
        lexis.decimal_year(pd.Series([dt.date(2000, 1, 1), 36525], dtype=object))


@pytest.mark.parametrize("dtype", ["category", "string", "string[pyarrow]", object])
def test_types_of_text(dtype):
    texts = pd.Series(["junk", "31.12.1999", None], dtype=dtype)
    close(lexis.decimal_year(texts[1:]), [year(1999, 12, 31), np.nan])
    assert len(lexis.decimal_year(texts[:0])) == 0


def test_states_match_whatever_their_case_and_padding(backend):
    cohort = backend({"doe": 0.0, "dox": 1.0, "status": [" DEAD", "alive ", "Dead\xa0"]})
    fu = define(cohort, status="status", states=["Alive", "Dead"])
    assert fu["lex_to"].tolist() == ["Dead", "Alive", "Dead"]
