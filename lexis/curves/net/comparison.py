"""A test of the log-rank type that groups have the same net survival.

With Pohar Perme's weights, a group's `excess` over a stretch of time is its weighted deaths, less
the growth of its weight at risk, which is what the population's rates expect. With `share` its part
of all the weight at risk, and `squares` the squared weights of its deaths,

    score[g]         = sum(excess[g] - share[g] * all groups' excess)
    covariance[g, h] = sum over groups k of squares[k] * ([g = k] - share[g]) * ([h = k] - share[h])

Between entries and exits the shares drift slowly, and are integrated by the trapezoidal rule.

Grafféo N, Castell F, Belot A, Giorgi R (2016). A log-rank-type test to compare net survival
distributions. Biometrics 72, 760-769.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lexis.core import sizes
from lexis.core.errors import LexisError, warn
from lexis.curves.logrank import LogRankTest, quadratic_form
from lexis.curves.net.diagnostics import heavy_weights
from lexis.curves.net.estimator import Estimator
from lexis.curves.net.matching import Lines
from lexis.curves.net.verbs import NetRequest
from lexis.curves.starts import group_names
from lexis.curves.timeline import Timeline
from lexis.followup.cohort import Cohort
from lexis.followup.groups import bind_grouping

_TASK = "net_survival_test"
_FEWEST_STRETCHES = 2000


def net_survival_test(cohort: Cohort, request: NetRequest, strata: Any) -> LogRankTest:
    """Compare the groups of `by` within strata."""
    cohort, layers = bind_grouping(cohort, strata, "strata")
    matched = request.matched(cohort, _TASK, layers)
    risk, groups = matched.risk, len(matched.risk.keys)
    way_out = "Name a column that holds a few groups."
    if groups < 2:
        raise LexisError(f"{_TASK} compares 2 or more groups, but by= gives 1. {way_out}")
    sizes.COMPARED_GROUPS.check(groups, f"{_TASK} would compare", way_out)
    sizes.check_result(_TASK, way_out, 8, groups=groups, times=len(risk.times))
    layer, layer_keys = layers.groups(risk.frame)
    cells, cell = np.unique(layer[risk.rows] * groups + risk.group, return_inverse=True)
    every = matched.lines(Timeline.of(risk, cell, len(cells)), matched.hazard_before(True))
    names, layer_names = group_names(risk.keys), group_names(layer_keys)
    by_layer: dict[int, dict[int, Lines]] = {}
    curves = {}
    for (own, group), lines in zip(zip(*np.divmod(cells, groups), strict=True), every, strict=True):
        by_layer.setdefault(own, {})[group] = lines
        name = ", ".join(filter(None, [names[group], layer_names[own]]))
        curves[name] = Estimator.of(lines, "pohar-perme")
    for _, message in heavy_weights(curves, risk.scale):
        warn(message)
    sums = zip(*(_sums(lines, groups) for lines in by_layer.values()), strict=True)
    observed, expected, covariance = (np.sum(parts, axis=0) for parts in sums)
    table = risk.keys.assign(
        observed=observed,
        expected=expected,
        score=observed - expected,
        variance=covariance.diagonal(),
    )
    title = "Test of net survival" + f", stratified by {', '.join(layers.names)}" * bool(
        layers.names
    )
    return LogRankTest(*quadratic_form(observed - expected, covariance, _TASK), title, table)


def _sums(groups: Mapping[int, Lines], size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In one stratum: each group's excess, that expected of it, and their covariance."""
    time = np.concatenate([lines.time for lines in groups.values()])
    time = np.union1d(time, np.linspace(time.min(), time.max(), _FEWEST_STRETCHES))
    at_risk, onward, deaths, squares = np.zeros((4, size, len(time)))
    for group, lines in groups.items():
        step = time.searchsorted(lines.time)
        steps = Timeline(time, np.array([0, len(time)]), step[lines.start], step[lines.stop])
        sums, at_exit = lines.sums(time, 1)
        present, factor = steps.at_risk() > 0, np.exp(at_exit)
        net = steps.entries(slice(None), lines.weight * np.exp(lines.before))
        net -= steps.exits(slice(None), lines.weight * factor)
        at_risk[group], onward[group, 1:] = sums * present, (sums + net)[:-1] * present[1:]
        deaths[group] = steps.exits(lines.event, lines.weight * factor)
        squares[group] = steps.exits(lines.event, lines.square * factor**2)
    growth, share = at_risk - onward, _shares(at_risk)
    expected = share @ deaths.sum(axis=0) - _shares(at_risk + onward) @ growth.sum(axis=0)
    mixed = squares @ share.T
    covariance = (share * squares.sum(axis=0)) @ share.T - mixed - mixed.T
    np.fill_diagonal(covariance, 0)
    # Its rows sum to 0, and a group that is never at risk with another has no variance at all.
    covariance -= np.diag(covariance.sum(axis=1))
    return (deaths - growth).sum(axis=1), expected, covariance


def _shares(weight: np.ndarray) -> np.ndarray:
    return np.divide(weight, weight.sum(axis=0), out=np.zeros_like(weight), where=weight > 0)
