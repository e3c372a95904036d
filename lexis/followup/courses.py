"""What a term or a key does inside the rows, though it is read at the start of each.

Tables, curves and all models judge their steps by a `Course`, on a sample of the rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from lexis.followup.accruing import advanced
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION
from lexis.frames import Edit, Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import anniversary_shift
from lexis.times.dates import DAYS_PER_YEAR

MOST_MISPLACED = 0.001
"""The share of the rows on the wrong side of a step that passes. Chance puts few on a birthday."""
SLIVER = 0.9 / DAYS_PER_YEAR
"""A split at 70 leaves a row shorter than this to someone who enters on that birthday."""


class Course:
    """A label or a number for each row, as a function of the time `elapsed` in it."""

    def __init__(self, values: Callable[[np.ndarray], np.ndarray], length: np.ndarray) -> None:
        self.values, self.length, self.first = values, length, values(0 * length)
        self.moment = np.minimum(1e-5, length / 200)
        self.anywhere = 0.99 * length * np.random.default_rng(0).random(len(length))
        # A binary fraction adds no rounding to a whole number.
        self.near_exit = np.floor(0.99 * length * 2**20) / 2**20

    def changed(self, elapsed: np.ndarray) -> np.ndarray:
        """The rows that are no longer as they started, by more than rounding."""
        then = self.values(elapsed)
        if then.dtype.kind == self.first.dtype.kind == "f":
            return ~np.isclose(then, self.first, 1e-9, 1e-9, equal_nan=True)
        return np.not_equal(*pd.factorize(np.concatenate([self.first, then]))[0].reshape(2, -1))

    def still(self, elapsed: np.ndarray) -> np.ndarray:
        """The rows that are the same a moment later."""
        return self.values(elapsed) == self.values(elapsed + self.moment)

    def jumped(self, elapsed: np.ndarray) -> np.ndarray:
        """The rows that have changed by a step, and not by degrees."""
        changed = self.changed(elapsed)
        return changed & self.still(self.moment) & self.still(elapsed) if changed.any() else changed

    def leaps(self, shift: np.ndarray) -> np.ndarray:
        """The rows that stay as they are for half of a `shift`, and have changed by its end."""
        changed = self.changed(shift)
        return changed & (self.values(shift / 2) == self.first) if changed.any() else changed

    def outweigh(self, rows: np.ndarray, share: float) -> bool:
        """Whether these rows last over a `share` of those that lack the commonest value."""
        sides = np.bincount(pd.factorize(self.first, use_na_sentinel=False)[0], self.length, 1)
        return bool(self.length @ rows > share * (sides.sum() - sides.max()))


def lasting(length: np.ndarray) -> np.ndarray:
    """The rows other than the slivers that lie between New Year's Day and its whole number."""
    return (length > SLIVER) | ((length > SLIVER).sum() <= len(length) / 2)


def sample_of(cohort: Cohort, columns: Sequence[str] | None = None) -> Frame:
    """The `lasting` rows of the cohort's sample."""
    sample = cohort.sample.frame(columns)
    lasts = lasting(sample.numbers(DURATION))
    return sample if lasts.all() else sample.take(np.flatnonzero(lasts))


def moved_on(cohort: Cohort, sample: Frame, elapsed: np.ndarray) -> Mapping[str, np.ndarray]:
    """The columns that move, `elapsed` into each row."""
    columns = {scale: sample.numbers(scale) + elapsed for scale in cohort.scales}
    exposures = [each for each in cohort.exposures if not each.lost_slopes(sample)]
    edit = Edit(columns={**columns, DURATION: sample.numbers(DURATION) - elapsed})
    return advanced(sample, edit, exposures, cohort.scales).columns


def misses_anniversaries(
    course: Callable[[str], Course], sample: Frame, scales: Sequence[str], own: bool, pairs: bool
) -> bool:
    """Whether a step parts many dates or birthdays from the round numbers that they stand for.

    They are the `own` values of `scales` or the differences of `pairs`. `course` moves just one.
    """
    times = [(scale, sample.numbers(scale)) for scale in scales]
    gaps = [(a, first - second) for (a, first), (_, second) in itertools.permutations(times, 2)]
    for scale, values in times * own + gaps * pairs:
        with np.errstate(invalid="ignore"):  # a first band starts at -inf
            near = np.abs(shift := anniversary_shift(values)) > TOLERANCE
        if near.any() and course(scale).leaps(shift * near).mean() > MOST_MISPLACED:
            return True
    return False
