"""Competing risks: one row for each person, from entry to the first event of any kind.

A move from the states at risk into `to` is the event. A move to any other state outside them
competes with it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.curves.clusters import members, refuse_copies, warn_of_shared_members
from lexis.curves.risk_sets import RiskSets
from lexis.followup.cohort import state_codes
from lexis.followup.columns import DURATION, ID
from lexis.followup.groups import member_codes
from lexis.followup.status import warn_of_competing_losses
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.sweeps import buckets

CLUSTER = "the cluster"
"""Among the fixed values, the clusters of robust errors."""

_WHY_FIXED = (
    "Those who have had a competing event stay in the risk set, and have no later values. Use the "
    "value at entry, copied to a column before any split or cut, or compare the cause-specific "
    "hazards with cox or logrank."
)


@dataclass(frozen=True, eq=False)
class FirstEvents:
    """The persons, in the order of their exits."""

    risk: RiskSets
    last: np.ndarray
    """The position of each person's last row among the rows that were joined."""
    competes: np.ndarray
    competing: tuple[str, ...]
    """The states of the competing events."""

    @classmethod
    def of(
        cls, risk: RiskSets, task: str, fixed: Mapping[str, np.ndarray | pd.Series], groups: str
    ) -> Self:
        """Join each person's rows. `fixed` holds values that must be the same in all of them.

        `groups` is the argument that made the groups of `risk`.
        """
        outcome = risk.outcome
        if not risk.event.any():
            raise LexisError(
                f"{task} finds no event: none of the rows at risk ends in {listed(outcome.to)}. "
                "Check to=, from_= and any filter on the rows."
            )
        target = state_codes(risk.frame, outcome.states)[1][risk.rows]
        rival = np.array([state not in (*outcome.from_, *outcome.to) for state in outcome.states])
        competes, person = rival[target], members(risk)
        _refuse_partial(risk, task)
        last, start = np.arange(len(risk)), risk.start
        if person.max() + 1 < len(person):
            order = np.argsort(person * len(risk.times) + risk.start, kind="stable")
            follows = person[order[1:]] == person[order[:-1]]
            pairs = order[:-1][follows], order[1:][follows]
            _refuse_broken(risk, task, competes, *pairs)
            fixed = {**fixed, f"the group of {groups}=": risk.group, "the weight": risk.weight}
            _refuse_changes(risk, task, fixed, *pairs)
            last, start = order[np.append(~follows, True)], start[order[np.append(True, ~follows)]]
        if CLUSTER not in fixed:
            warn_of_shared_members(risk, person, task)
        by_exit = buckets(risk.stop[last], len(risk.times))[0]
        last = last[by_exit]
        entered = np.flatnonzero(np.bincount(target[competes]))
        if not len(entered):
            warn(
                f"{task} finds no event that competes with {listed(outcome.to)}. If other causes "
                "are coded as censoring, give them states in define. Otherwise use cox or logrank."
            )
        competing = tuple(outcome.states[at] for at in entered)
        warn_of_competing_losses(competing, outcome.from_[0], task)
        persons = replace(risk.take(last), start=start[by_exit])
        return cls(persons, last, competes[last], competing)


def _tally(risk: RiskSets, wrong: np.ndarray, rows: np.ndarray) -> Tally:
    return Tally.of(wrong, lambda: risk.frame.series(ID).take(risk.rows[rows]))


def _refuse_partial(risk: RiskSets, task: str) -> None:
    """A person who has lost only some rows would pass for censored, or for a late entry."""
    frame = risk.frame
    if len(risk) == len(frame):
        return
    lost = risk.outcome.mark(frame)[0] & ~np.isnan(frame.numbers(risk.scale))
    lost &= frame.numbers(DURATION) > 2 * TOLERANCE
    lost[risk.rows] = False
    if not lost.any():
        return
    member = member_codes(frame)
    if tally := Tally.of(lost & np.isin(member, member[risk.rows]), frame.series(ID)):
        raise LexisError(
            f"{task} needs values that stay the same throughout follow-up, but a covariate is "
            f"missing, or the weight is 0, in only some rows of a person ({tally.who}). "
            + _WHY_FIXED
        )


def _refuse_broken(
    risk: RiskSets, task: str, competes: np.ndarray, earlier: np.ndarray, later: np.ndarray
) -> None:
    if tally := _tally(risk, (risk.event | competes)[earlier], later):
        refuse_copies(risk)
        raise LexisError(
            f"{task} follows each person to the first event, but some are at risk again after it "
            f"({tally.who}). Keep the follow-up up to the first event, or name the first state "
            "with from_=."
        )
    if tally := _tally(risk, risk.start[later] != risk.stop[earlier], later):
        raise LexisError(
            f"{task} needs unbroken follow-up, but on {risk.scale!r} there is a gap or an overlap "
            f"before {counted(tally.rows, 'row')} ({tally.who}). Use a timescale that never "
            "restarts, keep each person's first spell, and see df.lexis.validate()."
        )


def _refuse_changes(
    risk: RiskSets,
    task: str,
    fixed: Mapping[str, np.ndarray | pd.Series],
    earlier: np.ndarray,
    later: np.ndarray,
) -> None:
    for name, values in fixed.items():
        codes = values if isinstance(values, np.ndarray) else pd.factorize(values)[0]
        if tally := _tally(risk, codes[earlier] != codes[later], later):
            raise LexisError(
                f"{task} needs values that stay the same throughout follow-up, but {name} changes "
                f"({tally.who}). {_WHY_FIXED}"
            )
