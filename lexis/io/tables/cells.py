"""From columns of text to numbers, dates and labels, with one decimal mark for the whole table."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis.core.errors import LexisError, listed, suggestion
from lexis.core.labels import as_label
from lexis.frames import Ref
from lexis.io.tables.sheet import MISSING, Options, Sheet
from lexis.kernels.runtime import in_parallel
from lexis.times.date_survey import Survey, TextColumn, settle_order
from lexis.times.date_text import DateFormat, read_texts

_MISSING_LABELS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N", ".")
_SPACING = " '’\xa0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_SAMPLE = 50
# What is read in one way only, so that Arrow can convert it without the cost of patterns.
_PLAIN_MISSING = ("", "NA", "NaN", "nan", ".")
_PLAIN_DATE = re.compile(r"[1-9]\d{3}-\d\d-\d\d")
_SURE_FLOAT = re.compile(r"-?(?:(?:0|\d{4,})\.\d+|\d+\.(?:\d\d?|\d{4,}))(?:e[-+]?\d+)?")


def _number_pattern(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_SPACING}]"
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return (
        rf"(?i)^[-+−]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)$"
    )


@dataclass(frozen=True)
class _Text:
    """A column that is yet to be converted."""

    labels: pa.ChunkedArray
    """The column as it is if it stays text."""
    values: pa.ChunkedArray = None
    """The same with more marks taken as missing, if it may hold numbers or dates."""
    marks: tuple[str, ...] = ()
    """The decimal marks with which all its values are numbers."""

    def first(self, pattern: str) -> str | None:
        """The first value that matches."""
        found = pc.filter(self.values, pc.match_substring_regex(self.values, pattern))
        return found[0].as_py() if len(found) else None


def convert(sheet: Sheet, options: Options) -> list[pd.Series]:
    """The sheet's columns in their types, without empty rows and repeats of the header."""
    if isinstance(options.missing, Mapping):
        require_columns(sheet, options.missing, "missing")
    codes = [options.missing_in(name) for name in sheet.names]

    def examine(at: int) -> Any:
        column, keep_text = sheet.columns[at], sheet.names[at] in options.text
        if not is_text(column):
            is_date = getattr(column, "type", None) == pa.date32()
            return column.cast(pa.timestamp("us")) if is_date else column
        plain = None if keep_text else _plain(column, sheet.separator is not None, options)
        return _examine(column, keep_text, options, codes[at]) if plain is None else plain

    if all(isinstance(column, pd.Series) for column in sheet.columns):
        return list(map(_without, sheet.columns, codes))
    sheet = _without_empty_rows(sheet)
    columns = list(in_parallel(examine, range(len(sheet.columns))))
    mark = options.decimal or _settle_mark(sheet, columns, options.counts)
    columns = _with_dates(sheet.names, columns, options.date_format)

    def finish(at: int) -> pd.Series:
        column = columns[at]
        if isinstance(column, _Text):
            column = _numbers(column, mark) if mark in column.marks else _one_form(column.labels)
        return _without(_to_series(column), codes[at])

    return list(in_parallel(finish, range(len(columns))))


def require_columns(sheet: Sheet, names: Iterable[str], argument: str) -> None:
    """Refuse an option that names a column which the sheet lacks."""
    for name in names:
        if name not in sheet.names:
            raise LexisError(
                f"{argument} names the column {name!r}, which it lacks."
                f"{suggestion(name, sheet.names)} Its columns are {listed(sheet.names, 30)}."
            )


def is_text(column: Any) -> bool:
    """Whether a column of a sheet is text that is yet to be read."""
    return not isinstance(column, pd.Series) and column.type == pa.large_string()


def _without_empty_rows(sheet: Sheet) -> Sheet:
    # Typed columns rule most rows out at no cost, so they go first.
    order = sorted(range(len(sheet.columns)), key=lambda at: is_text(sheet.columns[at]))
    rows = None
    for at in order:
        column = sheet.columns[at] if rows is None else sheet.columns[at].take(rows)
        if is_text(column):
            texts = pa.array(["", sheet.names[at]], column.type)
            empty = pc.is_in(pc.utf8_trim_whitespace(column.fill_null("")), texts)
        else:
            empty = column.is_null()
        found = np.flatnonzero(empty.to_numpy())
        rows = found if rows is None else rows[found]
        if not len(rows):
            return sheet
    kept = np.ones(len(sheet.columns[0]), bool)
    kept[rows] = False
    columns = [column.filter(kept) for column in sheet.columns]
    return Sheet(sheet.names, columns, separator=sheet.separator)


def _blank(column: pa.ChunkedArray, where: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(where, None, column) if pc.any(where).as_py() else column


def _is_in(column: pa.ChunkedArray, texts: Sequence[str]) -> pa.ChunkedArray:
    return pc.is_in(column, pa.array(texts, column.type))


def _all_match(column: pa.ChunkedArray, pattern: str) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (column[:_SAMPLE], column)
    )


