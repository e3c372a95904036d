"""pandas DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from lexis.frames.base import Edit, Frame, Ref, is_constant, refuse_calendar_units, refuse_index
from lexis.frames.codes import categorical
from lexis.frames.gate import standard
from lexis.frames.memory import check_rows, taken
from lexis.kernels.runtime import CHUNK_ROWS, in_parallel

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_GLANCE = 1000
WIDEST_INTEGERS = (pl.Int128, pl.UInt128)


def is_expression(value: Any) -> bool:
    """Whether `value` is built from `pd.col`, which pandas 2 does not have."""
    return isinstance(value, getattr(pd.api.typing, "Expression", ()))


def as_stored(values: Any) -> pd.Series:
    """A copy of a sequence, array or pandas column, as a Series of the same type."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    refuse_calendar_units(values)
    series = pd.Series(values, copy=True)
    # Beside a gap, pandas makes floats of a list's integers, and large ids run together.
    if isinstance(values, list | tuple) and series.dtype.kind == "f":
        return (
            pd.Series(values, dtype=object)
            if series.astype(float).abs().between(2**53, 2.0**128).any()
            else series
        )
    return series


def _as_column(values: Any) -> pd.Series:
    if isinstance(values, pl.Series):
        return from_polars(values).copy()
    if isinstance(values, pd.Series):
        return values
    # An explicit dtype keeps pandas from turning a column of objects into text or dates.
    return pd.Series(values, dtype=values.dtype, copy=False)


def from_polars(values: pl.Series) -> pd.Series:
    """A polars column as pandas, in the nearest type that loses nothing."""
    dtype, name = values.dtype, values.name
    if isinstance(dtype, pl.Enum):
        physical = values.to_physical()
        codes = physical.cast(pl.Int64).fill_null(-1) if values.has_nulls() else physical
        labels = categorical(codes.to_numpy(), dtype.categories.to_list())
        return pd.Series(labels, name=name, copy=False)
    if isinstance(dtype, pl.String | pl.Categorical):
        text = values.cast(pl.String).to_arrow()
        return pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array([text])), name=name)
    if dtype.is_decimal() or dtype == pl.Null:
        return standard(values.to_pandas(use_pyarrow_extension_array=True))
    if dtype in WIDEST_INTEGERS:
        narrow = values.cast(pl.Int64, strict=False)
        if narrow.null_count() == values.null_count():
            return from_polars(narrow)
        return pd.Series(values.to_list(), dtype=object, name=name)
    if values.has_nulls() and (dtype.is_integer() or dtype == pl.Boolean):
        # By way of floats, large ids would lose their last digits.
        nullable = pd.api.types.pandas_dtype("boolean" if dtype == pl.Boolean else str(dtype))
        return values.to_pandas(use_pyarrow_extension_array=True).astype(nullable)
    if dtype.is_numeric():
        return pd.Series(values.to_numpy(), name=name, copy=False)
    return values.to_pandas()


class PandasFrame(Frame):
    """A pandas DataFrame. Its index is never used, except to check a Series against it."""

    native: pd.DataFrame

    @property
    def all_columns(self) -> list[str]:
        return list(self.native.columns)

    def empty(self) -> Self:
        empty = type(self)(self.native.iloc[:0])
        # Only its values show that a column of objects holds numbers.
        for name, dtype in zip(self.all_columns, self.native.dtypes, strict=True):
            if pd.api.types.is_object_dtype(dtype):
                empty._standard[name] = standard(self.stored(name).iloc[:_GLANCE]).iloc[:0]
        return empty

    def stored(self, column: str) -> pd.Series:
        series = self.native[column].copy(deep=False)
        series.index = pd.RangeIndex(len(series))
        if isinstance(series.dtype, np.dtype) and not series.dtype.isnative:
            return series.astype(series.dtype.newbyteorder())  # pandas cannot take rows of these
        return series

    def gather(self, column: str, rows: np.ndarray) -> pd.Series:
        values = self.stored(column)
        if values.dtype.kind in "biu" and isinstance(values.dtype, np.dtype) and (rows < 0).any():
            values = values.convert_dtypes()  # so that they stay whole numbers or booleans
        return pd.Series(values.array.take(rows, allow_fill=True), dtype=values.dtype)

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(columns=[column]))

    def concat(self, others: Sequence[Self]) -> Self:
        return type(self)(pd.concat([each.native for each in (self, *others)], ignore_index=True))

    def column_sum(self, first: str, second: str) -> pd.Series:
        return pd.Series(self.numbers(first) + self.numbers(second), self.native.index, name=first)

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
                value = from_polars(value)
            elif isinstance(value, pd.Series) and not value.index.equals(self.native.index):
                raise refuse_index(role)
            value = _as_column(as_stored(value).array).set_axis(self.native.index)
        native = self.native.copy(deep=False)
        native[column] = value
        return type(self)(native), name if isinstance(name, str) else None

    def _build(self, edit: Edit) -> Self:
        rows, columns = edit.rows, _unshared(edit.columns)
        if rows is not None:
            check_rows(rows, len(self))

        def build(value: Any) -> pd.Series:
            if not isinstance(value, Ref):
                return _as_column(value)
            series = self.stored(value.column)
            if rows is None:
                return series.copy(deep=not _COPY_ON_WRITE)
            if isinstance(series.dtype, np.dtype):
                return _as_column(taken(series.to_numpy(), rows))
            return _as_column(series.array.take(rows))

        large = rows is not None and len(rows) > 2 * CHUNK_ROWS
        built = in_parallel(build, columns.values()) if large else map(build, columns.values())
        return type(self)(pd.DataFrame(dict(zip(columns, built, strict=True)), copy=False))


def _unshared(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns, with copies of arrays that the input or another column also holds."""
    own, held = dict(columns), list[np.ndarray]()
    for name, value in columns.items():
        memory = value.codes if isinstance(value, pd.Categorical) else value
        if isinstance(memory, np.ndarray):
            # Read-only arrays are views of the input.
            borrowed = memory is value and not memory.flags.writeable
            if borrowed or any(np.may_share_memory(memory, other) for other in held):
                own[name] = value.copy()
            else:
                held.append(memory)
    return own


def _evaluate(frame: pd.DataFrame, expression: Any) -> pd.Series:
    """Evaluate `pd.col(...)`, and name the result after a column that it uses, as polars does."""
    values = frame.assign(__lexis_value=expression)["__lexis_value"]
    return values.rename(
        next((c for c in frame.columns if f"col({c!r})" in repr(expression)), None)
    )
