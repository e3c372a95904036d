"""`cut_events`: a long table of changes of state, any number per person."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.changes import (
    divided_times,
    move_through,
    report_changes,
    state_label,
    warn_of_absorbing,
    with_new_states,
)
from lexis.followup.cohort import Cohort
from lexis.followup.timetable import Timetable
from lexis.frames import Edit, Frame, Source, wrap
from lexis.kernels.runtime import TOLERANCE


def cut_events(
    cohort: Cohort,
    events: Any,
    at: Any,
    state: Any,
    scale: str | None,
    id: Any,
    date_format: str | None,
) -> Source:
    """Move each person to the state of each of their events, or count the events."""
    cohort.refuse_stacked("cut_events")
    scale = cohort.scale(scale)
    cohort = cohort.for_reshaping("cut_events")
    table = wrap(events).in_memory("The table of cut_events")
    if state is None:
        timetable = Timetable.of(cohort, "cut_events", table, scale, at, id, date_format)
        rank = timetable.rank()
        so_far = np.append(rank + 1, 0)
        most = cohort.source.reduce(
            lambda frame: int(so_far[timetable.divide(frame).closing].max(initial=0)), max
        )
        labels = [str(count) for count in range(1, most + 1)]
        states = with_new_states(cohort, labels)
        entered = np.array([*map(states.index, labels), 0])[np.minimum(rank, most)]
        tie_rule = (
            "They all count, in one move to the higher number. Rates and models take that move as "
            "one event: to count each, set their times a little apart."
        )
        if taken := [label for label in labels if label in cohort.transient]:
            warn(
                f"The frame already has follow-up in {listed(taken)}, which the counts of these "
                "events are merged with. To keep them apart, rename those states with recode."
            )
    else:
        labels, kind = _read_states(table, state, cohort.states)
        states = with_new_states(cohort, labels)
        codes = np.array([states.index(label) for label in labels], np.int32)[kind]
        timetable = Timetable.of(cohort, "cut_events", table, scale, at, id, date_format, codes)
        entered = codes[timetable.rows]
        tie_rule = (
            "The person moves straight to the one of their states that is last in .lexis.states."
        )
    warn_of_absorbing(cohort, labels)

    if tally := timetable.ties(cohort.source):
        warn(
            f"Two or more events of one person are at the same time, {counted(tally.rows, 'time')} "
            f"({tally.who}). {tie_rule}"
        )
    scales, precursors = cohort.scales, cohort.transient

    def edit(frame: Frame) -> Edit:
        division = timetable.divide(frame)
        columns, findings = move_through(frame, division, entered, states, precursors)
        findings["given"] = Tally(len(entered))
        findings["within"] = timetable.near(frame, division, TOLERANCE)
        first = timetable.roster.firsts(frame, timetable.times, timetable.bounds)
        findings |= timetable.reading.check(frame, first, timetable.beyond(frame, division))
        columns |= divided_times(frame, division, scales)
        return Edit(division.parent, columns, None, findings)

    def beyond(frame: Frame) -> np.ndarray:
        return timetable.beyond(frame, timetable.divide(frame))

    def report(findings: Findings) -> None:
        report_changes(findings, cohort, scale, timetable.at.label)
        timetable.reading.report(findings, cohort.source, timetable.at.label, beyond)
        if tally := findings["no change"]:
            warn(
                f"The person is already in the state of the event for "
                f"{counted(tally.rows, 'event')} ({tally.who}). They divide the rows but are no "
                "transitions. To count recurrences, leave out state=."
            )

    return cohort.reshape(edit, report, len(entered))


def _read_states(table: Frame, state: Any, known: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    """The labels of the table's states, and which of them each event has."""
    table, ref = table.bind(
        state, "state", literal=state in known if isinstance(state, str) else False
    )
    kind, values = pd.factorize(table.series(ref.column), sort=True)
    if (kind < 0).any():
        raise LexisError(
            f"{ref.label} is missing in {counted((kind < 0).sum(), 'row')} of the table. Fill it "
            "in, or remove those rows."
        )
    # Of spellings that differ only in case and padding, the commonest names the state.
    spellings = list(known)
    for at in np.argsort(-np.bincount(kind, minlength=len(values)), kind="stable"):
        spellings = list(dict.fromkeys([*spellings, state_label(values[at], spellings)]))
    return [state_label(value, spellings) for value in values], kind
