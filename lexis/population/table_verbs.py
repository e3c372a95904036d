"""`lexis.rates`, `lexis.smr` and `lexis.standardize`: the verbs, for a table of counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from lexis.core.errors import LexisError, check_choice, counted, warn
from lexis.core.types import (
    AnyFrame,
    Breaks,
    Column,
    Columns,
    CountLimits,
    Outside,
    ReferenceGroup,
    Standard,
    Table,
)
from lexis.followup.breaks import gather_breaks
from lexis.followup.layout import Layout
from lexis.followup.rates import Rates
from lexis.frames import wrap
from lexis.kernels.runtime import TOLERANCE
from lexis.population.bands import Bands, warn_if_carried_on
from lexis.population.count_table import CountTable, Spans, Timescales
from lexis.population.keys import warn_of_doubtful_m
from lexis.population.lookup import checked_rates
from lexis.population.ratetable import RateTable
from lexis.population.smr import Ratios
from lexis.population.standardize import Standardization
from lexis.population.standards import regroup
from lexis.times.calendar import whole_months


def rates(
    table: AnyFrame,
    by: Columns | None = None,
    *,
    events: Column = "events",
    person_time: Column = "person_time",
    unit: float = 1,
    ci: CountLimits = "exact",
    level: float = 0.95,
    reference: ReferenceGroup | None = None,
    totals: bool = False,
    labels: bool = False,
    scales: Mapping[str, str] | None = None,
    open_ended: str | Sequence[str] | None = None,
    last_width: Mapping[str, float] | None = None,
    breaks: Mapping[str, Breaks] | None = None,
    **by_scale: Breaks,
) -> Table:
    """Rates with their limits, from a table of events and person-time.

    Parameters
    ----------
    table : DataFrame
        Its rows are added up within each group.
    by, unit, ci, level, reference, totals, labels
        As for ``df.lexis.rates``.
    events, person_time : columns
    scales : mapping of timescale to column, optional
        Columns with the starts of bands, or labels such as "5-9" and "85+". By default a
        timescale is in the column ``<scale>_band``, or else in the column of its own name.
    open_ended, last_width
        How the last bands end, as for `RateTable`.
    breaks, **by_scale
        Breaks that merge the table's bands. None may fall inside one.

    Notes
    -----
    D events in the person-time Y give the rate D / Y, with the limits of the Poisson count D.

    References
    ----------
    Garwood F (1936). Fiducial limits for the Poisson distribution. Biometrika 28:437-442.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"age": ["40-49", "50-59", "60+"], "d": [2, 8, 30], "y": 1000})
    >>> lexis.rates(table, events="d", person_time="y", age=[60], labels=True, unit=1000).round(1)
      age_band  events  person_time  rate  lower  upper
    0      <60      10       2000.0   5.0    2.4    9.2
    1      60+      30       1000.0  30.0   20.2   42.8
    """
    options = Rates(unit, ci, level, Layout(reference, totals, labels))
    given = gather_breaks(breaks, by_scale)
    cells = CountTable.read(
        table,
        "rates",
        by,
        {"events": events, "person_time": person_time},
        timescales=Timescales(scales, open_ended, last_width),
        scales=list(given),
        outputs=options.outputs,
    )
    return wrap(table).table(options.of(cells.sums(given)))


def smr(
    table: AnyFrame,
    rates: RateTable | None = None,
    by: Columns | None = None,
    *,
    events: Column = "events",
    person_time: Column = "person_time",
    expected: Column | None = None,
    outside: Outside = "raise",
    unit: float = 1,
    ci: CountLimits = "exact",
    level: float = 0.95,
    reference: ReferenceGroup | None = None,
    totals: bool = False,
    labels: bool = False,
    scales: Mapping[str, str] | None = None,
    open_ended: str | Sequence[str] | None = None,
    last_width: Mapping[str, float] | None = None,
    breaks: Mapping[str, Breaks] | None = None,
    **by_scale: Breaks,
) -> Table:
    """Standardised mortality (or incidence) ratios, from a table of events and person-time.

    Parameters
    ----------
    table, events, person_time, scales, open_ended, last_width, breaks, **by_scale
        As for `lexis.rates`.
    rates : RateTable
        The table needs a column for each of its timescales and keys. Each cell must lie within
        one cell of the rates, since nothing says how its person-time is spread.
    by, outside, unit, ci, level, reference, totals, labels
        As for ``df.lexis.smr``. ``outside="drop"`` leaves out whole cells.
    expected : column, optional
        The expected events, in place of `rates`.

    Notes
    -----
    Each cell expects its person-time times the population's rate. With D observed and E expected
    events, smr = D / E, and the limits are those of the Poisson count D, divided by E.

    References
    ----------
    Breslow NE, Day NE (1987). Statistical Methods in Cancer Research. Volume II: The Design and
        Analysis of Cohort Studies. IARC.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"age": ["50-59", "60-69"], "events": [15, 30], "person_time": 1000})
    >>> rates = lexis.RateTable(pd.DataFrame({"age": [50, 60], "rate": [0.01, 0.02]}), ["age"])
    >>> lexis.smr(table, rates).round(2)
       observed  person_time  expected  smr  lower  upper  p_value  excess_rate
    0        45       2000.0      30.0  1.5   1.09   2.01     0.01         0.01
    """
    options = Ratios(unit, ci, level, Layout(reference, totals, labels))
    check_choice("outside", outside, ["raise", "nearest", "drop"])
    if not (isinstance(rates, RateTable) if expected is None else rates is None):
        raise LexisError(
            "Give either the population's rates, as a lexis.RateTable, or a column of expected "
            "events, with expected=."
        )
    given = gather_breaks(breaks, by_scale)
    amounts = {"events": events, "person_time": person_time}
    for key in rates.by if rates else ():
        wrap(table).require(key, "The rate table's by=")
    cells = CountTable.read(
        table,
        "smr",
        by,
        amounts if expected is None else amounts | {"expected": expected},
        timescales=Timescales(scales, open_ended, last_width),
        scales=[*given, *(rates.scales if rates else ())],
        others={key: key for key in rates.by} if rates else None,
        outputs=options.outputs,
    )
    if rates:
        cells = _with_expected(cells, rates, outside)
    return wrap(table).table(options.of(cells.sums(given)))


def _with_expected(cells: CountTable, rates: RateTable, outside: str) -> CountTable:
    beyond, reasons = np.zeros(len(cells.amounts), bool), []
    for scale, bands in rates.bands.items():
        spans, (low, high) = cells.spans[scale], whole_months(np.array(bands.limits))
        spans.require_known()
        warn_if_carried_on(scale, bands, spans.low.max(initial=0), outside)
        out = (spans.low < low - TOLERANCE) | (spans.high > high + TOLERANCE)
        if outside != "nearest" and out.any():
            beyond |= out
            reasons.append(f"{spans.describe(out)} (the rates have {bands})")
    if reasons:
        lost = cells.amounts[beyond].sum()
        what = f"{lost['person_time']:,.6g} person-years and {counted(lost['events'], 'event')}"
        if outside == "raise":
            raise LexisError(
                f"The rates do not cover {what}, as in {'; '.join(reasons)}. Pass "
                "outside='nearest' to carry the edge rates on, or outside='drop' to leave that "
                "out. If the last band of the rates has no upper end, make them with open_ended=."
            )
        warn(f"Left out {what} that the rates do not cover, as in {'; '.join(reasons)}.")
        cells = cells.take(~beyond)
    for key, levels in rates.levels.items():
        warn_of_doubtful_m(key, levels, cells.others[key])
    clocks = {}
    for scale, bands in rates.bands.items():
        spans, breaks = cells.spans[scale], whole_months(bands.breaks)
        if (cut := spans.between(breaks).cut_by(breaks)).any():
            raise LexisError(
                f"The rates change inside {spans.describe(cut)}: they have {bands}. Use rates in "
                "the table's bands, tabulate more finely, or give expected=."
            )
        spans.warn_of_last_band(scale, breaks)
        clocks[scale] = bands.starts[np.searchsorted(breaks, spans.low + TOLERANCE, "right")]
    rate = checked_rates(rates, cells.others, clocks, "nearest", "the table")
    return replace(
        cells, amounts=cells.amounts.assign(expected=rate * cells.amounts["person_time"])
    )


def standardize(
    table: AnyFrame,
    standard: Standard,
    by: Columns | None = None,
    unit: float = 1,
    *,
    events: Column = "events",
    person_time: Column = "person_time",
    scale: str = "age",
    bands: Sequence[float | None] | None = None,
    ci: Literal["gamma", "log"] = "gamma",
    level: float = 0.95,
    reference: ReferenceGroup | None = None,
    totals: bool = False,
    labels: bool = False,
    scales: Mapping[str, str] | None = None,
    open_ended: str | Sequence[str] | None = None,
    last_width: Mapping[str, float] | None = None,
    breaks: Mapping[str, Breaks] | None = None,
    **by_scale: Breaks,
) -> Table:
    """Directly age-standardised rates, from a table of events and person-time.

    Parameters
    ----------
    table, events, person_time, scales, open_ended, last_width, breaks, **by_scale
        As for `lexis.rates`.
    standard, by, unit, bands, ci, level, reference, totals, labels
        As for ``df.lexis.standardize``. A band of the table that is several of the standard's
        gets the sum of their weights.
    scale : str
        The timescale to standardise over, or its column.

    Notes
    -----
    With D[i] events in the person-time Y[i] of each age band, and weights w[i] that sum to 1, the
    rate is the sum of w[i] D[i] / Y[i]. Its limits are Fay and Feuer's.

    References
    ----------
    Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method
        based on the gamma distribution. Statistics in Medicine 16:791-801.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"age": ["0-49", "50+"], "events": [10, 60], "person_time": 1000})
    >>> lexis.standardize(table, "segi", unit=1000).round(1)
       events  person_time  crude_rate  rate   se  lower  upper
    0      70       2000.0        35.0  20.0  3.0   14.6   27.2
    """
    given, layout = gather_breaks(breaks, by_scale), Layout(reference, totals, labels)
    if isinstance(given.get(scale), str):
        raise LexisError(f"Name the column of {scale} with scale={given[scale]!r}.")
    options = Standardization.read(standard, scale, bands, given, unit, ci, level, layout)
    cells = CountTable.read(
        table,
        "standardize",
        by,
        {"events": events, "person_time": person_time},
        timescales=Timescales(scales, open_ended, last_width),
        scales=[*given, scale],
        outputs=options.outputs,
    )
    cells.spans[scale].require_known()
    if bands is None:
        # A band that was chosen wide holds some follow-up; one before a gap has next to none.
        spans, time = cells.spans[scale], cells.amounts["person_time"].to_numpy()
        options.warn_if_not_ended(spans.low, cells.amounts)
        gaps = {
            a: b for a, b in spans.gaps.items() if time[spans.low == a].sum() < time.sum() / 200
        }
        spans = replace(spans, gaps=gaps).between(options.bands.edges)
        cells = replace(cells, spans={**cells.spans, scale: spans})
        merged, weights = _as_coarse_as(spans, options.bands, options.weights)
        options = replace(options, bands=merged, weights=weights)
    elif np.array_equal(options.bands.edges, np.unique(cells.spans[scale].low)):
        options = replace(options, may_be_starts=True)
    return wrap(table).table(options.of(cells.sums({**given, scale: options.bands.edges})))


def _as_coarse_as(spans: Spans, bands: Bands, weights: np.ndarray) -> tuple[Bands, np.ndarray]:
    """The standard, with those of its bands merged that together make one of the table's."""
    cut = spans.cut_by(bands.edges)
    if (odd := cut & ~(np.isin(spans.low, bands.edges) & np.isin(spans.high, bands.edges))).any():
        raise LexisError(
            f"The standard ({bands}) has no weight for {spans.describe(odd)}. Choose limits that "
            "both have with bands=, or give weights of your own."
        )
    low, high = np.unique([spans.low[cut], spans.high[cut]], axis=1)
    inside = ((bands.edges[:, None] > low) & (bands.edges[:, None] < high)).any(axis=1)
    return regroup(bands, weights, bands.edges[~inside])
