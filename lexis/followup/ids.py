"""Slips with `lex_id`: row numbers taken for persons, and persons who are followed twice."""

from __future__ import annotations

import operator

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Tally
from lexis.followup.columns import DURATION, FROM, ID, SCALES, SET, TO, TRANSITION
from lexis.followup.copies import warn_if_resampled
from lexis.followup.groups import concat_tables
from lexis.frames import Frame, Ref, Source, wrap
from lexis.frames.codes import encode, factorize
from lexis.times.units import words

_SLACK = 1e-6
_SOME_PERSONS = 1000
_DEATH = {"dead", "death", "died", "deceased"}
_DENIALS = {"alive", "no", "not"}
_RESTARTING = {"gap", "spell", "sojourn"}

_Order = np.ndarray | slice


def _scales(frame: Frame) -> list[str]:
    return str(frame.series(SCALES).iloc[0]).split(",")


def _own_numbers(frame: Frame) -> list[str]:
    """The user's columns that could hold ids like row numbers."""
    own = (c for c in frame.columns if not str(c).startswith("lex_") and c not in _scales(frame))
    return [column for column in own if frame.empty().series(column).dtype.kind in "iuf"]


def _numbered_persons(source: Source) -> Frame | None:
    """The rows, if their ids are integers that no column of the user's holds too.

    Of a source in batches, those of the lowest ids: all frames that were numbered apart have them.
    """
    empty = source.empty()
    if empty.series(ID).dtype.kind != "i":
        return None

    def lowest(*tables: pd.DataFrame) -> pd.DataFrame:
        table = concat_tables(tables)
        return table[table[ID].isin(np.unique(table[ID])[:_SOME_PERSONS])]

    if not isinstance(source, Frame):
        read = [c for c in source.columns if c == SCALES or empty.series(c).dtype.kind in "iuf"]
        source = wrap(source.reduce(lambda rows: lowest(rows.to_pandas(read)), lowest, read))
    frame = source.in_memory("Checking ids")
    if not len(frame) or any(frame.series(c).equals(frame.series(ID)) for c in _own_numbers(frame)):
        return None
    return frame


def warn_if_matched_to_rows(source: Source, ids: pd.Series, ref: Ref) -> None:
    """Warn if a table's `ids` go to row numbers, though a column of the frame fits them as well."""
    if (some := _numbered_persons(source)) is None:
        return
    persons = some.series(ID).nunique()
    columns = [column for column in _own_numbers(some) if some.series(column).nunique() == persons]
    if not columns:
        return

    def present(frame: Frame) -> np.ndarray:
        return np.array([ids.isin(frame.series(column)) for column in (ID, *columns)])

    matched, *others = source.reduce(present, operator.or_, [ID, *columns], "matching").sum(axis=1)
    if max(others) >= max(matched, 1):
        column = columns[int(np.argmax(others))]
        warn(
            f"The table's {ref.label} is matched to lex_id, which seems to be a row number, "
            f"and not to the frame's {column!r}. Give the table's column the name of the one "
            f"that it goes with: {column!r} or 'lex_id'."
        )


def warn_if_shared(source: Source) -> None:
    """Warn of row numbers that stand for several persons, or of ids that a bootstrap repeats."""
    if {TRANSITION, SET} & {*source.columns}:  # these copy persons on purpose
        return
    if isinstance(source, Frame) and _are_distinct(source.series(ID)):
        return
    if (frame := _numbered_persons(source)) is None:
        if isinstance(source, Frame):
            warn_if_resampled(source, _scales(source), suspect=False)
        return
    start = min(map(frame.numbers, _scales(frame)), key=lambda times: int(np.isnan(times).sum()))
    person = frame.numbers(ID)
    tally = _overlaps(frame, person, start, _in_order(person, start))
    if tally and not warn_if_resampled(frame, _scales(frame), suspect=True):
        warn(
            f"Rows with one lex_id overlap in time ({tally.who}), and are taken as one person's, "
            "with robust errors. Frames that are defined apart each number their persons from 1: "
            "join them before define, or give id=. If the rows do belong together, say so with "
            "cluster='lex_id'."
        )


