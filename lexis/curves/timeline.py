"""The times at which the risk set of each group changes, and what happens at them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lexis.curves.risk_sets import RiskSets
from lexis.kernels.sweeps import buckets


@dataclass(frozen=True)
class Timeline:
    """Steps, each a time in one group, sorted by group and time. A group's first has no exits."""

    time: np.ndarray
    bounds: np.ndarray
    """The first step of each group, and then the number of steps."""
    start: np.ndarray
    """The step at which each row enters. It is at risk from the next one, up to `stop`."""
    stop: np.ndarray

    @classmethod
    def of(cls, risk: RiskSets, group: np.ndarray, groups: int) -> Self:
        ranks, rows = len(risk.times), len(risk)
        offset = group * ranks
        start, stop = offset + risk.start, offset + risk.stop
        if groups * ranks <= 8 * rows:
            occurs = np.zeros(groups * ranks, bool)
            occurs[start] = occurs[stop] = True
            cells = np.flatnonzero(occurs)
            # Only the cells that occur are ever read.
            step = np.empty(len(occurs), np.int64)
            step[cells] = np.arange(len(cells))
            start, stop = step[start], step[stop]
        else:
            cells, step = np.unique(np.concatenate([start, stop]), return_inverse=True)
            start, stop = step[:rows], step[rows:]
        bounds = np.searchsorted(cells, np.arange(groups + 1) * ranks)
        return cls(risk.times[cells % ranks], bounds, start, stop)

    def __len__(self) -> int:
        return len(self.time)

    def exits(self, chosen: Any, weight: np.ndarray | None = None) -> np.ndarray:
        """How many of the chosen rows end at each step."""
        return self._total(self.stop, chosen, weight)

    def entries(self, chosen: Any, weight: np.ndarray | None = None) -> np.ndarray:
        """How many of the chosen rows begin at each step."""
        return self._total(self.start, chosen, weight)

    def _total(self, step: np.ndarray, chosen: Any, weight: np.ndarray | None) -> np.ndarray:
        return np.bincount(step[chosen], None if weight is None else weight[chosen], len(self))

    def at_risk(self, weight: np.ndarray | None = None, chosen: Any = slice(None)) -> np.ndarray:
        """How many of the chosen rows are at risk at each step."""
        net = self.exits(chosen, weight) - self.entries(chosen, weight)
        # Summed from the end, so that rounding spares the small risk sets of a curve's tail.
        total = np.cumsum(net[::-1])[::-1]
        return total if weight is None else np.where(self.at_risk(None, chosen) > 0, total, 0.0)

    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The exits and entries of each step, as the kernels take them."""
        return buckets(np.concatenate([self.stop, self.start]), len(self))

    def joints(self, person: np.ndarray, open_end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of rows in which the second takes a person on from where the first ends.

        Such an end, as made by a split, is no censoring. Only rows marked `open_end` come first.
        """
        if person.max() + 1 == len(person):
            return np.empty(0, np.intp), np.empty(0, np.intp)
        starts, ends = person * len(self) + self.start, person * len(self) + self.stop
        later, earlier = np.argsort(starts, kind="stable"), np.flatnonzero(open_end)
        earlier = earlier[np.argsort(ends[earlier], kind="stable")]
        starts, ends = starts[later], ends[earlier]
        # On a clock that restarts, several rows of a person may end at one time.
        match = np.searchsorted(starts, ends) + np.arange(len(ends)) - np.searchsorted(ends, ends)
        found = np.append(starts, -1)[np.minimum(match, len(starts))] == ends
        return earlier[found], later[match[found]]


def all_but(rows: np.ndarray, size: int) -> np.ndarray:
    """A mask that leaves out `rows`."""
    mask = np.ones(size, bool)
    mask[rows] = False
    return mask
