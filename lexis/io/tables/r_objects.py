"""R's .rds and .rda files. Only the table that is asked for is converted, class by class."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis.core.errors import LexisError, listed, warn
from lexis.io.tables.packages import warn_of_unknowns
from lexis.io.tables.r_format import RValue, parse
from lexis.io.tables.r_ratetable import read_ratetable
from lexis.io.tables.raw import choose, whole
from lexis.io.tables.sheet import DAY, Options, since_1970

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
# The classes whose values mean what they are stored as.
_PLAIN = {
    *("AsIs", "numeric", "double", "integer", "logical", "character", "matrix", "array", "table"),
    *("labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "glue", "noquote"),
    *("Surv", "cal.yr", "yearmon", "yearqtr", "yrs", "ts"),
}


def read_r(data: pa.NativeFile, options: Options) -> pd.DataFrame:
    """The table in an .rds file, or one of those in an .rda file or a list."""
    content = parse(whole(data), options.encoding)
    tables = dict(_tables(content, ""))
    if not tables:
        held = [name for name, _ in content.items()] or content.attribute("class") or ["a vector"]
        raise LexisError(f"It holds no data frame, only {listed(held)}.")
    # What stands in the workspace itself goes before what a fitted model keeps inside it.
    outer = [name for name in tables if "$" not in name]
    wanted = outer[0] if options.sheet is None and len(outer) == 1 else options.sheet
    table = tables[choose(wanted, sorted(tables, key=lambda name: "$" in name), "data frame")]
    is_frame = "data.frame" in table.attribute("class")
    return _frame(table, options) if is_frame else read_ratetable(table)


def _tables(value: RValue, path: str) -> Iterator[tuple[str, RValue]]:
    """Each table at any depth, under a name such as 'study$cohort'."""
    if {"data.frame", "ratetable"} & {*value.attribute("class")}:
        yield path or "the object", value
    else:
        for name, each in value.items():
            yield from _tables(each, f"{path}${name}" if path else name)


def _frame(value: RValue, options: Options) -> pd.DataFrame:
    columns = [found for name, each in value.items() for found in _columns(name, each, options)]
    rows = value.attributes.get("row.names")
    if rows and rows.kind == "STR" and not all(map(str.isdecimal, rows.array())):
        columns.insert(0, ("row", pd.array(rows.array(), "string")))
    frame = pd.DataFrame({at: column for at, (_, column) in enumerate(columns)})
    return frame.set_axis([name for name, _ in columns], axis=1)


def _columns(name: str, value: RValue, options: Options) -> Iterator[tuple[str, Any]]:
    """One column, or one for each of those of a matrix or a frame, such as 'y_time'."""
    classes = [*value.attribute("class"), *value.attribute(".S3Class")]
    if "data.frame" in classes:
        for part, each in value.items():
            yield from _columns(f"{name}_{part}", each, options)
        return
    if value.kind in ("VEC", "OTHER") and not {*classes} <= {*_PLAIN, "list", "vctrs_list_of"}:
        warn(f"{name!r} is left out: its R class, {classes[0]!r}, is not known. Convert it in R.")
        return
    values, shape = _vector(name, value, classes), value.attribute("dim")
    width = int(np.prod(shape[1:]))
    if width == 1:
        if value.kind in ("INT", "REAL") and isinstance(values, np.ndarray):
            warn_of_unknowns(name, values, _value_labels(value), options)
        yield name, values
        return
    dimnames = value.attribute("dimnames")
    parts = dimnames[1] if len(dimnames) == 2 and len(dimnames[1]) else range(1, width + 1)
    for at, label in enumerate(parts):
        yield f"{name}_{label}", values[at * shape[0] : (at + 1) * shape[0]]


def _value_labels(value: RValue) -> dict[Any, str]:
    """The labels of a column's codes, as the packages haven and foreign keep them."""
    codes = value.attributes.get("labels") or value.attributes.get("value.labels") or RValue()
    named = zip(codes.array().tolist(), codes.attribute("names"), strict=False)
    return {code: label for code, label in named if label and isinstance(code, int | float)}


def _vector(name: str, value: RValue, classes: list[str]) -> Any:
    values = value.array()
    if "integer64" in classes and "nanotime" not in classes:
        integers = np.ascontiguousarray(values, float).view(np.int64)
        missing = integers == np.iinfo(np.int64).min
        return pd.arrays.IntegerArray(integers, missing) if missing.any() else integers
    if "factor" in classes:
        codes, levels = pd.factorize(np.array([None, *value.attribute("levels")], object))
        return pd.Categorical.from_codes(
            codes[np.ma.filled(values, 0)], pd.Index(list(levels)), "ordered" in classes
        )
    if "Date" in classes:
        return since_1970(values, DAY).array
    if "POSIXct" in classes:
        zone, times = "".join(value.attribute("tzone")[:1]), since_1970(values, 1)
        if not zone:
            _warn_of_midnights(name, times.dropna())
        return times.dt.tz_localize("UTC").dt.tz_convert(zone or "UTC").array
    if "difftime" in classes:
        elapsed = since_1970(values, _SECONDS[value.attribute("units")[0]])
        return (elapsed - np.datetime64(0, "us")).array
    if value.kind != "VEC" and (unknown := [each for each in classes if each not in _PLAIN]):
        warn(
            f"{name!r} has the R class {unknown[0]!r}, which is not known. It holds the bare "
            "values that R stores, which may not be those that R prints: convert it in R."
        )
    if value.kind == "STR":
        texts = pd.Series(values, dtype="string")
        return texts.mask(texts.isin(list(value.attribute("na_values")))).array
    if value.kind == "LGL":
        return pd.arrays.BooleanArray(np.ma.filled(values, False), np.ma.getmaskarray(values))
    if value.kind not in ("INT", "REAL"):
        return values
    # R's NA is a signalling NaN, at which numpy would warn in every sum.
    missing = np.ma.getmaskarray(values) | np.isnan(values := np.ma.getdata(values))
    missing |= np.isin(values, value.attribute("na_values"))  # as SPSS declares them
    if limits := value.attribute("na_range"):
        missing |= (values >= limits[0]) & (values <= limits[1])
    if value.kind == "INT" and not missing.any():
        return values.astype(np.int64)
    return np.where(missing, np.nan, values)


def _warn_of_midnights(name: str, times: pd.Series) -> None:
    """R does not save the zone of the session, whose midnights are other hours of UTC."""
    clock = (times - times.dt.normalize()).dt.total_seconds()
    usual = clock.value_counts().index[:2]  # those of winter and of summer
    shifted = clock.isin(usual) & (clock > 0)
    if shifted.any() and clock.isin(usual).mean() > 0.9 and not (usual % 900).any():
        warn(
            f"{name!r} names no time zone, and is read in UTC, where it holds times such as "
            f"{times[shifted].iloc[0]}. They look like the midnights of another zone, so the dates "
            "may be a day out. Name the zone in which R ran, as in .dt.tz_convert('Europe/Oslo'), "
            "or make them Dates in R."
        )
