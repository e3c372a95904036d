"""The hazard seam: from covariates and times to hazards and cumulative hazards, with gradients.

A life line starts at a row of covariates and timescales. As time elapses the covariates stay as
they are, and all timescales advance together. A model gives the hazard h at any point, with its
gradient in the parameters. Then

    H(elapsed) = integral of h along the line, from 0 to elapsed,
    S(elapsed) = exp(-H(elapsed)),

and every prediction is a function of those. Its gradient g follows by the chain rule, and its
variance is g' V g, for the covariance V of the parameters: the delta method.

Carstensen B (2021). Epidemiology with R. Oxford University Press.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, warn
from lexis.formula.rows import require_columns, take_rows, with_columns
from lexis.inference.estimates import Estimates
from lexis.models.newdata import read_clock
from lexis.models.prediction.integration import ORDERS, Integrand, Pieces, integrate, sums_by


class Curves(Protocol):
    """Hazards or cumulative hazards, by line and time, and how they move with the parameters."""

    @property
    def value(self) -> np.ndarray: ...

    def errors(self) -> np.ndarray:
        """The standard error of each value."""

    def gradient_of_sums(self, weight: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
        """The gradient of the sum of `weight * value` in each cell, with a row for each cell.

        A Cox model has a parameter for each event time, so a gradient for each value would take
        the square of their number. Averages, contrasts and areas need only these sums.
        """


@dataclass(frozen=True, eq=False)
class DenseCurves:
    """`Curves` with the gradient of each value, on a last axis."""

    value: np.ndarray
    gradient: np.ndarray
    hazard: Hazard

    def errors(self) -> np.ndarray:
        return self.hazard.errors(self.gradient)

    def gradient_of_sums(self, weight: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
        used = weight != 0
        return sums_by(cell[used], self.gradient[used], weight[used], cells)


class Hazard(ABC):
    """A fitted hazard. A model gives `estimates`, `scales`, `covariates` and `rate`.

    A `start` is a frame from `starts`, with a row for each life line. `elapsed` has a row for each
    line and a column for each time. What the data cannot tell is NaN.
    """

    estimates: Estimates

    stepwise: ClassVar[bool] = False
    """Whether the cumulative hazard is a step function, which is flat on each of `pieces`."""

    @property
    @abstractmethod
    def scales(self) -> list[str]:
        """The timescales that the hazard depends on."""

    @property
    @abstractmethod
    def covariates(self) -> list[str]:
        """The other columns that it depends on."""

    @abstractmethod
    def rate(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The hazard in each row of `points`, which holds `columns`, and its gradient."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.scales, *self.covariates]))

    @property
    def known_scales(self) -> list[str]:
        """All timescales of the data, whether the hazard depends on them or not."""
        return self.scales

    @property
    def extents(self) -> Mapping[str, tuple[float, float]]:
        """The first and last time in the data, on the timescales for which those are known."""
        return {}

    @property
    def late_scales(self) -> Sequence[str]:
        """Those of them that had not started in some rows, as the time since an illness."""
        return ()

    @property
    def origins(self) -> Mapping[str, float]:
        """The timescales that new data may leave out, and where they then start."""
        return {}

    def first_entry(self, scale: str) -> float:
        """Where the rows of the fit begin, on one of `extents`."""
        return self.extents[scale][0]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.estimates.coefficients)

    def errors(self, gradient: np.ndarray) -> np.ndarray:
        """Standard errors by the delta method, from gradients on the last axis."""
        return self.estimates.errors(gradient)

    def completed(self, data: pd.DataFrame) -> pd.DataFrame:
        """New data, with a copy of each row for each value of what it may leave open."""
        return data

    def warn_of_clocks(self, data: pd.DataFrame, role: str, way_out: str = "") -> None:
        """Warn of moving clocks that run, or wait, in states where those of the data do not."""
        return

    def starts(self, data: pd.DataFrame, role: str = "newdata") -> pd.DataFrame:
        """The `columns` of a user's rows, checked, with the timescales as numbers."""
        absent = {s: np.full(len(data), at) for s, at in self.origins.items() if s not in data}
        data = with_columns(data, absent)
        require_columns(data, self.columns, role)
        clocks = {scale: read_clock(data[scale], f"{scale} in {role}") for scale in self.scales}
        start = with_columns(data[self.columns], clocks)
        for name, gaps in start.isna().sum().items():
            if gaps:
                raise LexisError(
                    f"{name} is missing in {counted(gaps, 'row')} of {role}. Give it a value."
                )
        return start

    def as_meant(self, start: pd.DataFrame) -> pd.DataFrame:
        """Starts whose times are numbers, mended or questioned where they would mislead."""
        return start

    def advance(self, start: pd.DataFrame, rows: np.ndarray, elapsed: np.ndarray) -> pd.DataFrame:
        """The points that lie `elapsed` after some `rows` of `start`."""
        clocks = {scale: start[scale].to_numpy()[rows] + elapsed for scale in self.scales}
        return with_columns(take_rows(start, rows), clocks)

    def pieces(self, start: pd.DataFrame, length: np.ndarray) -> Pieces:
        """The lines up to `length`, cut where the hazard jumps or bends, by line and then time."""
        return Pieces(np.arange(len(start)), np.zeros(len(start)), length)

    def breaks(self, start: pd.DataFrame, until: float) -> np.ndarray:
        """The sorted times in (0, until) after the one row of `start` of all jumps and bends."""
        return self.pieces(start, np.full(1, float(until))).begin[1:]

    def horizon(self, start: pd.DataFrame) -> np.ndarray:
        """For how long the hazard is known on each line."""
        return np.full(len(start), np.inf)

    def only_at(self, start: pd.DataFrame, offset: np.ndarray, times: np.ndarray) -> Hazard:
        """A cheaper hazard, if any, with the same `cumulative` at ``times - offset[:, None]``."""
        return self

    def along(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        """The hazard on each line."""
        return self._curves(*self.rate(self._points(start, elapsed)), elapsed.shape)

    def cumulative(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        """The cumulative hazard on each line: its integrals from each time to the next, summed."""
        order = np.argsort(elapsed, axis=1)
        ends = np.take_along_axis(elapsed, order, axis=1)
        begins = np.column_stack([np.zeros(len(start)), ends[:, :-1]])
        parts = self._integrals(start, begins, ends).reshape(*elapsed.shape, 1 + self.size)
        sums = np.empty_like(parts)
        sums[np.arange(len(start))[:, None], order] = parts.cumsum(axis=1)
        return DenseCurves(sums[..., 0], sums[..., 1:], self)

    def warn_of_early(self, start: pd.DataFrame) -> None:  # noqa: B027
        """Warn of lines that start long before the data do, if the hazard is 0 there."""

    def warn_of_missing(self, count: int, averaged: bool) -> None:
        """Say why `count` rows of a prediction are missing."""
        warn(
            f"The prediction is missing in {counted(count, 'row')}, where it would depend on "
            "aliased coefficients: the data hold no such combination of values. Check that the "
            "values agree with one another, or simplify the model."
        )

    @property
    def _orders(self) -> Sequence[int]:
        """The numbers of nodes in a piece to try."""
        return ORDERS[1:]

    def _integrals(self, start: pd.DataFrame, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A row for each line and interval: the integral of the hazard, and then its gradient."""
        intervals = self._points(start, begins)
        pieces = self.pieces(intervals, (ends - begins).ravel())
        return integrate(self._integrand(intervals), pieces, ends.size, self.size, self._orders)

    def _integrand(self, start: pd.DataFrame) -> Integrand:
        return lambda rows, elapsed: self.rate(self.advance(start, rows, elapsed))

    def _points(self, start: pd.DataFrame, elapsed: np.ndarray) -> pd.DataFrame:
        return self.advance(start, np.arange(len(start)).repeat(elapsed.shape[1]), elapsed.ravel())

    def _curves(self, value: np.ndarray, gradient: np.ndarray, shape: tuple[int, ...]) -> Curves:
        return DenseCurves(value.reshape(shape), gradient.reshape(*shape, self.size), self)


class ClosedForm(Hazard):
    """A hazard whose integral has a formula, and so needs no quadrature."""

    @abstractmethod
    def from_origin(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The cumulative hazard from the timescale's origin to each row, and its gradient."""

    def cumulative(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        value, gradient = self.from_origin(self._points(start, elapsed))
        before, its_gradient = (a.repeat(elapsed.shape[1], axis=0) for a in self.from_origin(start))
        return self._curves(value - before, gradient - its_gradient, elapsed.shape)
