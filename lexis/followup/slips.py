"""Times that `define` can use, but that are unlikely to be what the analyst meant.

Numbers carry no unit, so the names of the timescales and of their columns say what they should
hold. A name with a unit in it, such as `age_days`, is taken at its word for all timescales,
unless another plainly holds years.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lexis.core.errors import counted, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.columns import ID
from lexis.frames import Frame
from lexis.times.calendar import is_year
from lexis.times.dates import DAYS_PER_YEAR, LONGEST_LIFE
from lexis.times.units import short_unit, words

EARLIEST_AGE = -0.8 / DAYS_PER_YEAR
"""A birth on New Year's Day may lie this far after an entry that is given as a whole year."""

_UNITS = frozenset(["d", "day", "days", "week", "weeks", "m", "month", "months", "hours"])
_CALENDAR = frozenset(["per", "period", "year", "cal", "calendar", "date"])
_BIRTH = re.compile(r"birth|born|^dob$|^dobth$|^bi?_?date$", re.IGNORECASE)
_YEARS = (1500, 2500)
_ADULT = 15
_STUDY_YEARS = (1850, 2100)
_LIVED_YEARS = (1750, 2100)
_OLDEST_CHILD_MONTHS = 60
_UNKNOWN_AGES = (999, 9999)


def is_age(scale: str) -> bool:
    """Whether a timescale is named as age. Epi's examples call it `A`."""
    return scale == "A" or "age" in words(scale)


def like_years(times: ArrayLike) -> np.ndarray:
    """Whether each time is a calendar year in which the persons of a study may have lived."""
    return (np.asarray(times) >= _LIVED_YEARS[0]) & (np.asarray(times) <= _LIVED_YEARS[1])


def years_as_ages(scale: str, ages: np.ndarray) -> np.ndarray:
    """The ages that look like calendar years. Ages in days do too, but never most of them."""
    return like_years(ages) & (is_age(scale) and not words(scale) & _UNITS)


def before_birth(frame: Frame, scales: Sequence[str], scale: str, times: np.ndarray) -> Tally:
    """The rows whose time on `scale` is over a year before birth, or a lifetime before the row."""
    start, age = frame.numbers(scale), next(filter(is_age, scales), None)
    if not (times < start).any():
        return Tally()
    lived = frame.numbers(age) + 1 if age else np.where(is_year(start), LONGEST_LIFE, np.inf)
    return Tally.of(np.isfinite(times) & (times < start - lived), frame.series(ID), values=times)


def warn_of_unborn(tally: Tally, label: str) -> None:
    """Warn of the rows that `before_birth` found."""
    if tally:
        warn(
            f"{label} has times before the person's birth, such as {tally.values[0]:.6g} "
            f"({tally.who}), and they count as coming before entry. If that is a code for 'never' "
            "or 'unknown', such as 0 or 1900-01-01, make it missing."
        )


