"""Penalised likelihood, with the weights of the penalties chosen by REML.

Each of the `penalties` is the diagonal of a matrix S_j, and has a `smoothing` parameter λ_j. With
their sum, the `penalty` S = Σ λ_j S_j, the estimate θ maximises l(θ) - θ'Sθ / 2. Read as a normal
prior, the penalty gives θ the Bayesian covariance (I + S)⁻¹, where I is the information. Laplace's
approximation to the integral over θ is the restricted likelihood of the smoothing parameters:

    reml = l(θ) - θ'Sθ / 2 + log |S|₊ / 2 - log |I + S| / 2,

where |S|₊ is the product of the eigenvalues that are not 0.

The search needs nothing of a likelihood but its `derivatives`, and few of those. At each position
it takes l to be quadratic and log |I + S| to have a constant `slope` in θ, maximises that `reml`
over log λ without reading any rows, and takes one Newton step in θ. Where neither moves, the
gradient of the true `reml` is 0. It then scans each λ for another maximum that may be higher,
climbs that too, and keeps the higher.

References
----------
Wood SN (2011). Fast stable restricted maximum likelihood and marginal likelihood estimation of
semiparametric generalized linear models. Journal of the Royal Statistical Society B 73, 3-36.

Wood SN, Pya N, Säfken B (2016). Smoothing parameter and model selection for general smooth models.
Journal of the American Statistical Association 111, 1548-1563.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lexis.inference.estimates import Estimates, square_root
from lexis.inference.inverse import Inverse
from lexis.inference.likelihood import Likelihood
from lexis.inference.newton import Derivatives, Maximum, maximise
from lexis.inference.reml_scan import Scan, other_peak

_PLAIN_ROUNDS, _MOST_ROUNDS = 4, 200
_PULL = 1e-6
"""The precision of a vague prior on log λ. It gives a straight line, or a variance of 0, a finite
λ, typically within 0.0001 degrees of freedom of the limit."""
_RIDGE = 1e-8
"""Information per event that is added, since an infinite coefficient has none."""
_WILD = 1e7
"""Information per event at which a start is given up. A fit to a sample can soar where that has
events but no person-time."""
_NEAR = 0.1
"""The size of a step in θ, as in `newton.maximise`, within which l is nearly quadratic."""
_SETTLED = 3e-4
"""In standard errors of log λ, and as the size of a step in θ."""
_STALE = 1e-3
"""The error, in standard errors of θ, that an old `slope` may cause."""
_DIFFERENCE = 1e-4
_TINY = 1e-5
"""A step that changes the information by no more than about this share."""
_MANY_EVENTS = 5000
"""With more, the `slope` matters so little that a sample's will do."""
_SCANNED = np.arange(-15, 25, 0.5)
"""Values of log λ, from next to no penalty to one that leaves nothing."""
_AVERAGED = np.arange(-15, 25, 0.1)
"""The same, finely enough to integrate over the posterior of log λ."""
_WIDEST_SCANNED = 300
"""The most coefficients of a penalty that is scanned, which costs their number cubed."""
_SCAN_ERROR = 10.0
"""A generous bound on the error of a scan, times the square root of the number of events."""


