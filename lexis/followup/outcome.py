"""Which rows are at risk and which end in the event: the meaning of `to=` and `from_=`."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import find_states, folded
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import EVENT, FROM, TO, TRANSITION
from lexis.followup.groups import Grouping
from lexis.followup.left_out import amount, follow_up_in
from lexis.followup.status import losses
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
    occupied: tuple[str, ...] = field(default=(), compare=False)
    """The states that have follow-up in the frame, if those are known."""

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


def read_outcome(cohort: Cohort, to: Any = None, from_: Any = None) -> Outcome:
    """Read `to=` and `from_=`, and fill in their defaults."""
    if cohort.stacked:
        return _stacked_outcome(cohort, to, from_)
    states = cohort.states
    at_risk = cohort.transient or states
    if from_ is not None and not means_any(from_, states):
        at_risk = _named(from_, states, "from_")
    if means_any(to, states):
        entered = {target for source, target in cohort.transitions if source in at_risk}
        events = tuple(s for s in states if s in entered) or states
        return Outcome(states, at_risk, events, occupied=cohort.transient)
    events = _default_events(cohort) if to is None else _named(to, states, "to")
    if from_ is None:
        ends = cohort.endings.union(events)
        at_risk = tuple(state for state in states if state not in ends)
    return Outcome(states, at_risk, events, occupied=cohort.transient)


def resolve_outcome(
    cohort: Cohort, to: Any = None, from_: Any = None, *, pooled: bool = True
) -> Outcome:
    """`read_outcome`, with a warning where a default may answer another question.

    `pooled` is false if the result keeps the states at risk apart.
    """
    outcome = read_outcome(cohort, to, from_)
    if means_any(to, cohort.states) and not cohort.stacked and (lost := losses(outcome.to)):
        warn(
            f"to='any' counts every change of state, and so {listed(lost)} too. Name the states "
            "of the event, or all of them if that is meant."
        )
    if from_ is not None or means_any(to, cohort.states):
        return outcome
    if cohort.stacked:
        if pooled:
            _warn_of_last_count(cohort, outcome)
    elif to is None and set(outcome.to) & set(_counts(cohort)):
        warn(
            f"Only the move to {listed(outcome.to)} counts as the event, as that state has no "
            "follow-up time. To count all recurrences, pass to='any'."
        )
    elif not _warn_of_later_events(cohort, outcome) and pooled:
        _warn_of_immune(cohort, outcome)
    return outcome


def warn_if_by_outcome(*groupings: Grouping) -> None:
    """Warn of rates or risks in groups that are known only at the end of each row."""
    for column in (TO, EVENT):
        if any(column in grouping.columns for grouping in groupings):
            warn(
                f"Grouping by {column} puts the time of each row with the way that it ends, so "
                "each group lacks others who were at risk. For the current state, group by "
                f"{FROM}. For each cause, use to=, or stack and group by {TRANSITION}."
            )


def means_any(value: Any, states: tuple[str, ...]) -> bool:
    """Whether `to=` or `from_=` stands for all states. A state named `any` wins."""
    if isinstance(value, list | tuple) and len(value) == 1:
        (value,) = value
    return isinstance(value, str) and folded(value) == "any" and "any" not in map(folded, states)


def _counts(cohort: Cohort) -> list[str]:
    """The states '1', '2', ... in which `cut_events` counts recurrences, if the frame has them."""
    counts = [state for state in cohort.states if state.isdigit()]
    in_order = counts == [str(count + 1) for count in range(len(counts))]
    return counts if in_order and "1" in cohort.transient and cohort.states[0] != "1" else []


def _warn_of_last_count(cohort: Cohort, outcome: Outcome) -> None:
    """Warn if stacked recurrences lack the time after the last, which only other events end."""
    counts = [state for state in _counts(cohort) if state in outcome.to]
    onward = {source for source, target in cohort.stacked_transitions.values() if target.isdigit()}
    last = [s for s in counts if s in cohort.transient and s not in {*outcome.from_, *onward}]
    if len(counts) > 1 and last:
        warn(
            f"The follow-up in {listed(last)} is left out, as no stacked transition leads from "
            "there to a further event, so the rate of recurrence comes out too high. Use the "
            "frame that is not stacked, with from_='any', or name the states at risk with from_=."
        )


def _warn_of_later_events(cohort: Cohort, outcome: Outcome) -> bool:
    """Warn, and say so, if the risk ends at a first event although further ones follow."""
    events = set(outcome.to)
    states = [state for state in cohort.transient if state in events]
    # Death after relapse is no recurrence: the two make a composite event, whichever comes first.
    rivals = {target for source, target in cohort.transitions if source not in events}
    later = {target for source, target in cohort.transitions if source in events} & events
    recurs = later - rivals.difference(cohort.transient)
    if not states or not (recurs or len(events.intersection(_counts(cohort))) > 1):
        return False
    first = [state for state in outcome.from_ if state in cohort.transient]
    warn(
        f"The follow-up in {listed(states)} is left out, as the states in to= are not at risk by "
        f"default: {amount(follow_up_in(cohort, states, events))}. For first events only, say "
        f"from_={first}. For recurrent events, pass to='any', which counts every "
        "change of state, or keep to= and add from_='any'."
    )
    return True


def _warn_of_immune(cohort: Cohort, outcome: Outcome) -> None:
    """Warn of states at risk that the event never ends: often left, or entered only after it."""
    exits, events = Counter[str](), Counter[str]()
    for (source, target), rows in cohort.census.moves.items():
        if source != target and source in outcome.from_:
            exits[source] += rows
            events[source] += rows * (target in outcome.to)
    share = events.total() / max(exits.total(), 1)
    later = _only_after(cohort, outcome.to).intersection(cohort.transient)
    # `cut(split_states=True)` sends the deaths after illness to 'Dead(Ill)'.
    split = tuple(f"{state}(" for state in outcome.to)
    later |= {source for source, target in cohort.transitions if target.startswith(split)}
    doubtful = [s for s in outcome.from_ if s in later or exits[s] * share >= _DUE_EVENTS]
    if immune := [state for state in doubtful if not events[state]]:
        warn(
            f"Nobody moves from {listed(immune)} to {listed(outcome.to)}, but the time spent there "
            "counts as at risk, which lowers the rate. Name the states at risk with from_=, or "
            "all the states of the event with to=."
        )


def _only_after(cohort: Cohort, events: tuple[str, ...]) -> set[str]:
    """The states that are entered only by way of `events`, other than by a return to the first."""
    sources = defaultdict[str, set[str]](set)
    for source, target in cohort.census.moves:
        if source != target and target != cohort.states[0]:
            sources[target].add(source)
    after = set(events)
    while more := {state for state, own in sources.items() if own <= after} - after:
        after |= more
    return after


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
    raise LexisError(
        f"{reason}, so the event is not clear. Name its state or states with to=, or count every "
        "change of state with to='any'."
    )


def _stacked_outcome(cohort: Cohort, to: Any, from_: Any) -> Outcome:
    cohort.source.require(EVENT, "A stacked frame")
    pairs = cohort.stacked_transitions
    states = tuple(dict.fromkeys([*cohort.states, *(pair[1] for pair in pairs.values())]))
    sources = (
        states if from_ is None or means_any(from_, states) else _named(from_, states, "from_")
    )
    targets = states if to is None or means_any(to, states) else _named(to, states, "to")
    chosen = {
        label: pair for label, pair in pairs.items() if pair[0] in sources and pair[1] in targets
    }
    if pairs and not chosen:
        raise LexisError(f"to= and from_= select none of the stacked transitions {listed(pairs)}.")
    sources, targets = (tuple(dict.fromkeys(p[end] for p in chosen.values())) for end in (0, 1))
    return Outcome(states, sources, targets, tuple(chosen))
