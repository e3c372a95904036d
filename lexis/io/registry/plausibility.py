"""Checks that the numbers of a table can be what they are read as."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import folded
from lexis.io.registry.bands import widths_of
from lexis.io.registry.layout import Long
from lexis.io.registry.names import (
    VALUE,
    role_of,
)
from lexis.io.registry.units import stated_units
from lexis.population.rate_values import (
    OLD_AGE,
    are_too_high,
    warn_of_unstated_unit,
)

WAYS = "rate=, events= with person_time=, death_probability= or survival_probability="


def check_paired(known: pd.DataFrame, periods: pd.Series | None) -> None:
    if periods is not None and known.any().all() and not known.all(axis=1).any():
        held = [f"{name!r} for {listed(periods[known[name]].unique(), 3)}" for name in known]
        raise LexisError(
            f"No row has both counts: it gives {' and '.join(held)}. Give both the same period, "
            "and multiply the population of one year by the length of that period."
        )


def check_not_cumulative(rates: pd.Series, ages: np.ndarray, name: str) -> None:
    by_age = rates.groupby(ages).median().dropna()
    if len(by_age) > 3 and by_age.iloc[0] == 0 and (np.diff(by_age) > 0).all():
        raise LexisError(
            f"{name!r} starts at 1 and falls at every age, so it is survival from the first age, "
            "and not for one year. Use the table's rates or probabilities of death."
        )


def warn_if_low(of_old: pd.Series, unit: float | None) -> None:
    """The unit of a table's rates, or of its survivors, is seldom that of its probabilities."""
    if unit not in (None, 1) and of_old.max() < 1 / unit:
        warn(
            f"As probabilities per {unit:,.0f}, the values give rates from age {OLD_AGE} of at "
            f"most {of_old.max():.2g}. If they are plain probabilities, pass unit=1."
        )


def check_single_years(ages: pd.Series, chosen: Mapping[str, str]) -> None:
    if len(widths := widths_of(ages)) and np.median(widths) > 1:
        ((role, name),) = chosen.items()
        raise LexisError(
            f"Its ages are grouped, so {name!r} may be the probability over a whole group or over "
            f"one year. Use a table with rates or single ages or, if it is for one year, say so "
            f"with {role}={name!r}."
        )


def check_counts(
    long: Long, chosen: Mapping[str, str], counts: Mapping[str, pd.Series], years: float
) -> None:
    """Check counts that were chosen by their names, for periods of so many `years`."""
    of_people = "pop" in folded(chosen["person_time"])
    if of_people and years < 0.9:  # a rate beside them would be for the short period too
        warn(
            f"{chosen['person_time']!r} is taken as person-years, but the periods last only about "
            f"{years:.2g} years. If it counts people, the rates are {1 / years:.0f} times too low: "
            "multiply it by the length of its period. Then name it with person_time=."
        )
    events, time = (counts[chosen[role]] for role in ("events", "person_time"))
    for name in long.named("rate")[:1]:
        shown = pd.to_numeric(long.frame[name], errors="coerce").astype(float)
        ratios = (shown * time / events)[(events > 0) & (time > 0) & (shown > 0)]
        if len(ratios):
            ratio, stated = float(ratios.median()), stated_units(long, name)
            sizes = stated or {1.0, 100.0, 1e3, 1e4, 1e5, 1e6}
            if not any(abs(ratio / size - 1) < 0.3 for size in sizes):
                raise LexisError(
                    f"{name!r} is about {ratio / min(sizes):.3g} times {chosen['events']!r} over "
                    f"{chosen['person_time']!r}, so they do not agree. Say which to use, with "
                    "rate= and unit=, or with events= and person_time=."
                )
            return
    if of_people and years > 1.1:
        warn(
            f"{chosen['person_time']!r} is taken as the person-years of the whole period. If it "
            "counts the people in one year, the rates are too high; if not, name it with "
            "person_time= to say so."
        )


def check_plausible(rates: pd.Series, ages: np.ndarray, chosen: Mapping[str, str]) -> None:
    """Refuse rates that no population has. At the oldest ages, rates above 1 are real."""
    if not are_too_high(rates.to_numpy(), ages, "rate" in chosen):
        if "rate" in chosen:
            warn_of_unstated_unit(rates.to_numpy(), ages)
        return
    found = f"as much as {rates.max():g} per person-year, and {rates.median():.3g} at the median"
    if "rate" in chosen and _fall_with_age(rates, ages):
        advice = "They fall at every adult age, as life expectancy does. Get a table of rates."
    elif role_of(chosen.get("rate", "rate")) == VALUE and rates.max() <= 1:
        advice = "Find out what they are, and say so with measure= and unit=."
    elif "rate" in chosen:
        advice = (
            "The table does not state their unit: look it up where the file came from, and give "
            "unit=1000 for rates per 1000, and so on."
        )
    elif "events" in chosen:
        advice = "If they are right, name both columns, with events= and person_time=."
    else:
        advice = f"Say what it holds, with one of {WAYS}."
    raise LexisError(f"The rates from {listed(chosen.values())} would be {found}. {advice}")


def _fall_with_age(rates: pd.Series, ages: np.ndarray) -> bool:
    by_age = rates.groupby(ages).median().dropna().loc[20:OLD_AGE]
    return len(by_age) >= 10 and bool((np.diff(by_age) < 0).all())
