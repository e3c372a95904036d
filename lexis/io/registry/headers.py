"""What the header of a registry's table says: names, units, and what runs across it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow.compute as pc

from lexis.core.errors import LexisError, listed
from lexis.core.labels import folded
from lexis.io.registry.names import (
    AGE,
    DIMENSIONS,
    MEASURES,
    PERIOD,
    SEX,
    VALUE,
    fraction_of_year,
    is_total,
    is_unit,
    multiple_in,
    role_of,
    unread_words,
    words,
)
from lexis.io.tables.cells import is_text
from lexis.io.tables.sheet import Sheet, clean_name, filled
from lexis.population.bands import parse_label
from lexis.population.keys import sex_of

_YEARS = re.compile(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?: ?(?:[-–_/]|to) ?(?:1[6-9]|2[01])?\d\d)?(?!\d)")
# Not the year as a length of time, as in 'per year' and 'mid-year', nor a 'cohort study'.
_KIND_OF_YEAR = re.compile(
    r"(?i)(?<!per |mid |one |ten )(?<!five )(?<!person )(?<!\d )(?<!-)\byear\b(?! of age)"
    r"|\b(?:(?:financial|fiscal|birth) years|years (?:of birth|end\w+)"
    r"|birth cohorts?|cohorts?(?! stud[yi])|generations?|born)\b"
)

Place = tuple[tuple[str, str], ...]
"""What a header says of its column's cells, as in (("sex", "Male"), ("per", "1990"))."""
Span = tuple[str, frozenset[str | None]]
"""A label above the header, and the roles of the columns under it."""


def unpacked(sheet: Sheet) -> Sheet:
    r"""Split the first column of Eurostat's TSV, 'unit,sex,age,geo\time'."""
    keys, slash, _ = sheet.names[0].partition("\\")
    if not slash or not is_text(sheet.columns[0]):
        return sheet
    names = [clean_name(name) for name in keys.split(",")]
    parts = pc.split_pattern(sheet.columns[0], ",")
    whole = pc.equal(pc.list_value_length(parts), len(names))
    if len(names) == 1 or not pc.all(pc.or_(whole, pc.equal(sheet.columns[0], ""))).as_py():
        return replace(sheet, names=[keys, *sheet.names[1:]])
    split = [pc.list_element(parts.filter(whole), at) for at in range(len(names))]
    columns = [*split, *(column.filter(whole) for column in sheet.columns[1:])]
    return replace(sheet, names=[*names, *sheet.names[1:]], columns=columns)


def with_units(sheet: Sheet) -> Sheet:
    """Join a row of units to the row of names above it, whichever was taken for the header."""
    above = [row for row in sheet.above if filled(row)]
    first = [
        column[0].as_py() if is_text(column) and len(column) else "" for column in sheet.columns
    ]
    if above and _are_units(above[-1], sheet.names):
        names, units, sheet = above[-1], sheet.names, replace(sheet, above=above[:-1])
    elif _are_units(sheet.names, first):
        names, units = sheet.names, first
        sheet = replace(sheet, columns=[column[1:] for column in sheet.columns])
    else:
        return sheet
    pairs = zip(names, units, strict=True)
    return replace(sheet, names=[_joined(clean_name(n), clean_name(u or "")) for n, u in pairs])


def _joined(name: str, unit: str) -> str:
    """A column's name, with its unit where that says more than the name does."""
    unit, role = unit.strip("()"), role_of(split_header(name)[1])
    if not name:
        return unit
    if role == VALUE and role_of(unit) in MEASURES and multiple_in(unit) == 1:
        return f"{name} {unit}"
    is_ratio = role == "events" and words(unit) in ("rate", "percent")
    tells = is_ratio or multiple_in(f"({unit})") > 1 or fraction_of_year(unit) < 1
    is_unread = role in (*MEASURES, AGE, PERIOD) and unread_words(unit, str(role))
    return f"{name} ({unit})" if tells or is_unread else name


def _are_units(names: Sequence[str], cells: Sequence[str | None]) -> bool:
    """Whether `cells` hold nothing but units, each under a name, and one under a measure."""
    if len(names) != len(cells):
        return False
    pairs = [(n.strip(), c.strip()) for n, c in zip(names, cells, strict=True) if c and c.strip()]
    measured = any(n and role_of(split_header(n)[1]) in (*MEASURES, VALUE) for n, _ in pairs)
    # The name of a timescale may stand in either row, or in both.
    return measured and all(
        (name and is_unit(cell)) or (role_of(cell) in DIMENSIONS and name in ("", cell))
        for name, cell in pairs
    )


