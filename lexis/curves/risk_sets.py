"""A Lexis frame as start-stop rows at risk on one timescale, for curves and Cox models."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, ID, TRANSITION
from lexis.followup.groups import Grouping
from lexis.followup.outcome import Outcome, resolve_outcome, warn_if_by_outcome
from lexis.followup.slips import is_age
from lexis.followup.weights import warn_of_weightless
from lexis.frames import Frame
from lexis.inference.weights import bad_amounts, refuse_amounts
from lexis.kernels.ranks import rank_times
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import is_year


@dataclass(frozen=True)
class RiskSets:
    """Rows at risk. A row is at risk at ``times[k]`` when ``start < k <= stop``.

    The arrays with a value for each row are contiguous and writeable, in the frame's order.
    """

    frame: Frame
    """All rows of the cohort, whether at risk or not."""
    scale: str
    outcome: Outcome
    times: np.ndarray
    """The distinct times of entry and exit, in order."""
    keys: pd.DataFrame
    """The keys of the groups that have rows. Without groups, one row and no columns."""
    rows: np.ndarray
    """Each row's position in `frame`."""
    start: np.ndarray
    """Positions in `times` (int32), like `stop`."""
    stop: np.ndarray
    event: np.ndarray
    group: np.ndarray
    """Positions in `keys` (intp)."""
    weight: np.ndarray
    """Above zero; all 1 if no weights were given."""
    weighted: bool

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray) -> Self:
        """Some of the rows, by mask or by position. Groups left without rows are removed."""
        group, keys = _occupied(self.group[chosen], self.keys)
        names = ("rows", "start", "stop", "event", "weight")
        arrays = {name: getattr(self, name)[chosen] for name in names}
        return replace(self, group=group, keys=keys, **arrays)

    def codes(self, column: str = ID) -> np.ndarray:
        """Each row's value in a column of the frame, numbered from 0; -1 where it is missing."""
        values = self.frame.series(column)
        if len(self) != len(values) or (self.rows[1:] < self.rows[:-1]).any():
            values = values.take(self.rows)
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu" and len(values):
            # Ids are usually in order, and then need no hash table.
            ids = values.to_numpy()
            if (ids[1:] >= ids[:-1]).all():
                return np.concatenate([[0], np.cumsum(ids[1:] != ids[:-1])])
        return pd.factorize(values)[0]


def risk_sets(
    cohort: Cohort,
    task: str,
    scale: str | None = None,
    *,
    outcome: Outcome,
    grouping: Grouping | None = None,
    weights: Any = None,
    others: Sequence[Grouping] = (),
) -> RiskSets:
    """The rows at risk of an event. `task` is the verb that messages name.

    `cohort` and `grouping` are what `bind_grouping` returned, and `weights` is as the user gave
    it. A row with weight 0 stands for nobody; a warning names the groups of `grouping`, or of
    `others`, that have only such rows.
    """
    cohort.source.in_memory(task)
    scale = cohort.scale(scale)
    if weights is not None:
        cohort, ref = cohort.bind(weights, "weights")
    frame = cohort.source.in_memory(task)
    at_risk, event = outcome.mark(frame)
    weight = np.ones(len(frame))
    if weights is not None:
        weight = np.array(frame.numbers(ref.column))
        refuse_amounts(ref.label, bad_amounts(weight, frame.series(ID), at_risk))
        groupings = [grouping or Grouping(), *others]
        warn_of_weightless(frame, ref, groupings, outcome.mark, outcome.columns)
        at_risk = at_risk & (weight > 0)

    entry, duration = frame.numbers(scale), frame.numbers(DURATION)
    unstarted = at_risk & np.isnan(entry)
    # A verb that follows every state has no from_=.
    choose = (
        "" if outcome.to == outcome.states else ", or name the states in which it runs with from_="
    )
    _warn_left_out(
        frame,
        unstarted,
        event,
        f"{task} leaves out the follow-up in which {scale!r} is unknown or has not started",
        f"Remove those rows{choose}.",
    )
    rows = np.flatnonzero(at_risk & ~unstarted)
    if not len(frame):
        raise LexisError(f"{task} has no follow-up to use: the frame is empty. Check any filter.")
    if not len(rows):
        raise LexisError(
            f"{task} has no follow-up to use: no row is at risk in {listed(outcome.from_)} with "
            f"a time on {scale!r}. Check from_=, scale= and any filter on the rows."
        )
    used = slice(None) if len(rows) == len(frame) else rows
    times, start, stop = rank_times(entry[used], entry[used] + duration[used])
    group, keys = (grouping or Grouping()).groups(frame)
    group, keys = (group, keys) if len(rows) == len(frame) else _occupied(group[rows], keys)
    risk = RiskSets(
        *(frame, scale, outcome, times, keys, rows, start, stop, event[used], group, weight[used]),
        weighted=weights is not None,
    )
    names = [ref.name for ref in (grouping or Grouping()).keys.values()]
    warn_of_window_age(risk, cohort.scales, names)
    return risk if (start < stop).all() else _without_instants(risk, event, task)


