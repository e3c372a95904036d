"""The arguments of `cox`, and the rows that they choose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from lexis.core.errors import LexisError, listed
from lexis.curves.clusters import warn_of_repeated_events
from lexis.followup.cohort import Cohort
from lexis.followup.columns import SET, TRANSITION
from lexis.followup.groups import Grouping, bind_grouping
from lexis.followup.outcome import resolve_outcome
from lexis.formula.parsing import Formula
from lexis.frames import Ref
from lexis.inference.robust import is_robust
from lexis.models.cox.ties import Ties
from lexis.models.rows import ModelRows

OUTPUTS = (
    *("time", "at_risk", "events", "cumulative_hazard", "survival", "hazard", "q"),
    *("se", "lower", "upper", "bandwidth"),
)
"""The columns of results, which no key of the strata may share a name with."""

_WITHOUT_RESIDUALS = ("discrete", "exact")


@dataclass(frozen=True)
class CoxRequest:
    """The arguments of `cox`, as the user gave them."""

    formula: str
    scale: str | None
    to: Any
    from_: Any
    ties: Ties
    strata: Any
    weights: Any
    cluster: Any
    time_varying: Any
    robust: bool | None
    share_baseline: bool


def cox_rows(cohort: Cohort, request: CoxRequest) -> ModelRows:
    """The rows of the fit, in strata that each have a baseline hazard."""
    cohort.source.in_memory("cox")
    formula = Formula.parse(request.formula, cohort.source.columns, intercept=False)
    # In case-control sets, the cases are the only rows that change state.
    to = "any" if cohort.sampled and request.to is None else request.to
    outcome = resolve_outcome(cohort, to, request.from_)
    cohort, strata = bind_grouping(cohort, request.strata, "strata")
    if SET not in strata.columns:
        cohort.refuse_sampled()
    if clashing := [name for name in strata.names if name in OUTPUTS]:
        raise LexisError(
            f"strata= names {listed(clashing)}, which is a column of the results. Rename it."
        )
    if len(outcome.transitions or ()) > 1 and not request.share_baseline:
        strata = _by_transition(strata)
    if is_robust(request.robust, request.cluster):
        refuse_robust(request.ties)
    rows = ModelRows.of(
        cohort,
        "cox",
        formula,
        outcome,
        scale=request.scale,
        strata=strata,
        weights=request.weights,
        cluster=request.cluster,
        robust=False if request.ties in _WITHOUT_RESIDUALS else request.robust,
        penalties=True,
    )
    if not rows.frequencies:
        refuse_robust(request.ties)
    # Case-control sets need no clusters: an event counts only in the set that was drawn for it.
    if rows.clusters is None and request.robust is None and not cohort.sampled:
        risk, way_out = rows.risk, "cluster='lex_id', or robust=False to keep these errors."
        if request.ties in _WITHOUT_RESIDUALS:
            task = f"With ties={request.ties!r}, cox"
            warn_of_repeated_events(risk, risk.group, task, f"Give ties='efron' and {way_out}")
        elif SET in risk.frame.columns:
            warn_of_repeated_events(risk, risk.group, "In these strata, cox", f"Give {way_out}")
    return rows


def _by_transition(strata: Grouping) -> Grouping:
    if TRANSITION in strata.columns:
        return strata
    return replace(strata, keys={TRANSITION: Ref(TRANSITION, TRANSITION), **strata.keys})


def refuse_robust(ties: str) -> None:
    """Refuse robust errors for a likelihood whose score is no sum over rows."""
    if ties in _WITHOUT_RESIDUALS:
        raise LexisError(
            f"ties={ties!r} allows neither robust errors nor sampling weights. Use ties='efron'."
        )
