"""What a timescale's name and range say of its unit, and the times that cannot lie on it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, warn
from lexis.frames import Ref
from lexis.times.calendar import is_year
from lexis.times.dates import LONGEST_LIFE, TimeReader, settle_values

_SHORT_UNIT = re.compile(r"(?:hour|day|week|month)s?")


def words(name: str) -> set[str]:
    """The words of a name such as `age_days` or `AgeDays`, in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def short_unit(scale: str) -> str | None:
    """The word by which a timescale is named for a unit other than years."""
    return min(filter(_SHORT_UNIT.fullmatch, words(scale)), default=None)


def named_unit(scales: Iterable[str]) -> str:
    """The unit of timescales that run together, by their names: years, unless those say another.

    Beside other timescales, one named `day` or `month` may well hold dates.
    """
    found = [short_unit(scale) or "" for scale in scales]
    units = {f"{unit.removesuffix('s')}s" for unit in found if unit.endswith("s") or all(found)}
    return units.pop() if len(units) == 1 else "years"


def warn_unless_years(reader: TimeReader, ref: Ref) -> None:
    """Warn of a column of numbers that is named for another unit, beside timescales in years.

    What is computed from such a column keeps its name, and so is not judged.
    """
    unit = short_unit(str(ref.column)) if ref.column == ref.name else None
    if unit and unit.endswith("s") and ref.column not in reader.dated | reader.intervals:
        warn(
            f"{ref.label} is named for {unit}, but is read as years, the unit of the timescales. "
            "Convert it, under another name."
        )


@dataclass(frozen=True)
class Axis:
    """A timescale, with its first and last time if those are known."""

    name: str
    extent: tuple[float, float] | None
    in_years: bool = False
    """Whether it is known to count years, since it runs beside calendar time."""

    def check(self, reader: TimeReader, ref: Ref) -> None:
        """Refuse dates off calendar time, and warn of intervals, which are years, off years."""
        low, high = self.extent or (np.nan, np.nan)
        runs = f"{self.name} runs from {low:g} to {high:g}"
        unit = short_unit(self.name)
        if reader.is_date(ref) and low <= LONGEST_LIFE and (unit or not is_year(high)):
            raise LexisError(
                f"Dates in {ref.label} cannot lie on a timescale that is not calendar time: "
                f"{runs}. Use the calendar timescale, or give values of {self.name}."
            )
        if ref.column in reader.intervals and (unit or high > LONGEST_LIFE):
            which = self.name if self.extent is None else f"{runs} and"
            warn(
                f"A timedelta in {ref.label} is read as years, but {which} does not seem to "
                "count years since an event. Give numbers in its own unit, as .dt.days does."
            )

    def check_moments(self, reader: TimeReader, ref: Ref) -> None:
        """`check` for the times at which something happens, which no flag can give."""
        if ref.column in reader.flags:
            raise LexisError(
                f"{ref.label} holds True and False, not times. Give the time on {self.name} at "
                "which it happens, missing for those to whom it does not."
            )
        if self.in_years:
            warn_unless_years(reader, ref)
        self.check(reader, ref)

    def read(self, values: Any, role: str) -> np.ndarray:
        """`read_times`, for times on this timescale."""
        reader, frame, ref = settle_values(values, role)
        self.check(reader, ref)
        return reader.read(frame, ref)
