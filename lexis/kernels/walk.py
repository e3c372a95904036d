"""The walk along life lines through a grid of bands, behind splits, tables and expected counts.

An axis is a timescale with sorted breaks. A position on it is the number of breaks at or below
the time: 0 below the first break, and one more than the number of breaks where the clock has
not started.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lexis.core.errors import LexisError
from lexis.core.sizes import TABLE_CELLS
from lexis.kernels import lockstep
from lexis.kernels.runtime import (
    CHUNK_ROWS,
    TOLERANCE,
    checkpoint,
    inlined,
    kernel,
    map_chunks,
    read_only,
    run_chunks,
    stand_in,
)

FEWER_CELLS = "Use wider bands, fewer timescales or fewer groups."

Arguments = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""What every kernel of the walk takes first: starts, durations, padded breaks and their sizes."""

_SPLIT_CHUNK_ROWS = 8192
_DENSE_CELLS = 1 << 18
_FOLD_CELLS = 1 << 19
_FINE_BREAKS = 400
_BURST_PIECES = 1 << 21
"""The work of one call of a kernel on a fine grid. Ctrl-C acts between the calls."""
_MARK_BITS, _SAMPLED_BITS = 22, 6


@inlined
def _guess(breaks: np.ndarray, size: int, time: float) -> int:
    """The position of `time` if the `breaks`, which end in infinity, are even, as most are."""
    first = breaks[0]
    guess = 1 + (time - first) * ((size - 1) / (breaks[max(size - 1, 0)] - first))
    return 0 if time < first else int(guess) if 1 <= guess < size else size


@inlined
def _enter(
    starts: np.ndarray,
    row: int,
    breaks: np.ndarray,
    sizes: np.ndarray,
    position: np.ndarray,
    ahead: np.ndarray,
) -> float:
    """Set each axis's position at the start of `row` and the time to its next break.

    Gives the least of those times.
    """
    nearest = np.inf
    for axis in range(len(sizes)):
        start = starts[axis, row]
        if np.isnan(start):
            position[axis] = sizes[axis] + 1
            ahead[axis] = np.inf
            continue
        size, time = sizes[axis], start + TOLERANCE
        low = _guess(breaks[axis], size, time)
        if breaks[axis, low] <= time or (low > 0 and breaks[axis, low - 1] > time):
            low, span = 0, size + 1
            while span > 1:  # bisection with no data-dependent branch
                half = span >> 1
                low += half * (breaks[axis, low + half - 1] <= time)
                span -= half
        position[axis] = low
        ahead[axis] = breaks[axis, low] - start
        nearest = min(nearest, ahead[axis])
    return nearest


@inlined
def _least_of_others(ahead: np.ndarray) -> float:
    """Take the first axis out of `ahead`, and give the least time that is left."""
    least = ahead[0] = np.inf
    for time in ahead:
        least = time if time < least else least
    return least


@inlined
def _least(a: float, b: float, c: float) -> float:
    least = a if a < b else b
    return least if least < c else c


@inlined
def _piece_end(nearest: float, duration: float) -> float:
    """Time from the row's start to the nearest break, or `duration` if that is not inside it."""
    return nearest if nearest < duration - TOLERANCE else duration


@inlined
def _cross(
    starts: np.ndarray,
    row: int,
    breaks: np.ndarray,
    position: np.ndarray,
    ahead: np.ndarray,
    time: float,
    strides: np.ndarray,
) -> tuple[float, int, int]:
    """Step over every break that falls at `time`.

    Gives the time of the nearest break left, and the steps taken in two grids with these
    `strides`. One loop for all three is twice as fast as one each, and unsigned indices spare
    numba's test for negative ones.
    """
    nearest, first_step, second_step = np.inf, 0, 0
    for axis in range(len(ahead)):
        until = ahead[axis]
        if until <= time + TOLERANCE:
            position[axis] += 1
            until = breaks[axis, np.uint64(position[axis])] - starts[axis, row]
            ahead[axis] = until
            first_step += strides[0, axis]
            second_step += strides[1, axis]
        nearest = until if until < nearest else nearest
    return nearest, first_step, second_step


