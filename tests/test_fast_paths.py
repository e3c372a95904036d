"""Shortcuts that only large inputs take, each against the plain way or algebra."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import lexis
from lexis.frames import with_polars
from lexis.frames.codes import own_codes
from lexis.io.tables import delimited
from lexis.kernels import hashing
from lexis.kernels.sorting import sorted_keys
from tests.cohorts import people
from tests.poisson.cohorts import close, gompertz
from tests.poisson.test_integrate import gompertz_fit


def nodes(fit):
    return fit._rows.passes.quadrature.order


def test_a_sample_confirms_the_integral_of_many_rows(backend):
    cohort = gompertz(persons=8000)
    params, cov, loglik = gompertz_fit(cohort)
    fit = backend(cohort.lexis.split(age=lexis.every(4))).lexis.poisson("age", integrate=True)
    assert nodes(fit) == 4
    close(fit.params, params)
    close(fit.cov, cov)
    close(fit.loglik, loglik)


def test_long_pieces_of_many_rows_get_more_nodes():
    cohort = gompertz(persons=25_000)
    fit = cohort.lexis.poisson("age", integrate=True)
    assert nodes(fit) > 4
    close(fit.params, gompertz_fit(cohort)[0])


def test_a_few_rows_with_a_steep_hazard_of_their_own_get_more_nodes():
    end = np.append([0.8, 0.9, 1.0], np.random.default_rng(0).uniform(0, 1, 40_000))
    cohort = people(pd.DataFrame, 0 * end, end, rare=np.arange(len(end)) < 3)
    fit = cohort.lexis.poisson("t * rare", integrate=True)
    few = pd.DataFrame({"age": 0.0, "lex_dur": end[:3], "dead": True})
    params = fit.params.to_numpy()
    close(params[:2] + params[2:], gompertz_fit(few, steepest=50)[0], 1e-6)


@pytest.mark.parametrize("spread", ["even", "tied", "skewed", "constant"])
def test_the_radix_sort_is_numpys(spread):
    random, rows = np.random.default_rng(0), 300_000
    high = {
        "even": random.integers(0, 2**43, rows),
        "tied": random.integers(0, 3000, rows),
        "skewed": (2.0 ** random.uniform(0, 43, rows)).astype(np.int64),
        "constant": np.zeros(rows, np.int64),
    }[spread]
    keys = high << 19 | np.arange(rows)
    np.testing.assert_array_equal(sorted_keys(keys.copy(), 19), np.sort(keys))


ODD = ["042", " 042", '"042"', "0x1A", "00.5", "0", "0.5", "0e1", "-07", "+5", " 5", "1e3", "1.250"]
ODD += ["", " ", "NA", ".", "nan", "inf", "x", "2000-02-30", "2000-01-31 09:00", "9" * 19, "1,5"]


@given(
    st.lists(st.sampled_from(["7", "2.25", "2000-01-31", "M"]), min_size=2, max_size=2),
    st.lists(st.sampled_from(ODD), min_size=2, max_size=2),
    st.sampled_from(";\t|"),
)
@pytest.mark.filterwarnings("ignore::lexis.LexisWarning")
def test_columns_converted_while_reading_are_those_converted_from_text(usual, odd, separator):
    rows = [["a", "b"], *[usual] * 300, odd, *[usual] * 300]
    content = "\n".join(map(separator.join, rows)).encode()

    def read():
        try:
            return lexis.read_table(io.BytesIO(content))
        except lexis.LexisError as error:
            return pd.DataFrame([str(error)])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_plain_types", lambda *_: {})
        from_text = read()
    pd.testing.assert_frame_equal(read(), from_text)


def test_a_large_split_in_polars_copies_columns_as_polars_does(monkeypatch):
    monkeypatch.setattr(with_polars, "_LARGE_ROWS", 0)
    days = [0, 1, None, 20_000]
    columns = {
        "nulls": [0.5, 1.5, None, 1.0],
        "both": [0.5, None, np.nan, 1.0],
        "nan": [0.5, np.nan, 1.0, 1.0],
        "text": ["", "longer than twelve bytes", None, "kort å"],
        "flag": [True, None, False, True],
        "one": pl.Series(["a"] * 4, dtype=pl.Enum(["a"])),
        "one_or_none": pl.Series(["a", "a", None, "a"], dtype=pl.Enum(["a"])),
        "none": pl.Series([None] * 4, dtype=pl.String),
    }
    types = [pl.Int16, pl.UInt64, pl.Int128, pl.Float32, pl.Date, pl.Datetime("ms", "Asia/Tokyo")]
    columns |= {str(dtype): pl.Series(days).cast(dtype) for dtype in types}
    whole = pl.DataFrame({"t": [2.0] * 4, **columns})
    for table in (whole[1:], pl.concat([whole[2:], whole[:1]], rechunk=False)):
        split = table.lexis.define(exit={"fot": "t"}).lexis.split(fot=[1])
        assert_frame_equal(split.select(table.columns), table[[0, 0, 1, 1, 2, 2]])


def test_hashes_in_numpy_have_the_bits_of_the_kernel():
    bits = np.array([0, 1, 0x9E3779B97F4A7C15, 2**64 - 1], np.uint64)
    for is_raw in (True, False):
        plain, compiled = bits[::-1].copy(), bits[::-1].copy()
        hashing._in_numpy(plain, bits, is_raw)
        hashing.mix_in._load()(compiled, bits, is_raw)
        np.testing.assert_array_equal(plain, compiled)
    first = np.zeros(4, np.uint64)
    hashing.mix_in(first, bits, False)
    assert first[2] == 0xE220A8397B1DCDAF  # SplitMix64's first number from the seed 0


@given(
    st.lists(st.sampled_from(["F", "M", "m", "1", "\0", "\x7f", "", "FM", "å", None]), min_size=2)
)
@example(["F", "M", "F", "M"])
@example(["F", "\0", "\x7f", "M"])
@example(["F", "M", "", "FM"])
def test_letters_as_their_own_codes(values):
    whole = pd.Series(values, dtype="string[pyarrow]")
    for series in (whole, whole[1:], pd.concat([whole[1:], whole])):
        found = own_codes(series)
        if all(value is not pd.NA and len(value.encode()) == 1 for value in series):
            assert [found[1][code] for code in found[0]] == series.tolist()
            assert found[1] == sorted(found[1])
        else:
            assert found is None
