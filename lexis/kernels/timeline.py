"""Dividing rows at times that belong to their person, and not to a common grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis.kernels.runtime import TOLERANCE, kernel


@dataclass(frozen=True)
class Division:
    """The pieces of some rows. Events are named by their position; -1 is none."""

    parent: np.ndarray
    elapsed: np.ndarray
    """Time from the start of the parent row."""
    duration: np.ndarray
    current: np.ndarray
    """The latest event at or before the piece's start."""
    closing: np.ndarray
    """The latest event at or before its end."""
    last: np.ndarray
    """Whether it is the last piece of its row."""


@kernel
def _divide(
    start: np.ndarray,
    duration: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    times: np.ndarray,
    parent: np.ndarray,
    elapsed: np.ndarray,
    length: np.ndarray,
    current: np.ndarray,
    closing: np.ndarray,
) -> int:
    """Count the pieces and, if the outputs have room, write them."""
    piece = 0
    for row in range(len(start)):
        event, high = first[row], stop[row]
        while event < high:
            middle = (event + high) >> 1
            if times[middle] - start[row] <= TOLERANCE:
                event = middle + 1
            else:
                high = middle
        time = 0.0
        while time < duration[row]:
            opening, end = event, duration[row]
            if event < stop[row] and times[event] - start[row] < end - TOLERANCE:
                end = times[event] - start[row]
            while event < stop[row] and times[event] - start[row] <= end + TOLERANCE:
                event += 1
            if len(parent):
                parent[piece], elapsed[piece], length[piece] = row, time, end - time
                current[piece] = opening - 1 if opening > first[row] else -1
                closing[piece] = event - 1 if event > first[row] else -1
            piece, time = piece + 1, end
    return piece


def divide(
    start: np.ndarray, duration: np.ndarray, first: np.ndarray, stop: np.ndarray, times: np.ndarray
) -> Division:
    """Divide each row at the sorted `times[first:stop]`. A row with no start is left whole."""
    inputs = [np.array(values, np.float64) for values in (start, duration)]
    inputs += [np.array(first, np.int64), np.array(stop, np.int64), np.array(times, np.float64)]

    def outputs(size: int) -> list[np.ndarray]:
        return [np.empty(size, dtype) for dtype in ("i8", "f8", "f8", "i8", "i8")]

    written = outputs(_divide(*inputs, *outputs(0)))
    _divide(*inputs, *written)
    parent, elapsed, length, current, closing = written
    last = np.diff(parent, append=len(start)) > 0
    return Division(parent, elapsed, length, current, closing, last)
