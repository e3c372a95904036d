"""CSV and other text tables. The two ends of the file give the layout, and Arrow reads the rest."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.io.tables.cells import is_text, plain_type
from lexis.io.tables.raw import as_utf8, start_of
from lexis.io.tables.sheet import (
    SAMPLE_ROWS,
    Options,
    Row,
    Sheet,
    filled,
    find_header,
    find_notes,
    is_value,
    locate_header,
)

_SPACES, _WIDE_SPACES, _NONE = " ", "  ", "\x1f"
# In order of preference, with the weight of their evidence: spaces also stand inside values.
_SEPARATORS = {"\t": 1, ";": 1, "|": 1, ",": 1, _NONE: 0.6, _SPACES: 0.5, _WIDE_SPACES: 0.5}
_END_BYTES = 1 << 16


def read_delimited(data: pa.NativeFile, options: Options) -> Sheet:
    """The table in a text file."""
    try:
        try:
            return _read(as_utf8(data, options.encoding, thorough=False), options)
        except UnicodeDecodeError:
            return _read(as_utf8(data, options.encoding, thorough=True), options)
    except csv.Error as error:
        raise LexisError(f"It cannot be parsed, perhaps for an unclosed quote: {error}.") from None


def _read(data: pa.NativeFile, options: Options) -> Sheet:
    offset, lines = _first_lines(data, (options.skip or 0) + SAMPLE_ROWS)
    if re.match(r"\s*(<[!?a-z]|[\[{]\s*[{\"])", "".join(lines[:3]), re.IGNORECASE):
        raise LexisError("It holds HTML, XML or JSON, not a table. Save it as CSV.")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE) if lines else None
    skipped = options.skip or int(declared is not None)
    separator = options.separator or (declared[1] if declared else _find_separator(lines[skipped:]))

    numbered = list(_parse(lines[skipped:], separator))
    rows = [_rejoined(row) for _, row in numbered]
    names, first = locate_header(rows, options)
    line = skipped + (numbered[first - 1][0] if first else 0)
    start = offset + len("".join(lines[:line]).encode())
    sample = rows[first:]
    if options.names is None:
        names = _fit_names(names, sample, lines[line:], separator)
    end, below = _find_end(data, start, separator, sample, len(names))

    body = _Body(data, start, end, line, separator, len(names))
    padded = separator.isspace() and separator != "\t"
    padded |= any(f'{separator} "' in text for text in lines[line:])
    types = _plain_types(names, sample, options) if options.typed else {}
    table = None if padded else body.read_fast(types)
    table = body.read_slowly() if table is None else table
    above = [row for _, row in _parse(lines[:skipped], separator)] + rows[: max(first - 1, 0)]
    return Sheet(names, table.columns, above, below, separator=separator)


def _plain_types(names: list[str], sample: Sequence[Row], options: Options) -> dict[str, Any]:
    """By position, the types of the columns that Arrow may convert as it reads: that is quicker."""
    values = {
        str(at): {row[at] for row in sample if at < len(row)} - {""}
        for at, name in enumerate(names)
        if name not in options.text
    }
    types = {at: plain_type(own, True, options) for at, own in values.items() if own}
    return {at: kind for at, kind in types.items() if kind is not None}


def _first_lines(data: pa.NativeFile, count: int) -> tuple[int, list[str]]:
    """The position after any byte-order mark, and the lines that begin there."""
    size = _END_BYTES
    while len(lines := start_of(data, size).splitlines(True)) <= count and size < data.size():
        size *= 4
    offset = 3 if lines and lines[0].startswith(codecs.BOM_UTF8) else 0
    return offset, [line[0 if at else offset :].decode() for at, line in enumerate(lines[:count])]


def _parse(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of lines read by its end."""
    if separator == _WIDE_SPACES:
        lines, separator = (re.sub(r"\s{2,}", "\t", line.strip()) + "\n" for line in lines), "\t"
    elif separator == _SPACES:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    else:
        lines = (
            line.replace(f'{separator} "', f'{separator}"') if _is_spaced(line, separator) else line
            for line in lines
        )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator == _SPACES)
    return ((reader.line_num, row) for row in reader)


