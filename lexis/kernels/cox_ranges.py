"""Sums between rows and the event times at which they are at risk, with no subtraction.

Event times are numbered slots, and a row covers the slots ``first <= slot < stop``. A running
sum that adds a row on entry and subtracts it on exit loses every digit of the small risk scores
that remain when a large one leaves. So each range is cut into at most four parts that end on
fixed boundaries: the rest of its first block, the start of its last block, and the whole blocks
between, as two runs that meet where a disjoint sparse table joins them. Running sums restart at
those boundaries, and only ever add. A row costs the same whatever its length.
"""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import (
    CHUNK_ROWS,
    inlined,
    kernel,
    map_chunks,
    run_chunks,
    summing_kernel,
)

_BLOCKS_BITS = 12
_MOST_BLOCK_BITS = 6
_TILTED_CHUNK = 1024
_CACHED_ROWS = 32_768
_FEW_COLUMNS = 4


def _layout(slots: int) -> tuple[int, np.ndarray]:
    """The bits of a block's width, and the table's level for each XOR of two block numbers."""
    shift = min(max(slots.bit_length() - _BLOCKS_BITS, 0), _MOST_BLOCK_BITS)
    blocks = 1 << (slots >> shift).bit_length()
    return shift, np.frexp(np.arange(blocks))[1].astype(np.int8)


def cached_order(first: np.ndarray, stop: np.ndarray, slots: int) -> np.ndarray | None:
    """An order of the rows in which neighbours begin and end near each other, if slots are many.

    The sums that a run of such rows touches stay in the cache.
    """
    if slots < CHUNK_ROWS:
        return None
    shift = slots.bit_length() - 8
    cell = (stop >> shift << 8 | first >> shift).astype(np.uint16)
    return np.argsort(cell, kind="stable")  # a radix sort, for integers so short


