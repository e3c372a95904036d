"""What the verbs may ask of a frame, whichever library holds it."""

from __future__ import annotations

import datetime
import decimal
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion, warn
from lexis.core.findings import Findings, add_findings
from lexis.core.sizes import within_memory
from lexis.frames.gate import floats, standard

T = TypeVar("T")

HIDDEN = "__lexis_"
"""Prefix of the working columns that `Source.bind` adds and `Frame.apply` removes."""

_TYPICAL_BATCH_ROWS = 100_000
_NUMBERS = (int, float, decimal.Decimal, np.generic)
_SCALARS = (str, *_NUMBERS, datetime.date, datetime.timedelta, type(pd.NA))


@dataclass(frozen=True)
class Ref:
    """A column that holds what the user passed for an argument."""

    column: str
    label: str
    """How messages call it, such as "exit 'dox'"."""
    name: str | None = None
    """Its own name, if it has one."""


@dataclass(frozen=True)
class Edit:
    """A row-local change to a frame, described without reference to its library."""

    rows: np.ndarray | None = None
    """For each row of the result, the row it copies. None keeps the rows as they are."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    """New or replaced columns: arrays as long as the result, or a `Ref` to copy."""
    order: Sequence[str] | None = None
    """The result's columns. By default, the old ones and then the new."""
    findings: Findings = field(default_factory=dict)
    complete: bool = False
    """Whether the new arrays are known to hold no NaN, which spares polars the search."""


class Source(ABC):
    """Rows in memory or in batches. Verbs are edits and additive reductions over it."""

    def __init__(self, native: Any) -> None:
        self.native = native

    @property
    @abstractmethod
    def all_columns(self) -> list[str]:
        """Column names, the working columns included."""

    @abstractmethod
    def empty(self) -> Frame:
        """The same columns with no rows."""

    @abstractmethod
    def reduce(
        self,
        part: Callable[[Frame], T],
        combine: Callable[[T, T], T],
        columns: Collection[str] | None = None,
        task: str = "reading",
    ) -> T:
        """Apply `part` to each batch and `combine` the answers, in the order of the rows.

        `columns` are those that `part` reads, and `task` is the title of the progress line.
        Batches may be empty, may hold any part of a person, and may be sent to other processes.
        """

    @abstractmethod
    def _map(self, edit: Callable[[Frame], Edit]) -> Self:
        """Apply `edit` to each batch."""

    @abstractmethod
    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        """Add a constant, array, callable or expression as a column; give its own name too."""

    @abstractmethod
    def _numbered(self, column: str) -> Self:
        """Add a column that numbers the rows from 1."""

    @abstractmethod
    def without(self, column: str) -> Self:
        """The same rows without `column`."""

    @abstractmethod
    def concat(self, others: Sequence[Self]) -> Self:
        """These rows, then those of `others`, which have the same columns."""

    @abstractmethod
    def column_sum(self, first: str, second: str) -> Any:
        """The sum of two columns, as the library holds a column, under the name of the first."""

    @property
    def columns(self) -> list[str]:
        """The user's column names."""
        return [name for name in self.all_columns if not str(name).startswith(HIDDEN)]

    def in_memory(self, task: str) -> Frame:
        """All rows at once, for methods that cannot work batch by batch."""
        raise LexisError(
            f"{task} needs all rows at once, so collect them first: .collect() on a polars "
            "LazyFrame, .compute() on a Dask DataFrame."
        )

    def warn_of_unsteady_ids(self, verb: str) -> None:
        """Warn if the numbers from `numbered` may differ between two readings of the rows."""
        if self._has_unsteady_ids():
            warn(
                f"{verb} reads the rows more than once and tells persons apart by lex_id, but "
                "define numbered them after a join, a grouping or a shuffle, whose order can "
                "change between readings. Pass id= to define, or sort or collect the rows first."
            )

    def _has_unsteady_ids(self) -> bool:
        return False

    def ready_to_grow(self, rows: int, growth: float) -> Self:
        """The same `rows` rows, in batches that still fit in memory when `growth` times longer."""
        return self

    def share_in_memory(self, rows: int) -> float:
        """Roughly what part of its `rows` rows this source holds in memory at one time."""
        return min(1.0, _TYPICAL_BATCH_ROWS / max(rows, 1))

    def table(self, table: pd.DataFrame) -> Any:
        """A summary table in this library's in-memory form."""
        return self.empty().table(table)

    def transform(
        self, edit: Callable[[Frame], Edit], report: Callable[[Findings], None] | None = None
    ) -> Self:
        """Apply `edit` to all rows, after `report` has seen the findings of all of them."""
        if report is not None:
            report(self.reduce(lambda batch: edit(batch).findings, add_findings, task="checking"))
        return self._map(edit)

    def require(self, column: str, role: str) -> None:
        """Refuse a column name that the frame lacks."""
        if column not in self.all_columns:
            raise LexisError(
                f"{role} names the column {column!r}, which the frame lacks."
                f"{suggestion(column, self.columns)} Its columns are {listed(self.columns, 30)}."
            )

    def bind(self, value: Any, role: str, *, literal: bool = False) -> tuple[Self, Ref]:
        """Give a column for a name, number, date, array, callable or expression.

        Text is a column name, except that with `literal` text that names none is a constant.
        """
        if isinstance(value, str) and (value in self.all_columns or not literal):
            self.require(value, role)
            return self, Ref(value, f"{role} {value!r}", value)
        refuse_calendar_units(value)
        column = f"{HIDDEN}{len(self.all_columns)}"
        source, name = self._assign(column, value, role)
        shown = value if isinstance(value, str) else name
        return source, Ref(column, f"{role} {shown!r}" if shown else role, name or None)

    def numbered(self) -> tuple[Self, Ref]:
        """Give a column that numbers the rows from 1, across all batches."""
        column = f"{HIDDEN}{len(self.all_columns)}"
        return self._numbered(column), Ref(column, "row number")


