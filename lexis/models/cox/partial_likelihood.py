"""Cox's partial likelihood, with its score and information.

At each event time, or slot, let the risk set have the sums S0 = Σ w exp(z'β), S1 = Σ w z exp(z'β)
and S2 = Σ w z z' exp(z'β) over its rows, with weights w and covariates z. With `deaths` d there,

    loglik      = Σ_events w z'β - Σ_slots d log S0
    score       = Σ_events w z   - Σ_slots d S1 / S0
    information = Σ_slots d (S2 / S0 - (S1 / S0)(S1 / S0)').

That is Breslow's form for tied events. `risk_set_sums` has Efron's, and `ties` the exact ones.

References
----------
Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34,
187-220.

Andersen PK, Gill RD (1982). Cox's regression model for counting processes: a large sample study.
The Annals of Statistics 10, 1100-1120.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from lexis.core.progress import progress_bar
from lexis.inference.aliasing import Aliasing
from lexis.inference.likelihood import Likelihood
from lexis.inference.newton import Derivatives, Maximum
from lexis.inference.orthonormal import nearly_aliased
from lexis.kernels.cox_ranges import products
from lexis.models.cox.residuals import cluster_scores
from lexis.models.cox.risk_data import RiskData
from lexis.models.cox.risk_set_sums import RiskSetSums
from lexis.models.cox.sparse_likelihood import sparse_derivatives
from lexis.models.cox.sparse_rows import SparseRows
from lexis.models.cox.ties import add_discrete, add_exact

_FIRST_REACH = 8.0
"""The widest range of log hazard ratios among the events that a first step may try."""


@dataclass(frozen=True, eq=False)
class CoxDerivatives(Derivatives):
    moments: np.ndarray
    """The diagonal of Σ d S2 / S0, which is the scale of the information's rounding error."""


def evaluate(data: RiskData, beta: np.ndarray) -> CoxDerivatives:
    """The partial likelihood at `beta`. Where risk scores overflow, it is not `finite`."""
    with np.errstate(all="ignore"):
        if (found := sparse_derivatives(data, beta)) is not None:
            return CoxDerivatives(*found)
        sums = RiskSetSums(data := data.expanded(), beta, efron=data.ties == "efron")
        # With a single event, all four ways of handling ties agree.
        simple = (data.tied == 1) | (data.ties in ("efron", "breslow"))
        deaths, counted = data.deaths * simple, simple[data.event_slot]
        weight = data.event_weight * counted
        loglik = weight @ sums.event_eta - deaths @ sums.log_total()
        score = weight @ data.event_z - deaths @ sums.mean
        information = -sums.mean_products(deaths)
        hazard = sums.hazard * simple
        if not simple.all() and data.ties == "exact":
            loglik += add_exact(sums, ~simple, hazard, score, information)

        own = sums.event_risk * sums.own_hazard[data.event_slot] * counted
        moments = _survivor_products(sums, hazard) + products(data.event_z, own)
        information += moments
        scale = moments.diagonal()
        if not simple.all() and data.ties == "discrete":
            loglik += add_discrete(data, beta, np.flatnonzero(~simple), score, information)
            scale = scale + (data.deaths * ~simple) @ _mean_squares(data)
        return CoxDerivatives(float(loglik), score, (information + information.T) / 2, scale)


def _survivor_products(sums: RiskSetSums, hazard: np.ndarray) -> np.ndarray:
    """The survivors' part of Σ d S2 / S0, where `hazard` is d / S0.

    It is summed by row instead of by slot, so that no slot ever holds a matrix.
    """
    data = sums.sample
    total = np.zeros((data.size, data.size))
    for one, other in combinations_with_replacement(np.unique(data.function), 2):
        values = hazard * data.g[:, one] * data.g[:, other] if other else hazard
        whole = products(data.x, sums.survivors.by_row(values[:, None])[:, 0])
        block = np.outer(data.function == one, data.function == other)
        np.copyto(total, whole, where=block | block.T)
    return total


def _mean_squares(data: RiskData) -> np.ndarray:
    """The rough size of each squared covariate at each slot."""
    squares = np.einsum("ij,ij->j", data.x, data.x) / len(data.x)
    return np.broadcast_to(squares * data.factors() ** 2, (data.slots, data.size))


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood):
    """The partial likelihood of `data`, which lacks the columns that are aliased."""

    data: RiskData
    aliasing: Aliasing
    clusters: np.ndarray | None
    """Each row's cluster, if the errors are robust."""
    events: float
    start: np.ndarray

    @classmethod
    def of(
        cls, data: RiskData, aliasing: Aliasing, clusters: np.ndarray | None
    ) -> PartialLikelihood:
        return cls(data, aliasing, clusters, float(data.deaths.sum()), np.zeros(data.size))

    @cached_property
    def basis(self) -> np.ndarray:
        """The coefficients of the columns of `data` are `basis @ position`."""
        return self.aliasing.basis[~self.aliasing.aliased]

    @cached_property
    def working(self) -> tuple[RiskData, np.ndarray]:
        """The `data` and `basis` to compute with: orthonormal columns, if digits would be lost."""
        if not nearly_aliased(self.aliasing):
            return self.data, self.basis
        data, root = self.data.orthonormal()
        return data, root @ self.basis

    @cached_property
    def ranges(self) -> np.ndarray:
        """How far apart two rows can be in each covariate."""
        x = self.data.x
        return (
            x.ranges() if isinstance(x, SparseRows) else np.ptp(x, axis=0) * self._largest_factors
        )

    @property
    def _largest_factors(self) -> np.ndarray:
        return np.abs(self.data.g).max(axis=0)[self.data.function]

    def derivatives(self, position: np.ndarray) -> Derivatives:
        data, basis = self.working
        return evaluate(data, basis @ position).in_basis(basis)

    def cluster_scores(self, position: np.ndarray) -> np.ndarray | None:
        if self.clusters is None:
            return None
        data, basis = self.working
        return cluster_scores(data, basis @ position, self.clusters) @ basis

    def maximise(self, start: np.ndarray | None = None, **options: Any) -> Maximum:
        with progress_bar("cox", "steps") as bar:

            def shorten(position: np.ndarray, step: np.ndarray) -> np.ndarray:
                # A rare covariate with a large effect would send a step far out, where all is flat.
                bar.update()
                reach = max(_FIRST_REACH, self._spread(position))
                return step * reach / max(reach, self._spread(step))

            options = {"shorten": shorten, "settled": 3e-10, "stalled": 2e-6, **options}
            maximum = super().maximise(start, **options)
        return replace(maximum, diverges=maximum.diverges and self._is_long(maximum.step))

    def _spread(self, position: np.ndarray) -> float:
        """The range of the log hazard ratios among the events."""
        data, beta = self.data, self.basis @ position
        is_sparse = isinstance(data.x, SparseRows)
        return float(np.ptp((data.x @ beta)[data.events] if is_sparse else data.event_z @ beta))

    def _is_long(self, step: np.ndarray) -> bool:
        """Whether a step changes any hazard ratio by 10%, as one towards infinity does."""
        among_rows = np.ptp(self.data.x @ (self.basis @ step * self._largest_factors))
        return bool(max(among_rows, self._spread(step)) >= 0.1)
