"""What the verbs that change states share: their states, their rules and their warnings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.core.labels import as_label, find
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, ID, SET, check_band_names, check_scale_name, insert
from lexis.followup.groups import member_codes
from lexis.followup.pieces import divided_states, state_columns
from lexis.followup.samples import some_persons, worth_gathering
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.timeline import Division

_MANY = 10
_ROUNDING = 2e-7  # of a time that was once a float32


def state_label(state: Any, states: Sequence[str]) -> str:
    """The label of a state to move to, in the frame's spelling if it has that state."""
    if not isinstance(state, str | int | float | np.number) or not as_label(state).strip():
        raise LexisError(
            f"A state must be one label, such as 'Ill', not {state!r}. For states that differ "
            "between persons, use cut_many or cut_events."
        )
    known = find(state, states)
    return states[known] if known >= 0 else as_label(state).strip()


def with_new_states(cohort: Cohort, labels: Iterable[str]) -> tuple[str, ...]:
    """The cohort's states, with new ones behind those that have follow-up time."""
    new = dict.fromkeys(labels)
    way_out = "Use fewer kinds of event, or states that forget their order or their count."
    sizes.STATES.check(len(new.keys() | cohort.states), "This would make", way_out)
    return tuple(insert(cohort.states, new, cohort.transient or cohort.states[:1]))


def check_new_scales(cohort: Cohort, names: Sequence[str]) -> None:
    """Refuse names for new clocks that are malformed or taken."""
    check_band_names(names, cohort.source.columns)
    for at, name in enumerate(names):
        check_scale_name(name)
        if name in cohort.source.columns or name in names[:at]:
            raise LexisError(f"The name {name!r} is taken. Choose another for the new timescale.")


def new_clock(since: np.ndarray) -> np.ndarray:
    """A timescale from the time since its origin: missing before it, and exactly 0 at it."""
    return np.where(since > TOLERANCE, since, np.where(since >= -TOLERANCE, 0.0, np.nan))


def move_through(
    frame: Frame,
    division: Division,
    entered: np.ndarray,
    states: Sequence[str],
    precursors: Sequence[str],
) -> tuple[dict[str, Any], dict[str, Tally]]:
    """The states of the pieces when event `e` leads to the state `entered[e]`, with findings.

    After an event, an exit in a precursor state gives way, and any other exit stands.
    """
    before, after = (codes[division.parent] for codes in state_codes(frame, states))
    gives_way = np.array([state in precursors for state in states], bool)[after] | ~division.last
    after = np.where(division.last, after, before)
    entered = np.append(entered, -1).astype(np.int32)
    during = np.where(division.current >= 0, entered[division.current], before)
    reached = entered[division.closing]
    exits = np.where((division.closing >= 0) & gives_way, reached, after)

    def ids() -> Any:
        return frame.series(ID).take(division.parent)

    happens = division.closing > division.current
    differs = happens & (reached != after)
    findings = {
        "within": Tally(int(happens.sum())),
        "stands": Tally.of(differs & ~gives_way, ids),
        "replaced": Tally.of(differs & gives_way & (before != after) & (division.current < 0), ids),
        "no change": Tally.of(happens & gives_way & (reached == during), ids),
    }
    return state_columns(during, exits, states), findings


def divided_times(frame: Frame, division: Division, scales: Sequence[str]) -> dict[str, Any]:
    """The timescales and `lex_dur` of the pieces."""
    columns = {scale: frame.numbers(scale)[division.parent] for scale in scales}
    for starts in columns.values():
        starts += division.elapsed
    return columns | {DURATION: division.duration}


def divided_rows(
    frame: Frame, division: Division, scales: Sequence[str], states: Sequence[str]
) -> dict[str, Any]:
    """The times and states of pieces between which nobody changes state."""
    columns = divided_times(frame, division, scales)
    return columns | divided_states(frame, states, division.parent, division.counts)


def warn_of_absorbing(cohort: Cohort, labels: Iterable[str]) -> None:
    """Warn of moves to a state in which follow-up has so far always ended, such as death."""
    ending = cohort.endings
    if named := [label for label in dict.fromkeys(labels) if label in ending]:
        warn(
            f"Follow-up has so far ended in {listed(named)}, but it goes on after a cut, so time "
            "may now be spent in that state. To end it there, give that time as exit= in define."
        )


