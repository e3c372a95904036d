"""Values reach their own rows or are refused, and results do not change afterwards."""

import datetime
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
import lexis.dask
from tests.support import assert_same, to_pandas

PERSONS = 400


def synthetic():
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "person": np.arange(PERSONS),
            "time": rng.uniform(1, 5, PERSONS),
            "ill": rng.uniform(0, 8, PERSONS),
            "d": rng.integers(0, 3, PERSONS),
            "w": rng.integers(1, 4, PERSONS),
        }
    )


def from_files(folder, kind):
    table = synthetic()
    for number in range(4):
        getattr(table.iloc[100 * number :][:100], f"to_{kind}")(
            folder / f"{number}.{kind}", index=False
        )
    return getattr(dd, f"read_{kind}")(str(folder / f"*.{kind}"))


SOURCES = {
    "parquet": lambda folder: from_files(folder, "parquet"),
    "csv": lambda folder: from_files(folder, "csv"),
    "pandas": lambda _: dd.from_pandas(synthetic(), 3),
    "repeated": lambda _: dd.from_pandas(synthetic().set_axis(np.arange(PERSONS) // 7), 3),
    "unknown": lambda _: dd.from_pandas(
        synthetic().set_axis(np.arange(PERSONS) % 7), 3, sort=False
    ),
}


@pytest.fixture(params=SOURCES)
def ddf(request, tmp_path):
    return SOURCES[request.param](tmp_path)


FORMS = {
    "series": lambda table, compute: compute(table),
    "function": lambda _, compute: compute,
}


@pytest.mark.parametrize("form", FORMS)
def test_computed_columns_reach_their_rows(ddf, form):
    def analyse(table):
        def column(of, compute):
            return FORMS[form](of, compute)

        table = table[table["w"] < 3] if form == "series" else table
        fu = table.lexis.define(
            entry={"t": 0},
            exit={"t": column(table, lambda t: t["time"] * 2)},
            status=column(table, lambda t: t["d"] == 1),
        )
        cut = fu.lexis.cut(column(fu, lambda t: t["ill"] + 1), "Ill")
        by = {"k": column(cut, lambda t: t["person"] % 5)}
        return cut, cut.lexis.tabulate(by=by, to="Event")

    for actual, expected in zip(analyse(ddf), analyse(synthetic()), strict=True):
        assert_same(actual, expected)


def test_status_without_ids(ddf):
    fu = to_pandas(ddf.lexis.define(exit={"t": "time"}, status=ddf["d"] == 1))
    assert ((fu["lex_to"] == "Event") == (fu["d"] == 1)).all()
    assert fu["lex_id"].tolist() == list(range(1, PERSONS + 1))


def test_weights_and_keys_of_one_read(ddf):
    options = {"events": "d", "person_time": "time"}
    expected = lexis.poisson(synthetic(), "ill", weights="w", **options)
    assert_same(lexis.poisson(ddf, "ill", weights=ddf["w"], **options).table(), expected.table())


def test_dask_array():
    ddf = SOURCES["repeated"](None)
    fu = to_pandas(ddf.lexis.define(exit={"t": "time"}, status=ddf["d"].values == 1))
    assert ((fu["lex_to"] == "Event") == (fu["d"] == 1)).all()


def test_same_index_in_other_partitions():
    ddf, other = (dd.from_pandas(synthetic(), parts) for parts in (3, 5))
    fu = to_pandas(ddf.lexis.define(exit={"t": "time"}, status=other["d"] == 1))
    assert ((fu["lex_to"] == "Event") == (fu["d"] == 1)).all()


@pytest.mark.parametrize("stranger", ["before the split", "filtered", "reversed"])
def test_series_of_other_rows_is_refused(ddf, stranger):
    fu = ddf.lexis.define(exit={"t": "time"}, status=1, id="person")
    fu, values = {
        "before the split": lambda: (fu.lexis.split(t=[2]), ddf["w"]),
        "filtered": lambda: (fu, fu[fu["d"] > 0]["w"]),
        "reversed": lambda: (fu, fu["w"].map_partitions(lambda part: part[::-1])),
    }[stranger]()
    with pytest.raises(lexis.LexisError, match="cannot be matched to the rows"):
        fu.lexis.tabulate(by=values)


def test_dask_columns_keep_their_types():
    table = pd.DataFrame(
        {
            "time": np.float32([1, 2]),
            "day": [datetime.date(2000, 1, 1), None],
            "dose": [Decimal("0.1"), Decimal("0.2")],
            "flag": [True, None],
            "size": pd.array([1, None], "UInt8"),
            "kind": pd.Categorical(["b", "a"], ["b", "a"]),
        }
    )
    with dask.config.set({"dataframe.convert-string": False}):
        ddf = dd.from_pandas(table, 2)
    fu = ddf.lexis.define(exit={"t": "time"}, status=1).lexis.split(t=[5]).lexis.stack()
    pd.testing.assert_frame_equal(to_pandas(fu)[table.columns], table)


def test_series_in_another_order_is_refused(eager):
    table = synthetic()
    with pytest.raises(lexis.LexisError, match="index differs"):
        eager(table).lexis.define(exit={"t": table["time"].sort_values()})


def test_polars_frame_warns_of_a_foreign_index():
    table = synthetic().iloc[5:]
    with pytest.warns(lexis.LexisWarning, match="matched by position"):
        fu = pl.from_pandas(table).lexis.define(exit={"t": table["time"]})
    assert fu["lex_dur"].equals(fu["time"])


def test_plain_series_in_different_orders_are_refused():
    first, second = pd.Series([1, 2, 3]), pd.Series([3, 1, 2]).sort_values()
    fit = lexis.poisson(synthetic(), "ill + w", events="d", person_time="time")
    for call in (
        lambda: lexis.life_table([0, 1, 2], deaths=first, lost=second),
        lambda: lexis.cumulative_risk([0, 1, 2], first, second),
        lambda: fit.rate({"ill": first, "w": second}),
    ):
        with pytest.raises(lexis.LexisError, match="different orders"):
            call()


# Where the order of the join does change, the cut also warns of what follows from that.
@pytest.mark.filterwarnings("ignore:Some persons:lexis.LexisWarning")
def test_row_numbers_after_a_lazy_join():
    table = pl.from_pandas(synthetic()).lazy()
    joined = table.drop("w").join(table.select("person", "w"), on="person")

    def follow(rows, **more):
        fu = rows.lexis.define(exit={"t": "time"}, status=pl.col("d") == 1, **more)
        return fu.lexis.cut("ill", "Ill")

    with pytest.warns(lexis.LexisWarning, match="Pass id= to define"):
        follow(joined).lexis.stack()
    with pytest.warns(lexis.LexisWarning, match="Pass id= to define"):
        follow(joined).lexis.cut(0.001, "Treated", precursors="At risk")
    follow(joined, id="person").lexis.stack()
    follow(joined.sort("person")).lexis.stack()


def dated():
    days = pd.to_datetime(["2000-01-01", "2001-01-01", "2002-01-01"])
    table = {"person": [1, 2, 3], "entry": days, "exit": days + pd.Timedelta(days=900)}
    return pd.DataFrame(table).assign(age=[50.0, 60.0, 70.0], d=[0, 1, 1], at=2002.2)


def defined(table):
    entry = {"per": "entry", "cal": "entry", "age": "age", "again": "age"}
    return table.lexis.define(entry=entry, exit={"per": "exit"}, status="d", id="person")


RATES = lexis.RateTable(pd.DataFrame({"age": ["0+"], "rate": 0.1}), ["age"])
VERBS = {
    "copy": lambda fu: fu,
    "split": lambda fu: fu.lexis.split(per=[1900], cal=[1900]),
    "restrict": lambda fu: fu.lexis.restrict(age=(0, 200)),
    "cut": lambda fu: fu.lexis.cut("at", "Ill", "per", "since"),
    "cut_many": lambda fu: fu.lexis.cut_many({"A": "at"}, "per", new_scales=["since"]),
    "recode": lambda fu: fu.lexis.recode({"Event": "Dead"}),
    "stack": lambda fu: fu.lexis.stack(),
    "expected": lambda fu: fu.lexis.expected(RATES),
    "glm_data": lambda fu: fu.lexis.glm_data(),
    "epi": lambda fu: lexis.from_epi(fu.lexis.to_epi(), ["per", "age"]),
    "rates": lambda fu: fu.lexis.rates(by=["at", "d"]),
    "summary": lambda fu: fu.lexis.summary(),
}


def reverse_in_place(table, name):
    table.iloc[:, table.columns.get_loc(name)] = table[name].values[::-1].copy()


@pytest.mark.parametrize("verb", VERBS)
def test_an_edit_changes_one_column_of_one_frame(verb):
    table = dated()
    fu = defined(table)
    frames = [table, fu] if verb == "copy" else [table, fu, VERBS[verb](fu)]
    expected = [each.copy() for each in frames]
    for edited, copy in zip(frames, expected, strict=True):
        for name in edited:
            reverse_in_place(edited, name)
            reverse_in_place(copy, name)
            for pair in zip(frames, expected, strict=True):
                pd.testing.assert_frame_equal(*pair)


@pytest.mark.parametrize("holder", [np.array, pd.Series, lambda v: pd.array(v, "Int64")])
def test_an_argument_may_be_edited_afterwards(eager, holder):
    ids, starts = holder([7, 8]), holder([0, 1])
    fu = eager({"stop": [2, 3]}).lexis.define(entry={"t": starts}, exit={"t": "stop"}, id=ids)
    ids[0], starts[0] = 99, 99
    assert [list(fu["lex_id"]), list(fu["t"])] == [[7, 8], [0, 1]]


RESULTS = {
    "cox": (
        lambda fu: fu.lexis.cox("ill + w", strata="d", weights="w", cluster="person"),
        lambda fit: [
            fit.table(),
            pd.DataFrame(fit.residuals("martingale")),
            pd.DataFrame(fit.residuals("dfbeta")),
            fit.survival({"ill": 1, "w": 1}, times=[2]),
        ],
    ),
    "poisson": (
        lambda fu: fu.lexis.poisson("ill + w", weights="w"),
        lambda fit: [fit.table(), fit.rate({"ill": 1, "w": 1})],
    ),
    "kaplan_meier": (
        lambda fu: fu.lexis.kaplan_meier(by="d", weights="w"),
        lambda curve: [curve.table(), curve.at([2]), curve.mean(3)],
    ),
    "aalen_johansen": (
        lambda fu: fu.lexis.aalen_johansen(by="d", weights="w", robust=True),
        lambda curve: [curve.table(), curve.at([2])],
    ),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_results_outlast_edits_of_the_frame_and_of_their_tables(kind):
    def follow():
        table = synthetic().astype({"w": float})
        return table.lexis.define(exit={"t": "time"}, status=table["person"] % 2)

    make, read = RESULTS[kind]
    expected, fu = read(make(follow())), follow()
    result = make(fu)
    for name in ("lex_dur", "ill", "d", "person"):
        reverse_in_place(fu, name)
    for _ in range(2):
        for table, before in zip(read(result), expected, strict=True):
            assert_same(table, before)
            for name in table:
                reverse_in_place(table, name)


def test_a_series_by_id_does_not_pass_for_one_by_row(eager):
    table = pd.DataFrame({"id": [2, 0, 1], "t": 10.0})
    first = pd.DataFrame({"id": [0, 1, 2, 2], "at": [1.0, 5, 8, 9]}).groupby("id")["at"].min()
    fu = eager(table).lexis.define(exit={"t": "t"}, id="id")
    with pytest.raises(lexis.LexisError, match="indexed by 'id'"):
        fu.lexis.cut(first, "Ill")
    with pytest.raises(lexis.LexisError, match="indexed by 'id'"):
        eager(table).lexis.define(exit={"fot": first})
    with pytest.warns(lexis.LexisWarning, match="indexed by 'person'"):
        fu.lexis.cut(first.rename_axis("person"), "Ill")
    in_order = eager(table.assign(id=range(3))).lexis.define(exit={"fot": first}, id="id")
    assert list(in_order["lex_dur"]) == [1, 5, 8]


@pytest.mark.parametrize("unit", "YM")
def test_numpy_years_and_months_are_refused(unit, eager):
    fu, time = eager(synthetic()).lexis.define(exit={"t": "time"}), np.timedelta64(2, unit)
    for call in (
        lambda: fu.lexis.restrict(t=(time, None)),
        lambda: fu.lexis.split(t=[time]),
        lambda: fu.lexis.split(t=np.array([time])),
        lambda: fu.lexis.cut(time, "Ill"),
    ):
        with pytest.raises(lexis.LexisError, match="no fixed length"):
            call()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([5, 10, 0], name="start"),
        ["5-9", "10-14", "0-4"],
        pd.cut([6, 11, 1], [0, 5, 10, 15], include_lowest=True),
    ],
)
def test_series_whose_index_names_the_intervals(index):
    deaths, lost = pd.Series([9, 5, 3], index), pd.Series([6, 4, 2], index)
    for breaks in ([0, 5, 10, 15], pd.Series([0, 5, 10, 15])):
        table = lexis.life_table(breaks, deaths, lost.iloc[::-1])
        assert table["survival"].iloc[0] == pytest.approx(1 - 3 / 28)
        risk = lexis.cumulative_risk(breaks, deaths, lost, unit=1000)["risk"]
        assert risk.iloc[0] == pytest.approx(3 / 5 * (1 - np.exp(-5 * 0.005)))


def test_counts_by_interval_and_row_numbers():
    deaths = pd.Series([0] * 3 + [1] * 9 + [2] * 5).value_counts()
    for breaks in (range(4), pd.Series(range(4))):
        assert list(lexis.life_table(breaks, deaths, [2, 6, 4])["deaths"]) == [3, 9, 5]
    for doubtful in (deaths.rename("d"), deaths.set_axis([0, 1, 3])):
        with pytest.warns(lexis.LexisWarning, match="matched by position"):
            lexis.life_table(range(4), doubtful, [2, 6, 4])
    table = pd.DataFrame({"year": [2, 0, 1], "d": [5, 3, 9], "lost": 1}).sort_values("year")
    assert list(lexis.life_table(table["year"], table["d"], table["lost"])["deaths"]) == [3, 9, 5]
