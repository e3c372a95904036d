"""Breaks on timescales, from the forms in which users give them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, check_positive, listed, warn
from lexis.core.types import Time
from lexis.followup.anniversaries import Use, warn_of_anniversaries
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION
from lexis.followup.outcome import Outcome
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import first_day, is_whole_day, is_year, lies_within, nominal
from lexis.times.dates import DAYS_PER_YEAR, read_times


@dataclass(frozen=True)
class Every:
    """Breaks at `origin` plus each whole multiple of `width`. Made by `every`."""

    width: float
    origin: float = 0.0
    calendar: bool = False
    """Whether those are nominal years, each of which stands for the first day of its month."""

    def __repr__(self) -> str:
        origin = f", origin={self.origin:g}" if self.origin else ""
        return f"every({self.width:g}{origin}{', calendar=True' if self.calendar else ''})"

    def covering(self, low: float, high: float) -> np.ndarray:
        """The breaks from just below `low` to `high`."""
        way_out = "That is too fine: use a larger width, in the timescale's own unit."
        cause = f"Between {low:g} and {high:g}, {self!r} gives"
        sizes.BREAKS.check((high - low) / self.width, cause, way_out)
        if self.width <= 2 * TOLERANCE:
            raise LexisError(f"{self!r} gives breaks that count as the same time. {way_out}")
        first, last = (np.floor((end - self.origin) / self.width) for end in (low, high))
        steps = np.arange(first - 1, last + 2)
        if self.calendar:
            if not is_year([low, high]).all():
                raise LexisError(
                    f"{self!r} is for calendar time, but this timescale runs from {low:g} to "
                    f"{high:g}. Leave out calendar=True for an age or a time since some event."
                )
            return first_day(self.origin + steps * self.width)
        # 3 / 10 is the float 0.3 and 3 * 0.1 is not, which matters to a merge on the bands.
        per_unit = round(1 / self.width)
        if abs(per_unit * self.width - 1) < 1e-14:
            return (steps + self.origin * per_unit) / per_unit
        return np.round(self.origin + steps * self.width, 12)


def every(width: float, origin: Time = 0.0, *, calendar: bool = False) -> Every:
    """Breaks at regular steps, over whatever range the follow-up covers.

    Parameters
    ----------
    width : float
        The step, in the unit of the timescale.
    origin : float or date
        One of the breaks. By default they are the multiples of `width`.
    calendar : bool
        Break at the real 1 January, which can lie some hours from a whole number, and name the
        bands by whole years. A `width` in twelfths breaks at the first days of months: quarters
        are named 2000, 2000.25 and so on. An event on such a day counts in the band before.

    Examples
    --------
    >>> import lexis
    >>> lexis.every(5, origin=1943)
    every(5, origin=1943)
    >>> lexis.every(1, origin="2000-07-01", calendar=True)
    every(1, origin=2000.5, calendar=True)
    """
    (start,) = read_times(origin, "origin")
    if not np.isfinite(start):
        raise LexisError(f"origin must be a number or a date, not {origin!r}.")
    width = check_positive("The width of every", width)
    if not isinstance(calendar, bool | np.bool_):
        raise LexisError(f"calendar must be True or False, not {calendar!r}.")
    if not calendar:
        return Every(width, float(start))
    if width < 1 / 24 or abs(nominal(width) - width) > TOLERANCE:
        raise LexisError(
            f"With calendar=True the width must be whole years or months, such as 5, 0.25 or "
            f"1 / 12, not {width:g}. For other steps, give the dates as breaks."
        )
    month = float(nominal(start))
    if min(abs(month - start), abs(first_day(month) - start)) > TOLERANCE:
        raise LexisError(
            f"With calendar=True, origin must be a year or the first day of a month, not "
            f"{origin!r}. For other days, give the dates as breaks."
        )
    return Every(float(nominal(width)), month, True)


def calendar_scales(given: Mapping[str, Any]) -> frozenset[str]:
    """The timescales whose bands are named by the nominal years of their breaks."""
    return frozenset(
        s for s, breaks in given.items() if isinstance(breaks, Every) and breaks.calendar
    )


def warn_of_slivers(
    cohort: Cohort, given: Mapping[str, Any], resolved: Mapping[str, np.ndarray]
) -> None:
    """Warn of a first or last band of a few hours, which only the length of the year makes."""
    for scale, breaks in resolved.items():
        extent = cohort.census.extents.get(scale)
        if extent is None or not len(breaks):
            continue
        is_regular = is_year(extent[0]) or isinstance(given[scale], Every)
        if is_regular and (slivers := find_slivers(extent, breaks)):
            warn(_describe_sliver(scale, *slivers[0], given[scale]))


def find_slivers(extent: tuple[float, float], breaks: np.ndarray) -> list[tuple[float, float]]:
    """The ends of follow-up that are anniversaries just beyond a break, each with that break."""
    found = []
    for time, inwards in zip(extent, (1, -1), strict=True):
        edge, year = float(breaks[np.abs(breaks - time).argmin()]), round(time)
        if is_year(time):
            is_anniversary = abs(first_day(year) - time) <= TOLERANCE
        else:
            is_anniversary = is_whole_day(time) and lies_within(time, year, year)
        # Breaks that are days apart are meant to make short bands.
        is_coarse = (np.abs(breaks - time) < 1 / 52).sum() == 1
        is_near = edge == year or abs(edge - time) < 0.8 / DAYS_PER_YEAR
        if is_anniversary and is_coarse and is_near and inwards * (edge - time) > TOLERANCE:
            found.append((time, edge))
    return found


def _describe_sliver(scale: str, time: float, edge: float, given: Any) -> str:
    end, side = ("starts", "before") if time < edge else ("ends", "after")
    band = (
        f"{abs(edge - time) * DAYS_PER_YEAR * 24:.0f} hours {side} the break at {edge:.8g}, as "
        "years have 365.25 days. Those hours make a band of their own"
        + (", which a model would take as its reference." if time < edge else ".")
    )
    if not is_year(time):
        limits = f"({edge:g}, None)" if time < edge else f"(None, {edge:g})"
        neighbour = "the next band" if time < edge else "the band before"
        return (
            f"Follow-up on {scale} {end} on an anniversary, {band} To join them to {neighbour}, "
            f"list the breaks without {edge:g}; or leave them out with restrict({scale}={limits})."
        )
    if not isinstance(given, Every):
        wanted = f"list the breaks as dates, with '{round(time)}-01-01' for {edge:.8g}"
    elif nominal(given.width) == given.width:
        wanted = f"use {scale}=lexis.{Every(given.width, float(nominal(given.origin)), True)!r}"
    else:
        wanted = f"use {scale}=lexis.every(width, calendar=True)"
    return (
        f"Follow-up on {scale} {end} on 1 January {round(time)}, {band} To break at New Year's "
        f"Day, {wanted}."
    )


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
    if twice := breaks.keys() & keywords.keys():
        raise LexisError(
            f"The timescale {min(twice)!r} is given twice, as a keyword and in a mapping."
        )
    return {**breaks, **keywords}


def resolve_breaks(
    cohort: Cohort,
    given: Mapping[str, Any],
    outcome: Outcome | None = None,
    use: Use | None = "break",
) -> dict[str, np.ndarray]:
    """Sorted, distinct, finite breaks for each timescale.

    "events" stands for the times of `outcome` or, without one, of every change of state. A `use` of
    None is for a caller that allows for anniversaries itself, or hands the breaks to another verb.
    """
    resolved = {}
    for scale, breaks in given.items():
        if (
            scale not in cohort.scales
            and isinstance(breaks, str)
            and breaks in cohort.source.columns
        ):
            raise LexisError(
                f"This verb has no option {scale}=. Its other keywords give breaks on the "
                f"timescales, {listed(cohort.scales)}."
                + " For weighted rates, use poisson(..., weights=)."
                * scale.startswith("weight")
            )
        cohort.scale(scale)
        if isinstance(breaks, Every):
            extent = cohort.census.extents.get(scale)
            resolved[scale] = np.empty(0) if extent is None else breaks.covering(*extent)
        elif isinstance(breaks, str) and breaks == "events":
            resolved[scale] = _event_times(cohort, scale, outcome)
            continue
        else:
            if isinstance(breaks, range):
                sizes.BREAKS.check(len(breaks), f"The breaks of {scale} give", "Use wider bands.")
            breaks = list(breaks) if isinstance(breaks, Set | Iterator) else breaks
            times = cohort.axis(scale).read(breaks, f"the breaks of {scale}")
            if np.isnan(times).any():
                raise LexisError(f"The breaks of {scale} hold a missing value. Remove it.")
            resolved[scale] = distinct_times(times[np.isfinite(times)])
        if use is not None:
            warn_of_anniversaries(cohort, scale, resolved[scale], f"{scale}=", use)
    return resolved


def _event_times(cohort: Cohort, scale: str, outcome: Outcome | None) -> np.ndarray:
    states = cohort.states

    def times(frame: Frame) -> np.ndarray:
        event = outcome.mark(frame)[1] if outcome else np.not_equal(*state_codes(frame, states))
        ends = frame.numbers(scale)[event] + frame.numbers(DURATION)[event]
        return np.unique(ends[~np.isnan(ends)])

    return distinct_times(cohort.source.reduce(times, np.union1d))
