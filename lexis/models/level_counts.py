"""The events and person-time at each level of a formula's factors, which a fit keeps for reports.

Only the margins of single factors and of the formula's own interactions are kept, never rows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.followup.columns import ID
from lexis.formula.expression import Expression
from lexis.formula.factors import Labels, evaluate
from lexis.formula.parsing import Formula, spread_rows
from lexis.frames.codes import sums_by_code

MOST_CELLS = 1000
"""A larger table is no table for a paper, and its cells come close to being persons."""

Cells = dict[tuple[Any, ...], tuple[float, float]]
"""Events and exposure, for each combination of levels that occurs."""
Tables = Mapping[tuple[str, ...], Cells]


@dataclass(frozen=True)
class LevelCounts:
    """Weighted sums by level. A number that is always 0 or 1 has those levels. Batches add up."""

    tables: Tables | None = None
    """By the texts of the factors. None if there were no rows."""
    sampled: bool = False
    """Whether there are sampling weights, so that the sums are not numbers of events."""
    unstarted: Tables | None = None
    """The part of some `tables` that lies before a factor's clock starts, so in no level."""

    @classmethod
    def of(
        cls,
        formula: Formula,
        data: pd.DataFrame,
        events: np.ndarray,
        exposure: np.ndarray,
        sampled: bool = False,
        waiting: Mapping[str, np.ndarray] | None = None,
    ) -> LevelCounts:
        """From rows in which all factors are known. `waiting` marks the `unstarted` by factor."""
        if not len(data):
            return cls()
        some = spread_rows(data)
        found = {text: _levels(factor, data, some) for text, factor in formula.factors.items()}
        coded = {text: own for text, own in found.items() if own is not None}
        terms = [term for term in formula.terms if len(term) > 1 and coded.keys() >= set(term)]
        tables, unstarted = {}, {}
        for term in [*((text,) for text in coded), *terms]:
            codes, levels = zip(*(coded[text] for text in term), strict=True)
            shape = [len(own) for own in levels]
            if math.prod(shape) > 100 * MOST_CELLS:
                continue
            cell: Any = codes[0] if len(term) == 1 else np.ravel_multi_index(codes, shape)
            if (cells := _cells(cell, levels, events, exposure)) is not None:
                tables[term] = cells
                if masks := [mask for text, mask in (waiting or {}).items() if text in term]:
                    at = np.any(masks, axis=0)
                    unstarted[term] = _cells(cell, levels, events * at, exposure * at) or {}
        return cls(tables, sampled, unstarted)

    def regrouped(self, other: LevelCounts) -> list[str]:
        """The factors that divide the same rows in another way than their namesakes in `other`."""
        found, theirs = [], other.tables or {}
        for term, cells in (self.tables or {}).items():
            if len(term) == 1 and term in theirs:
                a, b = (np.sort([*own.values()], axis=0) for own in (cells, theirs[term]))
                if a.shape != b.shape or not np.allclose(a, b, rtol=1e-7, atol=0):
                    found.append(term[0])
        return found

    def __add__(self, other: LevelCounts) -> LevelCounts:
        if self.tables is None or other.tables is None:
            return other if self.tables is None else self
        tables = _added(self.tables, other.tables)
        unstarted = _added(self.unstarted or {}, other.unstarted or {})
        return LevelCounts(tables, self.sampled or other.sampled, unstarted)


def _cells(
    cell: np.ndarray, levels: Sequence[list[Any]], events: np.ndarray, exposure: np.ndarray
) -> Cells | None:
    """The sums in each `cell`, which numbers the combinations of `levels`. None if too many."""
    shape, ending = [len(own) for own in levels], np.flatnonzero(events > 0)
    time = sums_by_code(cell, math.prod(shape), exposure)
    count = np.bincount(cell[ending], events[ending], len(time))
    if len(filled := np.flatnonzero(time + count)) > MOST_CELLS:
        return None
    places = zip(levels, np.unravel_index(filled, shape), strict=True)
    keys = zip(*([own[at] for at in place] for own, place in places), strict=True)
    sums = zip(count[filled].tolist(), time[filled].tolist(), strict=True)
    return dict(zip(keys, sums, strict=True))


def _added(first: Tables, second: Tables) -> Tables:
    tables = {}
    for term in (term for term in first if term in second):
        cells = dict(first[term])
        for key, (events, exposure) in second[term].items():
            before = cells.get(key, (0.0, 0.0))
            cells[key] = before[0] + events, before[1] + exposure
        if len(cells) <= MOST_CELLS:
            tables[term] = cells
    return tables


def _levels(
    factor: Expression, data: pd.DataFrame, some: pd.DataFrame
) -> tuple[np.ndarray, list[Any]] | None:
    """Each row's code and the levels, if the factor has any. `some` rows rule most numbers out."""
    if factor.basis is not None or ID in factor.columns:
        return None
    for rows in (some, data):
        value = evaluate(factor, rows)
        if not isinstance(value, Labels):
            x = value.columns[0]
            if len(value.columns) > 1 or not ((x == 0) | (x == 1)).all():
                return None
    if isinstance(value, Labels):
        return value.codes, value.values
    return (x == 1).view(np.int8), [0, 1]