def warn_if_counted_twice(frame: Frame, restarts: bool) -> None:
    """Warn of two deaths, or of rows that overlap on every timescale: one may be a clock reset.

    Each row `restarts` in the first state if no state at entry was given.
    """
    ids = frame.series(ID)
    if _are_distinct(ids) or frame.rounded_ids(ID).any():  # those have a warning of their own
        return
    person = ids.to_numpy() if ids.dtype.kind in "iu" else pd.factorize(ids)[0]
    for scale in reversed(_scales(frame)):
        order = _in_order(person, frame.numbers(scale))
        if not (tally := _overlaps(frame, person, frame.numbers(scale), order)):
            if not _warn_if_dead_twice(frame) and restarts:
                _warn_of_restarts(frame, person, scale, order)
            _warn_of_standing_clocks(frame, person, scale, order)
            return
    if warn_if_resampled(frame, _scales(frame), suspect=True):
        return
    if _are_gap_times(frame, restarts):
        _warn_if_dead_twice(frame)
        return
    warn(
        f"In {counted(tally.rows, 'row')} ({tally.who}), follow-up starts before the person's "
        "previous row ends, so that time is counted twice. Remove duplicated rows, or give each "
        "row its own start with entry=. validate() lists them. If the rows are separate units, "
        "such as two eyes or the gaps between events, leave out id= and fit with cluster=."
    )


def _are_gap_times(frame: Frame, restarts: bool) -> bool:
    """Whether every row starts at 0, all but one of a person's end in an event, and none is a copy.

    Times since entry whose starts were left out look the same, but there the censored row is a
    person's longest. So it must often be shorter, unless the timescale is named as one of gaps.
    """
    scales = _scales(frame)
    after, states = factorize(frame.series(TO))
    if any(frame.numbers(scale).any() for scale in scales) or (restarts and len(states) > 2):
        return False
    censored = encode(frame.series(FROM), list(states)) == after
    person, length = pd.factorize(frame.series(ID))[0], frame.numbers(DURATION)
    if not _are_distinct(pd.Series(person[censored])):
        return False
    tied = pd.DataFrame({ID: person, DURATION: length}).duplicated(keep=False)
    if frame.take(np.flatnonzero(tied)).to_pandas().astype(str).duplicated().any():
        return False
    longest = np.zeros(person.max() + 1)
    np.maximum.at(longest, person[~censored], length[~censored])
    others = longest[person[censored]]
    is_named = all(words(scale) & _RESTARTING for scale in scales)
    return is_named or bool((length[censored] < others).sum() > (others > 0).sum() / 10)


def _warn_of_standing_clocks(frame: Frame, person: np.ndarray, lead: str, order: _Order) -> None:
    """Warn of a timescale that holds its value at entry in later rows, while `lead` moves on.

    Completed years may stand for less than a year, and a clock may restart at an event or a gap.
    """
    person, time = person[order], frame.numbers(lead)[order]
    for scale in (scale for scale in _scales(frame) if scale != lead):
        if words(scale) & _RESTARTING:
            continue
        start = frame.numbers(scale)[order]
        stands = (person[1:] == person[:-1]) & (np.abs(np.diff(start)) < _SLACK)
        if not stands.any():
            continue
        since = np.maximum.accumulate(np.where(stands, 0, np.arange(1, len(start))))
        before, states = factorize(frame.series(FROM))
        before, after = before[order], encode(frame.series(TO), list(states))[order]
        goes_on = (before[1:] == before[:-1]) & (after[:-1] == before[:-1])
        goes_on &= np.abs(np.diff(time) - frame.numbers(DURATION)[order][:-1]) < _SLACK
        stands &= np.where(start[1:] == 0, goes_on, time[1:] - time[since] > 1.01)
        if tally := Tally.of(stands, frame.series(ID).iloc[order].iloc[1:]):
            warn(
                f"{scale} stands still from one of a person's rows to the next, while {lead} moves "
                f"on ({tally.who}). Each row needs the value at its own start. If this is the "
                f"value at the first entry, add the time since then, or give the origin of {scale} "
                f"in since=. If it is meant to restart, say so in its name, as in '{scale}_gap'."
            )


