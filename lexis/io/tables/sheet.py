"""A table as it stands in a file, and the finding of it between a title and notes."""

from __future__ import annotations

import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed
from lexis.core.labels import as_list
from lexis.times.date_text import BLANKS

Row = Sequence[str]

DAY = 86_400
"""In seconds."""

SAMPLE_ROWS = 200
"""How many rows at each end of a file show its layout."""

MISSING = tuple(sorted({*BLANKS, "..", "...", "…", ":", "--", "–", "—", "?", "n.a.", "#null!"}))
"""What stands for a missing value among numbers or dates, in lower case."""

_VALUE = re.compile(
    r"[-+−]?(?:\d+(?:[.,]\d+|[ '’\xa0\u202f]\d{3})*|[.,]\d+|inf)(?:e[-+]?\d+)?"
    r"|\d{1,4}(?:[-/.]\d\d?[-/.]|[- ]?[a-z]{3}[- ]?)\d{1,4}(?:[ t:]\d\d?:\d\d\S*(?: [ap]m)?)?"
)
_NOTE = re.compile(r"[#*©†]|---|```|\(\d+ rows?\b|(?:(?:foot)?notes?|sources?)\b")
_USUAL_NAMES = {"age", "sex", "year"}


@dataclass(frozen=True)
class Options:
    """What the user says of a file. Each is found from the file where it is left out."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    names: Sequence[str] | None = None
    text: Sequence[str] = ()
    missing: Any = None
    """One code or several, or a mapping from columns to those."""
    date_format: str | None = None
    counts: Sequence[str] = ()
    """The columns that are known to hold whole numbers."""
    labels: Sequence[str] = ()
    """Words such as 'NA' that are known to be labels in this file, and not missing."""
    typed: bool = False
    """Whether plain columns may be converted as they are read, since nothing needs their text."""

    def missing_in(self, column: str) -> list[Any]:
        """The user's codes for a missing value."""
        by_column = isinstance(self.missing, Mapping)
        return as_list(self.missing.get(column) if by_column else self.missing)


@dataclass(frozen=True)
class Sheet:
    """One table of a file. Its names may be blank, and may repeat."""

    names: list[str]
    columns: list[Any]
    """Arrow arrays, whose text is yet to be read, or Series of the types that the file declares."""
    above: list[list[str]] = field(default_factory=list)
    below: list[list[str]] = field(default_factory=list)
    name: str = ""
    separator: str | None = None
    percentages: bool = False
    """Whether its workbook formats some cells as percentages, which hold 0.01 and show 1%."""
    merged: Sequence[str] = ()
    """The columns with cells that are merged over several rows."""


def since_1970(counts: Any, seconds_each: float) -> pd.Series:
    """Counts of some unit of time as dates, to the millisecond."""
    counts = np.ma.filled(np.ma.asarray(counts, float), np.nan)
    unknown = ~np.isfinite(counts)
    milli = np.round(np.where(unknown, 0, counts) * seconds_each * 1000).astype(np.int64)
    return pd.Series(np.where(unknown, np.datetime64("NaT"), (milli * 1000).view("M8[us]")))


def filled(row: Row) -> int:
    """The number of cells that are not blank."""
    return sum(bool(cell.strip(" \t\xa0\x1a")) for cell in row)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a mark for a missing one, and so is no name."""
    text = cell.strip().lower()
    return bool(_VALUE.fullmatch(text)) or text in ("na", ".", ":")


def clean_name(cell: str) -> str:
    """A column's name without padding, line breaks and invisible characters."""
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())


