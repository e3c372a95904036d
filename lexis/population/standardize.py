"""`standardize`: directly age-standardised rates.

A weighted sum of the Poisson counts of the age bands (Breslow and Day 1987, chapter 2):

    per_event = weights / sum(weights) / time
    rate      = sum(events * per_event)
    variance  = sum(events * per_event**2)

Its limits come from the gamma distribution with that mean and variance (Fay and Feuer 1997).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, check_positive, counted, listed, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.followup.groups import add_tables, group_rows
from lexis.followup.layout import Layout, Sums
from lexis.followup.rates import sum_follow_up
from lexis.inference.limits import normal_quantile, positive_limits
from lexis.inference.poisson_counts import WeightedCounts
from lexis.population.bands import Bands, may_be_codes
from lexis.population.standards import likely_end, read_standard, regroup
from lexis.times.dates import LONGEST_LIFE

_THIN = 20
"""How many times its share of the person-time a band may weigh before it counts as thin."""
_OLD = 80
"""Rates are often cut off at 65 or 75, but those of all ages up to this one seldom on purpose."""
_GOOD_SHARE = 0.1
"""Of a band's events or person-time: enough to move its rate."""


@dataclass(frozen=True)
class Standardization:
    """How to turn sums into standardised rates, whether they come from follow-up or a table."""

    scale: str
    bands: Bands
    weights: np.ndarray
    is_truncated: bool
    """Whether the user chose the bands, and so means to leave out what lies beyond them."""
    unit: float
    ci: Literal["gamma", "log"]
    level: float
    layout: Layout
    may_be_starts: bool = False
    """Whether the user's limits look like the starts of bands, the last of which is open."""
    closed: float | None = None
    """The start of the standard's open band, if the user's limits end it."""
    is_end_stated: bool = False
    """Whether the standard's name or last label says how it ends."""
    likely_end: float | None = None
    """Where a last band that is only taken to be open seems meant to end."""

    @classmethod
    def read(
        cls,
        standard: Any,
        scale: str,
        edges: Any,
        breaks: Mapping[str, Any],
        unit: float,
        ci: Literal["gamma", "log"],
        level: float,
        layout: Layout,
    ) -> Standardization:
        check_choice("ci", ci, ("gamma", "log"))
        normal_quantile(level)
        check_positive("unit", unit)
        if scale in breaks:
            raise LexisError(f"The standard sets the bands of {scale}. To change them, use bands=.")
        own, weights, is_end_stated = read_standard(standard)
        bands, weights = (own, weights) if edges is None else regroup(own, weights, edges)
        may_end = edges is None and not is_end_stated and "age" in scale.casefold()
        return cls(
            scale,
            bands,
            weights,
            edges is not None,
            unit,
            ci,
            level,
            layout,
            may_be_starts=bool(np.isinf(own.edges[-1]) and bands.edges[0] == 0),
            closed=None if bands.edges[-1] in own.edges else own.starts[-1],
            is_end_stated=is_end_stated,
            likely_end=likely_end(bands, weights) if may_end else None,
        )

    @property
    def outputs(self) -> list[str]:
        return ["crude_rate", "rate", "se", "lower", "upper", *self.layout.outputs]

    def of(self, sums: Sums) -> pd.DataFrame:
        """The weighted mean of each group's age-specific rates, with its limits."""
        scale, bands, weights, unit = self.scale, self.bands, self.weights, self.unit
        cells, comparison = self.layout.arrange(self._inside(sums), inner=[band(scale)])
        keys = cells.columns.drop([band(scale), "events", "person_time"])
        group, table = group_rows({key: cells[key] for key in keys}, len(cells))
        table = table if len(cells) else table.iloc[:0]
        events, time = np.zeros((2, len(table), len(bands)))
        index = (group, bands.locate(cells[band(scale)].to_numpy()))
        events[index], time[index] = cells["events"], cells["person_time"]
        table["events"] = events.sum(axis=1).astype(cells["events"].to_numpy().dtype)
        table["person_time"] = time.sum(axis=1)
        table["crude_rate"] = unit * table["events"] / table["person_time"]

        if may_be_codes(bands) and 2 * time[:, -1].sum() > time.sum():
            warn(
                f"The standard's bands start at {listed(bands.starts, 3)}, as the codes of age "
                f"groups do, and most of the person-time is in the last, from {bands.starts[-1]:g} "
                "on. If they are codes or row numbers, replace them with the ages."
            )
        used = (time > 0).any(axis=0) & (weights > 0)
        _warn_of_empty_bands(scale, bands.edges, weights > 0, used, time, table[keys])
        time = np.where(time > 0, time, np.nan)
        per_event = unit * weights[used] / weights[used].sum() / time[:, used]
        events, time = events[:, used], time[:, used]
        rate, variance = (events * per_event).sum(axis=1), (events * per_event**2).sum(axis=1)
        # A band counts if one event there is as much as half the variance. Log limits see only
        # the bands that have events.
        is_gamma = self.ci == "gamma"
        decisive = (2 * per_event**2 > variance[:, None]) & ((events > 0) | is_gamma)
        thin = decisive & (per_event * time.sum(axis=1, keepdims=True) > _THIN * unit)
        _warn_of_thin_bands(scale, bands.starts[used], thin, events, time, table[keys])
        counts = WeightedCounts(rate, variance, per_event.max(axis=1, initial=0))
        lower, upper = (_gamma_limits if is_gamma else _log_limits)(counts, self.level)
        table = table.assign(rate=rate, se=np.sqrt(variance), lower=lower, upper=upper)
        return comparison.add(table, counts, is_gamma, self.level)

    def warn_if_not_ended(self, ages: np.ndarray, amounts: pd.DataFrame) -> None:
        """Warn if much of the last band lies beyond its likely end. Cells start at `ages`."""
        if (end := self.likely_end) is None:
            return
        start, amounts = self.bands.starts[-1], amounts[["events", "person_time"]]
        beyond = amounts[ages >= end].sum()
        if (beyond > _GOOD_SHARE * amounts[ages >= start].sum()).any():
            warn(
                f"The standard's last band is taken as {start:g}+, so it takes in "
                f"{beyond['person_time']:,.6g} person-years and "
                f"{counted(beyond['events'], 'event')} from {self.scale} {end:g} on, but its "
                f"weight looks like that of {start:g} to {end:g}. To end it there, give "
                f"bands=[{self.bands.starts[0]:g}, ..., {start:g}, {end:g}]. If it is open, label "
                f"it '{start:g}+'."
            )

    def _inside(self, sums: Sums) -> Sums:
        cells = sums.table
        if (unknown := cells[band(self.scale)].isna()).any():
            warn(
                f"Left out {cells['person_time'][unknown].sum():,.6g} person-years and "
                f"{counted(cells['events'][unknown].sum(), 'event')} in which {self.scale} is "
                "missing. Fill it in, or remove those rows first."
            )
            cells = cells[~unknown]
        inside = cells[band(self.scale)].isin(self.bands.starts)
        if not self.is_truncated and not inside.all():
            warn(
                f"Left out {cells['person_time'][~inside].sum():,.6g} person-years and "
                f"{counted(cells['events'][~inside].sum(), 'event')} with {self.scale} outside the "
                f"standard ({self.bands}). To say that you mean to, give its limits in bands=."
            )
        end = self.bands.limits[1]
        older = cells[cells[band(self.scale)] >= end]
        cuts_open_band = self.is_end_stated and self.closed is not None
        is_doubted = cuts_open_band or (self.may_be_starts and end >= _OLD)
        if is_doubted and end < LONGEST_LIFE and older["person_time"].any():
            last = end if self.closed is None else self.closed
            weight = f", though the last weight is that of {last:g}+" * cuts_open_band
            warn(
                f"bands= ends at {end:g}, which leaves out {older['person_time'].sum():,.6g} "
                f"person-years and {counted(older['events'].sum(), 'event')} from that "
                f"{self.scale} on{weight}. To keep them, end it with None, as in bands=[..., "
                f"{last:g}, None]. If you mean to leave them out, do so first: with "
                f"restrict({self.scale}=(None, {end:g})), or by dropping those rows of a table."
            )
        return replace(sums, table=cells[inside].reset_index(drop=True))


