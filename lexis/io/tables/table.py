"""`read_table`: a cohort from whatever file it came in."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.labels import as_label, as_list, folded
from lexis.core.types import File, Values
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, ID, REQUIRED, SCALES, TO, TRANSITION
from lexis.frames.codes import categorical, encode
from lexis.io.tables.cells import convert, is_text, require_columns
from lexis.io.tables.formats import naming, read_sheets
from lexis.io.tables.raw import choose
from lexis.io.tables.sheet import SAMPLE_ROWS, Options, Sheet

_LABELS = (FROM, TO, SCALES, TRANSITION)
_SUMMARY = re.compile(r"(?:(?:grand |sub ?)?totals?|sum|mean|average|median|count|overall):?")


def read_table(
    path: File,
    *,
    sheet: str | int | None = None,
    text: str | Sequence[str] | None = None,
    missing: Values | Mapping[str, Values] | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table from CSV or other text, Excel, Stata, SAS, SPSS, R, Parquet or Arrow.

    The kind of file, its encoding, separator, decimal mark and header are found from its content.
    A title above the table, notes below it and empty rows are left out. Ids with leading zeros
    stay text, and dates become dates if their order of day and month is certain.

    Parameters
    ----------
    path : path or open file
        It may be compressed with gzip, bzip2, xz, zstd or zip.
    sheet : str or int, optional
        The sheet of a workbook, the data frame of an R file (``"study$cohort"`` within a list),
        the data set of an .xpt file, or the file in a zip archive.
    text : column or list of columns, optional
        Columns to keep as text, such as diagnosis codes.
    missing : value, list of values, or mapping of column to those, optional
        Further codes for a missing value: ``-99`` in every column, or ``{"cigarettes": [98, 99]}``.
    date_format : str, optional
        The layout of the dates, such as ``"%d/%m/%Y"``.
    encoding, separator, decimal : str, optional
        Such as ``"cp1250"``, ``";"`` and ``","``.
    skip : int, optional
        The number of lines above the header.
    names : list of str, optional
        The column names of a file that has no header.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import io
    >>> import lexis
    >>> lexis.read_table(io.StringIO("id;born;dose\\n007;31.12.1950;1,5\\n012;01.02.1946;\\n"))
        id       born  dose
    0  007 1950-12-31   1.5
    1  012 1946-02-01   NaN
    """
    kept = as_list(text)
    options = Options(
        sheet,
        encoding,
        separator,
        decimal,
        skip,
        names,
        [*kept, *_LABELS],
        missing,
        date_format,
    )
    with naming(path):
        sheets = {each.name: each for each in read_sheets(path, replace(options, typed=True))}
        found = sheets[choose(None, list(sheets), "sheet")]
        require_columns(found, kept, "text")
        columns = convert(found, replace(options, labels=_states_in(found)))
        frame = pd.DataFrame(_by_name(found.names, columns), copy=False)
    for name in kept:
        if frame[name].dtype.kind in "iuf":
            frame[name] = frame[name].map(as_label, na_action="ignore")
    if found.merged:
        warn(
            f"In {listed(found.merged)}, some cells are merged over several rows, and all but the "
            "first of those are read as missing. Unmerge and fill them, or use .ffill()."
        )
    if summary := _summary_row(frame):
        warn(f"{summary}. Remove it if it sums up the others.")
    elif not any(isinstance(column, pd.Series) for column in found.columns):
        if skip is None and names is None:
            _warn_if_headless(frame)
        for name in frame.columns.difference([*options.text, ID], sort=False):
            _warn_if_nearly_numbers(name, frame[name])
    return _with_states(frame) if set(REQUIRED) <= set(frame.columns) else frame


