"""Matched sets: for each index row, other persons drawn at random from those then at risk.

Index rows take their turns by time and id, and the pool stands in order of matching values and id.
Neither order changes when rows are split or shuffled, so a seed always gives the same persons.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, EVENT, ID, SET, TO
from lexis.followup.groups import bind_grouping, group_rows
from lexis.followup.periods import check_length
from lexis.followup.slips import is_age
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.sampling import draw
from lexis.kernels.sorting import by_person
from lexis.times.dates import DAYS_PER_YEAR, LONGEST_LIFE, settle_times
from lexis.times.units import short_unit

_WIDE_YEARS = (5, 20)
"""A caliper in years is suspect above the first if it excludes nobody, and above the second."""


@dataclass(frozen=True)
class Sets:
    """The members of all sets, set by set. Each set begins with its index row."""

    rows: np.ndarray
    number: np.ndarray
    """From 1."""
    is_index: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class Matching:
    """What the rows of a frame are matched on, and how many are wanted."""

    frame: Frame
    scale: str
    person: np.ndarray
    """Numbered in the order of the ids."""
    group: np.ndarray
    calipers: tuple[str, ...]
    values: np.ndarray
    """A column for each caliper. A timescale is held as its constant distance from `scale`."""
    widths: np.ndarray
    wanted: int | None
    random: np.random.Generator

    @classmethod
    def of(
        cls, cohort: Cohort, verb: str, n: Any, scale: str, match: Any, within: Any, seed: Any
    ) -> Matching:
        """Read the arguments that the sampling verbs share."""
        cohort.source.in_memory(verb)
        takes_all = isinstance(n, str) and n == "all"
        if not takes_all and (isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1):
            raise LexisError(f"n must be a whole number, 1 or more, or 'all', not {n!r}.")
        try:
            random = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise LexisError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None
        if not isinstance(within, Mapping | None):
            raise LexisError("within= maps columns to their calipers, as in within={'age': 2}.")
        cohort, grouping = bind_grouping(cohort, match, "match", now=True)
        calipers = dict(within or {})
        _check_columns(cohort, grouping.columns, list(calipers))

        frame = cohort.source.in_memory(verb)
        values, widths = np.empty((len(frame), len(calipers))), np.empty(len(calipers))
        for at, (name, width) in enumerate(calipers.items()):
            ref = frame.bind(name, "within=")[1]
            widths[at] = check_length(f"The caliper of {name}", width) * (1 + TOLERANCE)
            reader = settle_times(frame, [[ref]])
            values[:, at] = reader.read(frame, ref)
            _warn_if_days(name, width, values[:, at], bool(reader.dated or reader.intervals))
            if name in cohort.scales:
                values[:, at] = _merged(values[:, at] - frame.numbers(scale))
                widths[at] += TOLERANCE
            widths[at] = max(widths[at], _calendar_width(float(width), values[:, at]))
        person = group_rows({ID: frame.series(ID)}, len(frame))[0]
        (group, keys), wanted = grouping.groups(frame), None if takes_all else int(n)
        if tally := Tally.of(keys.isna().any(axis=1).to_numpy()[group], frame.series(ID)):
            warn(
                f"Some of {listed(keys.columns[keys.isna().any()])} in match= are missing in "
                f"{counted(tally.rows, 'row')} ({tally.who}), which are matched to each other. "
                "Remove those rows or, if that is meant, give them a value such as 'unknown'."
            )
        return cls(frame, scale, person, group, tuple(calipers), values, widths, wanted, random)

    def require_clock(self, needed: np.ndarray) -> None:
        """Refuse rows that should take part, but have no time on the scale."""
        unstarted = needed & np.isnan(self.frame.numbers(self.scale))
        if tally := Tally.of(unstarted, self.frame.series(ID)):
            raise LexisError(
                f"The timescale {self.scale!r} has not started in {counted(tally.rows, 'row')} "
                f"({tally.who}). Choose another, or name the states in which it runs with from_=."
            )

    def sets(self, index: np.ndarray, time: np.ndarray, pool: np.ndarray, after: bool) -> Sets:
        """A set for each of the rows `index`, at its `time`, from the rows where `pool` is true.

        A row of the pool is at risk just before its end or, with `after`, just after its start.
        """
        frame, time = self.frame, _merged(time)
        turn = np.lexsort((self.person[index], time))
        index, time = index[turn], time[turn]
        known = np.isfinite(self.values).all(axis=1)
        if tally := Tally.of(pool & ~known, frame.series(ID)):
            warn(
                f"Some of {listed(self.calipers)} in within= are missing in "
                f"{counted(tally.rows, 'row')} ({tally.who}), which can be matched to nobody."
            )
        start = frame.numbers(self.scale)
        shifted = time + (TOLERANCE if after else -TOLERANCE)
        first, stop = (
            np.searchsorted(shifted, edge) for edge in (start, start + frame.numbers(DURATION))
        )
        rows, low, high = self._line_up(np.flatnonzero(pool & known & (first < stop)), index)
        high[~known[index]] = low[~known[index]]
        turns = np.column_stack([first[rows], stop[rows]]).ravel()
        moves, _, move_bounds = by_person(turns, np.zeros(len(turns)), len(index) + 1)

        persons = int(self.person.max(initial=0)) + 1
        counts = np.zeros(len(index), np.int64)
        inputs = (moves, move_bounds, self.person[rows], self.values[rows], low, high)
        limits = (self.widths, min(self.wanted or persons, persons), self.random)

        def run(room: int) -> np.ndarray:
            tree, chosen = np.zeros(1 << len(rows).bit_length(), np.int32), np.empty(room, np.int64)
            space = (tree, np.full(persons, -1), np.empty(len(rows), np.int64), chosen, counts)
            draw(*inputs, self.person[index], self.values[index], *limits, *space)
            return chosen

        room = limits[1] * len(index)
        if room > 16 * len(frame):  # worth counting first
            run(0)
            room = int(counts.sum())
        way_out = "Use a smaller n, or match more closely."
        sizes.COPIED_ROWS.check(room + len(index), "The sets would have up to", way_out)
        drawn = rows[run(room + 1)[: counts.sum()]]
        self._warn_of_short(index, counts)

        number = np.repeat(np.arange(1, len(index) + 1), counts + 1)
        is_index = np.diff(number, prepend=0) > 0
        members = np.empty(len(number), np.int64)
        members[is_index], members[~is_index] = index, drawn
        return Sets(members, number, is_index, time[number - 1])

    def _line_up(
        self, rows: np.ndarray, index: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`rows` in order, and each index row's range: its group, within its first caliper."""
        level, width = np.zeros(len(self.person)), 0.0
        if self.calipers:
            level, width = self.values[:, 0], self.widths[0]
        levels, rank = np.unique(level[rows], return_inverse=True)
        key = self.group[rows] * (len(levels) + 1) + rank
        order = np.lexsort((self.person[rows], key))
        base = self.group[index] * (len(levels) + 1)
        low = base + np.searchsorted(levels, level[index] - width)
        high = base + np.searchsorted(levels, level[index] + width, "right")
        return rows[order], np.searchsorted(key[order], low), np.searchsorted(key[order], high)

    def _warn_of_short(self, index: np.ndarray, counts: np.ndarray) -> None:
        ids = self.frame.series(ID).take(index)
        empty = Tally.of(counts == 0, ids)
        short = Tally.of((counts > 0) & (counts < (self.wanted or 0)), ids)
        faults = [
            f"{tally.rows:,} {'has' if tally.rows == 1 else 'have'} {what} (for {tally.who})"
            for tally, what in ((short, f"fewer than {self.wanted} matches"), (empty, "no match"))
            if tally
        ]
        if faults:
            warn(
                f"Of {counted(len(index), 'set')}, {' and '.join(faults)}. All are kept, but a set "
                f"of one tells a fit in strata of {SET} nothing. To fill them, match less closely."
            )


