"""The values of a formula's factors: numbers or levels, and the coding of levels as columns."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion, warn
from lexis.core.labels import as_label, find, folded
from lexis.formula.expression import Categorised, Expression
from lexis.formula.rows import take_rows
from lexis.formula.undefined import hidden_undefined, may_hide_undefined
from lexis.frames.codes import factorize, sums_by_code
from lexis.times.calendar import date_names, month_names
from lexis.times.dates import decimal_year, kind_of

_MANY_LEVELS = 100


@dataclass(frozen=True)
class Numbers:
    """A numeric factor on some rows."""

    columns: np.ndarray
    """Indexed by column, then by row."""
    fields: tuple[Any, ...] | None
    """The names of the columns; None for a single one with no name."""
    whole: Numbers | None = None
    """If the factor's columns add up to a constant, all of them; `columns` then lacks one."""

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.columns).any(axis=0)

    def without(self, rows: np.ndarray) -> Numbers:
        """Missing in `rows` too."""
        whole = self.whole and self.whole.without(rows)
        return Numbers(np.where(rows, np.nan, self.columns), self.fields, whole)


@dataclass(frozen=True)
class Labels:
    """A categorical factor on some rows."""

    codes: np.ndarray
    values: list[Any]
    declared: bool
    """Whether `values` are in an order that the user chose."""
    options: Categorised

    @property
    def missing(self) -> np.ndarray:
        return self.codes < 0

    def without(self, rows: np.ndarray) -> Labels:
        """Missing in `rows` too."""
        return replace(self, codes=np.where(rows, np.intp(-1), self.codes))


def evaluate(expression: Expression, data: pd.DataFrame) -> Numbers | Labels:
    """The factor on the rows of `data`."""
    value = _computed(expression, data)
    if expression.column is not None or not may_hide_undefined(expression):
        return value
    return value.without(hidden_undefined(expression, data))


def _computed(expression: Expression, data: pd.DataFrame) -> Numbers | Labels:
    column = expression.column
    value = expression(data) if column is None else data[column]
    options = value if isinstance(value, Categorised) else None
    value = value if options is None else options.values
    metadata = getattr(value, "__formulaic_metadata__", None)
    value = getattr(value, "__wrapped__", value)
    if metadata is not None and metadata.kind.value == "categorical":
        options = options or Categorised(None)
    if isinstance(value, Mapping):
        value = pd.DataFrame({k: v for k, v in value.items() if not str(k).startswith("__")})
    if np.ndim(value) not in (1, 2) or len(value) != len(data):
        raise LexisError(f"{expression.text} in the formula does not give one value for each row.")
    if np.ndim(value) == 2:
        return _several_columns(value, metadata)
    series = value if isinstance(value, pd.Series) else pd.Series(value)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if options is None and not declared:
        is_flag = series.dtype == object and pd.api.types.infer_dtype(series) == "boolean"
        kind = "number" if is_flag else kind_of(series)
        if kind == "number":
            return Numbers(_floats(series)[None], None)
        if kind != "text":
            raise LexisError(
                f"{expression.text} in the formula holds {kind}s. Make them numbers first, as with "
                "lexis.decimal_year."
            )
    codes, values = factorize(series)
    options = options or Categorised(None)
    return Labels(
        codes,
        values,
        declared,
        Categorised(None, options.contrasts, levels=options.levels, ref=options.ref),
    )


def _several_columns(value: Any, metadata: Any) -> Numbers:
    fields = getattr(value, "columns", getattr(metadata, "column_names", None))
    columns = np.asarray(value, dtype=float).T
    fields = tuple(range(len(columns)) if fields is None else fields)
    whole = Numbers(columns, fields)
    if metadata is None or not metadata.spans_intercept or metadata.drop_field not in fields:
        return whole
    at = fields.index(metadata.drop_field)
    return Numbers(np.delete(columns, at, axis=0), fields[:at] + fields[at + 1 :], whole)