class Reml:
    """The search for smoothing parameters. Each call of `maximise` goes on from the last.

    `penalties` has a row for each penalty and a column for each coefficient. A penalised
    coefficient must be a multiple of one coordinate of the position, as
    `orthonormal.penalised_aliasing` makes it. With no rows, this is plain maximum likelihood.
    The errors allow for the uncertainty of λ in the rows that are marked `unconditional`.
    """

    def __init__(self, penalties: np.ndarray, unconditional: np.ndarray) -> None:
        self.penalties, self.unconditional = penalties, unconditional
        self.smoothing = self._logs = np.empty(0)
        self.sample: Likelihood | None = None
        """A cheap likelihood of a weighted sample of the rows, if there is one."""
        self._slope: _Slope | None = None
        self._scanned = False

    @property
    def penalised(self) -> np.ndarray:
        """Which coefficients have a penalty."""
        return np.any(self.penalties > 0, axis=0)

    @property
    def widths(self) -> np.ndarray:
        """For each coefficient, how many its widest penalty covers: 0 if it has none."""
        covered = self.penalties > 0
        return np.max(covered * covered.sum(axis=1)[:, None], axis=0, initial=0)

    @property
    def penalty(self) -> np.ndarray:
        """The diagonal of S, by coefficient."""
        return self.smoothing @ self.penalties

    def maximise(
        self, likelihood: Likelihood, start: np.ndarray | None = None, **options: Any
    ) -> Maximum:
        """The maximum of the penalised likelihood, at the smoothing parameters of REML."""
        position = likelihood.start if start is None else start
        with np.errstate(all="ignore"):
            at = options.pop("at_start", None) or likelihood.derivatives(position)
        if start is not None and not at.information.trace() < _WILD * likelihood.events:
            position, self.smoothing, self._slope = likelihood.start, np.empty(0), None
            at = likelihood.derivatives(position)
        if not len(self.penalties):
            return likelihood.maximise(position, at_start=at, **options)
        events, penalties = likelihood.events, self.penalties @ likelihood.aliasing.basis**2
        # At these values, a penalty shrinks its typical coefficient by half.
        units = np.array([events / np.exp(np.log(own[own > 0]).mean()) for own in penalties])
        penalties *= units[:, None]
        logs = np.log(self.smoothing / units) if len(self.smoothing) else np.zeros(len(units))
        tolerance = max(options.get("settled", 0), _SETTLED)
        steps = _Steps(likelihood, position, at)
        peak = self._climb(steps, penalties, logs, tolerance, fitted=bool(len(self.smoothing)))
        if peak.settled and tolerance == _SETTLED and not self._scanned:
            peak, self._scanned = self._highest(peak), True
        self.smoothing, self._logs = np.exp(peak.logs) * units, peak.logs
        maximum = peak.steps.climb(peak.penalty, **options)
        return replace(maximum, converged=maximum.converged and peak.settled)

    def _climb(
        self, steps: _Steps, penalties: np.ndarray, logs: np.ndarray, tolerance: float, fitted: bool
    ) -> _Peak:
        """To the maximum nearest to `logs`. The steps start near their own if they are `fitted`."""
        likelihood, events, pace = steps.likelihood, steps.likelihood.events, _Pace()
        size, settled = 0.0 if fitted else np.inf, False
        for _ in range(_MOST_ROUNDS):
            if size < _NEAR:
                model = _QuadraticReml(penalties, steps.position, steps.at, events, self._slope)
                if size and model.needs_slope(logs, tolerance):
                    self._slope = model.measure_slope(likelihood, self.sample, logs)
                change = model.best(logs, tolerance) - logs
                if settled := 0 < size < tolerance and not change.any():
                    break
                logs = logs + pace.of(change)
            penalty = np.exp(logs) @ penalties
            step = steps.climb(penalty, steps=1).step
            gain = (steps.at.score - penalty * steps.position) @ step
            size = np.sqrt(abs(gain) / events) + np.finfo(float).tiny
        return _Peak(steps, penalties, logs, bool(settled), self._slope)

    def _highest(self, peak: _Peak) -> _Peak:
        """The highest of `peak` and the maxima that show along each λ in turn."""
        for number in range(len(peak.logs)):
            if (logs := peak.rival(number)) is not None:
                other = self._climb(copy(peak.steps), peak.penalties, logs, _SETTLED, fitted=False)
                peak = other if other.settled and other.height > peak.height else peak
                self._slope = peak.slope
        return peak

    def estimates(
        self, likelihood: Likelihood, maximum: Maximum, corrected: bool = False
    ) -> tuple[Estimates, int | None]:
        """`Likelihood.estimates`. A sandwich gains S in its middle, as the Bayesian one has."""
        estimates, clusters = likelihood.estimates(maximum, corrected)
        basis, root = likelihood.aliasing.basis, estimates.root
        if clusters is not None and len(self.penalties):
            bayesian = basis @ maximum.root
            both = np.hstack([root, bayesian @ (bayesian.T * np.sqrt(self.penalty))])
            root = square_root(both @ both.T)
        if self.unconditional.any():
            root = np.hstack([root, basis @ self._added_root(likelihood, maximum)])
        return replace(estimates, root=root), clusters

    def _added_root(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        """A root of what each unknown λ, with the rest held, adds to V of the position."""
        parts = self.smoothing[:, None] * self.penalties @ likelihood.aliasing.basis**2
        penalty = parts.sum(axis=0)
        covariance = covariance_at(maximum.at, penalty, likelihood.events)
        scans = (
            Scan(parts[at], penalty, maximum.position, covariance, _AVERAGED - self._logs[at])
            for at in np.flatnonzero(self.unconditional)
        )
        return np.hstack([scan.added_root() for scan in scans])

    def gain(self, likelihood: Likelihood, maximum: Maximum, columns: np.ndarray) -> float:
        """Twice the loss in `reml` if some penalised coefficients had the variance 0."""
        basis, events = likelihood.aliasing.basis, likelihood.events
        penalty, held = self.penalty @ basis**2, basis[columns].any(axis=0)
        heavy = np.where(held, 1e12 * events, penalty)
        start = np.where(held, 0.0, maximum.position)
        smaller = likelihood.maximise(start, penalty=np.diag(heavy), settled=1e-5)
        loss = _reml(maximum, penalty, events) - _reml(smaller, heavy, events)
        return max(2 * loss, 0.0)


def covariance_at(at: Derivatives, penalty: np.ndarray, events: float) -> Inverse:
    """(I + S)⁻¹, for the diagonal `penalty` by position."""
    return Inverse.of(at.information, penalty + _RIDGE * events)


def _reml(point: Maximum | _Steps, penalty: np.ndarray, events: float) -> float:
    covariance = covariance_at(point.at, penalty, events)
    prior = np.log(penalty[penalty > 0]).sum() - penalty @ point.position**2
    return float(point.at.loglik + (prior + covariance.log_determinant) / 2)


@dataclass(frozen=True, eq=False)
class _Peak:
    """Where a search over log λ ended."""

    steps: _Steps
    penalties: np.ndarray
    logs: np.ndarray
    settled: bool
    slope: _Slope | None

    @property
    def penalty(self) -> np.ndarray:
        return np.exp(self.logs) @ self.penalties

    @property
    def height(self) -> float:
        return _reml(self.steps, self.penalty, self.steps.likelihood.events)

    @cached_property
    def covariance(self) -> Inverse:
        return covariance_at(self.steps.at, self.penalty, self.steps.likelihood.events)

    def rival(self, number: int) -> np.ndarray | None:
        """`logs` with one of them moved to another maximum, if there is one that may be higher."""
        part, shifts = (
            np.exp(self.logs[number]) * self.penalties[number],
            _SCANNED - self.logs[number],
        )
        if np.count_nonzero(part) > _WIDEST_SCANNED:
            return None
        gains = Scan(part, self.penalty, self.steps.position, self.covariance, shifts).gains
        best = other_peak(gains - _PULL * _SCANNED**2 / 2, int(np.abs(shifts).argmin()))
        if best is None or gains[best] < -_SCAN_ERROR / np.sqrt(self.steps.likelihood.events):
            return None
        return np.where(np.arange(len(self.logs)) == number, _SCANNED[best], self.logs)


class _Pace:
    """Scales the changes of log λ by the secant method, once they prove slow to die out.

    With few events for each coefficient, the two kinds of step creep, or overshoot in turn.
    """

    def __init__(self) -> None:
        self._changes: list[np.ndarray] = []
        self._factor = 1.0

    def of(self, change: np.ndarray) -> np.ndarray:
        if not change.any():
            return change
        if len(self._changes) >= _PLAIN_ROUNDS:
            last = self._changes[-1]
            factor = self._factor / max(1 - change @ last / (last @ last), 0.25)
            self._factor = float(np.clip(factor, 0.1, np.clip(1 / np.abs(change).max(), 1, 30)))
        self._changes.append(change)
        return self._factor * change


class _Steps:
    """Newton's method from where it last stopped. The last, tiny steps read no rows."""

    def __init__(self, likelihood: Likelihood, position: np.ndarray, at: Derivatives) -> None:
        self.likelihood, self.position, self.at = likelihood, position, at
        self._read = position, at

    def climb(self, penalty: np.ndarray, **options: Any) -> Maximum:
        options |= {"penalty": np.diag(penalty), "at_start": self.at}
        events, score = self.likelihood.events, self.at.score - penalty * self.position
        target = self.position + covariance_at(self.at, penalty, events).times(score)
        if np.linalg.norm(target - self._read[0]) < _TINY:
            maximum = maximise(self._extrapolated, self.position, events, **options)
            if np.linalg.norm(maximum.position - self._read[0]) < 2 * _TINY:
                self.position, self.at = maximum.position, maximum.at
                return maximum
        maximum = self.likelihood.maximise(self.position, **options)
        self._read = self.position, self.at = maximum.position, maximum.at
        return maximum

    def _extrapolated(self, position: np.ndarray) -> Derivatives:
        step, at = position - self._read[0], self._read[1]
        score = at.score - at.information @ step
        return Derivatives(at.loglik + float(step @ (at.score + score)) / 2, score, at.information)


@dataclass(frozen=True, eq=False)
class _Slope:
    """The gradient of log |I + S| / 2 in θ, and where it was measured."""

    position: np.ndarray
    logs: np.ndarray
    value: np.ndarray
    size: float
    """How many standard errors it would move θ."""


@dataclass(eq=False)
class _QuadraticReml:
    """`reml` as a function of log λ, if the log-likelihood were quadratic around `position`."""

    penalties: np.ndarray
    position: np.ndarray
    at: Derivatives
    events: float
    slope: _Slope | None

    def __call__(self, logs: np.ndarray) -> Derivatives:
        parts = np.exp(logs)[:, None] * self.penalties
        penalty = parts.sum(axis=0)
        covariance = covariance_at(self.at, penalty, self.events)
        slope = np.zeros(len(penalty)) if self.slope is None else self.slope.value
        score = self.at.score - penalty * self.position
        step = covariance.times(score)
        estimate = self.position + step
        pulls = parts * estimate
        moves = -covariance.times(pulls)  # the derivatives of the estimate by each log λ
        shares = parts[:, penalty > 0] / penalty[penalty > 0]
        prior = np.log(penalty[penalty > 0]).sum() - penalty @ self.position**2
        value = (score @ step + prior + covariance.log_determinant) / 2 - slope @ step
        gradient = (shares.sum(axis=1) - pulls @ estimate - parts @ covariance.diagonal) / 2
        gradient -= moves @ slope
        mixed = (parts * covariance.times(slope)) @ moves.T
        hessian = np.diag(gradient) - pulls @ moves.T + mixed + mixed.T
        traces = np.array([*map(covariance.squares_times, parts)]) @ parts.T
        return Derivatives(float(value), gradient, -hessian - (traces - shares @ shares.T) / 2)

    def best(self, logs: np.ndarray, tolerance: float) -> np.ndarray:
        """The nearest maximum, or `logs` itself if that is within `tolerance` of it."""
        return maximise(
            self,
            logs,
            1.0,
            penalty=_PULL * np.eye(len(logs)),
            shorten=lambda _, step: step / max(np.abs(step).max() / 3, 1),
            settled=tolerance,
        ).position

    def needs_slope(self, logs: np.ndarray, tolerance: float) -> bool:
        if (last := self.slope) is None:
            return True
        turned = min(np.abs(logs - last.logs).max(), 1)
        moved = max(np.linalg.norm(self.position - last.position), turned)
        return bool(moved * max(last.size, self.events**-0.5) > max(_STALE, tolerance))

    def measure_slope(
        self, likelihood: Likelihood, sample: Likelihood | None, logs: np.ndarray
    ) -> _Slope:
        """By a difference of the information along each way in which a λ moves the estimate."""
        parts = np.exp(logs)[:, None] * self.penalties
        covariance = covariance_at(self.at, parts.sum(axis=0), self.events)
        step = covariance.times(self.at.score - parts.sum(axis=0) * self.position)
        pulls = parts * (self.position + step)
        squares = (covariance.times(pulls) * pulls).sum(axis=1)
        pulls = pulls[squares > 1e-20] / np.sqrt(squares[squares > 1e-20, None])
        moves, rises, here = covariance.times(pulls), np.zeros(len(pulls)), self.at
        if sample is not None and self.events > _MANY_EVENTS:
            likelihood, here = sample, sample.derivatives(self.position)
        for number, move in enumerate(moves):
            length = _DIFFERENCE / np.linalg.norm(move)
            there = likelihood.derivatives(self.position + length * move)
            rises[number] = covariance.trace(there.information - here.information) / length / 2
        weights = np.linalg.lstsq(pulls @ moves.T, rises, rcond=1e-6)[0]
        size = float(np.sqrt(abs(weights @ rises)))
        self.slope = _Slope(self.position, logs, weights @ pulls, size)
        return self.slope


class PenalisedLikelihood(Likelihood):
    """A likelihood less a fixed penalty, given by coefficient, for the tests that fit again."""

    def __init__(self, plain: Likelihood, penalty: np.ndarray) -> None:
        self.aliasing, self.events, self.start = plain.aliasing, plain.events, plain.start
        self._plain, self._penalty = plain, penalty @ plain.aliasing.basis**2

    def derivatives(self, position: np.ndarray) -> Derivatives:
        return self._plain.derivatives(position).penalised(position, np.diag(self._penalty))

    def cluster_scores(self, position: np.ndarray) -> np.ndarray | None:
        scores = self._plain.cluster_scores(position)
        return None if scores is None else np.vstack([scores, np.diag(np.sqrt(self._penalty))])