class Frame(Source):
    """Rows in memory: a whole frame, or one batch of a larger source."""

    @abstractmethod
    def stored(self, column: str) -> pd.Series:
        """One column in the user's type, with a fresh index: to hand back, never to compute on."""

    @abstractmethod
    def gather(self, column: str, rows: np.ndarray) -> Any:
        """A column in the user's type at `rows`, missing at -1, for another frame's `Edit`."""

    @abstractmethod
    def _build(self, edit: Edit) -> Self:
        """A frame of just the edit's columns: arrays as they are, each `Ref` taken at its rows."""

    @abstractmethod
    def table(self, table: pd.DataFrame) -> Any: ...

    def __len__(self) -> int:
        return len(self.native)

    @cached_property
    def _standard(self) -> dict[str, pd.Series]:
        return {}

    @cached_property
    def _no_rows(self) -> Frame:
        return self.empty()

    def series(self, column: str) -> pd.Series:
        """One column as it leaves the gate, with a fresh index. Never write to it."""
        if column not in self._standard:
            self._standard[column] = standard(self.stored(column))
        return self._standard[column]

    def numbers(self, column: str) -> np.ndarray:
        """One column as read-only floats, with NaN where it is missing."""
        series = self.series(column)
        try:
            values = floats(series)
        except (TypeError, ValueError):
            raise LexisError(
                f"The column {column!r} must hold numbers, but its type is {series.dtype}, with "
                f"values such as {listed(series.dropna().iloc[:3])}. Convert it first."
            ) from None
        values.flags.writeable = False
        return values

    def float_bits(self, column: str) -> int | None:
        """The width in which a column of floats is stored; None for other columns."""
        precision = self._no_rows._precision(column)
        return None if precision is None else precision.bits

    def _precision(self, column: str) -> np.finfo | None:
        dtype = self.stored(column).dtype
        if dtype.kind != "f":
            return None
        return np.finfo(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))

    def rounded_ids(self, column: str) -> np.ndarray:
        """Where a column of floats is too large for its type to hold every whole number."""
        if (precision := self._precision(column)) is None:
            return np.zeros(len(self), bool)
        return np.abs(self.numbers(column)) >= 2.0 ** (precision.nmant + 1)

    def to_pandas(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Some or all columns as they leave the gate, with a fresh index, to read from."""
        names = self.columns if columns is None else columns
        index = pd.RangeIndex(len(self))
        return pd.DataFrame({name: self.series(name) for name in names}, index=index, copy=False)

    def apply(self, edit: Edit) -> Self:
        """Carry out an edit."""
        order = edit.order or list(dict.fromkeys([*self.columns, *edit.columns]))
        columns = {name: edit.columns.get(name, Ref(name, "")) for name in order}
        with within_memory():
            return self._build(replace(edit, columns=columns))

    def take(self, rows: np.ndarray) -> Self:
        """These rows, working columns included."""
        return self.apply(Edit(rows, order=self.all_columns))

    def bind(self, value: Any, role: str, *, literal: bool = False) -> tuple[Self, Ref]:
        frame, ref = super().bind(value, role, literal=literal)
        if isinstance(value, pd.Series) and ref.name is not None and ref.name in self.columns:
            own, given = self.stored(ref.name), frame.stored(ref.column)
            if _is_reordered(own, given):
                warn(
                    f"{ref.label} has the values of the frame's own {ref.name!r} in another order, "
                    "and is matched to the rows by position. It seems to come from the table as it "
                    "was before sorting, since verbs give a fresh index. Pass the column's name "
                    "or, if this order is meant, .to_numpy()."
                )
        return frame, ref

    def reduce(
        self,
        part: Callable[[Frame], T],
        combine: Callable[[T, T], T],
        columns: Collection[str] | None = None,
        task: str = "reading",
    ) -> T:
        with within_memory():
            return part(self)

    def transform(
        self, edit: Callable[[Frame], Edit], report: Callable[[Findings], None] | None = None
    ) -> Self:
        with within_memory():
            planned = edit(self)
        if report is not None:
            report(planned.findings)
        return self.apply(planned)

    def _map(self, edit: Callable[[Frame], Edit]) -> Self:
        return self.apply(edit(self))

    def _numbered(self, column: str) -> Self:
        return self._assign(column, np.arange(1, len(self) + 1), "row number")[0]

    def in_memory(self, task: str) -> Frame:
        return self

    def share_in_memory(self, rows: int) -> float:
        return 1.0

    def _check_length(self, values: Any, role: str) -> None:
        if not hasattr(type(values), "__len__") or isinstance(values, Mapping | set):
            raise LexisError(
                f"{role} must be a column name, a number, a date, an array, a function of the "
                f"frame or an expression of its own library, not {type(values).__name__}."
            )
        if getattr(values, "ndim", 1) != 1 or len(values) != len(self):
            raise LexisError(
                f"{role} has {len(values):,} values, but the frame has {len(self):,} rows. Keep "
                "the values in a column of the frame, where they follow its rows, and name that."
            )
        if isinstance(values, pd.Series):
            self._check_labels(values.index, role)

    def _check_labels(self, index: pd.Index, role: str) -> None:
        """Question an index that holds ids, as after `groupby`, but only looks like the frame's."""
        own = getattr(self.native, "index", None)
        if index.name is None or (index.name == getattr(own, "name", None) and index.equals(own)):
            return
        column = index.name if index.name in self.all_columns else "lex_id"
        if column not in self.all_columns or not index.is_unique:
            return
        place = index.get_indexer(pd.Index(self.series(column)))
        if not ((place >= 0) & (place != np.arange(len(self)))).any():
            return
        message = (
            f"{role} is a Series indexed by {index.name!r}, but the frame's {column!r} is in "
            "another order, so by position its values reach other rows. Join them in by "
            f"{column!r}, as with frame[{column!r}].map(values), or pass .to_numpy() to match by "
            "position."
        )
        if column == index.name:
            raise LexisError(message)
        if (place >= 0).all():
            warn(message)


def refuse_calendar_units(values: Any) -> None:
    """Refuse numpy's intervals in years or months, which no frame library can hold."""
    for value in values if isinstance(values, list | tuple) and len(values) < 1000 else [values]:
        if isinstance(value, np.ndarray | np.timedelta64) and value.dtype in ("m8[Y]", "m8[M]"):
            raise LexisError(
                "A timedelta64 in years or months has no fixed length. Give a number in the "
                "timescale's unit: 50 for 50 years, or 0.5 for 6 months."
            )


def _is_reordered(own: pd.Series, given: pd.Series) -> bool:
    """Whether two columns differ only in order, and not by a recoding such as 1 - x."""
    if own.equals(given) or own.count() != given.count():
        return False
    try:
        first, second = (
            pd.util.hash_pandas_object(standard(each), index=False).to_numpy()
            for each in (own, given)
        )
    except TypeError:  # lists, say
        return False
    if first.sum() != second.sum() or (first == second).all():
        return False
    levels = len(pd.unique(first))
    return 2 * levels > len(first) or len(pd.unique(first * np.uint64(31) + second)) > levels


def is_constant(value: Any) -> bool:
    """Whether `value` is one value for all rows."""
    return value is None or isinstance(value, _SCALARS)


def refuse_index(role: str) -> LexisError:
    """The error for a Series whose labels and positions disagree."""
    return LexisError(
        f"{role} is a Series whose index differs from the frame's, so its values could be matched "
        "by label or by position. Assign it as a column and name that, or pass .to_numpy() to "
        "match by position."
    )


def refuse_array(role: str) -> LexisError:
    """The error for values in memory beside rows that are not."""
    return LexisError(
        f"On a lazy or Dask frame, {role} must be a column name, a constant or an expression of "
        "that library: an array cannot be matched to its rows. Join the values in as a column."
    )
