"""A key of `by=` or `strata=` as its checks see it, and values that are not what they seem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, band
from lexis.followup.courses import Course, sample_of
from lexis.frames import Edit, Frame, Ref

At = Callable[[Mapping[str, np.ndarray]], np.ndarray]
"""A key's values in the sample, given the columns that move."""


@dataclass(frozen=True)
class Key:
    """What the user gave as `value` for the argument `role`, and the column `ref` that holds it."""

    cohort: Cohort
    role: str
    name: str
    value: Any
    ref: Ref

    @property
    def is_function(self) -> bool:
        """Whether it can be computed for other rows, unlike values or the name of a column."""
        return not hasattr(type(self.value), "__len__")

    @cached_property
    def sample(self) -> Frame:
        is_stored = isinstance(self.value, str) and self.value not in self.cohort.moving
        return sample_of(self.cohort, [self.value] if is_stored else None)

    @cached_property
    def reads(self) -> set[str]:
        """The columns that move, and their bands, without which a function cannot be computed."""
        source, moving = self.cohort.source, self.cohort.moving
        few = (
            source.take(np.arange(min(len(source), 64)))
            if isinstance(source, Frame)
            else source.empty()
        )
        columns = {*moving, *map(band, moving)}.intersection(few.columns)

        def needs(*columns: str) -> bool:
            with suppress(LexisError):
                self._of(reduce(type(few).without, columns, few))
                return False
            return True

        return set(filter(needs, columns)) if needs(*columns) else set()

    def at(self, columns: Mapping[str, Any]) -> np.ndarray:
        """A function's values in the sample, if that had these columns."""
        return self._of(self.sample.apply(Edit(columns=columns)))

    def along(self, column: str) -> Course:
        """A function's course if one column alone moves."""
        start = self.sample.numbers(column)
        return Course(lambda u: self.at({column: start + u}), self.sample.numbers(DURATION))

    def _of(self, frame: Frame) -> np.ndarray:
        try:
            frame, ref = frame.bind(self.value, self.role)
            key = frame.series(ref.column)
        except Exception as error:  # the user's function, on rows that it was not written for
            raise LexisError(str(error)) from error
        return np.asarray(key.round(6) if key.dtype.kind == "f" else key)

    def as_steps(self, column: str) -> At | None:
        """Its codes as a function of a column, if each takes one stretch of that."""
        times = self.sample.numbers(column)
        order = np.argsort(times)[: (~np.isnan(times)).sum()]
        codes = pd.factorize(self.sample.series(self.ref.column))[0][order]
        known = np.flatnonzero(codes >= 0)
        if np.count_nonzero(np.diff(codes[known])) >= len(np.unique(codes[known])):
            return None
        # To be missing is a step only at the ends, as beyond the limits of pd.cut.
        kept = np.r_[: known[0], known, known[-1] + 1 : len(codes)]
        order, codes = order[kept], codes[kept]
        return lambda moved: codes[times[order].searchsorted(moved.get(column, times), "right") - 1]


def warn_if_misread(key: Key) -> None:
    """Warn of a key that mixes 1 and "1", or that makes missing values True or False."""
    if not isinstance(key.cohort.source, Frame):
        return
    dtype = key.cohort.source.series(key.ref.column).dtype
    if dtype == np.dtype(object):
        levels = pd.Series(key.cohort.sample.series(key.ref.column).dropna().unique())
        if len(alike := levels[levels.map(str).duplicated(keep=False)]):
            warn(
                f"{key.role}= keeps {listed(sorted(alike, key=str)[:2])} apart in {key.name!r}, "
                "though they print alike. Give the column one type, as with .astype(str)."
            )
    elif dtype == np.dtype(bool) and not isinstance(key.value, str) and _hides_gaps(key):
        warn(
            f"{key.role}= makes {key.name!r} True or False where the value that it compares is "
            "missing. For a group of their own, compare the column .astype('Float64'). If it is "
            "meant, keep the key in a column, and name that."
        )


def _hides_gaps(key: Key) -> bool:
    """Whether a key is a comparison with NaN, which a type that can be missing would leave open."""
    sample, ref = key.sample, key.ref
    floats = (c for c in sample.columns if sample.series(c).dtype.kind == "f")
    gaps = [c for c in floats if sample.series(c).hasnans]
    if key.is_function and gaps:
        with suppress(LexisError):
            nullable = {c: pd.array(sample.numbers(c), "Float64") for c in gaps}
            return bool(pd.isna(key.at(nullable)).any())
    elif ref.name in gaps:  # values bear the name of the column compared
        values, known = sample.series(ref.column), sample.series(ref.name).notna()
        return values[known].nunique() == 2 and values[~known].nunique() == 1
    return False
