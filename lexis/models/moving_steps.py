"""Steps in a formula on what moves inside the rows, but is read at the start of each."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.followup.anniversaries import is_dated, warn_of_anniversaries
from lexis.followup.band_keys import EVER_EXPOSED, warn_if_ever, warn_of_mixed_bands
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM
from lexis.followup.courses import (
    MOST_MISPLACED,
    SLIVER,
    Course,
    misses_anniversaries,
    moved_on,
    sample_of,
)
from lexis.followup.outcome import Outcome
from lexis.followup.samples import some_rows
from lexis.formula.expression import Expression
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows
from lexis.formula.steps import course_along, course_of, may_step, values_of
from lexis.frames import Frame
from lexis.times.dates import LONGEST_LIFE

MOST_PASSED = 0.25
"""What lies on the wrong side of a step at a number, as a share of its smaller side, and passes."""
_MOST_CROSSED = 0.02
"""The same for a step at another column, or on an exposure."""


def warn_of_moving_steps(
    fixed: Formula, cohort: Cohort, outcome: Outcome, held: bool, late: Collection[str] = ()
) -> None:
    """Warn of steps on anniversaries, on exposures, and at the start of the `late` clocks.

    To miss an anniversary lasts all along a row for a difference of timescales, such as the date
    of birth. It does for a timescale itself only if the model has it `held` at the row's start.
    """
    warn_of_mixed_bands(cohort, fixed.columns)
    scales, steps = set(cohort.scales), [*filter(may_step, fixed.factors.values())]
    for factor in () if held else steps:
        _warn_of_events_on_steps(factor, cohort)
    accruing = set() if cohort.sampled else cohort.moving - scales
    dated = [factor for factor in steps if len(scales.intersection(factor.columns)) > (not held)]
    if not (dated or accruing):
        return
    read = None if accruing else [*fixed.columns, *scales, *outcome.columns]
    sample = sample_of(cohort, read)
    sample = sample.take(np.flatnonzero(outcome.mark(sample)[0]))
    for factor in dated if len(sample) else ():
        with suppress(LexisError):  # it need not be defined later in the rows
            if _misses_anniversaries(factor, sample, scales, held):
                warn(
                    f"{factor.text} puts some rows on the wrong side of its step: a date such as "
                    "2000-01-01 is 1999.9986, and the age on a birthday is some hours from its "
                    "whole number too. Make the year or the age in completed years from the "
                    "dates, as with .dt.year, and use that column."
                )
                break
    own = (column for column in fixed.columns if accruing and column not in accruing)
    if cohort.sampled or not len(sample) or any(warn_if_ever(cohort, sample, c, c) for c in own):
        return
    for factor in steps:
        if {*accruing, *late}.intersection(factor.columns) and DURATION not in factor.columns:
            with suppress(LexisError):
                if message := _misplaced(factor, cohort, sample, accruing, late):
                    warn(message)
                    return


def _warn_of_events_on_steps(factor: Expression, cohort: Cohort) -> None:
    """A step at a whole year parts the events dated on that day as a break there does."""
    for scale, (low, high) in cohort.census.extents.items():
        if scale not in factor.columns or high - low > 2 * LONGEST_LIFE or not is_dated(cohort):
            continue
        years = np.arange(np.floor(low) + 1, high)
        times = pd.DataFrame({scale: np.concatenate([years + gap for gap in (-0.01, 0.01, 0.02)])})
        for part in factor.parts_of(scale) if len(years) else ():
            with suppress(LexisError):
                before, after, later = values_of(part, times).reshape(3, len(years), -1)
                steps = ((before != after) & (after == later)).any(axis=1)
                warn_of_anniversaries(cohort, scale, years[steps], factor.text, "break")


def _misses_anniversaries(factor: Expression, sample: Frame, scales: set[str], held: bool) -> bool:
    known = sample.to_pandas(factor.needed_columns).notna().all(axis=1)
    sample, clocks = sample.take(np.flatnonzero(known)), [c for c in factor.columns if c in scales]
    data, length = sample.to_pandas(factor.columns), sample.numbers(DURATION)
    return misses_anniversaries(
        lambda scale: course_along(factor, data, [scale], length), sample, clocks, held, pairs=True
    )


def _misplaced(
    factor: Expression, cohort: Cohort, sample: Frame, accruing: set[str], late: Collection[str]
) -> str | None:
    data = sample.to_pandas(factor.columns)
    # A late clock takes the others along, so that the age at which it started stays as it is.
    clocks = cohort.scales if set(late).intersection(factor.columns) else ()
    moving = [column for column in factor.columns if column in accruing or column in clocks]

    def rows_at(elapsed: np.ndarray) -> pd.DataFrame:
        later = moved_on(cohort, sample, elapsed)
        rows = data.assign(**{column: later[column] for column in moving if column in later})
        return rows.fillna({column: 0.0 for column in factor.needed_columns if column in late})

    course = course_of(factor, rows_at, sample.numbers(DURATION))
    is_exposure = bool(accruing.intersection(moving))
    if course.outweigh(course.jumped(course.moment), MOST_MISPLACED):
        way_out = EVER_EXPOSED if is_exposure else f"For whether the clock has started, use {FROM}."
        return (
            f"{factor.text} changes just after the start of some rows, so those rows are counted "
            f"on the wrong side of the step. {way_out} At other steps, write >= in place of >."
        )
    if is_exposure and course.outweigh(course.jumped(course.anywhere), _MOST_CROSSED):
        return (
            f"{factor.text} changes inside some rows, and the rest of such a row is counted on the "
            "wrong side of the step. Cut the rows there with add_exposure(breaks=) and use its "
            "bands, or split more finely first."
        )
    return None


class HeldTerms:
    """The factors that read some `scales`, in a sample of a model's rows."""

    def __init__(
        self, fixed: Formula, data: pd.DataFrame, length: np.ndarray, scales: Collection[str]
    ) -> None:
        rows = some_rows(len(data), len(data))
        self.data, self.length = take_rows(data, rows), length[rows]
        self.factors = [
            (factor, clocks)
            for factor in fixed.factors.values()
            if (clocks := [column for column in factor.columns if column in scales])
        ]

    def move(self) -> bool:
        """Whether any changes inside the rows. A step at which they are split does not."""
        with suppress(LexisError):
            courses = (
                course_along(f, self.data, clocks, self.length) for f, clocks in self.factors
            )
            return any(course.changed(course.near_exit).any() for course in courses)
        return True

    def crossed(self, at_entry: Collection[str]) -> Iterator[tuple[str, str]]:
        """The factors that step inside the rows, each with the way to its current value.

        On the timescales `at_entry` a step at a number is left alone, as a covariate at entry.
        """
        for factor, clocks in self.factors:
            others = [clock for clock in clocks if clock not in at_entry]
            mixed = len(clocks) < len(factor.columns)
            if DURATION in factor.columns or not (mixed or (others and may_step(factor))):
                continue
            with suppress(LexisError):
                course = course_along(factor, self.data, clocks, self.length)
                if mixed and self._meets_column(factor, clocks, course):
                    yield factor.text, "divide the rows where it changes, with cut()"
                elif others:
                    soon = course.changed(np.minimum(SLIVER, self.length / 2))  # an anniversary
                    if course.outweigh(course.jumped(course.anywhere) & ~soon, MOST_PASSED):
                        yield factor.text, f"split the rows at the step, with split({others[0]}=)"

    def _meets_column(self, factor: Expression, clocks: list[str], course: Course) -> bool:
        """Whether it stands still until a timescale passes another column, as ``per >= onset``."""
        data = self.data
        parts = [part for clock in clocks for part in factor.parts_of(clock)]
        if not (parts := [part for part in parts if pd.api.types.is_float_dtype(part(data))]):
            return False
        # In `np.maximum(age - 70, 0) * male`, it is a number that holds the timescale still.
        next_ = data.assign(**{clock: data[clock] + course.moment for clock in clocks})
        runs = any(np.all(part(data) != part(next_)) for part in parts)
        if not (runs or len(pd.unique(course.values(course.anywhere))) <= 2):
            return False
        crossed = course.still(0 * self.length) & course.changed(course.anywhere)
        return course.outweigh(crossed, _MOST_CROSSED)
