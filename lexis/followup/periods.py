"""A long table of periods, checked and matched by id to a Lexis frame."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally, add_findings
from lexis.followup.anniversaries import Use
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID
from lexis.followup.roster import Roster
from lexis.followup.rounding import CutTimes, drawn_forward
from lexis.followup.slips import before_birth, warn_of_unborn
from lexis.followup.wrong_scale import ScaleCheck
from lexis.frames import Frame, Ref
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.sorting import by_person
from lexis.times.dates import LONGEST_LIFE


@dataclass(frozen=True)
class Periods:
    """The periods (`start`, `end`] of the cohort's persons, in order of person and start."""

    roster: Roster
    bounds: np.ndarray
    """Where each person's periods begin."""
    start: np.ndarray
    end: np.ndarray
    intensity: np.ndarray

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        verb: str,
        table: Frame,
        columns: tuple[Any, Any, Any],
        scale: str,
        date_format: str | None,
        intensity: Any = None,
        use: Use = "value",
    ) -> Periods:
        """`columns` are the id, start and end. Without `intensity`, a missing limit is no limit."""
        table, id_ref = table.bind(columns[0], "id")
        table, start_ref = table.bind(columns[1], "start=", literal=True)
        table, end_ref = table.bind(columns[2], "end=", literal=True)
        reading = CutTimes.of(cohort, table, [start_ref, end_ref], scale, date_format, use)
        start, end = (reading.reader.read(table, ref) for ref in (start_ref, end_ref))
        ids = table.series(id_ref.column)
        roster, person = Roster.of(cohort.source, table, id_ref, verb)

        def refuse(bad: np.ndarray, fault: str, way_out: str) -> None:
            refuse_rows(bad & (person >= 0), ids, fault, way_out)

        if intensity is None:
            fault = f"Both {start_ref.label} and {end_ref.label} are missing"
            refuse(np.isnan(start) & np.isnan(end), fault, "Give a limit, or remove those rows.")
            start = np.where(np.isnan(start), -np.inf, start)
            end = np.where(np.isnan(end), np.inf, end)
            level = np.ones(len(table))
        else:
            refuse(~np.isfinite(start), f"{start_ref.label} is missing or infinite", _FILL)
            way_out = "For exposure that still goes on, fill in the last day of the study."
            refuse(np.isnan(end), f"{end_ref.label} is missing", way_out)
            table, ref = table.bind(intensity, "intensity=")
            level = read_amounts(table, ref, ids, person >= 0)
        with np.errstate(invalid="ignore"):
            length = end - start
        way_out = "Correct the times, or remove those rows."
        refuse(length < -TOLERANCE, f"{end_ref.label} is before {start_ref.label}", way_out)
        if tally := Tally.of(empty := ~(length > TOLERANCE) & (person >= 0), values=ids):
            warn(
                f"Left out {counted(tally.rows, 'period')} of no length (id "
                f"{listed(tally.values[:5])}). If the last day belongs to a period, add one day to "
                f"{end_ref.label}."
            )
        if slack := reading.slack(table, end_ref):
            end = drawn_forward(end, reading.next_ends(cohort.source, roster, person, end), slack)
        person[empty | (level == 0)] = -1
        rows, start, bounds = by_person(person, start, len(roster))
        periods = cls(roster, bounds, start, end.take(rows), level.take(rows))
        periods._warn_of_times(cohort, reading.doubts, from_birth=intensity is not None)
        return periods

    @property
    def person(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.roster)), np.diff(self.bounds))

    def _warn_of_times(self, cohort: Cohort, doubts: ScaleCheck, from_birth: bool) -> None:
        """Periods may all come before entry, but not by as much as ages do on a calendar."""
        scale, scales = doubts.scale, cohort.scales
        if not len(self.start) or scale not in cohort.census.extents:
            return
        low, high = cohort.census.extents[scale]
        if self.start.min() >= high or self.end.max() < low - max(high - low, LONGEST_LIFE):
            warn(
                f"No period falls in or shortly before the follow-up, which runs from {low:g} to "
                f"{high:g} on {scale}. Is scale={scale!r} the timescale of these times?"
            )
            return

        def part(frame: Frame) -> Findings:
            first = self.roster.firsts(frame, self.start, self.bounds)
            unborn = before_birth(frame, scales, scale, first) if from_birth else Tally()
            return doubts.check(frame, first) | {"unborn": unborn}

        columns = [ID, self.roster.column, DURATION, *scales]
        findings = cohort.source.reduce(part, add_findings, columns, "checking")
        doubts.report(findings, "start=")
        if self.end.max() >= low:
            warn_of_unborn(findings["unborn"], "start=")


_FILL = "Fill it in, or remove those rows."


def refuse_rows(bad: np.ndarray, ids: pd.Series, fault: str, way_out: str = _FILL) -> None:
    """Refuse a side table that has `bad` rows."""
    if tally := Tally.of(bad, values=ids):
        raise LexisError(
            f"{fault} in {counted(tally.rows, 'row')} of the table (id "
            f"{listed(tally.values[:5])}). {way_out}"
        )


def read_amounts(table: Frame, ref: Ref, ids: pd.Series, used: Any = True) -> np.ndarray:
    """A column of doses, which are known and not negative in the rows that are `used`."""
    values = table.numbers(ref.column)
    refuse_rows(np.isnan(values) & used, ids, f"{ref.label} is missing")
    way_out = "Set a return or a correction against the row that it corrects, or remove it."
    bad = ((values < 0) | np.isinf(values)) & used
    refuse_rows(bad, ids, f"{ref.label} is negative or infinite", way_out)
    return values


def refuse_timedelta(argument: str, value: Any, unit: str) -> None:
    """For a length that is a plain number in some `unit`."""
    if isinstance(value, timedelta | np.timedelta64):
        raise LexisError(
            f"{argument} must be a number, not a timedelta. Give it in {unit or 'its own unit'}."
        )


def check_length(argument: str, value: Any, unit: str = "") -> float:
    """Return `value` as a float, or refuse it unless it is a finite number of zero or more."""
    refuse_timedelta(argument, value, unit)
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (is_number and 0 <= value < np.inf):
        raise LexisError(f"{argument} must be a number, zero or more, not {value!r}.")
    return float(str(value))  # float32's 0.1 is meant as 0.1
