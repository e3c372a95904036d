"""`tabulate`: events and person-time by group and band, with no split rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import listed, warn
from lexis.followup.breaks import calendar_scales, resolve_breaks, warn_of_slivers
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, TRANSITION, band
from lexis.followup.groups import Grouping, add_tables, bind_grouping
from lexis.followup.outcome import Outcome, resolve_outcome, warn_if_by_outcome
from lexis.frames import Frame
from lexis.kernels.walk import FEWER_CELLS, LifeLines, RateGrid, sum_cells
from lexis.times.calendar import nominal

LAST_BANDS = "lexis_last_bands"
"""In a pandas table's `attrs`: by column, the start of the last band and how far its time goes.

It only settles whether to warn, so no number changes where it is lost.
"""


@dataclass(frozen=True)
class Tabulation:
    """How to make the table of one batch. The tables of all batches add up."""

    grouping: Grouping
    outcome: Outcome
    breaks: Mapping[str, np.ndarray]
    calendar: frozenset[str] = frozenset()
    """The timescales whose bands are named by nominal years."""

    @property
    def keys(self) -> list[str]:
        return [*self.grouping.names, *map(band, self.breaks)]

    @property
    def columns(self) -> list[str]:
        """The columns that `table` reads."""
        return [DURATION, *self.grouping.columns, *self.outcome.columns, *self.breaks]

    def add(self, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        """The table of two batches together."""
        table = add_tables(self.keys, first, second)
        sizes.TABLE_CELLS.check(len(table), "The table would have at least", FEWER_CELLS)
        return table

    def table(
        self,
        frame: Frame,
        grid: RateGrid | None = None,
        grid_axes: Sequence[tuple[str, np.ndarray]] = (),
    ) -> pd.DataFrame:
        """The keys, `events` and `person_time`; with a grid of rates, `expected` too."""
        at_risk, event = self.outcome.mark(frame)
        group, keys = self.grouping.groups(frame)
        group[~at_risk] = -1
        axes = [*self.breaks.items(), *grid_axes]
        starts = [frame.numbers(scale) for scale, _ in axes]
        lines = LifeLines(starts, frame.numbers(DURATION), [breaks for _, breaks in axes])
        cells = sum_cells(lines, event, group, len(keys), grid)
        table = keys.take(cells.group).reset_index(drop=True)
        for (scale, breaks), position in zip(self.breaks.items(), cells.positions, strict=True):
            names = nominal(breaks) if scale in self.calendar else breaks
            table[band(scale)] = np.concatenate([[-np.inf], names, [np.nan]])[position]
        table["events"] = cells.events.astype(np.int64)
        table["person_time"] = cells.person_time
        if grid is not None:
            table["expected"] = cells.expected
        return table


def plan_table(
    cohort: Cohort, by: Any, to: Any, from_: Any, breaks: Mapping[str, Any], outputs: Sequence[str]
) -> tuple[Cohort, Tabulation]:
    """Read the arguments that all tables share. `outputs` are the result's other columns."""
    cohort, grouping = bind_grouping(cohort, by, now=True)
    grouping.refuse_clash(["events", "person_time", *outputs, *map(band, breaks)])
    outcome = resolve_outcome(
        cohort, to, from_, pooled=not {FROM, TRANSITION} & {*grouping.columns}
    )
    if outputs:  # counts alone may be by exit state
        warn_if_by_outcome(grouping)
    for scale in set(cohort.scales).intersection(grouping.columns):
        warn(
            f"by={scale!r} puts all of a row's time at the {scale} where it starts. For bands of "
            f"the current {scale}, give breaks, as in {scale}=lexis.every(5). For the value at "
            "entry, copy it to another column."
        )
    if cohort.rows and not set(outcome.from_) & set(cohort.transient):
        warn(
            f"The table is empty: all follow-up is in {listed(cohort.transient)}, and none is at "
            f"risk of {listed(outcome.to)}. Check to=, from_= and the order of states= in define."
        )
    pooled = outcome.transitions is not None and TRANSITION not in grouping.columns
    if pooled and len(outcome.transitions or ()) > len(outcome.from_):
        warn(
            f"This table adds up the stacked transitions {listed(outcome.transitions or ())}, and "
            f"so counts person-time more than once. Add {TRANSITION!r} to by=."
        )
    resolved = resolve_breaks(cohort, breaks, outcome)
    warn_of_slivers(cohort, breaks, resolved)
    return cohort, Tabulation(grouping, outcome, resolved, calendar_scales(breaks))


def tabulate(
    cohort: Cohort,
    by: Any,
    to: Any,
    from_: Any,
    breaks: Mapping[str, Any],
    outputs: Sequence[str] = (),
) -> pd.DataFrame:
    """Events and person-time in each cell that has any."""
    cohort, plan = plan_table(cohort, by, to, from_, breaks, outputs)
    table = cohort.source.reduce(plan.table, plan.add, plan.columns, "tabulate")
    for scale, edges in plan.breaks.items():
        if not outputs and np.isfinite(start := float(table[band(scale)].max())):
            names = nominal(edges) if scale in plan.calendar else edges
            reach = names[names > start].min(initial=cohort.census.extents[scale][1])
            table.attrs.setdefault(LAST_BANDS, {})[band(scale)] = [start, float(reach)]
    return table
