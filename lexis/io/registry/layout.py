"""From the sheets of a registry's file, wide or long, to one long table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import folded
from lexis.io.registry.headers import (
    Place,
    Span,
    other_spans,
    phrases_on_years,
    roles_across,
    spanning_labels,
    split_header,
    unpacked,
    with_units,
)
from lexis.io.registry.names import (
    AGE,
    DIMENSIONS,
    MEASURES,
    PERIOD,
    SEX,
    VALUE,
    counts_heads,
    measure_in,
    role_of,
    sex_in,
    units_in,
    words,
)
from lexis.io.tables.cells import convert, is_text
from lexis.io.tables.sheet import Options, Sheet, clean_name, filled
from lexis.population.bands import parse_label
from lexis.population.keys import sex_of
from lexis.population.rate_values import OLD_AGE

_WITHHELD = (
    r"(?i)^\s*(?:suppressed|unreliable|missing|not (?:applicable|available)"
    r"|:.*|\[\w+\]|[x*~^]+|<\s*\d+)\s*$"
)
# No flag has a k or an m, which stand for thousands and millions.
_FLAGGED = r"(?i)(\d)(?:%s| ?\(unreliable\)| ?\[\w+\]| ?[*†]+)\s*$"
_ANY_FLAG, _SHORT_FLAG = r"[ \xa0]?[a-jln-z]{1,6}", r"[ \xa0][a-jln-z]{1,3}"

_OF_COHORTS = (
    r"(?i)\(cohort \dx\d+\)|^(?!.*\bperiod\b).*\b(?:cohort|generation(?:al)?) life.tables?"
)


@dataclass(frozen=True)
class Long:
    """A table with one row for each cell, and the text that stood around it."""

    frame: pd.DataFrame
    remarks: list[str]
    repeated: Mapping[str, Collection[str]] = field(default_factory=dict)
    """For a column that the file does not divide as it does others, the columns that it lacks."""
    units_by_table: Sequence[set[float]] = ()
    """The units that the remarks of each table state, if several were put together."""
    percentages: bool = False
    """Whether some cells of a workbook are formatted as percentages."""
    spans: Sequence[Span] = ()
    """Labels above the header that are not part of any column's name."""
    of_years: Sequence[str] = ()
    """What the titles say of the kind of years."""

    def named(self, *roles: str) -> list[str]:
        """The columns whose names give them one of these roles."""
        return [name for name in self.frame.columns if role_of(name) in roles]


def read_long(
    files: Sequence[tuple[Mapping[str, Any], Sequence[Sheet]]],
    options: Options,
    named: Collection[str],
) -> Long:
    """Put all sheets together, each file with the labels that the user gives it.

    `named` are the columns that the user's arguments name.
    """
    tables = []
    for labels, sheets in files:
        parts = [(sheet, _lengthen(sheet, options, named)) for sheet in sheets]
        rates = [(sheet, long) for sheet, long in parts if _has_scale(long, named)] or parts[:1]
        for sheet in sheets:
            if split_header(sheet.name)[0] and all(sheet is not kept for kept, _ in rates):
                warn(f"The sheet {sheet.name!r} is left out: it has no column of ages or years.")
        tables += [
            _labelled(_with_title(sheet, long, len(rates) > 1), labels) for sheet, long in rates
        ]
    percentages = any(sheet.percentages for _, sheets in files for sheet in sheets)
    return replace(tables[0] if len(tables) == 1 else _combine(tables), percentages=percentages)


def _labelled(long: Long, labels: Mapping[str, Any]) -> Long:
    if SEX not in labels or not long.named(SEX):
        return replace(long, frame=long.frame.assign(**labels))
    stated = [label for name in long.named(SEX) for label in long.frame[name].dropna().unique()]
    others = {*map(sex_of, stated)} - {None, sex_of(labels[SEX])}
    if others or any(long.frame[name].nunique() > 1 for name in long.named(SEX)):
        raise LexisError(
            f"The file given for {labels[SEX]!r} says that it is of {listed(stated)}. Correct the "
            "labels, or give a list of files that name their own sexes."
        )
    return replace(long, frame=long.frame.drop(columns=long.named(SEX)).assign(**labels))


def _has_scale(long: Long, named: Collection[str]) -> bool:
    return bool(long.named(AGE, PERIOD) or {*map(folded, long.frame.columns)} & {*named})


