"""Slips in the deaths that are set against a population's mortality from all causes."""

from __future__ import annotations

import math
import re

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.cohort import Cohort
from lexis.followup.outcome import Outcome
from lexis.times.units import words

_CENSORING = re.compile(r"alive|cens\w*|(?:e|out)?migr\w*|lost|loss|ltfu|moved|withdr\w*|dropout")
_DEATH = {"dead", "death", "died"}
_BEYOND_CHANCE = 5.0
"""In standard deviations."""


def _is_censoring(state: str) -> bool:
    named = words(state)
    return any(map(_CENSORING.fullmatch, named)) and not named & _DEATH


def refuse_stacked_deaths(cohort: Cohort, outcome: Outcome, task: str) -> None:
    """Refuse several stacked transitions from one state, whose rows are copies of each other."""
    origins = cohort.origins(outcome.transitions)
    if len(set(origins.values())) < len(origins):
        raise LexisError(
            f"{task} would add the population's deaths to each of the stacked transitions "
            f"{listed(origins)}. Use the frame from before stack(), with all "
            "its states of death in to=."
        )


def warn_of_other_deaths(cohort: Cohort, outcome: Outcome, task: str) -> bool:
    """Warn, and say so, if follow-up also ends in states that may be deaths and do not count."""
    moves = cohort.stacked_transitions.values() if cohort.stacked else cohort.transitions
    ends = {target for source, target in moves if source in outcome.from_}
    ends -= {*cohort.transient, *outcome.to}
    others = [state for state in outcome.states if state in ends and not _is_censoring(state)]
    if others:
        warn(
            f"{task} takes the population's deaths from all causes away from those in "
            f"{listed(outcome.to)}, but follow-up also ends in {listed(others)}. Any deaths there "
            "are missed, so the excess comes out too low and net survival too high. Count them "
            f"too, as in to={[*outcome.to, *others]}. If they are not deaths, or the rates leave "
            f"them out, say so with recode({dict.fromkeys(others, 'Censored')})."
        )
    return bool(others)


def warn_of_shortfall(
    task: str, observed: float, expected: float, variance: float, when: str = ""
) -> bool:
    """Warn, and say so, if there are under half the population's deaths, beyond chance."""
    if 2 * observed >= expected or expected - observed <= _BEYOND_CHANCE * math.sqrt(variance):
        return False
    warn(
        f"{task} finds far too few deaths: {observed:,.0f} where the population's rates give "
        f"{expected:,.0f}{when}. The excess mortality is then negative. Check that follow-up is in "
        "years, not months, that deaths from all causes are counted, and that the rates are per "
        "person-year."
    )
    return True
