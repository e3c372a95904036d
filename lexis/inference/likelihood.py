"""What a model gives in order to be fitted and tested: the derivatives of its log-likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from lexis.inference.aliasing import Aliasing
from lexis.inference.estimates import Estimates
from lexis.inference.newton import Derivatives, Maximum, maximise
from lexis.inference.robust import sandwich
from lexis.inference.sparsity import product


class Likelihood(ABC):
    """A log-likelihood as a function of the position: `coefficients = aliasing.basis @ position`.

    In those coordinates no column is aliased, and the columns are orthonormal.
    """

    aliasing: Aliasing
    events: float
    """The weighted number of events."""
    start: np.ndarray
    """A position at which the likelihood is defined, and all covariates have no effect."""

    @abstractmethod
    def derivatives(self, position: np.ndarray) -> Derivatives:
        """The log-likelihood, the score and the observed information."""

    def cluster_scores(self, position: np.ndarray) -> np.ndarray | None:
        """A row for each cluster with its share of the score, if errors are to be robust."""
        return None

    @property
    def concave(self) -> bool:
        """Whether any maximum is the highest. If not, `restarts.highest` looks for others."""
        return True

    def other_starts(self) -> list[np.ndarray]:
        """Positions unlike `start`, near which the model is known to have further maxima."""
        return []

    def is_proper(self, position: np.ndarray) -> bool:
        """Whether the position is a model at all, as one with a negative hazard is not."""
        return True

    def prepared(self) -> Self:
        """The same, ready to be evaluated many times."""
        return self

    def maximise(self, start: np.ndarray | None = None, **options: Any) -> Maximum:
        """`newton.maximise`, with its options."""
        start = self.start if start is None else start
        return maximise(self.derivatives, start, self.events, **options)

    def estimates(self, maximum: Maximum, corrected: bool = False) -> tuple[Estimates, int | None]:
        """The coefficients with their covariance, and the number of clusters if it is robust.

        `corrected` multiplies a robust covariance by G / (G - 1), for G clusters.
        """
        scores, basis = self.cluster_scores(maximum.position), self.aliasing.basis
        root = maximum.root if scores is None else sandwich(maximum, scores, corrected)
        estimates = Estimates(basis @ maximum.position, product(basis, root), self.aliasing)
        return estimates, None if scores is None else len(scores)