def split_header(header: str) -> tuple[Place, str]:
    """The sex, period or age in a header such as 'Male deaths' or 'rate_1990', and the rest."""
    header, place = re.sub(r"^X(?=\d{4}$)", "", header.strip()), {}  # R's name for a year
    label = parse_label(header)
    if label is not None:
        return ((PERIOD if label.start > 1500 else AGE, header),), ""
    if (years := _YEARS.search(header)) and not re.search(r"(?i)standard|icd|nuts", header):
        place[PERIOD], header = years[0], header.replace(years[0], " ", 1)
    header = re.sub(r"(?<=[a-z]{2})(?=(?:Male|Female|Total)s?\b)", " ", header)
    for word in re.finditer(
        r"(?i)(?<![^\W_])(?:both sexes|all persons|[^\W\d_]+)(?![^\W_])", header
    ):
        rest = f"{header[: word.start()]} {header[word.end() :]}"
        known = role_of(rest) in (*MEASURES, VALUE, "remark")
        if sex_of(word[0]) and (len(word[0]) > 1 or (known and not role_of(header))):
            place[SEX], header = str(sex_of(word[0])).capitalize(), rest
            break
        if is_total(word[0]) and known and not re.search(r"(?i)\bper\W*$", header[: word.start()]):
            place[SEX], header = "Total", rest
            break
    header = re.sub(r"[(\[][\s,;]*[)\]]", "", header)
    return tuple(place.items()), clean_name(header).strip("_.,:-/ ") if words(header) else ""


def spanning_labels(sheet: Sheet) -> tuple[list[str], list[list[str]]]:
    """For each column, the label that spans it in the row above the header; and the other rows."""
    width = len(sheet.names)
    above = [row for row in sheet.above if filled(row)]
    cells = [clean_name(cell) for cell in (above[-1] if above else [])][:width]
    cells += [""] * (width - len(cells))
    labels = [cell if role_of(cell) not in DIMENSIONS else "" for cell in cells]
    spans = [bool(split_header(cell)[0]) or role_of(cell) in MEASURES for cell in labels if cell]
    # A title's commas may have cut it into cells, as in 'Women, per 1000'.
    is_prose = bool(above and labels[0]) and all(cell[0] == " " for cell in above[-1][1:] if cell)
    is_title = is_prose or len(cells[0].split()) > 2
    if len(spans) < 2 or not all(spans) or is_title:
        return [""] * width, above
    groups = pd.Series(labels).mask(lambda each: each == "").ffill().fillna("").tolist()
    spanned = defaultdict(list)
    for group, name in zip(groups, sheet.names, strict=True):
        if name and role_of(name) not in DIMENSIONS:
            spanned[group].append(folded(name))
    outside = spanned.pop("", [])
    if not spanned or any(name in names for names in spanned.values() for name in outside):
        raise LexisError(
            f"It is unclear which columns belong under {listed(filter(None, labels))}. Put each "
            "of those labels above the first of its columns."
        )
    return groups, above[:-1]


def other_spans(above: Sequence[Sequence[str]], roles: Sequence[set[str | None]]) -> list[Span]:
    """The labels right above the header, whose columns have these `roles`.

    A title is not among them: it begins in the first column, or is set off by an empty row.
    """
    spans: list[Span] = []
    for row in reversed(above):
        starts = [at for at, cell in enumerate(row) if cell.strip()]
        if not starts or (starts[0] == 0 and role_of(row[0]) not in DIMENSIONS):
            break
        for start, end in zip(starts, [*starts[1:], len(roles)], strict=True):
            spans.append((clean_name(row[start]), frozenset().union(*roles[start:end])))
    return spans


def phrases_on_years(title: str) -> list[str]:
    """The phrases of a title that say what kind of years the table has."""
    phrases = re.split(r"(?i)[,;:.()\n]| [-–] |\b(?:by|and|for|in)\b", _YEARS.sub(",", title))
    return [phrase.strip() for phrase in phrases if _KIND_OF_YEAR.search(phrase)]


def roles_across(names: Sequence[str], places: Sequence[Place], named: Collection[str]) -> set[str]:
    """Which of sex, period and age run across the header; none if the table is long."""
    across = {role for place in places for role, label in place if not is_total(label)}
    placed = [name for name, place in zip(names, places, strict=True) if place]
    is_letter = len(placed) == 1 and len(placed[0]) == 1  # such as m for a rate
    is_named = any(
        folded(n) in named and names.count(n) == 1 and split_header(n)[0] for n in placed
    )
    return set() if is_letter or is_named or across & {*map(role_of, names)} else across
