"""`add_exposure`: current and cumulative exposure, from periods with an intensity.

With x(u) the sum of the intensities of the periods that cover u, and s = t - lag,

    intensity(t) = x(s),
    total(t)     = the integral of x(u) from s - window to s,
    duration(t)  = the length of the part of that time in which x(u) > 0,
    since(t)     = s - the last u <= s with x(u) > 0.

This is the exact allocation of person-time of Breslow and Day (1987), with no grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, check_positive, listed, warn
from lexis.followup.accruing import Exposure, speeds, write_exposures
from lexis.followup.breaks import Every
from lexis.followup.changes import divided_rows
from lexis.followup.cohort import Cohort
from lexis.followup.columns import EXPOSURES, SCALES, band, insert
from lexis.followup.periods import Periods, check_length, refuse_timedelta
from lexis.frames import Edit, Frame, Source, as_floats, wrap
from lexis.frames.codes import constant
from lexis.kernels import exposure as knot
from lexis.kernels.runtime import run_chunks
from lexis.kernels.sorting import sort_within


@dataclass(frozen=True)
class ExposureRule:
    """How periods become a history, as the user gave it."""

    lag: float
    window: float | None
    breaks: Any
    separate_never: bool


def add_exposure(
    cohort: Cohort,
    table: Any,
    name: str,
    columns: tuple[Any, Any, Any],
    intensity: Any,
    rule: ExposureRule,
    scale: str | None,
    date_format: str | None,
) -> Source:
    """Divide the rows at each knot of their persons' histories. `columns`: id, start and end."""
    cohort.refuse_stacked("add_exposure")
    scale = cohort.scale(scale)
    unit = f"the unit of {scale}: on a timescale of years, 180 days are 180 / 365.25"
    lag = check_length("lag", rule.lag, unit)
    refuse_timedelta("window", rule.window, unit)
    shifts = [lag] if rule.window is None else [lag, lag + check_positive("window", rule.window)]
    if rule.separate_never and rule.breaks is None:
        raise LexisError("separate_never=True gives a band of its own, so it needs breaks=.")
    cohort = cohort.for_reshaping("add_exposure")
    exposure = Exposure(name, rule.window is not None)
    new = _new_columns(cohort, exposure, rule.breaks is not None)
    side = wrap(table).in_memory("The table of add_exposure")
    level = np.nan if intensity is None else intensity
    periods = Periods.of(cohort, "add_exposure", side, columns, scale, date_format, level)

    horizon = cohort.census.extents.get(scale, (0.0, 0.0))[1]
    if shifts[-1] > 0:
        longest = periods.roster.last_exits(cohort.source, scale)[periods.person] - periods.start
        _warn_if_too_long(lag, rule.window, longest.max(initial=0), unit)
    breaks = _read_breaks(rule, periods, horizon)
    knots, bounds = _knots(periods, shifts, breaks, horizon)
    bands = np.append(-np.inf, breaks)
    knots[knot.BAND, -1] = 0 if rule.separate_never else np.searchsorted(breaks, 0, "right")

    roster, scales, states = periods.roster, cohort.scales, cohort.states
    text = write_exposures([*(each for each in cohort.exposures if each.name != name), exposure])
    order = [*insert(cohort.source.columns, [EXPOSURES], [SCALES, *map(band, scales)]), *new]

    def edit(frame: Frame) -> Edit:
        division = roster.divide(frame, scale, knots[knot.TIME], bounds)
        pieces = divided_rows(frame, division, scales, states)
        added = {column: np.empty(len(division.parent)) for column in new}

        def fill(some: slice) -> None:
            values = _read_knots(knots, division.current[some], pieces[scale][some], exposure)
            values[exposure.band] = bands[values[exposure.band].astype(np.intp)]
            unstarted = np.isnan(pieces[scale][some])
            for column in new:
                added[column][some] = values[column]
                added[column][some][unstarted] = np.nan

        run_chunks(fill, len(division.parent))
        marker = {EXPOSURES: constant(text, len(division.parent))}
        return Edit(division.parent, pieces | added | marker, order)

    return cohort.reshape(edit, added_rows=knots.shape[1])


def _warn_if_too_long(lag: float, window: float | None, span: float, unit: str) -> None:
    """Days, taken as years, outlast the longest `span` from a person's exposure to exit."""
    if span <= 0:
        return
    if lag >= span:
        given, outcome = f"lag={lag:g}", "nobody is ever exposed"
    elif window is not None and window > span:
        given, outcome = f"window={window:g}", "no exposure ever leaves the window"
    else:
        return
    warn(
        f"With {given}, {outcome}: all follow-up ends within {span:g} of the first exposure "
        f"of its person. Give it in {unit}."
    )


