"""`parametric` and `flexible`: from a Lexis frame to a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from lexis.core.errors import LexisError, check_choice, counted, listed, warn
from lexis.core.findings import Tally
from lexis.core.types import Outside
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.followup.outcome import resolve_outcome
from lexis.formula.design import INTERCEPT
from lexis.formula.parsing import Formula
from lexis.inference.newton import Maximum
from lexis.kernels.runtime import TOLERANCE
from lexis.models.fingerprint import Fingerprint
from lexis.models.intent import warn_of_pooling
from lexis.models.parametric.accelerated import FAMILIES, AcceleratedLikelihood, Q
from lexis.models.parametric.background import background_of, covered
from lexis.models.parametric.ends import EndsLikelihood
from lexis.models.parametric.log_spline import LogSpline
from lexis.models.parametric.result import FlexibleFit, LogTimeFit, ParametricFit
from lexis.models.parametric.royston_parmar import LINKS, SplineLikelihood
from lexis.models.rows import ModelRows
from lexis.population.deaths import refuse_stacked_deaths, warn_of_other_deaths
from lexis.population.expected import Reference
from lexis.population.ratetable import RateTable


@dataclass(frozen=True)
class LogTimeRequest:
    """The arguments that both verbs take, as the user gave them."""

    formula: str
    scale: str | None
    to: Any
    from_: Any
    weights: Any
    cluster: Any
    robust: bool | None


def parametric(cohort: Cohort, request: LogTimeRequest, distribution: str) -> ParametricFit:
    """Fit an accelerated failure time model."""
    check_choice("distribution", distribution, FAMILIES)
    rows, family = _rows(cohort, request, "parametric"), FAMILIES[distribution]
    if not rows.design.names:
        raise LexisError("The formula has no term. For the distribution alone, write '1'.")
    likelihood = AcceleratedLikelihood(rows, family)
    maximum = likelihood.fitted()
    fit = ParametricFit(
        **_fields(likelihood, maximum),
        distribution=distribution,
        _design=rows.design,
        _ancillary=family.ancillary,
    )
    _warn_of_estimates(fit, maximum)
    return fit


def flexible(
    cohort: Cohort,
    request: LogTimeRequest,
    df: Any,
    knots: Any,
    link: str,
    time_varying: Any,
    table: RateTable | None,
    outside: str,
) -> FlexibleFit:
    """Fit Royston and Parmar's model."""
    check_choice("link", link, LINKS)
    check_choice("outside", outside, get_args(Outside))
    reference = None if table is None else Reference.of(cohort, table, outside)
    rows = _rows(cohort, request, "flexible", reference)
    if INTERCEPT not in rows.design.terms:
        raise LexisError("The intercept is part of the spline in flexible. Keep it in the formula.")
    spline = LogSpline.of(rows, df, knots, time_varying)
    background, rates = (None, None) if reference is None else background_of(rows, reference)
    likelihood = SplineLikelihood(rows, LINKS[link], spline, rates)
    if background is not None:
        likelihood.constant = -background.expected
    maximum = likelihood.fitted()
    design, ancillary = spline.named(rows.design, rows.risk.scale)
    fit = FlexibleFit(
        **_fields(likelihood, maximum, " with background rates" if background else ""),
        link=link,
        _background=background,
        _design=design,
        _ancillary=ancillary,
        _fixed=rows.design,
        _spline=spline,
    )
    _warn_of_estimates(fit, maximum)
    if fit.converged:
        fit._spline_hazard().warn_of_negative(rows.data, rows.entry, rows.exit, "persons at risk")
    return fit