def _rejoined(row: list[str]) -> list[str]:
    """Undo the split of an unquoted 'per 100,000' in a title, a header or a note."""
    cells = row[:1]
    for cell in row[1:]:
        if cell.startswith("000") and re.search(r"(?i)\bper:? 10{0,2}(?:,000)?$", cells[-1]):
            cells[-1] += f",{cell}"
        else:
            cells.append(cell)
    return cells


def _is_spaced(line: str, separator: str) -> bool:
    """Whether a quote opens after a separator and a space."""
    at = line.find(f'{separator} "')
    return at >= 0 and line.count('"', 0, at) % 2 == 0


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that gives the most numbers and dates, in rows of one length under a header."""

    def score(separator: str) -> float:
        if separator != _NONE and not any(separator in line for line in lines):
            return 0
        rows = [_rejoined(row) for _, row in islice(_parse(lines, separator), SAMPLE_ROWS // 3)]
        by_width: dict[int, float] = defaultdict(float)
        for row in rows:
            if (len(row) > 1) != (separator == _NONE) and filled(row):
                weight = 0.01 if separator in (_SPACES, _WIDE_SPACES) else 0.1
                by_width[len(row)] += weight + sum(map(is_value, row))
        if not by_width:
            return 0
        width, header = max(by_width, key=by_width.__getitem__), find_header(rows)
        # One name above two numbers is one column with decimal commas.
        named = header is not None and len(rows[header]) >= min(width, max(width - 1, 2))
        return by_width[width] * _SEPARATORS[separator] * (1 if named else 0.25)

    return max(_SEPARATORS, key=score)


def _fit_names(
    names: list[str], sample: Sequence[Row], lines: list[str], separator: str
) -> list[str]:
    """Allow for a separator at the end of rows, and for the row names that R leaves unnamed."""
    records = [row for row in sample if 2 * filled(row) > filled(names)]
    lengths = [len(row) for row in records]
    width = max(set(lengths), key=lengths.count, default=len(names))
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if not any(filled(row[len(names) :]) for row in records if len(row) == width):
        return names + [""] * (width - len(names))
    firsts = [row[0] for row in records]
    if set(lengths) != {len(names) + 1} or len(set(firsts)) < len(firsts):
        return names
    # A number in quotes is how R writes the name of a row.
    quoted = lines[0].startswith('"') and all(re.fullmatch(r"[1-9]\d*", n) for n in firsts)
    if quoted or firsts == [str(n + 1) for n in range(len(firsts))]:
        return ["", *names]
    if not lines[0].startswith('"') and (separator == "," or not all(map(str.isdecimal, firsts))):
        return names  # a separator within a value explains these as well
    warn(
        f"The rows have one field more than the header. The first ({listed(firsts, 3)}) is read as "
        "the row name that R writes. If it is not, name every column with names= and skip=."
    )
    return ["", *names]


def _find_end(
    data: pa.NativeFile, start: int, separator: str, sample: Sequence[Row], width: int
) -> tuple[int, list[list[str]]]:
    """The position at which the rows end, and the notes after them."""
    begin = max(start, data.size() - _END_BYTES)
    lines = data.read_at(data.size() - begin, begin).splitlines(True) if begin < data.size() else []
    if begin > start:
        # Begin with a whole line, outside any quotes.
        lines = lines[1:][-SAMPLE_ROWS:]
        while b"".join(lines).count(b'"') % 2:
            lines = lines[1:]
    numbered = list(_parse((line.decode() for line in lines), separator))
    rows = [_rejoined(row) for _, row in numbered]
    notes = find_notes(rows, sample, width)
    while notes and not filled(rows[notes - 1]):
        notes -= 1
    kept = numbered[notes - 1][0] if notes else 0
    return data.size() - sum(map(len, lines[kept:])), rows[notes:]


class _Body:
    """The rows between the header and the notes."""

    def __init__(
        self, data: pa.NativeFile, start: int, end: int, line: int, separator: str, width: int
    ) -> None:
        self.data, self.start, self.size = data, start, end - start
        self.line, self.separator, self.width = line, separator, width

    def read_fast(self, types: Mapping[str, Any]) -> pa.Table | None:
        """All rows, or None if they are not all regular. If a type fails, all columns are text."""
        if types and self._has_padded_zero():
            types = {at: kind for at, kind in types.items() if kind == pa.date32()}
        for chosen, multiline in [(types, False), ({}, True)] if self.size > 0 else []:
            try:
                stream = self.data.get_stream(self.start, self.size)
                table = self._arrow(stream, self.separator, chosen, multiline)
            except pa.ArrowInvalid:
                continue
            return None if any(map(_has_line_break, filter(is_text, table.columns))) else table
        return None

    def _has_padded_zero(self) -> bool:
        """Whether some word begins like 042, which is a code and would lose its zero."""
        stream, separator = self.data.get_stream(self.start, max(self.size, 0)), ord(self.separator)
        carried = b"\n"
        while block := stream.read(4 * _END_BYTES):
            text = np.frombuffer(carried + block, np.uint8)
            apart = (text < ord("-")) | (text == separator)
            if (apart[:-2] & (text[1:-1] == ord("0")) & ~apart[2:] & (text[2:] != ord("."))).any():
                return True
            carried = text[-2:].tobytes()
        return False

    def read_slowly(self) -> pa.Table:
        """All rows, by way of a copy in which each has the same length."""
        stream = self.data.get_stream(self.start, max(self.size, 0))
        copy = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
        lines = io.TextIOWrapper(stream, "utf-8", newline="")
        writer = csv.writer(copy)
        writer.writerow([""] * self.width)  # Arrow refuses an empty file
        writer.writerows(self._regular(_parse(lines, self.separator)))
        copy.seek(0)
        return self._arrow(copy.buffer, ",", {}, True).slice(1)

    def _regular(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[list[str]]:
        short, before = [], 0
        for after, row in rows:
            line, lines, before = self.line + before + 1, after - before, after
            if lines > 1 and any(self._holds_rows(row, at) for at in range(len(row))):
                raise LexisError(
                    f"A quote opens in line {line:,} and runs on over the next rows. Close it, or "
                    "remove it."
                )
            if len(row) == self.width:
                yield row
            elif filled(row) and not re.match(r"#(?!\d)", row[0]):
                if filled(row[self.width :]) or self.separator in (_SPACES, _WIDE_SPACES):
                    raise LexisError(
                        f"Line {line:,} has {counted(len(row), 'field')}, but the header has "
                        f"{self.width}: {listed(row, 8)}. Quote any value that holds the "
                        f"separator, {self.separator!r}, or say how the file is laid out with "
                        "separator=, skip= or names=."
                    )
                short += [line] * (len(row) < self.width)
                yield (row + [""] * self.width)[: self.width]
        if short:
            warn(
                f"The file has {counted(len(short), 'line')} with fewer fields than the header "
                f"({listed(short, 5)}). Their last columns are read as missing: check that they "
                "are not cut short."
            )

    def _holds_rows(self, row: Row, at: int) -> bool:
        """Whether the lines of a quoted cell are records, and not those of a note."""
        separator = {_SPACES: " +", _WIDE_SPACES: "\t"}.get(self.separator)
        lines = re.split(r"[\r\n]+", row[at])
        first, *later = (re.split(separator or re.escape(self.separator), line) for line in lines)
        if self.width == 1 or not later:
            return False
        # Between two stray quotes lie the end of one record and the start of another.
        hidden, shown = [*later[-1][:-1], *first[1:]], [*row[:at], *row[at + 1 :]]
        if len(later[-1]) == at + 1 and len(hidden) == len(shown) == self.width - 1:
            kinds = [
                (is_value(a), is_value(b)) for a, b in zip(hidden, shown, strict=True) if a and b
            ]
            if kinds.count((True, True)) > kinds.count((False, True)):
                return True
        later = [parts for parts in later if parts != [""]]
        whole = sum(len(parts) == self.width for parts in later)
        values = any(is_value(part) for parts in later for part in parts)
        return values and whole >= max(len(later) - 1, 1)

    def _arrow(self, stream: Any, separator: str, types: Mapping[str, Any], multiline: bool) -> Any:
        names = [str(at) for at in range(self.width)]
        return pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=multiline),
            pyarrow.csv.ConvertOptions(
                column_types={**dict.fromkeys(names, pa.large_string()), **types}, null_values=[""]
            ),
        )


def _has_line_break(column: pa.ChunkedArray) -> bool:
    texts = (chunk.buffers()[2] for chunk in column.chunks)
    return any(b"\n" in (text := each.to_pybytes()) or b"\r" in text for each in texts if each)
