"""From the arguments of `net_survival`, `expected_survival` and `crude_mortality` to a curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from lexis.core.errors import LexisError, check_choice, counted
from lexis.curves.base import COLUMNS, SUMMARY_COLUMNS, Steps
from lexis.curves.clusters import has_recurrences, refuse_copies, warn_of_shared_members
from lexis.curves.net.diagnostics import (
    Doubt,
    gaps,
    heavy_weights,
    warn_of_few_deaths,
    within,
)
from lexis.curves.net.estimator import Estimator, Method
from lexis.curves.net.matching import Lines, Matched
from lexis.curves.net.results import CrudeMortality, ExpectedSurvival, Group, NetSurvival
from lexis.curves.net.standards import Standard
from lexis.curves.starts import group_names, late_start
from lexis.curves.timeline import Timeline, all_but
from lexis.followup.cohort import Cohort
from lexis.followup.groups import Grouping, bind_grouping
from lexis.frames import Ref
from lexis.inference.limits import check_limits
from lexis.kernels.runtime import in_parallel
from lexis.population.deaths import refuse_stacked_deaths, warn_of_other_deaths
from lexis.population.expected import named_for_other_unit
from lexis.population.ratetable import RateTable

StandardMethod = Literal["average", "individual"]

_OUTPUTS = ("survival", "cause", "probability")


@dataclass(frozen=True)
class NetRequest:
    """The arguments that all these verbs take, as the user gave them."""

    rates: RateTable
    scale: str | None
    by: Any
    to: Any
    from_: Any
    weights: Any
    outside: str

    def matched(self, cohort: Cohort, task: str, *others: Grouping) -> Matched:
        cohort.source.in_memory(task)
        cohort, grouping = bind_grouping(cohort, self.by)
        grouping.refuse_clash([*COLUMNS, *SUMMARY_COLUMNS, *_OUTPUTS])
        outcome, groupings = (self.to, self.from_), [grouping, *others]
        found = Matched.of(
            cohort, task, self.rates, self.outside, self.scale, outcome, self.weights, groupings
        )
        if has_recurrences(found.risk, found.person):
            refuse_copies(found.risk)
            raise LexisError(
                f"{task} is for death, but some persons have the event more than once. Name the "
                "states of death with to=."
            )
        explained = named_for_other_unit(cohort.scales, self.rates)
        if task != "expected_survival":  # which counts no deaths, and has no errors
            warn_of_shared_members(found.risk, found.person, task)
            refuse_stacked_deaths(cohort, found.risk.outcome, task)
            if not (warn_of_other_deaths(cohort, found.risk.outcome, task) or explained):
                warn_of_few_deaths(found, task)
        return found


def net_survival(
    cohort: Cohort,
    request: NetRequest,
    method: Method,
    standard: Any,
    standard_by: Any,
    standard_method: StandardMethod,
    ci: str,
    level: float,
) -> NetSurvival:
    check_choice("method", method, get_args(Method))
    check_choice("standard_method", standard_method, get_args(StandardMethod))
    check_limits(ci, level)
    if (standard is None) != (standard_by is None):
        raise LexisError(
            "standard= and standard_by= go together: the weights, and the column that they are "
            "for, as in standard='icss1', standard_by='age'."
        )
    column = None
    if standard is not None:
        cohort, column = cohort.bind(standard_by, "standard_by")
        column = _as_timescale(cohort, column)
    matched = request.matched(cohort, "net_survival")
    strata = None if column is None else Standard.of(standard, column, matched)
    steps, groups, doubts = _curves(matched, method, strata, standard_method == "individual")
    words = None
    if strata is not None:
        words = f"standardised to {standard if isinstance(standard, str) else 'given weights'}"
        words += " by individual weights" * (standard_method == "individual")
    return NetSurvival(matched.risk.scale, ci, level, steps, method, groups, words, **doubts)


def expected_survival(cohort: Cohort, request: NetRequest, method: Method) -> ExpectedSurvival:
    check_choice("method", method, ["ederer1", "ederer2"])
    matched = request.matched(cohort, "expected_survival")
    steps, groups, doubts = _curves(matched, method)
    return ExpectedSurvival(matched.risk.scale, "plain", 0.95, steps, method, groups, **doubts)


def crude_mortality(cohort: Cohort, request: NetRequest, ci: str, level: float) -> CrudeMortality:
    check_limits(ci, level)
    matched = request.matched(cohort, "crude_mortality")
    steps, groups, doubts = _curves(matched, "ederer2")
    return CrudeMortality(matched.risk.scale, ci, level, steps, "ederer2", groups, **doubts)


def _curves(
    matched: Matched, method: Method, standard: Standard | None = None, individual: bool = False
) -> tuple[Steps, list[Group], dict[str, tuple[Doubt, ...]]]:
    risk, names = matched.risk, group_names(matched.risk.keys)
    line = Timeline.of(risk, risk.group, len(names))
    joints, weight = (
        line.joints(matched.person, ~risk.event),
        risk.weight if risk.weighted else None,
    )
    censored = line.exits(~risk.event & all_but(joints[0], len(risk)), weight)
    counts = line.at_risk(weight), line.exits(risk.event, weight), censored
    steps, _ = Steps.of(risk, line, matched.person, joints, counts)
    first = line.time[line.bounds[:-1]]

    cells = [{name: 1.0} for name in names]
    ends: list[dict[str, float]] = [{} for _ in names]
    factor = None
    if standard is not None:
        cell, shares, ends = _cells(matched, standard, names)
        if individual:
            starts = line.start == line.bounds[risk.group]
            factor = _individual_weights(matched, starts, cell, shares)
        else:
            cells, line = shares, Timeline.of(risk, cell, sum(map(len, shares)))
    before = matched.hazard_before(from_origin=method == "pohar-perme")
    lines = list(matched.lines(line, before, factor))
    if method == "ederer1":
        _refuse_late_entry(lines, risk.scale)
    estimators = in_parallel(lambda own: Estimator.of(own, method), lines)
    parts = [{name: next(estimators) for name in own} for own in cells]

    every = {name: part for own in parts for name, part in own.items()}
    begins = {name: time for own, time in zip(cells, first, strict=True) for name in own}
    doubts = gaps(every, begins, risk.scale)
    if method == "pohar-perme":
        doubts += heavy_weights(every, risk.scale)
    groups = []
    for name, own, shared, last in zip(names, parts, cells, ends, strict=True):
        horizon = min(_horizon(part, matched.reference.outside) for part in own.values())
        groups.append(Group(name, [*own.values()], np.array([*shared.values()]), last, horizon))
    return steps, groups, {"_doubts": tuple(doubts), "_late": late_start(risk)}


def _as_timescale(cohort: Cohort, column: Ref) -> Ref:
    """The timescale of which an expression or a series holds the values, or else `column`."""
    frame = cohort.source.in_memory("net_survival")
    if column.name in frame.columns and column.name not in cohort.scales:
        return column
    if frame.series(column.column).dtype.kind in "fiu":
        for scale in sorted(cohort.scales, key=lambda scale: scale != column.name):
            if np.array_equal(frame.numbers(column.column), frame.numbers(scale), equal_nan=True):
                return Ref(scale, column.label, scale)
    return column


def _cells(
    matched: Matched, standard: Standard, names: list[str]
) -> tuple[np.ndarray, list[dict[str, float]], list[dict[str, float]]]:
    """Each row's cell of curves by groups of the standard, and each cell's share and last exit."""
    risk, size = matched.risk, len(standard.names)
    if tally := matched.tally(standard.shares[standard.group] == 0):
        raise LexisError(
            f"The standard gives no weight to {counted(tally.rows, 'row')} ({tally.who}). Remove "
            "those persons first."
        )
    used = np.flatnonzero(standard.shares)
    cell = risk.group * len(used) + used.searchsorted(np.arange(size))[standard.group]
    last = np.full(len(names) * len(used), -np.inf)
    np.maximum.at(last, cell, risk.times[risk.stop])
    labels = [[f"{standard.names[at]}{within(name)}" for at in used] for name in names]
    if empty := [str(label) for label in np.ravel(labels)[np.isinf(last)]]:
        raise LexisError(
            f"There is nobody in {'; '.join(empty[:5])}{'; ...' * (len(empty) > 5)}, so the curve "
            "cannot be standardised. Merge groups of the standard, and give their weights as a "
            "mapping, such as standard={0: 0.19, 55: 0.23, 65: 0.29, 75: 0.29}."
        )
    shares = [dict(zip(own, standard.shares[used], strict=True)) for own in labels]
    exits = zip(labels, last.reshape(len(names), -1), strict=True)
    return cell, shares, [dict(zip(own, times, strict=True)) for own, times in exits]


def _individual_weights(
    matched: Matched, starts: np.ndarray, cell: np.ndarray, shares: list[dict[str, float]]
) -> np.ndarray:
    """A group's share of the standard, over its share of those with whom the curve `starts`.

    Those who enter later have survived so far, and do not show the mix at diagnosis.
    """
    wanted: Mapping[str, float] = {name: share for own in shares for name, share in own.items()}
    found = np.bincount(cell[starts], matched.risk.weight[starts], len(wanted))
    if not found.all():
        raise LexisError(
            f"Nobody in {list(wanted)[found.argmin()]} is at risk from the start of the curve, so "
            "that group has no individual weight. Use standard_method='average', or merge groups."
        )
    by_curve = found.reshape(len(shares), -1)
    return (np.array([*wanted.values()]) / (by_curve / by_curve.sum(axis=1)[:, None]).ravel())[cell]


def _refuse_late_entry(lines: list[Lines], scale: str) -> None:
    if late := sum(int((own.enters & (own.start > 0)).sum()) for own in lines):
        raise LexisError(
            f"Ederer I follows one cohort from a common start, but on {scale} there is delayed "
            f"entry in {counted(late, 'row')}, as in a period analysis. Use method='ederer2'."
        )


def _horizon(part: Estimator, outside: str) -> float:
    """How long the rate table covers all persons, if Ederer I follows them past their exits."""
    lines, gap = part.lines, np.isnan(part.population_hazard)
    if part.method != "ederer1":
        return np.inf
    horizon = lines.time[gap.argmax() - 1] if gap.any() else np.inf
    if outside != "nearest":
        for bands, clock in zip(lines.table.bands.values(), lines.clocks, strict=True):
            covered = lines.time[lines.start] + bands.limits[1] - clock
            horizon = min(horizon, np.maximum(covered, lines.time[lines.stop]).min())
    return float(horizon)
