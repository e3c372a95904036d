"""polars DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from lexis.core.errors import warn
from lexis.frames.base import Frame, Ref, is_constant, refuse_index
from lexis.frames.gate import dense
from lexis.frames.with_pandas import WIDEST_INTEGERS, as_stored, from_polars, is_expression
from lexis.kernels.runtime import in_background

_LARGE_ROWS = 1 << 22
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
    if isinstance(value, np.floating):
        value = float(str(value))  # as the gate reads a narrow float
    return pl.lit(value.item() if isinstance(value, np.generic) else value), None


def _to_polars(values: Any) -> pl.Series:
    """An array or pandas column as polars. NaN becomes null, and text categories an Enum."""
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        has_nan = values.dtype.kind == "f" and bool(np.isnan(values.min(initial=0)))
        return pl.Series(values, nan_to_null=has_nan)
    if isinstance(values, pd.Categorical):
        return _from_categories(values)
    series = pd.Series(values)
    if isinstance(series.dtype, pd.SparseDtype):
        series = dense(series)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        try:
            return pl.Series(pa.array(series, from_pandas=True))
        except OverflowError:  # Arrow has no integers beyond 64 bits
            widest = pl.UInt128 if series.dropna().max() >= 2**127 else pl.Int128
            return pl.Series(np.where(series.isna(), np.array(None), series).tolist(), dtype=widest)
    return _from_categories(pd.Categorical(series))


def _from_categories(values: pd.Categorical[Any]) -> pl.Series:
    labels, codes = values.categories, values.codes
    if isinstance(labels, pd.IntervalIndex):
        return _from_categories(values.rename_categories(str))
    names = labels.tolist()
    if not all(isinstance(name, str) for name in names):
        return _to_polars(labels).gather(pl.Series(pa.array(codes, mask=codes < 0)))
    missing = codes < 0 if codes.min(initial=0) < 0 else None
    positions = pl.Series(pa.array(codes.view(f"u{codes.itemsize}"), mask=missing))
    levels = pl.Series(names, dtype=pl.Enum(names))
    if len(names) == 2 and missing is None:  # the commonest case, at a quarter of the cost
        chosen = pl.when(pl.lit(positions) == 0).then(levels[:1]).otherwise(levels[1:])
        return pl.select(chosen).to_series()
    return levels.gather(positions)


def _is_plain(column: pl.Series) -> bool:
    """Whether numpy holds the column as it is, with NaN for null only where it has no NaN."""
    if column.dtype not in _PLAIN_TYPES:
        return False
    return not column.has_nulls() or (column.dtype.is_float() and not column.is_nan().any())


def _positions(rows: np.ndarray, length: int) -> pl.Series:
    """Row numbers in polars' own type, which spares it three passes to check and convert them."""
    return pl.Series(rows.astype(np.uint32 if length < 2**32 else np.uint64))


def _check_positions(index: pd.Index, role: str) -> None:
    """The rows of a polars frame have no labels but their positions."""
    positions = pd.RangeIndex(len(index))
    if index.equals(positions):
        return
    if positions.isin(index).all():
        raise refuse_index(role)
    warn(
        f"{role} is a pandas Series with an index of its own, which a polars frame lacks, so its "
        "values are matched by position. If that is right, pass .to_numpy(); if not, join them in."
    )


class PolarsFrame(Frame):
    """A polars DataFrame. States are Enums, the one polars type that keeps an order of labels."""

    native: pl.DataFrame

    @property
    def all_columns(self) -> list[str]:
        return self.native.columns

    def empty(self) -> Self:
        return type(self)(self.native.clear())

    def stored(self, column: str) -> pd.Series:
        return from_polars(self.native.get_column(column))

    def gather(self, column: str, rows: np.ndarray) -> pl.Series:
        positions = pl.Series(pa.array(rows, mask=rows < 0))
        return self.native.get_column(column).gather(positions)

    def column_sum(self, first: str, second: str) -> pl.Series:
        return _to_polars(self.numbers(first) + self.numbers(second)).alias(first)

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
            if dtype in WIDEST_INTEGERS and values.dtype.is_integer():
                return values.cast(dtype)
            return values

        return pl.DataFrame([column(name) for name in table.columns])

    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        value, name = as_expression(value, self.native)
        if not isinstance(value, pl.Expr):
            self._check_length(value, role)
            label = value.name if isinstance(value, pl.Series | pd.Series) else None
            name = label if isinstance(label, str) else None
            if isinstance(value, pd.Series):
                _check_positions(value.index, role)
            value = _to_polars(value if isinstance(value, pl.Series) else as_stored(value))
        native = self.native.with_columns(value.alias(column))
        return type(self)(native), name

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
            if large and _is_plain(column)
        }
        # polars is called from this thread alone: in a lazy query, its own may all wait for us.
        with in_background(lambda values: values.take(index), plain.values()) as taken:
            if rows is not None and copied:
                copied = pl.DataFrame(copied)[_positions(rows, len(self))].to_dict()
            built = copied | {
                name: _to_polars(value).alias(name)
                for name, value in columns.items()
                if not isinstance(value, Ref)
            }
            for name, new in zip(plain, taken, strict=True):
                has_nulls = self.native.get_column(columns[name].column).has_nulls()
                built[name] = pl.Series(name, new, nan_to_null=has_nulls)
        return type(self)(pl.DataFrame([built[name] for name in columns]))