def _warn_of_column_m(headers: Sequence[str]) -> None:
    """'Deaths M' is read as men's, though beside 'Deaths H' it stands for women."""
    named = {words(header): header.strip() for header in headers}
    for text, header in named.items():
        if any(place == SEX for place, _ in split_header(header)[0]):
            twins = {re.sub(r"\bm\b", letter, text) for letter in "hv"} - {text}
            if found := sorted(twins & named.keys()):
                warn(
                    f"{header!r} is read as men's, but beside {named[found[0]]!r} it may be of "
                    "women (mujeres, mulheres). Write 'male' and 'female' in the columns' names, "
                    "or give names=."
                )


def _lengthen(sheet: Sheet, options: Options, named: Collection[str]) -> Long:
    corner = sheet.names[0].partition("\\")[2]
    sheet = with_units(unpacked(sheet))
    groups, above = spanning_labels(sheet)
    headers = [split_header(f"{g} {name}") for g, name in zip(groups, sheet.names, strict=True)]
    _warn_of_column_m([f"{g} {name}" for g, name in zip(groups, sheet.names, strict=True)])
    cleaned = [
        _without_flags(column, bool(name) and role_of(rest) in (*MEASURES, VALUE))
        if is_text(column) and role_of(name) not in DIMENSIONS
        else column
        for name, (_, rest), column in zip(sheet.names, headers, sheet.columns, strict=True)
    ]
    counts = [n for n, (_, rest) in zip(sheet.names, headers, strict=True) if counts_heads(rest)]
    columns = convert(replace(sheet, columns=cleaned), replace(options, counts=counts))
    remarks = [" ".join(filter(None, row)) for row in (*above, *sheet.below) if filled(row)]

    placed = [at for at, (place, _) in enumerate(headers) if place]
    if len(placed) == 1 and headers[at := placed[0]][0][0][0] == SEX and not headers[at][1]:
        is_flag = columns[at].isin([0, 1]).all()  # as 'female' is, in a long table
        if is_flag and any(role_of(name) in MEASURES for name in sheet.names):
            named = {*named, folded(sheet.names[at])}
    across = roles_across(sheet.names, [place for place, _ in headers], named)
    # With only the corner beside its values, a grid has one timescale down and the other across.
    lacking = {AGE, PERIOD} - across if len(placed) == len(headers) - 1 else set()
    fixed: dict[str, pd.Series] = {}
    blocks: dict[Place, dict[str, pd.Series]] = defaultdict(dict)
    for name, (place, rest), column in zip(sheet.names, headers, columns, strict=True):
        if not name and column.isna().all():
            continue
        if place and across and role_of(name) not in DIMENSIONS:
            # A total that does not say of what is the total of what stands across.
            place = tuple((r if r in across else min(across), label) for r, label in place)
            _add(blocks[place], rest or VALUE, column)
        else:
            if across & {AGE, PERIOD} and name[:1].isdecimal() and folded(name) not in named:
                warn(f"The column {name!r} gives no rates: its name is not an age or a period.")
            _add(fixed, name or _name_by_content(column, fixed, lacking), column)
    roles = [{role_of(rest), *dict(place)} for place, rest in headers]
    joined = len([row for row in sheet.above if filled(row)]) - len(above)
    spans = other_spans(sheet.above[: len(sheet.above) - joined], roles)
    spans.append((corner, frozenset(across)))
    if not blocks:
        return Long(pd.DataFrame(fixed), remarks, spans=spans)
    divided = {r for r in across if len({dict(p).get(r) for p in blocks} - {None, "Total"}) > 1}
    if SEX in divided and any(role_of(name) in MEASURES for name in fixed):
        _add_both_sexes(blocks)
    parts = [pd.DataFrame({**fixed, **dict(place), **block}) for place, block in blocks.items()]
    repeated = {name: divided for name in fixed if all(name not in b for b in blocks.values())}
    return Long(pd.concat(parts, ignore_index=True), remarks, repeated, spans=spans)


def _add_both_sexes(blocks: dict[Place, dict[str, pd.Series]]) -> None:
    """Sum the counts of men and women, to go with a measure that is given only for both."""
    for place, men in list(blocks.items()):
        if (SEX, "Male") in place:
            of_women, of_both = (
                tuple((dict(place) | {SEX: sex}).items()) for sex in ("Female", "Total")
            )
            women, both = blocks.get(of_women, {}), blocks[of_both]
            for name in (name for name in men if name in women):
                are_numbers = {men[name].dtype.kind, women[name].dtype.kind} <= {*"iuf"}
                if are_numbers and role_of(name) in ("events", "person_time"):
                    both.setdefault(name, men[name].astype(float) + women[name].astype(float))