def _summary_row(frame: pd.DataFrame) -> str | None:
    """Why one of the last rows seems to be no record, if one does."""
    if not frame.size:
        return None
    for back, label in enumerate(frame.iloc[:-4:-1, 0]):
        if _SUMMARY.fullmatch(folded(label)):
            return f"{'One of the last rows' if back else 'The last row'} is labelled {label!r}"
    first = frame.iloc[-1, 0]
    if len(frame) > 3 and (isinstance(first, str) or pd.isna(first)):
        sums = [column for _, column in frame.items() if column.dtype.kind in "iuf"]
        sums = [column for column in sums if pd.notna(column.iloc[-1]) and column.iloc[-1]]
        if len(sums) > 1 and all(np.isclose(c.iloc[:-1].sum(), c.iloc[-1]) for c in sums):
            return "The last row holds the sums of the columns"
    return None


def _states_in(sheet: Sheet) -> list[str]:
    """The states of a saved Lexis frame. One named 'NA' is a label in its status column too."""
    named = zip(sheet.names, sheet.columns, strict=True)
    states = [column for name, column in named if name in (FROM, TO) and is_text(column)]
    return [state for column in states for state in column.unique().to_pylist() if state]


def _warn_if_headless(frame: pd.DataFrame) -> None:
    """A record of text passes for names, but most of its cells are like those below them."""

    def is_like(name: str, column: pd.Series) -> bool:
        values = column.dropna().astype(str)
        shape = re.sub(r"\d+", "0", name)  # P01 above P02
        is_coded = shape != "0" and {*values.str.replace(r"\d+", "0", regex=True)} == {shape}
        return bool(is_coded or (values == name).any())

    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    alike = [name for name in texts if is_like(str(name), frame[name][:SAMPLE_ROWS])]
    if len(alike) > (frame.shape[1] > 1) and 2 * len(alike) >= frame.shape[1]:
        warn(
            f"The column names {listed(alike, 4)} look like the values below them. If the file has "
            "no header, its first row is lost: give names=. If it has one, say so with skip=, the "
            "number of lines above it."
        )


def _warn_if_nearly_numbers(name: str, column: pd.Series) -> None:
    """A model would take such a column for categories."""

    def worded(values: pd.Series) -> pd.Series:
        return values[~values.astype(str).str.fullmatch(r"[-+−]?[\d.,' ]+(?:[eE][-+]?\d+)?")]

    sample = column.iloc[: 2000 if column.dtype.kind == "O" else 0].dropna()
    if len(sample) and 10 * len(worded(sample)) <= len(sample):
        odd = worded(column.dropna())
        if 0 < odd.nunique() <= 5:
            warn(
                f"{name!r} is read as text, because it is not a number in "
                f"{counted(len(odd), 'row')}: {listed(odd.unique())}. If that marks a missing "
                "value, say so with missing=; if the column holds codes, name it in text=."
            )


def _by_name(names: Sequence[str], columns: Sequence[pd.Series]) -> dict[str, pd.Series]:
    """Give each column a name of its own, and drop the unnamed that hold nothing."""
    named: dict[str, pd.Series] = {}
    for at, (name, column) in enumerate(zip(names, columns, strict=True)):
        if not name and (column.isna().all() or (at == 0 and _numbers_rows(column))):
            continue
        free = name or f"column_{at + 1}"
        while free in named or (free != name and free in names):
            free += f"_{at + 1}"
        if name and free != name:
            warn(f"Two columns are named {name!r}. The later one is read as {free!r}.")
        named[free] = column
    return named


def _numbers_rows(column: pd.Series) -> bool:
    if column.dtype != np.int64 or column.iloc[0] not in (0, 1):
        return False
    return bool((np.diff(column.to_numpy()) == 1).all())


def _with_states(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a saved Lexis frame the types that text cannot hold."""
    with contextlib.suppress(LexisError):  # the verbs will say what is wrong with it
        cohort = Cohort.of(frame)
        for name in (*cohort.scales, DURATION):
            frame[name] = frame[name].astype(float)
        levels = {FROM: cohort.states, TO: cohort.states, SCALES: [",".join(cohort.scales)]}
        if cohort.stacked:
            levels[TRANSITION] = list(cohort.stacked_transitions)
        for name, labels in levels.items():
            frame[name] = categorical(encode(frame[name], labels), labels)
    return frame
