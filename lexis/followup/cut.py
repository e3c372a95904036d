"""`cut`: a change of state at a time that each row carries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.core.findings import Findings, Tally
from lexis.core.labels import find_states
from lexis.followup.changes import (
    check_new_scales,
    new_clock,
    placeholders,
    report_changes,
    state_label,
    varying,
    warn_of_absorbing,
    warn_of_placeholders,
    with_new_states,
)
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, ID, SCALES, SET, history_keys, insert
from lexis.followup.pieces import state_columns
from lexis.followup.rounding import CutTimes
from lexis.followup.slips import is_age, like_years
from lexis.frames import Edit, Frame, Ref, Source
from lexis.frames.codes import constant
from lexis.frames.memory import taken
from lexis.kernels.runtime import TOLERANCE


@dataclass(frozen=True)
class _Cut:
    """The arguments of `cut`, settled. States are positions in `states`."""

    at: Ref
    times: CutTimes
    scale: str
    scales: tuple[str, ...]
    new_scale: str | None
    states: tuple[str, ...]
    state: int
    precursor: np.ndarray
    afterwards: np.ndarray
    """What each state is called when it comes after the cut."""
    keys: tuple[str, ...]
    """The columns in which rows agree if they share a history and its cut."""
    releases: pd.Series | None = None
    """By `keys`, the time of the first change that the cut must leave alone, or infinity."""

    def edit(self, frame: Frame) -> Edit:
        ids, duration = frame.series(ID), frame.numbers(DURATION)
        at = self.times.on_rows(frame, self.at)
        offset = at - frame.numbers(self.scale)
        before, after = state_codes(frame, self.states)
        within = (offset >= -TOLERANCE) & (offset <= duration + TOLERANCE)
        later = offset <= TOLERANCE
        at_end = within & ~later & (offset >= duration - TOLERANCE)
        inside = within & ~later & ~at_end

        # Unless a state with follow-up time is no precursor, each row settles its own states.
        overridden, exit_overridden = np.ones(len(frame), bool), self.precursor.take(after)
        moved = Tally()
        if self.releases is not None:
            release = self.releases.reindex(self._index(frame)).to_numpy()
            release = release - frame.numbers(self.scale)
            overridden = self.precursor[before] | (release > TOLERANCE)
            exit_overridden = exit_overridden | (release > duration + TOLERANCE)
            later &= release - offset > TOLERANCE
            moved = Tally.of((later | within) & overridden & ~self.precursor[before], ids)
        findings = {
            **self.times.check(frame, at, offset - duration),
            **placeholders(frame, at, offset - duration, self.at.label),
            "moved": moved,
            "varies": varying(frame, at, TOLERANCE + self.times.slack(frame, self.at)),
            "given": Tally(int((~np.isnan(offset)).sum())),
            "within": Tally(int(within.sum())),
            "stands": Tally.of(at_end & ~exit_overridden & (after != self.state), ids),
            "replaced": Tally.of(
                at_end & exit_overridden & (before != after) & (after != self.state), ids
            ),
        }
        ending = later | inside | (at_end & exit_overridden)
        for codes, mask, yields in (before, later, overridden), (after, ending, exit_overridden):
            some = np.flatnonzero(mask)
            codes[some] = np.where(yields[some], self.state, self.afterwards.take(codes[some]))

        divided = np.flatnonzero(inside)
        first = divided + np.arange(len(divided))
        second, elapsed = first + 1, offset[divided]
        rows = np.ones(len(frame) + len(divided), np.intp)
        rows[:1] = rows[second] = 0
        rows.cumsum(out=rows)
        before, after = before.take(rows), after.take(rows)
        after[first] = before[second] = self.state
        columns: dict[str, Any] = {DURATION: taken(duration, rows)}
        columns[DURATION][first] = elapsed
        columns[DURATION][second] -= elapsed
        for scale in self.scales:
            columns[scale] = taken(frame.numbers(scale), rows)
            columns[scale][second] += elapsed
        columns |= state_columns(before, after, self.states)
        if self.new_scale is None:
            return Edit(rows, columns, None, findings)
        clock = np.where(later, new_clock(-offset), np.nan)[rows]
        clock[second] = 0.0
        columns[self.new_scale] = clock
        columns[SCALES] = constant(",".join([*self.scales, self.new_scale]), len(rows))
        return Edit(rows, columns, insert(frame.columns, [self.new_scale], self.scales), findings)

    def exits(self, frame: Frame) -> pd.Series:
        """By `keys`, the first change after the cut to a state that is no precursor."""
        before, after = state_codes(frame, self.states)
        start, duration = frame.numbers(self.scale), frame.numbers(DURATION)
        change = np.where((before != after) & ~self.precursor[after], start + duration, np.inf)
        reached = self.beyond(frame) <= TOLERANCE
        return _earliest(pd.Series(change, self._index(frame))[reached])

    def _index(self, frame: Frame) -> pd.Index:
        keys = [frame.series(key) for key in self.keys]
        return pd.MultiIndex.from_arrays(keys) if len(keys) > 1 else pd.Index(keys[0])

    def beyond(self, frame: Frame) -> np.ndarray:
        """From the exit of each row to its cut."""
        return self.times.on_rows(frame, self.at) - self.times.ends(frame)[1]


def _earliest(*times: pd.Series) -> pd.Series:
    levels = list(range(times[0].index.nlevels))
    return pd.concat(times).groupby(level=levels, observed=True, dropna=False).min()


def cut(
    cohort: Cohort,
    at: Any,
    state: Any,
    scale: str | None,
    new_scale: str | None,
    precursors: Any,
    split_states: bool,
    date_format: str | None,
) -> Source:
    """Move each person to `state` at the time `at`."""
    cohort.refuse_stacked("cut")
    scale = cohort.scale(scale)
    check_new_scales(cohort, [] if new_scale is None else [new_scale])
    cohort, ref = cohort.for_reshaping("cut").bind(at, "at=", literal=True)
    times = CutTimes.of(cohort, cohort.source, [ref], scale, date_format, "event")

    label = state_label(state, cohort.states)
    warn_of_absorbing(cohort, [label])
    replaced = cohort.transient
    if precursors is not None:
        named = find_states(precursors, cohort.states, "precursors=")
        replaced = tuple(cohort.states[position] for position in named)
    states = with_new_states(cohort, [label])
    later = {
        name: f"{name}({label})"
        for name in states
        if split_states and name not in (*replaced, label)
    }
    states = tuple(dict.fromkeys([*states, *later.values()]))
    keys = history_keys(cohort.source.columns)
    if SET in keys and (is_age(scale) or like_years(cohort.census.extents.get(scale, 0)).all()):
        keys = [ID, ref.column]  # a date or an age is the same moment in all of a person's sets
    plan = _Cut(
        ref,
        times,
        scale,
        cohort.scales,
        new_scale,
        states,
        states.index(label),
        np.array([name in replaced or name == label for name in states]),
        np.array([states.index(later.get(name, name)) for name in states], np.int32),
        tuple(keys),
    )
    if set(cohort.transient) - {*replaced, label}:
        cohort.source.warn_of_unsteady_ids("cut with precursors=")
        plan = replace(plan, releases=cohort.source.reduce(plan.exits, _earliest))

    def report(findings: Findings) -> None:
        if tally := findings["moved"]:
            warn(
                f"Some persons ({tally.who}) are in a state outside precursors= at the cut, and "
                f"move to {label!r} all the same. If that state should outrank {label!r}, cut at "
                "it last, or use cut_many to keep both."
            )
        warn_of_placeholders(findings, ref.label)
        report_changes(findings, cohort, scale, ref.label)
        times.report(findings, cohort.source, ref.label, plan.beyond)

    return cohort.reshape(plan.edit, report)
