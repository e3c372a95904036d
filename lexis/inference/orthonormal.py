"""The `Aliasing` of a design, from passes over its blocks of rows.

Dense columns alone take one QR decomposition. With bands, the columns are made orthonormal in
another order than the formula's: the widest factor, whose levels are orthogonal already; the other
local columns, from their cross-products; and the dense ones, by QR of what the local ones leave of
them. The information in that basis begins with a diagonal block, which `newton` need not invert.

References
----------
Lovell MC (1963). Seasonal adjustment of economic time series and multiple regression analysis.
Journal of the American Statistical Association 58, 993-1010.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from lexis.inference.aliasing import Aliasing, cholesky, triangle
from lexis.inference.matrix import ModelMatrix
from lexis.inference.sparsity import Axes, Layout, full

Pass = Callable[[Axes, Callable[[ModelMatrix, np.ndarray], Any], Callable[[Any, Any], Any]], Any]
"""Takes axes, a function of a block's matrix in those and its weights, and how two answers add.
Gives the total, and the sum of the weights."""

_SUMS_NOISE = 10
"""Coefficients from cross-products leave more rounding error in a residual than QR would."""
_LEAST_PART = 1e-5
"""A column with less than this part in a dependence is not the one to be left out."""
_MOST_INFLATION = 3e3
"""Cross-products lose the square of this, or half their digits."""


def find_aliasing(layout: Layout, over_blocks: Pass) -> Aliasing:
    """In one pass, or in two if there are bands. The first is over the columns themselves."""
    natural = Axes.of(layout, None)
    if not layout.supports:
        return Aliasing.of(*over_blocks(natural, ModelMatrix.triangle, triangle))

    products, weight = over_blocks(natural, ModelMatrix.products, operator.add)
    moments = natural.sparse_cross_product(products).tocsr() / weight
    local, sizes = _LocalColumns(layout, moments), np.sqrt(np.abs(moments.diagonal()))
    residuals = local.residuals(layout.dense)
    factor, _ = over_blocks(Axes.of(layout, residuals), ModelMatrix.triangle, triangle)
    dense = Aliasing.of(factor, weight, _SUMS_NOISE * sizes[layout.dense])

    count = len(local.levels)
    others = np.hstack([local.other_axes, residuals @ dense.basis])
    basis = np.zeros((layout.width, count + others.shape[1]))
    basis[local.levels, np.arange(count)] = 1 / sizes[local.levels]
    basis[:, count:] = others
    null = np.vstack([local.residuals(local.dependent).T, dense._null @ residuals.T])
    aliased, null = _last_columns(null, sizes)
    # Adding a multiple of a null vector changes no fitted value.
    for column, vector in zip(np.flatnonzero(aliased), null, strict=True):
        used = np.flatnonzero(basis[column])
        basis[:, used] -= np.outer(vector, basis[column, used])
    return Aliasing(aliased, basis, sizes, null)


def find_penalised_aliasing(layout: Layout, over_blocks: Pass, widths: np.ndarray) -> Aliasing:
    """`find_aliasing` where some columns have a penalty, in two passes."""
    natural = Axes.of(layout, None)
    products, weight = over_blocks(natural, ModelMatrix.products, operator.add)
    sizes = np.sqrt(np.abs(natural.sparse_cross_product(products).diagonal()) / weight)
    others = Axes.of(layout, np.eye(layout.width)[:, widths == 0])
    free = Aliasing.of(*over_blocks(others, ModelMatrix.triangle, triangle))
    return penalised_aliasing(free, widths, sizes)


def penalised_aliasing(free: Aliasing, widths: np.ndarray, sizes: np.ndarray) -> Aliasing:
    """The `Aliasing` of all columns, from that of the `free` ones and the `sizes` of all.

    A penalty determines its coefficients whatever the data, so none of those is aliased. Each is
    one coordinate of the position, which keeps the penalties diagonal. They come first, in order
    of `Reml.widths`, since the many levels of a random effect have diagonal information.
    """
    penalised = widths > 0
    if not penalised.any():
        return free
    own, sizes = np.flatnonzero(penalised), np.where(sizes > 0, sizes, 1.0)
    own = own[np.argsort(-1.0 * widths[own], kind="stable")]
    aliased, null = np.zeros_like(penalised), np.zeros((len(free._null), len(sizes)))
    basis = np.zeros((len(sizes), len(own) + free.basis.shape[1]))
    basis[own, np.arange(len(own))] = 1 / sizes[own]
    basis[~penalised, len(own) :], sizes[~penalised] = free.basis, free.sizes
    aliased[~penalised], null[:, ~penalised] = free.aliased, free._null
    return Aliasing(aliased, basis, sizes, null)


def nearly_aliased(aliasing: Aliasing) -> bool:
    """Whether some columns are so alike that their cross-products blur what tells them apart."""
    return bool((np.abs(aliasing.basis.T) * aliasing.sizes > _MOST_INFLATION).any())


def orthonormal_axes(matrix: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangular `axes` and `root`: `z = matrix @ axes` is orthonormal, and `matrix = z @ root`.

    An aliased column is 0 in z. `centre` was taken off the columns, and left its rounding error.
    """
    from scipy.linalg import solve_triangular

    factor, rows = triangle(matrix), len(matrix)
    own = Aliasing.of(factor, rows, np.hypot(np.linalg.norm(factor, axis=0) / rows**0.5, centre))
    kept, (axes, root) = ~own.aliased, np.zeros((2, len(centre), len(centre)))
    if kept.any():
        axes[:, kept], parts = own.basis, np.eye(len(kept))
        parts[:, own.aliased] -= own._null.T
        root[kept] = solve_triangular(own.basis[kept], parts[kept])
    return axes, root


