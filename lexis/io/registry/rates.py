"""`read_rates`: a `RateTable` from a registry's file."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from lexis.core.errors import LexisError, check_choice, check_positive, listed, warn
from lexis.core.labels import folded
from lexis.core.types import File, Table, Values
from lexis.frames import as_pandas
from lexis.io.registry import bands, measures, rows
from lexis.io.registry.layout import Long, read_long
from lexis.io.registry.names import (
    AGE,
    DIMENSIONS,
    MEASURES,
    PERIOD,
    SEX,
    VALUE,
    answers_to,
    is_total,
    role_of,
)
from lexis.io.registry.scales import find_scales, join_ends
from lexis.io.registry.unread import warn_of_unread_words
from lexis.io.tables.formats import naming, read_sheets, sheet_of
from lexis.io.tables.sheet import Options, Sheet
from lexis.population.bands import warn_if_not_starts
from lexis.population.keys import sex_of
from lexis.population.ratetable import RateTable, as_mapping, note_reading, warn_if_coded


def read_rates(
    path: File | Table | Sequence[File | Table] | Mapping[Any, File | Table],
    where: Mapping[str, Values] | Values | None = None,
    *,
    scales: Mapping[str, str] | Sequence[str] | None = None,
    by: Mapping[str, str] | Sequence[str] | None = None,
    rate: str | None = None,
    unit: float | None = None,
    open_ended: str | Sequence[str] | None = None,
    events: str | None = None,
    person_time: str | None = None,
    death_probability: str | None = None,
    survival_probability: str | None = None,
    measure: Literal["rate", "death_probability", "survival_probability"] | None = None,
    last_width: Mapping[str, float] | None = None,
    sheet: str | int | None = None,
    missing: Values | Mapping[str, Values] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    names: Sequence[str] | None = None,
) -> RateTable:
    """Read a population's rates from a registry's file, as it was downloaded.

    Reads files of the Human Mortality Database, Eurostat, the ONS and CDC WONDER, Stata's
    ``popmort`` files, R's ``ratetable``, and any long or wide table with the usual column names.
    The timescales are named ``age`` and ``per``. Sex, and any other column that tells rows apart,
    become keys. Print the result to see which columns were read as what.

    Parameters
    ----------
    path : path, open file or DataFrame, or a list or mapping of them
        Several are put together, such as deaths and exposures. A mapping labels its files: by
        sex, as in ``{"F": ..., "M": ...}``, or else in a key named ``file``.
    where : mapping of column to value or values, optional
        The part to read, such as ``{"geo": "DK"}``. ``"cause"`` and ``"region"`` stand for the
        column of that kind, and a bare value is looked for in every column.
    scales, by, rate, unit, open_ended, events, person_time, death_probability, \