def _toward_joints(table: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of the runs on either side of a level's joints, each running toward its joint."""
    runs = table[level].reshape(-1, 2, 1 << (level - 1), table.shape[2])
    return runs[:, 0], runs[:, 1, ::-1]


@kernel
def _run_in_blocks(rising: np.ndarray, falling: np.ndarray, shift: int) -> None:
    """Make running sums in place within each block: forward in `rising`, backward in `falling`."""
    slots, width = rising.shape
    inner = (1 << shift) - 1
    for slot in range(1, slots):
        if slot & inner:
            for column in range(width):
                rising[slot, column] += rising[slot - 1, column]
    for slot in range(slots - 1, 0, -1):
        if slot & inner:
            for column in range(width):
                falling[slot - 1, column] += falling[slot, column]


@inlined
def _add_row(sums: np.ndarray, at: int, weight: float, x: np.ndarray, row: int) -> None:
    slot, own = np.uint64(at), np.uint64(row)  # which spares numba's test for negative indices
    sums[slot, 0] += weight
    for column in range(x.shape[1]):
        sums[slot, np.uint64(column + 1)] += weight * x[own, np.uint64(column)]


@kernel
def add_at(at: np.ndarray, weight: np.ndarray, x: np.ndarray, sums: np.ndarray) -> None:
    """Add each row's `weight`, and `weight * x`, to one slot of `sums`."""
    for row in range(len(at)):
        _add_row(sums, at[row], weight[row], x, row)


@kernel
def _scatter_ends(
    at: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    weight: np.ndarray,
    x: np.ndarray,
    shift: int,
    sums: np.ndarray,
) -> None:
    """Add the rows that leave their first block, each at one slot."""
    for row in range(len(first)):
        if first[row] >> shift < (stop[row] - 1) >> shift:
            _add_row(sums, at[row], weight[row], x, row)


@kernel
def _scatter_rest(
    first: np.ndarray,
    stop: np.ndarray,
    weight: np.ndarray,
    x: np.ndarray,
    shift: int,
    levels: np.ndarray,
    sums: np.ndarray,
    table: np.ndarray,
) -> None:
    for row in range(len(first)):
        begin, end, value = first[row], stop[row] - 1, weight[row]
        low, high = (begin >> shift) + 1, (end >> shift) - 1
        if high < low - 1:  # within one block, or empty
            for slot in range(begin, end + 1):
                _add_row(sums, slot, value, x, row)
        elif low <= high:
            level = levels[low ^ high] * len(levels)
            _add_row(table, level + low, value, x, row)
            if low < high:
                _add_row(table, level + high, value, x, row)


def sum_by_slot(
    first: np.ndarray, stop: np.ndarray, weight: np.ndarray, x: np.ndarray, slots: int
) -> np.ndarray:
    """For each slot, the sums of `weight` and of `weight * x` over the rows that cover it."""
    shift, levels = _layout(slots)
    width = x.shape[1] + 1
    sums, heads, tails = (np.zeros((slots, width)) for _ in range(3))
    table = np.zeros((levels[-1] + 1, len(levels), width))
    rows = first, stop, weight, x, shift
    # Each pass writes to arrays of its own, so they can run side by side.
    passes = [
        lambda: _scatter_ends(first, *rows, heads),
        lambda: _scatter_ends(stop - 1, *rows, tails),
        lambda: _scatter_rest(*rows, levels, sums, table.reshape(-1, width)),
    ]
    together = 1 if len(first) > CHUNK_ROWS else len(passes)
    run_chunks(lambda chosen: [run() for run in passes[chosen]], len(passes), together)
    for level in range(1, len(table)):
        for runs in _toward_joints(table, level):
            np.cumsum(runs, axis=1, out=runs)
    heads[:: 1 << shift] += table.sum(axis=0)[: ((slots - 1) >> shift) + 1]
    _run_in_blocks(heads, tails, shift)
    sums += heads
    sums += tails
    return sums


@inlined
def _add_slot(sums: np.ndarray, row: int, values: np.ndarray, at: int) -> None:
    for column in range(values.shape[1]):
        sums[row, column] += values[np.uint64(at), column]


@kernel
def _gather(
    first: np.ndarray,
    stop: np.ndarray,
    shift: int,
    levels: np.ndarray,
    values: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(first)):
        begin, end = first[row], stop[row] - 1
        low, high = (begin >> shift) + 1, (end >> shift) - 1
        if high < low - 1:  # within one block, or empty
            for slot in range(begin, end + 1):
                _add_slot(sums, row, values, slot)
            continue
        _add_slot(sums, row, heads, begin)
        _add_slot(sums, row, tails, end)
        if low <= high:
            level = levels[low ^ high] * len(levels)
            _add_slot(sums, row, table, level + low)
            if low < high:
                _add_slot(sums, row, table, level + high)


def sum_by_row(first: np.ndarray, stop: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sums of the columns of `values` over the slots that it covers."""
    values = np.ascontiguousarray(values)
    slots, width = values.shape
    shift, levels = _layout(slots)
    heads, tails = values.copy(), values.copy()
    _run_in_blocks(tails, heads, shift)
    table = np.zeros((levels[-1] + 1, len(levels), width))
    table[:, : ((slots - 1) >> shift) + 1] = heads[:: 1 << shift]
    for level in range(1, len(table)):
        for runs in _toward_joints(table, level):
            np.cumsum(runs[:, ::-1], axis=1, out=runs[:, ::-1])
    parts = (shift, levels, values, heads, tails, table.reshape(-1, width))
    sums = np.zeros((len(first), width))
    run_chunks(lambda rows: _gather(first[rows], stop[rows], *parts, sums[rows]), len(first))
    return sums


@summing_kernel
def _few_products(x: np.ndarray, weight: np.ndarray, sums: np.ndarray) -> None:
    for i in range(x.shape[1]):
        for j in range(i + 1):
            total = 0.0
            for row in range(len(x)):
                total += weight[row] * x[row, i] * x[row, j]
            sums[i, j] = sums[j, i] = total


def products(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted sum of the outer products of the rows of `x`."""
    size = x.shape[1]

    def part(rows: slice) -> np.ndarray:
        if size > _FEW_COLUMNS:
            with np.errstate(all="ignore"):  # each thread has its own setting
                return (x[rows].T * weight[rows]) @ x[rows]
        sums = np.empty((size, size))
        _few_products(x[rows], weight[rows], sums)
        return sums

    x, weight = np.ascontiguousarray(x), np.ascontiguousarray(weight)
    return sum(map_chunks(part, len(x), _CACHED_ROWS), np.zeros((size, size)))


@kernel
def _scatter_tilted(
    first: np.ndarray,
    stop: np.ndarray,
    weight: np.ndarray,
    x: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    begin: int,
    end: int,
    sums: np.ndarray,
) -> None:
    for row in range(len(first)):
        for slot in range(max(first[row], begin), min(stop[row], end)):
            _add_row(sums, slot, weight[row] * _tilt(u, row, v, slot), x, row)


@kernel
def _gather_tilted(
    first: np.ndarray,
    stop: np.ndarray,
    values: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(first)):
        for slot in range(first[row], stop[row]):
            factor = _tilt(u, row, v, slot)
            for column in range(values.shape[1]):
                sums[row, column] += factor * values[slot, column]


@inlined
def _tilt(u: np.ndarray, row: int, v: np.ndarray, slot: int) -> float:
    exponent = 0.0
    for column in range(u.shape[1]):
        exponent += u[row, column] * v[slot, column]
    return np.exp(exponent)


def tilted_sum_by_slot(
    first: np.ndarray,
    stop: np.ndarray,
    weight: np.ndarray,
    x: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
) -> np.ndarray:
    """`sum_by_slot` with each term times ``exp(u[row] @ v[slot])``, pair by pair."""
    sums = np.zeros((len(v), x.shape[1] + 1))

    def add(slots: slice) -> None:
        _scatter_tilted(first, stop, weight, x, u, v, slots.start, slots.stop, sums)

    run_chunks(add, len(v), _TILTED_CHUNK)
    return sums


def tilted_sum_by_row(
    first: np.ndarray, stop: np.ndarray, values: np.ndarray, u: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """`sum_by_row` with each term times ``exp(u[row] @ v[slot])``, pair by pair."""
    values = np.ascontiguousarray(values)
    sums = np.zeros((len(first), values.shape[1]))

    def add(rows: slice) -> None:
        _gather_tilted(first[rows], stop[rows], values, u[rows], v, sums[rows])

    run_chunks(add, len(first), _TILTED_CHUNK)
    return sums
