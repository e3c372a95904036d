"""The likelihood of a hazard h whose integral H has a formula, as a sum over the ends of rows.

A row from `entry` to `exit` adds

    weight * (event * log h(exit) - H(exit) + H(entry)).

So each end adds `events * log h - signed * H`, where `signed` is the weight at an exit and minus
the weight at an entry. An entry at 0 adds nothing, and the two ends at a mere split cancel.

References
----------
Kalbfleisch JD, Prentice RL (2002). The Statistical Analysis of Failure Time Data, 2nd edition.
Wiley.
"""

from __future__ import annotations

import copy
import operator
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.formula.rows import take_rows
from lexis.inference.likelihood import Likelihood
from lexis.inference.matrix import ModelMatrix
from lexis.inference.newton import Derivatives, Maximum
from lexis.inference.orthonormal import find_aliasing
from lexis.inference.restarts import highest
from lexis.inference.sparsity import Axes, Layout
from lexis.kernels.runtime import TOLERANCE, in_parallel
from lexis.models.parametric.distributions import Distribution, Standard
from lexis.models.rows import ModelRows

T = TypeVar("T")

_BLOCK_ENDS = 32_768
_START_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class Ends:
    """A block of the ends of rows: events, other exits, or entries."""

    row: np.ndarray
    log_time: np.ndarray
    signed: np.ndarray
    events: int
    """How many have an event: all or none."""

    @classmethod
    def of(cls, rows: ModelRows) -> list[Self]:
        risk, entry = rows.risk, rows.entry
        exits, entries = ~risk.event, entry > TOLERANCE
        splits = _mere_splits(rows)
        exits[splits], entries[splits + 1] = False, False
        kinds = [(risk.event, risk.stop, 1), (exits, risk.stop, 1), (entries, risk.start, -1)]
        blocks = []
        for chosen, rank, sign in kinds:
            found = np.flatnonzero(chosen)
            for first in range(0, len(found), _BLOCK_ENDS):
                row = found[first : first + _BLOCK_ENDS]
                arrays = row, np.log(risk.times[rank[row]]), sign * risk.weight[row]
                blocks.append(cls(*arrays, len(row) if chosen is risk.event else 0))
        return blocks

    @classmethod
    def sample(cls, blocks: list[Self], chosen: np.ndarray) -> list[Self]:
        """The ends of the `chosen` rows: the events, and then the others."""
        found = []
        for has_events in (True, False):
            own = [(e, chosen[e.row]) for e in blocks if bool(e.events) == has_events]
            parts = [(e.row[at], e.log_time[at], e.signed[at]) for e, at in own if at.any()]
            if parts:
                row, log_time, signed = map(np.concatenate, zip(*parts, strict=True))
                found.append(cls(row, log_time, signed, len(row) * has_events))
        return found

    @property
    def deaths(self) -> np.ndarray:
        return self.signed[: self.events]

    def loglik(self, at: Standard) -> float:
        """Of the index itself. Given derivatives by the shape, this and `score` give theirs."""
        events = (self.deaths * at.log_hazard[: self.events]).sum()
        return float(events - (self.signed * at.cumulative).sum())

    def score(self, at: Standard) -> np.ndarray:
        """The derivative of each end's part of `loglik` by its index."""
        score = -self.signed * at.hazard
        score[: self.events] += self.deaths * at.slope[: self.events]
        return score

    def information(self, at: Standard) -> np.ndarray:
        """Minus the second derivative."""
        information = self.signed * at.hazard * at.slope
        information[: self.events] -= self.deaths * at.curvature[: self.events]
        return information


def _mere_splits(rows: ModelRows) -> np.ndarray:
    """The rows that the next one carries on with nothing changed."""
    risk = rows.risk
    at = np.flatnonzero((risk.stop[:-1] == risk.start[1:]) & ~risk.event[:-1])
    for values in (rows.person, risk.weight, rows.clusters):
        at = at if values is None else at[values[at] == values[at + 1]]
    for name in rows.data if len(at) else ():
        codes = pd.factorize(rows.data[name])[0]
        at = at[codes[at] == codes[at + 1]]
    return at


class Scores(NamedTuple):
    """Each end's part of the score: `by_index` times its row of the matrix, plus `others`."""

    by_index: np.ndarray
    others: np.ndarray
    """A row for each of the first ends, by the position; the later ends have none."""


