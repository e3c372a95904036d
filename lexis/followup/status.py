"""From a status column and the `states=` argument to state codes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import as_label, as_list, find, finder, folded
from lexis.frames.codes import encode
from lexis.times.units import words

_DEFAULT_STATES: tuple[str, ...] = ("At risk", "Event")
_LIVING = frozenset(["alive", "at risk", "living"])
_STARTS = _LIVING | {"well", "healthy", "censored", "survived"}
_ENDS = frozenset(["dead", "death", "died", "deceased", "event", "failed", "failure"])
_CENSORED = frozenset(["cnsr", "cens", "censor", "censored", "censoring"])
_NOT = frozenset(["not", "non", "un"])
_NO_EVENT = _CENSORED | {"alive", "living", "survived"}
_DENIALS = _NOT | {"no", "none", "never", "without", "free"}
_UNAFFECTED = frozenset(["healthy", "well", "unaffected", "control", "controls", "survived"])
_QUIESCENT = frozenset(["remission", "stable"])
_WORSE = ("relaps", "recur", "progress")
_FOLLOW_UP = frozenset(["study", "follow", "followup", "fu", "observation"])
_LOSSES = frozenset(["lost", "ltfu", "dropout", "withdrawn", "withdrew", "emigrated", "emigration"])


def _is_free_of(event: str, state: str) -> bool:
    """Whether `state` reads as the absence of `event`, as "No stroke" or "Healthy" of "Stroke"."""
    named, own = words(event), words(state)
    if named & (_DENIALS | _UNAFFECTED | _NO_EVENT):
        return False
    if own & _QUIESCENT:  # also what the ill may reach, so the other name decides
        return any(word.startswith(_WORSE) for word in named)
    denies = bool(own & _DENIALS) and own - _DENIALS <= named | {"disease"}
    return denies or folded(state) in _UNAFFECTED


def _names_censoring(state: str) -> bool:
    own = words(state)
    if "end" in own and own & _FOLLOW_UP:
        return True
    return own in ({"no", "event"}, {"event", "free"}) or bool(own & _CENSORED and not own & _NOT)


def losses(states: Iterable[str]) -> list[str]:
    """The states that are named as a loss to follow-up."""
    about = _LOSSES | _FOLLOW_UP | {"to", "up", "from", "consent", "alive", "or"}
    return [state for state in states if words(state) & _LOSSES and words(state) <= about]


def warn_of_competing_losses(states: Iterable[str], first: str, task: str) -> None:
    """Warn of `states` that compete with the event, though they only hide it from view."""
    if lost := losses(states):
        warn(
            f"{task} takes {listed(lost)} as an event after which no other can happen, which "
            f"lowers the risks. To censor there, use recode({{{lost[0]!r}: {first!r}}}) before any "
            "cut. If it is meant to compete, give the state another name."
        )


@dataclass(frozen=True)
class StatusCoding:
    """The state labels, and the code of the state that each status value stands for."""

    states: tuple[str, ...]
    codes: Mapping[Any, int]
    last_position: int = 0
    """The highest code, if codes are positions in a list of three states or more."""

    @classmethod
    def of(cls, states: Any, has_status: bool) -> StatusCoding:
        """Read `states=`: nothing, a list of labels, or a mapping from codes to labels."""
        if states is None:
            labels = _DEFAULT_STATES if has_status else _DEFAULT_STATES[:1]
            return cls(labels, {0: 0, 1: 1} if has_status else {0: 0})
        if isinstance(states, set | frozenset):
            raise LexisError("states= needs an order, the state at entry first: give a list.")
        given = list(states.values()) if isinstance(states, Mapping) else as_list(states)
        if not given or any(pd.isna(label) or not as_label(label).strip() for label in given):
            raise LexisError(f"states= must give each state a label, but it is {states!r}.")
        labels = tuple(dict.fromkeys(as_label(label).strip() for label in given))
        sizes.STATES.check(len(labels), "states= has", "Map several codes to one state.")
        if isinstance(states, Mapping):
            code = {label: at for at, label in enumerate(labels)}
            return cls(labels, {k: code[as_label(v).strip()] for k, v in states.items()})
        codes: dict[Any, int] = {label: code for code, label in enumerate(labels)}
        if any(folded(label).isdigit() for label in labels):
            return cls(labels, codes)
        positions = {at: codes[as_label(label).strip()] for at, label in enumerate(given)}
        return cls(labels, codes | positions, len(given) - 1 if len(given) > 2 else 0)

    @property
    def starts_alive(self) -> bool:
        """Whether the first state's name says no more than that there has been no event."""
        return folded(self.states[0]) in _LIVING | _NO_EVENT

    def positions_in(self, status: pd.Series) -> set[str]:
        """Which of the 'first', 'middle' and 'last' positions of the list occur as codes."""
        if not self.last_position:
            return set()
        spelled = {"false": "0", "true": "1"}
        found = {spelled.get(text, text) for text in map(folded, status.dropna().unique())}
        ends = {"0": "first", str(self.last_position): "last"}
        return {ends.get(text, "middle") for text in found if text.isdigit()}

    def warn_of_positions(self, found: tuple[str, ...]) -> None:
        """Warn of codes that do not span the list, as a 0/1 or a 1/2 flag of death does not."""
        if found and not {"first", "last"} <= set(found):
            warn(
                f"The status codes are read as positions in states=, so that 0 is "
                f"{self.states[0]!r} and 1 is {self.states[self.codes[1]]!r}, but they do not run "
                f"from 0 to {self.last_position}. Say what each means with a mapping, as in "
                f"states={{0: {self.states[0]!r}, 1: {self.states[-1]!r}}}."
            )

    def suggests_censoring(self, column: str) -> bool:
        """Whether 1 is the event, although the column's name says that 1 is none."""
        if self.codes.get(1) != 1:
            return False
        own, affirms = words(column), _ENDS | words(self.states[1]) | _NOT
        return bool(own & _NO_EVENT) and not own & affirms

    def warn_if_reversed(self, entry_status: Any, flag: str | None) -> None:
        """Warn of signs that censorings count as events. `flag` is a column named as theirs."""
        first, *others = map(folded, self.states)
        codes = {folded(value): code for value, code in self.codes.items()}
        one_first = codes.get("1") == 0 and codes.get("0", 0) > 0
        ends_first = one_first or first in _ENDS | {"yes"} or not _LIVING.isdisjoint(others)
        # A mapping that gives 0 to the first state has not put it there by chance.
        if first in codes or codes.get("0") != 0:
            ends_first = ends_first or any(_is_free_of(self.states[0], s) for s in self.states[1:])
        entered = entry_status if isinstance(entry_status, str) else self.states[0]
        censored = [s for s in self.states if _names_censoring(s) and find(entered, [s]) < 0]
        if entry_status is None and others and first not in _STARTS and ends_first:
            warn(
                f"Everyone starts in {self.states[0]!r}, the first of states=, and leaving it is "
                "the event. List the state at entry first or, if this is meant, say so with "
                f"entry_status={self.states[0]!r}."
            )
        elif censored:
            warn(
                f"A move to {censored[0]!r} counts as an event. A censored person stays in the "
                "state at entry, so map that code to it and list it first, as in "
                "states={1: 'At risk', 0: 'Event'} where 1 means censored."
            )
        elif flag:
            warn(
                f"1 or True in {flag!r} counts as the event, though the name suggests that it "
                "marks those without one. Say which it is: states={1: 'At risk', 0: 'Event'} if 1 "
                "means censored, or states={0: 'At risk', 1: 'Event'}."
            )

    def encode(self, status: pd.Series) -> np.ndarray:
        """Each row's state, or -1. A label counts too, unless it is also a code."""
        as_code = finder(list(self.codes))
        extra = {s: at for at, s in enumerate(self.states) if as_code(s) < 0}
        if {folded(code) for code in self.codes} >= {"0", "1"}:
            # Booleans that a text file has left as words.
            spelled = {"false": 0, "true": 1}
            by_text = {folded(key): code for key, code in self.codes.items()}
            extra |= {w: by_text[str(n)] for w, n in spelled.items() if w not in by_text}
        return encode(status, {**extra, **self.codes})

    def describe_unknown(self, label: str, found: tuple[Any, ...], given: bool) -> str:
        """Say why some status values have no state, and what to pass."""
        values = listed(sorted(found, key=str))
        if given:
            return (
                f"{label} holds {values}, which states= does not cover: it has "
                f"{listed(self.codes)}. Map each value to a state, as in {{0: 'Alive', 1: 'Dead'}}."
            )
        example = ", ".join(f"{value!r}: ..." for value in sorted(found, key=str)[:4])
        return (
            f"{label} holds {values}. Only a boolean or 0/1 status explains itself, so give each "
            f"value its state, the state at entry first: states={{{example}}}."
        )
