"""The event times of each stratum, and where each row lies among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis.curves.risk_sets import RiskSets
from lexis.curves.smoothing import stretches
from lexis.curves.starts import late_entries
from lexis.curves.timeline import Timeline


@dataclass(frozen=True, eq=False)
class EventTimes:
    """The time and the stratum of each slot."""

    scale: str
    time: np.ndarray
    bounds: np.ndarray
    """Where each stratum's slots begin, and where the last one's end."""
    keys: pd.DataFrame
    """The keys of the strata. Without strata, one row and no columns."""
    spans: np.ndarray
    """The first entry and the last exit of each stratum."""
    pooled: Timeline
    """The rows of all strata together."""
    late: np.ndarray | None = None
    """The first entry of each stratum that begins long after others, and otherwise -inf."""
    gaps: tuple[np.ndarray, np.ndarray] | None = None
    """The stratum of each stretch inside a span with nobody at risk, and its start and end."""

    @property
    def stratum(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.keys)), np.diff(self.bounds))

    def slots(self, stratum: int) -> slice:
        return slice(self.bounds[stratum], self.bounds[stratum + 1])

    def observed(self, stratum: int) -> np.ndarray:
        """The start and end of each stretch in which someone is at risk."""
        gaps = [] if self.gaps is None else self.gaps[1][self.gaps[0] == stratum].ravel()
        return np.insert(self.spans[stratum], 1, gaps).reshape(-1, 2)


def place_rows(risk: RiskSets) -> tuple[EventTimes, np.ndarray, np.ndarray]:
    """Number the slots, and give the `first` and `stop` of each row, as a `RiskData` holds them."""
    pooled = Timeline(risk.times, np.array([0, len(risk.times)]), risk.start, risk.stop)
    line = pooled if len(risk.keys) == 1 else Timeline.of(risk, risk.group, len(risk.keys))
    has_event = np.zeros(len(line), bool)
    has_event[line.stop[risk.event]] = True
    steps, passed = np.flatnonzero(has_event), np.cumsum(has_event, dtype=np.int32)
    ends = np.column_stack([line.bounds[:-1], line.bounds[1:] - 1])
    # The pooled times may include those of rows that were left out.
    spans = line.time[[[line.start.min(), line.stop.max()]] if line is pooled else ends]
    bounds = np.searchsorted(steps, line.bounds)
    late, gaps = late_entries(risk), _gaps(line) if np.ptp(risk.start) else None
    times = EventTimes(risk.scale, line.time[steps], bounds, risk.keys, spans, pooled, late, gaps)
    return times, passed[line.start], passed[line.stop] - risk.event


def _gaps(line: Timeline) -> tuple[np.ndarray, np.ndarray]:
    between = stretches(line.at_risk()).ravel()[1:-1].reshape(-1, 2)
    before, after = line.bounds.searchsorted(between.T, "right") - 1
    return before[before == after], line.time[between[before == after]]
