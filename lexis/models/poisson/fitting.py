"""From a frame or a table to a `PoissonFit`. Each step is one or more passes over the rows.

1. Check the rows, and fix the formula's knots.
2. Find the levels and the totals, and hold the observations in memory if they fit.
3. Maximise the likelihood; for an integrated hazard, with more nodes until nothing changes.
4. For robust errors, sum the scores by cluster.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.core.findings import Tally
from lexis.core.progress import progress_bar
from lexis.followup.census import Extent
from lexis.followup.columns import ID
from lexis.followup.groups import concat_tables
from lexis.followup.samples import some_rows
from lexis.formula.design import Design
from lexis.formula.parsing import Survey, no_rows, report_missing
from lexis.formula.rows import take_rows
from lexis.frames import Source, wrap
from lexis.inference.effective import effective
from lexis.inference.restarts import highest
from lexis.inference.robust import is_robust
from lexis.inference.weights import whole_numbers
from lexis.kernels.cores import one_blas_thread
from lexis.models.excess.fit import Background
from lexis.models.fingerprint import Fingerprint
from lexis.models.intent import check_unstarted
from lexis.models.level_counts import LevelCounts
from lexis.models.misread_terms import warn_of_misread, warn_of_summaries
from lexis.models.poisson.diagnostics import warn_long_rows, warn_unsettled
from lexis.models.poisson.log_linear import LogLinearHazard
from lexis.models.poisson.observations import Observations, Quadrature, defined_rows
from lexis.models.poisson.passes import Passes, add_each
from lexis.models.poisson.pooling import Pool
from lexis.models.poisson.quadrature import Mesh
from lexis.models.poisson.refinement import is_settled, sample_is_settled, with_nodes
from lexis.models.poisson.result import PoissonFit
from lexis.models.poisson.rows import Reader, Rows, SourceSample
from lexis.models.poisson.warm_start import likelihood_and_start
from lexis.models.prediction.integration import ORDERS
from lexis.models.smoothing import Smoothing, penalised_terms, reml_for
from lexis.models.width import check_width
from lexis.population.deaths import warn_of_shortfall

_FEW_CELLS = 2_000_000
_WIDE = 500


@dataclass(frozen=True, eq=False)
class _Totals:
    """What one pass learns of the rows. Those of two portions add up."""

    survey: Survey
    undefined: Tally
    fingerprint: Fingerprint
    observations: int
    events: float
    person_time: float
    exposure: float
    background: float
    """The population's expected events, in a model of excess rates."""
    constant: float
    """The part of the log-likelihood that no coefficient changes."""
    saturated: float
    """The log-likelihood if each row had its own rate."""
    fractions: int
    """The number of chunks with a weight that is not whole."""
    squares: float
    """The sum of the squared weights of the events."""
    counts: LevelCounts
    pool: Pool
    thinned: list[Observations]
    sample: list[pd.DataFrame]
    """Some rows from all over the frame, if the hazard changes within them."""

    def __add__(self, other: _Totals) -> _Totals:
        return _Totals(*add_each((*vars(self).values(),), (*vars(other).values(),)))


def _totals(
    quadrature: Quadrature, total_rows: int, room: int, rows: Rows, observations: Observations
) -> _Totals:
    from scipy.special import gammaln

    reader, undefined = quadrature.reader, Tally()
    surveyed = reader.formula.survey(observations.data)
    survey = surveyed[0]
    if survey.undefined:
        defined = defined_rows(rows, observations, surveyed)
        undefined, rows = reader.tally(rows, ~defined), rows.take(defined)
        observations = quadrature.observations(rows)
        survey = Survey(reader.formula.survey(observations.data)[0].seen, survey.undefined)
    exposure, at = reader.exposure(rows), np.flatnonzero(rows.events > 0)
    events, weights, constant = rows.events[at], rows.weights[at], observations.offsets
    factorials = gammaln(events + 1)
    if quadrature.mesh is None:
        constant = float(weights @ (events * np.log(exposure[at]) - factorials))
    background = float((reader.expected(rows) * rows.weights).sum()) if reader.background else 0.0
    sample, some = [], some_rows(len(rows), total_rows)
    if reader.timescales.flowing and not reader.is_table:
        sample = [take_rows(rows.frame.native, some)]
    marks: list[Any] = [
        reader.weighted(rows, exposure),
        *([] if reader.is_table else [rows.frame.series(ID)]),
    ]
    pool = Pool.of(observations, room)
    fractions = bool(reader.weights) and not whole_numbers(rows.weights)
    cells = pool.parts[0] if pool.parts and not reader.apart else observations
    waiting = {t: rows.frame.series(c).isna().to_numpy()[cells.row] for t, c in reader.apart}
    sampled = fractions or bool(reader.robust and reader.weights and not reader.cluster)
    return _Totals(
        survey,
        undefined,
        Fingerprint.of(rows.events, *marks),
        len(observations),
        float(events @ weights),
        float(reader.weighted(rows, reader.time(rows)).sum()),
        float(marks[0].sum()),
        background,
        constant - background,
        float(weights @ (events * np.log(events) - events - factorials)),
        int(fractions),
        float(events @ weights**2),
        LevelCounts.of(reader.formula, cells.data, cells.events, cells.exposure, sampled, waiting),
        pool,
        [observations.thinned(2 * len(some))],
        sample,
    )


