"""Times as ranks among the distinct times, with those inside the tolerance tied."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import TOLERANCE, kernel
from lexis.kernels.sorting import sorted_keys


@kernel
def _pack(values: np.ndarray, low: float, step: float, bits: int, keys: np.ndarray) -> None:
    for at in range(len(values)):
        keys[at] = (np.int64((values[at] - low) / step) << bits) | at


@kernel
def _rank(ordered: np.ndarray, order: np.ndarray, ranks: np.ndarray, times: np.ndarray) -> int:
    count, highest = 0, -np.inf
    for at in range(len(order)):
        value = ordered[at]
        if value - highest > TOLERANCE:
            times[count] = value
            count += 1
        elif value < times[count - 1]:
            times[count - 1] = value
        highest = max(highest, value)
        ranks[order[at]] = count - 1
    return count


def _order(values: np.ndarray) -> np.ndarray:
    """An order that sorts `values`, but for those that are well inside the tolerance."""
    # To sort integers is several times faster than to find an order. So each time is rounded
    # to the high bits of an integer, and its position rides along in the low bits.
    bits, low = len(values).bit_length(), values.min()
    step = max((values.max() - low) / 2.0 ** (62 - bits), TOLERANCE / 1e6)
    if step > TOLERANCE / 2:
        return np.argsort(values)
    keys = np.empty(len(values), np.int64)
    _pack(values, low, step, bits, keys)
    keys = sorted_keys(keys, bits)
    keys &= (1 << bits) - 1
    return keys


def rank_times(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times in order, and the int32 position among them of each start and stop.

    A time within the tolerance of the one before is the same time, and takes the lower value.
    """
    if not len(start):
        return np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32)
    common_entry = start.min() == start.max()
    values = np.concatenate([start[:1] if common_entry else start, stop], dtype=np.float64)
    order = _order(values)
    ranks, times = np.empty(len(values), np.int32), np.empty(len(values))
    count = _rank(values[order], order, ranks, times)
    starts = np.full(len(start), ranks[0]) if common_entry else ranks[: len(start)]
    return times[:count].copy(), starts, ranks[-len(stop) :]
