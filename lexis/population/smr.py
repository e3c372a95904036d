"""`smr`: observed against expected events, with no split rows.

    smr = observed / expected,    excess_rate = (observed - expected) / person_time

`expected` is taken as known and `observed` as a Poisson count, whose limits and test are those of
the ratio (Breslow and Day 1987, chapter 2).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import counted, warn
from lexis.core.findings import Findings, add_findings
from lexis.followup.cohort import Cohort
from lexis.followup.columns import FROM, TO
from lexis.followup.layout import Sums
from lexis.followup.rates import CountOptions, sums_of
from lexis.followup.tabulate import plan_table
from lexis.frames import Frame
from lexis.inference.poisson_counts import (
    WeightedCounts,
    count_limits,
    count_p_value,
)
from lexis.population.expected import Reference
from lexis.population.ratetable import RateTable

_OUTPUTS = ("observed", "expected", "smr", "lower", "upper", "p_value", "excess_rate")

_Part = tuple[pd.DataFrame, Findings]


class Ratios(CountOptions):
    """How to turn sums into SMRs, whether they come from follow-up or from a table."""

    @property
    def outputs(self) -> list[str]:
        return [*_OUTPUTS, *self.layout.outputs]

    def of(self, sums: Sums) -> pd.DataFrame:
        _warn_if_far_too_few(sums.table["events"].sum(), sums.table["expected"].sum())
        table, comparison = self.layout.arrange(sums)
        table = table.rename(columns={"events": "observed"})
        observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
        lower, upper = count_limits(observed, self.ci, self.level)
        with np.errstate(divide="ignore", invalid="ignore"):
            table = table.assign(
                smr=observed / expected,
                lower=lower / expected,
                upper=upper / expected,
                p_value=count_p_value(observed, expected, self.ci),
                excess_rate=self.unit * (observed - expected) / table["person_time"],
            )
            counts = WeightedCounts.of(observed, 1 / expected)
        return comparison.add(table, counts, self.ci == "exact", self.level)


def _warn_if_far_too_few(observed: float, expected: float) -> None:
    """No cohort has a fiftieth of a population's rates, though some have hundreds of times them."""
    if expected > 50 * (observed + 3):
        warn(
            f"There {'is' if observed == 1 else 'are'} {counted(observed, 'event')} where "
            f"{expected:,.0f} are expected. If the rates are per 1000 or per 100,000, give their "
            "RateTable that unit=. Check too that they are of the same kind of event, and that "
            "follow-up is in years."
        )


def smr(
    cohort: Cohort,
    rates: RateTable,
    by: Any,
    to: Any,
    from_: Any,
    breaks: Mapping[str, Any],
    outside: str,
    options: Ratios,
) -> pd.DataFrame:
    """The standardised ratio of each cell that has follow-up."""
    reference = Reference.of(cohort, rates, outside)
    cohort, plan = plan_table(cohort, by, to, from_, breaks, options.outputs)

    def part(frame: Frame) -> _Part:
        matches = reference.match(frame)
        findings = reference.check(frame, *plan.outcome.mark(frame), matches)
        if reference.window:
            frame = reference.crop(frame)
            matches = reference.match(frame)
        table = plan.table(frame, reference.grid(frame, matches), reference.axes)
        if table["expected"].isna().any():
            findings["gaps"] = reference.gaps(frame, plan.outcome.mark(frame)[0])
        return table, findings

    def combine(first: _Part, second: _Part) -> _Part:
        return plan.add(first[0], second[0]), add_findings(first[1], second[1])

    columns = [FROM, TO, *plan.columns, *reference.columns]
    table, findings = cohort.source.reduce(part, combine, columns, "smr")
    reference.report(findings)
    return options.of(sums_of(plan, table))
