"""`kaplan_meier` and `nelson_aalen`: from rows at risk to a curve.

At each step, hazard = events / at_risk. Then

    survival          = product(1 - hazard)    Kaplan and Meier (1958)
    cumulative_hazard = sum(hazard)            Nelson (1972), Aalen (1978)

`gain` is the derivative of -log(survival), or of the sum, with respect to a step's events. From it
`lexis.curves.variance` finds the errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import check_choice, counted, warn
from lexis.curves.base import COLUMNS, SUMMARY_COLUMNS, Steps
from lexis.curves.clusters import cluster_codes, has_recurrences
from lexis.curves.risk_sets import RiskSets, risk_sets, single_outcome
from lexis.curves.starts import warn_of_late_start
from lexis.curves.survival import KaplanMeier, NelsonAalen
from lexis.curves.timeline import Timeline, all_but
from lexis.curves.variance import ClusteredRows, Variance
from lexis.followup.cohort import Cohort
from lexis.followup.groups import bind_grouping
from lexis.inference.limits import check_limits, normal_quantile
from lexis.inference.robust import is_robust
from lexis.inference.weights import whole_numbers
from lexis.kernels.sweeps import accumulate

_OUTPUTS = ("survival", "cumulative_hazard", "hazard", "bandwidth", "q", "median", "until", "mean")


@dataclass(frozen=True)
class CurveRequest:
    """The arguments that both estimators take, as the user gave them."""

    scale: str | None
    by: Any
    to: Any
    from_: Any
    weights: Any
    cluster: Any
    robust: bool | None


@dataclass(frozen=True)
class _Counted:
    risk: RiskSets
    steps: Steps
    hazard: np.ndarray
    rows: ClusteredRows | None
    event_squares: np.ndarray
    """The variance of the weighted number of events at each step."""


def kaplan_meier(cohort: Cohort, request: CurveRequest, ci: str, level: float) -> KaplanMeier:
    """The product-limit estimate."""
    check_limits(ci, level)
    found = _count(cohort, request, "kaplan_meier")
    steps, hazard = found.steps, found.hazard
    survival = accumulate(1 - hazard, steps.bounds, True)
    _warn_if_emptied(steps, survival, found.risk.scale)
    moves = (hazard > 0) & (hazard < 1)
    gain = np.divide(1, steps.at_risk - steps.events, out=np.zeros(len(hazard)), where=moves)
    variance = Variance(steps.bounds, hazard, gain, found.rows)
    common = found.risk.scale, ci, level, steps, found.risk.outcome.to
    return KaplanMeier(*common, survival, np.sqrt(variance.of_sum()), variance)


def nelson_aalen(cohort: Cohort, request: CurveRequest, ci: str, level: float) -> NelsonAalen:
    """The sum of the events over the numbers at risk."""
    # Limits on the log scale of the cumulative hazard are the log-log limits of survival.
    check_choice("ci", ci, ["log", "log-log", "plain"])
    normal_quantile(level)
    found = _count(cohort, request, "nelson_aalen")
    steps, hazard = found.steps, found.hazard
    cumulative_hazard = accumulate(hazard, steps.bounds, False)
    gain = np.divide(1, steps.at_risk, out=np.zeros(len(hazard)), where=hazard > 0)
    variance = Variance(steps.bounds, hazard, gain, found.rows)
    common = found.risk.scale, ci, level, steps, found.risk.outcome.to
    se, jump_variance = np.sqrt(variance.of_sum()), found.event_squares * gain**2
    survival = np.exp(-cumulative_hazard)
    return NelsonAalen(*common, survival, se, variance, cumulative_hazard, jump_variance)


def _count(cohort: Cohort, request: CurveRequest, task: str) -> _Counted:
    cohort.source.in_memory(task)
    cohort, grouping = bind_grouping(cohort, request.by)
    grouping.refuse_clash([*COLUMNS, *SUMMARY_COLUMNS, *_OUTPUTS])
    cluster = None
    if request.cluster is not None:
        cohort, cluster = cohort.bind(request.cluster, "cluster")
    outcome = single_outcome(cohort, request.to, request.from_, task, grouping)
    risk = risk_sets(
        cohort, task, request.scale, grouping=grouping, weights=request.weights, outcome=outcome
    )
    warn_of_late_start(risk)
    line, person = Timeline.of(risk, risk.group, len(risk.keys)), risk.codes()
    weight = risk.weight if risk.weighted else None
    joints = line.joints(person, ~risk.event)
    at_risk, events = line.at_risk(weight), line.exits(risk.event, weight)
    if risk.weighted:
        # Rounding must not leave a sliver at risk when all have the event.
        at_risk = np.where(line.at_risk() == line.exits(risk.event), events, at_risk)
    censored = line.exits(~risk.event & all_but(joints[0], len(risk)), weight)
    steps, kept = Steps.of(risk, line, person, joints, (at_risk, events, censored))
    hazard = np.zeros(len(steps.time))
    np.divide(steps.events, steps.at_risk, out=hazard, where=steps.events > 0)
    sampling = risk.weighted and not whole_numbers(risk.weight)
    if not is_robust(request.robust, cluster, sampling, lambda: has_recurrences(risk, person)):
        return _Counted(risk, steps, hazard, None, steps.events)
    clusters = cluster_codes(risk, cluster, person)
    if cluster and (alone := pd.Series(clusters).groupby(risk.group).nunique() < 2).any():
        warn(
            f"All rows lie in one cluster for {counted(alone.sum(), 'curve')}, whose errors then "
            "come out as 0. Give cluster= the independent units, such as families."
        )
    rows = ClusteredRows.of(risk, line, kept, clusters)
    if not (sampling or request.robust or cluster) and (risk.weight > 1).any():
        warn(
            f"Some persons have several events, and the weights are whole numbers, which {task} "
            "takes as sampling weights for its robust errors. If they are, say robust=True. If "
            "they count persons, the errors are too large: repeat the rows, each with its own id."
        )
    return _Counted(risk, steps, hazard, rows, line.exits(risk.event, risk.weight**2)[kept])


def _warn_if_emptied(steps: Steps, survival: np.ndarray, scale: str) -> None:
    """With delayed entry, one early death in a risk set of one ends the whole curve."""
    early = np.flatnonzero(survival[steps.bounds[1:] - 2] == 0)
    if len(early):
        own = slice(*steps.bounds[early[0] : early[0] + 2])
        step = own.start + np.argmax(survival[own] == 0)
        warn(
            f"Survival falls to 0 at {scale} {steps.time[step]:g}, with "
            f"{steps.at_risk[step]:g} at risk, though others enter later "
            f"({counted(len(early), 'curve')}). Start where more are at risk, with "
            f"restrict({scale}=(start, None))."
        )
