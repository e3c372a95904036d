"""Rows that repeat a person's follow-up, as after a merge on a key that is not unique."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Tally
from lexis.followup.census import Census
from lexis.followup.columns import DURATION, ID, SET, TRANSITION
from lexis.followup.samples import gathered, some_persons, worth_gathering
from lexis.frames import Frame, Source

_CHANCE_COPIES = 8
_DRAWN = np.array([1, 1 / 2, np.e - 5 / 2]) / (np.e - 1)
"""The shares of those in a bootstrap sample who are drawn once, twice and more often."""
_MOST_CHI_SQUARE = 18
_FEWEST_DRAWN = 5


def warn_of_copies(source: Source, census: Census, scales: Sequence[str]) -> None:
    """The census has compared all neighbours. A sample of persons shows copies that lie apart."""
    total, times = census.moves.total(), [*scales, DURATION]
    if {TRANSITION, SET} & {*source.columns} or not (census.copies or _may_repeat(source, times)):
        return
    table = gathered(source, lambda rows: some_persons(rows.series(ID), total)).to_pandas()
    again = table.duplicated([ID, *times]).to_numpy()
    tally = max(census.copies, Tally.of(again, table[ID]), key=lambda found: found.rows)
    # Gap times, and frames that were numbered apart, share starts, and so some lengths by chance.
    by_chance = table.duplicated([ID, *scales]).sum() > again.sum()
    if not tally or (by_chance and census.copies.rows <= _CHANCE_COPIES):
        return
    if not _is_resample(table, times):
        warn(
            f"At least {counted(tally.rows, 'row')} ({tally.who}) repeat a person's follow-up, as "
            "after a merge on a key that is not unique, so those events and that time count more "
            f"than once. Remove them. If they are meant, give each copy a {ID} of its own or, for "
            f"controls in several matched sets, name the column of sets {SET}."
        )


def warn_if_resampled(frame: Frame, scales: Sequence[str], suspect: bool) -> bool:
    """Warn of a bootstrap sample whose copies share ids. Unless it is `suspect`, look briefly.

    The message is fixed, so that Python shows it once for all replicates.
    """
    times = [*scales, DURATION]
    if not (suspect or _may_repeat(frame, times)):
        return False
    table = frame.take(some_persons(frame.series(ID), len(frame))).to_pandas()
    if found := table.duplicated([ID, *times]).sum() >= _FEWEST_DRAWN and _is_resample(
        table, times
    ):
        warn(
            "Persons are repeated under one lex_id, as in a bootstrap sample. Robust errors take "
            "the copies as one person, and so are too large. Give each draw a fresh lex_id: with "
            "one row a person, by assign(lex_id=range(len(sample))) or by leaving id= out of "
            "define. If the copies are not meant, remove them."
        )
    return bool(found)


def _may_repeat(source: Source, times: Sequence[str]) -> bool:
    if not (isinstance(source, Frame) and worth_gathering(ids := source.series(ID))):
        return False
    rows = some_persons(ids, len(ids))
    key = ids.to_numpy()[rows] if ids.dtype.kind in "if" else pd.factorize(ids)[0]
    for column in times:
        key = np.pi * key + np.fmax(source.numbers(column)[rows], -1.0)  # NaN is like NaN
    return not np.diff(np.sort(key)).all()


def _is_resample(table: pd.DataFrame, times: Sequence[str]) -> bool:
    """Whether the copies are alike in every column, and as many as a bootstrap draws."""
    copies = table.groupby([ID, *times], dropna=False, observed=True, sort=False).size()
    draws = copies.groupby(level=0, observed=True, sort=False).max().to_numpy(int)
    found, expected = np.bincount(draws.clip(max=3), minlength=4)[1:], len(draws) * _DRAWN
    if len(copies) < len(table) and np.sum((found - expected) ** 2 / expected) < _MOST_CHI_SQUARE:
        with suppress(TypeError):  # a column of lists
            return len(table.drop_duplicates()) == len(copies)
    return False
