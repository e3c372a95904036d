"""The rows on which a check judges a frame that is too long to go through again."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from lexis.frames import Edit, Frame, Source
from lexis.frames.gate import floats

_SAMPLE_ROWS = 20_000
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Sample:
    """The rows that all the checks of one call share. Most read only the `usual` columns."""

    def __init__(self, source: Source, total: int, usual: Sequence[str]) -> None:
        self.source, self.total, self.usual = source, total, usual
        self._held: Frame | None = None
        self._taken: dict[str, pd.Series] = {}

    def frame(self, columns: Sequence[str] | None = None) -> Frame:
        """At least these columns, or all. The source is read again only for new ones."""
        total, wanted = self.total, self.source.all_columns if columns is None else columns
        read = list(dict.fromkeys([*wanted, *self.usual]))
        if self._held is None or {*read} - {*self._held.all_columns}:
            self._held = gathered(self.source, lambda rows: some_rows(len(rows), total), read)
        return self._held

    def series(self, column: str) -> pd.Series:
        """One column, which in memory is far quicker to take than a frame."""
        if not isinstance(self.source, Frame):
            return self.frame([column]).series(column)
        if column not in self._taken:
            rows = some_rows(len(self.source), self.total)
            self._taken[column] = pd.Series(self.source.series(column).array.take(rows), copy=False)
        return self._taken[column]

    def numbers(self, column: str) -> np.ndarray:
        return floats(self.series(column))


def some_rows(rows: int, total: int) -> np.ndarray:
    """A batch's part of a sample. At random, since every k-th row could be the same band."""
    return _drawn(rows, -(-rows * _SAMPLE_ROWS // max(total, _SAMPLE_ROWS)))


@lru_cache(maxsize=4)
def _drawn(rows: int, size: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False, shuffle=False))


def some_persons(ids: pd.Series, total: int) -> np.ndarray:
    """All rows of a sample of persons, who are the same in each batch."""
    if total <= _SAMPLE_ROWS:
        return np.arange(len(ids))
    bits = ids if ids.dtype.kind in "if" else pd.util.hash_pandas_object(ids, index=False)
    share = _SAMPLE_ROWS / 2 / total
    return np.flatnonzero(bits.to_numpy().view(np.uint64) * _GOLDEN < np.uint64(share * 2**64))


def worth_gathering(ids: pd.Series) -> bool:
    """Whether a person's rows may lie apart, and `some_persons` is quick to find them."""
    if len(ids) <= _SAMPLE_ROWS or ids.dtype.kind not in "if":
        return len(ids) <= _SAMPLE_ROWS
    backwards = ids.to_numpy()[:: -(len(ids) // 1000)]
    return bool((backwards[1:] > backwards[:-1]).any())


def gathered(
    source: Source, rows: Callable[[Frame], np.ndarray], columns: Sequence[str] | None = None
) -> Frame:
    """The `rows` of each batch, together."""

    def part(frame: Frame) -> list[Frame]:
        return [frame.apply(Edit(rows(frame), order=columns or frame.all_columns))]

    first, *others = source.reduce(part, operator.add, columns, "checking")
    return first.concat(others)