def plain_type(sample: set[str], delimited: bool, options: Options) -> pa.DataType | None:
    """Integers, decimals or ISO dates, if some values are all one of these commonest cases."""
    if options.missing is not None or not delimited or not sample:
        kind = pa.int64()
    elif all(map(_PLAIN_DATE.fullmatch, sample)) and not options.date_format:
        kind = pa.date32()
    else:
        sure = options.decimal != "," and any(map(_SURE_FLOAT.fullmatch, sample))
        kind = pa.float64() if sure else pa.int64()
    if kind == pa.int64() and options.date_format and DateFormat(options.date_format).digits:
        return None
    return None if _cast(pa.array(sample, pa.large_string()), kind) is None else kind


def _plain(column: pa.ChunkedArray, delimited: bool, options: Options) -> pa.ChunkedArray | None:
    """The column in its `plain_type`, if it is wholly of that."""
    first = set(column[: 4 * _SAMPLE].to_pylist())
    sample = first - {None, *_PLAIN_MISSING}
    if (kind := plain_type(sample, delimited, options)) is None:
        return None
    values = _cast(column, kind) if first == sample else None
    if values is None and kind != pa.int64():
        values = _cast(_blank(column, _is_in(column, _PLAIN_MISSING)), kind)
    if values is None:
        return None
    if kind == pa.date32():
        return values.cast(pa.timestamp("us"))
    # Of all that begins with a zero, only '0' and '0.…' are numbers; the rest are codes.
    zero = pc.starts_with(column, "0")
    if not pc.any(zero).as_py():
        return values
    padded = pc.and_(zero, pc.greater(pc.binary_length(column), 1))
    if kind == pa.float64() and pc.any(padded).as_py():
        padded = pc.and_not(padded, pc.starts_with(column, "0."))
    return None if pc.any(padded).as_py() else values


def _cast(column: Any, kind: pa.DataType) -> Any:
    try:
        return column.cast(kind)
    except pa.ArrowInvalid:
        return None


def _examine(column: pa.ChunkedArray, keep_text: bool, options: Options, codes: list[Any]) -> Any:
    """A column in its final type or, where that depends on the other columns, a `_Text`."""
    column = pc.utf8_trim(column, " \t\r\n\xa0\u200b\ufeff")
    if pc.any(pc.starts_with(column[:_SAMPLE], '="')).as_py():  # how exports guard zeros from Excel
        column = pc.replace_substring_regex(column, '^="(.*)"$', r"\1")
    stated = [as_label(value) for value in codes]
    if keep_text:
        return _Text(_blank(column, _is_in(column, ["", *stated])))
    blanks = [label for label in _MISSING_LABELS if label not in options.labels]
    labels = _blank(column, _is_in(column, [*blanks, *stated]))

    def without_marks(texts: pa.ChunkedArray) -> pa.ChunkedArray:
        return _blank(texts, _is_in(pc.utf8_lower(texts), [*MISSING, *map(str.lower, stated)]))

    sample = without_marks(labels[: 100 * _SAMPLE]).drop_null()[:_SAMPLE]
    if len(sample) and _all_match(sample, "^[A-Z]{2}$") and len(sample.unique()) > 4:
        return _Text(_blank(column, _is_in(column, ["", *stated])))  # NA is Namibia
    if not _all_match(sample, r"(?i)\d|^(?:true|false|[-+]?inf(?:inity)?)$"):
        return _Text(labels)
    values = without_marks(labels)
    if values.null_count == len(values):
        only_labels = pc.any(_is_in(pc.utf8_lower(labels), ["none", "-", "?"])).as_py()
        return (
            _Text(labels) if only_labels else pa.chunked_array([pa.nulls(len(values), "float64")])
        )
    if _all_match(values, "(?i)^(?:true|false)$"):
        return pc.equal(pc.utf8_lower(values), "true")
    marks = tuple(mark for mark in _OTHER if _all_match(values, _number_pattern(mark)))
    text = _Text(labels, values, marks)
    # Ids such as 12E3, or longer than any integer, would not survive as floats.
    if marks and text.first(r"\d[eE]\d|^\d{19}") and not text.first(r"[.,]|[eE][-+]"):
        return _Text(labels)
    return text


def _one_form(labels: pa.ChunkedArray) -> pa.ChunkedArray:
    """Join labels that look the same, but for a no-break space or an accent stored on its own."""
    if pc.all(pc.string_is_ascii(labels), min_count=0).as_py():
        return labels
    odd = labels.filter(pc.match_substring_regex(labels, "[\xa0\u0300-\u036f]")).unique()
    if not len(odd):
        return labels
    forms = odd.to_pandas().astype(object).str.normalize("NFC").str.replace("\xa0", " ")
    plain = pa.array(forms, labels.type)
    joined = pc.if_else(pc.is_in(plain, labels), plain, odd)
    return pc.coalesce(joined.take(pc.index_in(labels, odd)), labels)