def _floats(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return np.asarray(series.to_numpy(), dtype=float)
    return series.to_numpy(float, na_value=np.nan)


def check_row_by_row(expression: Expression, data: pd.DataFrame) -> None:
    """Refuse a factor whose value in a row depends on which other rows there are."""
    parts = [variable for variable, _ in expression.breakpoints] or [expression]
    if all(part.column or part.categorised_column for part in parts):
        return
    whole = evaluate(expression, data.reset_index(drop=True))
    order = np.argsort(pd.factorize(data[expression.columns[0]], sort=True)[0])
    half = (len(data) + 1) // 2
    for rows in (order[:half], order[-half:][::-1], order[[-1, -1]]):
        _require_same_alone(expression, data, whole, rows)


def check_among_all(expression: Expression, data: pd.DataFrame, whole: Numbers | Labels) -> None:
    """`check_row_by_row` for what shows only among many rows, such as the count of a level.

    `whole` is the factor on `data`.
    """
    if len(data) < 2 or expression.categorised_column:
        return
    if expression.basis is not None:
        for part in filter(_calls_function, expression.arguments):
            check_among_all(part, data, evaluate(part, data))
    elif _calls_function(expression):
        if isinstance(whole, Numbers):  # its extremes are where a rare rule would act
            rare = np.append(whole.columns.argmin(axis=1), whole.columns.argmax(axis=1))
        else:
            rare = np.zeros(len(whole.values) + 1, int)
            rare[whole.codes] = np.arange(len(data))
        spread = np.linspace(0, len(data) - 1, 16).astype(int)
        _require_same_alone(expression, data, whole, np.unique([*spread, *rare[:_MANY_LEVELS]]))


def _calls_function(expression: Expression) -> bool:
    """Whether it calls more than `I`, `C` and numpy's elementwise functions."""

    def is_plain(function: ast.expr) -> bool:
        match function:
            case ast.Name(name):
                return name in ("I_", "C_", "_lexis_rounded")
            case ast.Attribute(ast.Name(module), name):
                return isinstance(getattr(expression.names.get(module), name, None), np.ufunc)
        return False

    return not all(is_plain(n.func) for n in ast.walk(expression.tree) if isinstance(n, ast.Call))


def _require_same_alone(
    expression: Expression, data: pd.DataFrame, whole: Numbers | Labels, rows: np.ndarray
) -> None:
    def plain(factor: Numbers | Labels, rows: Any) -> np.ndarray:
        if isinstance(factor, Numbers):
            return factor.columns.T[rows]
        return np.array([str(factor.values[at]) if at >= 0 else "" for at in factor.codes[rows]])

    among = plain(whole, rows)
    alone = plain(own := evaluate(expression, take_rows(data, rows)), slice(None))
    if (whole.missing[rows] & own.missing).all():  # with no value, it has no type
        return
    same = alone.shape == among.shape and (
        np.allclose(alone, among, 1e-9, 1e-12, equal_nan=True)
        if alone.dtype.kind == among.dtype.kind == "f"
        else np.array_equal(alone, among)
    )
    if not same:
        raise LexisError(
            f"The value of {expression.text} in one row depends on the other rows, so it could "
            "not be computed for new data. Give its breaks or constants as numbers, or compute "
            "it as a column first."
        )


@dataclass(frozen=True)
class Seen:
    """What some rows show of a factor. That of two batches adds up."""

    fields: tuple[Any, ...] | None = None
    levels: frozenset[Any] | None = None
    """The levels that occur; None for a numeric factor."""
    orders: frozenset[tuple[Any, ...] | None] = frozenset()
    options: Categorised | None = None
    whole_fields: tuple[Any, ...] | None = None
    """The fields of `Numbers.whole`."""

    @classmethod
    def of(cls, factor: Numbers | Labels, used: np.ndarray) -> Seen:
        if isinstance(factor, Numbers):
            return cls(factor.fields, whole_fields=factor.whole.fields if factor.whole else None)
        codes = factor.codes if used.all() else factor.codes[used]
        occurring = np.flatnonzero(sums_by_code(codes, len(factor.values)))
        order = tuple(factor.values) if factor.declared else None
        levels = frozenset(factor.values[code] for code in occurring)
        return cls(None, levels, frozenset([order]), factor.options)

    def __add__(self, other: Seen) -> Seen:
        if self.levels is None or other.levels is None:
            return other if self.levels is None else self
        return Seen(None, self.levels | other.levels, self.orders | other.orders, self.options)


@dataclass(frozen=True, eq=False)
class Coding:
    """The levels of a categorical factor at the fit, and their contrasts."""

    text: str
    levels: tuple[Any, ...]
    contrasts: Any

    @classmethod
    def of(cls, text: str, seen: Seen) -> Coding:
        from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

        assert seen.levels is not None and seen.options is not None
        options = seen.options
        declared = next(iter(seen.orders)) if len(seen.orders) == 1 else None
        levels = (
            _sorted(seen.levels) if declared is None else [v for v in declared if v in seen.levels]
        )
        if options.levels is not None:
            positions = [_find_level(level, levels) for level in options.levels]
            if left_out := [level for at, level in enumerate(levels) if at not in positions]:
                raise LexisError(f"The levels= of {text} lack {listed(left_out)}, which occur.")
            levels = [levels[at] for at in dict.fromkeys(positions) if at >= 0]
        contrasts = (
            options.contrasts() if isinstance(options.contrasts, type) else options.contrasts
        )
        if contrasts is None:
            contrasts = TreatmentContrasts()
        elif isinstance(contrasts, str) or np.isscalar(contrasts):
            raise LexisError(f"To choose the reference level in {text}, write ref={contrasts!r}.")
        elif not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        unset = TreatmentContrasts().base
        base = getattr(contrasts, "base", unset) if options.ref is None else options.ref
        if base is not unset:
            if (at := _find_level(base, levels)) < 0:
                raise LexisError(
                    f"The reference level {base!r} of {text} does not occur in the rows at risk."
                    f"{suggestion(base, levels)} The levels are {listed(date_names(levels))}."
                )
            if not isinstance(contrasts, TreatmentContrasts):
                warn(
                    f"ref= compares each level of {text} with one, in place of "
                    f"{type(contrasts).__name__}. Give either ref= or the contrasts."
                )
            contrasts = TreatmentContrasts(levels[at])
        elif options.contrasts is options.levels is None and levels[1:] and not folded(levels[0]):
            warn(
                f"The first level of {text}, and so its reference, is the blank {levels[0]!r}. If "
                "that means unknown, make it missing or give it a name. To keep it, choose the "
                "reference with C(..., ref=)."
            )
        return cls(text, tuple(levels), contrasts)

    def columns(self, reduced: bool) -> tuple[list[str], np.ndarray]:
        """The names of the columns, and their values by column and level."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        levels = list(self.levels)
        is_wide = len(levels) > _MANY_LEVELS and type(self.contrasts) is TreatmentContrasts
        if reduced and len(levels) == 1:
            return [], np.empty((0, 1))
        matrix = self.contrasts.get_coding_matrix(levels, reduced_rank=reduced, sparse=is_wide)
        pattern = self.contrasts.get_factor_format(levels, reduced_rank=reduced)
        fields = self.contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        shown = dict(zip(levels, date_names(levels), strict=True))
        names = [pattern.format(name=self.text, field=shown.get(field, field)) for field in fields]
        table = matrix.T.toarray(order="C") if is_wide else matrix.to_numpy(float).T
        return names, np.ascontiguousarray(table, float)

    def positions(self, codes: np.ndarray, values: Sequence[Any]) -> np.ndarray:
        """Each row's position among the levels; -1 where it is missing."""
        exact = {level: at for at, level in enumerate(self.levels)}
        lookup = np.array([*(exact.get(value, -1) for value in values), -1])
        doubtful: Any = np.flatnonzero(lookup[:-1] < 0)
        if len(doubtful):
            doubtful = doubtful[
                np.bincount(codes + np.intp(1), None, len(lookup))[doubtful + 1] > 0
            ]
            lookup[doubtful] = [_find_level(values[code], self.levels) for code in doubtful]
        if unknown := [values[code] for code in doubtful if lookup[code] < 0]:
            raise LexisError(
                f"{self.text} is {listed(unknown, 5)} in the new data, but the model was fitted on "
                f"the levels {listed(date_names(self.levels))}. Use one of those."
            )
        return lookup[codes]


def _find_level(value: Any, levels: Sequence[Any]) -> int:
    """`find`, by which a date or its nominal year also names the band that starts on it."""
    if (at := find(value, levels)) >= 0 or not all(isinstance(x, Real) for x in levels):
        return at
    if isinstance(value, str | date | np.datetime64):
        with suppress(LexisError):
            value = decimal_year(value)
    if not isinstance(value, Real) or (at := find(value, levels)) >= 0:
        return at
    name, *names = month_names(np.array([value, *levels], float))
    return find(name, names)


def _sorted(levels: frozenset[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=as_label)
