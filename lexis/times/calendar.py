"""Where the calendar's years and months lie among years of 365.25 days.

A *nominal* year names a month by twelfths: 2000 is January 2000, and 2000.5 is July. The first
day of that month lies near the same number on a timescale, but seldom on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexis.kernels.runtime import TOLERANCE
from lexis.times.dates import DAYS_PER_YEAR

_BIRTHDAY_DRIFT = 0.75 / DAYS_PER_YEAR
"""How far an anniversary can lie from a whole number of years, while each fourth is a leap year."""


def is_year(times: ArrayLike) -> np.ndarray:
    """Whether each time could be a calendar year, as no age or length of follow-up in years can."""
    return (np.asarray(times) >= 1000) & (np.asarray(times) < 10_001)


def is_whole_day(times: ArrayLike) -> np.ndarray:
    """Whether each time is a date, or could be the time between two dates."""
    days = np.where(is_year(times), np.subtract(times, 1970), times) * DAYS_PER_YEAR
    with np.errstate(invalid="ignore"):
        return np.abs(days - np.round(days)) <= TOLERANCE * DAYS_PER_YEAR


def nominal(times: ArrayLike) -> np.ndarray:
    """The nominal year of the month whose first day is nearest to each time."""
    return np.round(np.multiply(times, 12)) / 12


def first_day(years: ArrayLike) -> np.ndarray:
    """The time of the first day of the month that each finite, nominal year names."""
    months = np.round(np.subtract(years, 1970) * 12).astype(np.int64).astype("datetime64[M]")
    return 1970 + months.astype("datetime64[D]").astype(np.int64) / DAYS_PER_YEAR


def month_names(times: np.ndarray) -> np.ndarray:
    """`times`, in which each first day of a month is its nominal year."""
    names = nominal(np.where(is_year(times), times, 0.0))
    return np.where(is_year(times) & (np.abs(first_day(names) - times) <= TOLERANCE), names, times)


def whole_months(times: np.ndarray) -> np.ndarray:
    """Nominal years, if all the finite `times` are first days of months; or else `times`."""
    dates = times[np.isfinite(times)]
    if is_year(dates).all() and np.allclose(first_day(nominal(dates)), dates, 0, TOLERANCE):
        return nominal(times)
    return times


def anniversary_span(edge: float) -> tuple[float, float]:
    """The earliest and the latest time that stand for `edge` on a timescale made of dates.

    For a whole year they are itself and its New Year's Day; for an age, any such birthday.
    """
    if edge == 0 or not float(edge).is_integer():
        return edge, edge
    if is_year(edge):
        new_year = float(first_day(edge))
        return min(edge, new_year), max(edge, new_year)
    return edge - _BIRTHDAY_DRIFT, edge + _BIRTHDAY_DRIFT


def anniversary_shift(times: np.ndarray) -> np.ndarray:
    """How far each time is from the round number that it stands for, and 0 if it stands for none.

    Such are the first days of months, what may be birthdays, and whole numbers but for rounding.
    """
    whole = np.round(times)
    gap = np.abs(whole - times)
    is_birthday = (gap <= _BIRTHDAY_DRIFT + TOLERANCE) & ~is_year(times) & is_whole_day(times)
    return np.nan_to_num(
        np.where(is_birthday | (gap <= TOLERANCE), whole, month_names(times)) - times
    )


def lies_within(times: ArrayLike, low: float, high: float) -> np.ndarray:
    """Whether each time is between two edges, or outside only through the length of the year."""
    earliest, latest = anniversary_span(low)[0], anniversary_span(high)[1]
    return (np.asarray(times) >= earliest - TOLERANCE) & (np.asarray(times) <= latest + TOLERANCE)


def with_birthdays(ages: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """`ages` at `dates`, in which nobody whose birthday has come is short of the whole number.

    The same goes for any time since a date. Where `dates` are no calendar times, nothing changes.
    """
    whole = np.ceil(ages)
    with np.errstate(invalid="ignore"):  # 1900 was no leap year, which adds a day to the drift
        near = np.flatnonzero((whole > ages) & (whole - ages < 2 / DAYS_PER_YEAR))
    born = dates[near] - ages[near]
    dated = is_year(born) & is_whole_day(born) & ~is_year(ages[near])
    near, born = near[dated], born[dated]
    day = np.round((born - 1970) * DAYS_PER_YEAR).astype(np.int64).astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    birthday = month + 12 * whole[near].astype(np.int64) + (day - month)
    today = dates[near]
    new_year = (today % 1 == 0) & ~is_whole_day(today)
    today = np.where(new_year, np.maximum(today, first_day(today)), today)
    near = near[1970 + birthday.astype(np.int64) / DAYS_PER_YEAR <= today + TOLERANCE]
    ages = ages.copy()
    ages[near] = whole[near]
    return ages


def are_calendar_bands(names: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    """Whether bands with follow-up from `first` to `last` begin on first days, not at `names`."""
    if not (is_year(names) & (nominal(names) == names)).all():
        return False

    def fit(edges: np.ndarray) -> bool:
        return not ((first < edges - TOLERANCE).any() or (last[:-1] > edges[1:] + TOLERANCE).any())

    return fit(first_day(names)) and not fit(names)


def locate_bands(names: np.ndarray, edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The band of each time, or -1 before the first.

    The number 2000 and the date 2000-01-01 both mean the band named 2000, whichever it begins at.
    """
    position = np.searchsorted(edges, times + TOLERANCE, side="right") - 1
    if is_year(names[-1]):
        following = names[np.minimum(position + 1, len(names) - 1)]
        near = np.flatnonzero((np.abs(following - times) < 0.01) & (position + 1 < len(names)))
        name = following[near]
        other = np.where(nominal(name) == name, first_day(name), month_names(name))
        position[near] += np.minimum(abs(name - times[near]), abs(other - times[near])) <= TOLERANCE
    if position.min(initial=0) < 0:
        position[(position < 0) & lies_within(times, names[0], np.inf)] = 0
    return position


def date_names(levels: Sequence[Any]) -> list[Any]:
    """Levels such as 1985.00068 as the dates that they are. Any others are left alone."""
    if not all(isinstance(level, float) for level in levels):
        return list(levels)
    times = np.array([level for level in levels if np.isfinite(level)])
    if not (is_year(times) & is_whole_day(times)).all() or (times == times.round(4)).all():
        return list(levels)
    return [
        str(np.datetime64(round((level - 1970) * DAYS_PER_YEAR), "D"))
        if np.isfinite(level)
        else level
        for level in levels
    ]
