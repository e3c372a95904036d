"""The test of proportional hazards.

A term's coefficient is allowed to be β + θ g(t), for a function g of time. The test is the score
test of θ = 0, at the fitted β.

References
----------
Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics based on weighted
residuals. Biometrika 81, 515-526.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from lexis.core.errors import check_choice, warn
from lexis.curves.starts import describe_emptied
from lexis.curves.timeline import all_but
from lexis.inference.aliasing import cholesky
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.hypotheses import score_test
from lexis.models.cox.event_times import EventTimes
from lexis.models.cox.partial_likelihood import evaluate
from lexis.models.cox.residuals import cluster_scores
from lexis.models.cox.risk_data import RiskData
from lexis.models.cox.varying import function_of_time

Transform = Literal["km", "rank", "identity", "log"] | Callable[[np.ndarray], Any]


def proportionality(
    sample: RiskData,
    beta: np.ndarray,
    g: np.ndarray,
    terms: Mapping[str, np.ndarray],
    clusters: np.ndarray | None,
    penalty: np.ndarray | None = None,
    unit: float = 1.0,
    nearly_aliased: bool = False,
) -> dict[str, ChiSquareTest]:
    """Test the products of each term's columns with `g`, and then of all of them.

    `penalty` is the diagonal of that of the fit, which the products do not share. It goes with
    the weights divided by `unit`.
    """
    columns = np.unique(np.concatenate([np.zeros(0, np.intp), *terms.values()]))
    wider = sample.with_effects(columns, g - np.average(g, weights=sample.deaths))
    beta = np.concatenate([beta, np.zeros(len(columns))])
    root = np.eye(wider.size)
    if nearly_aliased:
        fixed = False if penalty is None else np.pad(penalty, (0, len(columns))) > 0
        wider, root = wider.orthonormal(fixed=fixed)
        beta = root @ beta
    at = evaluate(wider, beta)
    scores = None if clusters is None else cluster_scores(wider, beta, clusters)
    variance = None if scores is None else scores.T @ scores
    if penalty is not None:
        matrix = np.diag(np.pad(unit * penalty, (0, len(columns))))
        at = replace(at, **vars(at.penalised(beta, matrix)))
        variance = None if variance is None else variance + unit * matrix

    def test(own: np.ndarray) -> ChiSquareTest:
        used = np.concatenate([np.arange(sample.size), sample.size + np.searchsorted(columns, own)])
        axes = np.linalg.qr(root[:, used])[0] if nearly_aliased else root[:, used]
        kept = cholesky(at.in_basis(axes).information, at.moments @ axes**2).diagonal() > 0
        used, axes = used[kept], axes[:, kept]
        return score_test(
            at.in_basis(axes),
            np.eye(len(used))[used >= sample.size],
            None if variance is None else axes.T @ variance @ axes,
        )

    return {name: test(own) for name, own in {**terms, "GLOBAL": columns}.items()}


def transformed_times(
    transform: Transform, times: EventTimes, sample: RiskData, person: np.ndarray
) -> np.ndarray:
    """The function of time that `ph_test` looks for a trend against, by slot."""
    if callable(transform):
        return function_of_time(transform, times, "transform")
    check_choice("transform", transform, ["km", "rank", "identity", "log"])
    if transform in ("identity", "log"):
        function = np.log if transform == "log" else np.asarray
        return function_of_time(function, times, f"transform={transform!r}")
    line = times.pooled
    step = np.searchsorted(line.time, times.time)
    if transform == "km":
        deaths, at_risk = line.exits(sample.events, sample.weight), line.at_risk(sample.weight)
        hazard = np.divide(deaths, at_risk, out=np.zeros(len(line)), where=deaths > 0)
        before = np.cumprod(1 - hazard)[step - 1]
        options = "transform='km'", "transform='rank'"
        if emptied := describe_emptied(times.scale, times.time, sample.deaths, before, *options):
            warn(emptied)
        return 1 - before
    # The end of a row that the person's next row carries on is no exit, and takes no rank.
    carried_on, _ = line.joints(person, all_but(sample.events, len(person)))
    exits = line.exits(all_but(carried_on, len(person)), sample.weight)
    return (np.cumsum(exits) - (exits - 1) / 2)[step]
