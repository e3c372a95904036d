"""Dates as decimal years, and the reading of time columns of any type."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis.core.errors import LexisError, listed, warn
from lexis.core.findings import Findings, Tally, add_findings
from lexis.core.types import Numbers, Times
from lexis.frames import Frame, Ref, Source, as_series, is_single, like_series, wrap
from lexis.times.date_survey import (
    Survey,
    TextColumn,
    check_comparable,
    settle_order,
    survey_numbers,
)
from lexis.times.date_text import DateFormat, Order

DAYS_PER_YEAR = 365.25

Kind = Literal["number", "date", "interval", "text"]

LONGEST_LIFE = 150
"""No age or follow-up in years reaches this: beyond it, a unit or a date is wrong."""

_PER_DAY = {"D": 1, "s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def kind_of(series: pd.Series) -> Kind:
    """What a column holds. One with nothing but missing values holds numbers."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return kind_of(dtype.categories.to_series())
    if dtype.kind in "biuf":
        return "number"
    if dtype.kind in "mM":
        return "date" if dtype.kind == "M" else "interval"
    if series.isna().all():
        return "number"
    inferred = pd.api.types.infer_dtype(series, skipna=True)
    if inferred in ("date", "datetime", "datetime64"):
        return "date"
    if inferred in ("floating", "integer", "mixed-integer-float", "decimal"):
        return "number"
    return "interval" if inferred.startswith("timedelta") else "text"


