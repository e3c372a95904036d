"""Sorting long arrays: integers that carry their position, and rows by person and time."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import CHUNK_ROWS, kernel, run_chunks

_DIGIT_BITS = 10


@kernel
def _deal(keys: np.ndarray, shift: int, dealt: np.ndarray) -> np.ndarray:
    """Copy `keys` to `dealt` in stable order of the digit at `shift`. Gives where each ends."""
    ends, mask = np.zeros(1 << _DIGIT_BITS, np.uint64), (1 << _DIGIT_BITS) - 1
    one, total = np.uint64(1), np.uint64(0)
    for key in keys:
        ends[np.uint64(key >> shift & mask)] += one
    for digit in range(len(ends)):
        ends[digit], total = total, total + ends[digit]
    for key in keys:
        own = np.uint64(key >> shift & mask)
        dealt[ends[own]] = key
        ends[own] += one
    return ends


@kernel
def _sort_piles(
    bounds: np.ndarray, low: int, high: int, keys: np.ndarray, spare: np.ndarray
) -> None:
    """Sort between each two `bounds` by the bits from `low` to `high`, lowest digit first."""
    for pile in range(len(bounds) - 1):
        own, other = keys[bounds[pile] : bounds[pile + 1]], spare[bounds[pile] : bounds[pile + 1]]
        for shift in range(low, high, 2 * _DIGIT_BITS):
            _deal(own, shift, other)
            _deal(other, min(shift + _DIGIT_BITS, high), own)


def sorted_keys(keys: np.ndarray, bits: int) -> np.ndarray:
    """Non-negative `keys` in order, if their low `bits` rise already. `keys` is overwritten.

    Many are sorted by radix: dealt into piles that fit in the cache, for the threads to share. On
    some processors that is four times as fast as numpy's sort.
    """
    if len(keys) <= 4 * CHUNK_ROWS:
        keys.sort()
        return keys
    top, dealt = max(int(keys.max()).bit_length() - _DIGIT_BITS, bits), np.empty_like(keys)
    bounds = np.append(0, _deal(keys, top, dealt).astype(np.int64))
    run_chunks(
        lambda some: _sort_piles(bounds[some.start : some.stop + 1], bits, top, dealt, keys),
        len(bounds) - 1,
        64,
    )
    return dealt


@kernel
def _sort_within(bounds: np.ndarray, times: np.ndarray, rows: np.ndarray) -> None:
    """Shell's sort, which for the few entries of most persons is plain insertion."""
    for person in range(len(bounds) - 1):
        first, stop = bounds[person], bounds[person + 1]
        gap = 1
        while 9 * gap < stop - first:
            gap = 3 * gap + 1
        while gap:
            for entry in range(first + gap, stop):
                time, row, at = times[entry], rows[entry], entry
                while at - gap >= first and (
                    times[at - gap] > time or (times[at - gap] == time and rows[at - gap] > row)
                ):
                    times[at], rows[at] = times[at - gap], rows[at - gap]
                    at -= gap
                times[at], rows[at] = time, row
            gap //= 3


def sort_within(bounds: np.ndarray, times: np.ndarray, rows: np.ndarray) -> None:
    """Sort `times` and `rows` in place between each two `bounds`, by time and then by row."""
    run_chunks(
        lambda some: _sort_within(bounds[some.start : some.stop + 1], times, rows), len(bounds) - 1
    )


def by_person(
    person: np.ndarray, times: np.ndarray, persons: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows in order of person, time and position; their times; and where each person begins.

    Rows of the person -1 are left out. The others need a time.
    """
    # Sorting integers that carry their position is several times quicker than an argsort.
    bits = len(person).bit_length()
    rows = np.left_shift(person, bits, dtype=np.int64)
    rows |= np.arange(len(person))
    rows.sort()
    bounds = np.searchsorted(rows, np.arange(persons + 1) << bits)
    rows = rows[bounds[0] :]
    rows &= (1 << bits) - 1
    bounds -= bounds[0]
    ordered = times.take(rows)
    sort_within(bounds, ordered, rows)
    return rows, ordered, bounds
