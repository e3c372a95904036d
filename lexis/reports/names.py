"""The words and the numbers of a report."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError
from lexis.core.labels import as_label, find
from lexis.followup.columns import band
from lexis.followup.layout import band_labels
from lexis.inference.limits import normal_quantile
from lexis.times.calendar import date_names

HIDDEN = "*"


@dataclass(frozen=True)
class Wording:
    """The options that all reports share, as the user gave them."""

    labels: Mapping[str, str] | None = None
    levels: Mapping[str, Mapping[Hashable, str]] | None = None
    digits: int = 2
    level: float = 0.95
    min_count: int | None = None
    p_values: bool = True

    def __post_init__(self) -> None:
        normal_quantile(self.level)
        _check_whole("digits", self.digits, 0)
        if self.min_count is not None:
            _check_whole("min_count", self.min_count, 1)
        if not _maps_to(self.labels, str):
            raise LexisError(
                "labels= gives the text for each variable, as in labels={'sex': 'Sex'}. For its "
                "levels, use levels={'sex': {'F': 'Women'}}."
            )
        if not _maps_to(self.levels, Mapping):
            raise LexisError(
                "levels= gives the texts for each variable's levels, as in "
                "levels={'sex': {'F': 'Women'}}."
            )

    def name(self, name: str, *aliases: str) -> str:
        """The user's text for a variable or a heading."""
        labels = self.labels or {}
        return next((labels[key] for key in (*aliases, name) if key in labels), name)

    def level_name(self, variable: str, value: Any, text: str) -> str:
        """The user's text for a level, which is found by its value or by its usual `text`."""
        given = (self.levels or {}).get(variable, {})
        at = max(find(value, list(given)), find(text, list(given)))
        return text if at < 0 else str(list(given.values())[at])

    def interval(self, estimate: float, lower: float, upper: float, digits: int = 0) -> str:
        """As in '1.33 (1.10-1.60)', with at least `digits` decimals."""
        digits = max(digits, self.digits)
        first, low, high = (number(value, digits) for value in (estimate, lower, upper))
        return f"{first} ({low}-{high})" if first and low and high else first

    @property
    def hidden_note(self) -> str:
        return f"{HIDDEN} Hidden, so that no count below {self.min_count} is shown or follows."


def _check_whole(argument: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise LexisError(f"{argument} must be a whole number, {least} or more, not {value!r}.")


def _maps_to(given: Any, kind: type) -> bool:
    return given is None or (
        isinstance(given, Mapping) and all(isinstance(value, kind) for value in given.values())
    )


def level_texts(variable: str, values: Sequence[Any]) -> list[str]:
    """Distinct values as text. The starts of bands become '<60', '60-69' and '70+'."""
    known = [value for value in values if not pd.isna(value)]
    texts: Sequence[Any] = [as_label(name) for name in date_names(known)]
    if variable.endswith(band("")) and all(isinstance(value, float) for value in known):
        starts = np.sort(known)
        texts = band_labels(known, starts[np.isfinite(starts)], variable)
    shown = iter(texts)
    return ["Missing" if pd.isna(value) else next(shown) for value in values]


def number(value: float, digits: int) -> str:
    """With commas between thousands. A missing value is blank."""
    if np.isnan(value):
        return ""
    value = float(f"{value:.12g}")  # so that the last bit of a sum does not decide a half
    return f"{value:,.{digits}f}" if abs(value) < 1e12 else f"{value:.{digits}e}"


def amounts(values: Sequence[float] | np.ndarray, digits: int = 1) -> list[str]:
    """A column of events or person-time, which has `digits` decimals unless all are whole."""
    column = np.asarray(values, float).round(6)  # so that a tie goes one way in any order of sums
    whole = not (column % 1 > 0).any()
    return [number(value, 0 if whole else digits) for value in column]


def p_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else number(p_value, 3)
