"""The cells of an age-period-cohort model, from a table or from follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_positive, counted, listed, warn
from lexis.core.types import AnyFrame, Column, Time, Times
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.followup.groups import add_tables
from lexis.followup.rates import regular_breaks, sum_follow_up
from lexis.models.apc.fitting import Options, fit_cells
from lexis.models.apc.result import APCFit
from lexis.population.bands import are_dates, seem_starts
from lexis.population.count_table import CountTable, Spans
from lexis.times.calendar import whole_months
from lexis.times.dates import LONGEST_LIFE, kind_of, read_times
from lexis.times.units import short_unit


def apc(
    table: AnyFrame,
    age: Column = "age",
    period: Column = "period",
    events: Column = "events",
    person_time: Column = "person_time",
    *,
    knots: Mapping[str, Times] | None = None,
    df: int | Mapping[str, int] | None = None,
    cohort_ref: Time | None = None,
    period_ref: Time | None = None,
    drift: Literal["cohort", "period"] = "cohort",
    model: Literal["spline", "factor"] = "spline",
    unit: float = 1,
    level: float = 0.95,
) -> APCFit:
    """Fit an age-period-cohort model to a table of events and person-time.

    Parameters
    ----------
    table : DataFrame
        Cells of any shape, Lexis triangles too. Rows with the same age and period are added up.
    age, period : columns
        Each cell's mean. Labels such as "40-44", and the starts in a column named
        ``<scale>_band``, stand for the middles of their bands. Other numbers that look like starts,
        such as 40, 45, 50 or 40, 50, 60, give a warning unless the column is named like
        ``mean_age``.
    events, person_time : columns
    knots, df : mappings with the keys "age", "period" and "cohort", optional
        Those of each natural spline, as for `ns`. One `df` may stand for all. By default each has
        4 degrees of freedom, with five knots at quantiles of the events.
    cohort_ref, period_ref : float, optional
        Where that effect is 1. Without it, the effect's straight line is 1 at the median among
        the events.
    drift : "cohort" or "period"
        The effect that gets the drift. Age then shows the rates of the reference cohort, or those
        of the reference period.
    model : "spline" or "factor"
        Factors have a parameter for each distinct value.
    unit : float
        100000 gives rates per 100,000 person-years.
    level : float
        The confidence level.

    Returns
    -------
    APCFit

    Notes
    -----
    The events are Poisson counts, with

        log rate = f(age) + g(period) + h(cohort),    cohort = period - age.

    The data identify the fitted rates and the bends of f, g and h, but not their three slopes.
    By convention g and h each lose their least-squares line, weighted by person-time. The sum of
    those two slopes is the drift, which goes to the effect that `drift` names.

    References
    ----------
    Carstensen B (2007). Age-period-cohort models for the Lexis diagram. Statistics in Medicine
        26:3018-3045.
    Holford TR (1983). The estimation of age, period and cohort effects for vital rates.
        Biometrics 39:311-324.

    Examples
    --------
    >>> import lexis
    >>> table = lexis.grid(age=[45, 55, 65], period=[1995, 2005, 2015])
    >>> table["events"] = [10, 20, 40, 30, 60, 120, 90, 180, 360]
    >>> round(float(lexis.apc(table, person_time=1000).drift["ratio"]) ** 10, 3)
    2.0
    """
    options = Options(model, knots, df, cohort_ref, period_ref, drift, unit, level)
    amounts, scales = {"events": events, "person_time": person_time}, {"age": age, "period": period}
    cells = CountTable.read(table, "apc", None, amounts, others=scales)
    means = {name: _means(table, cells, name, given) for name, given in scales.items()}
    _warn_unless_years(means["age"], age if isinstance(age, str) else "age")
    return fit_cells(add_tables(list(means), cells.amounts.assign(**means)), options)


def _means(table: AnyFrame, cells: CountTable, role: str, given: Any) -> np.ndarray:
    values, name = cells.others[role], given if isinstance(given, str) else role
    is_label = kind_of(values) == "text" or isinstance(next(iter(values), None), pd.Interval)
    if name.endswith(band("")) or (is_label and not are_dates(values)):
        # A table of trends that stops before old age was mostly cut off there.
        is_old = role == "age" and kind_of(values) == "number" and values.max() >= 85
        time = cells.amounts["person_time"].to_numpy()
        spans = Spans.read(values, name, time, of_ages=is_old, table=table)
        way_out = (
            f"An open band has no known mean {role}, so remove its rows. If it is closed, give "
            f"each cell's mean in a column {'mean_' + role!r}."
        )
        if np.isfinite(spans.low).all():
            spans.warn_of_last_band(role, None, way_out)
        means = (spans.low + spans.high) / 2
    else:
        means = whole_months(read_times(values, name))
        _warn_if_starts(means, role, name)
    if not np.isfinite(means).all():
        raise LexisError(
            f"The mean {role} of some cells is unknown: {name!r} is missing there, or their band "
            "is open. Remove them, or give each cell's mean as a number."
        )
    return means


def _warn_unless_years(ages: np.ndarray, name: str) -> None:
    oldest = ages.max(initial=0)
    if oldest > LONGEST_LIFE or short_unit(name):
        warn(
            f"{name!r}, which runs to {oldest:g}, does not seem to be an age in years. The cohort "
            "is period less age, and the drift is shown for a year, so give both in years, and "
            "check that age= and period= are not swapped."
        )


def _warn_if_starts(means: np.ndarray, role: str, name: str) -> None:
    values = np.unique(means[np.isfinite(means)])
    if len(values) > 2 and not (values % 1).any() and seem_starts(values, name):
        first, end = values[:2]
        warn(
            f"{name!r} holds {listed(values.astype(int), 3)}, which are taken as the mean {role} "
            "of each cell but look like the starts of bands. If they are, give the means "
            f"({(first + end) / 2:g} for the band from {first:g} to {end:g}), or call the column "
            f"{band(role)!r} and pass {role}={band(role)!r}. If they are means, call it "
            f"{'mean_' + role!r}."
        )


def _warn_if_partly_covered(
    scale: str, middles: pd.Series, time: pd.Series, width: float, extent: tuple[float, float]
) -> None:
    """Follow-up that begins or ends well inside an outer square is not at its middle."""
    low, high = extent
    true = ((middles - width / 2).clip(lower=low) + (middles + width / 2).clip(upper=high)) / 2
    moved = (true - middles).abs() > max(0.03 * (high - low), 0.1 * width)
    if time[moved].sum() > 0.02 * time.sum():
        warn(
            f"{scale} runs from {low:.6g} to {high:.6g}, so the squares that are taken at "
            f"{middles[moved].iloc[0]:g} hold follow-up around {true[moved].iloc[0]:.5g}, which "
            f"bends the trend. Give a smaller width=, or restrict {scale} to whole squares."
        )


def fit_follow_up(
    cohort: Cohort, age: str, period: str, to: Any, from_: Any, width: float, options: Options
) -> APCFit:
    """The model of the Lexis squares of side `width`, each taken at its middle."""
    width = check_positive("width", width)
    scales = {"age": cohort.scale(age, "age"), "period": cohort.scale(period, "period")}
    if age == period:
        raise LexisError(f"age= and period= must be two timescales, but both are {age!r}.")
    extents = cohort.census.extents
    breaks = {s: regular_breaks(width, extents.get(s, (0.0, 0.0))) for s in scales.values()}
    table = sum_follow_up(cohort, None, to, from_, breaks, ()).table
    for name, scale in scales.items():
        if (unknown := table[band(scale)].isna()).any():
            raise LexisError(
                f"{scale} is missing in {table['person_time'][unknown].sum():,.6g} person-years "
                f"with {counted(table['events'][unknown].sum(), 'event')}. Keep the follow-up in "
                f"which that clock runs, with restrict({scale}=(0, None))."
            )
        table[name] = (np.round(table[band(scale)] / width) + 0.5) * width
        _warn_if_partly_covered(scale, table[name], table["person_time"], width, extents[scale])
    _warn_unless_years(table["age"].to_numpy(), age)
    return fit_cells(table, options)
