"""Gauss-Legendre quadrature of a hazard along life lines.

A line is cut into pieces on which the integrand f is smooth. On a piece from a to b,

    integral of f = (b - a) * sum over k of weight[k] * f(a + (b - a) * position[k]),

which with n nodes is exact for polynomials of degree 2n - 1. Nodes are added until two rules in a
row agree. The gradient of the integral is the same sum over the gradients of f.

Golub GH, Welsch JH (1969). Calculation of Gauss quadrature rules. Mathematics of Computation 23,
221-230.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lexis.core.errors import warn
from lexis.kernels.runtime import CHUNK_ROWS

ORDERS = (4, 6, 9, 14, 24, 40)
"""The numbers of nodes in a piece that are tried, until two in a row give the same answer."""

Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The line of each node, its time since that line's start, and its weight."""

Integrand = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the lines and times of some nodes to the values there, and their gradients."""

_SETTLED = 1e-10
_TOLERABLE = 1e-4
_CHUNK_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of lines: the line of each, and its ends as times since that line's start."""

    row: np.ndarray
    begin: np.ndarray
    end: np.ndarray

    def take(self, at: np.ndarray | slice) -> Pieces:
        return Pieces(self.row[at], self.begin[at], self.end[at])

    def nodes(self, order: int) -> Nodes:
        """`order` nodes in each piece."""
        positions, weights = gauss_legendre(order)
        length = (self.end - self.begin)[:, None]
        elapsed = self.begin[:, None] + length * positions
        return self.row.repeat(order), elapsed.ravel(), (length * weights).ravel()


@cache
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions and weights of the rule on (0, 1)."""
    positions, weights = np.polynomial.legendre.leggauss(order)
    return (positions + 1) / 2, weights / 2


def positions_in_runs(counts: np.ndarray) -> np.ndarray:
    """0, 1, ... within each of some runs of these lengths, laid end to end."""
    return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)


def sums_by(group: np.ndarray, values: np.ndarray, weight: np.ndarray, groups: int) -> np.ndarray:
    """The weighted sums of the rows of `values`, with a row for each group."""
    sums = np.empty((groups, values.shape[1]))
    for column, own in enumerate(values.T):
        sums[:, column] = np.bincount(group, weight * own, groups)
    return sums


def sum_over_nodes(integrand: Integrand, nodes: Nodes, lines: int, size: int) -> np.ndarray:
    """For each line, the weighted sum of the integrand, and then of its `size` derivatives."""
    sums, step = np.zeros((lines, 1 + size)), min(CHUNK_ROWS, 1 + _CHUNK_CELLS // (1 + size))
    for first in range(0, len(nodes[0]), step):
        row, elapsed, weight = (values[first : first + step] for values in nodes)
        value, gradient = integrand(row, elapsed)
        sums[:, 0] += np.bincount(row, weight * value, lines)
        sums[:, 1:] += sums_by(row, gradient, weight, lines)
    return sums


def integrate(
    integrand: Integrand, pieces: Pieces, lines: int, size: int, orders: Sequence[int]
) -> np.ndarray:
    """For each line, the integral over its pieces, and then its `size` derivatives."""
    sums, unsettled = np.zeros((lines, 1 + size)), np.ones(lines, bool)
    pieces = pieces.take(pieces.end > pieces.begin)
    for order in orders:
        finer = np.zeros_like(sums)
        for first in range(0, len(pieces.row), CHUNK_ROWS):
            nodes = pieces.take(slice(first, first + CHUNK_ROWS)).nodes(order)
            finer += sum_over_nodes(integrand, nodes, lines, size)
        coarser = sums[:, 0].copy()
        sums[unsettled] = finer[unsettled]
        if order == orders[0]:
            continue
        unsettled = ~np.isclose(sums[:, 0], coarser, _SETTLED, 0, equal_nan=True)
        if not unsettled.any():
            break
        pieces = pieces.take(unsettled[pieces.row])
        if order == orders[-1] and not np.allclose(sums[:, 0], coarser, _TOLERABLE, 0, True):
            warn(
                "The integral of the hazard did not settle, so do not rely on the result. A term "
                "jumps too often to be followed, or grows without bound. Simplify it, or write its "
                "jumps as comparisons, such as I(age > retired)."
            )
    return sums
