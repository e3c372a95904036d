"""The units of rates and counts, from the names, columns and notes that state them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import as_label, folded
from lexis.io.registry.layout import Long
from lexis.io.registry.names import (
    MEASURES,
    fraction_of_year,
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
from lexis.io.registry.rows import numbers_in, relabel
from lexis.population.bands import parse_label

_NOT_YEARS = re.compile(
    r"(?i)\bper [\d ,.]*(?:(?:person|patient)[- ]?)?(?:month|week|day)s?\b"
    r"|\b(?:quarterly|monthly|weekly|daily) (?:[\w-]+ ){0,3}?"
    r"(?:rates?|deaths|cases|mortality|incidence)\b(?!.*annuali[sz]ed)"
)
TIME_NOT_IN_YEARS = re.compile(
    r"(?i)\b(?:person.|(?:time|exposure)(?: at risk)?(?: is)?,? (?:in |\())(?:month|week|day)s\b"
)
_EVENTS_OF_YEARS = re.compile(
    r"(?im)^(?!.*\b(?:annual|average|mean|yearly|per year)\b[\w ]{0,12}\b(?:deaths|cases))"
    r"(?=.*\b(?:deaths|cases)\b).*?\b((?:19|20)\d\d ?(?:[-–]|to) ?(?:\d\d){1,2})\b(?!-)"
)
IN_THOUSANDS = re.compile(
    r"(?i)(?:\bin |\(|(?<=[,:] ))(?:hundreds of )?(?:hundreds|thousands|millions)\b(?! of (?!pe))"
)
_MULTIPLIER = re.compile(r"unit mult.*|power ?code(?: code)?|scalar (?:id|factor)")
_SCALING = re.compile(r"(?i).*multiplier|scal(?:e|ing)(?:.factor)?|.+[ _.]units?")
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


def multipliers_in(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The sizes in columns such as SDMX's UNIT_MULT, which hold a power of ten or its name."""

    def size(label: Any) -> float:
        power = re.match(r"-?\d\d?\b(?![, ]\d)", str(label))
        return 10.0 ** int(power[0]) if power else multiple_in(f"({label})")

    names = [name for name in frame.columns if _MULTIPLIER.fullmatch(words(name))]
    return {name: relabel(frame[name], size).astype(float).fillna(1.0) for name in names}


def check_multipliers(long: Long, is_settled: bool) -> None:
    """A multiplier that `spread_indicators` has left does not say what it multiplies."""
    for name, sizes in multipliers_in(long.frame).items():
        if (sizes != 1).any() and not is_settled:
            raise LexisError(
                f"{name!r} gives a multiplier of {sizes[sizes != 1].iloc[0]:,g}, but not what it "
                "applies to. For rates, give unit=. For counts, write it in a column's name, as in "
                "'Population (1000)', or if both are in the same unit, name them with events= and "
                "person_time=."
            )
    for name in () if is_settled else filter(_SCALING.fullmatch, map(str, long.frame.columns)):
        labels = long.frame[name].dropna().unique()
        if len(labels) == 1 and multiple_in(f"({as_label(labels[0])})") > 1:
            warn(
                f"{name!r} holds {listed(labels)}, which is not applied. For rates, give unit=. "
                "For counts, write it in their column's name, as in 'Population (1000)'."
            )


def unit_labels(long: Long) -> list[Any]:
    return [label for name in long.named("unit") for label in long.frame[name].dropna().unique()]


def check_unit_column(long: Long, name: str) -> None:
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


def part_of_year(long: Long, events: str) -> float | None:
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


def years_in_title(long: Long) -> float:
    """The length of the period for which a title says that events are counted, or else 1."""
    found = _EVENTS_OF_YEARS.search("\n".join(long.remarks))
    period = parse_label(found[1]) if found else None
    return period.last - period.start + 1 if period else 1.0


def stated_units(long: Long, name: str) -> set[float]:
    """The unit of a column, from the nearest place that states one."""
    return units_in([name]) or units_in(unit_labels(long)) or units_in(remarks_on(long, name))


def remarks_on(long: Long, name: str) -> list[str]:
    """A life table's own columns are per person, whatever its title says."""
    return [] if re.fullmatch(r"n? ?[mqp] ?x|prob", words(name)) else list(long.remarks)


def headings_of(long: Long, name: str) -> list[str]:
    """A rate's name and, unless that has the unit, the labels of a column of units."""
    return [name] if units_in([name]) else [name, *map(str, unit_labels(long))]


def _refuse_unread_unit(long: Long, name: str, is_stated: bool) -> None:
    cue = r"\b(?:pmp|log|ln|quarter(?:s|ly)?)\b" + r"|\bper\b" * (not is_stated)
    left = {text: unread_words(text, "rate") for text in headings_of(long, name)}
    unread = [
        text
        for text, rest in left.items()
        if unread_unit(text, of_rate=True)
        or re.search(cue, rest)
        or (rest != words(name) and speaks_of_time(rest))
    ]
    if not is_stated:
        unread += remarks_on_unit(remarks_on(long, name), of_rate=True)
    if unread:
        raise LexisError(
            f"The unit in {unread[0]!r} is not understood. Give it in person-years, as in "
            "unit=100_000, unit=100 / 12 for 100 person-months, or unit=1."
        )


def settle_unit(long: Long, name: str, unit: float | None) -> float | None:
    """The unit that is given, or else stated in the file; None if neither."""
    stated = stated_units(long, name)
    by_table = {frozenset(units) for units in long.units_by_table}
    if len(by_table) > 1 and stated and stated != stated_units(replace(long, remarks=[]), name):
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
    if (quoted := _SOME_RATE.search(remarks)) and stated != stated_units(rest, name):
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
    if long.percentages and numbers_in(long.frame, name).max() <= 1:
        raise LexisError(
            f"{name!r} is said to be in per cent, but the workbook has cells formatted as "
            "percentages, which show 1% and hold 0.01. If these are such cells, give unit=1; if "
            "they are plain numbers, unit=100."
        )
    labels = words(" ".join(map(str, [name, *unit_labels(long)])))
    is_rate = re.search(r"\b(?:rates?|mortality|prob\w*|n? ?[mqp] ?x)\b", labels)
    if re.search(r"\bpercent", labels) and not is_rate:
        raise LexisError(
            f"{name!r} is in percent, and so may be a share of all events and no rate. Use the "
            "table's rates or, if these are per 100 person-years, give unit=100."
        )


def multiples_of(long: Long, chosen: Mapping[str, str], are_named: bool) -> dict[str, float]:
    """What makes events and person-years of counts that are in thousands, or in days."""
    if shares := [*filter(is_share, chosen.values())]:
        raise LexisError(f"{shares[0]!r} holds shares of a total, and rates need the counts.")
    sizes = {role: multiple_in(name) for role, name in chosen.items()}
    said = [found for remark in long.remarks for found in IN_THOUSANDS.finditer(remark)]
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
    short = TIME_NOT_IN_YEARS.search("\n".join(long.remarks))
    # A title's 'per 1000 person-days' may be of a rate beside person-years.
    in_title = short and not re.search("year|yr|pop|py", folded(time))
    sizes["person_time"] *= fraction_of_year(f"{time} {short[0]}" if short and in_title else time)
    return sizes
