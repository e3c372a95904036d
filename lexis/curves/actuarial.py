"""`life_table`: the actuarial estimate, from grouped counts or from rows.

For each interval (Cutler and Ederer 1958), with `before` the survival to its start,

    at_risk  = entering + (late_entries - lost) / 2
    risk     = deaths / at_risk
    survival = product(1 - risk)
    se       = survival * sqrt(sum(risk / (at_risk * (1 - risk))))
    hazard   = risk / (width * (1 - risk / 2))
    density  = before * risk / width

The errors of the last two are those of Gehan (1969).
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, check_choice, counted, listed, warn
from lexis.core.findings import Tally
from lexis.core.types import Numbers, SurvivalLimits, Times
from lexis.curves.risk_sets import RiskSets, risk_sets, single_outcome
from lexis.curves.starts import warn_of_late_start
from lexis.curves.timeline import Timeline, all_but
from lexis.followup.breaks import calendar_scales, resolve_breaks
from lexis.followup.cohort import Cohort
from lexis.followup.columns import ID
from lexis.followup.groups import bind_grouping
from lexis.frames import as_floats
from lexis.inference.limits import check_limits, probability_limits
from lexis.inference.weights import whole_numbers
from lexis.kernels.runtime import TOLERANCE
from lexis.population.bands import in_band_order
from lexis.times.calendar import nominal
from lexis.times.dates import read_times

_COUNTS = ("entering", "late_entries", "deaths", "lost")
_COLUMNS = (
    *("start", "end", *_COUNTS, "at_risk", "death_probability", "survival", "se", "lower"),
    *("upper", "hazard", "hazard_se", "density", "density_se"),
)


def life_table(
    breaks: Times,
    deaths: Numbers,
    lost: Numbers,
    entering: Numbers | None = None,
    *,
    ci: SurvivalLimits = "log-log",
    level: float = 0.95,
) -> pd.DataFrame:
    """The actuarial life table, from the deaths and losses in each interval.

    Parameters
    ----------
    breaks : sequence
        The ends of the intervals. With only their starts, the last interval is open.
    deaths, lost : sequence
        The counts of each interval. Those lost are at risk for half of it. A Series whose index
        holds the intervals' starts or labels is matched by them.
    entering : number or sequence, optional
        How many begin the first interval, or each interval. By default, all who die or are lost.
    ci : "log-log", "log", "logit" or "plain"
    level : float

    Returns
    -------
    pandas.DataFrame
        For each interval ``start``, ``end``, ``entering``, ``late_entries``, ``deaths``, ``lost``,
        the effective number ``at_risk`` and ``death_probability``; ``survival`` to its end with
        ``se``, ``lower`` and ``upper``; and at its middle ``hazard``, ``hazard_se``, ``density``
        and ``density_se``. An open or empty interval has no estimates.

    Notes
    -----
    In an interval of width h, with d deaths among an effective number n at risk,

        q = d / n,    S = product of (1 - q),    hazard = q / (h (1 - q / 2)).

    n is those who begin it, less half of those lost. The error of S is Greenwood's, and those of
    the hazard and the density are Gehan's.

    References
    ----------
    Cutler SJ, Ederer F (1958). Maximum utilization of the life table method in analyzing survival.
        Journal of Chronic Diseases 8:699-712.
    Gehan EA (1969). Estimating survival functions from the life table. Journal of Chronic Diseases
        21:629-644.

    Examples
    --------
    >>> import lexis
    >>> table = lexis.life_table([0, 1, 2], deaths=[10, 8], lost=[0, 20], entering=100)
    >>> table[["end", "entering", "at_risk", "survival"]]
       end  entering  at_risk  survival
    0  1.0       100    100.0      0.90
    1  2.0        90     80.0      0.81
    """
    check_limits(ci, level)
    given, breaks = breaks, read_times(breaks, "breaks")
    named = {"deaths": deaths, "lost": lost, "entering": entering}
    deaths, lost, entering = in_band_order("breaks", given, breaks, named)
    deaths, lost = _read_counts(deaths, "deaths"), _read_counts(lost, "lost")
    if len(lost) != len(deaths) or len(breaks) - len(deaths) not in (0, 1):
        raise LexisError(
            f"There are {len(breaks)} breaks, {len(deaths)} counts of deaths and {len(lost)} of "
            "lost. Give a count of each per interval, and the intervals' starts or all their ends."
        )
    if not (np.isfinite(breaks[: len(deaths)]).all() and (np.diff(breaks) > 0).all()):
        raise LexisError(f"breaks must be finite and increase, but they are {listed(breaks)}.")
    breaks = np.append(breaks, np.inf)[: len(deaths) + 1]
    leaving = deaths + lost
    entering = _read_counts(leaving.sum() if entering is None else entering, "entering")
    if len(entering) == 1:
        entering = entering - np.cumsum(leaving) + leaving
    elif len(entering) != len(deaths):
        raise LexisError(f"entering must be one number or {len(deaths)}, not {len(entering)}.")
    if (too_many := leaving - entering > 1e-9 * leaving.sum()).any():
        at = too_many.argmax()
        raise LexisError(
            f"In the interval from {breaks[at]:g}, {leaving[at]:g} die or are lost, but only "
            f"{entering[at]:g} enter it. Check entering= and the counts."
        )
    counts = np.array([entering, np.zeros(len(deaths)), deaths, lost])[:, None]
    return _estimate(breaks, counts, (entering - lost / 2)[None], ci, level)


def _read_counts(values: Any, argument: str) -> np.ndarray:
    try:
        counts = as_floats(values)
    except (TypeError, ValueError):
        counts = np.empty(0)
    if not len(counts) or not ((counts >= 0) & (counts < np.inf)).all():
        raise LexisError(f"{argument} must hold counts: numbers, none missing or negative.")
    return counts


def life_table_of_rows(
    cohort: Cohort,
    breaks: Any,
    scale: str | None,
    by: Any,
    to: Any,
    from_: Any,
    weights: Any,
    ci: str,
    level: float,
    closed: Literal["right", "left"] | None = None,
) -> pd.DataFrame:
    """The life table of each group, from its first interval with follow-up to its last."""
    check_limits(ci, level)
    if closed is not None:
        check_choice("closed", closed, ("right", "left"))
    cohort.source.in_memory("life_table")
    cohort, grouping = bind_grouping(cohort, by)
    grouping.refuse_clash(_COLUMNS)
    outcome = single_outcome(cohort, to, from_, "life_table", grouping)
    risk = risk_sets(
        cohort, "life_table", scale, grouping=grouping, weights=weights, outcome=outcome
    )
    if closed is None and isinstance(breaks, str):
        closed = "right"  # "events" lie on their breaks by design
    by_calendar = calendar_scales({risk.scale: breaks})
    breaks = resolve_breaks(cohort, {risk.scale: breaks}, outcome, closed or "right")[risk.scale]
    if len(breaks) < 2:
        raise LexisError(
            f"life_table has {counted(len(breaks), 'break')}. Give at least 2, such as range(11)."
        )
    way_out = "Use wider intervals or fewer groups."
    sizes.check_result(
        "life_table", way_out, len(_COLUMNS), groups=len(risk.keys), intervals=len(breaks)
    )
    if not whole_numbers(risk.weight):
        raise LexisError(
            "The weights of life_table are frequencies, and must be whole numbers. For sampling "
            "weights, use kaplan_meier."
        )
    _warn_if_early(risk, breaks[0], closed == "left")
    warn_of_late_start(risk)
    counts, at_risk = _count(risk, breaks, closed)
    table = _estimate(np.append(breaks, np.inf), counts, at_risk, ci, level)
    if by_calendar:
        table[["start", "end"]] = nominal(table[["start", "end"]].to_numpy())
    followed = counts[0] + counts[1] > 0
    begun, lasting = followed.cumsum(axis=1) > 0, followed[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    rows = np.flatnonzero(begun & lasting)
    parts = risk.keys.take(rows // len(breaks)), table.take(rows)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _warn_if_early(risk: RiskSets, first: float, left_closed: bool) -> None:
    early = risk.times[risk.start] < first - TOLERANCE
    events = risk.event & (
        risk.times[risk.stop] <= first + (-TOLERANCE if left_closed else TOLERANCE)
    )
    before = np.minimum(risk.times[risk.stop], first) - risk.times[risk.start]
    ids = risk.frame.series(ID).take(risk.rows) if early.any() else None
    if tally := Tally.of(early, ids, events=events, person_time=before):
        warn(
            f"life_table leaves out the follow-up before the first break, {first:g}: "
            f"{counted(tally.events, 'event')} and {tally.person_time:,.6g} of person-time "
            f"({tally.who}). Add an earlier break, or use restrict({risk.scale}=({first:g}, None))."
        )


def _warn_if_on_breaks(risk: RiskSets, on_break: np.ndarray, leaves: np.ndarray) -> None:
    """Exact times seldom put an event on a break, though a study may well close on one."""
    events = risk.weight[on_break & risk.event].sum()
    if events >= 3 and 3 * events > risk.weight[risk.event].sum():
        warn(
            f"{risk.weight[on_break & leaves].sum():,.0f} of {risk.weight[leaves].sum():,.0f} "
            f"exits lie on a break, {counted(events, 'event')} among them, and life_table counts "
            "them in the interval that ends there. If times are completed units, so that 2 means "
            "from 2 up to 3, give closed='left'. If they are exact or rounded up, give "
            "closed='right'."
        )


def _warn_if_nearly_whole(
    risk: RiskSets, nearly: np.ndarray, interval: np.ndarray, lost: np.ndarray, breaks: np.ndarray
) -> None:
    """Warn of censorings that pile up just before a break, as those on an anniversary do."""
    piled = np.bincount(interval[nearly], risk.weight[nearly], len(lost))
    for at in np.flatnonzero(piled >= 3 + lost / 20)[:1]:
        first = risk.times[risk.stop[nearly & (interval == at)]].min()
        warn(
            f"{piled[at]:,.0f} persons are censored just before the break at {breaks[at]:g}, as on "
            "an anniversary or on 31 December. life_table counts them as at risk for only half of "
            f"the interval, which lowers survival. Move that break to {np.floor(first * 1e4) / 1e4}"
            ", or use kaplan_meier."
        )


def _count(risk: RiskSets, breaks: np.ndarray, closed: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the effective number at risk, by group and interval. The last is open."""
    line = Timeline.of(risk, risk.group, len(risk.keys))
    earlier, later = line.joints(risk.codes(), ~risk.event)
    same = risk.weight[earlier] == risk.weight[later]
    enters, leaves = all_but(later[same], len(risk)), all_but(earlier[same], len(risk))
    # Intervals count from 1 here. A time on a break closes one interval and opens the next.
    closes = np.searchsorted(breaks, risk.times - TOLERANCE)
    opens = np.searchsorted(breaks, risk.times + TOLERANCE, side="right")
    inside = closes == opens
    if closed is None:
        _warn_if_on_breaks(risk, ~inside[risk.stop], leaves)
    ends = opens if closed == "left" else closes
    shape = len(risk.keys), len(breaks) + 1

    def total(chosen: np.ndarray, interval: np.ndarray) -> np.ndarray:
        cell = risk.group[chosen] * shape[1] + interval[chosen]
        return np.bincount(cell, risk.weight[chosen], shape[0] * shape[1]).reshape(shape)

    entry, exit_, censored = opens[risk.start], ends[risk.stop], leaves & ~risk.event
    late, deaths = total(enters & inside[risk.start], entry), total(risk.event, exit_)
    lost = total(censored, exit_)
    entering = np.cumsum(total(enters, entry) - deaths - lost, axis=1) + deaths + lost - late
    # Someone censored on the closing break was at risk all the way.
    halved = censored if closed == "left" else censored & inside[risk.stop]
    halves = total(halved, exit_)
    if closed != "left":
        last_hundredth = np.concatenate([[np.inf], breaks[1:] - np.diff(breaks) / 100, [np.inf]])
        nearly = halved & (risk.times[risk.stop] >= last_hundredth[exit_])
        _warn_if_nearly_whole(risk, nearly, exit_, halves.sum(axis=0), breaks)
    at_risk = entering + (late - halves) / 2
    return np.array([entering, late, deaths, lost])[:, :, 1:], np.maximum(at_risk, deaths)[:, 1:]


