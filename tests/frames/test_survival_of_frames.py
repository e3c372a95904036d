"""A Lexis frame stays one through ordinary operations and files."""

import io

import pandas as pd
import polars as pl
import pytest

import lexis
from tests.cohorts import random_table, two_scales
from tests.support import assert_same, rows

EXTRA = pd.DataFrame({"sex": ["F", "M"], "weight": [1, 2]})


@pytest.fixture
def fu():
    cut = two_scales(random_table(4).iloc[1::2]).lexis.cut("ill", "Ill", "per", "tfi")
    return cut.lexis.split(age=[55])


def saved(write, read):
    file = io.BytesIO()
    write(file)
    file.seek(0)
    return read(file)


OPERATIONS = {
    "merge": lambda d: d.merge(EXTRA),
    "merge from the right": lambda d: EXTRA.merge(d),
    "join": lambda d: d.join(EXTRA.set_index("sex"), on="sex"),
    "concat": lambda d: pd.concat([d[5:], d[:5]]),
    "concat of columns": lambda d: pd.concat([d, d["sex"].rename("copy")], axis=1),
    "query": lambda d: d.query("lex_dur > 0"),
    "assign": lambda d: d.assign(x=1),
    "groupby apply": lambda d: d.groupby("sex")[list(d)].apply(lambda g: g.lexis.split(age=55)),
    "parquet": lambda d: saved(d.to_parquet, pd.read_parquet),
    "csv": lambda d: saved(d.to_csv, pd.read_csv),
    "polars": pl.from_pandas,
    "polars and back": lambda d: pl.from_pandas(d).to_pandas(),
    "polars join": lambda d: pl.from_pandas(EXTRA).join(pl.from_pandas(d), on="sex"),
    "polars concat": lambda d: pl.concat([pl.from_pandas(d[5:]), pl.from_pandas(d[:5])]),
    "polars parquet": lambda d: saved(pl.from_pandas(d).write_parquet, pl.read_parquet),
    "polars csv": lambda d: saved(pl.from_pandas(d).write_csv, pl.read_csv),
    "parquet into polars": lambda d: saved(d.to_parquet, pl.read_parquet),
    "csv into polars": lambda d: saved(d.to_csv, pl.read_csv),
    "epi": lambda d: lexis.from_epi(d.lexis.to_epi(), d.lexis.scales),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_frame_survives(fu, name):
    result = OPERATIONS[name](fu)
    assert result.lexis.scales == ["per", "age", "tfi"]
    assert result.lexis.states == ["Well", "Ill", "Dead"]
    assert_same(result.lexis.split(tfi=1).lexis.summary(), fu.lexis.split(tfi=1).lexis.summary())
    assert_same(
        result.lexis.rates(["lex_from", "age_band"]), fu.lexis.rates(["lex_from", "age_band"])
    )


def test_states_that_a_csv_turns_into_numbers(fu):
    back = saved(fu.lexis.recode({"Well": 0, "Ill": 1, "Dead": 2}).to_csv, pd.read_csv)
    assert back.lexis.states == ["0", "1", "2"]
    assert_same(back.lexis.rates(to=2), fu.lexis.rates())


def test_a_stacked_frame_through_csv(fu):
    stacked = fu.lexis.stack()
    back = saved(stacked.to_csv, pd.read_csv)
    assert_same(back.lexis.rates("lex_transition"), stacked.lexis.rates("lex_transition"))


def test_parts_with_other_states_concatenate(fu):
    other = fu.assign(lex_id=fu["lex_id"] + 100).lexis.recode({"Ill": "Sick"})
    both = pd.concat([fu, other])
    assert both.lexis.states == ["Well", "Ill", "Sick", "Dead"]
    assert rows(both.lexis.summary(), "persons")[-1] == (24,)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.merge(EXTRA.assign(age=1), on="sex"), "renamed it to 'age_x'"),
        (lambda d: d.drop(columns="lex_dur"), "lacks 'lex_dur'"),
        (lambda d: d[["sex"]], r"df.lexis.define"),
        (lambda d: pd.concat([d, pd.DataFrame({"sex": ["X"]})]), "in 1 row.*outer"),
        (lambda d: d.assign(lex_dur=-d["lex_dur"]), "lex_dur lacks a positive length"),
        (lambda d: d.assign(age=float("inf")), "age lacks a finite"),
        (lambda d: pd.concat([d, two_scales(random_table(1))]), "same timescales in every row"),
    ],
)
def test_a_damaged_frame_is_refused(backend, fu, damage, message):
    with pytest.raises(lexis.LexisError, match=message):
        backend(damage(fu)).lexis.rates()