def _add(columns: dict[str, pd.Series], name: str, column: pd.Series) -> None:
    if name in columns and not columns[name].equals(column):
        if role_of(name) in (*DIMENSIONS, *MEASURES, VALUE):
            raise LexisError(
                f"Several columns are named {name!r}, and no row above tells them apart by sex "
                "or year. Give them names such as 'Male rate' and 'Female rate'."
            )
        return
    columns[name] = column


def _name_by_content(column: pd.Series, before: Collection[str], lacking: set[str]) -> str:
    """Wide tables often leave the corner above their ages, or years, blank."""
    if len(lacking) == 1 and column.dtype.kind in "iu" and column.is_unique:
        first, last = column.min(), column.max()
        numbers_rows = first <= 1 and last - first < len(column) and (first or last < OLD_AGE)
        low, high = (0, 130) if AGE in lacking else (1700, 2200)
        if low <= first and last <= high and not numbers_rows:
            return min(lacking)
    labels = [parse_label(value) for value in column.dropna().unique()[:200]]
    banded = any(label and label.end is not None and label.start < 130 for label in labels)
    return AGE if banded and AGE not in before else f"column_{len(before) + 1}"


def _without_flags(column: pa.ChunkedArray, is_measure: bool) -> pa.ChunkedArray:
    """A column of numbers without its flags, and with withheld values missing.

    Where the column may be a key, '1a' and '1b' are labels.
    """
    flagged = _FLAGGED % (_ANY_FLAG if is_measure else _SHORT_FLAG)
    bare = pc.replace_substring_regex(column, flagged, r"\1")
    bare = pc.if_else(pc.match_substring_regex(bare, _WITHHELD), "", bare)
    has_words = pc.any(pc.match_substring_regex(bare, r"[^\PLeEnNaA]")).as_py()
    return column if has_words else bare


def _with_title(sheet: Sheet, long: Long, several: bool) -> Long:
    """Add what only the sheet's name or its title says: the sex, the period, the measure."""
    frame = long.frame.copy(deep=False)
    title = " ".join(cell for row in sheet.above for cell in row)
    if re.search(_OF_COHORTS, title):
        frame = frame.rename(columns=dict.fromkeys(long.named(PERIOD), "cohort"))
    place, rest = split_header(sheet.name)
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
    cells = [clean_name(cell) for row in sheet.above for cell in row] + [sheet.name]
    said = "\n".join(cell for cell in cells if cell not in dict(long.spans))
    return replace(long, frame=frame, of_years=phrases_on_years(said))


def _combine(tables: Sequence[Long]) -> Long:
    """Stack the tables that hold the same measures, and join those that hold different ones."""
    spelling: dict[Any, str] = {}
    kinds: dict[frozenset[str], list[pd.DataFrame]] = defaultdict(list)
    repeated: dict[str, set[str]] = defaultdict(set)
    for long in tables:
        alone = {role: names[0] for role in DIMENSIONS if len(names := long.named(role)) == 1}
        keys = {name: name for name in long.frame.columns} | {n: r for r, n in alone.items()}
        frame = long.frame.rename(columns={n: spelling.setdefault(k, n) for n, k in keys.items()})
        for name, lacking in long.repeated.items():
            repeated[name] |= {spelling.get(role, role) for role in lacking}
        kinds[frozenset(Long(frame, []).named(*MEASURES, VALUE))].append(frame)
    joined, *others = (pd.concat(frames, ignore_index=True) for frames in kinds.values())
    for other in others:
        shared = [name for name in joined.columns if name in other.columns]
        measures = Long(other, []).named(*MEASURES, VALUE)
        lone = {*Long(joined, []).named(*DIMENSIONS)} ^ {*Long(other, []).named(*DIMENSIONS)}
        if lone or not shared or {*shared} & {*measures}:
            raise LexisError(
                f"Its tables do not fit together: one has {listed(joined.columns)}, another "
                f"{listed(other.columns)}. Read one, with sheet= if they are in a workbook."
            )
        for name in shared:
            if joined[name].dtype != other[name].dtype:
                joined[name], other[name] = (_as_text(each[name]) for each in (joined, other))
        _check_same_ages(joined, other)
        for one, another in ((joined, other), (other, joined)):
            for name in one.columns.difference(shared):
                repeated[name] |= {*another.columns.difference(shared)}
        joined = joined.merge(other, how="outer", on=shared)
    remarks = [remark for long in tables for remark in long.remarks]
    units = [units_in(long.remarks) for long in tables if long.named(*MEASURES[2:], VALUE)]
    spans = [span for long in tables for span in long.spans]
    of_years = [phrase for long in tables for phrase in long.of_years]
    return Long(joined, remarks, repeated, units, spans=spans, of_years=of_years)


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