@dataclass(frozen=True)
class TimeSlips:
    """The timescales of a call of `define` whose values can be judged."""

    first: str
    """The timescale on which the origins of `since=` lie."""
    dated: bool
    ages: tuple[str, ...]
    births: tuple[str, ...]
    """Ages in years, it seems, that are counted from a birth given as a number."""
    entry_ages: tuple[str, ...]
    """Ages in years, it seems, that are given at entry alone, beside a length from elsewhere."""
    calendars: tuple[str, ...]
    """Calendar time in years, it seems, that is given in numbers."""
    short: tuple[str, ...]
    """Those that are named for a unit other than years."""
    beside_short: tuple[str, ...]
    """Ages and calendar time, given in numbers beside those, whose names have no unit."""
    converted: bool
    """Whether dates or intervals have been turned into years."""
    counted_on: tuple[str, ...]
    """Those in `since=` that are no ages, and whose origins are numbers in years, it seems."""

    @classmethod
    def of(
        cls,
        scales: list[str],
        origins: Mapping[str, str | None],
        exits: set[str],
        dated: bool,
        intervals: bool,
    ) -> TimeSlips:
        """`origins` has the name of the column of each scale in `since=`."""
        ages = [s for s in scales if is_age(s) or _BIRTH.search(origins.get(s) or "")]
        in_years = [] if dated or any(words(s) & _UNITS for s in scales) else scales
        # Calendar time may well be called `day` or `month`.
        short = [
            s
            for s in scales
            if (unit := short_unit(s)) and (unit[-1] == "s" or not dated or s in origins)
        ]
        plain = [s for s in scales if short and not words(s) & _UNITS and s not in origins]
        return cls(
            scales[0],
            dated,
            tuple(ages),
            tuple(s for s in in_years if s in ages and s in origins),
            tuple(s for s in in_years if s in ages and s not in {*origins, *exits}),
            tuple(s for s in in_years if s not in {*ages, *origins} and words(s) & _CALENDAR),
            tuple(short),
            tuple(s for s in plain if s in ages or words(s) & _CALENDAR),
            dated or intervals,
            tuple(s for s in in_years if s in origins and s not in ages),
        )

    def check(
        self, starts: Mapping[str, np.ndarray], duration: np.ndarray, ids: pd.Series
    ) -> Findings:
        """The doubtful rows of one batch."""
        found = {}

        def note(kind: str, scale: str, mask: np.ndarray, values: np.ndarray) -> None:
            found[f"{kind}:{scale}"] = Tally.of(mask, ids, values=values)

        for scale in self.ages:
            age = starts[scale]
            placeholder = self.dated & (age < -LONGEST_LIFE)  # which has a warning of its own
            note("unborn", scale, (age < EARLIEST_AGE) & ~placeholder, age)
            note("year", scale, years_as_ages(scale, age), age)
            found[f"all:{scale}"] = Tally(len(age))
        for scale in (*self.births, *self.entry_ages):
            note("ancient", scale, starts[scale] > LONGEST_LIFE, starts[scale])
        for scale in self.counted_on:
            origin = starts[self.first] - starts[scale]
            dated = (origin >= _STUDY_YEARS[0]) & (origin <= _STUDY_YEARS[1])
            note("astray", scale, dated & (starts[self.first] <= LONGEST_LIFE), starts[scale])
            note("on course", scale, ~dated, origin)
        for scale in self.entry_ages:
            note("coded", scale, np.isin(starts[scale], _UNKNOWN_AGES), starts[scale])
            end = starts[scale] + duration
            note("overlong", scale, (starts[scale] >= _ADULT) & (end > LONGEST_LIFE), end)
        for scale in self.calendars:
            start = starts[scale]
            note("days", scale, start >= _YEARS[1], start)
            years = (start >= _YEARS[0]) & (start < _YEARS[1])
            note("overlong", scale, years & (duration > LONGEST_LIFE), start + duration)
        for scale in self.beside_short:
            start = starts[scale]
            low, high = (_ADULT, LONGEST_LIFE) if scale in self.ages else _STUDY_YEARS
            note("not years", scale, (start < low) | (start > high), start)
            note("years", scale, start > _OLDEST_CHILD_MONTHS, start)
        return found

    def report(self, findings: Findings) -> None:
        """Warn of negative ages, and of the first sign of a wrong unit."""
        for scale in self.ages:
            if tally := findings[f"unborn:{scale}"]:
                warn(
                    f"{_describe(scale, 'is negative at entry', tally)}: birth comes after entry. "
                    "Look for two-digit years put in the wrong century, or for swapped columns. "
                    "validate() lists the rows."
                )
        for scale in self.ages:
            if 2 * (tally := findings[f"year:{scale}"]).rows > findings[f"all:{scale}"].rows:
                warn(
                    f"{_describe(scale, 'looks like a calendar year', tally)}. Give the age at "
                    f"entry in entry=, or the date of birth in since={{{scale!r}: ...}}, with "
                    "calendar time first in entry=. If you mean days, say so in the name of the "
                    f"timescale, as in '{scale}_days'."
                )
                return
        for scale in self.counted_on:
            if (tally := findings[f"astray:{scale}"]) and not findings[f"on course:{scale}"]:
                warn(
                    f"{_describe(scale, 'is far below 0', tally)}. Its origins look like calendar "
                    f"years, but those in since= lie on the first timescale of entry=, which is "
                    f"{self.first}. Put calendar time first."
                )
        for scale in self.entry_ages:
            if (tally := findings[f"coded:{scale}"]).rows == findings[f"ancient:{scale}"].rows > 0:
                warn(
                    f"{_describe(scale, 'is too large for years', tally)}. If that is a code for "
                    "'unknown', correct it or remove those rows."
                )
                return
        if self.short and self.converted:
            warn(
                f"Dates and timedeltas become years, so the timescale {self.short[0]!r} holds "
                "years, whatever its name says. Rename it, or give all times as numbers in its "
                "unit, as .dt.days does."
            )
            return
        for scale in self.beside_short:
            if (tally := findings[f"years:{scale}"]) and not findings[f"not years:{scale}"]:
                warn(
                    f"{scale} seems to be in years, such as {tally.values[0]:.5g}, and "
                    f"{self.short[0]} is named for another unit. All timescales share one unit: "
                    f"convert the follow-up to years. If {scale} is in that unit too, say so in "
                    f"its name, as in '{scale}_{short_unit(self.short[0])}'."
                )
                return
        days = [("ancient", s) for s in self.births] + [("days", s) for s in self.calendars]
        for kind, scale in days:
            if tally := findings[f"{kind}:{scale}"]:
                warn(
                    f"{_describe(scale, 'is too large for years', tally)}. The times on "
                    f"{self.first} look like spreadsheet days, or the day counts of Stata, SAS or "
                    "R, so person-time is in days too. Convert them to dates, for a spreadsheet "
                    "with pd.to_datetime(x, unit='D', origin='1899-12-30'). If you mean days, say "
                    f"so in the name of the timescale, as in '{scale}_days'."
                )
                return
        for scale in (*self.entry_ages, *self.calendars):
            # Ages that are large at entry already are in a smaller unit, as is their follow-up.
            in_years = not findings.get(f"ancient:{scale}")
            if in_years and (tally := findings[f"overlong:{scale}"]):
                warn(
                    f"{_describe(scale, 'is too large for years at exit', tally)}. All timescales "
                    "share one unit: convert days or months of follow-up to years, and replace a "
                    "code such as 9999. If you mean another unit, say so in the name of the "
                    f"timescale, as in '{scale}_days'."
                )
                return


def _describe(scale: str, fault: str, tally: Tally) -> str:
    rows = f"{counted(tally.rows, 'row')} ({tally.who})"
    return f"{scale} {fault} in {rows}, such as {tally.values[0]:,.5g}"