class _LocalColumns:
    """The regression of any column on the local ones, from the sparse matrix of mean products."""

    def __init__(self, layout: Layout, moments: Any) -> None:
        from scipy.linalg import solve_triangular

        self._moments, self._squares = moments, moments.diagonal()
        candidates = (np.unique(support.table.indices) for support in layout.supports)
        occurring = (own[self._squares[own] > 0] for own in candidates)
        orthogonal = [own for own in occurring if moments[own][:, own].count_nonzero() == len(own)]
        self.levels = max(orthogonal, key=len, default=np.zeros(0, np.intp))
        rest = np.setdiff1d(np.arange(layout.width), np.concatenate([self.levels, layout.dense]))
        beside_levels = self._beside_levels(rest)
        root = cholesky(moments[rest] @ beside_levels, self._squares[rest])
        kept = root.diagonal() > 0
        self.dependent = rest[~kept]
        self.other_axes = beside_levels[:, kept]
        """Orthonormal combinations of the other local columns, and orthogonal to the `levels`."""
        if kept.any():
            self.other_axes = solve_triangular(root[kept][:, kept], self.other_axes.T, "T").T

    def _beside_levels(self, columns: np.ndarray) -> np.ndarray:
        levels, combinations = self.levels, np.zeros((len(self._squares), len(columns)))
        combinations[columns, np.arange(len(columns))] = 1.0
        combinations[levels] = (
            -full(self._moments[levels][:, columns]) / self._squares[levels, None]
        )
        return combinations

    def residuals(self, columns: np.ndarray) -> np.ndarray:
        """For each of `columns`, the coefficients that give what the local ones leave of it."""
        combinations, axes = self._beside_levels(columns), self.other_axes
        return combinations - axes @ (axes.T @ (self._moments @ combinations))


def _last_columns(null: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that earlier ones determine, and a null vector that is 1 in each alone."""
    scale = np.where(sizes > 0, sizes, 1.0)
    null = null * scale
    null /= np.abs(null).max(axis=1, keepdims=True)
    pivots = np.full(len(null), -1)
    for column in range(len(sizes) - 1, -1, -1) if len(null) else ():
        parts = np.abs(null[:, column]) * (pivots < 0)
        if parts.max() > _LEAST_PART:
            row = parts.argmax()
            vector, rows = null[row] / null[row, column], np.flatnonzero(null[:, column])
            null[rows] -= np.outer(null[rows, column], vector)
            null[row], pivots[row] = vector, column
            rows = rows[pivots[rows] < 0]
            null[rows] /= np.abs(null[rows]).max(axis=1, keepdims=True)
    null = null / scale
    null /= null[np.arange(len(null)), pivots][:, None]
    return np.isin(np.arange(len(sizes)), pivots), null[np.argsort(pivots)]
