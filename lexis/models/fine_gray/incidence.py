"""The cumulative incidence of a Fine-Gray model, with errors from each person's influence.

    incidence(t) = 1 - exp(-sum of the baseline's jumps up to t * exp(x'β)).

The jumps and their gradients are those of a Cox model. Their errors are not: the weights make the
jumps depend on one another and on β. So a variance is the sum of squares of the persons' influence,
which is that on β and on the logarithm of each jump, times the gradient.

Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a competing risk.
Journal of the American Statistical Association 94, 496-509.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lexis.inference.estimates import Estimates, square_root
from lexis.inference.limits import probability_limits
from lexis.inference.orthonormal import nearly_aliased
from lexis.models.cox.baseline import Baseline
from lexis.models.cox.hazard import CoxHazard
from lexis.models.cox.jumps import Jumps
from lexis.models.cox.prediction import Predictor
from lexis.models.fine_gray.likelihood import FineGrayLikelihood, SubdistributionSums
from lexis.models.prediction.groups import Estimate, Groups
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantities import SURVIVAL, Columns, Quantity
from lexis.models.prediction.times import Times

_AT_ONCE = 1 << 21
"""Persons times columns of influence in one pass."""
_MOST_HELD = 1 << 25
"""Persons times merged jumps, above which each value takes a pass of its own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SubdistributionHazard(CoxHazard):
    likelihood: FineGrayLikelihood
    sums: SubdistributionSums
    on_coefficients: np.ndarray
    """The influence of each cluster."""
    root: np.ndarray | None = None
    """Of the covariance of all parameters, once the jumps are merged into a few."""

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        estimates: Estimates,
        likelihood: FineGrayLikelihood,
        extend: bool,
    ) -> Self:
        solution = predictor.solution
        sums = SubdistributionSums(likelihood.data, likelihood.competing, solution.beta)
        mean = solution.widened(sums.mean, 0.0)
        position, unused = mean.shape[1] + np.arange(len(mean)), np.full(len(mean), np.nan)
        jumps = Jumps(solution.times.time, sums.hazard, -mean, unused, position)
        scores = likelihood.by_cluster(sums.influence(sums.mean, likelihood.data.x))
        influence = scores @ solution.inverse_information
        if nearly_aliased(solution.aliasing):  # then that product has lost most of its digits
            at = solution.aliasing.position(estimates.coefficients)
            inverse = np.linalg.pinv(likelihood.derivatives(at).information)
            influence = scores @ likelihood.basis @ inverse @ likelihood.basis.T
        return cls(
            *(predictor, estimates, Baseline(jumps, solution.times.bounds), extend),
            likelihood=likelihood,
            sums=sums,
            on_coefficients=solution.widened(influence, 0.0),
        )

    def errors(self, gradient: np.ndarray) -> np.ndarray:
        if self.root is not None:
            return np.linalg.norm(gradient @ self.root, axis=-1)
        shared, own = np.split(gradient.reshape(-1, self.size).T, [self.on_coefficients.shape[1]])
        errors = np.empty(own.shape[1])
        for some in self._passes(len(errors)):
            influence = self.on_coefficients @ shared[:, some] + self._on_jumps(own[:, some])
            errors[some] = np.linalg.norm(influence, axis=0)
        return errors.reshape(gradient.shape[:-1])

    def only_at(self, start: pd.DataFrame, offset: np.ndarray, times: np.ndarray) -> Hazard:
        merged = super().only_at(start, offset, times)
        assert isinstance(merged, SubdistributionHazard)
        jumps, count = self.baseline.jumps, len(merged.baseline.jumps.time)
        if count * len(self.sums.risk) > _MOST_HELD or count > len(start) * len(times):
            return self
        part_of = merged.baseline.passed(self.predictor.solution.times.stratum, jumps.time) - 1
        share = (jumps.value / merged.baseline.jumps.value[part_of])[:, None]
        loads = (share * (part_of[:, None] == np.arange(count)[own]) for own in self._passes(count))
        influence = np.hstack([self.on_coefficients, *map(self._on_jumps, loads)])
        return replace(merged, root=square_root(influence.T @ influence))

    def _on_jumps(self, loads: np.ndarray) -> np.ndarray:
        """Each cluster's influence on sums of the log jumps, with a column of `loads` for each."""
        by_slot = np.divide(loads, -self.likelihood.data.deaths[:, None], order="C")
        return self.likelihood.by_cluster(self.sums.influence(by_slot))

    def _passes(self, columns: int) -> Iterator[slice]:
        width = max(_AT_ONCE // len(self.sums.risk), 1)
        return (slice(at, at + width) for at in range(0, columns, width))


def _incidence(groups: Groups, times: Times) -> Estimate:
    spared = SURVIVAL.estimate(groups, times)
    return Estimate(1 - spared.value, -spared.gradient)


def _with_limits(value: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    if ci != "log-log":
        return value, se, *probability_limits(value, se, ci, level)
    lower, upper = probability_limits(1 - value, se, ci, level)
    return value, se, 1 - upper, 1 - lower


INCIDENCE = Quantity("cumulative_incidence", _incidence, _with_limits, needs_only_ends=True)
