"""Which columns of a long table give the rates, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.labels import folded
from lexis.frames import wrap
from lexis.io.registry.layout import Long
from lexis.io.registry.names import (
    AGE,
    MEASURES,
    PERIOD,
    VALUE,
    fraction_of_year,
    is_count_unit,
    is_share,
    is_time_unit,
    is_total,
    multiple_in,
    remarks_on_unit,
    role_of,
    speaks_of_time,
    units_in,
    unread_unit,
    unread_words,
    words,
)
from lexis.io.registry.rows import column_named, relabel, rows_where
from lexis.population.bands import parse_label, parse_labels, read_bands, warn_if_outer_skipped
from lexis.population.rate_values import (
    OLD_AGE,
    are_too_high,
    describe_rate_values,
    read_rate_values,
    warn_of_unstated_unit,
)

_WAYS = "rate=, events= with person_time=, death_probability= or survival_probability="
_FORMS = (("events", "person_time"), ("rate",), ("death_probability",), ("survival_probability",))
_NOT_YEARS = re.compile(
    r"(?i)\bper [\d ,.]*(?:(?:person|patient)[- ]?)?(?:month|week|day)s?\b"
    r"|\b(?:quarterly|monthly|weekly|daily) (?:[\w-]+ ){0,3}?"
    r"(?:rates?|deaths|cases|mortality|incidence)\b(?!.*annuali[sz]ed)"
)
_TIME_NOT_IN_YEARS = re.compile(
    r"(?i)\b(?:person.|(?:time|exposure)(?: at risk)?(?: is)?,? (?:in |\())(?:month|week|day)s\b"
)
_EVENTS_OF_YEARS = re.compile(
    r"(?im)^(?!.*\b(?:annual|average|mean|yearly|per year)\b[\w ]{0,12}\b(?:deaths|cases))"
    r"(?=.*\b(?:deaths|cases)\b).*?\b((?:19|20)\d\d ?(?:[-–]|to) ?(?:\d\d){1,2})\b(?!-)"
)
_IN_THOUSANDS = re.compile(
    r"(?i)(?:\bin |\(|(?<=[,:] ))(?:hundreds of )?(?:hundreds|thousands|millions)\b(?! of (?!pe))"
)
_MULTIPLIER = re.compile(r"unit mult.*|power ?code(?: code)?|scalar (?:id|factor)")
_PART_OF_YEAR = re.compile(
    r"(?:(?:iso|calendar|mmwr|epi) ?)?(month|week|quarter)(?: (?:of \w+|code|no|number|name))?"
)
_OF_PEOPLE = re.compile(r"(?i)\b(?:populations?|person.years|exposures?)(?: is| are|,|:)? $")
_SOME_RATE = re.compile(
    r"(?i)(?:\b(?:below|under|above|over|than|least|is|was)|[<>≤≥]) ?\d[\d.,]* (?:\w+ )?per \w+"
    r"(?:[ ,.]\d{3})*"
)
"""A rate that a note mentions, which need not be in the unit of the table."""
_INFANTS = re.compile(r"(?i)\b(?:births|infants?|ages? 0|under (?:1|one))\b")
_PROBABILITY = re.compile(r"(?i)\b(?:probabilit\w+|n?q ?x)\b")
_IN_NAME = "Write a unit in the name, as in 'Population (10,000)' or 'Person-time (months)'."
_TAKEN_AS = {
    AGE: ("the starts of bands, in years", "Convert other ages to those."),
    PERIOD: (
        "calendar years from 1 January",
        "Write other years as the dates on which they start, or match years of birth with by=.",
    ),
    "events": ("the events in the person-time of the same row", _IN_NAME),
    "person_time": ("person-years", _IN_NAME),
    "rate": ("rates", "Name probabilities with death_probability=, and give a unit with unit=."),
    "death_probability": ("one-year probabilities of death", "Convert others to one year."),
    "survival_probability": ("one-year probabilities of survival", "Convert others to one year."),
}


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
    multipliers = _multipliers(frame)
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


def _multipliers(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The sizes in columns such as SDMX's UNIT_MULT, which hold a power of ten or its name."""

    def size(label: Any) -> float:
        power = re.match(r"-?\d\d?\b(?![, ]\d)", str(label))
        return 10.0 ** int(power[0]) if power else multiple_in(f"({label})")

    names = [name for name in frame.columns if _MULTIPLIER.fullmatch(words(name))]
    return {name: relabel(frame[name], size).astype(float).fillna(1.0) for name in names}