def _warn_of_restarts(frame: Frame, person: np.ndarray, scale: str, order: _Order) -> None:
    """Warn of rows that go on from another state, but start in the first.

    That is meant for a recurrent event: the only event, or one that some have twice and after
    which some are censored.
    """
    after, states = factorize(frame.series(TO))
    if len(states) < 3:
        return
    person, after, start = person[order], after[order], frame.numbers(scale)[order]
    gap = np.diff(start) - frame.numbers(DURATION)[order][:-1]
    left = np.where((person[1:] == person[:-1]) & (gap < _SLACK), after[:-1], 0)
    twice = after[after > 0][pd.Index(person * len(states) + after)[after > 0].duplicated()]
    if np.isin(left[after[1:] == 0], twice).any():
        return
    if tally := Tally.of(left > 0, lambda: frame.series(ID).iloc[order].iloc[1:], values=left):
        warn(
            f"Follow-up goes on after a move to {states[tally.values[0]]!r} ({tally.who}), but "
            f"every row starts in {states[0]!r}, so that time and its events are counted there. "
            "Give each row's state at its start in entry_status=. If all are at risk again after "
            f"an event, say so with entry_status={states[0]!r}."
        )


def _warn_if_dead_twice(frame: Frame) -> bool:
    after, states = factorize(frame.series(TO))
    named = [words(str(state)) for state in states]
    deadly = np.array([bool(own & _DEATH) and not own & _DENIALS for own in named])
    ids = frame.series(ID)[deadly[after]]
    if tally := Tally.of(ids.duplicated().to_numpy(), ids):
        warn(
            f"Some persons die more than once ({tally.who}), and each time counts as an event. "
            "The status is that at the end of its row: give a person's final status to their last "
            "row alone."
        )
    return bool(tally)


def warn_if_in_several_sets(source: Source) -> None:
    """Warn that errors which take the rows of a matched cohort as independent are too small."""
    if SET not in source.columns:
        return

    def distinct(*tables: pd.DataFrame) -> pd.DataFrame:
        return concat_tables(tables).drop_duplicates()

    ids = source.reduce(lambda rows: distinct(rows.to_pandas([ID, SET])), distinct, [ID, SET])[ID]
    if tally := Tally.of(ids.duplicated().to_numpy(), ids):
        warn(
            f"The matched sets share persons ({tally.who}), whose copies are taken as independent, "
            "so the errors may be too small. Add cluster='lex_id', or say robust=False."
        )


def _are_distinct(ids: pd.Series) -> bool:
    if ids.dtype.kind not in "iuf":
        return bool(ids.is_unique)
    values = ids.to_numpy()
    if (values[1:] > values[:-1]).all():
        return True
    values = np.sort(values)  # several times quicker than hashing
    return bool((values[1:] != values[:-1]).all())


def _in_order(person: np.ndarray, start: np.ndarray) -> _Order:
    """The rows by person and time."""
    same = person[1:] == person[:-1]
    in_order = np.where(same, start[1:] >= start[:-1], person[1:] > person[:-1]).all()
    return slice(None) if in_order else np.lexsort((start, person))


def _overlaps(frame: Frame, person: np.ndarray, start: np.ndarray, order: _Order) -> Tally:
    """The rows that start before the end of the same person's previous row."""
    person, end, start = person[order], (start + frame.numbers(DURATION))[order], start[order]
    early = (person[1:] == person[:-1]) & (start[1:] < end[:-1] - _SLACK)
    return Tally.of(early, lambda: frame.series(ID).iloc[order].iloc[1:])
