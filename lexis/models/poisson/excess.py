"""The likelihood of an excess rate: rate = `background` + exp(x'β).

An observation has `events` d, `exposure` Y, and the population's rate b at its events. With
μ = Y exp(x'β) excess deaths, and the `share` p = exp(x'β) / (b + exp(x'β)) of a death that is due
to the excess,

    loglik      = Σ (d log(b + exp(x'β)) - μ) + constant
    score       = Σ (d p - μ) x
    information = Σ (μ - d p (1 - p)) x x'.

The population's expected deaths are part of the constant, so follow-up needs no split at the cells
of the rate table. The information is not always positive: the likelihood is not concave.

References
----------
Estève J, Benhamou E, Croasdale M, Raymond L (1990). Relative survival and the estimation of net
survival: elements for further discussion. Statistics in Medicine 9, 529-538.

Dickman PW, Sloggett A, Hills M, Hakulinen T (2004). Regression models for relative survival.
Statistics in Medicine 23, 51-64.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lexis.inference.newton import Maximum
from lexis.models.poisson.likelihood import Contributions, PoissonLikelihood
from lexis.models.poisson.observations import BACKGROUND, Observations

_LONGEST_STEP = 1.0


class ExcessLikelihood(PoissonLikelihood):
    @property
    def concave(self) -> bool:
        return False

    def contributions(self, block: Observations, log_rate: np.ndarray) -> Contributions:
        excess, at = block.exposure * np.exp(log_rate), np.flatnonzero(block.events)
        deaths, own = block.events[at], np.exp(log_rate[at])
        rate = own + block.data[BACKGROUND].to_numpy()[at]
        share = own / rate
        residual, weight = -excess, excess.copy()
        residual[at] += deaths * share
        weight[at] -= deaths * share * (1 - share)
        loglik = np.einsum("i,i->", deaths, np.log(rate)) - excess.sum()
        return Contributions(float(loglik), residual, weight)

    def maximise(self, start: np.ndarray | None = None, **options: Any) -> Maximum:
        return super().maximise(start, **{"shorten": _shortened, **options})


def _shortened(position: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Where the excess is near 0 the likelihood is flat, and a long step could strand there."""
    return step / max(float(np.linalg.norm(step)) / _LONGEST_STEP, 1.0)
