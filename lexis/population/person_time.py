"""`person_time`: person-years from counts of a population."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.types import Column, Columns, Table
from lexis.followup.groups import Grouping, bind_keys
from lexis.frames import wrap
from lexis.inference.weights import bad_amounts, refuse_amounts
from lexis.population.bands import read_bands, usual_step, warn_if_not_starts, warn_if_skipped
from lexis.times.calendar import whole_months
from lexis.times.dates import DAYS_PER_YEAR, read_times

_OUTPUTS = ("age_band", "period_band", "cohort_band", "age", "period", "person_time")


def person_time(
    population: Table,
    age: Column = "age",
    period: Column = "period",
    count: Column = "count",
    by: Columns | None = None,
    *,
    triangles: bool = False,
    open_ended: bool = False,
) -> Table:
    """Person-years in Lexis squares or triangles, from counts of a population at several dates.

    Parameters
    ----------
    population : DataFrame
        One row for each age band, date and group.
    age : column
        The starts of bands, or labels such as "5-9" and "85+".
    period : column
        The date of the count. A whole year is its 1 January. Counts that are all on the last days
        of months, such as 31 December, are at the end of that day.
    count : column
    by : column or list of columns, optional
        Further keys, such as sex.
    triangles : bool
        Divide each square by birth cohort. The age bands must be as wide as the dates are apart.
    open_ended : bool
        Whether the last age band has no end, where its label does not say so.

    Returns
    -------
    DataFrame
        The keys; the starts ``age_band`` and ``period_band``, and for triangles ``cohort_band``;
        the cell's mean ``age`` and ``period``, as `lexis.apc` takes them; and ``person_time``.

    Notes
    -----
    With N[a, p] persons in the age band a at the date p, and a step of h years on both, deaths
    and moves that are spread evenly give

        upper triangle (born earlier) = h (N[a, p] / 3 + N[a + 1, p + 1] / 6),
        lower triangle (born later) = h (N[a - 1, p] / 6 + N[a, p + 1] / 3).

    A square is the sum of its two. The first and the last band lack a neighbour, and get
    h (N[a, p] + N[a, p + 1]) / 2 in all. So does an open band, and every cell of a table whose
    steps are unequal.

    References
    ----------
    Carstensen B (2007). Age-period-cohort models for the Lexis diagram. Statistics in Medicine
        26:3018-3045.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> counts = pd.DataFrame(
    ...     {"age": [0, 1, 0, 1], "period": [2000, 2000, 2001, 2001], "count": [90, 96, 84, 90]}
    ... )
    >>> lexis.person_time(counts, triangles=True).round(2)
       age_band  period_band  cohort_band   age   period  person_time
    0       0.0       2000.0       1999.0  0.67  2000.33         45.0
    1       0.0       2000.0       2000.0  0.33  2000.67         42.0
    2       1.0       2000.0       1998.0  1.67  2000.33         48.0
    3       1.0       2000.0       1999.0  1.33  2000.67         45.0
    """
    frame, keys = bind_keys(wrap(population).in_memory("person_time"), by, "by")
    Grouping(keys).refuse_clash(_OUTPUTS)
    frame, ages = frame.bind(age, "age")
    frame, dates = frame.bind(period, "period")
    frame, counts = frame.bind(count, "count")
    refuse_amounts(counts.label, bad_amounts(frame.numbers(counts.column), None))
    times = read_times(frame.series(dates.column), dates.label)
    moments, moment = np.unique(times, return_inverse=True)
    if len(moments) < 2 or not np.isfinite(moments).all():
        raise LexisError(
            f"{dates.label} must hold two dates or more, and none may be missing. A mid-year "
            "population needs no conversion: it is the usual estimate of that year's person-years."
        )
    moments = _read_moments(moments)
    warn_if_not_starts(frame.series(ages.column), ages.name or "age")
    bands, position = read_bands(frame.series(ages.column), ages.name or "age", open_ended)
    group, groups = Grouping(keys).groups(frame)

    shape = (len(groups), len(bands), len(moments))
    cell = np.ravel_multi_index((group, position, moment), shape)
    _require_each_cell_once(cell, shape, groups, bands.starts, moments)
    persons = frame.numbers(counts.column)[np.argsort(cell)].reshape(shape)
    warn_if_skipped(frame.series(ages.column), "age", bands, persons.sum(axis=(0, 2)), whole=True)
    _warn_of_skipped_date(moments)
    widths, steps = np.diff(bands.edges), np.diff(moments)
    time = (persons[..., :-1] + persons[..., 1:]) / 2 * steps
    closed = int(np.isfinite(widths).sum())
    is_square = closed > 1 and np.allclose([*widths[:closed], *steps], steps[0], 1e-9, 0)
    if triangles and not (is_square and closed == len(bands)):
        raise LexisError(
            f"Triangles need two age bands or more, none open, each as wide as the dates are "
            f"apart. The ages are {bands}, and the dates {listed(moments, 4)}. Leave out an open "
            "band, or use triangles=False."
        )
    if is_square:
        halves = _triangles(persons[:, :closed], steps[0])
        time[:, :closed] = halves.sum(axis=-1)
    time = halves if triangles else time[..., None]
    if (time < 0).any():
        raise LexisError(
            "The first or last age band is so much smaller than its neighbour that a triangle "
            "gets negative person-time. Check the counts, or use triangles=False."
        )

    g, a, p, later = np.indices(time.shape).reshape(4, -1)
    columns = {"age_band": bands.starts[a], "period_band": moments[p]}
    if triangles:
        columns["cohort_band"] = moments[p] - bands.starts[a] - steps[0] * (1 - later)
    along = (1 + later) / 3 if triangles else 0.5
    columns["age"] = bands.starts[a] + np.where(a < closed, widths[a], np.nan) * (1 - along)
    columns["period"] = moments[p] + steps[p] * along
    table = groups.take(g).reset_index(drop=True).assign(**columns, person_time=time.ravel())
    return frame.table(table)


def _read_moments(dates: np.ndarray) -> np.ndarray:
    """Nominal years. A count at the end of 31 December is that of 1 January."""
    next_days = dates + 1 / DAYS_PER_YEAR
    months = whole_months(next_days)
    return whole_months(dates) if months is next_days else months


def _warn_of_skipped_date(moments: np.ndarray) -> None:
    step, times = usual_step(np.diff(moments))
    beside = np.pad(times, 1, constant_values=1)
    skipped = (times > 1) & (times % 1 == 0) & (beside[:-2] == 1) & (beside[2:] == 1)
    if skipped.any():
        start, end = moments[skipped.argmax() :][:2]
        warn(
            f"The population has no count in {start + step:g}, so the period {start:g} holds all "
            f"person-time up to {end:g}. Add the counts, or give that period all its events."
        )


def _triangles(persons: np.ndarray, step: float) -> np.ndarray:
    """By group, age and period, the person-time of the upper and of the lower triangle."""
    before, after = persons[..., :-1], persons[..., 1:]
    upper, lower = before / 3, after / 3
    upper[:, :-1] += after[:, 1:] / 6
    lower[:, 1:] += before[:, :-1] / 6
    lower[:, 0] = (before[:, 0] + after[:, 0]) / 2 - upper[:, 0]
    upper[:, -1] = (before[:, -1] + after[:, -1]) / 2 - lower[:, -1]
    return step * np.stack([upper, lower], axis=-1)


def _require_each_cell_once(
    cell: np.ndarray,
    shape: tuple[int, int, int],
    groups: pd.DataFrame,
    ages: np.ndarray,
    dates: np.ndarray,
) -> None:
    def describe(position: int) -> str:
        group, age, date = np.unravel_index(position, shape)
        keys = "".join(f", {key} {value}" for key, value in groups.iloc[int(group)].items())
        return f"age {ages[age]:g} in {dates[date]:g}{keys}"

    present, times = np.unique(cell, return_counts=True)
    if (times > 1).any():
        raise LexisError(
            f"The population has {counted((times > 1).sum(), 'cell')} more than once, such as "
            f"{describe(present[times.argmax()])}. If another column tells those rows apart, add "
            "it to by=."
        )
    if lacking := int(np.prod(shape)) - len(present):
        first = (np.append(present, -1) != np.arange(len(present) + 1)).argmax()
        raise LexisError(
            f"The population has no count for {counted(lacking, 'cell')}, such as "
            f"{describe(int(first))}. Each group needs every age at every date: add a row with 0 "
            "where there is nobody."
        )
