"""Files that declare their own types: Stata, SAS, R, Parquet and Arrow."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis.errors import LexisError, listed, require
from lexis.io.raw import choose, from_code_page, whole
from lexis.io.sheet import Options

_DAY = 86_400
_SAS_EPOCH_DAYS = 3653
_SAS_DATES = re.compile(r"DATE|(?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(?:[EB]8601|IS8601)DA|W\w+DAT[EX]")
_SAS_TIMES = re.compile(r"DATETIME|DATEAMPM|(?:[EB]8601|IS8601)DT")


def read_stata(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """Labelled values become their labels, and dates become dates."""
    with pd.read_stata(io.BytesIO(whole(data)), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False)
        # pandas would refuse the whole file if two codes share a label, as they often do.
        sets = reader.value_labels()
        for name, label_set in zip(frame.columns, reader._lbllist, strict=True):
            if label_set in sets:
                frame[name] = _labelled(frame[name], sets[label_set])
    return _blank_text(frame)


def _labelled(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """The labels if all values have one; a measurement with a labelled code or two stays so."""
    used = np.sort(codes.dropna().unique())
    if not len(used) or not all(code in labels for code in used):
        return codes
    levels = list(dict.fromkeys(labels[code] for code in used))
    return codes.map(labels).astype(pd.CategoricalDtype(levels, ordered=True))


def read_sas(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A .sas7bdat file."""
    content = io.BytesIO(whole(data))
    with pd.read_sas(content, format="sas7bdat", encoding=None, iterator=True) as reader:
        declared = getattr(reader, "inferred_encoding", "unknown")
        frame = reader.read()
    return _decoded(frame, options.encoding or (None if "unknown" in declared else declared))


def read_transport(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A SAS transport file, .xpt."""
    with pd.read_sas(
        io.BytesIO(whole(data)), format="xport", encoding=None, iterator=True
    ) as reader:
        frame, fields = reader.read(), reader.fields
    for name, about in zip(frame.columns, fields, strict=True):
        if about["ntype"] == "numeric":
            # pandas reads this format's zero as 16 ** -65.
            values = frame[name].mask(frame[name].abs() == 16.0**-65, 0.0)
            shown = about["nform"].decode().upper()
            if _SAS_DATES.fullmatch(shown) or _SAS_TIMES.fullmatch(shown):
                values = _since_1970(values, 1 if _SAS_TIMES.fullmatch(shown) else _DAY)
                values -= np.timedelta64(_SAS_EPOCH_DAYS, "D")
            frame[name] = values
    return _decoded(frame, options.encoding)


def _since_1970(counts: Any, seconds_each: int) -> pd.Series:
    counts = np.ma.filled(np.ma.asarray(counts, float), np.nan)
    unknown = ~np.isfinite(counts)
    milli = np.round(np.where(unknown, 0, counts) * seconds_each * 1000).astype(np.int64)
    return pd.Series(np.where(unknown, np.datetime64("NaT"), (milli * 1000).view("M8[us]")))


def _decoded(frame: pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    for name in [name for name in frame.columns if frame[name].dtype == object]:
        values = [value for value in frame[name].unique() if isinstance(value, bytes)]
        joined = b"\0".join(value.rstrip(b"\0 ").replace(b"\0", b" ") for value in values)
        try:
            text = joined.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            text = from_code_page(joined, error)
        if values:
            frame[name] = frame[name].map(dict(zip(values, text.split("\0"), strict=True)))
    return _blank_text(frame)


def _blank_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Stata and SAS hold missing text as empty text."""
    for name in frame.columns:
        if frame[name].dtype == object or isinstance(frame[name].dtype, pd.StringDtype):
            frame[name] = frame[name].mask(frame[name] == "")
    return frame


def read_r(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """The data frame in an .rds file, or one of those in an .rda file."""
    rdata = require("rdata", "r", "Reading R's files")

    def times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
        zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
        return _since_1970(seconds, 1).dt.tz_localize("UTC").dt.tz_convert(zone).array

    def intervals(lengths: Any, attributes: Mapping[str, Any]) -> Any:
        seconds = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
        elapsed = _since_1970(lengths, seconds[attributes["units"][0]])
        return (elapsed - np.datetime64(0, "us")).array

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _since_1970(days, _DAY).array,
        "POSIXct": times,
        "difftime": intervals,
    }
    with warnings.catch_warnings():
        # Classes such as tibble and Lexis are read as the data frames that they also are.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown file type|Unknown encoding")
        parsed = rdata.parser.parse_data(whole(data), extension=None)
        content = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding)
    objects = content if isinstance(content, dict) else {"the object": content}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise LexisError(f"It holds no data frame, only {listed(map(str, objects))}.")
    frame = frames[choose(options.sheet, list(frames), "data frame")]
    for name in frame.columns:
        if isinstance(frame[name].dtype, pd.Int32Dtype):
            frame[name] = frame[name].astype(float if frame[name].hasnans else np.int64)
        elif frame[name].dtype == np.float64:
            # R's NA is a signalling NaN, at which numpy would warn in every sum.
            frame[name] = np.where(frame[name].isna(), np.nan, frame[name])
    named = frame.index.dtype.kind not in "iu" and not frame.index.str.isdecimal().all()
    return frame.reset_index(names="row") if named else frame


def read_parquet(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """A Parquet file."""
    import pyarrow.parquet

    return _from_arrow(pyarrow.parquet.read_table(data))


def read_arrow(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """An Arrow IPC (Feather) file."""
    return _from_arrow(pa.ipc.open_file(data).read_all())


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        has_gaps = name in frame and pa.types.is_integer(column.type) and column.null_count
        if has_gaps and frame[name].astype(float).abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist())  # as floats, long ids lose their last digits
    return frame.reset_index() if any(frame.index.names) else frame
