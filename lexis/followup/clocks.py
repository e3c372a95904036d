"""What a missing value on a timescale means: a clock that has not started, or an unknown time.

A frame does not record which, but its rows show it. A clock from `cut` is missing in whole states,
and starts at 0 after a person's rows without it. An unknown age is missing in a state where it runs
for others, and nobody is seen to start it.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Tally
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, ID
from lexis.followup.slips import is_age, like_years
from lexis.frames import Frame
from lexis.frames.codes import encode
from lexis.kernels.runtime import TOLERANCE


@dataclass(frozen=True)
class Gaps:
    """The missing values of one timescale."""

    late: bool
    """Whether they are the time before a clock starts. If not, they are unknown times."""
    idle: tuple[str, ...]
    """The states in which it never runs."""
    busy: tuple[str, ...]
    """The states in which it always does."""
    doubtful: tuple[str, ...] = ()
    """The states that start a late clock for most who enter them, but not for all."""
    assumed: bool = False
    """Whether it is `late` only for want of any sign, as when the earlier rows were removed."""

    @classmethod
    def of(cls, cohort: Cohort, scale: str) -> Gaps:
        states = cohort.transient

        def part(frame: Frame) -> np.ndarray:
            state = encode(frame.series(FROM), states).astype(int)
            return np.bincount(2 * state + np.isnan(frame.numbers(scale)), None, 2 * len(states))

        rows = cohort.source.reduce(part, operator.add, [FROM, scale], "clocks")
        idle, busy = (tuple(compress(states, rows[side::2] == 0)) for side in (0, 1))
        extent = cohort.census.extents.get(scale, (np.nan, np.nan))
        if like_years(extent).all():
            return cls(False, idle, busy)
        if len(idle) + len(busy) == len(states) and not is_age(scale):
            return cls(True, idle, busy)
        seen, doubtful = _starts(cohort, scale) if abs(extent[0]) <= TOLERANCE else (False, ())
        if seen or is_age(scale):
            return cls(seen, idle, busy, doubtful)
        # All may have started it before entry. Then it waits in a state that only leads to others.
        entered = {to for from_, to in cohort.census.moves if from_ not in idle}
        return cls(True, idle, busy, doubtful, assumed=entered.issuperset(idle))


def warn_of_unknown(cohort: Cohort, scale: str, fate: str) -> None:
    """Warn of the rows whose time on `scale` is unknown. `fate` is what a verb does to them."""
    if scale not in cohort.census.with_gaps or Gaps.of(cohort, scale).late:
        return

    def part(frame: Frame) -> Tally:
        unknown = np.isnan(frame.numbers(scale))
        return Tally.of(unknown, frame.series(ID), person_time=frame.numbers(DURATION))

    tally = cohort.source.reduce(part, operator.add, [ID, DURATION, scale], "clocks")
    warn(
        f"{fate} {counted(tally.rows, 'row')} ({tally.who}) with {tally.person_time:,.6g} of "
        f"person-time, in which {scale} is unknown. Fill it in, or remove those rows first."
    )


def _starts(cohort: Cohort, scale: str) -> tuple[bool, tuple[str, ...]]:
    """Whether someone has the value 0 after a row with none, and the `doubtful` states."""
    others = [other for other in cohort.scales if other != scale]
    if not others:
        return False, ()
    lead, states = max(others, key=cohort.census.time_on.__getitem__), cohort.transient

    def part(frame: Frame) -> list[pd.DataFrame]:
        times = frame.numbers(scale)
        own = frame.take(np.flatnonzero(~(times > TOLERANCE)))
        columns = {"state": encode(own.series(FROM), states), "at": own.numbers(lead)}
        rows = pd.DataFrame({ID: own.series(ID).array, "gap": np.isnan(own.numbers(scale))})
        return [rows.assign(**columns).groupby([ID, "gap", "state"], sort=False).min()]

    parts = cohort.source.reduce(part, operator.add, [ID, FROM, scale, lead], "clocks")
    rows = pd.concat(parts).reset_index()
    gaps = rows[rows["gap"]]
    starts = rows[~rows["gap"]].merge(gaps, on=ID, suffixes=("", "_before"))
    starts = starts[starts["at_before"] < starts["at"]]
    within = starts[starts["state_before"] == starts["state"]]
    started, lacking, stayed = (
        np.bincount(own.drop_duplicates([ID, "state"])["state"], minlength=len(states))
        for own in (starts, gaps, within)
    )
    doubtful = (stayed == 0) & (lacking > 0) & (lacking < started)
    return len(starts) > 0, tuple(compress(states, doubtful))
