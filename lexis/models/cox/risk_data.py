"""Counting-process data, indexed by event time: the arrays of a partial likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lexis.inference.orthonormal import orthonormal_axes
from lexis.kernels.runtime import in_parallel


@dataclass(frozen=True, eq=False)
class RiskData:
    """Start-stop rows. A slot is an event time of a stratum, in order of stratum and then time.

    A row survives the slots ``first <= slot < stop``. If it ends in the event, that is at the
    slot `stop`. At a slot, its covariates are ``x[row] * g[slot, function]``.
    """

    first: np.ndarray
    stop: np.ndarray
    events: np.ndarray
    """The rows that end in the event, sorted by slot."""
    weight: np.ndarray
    x: Any
    """An array, or `SparseRows`, which only a fit computes with as they are."""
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
        return np.asarray(self.x.take(self.events, axis=0)) * self.factors(self.event_slot)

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

    def expanded(self) -> Self:
        """The same with `x` as an array."""
        return self if isinstance(self.x, np.ndarray) else replace(self, x=np.asarray(self.x))

    def reordered(self, order: np.ndarray) -> Self:
        """The same rows in another order."""
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order), dtype=np.int32)
        names = "x", "first", "stop", "weight"
        arrays = in_parallel(lambda name: getattr(self, name).take(order, axis=0), names)
        events = place[self.events].astype(np.int64)
        return replace(self, events=events, **dict(zip(names, arrays, strict=True)))

    def keeping(self, columns: np.ndarray) -> Self:
        """The same rows with only some columns, given in rising order."""
        if len(columns) == self.size:
            return self
        _, first, source = np.unique(self.source[columns], return_index=True, return_inverse=True)
        x = self.x.take(columns, axis=1)
        return replace(self, x=x, function=self.function[columns], source=first[source])

    def orthonormal(
        self, centre: np.ndarray | float = 0.0, fixed: np.ndarray | bool = False
    ) -> tuple[Self, np.ndarray]:
        """The same model in orthonormal columns, whose coefficients are `root @ beta`; and `root`.

        Columns are combined only with those that have the same function of time. Any that are
        `fixed`, or nearly all 0 in `SparseRows`, stay as they are.
        """
        x, axes, root = self.x, np.eye(self.size), np.eye(self.size)
        is_array, centre = isinstance(x, np.ndarray), np.broadcast_to(centre, self.size)
        free = np.logical_not(fixed) & (is_array or x.filled)
        for function in np.unique(self.function):
            if len(own := np.flatnonzero(free & (self.function == function))):
                block, columns = np.ix_(own, own), np.asarray(x.take(own, axis=1))
                axes[block], root[block] = orthonormal_axes(columns, centre[own])
        x = x @ axes if is_array else x.combined(axes)
        return replace(self, x=x, source=np.arange(self.size)), root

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