def fit_model(
    source: Source,
    reader: Reader,
    total_rows: int,
    extents: Mapping[str, Extent],
    *,
    integrate: bool = False,
    scales_known: bool = True,
    robust: bool | None = None,
) -> PoissonFit:
    """Fit the reader's formula to about `total_rows` rows, whose clocks stay within `extents`."""
    reader = replace(reader, robust=is_robust(robust, reader.cluster))
    reader = replace(reader, formula=reader.timescales.filling(reader.formula))
    with progress_bar("poisson", "passes") as bar, ExitStack() as narrow:
        sample = SourceSample.of(source, reader)
        written, reader = reader.formula, replace(reader, formula=reader.formula.fixed(sample))
        apart = check_unstarted(
            reader.formula, sample.some(), source, reader.timescales, reader.mark, reader.columns
        )
        reader = replace(reader, apart=tuple(apart.items()))
        warn_of_misread(reader.formula, sample, reader.timescales)
        if not reader.is_table:
            warn_of_summaries(written, reader.formula, sample, sample.persons, reader.timescales)
        quadrature, table = Quadrature(reader), reader.reference.table if reader.reference else None
        if integrate:
            mesh = Mesh.of(reader.formula, reader.timescales.without_bands(), table, extents)
            quadrature = Quadrature(reader, mesh, ORDERS[0] if reader.timescales.flowing else 1)
        passes = Passes(source, quadrature, bar.update)
        part = functools.partial(_totals, quadrature, total_rows, passes.room)
        totals = passes.over_rows(part, _Totals.__add__)
        _check(totals, sample)
        variance = totals.background * (totals.squares / totals.events if totals.fractions else 1)
        warn_of_shortfall("poisson(background=)", totals.events, totals.background, variance)
        if totals.fractions and not reader.robust and robust is None:
            warn(
                "The weights are not whole numbers, but the errors take them as counts of rows. If "
                "they are sampling weights, add robust=True, or cluster= if persons are related. "
                "If they are not, say robust=False."
            )
        design = Design.of(reader.formula, totals.survey)
        check_width(design, source)
        if not design.names:
            raise LexisError("The formula has no terms. For one rate for all, write '1'.")
        if len(design.names) < _WIDE:  # or idle threads of BLAS spin on our cores
            narrow.enter_context(one_blas_thread())
        is_large = totals.observations * design.row_cells > _FEW_CELLS
        quadrature = replace(quadrature, sift=bool(totals.undefined), is_large=is_large)
        passes = replace(passes, quadrature=quadrature, held=totals.pool.held())
        totals = replace(totals, pool=Pool(None, 0))
        thinned, held = Observations.concat(totals.thinned), passes.held is not None
        penalised = penalised_terms(design)
        reml = reml_for(penalised, len(design.names))
        sampled = robust or (reader.robust and totals.fractions)
        unit = totals.squares / totals.events if penalised and sampled else 1.0
        likelihood, start = likelihood_and_start(passes, design, thinned, reml, unit)
        likelihood = replace(likelihood, events=totals.events, constant=totals.constant)
        del passes  # which would hold the first nodes beside later ones
        maximum = reml.maximise(effective(likelihood, unit), start)
        if not penalised:
            maximum = highest(likelihood, maximum)
        some, count = concat_tables(totals.sample or [pd.DataFrame()]), totals.fingerprint.rows
        if quadrature.order > 1 and not sample_is_settled(likelihood, maximum, unit, some, count):
            for order in ORDERS[1:]:
                # In two steps, so that the observations of two orders are never held at once.
                likelihood = with_nodes(likelihood, order)
                likelihood = likelihood.prepared() if held else likelihood
                coarse = maximum
                maximum = reml.maximise(effective(likelihood, unit), coarse.position)
                if is_settled(coarse, maximum, order, totals.events / unit):
                    break
        warn_unsettled(likelihood, maximum)
        evidence, loglik = effective(likelihood, unit), maximum.at.loglik * unit
        estimates, clusters = reml.estimates(evidence, maximum, corrected=True)
        smoothing = Smoothing.of(penalised, reml, evidence, maximum, unit)

    outside = reader.population.outside if reader.population else "raise"
    background, given = None, " with reference rates" if reader.reference else ""
    if reader.background:
        rates = reader.population.table if reader.population else None
        background, given = Background(rates, outside, totals.background), " with background rates"
    # The population's rate changes within a row of follow-up, which is then no Poisson count.
    counts = not integrate and (reader.is_table or not background)
    kind = "an integrated" if integrate else "a Poisson"
    fit = PoissonFit(
        loglik=loglik,
        converged=maximum.converged,
        clusters=clusters,
        rows=totals.fingerprint.rows,
        events=totals.events,
        person_time=totals.person_time,
        expected=totals.exposure if reader.reference else None,
        integrated=integrate,
        deviance=max(2 * (totals.saturated - loglik), 0.0) if counts else None,
        _design=design,
        _estimates=estimates,
        _smoothing=smoothing,
        _counts=totals.counts,
        _fingerprint=totals.fingerprint,
        _likelihood=f"{kind} likelihood{given}",
        _background=background,
        _hazard=LogLinearHazard(design, estimates, reader.timescales, table, outside, scales_known),
        _outcome=None if reader.is_table else reader.events,  # type: ignore[arg-type]
        _rows=replace(likelihood, passes=Passes(wrap(source.native), likelihood.passes.quadrature)),
    )
    fit._warn_of_design()
    if len(some) and not integrate:
        rows = reader.read(wrap(some).in_memory("poisson"))
        exposure = reader.weighted(rows, reader.exposure(rows))
        warn_long_rows(reader.lines(rows), exposure, design, estimates, extents)
    return fit


def _check(totals: _Totals, sample: SourceSample) -> None:
    lacking = [*sample.incomplete, *totals.survey.undefined]
    if not totals.fingerprint.rows:
        raise no_rows(lacking)
    report_missing(sample.findings.get("missing", Tally()) + totals.undefined, lacking)
    if not totals.events:
        raise LexisError(
            "There are no events in the rows at risk, so no model can be fitted. Check to= and "
            "from_=. rates() gives an upper limit for a rate with no events."
        )
