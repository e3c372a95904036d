"""Which rows of a long table are cells: the user's selection, less totals."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, suggestion
from lexis.core.labels import as_list, find, folded
from lexis.frames.codes import factorize
from lexis.io.registry.names import PERIOD, SEX, answers_to, is_total, is_unknown, role_of, words
from lexis.population.bands import parse_label
from lexis.population.keys import has_doubtful_m, sex_of


def rows_where(column: pd.Series, test: Callable[[Any], bool]) -> np.ndarray:
    """The rows whose value passes a test, which sees each distinct value once."""
    codes, values = factorize(column)
    return np.array([*map(test, values), False], bool)[codes]


def relabel(column: pd.Series, label: Callable[[Any], Any]) -> pd.Series:
    """Map each distinct value once."""
    codes, values = factorize(column)
    return pd.Series([*map(label, values), None], dtype=object).take(codes).set_axis(column.index)


def column_named(frame: pd.DataFrame, name: Any, argument: str) -> str:
    """The column that an argument names, whatever its case."""
    names = list(frame.columns)
    if (at := find(name, names)) < 0:
        raise LexisError(
            f"{argument} names the column {name!r}, which the table lacks."
            f"{suggestion(name, names)} Its columns are {listed(names, 30)}."
        )
    return str(names[at])


def mark_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """CDC WONDER marks a total in its notes, and leaves blank the keys that it sums over."""
    notes = next((name for name in frame.columns if words(name) == "notes"), None)
    if notes is None or not (total := rows_where(frame[notes], is_total)).any():
        return frame
    frame = frame.copy()
    cell = ~total & frame.select_dtypes("number").notna().any(axis=1).to_numpy()  # not the footer
    for name in frame.columns.drop(notes):
        blank = frame[name].isna().to_numpy()
        if blank[total].any() and not blank[cell].any():
            frame[name] = frame[name].astype(object).mask(blank, "Total")
    return frame


def select(frame: pd.DataFrame, where: Any) -> tuple[pd.DataFrame, set[str]]:
    """The rows that `where` asks for, and the columns that it names."""
    pairs = where.items() if isinstance(where, Mapping) else [(None, v) for v in as_list(where)]
    named: set[str] = set()
    for key, wanted in pairs:
        names = [name for name in frame.columns if key is None or folded(name) == folded(key)]
        names = names or [name for name in frame.columns if answers_to(name, str(key))]
        names = names or [column_named(frame, key, "where")]
        # A label and its code stand in neighbouring columns, and either will do.
        names += [name for name in frame.columns if folded(name) == f"{folded(names[0])} code"]
        masks = {name: _matching(frame[name], wanted) for name in names}
        found = {name: mask for name, mask in masks.items() if mask is not None}
        if not found:
            searched = frame[names if key is None else names[:1]].to_numpy(object).ravel()
            values = pd.Series(searched, dtype=object).dropna().unique().tolist()
            there = "" if key is None else f" {names[0]!r} holds {listed(values, 30)}."
            hints = [suggestion(one, values) for one in as_list(wanted) if find(one, values) < 0]
            raise LexisError(
                f"where asks for {wanted!r}, which it lacks.{''.join(hints[:1])}{there}"
            )
        first = next(iter(found.values()))
        if any((mask != first).any() for mask in found.values()):
            raise LexisError(
                f"{wanted!r} is in the columns {listed(found)}. Name one, as in "
                f"where={{{next(iter(found))!r}: {wanted!r}}}."
            )
        frame, named = frame[first], named | set(found)
    return frame, named


def _matching(column: pd.Series, wanted: Any) -> np.ndarray | None:
    """The rows with any of the wanted values; None if one of those is in no row."""

    is_sex = role_of(str(column.name)) == SEX
    is_foreign = is_sex and has_doubtful_m(column.dropna().unique())

    def forms(value: Any) -> set[str]:
        texts = {folded(value), *map(folded, str(value).split(":", 1) if ":" in str(value) else ())}
        if is_sex:
            texts |= {"total" for text in texts if is_total(text)}
            texts |= {sex_of(text) or text for text in texts if not is_foreign}
        return texts

    present = {value: forms(value) for value in column.dropna().unique()}
    if role_of(str(column.name)) == PERIOD:
        for value, middle in middle_years(present).items():
            present[value].add(folded(middle.left))
    chosen = []
    for one in as_list(wanted):
        exact = [value for value in present if folded(value) == folded(one)]
        asked = forms(one) if ":" not in str(one) else set()
        chosen.append(exact or [value for value, texts in present.items() if texts & asked])
    if not (any(chosen) if isinstance(wanted, range) else chosen and all(chosen)):
        return None
    return column.isin([value for values in chosen for value in values]).to_numpy()


def filled_down(column: pd.Series) -> pd.Series:
    """Repeat a label that is written only at the head of its rows, as merged cells are."""
    blank = column.isna().to_numpy()
    if not blank.any() or blank[0] or 2 * blank.sum() < len(blank):
        return column
    heads = np.flatnonzero(~blank)
    return column.ffill() if (np.diff(heads, append=len(blank)) > 1).all() else column


def without_totals(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Leave out the totals of each column, and those of unknown age or sex."""
    for name in names:
        banded = role_of(name) in ("age", "per", "sex")

        def is_summary(label: Any, banded: bool = banded) -> bool:
            return is_total(label) or is_unknown(label) if banded else _is_plain_total(label)

        if frame[name].dtype.kind not in "iuf":
            summary = rows_where(frame[name], is_summary)
            frame = frame if summary.all() else frame[~summary]
    return frame


def _is_plain_total(label: Any) -> bool:
    # Among regions or causes, 'T' and 'ALL' may be codes like any other.
    return folded(label).partition(":")[0] in ("total", "totals") or str(label) == "All"


def middle_years(texts: Iterable[Any]) -> dict[Any, pd.Interval]:
    """The middle that each period stands for, if they overlap as 2016-2018 and 2017-2019 do."""
    labels = {text: band for text in texts if (band := parse_label(text))}
    lengths = {band.last - band.start + 1 for band in labels.values()}
    steps = np.diff(np.unique([band.start for band in labels.values()]))
    if not all(band.inclusive for band in labels.values()) or len(lengths) != 1 or not len(steps):
        return {}
    length, step = lengths.pop(), steps.min()
    # 1990-1995, 1995-2000 share their ends and do not overlap; 2017-2018, 2018-2019 do.
    if step >= length or (step == length - 1 and step > 2):
        return {}
    starts = {text: band.start + (length - step) / 2 for text, band in labels.items()}
    return {text: pd.Interval(start, start + step, "left") for text, start in starts.items()}


def is_fractional(column: pd.Series) -> bool:
    """Whether a column holds numbers that are not all whole, as no key does."""
    return column.dtype.kind == "f" and bool((column.dropna() % 1 != 0).any())


def numbers_in(frame: pd.DataFrame, name: str) -> pd.Series:
    """A measure as floats, or an error with the values that are not numbers."""
    column = frame[name]
    if column.dtype == np.float32:  # Stata's floats, as the decimals that were typed in
        return column.astype(str).astype(float)
    values = pd.to_numeric(column, errors="coerce").astype(float)
    odd = column[values.isna() & column.notna()]
    if len(odd):
        wordy = odd[odd.astype(str).str.contains(r"[^\d.,\s]")]
        odd = wordy if len(wordy) else odd
        raise LexisError(
            f"The column {name!r} is not a number in {counted(len(odd), 'row')}: "
            f"{listed(odd.unique(), 5)}. If that marks a missing value, say so with missing=; if "
            "the decimal mark is the cause, with decimal=."
        )
    return values
