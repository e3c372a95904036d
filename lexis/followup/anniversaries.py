"""Whole numbers of years that lie hours from the dated entries and exits that they stand for.

1 January 2000 is 1999.9986, and a 65th birthday is 64.9993 or 65.0021. The two readers of times on
a cohort's timescale, `resolve_breaks` for constants and `CutTimes` for columns, both check here.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, FROM, ID, TO
from lexis.followup.samples import gathered, some_persons
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import anniversary_shift, first_day, is_whole_day, is_year, nominal
from lexis.times.dates import DAYS_PER_YEAR

Use = Literal["break", "right", "left", "value", "event", "moment"]
"""What the times are for: breaks and limits, a life table's intervals closed on that side, changes
of a covariate, changes of state, or moments at which persons are counted."""

_BEFORE, _AFTER = -1, 1
_HARMFUL: dict[Use, dict[str, int]] = {
    "break": {"events": _AFTER},
    "right": {"events": _AFTER},
    "left": {"events": _BEFORE},
    "value": {"entries": _BEFORE, "events": _AFTER},
    "event": {"entries": _BEFORE, "events": _AFTER, "exits": _BEFORE},
    "moment": {"entries": _AFTER, "events": _AFTER, "exits": _BEFORE},
}
"""The side of a whole number on which an end of follow-up is counted otherwise than by its date."""

_MATERIAL = 0.02
"""The share of a band's events that matters. Dates known to the month move up to 1/60 of those in
five years."""


def is_dated(cohort: Cohort) -> bool:
    """Whether the timescales may be made of dates."""
    ends = np.ravel([*cohort.census.extents.values()])
    return bool(is_whole_day(ends[ends != 0]).any())


def warn_of_anniversaries(
    cohort: Cohort,
    scale: str,
    times: np.ndarray,
    label: str,
    use: Use,
    window: tuple[float, float] | None = None,
) -> None:
    """Warn if many enter, leave or move hours from whole `times`, on the side that matters.

    Of limits, `window` is the span that they keep.
    """
    years = times[times % 1 == 0]
    dates = times[is_year(times) & (anniversary_shift(times) != 0) & (use == "break")]
    if not (len(years) + len(dates) and is_dated(cohort)):
        return
    harmful = _HARMFUL[use]
    whole_persons = "entries" in harmful
    sample = _persons(cohort, [ID, scale, DURATION, FROM, TO]) if whole_persons else cohort.sample
    before, after = state_codes(sample, cohort.states)
    start, moves = sample.numbers(scale), np.flatnonzero(before != after)
    end = start + sample.numbers(DURATION)
    ends, least = {"events": end[moves]}, 3.0
    if whole_persons:
        enters, leaves = _open_ends(sample.series(ID), start, end)
        ends |= {"entries": start[enters], "exits": end[leaves & (before == after)]}
        least = min(least, enters.sum() / 20)
    for kind, side in harmful.items():
        days = _piled(ends[kind], years, least)
        missed, share = days[side * (days - days.round()) > TOLERANCE], ""
        if len(missed) and not whole_persons:
            missed, share = _material(missed, ends[kind], np.sort(times), window)
        if len(missed):
            warn(_describe(kind, missed, scale, label, use, share))
            return
    if use == "break" and len(days := np.union1d(years[is_year(years)], dates)):
        # A cut on the day of a break is meant to be there.
        is_final = np.array([state not in cohort.transient for state in cohort.states])
        _warn_of_dated_events(ends["events"], is_final[after[moves]], days)


def _persons(cohort: Cohort, columns: list[str]) -> Frame:
    source, total = cohort.source, cohort.rows
    if source.empty().series(ID).dtype.kind in "if":
        return gathered(source, lambda rows: some_persons(rows.series(ID), total), columns)
    if len(ids := cohort.sample.series(ID)) < total:
        ids = ids.iloc[::10]  # to hash every text would be slow
    return gathered(source, lambda rows: np.flatnonzero(rows.series(ID).isin(ids)), columns)


def _open_ends(ids: pd.Series, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row follows on from none of its person's, and whether none follows on."""
    person = pd.factorize(ids)[0]
    order = np.lexsort((start, person))
    earlier, later = order[:-1], order[1:]
    joined = (person[earlier] == person[later]) & (abs(start[later] - end[earlier]) <= TOLERANCE)
    enters, leaves = np.ones((2, len(ids)), bool)
    enters[later[joined]] = leaves[earlier[joined]] = False
    return enters, leaves


