"""Royston and Parmar's models: the index is w = x'β + s(log t), for a spline s.

The index is the log cumulative hazard, the log odds of the event, or its probit. It is linear in
the parameters, and so is its `slope` in log time. An event adds the logarithm of

    total = background + h₀(w) * slope / t

to the log-likelihood, which is undefined where that is not positive. With the `share`
(total - background) / total, its derivatives by w and by the slope are

    share * (log h₀)'    and    by_slope = h₀(w) / (t * total).

References
----------
Royston P, Parmar MKB (2002). Flexible parametric proportional-hazards and proportional-odds models
for censored survival data, with application to prognostic modelling and estimation of treatment
effects. Statistics in Medicine 21, 2175-2197.

Nelson CP, Lambert PC, Squire IB, Jones DR (2007). Flexible parametric models for relative survival,
with application in coronary heart disease. Statistics in Medicine 26, 5486-5498.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.formula.rows import take_rows
from lexis.inference.matrix import ModelMatrix
from lexis.inference.newton import Derivatives, Maximum
from lexis.kernels.runtime import in_parallel
from lexis.models.parametric import distributions
from lexis.models.parametric.distributions import Distribution, Standard
from lexis.models.parametric.ends import Ends, EndsLikelihood, Scores
from lexis.models.parametric.hazard import Index, LogTimeHazard
from lexis.models.parametric.log_spline import LogSpline
from lexis.models.prediction.hazard import Curves
from lexis.models.rows import ModelRows

LinkName = Literal["hazard", "odds", "normal"]


class Link(NamedTuple):
    predictor: str
    ratio: str
    """What exp(coefficient) is."""
    distribution: Distribution


LINKS: dict[str, Link] = {
    "hazard": Link("log cumulative hazard", "Hazard ratio", distributions.ExtremeValue()),
    "odds": Link("log odds", "Odds ratio", distributions.Logistic()),
    "normal": Link("probit", "exp(probit coefficient)", distributions.Normal()),
}


class _Events(NamedTuple):
    """What a block's events need beyond the index."""

    log_total: np.ndarray
    by_slope: np.ndarray
    share: np.ndarray


