import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from lexis import LexisError, LexisWarning
from tests.cohorts import STATES, dmlate, people, random_table, two_scales
from tests.support import assert_same, rows, to_pandas


def test_columns_their_order_and_types(backend):
    table = {"born": 1950, "start": [2000.0, 2001.0], "end": 2003.5, "dead": [1, 0]}
    fu = to_pandas(two_scales(backend(table)))
    own = ["lex_id", "per", "age", "lex_dur", "lex_from", "lex_to", "lex_scales"]
    assert list(fu) == [*own, *table]
    assert rows(fu, *own) == [
        (1, 2000, 50, 3.5, "Well", "Dead", "per,age"),
        (2, 2001, 51, 2.5, "Well", "Well", "per,age"),
    ]
    assert fu["lex_from"].dtype == fu["lex_to"].dtype
    assert list(fu["lex_from"].cat.categories) == ["Well", "Dead"]
    assert fu["born"].dtype == np.int64


def test_scales_states_and_exit(eager):
    fu = two_scales(eager({"born": [1950], "start": 2000, "end": 2003.5, "dead": 1}))
    assert fu.lexis.scales == lexis.Lexis(fu).scales == ["per", "age"]
    assert fu.lexis.states == ["Well", "Dead"]
    assert list(fu.lexis.exit("age")) == [53.5]
    with pytest.raises(LexisError, match="'per', 'age'.*scale="):
        fu.lexis.exit()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"exit": {"t": "b"}}, [(0, 5)]),
        ({"entry": {"t": "a"}, "duration": "b"}, [(2, 5)]),
        ({"exit": {"t": "b"}, "duration": "a"}, [(3, 2)]),
        ({"entry": {"t": 1}, "exit": {"t": lambda d: d["b"] * 2}}, [(1, 9)]),
        ({"entry": {"u": 0}, "exit": {"u": "a", "t": "b"}}, [(3, 2)]),
    ],
)
def test_ways_to_give_the_times(backend, arguments, expected):
    assert rows(backend({"a": [2], "b": [5]}).lexis.define(**arguments), "t", "lex_dur") == expected


def test_expressions_see_all_rows(backend):
    col = pl.col if backend.is_polars else getattr(pd, "col", None)
    if col is None:
        pytest.skip("pd.col needs pandas 3")
    fu = backend({"b": [1.0, 2.0, 6.0]}).lexis.define(exit={"t": col("b") + col("b").max()})
    assert rows(fu, "lex_dur") == [(7,), (8,), (12,)]


@pytest.mark.parametrize("array", [list, np.array, pd.Series, pl.Series])
def test_arrays(eager, array):
    fu = eager({"x": [0, 0]}).lexis.define(exit={"t": array([1.0, 2.0])})
    assert rows(fu, "lex_dur") == [(1,), (2,)]
    with pytest.raises(LexisError, match="3 values, but the frame has 2 rows"):
        eager({"x": [0, 0]}).lexis.define(exit={"t": array([1.0, 2.0, 3.0])})


def test_a_series_with_another_index_is_refused():
    table = pd.DataFrame({"b": [1.0, 2.0]})
    with pytest.raises(LexisError, match="by label or by position"):
        table.iloc[::-1].lexis.define(exit={"t": table["b"]})


@pytest.mark.parametrize("dtype", ["datetime64[s]", "datetime64[ns]", "date32[pyarrow]", "date"])
def test_dates(eager, dtype):
    dates = pd.Series(pd.to_datetime(["1970-01-01", "1974-01-01"]))
    dates = dates.dt.date if dtype == "date" else dates.astype(dtype)
    fu = eager({"d": dates}).lexis.define(entry={"per": "d"}, exit={"per": dt.date(1978, 1, 1)})
    assert rows(fu, "per", "lex_dur") == [(1970, 8), (1974, 4)]


def test_a_duration_may_be_an_interval(backend):
    fu = backend({"d": pd.to_timedelta([1461], unit="D")}).lexis.define({"t": 0}, duration="d")
    assert rows(fu, "lex_dur") == [(4,)]


