"""Matching a cohort's values of a key, such as sex, to those of a rate table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import listed, warn
from lexis.core.labels import find, folded
from lexis.frames.codes import factorize

_SEXES = {
    **dict.fromkeys(["f", "female", "females", "w", "woman", "women", "girl", "girls"], "female"),
    **dict.fromkeys(["m", "male", "males", "man", "men", "boy", "boys"], "male"),
}
_FOOTNOTE = re.compile(r"(?:[ .,;:*†‡¹²³]| [(\[]\w[)\]])+$")


def sex_of(value: Any) -> str | None:
    """'female' or 'male' if `value` is a word for one. Numeric codes differ, so they are not."""
    return _SEXES.get(_FOOTNOTE.sub("", folded(value)))


def has_doubtful_m(levels: Iterable[Any]) -> bool:
    """Whether 'M' may be mujer or mulher, since it stands beside hombre, homem or varón."""
    codes = {folded(level) for level in levels}
    return "m" in codes and len(codes & {"h", "v"}) == 1 and len(codes) <= 3 and "f" not in codes


def warn_of_doubtful_m(key: str, levels: Sequence[Any], values: Any = "M") -> None:
    """Warn of `values` that are all 'M', and so do not show that they share the table's codes."""
    if has_doubtful_m(levels) and set(map(folded, pd.Series(values).unique())) == {"m"}:
        warn(
            f"{key} is 'M' for everyone, and takes the rates of 'M' among {listed(levels)}, where "
            "it may stand for women (mujer, mulher). Spell out the sexes in the table and in the "
            "data, as 'male' and 'female'."
        )


def find_level(value: Any, levels: Sequence[Any]) -> int:
    """The position of `value` among a key's levels, or -1."""
    position = find(value, levels)
    if position >= 0 or sex_of(value) is None:
        return position
    sexes = [sex_of(level) for level in levels]
    # 'W' is 'women' beside 'men' and perhaps a total, but not among other letters.
    if sexes.count(None) > (2 if {"female", "male"} <= set(sexes) else 0):
        return -1
    return sexes.index(sex_of(value)) if sexes.count(sex_of(value)) == 1 else -1


def match_levels(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """For each row, the position of its value among `levels`; -1 if it is missing or unknown."""
    codes, values = factorize(column)
    exact = {level: position for position, level in enumerate(levels)}
    lookup = [exact[value] if value in exact else find_level(value, levels) for value in values]
    return np.array([*lookup, -1], dtype=np.int32)[codes]
