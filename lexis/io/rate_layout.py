"""From the sheets of a registry's file, wide or long, to one long table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis.errors import LexisError, listed, warn
from lexis.followup.labels import folded
from lexis.io.cells import convert, is_text
from lexis.io.rate_names import (
    AGE,
    MEASURES,
    PERIOD,
    SEX,
    VALUE,
    counts_heads,
    is_total,
    measure_in,
    role_of,
    sex_in,
    words,
)
from lexis.io.sheet import Options, Sheet, clean_name, filled
from lexis.population.bands import parse_label
from lexis.population.keys import sex_of

_DIMENSIONS = (AGE, PERIOD, SEX)
_WITHHELD = (
    r"(?i)^\s*(?:suppressed|unreliable|missing|not (?:applicable|available)"
    r"|:.*|\[\w+\]|[x*~^]+|<\s*\d+)\s*$"
)
_FLAGGED = r"(?i)(\d)(?:[ \xa0][a-z]{1,3}| ?\(unreliable\)| ?\[\w+\]| ?[*†]+)\s*$"
_YEARS = re.compile(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?: ?(?:[-–_]|to) ?(?:\d{4}|\d\d))?(?!\d)")

Place = tuple[tuple[str, str], ...]
"""What a header says of its column's cells, as in (("sex", "Male"), ("per", "1990"))."""


@dataclass(frozen=True)
class Long:
    """A table with one row for each cell, and the text that stood around it."""

    frame: pd.DataFrame
    remarks: list[str]

    def named(self, *roles: str) -> list[str]:
        """The columns whose names give them one of these roles."""
        return [name for name in self.frame.columns if role_of(name) in roles]


def read_long(files: Sequence[Sequence[Sheet]], options: Options, named: Collection[str]) -> Long:
    """Put all sheets together. `named` are the columns that the user's arguments name."""
    tables = []
    for sheets in files:
        parts = [(sheet, _lengthen(sheet, options, named)) for sheet in sheets]
        rates = [(sheet, long) for sheet, long in parts if _has_scale(long, named)] or parts[:1]
        for sheet in sheets:
            if _split_header(sheet.name)[0] and all(sheet is not kept for kept, _ in rates):
                warn(f"The sheet {sheet.name!r} is left out: it has no column of ages or years.")
        tables += [_with_title(sheet, long, len(rates) > 1) for sheet, long in rates]
    return tables[0] if len(tables) == 1 else _combine(tables)


def _has_scale(long: Long, named: Collection[str]) -> bool:
    return bool(long.named(AGE, PERIOD) or {*map(folded, long.frame.columns)} & {*named})


def _lengthen(sheet: Sheet, options: Options, named: Collection[str]) -> Long:
    sheet = _unpacked(sheet)
    groups, above = _groups(sheet)
    cleaned = [
        _without_flags(column) if is_text(column) and role_of(name) not in _DIMENSIONS else column
        for name, column in zip(sheet.names, sheet.columns, strict=True)
    ]
    headers = [_split_header(f"{g} {name}") for g, name in zip(groups, sheet.names, strict=True)]
    counts = [n for n, (_, rest) in zip(sheet.names, headers, strict=True) if counts_heads(rest)]
    columns = convert(replace(sheet, columns=cleaned), replace(options, counts=counts))
    remarks = [" ".join(filter(None, row)) for row in (*above, *sheet.below) if filled(row)]

    across = _roles_across(sheet.names, [place for place, _ in headers], named)
    fixed: dict[str, pd.Series] = {}
    blocks: dict[Place, dict[str, pd.Series]] = defaultdict(dict)
    for name, (place, rest), column in zip(sheet.names, headers, columns, strict=True):
        if not name and column.isna().all():
            continue
        if place and across and role_of(name) not in _DIMENSIONS:
            # A total that does not say of what is the total of what stands across.
            place = tuple((r if r in across else min(across), label) for r, label in place)
            _add(blocks[place], rest or VALUE, column)
        else:
            if across & {AGE, PERIOD} and name[:1].isdecimal() and folded(name) not in named:
                warn(f"The column {name!r} gives no rates: its name is not an age or a period.")
            _add(fixed, name or _name_by_content(column, fixed), column)
    if not blocks:
        return Long(pd.DataFrame(fixed), remarks)
    parts = [pd.DataFrame({**fixed, **dict(place), **block}) for place, block in blocks.items()]
    return Long(pd.concat(parts, ignore_index=True), remarks)


def _roles_across(
    names: Sequence[str], places: Sequence[Place], named: Collection[str]
) -> set[str]:
    """Which of sex, period and age run across the header; none if the table is long."""
    across = {role for place in places for role, label in place if not is_total(label)}
    placed = [name for name, place in zip(names, places, strict=True) if place]
    is_letter = len(placed) == 1 and len(placed[0]) == 1  # such as m for a rate
    is_named = any(
        folded(n) in named and names.count(n) == 1 and _split_header(n)[0] for n in placed
    )
    return set() if is_letter or is_named or across & {*map(role_of, names)} else across


def _add(columns: dict[str, pd.Series], name: str, column: pd.Series) -> None:
    if name in columns and not columns[name].equals(column):
        if role_of(name) in (*_DIMENSIONS, *MEASURES, VALUE):
            raise LexisError(
                f"Several columns are named {name!r}, and no row above tells them apart by sex "
                "or year. Give them names such as 'Male rate' and 'Female rate'."
            )
        return
    columns[name] = column


