"""Steps in a formula on what moves inside the rows, but is read at the start of each."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM
from lexis.followup.moving_keys import (
    EVER_EXPOSED,
    MOST_MISPLACED,
    moved_on,
    sample_of,
    some_rows,
    warn_if_ever,
)
from lexis.followup.outcome import Outcome
from lexis.formula.expression import Expression
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows
from lexis.formula.steps import may_step
from lexis.frames import Frame
from lexis.models.misread_terms import values_of

_MOST_CROSSED = 0.02
"""The time on the wrong side of a step, as a share of that on its smaller side, that passes."""
_MOMENT = 1e-5


def warn_of_moving_steps(
    fixed: Formula, cohort: Cohort, outcome: Outcome, late: Collection[str] = ()
) -> None:
    """Warn of steps on the columns of exposures, and at the start of the `late` clocks."""
    accruing = {name for exposure in cohort.exposures for name in exposure.moving}
    factors = [
        factor
        for factor in fixed.factors.values()
        if {*accruing, *late}.intersection(factor.columns) and may_step(factor)
        if DURATION not in factor.columns
    ]
    if cohort.sampled or not (factors or accruing):
        return
    sample = sample_of(cohort)
    sample = sample.take(np.flatnonzero(outcome.mark(sample)[0]))
    for column in (column for column in fixed.columns if column not in accruing):
        if warn_if_ever(cohort, sample, column, column):
            return
    for factor in factors if len(sample) else ():
        with suppress(LexisError):  # it need not be defined later in the rows
            if message := _misplaced(factor, cohort, sample, accruing, late):
                warn(message)
                return


def crossed_factor(
    fixed: Formula, data: pd.DataFrame, length: np.ndarray, scales: Collection[str]
) -> str | None:
    """A factor in which a timescale passes another column inside the rows, as ``per >= onset``.

    A step at a number, as ``age >= 70``, is left alone: it commonly means the value at entry.
    """
    for factor in fixed.factors.values():
        clocks = [column for column in factor.columns if column in scales]
        if 0 < len(clocks) < len(factor.columns) and DURATION not in factor.columns:
            rows = some_rows(len(data), len(data))
            with suppress(LexisError):  # it need not be defined later in the rows
                if _is_crossed(factor, take_rows(data[factor.columns], rows), length[rows], clocks):
                    return factor.text
    return None


def _is_crossed(
    factor: Expression, data: pd.DataFrame, length: np.ndarray, clocks: list[str]
) -> bool:
    """Whether it stands still as the rows start, and has changed later in them."""
    parts = [part for clock in clocks for part in factor.parts_of(clock)]
    parts = [part for part in parts if pd.api.types.is_float_dtype(part(data))]
    if not parts:
        return False
    moments = [
        data.assign(**{clock: data[clock] + elapsed for clock in clocks})
        for elapsed in (0.0, np.minimum(_MOMENT, length / 200), random_moments(length))
    ]
    first, next_, later = (_one_value(factor, rows) for rows in moments)
    # In `np.maximum(age - 70, 0) * male`, it is a number that holds the timescale still.
    runs = any(np.all(part(moments[0]) != part(moments[1])) for part in parts)
    if not (runs or len(pd.unique(later)) <= 2):
        return False
    crossed = (next_ == first) & _differs(later, first)
    return bool(length @ crossed > _MOST_CROSSED * _smaller_side(first, length))


def _one_value(factor: Expression, data: pd.DataFrame) -> np.ndarray:
    """A label or a number for each row, which changes if any column of the factor does."""
    found = values_of(factor, data)
    return found if found.ndim == 1 else np.nan_to_num(found @ np.arange(1, len(found.T) + 1))


def _differs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a != b if a.dtype == object else ~np.isclose(a, b, 1e-9, 1e-9)


def random_moments(length: np.ndarray) -> np.ndarray:
    return 0.99 * length * np.random.default_rng(0).random(len(length))


def _smaller_side(values: np.ndarray, length: np.ndarray) -> float:
    """The time in the rows that do not have the commonest value."""
    return float(length.sum() - np.bincount(pd.factorize(values)[0], length).max())


def _misplaced(
    factor: Expression, cohort: Cohort, sample: Frame, accruing: set[str], late: Collection[str]
) -> str | None:
    data, length = sample.to_pandas(factor.columns), sample.numbers(DURATION)
    # A late clock takes the others along, so that the age at which it started stays as it is.
    clocks = cohort.scales if set(late).intersection(factor.columns) else ()
    moving = [column for column in factor.columns if column in accruing or column in clocks]

    def values(elapsed: np.ndarray) -> np.ndarray:
        later = moved_on(cohort, sample, elapsed)
        rows = data.assign(**{column: later[column] for column in moving if column in later})
        return _one_value(factor, rows.fillna({c: 0.0 for c in moving if c in late}))

    moment = np.minimum(_MOMENT, length / 200)
    first = values(0 * length)
    smaller = _smaller_side(first, length)

    def stepped(elapsed: np.ndarray) -> float:
        """The time in the rows that have changed by then, in one jump and not by degrees."""
        halfway, then, after = map(values, (elapsed / 2, elapsed, elapsed + moment))
        changed = _differs(then, first)
        return float(
            length @ (changed & (then == after) & ((halfway == first) | (halfway == then)))
        )

    is_exposure = bool(accruing.intersection(moving))
    if stepped(moment) > MOST_MISPLACED * smaller:
        way_out = EVER_EXPOSED if is_exposure else f"For whether the clock has started, use {FROM}."
        return (
            f"{factor.text} changes just after the start of some rows, so those rows are counted "
            f"on the wrong side of the step. {way_out} At other steps, write >= in place of >."
        )
    if is_exposure and stepped(random_moments(length)) > _MOST_CROSSED * smaller:
        return (
            f"{factor.text} changes inside some rows, and the rest of such a row is counted on the "
            "wrong side of the step. Cut the rows there with add_exposure(breaks=) and use its "
            "bands, or split more finely first."
        )
    return None
