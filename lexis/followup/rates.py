"""`rates`: events over person-time, with limits.

A rate that is constant in a cell has the log-likelihood events * log(rate) - rate * person_time
(Clayton and Hills 1993), which is largest at

    rate = events / person_time.

Its limits are those of the Poisson count `events` (Garwood 1936), divided by `person_time`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import check_positive
from lexis.followup.breaks import every, find_slivers
from lexis.followup.cohort import Cohort
from lexis.followup.columns import TRANSITION, band
from lexis.followup.layout import Layout, Sums
from lexis.followup.tabulate import Tabulation, plan_table
from lexis.inference.poisson_counts import WeightedCounts, check_interval, count_limits
from lexis.times.calendar import nominal


@dataclass(frozen=True)
class CountOptions:
    """The checked arguments that rates and SMRs share."""

    unit: float
    ci: str
    level: float
    layout: Layout

    def __post_init__(self) -> None:
        check_interval(self.ci, self.level)
        check_positive("unit", self.unit)


class Rates(CountOptions):
    """How to turn sums into rates, whether they come from follow-up or from a table."""

    @property
    def outputs(self) -> list[str]:
        return ["rate", "lower", "upper", *self.layout.outputs]

    def of(self, sums: Sums) -> pd.DataFrame:
        table, comparison = self.layout.arrange(sums)
        events, per_event = table["events"].to_numpy(), self.unit / table["person_time"].to_numpy()
        lower, upper = count_limits(events, self.ci, self.level)
        table = table.assign(
            rate=events * per_event, lower=lower * per_event, upper=upper * per_event
        )
        counts = WeightedCounts.of(events, per_event)
        return comparison.add(table, counts, self.ci == "exact", self.level)


@sizes.within_memory()
def rates(
    cohort: Cohort, by: Any, to: Any, from_: Any, breaks: Mapping[str, Any], options: Rates
) -> pd.DataFrame:
    """`tabulate`, with the rate and its limits."""
    return options.of(sum_follow_up(cohort, by, to, from_, breaks, options.outputs))


@sizes.within_memory()
def sum_follow_up(
    cohort: Cohort, by: Any, to: Any, from_: Any, breaks: Mapping[str, Any], outputs: Sequence[str]
) -> Sums:
    """`tabulate`, with what a layout needs to know of the table."""
    cohort, plan = plan_table(cohort, by, to, from_, breaks, outputs)
    return sums_of(plan, cohort.source.reduce(plan.table, plan.add, plan.columns, "tabulate"))


def sums_of(plan: Tabulation, table: pd.DataFrame) -> Sums:
    """A table that `plan` made, with its keys and breaks."""
    breaks = {band(s): nominal(b) if s in plan.calendar else b for s, b in plan.breaks.items()}
    return Sums(table, plan.keys, breaks, plan.grouping.named(TRANSITION))


def regular_breaks(width: float, extent: tuple[float, float]) -> np.ndarray:
    """Multiples of `width`. One that would make a band of a few hours moves to `extent`."""
    breaks = every(width).covering(*extent)
    for time, edge in find_slivers(extent, breaks):
        breaks[breaks == edge] = time
    return breaks
