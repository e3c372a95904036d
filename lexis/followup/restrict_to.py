"""`restrict_to`: the follow-up inside, or outside, each person's periods."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.changes import divided_rows
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, ID
from lexis.followup.periods import Periods
from lexis.frames import Edit, Frame, Source, wrap
from lexis.kernels.runtime import TOLERANCE


def restrict_to(
    cohort: Cohort,
    table: Any,
    columns: tuple[Any, Any, Any],
    scale: str | None,
    outside: bool,
    date_format: str | None,
) -> Source:
    """Keep the pieces on one side of the periods' limits. `columns`: id, start and end."""
    cohort.refuse_stacked("restrict_to")
    scale = cohort.scale(scale)
    cohort = cohort.for_reshaping("restrict_to")
    side = wrap(table).in_memory("The table of restrict_to")
    periods = Periods.of(
        cohort,
        "restrict_to",
        side,
        columns,
        scale,
        date_format,
        use="value" if outside else "break",
    )
    limits, bounds = _union(periods)
    roster, scales, states = periods.roster, cohort.scales, cohort.states

    def edit(frame: Frame) -> Edit:
        division = roster.divide(frame, scale, limits, bounds)
        kept = np.flatnonzero((division.current % 2 == 0) != outside)  # starts are even
        pieces = divided_rows(frame, division, scales, states)
        person = roster.persons(frame)
        absent = Tally.of(
            bounds[person + 1] <= bounds[person],
            frame.series(ID),
            events=np.not_equal(*state_codes(frame, states)),
            person_time=frame.numbers(DURATION),
        )
        chosen = {name: values[kept] for name, values in pieces.items()}
        return Edit(division.parent[kept], chosen, None, {"absent": absent})

    def report(findings: Findings) -> None:
        if tally := findings["absent"]:
            warn(
                f"Some persons have no period in the table ({tally.who}), and are left out with "
                f"{tally.person_time:,.6g} of person-time and {counted(tally.events, 'event')}. "
                "If that is meant, remove them from the frame first."
            )

    return cohort.reshape(edit, None if outside else report, len(limits) // 2)


def _union(periods: Periods) -> tuple[np.ndarray, np.ndarray]:
    """Starts and ends in turn, with periods that overlap or meet joined; and persons' bounds."""
    person = periods.person
    reach = pd.Series(periods.end).groupby(person).cummax().to_numpy()
    opens = (np.diff(person, prepend=-1) != 0) | (periods.start > np.roll(reach, 1) + TOLERANCE)
    limits = np.column_stack([periods.start[opens], reach[np.roll(opens, -1)]]).ravel()
    return limits, 2 * np.append(0, np.cumsum(opens))[periods.bounds]
