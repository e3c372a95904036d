"""The groups and weights by which net survival is standardised.

Corazziari I, Quinn M, Capocaccia R (2004). Standard cancer patient population for age standardising
survival ratios. European Journal of Cancer 40, 2307-2316.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.curves.net.matching import Matched
from lexis.followup.columns import band
from lexis.followup.slips import is_age
from lexis.frames import Ref, as_pandas
from lexis.kernels.runtime import TOLERANCE
from lexis.population.bands import Bands, read_bands
from lexis.population.keys import match_levels
from lexis.population.standards import (
    may_be_truncated,
    read_standard,
    read_weights,
    warn_of_row_numbers,
)
from lexis.times.calendar import is_year, with_birthdays

_BIRTHDAY_SLACK = 0.01
"""Ages by dates and by birthdays differ by less than this."""
_AGES = (0, 45, 55, 65, 75)
ICSS = {
    "icss1": (7, 12, 23, 29, 29),
    "icss2": (28, 17, 21, 20, 14),
    "icss3": (60, 10, 10, 10, 10),
}
"""The International Cancer Survival Standards. Their first group, 15-44, takes any younger too."""


@dataclass(frozen=True, eq=False)
class Standard:
    """Each row's group, and each group's name and share."""

    group: np.ndarray
    names: list[str]
    shares: np.ndarray

    @classmethod
    def of(cls, standard: Any, column: Ref, matched: Matched) -> Self:
        risk, label = matched.risk, column.name or "standard_by"
        values = risk.frame.series(column.column).take(risk.rows)
        if tally := matched.tally(values.isna().to_numpy()):
            raise LexisError(
                f"{column.label} is missing in {counted(tally.rows, 'row')} ({tally.who}). Fill "
                "it in, or remove those persons."
            )
        weights = _as_mapping(standard)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(float) if values.cat.categories.dtype.kind in "fiu" else values
        if values.dtype.kind in "fiu":
            ages = values.to_numpy(float)
            bands, shares, is_end_stated = read_standard(weights)
            if column.column in matched.reference.scales:
                ages = _at_diagnosis(matched, column.column)
            else:
                _warn_if_grouped(ages, bands, label)
            if not np.isin(ages, bands.starts).all():  # or else both number the groups
                warn_of_row_numbers(standard)
            for scale in matched.reference.scales:
                ages = with_birthdays(ages, _at_diagnosis(matched, scale))
            low, high = bands.limits
            inside = (ages >= low - TOLERANCE) & (ages < high - TOLERANCE)
            group, names = np.where(inside, bands.locate(ages), -1), _names(bands)
            if not is_end_stated and not np.isin(ages, bands.starts).all():
                _warn_if_not_ended(ages, matched.person, bands, shares, label)
        elif isinstance(standard, str):
            bands, shares, _ = read_standard(weights)
            group, names = _within(bands, values, label, matched), _names(bands)
        else:
            shares, names = read_weights(pd.Series(weights)), [repr(key) for key in weights]
            group = match_levels(values, list(weights))
        if tally := matched.tally(group < 0):
            raise LexisError(
                f"{label} is {listed(values[group < 0].unique(), 5)} in "
                f"{counted(tally.rows, 'row')} ({tally.who}), but the standard has weights for "
                f"{', '.join(names)}. Give it a weight for those, or remove those persons."
            )
        if column.column not in matched.reference.scales:
            _refuse_attained(matched, column, values, group)
            _warn_if_at_entry(matched, group)
        return cls(group, [f"{label} {name}" for name in names], shares / shares.sum())


def _at_diagnosis(matched: Matched, scale: str) -> np.ndarray:
    risk = matched.risk
    return risk.frame.numbers(scale)[risk.rows] - risk.times[risk.start]


def _warn_if_grouped(ages: np.ndarray, bands: Bands, name: str) -> None:
    """Warn of numbers that stand for wide groups, if a limit of the standard lies between two."""
    starts = np.unique(ages)
    gaps = np.diff(starts)
    if not 3 <= len(starts) <= len(ages) / 3 or gaps.min() < 5:
        return
    straddles = bands.locate(starts[:-1]) != bands.locate(starts[1:] - 3 * TOLERANCE)
    if (straddles & (gaps > 5)).any():
        warn(
            f"{name} is only ever {listed(starts)}, which are taken as "
            "exact ages. If they stand for groups, those may not fit into the standard's "
            f"({', '.join(_names(bands))}). Give standard_by= the age itself, or their labels."
        )


def _warn_if_not_ended(
    ages: np.ndarray, person: np.ndarray, bands: Bands, weights: np.ndarray, name: str
) -> None:
    """Warn of an early last group whose weight fits its patients only without the older ones."""
    if not may_be_truncated(bands, weights, _AGES[-1]):
        return
    before, start = bands.starts[-2:]
    end, of_persons = 2 * start - before, np.full(person.max() + 1, -np.inf)
    of_persons[person] = ages
    previous, near, beyond = np.histogram(of_persons, [before, start, end, np.inf])[0]
    is_light = 1.5 * weights[-1] * previous < weights[-2] * (near + beyond)
    if is_light and near and beyond >= max(near / 2, 10):
        warn(
            f"The standard's last group is taken as {start:g}+, so it takes in "
            f"{counted(beyond, 'person')} with {name} {end:g} or more, but its weight looks like "
            f"that of {start:g} to {end:g}. If it ends there, remove those persons. If it is open, "
            f"label it '{start:g}+'."
        )


def _refuse_attained(matched: Matched, column: Ref, values: pd.Series, group: np.ndarray) -> None:
    """A standard weighs groups of patients at diagnosis, so nobody may move between them."""
    person = matched.person
    one = np.empty(person.max() + 1, group.dtype)
    one[person] = group
    moved = group != one[person]
    scale = next((name for name in matched.reference.scales if band(name) == column.column), None)
    if scale is not None and values.dtype.kind in "fiu":  # late entrants may have moved already
        moved |= _at_diagnosis(matched, scale) < values.to_numpy(float) - 2 * TOLERANCE
    if tally := matched.tally(moved):
        raise LexisError(
            f"A standard weighs the groups at diagnosis, but {column.label} changes after it "
            f"({tally.who}). Name the timescale itself, as in standard_by={scale or 'age'!r}, "
            "which is read at diagnosis, or a column that was made before any split or cut."
        )


def _warn_if_at_entry(matched: Matched, group: np.ndarray) -> None:
    """Warn of groups that divide the ages at a late entry cleanly, but not those at diagnosis."""
    risk, age = matched.risk, next(filter(is_age, matched.reference.scales), None)
    if age is None or is_age(risk.scale) or is_year(risk.times[0]):
        return
    first = np.full(matched.person.max() + 1, risk.start.max())
    np.minimum.at(first, matched.person, risk.start)
    if first.min() == first.max():
        return

    def overlap(ages: np.ndarray) -> bool:
        spans = pd.Series(ages).groupby(group).agg(["min", "max"]).sort_values("min").to_numpy()
        return bool((spans[:-1, 1] > spans[1:, 0] + _BIRTHDAY_SLACK).any())

    ages = _at_diagnosis(matched, age)
    if overlap(ages) and not overlap(ages + risk.times[first[matched.person]]):
        warn(
            f"standard_by follows {age} at entry, which for some is late on {risk.scale}, as "
            "in a period analysis. A standard weighs the groups at diagnosis. Give "
            f"standard_by={age!r}, which is read then, or make the groups from {age} - "
            f"{risk.scale}."
        )


def _as_mapping(standard: Any) -> Mapping[Any, Any]:
    if isinstance(standard, str):
        if (name := re.sub(r"[\W_]", "", standard.casefold())) in ICSS:
            return dict(zip(_AGES, ICSS[name], strict=True))
    elif isinstance(standard, Mapping | pd.Series):
        return dict(standard.items())
    elif len(getattr(standard, "columns", ())) == 2:
        table = as_pandas(standard, "net_survival")
        if table.iloc[:, 0].is_unique:
            return dict(zip(table.iloc[:, 0], table.iloc[:, 1], strict=True))
    raise LexisError(
        f"standard must be one of {listed(ICSS)}, or a mapping or table that gives one weight to "
        "each group: by its label, or by the age at which it starts."
    )


def _names(bands: Bands) -> list[str]:
    ends = zip(bands.starts, bands.edges[1:], strict=True)
    return [f"{low:g}+" if np.isinf(high) else f"{low:g} to {high:g}" for low, high in ends]


def _within(bands: Bands, labels: pd.Series, name: str, matched: Matched) -> np.ndarray:
    """The band of a standard that holds each of some labelled age groups.

    In completed years, '(44, 54]' is 45 to 55. The ages at diagnosis show whether it is meant so.
    """
    own, position = read_bands(labels, name, last_width=np.inf)

    def holding(shift: int) -> np.ndarray | None:
        first, last = (bands.locate(x + shift) for x in (own.starts, own.edges[1:] - 3 * TOLERANCE))
        return None if (first != last)[position].any() else first[position]

    group, age = holding(0), next(filter(is_age, matched.reference.scales), None)
    if age and any(str(label).startswith("(") for label in labels.unique()):
        ages = _at_diagnosis(matched, age)
        by_birthday = ages
        for scale in matched.reference.scales:
            by_birthday = with_birthdays(by_birthday, _at_diagnosis(matched, scale))
        actual = bands.locate(by_birthday)
        if group is None and (whole := holding(1)) is not None and (whole == actual).all():
            return whole
        if group is not None and (tally := matched.tally(group < bands.locate(ages))):
            warn(
                f"The groups of {name} include their upper limits, so {counted(tally.rows, 'row')} "
                f"({tally.who}) get the weight of a younger group of the standard "
                f"({', '.join(_names(bands))}). Cut with right=False, or give standard_by={age!r}."
            )
    if group is None:
        raise LexisError(
            f"The groups of {name} ({', '.join(_names(own))}) do not fit into those of the "
            f"standard ({', '.join(_names(bands))}). Give standard_by= the age itself, or "
            "standard= a weight for each label."
        )
    return group