def _check_columns(cohort: Cohort, exact: list[str], calipers: list[str]) -> None:
    if SET in cohort.source.columns:
        raise LexisError(f"The frame has matched sets already. Rename {SET} to match again.")
    if future := {TO, EVENT, DURATION}.intersection([*exact, *calipers]):
        raise LexisError(f"{min(future)} is known only at the end of a row. Do not match on it.")
    if moving := cohort.moving.intersection([*exact, *(set(calipers) - set(cohort.scales))]):
        name = min(moving)
        caliper = f", or give a caliper, as in within={{{name!r}: 1}}" * (name in cohort.scales)
        raise LexisError(
            f"{name!r} holds only at the start of each row. Match on its bands{caliper}."
        )


def _calendar_width(width: float, values: np.ndarray) -> float:
    """Whole years, between values that come from dates, as the most days that they can hold."""
    known = values[np.isfinite(values)]
    days = (known - known[:1]) * DAYS_PER_YEAR
    if not width.is_integer() or not np.allclose(days, days.round(), 0, 1e-4):
        return width
    return (np.ceil(width * DAYS_PER_YEAR) + 1e-4) / DAYS_PER_YEAR


def _warn_if_days(name: str, width: float, values: np.ndarray, dated: bool) -> None:
    """Warn of a caliper that is too wide for years, on dates, calendar years or ages."""
    if width <= _WIDE_YEARS[0] or not len(values := values[np.isfinite(values)]):
        return
    ages = is_age(name) and not short_unit(name) and values.max() < LONGEST_LIFE
    years = 1800 < values.min() <= values.max() < 2200
    if (dated or ages or years) and width > min(_WIDE_YEARS[1], np.ptp(values)):
        warn(
            f"The caliper of {name} is {width:g} years, which hardly narrows the choice. If you "
            f"mean days, give {width:g} / 365.25."
        )


def _merged(times: np.ndarray) -> np.ndarray:
    """Each time as the first of those that differ from it only by rounding."""
    order = np.argsort(times)
    ascending = times[order]
    new = ~(np.diff(ascending, prepend=-np.inf) <= TOLERANCE)
    merged = np.empty_like(times)
    merged[order] = ascending[new][np.cumsum(new) - 1]
    return merged
