"""Values as text labels, and the matching of one label among others."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, listed, suggestion, warn


def as_label(value: Any) -> str:
    """A value as text. Whole floats lose their '.0': a column with gaps holds 1 as 1.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def folded(value: Any) -> str:
    """A value as text without its case and padding; booleans as 0 and 1."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", as_label(value)).split()).casefold()


def _narrowed(value: Any) -> str:
    """`folded`, by which 0.10000000149011612 is the float32 0.1 that it came from."""
    if isinstance(value, float) and abs(value) < 2**23 and float(np.float32(value)) == value:
        return folded(np.float32(value))
    return folded(value)


def as_list(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if values is None:
        return []
    if isinstance(values, Mapping) and values:
        warn(
            f"A mapping is given where values are expected, so only its keys count: "
            f"{listed(values)}. Give a list."
        )
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def find(value: Any, labels: Sequence[Any]) -> int:
    """The position of `value` in `labels`, or -1. An exact match goes before a folded one."""
    return finder(labels)(value)


def finder(labels: Sequence[Any]) -> Callable[[Any], int]:
    """`find` for many values, which reads the labels only once."""

    @cache
    def positions(normal: Callable[[Any], Any]) -> dict[Any, int]:
        found: dict[Any, int] = {}
        for at, key in enumerate(map(normal, labels)):
            found[key] = -1 if key in found else at
        return found

    def position(value: Any) -> int:
        for normal in (as_label, folded, _narrowed):
            if (at := positions(normal).get(normal(value))) is not None:
                return at
        return -1

    return position


def find_states(
    values: Any, states: Sequence[str], argument: str, owner: str = "frame"
) -> list[int]:
    """The positions of the state or states that an argument names."""
    positions = []
    for value in as_list(values):
        positions.append(find(value, states))
        if positions[-1] < 0:
            raise LexisError(
                f"{argument} names {value!r}, which is not a state of this {owner}."
                f"{suggestion(value, states)} Its states are {listed(states)}."
            )
    return positions