def find_header(rows: Sequence[Row]) -> int | None:
    """The position of the row that names the columns; None if the data come without one."""
    sizes = [filled(row) for row in rows]
    valued = [sum(map(is_value, row)) for row in rows]
    if 2 * sum(map(_is_spaced, rows)) < len(rows):
        # A title such as 'Deaths in Denmark, 2019' is cut into cells, but it is no record.
        valued = [
            0 if _is_spaced(row) and len(row[0].split()) > 2 else count
            for row, count in zip(rows, valued, strict=True)
        ]
    records = [at for at, size in enumerate(sizes) if valued[at]]
    if not records:
        return next((at for at, size in enumerate(sizes) if 2 * size > max(sizes)), None)
    # Rows of another length that come first are a title, even if they hold a date.
    width = statistics.mode(len(rows[at]) for at in records for _ in range(valued[at]))
    records = list(dropwhile(lambda at: len(rows[at]) != width, records))
    ordered = sorted(sizes[at] for at in records if len(rows[at]) == width)
    full = ordered[len(ordered) * 9 // 10]
    first = next(at for at in records if sizes[at] >= full)
    while first > records[0] and valued[first - 1] and 2 * sizes[first - 1] > full:
        first -= 1

    def rank(at: int) -> float:
        # Prose has a space after its commas, and may have more of them than the table has.
        prose = any(cell[:1] == " " for cell in rows[at][1:]) or rows[at][0].startswith("#")
        return min(sizes[at], width) - 0.5 * (prose or sizes[at] > width)

    best = None
    for at in range(first):
        if sizes[at] and not valued[at]:
            # Of two equal rows the first is the header, unless a gap sets it apart as a title.
            apart = best is not None and not sizes[at - 1] and sizes[at + 1] > 0
            if best is None or rank(at) > rank(best) or (apart and rank(at) == rank(best)):
                best = at
    if best is not None:
        complete = sizes[best] + (not rows[best][0].strip()) >= full
        if complete or (2 * sizes[best] > full and not _is_series(rows[first])):
            return best
    start = next(at for at in records if 2 * sizes[at] > full)
    return next((at for at in (start, first) if _may_name(rows[at])), None)


def _is_spaced(row: Row) -> bool:
    """Whether a space follows each separator, as one does each comma of a sentence."""
    return filled(row) > 1 and all(cell[:1] == " " for cell in row[1:] if cell)


def _is_series(row: Row) -> bool:
    """Whether the numbers of a row could be the years or ages across a wide table."""
    cells = [cell.strip() for cell in row if is_value(cell)]
    if is_value(row[0]) or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    rising = numbers == sorted(set(numbers)) or numbers == sorted(set(numbers), reverse=True)
    years = all(1500 <= number < 2500 for number in numbers)
    return years or (rising and len(numbers) > 2 and max(numbers) <= 130)


def _may_name(row: Row) -> bool:
    values = [cell for cell in row if is_value(cell)]
    few = 3 * len(values) <= filled(row) and all(cell.strip().isalnum() for cell in values)
    usual = {part.strip().lower() for cell in row for part in cell.split(",")} & _USUAL_NAMES
    return len(usual) > 1 or _is_series(row) or (few and not is_value(row[0]))


def locate_header(rows: Sequence[Row], options: Options) -> tuple[list[str], int]:
    """The column names, and the position of the first row after them. `rows` follow `skip`."""
    if options.names is not None:
        return [str(name) for name in options.names], 0
    used = [at for at, row in enumerate(rows) if filled(row)]
    if not used:
        raise LexisError("It holds no table.")
    at = find_header(rows) if options.skip is None else used[0]
    if at is None:
        shown = max((rows[at] for at in used[:20]), key=filled)
        raise LexisError(
            f"No row names its columns: the table begins with {listed(shown, 6)}. Give the names "
            "with names=, or the number of lines above the header with skip=."
        )
    return [clean_name(cell) for cell in rows[at]], at + 1


def find_notes(rows: Sequence[Row], sample: Sequence[Row], width: int) -> int:
    """The position, among the last `rows` of a file, at which notes begin.

    A row that could be a person with missing values is never taken for a note.
    """
    records = [row for row in sample if len(row) >= width - 1 and 2 * filled(row) > width]
    numeric = [
        column
        for column in range(width)
        if 2 * sum(column < len(row) and is_value(row[column]) for row in records) > len(records)
    ]
    persons = [row for row in records if any(map(is_value, row))]
    cells = {(at, cell) for row in persons for at, cell in enumerate(row) if at and cell.strip()}
    labels = {(at, cell) for at, cell in cells if not is_value(cell) and cell[0] != " "}
    long_names = any(len(row[0].split()) > 2 for row in persons)
    start = len(rows)
    for at in reversed(range(len(rows))):
        row = rows[at]
        if not filled(row):
            continue
        lead = row[0].strip().lower()
        values = sum(is_value(row[column]) for column in numeric if column < len(row))
        marked, words = bool(_NOTE.match(lead)), len(lead.split())
        # Commas in a sentence can put a year where a number belongs.
        sentence = (marked or words > 2) and all(cell[:1] == " " for cell in row[1:] if cell)
        complete = len(row) == width and filled(row) > 1
        if (values and not sentence) or (complete and not numeric and not sentence):
            break
        if not sentence and labels & {*enumerate(row)}:  # such as 'F' where the others have sex
            break
        apart = at > 0 and not filled(rows[at - 1]) and (0 in numeric or words > 1)
        prose = words > 3 or lead.endswith(":") or (words > 1 and (0 in numeric or len(row) == 1))
        prose &= not (long_names and len(row) == width and filled(row) == 1)
        if width == 1:
            marked, apart, prose = marked and bool(numeric), apart and bool(numeric), False
        if marked or apart or (prose and (filled(row) == 1 or sentence or 0 in numeric)):
            start = at
    return start
