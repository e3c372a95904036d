"""Files that declare their own types: Stata, SPSS, Parquet and Arrow."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis.core.errors import require, warn
from lexis.core.labels import as_label
from lexis.io.tables.raw import check_unpacked, whole
from lexis.io.tables.sheet import DAY, Options, since_1970

_SAMPLE_ROWS = 1000
_STATA_DATES = re.compile(r"%-?(d|t[dcCwmqh])|%(ty)")
_STATA_MONTHS = {"tm": 1, "tq": 3, "th": 6, "ty": 12}
_STATA_ORIGIN = np.datetime64("1960-01")
# The months that began after a leap second.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "M8[ms]",
)
_UNKNOWN = re.compile(
    r"(?i)\b(?:unknown|missing|refused|no answer|n/a|do(?:n.t| not) know"
    r"|inapplicable|dk|niu|not in universe|unbekannt|inconnue?|uoplyst|ukjent|okänd|onbekend"
    r"|not (?:known|stated|recorded|applicable|available|measured|asked))\b"
)
_SPSS_DATES = re.compile(r"(?:[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*")


def read_stata(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """Labelled values become their labels, and dates become dates."""
    content = whole(data)
    reader: Any = pd.read_stata(io.BytesIO(content), iterator=True)
    with reader:
        # pandas would refuse the whole file if two codes share a label, as they often do.
        frame = reader.read(convert_categoricals=False, convert_dates=False)
        sets = reader.value_labels()
    for name, shown, label_set in zip(frame, *_stata_header(content, frame.shape[1]), strict=True):
        if dated := _STATA_DATES.match(shown):
            frame[name] = _stata_dates(frame[name].to_numpy(float), dated[1] or dated[2])
        elif re.match(r"%-?tb", shown):
            warn(
                f"The column {name!r} counts the days of a business calendar, which the file does "
                "not hold, and stays numbers. For dates, convert it in Stata with dofb()."
            )
        elif label_set in sets:
            frame[name] = _labelled(frame[name], sets[label_set], options)
    return _blank_text(frame)


def _stata_dates(counts: np.ndarray, unit: str) -> pd.Series:
    """Counts from 1960 as dates. A week, month, quarter, half or year becomes its first day."""
    if unit == "tC":  # which counts leap seconds too
        leaps = (np.sort(_LEAPS) - _STATA_ORIGIN).astype(float) + 1000 * np.arange(len(_LEAPS))
        counts = counts - 1000 * np.searchsorted(leaps, counts, "right")
    elif unit == "tw" or unit in _STATA_MONTHS:
        whole = np.floor(np.nan_to_num(counts)).astype(np.int64) - (1960 if unit == "ty" else 0)
        # Each year has 52 weeks, of which the last is longer.
        months = whole // 52 * 12 if unit == "tw" else whole * _STATA_MONTHS[unit]
        days = (_STATA_ORIGIN + months - _STATA_ORIGIN.astype("M8[D]")).astype(float)
        counts = np.where(np.isnan(counts), np.nan, days + (whole % 52 * 7 if unit == "tw" else 0))
    dates = since_1970(counts, 0.001 if unit in ("tc", "tC") else DAY)
    return dates + (_STATA_ORIGIN - np.datetime64("1970-01-01"))


def _stata_header(content: bytes, count: int) -> list[list[str]]:
    """Each variable's format, and the name of its set of labels."""
    tagged = rb"(?s)<formats>(.*?)</formats><value_label_names>(.*?)</value_label_names>"
    if content.startswith(b"<") and (found := re.search(tagged, content)):
        blocks, encoding = found.groups(), "latin-1" if content[28:31] == b"117" else "utf-8"
    else:
        version, encoding = content[0], "latin-1"
        name, shown = (
            33 if version > 108 else 9,
            49 if version > 113 else 12 if version > 104 else 7,
        )
        header = {102: 40, 103: 42, 104: 42, 105: 60}.get(version, 109)
        start = header + (1 + name + 2) * count + 2  # past the types, names and sort order
        middle = start + shown * count
        blocks = content[start:middle], content[middle : middle + name * count]
    fields = (np.frombuffer(block, f"S{len(block) // count}") for block in blocks)
    return [[f.partition(b"\0")[0].decode(encoding, "replace") for f in each] for each in fields]