def standardize(
    cohort: Cohort,
    by: Any,
    to: Any,
    from_: Any,
    breaks: Mapping[str, Any],
    options: Standardization,
) -> pd.DataFrame:
    """The standardised rates of follow-up."""
    scale, edges, end = options.scale, options.bands.edges, options.likely_end
    breaks = {**breaks, scale: edges if end is None else np.insert(edges, -1, end)}
    sums = sum_follow_up(cohort, by, to, from_, breaks, options.outputs)
    if end is not None:
        ages = sums.table[band(scale)]
        options.warn_if_not_ended(ages.to_numpy(), sums.table)
        joined = sums.table.assign(**{band(scale): ages.clip(upper=edges[-2])})
        sums = replace(sums, table=add_tables(sums.keys, joined))
    return options.of(sums)


def _warn_of_empty_bands(
    scale: str,
    edges: np.ndarray,
    weighted: np.ndarray,
    used: np.ndarray,
    time: np.ndarray,
    keys: pd.DataFrame,
) -> None:
    starts, at = edges[:-1], np.flatnonzero(used)
    if len(time) and (weighted & ~used).any():
        remedy = "State the range of ages with bands=, as in bands=range(40, 85, 5)."
        if len(at) and used[at[0] : at[-1]].all():
            own = ", ".join(f"{edge:g}" for edge in edges[at[0] : at[-1] + 2])
            remedy = f"If that is meant, say so with bands=[{own.replace('inf', 'None')}]."
        if used.any() and weighted[-1] and not used[-1]:
            remedy += (
                f" To keep all from {starts[used][-1]:g} on as one band, end bands= with None, or "
                f"for a table whose last band is open give open_ended={scale!r}."
            )
        warn(
            f"There is no follow-up in the bands of {scale} that start at "
            f"{listed(starts[weighted & ~used], 20)}, so the rates are standardised to the rest of "
            f"the standard alone. {remedy}"
        )
    empty = (time == 0) & used
    if empty.any():
        lacking = keys[empty.any(axis=1)].itertuples(index=False, name=None)
        warn(
            f"The rate is missing for {counted(empty.any(axis=1).sum(), 'group')} "
            f"({listed(lacking, 3)}) with no follow-up in some of the bands of {scale} that start "
            f"at {listed(starts[empty.any(axis=0)])}. Merge or leave out such bands with bands=."
        )


