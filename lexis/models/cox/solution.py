"""The maximum of a partial likelihood, with its covariance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lexis.core.errors import LexisError
from lexis.inference.aliasing import Aliasing, cholesky
from lexis.inference.effective import effective, scaled
from lexis.inference.estimates import Estimates
from lexis.inference.orthonormal import nearly_aliased, penalised_aliasing
from lexis.kernels.cox_ranges import cached_order
from lexis.models.cox.event_times import EventTimes
from lexis.models.cox.partial_likelihood import CoxDerivatives, PartialLikelihood, evaluate
from lexis.models.cox.risk_data import RiskData
from lexis.models.cox.risk_set_sums import RiskSetSums
from lexis.models.smoothing import PenalisedTerm, Smoothing, reml_for


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxSolution:
    """A fit in terms of arrays. But for `aliasing`, all is without the aliased columns."""

    sample: RiskData
    times: EventTimes
    clusters: np.ndarray | None
    aliasing: Aliasing
    beta: np.ndarray
    root: np.ndarray
    """The covariance is `root @ root.T`."""
    inverse_information: np.ndarray
    """The covariance, unless the errors are robust."""
    loglik: float
    null_loglik: float
    converged: bool
    infinite: np.ndarray
    """Which coefficients run to infinity."""
    smoothing: Smoothing | None = None

    @classmethod
    def of(
        cls,
        sample: RiskData,
        times: EventTimes,
        clusters: np.ndarray | None,
        terms: Sequence[PenalisedTerm] = (),
        *,
        centre: np.ndarray,
        derived: np.ndarray,
        evaluate: Callable[[RiskData, np.ndarray], CoxDerivatives] = evaluate,
        likelihood_of: Callable[..., PartialLikelihood] = PartialLikelihood.of,
        any_order: bool = False,
    ) -> Self:
        """A model that weights its risk sets gives its own `evaluate` and `likelihood_of`.

        With `any_order`, those know the rows only from their arguments, so the rows may be sorted.
        `centre` is what was taken off each column. One that seems aliased gets a closer look only
        if it is `derived` from earlier ones: that of a stored copy would fit its rounding.
        """
        given, given_clusters = sample, clusters
        if (
            any_order
            and (order := cached_order(sample.first, sample.stop, sample.slots)) is not None
        ):
            sample, clusters = (
                sample.reordered(order),
                None if clusters is None else clusters[order],
            )
        null = evaluate(sample, np.zeros(sample.size))
        if not null.finite:
            raise LexisError(
                "The covariates or weights are too large to compute with. Rescale them."
            )
        reml, events = reml_for(terms, sample.size), sample.deaths.sum()
        free = ~reml.penalised
        aliasing = Aliasing.of_information(
            null.information[free][:, free], null.moments[free], events
        )
        if aliasing.aliased.any() or nearly_aliased(aliasing):
            # The information squares the condition number, and would lose a cubic in calendar year.
            own = sample.keeping(np.flatnonzero(free))
            rounded = aliasing.aliased & ~derived[free]
            apart, root = own.orthonormal(centre[free], fixed=rounded)
            at = evaluate(apart, np.zeros(apart.size))
            factor = cholesky(at.information, at.moments) @ root
            aliasing = Aliasing.of(factor, events, aliasing.sizes)
        aliasing = penalised_aliasing(aliasing, reml.penalised, np.sqrt(null.moments / events))
        kept = np.flatnonzero(~aliasing.aliased)
        likelihood = likelihood_of(sample.keeping(kept), aliasing, clusters)
        unit = 1.0
        if terms and clusters is not None and not sample.frequencies:
            unit = float(np.average(sample.event_weight, weights=sample.event_weight))
        evidence = effective(likelihood, unit)
        at_start = scaled(null.in_basis(aliasing.basis), 1 / unit)
        maximum = reml.maximise(evidence, at_start=None if nearly_aliased(aliasing) else at_start)
        estimates, _ = reml.estimates(evidence, maximum)
        model_based, infinite = likelihood.basis @ maximum.root, np.zeros(len(kept), bool)
        if maximum.diverges:
            infinite = maximum.moving(likelihood.basis, likelihood.ranges)
        return cls(
            sample=likelihood.data if sample is given else given.keeping(kept),
            times=times,
            clusters=given_clusters,
            aliasing=aliasing,
            beta=estimates.coefficients[kept],
            root=estimates.root[kept],
            inverse_information=model_based @ model_based.T / unit,
            loglik=maximum.at.loglik * unit,
            null_loglik=null.loglik,
            converged=maximum.converged,
            infinite=infinite,
            smoothing=Smoothing.of(terms, reml, evidence, maximum, unit),
        )

    @property
    def kept(self) -> np.ndarray:
        """The positions of the columns among all coefficients."""
        return np.flatnonzero(~self.aliasing.aliased)

    @property
    def default_method(self) -> str:
        """The baseline that goes with the handling of ties."""
        return "efron" if self.sample.ties in ("efron", "exact") else "breslow"

    def likelihood(self) -> PartialLikelihood:
        return PartialLikelihood.of(self.sample, self.aliasing, self.clusters)

    def risk_set_sums(self, method: str | None = None) -> RiskSetSums:
        """Those at the estimates, for the baseline `method`."""
        return RiskSetSums(self.sample, self.beta, efron=(method or self.default_method) == "efron")

    def widened(self, values: np.ndarray, fill: float) -> np.ndarray:
        """`values` with `fill` for the aliased columns, along the last axis."""
        if not self.aliasing.aliased.any():
            return values
        whole = np.full((*values.shape[:-1], len(self.aliasing.aliased)), fill, values.dtype)
        whole[..., self.kept] = values
        return whole

    def estimates(self) -> Estimates:
        return Estimates(self.widened(self.beta, 0), self.widened(self.root.T, 0).T, self.aliasing)

    def columns(self, coefficients: tuple[int, ...]) -> np.ndarray:
        """The columns of those of some coefficients that are not aliased."""
        return np.flatnonzero(np.isin(self.kept, coefficients))