def read_spss(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A .sav or .zsav file. The values that it declares to be missing are missing."""
    pyreadstat = require("pyreadstat", "spss", "Reading SPSS files")
    read = partial(pyreadstat.read_sav, encoding=options.encoding, disable_datetime_conversion=True)
    content = whole(data)
    about = read(io.BytesIO(content), metadataonly=True)[1]
    _check_fits((about.number_rows or 0) * sum(about.variable_storage_width.values()))
    frame, about = read(io.BytesIO(content))
    for name, shown in about.original_variable_types.items():
        if _SPSS_DATES.fullmatch(shown or ""):
            dates = since_1970(frame[name], 1)
            frame[name] = dates + (np.datetime64("1582-10-14") - np.datetime64("1970-01-01"))
        elif name in about.variable_value_labels:
            frame[name] = _labelled(frame[name], about.variable_value_labels[name], options)
    return _blank_text(frame)


def _labelled(codes: pd.Series, labels: Mapping[Any, str], options: Options) -> pd.Series:
    """The labels if all values have one; a measurement with a labelled code or two stays so."""
    used = np.sort(codes.dropna().unique())
    if not len(used) or not all(code in labels for code in used):
        warn_of_unknowns(str(codes.name), used, labels, options)
        return codes
    levels = list(dict.fromkeys(labels[code] for code in used))
    return codes.map(labels).astype(pd.CategoricalDtype(levels, ordered=True))


def warn_of_unknowns(
    name: str, values: np.ndarray, labels: Mapping[Any, str], options: Options
) -> None:
    """Warn of codes that stay among a column's numbers, though their labels say they are none."""
    stated = {*map(as_label, options.missing_in(name))}
    for code, label in labels.items():
        if _UNKNOWN.search(label) and (values == code).any() and as_label(code) not in stated:
            warn(
                f"{name!r} stays a column of numbers, in which {as_label(code)} is labelled "
                f"{label!r}. To make that a missing value, give "
                f"missing={{{name!r}: {as_label(code)}}}."
            )


def _blank_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Stata and SPSS hold missing text as empty text."""
    for name in frame.columns:
        if frame[name].dtype == object or isinstance(frame[name].dtype, pd.StringDtype):
            frame[name] = frame[name].mask(frame[name] == "")
    return frame


def read_parquet(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(data)
    rows, schema = file.metadata.num_rows, file.schema_arrow
    size = rows * sum(_width(field.type) or 8 for field in schema)
    _check_fits(size)
    # A text that repeats is stored once, so only rows that are read tell its size.
    if rows and (texts := [field.name for field in schema if not _width(field.type)]):
        some = next(file.iter_batches(_SAMPLE_ROWS, columns=texts))
        _check_fits(size + rows * (some.nbytes / len(some) - 8 * len(texts)))
    return _from_arrow(pyarrow.parquet.read_table(data))


def read_arrow(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """An Arrow IPC (Feather) file."""
    import pyarrow.dataset

    file, batches, size = pa.ipc.open_file(data), [], 0
    rows = pyarrow.dataset.IpcFileFormat().make_fragment(data).count_rows()
    _check_fits(rows * sum(_width(field.type) or 4 for field in file.schema))
    for at in range(file.num_record_batches):
        batches.append(file.get_batch(at))
        size += sum(getattr(column, "indices", column).nbytes for column in batches[-1].columns)
        _check_fits(size)
    return _from_arrow(pa.Table.from_batches(batches, file.schema))


def _memory() -> float:
    """The computer's memory in bytes, or infinity where the system does not say."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return np.inf


def _check_fits(size: float) -> None:
    """Large registers are kept in these formats, so refuse only what cannot be held at all."""
    if size > _memory():
        check_unpacked(size)


def _width(kind: pa.DataType) -> int:
    """The bytes of a value, or 0 if they vary."""
    try:
        return int(max(kind.bit_width // 8, 1))
    except ValueError:
        return 0


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        has_gaps = name in frame and pa.types.is_integer(column.type) and column.null_count
        if has_gaps and frame[name].astype(float).abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist())  # as floats, long ids lose their last digits
    return frame.reset_index() if any(frame.index.names) else frame
