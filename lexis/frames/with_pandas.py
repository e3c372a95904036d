"""pandas DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl

from lexis.errors import LexisError
from lexis.frames.base import Frame, Ref, is_constant
from lexis.kernels.runtime import CHUNK_ROWS, in_parallel

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def is_expression(value: Any) -> bool:
    """Whether `value` is built from `pd.col`, which pandas 2 does not have."""
    return isinstance(value, getattr(pd.api.typing, "Expression", ()))


def _as_column(values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    # An explicit dtype keeps pandas from turning a column of objects into text or dates.
    return pd.Series(values, dtype=values.dtype, copy=False)


class PandasFrame(Frame):
    """A pandas DataFrame. Its index is never used, except to check a Series against it."""

    native: pd.DataFrame

    @property
    def all_columns(self) -> list[str]:
        return list(self.native.columns)

    def empty(self) -> Self:
        return type(self)(self.native.iloc[:0])

    def series(self, column: str) -> pd.Series:
        series = self.native[column].copy(deep=False)
        series.index = pd.RangeIndex(len(series))
        return series

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(columns=[column]))

    def concat(self, others: Sequence[Self]) -> Self:
        return type(self)(pd.concat([each.native for each in (self, *others)], ignore_index=True))

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.reset_index(drop=True)

    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        if is_expression(value):
            value = self.native.pipe(_evaluate, value)
        elif callable(value):
            return self._assign(column, value(self.native), role)
        name = getattr(value, "name", None) if isinstance(value, pd.Series | pl.Series) else None
        if not is_constant(value):
            self._check_length(value, role)
            if isinstance(value, pl.Series):
                value = value.to_pandas()
            elif isinstance(value, pd.Series) and not value.index.equals(self.native.index):
                raise LexisError(
                    f"{role} is a Series whose index differs from the frame's, so its values "
                    "could be matched by label or by position. Assign it as a column and name "
                    "that, or pass .to_numpy() to match by position."
                )
            value = pd.Series(value).array
        native = self.native.copy(deep=False)
        native[column] = value
        return type(self)(native), name if isinstance(name, str) else None

    def _build(self, rows: np.ndarray | None, columns: Mapping[str, Any]) -> Self:
        def build(value: Any) -> pd.Series:
            if not isinstance(value, Ref):
                # Read-only arrays are views of the input.
                shared = isinstance(value, np.ndarray) and not value.flags.writeable
                return _as_column(value.copy() if shared else value)
            series = self.series(value.column)
            if rows is None:
                return series.copy(deep=not _COPY_ON_WRITE)
            if isinstance(series.dtype, np.dtype):
                return _as_column(series.to_numpy().take(rows))
            return _as_column(series.array.take(rows))

        large = rows is not None and len(rows) > 2 * CHUNK_ROWS
        built = in_parallel(build, columns.values()) if large else map(build, columns.values())
        return type(self)(pd.DataFrame(dict(zip(columns, built, strict=True)), copy=False))


def _evaluate(frame: pd.DataFrame, expression: Any) -> pd.Series:
    """Evaluate `pd.col(...)`, and name the result after a column that it uses, as polars does."""
    values = frame.assign(__lexis_value=expression)["__lexis_value"]
    return values.rename(
        next((c for c in frame.columns if f"col({c!r})" in repr(expression)), None)
    )
