"""What all tables of rates share: `reference=`, `totals=` and `labels=`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, suggestion, warn
from lexis.core.labels import as_label, find
from lexis.followup.columns import TRANSITION, band
from lexis.followup.groups import add_tables, group_rows
from lexis.frames import as_floats, standard
from lexis.inference.poisson_counts import WeightedCounts, ratio_limits
from lexis.times.calendar import month_names, whole_months
from lexis.times.dates import kind_of

TOTAL = "Total"
RATIOS = ("ratio", "ratio_lower", "ratio_upper")


@dataclass(frozen=True)
class Sums:
    """Cells that add up: events, person-time and perhaps expected events."""

    table: pd.DataFrame
    keys: Sequence[str]
    breaks: Mapping[str, np.ndarray]
    """For each key that holds the starts of bands, all the breaks."""
    transitions: Sequence[str] = ()
    """The keys that hold `lex_transition`. Its groups share their person-time."""


@dataclass(frozen=True)
class Layout:
    """The options, as the user gave them."""

    reference: Mapping[str, Any] | None = None
    totals: bool = False
    labels: bool = False

    def __post_init__(self) -> None:
        for name, value in {"totals": self.totals, "labels": self.labels}.items():
            if not isinstance(value, bool | np.bool_):
                raise LexisError(f"{name} must be True or False, not {value!r}.")
        if self.reference is not None and not (
            isinstance(self.reference, Mapping) and self.reference
        ):
            raise LexisError(
                "reference= names the group to compare with, as in by='dose', "
                "reference={'dose': 'low'}."
            )

    @property
    def outputs(self) -> Sequence[str]:
        """The columns that it adds."""
        return RATIOS if self.reference else ()

    def arrange(self, sums: Sums, inner: Sequence[str] = ()) -> tuple[pd.DataFrame, Comparison]:
        """The cells with their totals and labels. The keys in `inner` stay as they are."""
        table, keys = sums.table, [key for key in sums.keys if key not in inner]
        codes, levels = {}, {}
        for key in keys if self.totals or self.labels or self.reference else ():
            codes[key], distinct = group_rows({key: table[key]}, len(table))
            levels[key] = standard(distinct[key]).astype(object).tolist()
        breaks = {**_breaks_of_split(table, levels), **sums.breaks}
        chosen = self._chosen(levels, breaks)
        texts = {
            key: self._texts(key, values, breaks)
            for key, values in levels.items()
            if self.totals or (self.labels and key in breaks)
        }
        table = table.assign(**{key: codes[key] for key in texts})
        apart = {TRANSITION, *sums.transitions}
        for key in [key for key in keys if self.totals and key not in apart]:
            margin = add_tables(sums.keys, table.assign(**{key: len(levels[key])}))
            sizes.TABLE_CELLS.check(
                len(table) + len(margin), "totals=True gives", "Use fewer keys."
            )
            table = add_tables(sums.keys, table, margin)
            texts[key] = [*texts[key], TOTAL]
        rows = {key: table[key].to_numpy() if key in texts else codes[key] for key in chosen}
        is_reference, is_pooled = np.ones(len(table), bool), np.zeros(len(table), bool)
        for key, level in chosen.items():
            is_reference &= rows[key] == level
            is_pooled |= rows[key] == len(levels[key])
        for key, names in texts.items():
            known = pd.Categorical(names, [n for n in names if n is not None], ordered=True)
            table[key] = known.take(table[key].to_numpy())
            if key not in breaks and _has_no_order(sums.table[key]):  # or a trend would be tested
                table[key] = table[key].astype(object).infer_objects()
        if inner and chosen:
            first = np.unique(group_rows({k: table[k] for k in keys}, len(table))[0], True)[1]
            is_reference, is_pooled = is_reference[first], is_pooled[first]
        within = [key for key in keys if key not in chosen]
        return table, Comparison(within if chosen else None, is_reference, is_pooled)

    def _chosen(
        self, levels: Mapping[str, list[Any]], breaks: Mapping[str, np.ndarray]
    ) -> dict[str, int]:
        """The position of the reference among the levels of each key that it names."""
        chosen = {}
        for name, value in (self.reference or {}).items():
            key = name if name in levels else band(name)
            if key not in levels:
                raise LexisError(
                    f"reference= names {name!r}, but the table is by {listed(levels)}. Add it to "
                    "by=, or give it breaks."
                )
            chosen[key] = find(value, levels[key])
            if chosen[key] < 0 and key in breaks:
                chosen[key] = find(value, band_labels(levels[key], breaks[key], key))
            if chosen[key] < 0 and key in breaks and np.array(levels[key]).dtype.kind == "f":
                chosen[key] = find(value, month_names(np.array(levels[key])).tolist())
            if chosen[key] < 0:
                raise LexisError(
                    f"reference= has {name}={value!r}, which has no follow-up in the table."
                    f"{suggestion(value, levels[key])} {key} holds {listed(levels[key])}."
                )
        return chosen

    def _texts(
        self, key: str, levels: list[Any], breaks: Mapping[str, np.ndarray]
    ) -> list[str | None]:
        if self.labels and key in breaks:
            return band_labels(levels, breaks[key], key)
        texts = [None if pd.isna(level) else as_label(level) for level in levels]
        if TOTAL in texts:
            raise LexisError(
                f"{key} already has the value {TOTAL!r}. Remove those rows if they are totals, or "
                "rename the value."
            )
        return texts


@dataclass(frozen=True)
class Comparison:
    """Which rows of a result are compared with which."""

    within: Sequence[str] | None
    """The keys that a row shares with its reference. None if there is no reference."""
    is_reference: np.ndarray
    is_pooled: np.ndarray
    """The totals that hold the reference itself, and so are not independent of it."""

    def add(
        self, table: pd.DataFrame, counts: WeightedCounts, exact: bool, level: float
    ) -> pd.DataFrame:
        """`table` with the ratio of each row's `counts` to those of its reference."""
        if self.within is None:
            return table
        stratum, strata = group_rows({key: table[key] for key in self.within}, len(table))
        reference = np.full(len(strata), -1)
        reference[stratum[self.is_reference]] = np.flatnonzero(self.is_reference)
        partner = reference[stratum]
        if (reference < 0).any():
            lacking = strata[reference < 0].itertuples(index=False, name=None)
            warn(
                f"The ratio is missing in {counted((partner < 0).sum(), 'row')}, because the "
                f"reference has no follow-up where {', '.join(self.within)} is "
                f"{listed(lacking, 3)}. Choose another reference, or use wider groups."
            )
        columns = np.array(ratio_limits(counts, counts.take(partner), exact, level))
        columns[:, (partner < 0) | self.is_pooled | self.is_reference] = np.nan
        columns[0, self.is_reference & ~np.isnan(counts.estimate)] = 1.0
        return table.assign(**dict(zip(RATIOS, columns, strict=True)))