def _new_columns(cohort: Cohort, exposure: Exposure, banded: bool) -> list[str]:
    name = exposure.name
    if not isinstance(name, str) or not name or name != name.strip() or {",", ":"} & set(name):
        raise LexisError(
            f"{name!r} cannot name an exposure. Use text with no comma, no colon and no space at "
            "its ends."
        )
    if name.startswith("lex_"):
        raise LexisError(f"{name!r} cannot name an exposure: names in 'lex_' are lexis's own.")
    new = [name, *exposure.moving, exposure.band, *exposure.slopes[1:]]
    reserved = {*cohort.source.columns, *map(band, cohort.scales)}
    if taken := [column for column in new if column in reserved]:
        raise LexisError(
            f"add_exposure would overwrite {listed(taken)}. Choose another name for the exposure, "
            "or drop those columns."
        )
    return [column for column in new if banded or column != exposure.band]


def _read_breaks(rule: ExposureRule, periods: Periods, horizon: float) -> np.ndarray:
    """The sorted breaks of the total."""
    if rule.breaks is None:
        return np.empty(0)
    if isinstance(rule.breaks, Every):
        length = np.maximum(np.minimum(periods.end, horizon) - periods.start, 0)
        totals = np.bincount(periods.person, periods.intensity * length)
        breaks = rule.breaks.covering(0.0, totals.max(initial=0))
    else:
        try:
            breaks = as_floats(rule.breaks)
        except (TypeError, ValueError):
            breaks = np.array([np.nan])
        if np.isnan(breaks).any():
            raise LexisError(
                f"breaks= must be totals of exposure, such as [0, 5, 10], or lexis.every(5), not "
                f"{rule.breaks!r}."
            )
    breaks = np.unique(breaks[np.isfinite(breaks)])
    return np.append(0.0, breaks[breaks > 0]) if rule.separate_never else breaks


def _knots(
    periods: Periods, shifts: list[float], breaks: np.ndarray, horizon: float
) -> tuple[np.ndarray, np.ndarray]:
    """All persons' knots and their bounds. One more, at -1, stands for no exposure so far."""
    kinds = 2 * len(shifts)
    times = np.empty(kinds * len(periods.start))
    for at, shift in enumerate(shifts):
        np.add(periods.start, shift, out=times[2 * at :: kinds])
        np.add(periods.end, shift, out=times[2 * at + 1 :: kinds])
    changes, change_bounds = np.arange(len(times)), kinds * periods.bounds
    sort_within(change_bounds, times, changes)

    bounds, most = np.zeros_like(periods.bounds), sizes.COPIED_ROWS.most
    inputs = (change_bounds, times, changes, kinds, periods.intensity, breaks, horizon, most)
    count = knot.sweep(*inputs, np.empty((len(knot.FIELDS), 0)), bounds)
    way_out = "Use fewer breaks, or join adjacent periods."
    sizes.COPIED_ROWS.check(count, "add_exposure would make at least", way_out)
    knots = np.zeros((len(knot.FIELDS), count + 1))
    knot.sweep(*inputs, knots, bounds)
    knots[knot.ENDED, -1] = np.nan
    return knots, bounds


def _read_knots(
    knots: np.ndarray, latest: np.ndarray, time: np.ndarray, exposure: Exposure
) -> dict[str, np.ndarray]:
    """The exposure's columns at each `time`, from the `latest` knot. The band is a position."""
    slopes = [knots[field][latest] for field in (knot.INTENSITY, knot.EXPIRING)]
    slopes = slopes[: len(exposure.slopes)]
    elapsed = np.maximum(time - knots[knot.TIME][latest], 0.0)
    gain, ticking, _ = speeds(*slopes)
    moving = (
        np.maximum(knots[knot.TOTAL][latest] + gain * elapsed, 0.0),
        np.maximum(knots[knot.DURATION][latest] + ticking * elapsed, 0.0),
        np.where(slopes[0] > 0, 0.0, np.maximum(time - knots[knot.ENDED][latest], 0.0)),
    )
    names = [*exposure.slopes, *exposure.moving, exposure.band]
    return dict(zip(names, [*slopes, *moving, knots[knot.BAND][latest]], strict=True))
