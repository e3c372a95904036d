"""The Poisson likelihood of a log-linear rate, with its score and information.

An observation has `events` d, `exposure` Y and covariates x. With the `log_rate` x'β and the
`expected` events μ = Y exp(x'β),

    loglik      = Σ (d x'β - μ) + constant
    score       = Σ (d - μ) x
    information = Σ μ x x'.

This is the likelihood of follow-up in which the rate is constant within each observation. It
does not need the counts to follow a Poisson distribution.

References
----------
Holford TR (1980). The analysis of rates and of survivorship using log-linear models. Biometrics
36, 299-305.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lexis.followup.groups import add_tables
from lexis.formula.design import Design
from lexis.inference.aliasing import Aliasing
from lexis.inference.likelihood import Likelihood
from lexis.inference.matrix import ModelMatrix
from lexis.inference.newton import Derivatives
from lexis.inference.orthonormal import find_aliasing, find_penalised_aliasing
from lexis.inference.sparsity import Axes
from lexis.kernels.runtime import in_parallel
from lexis.models.poisson.observations import Observations
from lexis.models.poisson.passes import Passes, add_each
from lexis.models.poisson.rows import Rows

_UNMERGED_ROWS = 1 << 18
_KEPT_SHARE = 0.5
"""Of the room for observations, how much again their matrices may take."""


class Contributions(NamedTuple):
    """A block's log-likelihood, and each observation's derivatives of it by its `log_rate`."""

    loglik: float
    residual: np.ndarray
    """The first derivative."""
    weight: np.ndarray
    """Minus the second."""


@dataclass(frozen=True, eq=False)
class PoissonLikelihood(Likelihood):
    """The likelihood of all the observations that `passes` go over."""

    passes: Passes
    design: Design
    aliasing: Aliasing
    events: float
    start: np.ndarray
    constant: float = 0.0
    """The part of the log-likelihood that no coefficient changes."""

    @classmethod
    def of(cls, passes: Passes, design: Design, widths: np.ndarray | None = None) -> Self:
        """Find the aliased columns, and the position nearest to one rate for all.

        `widths` are those of `Reml`, if some columns have a penalty.
        """
        totals = []

        def over_blocks(axes: Axes, function: Any, add: Any) -> Any:
            def part(block: Observations) -> tuple[Any, ...]:
                x, exposure = design.model_matrix(block.data, axes), block.exposure
                sums = x.transposed_times(exposure)
                return function(x, exposure), sums, block.events.sum(), exposure.sum()

            def combine(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
                return add(a[0], b[0]), *add_each(a[1:], b[1:])

            answer, *rest = passes.over_observations(part, combine, design.row_cells)
            totals.append(rest)
            return answer, rest[-1]

        widths = np.zeros(len(design.names)) if widths is None else widths
        if widths.any():
            aliasing = find_penalised_aliasing(design.layout, over_blocks, widths)
        else:
            aliasing = find_aliasing(design.layout, over_blocks)
        sums, events, exposure = totals[0]  # the first pass is over the columns themselves
        start = np.log(events / exposure) * (sums * (widths == 0) / exposure) @ aliasing.basis
        return cls(passes, design, aliasing, float(events), start)

    def contributions(self, block: Observations, log_rate: np.ndarray) -> Contributions:
        """All that is particular to the model: the rest holds for any function of x'β."""
        expected = block.exposure * np.exp(log_rate)
        loglik = np.einsum("i,i->", block.events, log_rate) - expected.sum()
        return Contributions(float(loglik), block.events - expected, expected)

    @cached_property
    def axes(self) -> Axes:
        axes = self.design.axes(self.aliasing.basis, self.aliasing.sizes)
        return replace(axes, compiled=self.passes.quadrature.is_large)

    @cached_property
    def _matrices(self) -> list[tuple[Observations, ModelMatrix]] | None:
        """The blocks with their matrices, if those are small enough to keep from step to step."""
        held, cells, axes = self.passes.held, self.design.row_cells, self.axes
        if held is None or 8 * cells * sum(map(len, held)) > _KEPT_SHARE * self.passes.room:
            return None
        blocks = [block for part in held for block in part.blocks(cells)]
        return list(in_parallel(lambda b: (b, self.design.model_matrix(b.data, axes)), blocks))

    def derivatives(self, position: np.ndarray) -> Derivatives:
        axes = self.axes

        def part(block: Observations, x: ModelMatrix | None = None) -> tuple[Any, ...]:
            x = x or self.design.model_matrix(block.data, axes)
            is_plain = type(self).contributions is PoissonLikelihood.contributions
            if is_plain and (sums := x.log_linear(position, block.events, block.exposure)):
                return sums
            with np.errstate(all="ignore"):  # each thread has its own setting
                loglik, residual, weight = self.contributions(block, x @ position)
                return loglik, x.transposed_times(residual), x.products(weight)

        if self._matrices is None:
            total = self.passes.over_observations(part, add_each, self.design.row_cells)
        else:
            total = reduce(add_each, in_parallel(lambda both: part(*both), self._matrices))
            self.passes.passed()
        loglik, score, products = total
        return Derivatives(loglik + self.constant, score, axes.cross_product(products))

    def cluster_scores(self, position: np.ndarray) -> np.ndarray | None:
        reader = self.passes.quadrature.reader
        if not reader.robust:
            return None

        def scores(observations: Observations, group: np.ndarray, groups: int) -> np.ndarray:
            total = np.zeros((groups, len(position)), order="F")
            for block in observations.blocks(self.design.row_cells):
                x = self.design.model_matrix(block.data, self.axes)
                residual = self.contributions(block, x @ position).residual
                total += x.sums_by(group[block.row], residual, groups)
            return total

        def of_rows(rows: Rows, observations: Observations) -> list[np.ndarray]:
            return [scores(observations, np.arange(len(rows)), len(rows))]

        if reader.cluster is None:
            return np.concatenate(self.passes.over_rows(of_rows, operator.add))
        column = reader.cluster.column

        def of_clusters(rows: Rows, observations: Observations) -> list[pd.DataFrame]:
            group, names = pd.factorize(rows.frame.series(column))
            return [pd.DataFrame(scores(observations, group, len(names))).assign(cluster=names)]

        tables = self.passes.over_rows(of_clusters, _merged_when_long)
        return add_tables(["cluster"], *tables).drop(columns="cluster").to_numpy()

    def prepared(self) -> Self:
        return replace(self, passes=self.passes.holding())


def _merged_when_long(first: list[pd.DataFrame], second: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A cluster may be spread over many batches. Adding its parts up keeps the tables short."""
    tables = first + second
    grown = sum(map(len, tables[1:])) > max(len(tables[0]), _UNMERGED_ROWS)
    return [add_tables(["cluster"], *tables)] if grown else tables
