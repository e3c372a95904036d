"""The `by=` argument: its columns, the group of each row, and sums by group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError
from lexis.followup.band_keys import warn_of_mixed_bands
from lexis.followup.cohort import Cohort
from lexis.followup.columns import history_keys
from lexis.followup.keys import Key, warn_if_misread
from lexis.followup.moving_keys import warn_if_moving
from lexis.frames import Frame, Ref, Source, standard
from lexis.frames.codes import categorical, encode, own_codes

Rows = TypeVar("Rows", bound=Cohort | Source)


@dataclass(frozen=True)
class Grouping:
    """Key columns, by the names that they take in a result."""

    keys: Mapping[str, Ref] = field(default_factory=dict)
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The order of the labels in state columns, which a file may have left as plain text."""

    @property
    def names(self) -> list[str]:
        return list(self.keys)

    @property
    def columns(self) -> list[str]:
        """The columns that `groups` reads."""
        return [ref.column for ref in self.keys.values()]

    def named(self, column: str) -> list[str]:
        """The names under which a column is a key."""
        return [name for name, ref in self.keys.items() if column in (ref.column, ref.name)]

    def groups(self, frame: Frame) -> tuple[np.ndarray, pd.DataFrame]:
        """Each row's group, and a sorted table of the keys of the groups that occur.

        Keys keep the user's types. A missing value is a key like any other, and comes last.
        """
        columns = {}
        for name, ref in self.keys.items():
            columns[name] = frame.stored(ref.column)
            if (order := self.orders.get(ref.column)) is not None:
                columns[name] = pd.Series(categorical(encode(columns[name], order), order))
        return group_rows(columns, len(frame))

    def refuse_clash(self, outputs: Iterable[str]) -> None:
        """Refuse a key with the name of another column of the result."""
        if clashes := self.keys.keys() & set(outputs):
            raise LexisError(
                f"by= names {min(clashes)!r}, which is also a column of the result. Rename it."
            )


def bind_grouping(
    cohort: Cohort, by: Any, role: str = "by", *, now: bool = False
) -> tuple[Cohort, Grouping]:
    """`bind_keys`, with the cohort's order of states.

    `now` is for a verb whose keys must hold all along each row, and that itself judges a bare
    timescale or exposure.
    """
    cohort, keys = bind_keys(cohort, by, role)
    computed = (value for _, value in _items(by) if not isinstance(value, str))
    for name, ref in keys.items():
        value = ref.column if ref.column in cohort.source.columns else next(computed, None)
        warn_if_misread(key := Key(cohort, role, name, value, ref))
        if not (now and ref.column in cohort.moving):
            warn_if_moving(key, now)
    warn_of_mixed_bands(cohort, [ref.column for ref in keys.values()])
    return cohort, Grouping(keys, cohort.label_orders)


def bind_keys(rows: Rows, by: Any, role: str) -> tuple[Rows, dict[str, Ref]]:
    """Read `by=`: one column, a list of columns, or a mapping from new names to columns."""
    items = _items(by)
    keys: dict[str, Ref] = {}
    for name, value in items:
        rows, ref = cast(tuple[Rows, Ref], rows.bind(value, role))
        name = name or ref.name or ("group" if len(items) == 1 else f"group_{len(keys) + 1}")
        if keys.setdefault(name, ref) != ref:
            raise LexisError(f"{role}= gives two keys named {name!r}. Name them in a mapping.")
    return rows, keys


def _items(by: Any) -> list[tuple[Any, Any]]:
    """Each key's name, if it is given one, and its value."""
    if isinstance(by, Mapping):
        return list(by.items())
    values = [] if by is None else by if isinstance(by, list | tuple) else [by]
    return [(None, value) for value in values]


def _sorted_codes(series: pd.Series) -> tuple[np.ndarray, int]:
    """Codes in the order of the values, with missing last, and a bound on them."""
    series = standard(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, size = series.cat.codes.to_numpy(), len(series.dtype.categories)
    else:
        codes, values = own_codes(series) or pd.factorize(series, sort=True)
        size = len(values)
    codes = codes.astype(np.min_scalar_type(-size - 1))
    codes[codes < 0] = size
    return codes, size + 1


def _compact(codes: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """Renumber codes so that all occur, keeping their order."""
    if size > 4 * len(codes) + 1024:
        used, codes = np.unique(codes, return_inverse=True)
        return codes, len(used)
    occurs = np.zeros(size, bool)
    occurs[codes] = True
    return (codes, size) if occurs.all() else ((np.cumsum(occurs) - 1)[codes], int(occurs.sum()))


def group_rows(columns: Mapping[str, pd.Series], rows: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Number the distinct combinations of `columns` in sorted order, and list them."""
    group, size = np.zeros(rows, np.intp), 1
    if not columns:
        return group, pd.DataFrame(index=pd.RangeIndex(1))
    for series in columns.values():
        codes, levels = _sorted_codes(series)
        group *= levels
        group += codes
        group, size = _compact(group, size * levels)
    example = np.zeros(size, np.intp)
    example[group] = np.arange(rows)
    keys = {name: series.take(example).reset_index(drop=True) for name, series in columns.items()}
    return group, pd.DataFrame(keys)


def member_codes(frame: Frame) -> np.ndarray:
    """A number for each person or, in a matched cohort, for each person in each set."""
    keys = {key: frame.series(key) for key in history_keys(frame.columns)}
    return group_rows(keys, len(frame))[0]


def concat_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of several batches. Empty ones have no say in the types of the columns."""
    filled = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(filled, ignore_index=True)


def add_tables(keys: Sequence[str], *tables: pd.DataFrame) -> pd.DataFrame:
    """Sum the other columns of `tables` over rows with the same keys, and sort by those."""
    table = concat_tables(tables)
    if not len(table):
        return table
    group, sums = group_rows({key: table[key] for key in keys}, len(table))
    totals = {
        name: np.bincount(group, table[name], len(sums)).astype(table[name].to_numpy().dtype)
        for name in table.columns.drop(list(keys))
    }
    return pd.concat([sums, pd.DataFrame(totals, sums.index)], axis=1)
