"""Rates per person-year, from the several forms in which tables give them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, check_positive, counted, listed, warn
from lexis.frames import Frame

OLD_AGE = 85
"""From this age on, rates of death near or above 1 are real."""


def read_rate_values(frame: Frame, unit: float | None, **given: Any) -> np.ndarray:
    """Each row's rate, NaN where it is unknown. `given` are the arguments of `RateTable`."""
    given = {name: value for name, value in given.items() if value is not None}
    if not given and "rate" in frame.columns:
        given = {"rate": "rate"}
    forms = ({"rate"}, {"events", "person_time"}, {"death_probability"}, {"survival_probability"})
    if set(given) not in forms:
        raise LexisError(
            "Give the rates in one way: rate=, events= with person_time=, death_probability= or "
            f"survival_probability=. The table's columns are {listed(frame.columns, 30)}."
        )
    scale = 1.0 if unit is None else check_positive("unit", unit)
    if "events" in given:
        if scale != 1:
            raise LexisError("unit= does not apply to events= and person_time=. Leave it out.")
        events, time = (_column(frame, name, given[name]) for name in ("events", "person_time"))
        return events / np.where(time > 0, time, np.nan)

    ((name, column),) = given.items()
    values = _column(frame, name, column, np.inf if name == "rate" else scale) / scale
    if name == "rate":
        return values
    # Certain death within a year has no finite rate, so that cell stays unknown.
    if name == "death_probability":
        return -np.log1p(-np.where(values < 1, values, np.nan))
    return np.abs(np.log(np.where(values > 0, values, np.nan)))


def are_too_high(rates: np.ndarray, ages: np.ndarray, in_any_cell: bool = True) -> bool:
    """Whether no population has such rates: typically, or `in_any_cell`. Either may be NaN."""
    young = rates[~np.isnan(rates) & ~(ages >= OLD_AGE)]
    if len(young) and np.median(young) > 0.3:
        return True
    return in_any_cell and bool((young > 1).sum() > 0.02 * len(young) or (rates > 20).any())


def warn_of_unstated_unit(rates: np.ndarray, ages: np.ndarray) -> None:
    """Warn of rates that seem to be per 1000 or more.

    Those of a rare disease per 100,000 are possible per person-year, but hardly likely in midlife.
    """
    midlife = rates[(ages >= 5) & (ages < 60) & ~np.isnan(rates)]
    is_example = len(rates) < 10 and not (rates > 2).any()  # a few numbers, made up to be simple
    if not is_example and are_too_high(rates, ages):
        found = f"reach {np.nanmax(rates):g}"
    elif len(midlife) >= 5 and (midlife > 0.15).mean() > 0.25:
        found = f"at ages 5 to 59 reach {midlife.max():g}"
    else:
        return
    warn(
        f"The rates {found} per person-year. If they are per 1000 or per 100,000, say so with "
        "unit=; if they are right, pass unit=1."
    )


def describe_rate_values(
    given: Mapping[str, Any], unit: float | None, multiples: Mapping[str, float] | None = None
) -> str:
    """Say which columns give the rates, and in what unit. `multiples` are those of counts."""
    per = "" if unit in (None, 1) else f" per {unit:,.10g}"
    meanings = {
        "events": "events",
        "person_time": "person-years",
        "rate": f"rates{per} person-years" if per else "rates per person-year",
        "death_probability": f"one-year probabilities of death{per}",
        "survival_probability": f"one-year probabilities of survival{per}",
    }
    columns = {role: column for role, column in given.items() if column is not None}
    parts = []
    for role, column in (columns or {"rate": "rate"}).items():
        size = (multiples or {}).get(role, 1)
        name = repr(column) if isinstance(column, str) else "the values given"
        factor = "" if size == 1 else f" x {size:,.10g}" if size > 1 else f" / {1 / size:g}"
        parts.append(f"{name}{factor} as {meanings[role]}")
    return ", ".join(parts)


def _column(frame: Frame, role: str, column: Any, most: float = np.inf) -> np.ndarray:
    frame, ref = frame.bind(column, role)
    values = frame.numbers(ref.column)
    impossible = (values < 0) | (values > most) | np.isinf(values)
    if impossible.any():
        advice = "" if np.isinf(most) else " If it is in per cent or per 1000, say so with unit=."
        raise LexisError(
            f"{ref.label} is impossible in {counted(impossible.sum(), 'row')} of the table: "
            f"{listed(values[impossible], 3)}. Correct them, or make them missing.{advice}"
        )
    return values
