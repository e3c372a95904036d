"""`cox`: from a Lexis frame to a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, listed, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.formula.design import Design
from lexis.formula.rows import take_rows
from lexis.kernels.runtime import in_background
from lexis.kernels.sorting import sorted_keys
from lexis.models.cox.baseline import at_risk
from lexis.models.cox.event_times import EventTimes, place_rows
from lexis.models.cox.prediction import Predictor
from lexis.models.cox.residuals import RowLabels
from lexis.models.cox.result import CoxFit
from lexis.models.cox.risk_data import RiskData
from lexis.models.cox.rows import CoxRequest, cox_rows
from lexis.models.cox.solution import CoxSolution
from lexis.models.cox.sparse_rows import CONSTANT, SparseRows
from lexis.models.cox.ties import TIES
from lexis.models.cox.varying import add_effects
from lexis.models.fingerprint import Fingerprint
from lexis.models.rows import ModelRows
from lexis.models.smoothing import PenalisedTerm, penalised_terms


def cox(cohort: Cohort, request: CoxRequest) -> CoxFit:
    """Maximise the partial likelihood."""
    check_choice("ties", request.ties, TIES)
    rows = cox_rows(cohort, request)
    risk = rows.risk
    times, sample, centre = risk_data_of(rows, request.ties, may_be_sparse=True)
    rows.warn_of_timescales(
        f"use its bands or split({risk.scale}='events'). For an effect that changes with time, "
        "use time_varying=.",
        matters=lambda: _spans_events(sample),
    )
    design, shown = without_baseline_columns(rows.design, {*risk.keys, band(risk.scale)})
    sample, design = add_effects(sample.keeping(shown), design, times, request.time_varying)
    ids, penalised = rows.ids, _penalised(rows.design, shown, sample)
    with in_background(lambda data: _fingerprint(data, ids), [sample]) as fingerprints:
        solution = CoxSolution.of(
            sample,
            times,
            rows.clusters,
            penalised,
            centre=centre[shown[sample.source]],
            derived=rows.design.derived[shown[sample.source]],
            any_order=True,
        )
        fingerprint = next(fingerprints)

    index = getattr(cohort.source.native, "index", pd.RangeIndex(len(risk.frame)))
    bands = None
    if band(risk.scale) in rows.data:
        bands = take_rows(rows.data, sample.first_event_rows)[band(risk.scale)]
    strata = list(risk.keys.columns)
    fit = CoxFit(
        **rows.totals(),
        loglik=solution.loglik,
        converged=solution.converged,
        scale=risk.scale,
        to=risk.outcome.to,
        ties=request.ties,
        _design=design,
        _estimates=solution.estimates(),
        _fingerprint=fingerprint,
        _likelihood=f"Cox's with {request.ties} ties on {risk.scale!r}"
        + (f" in strata of {listed(sorted(strata))}" if strata else ""),
        _smoothing=solution.smoothing,
        _solution=solution,
        _labels=RowLabels(index, risk.rows, ids.reset_index(drop=True), rows.person),
        _predictor=Predictor.of(
            solution,
            sample,
            rows.design,
            shown,
            centre,
            rows.timescales,
            bands,
            request.time_varying,
        ),
    )
    _warn_of_estimates(fit)
    return fit


def _warn_of_estimates(fit: CoxFit) -> None:
    fit._warn_of_design()
    if fit.infinite:
        warn(
            f"The coefficients of {listed(fit.infinite)} run to infinity, as when a level has no "
            "events. Their estimates, errors and Wald tests mean nothing: use tests() or lr_test, "
            "or merge levels. The other estimates are right."
        )
    elif not fit.converged:
        warn("The fit did not converge. Look for extreme covariate values, or simplify the model.")


def risk_data_of(
    rows: ModelRows, ties: str, may_be_sparse: bool = False
) -> tuple[EventTimes, RiskData, np.ndarray]:
    """The arrays of the likelihood, and the centre that was taken off the covariates."""
    risk, sparse = rows.risk, SparseRows.of(rows.design, rows.data) if may_be_sparse else None
    x, centre = sparse or _centred(rows.design.matrix(rows.data))
    times, first, stop = place_rows(risk)
    events = np.flatnonzero(risk.event)
    # Sorting integers that carry their position is several times quicker than a stable argsort.
    events = sorted_keys(stop[events].astype(np.int64) << 32 | events, 32) & 0xFFFFFFFF
    g, columns = np.ones((len(times.time), 1)), np.arange(x.shape[1])
    arrays = first, stop, events, risk.weight, x, g, 0 * columns, columns
    return times, RiskData(*arrays, ties, rows.frequencies), centre


def _centred(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = matrix.mean(axis=0)
    x = np.subtract(matrix, centre, order="C")
    x[:, np.ptp(matrix, axis=0) <= CONSTANT * np.abs(centre)] = 0
    return x, centre


def without_baseline_columns(design: Design, keys: set[str]) -> tuple[Design, np.ndarray]:
    """A design that only names the columns that are left, and their positions.

    `sex * centre` brings the main effect of centre along. If centre is among the `keys` of the
    baseline, that is no news to warn of.
    """
    implied = design.implied_by(keys)
    shown = [at for at in range(len(design.names)) if at not in implied]
    place = {old: new for new, old in enumerate(shown)}
    terms = {
        term: tuple(place[at] for at in own if at in place)
        for term, own in design.terms.items()
        if not (own and implied.issuperset(own))
    }
    names = tuple(design.names[at] for at in shown)
    return replace(design, names=names, terms=terms), np.array(shown, np.intp)


def _penalised(design: Design, shown: np.ndarray, sample: RiskData) -> list[PenalisedTerm]:
    """The penalised terms, with their positions among the columns that are `shown`."""
    terms = [term for term in penalised_terms(design) if np.isin(term.columns, shown).all()]
    terms = [replace(term, columns=np.searchsorted(shown, term.columns)) for term in terms]
    varying = sample.source[sample.function > 0]
    if clashing := [term.term for term in terms if np.isin(term.columns, varying).any()]:
        raise LexisError(
            f"time_varying= cannot take {clashing[0]}, whose product with time would have no "
            "penalty. Use ns() for that term, or a Poisson model with te()."
        )
    return terms


def _fingerprint(sample: RiskData, ids: pd.Series) -> Fingerprint:
    """Of the events and the sizes of their risk sets, which no splitting of the rows changes."""
    with np.errstate(over="ignore"):
        sizes = at_risk(sample).astype(np.float32)[sample.event_slot]
    events = Fingerprint.of(sample.event_weight, ids.take(sample.events), sizes)
    return Fingerprint(len(ids), events.events, events.digest)


def _spans_events(sample: RiskData) -> bool:
    """Whether some row is at risk at several event times."""
    spans = sample.stop - sample.first
    spans[sample.events] += 1
    return bool(spans.max() > 1)