def _rows(
    cohort: Cohort, request: LogTimeRequest, task: str, reference: Reference | None = None
) -> ModelRows:
    cohort.source.in_memory(task)
    formula = Formula.parse(request.formula, cohort.source.columns)
    scale, outcome = cohort.scale(request.scale), resolve_outcome(cohort, request.to, request.from_)
    if moving := [name for name in (scale, band(scale)) if name in formula.columns]:
        raise LexisError(
            f"The formula reads {listed(moving)}, but {task} has its own curve in {scale!r}. For "
            "the value at entry, copy it to a column before any split. For an effect that changes "
            "with time, use flexible(time_varying=)."
        )
    if reference is not None:
        if reference.window:  # arrays must be matched to the rows before any are dropped
            for role in ("weights", "cluster"):
                if getattr(request, role) is not None:
                    cohort, ref = cohort.bind(getattr(request, role), role)
                    request = replace(request, **{role: ref.column})  # type: ignore[arg-type]
        refuse_stacked_deaths(cohort, outcome, f"{task}(background=)")
        warn_of_other_deaths(cohort, outcome, f"{task}(background=)")
        cohort = covered(cohort, outcome, reference)
    options = {"weights": request.weights, "cluster": request.cluster, "robust": request.robust}
    rows = ModelRows.of(cohort, task, formula, outcome, scale=scale, **options)
    origins = cohort.origins(outcome.transitions)
    warn_of_pooling(formula, cohort.source, origins, request.to is not None)
    _require_positive(rows, task)
    rows.warn_of_timescales("use poisson(integrate=True).")
    return rows


def _require_positive(rows: ModelRows, task: str) -> None:
    if rows.risk.times[0] >= -TOLERANCE:
        return
    entry, scale = rows.entry, rows.risk.scale
    if early := Tally.of(entry < -TOLERANCE, rows.ids, events=rows.risk.event):
        raise LexisError(
            f"{task} models log({scale}), but {scale} is below 0 in {counted(early.rows, 'row')} "
            f"({early.who}), down to {entry.min():g}. Leave that time out with "
            f"restrict({scale}=(0, None)), or choose a timescale that starts at 0 or later."
        )


def _fields(likelihood: EndsLikelihood, maximum: Maximum, given: str = "") -> dict[str, Any]:
    rows, risk = likelihood.rows, likelihood.rows.risk
    totals = rows.totals()
    # The events and the total time are what no splitting of the rows changes.
    died = np.flatnonzero(risk.event)
    time = np.full(len(died), np.float32(totals["person_time"]))
    events = Fingerprint.of(risk.weight[died], rows.ids.take(died), time)
    return totals | {
        "loglik": float(maximum.at.loglik),
        "converged": maximum.converged,
        "scale": risk.scale,
        "to": risk.outcome.to,
        "_timescales": rows.timescales,
        "_entry": float(risk.times[risk.start.min()]),
        "_estimates": likelihood.estimates(maximum)[0],
        "_fingerprint": Fingerprint(len(risk), events.events, events.digest),
        "_likelihood": f"that of the times on {risk.scale!r}{given}",
        "_rows": likelihood,
    }


def _warn_of_estimates(fit: LogTimeFit, maximum: Maximum) -> None:
    fit._warn_of_design()
    aliasing, width = fit._estimates.aliasing, len(fit._design.names)
    moving = fit._index[maximum.moving(aliasing.basis, aliasing.sizes)]
    excess = isinstance(fit, FlexibleFit) and fit._background is not None
    lack = "no deaths beyond what the population's rates explain" if excess else "no events"
    shapes = [name for name in fit._index[width:] if name in moving]
    if shapes and isinstance(fit, ParametricFit):
        name = Q if Q in shapes else shapes[0]
        cause = (
            "The data cannot tell it from sigma: use a distribution with fewer parameters"
            if name == Q
            else "That happens when the events all come at one time, when the formula tells their "
            "times exactly, or when delayed entry hides the early hazard. Check the times"
        )
        warn(
            f"The shape parameter {name} runs to its bound, and was {fit.params[name]:.3g} when "
            f"the search stopped, so the estimates and errors mean nothing. {cause}, or flexible."
        )
    elif shapes:
        warn(
            f"The spline in log time runs to infinity, as when a stretch of time has {lack}, or "
            "there are few distinct event times. The estimates and errors mean nothing. Lower df, "
            "or move the knots."
        )
    elif len(moving) and fit.converged:
        warn(
            f"The coefficients of {listed(moving)} run to infinity, as when a level has {lack}. "
            "Their estimates, errors and Wald tests mean nothing: use tests() or lr_test, or merge "
            "levels. The other estimates are right."
        )
    elif not fit.converged:
        warn("The fit did not converge. Look for extreme covariate values, or simplify the model.")
