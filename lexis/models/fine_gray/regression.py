"""`fine_gray`: from a Lexis frame to a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.curves.first_events import CLUSTER, FirstEvents
from lexis.curves.starts import MATERIAL, group_names
from lexis.followup.cohort import Cohort
from lexis.followup.groups import bind_grouping
from lexis.followup.outcome import resolve_outcome
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows
from lexis.models.cox.prediction import Predictor
from lexis.models.cox.regression import risk_data_of, without_baseline_columns
from lexis.models.cox.solution import CoxSolution
from lexis.models.fine_gray.likelihood import Competing
from lexis.models.fine_gray.result import FineGrayFit
from lexis.models.fingerprint import Fingerprint
from lexis.models.rows import ModelRows

_TASK = "fine_gray"
_BEYOND_CHANCE = 10
"""So many of a level are expected to enter early before it is remarked that none does."""


def fine_gray(
    cohort: Cohort,
    formula: str,
    to: Any,
    scale: str | None,
    from_: Any,
    strata: Any,
    weights: Any,
    cluster: Any,
) -> FineGrayFit:
    """Maximise the weighted partial likelihood."""
    cohort.source.in_memory(_TASK)
    cohort.refuse_stacked(_TASK)
    parsed = Formula.parse(formula, cohort.source.columns, intercept=False)
    if (scale := cohort.scale(scale)) in parsed.columns:
        raise LexisError(
            f"The formula reads {scale!r}, the timescale of the baseline. For its value at entry, "
            "copy it to another column before any split or cut."
        )
    outcome = resolve_outcome(cohort, to, from_)
    cohort, strata = bind_grouping(cohort, strata, "strata")
    rows = ModelRows.of(
        cohort, _TASK, parsed, outcome, scale=scale, strata=strata, weights=weights, cluster=cluster
    )
    fixed: dict[str, np.ndarray | pd.Series] = {repr(name): rows.data[name] for name in rows.data}
    if rows.clusters is not None:
        fixed[CLUSTER] = rows.clusters
    persons = FirstEvents.of(rows.risk, _TASK, fixed, "strata")
    rows.warn_of_crossing()
    risk, clusters = persons.risk, None if rows.clusters is None else rows.clusters[persons.last]

    joined = replace(rows, risk=risk, data=take_rows(rows.data, persons.last))
    times, data, centre = risk_data_of(joined, "breslow")
    design, shown = without_baseline_columns(rows.design, set(risk.keys.columns))
    data = data.keeping(shown)
    competing = Competing.of(persons, data, times)
    _warn_of_late_levels(persons, joined.data)
    solution = CoxSolution.of(
        data,
        times,
        clusters,
        centre=centre[shown],
        derived=rows.design.derived[shown],
        evaluate=competing.evaluate,
        likelihood_of=competing.likelihood,
    )

    totals = rows.totals()
    fit = FineGrayFit(
        **totals | {"clusters": totals["clusters"] or round(risk.weight.sum())},
        loglik=solution.loglik,
        converged=solution.converged,
        scale=scale,
        to=outcome.to,
        competing=persons.competing,
        competing_events=float(risk.weight[persons.competes].sum()),
        _design=design,
        _estimates=solution.estimates(),
        _fingerprint=Fingerprint.of(risk.event, risk.stop),
        _likelihood=f"Fine and Gray's on {scale!r}",
        _weighted=competing.likelihood(solution.sample, solution.aliasing, clusters),
        _predictor=Predictor.of(
            solution, data, rows.design, shown, centre, rows.timescales, None, None
        ),
        _first_event=risk.times[risk.stop[risk.event | persons.competes].min()],
    )
    fit._warn_of_design()
    if fit.infinite:
        warn(
            f"The coefficients of {listed(fit.infinite)} run to infinity, as when a level has no "
            "events. Their estimates, errors and Wald tests mean nothing: use score_test(), or "
            "merge levels. The other estimates are right."
        )
    elif not fit.converged:
        warn("The fit did not converge. Look for extreme covariate values, or simplify the model.")
    return fit


def _warn_of_late_levels(persons: FirstEvents, data: pd.DataFrame) -> None:
    """A level that begins late lacks the earlier competing events, which stay in the risk set."""
    risk = persons.risk
    if not persons.competes.any() or not np.ptp(risk.start):
        return
    early = risk.start < np.quantile(risk.stop[persons.competes], MATERIAL, method="higher")
    share = (np.bincount(risk.group, early) / np.bincount(risk.group))[risk.group]
    for name in data:
        level = pd.factorize(data[name], use_na_sentinel=False)[0]
        late = (np.bincount(level, early) == 0) & (np.bincount(level, share) > _BEYOND_CHANCE)
        if len(own := np.flatnonzero(late[level])):
            own = own[level[own] == level[own[risk.start[own].argmax()]]]
            entry, (who,) = (
                risk.times[risk.start[own].min()],
                group_names(data[[name]].take(own[:1])),
            )
            warn(
                f"Nobody with {who} enters before {risk.scale} {entry:g}, when others have had "
                "competing events. fine_gray needs entry that does not depend on the covariates, "
                "so its estimates may be biased. Give all one start, with "
                f"restrict({risk.scale}=({entry:g}, None)), or compare the rates with cox."
            )
            return
