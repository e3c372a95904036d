"""The variance of a weighted sum of the steps of a survival curve: model-based, or robust."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lexis.curves.risk_sets import RiskSets
from lexis.curves.timeline import Timeline
from lexis.kernels.sweeps import accumulate, jackknife_variance


@dataclass(frozen=True)
class ClusteredRows:
    """What the jackknife needs of the rows, with their exits and entries by step."""

    changes: np.ndarray
    first_change: np.ndarray
    event: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray

    @classmethod
    def of(cls, risk: RiskSets, line: Timeline, kept: Any, cluster: np.ndarray) -> Self:
        """`kept` selects the steps of the curve. A split at another counts at the one before."""
        changes, first_change = line.changes()
        first_change = np.append(first_change[:-1][kept], first_change[-1])
        if len(risk.keys) > 1:
            cluster = np.unique(cluster * len(risk.keys) + risk.group, return_inverse=True)[1]
        return cls(changes, first_change, risk.event, risk.weight, cluster)


@dataclass(frozen=True)
class Variance:
    """How the events of each step move minus the logarithm of survival."""

    bounds: np.ndarray
    hazard: np.ndarray
    gain: np.ndarray
    """The effect of one more event: 1 / (n - d) for Kaplan-Meier, 1 / n for Nelson-Aalen."""
    rows: ClusteredRows | None

    def of_sum(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The variance of the running sum of `factor` times those moves, within each group."""
        rows = self.rows
        if rows is None:
            return accumulate(factor**2 * self.gain * self.hazard, self.bounds, False)
        return jackknife_variance(
            *(factor * self.gain, self.hazard, self.bounds, rows.changes, rows.first_change),
            *(rows.event, rows.weight, rows.cluster, rows.cluster.max() + 1),
        )
