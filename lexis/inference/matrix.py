"""The few things that a likelihood does with a design matrix X.

If the log-likelihood is a sum over rows of functions of the linear predictor `X @ position`, with
first derivatives `residual` and second derivatives `-weight`, then

    score = X.transposed_times(residual)        information = X.cross_product(weight).

Models keep to these operations, so that only this class knows how the matrix is held.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lexis.inference.aliasing import triangle
from lexis.inference.sparsity import Axes, Band, Layout, Products, full
from lexis.kernels.products import add_band_products, add_cross_product, add_log_linear, mix
from lexis.kernels.runtime import read_only

_FEW_COLUMNS = 48
"""BLAS is slower than a plain loop for so few."""
_MANY_ROWS = 10_000
"""Fewer are not worth compiling a loop for."""
_BLOCK_CELLS = 1 << 22


class ModelMatrix:
    """`columns @ basis`, for a block of rows. With `bands`, `columns` are the dense ones alone.

    The basis is applied before any cross-product, which would square the condition number.
    `sparsity` says how. With `overwrite`, that is done in the memory of `columns`.
    """

    def __init__(
        self,
        columns: np.ndarray,
        basis: np.ndarray | Axes | None = None,
        bands: Sequence[Band] = (),
        overwrite: bool = False,
    ) -> None:
        rows, width = columns.shape
        if not isinstance(basis, Axes):
            basis = Axes.of(Layout(width, np.arange(width)), basis)
        self._axes, self._bands = basis, bands
        self._sizes = [support.size for support in basis.layout.supports]
        self._compiled = basis.compiled and rows >= _MANY_ROWS
        self._dense = np.ascontiguousarray(columns.T, float)
        if basis.of_dense is not None:
            self._dense = self._mixed(basis.of_dense, overwrite)
        if basis.of_local is not None:
            for column, coefficients in zip(self._dense, basis.of_local.T, strict=True):
                self._add_local(column, coefficients)
        self.shape = rows, len(self._dense) if basis.back is None else basis.back.shape[1]

    def _add_local(self, total: np.ndarray, coefficients: np.ndarray) -> None:
        for band, start in zip(self._bands, np.cumsum([0, *self._sizes]), strict=False):
            for offset, values in zip(band.offsets, band.values, strict=True):
                total += coefficients[start + offset :].take(band.first) * values

    def __matmul__(self, position: np.ndarray) -> np.ndarray:
        """The linear predictor of each row."""
        own = position if self._axes.back is None else self._axes.back @ position
        total = self._mixed(own[sum(self._sizes) :, None])[0]
        self._add_local(total, own)
        return total

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """X'v: the sum of the rows, each times its value."""
        dense = np.einsum("ij,j->i", self._dense, values)
        if self._axes.back is None:
            return dense
        local = [
            sum(
                np.bincount(band.first + offset, own * values, size)
                for offset, own in zip(band.offsets, band.values, strict=True)
            )
            for band, size in zip(self._bands, self._sizes, strict=True)
        ]
        return self._axes.back.T @ np.concatenate([*local, dense])

    def cross_product(self, weights: np.ndarray) -> np.ndarray:
        """X'WX. Weights may be negative, where the likelihood is not concave."""
        return self._axes.cross_product(self.products(weights))

    def products(self, weights: np.ndarray) -> Products:
        """X'WX in few numbers, to be added up over blocks and handed to `Axes.cross_product`."""
        weights, width = np.array(weights, float), len(self._dense)
        if width > _FEW_COLUMNS or not self._compiled:
            parts = [(self._dense * weights) @ self._dense.T]
        else:
            sums = np.zeros((width + 2, width + 2))
            add_cross_product(self._dense, weights, 0, sums)
            parts = [_mirrored(sums[:width, :width])]
        zeros = np.zeros(len(weights), np.intp)
        earlier = [(Band(zeros, np.arange(width), self._dense), width)]
        for band, size in zip(self._bands, self._sizes, strict=True):
            for other, other_size in earlier:
                parts.append(np.zeros((size, other_size)))
                add_band_products(*band, *other, weights, parts[-1])
            count = len(band.offsets)
            own = np.arange(count), band.values
            parts.append(np.zeros((size * count, count)))
            add_band_products(band.first * count, *own, zeros, *own, weights, parts[-1])
            earlier.append((band, size))
        return Products(parts)

    def log_linear(
        self, position: np.ndarray, events: np.ndarray, exposure: np.ndarray
    ) -> tuple[float, np.ndarray, Products] | None:
        """The Poisson log-likelihood, score and `products`, if one compiled pass can give them."""
        width, back = len(self._dense), self._axes.back
        if self._bands or width > _FEW_COLUMNS or not self._compiled:
            return None
        score, sums = np.zeros(width + 3), np.zeros((width + 2, width + 2))
        own = np.append(position if back is None else back @ position, np.zeros(3))
        events, exposure = read_only(events), read_only(exposure)
        loglik = add_log_linear(self._dense, own, events, exposure, score, sums)
        score = score[:width] if back is None else back.T @ score[:width]
        return loglik, score, Products([_mirrored(sums[:width, :width])])

    def sums_by(self, group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
        """`transposed_times` within each group: a row for each of the numbers below `groups`."""
        sums = np.empty((len(self._dense), groups))
        for column, total in zip(self._dense, sums, strict=True):
            total[:] = np.bincount(group, column * values, groups)
        if self._axes.back is None:
            return sums.T
        if not self._bands:
            return sums.T @ self._axes.back
        return self._in_basis(self._local_sums(group, values, groups), sums.T)

    def _local_sums(self, group: np.ndarray, values: np.ndarray, groups: int) -> Any:
        from scipy import sparse

        if not self._bands:
            return sparse.csr_array((groups, 0))
        bands = list(zip(self._bands, np.cumsum([0, *self._sizes]), strict=False))
        columns = np.concatenate([b.first + (start + b.offsets[:, None]) for b, start in bands])
        entries = np.concatenate([band.values for band in self._bands]) * values
        places = np.tile(group, len(columns)), columns.ravel()
        return sparse.csr_array((entries.ravel(), places), (groups, sum(self._sizes)))

    def _in_basis(self, local: Any, dense: np.ndarray) -> np.ndarray:
        back, edge = self._axes.back, sum(self._sizes)
        return full(local @ back[:edge]) + dense @ full(back[edge:])

    def triangle(self, weights: np.ndarray) -> np.ndarray:
        """The triangular root of `cross_product`, by QR, from which `Aliasing` is read.

        It takes no advantage of bands, as `orthonormal.find_aliasing` does.
        """
        roots, (rows, width) = np.sqrt(weights), self.shape
        dense = (self._dense * roots).T
        if self._axes.back is None or (width == len(self._dense) and self._is_all_dense):
            return triangle(dense)
        local, factor = self._local_sums(np.arange(rows), roots, rows), np.zeros((0, width))
        size = max(_BLOCK_CELLS // max(width, 1), 2 * width)
        for at in range(0, rows, size):
            factor = triangle(factor, self._in_basis(local[at : at + size], dense[at : at + size]))
        return factor

    def sparse(self) -> Any:
        """The matrix itself, in compressed rows. It must have bands."""
        from scipy import sparse

        rows = self.shape[0]
        local = self._local_sums(np.arange(rows), np.ones(rows), rows)
        whole = sparse.hstack([local, sparse.csr_array(self._dense.T)], format="csr")
        return whole @ sparse.csr_array(self._axes.back)

    @property
    def _is_all_dense(self) -> bool:
        back, width = full(self._axes.back), self.shape[1]
        return np.array_equal(back, np.eye(len(back), width, width - len(back)))

    def _mixed(self, basis: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """`basis.T` times the dense columns."""
        columns, (width, count) = self._dense, basis.shape
        if min(width, count) > _FEW_COLUMNS or not self._compiled:
            return basis.T @ columns
        fits = overwrite and count <= width
        mixed = columns[:count] if fits else np.empty((count, columns.shape[1]))
        mix(columns, np.array(basis, float, order="C"), mixed)
        return mixed


def _mirrored(lower: np.ndarray) -> np.ndarray:
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)