def _name_by_content(column: pd.Series, before: Collection[str]) -> str:
    """Wide tables often leave the corner above their ages blank."""
    labels = [parse_label(value) for value in column.dropna().unique()[:200]]
    banded = any(label and label.end is not None and label.start < 130 for label in labels)
    return AGE if banded and AGE not in before else f"column_{len(before) + 1}"


def _unpacked(sheet: Sheet) -> Sheet:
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


def _without_flags(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of numbers without its flags, and with withheld values missing."""
    bare = pc.replace_substring_regex(column, _FLAGGED, r"\1")
    bare = pc.if_else(pc.match_substring_regex(bare, _WITHHELD), "", bare)
    has_words = pc.any(pc.match_substring_regex(bare, r"[^\PLeEnNaA]")).as_py()
    return column if has_words else bare


def _split_header(header: str) -> tuple[Place, str]:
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
    return tuple(place.items()), clean_name(header).strip("_.,:-/ ") if words(header) else ""


def _groups(sheet: Sheet) -> tuple[list[str], list[list[str]]]:
    """For each column, the label that spans it in the row above the header; and the other rows."""
    width = len(sheet.names)
    above = [row for row in sheet.above if filled(row)]
    cells = [clean_name(cell) for cell in (above[-1] if above else [])][:width]
    cells += [""] * (width - len(cells))
    labels = [cell if role_of(cell) not in _DIMENSIONS else "" for cell in cells]
    spans = [bool(_split_header(cell)[0]) or role_of(cell) in MEASURES for cell in labels if cell]
    is_title = len(cells[0].split()) > 2  # its commas may have cut it into cells
    if len(spans) < 2 or not all(spans) or is_title:
        return [""] * width, above
    groups = pd.Series(labels).mask(lambda each: each == "").ffill().fillna("").tolist()
    spanned = defaultdict(list)
    for group, name in zip(groups, sheet.names, strict=True):
        if name and role_of(name) not in _DIMENSIONS:
            spanned[group].append(folded(name))
    outside = spanned.pop("", [])
    if not spanned or any(name in names for names in spanned.values() for name in outside):
        raise LexisError(
            f"It is unclear which columns belong under {listed(filter(None, labels))}. Put each "
            "of those labels above the first of its columns."
        )
    return groups, above[:-1]


def _with_title(sheet: Sheet, long: Long, several: bool) -> Long:
    """Add what only the sheet's name or its title says: the sex, the period, the measure."""
    frame = long.frame.copy(deep=False)
    title = " ".join(cell for row in sheet.above for cell in row)
    if re.search(r"\(cohort \dx\d+\)", title, re.IGNORECASE):
        frame = frame.rename(columns=dict.fromkeys(long.named(PERIOD), "cohort"))
    place, rest = _split_header(sheet.name)
    for role, label in place:
        if role != AGE and not long.named(role) and role_of(rest) in (*MEASURES, VALUE):
            frame[role] = label
    if SEX not in frame and not long.named(SEX) and (sex := sex_in(title)):
        frame[SEX] = sex
    measure = rest if role_of(rest) in MEASURES else measure_in(title)
    if measure and len(long.named(VALUE)) == 1 and not long.named("indicator", *MEASURES):
        name = clean_name(title) if measure == "other" else measure
        frame = frame.rename(columns={long.named(VALUE)[0]: name})
    if several and role_of(rest) not in (*MEASURES, VALUE):
        frame["sheet"] = sheet.name
    return Long(frame, long.remarks)


def _combine(tables: Sequence[Long]) -> Long:
    """Stack the tables that hold the same measures, and join those that hold different ones."""
    spelling: dict[Any, str] = {}
    kinds: dict[frozenset[str], list[pd.DataFrame]] = defaultdict(list)
    for long in tables:
        alone = {role: names[0] for role in _DIMENSIONS if len(names := long.named(role)) == 1}
        keys = {name: name for name in long.frame.columns} | {n: r for r, n in alone.items()}
        frame = long.frame.rename(columns={n: spelling.setdefault(k, n) for n, k in keys.items()})
        kinds[frozenset(Long(frame, []).named(*MEASURES, VALUE))].append(frame)
    joined, *others = (pd.concat(frames, ignore_index=True) for frames in kinds.values())
    for other in others:
        shared = [name for name in joined.columns if name in other.columns]
        measures = Long(other, []).named(*MEASURES, VALUE)
        lone = {*Long(joined, []).named(*_DIMENSIONS)} ^ {*Long(other, []).named(*_DIMENSIONS)}
        if lone or not shared or {*shared} & {*measures}:
            raise LexisError(
                f"Its tables do not fit together: one has {listed(joined.columns)}, another "
                f"{listed(other.columns)}. Read one, with sheet= if they are in a workbook."
            )
        for name in shared:
            if joined[name].dtype != other[name].dtype:
                joined[name], other[name] = (_as_text(each[name]) for each in (joined, other))
        _check_same_ages(joined, other)
        joined = joined.merge(other, how="outer", on=shared)
    return Long(joined, [remark for long in tables for remark in long.remarks])


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).map(folded, na_action="ignore")


def _check_same_ages(first: pd.DataFrame, second: pd.DataFrame) -> None:
    """Bands that only begin alike would pair deaths with the wrong person-time."""
    for name in Long(first, []).named(AGE):
        if odd := {*first[name].dropna()} ^ {*second[name].dropna()}:
            raise LexisError(
                f"Its tables have different ages: only one has {listed(sorted(odd, key=str), 5)}. "
                "Get both in the same age groups."
            )
