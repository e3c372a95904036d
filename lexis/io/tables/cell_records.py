"""What calamine does not tell of a workbook's cells, found in each format's own records.

It reads errors such as #DIV/0! as empty, and gives no formats.
"""

from __future__ import annotations

import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml$")

_XLSX_ERROR = re.compile(rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*)>')
_CODE = rb"[\x00\x07\x0f\x17\x1d\x24\x2a]"
_XLS_RECORD = re.compile(
    rb"(?s)\x09\x08(?:\x10\x00\x00\x06|\x08\x00\x00\x05)[\x10\x40]\x00"  # a sheet begins
    rb"|\x05\x02\x08\x00(.{4})..%b\x01"  # BoolErr
    rb"|\x06\x00.[\x00-\x20](.{4})..\x02.%b...\xff\xff" % (_CODE, _CODE)  # Formula
)
_XLSB_ERROR = re.compile(rb"(?s)(?:\x03\x09|\x0b..?).[\x00-\x3f]\x00\x00..\x00.%b" % _CODE)
_XLSB_HEAD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156  # BrtRowHdr, Brt*Error, BrtBundleSh
_XLSB_FORMAT, _XLSB_XF = 44, 47
_XLS_PERCENT = re.compile(
    rb"(?s)\xe0\x00\x14\x00..[\x09\x0a]\x00[\x00-\x03]"  # a cell's XF, with a built-in format
    rb"|\x1e\x04.\x00[\xa4-\xff]\x00.\x00\x00[0#.,]+ ?%"  # a Format of the user's
)


def has_percentages(content: bytes) -> bool:
    """Whether some cells are formatted as percentages."""
    if not content.startswith(b"PK"):
        return bool(_XLS_PERCENT.search(content))
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if "content.xml" in book.namelist():
            return b'value-type="percentage"' in book.read("content.xml")
        if "xl/styles.bin" in book.namelist():
            return _any_percentage(*_xlsb_formats(book.read("xl/styles.bin")))
        if "xl/styles.xml" not in book.namelist():
            return False
        styles = ElementTree.fromstring(book.read("xl/styles.xml"))
    codes = {
        each.get("numFmtId"): each.get("formatCode") for each in styles.findall(".//{*}numFmt")
    }
    used = {each.get("numFmtId") for each in styles.findall("{*}cellXfs/{*}xf")}
    return _any_percentage(used, codes)


def _any_percentage(used: Iterable[str | None], codes: Mapping[Any, str | None]) -> bool:
    return any(n in ("9", "10") or re.search("[0#] ?%", codes.get(n) or "") for n in used)


def error_cells(content: bytes, names: Sequence[str]) -> Iterator[tuple[str | None, str]]:
    """The sheet and the address of each error. `names` are the book's worksheets, in order."""
    if not content.startswith(b"PK"):
        yield from _in_xls(content, names)
        return
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if "content.xml" in book.namelist():
            yield from _in_ods(book.read("content.xml"))
        if "xl/workbook.bin" in book.namelist():
            yield from _in_xlsb(book)
        for part in filter(SHEET_PART.match, book.namelist()):
            if b't="e"' in (xml := book.read(part)):
                name, cells = _sheet_name(book, part), b" ".join(_XLSX_ERROR.findall(xml))
                yield from ((name, place) for place in re.findall(r'\br="(\w+)"', cells.decode()))


def column_letters(number: int) -> bytes:
    """A for 1, and AA for 27."""
    return column_letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _address(row: int, column: int) -> str:
    return f"{column_letters(column + 1).decode()}{row + 1}"


def _sheet_name(book: zipfile.ZipFile, part: str) -> str | None:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    ids = {a.get("Id") for a in links if a.get("Target", "").endswith(part.removeprefix("xl/"))}
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return next((s.get("name") for s in sheets if ids & {*s.attrib.values()}), None)


def _in_xls(content: bytes, names: Sequence[str]) -> Iterator[tuple[str | None, str]]:
    following, name = iter(names), None
    for record in _XLS_RECORD.finditer(content):
        if place := record[1] or record[2]:
            yield name, _address(*struct.unpack("<HH", place))
        else:
            name = next(following, None)


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and content. Its type and size take 7 bits a byte, the lowest first."""
    at = 0
    while head := _XLSB_HEAD.match(part, at):
        kind, size = (sum((b & 127) << 7 * n for n, b in enumerate(each)) for each in head.groups())
        at = head.end() + size
        yield kind, part[head.end() : at]


def _xlsb_formats(styles: bytes) -> tuple[set[str], dict[str, str]]:
    """The numbers of the formats that cells use, and the codes of the user's own."""
    used, codes = set(), {}
    for kind, record in _xlsb_records(styles):
        if kind == _XLSB_FORMAT:
            codes[str(int.from_bytes(record[:2], "little"))] = record[6:].decode("utf-16-le")
        elif kind == _XLSB_XF and record[:2] != b"\xff\xff":  # which marks a named style
            used.add(str(int.from_bytes(record[2:4], "little")))
    return used, codes


def _in_xlsb(book: zipfile.ZipFile) -> Iterator[tuple[str | None, str]]:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.bin.rels"))
    parts = {link.get("Id"): f"xl/{link.get('Target')}" for link in links}
    for kind, record in _xlsb_records(book.read("xl/workbook.bin")):
        if kind != _XLSB_SHEET:
            continue
        end = 12 + 2 * int.from_bytes(record[8:12], "little")
        link, name = (text.decode("utf-16-le") for text in (record[12:end], record[end + 4 :]))
        # A search is quick, and spares nearly all sound sheets the walk through their records.
        if parts.get(link) in book.namelist() and _XLSB_ERROR.search(own := book.read(parts[link])):
            row = 0
            for kind, cell in _xlsb_records(own):
                if kind == _XLSB_ROW:
                    row = int.from_bytes(cell[:4], "little")
                elif kind in _XLSB_ERRORS:
                    yield name, _address(row, int.from_bytes(cell[:4], "little"))


def _in_ods(xml: bytes) -> Iterator[tuple[str | None, str]]:
    if b'value-type="error"' not in xml:
        return

    def attribute(element: ElementTree.Element, name: str) -> list[str]:
        return [value for key, value in element.items() if key.endswith(f"}}{name}")]

    for table in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        row = 0
        for line in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in line:
                if "error" in attribute(cell, "value-type"):
                    yield attribute(table, "name")[0], _address(row, column)
                column += int(max(attribute(cell, "number-columns-repeated"), default=1))
            row += int(max(attribute(line, "number-rows-repeated"), default=1))
