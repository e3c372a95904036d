"""From a path to bytes: opening, unpacking and decoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from lexis.core.errors import LexisError, listed, suggestion, warn
from lexis.core.labels import find
from lexis.core.sizes import UNPACKED_BYTES

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_HELD_BYTES = 1 << 28
_DEEPEST = 3
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ASK = "Give encoding=, such as 'cp1252' (Western), 'cp1250' (Central European) or 'cp1251'."


def name_of(path: Any) -> str:
    """What messages call a path or an open file."""
    if hasattr(path, "columns"):
        return "the table"
    name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
    return Path(name).name if isinstance(name, str | os.PathLike) else "the file"


def open_bytes(path: Any) -> pa.NativeFile:
    """A path or an open file, for reading at any position."""
    if hasattr(path, "read"):
        content = path.read()
        return pa.BufferReader(content.encode() if isinstance(content, str) else content)
    if not isinstance(path, str | os.PathLike):
        raise LexisError(f"Expected a path or an open file, not {type(path).__name__}.")
    if "://" in str(path):
        raise LexisError("lexis reads local files only. Download it first.")
    local = Path(path).expanduser()
    if local.is_dir():
        raise LexisError("It is a folder. Name a file in it.")
    if not local.exists():
        near = os.listdir(local.parent) if local.parent.is_dir() else []
        raise FileNotFoundError(f"There is no file {str(local)!r}.{suggestion(local.name, near)}")
    return pa.OSFile(str(local)) if local.is_file() else pa.BufferReader(local.read_bytes())


def start_of(data: pa.NativeFile, size: int) -> bytes:
    """The first bytes."""
    return data.read_at(min(size, data.size()), 0)


def whole(data: pa.NativeFile) -> bytes:
    """All the bytes."""
    return start_of(data, data.size())


def choose(wanted: str | int | None, names: Sequence[str], noun: str) -> str:
    """The part of a file that `sheet=` names, or its only one."""
    if wanted is None and len(names) == 1:
        return names[0]
    at = find(wanted, names)
    if at < 0 and isinstance(wanted, int) and 0 <= wanted < len(names):
        at = wanted
    if wanted is None or at < 0:
        lacks = "" if wanted is None else f"It has no {noun} {wanted!r}. "
        raise LexisError(f"{lacks}Its {noun}s are {listed(names)}: name one with sheet=.")
    return names[at]


def unpack(data: pa.NativeFile, sheet: str | int | None) -> tuple[pa.NativeFile, str | int | None]:
    """What a file holds under all its packing, and `sheet` unless that chose from an archive."""
    try:
        for _ in range(_DEEPEST):
            magic = start_of(data, 8)
            if opener := next((f for mark, f in _PACKED.items() if re.match(mark, magic)), None):
                data = _inflated(opener, whole(data))
            elif magic.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(data) as archive:
                    files = [n for n in archive.namelist() if not re.match(r"__MACOSX/|.*/$", n)]
                    if {"[Content_Types].xml", "mimetype"} & set(files):  # those mark a workbook
                        check_unpacked(sum(part.file_size for part in archive.infolist()))
                        break
                    if len(files) == 1 and find(sheet, files) < 0:
                        member = archive.getinfo(files[0])
                    else:
                        member, sheet = archive.getinfo(choose(sheet, files, "file")), None
                    check_unpacked(member.file_size)
                    with archive.open(member) as stream:
                        data = pa.BufferReader(stream.read(member.file_size))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        raise LexisError(f"It cannot be unpacked, and may be cut short: {why}") from why
    return data, sheet


def _inflated(opener: Callable[[Any], Any], packed: bytes) -> pa.NativeFile:
    """These formats do not state their size, so a large content is counted before it is held."""
    size, held = 0, io.BytesIO()
    with opener(io.BytesIO(packed)) as stream:
        while chunk := stream.read(1 << 22):
            check_unpacked(size := size + len(chunk))
            if size <= _HELD_BYTES:
                held.write(chunk)
    if size <= _HELD_BYTES:
        return pa.BufferReader(held.getvalue())
    held.close()
    with opener(io.BytesIO(packed)) as stream:
        return pa.BufferReader(stream.read(size))


def check_unpacked(size: float) -> None:
    """Refuse a file whose content takes `size` bytes, if that is too many."""
    UNPACKED_BYTES.check(
        size,
        "It unpacks to at least",
        "Read it lazily, with Dask or with polars' scan_parquet, scan_ipc or scan_csv. Other "
        "files must first be unpacked, or saved as CSV.",
    )


def decoded(values: Sequence[bytes], encoding: str | None) -> list[str]:
    """The texts of one column, whose encoding is judged from all of them if none is known."""
    joined = b"\0".join(value.rstrip(b"\0") for value in values)
    try:
        text = joined.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = from_code_page(joined, error)
    return text.split("\0") if values else []


def as_utf8(data: pa.NativeFile, encoding: str | None, thorough: bool) -> pa.NativeFile:
    """Text in UTF-8. Unless `thorough`, a file that begins as UTF-8 is trusted to go on so."""
    start = start_of(data, 1 << 16)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), encoding)
    if start.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    if encoding is None and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) // 4 or 10 * min(even, odd) > max(even, odd):
            raise LexisError(
                "It is not text, nor a file of Excel, Stata, SAS, SPSS, R, Parquet or Arrow."
            )
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        if codecs.lookup(encoding or "utf-8").name in ("utf-8", "utf-8-sig") and not thorough:
            codecs.getincrementaldecoder("utf-8")().decode(start)
            return data
        text = whole(data).decode(encoding or "utf-8")
    except LookupError:
        raise LexisError(f"encoding={encoding!r} is not known. {_ASK}") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise LexisError(f"It is not in {encoding}: {_place(error)}. {_ASK}") from None
        text = from_code_page(whole(data), error)
    return pa.BufferReader(text.encode())


def _place(error: UnicodeDecodeError) -> str:
    line = error.object.count(b"\n", 0, error.start) + 1
    return f"line {line:,} has {error.object[max(error.start - 12, 0) : error.end + 12]!r}"


def from_code_page(content: bytes, error: UnicodeDecodeError) -> str:
    """Decode what is not UTF-8 as Windows-1252, unless it shows itself to be something else."""
    text = content.decode("cp1252", "replace")
    partly_utf8 = re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]", content)
    if "\ufffd" in text or partly_utf8 or re.search("[À-ÿ]{4}", text):
        raise LexisError(f"Its encoding is unclear: {_place(error)}, which is not UTF-8. {_ASK}")
    # These mean the same in the Central European code page, and nothing in those of DOS and Mac.
    certain = "áâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ\xa0°±µ§©®«»–—’€…"
    if doubt := re.search(f"[^\\x00-\\x7f{certain}]", text):
        before = re.split(r"\W", text[max(doubt.start() - 20, 0) : doubt.start()])[-1]
        after = re.split(r"\W", text[doubt.end() : doubt.end() + 20])[0]
        warn(
            "The file is not in UTF-8, so it is read as Windows-1252, which gives "
            f"{before + doubt[0] + after!r}. If that is right, say so with encoding='cp1252'; if "
            "not, give its encoding."
        )
    return text