def _has_no_order(values: pd.Series) -> bool:
    return kind_of(values) == "text" and not getattr(values.dtype, "ordered", False)


def _breaks_of_split(table: pd.DataFrame, keys: Iterable[str]) -> dict[str, np.ndarray]:
    """For each key that is a column of bands from an earlier `split`, the starts that occur."""
    banded = [key for key in keys if key.endswith(band("")) and table[key].dtype.kind == "f"]
    starts = {key: np.unique(as_floats(table[key])) for key in banded}
    return {key: values[np.isfinite(values)] for key, values in starts.items()}


def band_labels(starts: Sequence[Any], breaks: np.ndarray, key: str = "") -> list[str | None]:
    """The bands as '<60', '60-69' and '70+'; or as '(0.5, 1]', unless the breaks are whole.

    If `key` holds the bands of an exposure's total, that below 0 is 'Never'.
    """
    names = whole_months(breaks)
    negative = any(-np.inf < start < 0 for start in starts if not pd.isna(start))
    never = key.endswith(band("_total")) and -np.inf in starts and names[:1].tolist() == [0]
    whole = not (names % 1).any() and not (negative or never)
    edges = np.concatenate([[-np.inf], names, [np.inf]])

    def label(start: float) -> str:
        at = np.searchsorted(breaks, start, "right")
        low, high = edges[at], edges[at + 1]
        if np.isinf(low):
            return "Never" if never else "All" if np.isinf(high) else f"<{high:.12g}"
        if np.isinf(high):
            return f"{low:.12g}+"
        if not whole:
            return f"({low:.12g}, {high:.12g}]"
        return f"{low:.0f}" if high - low == 1 else f"{low:.0f}-{high - 1:.0f}"

    return [None if pd.isna(start) else label(start) for start in starts]
