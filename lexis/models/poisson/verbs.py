"""Reading the arguments of `df.lexis.poisson` and `lexis.poisson`."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lexis.core.errors import LexisError, check_choice, listed
from lexis.core.labels import as_list
from lexis.core.types import AnyFrame, Column
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID, SCALES, TRANSITION, band
from lexis.followup.ids import warn_if_in_several_sets, warn_if_shared
from lexis.followup.outcome import resolve_outcome
from lexis.followup.slips import is_age, like_years
from lexis.followup.transitions import split_transition
from lexis.followup.weights import warn_of_weightless
from lexis.formula.parsing import Formula
from lexis.formula.steps import with_exact_steps
from lexis.frames import Ref, Source, wrap
from lexis.models.intent import (
    factor_groupings,
    warn_of_accruing,
    warn_of_pooling,
    warn_of_terms,
)
from lexis.models.moving_steps import warn_of_moving_steps
from lexis.models.poisson.fitting import fit_model
from lexis.models.poisson.result import PoissonFit
from lexis.models.poisson.rows import Reader
from lexis.models.timescales import Timescales, with_gaps
from lexis.population.count_table import warn_of_modelled_totals
from lexis.population.deaths import refuse_stacked_deaths, warn_of_other_deaths
from lexis.population.expected import Reference
from lexis.population.ratetable import RateTable
from lexis.population.repeats import warn_of_recounts


def fit_follow_up(
    cohort: Cohort,
    text: str,
    to: Any,
    from_: Any,
    reference: Any,
    outside: str,
    weights: Any,
    cluster: Any,
    integrate: bool,
    robust: bool | None,
    background: Any = None,
) -> PoissonFit:
    """The Poisson model of a Lexis frame."""
    check_choice("outside", outside, ["raise", "nearest", "drop"])
    if reference is not None and background is not None:
        raise LexisError(
            "Give reference= or background=, not both. The first multiplies the population's "
            "rates, for SMRs. The second adds to them, for excess mortality."
        )
    formula = with_exact_steps(Formula.parse(text, cohort.source.columns), cohort.scales)
    if integrate and DURATION in formula.columns:
        raise LexisError(
            f"With integrate=True the formula cannot use {DURATION}, which depends on the split. "
            "Name the timescale alone: it moves along each row."
        )
    source, weights = _bind(cohort.source, weights, "weights")
    if cluster is None and robust:
        warn_if_shared(cohort.source)
        cluster = ID
    source, cluster = _bind(source, cluster, "cluster")
    outcome = resolve_outcome(cohort, to, from_)
    reader = Reader(
        formula,
        Timescales.of_cohort(formula, cohort).with_reaches(cohort.source),
        outcome,
        weights=weights,
        cluster=cluster,
        reference=None if reference is None else Reference.of(cohort, reference, outside),
        orders=cohort.label_orders,
        background=None if background is None else Reference.of(cohort, background, outside),
    )
    if cluster is None and robust is None:
        warn_if_in_several_sets(source)
    _warn_of_intent(source, reader)
    warn_of_accruing(formula, cohort)
    if background is not None:
        refuse_stacked_deaths(cohort, outcome, "poisson(background=)")
        warn_of_other_deaths(cohort, outcome, "poisson(background=)")
    origins = cohort.origins(outcome.transitions)
    warn_of_pooling(formula, source, origins, chosen=to is not None)
    fit = fit_model(
        source, reader, cohort.rows, cohort.census.extents, integrate=bool(integrate), robust=robust
    )
    warn_of_moving_steps(fit._design.formula, cohort, outcome, held=False)
    return fit


def poisson(
    table: AnyFrame,
    formula: str,
    events: Column = "events",
    person_time: Column = "person_time",
    scales: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    weights: Column | None = None,
    cluster: Column | None = None,
    robust: bool | None = None,
    background: Column | None = None,
) -> PoissonFit:
    """Fit a Poisson model of rates to a table of events and person-time.

    Parameters
    ----------
    table : DataFrame
        One row per cell, as from ``df.lexis.tabulate`` or a publication.
    formula : str
        The right-hand side, as for ``df.lexis.poisson``.
    events, person_time : columns
        For a model of SMRs, give the expected events as `person_time`.
    scales : list of columns, or mapping of timescale to column, optional
        The columns that move with time in `cumulative_hazard` and `survival`. One that is named
        ``<scale>_band``, or used as ``C(column)``, holds the starts of bands; any other holds the
        time itself, such as a midpoint. By default, the columns named ``<scale>_band``.
        In such a column, if you name it here, a missing band is a clock that has not started,
        unless it is one of age or calendar time.
    weights, cluster : columns, optional
        As for ``df.lexis.poisson``.
    robust : bool, optional
        Sandwich errors, which allow for counts that vary more than Poisson's. Without `cluster`,
        each row is an independent unit, and each level of a factor needs many rows.
    background : column, optional
        The deaths that each cell expects at the population's rates, such as ``"expected"`` from
        ``df.lexis.smr``. The model is then of the excess rate: μ = expected + Y exp(x'β).

    Notes
    -----
    A cell with d events and person-time Y expects μ = Y exp(x'β), and adds d log μ - μ - log d! to
    the log-likelihood. The fit is that of R's ``glm(family=poisson)`` with the offset log Y.

    References
    ----------
    Breslow NE, Day NE (1987). Statistical Methods in Cancer Research, Volume II: The Design and
    Analysis of Cohort Studies, chapter 4. IARC.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"deaths": [17, 28], "years": [843.7, 632.3], "low": [0, 1]})
    >>> fit = lexis.poisson(table, "low", events="deaths", person_time="years")
    >>> fit.table().loc["low", ["ratio", "lower", "upper"]].round(2).tolist()
    [2.2, 1.2, 4.02]
    """
    source = wrap(table)
    if SCALES in source.columns and isinstance(events, str) and events not in source.columns:
        raise LexisError("lexis.poisson is for tables. On a Lexis frame, call df.lexis.poisson.")
    parsed = Formula.parse(formula, source.columns)
    timescales = Timescales.of(parsed, _read_scales(source, scales), source)
    source, counts = source.bind(events, "events")
    source, time = source.bind(person_time, "person_time")
    source, weight = _bind(source, weights, "weights")
    source, units = _bind(source, cluster, "cluster")
    if isinstance(background, RateTable):
        raise LexisError(
            "For a table, background= names its column of expected deaths, which df.lexis.smr "
            "gives. A RateTable goes with follow-up, in df.lexis.poisson."
        )
    source, expected = _bind(source, background, "background")
    # A missing band is a clock that has not started only if the user says that it is a clock.
    bands = {s: c for c, s in timescales.banded.items() if c == band(s) and scales is not None}
    late = tuple(
        scale
        for scale in with_gaps(source, bands)
        if not (is_age(scale) or like_years(timescales.starts[bands[scale]][:1]).any())
    )
    timescales = replace(timescales, late=late, assumed=scales is None)
    reader = Reader(parsed, timescales, counts, time, weight, units, background=expected)
    empty = source.empty()
    known = (
        scales is not None
        or bool(timescales.names)
        or not any(empty.series(column).dtype.kind in "fiu" for column in parsed.columns)
    )
    rows = source.reduce(len, operator.add, [counts.column])
    _warn_of_intent(source, reader)
    if not warn_of_modelled_totals(source, time, parsed.columns):
        warn_of_recounts(source, counts, time, (), parsed.columns)
    if TRANSITION in source.columns:
        warn_of_pooling(parsed, source, _origins(source), chosen=True)
    return fit_model(source, reader, rows, {}, scales_known=known, robust=robust)


def _warn_of_intent(source: Source, reader: Reader) -> None:
    warn_of_terms(reader.formula, source, reader.timescales.known)
    if reader.weights:
        levels = factor_groupings(reader.formula, source)
        warn_of_weightless(source, reader.weights, levels, reader.mark, reader.columns)


def _origins(table: Source) -> dict[str, str]:
    """The transitions of a table that was made from a stacked frame, and the state each leaves."""
    labels = table.reduce(
        lambda frame: set(frame.series(TRANSITION).dropna().unique()), operator.or_, [TRANSITION]
    )
    return {label: split_transition(str(label), ())[0] for label in sorted(labels)}


def _bind(source: Source, value: Any, role: str) -> tuple[Source, Ref | None]:
    return (source, None) if value is None else source.bind(value, role)


def _read_scales(source: Source, scales: Any) -> dict[str, str]:
    columns = source.columns
    if scales is None:
        return {c.removesuffix(band("")): c for c in map(str, columns) if c.endswith(band(""))}
    if isinstance(scales, Mapping):
        named = dict(scales)
    else:
        names = [str(name).removesuffix(band("")) for name in as_list(scales)]
        named = {name: name if name in columns else band(name) for name in names}
    if lacking := [scale for scale, column in named.items() if column not in columns]:
        raise LexisError(
            f"scales= names {listed(lacking)}, for which the table has no column. Its columns are "
            f"{listed(columns, 30)}."
        )
    return named
