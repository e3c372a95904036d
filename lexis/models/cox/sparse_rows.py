"""Covariates that are nearly all 0, such as those of a factor with many levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.formula.design import Design

_LEAST_RATIO = 5
"""So many columns for each value in a row make compressed rows worth while."""


@dataclass(frozen=True, eq=False)
class SparseRows:
    """The matrix `compressed - centre`, with what `RiskData` does with an array."""

    bounds: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, design: Design, data: pd.DataFrame) -> tuple[Self, np.ndarray] | None:
        """The design's matrix less its means, and those; or None if an array would do as well."""
        layout = design.layout
        filled = sum(len(s.offsets) * s.table.nnz / s.size for s in layout.supports)
        if not layout.supports or _LEAST_RATIO * (filled + len(layout.dense)) > layout.width:
            return None
        matrix = design.model_matrix(data).sparse()
        low, high = (ends.toarray().ravel() for ends in (matrix.min(axis=0), matrix.max(axis=0)))
        centre = matrix.sum(axis=0) / len(data)
        # Columns with no zeros lose nothing by being centred at once, and their sums gain digits.
        is_full = np.bincount(matrix.indices, minlength=layout.width) == len(data)
        matrix.data -= (centre * is_full)[matrix.indices]
        matrix.data[(high - low <= CONSTANT * np.abs(centre))[matrix.indices]] = 0
        return cls._from(matrix, centre * ~is_full), centre

    @classmethod
    def _from(cls, matrix: Any, centre: np.ndarray) -> Self:
        return cls(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, centre
        )

    @property
    def compressed(self) -> Any:
        from scipy import sparse

        return sparse.csr_array((self.values, self.columns, self.bounds), self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.centre)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __matmul__(self, beta: np.ndarray) -> np.ndarray:
        return self.compressed @ beta - self.centre @ beta

    def take(self, at: np.ndarray, axis: int) -> Self:
        if axis:
            return self._from(self.compressed[:, at], self.centre[at])
        return self._from(self.compressed[at], self.centre)

    def combined(self, axes: np.ndarray) -> Self:
        """The product with a matrix that is nearly all 0."""
        from scipy import sparse

        product = self.compressed @ sparse.csr_array(axes)
        return self._from(product.sorted_indices(), self.centre @ axes)

    @property
    def filled(self) -> np.ndarray:
        """Which columns gain little by being compressed."""
        return _LEAST_RATIO * np.bincount(self.columns, minlength=len(self.centre)) > len(self)

    def ranges(self) -> np.ndarray:
        """How far apart two rows can be in each column."""
        matrix = self.compressed
        return (matrix.max(axis=0) - matrix.min(axis=0)).toarray().ravel()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        rows, width = self.shape
        sizes.WORKING_VALUES.check(
            rows * width,
            f"The design matrix of {rows:,} rows and {width:,} columns would hold",
            "Curves, residuals and robust errors need it whole. Put a factor of many levels in "
            "strata=, or use poisson.",
        )
        whole = self.compressed.toarray()
        whole -= self.centre
        return whole


CONSTANT = 1e-14
"""A column is constant if its spread is below this share of its mean."""
