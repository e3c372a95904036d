"""Tables of counts in which adding up the rows counts something twice.

Registries publish totals beside their parts, under any name or code, and a population that is
merged with cases by stage or cause stands once beside each of them. The numbers show both.
"""

from __future__ import annotations

import operator
from collections.abc import Collection

import numpy as np
import pandas as pd

from lexis.core.errors import listed, warn
from lexis.followup.columns import TRANSITION
from lexis.followup.groups import concat_tables
from lexis.frames import Ref, Source
from lexis.times.units import words

_MOST_ROWS = 500_000
"""Larger tables are not publications, and are not checked."""
_LARGEST_CELLS = 1000
_LEAST_EVENTS = 20
_ROUNDING = 1e-4
_MAY_SHARE = {"sex", "gender", "age", "year", "per", "period", "quarter", "month", "week", "band"}
"""One estimate of a population may well stand for several of these."""


def warn_of_recounts(
    source: Source, events: Ref, time: Ref, apart: Collection[str], terms: Collection[str] = ()
) -> None:
    """Warn of totals and of repeated person-time. Results are given `apart` by some columns.

    A model's `terms` tell repeats apart too, but a total of the sexes or ages still narrows limits.
    """
    empty, amounts = source.empty(), [events.column, time.column]
    labels = [
        c for c in source.columns if c not in amounts and empty.series(c).dtype.kind in "OUiu"
    ]
    summed = [
        c for c in labels if c not in (*apart, TRANSITION) and (c not in terms or _may_share(c))
    ]
    if not summed or not 2 < source.reduce(len, operator.add, amounts) <= _MOST_ROWS:
        return
    keys = [c for c in source.columns if c in (*apart, *terms, TRANSITION) or _may_share(c)]
    read = list(dict.fromkeys([*amounts, *summed, *keys]))
    table = source.reduce(
        lambda rows: rows.to_pandas(read), lambda a, b: concat_tables([a, b]), read
    )
    counts, years = (table[c].to_numpy(float, na_value=0) for c in amounts)
    for column in summed:
        if (total := _total(table[column], counts, years)) is not None:
            warn(
                f"The rows in which {column} is {total!r} hold the sums of all the others. If they "
                "are totals, their events are counted twice: remove them first."
            )
            return
    rows = np.flatnonzero(years >= np.sort(years)[-_LARGEST_CELLS:][0])[: 2 * _LARGEST_CELLS]
    # Rows of single persons share their lengths of follow-up too, but hold one event at most.
    if counts[rows].max() > 1 and len(np.unique(years[rows])) > 2:
        cell = _cells(table.iloc[rows], [time.column, *keys])
        if shared := [c for c in summed if c not in keys and _repeats(cell, table[c].iloc[rows])]:
            warn(
                f"The same person-time stands beside several values of {listed(shared)}, and is "
                "counted once for each. If those divide the events and not the population, as "
                "causes and stages do, the rates are too low: add up the events first, or "
                "analyse each value apart."
            )


def _may_share(column: str) -> bool:
    return bool(words(str(column)) & _MAY_SHARE)


def _codes(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    hashable = column.astype(str) if column.dtype == object else column
    codes, levels = pd.factorize(hashable, use_na_sentinel=False)
    return codes, levels[:_LARGEST_CELLS].tolist()


def _total(column: pd.Series, counts: np.ndarray, years: np.ndarray) -> object | None:
    """The level that has the events and the person-time of two or more others together."""
    codes, levels = _codes(column)
    events, time = np.bincount(codes, counts), np.bincount(codes, years)
    at = int(events.argmax())
    halves = events[at] == events.sum() / 2 and np.isclose(time[at], time.sum() / 2, _ROUNDING, 0)
    # A group that is merely half of the data has half of the rows too.
    is_coarse = np.count_nonzero(codes == at) < len(codes) / 2
    found = halves and is_coarse and events[at] >= _LEAST_EVENTS and 2 < len(events) == len(levels)
    return levels[at] if found else None


def _cells(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    codes = np.column_stack([_codes(table[column])[0] for column in columns])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _repeats(cell: np.ndarray, column: pd.Series) -> bool:
    """Whether most rows share their cell, each under another of the column's few values."""
    codes, levels = _codes(column)
    once_each = len(np.unique(cell * len(codes) + codes)) == len(cell)
    return once_each and 3 * len(levels) <= len(cell) and np.median(np.bincount(cell)[cell]) > 1
