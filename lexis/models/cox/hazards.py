"""Cumulative hazards for given covariates, with what their variances are made of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from lexis.models.cox.baseline import increments
from lexis.models.cox.likelihood import Slots


@dataclass(frozen=True, eq=False)
class Hazard:
    """Hazards, their variances were the coefficients known, and their gradients in those.

    The gradients have one more axis, the last.
    """

    value: np.ndarray
    variance: np.ndarray
    gradient: np.ndarray

    def __add__(self, other: Hazard) -> Hazard:
        return Hazard(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.value, self.variance, self.gradient))

    def take(self, slots: np.ndarray) -> Hazard:
        return Hazard(*(values[slots] for values in self))

    def summed(self, counts: np.ndarray) -> Hazard:
        """The sums of the first `counts` slots."""
        padded = (np.concatenate([np.zeros((1, *values.shape[1:])), values]) for values in self)
        return Hazard(*(values.cumsum(axis=0)[counts] for values in padded))

    def times(self, eta: np.ndarray, z: np.ndarray) -> Hazard:
        """The hazards times ``exp(eta)``, where `eta` has the gradient `z`."""
        risk = np.exp(eta)
        gradient = risk[..., None] * (self.gradient + z * self.value[..., None])
        return Hazard(risk * self.value, risk**2 * self.variance, gradient)

    def se(self, cov: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variance + ((self.gradient @ cov) * self.gradient).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each slot's hazard at the centre of the covariates."""

    jumps: Hazard
    beta: np.ndarray
    g: np.ndarray
    function: np.ndarray

    @classmethod
    def of(cls, slots: Slots, beta: np.ndarray, method: str) -> Self:
        jumps = Hazard(
            increments(slots, method), slots.hazard_variance(), -slots.hazard_times_mean()
        )
        return cls(jumps, beta, slots.sample.g, slots.sample.function)

    def at(self, slots: np.ndarray, x: np.ndarray) -> Hazard:
        """The jumps at `slots`, where the centred covariates are the rows of `x`."""
        z = x * self.g[slots][:, self.function]
        return self.jumps.take(slots).times(z @ self.beta, z)

    def cumulative(self, slots: np.ndarray, counts: np.ndarray, x: np.ndarray) -> Hazard:
        """For each row of `x`, the sums of the first `counts` of the jumps at `slots`.

        The rows must agree in the columns with time-varying effects. They then have
        proportional hazards, so only the first is summed.
        """
        apart = (x - x[0])[:, None, :]
        return self.at(slots, x[0]).summed(counts).times(apart @ self.beta, apart)
