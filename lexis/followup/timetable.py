"""A long table of dated entries, matched by id to the rows of a Lexis frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.followup.anniversaries import Use
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID
from lexis.followup.roster import Roster
from lexis.followup.rounding import CutTimes, drawn_back
from lexis.frames import Frame, Ref, Source
from lexis.kernels.runtime import TOLERANCE, run_chunks
from lexis.kernels.sorting import by_person
from lexis.kernels.timeline import Division


@dataclass(frozen=True)
class Timetable:
    """The usable entries of a table, sorted by person and time, ready for any batch of rows."""

    roster: Roster
    scale: str
    rows: np.ndarray
    """For each entry, its row in the table."""
    times: np.ndarray
    bounds: np.ndarray
    """Where each person's entries begin."""
    tied: np.ndarray
    """For each entry, whether it is at the time of the person's entry before it."""
    at: Ref
    id: Ref
    reading: CutTimes

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        verb: str,
        table: Frame,
        scale: str,
        at: Any,
        id: Any,
        date_format: str | None,
        precedence: np.ndarray | None = None,
        use: Use = "event",
    ) -> Timetable:
        """Entries at one time are put in the order of `precedence`, or else of the table."""
        if at is None and scale not in table.columns:
            raise LexisError(
                f"Name the column of times with at=. The table has {listed(table.columns)}."
            )
        table, at_ref = table.bind(scale if at is None else at, "at=", literal=True)
        table, id_ref = table.bind(id, "id")
        reading = CutTimes.of(cohort, table, [at_ref], scale, date_format, use)
        times = reading.reader.read(table, at_ref)
        roster, person = Roster.of(cohort.source, table, id_ref, verb)
        undated = np.isnan(times)
        if tally := Tally.of((person >= 0) & undated, table.series(id_ref.column)):
            warn(
                f"Left out {counted(tally.rows, 'row')} of the table ({tally.who}) in which "
                f"{at_ref.label} is missing."
            )
        person[undated] = -1
        if slack := reading.slack(table, at_ref):
            ends = reading.next_ends(cohort.source, roster, person, times - slack)
            times = drawn_back(times, ends, slack)

        rows, times, bounds = by_person(person, times, len(roster))
        tied = np.zeros(len(rows) + 1, bool)

        def compare(some: slice) -> None:
            with np.errstate(invalid="ignore"):
                tied[1:][some] = times[1:][some] - times[some] <= TOLERANCE

        run_chunks(compare, len(rows) - 1)
        tied[bounds] = False
        if len(shared := np.flatnonzero(tied[:-1] | tied[1:])):
            order = rows[shared] if precedence is None else precedence[rows[shared]]
            rows[shared] = rows[shared][np.lexsort((order, np.cumsum(~tied[shared])))]
        return cls(roster, scale, rows, times, bounds, tied[:-1], at_ref, id_ref, reading)

    def rank(self) -> np.ndarray:
        """For each entry, how many of the person's entries come before it."""
        return np.arange(len(self.rows)) - np.repeat(self.bounds[:-1], np.diff(self.bounds))

    def divide(self, frame: Frame) -> Division:
        """Divide a batch's rows at the entries of their persons."""
        return self.roster.divide(frame, self.scale, self.times, self.bounds)

    def near(self, frame: Frame, division: Division, distance: float) -> Tally:
        """The rows with an entry within them, or at most `distance` before them."""
        latest = division.closing[np.cumsum(division.counts) - 1]
        since = frame.numbers(self.scale)[latest >= 0] - self.times[latest[latest >= 0]]
        return Tally(int((since <= distance).sum()))

    def beyond(self, frame: Frame, division: Division) -> np.ndarray:
        """From the exit of a row to the person's next entry; NaN if there is none."""
        person = self.roster.persons(frame)
        following = np.maximum(
            division.closing[np.cumsum(division.counts) - 1] + 1, self.bounds[person]
        )
        ahead = following < self.bounds[person + 1]
        times = np.full(len(frame), np.nan)
        times[ahead] = self.times[following[ahead]]
        return times - self.reading.ends(frame)[1]

    def ties(self, source: Source) -> Tally:
        """The times that are shared by several entries and that bear on some follow-up."""
        if not self.tied.any():
            return Tally()
        tied = np.append(self.tied, False)

        def owners(frame: Frame) -> pd.Series:
            division = self.divide(frame)
            entries, ids = np.append(division.current, division.closing), frame.series(ID)
            used = np.flatnonzero(tied[entries])
            return ids.take(np.tile(division.parent, 2)[used]).set_axis(entries[used])

        def combine(first: pd.Series, second: pd.Series) -> pd.Series:
            return (
                pd.concat([first, second])
                if len(first) and len(second)
                else max(first, second, key=len)
            )

        ids = source.reduce(owners, combine, [ID, self.roster.column, self.scale, DURATION])
        return Tally.of(~ids.index.duplicated(), ids)
