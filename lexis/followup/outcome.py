"""Which rows are at risk and which end in the event: the meaning of `to=` and `from_=`."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.errors import LexisError, listed, warn
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import EVENT, FROM, TO, TRANSITION
from lexis.followup.labels import find_states
from lexis.frames import Frame

_DUE_EVENTS = 5
"""Where this many events are due, to see none is unlikely to be chance."""


@dataclass(frozen=True)
class Outcome:
    """An event, and the states at risk of it. Small enough to send to other processes."""

    states: tuple[str, ...]
    from_: tuple[str, ...]
    to: tuple[str, ...]
    transitions: tuple[str, ...] | None = None
    """On a stacked frame, the values of `lex_transition` that count."""

    @property
    def columns(self) -> list[str]:
        """The columns that `mark` reads."""
        return [FROM, TO] if self.transitions is None else [TRANSITION, EVENT]

    def mark(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether it is at risk, and whether it ends in the event."""
        if self.transitions is not None:
            # Another transition's label may differ only by case, so match it exactly.
            at_risk = frame.series(TRANSITION).isin(self.transitions).to_numpy(bool)
            return at_risk, at_risk & (frame.numbers(EVENT) == 1)
        before, after = state_codes(frame, self.states)
        at_risk = self._among(before, self.from_)
        return at_risk, at_risk & self._among(after, self.to) & (before != after)

    def _among(self, codes: np.ndarray, states: tuple[str, ...]) -> np.ndarray:
        # For a few states, kind="sort" compares with each, far faster than a lookup.
        wanted = np.flatnonzero([state in states for state in self.states])
        return np.isin(codes, wanted.astype(codes.dtype), kind="sort")


def resolve_outcome(
    cohort: Cohort, to: Any = None, from_: Any = None, *, pooled: bool = True
) -> Outcome:
    """Read `to=` and `from_=`, and fill in their defaults.

    `pooled` is false if the result keeps the states at risk apart.
    """
    if cohort.stacked:
        return _stacked_outcome(cohort, to, from_)
    states = cohort.states
    events = _default_events(cohort) if to is None else _named(to, states, "to")
    if from_ is None:
        ends = {to for _, to in cohort.transitions}.difference(cohort.transient).union(events)
        outcome = Outcome(states, tuple(state for state in states if state not in ends), events)
        if pooled:
            _warn_of_immune(cohort, outcome)
        return outcome
    return Outcome(states, _named(from_, states, "from_"), events)


def _warn_of_immune(cohort: Cohort, outcome: Outcome) -> None:
    """Warn of states at risk that are often left, but never by the event."""
    exits, events = Counter[str](), Counter[str]()
    for (source, target), rows in cohort.census.moves.items():
        if source != target and source in outcome.from_:
            exits[source] += rows
            events[source] += rows * (target in outcome.to)
    share = events.total() / max(exits.total(), 1)
    if immune := [s for s in outcome.from_ if not events[s] and exits[s] * share >= _DUE_EVENTS]:
        warn(
            f"Nobody moves from {listed(immune)} to {listed(outcome.to)}, but the time spent there "
            "counts as at risk, which lowers the rate. Name the states at risk with from_=, or "
            "all the states of the event with to=."
        )


def _named(values: Any, states: tuple[str, ...], argument: str) -> tuple[str, ...]:
    named = tuple(dict.fromkeys(states[at] for at in find_states(values, states, f"{argument}=")))
    if not named:
        raise LexisError(f"{argument}= names no state. Choose among {listed(states)}.")
    return named


def _default_events(cohort: Cohort) -> tuple[str, ...]:
    """The one state without follow-up time. States that no row mentions change no count."""
    absorbing = tuple(state for state in cohort.states if state not in cohort.transient)
    entered = {to for _, to in cohort.transitions}
    reached = tuple(state for state in absorbing if state in entered)
    if len(reached) == 1:
        return reached
    if len(absorbing) == 1 or not entered:
        return absorbing
    reason = (
        f"The states {listed(absorbing)} all have no follow-up time"
        if absorbing
        else f"Each of the states {listed(cohort.states)} has follow-up time"
    )
    raise LexisError(f"{reason}, so the event is not clear. Name its state or states with to=.")


def _stacked_outcome(cohort: Cohort, to: Any, from_: Any) -> Outcome:
    cohort.source.require(EVENT, "A stacked frame")
    pairs = cohort.stacked_transitions
    states = tuple(dict.fromkeys([*cohort.states, *(pair[1] for pair in pairs.values())]))
    sources = states if from_ is None else _named(from_, states, "from_")
    targets = states if to is None else _named(to, states, "to")
    chosen = {
        label: pair for label, pair in pairs.items() if pair[0] in sources and pair[1] in targets
    }
    if pairs and not chosen:
        raise LexisError(f"to= and from_= select none of the stacked transitions {listed(pairs)}.")
    sources, targets = (tuple(dict.fromkeys(p[end] for p in chosen.values())) for end in (0, 1))
    return Outcome(states, sources, targets, tuple(chosen))
