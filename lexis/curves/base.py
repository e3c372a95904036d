"""What all estimated curves share: their groups, their steps, and how they are read and shown."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import counted, listed, warn
from lexis.core.saved import Saved
from lexis.core.types import Times
from lexis.curves.risk_sets import RiskSets
from lexis.curves.timeline import Timeline, all_but
from lexis.inference.weights import whole_numbers
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import anniversary_shift, is_whole_day, is_year
from lexis.times.dates import DAYS_PER_YEAR, read_curve_times
from lexis.times.units import Axis

COLUMNS = ("time", "at_risk", "events", "censored", "se", "lower", "upper")
SUMMARY_COLUMNS = ("persons", "first_entry", "last_exit")

_GROUPS_SHOWN = 20


@dataclass(frozen=True)
class Steps:
    """The times at which something happens, by group. Each group begins with its first entry."""

    keys: pd.DataFrame
    persons: np.ndarray
    bounds: np.ndarray
    time: np.ndarray
    at_risk: np.ndarray
    """By step and, for a multistate curve, by state; as are `events` and `censored`."""
    events: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(
        cls,
        risk: RiskSets,
        line: Timeline,
        person: np.ndarray,
        joints: tuple[np.ndarray, np.ndarray],
        counts: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> tuple[Self, Any]:
        """The steps of `line` that are more than a split, and an index that selects them."""
        kept: Any = slice(None)
        bounds, (earlier, later) = line.bounds, joints
        if len(earlier):
            seamless = ~risk.event[earlier] & (risk.weight[earlier] == risk.weight[later])
            ends, begins = (all_but(rows[seamless], len(risk)) for rows in joints)
            kept = np.flatnonzero(line.exits(ends) + line.entries(begins))
            bounds = np.searchsorted(kept, bounds)
        at_risk, events, censored = (
            count.take(kept, axis=0) if len(earlier) else count for count in counts
        )
        if risk.weighted and whole_numbers(risk.weight):
            at_risk, events, censored = (c.astype(np.int64) for c in (at_risk, events, censored))
        # A table of numbers at risk begins with those who start, not with 0.
        at_risk = at_risk if len(earlier) else at_risk.copy()
        at_risk[bounds[:-1]] = at_risk[bounds[:-1] + 1]
        group = risk.group
        if person.max() + 1 < len(person):
            pairs = np.sort(person * len(risk.keys) + group)
            group = pairs[np.diff(pairs, prepend=-1) > 0] % len(risk.keys)
        persons = np.bincount(group)
        return cls(risk.keys, persons, bounds, line.time[kept], at_risk, events, censored), kept

    def __iter__(self) -> Iterator[slice]:
        """The steps of each group."""
        return (slice(first, end) for first, end in pairwise(self.bounds))

    def keyed(self, group: np.ndarray, columns: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
        """A table with the keys of `group` before its columns."""
        table = pd.DataFrame(columns).reset_index(drop=True)
        if self.keys.columns.empty:
            return table
        return pd.concat([self.keys.take(group).reset_index(drop=True), table], axis=1)

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table from those of each group."""
        group = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        return self.keyed(group, pd.concat(tables))


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Saved, ABC):
    """A step function for each group.

    Attributes
    ----------
    scale : str
        The name of the timescale.
    ci : str
        The scale on which the confidence limits are symmetric.
    level : float
        Their confidence level.
    """

    scale: str
    ci: str
    level: float
    _steps: Steps

    @property
    def by(self) -> list[str]:
        """The names of the group keys, which lead every table."""
        return list(self._steps.keys.columns)

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each group: its keys, `persons`, `events`, `first_entry` and `last_exit`."""
        steps = self._steps
        events = steps.events.reshape(len(steps.time), -1).sum(axis=1)
        columns = {
            "persons": steps.persons,
            "events": np.add.reduceat(events, steps.bounds[:-1]),
            "first_entry": steps.time[steps.bounds[:-1]],
            "last_exit": steps.time[steps.bounds[1:] - 1],
        }
        return steps.keyed(np.arange(len(steps.keys)), columns)

    def table(self) -> pd.DataFrame:
        """The curve at each time with an event or a censoring.

        The end of a row is no censoring if the person's next row carries on in the same group.
        """
        steps = self._steps
        happens = np.logical_or(steps.events, steps.censored).reshape(len(steps.time), -1)
        step = np.flatnonzero(reduce(np.logical_or, happens.T))
        if steps.events.ndim > 1:  # a row for each state too
            self._check_size("table", "Read the curves at some times, with at.", times=len(step))
        names = "at_risk", "events", "censored"
        counts = {name: getattr(steps, name).take(step, axis=0) for name in names}
        group = np.searchsorted(steps.bounds, step, side="right") - 1
        return self._rows(group, steps.time[step], counts | self._estimates(step))

    def at(self, times: Times, *, extend: bool = False) -> pd.DataFrame:
        """The curve, and the number at risk, at any times.

        Parameters
        ----------
        times : number, date, or a sequence of them
        extend : bool
            Carry the last value on past a group's last exit. By default the estimate is missing
            there, unless nobody is left to whom anything could happen.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> leukaemia = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> leukaemia.lexis.kaplan_meier().at([0, 4])[["time", "at_risk", "survival"]].round(3)
           time  at_risk  survival
        0   0.0       42     1.000
        1   4.0       37     0.833
        """
        steps, times = self._steps, self._read_times(times)
        warn_if_before(times, steps.time.min(), self.scale)
        self._check_size("at", "Ask for fewer times.", groups=len(steps.keys), times=len(times))
        group = np.repeat(np.arange(len(steps.keys)), len(times))
        time = np.tile(times, len(steps.keys))
        first, last = steps.bounds[group], steps.bounds[group + 1] - 1
        reached, ahead = (
            first + np.concatenate([np.searchsorted(steps.time[own], limit) for own in steps])
            for limit in (times + TOLERANCE, times - TOLERANCE)
        )
        at_risk = steps.at_risk[np.minimum(ahead, last)]
        at_risk[(ahead > last) | (reached == first)] = 0
        estimates = self._estimates(np.maximum(reached - 1, first))
        unknown = (ahead > last) & ~self._is_final(last) & (not extend)
        for values in estimates.values():
            values[unknown] = np.nan
        before, after = np.maximum(ahead - 1, first), np.minimum(reached, last)
        self._warn_of_anniversaries(time, before, after, unknown)
        self._warn_of_months(time, reached, last)
        return self._rows(group, time, {"at_risk": at_risk} | estimates)

    def _warn_of_anniversaries(
        self, time: np.ndarray, before: np.ndarray, after: np.ndarray, unknown: np.ndarray
    ) -> None:
        """Warn if a round `time` just misses its anniversary, on which much happens.

        That is a pile of censorings at the step `before` it, which `at_risk` lacks, or of events at
        the step `after` it; or the end of the curve, which leaves the estimate `unknown`.
        """
        steps = self._steps
        for step, counts, side in ((before, steps.censored, 1), (after, steps.events, -1)):
            gap = time - steps.time[step]
            near = np.flatnonzero((side * gap > TOLERANCE) & (side * gap < 3 / DAYS_PER_YEAR))
            near = near[abs(anniversary_shift(steps.time[step[near]]) - gap[near]) <= TOLERANCE]
            if not len(near):
                continue
            piled, at_risk = (
                count[step[near]].reshape(len(near), -1).sum(axis=1)
                for count in (counts, steps.at_risk)
            )
            if (matters := unknown[near] | (piled >= 3 + at_risk / 20)).any():
                at = near[matters.argmax()]
                day = steps.time[step[at]]
                exact = f"{day * DAYS_PER_YEAR:.0f} / 365.25"
                if is_year(day):
                    exact = f"'{np.datetime64(round((day - 1970) * DAYS_PER_YEAR), 'D')}'"
                missed = "are no longer at risk" if side > 0 else "have not yet had their event"
                warn(
                    f"By dates, the anniversary at {self.scale} {time[at]:g} is {day:.4f}, as "
                    f"years have 365.25 days. At {time[at]:g}, those who leave on that day "
                    f"({piled[matters.argmax()]:,.0f}) {missed}. To read the curve on that day, "
                    f"use at({exact})."
                )
                return

    def _warn_past_last_exit(self, limits: np.ndarray, events: str) -> None:
        """Warn of a mean that carries a curve on, by more than the hours after an anniversary."""
        last, limit = self._steps.bounds[1:] - 1, limits.max(initial=-np.inf)
        ends = self._steps.time[last]
        reach = ends + np.maximum(anniversary_shift(ends), 0)
        if (short := (reach < limit - TOLERANCE) & ~self._is_final(last)).any():
            warn(
                f"until={limit:g} lies past the last exit of {counted(short.sum(), 'curve')} (at "
                f"{listed(np.unique(ends[short].round(4)), 5)}), so the mean assumes no {events} "
                "after it. Choose an earlier until."
            )

    def _warn_of_months(self, time: np.ndarray, reached: np.ndarray, last: np.ndarray) -> None:
        """Warn of a pile of events just after a `time` such as 0.5: by dates, 181 to 184 days."""
        steps, months = self._steps, np.round(12 * time)
        at = np.flatnonzero((abs(12 * time - months) < 1e-6) & (months % 12 > 0) & ~is_year(time))
        step = reached[at, None] + np.arange(3)
        exists, step = step <= last[at, None], np.minimum(step, last[at, None])
        day = np.floor(time[at] * DAYS_PER_YEAR + 2.5)
        soon = (steps.time[step] <= day[:, None] / DAYS_PER_YEAR + TOLERANCE) & exists
        events, at_risk = (np.atleast_3d(c[step]).sum(2) for c in (steps.events, steps.at_risk))
        piled = (events * (soon & is_whole_day(steps.time[step]))).sum(axis=1)
        if (matters := piled >= 3 + at_risk[:, 0] / 20).any():
            first = matters.argmax()
            warn(
                f"By dates, {counted(months[at[first]], 'month')} may last some days beyond "
                f"{self.scale} {time[at[first]]:g}, so the curve there lacks the "
                f"{counted(piled[first], 'event')} of those days. To count them, use "
                f"at({day[first]:.0f} / 365.25)."
            )

    def _read_times(self, times: Times, argument: str = "times") -> np.ndarray:
        known = self._steps.time
        Axis(self.scale, (known.min(), known.max())).read(times, argument)
        return read_curve_times(times, argument)

    def _check_size(self, task: str, way_out: str, **counts: int) -> None:
        if self._steps.events.ndim > 1:
            counts["states"] = self._steps.events.shape[1]
        sizes.check_result(task, way_out, len(self.by) + len(COLUMNS), **counts)

    def _rows(
        self, group: np.ndarray, time: np.ndarray, columns: Mapping[str, Any]
    ) -> pd.DataFrame:
        """A table that takes over the arrays, which must be new."""
        return self._steps.keyed(group, pd.DataFrame({"time": time, **columns}, copy=False))

    @abstractmethod
    def _estimates(self, step: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of estimates and limits at some steps, in new arrays."""

    @abstractmethod
    def _is_final(self, step: np.ndarray) -> np.ndarray:
        """Whether no later event could change the curve."""

    @abstractmethod
    def _summary(self) -> tuple[str, pd.DataFrame]:
        """A heading and a table with a row for each group."""

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())


def warn_if_before(times: np.ndarray, begin: float, scale: str) -> None:
    """Warn of times that all lie before a curve begins, as when they count from its start."""
    if len(times) and times.max() < begin - TOLERANCE:
        warn(
            f"All the times come before {scale} {begin:g}, where the curve begins. Times are "
            "values of the timescale, and do not count from its start."
        )


def as_text(heading: str, table: pd.DataFrame) -> str:
    """A result as a terminal shows it."""
    shown = table.to_string(index=False, max_rows=_GROUPS_SHOWN, float_format="{:.6g}".format)
    return f"{heading}\n{shown}"


def as_html(heading: str, table: pd.DataFrame) -> str:
    """A result as a notebook shows it."""
    shown = table.to_html(index=False, max_rows=_GROUPS_SHOWN, float_format="{:.6g}".format)
    return f"<p>{html.escape(heading)}</p>\n{shown}"