def test_decimal_year_and_back():
    assert lexis.decimal_year(dt.date(2000, 1, 1)) == 1970 + 10957 / 365.25
    days = np.array(["1850-03-01", "NaT", "2024-02-29", "9999-12-31"], "datetime64[D]")
    np.testing.assert_array_equal(lexis.to_date(lexis.decimal_year(days)), days)
    dates = pl.Series("d", [dt.date(1999, 12, 31), None])
    assert lexis.to_date(lexis.decimal_year(dates)).equals(dates)
    with pytest.raises(LexisError, match="19991231"):
        lexis.to_date(19991231)


@pytest.mark.parametrize("status", [[False, True], [0, 1], [0.0, 1.0]])
def test_a_status_that_explains_itself(backend, status):
    fu = backend({"b": 1, "s": status}).lexis.define(exit={"t": "b"}, status="s")
    assert rows(fu, "lex_from", "lex_to") == [("At risk", "At risk"), ("At risk", "Event")]


def test_codes_are_never_guessed(backend):
    table = backend({"b": 1, "s": [1, 1, 2]})
    with pytest.raises(LexisError, match="holds 1, 2.*states="):
        table.lexis.define(exit={"t": "b"}, status="s")
    with pytest.raises(LexisError, match=r"holds 2, which states= does not cover.*lex_id 3"):
        table.lexis.define(exit={"t": "b"}, status="s", states=STATES)
    with pytest.raises(LexisError, match="holds 2"):
        table.lexis.define(exit={"t": "b"}, status="s", states=["Well", "Dead"])


def test_many_codes_for_one_state_and_entry_status(backend):
    fu = backend({"b": 1, "s": [9, 2, 3], "e": [0, 1, 0]}).lexis.define(
        exit={"t": "b"},
        status="s",
        states={0: "Well", 9: "Well", 1: "Ill", 2: "Dead", 3: "Dead"},
        entry_status="e",
    )
    assert rows(fu, "lex_from", "lex_to") == [("Well", "Well"), ("Ill", "Dead"), ("Well", "Dead")]


def test_entry_status_may_be_a_label(backend):
    fu = backend({"b": 1, "s": [" dead", "ILL"]}).lexis.define(
        exit={"t": "b"}, status="s", states=["Well", "Ill", "Dead"], entry_status="Ill"
    )
    assert rows(fu, "lex_from", "lex_to") == [("Ill", "Dead"), ("Ill", "Ill")]


def test_zero_length_rows(backend):
    table = backend({"born": 0, "start": [1, 2, 3], "end": [2, 2, 4], "dead": 1})
    with pytest.warns(LexisWarning, match=r"1 row and 1 event.*lex_id 2") as caught:
        assert rows(two_scales(table), "lex_id") == [(1,), (3,)]
    assert caught[0].filename.endswith("cohorts.py")
    with pytest.raises(LexisError, match="1 row and 1 event"):
        two_scales(table, zero_length="raise")
    assert rows(two_scales(table, zero_length=0.5), "lex_dur") == [(1,), (0.5,), (1,)]
    with pytest.raises(LexisError, match="zero_length"):
        two_scales(table, zero_length="keep")


@pytest.mark.parametrize("column", ["start", "end", "dead", "born"])
def test_missing_values_are_counted_over_all_batches(backend, column):
    table = random_table(1).astype({"dead": float})
    table.loc[[1, 20], column] = np.nan
    with pytest.raises(LexisError, match=rf"'{column}' is missing.* 2 rows \(lex_id 2, 21\)"):
        two_scales(backend(table))