def days(series: pd.Series) -> np.ndarray:
    """Dates as days since 1970-01-01, or intervals as days. A zoned time is read off its clock."""
    if series.dtype == object or isinstance(series.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        arrow = pa.array(series, from_pandas=True)
        arrow = arrow.cast(arrow.type.value_type) if pa.types.is_dictionary(arrow.type) else arrow
        series = arrow.to_pandas(date_as_object=False)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_localize(None)
    values = series.to_numpy()
    elapsed = values.view(np.int64) / _PER_DAY[np.datetime_data(values.dtype)[0]]
    elapsed[np.isnat(values)] = np.nan
    return elapsed


@dataclass(frozen=True)
class TimeReader:
    """Reads the time columns of one call as floats, the same way in every batch."""

    dated: frozenset[str]
    """The columns that hold dates."""
    order: Order | None = None
    date_format: DateFormat | None = None
    intervals: frozenset[str] = frozenset()
    flags: frozenset[str] = frozenset()
    """The columns that hold booleans."""

    def is_date(self, ref: Ref) -> bool:
        return ref.column in self.dated

    def read(self, frame: Frame, ref: Ref) -> np.ndarray:
        """Numbers as they are, dates as decimal years and intervals as years; NaN if missing."""
        series = frame.series(ref.column)
        kind = kind_of(series)
        if kind == "interval":
            return days(series) / DAYS_PER_YEAR
        if kind == "date" and series.dtype != object:
            return 1970 + days(series) / DAYS_PER_YEAR
        if kind == "number" and not self.is_date(ref):
            values = frame.numbers(ref.column)
            is_narrow = series.dtype.kind == "f" and frame.float_bits(ref.column) == 32
            return _unrounded(values) if is_narrow else values
        column = TextColumn.of(series, self.date_format)
        if not self.is_date(ref):
            return column.by_row(column.readings.number)
        return column.by_row(1970 + column.readings.days(self.order) / DAYS_PER_YEAR)


def _unrounded(years: np.ndarray) -> np.ndarray:
    """Whole months or days in place of the float32 that stands for them, such as 5.0833335."""
    narrow, size = years.astype(np.float32), np.abs(years)
    is_long = np.round(years, 3) != years  # a short decimal stands for itself
    for per_year, most in ((DAYS_PER_YEAR, LONGEST_LIFE), (12, 4096)):
        whole = np.round(years * per_year) / per_year
        years = np.where(
            is_long & (size < most) & (whole.astype(np.float32) == narrow), whole, years
        )
    return years


def settle_times(
    source: Source, timelines: Sequence[Sequence[Ref]], date_format: str | None = None
) -> TimeReader:
    """Work out how to read the time columns of one call, from all their rows together.

    Each of `timelines` lists columns that lie on one timescale and must be comparable.
    """
    layout = None if date_format is None else DateFormat(date_format)
    refs = {ref.column: ref for timeline in timelines for ref in timeline}

    def part(frame: Frame) -> dict[str, Findings]:
        return {column: _survey(frame, column, layout) for column in refs}

    def combine(first: dict[str, Findings], second: dict[str, Findings]) -> dict[str, Findings]:
        return {column: add_findings(first[column], second[column]) for column in refs}

    found = source.reduce(part, combine, list(refs))
    surveys = {column: Survey(ref, found[column], layout) for column, ref in refs.items()}
    for survey in surveys.values():
        survey.check(source.columns)
    order = settle_order(list(surveys.values()), layout)
    for timeline in timelines:
        check_comparable([surveys[ref.column] for ref in timeline])
        zones = {z for ref in timeline for z in found[ref.column].get("zone", Tally()).values}
        if len(zones) > 1:
            warn(
                f"The columns of times are in the zones {listed(sorted(zones))}, and each is read "
                "off its own clock. For the time between instants, convert them to one zone first."
            )
    dated = frozenset(c for c in refs if surveys[c].holds_dates)
    intervals, flags = (frozenset(c for c in refs if found[c].get(k)) for k in ("interval", "flag"))
    return TimeReader(dated, order, layout, intervals, flags)


def _survey(frame: Frame, column: str, date_format: DateFormat | None) -> Findings:
    series = frame.series(column)
    kind = kind_of(series)
    if kind == "number":
        flags = Tally(int(series.count()) if series.dtype.kind == "b" else 0)
        return {**survey_numbers(frame.numbers(column), date_format), "flag": flags}
    # Objects may mix dates, times and zones, which only their text keeps apart.
    if kind == "text" or (kind == "date" and series.dtype == object):
        return TextColumn.of(series, date_format).survey()
    zone = getattr(series.dtype, "tz", None)
    return {kind: Tally(int(series.count())), "zone": Tally(values=(str(zone),) if zone else ())}


def read_times(values: Any, role: str, date_format: str | None = None) -> np.ndarray:
    """One time or a sequence of times, such as breaks or limits, as a flat array of floats."""
    reader, frame, ref = settle_values(values, role, date_format)
    return reader.read(frame, ref)


def settle_values(
    values: Any, role: str, date_format: str | None = None
) -> tuple[TimeReader, Frame, Ref]:
    """One time or a sequence of times as a column, and how to read it."""
    series = as_series([values] if is_single(values) else values)
    frame, ref = wrap(series.to_frame("times")).in_memory(role), Ref("times", role)
    return settle_times(frame, [[ref]], date_format), frame, ref


def read_curve_times(times: Any, argument: str = "times") -> np.ndarray:
    """The times at which a curve is asked for, in the order given."""
    values = read_times(times, argument)
    if not np.isfinite(values).all():
        raise LexisError(f"{argument} must be finite, but holds a missing or infinite value.")
    return values


def decimal_year(dates: Times, date_format: str | None = None) -> Any:
    """Convert dates to years: ``1970 + days since 1970-01-01 / 365.25``, as R's Epi does.

    Parameters
    ----------
    dates : date, text, sequence or Series
    date_format : str, optional
        The layout of text dates, such as ``"%d/%m/%Y"``. Needed only where the dates do not show
        whether the day or the month comes first, have two-digit years, or are all digits.

    Returns
    -------
    A float for one date, a Series for a Series, and otherwise an array.

    Examples
    --------
    >>> import lexis
    >>> round(lexis.decimal_year("2000-07-01"), 4)
    2000.4969
    """
    years = read_times(dates, "dates", date_format)
    return float(years[0]) if is_single(dates) else like_series(dates, np.array(years))


def to_date(years: Numbers) -> Any:
    """Convert decimal years to the nearest day; the inverse of `decimal_year`.

    Returns
    -------
    A `datetime.date` for one number (None if it is missing), a Series for a Series, and otherwise
    a ``datetime64[D]`` array.

    Examples
    --------
    >>> import lexis
    >>> lexis.to_date(2000.4969)
    datetime.date(2000, 7, 1)
    """
    elapsed = np.round((read_times(years, "years") - 1970) * DAYS_PER_YEAR)
    first, last = (
        np.datetime64(day, "D").astype(int) for day in (datetime.date.min, datetime.date.max)
    )
    beyond = (elapsed < first) | (elapsed > last)
    if beyond.any():
        wrong = np.asarray(years).ravel()[beyond]
        raise LexisError(f"to_date takes years from 1 to 9999, not {listed(wrong, 3)}.")
    dates = np.nan_to_num(elapsed).astype(np.int64).astype("datetime64[D]")
    dates[np.isnan(elapsed)] = np.datetime64("NaT")
    return dates[0].item() if is_single(years) else like_series(years, dates)
