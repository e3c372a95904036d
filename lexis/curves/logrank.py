"""`logrank`: tests that several groups have the same hazard.

If they have, the `events` of a step fall on the groups as draws without replacement from those
`at_risk` (Mantel 1966). With `share` a group's part of those, and sums over steps and strata,

    expected     = sum(events * share)
    score        = sum(test_weight * (the group's events - events * share))
    shared[g, h] = sum(test_weight**2 * events * (at_risk - events) / (at_risk - 1)
                       * share[g] * share[h])

Off its diagonal `covariance` is -shared, and its rows sum to 0. The statistic is the quadratic
form of `score` in its inverse. The choices of `test_weight` are those of Peto and Peto (1972),
Tarone and Ware (1977) and Prentice (1978).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, check_choice, listed, warn
from lexis.curves.base import as_html, as_text
from lexis.curves.clusters import warn_of_repeated_events
from lexis.curves.risk_sets import RiskSets, risk_sets, single_outcome
from lexis.curves.starts import describe_emptied
from lexis.curves.timeline import Timeline
from lexis.curves.trend import trend_scores, trend_statistic
from lexis.followup.cohort import Cohort
from lexis.followup.groups import bind_grouping
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.weights import whole_numbers
from lexis.kernels.sweeps import accumulate, share_events

_NAMES = {
    "logrank": "Log-rank test",
    "wilcoxon": "Wilcoxon (Gehan-Breslow) test",
    "tarone-ware": "Tarone-Ware test",
    "peto": "Peto test",
    "peto-prentice": "Peto-Prentice test",
}
COLUMNS = ("observed", "expected", "score", "variance")


@dataclass(frozen=True, repr=False)
class LogRankTest(ChiSquareTest):
    """A `statistic`, `df` and `p_value`, with the observed and expected events of each group."""

    _table: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    def table(self) -> pd.DataFrame:
        """The keys, ``observed``, ``expected``, ``score`` and ``variance`` of each group.

        The score is observed less expected events under the test's weights, with its variance.
        """
        return self._table.copy()

    @property
    def observed(self) -> pd.Series:
        """The events, by group."""
        return self._by_group("observed")

    @property
    def expected(self) -> pd.Series:
        """The events that equal hazards would give, by group."""
        return self._by_group("expected")

    def _by_group(self, column: str) -> pd.Series:
        return self.table().set_index(list(self._table.columns[: -len(COLUMNS)]))[column]

    def __repr__(self) -> str:
        return as_text(super().__repr__(), self._table.iloc[:, :-2])

    def _repr_html_(self) -> str:
        return as_html(super().__repr__(), self._table.iloc[:, :-2])


def logrank(
    cohort: Cohort,
    by: Any,
    scale: str | None,
    strata: Any,
    method: str,
    to: Any,
    from_: Any,
    weights: Any,
    trend: Any = False,
) -> LogRankTest:
    """Compare the groups of `by` within strata."""
    check_choice("method", method, _NAMES)
    cohort.source.in_memory("logrank")
    cohort, grouping = bind_grouping(cohort, by)
    cohort, layers = bind_grouping(cohort, strata, "strata")
    grouping.refuse_clash(COLUMNS)
    outcome = single_outcome(cohort, to, from_, "logrank", grouping, layers)
    risk = risk_sets(cohort, "logrank", scale, grouping=grouping, weights=weights, outcome=outcome)
    groups = len(risk.keys)
    check_groups(risk, "logrank", "cox")
    groups = len(risk.keys)
    scores = None if trend is False or trend is np.False_ else trend_scores(trend, risk.keys)
    stratum, stratum_keys = layers.groups(risk.frame)
    line = Timeline.of(risk, stratum[risk.rows], len(stratum_keys))
    at_risk = line.at_risk(risk.weight)
    events = line.exits(risk.event, risk.weight).astype(float)
    test_weight = _test_weight(method, events, at_risk, line.bounds)
    expected, weighted, shared = share_events(
        events, at_risk, test_weight, *line.changes(), risk.weight, risk.group, groups
    )
    failed, weight = risk.group[risk.event], risk.weight[risk.event]
    score = np.bincount(failed, weight * test_weight[line.stop[risk.event]], groups) - weighted
    shared += shared.T
    covariance = np.diag(shared.sum(axis=1)) - shared
    if method == "peto":
        options = "method='peto'", "method='logrank'"
        if emptied := describe_emptied(risk.scale, line.time, events, test_weight, *options):
            if not covariance.any():
                raise LexisError(emptied)
            warn(emptied)
    table = risk.keys.assign(
        observed=np.bincount(failed, weight, groups).astype(np.int64),
        expected=expected,
        score=score,
        variance=covariance.diagonal(),
    )
    name, (statistic, df) = _NAMES[method], quadratic_form(score, covariance, "logrank")
    if not cohort.sampled:
        way_out = "Use the score_test of cox(..., cluster='lex_id')."
        warn_of_repeated_events(risk, stratum[risk.rows], "logrank", way_out)
    if scores is not None:
        name += f" for trend, with the scores {listed(scores.tolist(), 8)}"
        statistic, df = trend_statistic(scores, score, covariance), 1
    name += f", stratified by {', '.join(layers.names)}" if layers.names else ""
    return LogRankTest(statistic, df, name, table)


def check_groups(risk: RiskSets, task: str, model: str) -> None:
    """Refuse too few groups or too many, and sampling weights, which the verb `model` takes."""
    groups, way_out = len(risk.keys), "Name a column that holds the groups."
    sizes.COMPARED_GROUPS.check(groups, f"{task} would compare", way_out)
    if groups < 2:
        raise LexisError(
            f"{task} compares 2 or more groups, but by= gives {groups:,} with follow-up at risk. "
            + way_out
        )
    if not whole_numbers(risk.weight):
        raise LexisError(
            f"The weights of {task} are frequencies, and must be whole numbers. For sampling "
            f"weights, use the Wald test of {model}(..., weights=, cluster='lex_id')."
        )


def _test_weight(
    method: str, events: np.ndarray, at_risk: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The weight of each step in the test."""
    if method == "peto":
        # Rolled, to be survival just before the step. A stratum's first step has no events.
        return np.roll(accumulate(1 - events / np.maximum(at_risk, 1), bounds, True), 1)
    if method == "peto-prentice":
        return accumulate(1 - events / (at_risk + 1), bounds, True)
    return at_risk ** {"logrank": 0, "tarone-ware": 0.5, "wilcoxon": 1}[method]


def quadratic_form(score: np.ndarray, covariance: np.ndarray, task: str) -> tuple[float, int]:
    """The statistic and its df. Each set of groups that share risk sets gives up one group."""
    from scipy.sparse.csgraph import connected_components

    _, component = connected_components(covariance != 0, directed=False)
    largest_first = np.argsort(-covariance.diagonal(), kind="stable")
    free = np.delete(largest_first, np.unique(component[largest_first], return_index=True)[1])
    if not len(free):
        raise LexisError(
            f"{task} has nothing to compare: no event falls at a time when two groups are at risk "
            "and someone survives it. Check to=, scale=, and that strata= is not the same as by=."
        )
    return score[free] @ np.linalg.solve(covariance[np.ix_(free, free)], score[free]), len(free)