def _estimate(
    breaks: np.ndarray, counts: np.ndarray, at_risk: np.ndarray, ci: str, level: float
) -> pd.DataFrame:
    """The table, from arrays by group and interval."""
    deaths, width = counts[2], np.diff(breaks)
    known = (at_risk > 0) & np.isfinite(width)
    with np.errstate(divide="ignore", invalid="ignore"):
        risk = np.where(known, deaths / at_risk, 0.0).clip(0, 1)
        survival = np.cumprod(1 - risk, axis=1)
        greenwood = np.cumsum(np.where(known, risk / (at_risk * (1 - risk)), 0.0), axis=1)
        se = survival * np.sqrt(greenwood)
        before = np.insert(survival[:, :-1], 0, 1.0, axis=1)
        variance_before = np.insert(greenwood[:, :-1], 0, 0.0, axis=1)
        hazard = risk / (width * (1 - risk / 2))
        hazard_se = hazard * np.sqrt(
            (1 - (hazard * width / 2) ** 2).clip(0) / np.where(risk, deaths, 1)
        )
        density = before * risk / width
        density_se = (
            before / width * np.sqrt(risk**2 * variance_before + risk * (1 - risk) / at_risk)
        )
    limits = probability_limits(survival, se, ci, level)
    estimates = risk, survival, se, *limits, hazard, hazard_se, density, density_se
    columns = [
        *(np.broadcast_to(ends, at_risk.shape) for ends in (breaks[:-1], breaks[1:])),
        *(counts.astype(np.int64) if whole_numbers(counts) else counts),
        at_risk,
        *(np.where(known, estimate, np.nan) for estimate in estimates),
    ]
    return pd.DataFrame({name: v.ravel() for name, v in zip(_COLUMNS, columns, strict=True)})
