"""Weighted sums of a Cox model's jumps, and their gradients.

At the event time j, the cumulative hazard of a person with the covariates z jumps by

    jump[j] = baseline[j] * exp(z @ beta).

The parameters are beta and the logarithms of the baseline's jumps. Given beta, those are
independent, with `relative_variance` (about 1 / events), and move with beta by minus the mean of z
in the risk set. So a sum of `load[j] * jump[j]` has the variance

    sum of (load * jump)**2 * relative_variance  +  g' V g,
    where g = sum of load * jump * (z - mean).

The loads are 1 within a range of time for a cumulative hazard, and a kernel for a smooth hazard.

Tsiatis AA (1981). A large sample study of Cox's regression model. Annals of Statistics 9, 93-108.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lexis.curves.smoothing import kernel_weights

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_COLUMNS_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class Jumps:
    """The jumps of one cumulative hazard."""

    time: np.ndarray
    value: np.ndarray
    log_gradient: np.ndarray
    """Of the logarithm of each jump, in the coefficients."""
    relative_variance: np.ndarray
    position: np.ndarray
    """Of each jump's own parameter. They come after the coefficients."""

    def take(self, at: np.ndarray | slice) -> Jumps:
        return Jumps(**{name: values[at] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Ranges:
    """Loads of 1 on the jumps ``first <= j < stop``, by line and time. Alike lines may be one."""

    first: np.ndarray
    stop: np.ndarray

    def sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """The sums of each column of `values` times the loads to some power, on a last axis."""
        finite = np.isfinite(values)
        if finite.all():
            totals = np.concatenate([np.zeros((1, values.shape[1])), values.cumsum(axis=0)])
            return totals[self.stop] - totals[self.first]
        # A jump that is infinite or missing must not spoil the ranges that leave it out.
        sums = self.sums(np.where(finite, values, 0.0))
        sums[self.sums(np.isinf(values)) > 0] = np.inf
        sums[self.sums(np.isnan(values)) > 0] = np.nan
        return sums

    def loads(self, weight: np.ndarray, cell: np.ndarray, cells: int, jumps: int) -> np.ndarray:
        """The weighted sums of the loads in each cell, with a column for each jump."""
        begin, end = (
            np.bincount((cell * (jumps + 1) + at).ravel(), weight.ravel(), cells * (jumps + 1))
            for at in (self.first, self.stop)
        )
        return (begin - end).reshape(cells, -1).cumsum(axis=1)[:, :-1]


@dataclass(frozen=True, eq=False)
class Kernels:
    """The loads that smooth the jumps at `event_times` into a hazard at `times`."""

    event_times: np.ndarray
    times: np.ndarray
    observed: np.ndarray
    bandwidth: float

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        distinct, at = np.unique(self.times.ravel(), return_inverse=True)
        return distinct, at.reshape(self.times.shape)

    def _each(self) -> Iterator[tuple[int, slice, np.ndarray]]:
        return kernel_weights(self.event_times, self._distinct[0], self.observed, self.bandwidth)

    def sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        distinct, at = self._distinct
        sums = np.full((len(distinct), values.shape[1]), np.nan)
        for number, near, kernel in self._each():
            sums[number] = kernel**power @ values[near]
        return sums[at]

    def loads(self, weight: np.ndarray, cell: np.ndarray, cells: int, jumps: int) -> np.ndarray:
        time = np.broadcast_to(self._distinct[1], cell.shape)
        pairs, pair = np.unique((time * cells + cell).ravel(), return_inverse=True)
        total, loads = np.bincount(pair, weight.ravel()), np.zeros((cells, jumps))
        bounds = pairs.searchsorted(np.arange(len(self._distinct[0]) + 1) * cells)
        for number, near, kernel in self._each():
            own = slice(bounds[number], bounds[number + 1])
            loads[pairs[own] % cells, near] += total[own, None] * kernel
        return loads


@dataclass(frozen=True, eq=False)
class Proportional:
    """Lines whose hazards are `risk` times that of the first, which has these `jumps`."""

    rows: np.ndarray
    stratum: int
    jumps: Jumps
    apart: np.ndarray
    """Each line's covariates less those of the first."""
    risk: np.ndarray
    """As a column."""


@dataclass(frozen=True, eq=False)
class JumpSums:
    """`Curves` that are sums of jumps."""

    value: np.ndarray
    parts: Sequence[tuple[Proportional, Ranges | Kernels]]
    root: np.ndarray
    """The coefficients have the covariance `root @ root.T`."""
    size: int

    def errors(self) -> np.ndarray:
        variance = np.empty(self.value.shape)
        for lines, loads in self.parts:
            jumps, value, risk = lines.jumps, self.value[lines.rows, :, None], lines.risk[..., None]
            own = (jumps.value**2 * jumps.relative_variance)[:, None]
            total = (risk**2 * loads.sums(own, power=2))[..., 0]
            for at in range(0, self.root.shape[1], _COLUMNS_AT_ONCE):
                root = self.root[:, at : at + _COLUMNS_AT_ONCE]
                shared = loads.sums(jumps.value[:, None] * (jumps.log_gradient @ root))
                total += ((risk * shared + value * (lines.apart @ root)[:, None]) ** 2).sum(axis=-1)
            variance[lines.rows] = total
        return np.where(np.isfinite(self.value), np.sqrt(variance), np.nan)

    def gradient_of_sums(self, weight: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
        gradient, count = np.zeros((cells, self.size)), len(self.root)
        weighted = weight * np.where(weight == 0, 0.0, self.value)
        for lines, loads in self.parts:
            jumps, own = lines.jumps, cell[lines.rows]
            if not len(jumps.time):
                continue
            # Only the run of cells that these lines add to is worked on.
            low, high = own.min(), own.max() + 1
            own, part = own - low, gradient[low:high]
            loaded = loads.loads(weight[lines.rows] * lines.risk, own, high - low, len(jumps.time))
            loaded *= np.where(np.isfinite(jumps.value), jumps.value, 0.0)
            part[:, jumps.position[0] : jumps.position[-1] + 1] += loaded
            part[:, :count] += loaded @ jumps.log_gradient
            part[:, :count] += _by_cell(weighted[lines.rows], own, high - low) @ lines.apart
        return gradient


def _by_cell(values: np.ndarray, cell: np.ndarray, cells: int) -> csc_array:
    """A matrix with each line's values in its column, and in the rows of their cells."""
    from scipy.sparse import csc_array

    firsts = np.arange(len(values) + 1) * values.shape[1]
    return csc_array((values.ravel(), cell.ravel(), firsts), (cells, len(values)))
