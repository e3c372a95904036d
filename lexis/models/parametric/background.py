"""A population's rates, laid over the rows of a flexible model of excess mortality."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lexis.followup.cohort import Cohort
from lexis.followup.outcome import Outcome
from lexis.models.excess.fit import Background
from lexis.models.rows import ModelRows
from lexis.population.deaths import warn_of_shortfall
from lexis.population.expected import Reference


def covered(cohort: Cohort, outcome: Outcome, reference: Reference) -> Cohort:
    """The follow-up that the table has rates for. What it lacks is refused, or warned of."""
    frame = cohort.source.in_memory("flexible")
    reference.report(reference.check(frame, *outcome.mark(frame)))
    return replace(cohort, source=reference.crop(frame))


def background_of(rows: ModelRows, reference: Reference) -> tuple[Background, np.ndarray]:
    """The population's part of the fit, and its rate at the exit of each row with an event."""
    risk = rows.risk
    expected = reference.integrate(risk.frame)[risk.rows]
    if np.isnan(expected).any():
        used = np.isin(np.arange(len(risk.frame)), risk.rows)
        gaps = reference.gaps(risk.frame, used)
        reference.report(reference.check(risk.frame, used, np.zeros_like(used)) | {"gaps": gaps})
    observed, total = risk.weight[risk.event].sum(), float(risk.weight @ expected)
    variance = total if rows.frequencies else risk.weight**2 @ expected
    warn_of_shortfall("flexible(background=)", observed, total, variance)
    rates = np.zeros(len(risk))
    rates[risk.event] = reference.at_exits(risk.frame, risk.rows[risk.event])
    return Background(reference.table, reference.outside, total), rates