def _piled(ends: np.ndarray, years: np.ndarray, least: float) -> np.ndarray:
    """The `ends` on the anniversaries of all `years` or of some, where chance gives far fewer."""
    ends = ends[np.isin(ends.round(), years)]
    whole, year = np.unique(ends.round(), return_inverse=True)
    on_day = np.abs(ends + anniversary_shift(ends) - whole[year]) <= TOLERANCE
    on_day &= is_whole_day(ends) & (whole[year] != 0)
    if on_day.sum() >= least + len(ends) / 20:
        return ends[on_day]
    many = np.bincount(year, on_day) >= 3 + np.bincount(year) / 20
    return ends[on_day & many[year]]


def _material(
    missed: np.ndarray, events: np.ndarray, breaks: np.ndarray, window: tuple[float, float] | None
) -> tuple[np.ndarray, str]:
    """The `missed` events that matter, at one break or at all together, and their share in words.

    The measure is the `window`, or else the smaller of the two bands that meet at a break.
    """
    events = events[~np.isnan(events)]
    years, year, moved = np.unique(missed.round(), return_inverse=True, return_counts=True)
    if window:
        total = ((events > window[0] + TOLERANCE) & (events <= window[1] + TOLERANCE)).sum()
        beside, where = np.full(len(years), total), "within the limits"
    else:
        bands = np.bincount(np.searchsorted(breaks + TOLERANCE, events), minlength=len(breaks) + 1)
        at = np.searchsorted(breaks, years)
        beside, where = np.minimum(bands[at], bands[at + 1]), "in a band beside it"
        total = bands[np.union1d(at, at + 1)].sum()
    matters = moved >= 3 + _MATERIAL * beside
    if not (matters.any() or len(missed) >= _MATERIAL * total):
        return missed[:0], ""
    worst = np.argmax(moved * matters if matters.any() else moved)
    share = moved[worst] / max(beside[worst], moved[worst])
    return missed[year == worst], f" They come to {share:.0%} of the events {where}."


def _describe(kind: str, missed: np.ndarray, scale: str, label: str, use: Use, share: str) -> str:
    days, counts = np.unique(missed.round(7), return_counts=True)
    day = days[counts.argmax()]
    year, hours = round(day), (day - round(day)) * DAYS_PER_YEAR * 24
    side = "before" if hours < 0 else "after"
    if is_year(year):
        when, way_out = f"are dated 1 January {year}", f"dates, such as '{year}-01-01'"
        if use in ("break", "right", "left", "moment"):
            way_out += ", or for breaks lexis.every(1, calendar=True)"
    else:
        when = f"are on the anniversary at {scale} {year}"
        way_out = f"{day * DAYS_PER_YEAR:.0f} / 365.25, or each person's own date on calendar time"
    if use == "break":
        way_out += ". An event on the day of a break or limit then counts in the period before"
    return (
        f"Many {kind} {when}, which lies {abs(hours):.0f} hours {side} the number {year} in "
        f"{label}, as years have 365.25 days. So they count as {side} that time, and not as at it."
        f"{share} To mean that day, give {way_out}."
    )


def _warn_of_dated_events(ends: np.ndarray, is_final: np.ndarray, breaks: np.ndarray) -> None:
    """Warn if many events are dated on the first day of a month that one of `breaks` names."""
    days = first_day(nominal(breaks))
    nearest = np.searchsorted((days[1:] + days[:-1]) / 2, ends)
    gap, is_date = np.abs(ends - days[nearest]), np.abs(days - breaks) <= TOLERANCE
    unmeant = (gap <= TOLERANCE) & (is_final | ~is_date[nearest])
    on_day = np.bincount(nearest[unmeant], minlength=len(days))
    by_chance = 1 / (np.diff(days).min(initial=1) * DAYS_PER_YEAR + 1)
    is_pile = on_day.sum() >= 3 + (gap <= 0.5).sum() * max(1 / 20, 3 * by_chance)
    # 1 January 2006 is just 2006, so there the other events must show that the times are dates.
    are_dates = 3 * (is_whole_day(ends) & (np.abs(ends - ends.round()) > TOLERANCE)).sum() > len(
        ends
    )
    if is_pile and (are_dates or on_day[np.abs(days - nominal(days)) > TOLERANCE].any()):
        day = np.datetime64(round((days[on_day.argmax()] - 1970) * DAYS_PER_YEAR), "D")
        warn(
            f"Many events are dated on a break or limit, such as {day}, and so count in the period "
            "before: a row includes its end and not its start. To count them in the period that "
            f"they begin, break a day earlier, at dates such as '{day - 1}'. If the date stands "
            "for an unknown day, move it to the middle of its period."
        )
