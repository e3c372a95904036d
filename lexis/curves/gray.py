"""`gray_test`: the test that several groups have the same cumulative incidence (Gray 1988).

In each group, `free` is the chance of no event of any kind and `incidence` that of the event, both
just before a step. Then `size = at_risk / free` is how many would be under observation if no event
removed anyone, and `size * (1 - incidence)` how many of them would not have had the event. The
score is that of a log-rank test with those risk sets. Its covariance follows from how each group's
`events` and `rivals` (competing events) move the score, at once and through later risk sets, when
all groups have the `pooled` incidence.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, listed, warn
from lexis.curves.first_events import FirstEvents
from lexis.curves.logrank import COLUMNS, LogRankTest, check_groups, quadratic_form
from lexis.curves.risk_sets import RiskSets, risk_sets
from lexis.curves.starts import MATERIAL, group_names
from lexis.curves.timeline import Timeline
from lexis.followup.cohort import Cohort
from lexis.followup.groups import bind_grouping
from lexis.followup.outcome import resolve_outcome, warn_if_by_outcome
from lexis.kernels.running import running_sums
from lexis.kernels.sweeps import accumulate


def gray_test(
    cohort: Cohort,
    by: Any,
    to: Any,
    scale: str | None,
    strata: Any,
    rho: float,
    from_: Any,
    weights: Any,
) -> LogRankTest:
    """Compare the groups of `by` within strata."""
    task = "gray_test"
    if not isinstance(rho, int | float | np.number) or not np.isfinite(rho):
        raise LexisError(f"rho must be a number, such as 0 or 1, not {rho!r}.")
    cohort.source.in_memory(task)
    cohort.refuse_stacked(task)
    cohort, grouping = bind_grouping(cohort, by)
    cohort, layers = bind_grouping(cohort, strata, "strata")
    grouping.refuse_clash(COLUMNS)
    warn_if_by_outcome(grouping, layers)
    outcome = resolve_outcome(cohort, to, from_)
    rows = risk_sets(cohort, task, scale, grouping=grouping, weights=weights, outcome=outcome)
    check_groups(rows, task, "fine_gray")
    stratum, stratum_keys = layers.groups(rows.frame)
    persons = FirstEvents.of(rows, task, {"the stratum": stratum[rows.rows]}, "by")
    risk, groups = persons.risk, len(rows.keys)
    line = Timeline.of(risk, stratum[risk.rows], len(stratum_keys))
    sizes.WORKING_VALUES.check(
        16.0 * len(line) * groups,
        f"For {groups:,} groups and {len(line):,} times, gray_test would hold",
        "Merge groups, or round the times.",
    )
    members = [risk.group == group for group in range(groups)]
    at_risk = np.column_stack([line.at_risk(risk.weight, own) for own in members])
    events, rivals = (
        np.column_stack([line.exits(own & ends, risk.weight) for own in members]).astype(float)
        for ends in (risk.event, persons.competes)
    )
    stays = 1 - _ratio(events + rivals, at_risk)
    free = np.column_stack([accumulate(own.copy(), line.bounds, True) for own in stays.T])
    if (emptied := (_before(free) == 0) & (at_risk > 0)).any():
        step = np.argwhere(emptied)[0, 0]
        raise LexisError(
            f"In one group, all who are at risk have had an event by {risk.scale} "
            f"{line.time[step - 1]:g}, and others enter later, so its cumulative incidence is not "
            f"known. Start where more are at risk, with restrict({risk.scale}=(start, None))."
        )
    _warn_of_late_groups(risk, line, free)
    expected, score, covariance = _score(at_risk, events, rivals, free, line.bounds, rho)
    observed = events.sum(axis=0).astype(np.int64)
    table = risk.keys.assign(
        observed=observed, expected=expected, score=score, variance=covariance.diagonal()
    )
    name = f"Gray's test for {listed(outcome.to)}"
    name += f", stratified by {', '.join(layers.names)}" if layers.names else ""
    return LogRankTest(*quadratic_form(score, covariance, task), name, table)


def _warn_of_late_groups(risk: RiskSets, line: Timeline, free: np.ndarray) -> None:
    """Warn of a group that begins when another in its stratum has had events, on any timescale."""
    first = np.full((len(line.bounds) - 1, len(risk.keys)), len(line))
    np.minimum.at(
        first, (line.bounds.searchsorted(line.start, "right") - 1, risk.group), line.start
    )
    left = np.append(free.min(axis=1), 1)[first]
    if left.min() < 1 - MATERIAL:
        stratum, group = np.unravel_index(left.argmin(), left.shape)
        entry, (name,) = line.time[first[stratum, group]], group_names(risk.keys.iloc[[group]])
        warn(
            f"One group ({name}) begins at {risk.scale} {entry:g}, when {1 - left.min():.0%} of "
            "another have had an event. Their cumulative incidences count from different starts, "
            "so gray_test may reject though their rates are equal. Give them one start, with "
            f"restrict({risk.scale}=({entry:g}, None)), or compare the rates with logrank."
        )


def _score(
    at_risk: np.ndarray,
    events: np.ndarray,
    rivals: np.ndarray,
    free_after: np.ndarray,
    bounds: np.ndarray,
    rho: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expected events, the score and its covariance, from arrays by step and group."""
    free = _before(free_after)
    size = _ratio(at_risk, free)
    incidence = _before(running_sums(_ratio(events, size), bounds))
    spared = size * (1 - incidence)
    total, total_size = events.sum(axis=1, keepdims=True), size.sum(axis=1, keepdims=True)
    expected = total * _ratio(spared, spared.sum(axis=1, keepdims=True))
    rise = _ratio(total, total_size)
    pooled_after = running_sums(rise.copy(), bounds)
    pooled = _before(pooled_after)
    test_weight = np.power(
        1 - pooled, rho, out=np.full(pooled.shape, float(rho == 0)), where=pooled < 1
    )
    score = (test_weight * (events - expected)).sum(axis=0)

    hazard, share = _ratio(rise, 1 - pooled), _ratio(size, total_size)
    event_variance = _ratio(rise, size) * _untied(total, total_size * free)
    rival_variance = _ratio(rivals, size**2) * _untied(rivals, at_risk)
    reach = _ratio(1 - pooled_after, free_after)
    covariance = np.zeros((len(score), len(score)))
    for group, is_own in enumerate(np.eye(len(score))):
        own = slice(group, group + 1)
        at_once = test_weight * size * (is_own - share[:, own])
        later = running_sums(at_once * hazard, bounds, True) - at_once * hazard
        by_event, by_rival = at_once + (1 - reach[:, own]) * later, reach[:, own] * later
        covariance += by_event.T @ (by_event * event_variance[:, own])
        covariance += by_rival.T @ (by_rival * rival_variance[:, own])
    return expected.sum(axis=0), score, covariance


def _before(values: np.ndarray) -> np.ndarray:
    """The values just before each step. Nobody is at risk at the first step of a stratum."""
    return np.roll(values, 1, axis=0)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """0 where `below` is."""
    return above / np.where(below == 0, np.inf, below)


def _untied(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """The hypergeometric factor by which ties lessen a variance."""
    return 1 - _ratio(np.maximum(events - 1, 0), at_risk - 1)