@stand_in(lockstep.count_pieces)
@kernel
def _count_pieces(
    starts: np.ndarray, duration: np.ndarray, breaks: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The first axis, x, is walked in local variables, which is much faster than in arrays."""
    position, ahead = np.empty(len(sizes), np.int64), np.empty(len(sizes))
    no_strides, one = np.empty((2, len(sizes)), np.int64), np.uint64(1)
    pieces, x_breaks = np.empty(len(duration), np.int64), breaks[0]
    for row in range(len(duration)):
        _enter(starts, row, breaks, sizes, position, ahead)
        x_start, x_at, x_ahead = starts[0, row], np.uint64(position[0]), ahead[0]
        others, count, last = _least_of_others(ahead), 1, duration[row] - TOLERANCE
        if x_ahead < last <= others:  # only x is crossed, so its last position gives the count
            end = _guess(x_breaks, sizes[0], x_start + last)
            if end and x_breaks[end - 1] - x_start < last <= x_breaks[end] - x_start:
                count, x_ahead = 1 + end - position[0], np.inf
        while (time := x_ahead if x_ahead < others else others) < last:
            count += 1
            if x_ahead <= time + TOLERANCE:
                x_at += one
                x_ahead = x_breaks[x_at] - x_start
            if others <= time + TOLERANCE:
                others, _, _ = _cross(starts, row, breaks, position, ahead, time, no_strides)
        pieces[row] = count
    return pieces


@stand_in(lockstep.write_pieces)
@kernel
def _write_pieces(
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
) -> None:
    """Walk as `_count_pieces` does, with two local axes, then fill each timescale in one loop."""
    axes, one, y = len(sizes), np.uint64(1), min(1, len(sizes) - 1)
    position, ahead = np.zeros(axes + 1, np.int64), np.full(axes + 1, np.inf)
    no_strides, x_breaks, y_breaks = np.empty((2, axes + 1), np.int64), breaks[0], breaks[y]
    at, times, x_bands, y_bands = np.uint64(piece), new_starts[0], bands[0], bands[y]
    for row in range(len(duration)):
        _enter(starts, row, breaks, sizes, position, ahead)
        x_start, x_at, x_ahead = starts[0, row], np.uint64(position[0]), ahead[0]
        y_start, y_at, y_ahead = starts[y, row], np.uint64(position[1]), ahead[1]
        x_band = x_breaks[min(position[0], sizes[0]) - 1] if x_at else -np.inf
        y_band = y_breaks[min(position[1], sizes[y]) - 1] if y_at else -np.inf
        ahead[1] = np.inf
        others, time, length = _least_of_others(ahead), 0.0, duration[row]
        while axes == 1 and x_ahead < length - TOLERANCE:  # no other break to look out for
            parent[at], times[at], new_duration[at] = first_row + row, time, x_ahead - time
            x_bands[at] = x_band
            at, time, x_band, x_at = at + one, x_ahead, x_breaks[x_at], x_at + one
            x_ahead = x_breaks[x_at] - x_start
        while True:
            # `_cross` has a loop of its own around this one, which it would slow even if not run.
            while True:
                end = _piece_end(_least(x_ahead, y_ahead, others), length)
                parent[at], times[at], new_duration[at] = first_row + row, time, end - time
                y_bands[at] = y_band  # with one axis this is x's place, so it comes first
                x_bands[at] = x_band
                for axis in range(2, axes):
                    passed = min(position[axis], sizes[axis])
                    bands[axis, at] = breaks[axis, np.uint64(passed - 1)] if passed else -np.inf
                at, time = at + one, end
                if not end < length:
                    break
                if x_ahead <= time + TOLERANCE:
                    x_band, x_at = x_breaks[x_at], x_at + one
                    x_ahead = x_breaks[x_at] - x_start
                if y_ahead <= time + TOLERANCE:
                    y_band, y_at = y_breaks[y_at], y_at + one
                    y_ahead = y_breaks[y_at] - y_start
                if others <= time + TOLERANCE:
                    break
            if not time < length:
                break
            others, _, _ = _cross(starts, row, breaks, position, ahead, time, no_strides)
    own = slice(piece, np.int64(at))
    rows, times = parent[own], times[own]
    for scale in range(len(starts) - 1, -1, -1):  # the first, which holds the times, comes last
        old, new = starts[scale], new_starts[scale][own]
        for n in range(len(new)):
            new[n] = old[np.uint64(rows[n] - first_row)] + times[n]
        if scale < axes:
            band = bands[scale][own]
            for n in range(len(new)):
                # A row that starts on a break starts on it exactly, so that `age >= 60` holds.
                start, edge = new[n], band[n]
                new[n] = edge if start - edge <= TOLERANCE else start
                band[n] = np.nan if np.isnan(start) else edge


@inlined
def _slot(hashed_cells: np.ndarray, cell: int) -> int:
    """The place of `cell` in an open hash table, which takes it in if it is new."""
    mask = len(hashed_cells) - 1
    slot = ((cell * 0x2545F4914F6CDD1D) >> 24) & mask
    while hashed_cells[slot] != cell and hashed_cells[slot] >= 0:
        slot = (slot + 1) & mask
    hashed_cells[slot] = cell
    return slot


@stand_in(lockstep.accumulate)
@kernel
def _accumulate(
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
) -> None:
    """Add each piece to its cell: at the cell's own number, or else in a hash table.

    There must be two axes or more. The last two, x and y, are walked in local variables, which
    is twice as fast as in arrays.
    """
    position, ahead = np.empty(len(sizes), np.int64), np.empty(len(sizes))
    x, y, one = len(sizes) - 2, len(sizes) - 1, np.uint64(1)
    x_breaks, y_breaks, others_ahead = breaks[x], breaks[y], ahead[:x]
    x_cells, y_cells, x_rates, y_rates = strides[0, x], strides[0, y], strides[1, x], strides[1, y]
    for row in range(len(duration)):
        cell, rate = first_cell[row], first_rate[row]
        if cell < 0:
            continue
        _enter(starts, row, breaks, sizes, position, ahead)
        others = np.inf
        for axis in range(len(sizes)):
            cell += position[axis] * strides[0, axis]
            rate += position[axis] * strides[1, axis]
            others = min(others, ahead[axis]) if axis < x else others
        x_start, x_at, x_ahead = starts[x, row], np.uint64(position[x]), ahead[x]
        y_start, y_at, y_ahead = starts[y, row], np.uint64(position[y]), ahead[y]
        time, length, total = 0.0, duration[row], 0.0
        while True:
            end = _piece_end(_least(x_ahead, y_ahead, others), length)
            slot = np.uint64(_slot(hashed_cells, cell) if len(hashed_cells) else cell)
            # A clock that has not started points past the grid; callers refuse such rows.
            expected = rates[np.uint64(min(rate, len(rates) - 1))] * (end - time)
            total += expected
            sums[slot, 1] += end - time
            sums[slot, 2] += expected
            if not end < length:
                sums[slot, 0] += event[row]
                break
            time = end
            if x_ahead <= time + TOLERANCE:
                x_at, cell, rate = x_at + one, cell + x_cells, rate + x_rates
                x_ahead = x_breaks[x_at] - x_start
            if y_ahead <= time + TOLERANCE:
                y_at, cell, rate = y_at + one, cell + y_cells, rate + y_rates
                y_ahead = y_breaks[y_at] - y_start
            if others <= time + TOLERANCE:
                others, cells, cells_of_rates = _cross(
                    starts, row, breaks, position, others_ahead, time, strides
                )
                cell, rate = cell + cells, rate + cells_of_rates
        row_expected[row] = total


@kernel
def _mark_cells(
    starts: np.ndarray,
    duration: np.ndarray,
    breaks: np.ndarray,
    sizes: np.ndarray,
    first_cell: np.ndarray,
    strides: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Set the mark at the hash of each cell visited, for the sample whose hash is small enough."""
    position, ahead = np.empty(len(sizes), np.int64), np.empty(len(sizes))
    odd, half = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    unused_bits = np.uint64(64 - _MARK_BITS - _SAMPLED_BITS)
    for row in range(len(duration)):
        cell = first_cell[row]
        if cell < 0:
            continue
        nearest = _enter(starts, row, breaks, sizes, position, ahead)
        for axis in range(len(sizes)):
            cell += position[axis] * strides[0, axis]
        while True:
            mixed = np.uint64(cell) * odd
            mixed = (mixed ^ (mixed >> half)) * odd
            mark = np.int64(((mixed ^ (mixed >> half)) * odd) >> unused_bits)
            if mark < len(marks):
                marks[mark] = True
            end = _piece_end(nearest, duration[row])
            if not end < duration[row]:
                break
            nearest, step, _ = _cross(starts, row, breaks, position, ahead, end, strides)
            cell += step


@dataclass(frozen=True)
class LifeLines:
    """Rows to walk: their length, and their start on each axis and then on any other timescale."""

    starts: Sequence[np.ndarray]
    duration: np.ndarray
    breaks: Sequence[np.ndarray]

    def arguments(self, chunk: slice) -> Arguments:
        """One chunk as fresh arrays of fixed types, so that each kernel compiles only once."""
        duration = np.array(self.duration[chunk], dtype=np.float64)
        starts = np.empty((len(self.starts), len(duration)))
        for axis, values in enumerate(self.starts):
            starts[axis] = values[chunk]
        sizes = np.array([len(breaks) for breaks in self.breaks], dtype=np.int64)
        padded = np.full((len(sizes), sizes.max(initial=0) + 1), np.inf)
        for axis, breaks in enumerate(self.breaks):
            padded[axis, : len(breaks)] = breaks
        return starts, duration, padded, sizes

    @property
    def is_fine(self) -> bool:
        """Whether there are so many breaks that a walk could take long."""
        return sum(map(len, self.breaks)) > _FINE_BREAKS

    def crossings(self, chunk: slice = slice(None)) -> np.ndarray:
        """By axis and row, the breaks that it meets. A row has at most their sum plus 1 pieces."""
        duration = self.duration[chunk]
        found = np.empty((len(self.breaks), len(duration)), np.int64)
        for axis, breaks in enumerate(self.breaks):
            start = self.starts[axis][chunk]
            found[axis] = breaks.searchsorted(start + duration) - breaks.searchsorted(start)
        return found

    def bursts(self, chunk: slice) -> Iterator[tuple[slice, Arguments]]:
        """A chunk in parts that are each soon walked: their rows within it, and `arguments`."""
        starts, duration, breaks, sizes = self.arguments(chunk)
        cuts = [0, len(duration)]
        if self.is_fine:
            burst = self.crossings(chunk).sum(axis=0).cumsum() // _BURST_PIECES
            cuts[1:1] = (np.flatnonzero(np.diff(burst)) + 1).tolist()
        for first, end in pairwise(cuts):
            checkpoint()
            rows = slice(first, end)
            yield rows, (np.ascontiguousarray(starts[:, rows]), duration[rows], breaks, sizes)


@dataclass(frozen=True)
class Pieces:
    """Split rows. `starts` and `bands` have a row per timescale and per axis."""

    parent: np.ndarray
    starts: np.ndarray
    duration: np.ndarray
    bands: np.ndarray


@dataclass(frozen=True)
class RateGrid:
    """Rates over the last axes of a walk; `key` is each row's index on the first dimension."""

    rates: np.ndarray
    key: np.ndarray


@dataclass(frozen=True)
class Cells:
    """Sums over the cells that hold follow-up, sorted by group and then by position."""

    group: np.ndarray
    positions: tuple[np.ndarray, ...]
    events: np.ndarray
    person_time: np.ndarray
    expected: np.ndarray


def count_pieces(lines: LifeLines) -> np.ndarray:
    """The number of pieces that each row falls into."""
    counts = np.empty(len(lines.duration), np.int64)

    def count(chunk: slice) -> None:
        for rows, arguments in lines.bursts(chunk):
            counts[chunk][rows] = _count_pieces(*arguments)

    run_chunks(count, len(counts), 3 * _SPLIT_CHUNK_ROWS)
    return counts


def split_lines(
    lines: LifeLines, counts: np.ndarray, empty: Callable[..., np.ndarray] = np.empty
) -> Pieces:
    """Build the pieces, given `count_pieces`, in arrays that `empty` allocates."""
    first = np.concatenate([[0], np.cumsum(counts)])
    total = first[-1]
    pieces = Pieces(
        empty(total, np.int64),
        empty((len(lines.starts), total)),
        empty(total),
        empty((len(lines.breaks), total)),
    )

    def write(chunk: slice) -> None:
        outputs = (pieces.parent, pieces.starts, pieces.duration, pieces.bands)
        for rows, arguments in lines.bursts(chunk):
            row = chunk.start + rows.start
            _write_pieces(*arguments, row, first[row], *outputs)

    run_chunks(write, len(counts), _SPLIT_CHUNK_ROWS)
    return pieces


def _strides(shape: Sequence[int]) -> np.ndarray:
    return np.cumprod([1, *shape[:0:-1]], dtype=np.int64)[::-1]


def _walk_chunk(
    lines: LifeLines,
    chunk: slice,
    event: np.ndarray,
    group: np.ndarray,
    shape: Sequence[int],
    grid: RateGrid | None,
    most_cells: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that one chunk visits, their sums, and each row's expected count."""
    # Axes with no breaks make up the two that the kernel needs.
    idle = max(0, 2 - len(lines.breaks))
    starts, breaks = [lines.duration] * idle, [np.empty(0)] * idle
    lines = LifeLines([*starts, *lines.starts], lines.duration, [*breaks, *lines.breaks])
    axes = len(lines.breaks)
    strides = np.zeros((2, axes), np.int64)
    strides[0, idle : idle + len(shape) - 1] = _strides(shape)[1:]
    first_cell = group.astype(np.int64) * _strides(shape)[0]
    rates, first_rate = np.zeros(1), np.zeros(len(group), np.int64)
    if grid is not None:
        key_stride, *rate_strides = _strides(grid.rates.shape)
        strides[1, axes - len(rate_strides) :] = rate_strides
        rates = grid.rates.reshape(-1)
        first_rate = grid.key[chunk].astype(np.int64) * key_stride
    rates = read_only(rates)

    slots, hashed_cells = int(np.prod(shape)), np.empty(0, np.int64)
    if slots > _DENSE_CELLS:
        if lines.is_fine:
            visits = int(lines.crossings(chunk).sum()) + len(group)
        else:
            visits = int(_count_pieces(*lines.arguments(chunk)).sum())
        visits = min(visits, most_cells)
        if (hashed := 1 << (visits + visits // 2).bit_length()) < slots:
            slots, hashed_cells = hashed, np.full(hashed, -1, np.int64)
    sums, row_expected = np.zeros((slots, 3)), np.zeros(len(group))
    for rows, arguments in lines.bursts(chunk):
        own = event[rows].astype(np.float64), first_cell[rows], first_rate[rows]
        _accumulate(*arguments, *own, strides, rates, hashed_cells, sums, row_expected[rows])
    used = np.flatnonzero(sums[:, 1])
    return hashed_cells[used] if len(hashed_cells) else used, sums[used], row_expected


def _fold(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    cells, index = np.unique(np.concatenate([part[0] for part in parts]), return_inverse=True)
    sums = np.concatenate([part[1] for part in parts])
    return cells, np.column_stack([np.bincount(index, column, len(cells)) for column in sums.T])


def _most_cells(lines: LifeLines, group: np.ndarray, shape: Sequence[int]) -> int:
    """A bound on the cells that the lines visit. Refuses a table with too many.

    Where the grid and the number of pieces are both above the limit, the lines may still share
    few cells. Those are then estimated in a few megabytes by linear counting (Whang, Vander-Zanden
    and Taylor 1990): n random hashes leave a share exp(-n / m) of m marks unset.
    """
    grid = np.prod(shape, dtype=float)
    if grid >= 2.0**62:
        raise LexisError(f"The table has too many cells to number, {grid:.3g}. {FEWER_CELLS}")
    if grid <= TABLE_CELLS.most:
        return int(grid)
    chunks = [slice(at, at + CHUNK_ROWS) for at in range(0, len(group), CHUNK_ROWS)]
    pieces = len(group) + sum(int(lines.crossings(chunk).sum()) for chunk in chunks)
    if pieces <= TABLE_CELLS.most:
        return pieces
    marks, strides = np.zeros(1 << _MARK_BITS, bool), np.zeros((2, len(shape) - 1), np.int64)
    strides[0], cells = _strides(shape)[1:], 0.0
    for chunk in chunks:
        first_cell = group[chunk].astype(np.int64) * _strides(shape)[0]
        for rows, arguments in lines.bursts(chunk):
            _mark_cells(*arguments, first_cell[rows], strides, marks)
            unset = max(len(marks) - int(np.count_nonzero(marks)), 1) / len(marks)
            cells = -np.log(unset) * (len(marks) << _SAMPLED_BITS)
            cause = f"The follow-up falls into {pieces:,} pieces, and its table would have at least"
            TABLE_CELLS.check(float(f"{cells:.3g}"), cause, FEWER_CELLS)
    # Beyond the reach of the marks, only the pieces are a safe bound.
    return int(1.05 * cells) + _DENSE_CELLS if unset > 0.01 else pieces


def sum_cells(
    lines: LifeLines, event: np.ndarray, group: np.ndarray, groups: int, grid: RateGrid | None
) -> Cells:
    """Events, person-time and expected events by group and band, without building the pieces.

    The axes that `grid` does not use make the bands. Rows with a negative group are passed over.
    """
    banded = len(lines.breaks) - (0 if grid is None else grid.rates.ndim - 1)
    shape = (max(groups, 1), *(len(breaks) + 2 for breaks in lines.breaks[:banded]))
    in_bands = LifeLines(lines.starts[:banded], lines.duration, lines.breaks[:banded])
    most = _most_cells(in_bands, group, shape)

    def walk(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        return _walk_chunk(lines, chunk, event[chunk], group[chunk], shape, grid, most)[:2]

    parts = [(np.empty(0, np.int64), np.empty((0, 3)))]
    for part in map_chunks(walk, len(group)):
        parts.append(part)
        if sum(len(cells) for cells, _ in parts[1:]) > max(_FOLD_CELLS, len(parts[0][0])):
            parts = [_fold(parts)]
    cells, sums = _fold(parts)
    index = np.unravel_index(cells, shape)
    return Cells(index[0], index[1:], sums[:, 0], sums[:, 1], sums[:, 2])


def integrate_rates(lines: LifeLines, grid: RateGrid) -> np.ndarray:
    """The integral of the grid's rates along each row."""
    expected = np.empty(len(lines.duration))

    def walk(chunk: slice) -> None:
        zeros = np.zeros(chunk.stop - chunk.start)
        expected[chunk] = _walk_chunk(lines, chunk, zeros, zeros, (1,), grid, 1)[2]

    run_chunks(walk, len(expected))
    return expected
