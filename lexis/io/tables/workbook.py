"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import pyarrow as pa

from lexis.core.errors import LexisError, counted, listed, require, warn
from lexis.core.labels import as_label
from lexis.io.tables.cell_records import SHEET_PART, column_letters, error_cells, has_percentages
from lexis.io.tables.raw import choose
from lexis.io.tables.sheet import (
    MISSING,
    SAMPLE_ROWS,
    Options,
    Sheet,
    filled,
    find_notes,
    is_value,
    locate_header,
)

_ADDRESS = re.compile(rb'(<(?:\w+:)?(?:c|row)(?: [^>]*?)? r=")([A-Z]*)(\d+)')
_WIDEST_VOID, _TALLEST_VOID = 2, 100


def read_workbook(content: bytes, options: Options) -> list[Sheet]:
    """The sheet that is asked for, or else all that hold a table."""
    calamine = require("python_calamine", "excel", "Reading a workbook")
    original, content = content, _without_voids(content)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if options.sheet is not None:
        names = [choose(options.sheet, names, "sheet")]
    grids, merges = {}, {}
    for name in names:
        cells = book.get_sheet_by_name(name)
        grids[name] = cells.to_python(skip_empty_area=False)
        merges[name] = getattr(cells, "merged_cell_ranges", None) or []  # not in older versions
    for name, grid in grids.items():
        _restore_early_dates(calamine, content, name, grid)
    used = {name: grid for name, grid in grids.items() if any(map(any, grid))}
    tables = {name: grid for name, grid in used.items() if _has_records(grid)} or used
    if not tables:
        raise LexisError("It holds no table.")
    sheets, percentages = [], has_percentages(original)
    for name, grid in tables.items():
        try:
            sheet = _read_sheet(name, grid, merges[name], options)
            sheets.append(replace(sheet, percentages=percentages))
        except LexisError as error:
            if len(tables) == 1:
                raise
            warn(f"The sheet {name!r} is left out. {error}")
    charts = {s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.ChartSheet}
    errors = error_cells(original, [name for name in book.sheet_names if name not in charts])
    _warn_of_errors(list(errors), sheets)
    # Only a column that begins with blanks is worth a second pass over the file.
    if any(_begins_blank(sheet) for sheet in sheets) and _has_bare_formulas(content):
        warn(
            "The workbook has formulas whose results were not saved, and these are read as "
            "missing. Open it in a spreadsheet program and save it again."
        )
    return sheets


def _warn_of_errors(errors: Sequence[tuple[str | None, str]], sheets: Sequence[Sheet]) -> None:
    for sheet in sheets:
        if places := [place for name, place in errors if name == sheet.name]:
            warn(
                f"The sheet {sheet.name!r} has an error such as #DIV/0! or #N/A in "
                f"{counted(len(places), 'cell')}, first at {listed(places[:5])}. They are read as "
                "missing: correct them, or empty them."
            )


def _begins_blank(sheet: Sheet) -> bool:
    named = zip(sheet.names, sheet.columns, strict=True)
    return any(name and set(column[:20].to_pylist()) <= {None, ""} for name, column in named)


def _has_bare_formulas(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return False
    bare = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        return any(
            bare.search(book.read(name)) for name in book.namelist() if SHEET_PART.match(name)
        )


def _without_voids(content: bytes) -> bytes:
    """Move far cells near the rest: calamine fills the whole rectangle that holds them all."""
    if not content.startswith(b"PK"):
        return content
    moved = {}
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        for part in book.infolist():
            if not SHEET_PART.match(part.filename):
                continue
            # A rectangle of fewer cells than the sheet has bytes costs no more than its content.
            room = max(part.file_size // 4, 100_000)
            with book.open(part) as stream:
                stated = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)', stream.read(4096))
            if stated and _column_number(stated[1]) * int(stated[2]) <= room:
                continue
            if (closed := _closed_up(book.read(part), room)) is not None:
                moved[part.filename] = closed
        if not moved:
            return content
        with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                copy.writestr(name, moved.get(name) or book.read(name))
    return result.getvalue()


def _closed_up(sheet: bytes, room: int) -> bytes | None:
    """A sheet's XML with long runs of empty rows and columns shortened, if it needs that."""
    # Cells that are only formatted hold nothing.
    sheet = re.sub(rb"<(?:\w+:)?(?:c|row|dimension) [^>]*/>", b"", sheet)
    used = [found.groups()[1:] for found in _ADDRESS.finditer(sheet)]
    numbers = {letters: _column_number(letters) for letters in {letters for letters, _ in used}}
    rows = {int(row) for _, row in used}
    if not used or max(numbers.values()) * max(rows) <= room:
        return None
    across, down = _near(numbers.values(), _WIDEST_VOID), _near(rows, _TALLEST_VOID)
    letters = {old: column_letters(across[number]) for old, number in numbers.items()}
    return _ADDRESS.sub(lambda at: b"%b%b%d" % (at[1], letters[at[2]], down[int(at[3])]), sheet)


def _near(positions: Iterable[int], most: int) -> dict[int, int]:
    moved, before = {0: 0}, 0
    for at in sorted(positions):
        moved[at], before = moved[before] + min(at - before, most + 1), at
    return moved


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _restore_early_dates(calamine: Any, content: bytes, name: str, grid: list[list[Any]]) -> None:
    """A date before 1900 is a negative number, of which calamine keeps only the time of day."""
    rows = [at for at, row in enumerate(grid) if datetime.time in map(type, row)]
    if not rows or not zipfile.is_zipfile(io.BytesIO(content)):
        return
    # In a copy without its styles, the dates are plain numbers.
    plain, epoch = io.BytesIO(), datetime.datetime(1899, 12, 30)
    with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(plain, "w") as copy:
        for part in book.namelist():
            if part == "xl/workbook.xml" and re.search(rb'date1904="(1|true)', book.read(part)):
                epoch = datetime.datetime(1904, 1, 1)
            if not part.startswith("xl/styles."):
                copy.writestr(part, book.read(part))
    sheet = calamine.CalamineWorkbook.from_filelike(io.BytesIO(plain.getvalue()))
    serials = sheet.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for at in rows:
        for column, (cell, serial) in enumerate(zip(grid[at], serials[at], strict=True)):
            if isinstance(cell, datetime.time) and isinstance(serial, int | float) and serial < 0:
                moment = epoch + datetime.timedelta(seconds=round(serial * 86_400))
                grid[at][column] = moment if serial % 1 else moment.date()


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[as_label(cell) for cell in row] for row in rows]


