"""`snapshot` and `prevalence`: who is in which state at given moments.

A person is seen from the moment of entry to that of censoring, both included, and in the new state
from the moment of a change. Of the `total` persons seen, `count` are in a state, and

    prevalence = count / total,

with the exact binomial limits of Clopper and Pearson (1934).
"""

from __future__ import annotations

import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.anniversaries import warn_of_anniversaries
from lexis.followup.breaks import calendar_scales, resolve_breaks
from lexis.followup.clocks import warn_of_unknown
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import (
    DURATION,
    EXPOSURES,
    FROM,
    SCALES,
    STATE,
    TO,
    band,
    history_keys,
    insert,
)
from lexis.followup.groups import add_tables, bind_grouping, group_rows
from lexis.followup.pieces import ranges
from lexis.frames import Edit, Frame, Source
from lexis.frames.codes import categorical
from lexis.inference.poisson_counts import check_interval
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import is_year, nominal, with_birthdays

_OUTPUTS = ("count", "total", "prevalence", "lower", "upper")


@dataclass(frozen=True)
class _Moments:
    """Some moments on one timescale, ready to be laid over the batches of a cohort."""

    scale: str
    times: np.ndarray
    scales: tuple[str, ...]
    states: tuple[str, ...]
    transient: np.ndarray
    exits: pd.DataFrame | None = None
    """The histories and moments at which a row ends alive, and no other row begins."""
    bands: Mapping[str, pd.Series] = field(default_factory=dict)
    """For some timescales that were split, the time at which each band begins, in order."""

    @classmethod
    def of(
        cls, cohort: Cohort, verb: str, scale: str, times: np.ndarray, shown: Collection[str]
    ) -> _Moments:
        """`shown` are the columns that reach the result."""
        source = cohort.source
        source.warn_of_unsteady_ids(verb)
        warn_of_unknown(cohort, scale, f"{verb} leaves out")
        transient = np.isin(cohort.states, cohort.transient)
        plan = cls(scale, times, tuple(cohort.scales), cohort.states, transient)
        columns = [*history_keys(source.columns), scale, DURATION, FROM, TO]
        ends = source.reduce(plan._loose_ends, _cancel, columns)
        bands = {
            each: _band_starts(source, each)
            for each in cohort.scales
            if band(each) in shown and source.empty().series(band(each)).dtype.kind in "fi"
        }
        return replace(plan, exits=ends[ends["net"] > 0].drop(columns="net"), bands=bands)

    def _spans(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The first and the stop of the moments in [start, end); and who starts or ends on one."""
        start = frame.numbers(self.scale)
        end, padded = start + frame.numbers(DURATION), np.append(self.times, np.inf)
        first, stop = (np.searchsorted(self.times, time - TOLERANCE) for time in (start, end))
        alive = self.transient[state_codes(frame, self.states)[1]]
        opens, closes = padded[first] - start <= TOLERANCE, padded[stop] - end <= TOLERANCE
        return first, stop, np.flatnonzero(opens), np.flatnonzero(closes & alive)

    def _loose_ends(self, frame: Frame) -> pd.DataFrame:
        first, stop, opens, closes = self._spans(frame)
        ends = _pairs(frame, np.append(opens, closes), np.append(first[opens], stop[closes]))
        return _cancel(ends.assign(net=np.repeat([-1, 1], [len(opens), len(closes)])))

    def seen(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sighting, its row, its moment and the state."""
        first, stop, _, closes = self._spans(frame)
        if len(closes) and self.exits is not None and len(self.exits):
            ends = pd.MultiIndex.from_frame(_pairs(frame, closes, stop[closes]))
            closes = closes[ends.isin(pd.MultiIndex.from_frame(self.exits))]
        else:
            closes = closes[:0]
        upto = stop.copy()
        upto[closes] += 1
        way_out = "Use fewer moments, or a lazy frame."
        sizes.COPIED_ROWS.check((upto - first).sum(), "These moments would give", way_out)
        rows, moment = ranges(first, upto)
        before, after = state_codes(frame, self.states)
        return rows, moment, np.where(moment == stop[rows], after[rows], before[rows])

    def clock(self, frame: Frame, scale: str, rows: np.ndarray, moment: np.ndarray) -> np.ndarray:
        """A timescale at the sightings. On a birthday, the age has been reached."""
        if scale == self.scale:
            return self.times[moment]
        elapsed = self.times[moment] - frame.numbers(self.scale)[rows]
        time = frame.numbers(scale)[rows] + elapsed
        for other in self.scales:
            if other == self.scale:
                time = with_birthdays(time, self.times[moment])
            elif other != scale and is_year(frame.numbers(other)).any():
                time = with_birthdays(time, frame.numbers(other)[rows] + elapsed)
        return time

    def bands_at(self, frame: Frame, rows: np.ndarray, moment: np.ndarray) -> dict[str, np.ndarray]:
        """The bands at the sightings. A birthday, or an exit on a break, reaches the next one."""
        columns = {}
        for scale, starts in self.bands.items():
            time, edges = self.clock(frame, scale, rows, moment), starts.to_numpy()
            end = frame.numbers(scale)[rows] + frame.numbers(DURATION)[rows]
            passed = np.searchsorted(edges, end - TOLERANCE)
            reached = np.searchsorted(edges, time + TOLERANCE, "right")
            columns[band(scale)] = values = frame.series(band(scale)).take(rows).to_numpy(copy=True)
            values[reached > passed] = starts.index[reached[reached > passed] - 1]
        return columns


def _band_starts(source: Source, scale: str) -> pd.Series:
    """A band begins at its value. One of calendar time may be nominal, so its rows must tell."""

    def part(frame: Frame) -> list[pd.Series]:
        return [pd.Series(frame.numbers(scale)).groupby(frame.numbers(band(scale))).min()]

    parts = source.reduce(part, operator.add, [scale, band(scale)])
    first = pd.concat(parts).groupby(level=0).min()
    return first.where(is_year(first), np.fmin(first, first.index)).dropna().sort_values()


def _pairs(frame: Frame, rows: np.ndarray, moment: np.ndarray) -> pd.DataFrame:
    keys = history_keys(frame.columns)
    whose = {key: frame.series(key).take(rows).reset_index(drop=True) for key in keys}
    return pd.DataFrame(whose).assign(moment=moment)


def _cancel(*tables: pd.DataFrame) -> pd.DataFrame:
    """Set each end of a row against the start of the next, which may be in another batch."""
    table = add_tables(list(tables[0].columns.drop("net")), *tables)
    return table[table["net"] != 0]


def _warn_of_nobody(cohort: Cohort, scale: str) -> None:
    if scale in cohort.census.extents:
        low, high = cohort.census.extents[scale]
        warn(
            f"Nobody is under follow-up then: {scale} runs from {low:g} to {high:g}. Is that the "
            "right timescale?"
        )


def snapshot(cohort: Cohort, given: Mapping[str, Any]) -> Source:
    """A row for each person under follow-up at each moment."""
    cohort.refuse_stacked("snapshot")
    if len(given) != 1:
        raise LexisError(
            f"snapshot needs a time on one timescale, as in snapshot({cohort.scales[0]}=...)."
        )
    ((scale, times),) = resolve_breaks(cohort, given, use="moment").items()
    cohort = cohort.for_reshaping("snapshot")
    plan, scales = (
        _Moments.of(cohort, "snapshot", scale, times, cohort.source.columns),
        cohort.scales,
    )
    order = insert(cohort.source.columns, [STATE], [FROM])
    order = [name for name in order if name not in (DURATION, FROM, TO, SCALES, EXPOSURES)]

    def edit(frame: Frame) -> Edit:
        rows, moment, state = plan.seen(frame)
        columns: dict[str, Any] = {each: plan.clock(frame, each, rows, moment) for each in scales}
        columns |= {STATE: categorical(state, plan.states), **plan.bands_at(frame, rows, moment)}
        return Edit(rows, columns, order, {"seen": Tally(len(rows))})

    def report(findings: Findings) -> None:
        if not findings["seen"]:
            _warn_of_nobody(cohort, scale)

    return cohort.reshape(edit, report)


def prevalence(
    cohort: Cohort, given: Mapping[str, Any], by: Any, scale: str | None, level: float
) -> pd.DataFrame:
    """The count and the share of each state with follow-up, by group, moment and band."""
    cohort.refuse_stacked("prevalence")
    check_interval("exact", level)
    breaks = resolve_breaks(cohort, given, use=None)  # `clock` puts birthdays in the right band
    scale = _scale_of_moments(cohort, list(given), scale)
    times, calendar = breaks.pop(scale), calendar_scales(given)
    warn_of_anniversaries(cohort, scale, times, f"{scale}=", "moment")
    cohort, grouping = bind_grouping(cohort, by, now=True)
    grouping.refuse_clash([scale, STATE, *_OUTPUTS, *map(band, breaks)])
    if moving := cohort.moving.intersection(grouping.columns):
        raise LexisError(
            f"by={min(moving)!r} holds only at the start of each row. Give breaks for its bands."
        )
    plan = _Moments.of(cohort, "prevalence", scale, times, grouping.columns)
    keys, states = [*grouping.names, scale, *map(band, breaks)], cohort.transient
    counts = [f"lex_count_{code}" for code in np.flatnonzero(plan.transient)]

    def part(frame: Frame) -> pd.DataFrame:
        rows, moment, state = plan.seen(frame)
        if plan.bands:
            seen = Edit(rows, plan.bands_at(frame, rows, moment), grouping.columns)
            group, groups = grouping.groups(frame.apply(seen))
        else:
            group, groups = grouping.groups(frame)
            group = group[rows]
        cells = {
            "lex_group": group,
            scale: (nominal(times) if scale in calendar else times)[moment],
        }
        for other, edges in breaks.items():
            time = plan.clock(frame, other, rows, moment)
            names = np.append(-np.inf, nominal(edges) if other in calendar else edges)
            position = np.searchsorted(edges, time + TOLERANCE, "right")
            cells[band(other)] = np.where(np.isnan(time), np.nan, names[position])
        cell, table = group_rows({key: pd.Series(v) for key, v in cells.items()}, len(rows))
        sizes.check_result("prevalence", "Use fewer groups.", len(states), cells=len(table))
        sums = {
            name: np.bincount(cell[state == code], minlength=len(table))
            for name, code in zip(counts, np.flatnonzero(plan.transient), strict=True)
        }
        named = groups.take(table.pop("lex_group").to_numpy()).reset_index(drop=True)
        return pd.concat([named, table, pd.DataFrame(sums, table.index)], axis=1)

    whose = history_keys(cohort.source.columns)
    columns = [*whose, DURATION, FROM, TO, *cohort.scales, *grouping.columns]
    wide = cohort.source.reduce(part, partial(add_tables, keys), columns, "prevalence")
    if not len(wide):
        _warn_of_nobody(cohort, scale)
    table = wide[keys].take(np.repeat(np.arange(len(wide)), len(states))).reset_index(drop=True)
    table[STATE] = categorical(np.tile(np.flatnonzero(plan.transient), len(wide)), plan.states)
    count = wide[counts].to_numpy(np.int64)
    return table.assign(**_shares(count.ravel(), np.repeat(count.sum(axis=1), len(states)), level))


def _scale_of_moments(cohort: Cohort, named: list[str], scale: str | None) -> str:
    if not named or (scale is not None and cohort.scale(scale) not in named):
        raise LexisError(
            f"prevalence needs its moments, as in prevalence({scale or cohort.scales[0]}=[...])."
        )
    dated = [name for name in named if is_year(cohort.census.extents.get(name, 0)).all()]
    if scale is None and dated and dated[0] != named[0]:
        raise LexisError(
            f"One of {listed(named)} gives the moments, and the others give bands. Say which with "
            f"scale=, such as scale={dated[0]!r}."
        )
    return scale or named[0]


def _shares(count: np.ndarray, total: np.ndarray, level: float) -> dict[str, np.ndarray]:
    from scipy.special import betaincinv

    tail, others = (1 - level) / 2, total - count
    lower = np.where(count > 0, betaincinv(np.maximum(count, 1), others + 1, tail), 0.0)
    upper = np.where(others > 0, betaincinv(count + 1, np.maximum(others, 1), 1 - tail), 1.0)
    return dict(zip(_OUTPUTS, (count, total, count / total, lower, upper), strict=True))