def _check_multipliers(long: Long, is_settled: bool) -> None:
    """A multiplier that `spread_indicators` has left does not say what it multiplies."""
    for name, sizes in _multipliers(long.frame).items():
        if (sizes != 1).any() and not is_settled:
            raise LexisError(
                f"{name!r} gives a multiplier of {sizes[sizes != 1].iloc[0]:,g}, but not what it "
                "applies to. For rates, give unit=. For counts, write it in a column's name, as in "
                "'Population (1000)', or if both are in the same unit, name them with events= and "
                "person_time=."
            )


def is_fractional(column: pd.Series) -> bool:
    """Whether a column holds numbers that are not all whole, as no key does."""
    return column.dtype.kind == "f" and bool((column.dropna() % 1 != 0).any())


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
        _check_unit_column(long, plain[0])
        values = _numbers(frame, plain[0])
        if unit is not None or _stated_units(long, plain[0]) or is_fractional(values):
            return {"rate": plain[0]}
        counts = [label for label in _unit_labels(long) if is_count_unit(label)]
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
        f". Its columns are {listed(frame.columns, 30)}. Name them with {_WAYS}."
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


def _unit_labels(long: Long) -> list[Any]:
    return [label for name in long.named("unit") for label in long.frame[name].dropna().unique()]


def _check_unit_column(long: Long, name: str) -> None:
    """A column of units must give all values the same, and one that a rate can have."""
    for column in long.named("unit"):
        labels = long.frame[column][long.frame[name].notna()].dropna().unique()
        if len({frozenset(units_in([label])) or folded(label) for label in labels}) > 1:
            raise LexisError(
                f"Its values are in several units, {listed(labels)}. Pick that of the rates, with "
                f"where={{{column!r}: ...}}."
            )
        if role_of(name) not in MEASURES and any(map(is_time_unit, labels)):
            raise LexisError(
                f"Its unit is {listed(labels)}, a length of time, so it holds no rates: life "
                "expectancy, perhaps. Get the table of death rates, or of deaths and population."
            )


