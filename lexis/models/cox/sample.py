"""The arrays that a partial likelihood is made of, and sums over their risk sets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lexis.followup.groups import group_rows
from lexis.kernels import cox_ranges

_SERIES_TERMS = 18
"""Enough terms of the exponential series for rounding error, with an exponent within ±1."""

_CALL_COST = 20_000
"""What a pass over a group costs before any of its rows or slots, counted in such."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows against slots: the times with events, numbered by stratum and then by time.

    A row survives the slots ``first <= slot < stop``. If it ends in the event, that is at the
    slot `stop`. At a slot, its covariates are ``x[row] * g[slot, function]``.
    """

    first: np.ndarray
    stop: np.ndarray
    events: np.ndarray
    """The rows that end in the event, sorted by slot."""
    weight: np.ndarray
    x: np.ndarray
    g: np.ndarray
    """Functions of time, by slot. The first is the constant 1."""
    function: np.ndarray
    source: np.ndarray
    """For each column of `x`, the first column that holds the same values."""
    ties: str
    frequencies: bool
    """Whether a weight counts that many tied events."""

    @property
    def slots(self) -> int:
        return len(self.g)

    @property
    def size(self) -> int:
        return self.x.shape[1]

    @cached_property
    def event_slot(self) -> np.ndarray:
        return self.stop[self.events]

    @cached_property
    def event_weight(self) -> np.ndarray:
        return self.weight[self.events]

    @cached_property
    def event_z(self) -> np.ndarray:
        """The covariates of each event at its time."""
        return self.x.take(self.events, axis=0) * self.factors(self.event_slot)

    @cached_property
    def deaths(self) -> np.ndarray:
        """The weighted number of events in each slot."""
        return self.sum_events(self.event_weight)

    @cached_property
    def tied(self) -> np.ndarray:
        """The number of tied events in each slot."""
        return (self.deaths if self.frequencies else self.sum_events(None)).astype(np.int64)

    def factors(self, slots: np.ndarray | slice = slice(None)) -> np.ndarray:
        """What each column of `x` is multiplied by at `slots`."""
        return self.g[slots][:, self.function] if self.function.any() else np.ones(self.size)

    def sum_events(self, values: np.ndarray | None) -> np.ndarray:
        """Sum a value of each event by slot, or count the events."""
        return np.bincount(self.event_slot, values, self.slots)

    @property
    def first_event_rows(self) -> np.ndarray:
        """For each slot, a row that ends in the event there."""
        return self.events[np.diff(self.event_slot, prepend=-1) > 0]

    def keeping(self, columns: np.ndarray) -> Self:
        """The same rows with only some columns, given in rising order."""
        if len(columns) == self.size:
            return self
        _, first, source = np.unique(self.source[columns], return_index=True, return_inverse=True)
        x = self.x.take(columns, axis=1)
        return replace(self, x=x, function=self.function[columns], source=first[source])

    def with_effects(self, columns: np.ndarray, g: np.ndarray) -> Self:
        """Add the products of some columns with a function of time, given by slot."""
        same = [at for at in range(1, self.g.shape[1]) if np.array_equal(self.g[:, at], g)]
        function = np.full(len(columns), same[0] if same else self.g.shape[1])
        return replace(
            self,
            x=np.concatenate([self.x, self.x.take(columns, axis=1)], axis=1),
            g=self.g if same else np.column_stack([self.g, g]),
            function=np.concatenate([self.function, function]),
            source=np.concatenate([self.source, self.source[columns]]),
        )


class Survivors:
    """Sums over the pairs of a row and a slot that it survives, weighted by its risk score.

    The score is ``risk[row] * exp(u[row] @ v[slot])``. Only time-varying effects bring the second
    factor. Where that is quicker than visiting every pair, it is written as a short sum of
    products of a row's and a slot's number, and each of those takes one pass over the rows.
    """

    def __init__(self, sample: Sample, beta: np.ndarray) -> None:
        self._sample = sample
        middle = (sample.g.min(axis=0) + sample.g.max(axis=0)) / 2
        self._risk = sample.x @ (beta * middle[sample.function])
        np.exp(self._risk, out=self._risk)
        self._risk *= sample.weight
        self._u, self._v = _exponents(sample, beta, sample.g - middle)
        self._groups = self._plan() if self._u.shape[1] else None

    def by_slot(self) -> np.ndarray:
        """For each slot, the sum of the scores, and then of the scores times each covariate."""
        s, risk = self._sample, self._risk
        if not self._u.shape[1]:
            sums = cox_ranges.sum_by_slot(s.first, s.stop, risk, s.x, s.slots)
        elif self._groups is None:
            sums = cox_ranges.tilted_sum_by_slot(s.first, s.stop, risk, s.x, self._u, self._v)
        else:
            sums = np.zeros((s.slots, s.size + 1))
            for rows, terms in self._expansion():
                first, stop, x = s.first[rows], s.stop[rows], s.x[rows]
                for of_row, of_slot in terms:
                    sums += of_slot * cox_ranges.sum_by_slot(first, stop, of_row, x, s.slots)
        if s.function.any():
            sums[:, 1:] *= s.factors()
        return sums

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sums over slots of its score times each column of `values`."""
        s = self._sample
        if not self._u.shape[1]:
            sums = cox_ranges.sum_by_row(s.first, s.stop, values)
        elif self._groups is None:
            sums = cox_ranges.tilted_sum_by_row(s.first, s.stop, values, self._u, self._v)
        else:
            sums = np.zeros((len(s.first), values.shape[1]))
            for rows, terms in self._expansion():
                first, stop = s.first[rows], s.stop[rows]
                sums[rows] = sum(
                    of_row[:, None] * cox_ranges.sum_by_row(first, stop, values * of_slot)
                    for of_row, of_slot in terms
                )
            return sums
        sums *= self._risk[:, None]
        return sums

    def _plan(self) -> tuple[list[np.ndarray], int] | None:
        """Groups of rows and their number of terms, or None if visiting each pair costs less."""
        s, u = self._sample, self._u
        plans = [({str(at): pd.Series(column) for at, column in enumerate(u.T)}, 1)]
        if u.shape[1] == 1:
            bins = np.floor(u[:, 0] * np.abs(self._v).max() / 2)
            plans.append(({"bin": pd.Series(bins)}, _SERIES_TERMS))
        least, best = float((s.stop - s.first).sum()), None
        for keys, terms in plans:
            group, found = group_rows(keys, len(u))
            cost = 4.0 * terms * (len(u) + len(found) * (s.slots + _CALL_COST))
            if cost < least:
                least, best = cost, (group, terms)
        if best is None:
            return None
        group, terms = best
        return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]), terms

    def _expansion(self) -> Iterator[tuple[np.ndarray, Iterator[tuple[np.ndarray, np.ndarray]]]]:
        assert self._groups is not None
        groups, terms = self._groups
        return ((rows, self._series(rows, terms)) for rows in groups)

    def _series(self, rows: np.ndarray, terms: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The terms of the scores' series about the middle of a group, by row and by slot."""
        u, v = self._u[rows], self._v
        middle = (u.min(axis=0) + u.max(axis=0)) / 2
        of_row, of_slot = self._risk[rows], np.exp(v @ middle)[:, None]
        yield of_row, of_slot
        reach = np.abs(v).max()
        for power in range(1, terms):
            of_row = of_row * (u[:, 0] - middle[0]) * (reach / power)
            of_slot = of_slot * (v / reach)
            yield of_row, of_slot


def _exponents(sample: Sample, beta: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write the time-varying part of the linear predictor as ``u @ v.T``, with few columns."""
    varying = np.flatnonzero((beta != 0) & (np.ptp(g, axis=0)[sample.function] > 0))
    columns, column = np.unique(sample.source[varying], return_inverse=True)
    functions, function = np.unique(sample.function[varying], return_inverse=True)
    effects = np.zeros((len(columns), len(functions)))
    np.add.at(effects, (column, function), beta[varying])
    u, v = sample.x.take(columns, axis=1), g.take(functions, axis=1)
    return (u, v @ effects.T) if len(columns) <= len(functions) else (u @ effects, v)
