"""Columns that earlier ones determine, and well-conditioned coordinates for the others.

Everything is read from the triangular factor of a QR decomposition, which adds up over blocks of
rows. Cross-products would square the condition number, and lose a cubic in calendar year.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

_OWN_TOLERANCE = 1e-11
"""Of a column's own length, as in R's glm."""
_CANCELLATION_TOLERANCE = 1e-13
"""Of the lengths of the columns that make it up: the difference of two years has their error."""
_MOMENT_TOLERANCE = 1e-11
"""Of a column's second moment, where only cross-products are known."""
_BLOCK_ROWS = 1024


def triangle(*matrices: np.ndarray) -> np.ndarray:
    """R of the QR decomposition of these matrices, one above the other.

    A triangle stands for its rows, so `triangle(triangle(a), triangle(b))` is that of both.
    """
    matrix = matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
    rows, columns = matrix.shape
    if not matrix.size:
        return np.zeros((0, columns))
    decompose: Any = partial(np.linalg.qr, mode="r")
    # Blocks that fit in the cache are several times quicker than one tall decomposition.
    size = max(_BLOCK_ROWS, 8 * columns)
    whole = rows - rows % size
    if whole < 2 * size:
        return decompose(matrix)
    blocks = decompose(matrix[:whole].reshape(-1, size, columns))
    return triangle(blocks.reshape(-1, columns), matrix[whole:])


def cholesky(information: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The upper triangular root of the information, with a row of zeros for an aliased column.

    `moments` is its diagonal from before any means came off, and so the scale of its rounding.
    """
    root = np.zeros_like(information)
    for at, moment in enumerate(moments):
        remaining = information[at, at:] - root[:at, at] @ root[:at, at:]
        if remaining[0] > _MOMENT_TOLERANCE * moment > 0:
            root[at, at:] = remaining / np.sqrt(remaining[0])
    return root


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Which columns can be estimated. Of columns that determine one another, the last cannot."""

    aliased: np.ndarray
    """For each column, whether the ones before it determine it."""
    basis: np.ndarray
    """`matrix @ basis` has orthogonal columns with mean square 1. Aliased columns have no part."""
    sizes: np.ndarray
    """The root mean square of each column."""
    _null: np.ndarray

    @classmethod
    def of(cls, factor: np.ndarray, weight: float, sizes: np.ndarray | None = None) -> Aliasing:
        """From the `triangle` of rows whose weights, or number, sum to `weight`.

        If the rows were centred, `sizes` are the root mean squares from before, by which the
        rounding error of a constant column is known for what it is.
        """
        from scipy.linalg import solve_triangular

        columns = factor.shape[1]
        factor = factor / np.sqrt(weight)
        sizes = np.linalg.norm(factor, axis=0) if sizes is None else sizes
        directions, upper = np.zeros((len(factor), columns)), np.zeros((columns, columns))
        kept: list[int] = []
        null = []
        for column in range(columns):
            rank, rest = len(kept), factor[:, column]
            along = np.zeros(rank)
            for _ in range(2):  # the second round removes the rounding error of the first
                more = rest @ directions[:, :rank]
                along, rest = along + more, rest - directions[:, :rank] @ more
            parts = solve_triangular(upper[:rank, :rank], along) if rank else along
            noise = _CANCELLATION_TOLERANCE * (np.abs(parts) @ sizes[kept])
            length = np.linalg.norm(rest)
            if length > _OWN_TOLERANCE * sizes[column] + noise:
                directions[:, rank], upper[: rank + 1, rank] = rest / length, [*along, length]
                kept.append(column)
            else:
                null.append(np.zeros(columns))
                null[-1][[*kept, column]] = [*-parts, 1.0]
        rank = len(kept)
        basis = np.zeros((columns, rank))
        if rank:
            basis[kept] = solve_triangular(upper[:rank, :rank], np.eye(rank))
        aliased = ~np.isin(np.arange(columns), kept)
        return cls(aliased, basis, sizes, np.reshape(null, (len(null), columns)))

    @classmethod
    def of_information(
        cls, information: np.ndarray, moments: np.ndarray, events: float
    ) -> Aliasing:
        """For a likelihood that is no sum over rows, and so has no `triangle`. See `cholesky`."""
        return cls.of(cholesky(information, moments), events, np.sqrt(moments / events))

    def extended(self, count: int) -> Aliasing:
        """With more parameters after the columns, such as shapes, which are their own position."""
        from scipy.linalg import block_diag

        return Aliasing(
            np.pad(self.aliased, (0, count)),
            block_diag(self.basis, np.eye(count)),
            np.pad(self.sizes, (0, count), constant_values=1.0),
            np.pad(self._null, ((0, 0), (0, count))),
        )

    def position(self, coefficients: np.ndarray) -> np.ndarray:
        """The solution of `basis @ position = coefficients`."""
        return np.linalg.solve(self.basis[~self.aliased], coefficients[~self.aliased])

    def constraints(self, columns: Collection[int]) -> np.ndarray:
        """Independent rows C, such that C @ coefficients = 0 in the model without `columns`."""
        dropped = np.isin(np.arange(len(self.aliased)), list(columns))
        return np.eye(len(dropped))[dropped & ~self.aliased]

    def testable(self, constraints: np.ndarray, columns: Collection[int]) -> np.ndarray:
        """The part of a hypothesis about `columns` that is estimable.

        The other aliased columns return to take over what they can, as they would in a new fit.
        """
        from scipy.linalg import null_space

        others = ~np.isin(np.flatnonzero(self.aliased), list(columns))
        rows = self.rescaled(constraints)
        parts = self._departures(rows).T[others]
        if not len(parts := parts[parts.any(axis=1)]):
            return constraints
        return null_space(parts / np.linalg.norm(parts, axis=1)[:, None], 1e-7).T @ rows

    def estimable(self, matrix: np.ndarray) -> np.ndarray:
        """For each row, whether its prediction is the same whichever columns are left out."""
        return np.count_nonzero(self._departures(matrix), axis=1) == 0

    def rescaled(self, weights: np.ndarray) -> np.ndarray:
        """Weights of coefficients, as large as the rows of data that `estimable` is meant for."""
        largest = np.abs(weights / np.where(self.sizes > 0, self.sizes, 1.0)).max(axis=1, initial=0)
        return weights / np.where(largest > 0, largest, 1.0)[:, None]

    @property
    def entangled(self) -> np.ndarray:
        """The columns that are kept, but whose coefficients take in those of aliased ones."""
        return ~self.aliased & ~self.estimable(np.diag(self.sizes))

    def _departures(self, matrix: np.ndarray) -> np.ndarray:
        """How far each row's aliased columns are from what its others imply, beyond rounding."""
        slack = 1e-7 * (np.abs(self._null) @ self.sizes) + 1e-12
        departures = matrix @ self._null.T
        return np.where(np.abs(departures) <= slack, 0.0, departures)