def _settle_mark(sheet: Sheet, columns: Sequence[Any], counts: Sequence[str]) -> str:
    """The decimal mark. A column that fits only the other one stays text."""
    numeric = {at: c for at, c in enumerate(columns) if isinstance(c, _Text) and c.marks}
    shown = {column.marks[0] for column in numeric.values() if len(column.marks) == 1}
    if sheet.separator and any(
        getattr(c, "type", None) == pa.float64() and c.null_count < len(c) for c in columns
    ):
        shown.add(".")
    usual = "," if sheet.separator == ";" else "."
    if (
        not shown
        and usual == "."
        and any(
            (sheet.names[at] in counts and column.first(",")) or _groups_thousands(column, ",")
            for at, column in numeric.items()
        )
    ):
        shown.add(".")
    for at, column in numeric.items():
        example = column.first("[.,]") if len(column.marks) == 2 else None
        if example is None:
            continue
        if len(shown) == 1:
            unclear = shown == {","} and sheet.separator == "," and "." in example
        elif shown or "," in example or usual == ",":
            unclear = True
        else:
            is_count = sheet.names[at] in counts and sheet.separator != ","
            unclear = is_count or _groups_thousands(column, ".")
        if unclear:
            raise LexisError(
                f"The column {sheet.names[at]!r} holds {example!r}, and nothing shows whether that "
                "has decimals or thousands. Give the decimal mark: decimal='.' or decimal=','."
            )
    return shown.pop() if len(shown) == 1 else usual


def _groups_thousands(column: _Text, mark: str) -> bool:
    """No program that writes 12 beside 1.25 would write 1.250."""
    return bool(column.first(rf"[{mark}]\d\d0$") and column.first(r"^[1-9]\d*$"))


def _numbers(column: _Text, mark: str) -> pa.ChunkedArray:
    values = column.values
    if column.first(f"[{_OTHER[mark]}{_SPACING}−]|^[+]"):
        values = pc.replace_substring_regex(values, f"[{_OTHER[mark]}{_SPACING}]|^[+]", "")
        values = pc.replace_substring(values, "−", "-")
    values = pc.replace_substring(values, ",", ".") if mark == "," else values
    with contextlib.suppress(pa.ArrowInvalid):
        values[: 100 * _SAMPLE].cast(pa.int64())
        return values.cast(pa.int64())
    return values.cast(pa.float64())


def _with_dates(names: Sequence[str], columns: list[Any], date_format: str | None) -> list[Any]:
    """Convert the columns that hold dates, but for those whose reading nothing settles."""
    layout = None if date_format is None else DateFormat(date_format)
    found = {}
    for at, column in enumerate(columns):
        if isinstance(column, _Text) and column.values is not None:
            sample = read_texts(column.values.drop_null()[:_SAMPLE].combine_chunks(), layout)
            if (~np.isnan(np.fmin(sample.day_first, sample.month_first))).mean() > 0.5:
                values = column.values
                if layout and layout.digits:  # as numbers, 08031990 lost its zero
                    values = pc.replace_substring_regex(
                        values, rf"^\d{{{layout.digits - 1}}}$", r"0\0"
                    )
                series = pd.Series(pd.arrays.ArrowStringArray(values))
                text = TextColumn.of(series, layout)
                found[at] = text, Survey(Ref("", repr(names[at]), names[at]), text.survey(), layout)
    try:
        order, settled = settle_order([survey for _, survey in found.values()], layout), True
    except LexisError:
        if layout is not None:
            raise
        order, settled = None, False  # the verb that is given these columns will say why
    columns = list(columns)
    for at, (text, survey) in found.items():
        if layout is not None:
            survey.check(names)
        faulty = any(survey[name] for name in ("unreadable", "short year", "number"))
        ordered = any(survey[name] for name in ("day first", "month first", "either"))
        if not faulty and (settled or not ordered):
            days = text.by_row(text.readings.days(order))
            whole = np.floor(np.nan_to_num(days))
            # Days as floats hold the time of day to better than a millisecond.
            clock = np.round((np.nan_to_num(days) - whole) * 86_400e3).astype(np.int64)
            micro = 1000 * (whole.astype(np.int64) * 86_400_000 + clock)
            columns[at] = pa.array(micro, pa.timestamp("us"), mask=np.isnan(days))
    return columns


def _to_series(column: Any) -> pd.Series:
    if column.null_count and column.type == pa.bool_():
        return column.to_pandas().astype("boolean")
    if column.null_count and column.type == pa.int64() and pc.max(pc.abs(column)).as_py() > 2**53:
        return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    series = column.to_pandas()
    shared = isinstance(series.dtype, np.dtype) and not series.array._ndarray.flags.writeable
    return series.copy() if shared else series


def _without(series: pd.Series, missing: Sequence[Any]) -> pd.Series:
    """Blank the user's codes for a missing value, however the file spells their numbers."""
    if not missing:
        return series
    codes = pd.Series(list(missing), dtype=object)
    if series.dtype.kind == "M":
        return series.mask(series.astype(str).isin(codes.map(str)))
    if series.dtype.kind in "iuf":
        codes = pd.to_numeric(codes, errors="coerce").dropna()
    return series.mask(series.isin(codes)) if series.isin(codes).any() else series
