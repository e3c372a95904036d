"""Steps in a formula that New Year's Day or a birthday misses by some hours."""

from __future__ import annotations

import itertools
import operator
from contextlib import suppress

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION
from lexis.followup.groups import concat_tables
from lexis.followup.moving_keys import MOST_MISPLACED, SLIVER, some_rows
from lexis.followup.outcome import Outcome
from lexis.formula.expression import Expression
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows, with_columns
from lexis.formula.steps import may_step
from lexis.frames import Frame, as_floats
from lexis.kernels.runtime import TOLERANCE
from lexis.models.misread_terms import values_of
from lexis.times.calendar import anniversary_shift


def warn_of_anniversaries(fixed: Formula, cohort: Cohort, outcome: Outcome, held: bool) -> None:
    """Warn of a step that lies between some dates and the round numbers that they stand for.

    That lasts all along a row for the difference of two timescales, such as the date of birth. It
    does for a timescale itself only if the model has it `held` at the start of the row.
    """
    scales, total = set(cohort.scales), cohort.rows
    factors = [
        factor
        for factor in fixed.factors.values()
        if len(scales.intersection(factor.columns)) > (not held) and may_step(factor)
    ]
    if not factors:
        return
    columns = list(dict.fromkeys(column for factor in factors for column in factor.columns))
    shortest = 0 if cohort.sampled else SLIVER

    def part(frame: Frame) -> list[pd.DataFrame]:
        rows = some_rows(len(frame), total)
        rows = rows[outcome.mark(frame)[0][rows] & (frame.numbers(DURATION)[rows] > shortest)]
        return [take_rows(frame.to_pandas(columns), rows)]

    read = list(dict.fromkeys([*columns, *outcome.columns, DURATION]))
    data = concat_tables(cohort.source.reduce(part, operator.add, read, "checking"))
    for factor in factors:
        rows = take_rows(data, data[factor.needed_columns].notna().all(axis=1).to_numpy())
        clocks = {c: as_floats(rows[c]) for c in factor.columns if c in scales}
        shifts = [(c, anniversary_shift(clocks[c])) for c in clocks if held]
        for a, b in itertools.permutations(clocks, 2):
            shifts.append((a, anniversary_shift(clocks[a] - clocks[b])))
        if any(_misplaced(factor, rows, *each) > MOST_MISPLACED * len(rows) for each in shifts):
            warn(
                f"{factor.text} puts some rows on the wrong side of its step: a date such as "
                "2000-01-01 is 1999.9986, and the age on a birthday is some hours from its whole "
                "number too. Make the year or the age in completed years from the dates, as with "
                ".dt.year, and use that column."
            )
            return


def _misplaced(factor: Expression, data: pd.DataFrame, scale: str, shift: np.ndarray) -> int:
    """The rows in which the factor stays as it is for half of the shift, and then jumps."""
    near = np.abs(shift) > TOLERANCE
    if near.any():
        data, shift = take_rows(data, near), shift[near]
        with suppress(LexisError):
            own, between, named = (
                values_of(factor, with_columns(data, {scale: data[scale] + part * shift}))
                for part in (0, 0.5, 1)
            )
            jumps = (own == between) & (own != named) & pd.notna(named)
            return int(jumps.reshape(len(data), -1).any(axis=1).sum())
    return 0
