"""polars DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from lexis.frames.base import Frame, Ref, is_constant
from lexis.frames.with_pandas import is_expression
from lexis.kernels.runtime import in_background

_LARGE_ROWS = 1 << 20
_PLAIN_TYPES = (pl.Float64, pl.Float32, pl.Int64, pl.Int32)


def as_expression(value: Any, native: Any) -> tuple[Any, str | None]:
    """Turn a constant or a callable into an expression where that is possible, with its name."""
    if callable(value) and not isinstance(value, pl.Expr) and not is_expression(value):
        value = value(native)
    if isinstance(value, pl.Expr):
        return value, value.meta.output_name(raise_if_undetermined=False)
    if not is_constant(value):
        return value, None
    if pd.isna(value):
        return pl.lit(None, pl.Float64), None
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    return pl.lit(value.item() if isinstance(value, np.generic) else value), None


def _to_polars(values: Any) -> pl.Series:
    """An array or pandas column as polars. NaN becomes null, and text categories an Enum."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        has_nan = values.dtype.kind == "f" and bool(np.isnan(values.min(initial=0)))
        return pl.Series(values, nan_to_null=has_nan)
    series = pd.Series(values)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return pl.Series(pa.array(series, from_pandas=True))
    labels, codes = series.cat.categories, series.array.codes
    if isinstance(labels, pd.IntervalIndex):
        return _to_polars(series.cat.rename_categories(str))
    if not all(isinstance(label, str) for label in labels):
        return _to_polars(labels).gather(pl.Series(pa.array(codes, mask=codes < 0)))
    enum = pl.Enum(list(labels))
    missing = codes < 0 if codes.min(initial=0) < 0 else None
    physical = pl.Series(pa.array(codes.view(f"u{codes.itemsize}"), mask=missing))
    physical = physical.cast(pl.Series(dtype=enum).to_physical().dtype)
    return physical.cat.to(enum) if hasattr(physical.cat, "to") else physical.cast(enum)


class PolarsFrame(Frame):
    """A polars DataFrame. States are Enums, the one polars type that keeps an order of labels."""

    native: pl.DataFrame

    @property
    def all_columns(self) -> list[str]:
        return self.native.columns

    def empty(self) -> Self:
        return type(self)(self.native.clear())

    @cached_property
    def _converted(self) -> dict[str, pd.Series]:
        return {}

    def series(self, column: str) -> pd.Series:
        if column not in self._converted:
            self._converted[column] = self._convert(column)
        return self._converted[column]

    def _convert(self, column: str) -> pd.Series:
        values = self.native.get_column(column)
        dtype = values.dtype
        if isinstance(dtype, pl.Enum):
            physical = values.to_physical()
            codes = physical.cast(pl.Int64).fill_null(-1) if values.has_nulls() else physical
            levels = pd.CategoricalDtype(dtype.categories.to_list(), ordered=True)
            categorical = pd.Categorical.from_codes(codes.to_numpy(), dtype=levels, validate=False)
            return pd.Series(categorical, name=column)
        if isinstance(dtype, pl.String | pl.Categorical):
            text = values.cast(pl.String).to_arrow()
            return pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array([text])), name=column)
        if dtype.is_decimal() or dtype == pl.Null:
            values = values.cast(pl.Float64)
        elif values.has_nulls() and (dtype.is_integer() or dtype == pl.Boolean):
            # By way of floats, large ids would lose their last digits.
            nullable = "boolean" if dtype == pl.Boolean else str(dtype)
            return values.to_pandas(use_pyarrow_extension_array=True).astype(nullable)
        if values.dtype.is_numeric():
            return pd.Series(values.to_numpy(), name=column, copy=False)
        return values.to_pandas()

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(column))

    def concat(self, others: Sequence[Self]) -> Self:
        return type(self)(pl.concat([each.native for each in (self, *others)], rechunk=True))

    def table(self, table: pd.DataFrame) -> pl.DataFrame:
        def column(name: str) -> pl.Series:
            values = _to_polars(table[name]).alias(name)
            # Keys take back the types that pandas could not carry.
            dtype = self.native.schema.get(name)
            if isinstance(dtype, pl.Date | pl.Categorical) and not isinstance(
                values.dtype, pl.Enum
            ):
                return values.cast(dtype)
            return values

        return pl.DataFrame([column(name) for name in table.columns])

    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        value, name = as_expression(value, self.native)
        if not isinstance(value, pl.Expr):
            self._check_length(value, role)
            name = value.name if isinstance(value, pl.Series | pd.Series) else None
            value = value if isinstance(value, pl.Series) else _to_polars(pd.Series(value))
        native = self.native.with_columns(value.alias(column))
        return type(self)(native), name if isinstance(name, str) else None

    def _build(self, rows: np.ndarray | None, columns: Mapping[str, Any]) -> Self:
        copied = {
            name: self.native.get_column(value.column).alias(name)
            for name, value in columns.items()
            if isinstance(value, Ref)
        }
        # Large copies spend their time on page faults, and numpy's huge pages cause far fewer.
        index = np.empty(0, np.intp) if rows is None else rows
        large = len(index) > _LARGE_ROWS
        plain = {
            name: copied.pop(name).to_numpy()
            for name, column in list(copied.items())
            if large and column.dtype in _PLAIN_TYPES and not column.has_nulls()
        }
        # polars is called from this thread alone: in a lazy query, its own may all wait for us.
        with in_background(lambda values: values.take(index), plain.values()) as taken:
            if rows is not None and copied:
                copied = pl.DataFrame(copied)[rows].to_dict()
            built = copied | {
                name: _to_polars(value).alias(name)
                for name, value in columns.items()
                if not isinstance(value, Ref)
            }
            built |= {name: pl.Series(name, new) for name, new in zip(plain, taken, strict=True)}
        return type(self)(pl.DataFrame([built[name] for name in columns]))
