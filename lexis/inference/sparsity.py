"""How a design with many columns is held: a few dense ones, and bands of local ones.

A factor of 300 levels is one index a row, and a cubic spline is four values a row, however many
its knots. With L for such local columns and D for the dense ones, the design is

    X = L @ table + D (in the places of the dense columns).

A likelihood computes with `X @ basis`. Cross-products of raw dense columns would square their
condition number, so the part of the basis that reads them is applied row by row, giving a few
well-scaled columns Z. The rest is applied to the sums:

    X @ basis = [L, Z] @ back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_FEW_CELLS = 10_000
_MOST_FILLED = 0.05
_MILD = 40
"""A basis that magnifies rounding errors less than this loses under 1e-12 in cross-products."""


@dataclass(frozen=True, eq=False)
class Support:
    """`size` local functions, of which only those at `first + offsets` are not 0 in a row."""

    size: int
    offsets: Any
    table: Any = None
    """The columns are the local functions times this matrix. None if they are the same."""


class Band(NamedTuple):
    """Local columns on some rows: a row has its `values` at the columns `first + offsets`."""

    first: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    """Indexed by offset, then by row."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Which of a design's `width` columns are dense, and how the others come from bands."""

    width: int
    dense: np.ndarray
    supports: Sequence[Support] = ()
    """Of each band. Their tables are sparse matrices with all the design's columns."""

    @property
    def table(self) -> Any:
        from scipy import sparse

        return sparse.vstack([support.table for support in self.supports], format="csr")

    def extended(self, count: int) -> Layout:
        """With more dense columns after the design's."""
        from scipy import sparse

        wider = sparse.eye_array(self.width, self.width + count, format="csr")
        supports = [Support(own.size, own.offsets, own.table @ wider) for own in self.supports]
        dense = np.append(self.dense, self.width + np.arange(count))
        return Layout(self.width + count, dense, supports)

    @property
    def row_cells(self) -> int:
        """How many numbers a row takes."""
        return len(self.dense) + sum(len(support.offsets) + 1 for support in self.supports)


@dataclass(frozen=True, eq=False)
class Products:
    """The parts of [L, Z]' W [L, Z]. Those of two blocks of rows add up.

    First Z'WZ. Then, for each band, its products with Z, with each earlier band, and with itself;
    the last by `first` and offset, and then by offset.
    """

    parts: list[np.ndarray]

    def __add__(self, other: Products) -> Products:
        return Products([a + b for a, b in zip(self.parts, other.parts, strict=True)])


@dataclass(frozen=True, eq=False)
class Axes:
    """A basis, divided for a layout: Z = D @ of_dense + L @ of_local."""

    layout: Layout
    of_dense: np.ndarray | None
    """None if Z is D."""
    of_local: np.ndarray | None = None
    back: Any = None
    """None if Z is all."""
    compiled: bool = True
    """False where the blocks are so few that compiled loops would not repay their loading."""

    @classmethod
    def of(cls, layout: Layout, basis: np.ndarray | None, sizes: np.ndarray | None = None) -> Axes:
        """The `sizes` of the columns may show that they are near enough to orthonormal."""
        if not layout.supports:
            if basis is not None and sizes is not None and (sizes @ np.abs(basis) < _MILD).all():
                return cls(layout, None, None, basis)
            return cls(layout, None if basis is None else basis[layout.dense])
        from scipy import sparse

        if basis is None:
            places = sparse.eye_array(layout.width, format="csr")[layout.dense]
            return cls(layout, None, None, sparse.vstack([layout.table, places], format="csr"))
        dense, local = basis[layout.dense], layout.table @ thinned(basis)
        touched = np.flatnonzero(dense.any(axis=0))
        if len(touched) <= 2 * len(dense):
            directions = sparse.eye_array(basis.shape[1], format="csc")[:, touched]
        else:
            directions = np.linalg.qr(dense[dense.any(axis=1)].T)[0]
        along = local @ directions
        rest = sparse.csr_array(local - along @ directions.T)
        back = sparse.vstack([rest, sparse.csr_array(directions.T)], format="csr")
        filled = back.nnz > _MOST_FILLED * np.prod(back.shape)
        return cls(layout, dense @ directions, full(along), back.toarray() if filled else back)

    def cross_product(self, products: Products) -> np.ndarray:
        """X'WX in the basis."""
        return np.ascontiguousarray(full(self.sparse_cross_product(products)))

    def sparse_cross_product(self, products: Products) -> Any:
        """`cross_product`, as a sparse matrix where the basis leaves it one."""
        if self.back is None:
            return products.parts[0]
        if not self.layout.supports:
            return self.back.T @ products.parts[0] @ self.back
        from scipy import sparse

        supports, parts = self.layout.supports, iter(products.parts)
        starts = np.cumsum([0, *(support.size for support in supports)])
        entries = []

        def place(part: np.ndarray, top: int, left: int) -> None:
            rows, columns = np.nonzero(part)
            entries.append((part[rows, columns], rows + top, columns + left))
            if top != left:
                entries.append((entries[-1][0], columns + left, rows + top))

        place(next(parts), starts[-1], starts[-1])
        for at, support in enumerate(supports):
            for left in (starts[-1], *starts[:at]):
                place(next(parts), starts[at], left)
            own = next(parts).reshape(support.size, len(support.offsets), -1)
            first, i, j = np.nonzero(own)
            left = starts[at] + first
            entries.append((own[first, i, j], left + support.offsets[i], left + support.offsets[j]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        whole = sparse.csr_array((values, (rows, columns)), (self.back.shape[0],) * 2)
        return self.back.T @ (whole @ self.back)


def thinned(matrix: np.ndarray) -> Any:
    """A sparse copy of a large matrix that is nearly all 0, or else the matrix."""
    if matrix.size <= _FEW_CELLS or (filled := matrix != 0).sum() > _MOST_FILLED * matrix.size:
        return matrix
    from scipy import sparse

    rows, columns = np.divmod(np.flatnonzero(filled), matrix.shape[1])
    return sparse.csr_array((matrix[rows, columns], (rows, columns)), matrix.shape)


def full(matrix: Any) -> np.ndarray:
    """A matrix, sparse or not, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray(order="C")


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, without the work on zeros where those are nearly all."""
    return full(thinned(left) @ thinned(right))
