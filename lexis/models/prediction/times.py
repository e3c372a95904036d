"""When a prediction is wanted: `after=` counts from the start, and `at=` reads a timescale."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, suggestion
from lexis.formula.rows import require_columns
from lexis.frames import as_series
from lexis.kernels.runtime import TOLERANCE
from lexis.models.newdata import read_clock
from lexis.times.dates import kind_of, read_curve_times
from lexis.times.units import Axis

Extents = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Times:
    """The times of a prediction. For a row, ``values - offset`` of them have elapsed."""

    values: np.ndarray
    scale: str | None = None
    """The timescale that they are values of. None if they count from the start."""
    column: str | None = None
    """The column of new data that holds each row's own time. `values` is then one 0."""
    origin: float | None = None
    """Where `scale` starts, whatever the new data say. Times may then come before it."""
    given: tuple[object, str] | None = None
    """The values on `scale` as the user gave them, and the argument that held them."""

    @classmethod
    def read(cls, after: object, at: object) -> Times | None:
        """From the arguments `after` and `at`. None if neither is given."""
        if after is not None and at is not None:
            raise LexisError("Give after= or at=, not both.")
        if at is not None:
            return cls._attained(at, "at")
        return None if after is None else cls(read_elapsed(after, "after"))

    @classmethod
    def until(cls, until: object) -> Times:
        """From the argument `until`: as `after`, as `at`, or the name of a column."""
        if isinstance(until, str):
            return cls(np.zeros(1), column=until)
        if isinstance(until, Mapping):
            return cls._attained(until, "until")
        return cls(read_elapsed(until, "until"))

    @classmethod
    def _attained(cls, given: object, argument: str) -> Times:
        if not isinstance(given, Mapping) or len(given) != 1:
            raise LexisError(
                f"{argument} must name one timescale and its values, as in {argument}={{'age': "
                f"[70, 80]}}, not {given!r}. For times since the start, use after=."
            )
        ((scale, values),) = given.items()
        role = f"{argument}[{scale!r}]"
        return cls(read_curve_times(values, role), scale, given=(values, role))

    def check_unit(self, extents: Extents) -> None:
        """Judge dates and timedeltas by the timescale that they are to lie on."""
        if self.given is not None and isinstance(self.scale, str):
            check_unit(*self.given, self.scale, extents)

    def come_before(self, entry: float) -> bool:
        """Whether all the times, or some that count from the start, come before the first entry."""
        early = self.values < entry - TOLERANCE
        return bool(early.all() or (self.scale is None and self.values[early].any()))

    def take(self, at: slice) -> Times:
        return replace(self, values=self.values[at])

    def offsets(
        self, data: pd.DataFrame, scales: Collection[str], origins: Mapping[str, float], role: str
    ) -> np.ndarray:
        """What to take off `values` in each row of `data`, whose timescales may be `scales`."""
        if self.column is not None:
            require_columns(data, [self.column], role)
            return -read_elapsed(data[self.column], f"The column {self.column!r}")
        if self.scale is None or self.origin is not None:
            return np.full(len(data), self.origin or 0.0)
        if self.scale not in scales:
            raise LexisError(
                f"{self.scale!r} is not a timescale of the model.{suggestion(self.scale, scales)} "
                f"Its timescales are {listed(scales)}. For times since the start, use after=."
            )
        if self.scale in data:
            clock = read_clock(data[self.scale], f"{self.scale} in {role}")
        elif self.scale in origins:
            clock = np.full(len(data), origins[self.scale])
        else:
            raise LexisError(f"{role} lacks {self.scale!r}. Give its value at the start.")
        if (waiting := np.isnan(clock)).any():
            raise LexisError(
                f"{self.scale} is missing in {counted(waiting.sum(), 'row')} of {role}, and so "
                "never reaches the times asked for. Give it a value, or use after=."
            )
        first = self.values.min(initial=np.inf)
        if (late := clock > first + TOLERANCE).any():
            raise LexisError(
                f"{self.scale} is already past {first:g} in {counted(late.sum(), 'row')} of "
                f"{role}, where it is up to {clock.max():g}. Ask for later values, or start sooner."
            )
        return clock

    def elapsed(self, offsets: np.ndarray) -> np.ndarray:
        """The time since the start, with a row for each offset and a column for each value."""
        elapsed = self.values - offsets[:, None]
        return elapsed if self.origin is not None else np.maximum(elapsed, 0.0)


def check_unit(given: object, argument: str, scale: str, extents: Extents) -> None:
    """Refuse dates off calendar time, and warn of timedeltas on a timescale not in years."""
    Axis(scale, extents.get(scale)).read(given, argument)


def refuse_mapping(given: object, argument: str) -> None:
    """Refuse ``{"age": 70}`` where plain times belong."""
    if isinstance(given, Mapping):
        raise LexisError(
            f"{argument} takes times, not the mapping {given!r}. Put the timescales at the start "
            "in newdata, and ask for values of one with at=, as in at={'age': [70, 80]}."
        )


def read_elapsed(given: object, argument: str) -> np.ndarray:
    """One or several lengths of time, as a flat array."""
    refuse_mapping(given, argument)
    given = np.atleast_1d(given) if isinstance(given, np.ndarray) else given
    values = as_series(given if pd.api.types.is_list_like(given, allow_sets=False) else [given])
    if values.dtype.kind in "fiu" or not len(values):
        elapsed = values.to_numpy(float, na_value=np.nan)
        if ((elapsed >= 0) & (elapsed < np.inf)).all():
            return elapsed
    if kind_of(values) == "interval":
        raise LexisError(
            f"{argument} must be numbers in the unit of the timescales, not timedeltas. For days "
            "give .days, and for years .days / 365.25."
        )
    raise LexisError(
        f"{argument} must be numbers, 0 or more, that count from the start, not {listed(values, 5)}"
        ". For a date or an age, use at=, as in at={'age': 70}."
    )