def test_exit_before_entry(backend):
    with pytest.raises(LexisError, match=r"before entry in 8 rows \(lex_id 1, 2, 3, 4, 5, ...\)"):
        people(backend, np.arange(2, 10), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"entry": "a", "exit": {"t": "b"}}, "maps timescales to values"),
        ({"entry": {"t": "a"}}, "when follow-up ends"),
        ({"duration": "a"}, "Name a timescale"),
        ({"entry": {"per": "a"}, "exit": {"pre": "b"}}, "length of follow-up is unknown"),
        ({"entry": {"t": 0, "u": 0}, "exit": {"t": "a", "u": "b"}}, "different lengths"),
        ({"exit": {"t": "d"}}, "cannot start at 0"),
        ({"entry": {"t": 0}, "duration": "d"}, "dates, not lengths"),
        ({"exit": {"t": "b"}, "since": {"t": "a"}}, "Keep one"),
        ({"exit": {"t,u": "b"}}, "cannot name a timescale"),
        ({"exit": {"a": "b"}}, "would overwrite the column"),
        ({"exit": {"a": lambda d: d["b"]}}, "would overwrite the column"),
        ({"exit": {"t": "b"}, "status": "aa"}, "Did you mean 'a'"),
    ],
)
def test_unclear_arguments(backend, arguments, message):
    table = backend({"a": [2], "b": [5], "d": pd.to_datetime(["2000-01-01"])})
    with pytest.raises(LexisError, match=message):
        table.lexis.define(**arguments)


def test_a_timescale_may_take_over_the_column_it_is_made_from(backend):
    table = backend({"age": [60], "b": [5]})
    assert rows(table.lexis.define({"age": "age"}, duration="b"), "age") == [(60,)]
    halfway = table.lexis.define({"age": lambda d: d["age"] + 0.5}, duration="b")
    assert rows(halfway, "age") == [(60.5,)]


def test_defining_twice_is_refused(eager):
    with pytest.raises(LexisError, match="already has the Lexis columns"):
        people(eager, 0, 1).lexis.define(exit={"u": "end"})


def test_text_ids(backend):
    fu = two_scales(backend(random_table(1, 3).assign(who=["007", "b", "007x"])), id="who")
    assert rows(fu, "lex_id", "who") == [("007", "007"), ("b", "b"), ("007x", "007x")]


@pytest.mark.parametrize("dtypes", ["numpy_nullable", "pyarrow"])
def test_other_dtypes_and_a_duplicated_index(dtypes):
    def pipeline(table):
        return two_scales(table).lexis.cut("ill", "Ill", "per").lexis.split(age=[55])

    table = random_table(3).iloc[1::2]
    odd = table.convert_dtypes(dtype_backend=dtypes).set_axis([5, 5, 1] * 4)
    result = pipeline(odd)
    assert_same(result, pipeline(table))
    assert result[list(odd)].dtypes.equals(odd.dtypes)
    assert result.index.equals(pd.RangeIndex(len(result)))


def test_dmlate(backend):
    total = rows(dmlate(backend).lexis.summary(), "persons", "events", "person_time")[-1]
    assert total == pytest.approx((9996, 2499, 54273.268), abs=5e-4)


@pytest.mark.parametrize(("column", "status"), [("died", "dead"), ("dead", "Dead")])
def test_a_mistyped_status_column_is_not_taken_for_a_state(column, status):
    with pytest.raises(lexis.LexisError, match="which the frame lacks"):
        pd.DataFrame({"t": [1.0], column: 0}).lexis.define(
            exit={"t": "t"}, status=status, states=["Alive", "Dead"]
        )


@pytest.mark.parametrize("column", ["born", "end"])
def test_a_placeholder_date_is_pointed_out(backend, column):
    dates = {"born": ["1950-01-01"] * 2, "start": "2000-01-01", "end": ["2005-01-01"] * 2}
    dates[column][1] = "9999-12-31"
    with pytest.warns(lexis.LexisWarning, match="1 row .* more than 150 years apart"):
        backend(dates).lexis.define({"per": "start"}, {"per": "end"}, since={"age": "born"})


@pytest.mark.parametrize("states", [{1: "Relapse", 0: "Remission"}, {0: "Dead", 1: "Gone"}])
def test_an_event_listed_first_among_the_states(eager, states):
    table = eager({"t": [1.0, 2.0], "code": [0, 1]})
    with pytest.warns(LexisWarning, match="Everyone starts in .*List the state at entry first"):
        table.lexis.define(exit={"t": "t"}, status="code", states=states)
    fu = table.lexis.define(exit={"t": "t"}, status="code", states={1: "Alive", 0: "Dead"})
    assert rows(fu, "lex_to") == [("Dead",), ("Alive",)]
