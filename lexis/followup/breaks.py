"""Breaks on timescales, from the forms in which users give them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.errors import LexisError, check_positive, counted
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION
from lexis.followup.dates import read_times
from lexis.followup.outcome import Outcome
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE

_MAX_BREAKS = 10_000_000


@dataclass(frozen=True)
class Every:
    """Breaks at `origin` plus each whole multiple of `width`. Made by `every`."""

    width: float
    origin: float = 0.0

    def __repr__(self) -> str:
        return f"every({self.width:g}" + (f", origin={self.origin:g})" if self.origin else ")")

    def covering(self, low: float, high: float) -> np.ndarray:
        """The breaks from just below `low` to `high`."""
        if (high - low) / self.width > _MAX_BREAKS or self.width <= 2 * TOLERANCE:
            raise LexisError(
                f"{self!r} gives {counted((high - low) / self.width, 'band')} between {low:g} and "
                f"{high:g}, which is too fine. Use a larger width, in the timescale's own unit."
            )
        first, last = (np.floor((end - self.origin) / self.width) for end in (low, high))
        steps = np.arange(first - 1, last + 2)
        # 3 / 10 is the float 0.3 and 3 * 0.1 is not, which matters to a merge on the bands.
        per_unit = round(1 / self.width)
        if abs(per_unit * self.width - 1) < 1e-14:
            return (steps + self.origin * per_unit) / per_unit
        return np.round(self.origin + steps * self.width, 12)


def every(width: float, origin: Any = 0.0) -> Every:
    """Breaks at regular steps, over whatever range the follow-up covers.

    Parameters
    ----------
    width : float
        The step, in the unit of the timescale.
    origin : float or date
        One of the breaks. By default they are the multiples of `width`.

    Examples
    --------
    >>> lexis.every(5, origin=1943)
    every(5, origin=1943)
    """
    (start,) = read_times(origin, "origin")
    if not np.isfinite(start):
        raise LexisError(f"origin must be a number or a date, not {origin!r}.")
    return Every(check_positive("The width of every", width), float(start))


def distinct_times(times: np.ndarray) -> np.ndarray:
    """Sorted times, of which those within the tolerance of the one before are left out."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > TOLERANCE]


def gather_breaks(breaks: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join the mapping in `breaks=` with the keywords named after timescales."""
    if breaks is None:
        return dict(keywords)
    if not isinstance(breaks, Mapping):
        raise LexisError(
            "Name the timescale that the breaks belong to, as in age=[40, 60] or "
            "breaks={'age': [40, 60]}."
        )
    for scale in breaks.keys() & keywords.keys():
        raise LexisError(f"The timescale {scale!r} is given twice, as a keyword and in a mapping.")
    return {**breaks, **keywords}


def resolve_breaks(
    cohort: Cohort, given: Mapping[str, Any], outcome: Outcome | None = None
) -> dict[str, np.ndarray]:
    """Sorted, distinct, finite breaks for each timescale.

    "events" stands for the times of `outcome` or, without one, of every change of state.
    """
    resolved = {}
    for scale, breaks in given.items():
        cohort.scale(scale)
        if isinstance(breaks, Every):
            extent = cohort.census.extents.get(scale)
            resolved[scale] = np.empty(0) if extent is None else breaks.covering(*extent)
        elif isinstance(breaks, str) and breaks == "events":
            resolved[scale] = _event_times(cohort, scale, outcome)
        else:
            breaks = list(breaks) if isinstance(breaks, Set | Iterator) else breaks
            times = read_times(breaks, f"the breaks of {scale}")
            if np.isnan(times).any():
                raise LexisError(f"The breaks of {scale} hold a missing value. Remove it.")
            resolved[scale] = distinct_times(times[np.isfinite(times)])
    return resolved


def _event_times(cohort: Cohort, scale: str, outcome: Outcome | None) -> np.ndarray:
    states = cohort.states

    def times(frame: Frame) -> np.ndarray:
        event = outcome.mark(frame)[1] if outcome else np.not_equal(*state_codes(frame, states))
        ends = frame.numbers(scale)[event] + frame.numbers(DURATION)[event]
        return np.unique(ends[~np.isnan(ends)])

    return distinct_times(cohort.source.reduce(times, np.union1d))
