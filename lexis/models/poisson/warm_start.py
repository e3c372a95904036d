"""A fast path for large fits, which changes no result: start from the fit to a sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lexis.formula.design import Design
from lexis.inference.effective import effective
from lexis.inference.reml import Reml
from lexis.models.poisson.excess import ExcessLikelihood
from lexis.models.poisson.likelihood import PoissonLikelihood
from lexis.models.poisson.observations import Observations
from lexis.models.poisson.passes import Passes
from lexis.models.poisson.pooling import in_chunks

_FEW = 10_000
"""Observations so few cost little, and a sample of them may lead astray."""
_MOST_COLUMNS = 1000
"""With more, the sample would leave some levels without events."""
_MOST_PENALISED = 300
"""With more penalised coefficients, the algebra of a step costs more than its pass."""


def likelihood_and_start(
    passes: Passes, design: Design, sample: Observations, reml: Reml, unit: float = 1.0
) -> tuple[PoissonLikelihood, np.ndarray]:
    """The likelihood of all observations, and a position from which to seek its maximum.

    A fit to a weighted `sample` spares most of the passes over all of them. If no column is
    aliased in the sample, none is in the whole. `unit` is that of the `effective` likelihood.
    """
    model = ExcessLikelihood if passes.quadrature.reader.background else PoissonLikelihood
    is_long = passes.held is None or sum(map(len, passes.held)) > 4 * max(len(sample), _FEW)
    if is_long and len(design.names) <= _MOST_COLUMNS and reml.penalised.sum() <= _MOST_PENALISED:
        trial = model.of(replace(passes, held=in_chunks(sample), tick=None), design, reml.widths)
        if not trial.aliasing.aliased.any():
            rough = reml.maximise(effective(trial, unit), settled=1e-2, steps=12)
            reml.sample = effective(trial, unit)
            start = rough.position + rough.step if rough.converged else trial.start
            return replace(trial, passes=passes), start
    likelihood = model.of(passes, design, reml.widths)
    return likelihood, likelihood.start
