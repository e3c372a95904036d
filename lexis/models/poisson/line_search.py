"""Breakpoints of a term that cannot be solved for, found by searching along each life line.

A line is covered with short cells. One in which no polynomial fits the term is halved until one
does, or until it is a point. What lies between two samples of a cell cannot be seen, so the cells
are placed at random, and are made finer as soon as any line shows a stretch that is too short.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lexis.kernels.runtime import TOLERANCE
from lexis.models.prediction.integration import Pieces, positions_in_runs

Term = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some lines and times on them to a term's values, with a last axis for its columns."""

_SAMPLES = np.linspace(0, 1, 9)
_BASIS = chebvander(2 * _SAMPLES - 1, 5)
_COEFFICIENTS = np.linalg.pinv(_BASIS)
_RESIDUAL = np.eye(len(_SAMPLES)) - _BASIS @ _COEFFICIENTS
_MISFIT = 1e-6
_FEWEST_CELLS, _MOST_CELLS = 32, 4096
"""In the range of a timescale."""
_CHEAP_CELLS = 50_000
_BLOCK_CELLS = 20_000


def cut_by_search(pieces: Pieces, term: Term, span: float) -> Pieces:
    """Divide the pieces where `term` jumps or bends. `span` is the range of its timescale."""
    length = pieces.end - pieces.begin
    searched = np.flatnonzero(np.isfinite(length) & (length > 8 * TOLERANCE))
    if not len(searched):
        return pieces
    span = span or length[searched].max()
    finest = span / _MOST_CELLS
    width = np.clip(length[searched].sum() / _CHEAP_CELLS, finest, span / _FEWEST_CELLS)
    while True:
        cells = np.cumsum(np.minimum(length[searched] / width, 4 * _MOST_CELLS) + 2)
        blocks = np.split(searched, np.flatnonzero(np.diff(cells // _BLOCK_CELLS)) + 1)
        found = [_search(pieces, block, term, width) for block in blocks]
        piece, time = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort([time, piece])
        piece, time = piece[order], time[order]
        stretches = np.diff(time)[np.diff(piece) == 0]
        shortest = stretches[stretches > 8 * TOLERANCE].min(initial=np.inf)
        if width <= max(finest, 6 * shortest):
            break
        width = max(finest, 4 * shortest)
    piece, begin = np.append(np.arange(len(length)), piece), np.append(pieces.begin, time)
    order = np.lexsort([begin, piece])
    piece, begin = piece[order], begin[order]
    is_last = np.diff(piece, append=-1) != 0
    return Pieces(
        pieces.row[piece], begin, np.where(is_last, pieces.end[piece], np.roll(begin, -1))
    )


def _search(
    pieces: Pieces, block: np.ndarray, term: Term, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The piece and the time of each breakpoint in a `block` of the pieces."""
    begin, end = pieces.begin[block] + 2 * TOLERANCE, pieces.end[block] - 2 * TOLERANCE
    widths = np.maximum(width, (end - begin) / (4 * _MOST_CELLS))
    first = begin - widths * np.random.default_rng(block[0]).random(len(block))
    counts = np.ceil((end - first) / widths).astype(np.intp)
    at = np.arange(len(block)).repeat(counts)
    left = first[at] + widths[at] * positions_in_runs(counts)
    piece, left, right = block[at], left.clip(begin[at]), np.minimum(left + widths[at], end[at])

    def sampled(piece: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        times = left + (right - left) * _SAMPLES[:, None]
        return term(np.tile(pieces.row[piece], len(_SAMPLES)), times)

    values = sampled(piece, left, right)
    allowed = _MISFIT * np.ptp(values, axis=(0, 1)) + 1e-12 * np.abs(values).max(axis=(0, 1))

    def size(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each cell, the largest of some sums of its samples, in units of what is allowed."""
        sums = np.abs(np.tensordot(weights, values, 1)).max(axis=0)
        return (sums / (allowed + 1e-300)).max(axis=1)

    rough = size(_RESIDUAL, values) > 1
    # Nodes could miss a peak that is smooth but short, so cut where the curvature grows 30-fold.
    grade = np.ceil(np.log(size(_COEFFICIENTS[2:], values).clip(1)) / np.log(30))[~rough]
    changes = np.flatnonzero(~rough)[1:][(np.diff(grade) != 0) & (np.diff(piece[~rough]) == 0)]
    found = [(piece[changes], left[changes])]
    piece, left, right = piece[rough], left[rough], right[rough]
    while 0 < len(piece) <= 8 * _BLOCK_CELLS:  # more are noise, of which quadrature will warn
        middle = (left + right) / 2
        halves = np.tile(piece, 2), np.append(left, middle), np.append(middle, right)
        rough = size(_RESIDUAL, sampled(*halves)) > 1
        rough &= np.tile(right - left > TOLERANCE / 100 + 4 * np.spacing(right), 2)
        done = ~rough.reshape(2, -1).any(axis=0)
        found.append((piece[done], middle[done]))
        piece, left, right = (each[rough] for each in halves)
    return np.concatenate([at for at, _ in found]), np.concatenate([time for _, time in found])