class EndsLikelihood(Likelihood):
    """A model gives the derivatives and the scores of a block of ends."""

    constant = 0.0
    """The part of the log-likelihood that no parameter enters."""

    def __init__(self, rows: ModelRows, distribution: Distribution, layout: Layout) -> None:
        self.rows, self.distribution, self.ends = rows, distribution, Ends.of(rows)
        self.events = float(sum(ends.deaths.sum() for ends in self.ends))
        count = sum(len(ends.row) for ends in self.ends)
        sizes.WORKING_VALUES.check(
            count * layout.row_cells,
            f"The design matrix of {count:,} entries and exits would hold",
            "Use fewer terms or rows, or fit with poisson, which never holds it whole.",
        )
        samples = [self.ends]
        if (step := count // _BLOCK_ENDS) > 2:
            samples.insert(0, Ends.sample(self.ends, rows.person % step == 0))
        # If no column is aliased in a sample of the persons, none is in the whole.
        for sample in samples:
            self.aliasing = find_aliasing(layout, partial(self._over, sample))
            if not self.aliasing.aliased.any():
                break
        matrix = partial(self._matrix, Axes.of(layout, self.aliasing.basis))
        self.matrices = list(in_parallel(matrix, self.ends))
        self._sample = sample, self.matrices if sample is self.ends else list(map(matrix, sample))

    def fitted(self) -> Maximum:
        """The maximum. A fit to the sample, if there is one, spares some passes over all ends."""
        if self._sample[0] is not self.ends and (trial := self._on(*self._sample)).events:
            rough = trial.maximise(settled=1e-3, steps=15)
            start = rough.position + rough.step
            if rough.converged and (at := self.derivatives(start)).finite:
                warm = self.maximise(start, at_start=at)
                if warm.converged and not warm.diverges:
                    return highest(self, warm)
        return highest(self, self.maximise())

    @property
    def concave(self) -> bool:
        """An entry adds a convex term. With neither that nor a shape, there is one maximum."""
        return not self.distribution.has_shape and all(e.signed[0] >= 0 for e in self.ends)

    def _on(self, blocks: list[Ends], matrices: list[ModelMatrix]) -> Self:
        """The likelihood of other blocks."""
        other = copy.copy(self)
        other.ends, other.matrices = blocks, matrices
        other.events = float(sum(ends.deaths.sum() for ends in blocks))
        return other

    def _over(
        self,
        blocks: list[Ends],
        axes: Axes,
        part: Callable[[ModelMatrix, np.ndarray], T],
        combine: Callable[[T, T], T],
    ) -> tuple[T, float]:
        """A pass over some blocks, for `find_aliasing`."""
        parts = in_parallel(lambda e: part(self._matrix(axes, e), np.abs(e.signed)), blocks)
        return reduce(combine, parts), sum(np.abs(ends.signed).sum() for ends in blocks)

    def _matrix(self, axes: Axes, ends: Ends) -> ModelMatrix:
        own = take_rows(self.rows.data, ends.row)
        return self.rows.design.model_matrix(own, axes, self._moving_columns(own, ends))

    def _moving_columns(self, data: pd.DataFrame, ends: Ends) -> np.ndarray | None:
        """The columns of the matrix that follow the design's."""
        return None

    @abstractmethod
    def _derivatives(self, block: int, position: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def _scores(self, block: int, position: np.ndarray) -> Scores: ...

    def _position_of(self, line: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The position at which the linear predictor is nearest to a function of log time."""
        pairs = list(zip(*self._sample, strict=True))
        sums = [x.transposed_times(np.abs(e.signed) * line(e.log_time)) for e, x in pairs]
        return np.sum(sums, axis=0) / sum(np.abs(ends.signed).sum() for ends, _ in pairs)

    def derivatives(self, position: np.ndarray) -> Derivatives:
        def of_block(block: int) -> Derivatives:
            with np.errstate(all="ignore"):  # the setting is each thread's own
                return self._derivatives(block, position)

        blocks = range(len(self.ends))
        is_small = len(self.rows.risk) < _BLOCK_ENDS
        total = reduce(operator.add, (map if is_small else in_parallel)(of_block, blocks))
        return replace(total, loglik=total.loglik + self.constant)

    def cluster_scores(self, position: np.ndarray) -> np.ndarray | None:
        if (clusters := self.rows.clusters) is None:
            return None
        sums = np.zeros((clusters.max() + 1, len(position)))
        for block, (ends, x) in enumerate(zip(self.ends, self.matrices, strict=True)):
            with np.errstate(all="ignore"):
                by_index, others = self._scores(block, position)
            present, own = np.unique(clusters[ends.row], return_inverse=True)
            sums[present, : x.shape[1]] += x.sums_by(own, by_index, len(present))
            for column, values in enumerate(others.T):
                sums[present, column] += np.bincount(own[: len(values)], values, len(present))
        return sums

    def _starting_line(self) -> tuple[float, float]:
        """The intercept and slope in log time of an index that is near the best Weibull curve.

        With H = c t^p, the best c for each p has a formula, which leaves a search over p alone.
        The slope is positive, and so the hazard is too.
        """
        from scipy.optimize import minimize_scalar

        risk, died = self.rows.risk, [ends for ends in self.ends if ends.events]
        last = np.log(risk.times[-1])
        mean = sum((e.deaths * e.log_time).sum() for e in died) / self.events - last
        step = 1 + len(risk) // _START_ROWS
        entry, exit_ = (
            risk.times[rank[::step]].clip(0) / risk.times[-1] for rank in (risk.start, risk.stop)
        )
        weight = step * risk.weight[::step]

        def log_level(p: float) -> float:
            exposure = max((weight * (exit_**p - entry**p)).sum(), 1e-300)
            return float(np.log(self.events) - np.log(exposure))

        def loss(log_p: float) -> float:
            return float(-log_p - np.exp(log_p) * mean - log_level(np.exp(log_p)))

        search = minimize_scalar(loss, bounds=(-2, 6), method="bounded", options={"xatol": 0.01})
        p = np.exp(search.x)
        around = mean + np.array([-0.5, 0.5]) / p
        low, high = self.distribution.index_of(np.exp(log_level(p) + p * around))
        slope = p * (high - low)
        return float(low - slope * (around[0] + last)), float(slope)
