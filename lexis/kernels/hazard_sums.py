"""Sums over the rows at risk of a function of each row's cumulative population hazard H(t):

    sum of weight * exp(power * H(t)),    or, if power is 0,    sum of weight * H(t).

They are wanted at as many times as there are rows, so no row may be visited at each time. Within a
cell of the rate table H is linear, and so a row's term is a power series in t about any `middle`:

    weight * exp(power * H(middle)) * sum over k of (power * rate)**k (t - middle)**k / k!.

The series of all rows add up, and their sum changes only where a row enters, leaves or meets a new
cell. Time is taken in blocks so short that `_TERMS` terms are exact to 12 digits.

A row's changes fall all over a block, whose table of changes outgrows the processor's cache in a
large cohort. So they wait in a queue for each part of the block, and are added a queue at a time.
"""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import TOLERANCE, checkpoint, kernel, map_chunks
from lexis.kernels.walk import LifeLines, RateGrid

_TERMS = 12
"""Enough where rate * |t - middle| is at most 1/2."""
_FIRST_TERMS, _GENTLE = 8, 1 / 8
"""Enough where it is at most so much, as it is for most rows."""
_BLOCK_TIMES = 131_072
_PART_TIMES, _QUEUE = 2048, 8200
"""A part's times, and its queue's length: no power of 2, which would crowd the cache."""
_TIME, _JUMP, _SLOPE, _GROWTH, _OLD_SLOPE, _OLD_GROWTH = range(6)
_CHUNKS, _FEWEST_ROWS = 4, 25_000


@kernel
def _add_changes(
    queue: np.ndarray,
    search: tuple[float, float, np.ndarray, np.ndarray],
    gentle: float,
    changes: np.ndarray,
    later_changes: np.ndarray,
) -> None:
    """Add each new series, less the old one, at the first time after the change."""
    low, density, first, ends = search
    one = np.uint64(1)
    steps = np.empty(len(queue), np.uint32)
    for k in range(len(queue)):
        time = queue[k, _TIME]
        bucket = np.uint64((time - low) * density)
        at, stop = np.uint64(first[bucket]), np.uint64(first[bucket + one])
        while at + one < stop:
            half = (at + stop) >> one
            at, stop = (half, stop) if ends[half] <= time else (at, half)
        steps[k] = at + np.uint64(ends[at] <= time)
    for k, step in enumerate(steps):
        new, growth = queue[k, _SLOPE], queue[k, _GROWTH]
        old, old_growth = queue[k, _OLD_SLOPE], queue[k, _OLD_GROWTH]
        changes[step, 0] += queue[k, _JUMP]
        for term in range(1, _FIRST_TERMS):
            changes[step, term] += new - old
            new, old = new * growth, old * old_growth
        if not abs(growth) + abs(old_growth) < gentle:
            # A series that began without its later terms must end without them.
            new, old = new * (abs(growth) >= gentle), old * (abs(old_growth) >= gentle)
            for term in range(_TERMS - _FIRST_TERMS):
                later_changes[step, term] += new - old
                new, old = new * growth, old * old_growth