def successive(frame: Frame, start: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of one history: neighbours, and in a sample of them, the next by `start`."""
    ids = pd.Series(member_codes(frame)) if SET in frame.columns else frame.series(ID)
    before = np.flatnonzero(np.asarray(ids.array[1:] == ids.array[:-1], bool))
    if not worth_gathering(ids):
        return before, before + 1
    rows = some_persons(ids, len(ids))
    person = pd.factorize(ids.take(rows))[0]
    order = np.lexsort((rows if start is None else start[rows], person))
    rows, same = rows[order], np.diff(person[order]) == 0
    return np.append(before, rows[:-1][same]), np.append(before + 1, rows[1:][same])


def varying(frame: Frame, at: np.ndarray, slack: float) -> Tally:
    """The rows whose time, or any of whose times, differs from that in another of the person's."""
    before, after = successive(frame)
    same = np.isclose(at[after], at[before], 0, slack, equal_nan=True)
    differs = np.zeros(len(at), bool)
    differs[after[~same.all(axis=tuple(range(1, at.ndim)))]] = True
    return Tally.of(differs, frame.series(ID))


def placeholders(frame: Frame, at: np.ndarray, beyond: np.ndarray, label: str) -> dict[str, Tally]:
    """Signs that those who never have an event hold their exit, 0 or -1 for its time.

    `beyond` is the time from each row's exit to `at`. The signs count only if few are spared.
    """
    blank = np.isnan(beyond)
    if (count := int(np.count_nonzero(blank))) > len(blank) / 2:
        return {f"spared:{label}": Tally(count)}
    ids, last = frame.series(ID), np.ones(len(frame), bool)
    last[:-1] = np.asarray(ids.array[1:] != ids.array[:-1], bool)
    slack = TOLERANCE + _ROUNDING * np.abs(np.where(np.isfinite(at), at, 0))
    on_exit, coded = last & (np.abs(beyond) <= slack), last & ((at == 0) | (at == -1))
    return {
        # A batch may end within a person, so its last row spares nobody.
        f"spared:{label}": Tally(int((last & blank).sum() + (last & (beyond > slack))[:-1].sum())),
        f"on exit:{label}": Tally.of(on_exit, ids, values=at),
        f"coded:{label}": Tally.of(coded, ids),
        f"between:{label}": Tally(int((last & ~blank & ~on_exit & ~coded).sum())),
    }


def warn_of_placeholders(findings: Findings, label: str) -> None:
    """Warn if nearly everyone has the event, and many at a time that may stand for never."""
    spared = findings[f"spared:{label}"].rows
    if not (between := findings.get(f"between:{label}")):
        return
    for kind, when in {"on exit": "their time of exit", "coded": "0 or -1"}.items():
        tally = findings[f"{kind}:{label}"]
        # One time for all may be a break, at which rows that are out of order seem to exit.
        if tally.rows >= max(_MANY, between.rows / 4, 5 * spared) and len(tally.values) != 1:
            who = "Nearly everyone" if spared else "Everyone"
            warn(
                f"{who} has a time in {label}, and for {counted(tally.rows, 'person')} "
                f"({tally.who}) it is {when}. If that marks those who never have the event, make "
                "it missing, or they change state too."
            )


def report_changes(findings: Findings, cohort: Cohort, scale: str, label: str) -> None:
    """Warn of times that vary within persons, miss the follow-up or fall on another change."""
    if tally := findings.get("varies", Tally()):
        warn(
            f"{label} differs between the rows of one person ({tally.who}). Each row is cut at its "
            "own time, so the states may jump. Give all of a person's rows the same time, or use "
            "cut_events for several."
        )
    if findings["given"] and not findings["within"] and scale in cohort.census.extents:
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
    if tally := findings["replaced"]:
        warn(
            f"For {counted(tally.rows, 'person')} ({tally.who}), {label} falls exactly on an "
            "earlier cut, whose change of state it replaces. To keep both events, give them to "
            "cut_many together."
        )
