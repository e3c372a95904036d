"""`sample_controls`: nested case-control sets.

Each event gets controls drawn without replacement from the others then at risk. The product over
the sets of exp(case's z'b) / sum of exp(z'b) is a partial likelihood for Cox's model (Thomas 1977).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lexis.core.errors import LexisError, listed
from lexis.followup.accruing import advanced
from lexis.followup.clocks import Gaps
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import CASE, CLOCKS, DURATION, EXPOSURES, SCALES, SET, insert
from lexis.followup.matching import Matching
from lexis.followup.outcome import resolve_outcome
from lexis.followup.pieces import state_columns
from lexis.frames import Edit, Frame
from lexis.frames.codes import constant

INSTANT = 1e-6
"""The length of a sampled row, which stands for a moment."""


def sample_controls(
    cohort: Cohort, n: Any, scale: str | None, to: Any, from_: Any, rules: tuple[Any, Any, Any]
) -> Frame:
    """A row for each case and control, at the case's time. `rules`: match, within and seed."""
    cohort.refuse_stacked("sample_controls")
    scale, outcome = cohort.scale(scale), resolve_outcome(cohort, to, from_)
    cohort = cohort.for_reshaping("sample_controls")
    matching = Matching.of(cohort, "sample_controls", n, scale, *rules)
    frame = matching.frame
    at_risk, event = outcome.mark(frame)
    matching.require_clock(at_risk)
    cases, start = np.flatnonzero(event), frame.numbers(scale)
    if not len(cases):
        raise LexisError(
            f"sample_controls finds no case: none of the rows at risk ends in "
            f"{listed(outcome.to)}. Check to=, from_= and any filter on the rows."
        )
    sets = matching.sets(cases, start[cases] + frame.numbers(DURATION)[cases], at_risk, False)

    rows, elapsed = sets.rows, sets.time - start[sets.rows]
    columns: dict[str, Any] = {each: frame.numbers(each)[rows] + elapsed for each in cohort.scales}
    before, after = (codes[rows] for codes in state_codes(frame, cohort.states))
    columns |= state_columns(before, np.where(sets.is_index, after, before), cohort.states)
    instant = max(INSTANT, 1e-12 * np.abs(sets.time).max())
    columns |= {scale: sets.time, DURATION: np.full(len(rows), instant)}
    # The members share only this time, so the other timescales go on as plain covariates.
    columns |= {SCALES: constant(scale, len(rows)), SET: sets.number, CASE: sets.is_index}
    order = [name for name in insert(frame.columns, [SET, CASE], [SCALES]) if name != EXPOSURES]
    # The sets alone could not show that a missing value is the time before a clock starts.
    with_gaps = [each for each in cohort.scales if np.isnan(columns[each]).any()]
    if late := [each for each in with_gaps if Gaps.of(cohort, each).late]:
        columns[CLOCKS] = constant(",".join(late), len(rows))
        order = insert(order, [CLOCKS], [CASE])
    return frame.apply(advanced(frame, Edit(rows, columns, order), cohort.exposures, [scale]))
