"""`cut`: a change of state at a time that each row carries."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.errors import LexisError, counted, warn
from lexis.findings import Findings, Tally
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, ID, SCALES, check_scale_name, insert
from lexis.followup.dates import TimeReader, settle_times
from lexis.followup.labels import as_label, constant, find, find_states
from lexis.followup.pieces import state_columns
from lexis.frames import Edit, Frame, Ref, Source
from lexis.kernels.runtime import TOLERANCE


@dataclass(frozen=True)
class _Cut:
    """The arguments of `cut`, settled. States are positions in `states`."""

    at: Ref
    reader: TimeReader
    scale: str
    scales: tuple[str, ...]
    new_scale: str | None
    states: tuple[str, ...]
    state: int
    precursor: np.ndarray
    afterwards: np.ndarray
    """What each state is called when it comes after the cut."""
    releases: pd.Series | None = None
    """By person, the time of the first exit that the cut must leave alone."""

    def offsets(self, frame: Frame) -> np.ndarray:
        """Time from each row's start to the cut."""
        return self.reader.read(frame, self.at) - frame.numbers(self.scale)

    def edit(self, frame: Frame) -> Edit:
        ids, duration, offset = frame.series(ID), frame.numbers(DURATION), self.offsets(frame)
        before, after = state_codes(frame, self.states)
        within = (offset >= -TOLERANCE) & (offset <= duration + TOLERANCE)
        later = offset <= TOLERANCE
        at_end = within & ~later & (offset >= duration - TOLERANCE)
        inside = within & ~later & ~at_end

        # Unless a state with follow-up time is no precursor, each row settles its own states.
        overridden, exit_overridden = np.ones(len(frame), bool), self.precursor[after]
        if self.releases is not None:
            release = self.releases.reindex(ids).to_numpy() - frame.numbers(self.scale)
            overridden = self.precursor[before] | (release > TOLERANCE)
            exit_overridden = exit_overridden | (release > duration + TOLERANCE)
            later &= release - offset > TOLERANCE
        findings = {
            "given": Tally(int((~np.isnan(offset)).sum())),
            "within": Tally(int(within.sum())),
            "stands": Tally.of(at_end & ~exit_overridden & (after != self.state), ids),
            "replaced": Tally.of(
                at_end & exit_overridden & (before != after) & (after != self.state), ids
            ),
        }
        new_before = np.where(overridden, self.state, self.afterwards[before])
        new_after = np.where(exit_overridden, self.state, self.afterwards[after])
        before = np.where(later, new_before, before)
        after = np.where(later | inside | (at_end & exit_overridden), new_after, after)

        divided = np.flatnonzero(inside)
        rows = np.repeat(np.arange(len(frame)), 1 + inside)
        first = divided + np.arange(len(divided))
        second, elapsed = first + 1, offset[divided]
        before, after = before[rows], after[rows]
        after[first] = before[second] = self.state
        columns: dict[str, Any] = {DURATION: duration[rows]}
        columns[DURATION][first] = elapsed
        columns[DURATION][second] -= elapsed
        for scale in self.scales:
            columns[scale] = frame.numbers(scale)[rows]
            columns[scale][second] += elapsed
        columns |= state_columns(before, after, self.states)
        if self.new_scale is None:
            return Edit(rows, columns, None, findings)
        clock = np.where(later, np.where(offset < -TOLERANCE, -offset, 0.0), np.nan)[rows]
        clock[second] = 0.0
        columns[self.new_scale] = clock
        columns[SCALES] = constant(",".join([*self.scales, self.new_scale]), len(rows))
        return Edit(rows, columns, insert(frame.columns, [self.new_scale], self.scales), findings)

    def exits(self, frame: Frame) -> pd.DataFrame:
        """By person: the first change to a state that is no precursor, and the last exit."""
        before, after = state_codes(frame, self.states)
        duration = frame.numbers(DURATION)
        end = frame.numbers(self.scale) + duration
        change = np.where((before != after) & ~self.precursor[after], end, np.inf)
        table = pd.DataFrame({"change": change, "last": end}).set_index(frame.series(ID))
        return _by_person(table[self.offsets(frame) <= duration + TOLERANCE])


def _by_person(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(tables).groupby(level=0, observed=True).agg({"change": "min", "last": "max"})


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
    cohort, ref = cohort.for_reshaping("cut").bind(at, "at", literal=True)
    reader = settle_times(cohort.source, [[ref]], date_format)

    label = state_label(state, cohort.states)
    replaced = precursor_states(cohort, precursors)
    states = with_new_states(cohort, [label])
    later = {
        name: f"{name}({label})"
        for name in states
        if split_states and name not in (*replaced, label)
    }
    states = tuple(dict.fromkeys([*states, *later.values()]))
    plan = _Cut(
        ref,
        reader,
        scale,
        cohort.scales,
        new_scale,
        states,
        states.index(label),
        np.array([name in replaced or name == label for name in states]),
        np.array([states.index(later.get(name, name)) for name in states], np.int32),
    )
    if set(cohort.transient) - {*replaced, label}:
        exits = cohort.source.reduce(plan.exits, _by_person)
        plan = replace(plan, releases=exits.min(axis=1))

    def report(findings: Findings) -> None:
        report_cuts(findings, cohort, scale, ref.label)
        if tally := findings["replaced"]:
            warn(
                f"For {counted(tally.rows, 'person')} ({tally.who}), {ref.label} falls exactly on "
                f"another change of state, which the move to {label!r} replaces. To keep both "
                "events, use cut_many."
            )

    return cohort.source.transform(plan.edit, report)


def state_label(state: Any, states: Sequence[str]) -> str:
    """The label of a state to move to, in the frame's spelling if it has that state."""
    if not isinstance(state, str | int | np.integer) or not as_label(state).strip():
        raise LexisError(
            f"A state must be one label, such as 'Ill', not {state!r}. For states that differ "
            "between persons, use cut_many or cut_events."
        )
    known = find(state, states)
    return states[known] if known >= 0 else as_label(state).strip()


def precursor_states(cohort: Cohort, precursors: Any) -> tuple[str, ...]:
    """The states that a new state replaces; by default, those with follow-up time."""
    if precursors is None:
        return cohort.transient
    return tuple(cohort.states[at] for at in find_states(precursors, cohort.states, "precursors="))


def with_new_states(cohort: Cohort, labels: Iterable[str]) -> tuple[str, ...]:
    """The cohort's states, with new ones behind those that have follow-up time."""
    return tuple(insert(cohort.states, labels, cohort.transient or cohort.states[:1]))


def check_new_scales(cohort: Cohort, names: Sequence[str]) -> None:
    """Refuse names for new clocks that are malformed or taken."""
    for at, name in enumerate(names):
        check_scale_name(name)
        if name in cohort.source.columns or name in names[:at]:
            raise LexisError(f"The name {name!r} is taken. Choose another for the new timescale.")


def report_cuts(findings: Findings, cohort: Cohort, scale: str, label: str) -> None:
    """Warn of cut times that all miss the follow-up, or that fall on a death."""
    if findings["given"] and not findings["within"]:
        low, high = cohort.census.extents[scale]
        warn(
            f"No time in {label} falls within anyone's follow-up, which runs from {low:g} to "
            f"{high:g} on {scale}. Is scale={scale!r} the timescale of these times?"
        )
    if tally := findings["stands"]:
        warn(
            f"For {counted(tally.rows, 'person')} ({tally.who}), {label} falls exactly on an exit "
            "that it does not replace, such as a death. That exit stands, and the cut is not "
            "counted. To count it, move it to just before the exit."
        )
