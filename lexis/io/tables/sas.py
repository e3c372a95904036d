"""SAS data sets and transport files."""

from __future__ import annotations

import io
import re
import struct
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis.core.errors import warn
from lexis.io.tables.raw import choose, decoded, whole
from lexis.io.tables.sheet import DAY, Options, since_1970

# SAS has one type of number. Its format tells a count of seconds or of days since 1960.
_SECONDS = re.compile(
    r"DATETIME|(?:DATE|MDY)AMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:[EB]|IS)8601(?:D[NTXZ]|LX)"
    r"|TOD|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_DAYS = re.compile(
    r"(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(?:H|HEB)?DATE|DAY|YEAR|QTRR?|YYMON"
    r"|MON(?:TH|YY|NAME)|DOWNAME|JUL(?:IAN|DAY)|PDJUL[GI]|(?:YY)?WEEK[UVW]|WEEKDAY|NENGO|MINGUO"
    r"|(?:WEEK|WORD)DAT[EX]|(?:[EB]|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(?:D[DEN]|DWN|M[NY]|W[DK]X)"
)
_EPOCH = np.timedelta64(3653, "D")
_CARD = 80
_TEXT_BLOCK = re.compile(rb"(?s)(\xfd\xff\xff\xff(?:\xff{4})?)(..)(?=\0\0)")


def read_sas(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A .sas7bdat file."""
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    # pd.read_sas would convert dates by its own, shorter list of formats.
    opener: Any = SAS7BDATReader
    content = whole(data)
    names, formats = _describe(opener, content)
    with opener(io.BytesIO(content), convert_dates=False, encoding=None) as reader:
        reader.column_names = names
        declared, frame = reader.inferred_encoding, reader.read()
    encoding = options.encoding or (None if "unknown" in declared else declared)
    columns = zip(frame.items(), formats, strict=False)
    return pd.DataFrame({n: _column(c.to_numpy(), shown, encoding) for (n, c), shown in columns})


def _describe(opener: Any, content: bytes) -> tuple[list[str], list[str]]:
    """The names and formats of the columns.

    pandas stops short of the end of each block of such texts. SAS has padding there, but ReadStat,
    and so R's haven, has the last names or formats. So a copy states the blocks' full sizes.
    """

    def lengthened(block: re.Match[bytes]) -> bytes:
        size = int.from_bytes(block[2], "little") + 4 + len(block[1])
        return block[1] + (size % 2**16).to_bytes(2, "little")

    with opener(io.BytesIO(_TEXT_BLOCK.sub(lengthened, content)), encoding=None) as reader:
        return reader.column_names, [str(column.format) for column in reader.columns]


def read_transport(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A data set of an .xpt file of version 5 or 8, which is laid out on cards of 80 bytes."""
    content = whole(data)
    starts = [m.start() for m in re.finditer(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)", content)]
    long_names = content[20:25] == b"LIBV8"
    names = decoded([content[at + 168 : at + (200 if long_names else 176)] for at in starts], None)
    names = [name.strip() for name in names]
    at = names.index(choose(options.sheet, names, "data set"))
    member = content[starts[at] : [*starts, None][at + 1]]

    size, count = int(member[74:78]), int(member[4 * _CARD + 48 : 4 * _CARD + 58])
    fields = struct.unpack_from(f"{size}s" * count, member, 5 * _CARD)
    first = member.index(b"HEADER RECORD*******OBS") + _CARD
    width = sum(int.from_bytes(field[4:6]) for field in fields)
    # Blanks fill the last card. They are rows only as far as they belong to one with content.
    end = max(len(member) - _CARD + 1, len(member[first:].rstrip(b" ")) + first)
    rows = min(-((first - end) // width), (len(member) - first) // width)
    if member[first + rows * width :].strip(b" \0\x1a"):
        warn(f"The file ends inside row {rows + 1:,}, which is left out. It may be cut short.")
    records = np.frombuffer(member, np.uint8, rows * width, first).reshape(rows, width)

    columns = {}
    for field in fields:
        kind, length, position = struct.unpack(">h2xh78xi", field[:88])
        name, shown = decoded([field[88:120] if long_names else field[8:16], field[56:64]], None)
        cells = np.ascontiguousarray(records[:, position : position + length])
        values = _from_ibm(cells) if kind == 1 else cells.view(f"S{length}").ravel()
        columns[name.strip()] = _column(values, shown, options.encoding)
    return pd.DataFrame(columns)


def _from_ibm(cells: np.ndarray) -> np.ndarray:
    """Numbers of a sign bit, 7 bits of exponent e and a fraction f: ±f × 16 ** (e - 64)."""
    bits = np.pad(cells, [(0, 0), (0, 8 - cells.shape[1])]).view(">u8").ravel()
    lead, fraction = cells[:, 0].astype(np.int32), bits & np.uint64(2**56 - 1)
    size = np.ldexp(fraction.astype(float), 4 * (lead % 128 - 64) - 56)
    missing = (fraction == 0) & np.isin(lead, list(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
    return np.where(missing, np.nan, np.where(lead < 128, size, -size))


def _column(values: np.ndarray, shown: str, encoding: str | None) -> Any:
    """Text, in which SAS writes a missing value as blanks, or numbers or dates by their format."""
    if values.dtype.kind != "f":
        codes, distinct = pd.factorize(values.astype(object))
        texts = decoded([value.rstrip(b"\0 ").replace(b"\0", b" ") for value in distinct], encoding)
        return pd.Series(np.array([text or np.nan for text in [*texts, ""]], object)[codes])
    shown = shown.upper().rstrip("\0 .0123456789")
    if _SECONDS.fullmatch(shown) or _DAYS.fullmatch(shown):
        return since_1970(values, 1 if _SECONDS.fullmatch(shown) else DAY) - _EPOCH
    return values