def _has_records(grid: Sequence[Sequence[Any]]) -> bool:
    """Whether a sheet is more than contents or notes."""
    rows = [row for row in _texts(grid[:SAMPLE_ROWS]) if filled(row)]
    records = sum(filled(row) > 1 and any(map(is_value, row)) for row in rows)
    return records >= 20 or 4 * records >= len(rows) > 0


def _read_sheet(name: str, grid: list[list[Any]], merges: Sequence[Any], options: Options) -> Sheet:
    margin = next(at for at in range(len(grid[0])) if any(row[at] != "" for row in grid))
    grid = [row[margin:] for row in grid] if margin else grid
    skipped = options.skip or 0
    head = _texts(grid[: skipped + SAMPLE_ROWS])
    names, first = locate_header(head[skipped:], options)
    body = grid[skipped + first :]
    while body and not any(cell != "" for cell in body[-1]):
        body.pop()
    tail = _texts(body[-SAMPLE_ROWS:])
    notes = find_notes(tail, head[skipped + first :], len(names))
    body = body[: len(body) - len(tail) + notes]
    cells = list(zip(*body, strict=True)) or [()] * len(names)
    if len(cells) < len(names):
        raise LexisError(f"It has {len(cells)} columns, but names= gives {len(names)}.")
    named = list(zip_longest(names, cells, fillvalue=""))
    columns = [_column(label, values, label in options.text) for label, values in named]
    above = head[: max(skipped + first - 1, 0)]
    rows = range(skipped + first, skipped + first + len(body))
    tall = {left - margin for (top, left), (bottom, _) in merges if top < bottom and top in rows}
    merged = [label for at, (label, _) in enumerate(named) if at in tall]
    return Sheet([label for label, _ in named], columns, above, tail[notes:], name, merged=merged)


def _column(name: str, cells: Sequence[Any], keep_text: bool) -> pa.ChunkedArray:
    """Cells of one type as that type, and any mixture as text."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    others = [None if isinstance(cell, str) else cell for cell in cells]
    types = set(map(type, others)) - {type(None)}
    if not keep_text and all(text.strip().lower() in MISSING for text in texts):
        if types and types <= {int, float}:
            whole = all(cell is None or (cell % 1 == 0 and abs(cell) < 2**53) for cell in others)
            numbers = pa.chunked_array([others], pa.float64())
            return numbers.cast(pa.int64()) if whole else numbers
        if types == {datetime.date}:
            return pa.chunked_array([others], pa.date32()).cast(pa.timestamp("us"))
        if types in ({bool}, {datetime.timedelta}):
            return pa.chunked_array([others])
    if datetime.time in types and types & {datetime.date, datetime.datetime}:
        warn(
            f"{name!r} holds dates, but also cells that give only a time of day. They may be "
            "dates before 1900, which the workbook cannot hold: save it as CSV."
        )
    _warn_if_swapped(name, others, texts)
    labels = [as_label(cell) for cell in cells]
    if any("," in text for text in texts):
        # A true 1.234 must not pass for thousands beside text with decimal commas.
        labels = [
            f"{label}0" if isinstance(cell, float) and label[-4:-3] == "." else label
            for cell, label in zip(cells, labels, strict=True)
        ]
    return pa.chunked_array([labels], pa.large_string())


def _warn_if_swapped(name: str, others: Sequence[Any], texts: set[str]) -> None:
    dates = [cell for cell in others if isinstance(cell, datetime.date)]
    found = [m for text in texts if (m := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d\d", text))]
    left = min((match.string for match in found), default="")
    # Text that could not be swapped, and only such, is a sign even beside a single date.
    unswappable = all(max(map(int, match.groups())) > 12 for match in found)
    telling = len(dates) >= 3 or (unswappable and any(date.day != date.month for date in dates))
    if left and telling and max(date.day for date in dates) <= 12:
        warn(
            f"In {name!r}, no cell that is a date has a day above 12, and others are text, such as "
            f"{left!r}. The spreadsheet may have swapped day and month in the first kind when it "
            "imported them: check them against their source."
        )
