"""Times that miss an entry or exit only because one of the two is held more coarsely.

A float32 holds a calendar year to about an hour, so entry + duration may fall just short of the
time that a column gives for the same day. A death at exit would then come after it. So a float32
time falls on the person's earliest start or exit that it follows by no more than its rounding.
The end of a period is drawn forward instead, so that it keeps the death.

A date is its midnight, so a time of day comes after an exit on that date. That gives a warning.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.anniversaries import Use, is_dated, warn_of_anniversaries
from lexis.followup.clocks import warn_of_unknown
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID
from lexis.followup.roster import Roster
from lexis.followup.slips import before_birth, warn_of_unborn
from lexis.followup.wrong_scale import ScaleCheck
from lexis.frames import Frame, Ref, Source
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.sorting import by_person
from lexis.kernels.timeline import divide
from lexis.times.calendar import is_whole_day
from lexis.times.dates import DAYS_PER_YEAR, TimeReader, settle_times


@dataclass(frozen=True)
class CutTimes:
    """Reads the columns of times at which rows are divided on `scale`."""

    reader: TimeReader
    scale: str
    scales: tuple[str, ...]
    error: float
    """How coarsely a float32 holds the largest time on any timescale."""
    doubts: ScaleCheck

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        source: Source,
        refs: Sequence[Ref],
        scale: str,
        date_format: str | None,
        use: Use,
    ) -> CutTimes:
        """`source` has the columns `refs`: it is the cohort's own, or a table."""
        warn_of_unknown(cohort, scale, "No time can be placed in")
        reader = settle_times(source, [refs], date_format)
        return cls.with_reader(cohort, source, refs, scale, reader, use)

    @classmethod
    def with_reader(
        cls,
        cohort: Cohort,
        source: Source,
        refs: Sequence[Ref],
        scale: str,
        reader: TimeReader,
        use: Use,
    ) -> CutTimes:
        for ref in refs:
            cohort.axis(scale).check_moments(reader, ref)
        if (numbers := [ref for ref in refs if not reader.is_date(ref)]) and is_dated(cohort):
            part, columns = partial(_whole_numbers, reader, numbers), [r.column for r in numbers]
            years = source.reduce(part, np.union1d, [*dict.fromkeys(columns)], "checking")
            label = " or ".join(ref.label for ref in numbers)
            warn_of_anniversaries(cohort, scale, years, label, use)
        ends = [abs(end) for extent in cohort.census.extents.values() for end in extent]
        error = float(np.spacing(np.float32(max(ends, default=0.0))))
        return cls(reader, scale, cohort.scales, error, ScaleCheck.of(cohort, scale))

    def slack(self, frame: Frame, ref: Ref) -> float:
        """How far a column's times are drawn back. Whole numbers are always distinct."""
        return self.error if self.error < 1 and frame.float_bits(ref.column) == 32 else 0.0

    def ends(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The start and the exit of each row."""
        start = frame.numbers(self.scale)
        return start, start + frame.numbers(DURATION)

    def on_rows(self, frame: Frame, ref: Ref) -> np.ndarray:
        """Each row's time in its own column `ref`."""
        times = self.reader.read(frame, ref)
        if slack := self.slack(frame, ref):
            for moments in self.ends(frame):
                times = drawn_back(times, moments, slack)
        return times

    def next_ends(
        self, source: Source, roster: Roster, person: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """For each of a table's `times`, the first start or exit of its `person` from then on."""
        times = times - 2 * TOLERANCE

        def part(frame: Frame) -> np.ndarray:
            ends = np.concatenate(self.ends(frame))
            owner = np.where(np.isnan(ends), -1, np.tile(roster.persons(frame), 2))
            _, ends, bounds = by_person(owner, ends, len(roster))
            first, stop = bounds[person], bounds[person + 1]
            passed = divide(times, np.full(len(times), TOLERANCE), first, stop, ends).current
            following = np.maximum(passed + 1, first)
            return np.append(ends, np.inf)[np.where(following < stop, following, -1)]

        columns = [roster.column, self.scale, DURATION]
        return source.reduce(part, lambda a, b: np.fmin(a, b), columns)

    def check(self, frame: Frame, first: np.ndarray, beyond: np.ndarray) -> dict[str, Tally]:
        """Count the rows whose `first` time is before birth, and the times that just miss a row.

        Those are `beyond` its exit by a rounding error, by 100 times that, or by hours.
        """
        near = beyond[(beyond > TOLERANCE) & (beyond <= 100 * self.error)]
        return {
            **self.doubts.check(frame, first),
            "unborn": before_birth(frame, self.scales, self.scale, first),
            "just after": Tally(int((near <= self.error).sum())),
            "soon after": Tally(len(near)),
            "same day": Tally(int(_is_hours(beyond).sum()) if self.reader.dated else 0),
        }

    def report(
        self, findings: Findings, source: Source, label: str, beyond: Callable[[Frame], np.ndarray]
    ) -> None:
        """Warn of what `check` found. `beyond` gives that argument for any batch."""
        if findings["within"]:  # or else another warning suspects the timescale
            warn_of_unborn(findings["unborn"], label)
            self.doubts.report(findings, label)
        if (missed := findings["just after"].rows) >= 3 + findings["soon after"].rows / 10:
            warn(
                f"{counted(missed, 'time')} in {label} come after an exit by no more than a "
                "rounding error of float32, and are not counted at that exit. If they are the same "
                "times, make all the time columns float64 before any arithmetic on them, and "
                "before define."
            )
        elif findings["same day"] and (tally := self._on_last_days(source, beyond)):
            warn(
                f"{label} has a time of day that follows an exit on the same date, "
                f"{counted(tally.rows, 'time')} ({tally.who}). A date alone is its midnight, so "
                "these are not counted. To count them at the exit, drop the time of day, with "
                ".dt.normalize() or .dt.date()."
            )

    def _on_last_days(self, source: Source, beyond: Callable[[Frame], np.ndarray]) -> Tally:
        """The exits at midnight that a time follows within hours, and another row does not."""

        def days(frame: Frame, times: np.ndarray, rows: np.ndarray) -> set[tuple[Any, float]]:
            rows = rows & is_whole_day(times)
            day = np.round((times[rows] - 1970) * DAYS_PER_YEAR)
            return set(zip(frame.series(ID)[rows], day, strict=True))

        def exits(frame: Frame) -> set[tuple[Any, float]]:
            soon = _is_hours(np.column_stack([beyond(frame)]))
            return days(frame, self.ends(frame)[1], soon.sum(axis=1) > 0)

        left = source.reduce(exits, operator.or_)
        ids = [id_ for id_, _ in left]

        def starts(frame: Frame) -> set[tuple[Any, float]]:
            return days(frame, frame.numbers(self.scale), frame.series(ID).isin(ids).to_numpy())

        ids = sorted(id_ for id_, _ in left - source.reduce(starts, operator.or_, [ID, self.scale]))
        return Tally.of(np.ones(len(ids), bool), ids)


def _whole_numbers(reader: TimeReader, refs: Sequence[Ref], frame: Frame) -> np.ndarray:
    """The whole numbers in some columns, unless they are as rare there as among exact times."""
    found = [np.empty(0)]
    for ref in refs:
        times = reader.read(frame, ref)
        known = np.isfinite(times)
        if 20 * len(whole := times[known & (times == times.round())]) > known.sum():
            found.append(pd.unique(whole))
    return np.concatenate(found)


def drawn_back(times: np.ndarray, moments: np.ndarray, slack: float) -> np.ndarray:
    """`times`, but `moments` where they follow those by no more than `slack`."""
    return np.where((times > moments) & (times - moments <= slack), moments, times)


def drawn_forward(times: np.ndarray, moments: np.ndarray, slack: float) -> np.ndarray:
    """`times`, but `moments` where they precede those by no more than `slack`."""
    with np.errstate(invalid="ignore"):
        return -drawn_back(-times, -moments, slack)


def _is_hours(lengths: np.ndarray) -> np.ndarray:
    return (lengths > TOLERANCE) & (lengths < 1 / DAYS_PER_YEAR - TOLERANCE)