def warn_of_window_age(risk: RiskSets, scales: Collection[str], read: Collection[Any]) -> None:
    """Warn if age or calendar time is `read` where a period opens, after the origin."""
    ages = [s for s in scales if s in read and (is_age(s) or is_year(risk.frame.numbers(s)[0]))]
    if not ages or risk.scale in read or is_age(risk.scale) or is_year(risk.times[0]):
        return
    late = risk.times[risk.start] - risk.times[0] > 1 / 12
    for scale in scales:
        starts = risk.frame.numbers(scale)[risk.rows]
        if is_year(first := starts.min()):
            count = int(np.count_nonzero(late & (starts <= first + TOLERANCE)))
            if count >= max(10, np.count_nonzero(risk.event) / 20):
                warn(
                    f"{counted(count, 'person')} enter late on {risk.scale}, when {scale} is "
                    f"{first:.6g}, and {ages[0]} is read as it is then. For its value at "
                    f"{risk.scale} 0, such as at diagnosis, make a column of {ages[0]} - "
                    f"{risk.scale}. For that at entry, copy {ages[0]} to a column."
                )
                return


def _occupied(group: np.ndarray, keys: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    occurs = np.bincount(group, minlength=len(keys)) > 0
    if occurs.all():
        return group, keys
    return (np.cumsum(occurs) - 1)[group], keys[occurs].reset_index(drop=True)


def _warn_left_out(
    frame: Frame, left_out: np.ndarray, event: np.ndarray, cause: str, way_out: str
) -> None:
    duration = frame.numbers(DURATION)
    if tally := Tally.of(left_out, frame.series(ID), events=event, person_time=duration):
        warn(
            f"{cause}: {counted(tally.rows, 'row')}, {counted(tally.events, 'event')} and "
            f"{tally.person_time:,.6g} of person-time ({tally.who}). {way_out}"
        )


def _without_instants(risk: RiskSets, event: np.ndarray, task: str) -> RiskSets:
    """Leave out rows whose entry and exit are tied: they are in no risk set."""
    lasts = risk.start < risk.stop
    cause = f"rows that end within about {TOLERANCE:g} of their start"
    way_out = "Measure time in a smaller unit, or give those rows a length."
    if not lasts.any():
        raise LexisError(f"{task} finds only {cause}. {way_out}")
    instant = np.zeros(len(risk.frame), bool)
    instant[risk.rows[~lasts]] = True
    _warn_left_out(risk.frame, instant, event, f"{task} leaves out {cause}", way_out)
    return risk.take(lasts)


def single_outcome(cohort: Cohort, to: Any, from_: Any, task: str, *keys: Grouping) -> Outcome:
    """`resolve_outcome`, unless a stacked frame would put a person in a risk set twice."""
    pooled = not any({FROM, TRANSITION} & {*grouping.columns} for grouping in keys)
    outcome = resolve_outcome(cohort, to, from_, pooled=pooled)
    warn_if_by_outcome(*keys)
    transitions = outcome.transitions or ()
    apart = any(TRANSITION in grouping.columns for grouping in keys)
    if len(transitions) > len(outcome.from_) and not apart:
        raise LexisError(
            f"{task} would pool the stacked transitions {listed(transitions)}, and so count "
            f"persons more than once. Choose one with to= and from_=, or group by {TRANSITION!r}."
        )
    return outcome