@kernel
def _sum_block(
    offsets: np.ndarray,
    breaks: np.ndarray,
    strides: np.ndarray,
    rates: np.ndarray,
    first_cell: np.ndarray,
    entry: np.ndarray,
    exit_: np.ndarray,
    weight: np.ndarray,
    position: np.ndarray,
    hazard: np.ndarray,
    changes: np.ndarray,
    later_changes: np.ndarray,
    queues: np.ndarray,
    power: int,
    low: float,
    high: float,
    times: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write `sums` at `times`, which lie in (low, high]. Move `position` and `hazard` to `high`.

    The rows are in order of exit. `changes` and `later_changes` are zeros, which are left so.
    Indices are unsigned, which spares numba's test for negative ones.
    """
    count, middle, gentle = len(times), (low + high) / 2, 2 * _GENTLE / (high - low)
    # Few of these even buckets hold two times, so most searches are one comparison.
    density, first = 3 * count / (high - low), np.zeros(3 * count + 3, np.uint32)
    for time in times:
        first[int((time - low) * density) + 1] += 1
    for edge in range(1, len(first)):
        first[edge] += first[edge - 1]
    search = low, density, first, np.append(times, np.inf)
    parts = count // _PART_TIMES + 1
    filled, per_time = np.zeros(parts, np.uint32), parts / (high - low)
    for row in range(np.searchsorted(exit_, low, "right"), len(entry)):
        time, end = max(entry[row], low), min(exit_[row], high)
        total, old_value, old_slope, old_growth = hazard[row], 0.0, 0.0, 0.0
        while time < high:
            value, slope, growth, ahead = 0.0, 0.0, 0.0, high
            if time < end:
                cell, ahead = first_cell[row], end
                for axis in range(len(strides)):
                    band, offset = position[axis, row], offsets[axis, row]
                    band += breaks[axis, np.uint64(band)] - offset <= time + TOLERANCE
                    position[axis, row] = band
                    cell += band * strides[axis]
                    meets = breaks[axis, np.uint64(band)] - offset
                    ahead = meets if meets < ahead - TOLERANCE else ahead
                rate, ahead = rates[np.uint64(cell)], max(ahead, time)
                at_middle, growth = total + rate * (middle - time), power * rate
                total += rate * (ahead - time)
                if count:
                    value = weight[row] * (np.exp(power * at_middle) if power else at_middle)
                    slope = value * growth if power else weight[row] * rate
            if count:
                part = np.uint64(min(int((time - low) * per_time), parts - 1))
                change = time, value - old_value, slope, growth, old_slope, old_growth
                for field in range(6):
                    queues[part, filled[part], field] = change[field]
                filled[part] += 1
                if filled[part] == queues.shape[1]:
                    _add_changes(queues[part], search, gentle, changes, later_changes)
                    filled[part] = 0
            time, old_value, old_slope, old_growth = ahead, value, slope, growth
        hazard[row] = total
    for rest in range(parts):
        _add_changes(queues[rest, : filled[rest]], search, gentle, changes, later_changes)
    summed, inverse = np.zeros(_TERMS), 1 / np.arange(1, _TERMS + 1)
    for step in range(count):
        for term in range(_FIRST_TERMS):
            summed[term] += changes[step, term]
        for term in range(_TERMS - _FIRST_TERMS):
            summed[_FIRST_TERMS + term] += later_changes[step, term]
        total = 0.0
        for term in range(_TERMS - 1, -1, -1):
            total = summed[term] + total * ((times[step] - middle) * inverse[term])
        sums[step] = total
    changes[: count + 1], later_changes[: count + 1] = 0, 0


def hazard_sums(
    lines: LifeLines,
    grid: RateGrid,
    span: tuple[np.ndarray, np.ndarray],
    weight: np.ndarray,
    before: np.ndarray,
    power: int,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums at sorted `times`, and each row's H at its exit, or at the last time if sooner.

    `span` is the entry and exit of each of the `lines`, and `before` its H at entry. A row is at
    risk where entry < time <= exit.
    """
    hazard, rates = before.copy(), np.array(grid.rates, dtype=np.float64, order="C")
    strides = np.array(rates.strides) // rates.itemsize

    def of_chunk(chunk: slice) -> np.ndarray:
        order = span[1][chunk].argsort()
        entry, exit_, own_weight, key, so_far = (
            values[chunk][order] for values in (*span, weight, grid.key, before)
        )
        sums, low, high = np.zeros(len(times)), entry.min(), min(times[-1], exit_[-1])
        if high <= low:
            return sums
        starts, _, breaks, _ = lines.arguments(chunk)
        starts = starts.take(order, axis=1)
        position, met = np.empty(starts.shape, np.int32), []
        for axis, start in enumerate(starts):
            position[axis] = breaks[axis].searchsorted(start)
            end = (start + np.maximum(np.minimum(exit_, high) - entry, 0)).max()
            met.append(slice(position[axis].min(), breaks[axis].searchsorted(end, "right") + 1))
        steepest = np.nanmax(rates[:, *met], initial=0.0) * abs(power)
        edges = _blocks(low, high, steepest, times)
        bounds = times.searchsorted(edges, "right")
        table = starts - entry, breaks, strides[1:], rates.ravel(), key * strides[0]
        rows, most = (entry, exit_, own_weight, position, so_far), np.diff(bounds).max() + 1
        changes = _aligned(most, _FIRST_TERMS), _aligned(most, _TERMS - _FIRST_TERMS)
        queues = np.empty((most // _PART_TIMES + 1, _QUEUE, 6))
        for block in range(len(edges) - 1):
            checkpoint()
            own, (begin, end) = slice(*bounds[block : block + 2]), edges[block : block + 2]
            _sum_block(*table, *rows, *changes, queues, power, begin, end, times[own], sums[own])
        hazard[chunk][order] = so_far
        return sums

    size = max(-(-len(hazard) // _CHUNKS), _FEWEST_ROWS)
    return sum(map_chunks(of_chunk, len(hazard), size), np.zeros(len(times))), hazard


def _blocks(low: float, high: float, steepest: float, times: np.ndarray) -> np.ndarray:
    """The edges of blocks that are short wherever they hold any of the times."""
    count = int(max((high - low) * steepest, len(times) / _BLOCK_TIMES)) + 1
    edges = np.linspace(low, high, count + 1)
    holds = np.diff(times.searchsorted(edges, "right")) > 0
    return edges[np.append(holds, True) | np.append(True, holds)]


def _aligned(rows: int, columns: int) -> np.ndarray:
    """Zeros that begin with a line of the processor's cache, so that no row lies across two."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
