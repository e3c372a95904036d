"""`add_covariates`: measurements that hold until the next one."""

from __future__ import annotations

from typing import Any

import numpy as np

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings
from lexis.followup.changes import divided_rows
from lexis.followup.cohort import Cohort
from lexis.followup.timetable import Timetable
from lexis.frames import Edit, Frame, Source, wrap
from lexis.times.dates import LONGEST_LIFE


def add_covariates(
    cohort: Cohort,
    table: Any,
    at: Any,
    scale: str | None,
    id: Any,
    skip_missing: bool,
    date_format: str | None,
) -> Source:
    """Split at each person's measurements, and give each piece the latest values."""
    cohort.refuse_stacked("add_covariates")
    scale = cohort.scale(scale)
    cohort = cohort.for_reshaping("add_covariates")
    measured = wrap(table).in_memory("The table of add_covariates")
    timetable = Timetable.of(
        cohort, "add_covariates", measured, scale, at, id, date_format, use="value"
    )
    names = [
        name for name in measured.columns if name not in (timetable.at.name, timetable.id.name)
    ]
    if taken := [name for name in names if name in cohort.source.columns]:
        raise LexisError(
            f"The frame already has the columns {listed(taken)}. Rename them in the table or drop "
            "them. A baseline value can be a row of the table, dated at entry."
        )
    if not names:
        raise LexisError("The table has no measurements: no columns but the id and the time.")
    if tally := timetable.ties(cohort.source):
        warn(
            f"Two or more measurements of one person are at the same time, "
            f"{counted(tally.rows, 'time')} ({tally.who}). The one lowest in the table holds."
        )
    rows = dict.fromkeys(names, np.append(timetable.rows, -1))
    if skip_missing:
        rows = {name: _latest_known(measured, name, timetable) for name in names}
    if not isinstance(cohort.source, Frame):
        measured = _for_batches(measured, names, cohort.source)
    scales, states, doubts = cohort.scales, cohort.states, timetable.reading.doubts
    low, high = cohort.census.extents.get(scale, (0.0, np.inf))

    def edit(frame: Frame) -> Edit:
        division = timetable.divide(frame)
        columns = divided_rows(frame, division, scales, states)
        for name in names:
            columns[name] = measured.gather(name, rows[name][division.current])
        # Measurements may all come before entry, but not by as much as ages do on a calendar.
        near = timetable.near(frame, division, max(high - low, LONGEST_LIFE))
        first = timetable.roster.firsts(frame, timetable.times, timetable.bounds)
        return Edit(division.parent, columns, None, {"near": near} | doubts.check(frame, first))

    def report(findings: Findings) -> None:
        if findings["near"]:
            doubts.report(findings, timetable.at.label)
        elif len(timetable.rows) and high < np.inf:
            warn(
                f"No time in {timetable.at.label} falls in or near anyone's follow-up. Is "
                f"scale={scale!r} the timescale of these times?"
            )

    return cohort.reshape(edit, report, len(timetable.rows))


def _latest_known(measured: Frame, name: str, timetable: Timetable) -> np.ndarray:
    """For each entry, and then for none, the table's row with the person's latest value, or -1."""
    row = timetable.rows
    entries, known = np.arange(len(row)), measured.series(name).notna().to_numpy()
    latest = np.maximum.accumulate(np.where(known[row], entries, -1))
    return np.append(np.where(latest >= entries - timetable.rank(), row[latest], -1), -1)


def _for_batches(measured: Frame, names: list[str], source: Source) -> Frame:
    """The table in the library of `source`, in types that hold a gap, so that all batches agree."""
    rows = np.append(np.arange(len(measured)), -1)
    return source.empty().apply(Edit(None, {n: measured.gather(n, rows) for n in names}, names))
