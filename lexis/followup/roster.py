"""The persons of a side table, matched by id to any batch of a Lexis frame."""

from __future__ import annotations

from dataclasses import dataclass
from threading import Lock

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.followup.columns import DURATION, ID
from lexis.followup.ids import warn_if_matched_to_rows
from lexis.frames import Frame, Ref, Source
from lexis.kernels.timeline import Division, divide
from lexis.times.dates import kind_of

_EXACT = 2**53
_LOOKUP = Lock()
"""An Index builds its hash table on first use, and batches come from several threads."""


@dataclass(frozen=True)
class Roster:
    """Numbers the persons of a table. Small enough to send along with the table's arrays."""

    column: str
    """The frame's column that holds the same ids."""
    ids: pd.Index

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def of(cls, source: Source, table: Frame, ref: Ref, verb: str) -> tuple[Roster, np.ndarray]:
        """The roster, and the person of each of the table's rows: -1 if the cohort lacks them."""
        ids = table.series(ref.column)
        warn_of_rounded_ids(Tally.of(table.rounded_ids(ref.column), ids), ref)
        column = ref.name if ref.name is not None and ref.name in source.columns else ID
        if column == ID:
            source.warn_of_unsteady_ids(verb)
        person, distinct = number_persons(ids)
        roster = cls(column, distinct)
        examples = ids.iloc[:2].dropna() if ids.iloc[:2].count() == 2 else ids.dropna().iloc[:2]
        kind = kind_of(ids)

        def present(frame: Frame) -> np.ndarray:
            own = frame.series(column)
            if len(examples) and own.count() and kind_of(own) != kind:
                raise LexisError(
                    f"The frame's {column} holds values such as {listed(own.iloc[:2])} and the "
                    f"table's {ref.label} such as {listed(examples)}. Convert one to the other's "
                    "type."
                )
            found = np.zeros(len(roster) + 1, bool)
            found[roster.persons(frame)] = True
            found[-1] = False
            return found

        unknown = ~source.reduce(present, lambda a, b: a | b, [column], "matching")[person]
        if column != ref.name:
            warn_if_matched_to_rows(source, ids, ref)
        if tally := Tally.of(unknown, values=ids):
            person[unknown] = -1
            warn(
                f"Left out {counted(tally.rows, 'row')} of the table, for "
                f"{counted(ids[unknown].nunique(dropna=False), 'id')} not in the cohort's "
                f"{column}: {listed(tally.values[:5])}."
            )
        return roster, person

    def persons(self, frame: Frame) -> np.ndarray:
        """The person of each row of a batch; -1 if the table lacks them."""
        own, known = frame.series(self.column), self.ids
        if isinstance(known, pd.RangeIndex) and own.dtype == np.int64:
            values = own.to_numpy()
            return np.where((values >= known.start) & (values < known.stop), values - known[0], -1)
        codes, distinct = pd.factorize(own)
        if {known.dtype.kind, distinct.dtype.kind} in ({"i", "f"}, {"u", "f"}) and (
            (distinct >= _EXACT).any()
        ):
            # pandas would compare them as floats, in which neighbouring ids are one.
            known, distinct = known.astype(object), distinct.astype(object)
        with _LOOKUP:
            return np.append(known.get_indexer(distinct), -1)[codes]

    def last_exits(self, source: Source, scale: str) -> np.ndarray:
        """When each person's follow-up ends. One more, at -1, stands for those it lacks."""

        def part(frame: Frame) -> np.ndarray:
            last = np.full(len(self) + 1, -np.inf)
            np.fmax.at(last, self.persons(frame), frame.numbers(scale) + frame.numbers(DURATION))
            return last

        return source.reduce(part, np.fmax, [self.column, scale, DURATION])

    def firsts(self, frame: Frame, times: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """For each row of a batch, the first of its person's `times`; NaN if there is none."""
        person, found = self.persons(frame), np.full(len(frame), np.nan)
        some = bounds[person] < bounds[person + 1]
        found[some] = times[bounds[person[some]]]
        return found

    def divide(self, frame: Frame, scale: str, times: np.ndarray, bounds: np.ndarray) -> Division:
        """Divide a batch's rows at their persons' `times`, which lie between `bounds`."""
        person = self.persons(frame)
        first, stop = bounds[person], bounds[person + 1]  # for -1, an empty range
        return divide(frame.numbers(scale), frame.numbers(DURATION), first, stop, times)


def number_persons(ids: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """A number for each id, or -1 if it is missing, and the ids that the numbers stand for."""
    if ids.dtype == np.int64 and len(ids):
        low, high = int(ids.min()), int(ids.max())
        # Ids that lie close together need no hash table, which is slow once it outgrows the cache.
        if high - low < 4 * len(ids) and max(-low, high) < _EXACT:
            return ids.to_numpy() - low, pd.RangeIndex(low, high + 1)
    person, distinct = pd.factorize(ids)
    return person, pd.Index(distinct)


def warn_of_rounded_ids(tally: Tally, ref: Ref) -> None:
    """Warn of the rows that `Frame.rounded_ids` found."""
    if tally:
        warn(
            f"{ref.label} is stored as floats, too large to keep all their digits in "
            f"{counted(tally.rows, 'row')} ({tally.who}), so different persons may have got the "
            "same id. Read the ids again, as integers or as text."
        )
