"""Which columns of a long table give the rates, and the rates that they give."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import folded
from lexis.frames import wrap
from lexis.io.registry.bands import period_length, start_of
from lexis.io.registry.layout import Long
from lexis.io.registry.names import (
    MEASURES,
    VALUE,
    fraction_of_year,
    is_count_unit,
    multiple_in,
    role_of,
    words,
)
from lexis.io.registry.plausibility import (
    WAYS,
    check_counts,
    check_not_cumulative,
    check_paired,
    check_plausible,
    check_single_years,
    warn_if_low,
)
from lexis.io.registry.rows import column_named, is_fractional, numbers_in, relabel
from lexis.io.registry.units import (
    check_multipliers,
    check_unit_column,
    multiples_of,
    multipliers_in,
    part_of_year,
    settle_unit,
    stated_units,
    unit_labels,
    years_in_title,
)
from lexis.population.bands import warn_if_outer_skipped
from lexis.population.rate_values import (
    OLD_AGE,
    describe_rate_values,
    read_rate_values,
)

_FORMS = (("events", "person_time"), ("rate",), ("death_probability",), ("survival_probability",))


def spread_indicators(long: Long) -> Long:
    """Give a column of its own to each indicator whose values share one, as Eurostat's do."""
    frame, values, indicators = long.frame, long.named(VALUE), long.named("indicator")
    indicators = [name for name in indicators if frame[name].notna().all()]
    if not values or not indicators:
        return long
    measures = {n: sum(role_of(str(v)) in MEASURES for v in frame[n].unique()) for n in indicators}
    name = max(measures, key=measures.__getitem__)
    labels = frame[name].astype(str)
    units = long.named("unit")
    kinds = {folded(each) for each in frame[units[0]].dropna().unique()} if units else set()
    if len(kinds) > 1 or kinds & {"number", "rate", "percent"}:
        labels = labels + " (" + frame[units[0]].astype(str) + ")"
        indicators += units
    if not any(role_of(label) in MEASURES for label in labels.unique()) and labels.nunique() > 1:
        return long  # they are causes or the like, and so a key
    multipliers = multipliers_in(frame)
    for sizes in [*multipliers.values()][:1]:
        labels = labels + sizes.map(lambda size: f" ({size:.0f})" if size != 1 else "")
    dropped = [*multipliers, *indicators, *values, *long.named("remark")]
    keys = [n for n in frame.columns if n not in dropped and not is_fractional(frame[n])]
    cell = frame.groupby(keys, dropna=False, observed=True, sort=False).ngroup()
    value = frame[max(values, key=lambda n: frame[n].count())]
    if pd.DataFrame({"cell": cell, "label": labels}).duplicated().any():
        return long
    cells = frame[keys].set_axis(cell)[~cell.duplicated().to_numpy()]
    spread = {label: rows.set_axis(cell[rows.index]) for label, rows in value.groupby(labels)}
    return replace(long, frame=cells.assign(**spread).reset_index(drop=True))


def only_measure(long: Long, measure: str) -> str:
    """The one column of numbers, which `measure=` says is of that kind."""
    names = long.named(VALUE) or long.named(*MEASURES)
    if len(names) != 1:
        raise LexisError(
            f"measure= is for a table with one kind of value, but its columns are "
            f"{listed(long.frame.columns, 30)}. Name the column, with {measure}=."
        )
    return names[0]


