"""From a status column and the `states=` argument to state codes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.errors import LexisError, listed, warn
from lexis.followup.labels import as_label, as_list, encode, find, folded

_DEFAULT_STATES: tuple[str, ...] = ("At risk", "Event")
_LIVING = frozenset(["alive", "at risk", "living"])
_STARTS = _LIVING | {"well", "healthy", "censored", "survived"}
_ENDS = frozenset(["dead", "death", "died", "deceased", "event", "failed", "failure"])


@dataclass(frozen=True)
class StatusCoding:
    """The state labels, and the code of the state that each status value stands for."""

    states: tuple[str, ...]
    codes: Mapping[Any, int]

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
        if isinstance(states, Mapping):
            return cls(labels, {k: labels.index(as_label(v).strip()) for k, v in states.items()})
        codes: dict[Any, int] = {label: code for code, label in enumerate(labels)}
        if len(labels) == 2 and not any(folded(label).isdigit() for label in labels):
            codes |= {0: 0, 1: 1}  # a boolean or 0/1 status: no event, event
        return cls(labels, codes)

    def warn_if_reversed(self) -> None:
        """Warn of a first state that looks like the event, which would swap it with censoring."""
        first, *others = map(folded, self.states)
        codes = {folded(value): code for value, code in self.codes.items()}
        one_first = codes.get("1") == 0 and codes.get("0", 0) > 0
        if first not in _STARTS and (one_first or first in _ENDS or _LIVING.intersection(others)):
            warn(
                f"Everyone starts in {self.states[0]!r}, the first of states=, and leaving it is "
                "the event. List the state at entry first, or name it with entry_status=."
            )

    def encode(self, status: pd.Series) -> np.ndarray:
        """Each row's state, or -1. A label counts too, unless it is also a code."""
        extra = {s: at for at, s in enumerate(self.states) if find(s, list(self.codes)) < 0}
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
