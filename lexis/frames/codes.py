"""Columns of labels as integer codes, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis.core.errors import listed, warn
from lexis.core.labels import as_label, finder
from lexis.frames.gate import standard

_LETTERS = frozenset(map(chr, range(128)))


def factorize(series: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes (-1 where missing) and the values that they stand for."""
    series = standard(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array.codes, series.dtype.categories.tolist()  # type: ignore[attr-defined]
    codes, values = pd.factorize(series)
    return codes, values.tolist()


def encode(series: pd.Series, codes_of: Mapping[Any, int] | Sequence[str]) -> np.ndarray:
    """Each row's code, from a mapping or by position among labels; -1 if missing or unknown."""
    if not isinstance(codes_of, Mapping):
        codes_of = {label: code for code, label in enumerate(codes_of)}
    exact = {as_label(key): code for key, code in codes_of.items()}
    keys, targets = list(codes_of), [*codes_of.values(), -1]
    position = finder(keys)
    codes, values = own_codes(series) or factorize(series)
    lookup = [exact[as_label(v)] if as_label(v) in exact else targets[position(v)] for v in values]
    # Wide enough for the codes that verbs go on to add.
    dtype = np.int8 if len(keys) < 32 else np.int32
    if lookup == list(range(len(lookup))):
        return codes.astype(dtype)
    return np.array([*lookup, -1], dtype=dtype)[codes]


def own_codes(series: pd.Series) -> tuple[np.ndarray, list[Any]] | None:
    """`factorize` with no hashing, for integers such as 0 and 1 and for letters such as F and M.

    The values are sorted, and need not all occur.
    """
    if not len(series):
        return None
    if series.dtype == np.int64:
        codes = series.to_numpy()
        low, high = codes.min(), codes.max()
        return (codes, list(range(high + 1))) if 0 <= low <= high < 16 else None
    if not isinstance(series.array, pd.arrays.ArrowStringArray) or series.iloc[0] not in _LETTERS:
        return None
    text = pa.chunked_array(pa.array(series.array))
    lengths = pc.min_max(pc.binary_length(text)).as_py()
    if text.null_count or lengths != {"min": 1, "max": 1}:
        return None
    letters = text.cast(pa.binary(1)).combine_chunks()
    codes = np.frombuffer(letters.buffers()[1], np.int8, len(letters), letters.offset)
    low, high = int(codes.min()), int(codes.max())
    return codes - np.int8(low), [*map(chr, range(low, high + 1))]


def is_ranked(series: pd.Series) -> bool:
    """Whether ordered categories have an order that their values do not, as have codes 9, 1, 2."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return False
    levels = series.dtype.categories
    if levels.dtype.kind == "O" and levels.is_monotonic_increasing:
        numbers = pd.to_numeric(levels.to_series(), errors="coerce")
        if not numbers.hasnans and not numbers.is_monotonic_increasing:
            warn(
                f"{series.name} is ordered as text, {listed(levels)}, and a trend follows that "
                "order. Make it a column of numbers, or give each group its score."
            )
    return not (levels.dtype.kind in "biuf" and levels.is_monotonic_increasing)


def sums_by_code(codes: np.ndarray, size: int, values: np.ndarray | None = None) -> np.ndarray:
    """`np.bincount`, in which each row would wait for the last if there were few codes."""
    if values is None and size <= 25:
        return np.array([np.count_nonzero(codes == code) for code in range(size)], np.int64)
    if values is not None and size <= 2:
        return np.array([np.einsum("i,i", values, codes == code) for code in range(size)])
    return np.bincount(codes, values, size)


def categorical(codes: np.ndarray, labels: Sequence[str]) -> pd.Categorical:
    """The ordered categorical in which a Lexis frame holds states."""
    return pd.Categorical.from_codes(codes, dtype=_ordered(tuple(labels)), validate=False)


@lru_cache(maxsize=64)
def _ordered(labels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(labels), dtype=str), ordered=True)


def constant(label: str, rows: int) -> pd.Categorical:
    """One label for all rows, at a byte a row."""
    return categorical(np.zeros(rows, np.int8), [label])