def choose_measures(long: Long, given: Mapping[str, Any], unit: float | None) -> dict[str, str]:
    """The columns to compute rates from, by the argument of `RateTable` that takes each."""
    frame = long.frame
    chosen = {role: column_named(frame, name, role) for role, name in given.items()}
    found = {
        role: [n for n in long.named(role) if frame[n].notna().any() and n not in chosen.values()]
        for role in MEASURES
    }
    for name in found["death_probability"][:1]:
        found["rate"] = [n for n in found["rate"] if _may_be_rate_of(frame[n], frame[name])]
    in_years = [name for name in found["person_time"] if fraction_of_year(name) == 1]
    found["person_time"] = in_years or found["person_time"]
    # A unit can only be meant for a rate or a probability.
    forms = _FORMS if unit in (None, 1) or chosen else (*_FORMS[1:], _FORMS[0])
    for form in forms:
        if set(chosen) <= set(form) and all(role in chosen or found[role] for role in form):
            for role in (role for role in form if role not in chosen):
                if len(found[role]) > 1:
                    raise LexisError(
                        f"Any of {listed(found[role])} could be the {role.replace('_', '-')}. "
                        f"Name one with {role}=."
                    )
            return {role: chosen.get(role) or found[role][0] for role in form}
    plain = [name for name in long.named(VALUE) if frame[name].notna().any()]
    if not chosen and len(plain) == 1:
        check_unit_column(long, plain[0])
        values = numbers_in(frame, plain[0])
        if unit is not None or stated_units(long, plain[0]) or is_fractional(values):
            return {"rate": plain[0]}
        counts = [label for label in unit_labels(long) if is_count_unit(label)]
        doubt = "nothing says what they are. If they are rates, give unit=. If they are counts, add"
        raise LexisError(
            f"Its values, such as {listed(values.dropna(), 3)}, are whole numbers, and "
            f"{f'their unit is {counts[0]!r}, so they are counts. Add' if counts else doubt} a "
            "file of person-years, and have each file's title or column say what it holds."
        )
    if "events" in chosen or found["events"]:
        raise LexisError(
            f"It has events but no person-time: its columns are {listed(frame.columns, 30)}. Name "
            "one with person_time=, or give two files, as in read_rates([deaths, exposures])."
        )
    empty = [name for name in long.named(*MEASURES, VALUE) if frame[name].isna().all()]
    raise LexisError(
        f"No column is known to give rates{f', for {listed(empty)} has no values' if empty else ''}"
        f". Its columns are {listed(frame.columns, 30)}. Name them with {WAYS}."
    )


def _may_be_rate_of(rate: pd.Series, probability: pd.Series) -> bool:
    """Whether mx is a death rate, and not the actuaries' commutation column of that letter.

    A rate is not far above its probability of death, unless by the one factor of its unit.
    """
    if not re.fullmatch("m ?x", words(rate.name)):
        return True
    m, q = (pd.to_numeric(column, errors="coerce").astype(float) for column in (rate, probability))
    ratios = (m / q)[(m > 0) & (q > 0)]
    low, middle, high = ratios.quantile([0.25, 0.5, 0.75])
    return not (middle > 2 and (high > 1.5 * low or middle > 2e5))


def rates(
    long: Long,
    chosen: Mapping[str, str],
    given: Mapping[str, str],
    unit: float | None,
    ages: pd.Series | None,
    periods: pd.Series | None,
    is_named: bool,
) -> tuple[pd.Series, str]:
    """Each row's rate per person-year, and how it was read.

    What the user did not state is checked for sense. `is_named` is whether `given` are the
    user's own names of columns.
    """
    multiples = {}
    if "events" in chosen:
        multiples, size = multiples_of(long, chosen, "person_time" in given), unit
        values = {n: numbers_in(long.frame, n) * multiples[role] for role, n in chosen.items()}
        check_paired(pd.DataFrame(values).notna(), periods)
        if ages is not None:
            warn_if_outer_skipped(ages, "age", values[chosen["person_time"]].to_numpy())
        is_named_both = set(chosen) == set(given)
        check_multipliers(long, is_named_both or max(map(multiple_in, chosen.values())) > 1)
        if "person_time" not in given:
            years = years_in_title(long) if periods is None else period_length(periods)
            check_counts(long, chosen, values, part_of_year(long, chosen["events"]) or years)
    else:
        (name,) = chosen.values()
        check_unit_column(long, name)
        check_multipliers(long, unit is not None)
        values, size = {name: numbers_in(long.frame, name)}, settle_unit(long, name, unit)
    table = wrap(pd.DataFrame(values)).in_memory("read_rates")
    found = pd.Series(read_rate_values(table, size or 1, **chosen))
    if found.isna().all():
        raise LexisError(f"{listed(chosen.values())} gives no rate for the rows that are selected.")
    starts = (
        np.full(len(found), np.nan) if ages is None else relabel(ages, start_of).to_numpy(float)
    )
    if unit is None and ("rate" in chosen or set(chosen) != set(given)):
        check_plausible(found, starts, chosen)
    if ages is not None and any("probability" in role for role in chosen):
        if not is_named:
            check_single_years(ages, chosen)
            if "survival_probability" in chosen:
                check_not_cumulative(found, starts, chosen["survival_probability"])
        warn_if_low(found[starts >= OLD_AGE], size)
    if not given and size in (None, 1) and [*map(role_of, chosen.values())] == [VALUE]:
        warn(
            "Nothing in the table says what its values are, so they are taken as rates per "
            "person-year. Say what they are with measure='rate', 'death_probability' or "
            "'survival_probability', and with unit= if they are per 1000 or the like."
        )
    return found, describe_rate_values(chosen, size, multiples)
