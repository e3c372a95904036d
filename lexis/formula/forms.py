"""The form that a column had at the fit, which an expression needs again in new data.

`stage >= "Regional"` follows the order of the categories, and `dx >= "1985-01-01"` that of time.
On the plain text of new data, both would follow the alphabet.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion, warn
from lexis.core.labels import finder
from lexis.frames.codes import factorize
from lexis.times.dates import DAYS_PER_YEAR, kind_of, read_times

FEW_LEVELS = 20
"""Among more, a value that the fit did not see is no surprise."""


@dataclass(frozen=True)
class Form:
    kind: str
    """As `kind_of` names it."""
    categories: tuple[Any, ...] | None = None
    ordered: bool = False
    seen: frozenset[Any] | None = None
    """The values of text that has few."""

    @classmethod
    def of(cls, some: pd.Series, distinct: Callable[[], Collection[Any]]) -> Form | None:
        """From `some` rows, and the `distinct` values of all. None if the rows do not tell."""
        kind, dtype = kind_of(some), some.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return cls(kind, tuple(dtype.categories), bool(dtype.ordered))
        if pd.api.types.is_object_dtype(dtype) and pd.api.types.infer_dtype(some) != "string":
            return None
        if kind == "text" and some.nunique() <= FEW_LEVELS >= len(values := distinct()):
            return cls(kind, seen=frozenset(values))
        return None if some.isna().all() else cls(kind)

    def restore(self, values: pd.Series) -> pd.Series:
        """`values` in this form, as far as that changes what they mean."""
        if self.categories is not None:
            return self._as_categories(values, self.categories)
        if self.kind == "date" and kind_of(values) == "text":
            days = (read_times(values, str(values.name)) - 1970) * DAYS_PER_YEAR
            seconds = np.round(days * 86400)
            return pd.Series(pd.to_datetime(seconds, unit="s"), values.index, name=values.name)
        return values

    def _as_categories(self, values: pd.Series, categories: tuple[Any, ...]) -> pd.Series:
        own = values.dtype
        is_same = isinstance(own, pd.CategoricalDtype) and own.ordered == self.ordered
        if is_same and tuple(values.cat.categories) == categories:
            return values
        codes, unknown = _positions(values, categories)
        if not unknown:
            coded = pd.Categorical.from_codes(codes, pd.Index(categories), self.ordered)
            return pd.Series(coded, values.index, name=values.name)
        if self.ordered and not (self.kind == "number" and list(categories) == sorted(categories)):
            raise LexisError(
                f"{values.name} is {listed(unknown, 5)} in the new data, which has no place in the "
                f"order of the fit: {listed(categories)}. Use one of those."
            )
        return values

    def check(self, values: pd.Series, text: str, role: str) -> None:
        """Refuse text for numbers or the reverse, and warn of text that the fit did not see."""
        values = self.restore(values)
        if not values.notna().any() or pd.api.types.infer_dtype(values) == "boolean":
            return
        kind, known = kind_of(values), self.seen or self.categories
        if {kind, self.kind} == {"number", "text"}:
            was, now = ("text", "numbers")[:: 1 if kind == "number" else -1]
            raise LexisError(f"{values.name} held {was} at the fit, but holds {now} in {role}.")
        if kind == "text" and known and len(known) <= FEW_LEVELS:
            levels = sorted(known, key=str)
            if unknown := [value for value in values.dropna().unique() if value not in known]:
                warn(
                    f"{values.name} is {listed(unknown, 5)} in {role}, which {text} did not meet "
                    f"at the fit.{suggestion(unknown[0], levels)} It met {listed(levels)}."
                )


def _positions(values: pd.Series, categories: tuple[Any, ...]) -> tuple[np.ndarray, list[Any]]:
    """Each value's position among the `categories`, and the values that have none."""
    codes, own = factorize(values)
    lookup = np.array([*map(finder(categories), own), -1])
    used = np.unique(codes[codes >= 0])
    return lookup[codes], [own[code] for code in used if lookup[code] < 0]
