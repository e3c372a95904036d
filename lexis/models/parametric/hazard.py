"""The hazard of a model in log time, from its index w and a standard distribution.

    H(t) = H₀(w),    h(t) = h₀(w) * slope / t,

where `slope` is the derivative of w by log t.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError
from lexis.formula.design import Design
from lexis.inference.estimates import Estimates
from lexis.kernels.runtime import TOLERANCE
from lexis.models.parametric.distributions import Distribution, Standard
from lexis.models.prediction.hazard import ClosedForm
from lexis.models.timescales import Timescales

_LOG_ZERO = -100.0
"""The log time that stands for 0, where limits are taken."""


class Index(NamedTuple):
    """The index and its derivative by log time, with their gradients in the parameters."""

    value: np.ndarray
    gradient: np.ndarray
    slope: np.ndarray
    slope_gradient: np.ndarray


@dataclass(frozen=True, eq=False)
class LogTimeHazard(ClosedForm):
    """A model gives `index`."""

    design: Design
    estimates: Estimates
    distribution: Distribution
    scale: str
    timescales: Timescales
    entry: float | None = field(default=None, kw_only=True)
    """The first on `scale`, which is later than the frame's if the fit has only some rows."""

    @abstractmethod
    def index(self, matrix: np.ndarray, log_time: np.ndarray) -> Index:
        """At rows of the design's matrix. The value is NaN where the data cannot tell it."""

    @property
    def scales(self) -> list[str]:
        return [self.scale]

    @property
    def covariates(self) -> list[str]:
        return self.design.columns

    @property
    def known_scales(self) -> list[str]:
        return list(dict.fromkeys([self.scale, *self.timescales.known]))

    @property
    def extents(self) -> Mapping[str, tuple[float, float]]:
        return self.timescales.extents or {}

    @property
    def late_scales(self) -> Sequence[str]:
        return self.timescales.late

    @property
    def origins(self) -> Mapping[str, float]:
        return {self.scale: 0.0}

    def first_entry(self, scale: str) -> float:
        return super().first_entry(scale) if self.entry is None else self.entry

    def starts(self, data: pd.DataFrame, role: str = "newdata") -> pd.DataFrame:
        self.timescales.warn_of_clocks(data, role)
        return super().starts(self.timescales.started(data), role)

    def from_origin(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_time, index, at, by_shape = self._evaluate(points)
            gradient = at.hazard[:, None] * index.gradient
            if by_shape is not None:
                gradient[:, -1] += by_shape.cumulative
        at_zero = log_time == _LOG_ZERO
        gradient[at_zero] = 0
        return np.where(at_zero, 0 * index.value, at.cumulative), gradient

    def rate(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_time, index, at, by_shape = self._evaluate(points)
            per_slope = np.exp(at.log_hazard - log_time)
            rate = per_slope * index.slope
            gradient = (rate * at.slope)[:, None] * index.gradient
            gradient += per_slope[:, None] * index.slope_gradient
            if by_shape is not None:
                gradient[:, -1] += rate * by_shape.log_hazard
            # Near 0 the hazard is a power of time, whose sign tells the limit.
            power = np.where(log_time == _LOG_ZERO, at.slope * index.slope - 1, 0.0)
        rate[power > 1e-9], rate[power < -1e-9] = 0.0, np.inf
        gradient[rate == 0], gradient[rate == np.inf] = 0.0, np.nan
        return rate, gradient

    def _evaluate(
        self, points: pd.DataFrame
    ) -> tuple[np.ndarray, Index, Standard, Standard | None]:
        """Log time, the index, the standard distribution there, and its derivative by the shape."""
        time = points[self.scale].to_numpy(float)
        if time.min(initial=0) < -TOLERANCE:
            raise LexisError(
                f"The prediction starts where {self.scale} is {time.min():g}, but the model is one "
                f"of log({self.scale}), and so begins at 0. Start there or later."
            )
        log_time = np.maximum(np.log(time.clip(0)), _LOG_ZERO)
        index = self.index(self.design.checked_matrix(points), log_time)
        distribution, shape = self.distribution, self.estimates.coefficients[-1]
        by_shape = distribution.by_shape(index.value, shape)[0] if distribution.has_shape else None
        return log_time, index, distribution.at(index.value, shape), by_shape