def _warn_of_thin_bands(
    scale: str,
    starts: np.ndarray,
    thin: np.ndarray,
    events: np.ndarray,
    time: np.ndarray,
    keys: pd.DataFrame,
) -> None:
    if not thin.any():
        return
    group, at = np.unravel_index(np.where(thin, time, np.inf).argmin(), thin.shape)
    where = f" in the group {listed(keys.iloc[group])}" if len(keys.columns) else ""
    others = f", and {counted(thin.sum() - 1, 'more band')} little more" if thin.sum() > 1 else ""
    option = (
        "" if events[thin].any() else " ci='log' gives limits that ignore bands with no events."
    )
    warn(
        f"The band of {scale} that starts at {starts[at]:g} has only {time[group, at]:,.3g} "
        f"person-years{where}{others}. That is so little for its weight in the standard that it "
        f"decides the limits. Merge it or leave it out with bands=.{option}"
    )


def _log_limits(counts: WeightedCounts, level: float) -> tuple[np.ndarray, np.ndarray]:
    """rate x exp(∓ z se / rate), which is missing where there are no events."""
    rate, variance, _ = counts
    return positive_limits(rate, np.where(rate > 0, np.sqrt(variance), np.nan), level)


def _gamma_limits(counts: WeightedCounts, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Fay and Feuer's (1997) limits: the upper allows for one more event of the largest weight."""
    from scipy.special import gammaincinv

    def quantile(sums: WeightedCounts, probability: float) -> np.ndarray:
        mean, spread, _ = sums
        with np.errstate(invalid="ignore"):
            return np.where(
                mean == 0, 0.0, gammaincinv(mean**2 / spread, probability) * spread / mean
            )

    return quantile(counts, (1 - level) / 2), quantile(counts.with_one_more(), (1 + level) / 2)