def rates(
    long: Long,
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
    chosen = choose_measures(long, given, unit)
    multiples = {}
    if "events" in chosen:
        multiples, size = _multiples(long, chosen, "person_time" in given), unit
        values = {n: _numbers(long.frame, n) * multiples[role] for role, n in chosen.items()}
        _check_paired(pd.DataFrame(values).notna(), periods)
        if ages is not None:
            warn_if_outer_skipped(ages, "age", values[chosen["person_time"]].to_numpy())
        is_named_both = set(chosen) == set(given)
        _check_multipliers(long, is_named_both or max(map(multiple_in, chosen.values())) > 1)
        if "person_time" not in given:
            years = _years_in_title(long) if periods is None else _period_length(periods)
            _check_counts(long, chosen, values, _part_of_year(long, chosen["events"]) or years)
    else:
        (name,) = chosen.values()
        _check_unit_column(long, name)
        _check_multipliers(long, unit is not None)
        values, size = {name: _numbers(long.frame, name)}, _settle_unit(long, name, unit)
    table = wrap(pd.DataFrame(values)).in_memory("read_rates")
    found = pd.Series(read_rate_values(table, size or 1, **chosen))
    if found.isna().all():
        raise LexisError(f"{listed(chosen.values())} gives no rate for the rows that are selected.")
    if unit is None and ("rate" in chosen or set(chosen) != set(given)):
        _check_plausible(found, ages, chosen)
    if ages is not None and any("probability" in role for role in chosen):
        if not is_named:
            _check_single_years(ages, chosen)
        if "survival_probability" in chosen and not is_named:
            _check_not_cumulative(found, ages, chosen["survival_probability"])
        _warn_if_low(found[_are_old(ages)], size)
    if not given and size in (None, 1) and [*map(role_of, chosen.values())] == [VALUE]:
        warn(
            "Nothing in the table says what its values are, so they are taken as rates per "
            "person-year. Say what they are with measure='rate', 'death_probability' or "
            "'survival_probability', and with unit= if they are per 1000 or the like."
        )
    return found, describe_rate_values(chosen, size, multiples)


def warn_of_unread_words(
    long: Long,
    given: Mapping[str, str],
    unit: float | None,
    scales: Mapping[str, str],
    named_scales: Collection[str],
) -> None:
    """Report the words above the columns that are read, unless they are understood.

    To name a column is to say what it holds, but not that a unit in its heading is none.
    """
    chosen = choose_measures(long, given, unit)
    columns = list(chosen.items())
    columns += [(PERIOD if PERIOD in (s, role_of(c)) else AGE, c) for s, c in scales.items()][::-1]
    cancels = len(chosen) == 2 and len(set(map(unread_unit, chosen.values()))) == 1
    doubts = []
    for role, name in columns:
        scale = next((s for s, column in scales.items() if column == name), None)
        is_named = role in given or scale in named_scales
        unread, has_unit = [], False
        for text, rest in _unread(long, role, name, columns).items():
            multiplier = role in MEASURES[:2] and text == name and unread_unit(name)
            if role in MEASURES[2:]:  # a unit in its heading has been refused, or overruled
                is_settled = is_named or (unit is not None and not _PROBABILITY.search(rest))
            elif multiplier and cancels:
                is_settled = is_named or rest == words(multiplier)
            else:
                is_time = role != "events" and text == name != "d" and speaks_of_time(rest)
                has_unit |= bool(multiplier or is_time)
                is_settled = is_named and not (multiplier or is_time)
            if rest and not is_settled:
                unread.append(repr(rest) + f" in {text!r}" * (text != name))
        if unread:
            meaning, way = _TAKEN_AS[role]
            naming = f"{role}={name!r}" if scale is None else f"scales={{{scale!r}: {name!r}}}"
            doubts.append(
                f"{name!r} is taken as {meaning}, and {' and '.join(unread)} is not interpreted. "
                + f"If that is right, give {naming}. " * (not has_unit)
                + way
            )
    if doubts:
        warn(" ".join(doubts))


def _unread(long: Long, role: str, name: str, columns: Sequence[tuple[str, str]]) -> dict[str, str]:
    """Each text that describes one of the `columns`, with its words that are not understood."""
    texts = _headings(long, name) if role in MEASURES[2:] else [name]
    if role == PERIOD:
        texts += long.of_years
    if role == "rate" and not long.named(*MEASURES[3:]):
        texts += [remark for remark in _remarks_on(long, name) if _PROBABILITY.search(remark)][:1]
    found = {text: unread_words(text, role) for text in texts}
    for span, roles in long.spans:
        under = [r for r, _ in columns if r in roles or (r in MEASURES and VALUE in roles)]
        # A label belongs to the role that explains most of it.
        if under and role == min(under, key=lambda r: len(unread_words(span, r))):
            is_unit = multiple_in(span) > 1 or fraction_of_year(span) < 1
            is_applied = _IN_THOUSANDS.search(span) or _TIME_NOT_IN_YEARS.search(span)
            is_lost = role in MEASURES[:2] and is_unit and not is_applied
            found[span] = words(span) if is_lost else unread_words(span, role)
    return found


def _check_paired(known: pd.DataFrame, periods: pd.Series | None) -> None:
    if periods is not None and known.any().all() and not known.all(axis=1).any():
        held = [f"{name!r} for {listed(periods[known[name]].unique(), 3)}" for name in known]
        raise LexisError(
            f"No row has both counts: it gives {' and '.join(held)}. Give both the same period, "
            "and multiply the population of one year by the length of that period."
        )


def _are_old(ages: pd.Series) -> np.ndarray:
    return rows_where(ages, lambda age: _start(age) >= OLD_AGE)


def _check_not_cumulative(rates: pd.Series, ages: pd.Series, name: str) -> None:
    by_age = _by_age(rates, ages)
    if len(by_age) > 3 and by_age.iloc[0] == 0 and (np.diff(by_age) > 0).all():
        raise LexisError(
            f"{name!r} starts at 1 and falls at every age, so it is survival from the first age, "
            "and not for one year. Use the table's rates or probabilities of death."
        )


def _by_age(rates: pd.Series, ages: pd.Series) -> pd.Series:
    return rates.groupby(relabel(ages, _start).astype(float)).median().dropna()


def _warn_if_low(of_old: pd.Series, unit: float | None) -> None:
    """The unit of a table's rates, or of its survivors, is seldom that of its probabilities."""
    if unit not in (None, 1) and of_old.max() < 1 / unit:
        warn(
            f"As probabilities per {unit:,.0f}, the values give rates from age {OLD_AGE} of at "
            f"most {of_old.max():.2g}. If they are plain probabilities, pass unit=1."
        )


def _start(label: Any) -> float:
    band = parse_label(label)
    return band.start if band else np.nan


def _widths(labels: pd.Series) -> np.ndarray:
    """About how wide the bands are, by their labels or else by their starts."""
    bands = [band for band in parse_labels(labels.dropna().unique()).values() if band]
    touching = {band.end for band in bands} & {band.start for band in bands if band.end}
    spans = [
        band.last - band.start + (band.inclusive and not touching)
        for band in bands
        if band.end is not None
    ]
    finite = [span for span in spans if np.isfinite(span)]
    return (
        np.array(finite)
        if 2 * len(finite) > len(bands)
        else np.diff(np.unique([b.start for b in bands]))
    )


def _span_years(labels: pd.Series) -> bool:
    widths = _widths(labels)
    return bool(len(widths)) and bool(np.median(widths) > 1)


def _period_length(periods: pd.Series | None) -> float:
    """In years, and 1 if it is not known."""
    if periods is None:
        return 1.0
    if not len(widths := _widths(periods)):
        with suppress(LexisError):  # they may be dates
            widths = np.diff(read_bands(periods.dropna().drop_duplicates(), "")[0].edges)
    return float(np.median(widths)) if len(widths) else 1.0


def _part_of_year(long: Long, events: str) -> float | None:
    """The month, week or quarter for which a column or a title says that events are counted."""
    said = [events]
    for name in long.frame.columns:
        found = _PART_OF_YEAR.fullmatch(words(name))
        if found and not all(map(is_total, long.frame[name].dropna().unique())):
            said.append(found[1])
    for found in _NOT_YEARS.finditer("\n".join(long.remarks)):
        if re.search(r"(?i)deaths|cases|per (?:month|week|day)", found[0]):
            said.append(found[0])
    parts = [0.25 if "quarter" in text.casefold() else fraction_of_year(text) for text in said]
    return min(parts) if min(parts) < 1 else None


def _years_in_title(long: Long) -> float:
    """The length of the period for which a title says that events are counted, or else 1."""
    found = _EVENTS_OF_YEARS.search("\n".join(long.remarks))
    period = parse_label(found[1]) if found else None
    return period.last - period.start + 1 if period else 1.0


def _check_single_years(ages: pd.Series, chosen: Mapping[str, str]) -> None:
    if _span_years(ages):
        ((role, name),) = chosen.items()
        raise LexisError(
            f"Its ages are grouped, so {name!r} may be the probability over a whole group or over "
            f"one year. Use a table with rates or single ages or, if it is for one year, say so "
            f"with {role}={name!r}."
        )


def _numbers(frame: pd.DataFrame, name: str) -> pd.Series:
    """A measure as floats, or an error with the values that are not numbers."""
    column = frame[name]
    if column.dtype == np.float32:  # Stata's floats, as the decimals that were typed in
        return column.astype(str).astype(float)
    values = pd.to_numeric(column, errors="coerce").astype(float)
    odd = column[values.isna() & column.notna()]
    if len(odd):
        wordy = odd[odd.astype(str).str.contains(r"[^\d.,\s]")]
        odd = wordy if len(wordy) else odd
        raise LexisError(
            f"The column {name!r} is not a number in {counted(len(odd), 'row')}: "
            f"{listed(odd.unique(), 5)}. If that marks a missing value, say so with missing=; if "
            "the decimal mark is the cause, with decimal=."
        )
    return values


def _stated_units(long: Long, name: str) -> set[float]:
    """The unit of a column, from the nearest place that states one."""
    return units_in([name]) or units_in(_unit_labels(long)) or units_in(_remarks_on(long, name))


def _remarks_on(long: Long, name: str) -> list[str]:
    """A life table's own columns are per person, whatever its title says."""
    return [] if re.fullmatch(r"n? ?[mqp] ?x|prob", words(name)) else list(long.remarks)


def _headings(long: Long, name: str) -> list[str]:
    """A rate's name and, unless that has the unit, the labels of a column of units."""
    return [name] if units_in([name]) else [name, *map(str, _unit_labels(long))]


def _refuse_unread_unit(long: Long, name: str, is_stated: bool) -> None:
    cue = r"\b(?:pmp|log|ln|quarter(?:s|ly)?)\b" + r"|\bper\b" * (not is_stated)
    left = {text: unread_words(text, "rate") for text in _headings(long, name)}
    unread = [
        text
        for text, rest in left.items()
        if unread_unit(text, of_rate=True)
        or re.search(cue, rest)
        or (rest != words(name) and speaks_of_time(rest))
    ]
    if not is_stated:
        unread += remarks_on_unit(_remarks_on(long, name), of_rate=True)
    if unread:
        raise LexisError(
            f"The unit in {unread[0]!r} is not understood. Give it in person-years, as in "
            "unit=100_000, unit=100 / 12 for 100 person-months, or unit=1."
        )


def _settle_unit(long: Long, name: str, unit: float | None) -> float | None:
    """The unit that is given, or else stated in the file; None if neither."""
    stated = _stated_units(long, name)
    by_table = {frozenset(units) for units in long.units_by_table}
    if len(by_table) > 1 and stated and stated != _stated_units(replace(long, remarks=[]), name):
        if len(by_table - {frozenset()}) > 1:
            raise LexisError(
                f"Its tables are in different units: per {listed(map(int, sorted(stated)))}. "
                "Convert them to one."
            )
        if unit is None:
            warn("Only some of the tables state a unit. It is taken for all: unit= confirms it.")
    if unit is not None:
        return unit
    short = _NOT_YEARS.search("\n".join(long.remarks))
    if short or fraction_of_year(name) < 1:
        raise LexisError(
            f"It speaks of rates {short[0] if short else name!r}. Give their unit in "
            "person-years, as in unit=1000 / 12 for 1000 person-months."
        )
    _refuse_unread_unit(long, name, bool(stated))
    if len(stated) > 1:
        raise LexisError(
            f"It speaks of rates {' and '.join(f'per {size:,.0f}' for size in sorted(stated))}. "
            f"Say which holds for {name!r} with unit=, or pick one with where=."
        )
    if stated:
        _warn_of_notes(long, name, stated)
    if stated == {100}:
        _check_per_cent(long, name)
    return stated.pop() if stated else None


def _warn_of_notes(long: Long, name: str, stated: set[float]) -> None:
    """A note may give the unit of some rows alone, or just mention a rate."""
    remarks, taken = "\n".join(long.remarks), f"The rates are taken as per {min(stated):,.0f}"
    rest = replace(long, remarks=_SOME_RATE.sub(" ", remarks).splitlines())
    if (quoted := _SOME_RATE.search(remarks)) and stated != _stated_units(rest, name):
        warn(
            f"{taken}, only because a note says {quoted[0]!r}. Confirm or correct that with unit=."
        )
    elif others := [r for r in rest.remarks if _INFANTS.search(r) and units_in([r]) - stated]:
        warn(
            f"{taken} at all ages, but a note says {others[0]!r}. Convert those rows, or confirm "
            "the unit with unit=."
        )


def _check_per_cent(long: Long, name: str) -> None:
    """Refuse values in per cent that may be fractions already, or shares of all events."""
    if long.percentages and _numbers(long.frame, name).max() <= 1:
        raise LexisError(
            f"{name!r} is said to be in per cent, but the workbook has cells formatted as "
            "percentages, which show 1% and hold 0.01. If these are such cells, give unit=1; if "
            "they are plain numbers, unit=100."
        )
    labels = words(" ".join(map(str, [name, *_unit_labels(long)])))
    is_rate = re.search(r"\b(?:rates?|mortality|prob\w*|n? ?[mqp] ?x)\b", labels)
    if re.search(r"\bpercent", labels) and not is_rate:
        raise LexisError(
            f"{name!r} is in percent, and so may be a share of all events and no rate. Use the "
            "table's rates or, if these are per 100 person-years, give unit=100."
        )


def _multiples(long: Long, chosen: Mapping[str, str], are_named: bool) -> dict[str, float]:
    """What makes events and person-years of counts that are in thousands, or in days."""
    if shares := [*filter(is_share, chosen.values())]:
        raise LexisError(f"{shares[0]!r} holds shares of a total, and rates need the counts.")
    sizes = {role: multiple_in(name) for role, name in chosen.items()}
    said = [found for remark in long.remarks for found in _IN_THOUSANDS.finditer(remark)]
    unread = [name for name in chosen.values() if unread_unit(name)]
    if len(set(map(unread_unit, chosen.values()))) == 1:  # the same in both cancels
        unread = []
    if not said and max(sizes.values()) == 1:
        unread += remarks_on_unit(long.remarks)
    if unread and not are_named:
        raise LexisError(
            f"The multiplier in {unread[0]!r} is not understood. Write it in its column's name as "
            "a number, as in 'Population (10,000)' or, if both counts are in the same unit, name "
            "them with events= and person_time=."
        )
    if said and max(sizes.values()) == 1:
        first = said[0]
        of_people = _OF_PEOPLE.search(first.string[: first.start()])
        if (
            len(said) == 1
            and of_people
            and not re.search(r"(?i)\band $", first.string[: of_people.start()])
        ):
            sizes["person_time"] = multiple_in(first[0])
        elif not are_named:
            raise LexisError(
                f"It says {first.string!r}, but not of which columns. Add '(thousands)' to their "
                "names or, if both are in the same unit, name them with events= and person_time=."
            )
    time = chosen["person_time"]
    short = _TIME_NOT_IN_YEARS.search("\n".join(long.remarks))
    # A title's 'per 1000 person-days' may be of a rate beside person-years.
    in_title = short and not re.search("year|yr|pop|py", folded(time))
    sizes["person_time"] *= fraction_of_year(f"{time} {short[0]}" if short and in_title else time)
    return sizes


def _check_counts(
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
            ratio, stated = float(ratios.median()), _stated_units(long, name)
            sizes = stated or {1.0, 100.0, 1e3, 1e4, 1e5, 1e6}
            if not any(abs(ratio / size - 1) < 0.3 for size in sizes):
                raise LexisError(
                    f"{name!r} is about {ratio:.3g} times {chosen['events']!r} over "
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


def _check_plausible(rates: pd.Series, ages: pd.Series | None, chosen: Mapping[str, str]) -> None:
    """Refuse rates that no population has. At the oldest ages, rates above 1 are real."""
    starts = np.full(len(rates), np.nan) if ages is None else relabel(ages, _start).to_numpy(float)
    if not are_too_high(rates.to_numpy(), starts, "rate" in chosen):
        if "rate" in chosen:
            warn_of_unstated_unit(rates.to_numpy(), starts)
        return
    found = f"as much as {rates.max():g} per person-year, and {rates.median():.3g} at the median"
    if "rate" in chosen and ages is not None and _fall_with_age(rates, ages):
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
        advice = f"Say what it holds, with one of {_WAYS}."
    raise LexisError(f"The rates from {listed(chosen.values())} would be {found}. {advice}")


def _fall_with_age(rates: pd.Series, ages: pd.Series) -> bool:
    by_age = _by_age(rates, ages).loc[20:OLD_AGE]
    return len(by_age) >= 10 and bool((np.diff(by_age) < 0).all())
