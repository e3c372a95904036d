"""The three tests of a linear hypothesis about coefficients: `constraints @ β = 0`.

With C for `constraints`, the estimate b and its covariance V, and with the score U and the
information I at the maximum b₀ under the hypothesis:

    Wald              (Cb)' (C V C')⁻¹ (Cb)
    likelihood ratio  2 (l(b) - l(b₀))
    score             (C I⁻¹ U)' (C I⁻¹ J I⁻¹ C')⁻¹ (C I⁻¹ U)

J is the variance of the score: I, or with robust errors the sum of the clusters' U U'. Each
statistic is referred to chi-square, with a degree of freedom for each constraint.

References
----------
Boos DD (1992). On generalized score tests. The American Statistician 46, 327-333.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from lexis.core.errors import warn
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.estimates import Estimates, square_root
from lexis.inference.likelihood import Likelihood
from lexis.inference.newton import Derivatives, Maximum
from lexis.inference.restarts import highest

_SINGULAR = 1e-12
_SINGULAR_IF_CLUSTERED = 1e-5
"""A root of a singular matrix of cross-products has half the digits."""


def wald_test(estimates: Estimates, constraints: np.ndarray) -> ChiSquareTest:
    """The Wald test. Its degrees of freedom are the rank of the covariance."""
    values, root = constraints @ estimates.coefficients, constraints @ estimates.root
    return ChiSquareTest(*_quadratic_form(values, root, _SINGULAR), "Wald test")


def score_test(
    at: Derivatives, constraints: np.ndarray, variance: np.ndarray | None = None
) -> ChiSquareTest:
    """The score test at the restricted maximum. `variance` is J, if it is not the information."""
    name, df = "Score test" if variance is None else "Robust score test", len(constraints)
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.abs(at.information.diagonal()))
        values, vectors = np.linalg.eigh(at.information / np.outer(scale, scale))
    if not df or not values[0] > -1e-9:
        return ChiSquareTest(np.nan, df, name)
    inverse_root = vectors / np.sqrt(np.maximum(values, 1e-15)) / scale[:, None]
    root, tolerance = constraints @ inverse_root, _SINGULAR
    step = root @ (at.score @ inverse_root)
    if variance is not None:
        root, tolerance = root @ inverse_root.T @ square_root(variance), _SINGULAR_IF_CLUSTERED
    statistic, rank = _quadratic_form(step, root, tolerance)
    # With no more clusters than constraints, a clustered variance is singular.
    return ChiSquareTest(statistic if rank == df else np.nan, df, name)


def fits_worse(larger: float, smaller: float) -> bool:
    """Whether the log-likelihood of the `larger` model is the lower, beyond rounding error."""
    return 2 * (larger - smaller) < -1e-6 - 1e-10 * abs(smaller)


def _quadratic_form(values: np.ndarray, root: np.ndarray, tolerance: float) -> tuple[float, int]:
    """`values` squared in the metric of the covariance `root @ root.T`, and the rank of that."""
    errors = np.linalg.norm(root, axis=1)
    errors[errors == 0] = 1.0
    solution, _, rank, _ = np.linalg.lstsq(root / errors[:, None], values / errors, rcond=tolerance)
    return float(solution @ solution), int(rank)


@dataclass(frozen=True, eq=False)
class RestrictedFit:
    """The maximum of a likelihood under a hypothesis."""

    likelihood: Likelihood
    maximum: Maximum
    constraints: np.ndarray
    """The same hypothesis as orthonormal constraints on the position."""

    @classmethod
    def of(cls, likelihood: Likelihood, estimates: Estimates, constraints: np.ndarray) -> Self:
        """`estimates` are those without the hypothesis, whose `constraints` are independent."""
        aliasing = likelihood.aliasing
        axes = np.linalg.qr((constraints @ aliasing.basis).T, mode="complete")[0]
        fixed, free = np.hsplit(axes, [len(constraints)])
        # The estimates are usually near, unless the hypothesis is far from true.
        guesses = [likelihood.start, aliasing.position(estimates.coefficients)]
        starts = [free @ (guess @ free) for guess in guesses[: 2 if free.size else 1]]
        with np.errstate(all="ignore"):
            tried = [(start, likelihood.derivatives(start)) for start in starts]
        start, at = max(tried, key=lambda pair: pair[1].loglik if pair[1].finite else -np.inf)
        maximum = likelihood.maximise(start, directions=free, at_start=at)
        maximum = highest(likelihood, maximum, directions=free)
        if not maximum.converged:
            warn(
                "The fit without the tested terms did not converge, so do not rely on the test. "
                "Look for extreme covariate values, or simplify the model."
            )
        return cls(likelihood, maximum, fixed.T)

    def likelihood_ratio_test(self, loglik: float) -> ChiSquareTest:
        """Against the unrestricted fit, which reached `loglik`."""
        statistic = 2 * (loglik - self.maximum.at.loglik)
        if fits_worse(loglik, self.maximum.at.loglik):
            warn(
                f"Without the tested terms the log-likelihood is {-statistic / 2:.3g} higher, so "
                "the fit is not at its highest maximum, and there is no likelihood-ratio test. Do "
                "not rely on its estimates. Simplify the model."
            )
            statistic = np.nan
        statistic = float(np.maximum(statistic, 0.0))
        return ChiSquareTest(statistic, len(self.constraints), "Likelihood-ratio test")

    def score_test(self) -> ChiSquareTest:
        """The score test, which is robust if the likelihood has clusters."""
        scores = self.likelihood.cluster_scores(self.maximum.position)
        variance = None if scores is None else scores.T @ scores
        return score_test(self.maximum.at, self.constraints, variance)
