"""The warning of words, above the columns that are read, which nothing has interpreted."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

from lexis.core.errors import warn
from lexis.io.registry.layout import Long
from lexis.io.registry.names import (
    AGE,
    MEASURES,
    PERIOD,
    VALUE,
    fraction_of_year,
    multiple_in,
    role_of,
    speaks_of_time,
    unread_unit,
    unread_words,
    words,
)
from lexis.io.registry.units import IN_THOUSANDS, TIME_NOT_IN_YEARS, headings_of, remarks_on

_PROBABILITY = re.compile(r"(?i)\b(?:probabilit\w+|n?q ?x|(?<!at )risks? of d\w+|year risks?)\b")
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


def warn_of_unread_words(
    long: Long,
    chosen: Mapping[str, str],
    given: Collection[str],
    unit: float | None,
    scales: Mapping[str, str],
    named_scales: Collection[str],
) -> None:
    """Report the words above the columns that are read, unless they are understood.

    To name a column is to say what it holds, but not that a unit in its heading is none.
    """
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
    texts = headings_of(long, name) if role in MEASURES[2:] else [name]
    if role == PERIOD:
        texts += long.of_years
    if role == "rate" and not long.named(*MEASURES[3:]):
        texts += [remark for remark in remarks_on(long, name) if _PROBABILITY.search(remark)][:1]
    found = {text: unread_words(text, role) for text in texts}
    for span, roles in long.spans:
        under = [r for r, _ in columns if r in roles or (r in MEASURES and VALUE in roles)]
        # A label belongs to the role that explains most of it.
        if under and role == min(under, key=lambda r: len(unread_words(span, r))):
            is_unit = multiple_in(span) > 1 or fraction_of_year(span) < 1
            is_applied = IN_THOUSANDS.search(span) or TIME_NOT_IN_YEARS.search(span)
            is_lost = role in MEASURES[:2] and is_unit and not is_applied
            found[span] = words(span) if is_lost else unread_words(span, role)
    return found
