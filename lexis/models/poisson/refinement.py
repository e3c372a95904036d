"""Fitting an integrated hazard with more and more nodes, until they change nothing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.frames import wrap
from lexis.inference.effective import effective
from lexis.inference.newton import Maximum
from lexis.models.poisson.likelihood import PoissonLikelihood
from lexis.models.poisson.passes import Passes
from lexis.models.poisson.rows import Reader
from lexis.models.prediction.integration import ORDERS

_SETTLED = 1e-7
"""A root mean square change in the fitted log rates that counts as none."""
_TRIAL_ROWS = 2000


def with_nodes(likelihood: PoissonLikelihood, order: int) -> PoissonLikelihood:
    """The likelihood with `order` nodes in each piece. It holds no observations yet."""
    passes = likelihood.passes
    quadrature = replace(passes.quadrature, order=order)
    return replace(likelihood, passes=Passes(passes.source, quadrature, passes.tick))


def _is_piecewise_cubic(reader: Reader) -> bool:
    """Whether each timescale enters as itself or by a spline, so that no row can hide a jump."""
    flowing = reader.timescales.flowing.keys()
    return all(
        factor.column or (factor.breakpoints and all(x.column for x, _ in factor.breakpoints))
        for factor in reader.formula.factors.values()
        if not flowing.isdisjoint(factor.columns)
    )


def sample_is_settled(
    likelihood: PoissonLikelihood, maximum: Maximum, unit: float, sample: pd.DataFrame, rows: int
) -> bool:
    """Whether a `sample` of many `rows` shows that more nodes would change nothing.

    It must stand for them all: in every direction it has its share of their information, within a
    half. Its own change must be under a third of what would count.
    """
    quadrature, root = likelihood.passes.quadrature, maximum.root
    if rows <= 10 * _TRIAL_ROWS or not _is_piecewise_cubic(quadrature.reader):
        return False
    sample = sample.iloc[:: max(len(sample) // _TRIAL_ROWS, 1)]
    trial = replace(likelihood, passes=Passes(wrap(sample), quadrature))
    coarse, fine = (
        effective(with_nodes(trial, order), unit * len(sample) / rows).derivatives(maximum.position)
        for order in ORDERS[:2]
    )
    errors = np.linalg.norm((fine.score - coarse.score) @ root)
    if not errors < _SETTLED / 3 * np.sqrt(likelihood.events / unit):
        return False
    excess = root.T @ (coarse.information - maximum.at.information) @ root
    return bool(np.abs(np.linalg.eigvalsh(excess)).max(initial=0) < 0.5)


def is_settled(coarse: Maximum, fine: Maximum, order: int, events: float) -> bool:
    """Whether more nodes changed nothing. Warns if they did, and there are no more to try."""
    errors = np.linalg.norm(np.linalg.solve(fine.root, fine.position - coarse.position)[~fine.flat])
    if order == ORDERS[-1] and errors > 0.01:
        warn(
            f"The integral of the hazard did not settle: estimates may be off by {errors:.2g} "
            "standard errors. A term jumps at times that differ between persons, or grows without "
            "bound. Cut the follow-up at those times first, or simplify the term."
        )
    # Beside a pole, such as that of log(t), more nodes gain little.
    return bool(errors < _SETTLED * (1 if order < 14 else 10) * np.sqrt(events))
