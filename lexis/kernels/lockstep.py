"""The kernels of `walk` in numpy, for small jobs: all rows step to their next break at once.

These are `stand_in`s. They take the kernels' arguments, and keep to their order of arithmetic.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lexis.kernels.runtime import TOLERANCE

_MOST_STEPS, _MOST_PIECES = 2000, 500_000


class _Walk(NamedTuple):
    """Pieces, in order of their rows and then of time."""

    row: np.ndarray
    time: np.ndarray
    end: np.ndarray
    position: np.ndarray
    """Indexed by axis, then by piece."""


def _walk(
    starts: np.ndarray, duration: np.ndarray, breaks: np.ndarray, sizes: np.ndarray
) -> _Walk | None:
    """None if it is too long."""
    starts, axis = starts[: len(sizes)], np.arange(len(sizes))[:, None]
    position = np.empty(starts.shape, np.int64)
    for at, size in enumerate(sizes):
        found = breaks[at, :size].searchsorted(starts[at] + TOLERANCE, "right")
        position[at] = np.where(np.isnan(starts[at]), size + 1, found)
    padded = np.pad(breaks, [(0, 0), (0, 1)], constant_values=np.inf)
    starts = np.where(np.isnan(starts), 0.0, starts)
    row, time = np.arange(len(duration)), np.zeros(len(duration))
    steps, pieces = list[_Walk](), 0
    while len(row) or not steps:
        if len(steps) > _MOST_STEPS or (pieces := pieces + len(row)) > _MOST_PIECES:
            return None
        ahead, length = padded[axis, position] - starts[:, row], duration[row]
        nearest = ahead.min(axis=0, initial=np.inf)
        end = np.where(nearest < length - TOLERANCE, nearest, length)
        steps.append(_Walk(row, time, end, position))
        on = end < length
        row, time, position = row[on], end[on], (position + (ahead <= end + TOLERANCE))[:, on]
    fields = [np.concatenate(field, axis=-1) for field in zip(*steps, strict=True)]
    order = fields[0].argsort(kind="stable")
    return _Walk(*(field[..., order] for field in fields))


def count_pieces(
    starts: np.ndarray, duration: np.ndarray, breaks: np.ndarray, sizes: np.ndarray
) -> Any:
    walk = _walk(starts, duration, breaks, sizes)
    return NotImplemented if walk is None else np.bincount(walk.row, minlength=len(duration))


def write_pieces(
    starts: np.ndarray,
    duration: np.ndarray,
    breaks: np.ndarray,
    sizes: np.ndarray,
    first_row: int,
    piece: int,
    parent: np.ndarray,
    new_starts: np.ndarray,
    new_duration: np.ndarray,
    bands: np.ndarray,
) -> Any:
    if (walk := _walk(starts, duration, breaks, sizes)) is None:
        return NotImplemented
    own = slice(piece, piece + len(walk.row))
    parent[own], new_duration[own] = first_row + walk.row, walk.end - walk.time
    new_starts[:, own] = starts[:, walk.row] + walk.time
    for axis, position in enumerate(walk.position):
        start, band = new_starts[axis, own], np.append(-np.inf, breaks[axis])
        band = band[np.minimum(position, sizes[axis])]
        bands[axis, own] = np.where(np.isnan(start), np.nan, band)
        new_starts[axis, own] = np.where(start - band <= TOLERANCE, band, start)
    return None


def accumulate(
    starts: np.ndarray,
    duration: np.ndarray,
    breaks: np.ndarray,
    sizes: np.ndarray,
    event: np.ndarray,
    first_cell: np.ndarray,
    first_rate: np.ndarray,
    strides: np.ndarray,
    rates: np.ndarray,
    hashed_cells: np.ndarray,
    sums: np.ndarray,
    row_expected: np.ndarray,
) -> Any:
    used = np.flatnonzero(first_cell >= 0)
    if len(hashed_cells) or (walk := _walk(starts[:, used], duration[used], breaks, sizes)) is None:
        return NotImplemented
    row, length = used[walk.row], walk.end - walk.time
    cell, rate = strides @ walk.position + [first_cell[row], first_rate[row]]
    last = ~(walk.end < duration[row])
    with np.errstate(all="ignore"):
        expected = rates[np.minimum(rate, len(rates) - 1)] * length
        np.add.at(sums[:, 0], cell[last], event[row[last]])
        np.add.at(sums[:, 1], cell, length)
        np.add.at(sums[:, 2], cell, expected)
    row_expected[used] = np.bincount(walk.row, expected, len(used))
    return None
