"""Slips with `lex_id`: row numbers taken for persons, and persons who are followed twice."""

from __future__ import annotations

import operator

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Tally
from lexis.followup.columns import DURATION, ID, SCALES, SET, TO, TRANSITION
from lexis.followup.groups import concat_tables
from lexis.frames import Frame, Ref, Source, wrap
from lexis.frames.codes import factorize
from lexis.times.units import words

_SLACK = 1e-6
_SOME_PERSONS = 1000
_DEATH = {"dead", "death", "died", "deceased"}
_DENIALS = {"alive", "no", "not"}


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
    """Warn of row numbers that stand for several persons, as rows that overlap in time show."""
    if {TRANSITION, SET} & {*source.columns}:  # these copy persons on purpose
        return
    if isinstance(source, Frame) and _are_distinct(source.series(ID)):
        return
    if (frame := _numbered_persons(source)) is None:
        return
    start = min(map(frame.numbers, _scales(frame)), key=lambda times: int(np.isnan(times).sum()))
    if tally := _overlaps(frame, frame.numbers(ID), start):
        warn(
            f"Rows with one lex_id overlap in time ({tally.who}), and are taken as one person's, "
            "with robust errors. Frames that are defined apart each number their persons from 1: "
            "join them before define, or give id=. If the rows do belong together, say so with "
            "cluster='lex_id'."
        )


def warn_if_counted_twice(frame: Frame) -> None:
    """Warn of two deaths, or of rows that overlap on every timescale: one may be a clock reset."""
    ids = frame.series(ID)
    if _are_distinct(ids) or frame.rounded_ids(ID).any():  # those have a warning of their own
        return
    person = ids.to_numpy() if ids.dtype.kind in "iu" else pd.factorize(ids)[0]
    for scale in reversed(_scales(frame)):
        if not (tally := _overlaps(frame, person, frame.numbers(scale))):
            _warn_if_dead_twice(frame)
            return
    warn(
        f"In {counted(tally.rows, 'row')} ({tally.who}), follow-up starts before the person's "
        "previous row ends, so that time is counted twice. Remove duplicated rows, or give each "
        "row its own start with entry=. validate() lists them. If the rows are separate units, "
        "such as two eyes or the gaps between events, leave out id= and fit with cluster=."
    )


def _warn_if_dead_twice(frame: Frame) -> None:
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


def _overlaps(frame: Frame, person: np.ndarray, start: np.ndarray) -> Tally:
    """The rows that start before the end of the same person's previous row."""
    same = person[1:] == person[:-1]
    in_order = np.where(same, start[1:] >= start[:-1], person[1:] > person[:-1]).all()
    order = slice(None) if in_order else np.lexsort((start, person))
    person, end, start = person[order], (start + frame.numbers(DURATION))[order], start[order]
    early = (person[1:] == person[:-1]) & (start[1:] < end[:-1] - _SLACK)
    return Tally.of(early, lambda: frame.series(ID).iloc[order].iloc[1:])
