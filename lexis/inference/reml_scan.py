"""A scan of the restricted likelihood along one smoothing parameter λ.

A straight line and a curve are often both local maxima. If the log-likelihood is quadratic, the
whole profile has a closed form, and no rows are read. Let D be one penalty's part of S, V be
(I + S)⁻¹, μ the eigenvalues of D^½ V D^½, and z the estimate D^½ θ in its eigenvectors. Then to
multiply D by 1 + t changes twice the restricted likelihood by

    Σ log(1 + t D / S) - Σ log(1 + t μ) - Σ t z² / (1 + t μ).

Let k be t / (1 + t μ), and B be V D^½ in those eigenvectors. The estimate then moves by -B (k z),
and V by -B diag(k) B'. Averaged over the posterior of λ, they give the estimate's mean squared
error when λ is unknown. The prior is flat in the standard deviation λ^-½, so a straight line,
for which that is estimated as 0, keeps room for a bend that the data cannot rule out.
"""

from __future__ import annotations

import numpy as np

from lexis.inference.estimates import square_root
from lexis.inference.inverse import Inverse

_VALLEY = 1e-3
"""A shallower dip between two maxima is no dip."""


class Scan:
    """What follows, at the estimate `at`, if log λ of a `part` of the penalty moves by `shifts`."""

    def __init__(
        self,
        part: np.ndarray,
        penalty: np.ndarray,
        at: np.ndarray,
        covariance: Inverse,
        shifts: np.ndarray,
    ) -> None:
        own = part > 0
        sizes, factors = np.sqrt(part[own]), np.exp(shifts)[:, None]
        root = covariance.root[own] * sizes[:, None]
        values, vectors = np.linalg.eigh(root @ root.T + np.diag(covariance.own[own] * part[own]))
        values, shares = values.clip(0, 1), part[own] / penalty[own]
        # Written so that a tiny factor is not lost in 1 + t.
        posterior, prior = 1 - values + factors * values, 1 - shares + factors * shares
        self._axes = np.zeros((len(values), len(part)))
        self._axes[:, own] = vectors.T * sizes
        self._k, self._z = (factors - 1) / posterior, self._axes @ at
        self._covariance, self._shifts = covariance, shifts
        self.gains = (np.log(prior) - np.log(posterior) - self._k * self._z**2).sum(axis=1) / 2
        """The change in `reml` for each shift."""

    def added_root(self) -> np.ndarray:
        """A root of what an unknown λ adds to V, for even shifts. It takes nothing away."""
        logs = self.gains - self._shifts / 2
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        moves = self._k * self._z
        middle = moves.T * weights @ moves + np.diag(np.maximum(-weights @ self._k, 0))
        return self._covariance.times(self._axes).T @ square_root(middle)


def other_peak(values: np.ndarray, here: int) -> int | None:
    """The place of the highest peak that a valley parts from the place `here`."""
    peaks: list[int] = []
    for side in (np.arange(here, -1, -1), np.arange(here, len(values))):
        path = values[side]
        fallen = np.flatnonzero(path < np.maximum.accumulate(path) - _VALLEY)
        if len(fallen):
            side, path = side[fallen[0] :], path[fallen[0] :]
            peaks.extend(side[path > np.minimum.accumulate(path) + _VALLEY])
    return int(max(peaks, key=values.item)) if peaks else None