class SplineLikelihood(EndsLikelihood):
    """The matrix is the design's, and then the spline's columns.

    `background` has the population's rate at the exit of each row that ends in an event.
    """

    def __init__(
        self, rows: ModelRows, link: Link, spline: LogSpline, background: np.ndarray | None = None
    ) -> None:
        self.spline, self.background = spline, background
        super().__init__(rows, link.distribution, rows.design.layout.extended(spline.width))
        self._moving = self.aliasing.basis[-spline.width :]
        self.slopes = list(in_parallel(self._slopes, [e for e in self.ends if e.events]))
        intercept, slope = self._starting_line()
        self.start = self._position_of(lambda log_time: intercept + slope * log_time)

    def maximise(self, start: np.ndarray | None = None, **options: Any) -> Maximum:
        def shorten(position: np.ndarray, step: np.ndarray) -> np.ndarray:
            # Where the excess is next to 0 the likelihood is flat, and no step leads back.
            return step / max(float(np.linalg.norm(step)), 1.0)

        capped = None if self.background is None else shorten
        return super().maximise(start, shorten=capped, **options)

    @property
    def concave(self) -> bool:
        return self.background is None and super().concave

    def other_starts(self) -> list[np.ndarray]:
        """An early hazard, a late one, and one that few outlive, which delayed entry can hide."""
        level = self._position_of(np.ones_like)
        mean = (self.start @ level) * level
        lines = [(-1, 0.1), (-2, 3), (4, 0.5)]
        return [mean + shift * level + slope * (self.start - mean) for shift, slope in lines]

    def is_proper(self, position: np.ndarray) -> bool:
        """Where the index falls, a late entry can raise the likelihood without bound."""
        rows, coefficients = self.rows, self.aliasing.basis @ position
        empty = np.empty((len(rows.risk), 0))
        matrix = rows.design.matrix(rows.data) if self.spline.effects else empty
        return not len(self.spline.falling(coefficients, matrix, rows.entry, rows.exit))

    def _on(self, blocks: list[Ends], matrices: list[ModelMatrix]) -> Self:
        other = super()._on(blocks, matrices)
        other.slopes = [self._slopes(ends) for ends in blocks if ends.events]
        return other

    def _moving_columns(self, data: pd.DataFrame, ends: Ends, slopes: bool = False) -> np.ndarray:
        fixed = self.rows.design.matrix(data) if self.spline.effects else np.empty(0)
        return self.spline.columns(fixed, ends.log_time, slopes)

    def _slopes(self, ends: Ends) -> np.ndarray:
        data = take_rows(self.rows.data, ends.row if self.spline.effects else slice(0))
        return self._moving_columns(data, ends, slopes=True)

    def _events(self, block: int, position: np.ndarray, at: Standard) -> _Events:
        ends = self.ends[block]
        slope = ModelMatrix(self.slopes[block]) @ (self._moving @ position)
        if self.background is None:
            log_total = at.log_hazard + np.log(slope) - ends.log_time
            return _Events(log_total, 1 / slope, np.ones(1))
        per_slope = np.exp(at.log_hazard - ends.log_time)
        total = self.background[ends.row] + per_slope * slope
        return _Events(np.log(total), per_slope / total, per_slope * slope / total)

    def _derivatives(self, block: int, position: np.ndarray) -> Derivatives:
        ends, x = self.ends[block], self.matrices[block]
        at = self.distribution.at(x @ position)
        if not ends.events:
            information = x.cross_product(ends.information(at))
            return Derivatives(ends.loglik(at), x.transposed_times(ends.score(at)), information)

        weight, slopes, moving = ends.deaths, ModelMatrix(self.slopes[block]), self._moving
        log_total, by_slope, share = self._events(block, position, at)
        score = x.transposed_times(weight * (share * at.slope - at.hazard))
        score += slopes.transposed_times(weight * by_slope) @ moving
        bend = at.hazard * at.slope - share * at.curvature
        information = moving.T @ slopes.cross_product(weight * by_slope**2) @ moving
        if self.background is not None:
            bend -= share * (1 - share) * at.slope**2
            both = weight * by_slope * (1 - share) * at.slope
            mixed = np.array([x.transposed_times(both * own) for own in self.slopes[block].T])
            information -= moving.T @ mixed + mixed.T @ moving
        information += x.cross_product(weight * bend)
        return Derivatives(float((weight * (log_total - at.cumulative)).sum()), score, information)

    def _scores(self, block: int, position: np.ndarray) -> Scores:
        ends = self.ends[block]
        at = self.distribution.at(self.matrices[block] @ position)
        if not ends.events:
            return Scores(ends.score(at), np.empty((0, 0)))
        _, by_slope, share = self._events(block, position, at)
        others = (ends.deaths * by_slope)[:, None] * self.slopes[block] @ self._moving
        return Scores(ends.deaths * (share * at.slope - at.hazard), others)


@dataclass(frozen=True, eq=False)
class SplineHazard(LogTimeHazard):
    """Made for one prediction, in which it warns once of a negative hazard."""

    spline: LogSpline
    name: str
    _warned: list[bool] = field(default_factory=list)

    def index(self, matrix: np.ndarray, log_time: np.ndarray) -> Index:
        gradient = np.hstack([matrix, self.spline.columns(matrix, log_time)])
        slopes = np.hstack([0 * matrix, self.spline.columns(matrix, log_time, slopes=True)])
        coefficients, aliasing = self.estimates.coefficients, self.estimates.aliasing
        value = np.where(aliasing.estimable(gradient), gradient @ coefficients, np.nan)
        return Index(value, gradient, slopes @ coefficients, slopes)

    def cumulative(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        self._warn_along(start, elapsed)
        return super().cumulative(start, elapsed)

    def along(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        self._warn_along(start, elapsed)
        return super().along(start, elapsed)

    def _warn_along(self, start: pd.DataFrame, elapsed: np.ndarray) -> None:
        if elapsed.size and not self._warned:
            begin = start[self.scale].to_numpy()
            self.warn_of_negative(start, begin, begin + elapsed.max(axis=1), "new data")

    def warn_of_negative(
        self, data: pd.DataFrame, begin: np.ndarray, end: np.ndarray, role: str
    ) -> None:
        """If the hazard of any row of `data` is below 0 between its `begin` and its `end`."""
        matrix = (
            self.design.checked_matrix(data) if self.spline.effects else np.empty((len(end), 0))
        )
        times = self.spline.falling(self.estimates.coefficients, matrix, begin, end)
        if len(times):
            self._warned.append(True)
            warn(
                f"The fitted {self.name} is negative for some {role} where {self.scale} is between "
                f"about {times[0]:.3g} and {times[-1]:.3g}, so survival rises there. Use fewer "
                "knots or time-varying effects, or fit the log hazard with poisson(integrate=True)."
            )
