"""polars DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from lexis.core.errors import warn
from lexis.frames.base import Edit, Frame, Ref, is_constant, refuse_index
from lexis.frames.gate import dense
from lexis.frames.memory import check_rows, recycled
from lexis.frames.with_pandas import WIDEST_INTEGERS, as_stored, from_polars, is_expression
from lexis.kernels.runtime import in_parallel

_LARGE_ROWS = 1 << 19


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


def _to_polars(values: Any, complete: bool = False) -> pl.Series:
    """An array or pandas column as polars. NaN becomes null, and text categories an Enum."""
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        has_nan = (
            not complete and values.dtype.kind == "f" and bool(np.isnan(values.min(initial=0)))
        )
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
    levels = pl.Series(names, dtype=pl.Enum(names))
    if len(codes) and not codes.any():
        return levels.new_from_index(0, len(codes))
    missing = codes < 0 if codes.min(initial=0) < 0 else None
    positions = pl.Series(pa.array(codes.view(f"u{codes.itemsize}"), mask=missing))
    if len(names) == 2 and missing is None:  # the commonest case, at a quarter of the cost
        return levels[:1].zip_with(positions == 0, levels[1:])
    return levels.gather(positions)


def _is_flat(dtype: pl.DataType) -> bool:
    """Whether Arrow holds a column in one buffer of equal items. Those of text point to others."""
    if dtype == pl.String:
        return hasattr(pa.DataType, "has_variadic_buffers")  # older pyarrow cannot rebuild text
    is_number = dtype.is_float() or (dtype.is_integer() and dtype not in WIDEST_INTEGERS)
    return is_number or dtype in (pl.Date, pl.Datetime)


def _is_constant_enum(column: pl.Series) -> bool:
    dtype = column.dtype
    return isinstance(dtype, pl.Enum) and len(dtype.categories) == 1 and not column.has_nulls()


def _take_flat(array: pa.Array, rows: pa.Array) -> pa.Array:
    """polars' own gather spends most of its time on page faults, which Arrow's pool avoids."""
    _, items, *texts = array.buffers()
    width = 16 if pa.types.is_string_view(array.type) else array.type.byte_width
    # Arrow is quick only with items of a fixed width, none of them null.
    items = pa.Array.from_buffers(pa.binary(width), len(array), [None, items], offset=array.offset)
    valid = None
    if array.null_count:
        flags = pc.take(array.is_valid().cast(pa.uint8()), rows, boundscheck=False)
        valid = pa.py_buffer(np.packbits(flags.to_numpy(), bitorder="little"))
    items = pc.take(items, rows, boundscheck=False).buffers()[1]
    return pa.Array.from_buffers(array.type, len(rows), [valid, items, *texts])


def _gathered(columns: dict[str, pl.Series], rows: np.ndarray, length: int) -> dict[str, pl.Series]:
    """These `rows` of columns that have `length` rows."""
    # polars' own type of row numbers spares it three passes to check and convert them.
    positions = recycled(len(rows), np.uint32 if length < 2**32 else np.uint64)
    positions[:] = rows
    check_rows(positions, length)
    built, flat, in_arrow = {}, {}, pa.array(positions)
    for name, column in columns.items() if len(rows) > _LARGE_ROWS else ():
        if _is_flat(column.dtype):
            flat[name] = column.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
        elif _is_constant_enum(column):
            built[name] = column.new_from_index(0, len(rows))
    # polars is called from this thread alone: in a lazy query, its own may all wait for us.
    arrays = [*in_parallel(lambda array: _take_flat(array, in_arrow), flat.values())]
    built |= {name: pl.Series(name, array) for name, array in zip(flat, arrays, strict=True)}
    if others := {name: column for name, column in columns.items() if name not in built}:
        built |= pl.DataFrame(others)[pl.Series(positions)].to_dict()
    return built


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

    def _build(self, edit: Edit) -> Self:
        copied = {
            name: self.native.get_column(value.column).alias(name)
            for name, value in edit.columns.items()
            if isinstance(value, Ref)
        }
        built = copied if edit.rows is None else _gathered(copied, edit.rows, len(self))
        built |= {
            name: _to_polars(value, edit.complete).alias(name)
            for name, value in edit.columns.items()
            if not isinstance(value, Ref)
        }
        return type(self)(pl.DataFrame([built[name] for name in edit.columns]))