survival_probability, last_width : optional
        As for `RateTable`, where the file's own names and units leave them open.
    measure : {"rate", "death_probability", "survival_probability"}, optional
        What the values are, in a table that does not name them. Probabilities are for one year.
    sheet, missing, encoding, separator, decimal, skip, names : optional
        As for `read_table`.

    Examples
    --------
    >>> import io
    >>> import lexis
    >>> text = "Deaths per 1000\\nYear,Age,Women,Men\\n2000,0-64,2,3\\n2000,65+,45,:\\n"
    >>> lexis.read_rates(io.StringIO(text))
    RateTable: 3 rates per person-year
      age   0 to 65+, 2 bands of width 65
      per   2000 to 2001, 1 band of width 1
      sex   'Female', 'Male'
      gaps  1 cell missing: age=65, per=2000, sex='Male'
      read  'rate' as rates per 1,000 person-years; 'Age' as age, 'Year' as per
    """
    columns = (events, person_time, rate, death_probability, survival_probability)
    given = {role: name for role, name in zip(MEASURES, columns, strict=True) if name is not None}
    stated = [*given.values(), *as_mapping(scales).values(), *as_mapping(by).values()]
    if not all(isinstance(name, str) for name in stated):
        raise LexisError("read_rates takes names of columns. For anything else, use RateTable.")
    if measure is not None:
        check_choice("measure", measure, MEASURES[2:])
        if given:
            raise LexisError(f"Give measure= or {next(iter(given))}=, not both.")
    widths = {name: check_positive("last_width", w) for name, w in (last_width or {}).items()}
    unit = None if unit is None else check_positive("unit", unit)
    options = Options(sheet, encoding, separator, decimal, skip, names, missing=missing)
    paths = _labelled_paths(path)
    if not paths:
        raise LexisError("read_rates needs a file, but the list is empty.")
    files = [(labels, _sheets(each, options)) for labels, each in paths]

    with naming(*(each for _, each in paths)):
        long = read_long(files, options, set(map(folded, stated)))
        long, in_file = _selected(long, where)
        long = measures.spread_indicators(long)
        if measure is not None:
            given = {measure: measures.only_measure(long, measure)}
        long, scale_columns, keys = _cells(long, in_file.keys(), scales, by, given, unit)
        roles = {s: s if s in (AGE, PERIOD) else role_of(c) for s, c in scale_columns.items()}
        table = pd.DataFrame({name: long.frame[c] for name, c in (scale_columns | keys).items()})
        by_role = {role: table[scale] for scale, role in roles.items()}
        if len(paths) > 1 and SEX not in keys and table.duplicated(keep=False).all():
            raise LexisError(
                "They hold the same cells, and nothing in them tells them apart. Label them, as "
                "in read_rates({'F': one, 'M': other})."
            )
        periods = by_role.get(PERIOD)
        for scale in (s for s, role in roles.items() if role == PERIOD):
            if table[scale].nunique() == 1:  # its length shows among those that where= left out
                periods = pd.Series(in_file.get(scale_columns[scale], table[scale]))
        chosen = measures.choose_measures(long, given, unit)
        table["rate"], reading = measures.rates(
            long, chosen, given, unit, by_role.get(AGE), periods, bool(given) and not measure
        )
        for scale, role in roles.items():
            given_labels = table[scale]
            table = bands.finest_bands(table, scale, role)
            labels = in_file.get(scale_columns[scale], ())
            table[scale] = bands.with_ends(table[scale], role, labels, widths.get(scale))
            if any(isinstance(band, pd.Interval) for band in table[scale].unique()):
                warn_if_not_starts(given_labels, scale_columns[scale])  # which RateTable cannot see
            if role == PERIOD and table[scale].nunique() == 1:
                widths.setdefault(scale, 1.0)
        found = RateTable(
            table, list(scale_columns), list(keys), "rate", 1, open_ended, last_width=widths
        )
    if AGE in found.bands and AGE not in as_mapping(scales) and found.bands[AGE].starts[0] == 0:
        # Codes from 1 are doubted by their numbers alone, when the column is found.
        warn_if_coded(found, AGE, f"give scales={{{AGE!r}: {scale_columns[AGE]!r}}}")
    warn_of_unread_words(long, chosen, given, unit, scale_columns, as_mapping(scales))
    note_reading(found, reading, scale_columns | keys)
    return found


def _labelled_paths(path: Any) -> list[tuple[dict[str, Any], Any]]:
    """Each file, with the column that a mapping of files adds to it."""
    if not isinstance(path, Mapping):
        return [({}, each) for each in (path if isinstance(path, list | tuple) else [path])]
    key = SEX if all(map(sex_of, path)) else "file"
    return [({key: label}, each) for label in path for _, each in _labelled_paths(path[label])]


def _sheets(path: Any, options: Options) -> list[Sheet]:
    if isinstance(path, str | os.PathLike) or not hasattr(path, "columns"):
        with naming(path):
            return read_sheets(path, options)
    frame = path.reset_index() if any(getattr(getattr(path, "index", None), "names", ())) else path
    return [sheet_of(as_pandas(frame, "read_rates"))]


def _selected(long: Long, where: Any) -> tuple[Long, dict[str, Any]]:
    """The rows that `where` asks for, and all values of the columns that it names."""
    frame = rows.mark_totals(long.frame)
    frame = frame.assign(**{n: rows.filled_down(frame[n]) for n in long.named(AGE, PERIOD, SEX)})
    text = [name for name in frame.columns if frame[name].dtype.kind == "O"]
    frame = frame.assign(**{name: _one_spelling(frame[name]) for name in text})
    chosen, named = rows.select(frame, where)
    in_file = {name: frame[name].dropna().unique() for name in named}
    return replace(long, frame=join_ends(chosen)), in_file


def _cells(
    long: Long,
    selected: Collection[str],
    scales: Any,
    by: Any,
    given: Mapping[str, str],
    unit: float | None,
) -> tuple[Long, dict[str, str], dict[str, str]]:
    """The rows that are cells, and the columns of their timescales and of their keys."""
    chosen = measures.choose_measures(long, given, unit)
    taken = {*chosen.values()}
    scale_columns = find_scales(long, scales, taken | {*as_mapping(by).values()})
    taken |= {*scale_columns.values()}

    frame = long.frame
    frame = frame[frame[list(taken)].notna().any(axis=1)]
    if SEX not in selected and any(SEX in long.repeated.get(name, ()) for name in chosen.values()):
        # A measure that the file does not divide by sex is that of both together.
        both = rows.rows_where(frame[SEX], is_total)
        frame = frame[both] if both.any() else frame
    keys = {key: rows.column_named(frame, name, "by") for key, name in as_mapping(by).items()}
    others = [name for name in frame.columns if name not in taken and _may_be_key(frame[name])]
    if by is not None:
        # A key that is not wanted is summed over, if the table has its total.
        for name in (name for name in others if name not in {*keys.values(), *selected}):
            total = rows.rows_where(frame[name], is_total)
            frame = frame[total] if total.any() else frame
    totalled = [n for n in others if n not in selected and frame[n].nunique() == 2]
    totalled = [name for name in totalled if rows.rows_where(frame[name], is_total).any()]
    frame = rows.without_totals(
        frame, [*scale_columns.values(), *(n for n in others if n not in selected)]
    )
    for scale, name in list(scale_columns.items()):
        frame = bands.without_open_rest(frame, name)
        if rows.rows_where(frame[name], is_total).all():
            del scale_columns[scale]
        elif frame[name].dtype.kind not in "iufM":
            frame = frame.assign(**{name: rows.relabel(frame[name], bands.as_band)})
    if by is None:
        keys = _find_keys(frame, list(scale_columns.values()), others)
        _warn_of_lone_parts(frame, [name for name in totalled if name not in keys.values()])
    frame = frame.assign(**{name: _tidy_key(frame[name]) for name in keys.values()})
    long = replace(long, frame=frame.reset_index(drop=True))
    _check_divided_alike(long, chosen, given, [*scale_columns.values(), *keys.values()])
    return long, scale_columns, keys


def _warn_of_lone_parts(frame: pd.DataFrame, names: Sequence[str]) -> None:
    """Warn of a column that is no key because it had only a total and one part of it."""
    for name in names:
        if role_of(name) is None and len(left := frame[name].dropna().unique()) == 1:
            warn(
                f"{name!r} holds a total and {listed(left)}. Only the rates of {listed(left)} are "
                f"read, and they will apply to everyone. Choose with where={{{name!r}: ...}}."
            )
            return


def _check_divided_alike(
    long: Long, chosen: Mapping[str, str], given: Collection[str], axes: Sequence[str]
) -> None:
    """A number that the file gives once must not count in several cells.

    Only a population can: for each cause or, if the user says so, for each year.
    """
    for role, name in chosen.items():
        for axis in (axis for axis in axes if axis in long.repeated.get(name, ())):
            labels = long.frame[axis].dropna().unique()
            may_share = role == "person_time" and role_of(axis) not in (AGE, SEX)
            if len(labels) > 1 and not may_share:
                raise LexisError(
                    f"{name!r} is not divided by {axis!r}, as other columns are, so it would "
                    f"count in full for each of {listed(labels, 4)}. Divide it likewise, or sum "
                    "the others."
                )
            is_assumed = len(labels) > 1 or role_of(axis) in DIMENSIONS
            if is_assumed and role not in given and not answers_to(axis, "cause"):
                warn(
                    f"{name!r} is not divided by {axis!r}, so all of it is taken for "
                    f"{'each of ' * (len(labels) > 1)}{listed(labels, 4)}. If that is right, "
                    f"name it with {role}= to say so."
                )


def _may_be_key(column: pd.Series) -> bool:
    role = role_of(str(column.name))
    if role in (*MEASURES, VALUE, "remark", AGE, PERIOD) or column.isna().all():
        return False
    return role == SEX or not rows.is_fractional(column)


def _find_keys(frame: pd.DataFrame, scales: list[str], others: Sequence[str]) -> dict[str, str]:
    """Sex, and the fewest other columns that tell the rows apart."""
    sexes = [name for name in others if role_of(name) == SEX]
    sexes = sexes or [n for n in others if rows.rows_where(frame[n], _is_sex_word).all()]
    worded = {name for name in sexes if rows.rows_where(frame[name], _is_sex_word).any()}
    sexes.sort(key=lambda name: name not in worded)
    keys = {SEX: sexes[0]} if sexes and not rows.rows_where(frame[sexes[0]], is_total).all() else {}
    # Numbers that are nearly all different are a measure of some kind, or number the rows.
    extra = [
        name
        for name in others
        if name not in sexes
        and frame[name].nunique() > 1
        and (frame[name].dtype.kind not in "iuf" or 2 * frame[name].nunique() <= len(frame))
    ]
    codes = pd.DataFrame({n: pd.factorize(frame[n])[0] for n in (*scales, *keys.values(), *extra)})
    repeats = codes.duplicated().sum()
    # Of two columns that say the same, the one with text stays, or else the first.
    for name in sorted(extra, key=lambda name: frame[name].dtype.kind in "iuf")[::-1]:
        if len(codes.columns) > 1 and codes.drop(columns=name).duplicated().sum() == repeats:
            codes = codes.drop(columns=name)
    return keys | {name: name for name in extra if name in codes}


def _is_sex_word(label: Any) -> bool:
    return sex_of(str(label).partition(":")[0]) is not None


def _one_spelling(column: pd.Series) -> pd.Series:
    """Labels that differ only in case or padding, or that name one sex, all as the first."""
    values = [value for value in column.dropna().unique() if isinstance(value, str)]
    of_sex = role_of(str(column.name)) == SEX or all(sex_of(v) or is_total(v) for v in values)

    def meaning(label: Any) -> str:
        return (of_sex and sex_of(label)) or folded(label)

    first = {meaning(value): value for value in reversed(values)}
    if len(first) == len(values):
        return column
    return rows.relabel(column, lambda label: first.get(meaning(label), label))


def _tidy_key(column: pd.Series) -> pd.Series:
    """Sexes without Eurostat's labels, and whole numbers as integers."""

    def tidy(label: Any) -> Any:
        if isinstance(label, str):
            return label.partition(":")[0] if _is_sex_word(label) else label
        return int(label) if isinstance(label, float) and label.is_integer() else label

    return rows.relabel(column, tidy)
