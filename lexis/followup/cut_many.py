"""`cut_many`: several kinds of event, each at most once, and states that remember them."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.core.labels import as_list, find
from lexis.followup.changes import (
    check_new_scales,
    divided_times,
    move_through,
    new_clock,
    placeholders,
    report_changes,
    state_label,
    varying,
    warn_of_absorbing,
    warn_of_placeholders,
    with_new_states,
)
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID, SCALES, insert
from lexis.followup.rounding import CutTimes
from lexis.frames import Edit, Frame, Ref, Source
from lexis.frames.codes import constant
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.timeline import Division, divide


@dataclass(frozen=True)
class _Histories:
    """One batch's events, each row's in the order in which they happen."""

    times: np.ndarray
    """A column per kind of event."""
    division: Division
    history: np.ndarray
    """For each event, all the events up to and including it."""
    tied: np.ndarray
    """For each row and event, whether it is at the time of the one before."""


@dataclass(frozen=True)
class _Events:
    labels: tuple[str, ...]
    refs: tuple[Ref, ...]
    times: CutTimes
    ordered: bool

    def read(self, frame: Frame) -> np.ndarray:
        """The times, with a column per kind of event."""
        return np.column_stack([self.times.on_rows(frame, ref) for ref in self.refs])

    def beyond(self, frame: Frame) -> np.ndarray:
        """From the exit of each row to each of its events."""
        return self.read(frame) - self.times.ends(frame)[1][:, None]

    def histories(self, frame: Frame) -> _Histories:
        kinds, times = len(self.labels), self.read(frame)
        known = np.where(np.isnan(times), np.inf, times)
        order = np.argsort(known, axis=1, kind="stable")
        ascending = np.take_along_axis(known, order, axis=1)
        tied = np.zeros(times.shape, bool)
        with np.errstate(invalid="ignore"):
            tied[:, 1:] = np.diff(ascending, axis=1) <= TOLERANCE
        if tied.any():  # times that differ only by rounding go in the order of the mapping too
            order = np.sort(np.cumsum(~tied, axis=1) * kinds + order, axis=1) % kinds
        history = np.cumsum((order + 1) * (kinds + 1) ** np.arange(kinds), axis=1)
        first = np.arange(len(frame)) * kinds
        start, duration = frame.numbers(self.times.scale), frame.numbers(DURATION)
        division = divide(start, duration, first, first + kinds, ascending.ravel())
        return _Histories(times, division, history.ravel(), tied)

    def reached(self, frame: Frame) -> frozenset[int]:
        """The histories that somebody has during follow-up."""
        found = self.histories(frame)
        events = np.concatenate([found.division.current, found.division.closing])
        return frozenset(np.unique(found.history[events[events >= 0]]).tolist())

    def sequence(self, history: int) -> list[int]:
        """The events of a history, as positions in `labels`."""
        base = len(self.labels) + 1
        digits = [history // base**place % base for place in range(base - 1)]
        events = [digit - 1 for digit in digits if digit]
        return events if self.ordered else sorted(events)

    def name(self, history: int) -> str:
        names = [self.labels[event] for event in self.sequence(history)]
        return "-".join(names) if self.ordered else "+".join(sorted(names))


def cut_many(
    cohort: Cohort,
    events: Mapping[Any, Any],
    scale: str | None,
    ordered: bool,
    new_scales: Any,
    date_format: str | None,
) -> Source:
    """Move each person through states that name the events so far."""
    cohort.refuse_stacked("cut_many")
    scale = cohort.scale(scale)
    if not isinstance(events, Mapping) or not 0 < len(events) <= sizes.CUT_EVENTS:
        raise LexisError(
            f"cut_many takes a mapping of 1 to {sizes.CUT_EVENTS} states to their times, as in "
            "{'OAD': 'dooad', 'Ins': 'doins'}. For a long table of events, use cut_events."
        )
    labels = tuple(state_label(state, cohort.states) for state in events)
    clocks = _read_clocks(new_scales, labels)
    check_new_scales(cohort, list(clocks.values()))
    warn_of_absorbing(cohort, labels)
    cohort, refs = cohort.for_reshaping("cut_many"), []
    for label, at in zip(labels, events.values(), strict=True):
        cohort, ref = cohort.bind(at, f"the time of {label}", literal=True)
        refs.append(ref)
    times = CutTimes.of(cohort, cohort.source, refs, scale, date_format, "event")
    plan = _Events(labels, tuple(refs), times, ordered)

    reached = cohort.source.reduce(plan.reached, operator.or_, task="checking")
    histories = np.array(sorted(reached | set(range(1, len(labels) + 1))))
    listing = sorted(histories.tolist(), key=lambda h: (len(plan.sequence(h)), plan.sequence(h)))
    _refuse_shared_names(plan, listing)
    states = with_new_states(cohort, map(plan.name, listing))
    codes = np.array([states.index(plan.name(history)) for history in histories])
    scales, precursors = cohort.scales, cohort.transient
    order = insert(cohort.source.columns, clocks.values(), scales)

    def edit(frame: Frame) -> Edit:
        found = plan.histories(frame)
        division = found.division
        # Events after the end of follow-up make histories that nobody reaches: any code will do.
        entered = codes[np.searchsorted(histories, found.history).clip(max=len(codes) - 1)]
        columns, findings = move_through(frame, division, entered, states, precursors)
        columns |= divided_times(frame, division, scales)
        for event, name in clocks.items():
            columns[name] = new_clock(columns[scale] - found.times[division.parent, event])
        if clocks:
            columns[SCALES] = constant(",".join([*scales, *clocks.values()]), len(division.parent))
        at_start = np.abs(found.times - frame.numbers(scale)[:, None]) <= TOLERANCE
        findings["within"] += Tally(int(at_start.sum()))
        first = np.fmin.reduce(found.times, axis=1)
        beyond = found.times - times.ends(frame)[1][:, None]
        findings |= times.check(frame, first, beyond)
        for event, ref in enumerate(refs):
            findings |= placeholders(frame, found.times[:, event], beyond[:, event], ref.label)
        findings["given"] = Tally(int((~np.isnan(found.times)).sum()))
        slack = TOLERANCE + max(times.slack(frame, ref) for ref in refs)
        findings["varies"] = varying(frame, found.times, slack)
        happens = division.closing > division.current
        any_tie = np.logical_or.accumulate(found.tied, axis=1).ravel()
        for name, tied in {
            "tied": happens & found.tied.ravel()[division.closing],
            "tied earlier": (division.current >= 0) & any_tie[division.current] & ordered,
        }.items():
            findings[name] = Tally.of(tied, lambda: frame.series(ID).take(division.parent))
        return Edit(division.parent, columns, order, findings)

    def report(findings: Findings) -> None:
        label = " or ".join(ref.label for ref in refs)
        for ref in refs:
            warn_of_placeholders(findings, ref.label)
        report_changes(findings, cohort, scale, label)
        times.report(findings, cohort.source, label, plan.beyond)
        if tally := findings["tied"] or findings["tied earlier"]:
            when = counted(tally.rows, "time") if findings["tied"] else "at or before entry"
            warn(
                f"Two or more events of one person are at the same time, {when} ({tally.who}). "
                "The person then moves straight to the state that has them all, as if they came "
                f"in the order given: {listed(labels)}."
            )

    return cohort.reshape(edit, report)


def _refuse_shared_names(plan: _Events, histories: list[int]) -> None:
    seen: dict[str, list[int]] = {}
    for history in histories:
        name, events = plan.name(history), plan.sequence(history)
        if (other := seen.setdefault(name, events)) != events:
            first, second = ([plan.labels[event] for event in each] for each in (other, events))
            raise LexisError(
                f"The histories {first} and {second} would share the state {name!r}. Give each "
                f"event a name of its own, with no {'-' if plan.ordered else '+'!r} in it."
            )


def _read_clocks(new_scales: Any, labels: tuple[str, ...]) -> dict[int, str]:
    """The names of the new timescales, by the position of the event that starts each."""
    if isinstance(new_scales, Mapping):
        clocks = {find(state, labels): name for state, name in new_scales.items()}
        if -1 not in clocks:
            return clocks
    elif len(as_list(new_scales)) in (0, len(labels)):
        return dict(enumerate(as_list(new_scales)))
    raise LexisError(
        f"new_scales= must map some of the states {listed(labels)} to names of timescales, or "
        f"list a name for each, not {new_scales!r}."
    )
