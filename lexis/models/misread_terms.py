"""Terms that compute something else than they seem to, which shows once a formula is fixed."""

from __future__ import annotations

import ast
import copy
import operator
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.columns import FROM, ID, TRANSITION
from lexis.followup.courses import MOST_MISPLACED
from lexis.followup.slips import is_age
from lexis.formula.expression import Expression, Sample
from lexis.formula.factors import Numbers, evaluate
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows
from lexis.formula.steps import may_step, misplaced_dates, values_of
from lexis.formula.undefined import ORDER_TESTS
from lexis.kernels.runtime import TOLERANCE
from lexis.models.timescales import Timescales
from lexis.times.calendar import is_year, month_names
from lexis.times.dates import read_times

Columns = Callable[[list[str]], pd.DataFrame]
_WORD = re.compile(r"(?!(?i:(?:stage |grade )?[iv]+[a-c]?)$)[^\W\d]{2}\D+")
"""A label that is no code, date or Roman numeral."""
_YEAR_LAST = re.compile(
    r"\d\d?([-/.])\d\d?\1\d\d|\d\d?[- ]?[^\W\d]{3,9}[- ]?\d\d|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
)
"""The start of a date whose text does not sort by time."""
_CUTTERS = {"cut", *ORDER_TESTS}
_ORDERS: dict[type, Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def warn_of_misread(
    fixed: Formula, sample: Sample, timescales: Timescales, baseline: Collection[str] = ()
) -> None:
    """`baseline` are the columns whose main effects the model has without any term."""
    for factor in fixed.factors.values():
        if factor.column is None and factor.categorised_column is None:
            _warn_of_inversion(factor, sample)
            _warn_of_bits(factor, sample)
            _warn_of_text_order(factor, sample)
            _warn_of_text_dates(factor, sample)
            if may_step(factor):
                _warn_of_dates(
                    factor, sample, {*timescales.known, *timescales.flowing, *timescales.starts}
                )
            for column in timescales.starts.keys() - timescales.labels.keys():
                _warn_of_date_bands(factor, column, timescales.starts[column])
                _warn_of_cut_bands(factor, column, timescales)
    _warn_of_booleans(fixed, sample, baseline)
    _warn_of_division(fixed, sample)


def _warn_of_inversion(factor: Expression, sample: Sample) -> None:
    """`~` flips all the bits of an integer, which `&` alone undoes."""
    nodes = [n for n in ast.walk(factor.tree) if isinstance(n, ast.BinOp | ast.UnaryOp)]
    masked = [n for both in nodes if isinstance(both.op, ast.BitAnd) for n in ast.walk(both)]
    for node in (n for n in nodes if isinstance(n.op, ast.Invert) and n not in masked):
        with suppress(LexisError):  # within a lambda, it has no value of its own
            value = Expression(factor.text, node, factor.names)(sample.some())
            if isinstance(value, pd.Series) and pd.api.types.infer_dtype(value) == "integer":
                warn(
                    f"In {factor.text}, ~ is applied to integers, and so turns 0 and 1 into -1 and "
                    '-2. For "not", compare with 0, as in I(x == 0).'
                )
                return


def _warn_of_bits(factor: Expression, sample: Sample) -> None:
    """Between columns of integers, `&` and `|` go bit by bit, so that 1 & 2 is 0."""
    for node in ast.walk(factor.tree):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)):
            continue
        sides = [Expression(factor.text, n, factor.names) for n in (node.left, node.right)]
        if not all(side.columns for side in sides):  # with a constant, a mask of bits is meant
            continue
        for column in filter(None, (side.column for side in sides)):
            values = sample.some()[column]
            if values.dtype.kind in "iu" and (values > 1).any():
                warn(
                    f"In {factor.text}, & and | work on the bits of {column}, so that 1 & 2 is 0. "
                    f'For "and" and "or", compare first, as in ({column} > 0).'
                )
                return


def _warn_of_text_order(factor: Expression, sample: Sample) -> None:
    """As text, '9' is above '12', and 'Distant' below 'Local'."""
    for node in (n for n in ast.walk(factor.tree) if isinstance(n, ast.Compare)):
        sides = [Expression(factor.text, n, factor.names) for n in (node.left, node.comparators[0])]
        column, limit = sorted(sides, key=lambda side: side.column is None)
        form = factor.forms.get(column.column or "")
        is_text = form is not None and form.kind == "text" and form.categories is None
        if not is_text or limit.columns or type(node.ops[0]) not in _ORDERS:
            continue
        with suppress(LexisError):  # within a lambda, it has no value of its own
            if isinstance(word := limit(None), str) and _WORD.fullmatch(word):
                warn(
                    f"{factor.text} follows the alphabet, since {column.column} has no order of "
                    "its own. Make it an ordered category, which in polars is an Enum, or list the "
                    "levels with .isin()."
                )
                return
        with suppress(LexisError, TypeError, ValueError):  # the limit need be no number
            bound, values = float(limit(None)), sample.all(column.columns).drop_duplicates()
            numbers = pd.to_numeric(column(values), errors="coerce")
            pair = (numbers, bound)[:: 1 if column is sides[0] else -1]
            as_text = Expression(factor.text, node, factor.names)(values)
            if ((as_text != _ORDERS[type(node.ops[0])](*pair)) & numbers.notna()).any():
                warn(
                    f"{factor.text} compares text, in which '9' is above '12'. Make "
                    f"{column.column} a column of numbers, and compare it with a number."
                )
                return


def _warn_of_text_dates(factor: Expression, sample: Sample) -> None:
    """As text, '02/01/1990' is before '15/06/1915'."""
    for operands in map(_cuts, ast.walk(factor.tree)):
        columns = [Expression("", node).column or "" for node in operands]
        forms = [factor.forms[column] for column in columns if column in factor.forms]
        if not forms or any(form.kind != "text" or form.ordered for form in forms):
            continue
        texts = [node.value for node in operands if isinstance(node, ast.Constant)]
        texts += [sample.some()[column].iloc[0] for column in filter(None, columns)]
        if found := [text for text in texts if isinstance(text, str) and _YEAR_LAST.match(text)]:
            warn(
                f"{factor.text} compares dates such as {found[0]!r} as text, by their first "
                "characters and not by time. Convert the column first, as with pd.to_datetime, "
                "and give a limit as '1915-06-15'."
            )
            return


def _warn_of_division(formula: Formula, sample: Sample) -> None:
    """`a / b` is `a + a:b`, which is meant only if `a` makes groups."""
    written = formula.text.replace(" ", "").replace("`", "")
    for term in (term for term in formula.terms if len(term) == 2 and "/" in written):
        if "/".join(term).replace(" ", "").replace("`", "") not in written:
            continue
        first, second = (evaluate(formula.factors[text], sample.some()) for text in term)
        if not (isinstance(first, Numbers) and isinstance(second, Numbers)):
            continue
        if first.fields is None and len(np.unique(first.columns)) > 2:
            a, b = term
            warn(
                f"In a formula, / nests, so {a}/{b} is {a} + {a}:{b}. For the ratio, write "
                f"I({a} / {b}). If you mean those two terms, write them out."
            )


def _misplaced_dates(factor: Expression, column: str, dates: np.ndarray) -> np.ndarray:
    """The `dates` that a step parts from the round numbers that they stand for."""
    found = np.zeros(len(dates), bool)
    for part in factor.parts_of(column):
        found |= misplaced_dates(part, pd.DataFrame({column: dates}), column)
    return dates[found]


def _warn_of_date_bands(factor: Expression, column: str, starts: np.ndarray) -> None:
    """A band that starts on 2000-01-01 holds 1999.9986, and so is not `>= 2000`."""
    if column in factor.columns and len(wrong := _misplaced_dates(factor, column, starts)):
        warn(
            f"{column} holds the dates of the breaks, and so {wrong[0]:.8g} for the band of "
            f"{month_names(wrong)[0]:g}, which {factor.text} puts on the wrong side of its step. "
            "For bands that hold whole years, split at lexis.every(width, calendar=True); or "
            "compare with a time just before the break."
        )


def _cuts(node: ast.AST) -> list[ast.expr]:
    """The operands of a node that divides numbers at some limits."""
    match node:
        case ast.Compare(left, [op], [right]) if type(op) in _ORDERS:
            return [left, right]
        case ast.BinOp(left, ast.FloorDiv()):
            return [left]
        case ast.Call(ast.Attribute(owner, name), arguments, keywords) if name in _CUTTERS:
            return [owner, *arguments, *(keyword.value for keyword in keywords)]
        case ast.Call(ast.Name(name), arguments) if name.removesuffix("_") in _CUTTERS:
            return arguments
    return []


def _warn_of_cut_bands(factor: Expression, column: str, timescales: Timescales) -> None:
    """A band goes with its start, so `age_band >= 62` and `age_band > 60` both step at 65."""
    starts = timescales.starts[column]
    names = month_names(starts)
    first, ends = np.maximum(starts, names)[:-1], names[1:]
    # In completed years, the band from 60 to 65 ends with 64, and so `> 64` is exact.
    whole = (is_age(timescales.banded[column]) | is_year(ends)) & (np.diff(names) >= 1)
    last = ends - np.where(whole, 1, 0.01 * np.minimum(np.diff(names), 1))
    if column in timescales.reaches:  # a band that nobody enters may lie before the next
        with np.errstate(invalid="ignore"):
            last = np.fmin(last, (timescales.reaches[column] + starts)[:-1] / 2 - TOLERANCE)
    times = pd.DataFrame({column: np.concatenate([first, np.maximum(first, last)])})
    for node in (n for n in ast.walk(factor.tree) if isinstance(n, ast.expr) and len(first)):
        if not any(Expression("", x).column == column for x in _cuts(node)):
            continue
        if (part := Expression(factor.text, node, factor.names)).columns != [column]:
            continue
        with suppress(LexisError):  # within a lambda, it has no value of its own
            early, late = values_of(part, times).reshape(2, len(first), -1)
            if len(cut := np.flatnonzero(((early != late) & pd.notna(early)).any(axis=1))):
                start, end = names[cut[0]], ends[cut[0]]
                warn(
                    f"{column} holds the starts of bands, so in {factor.text} the whole band from "
                    f"{start:g} to {end:g} counts as {start:g}, and the step comes at {end:g}. Put "
                    "each limit at the start of a band, with >= or <, or in pd.cut with "
                    "right=False. For a limit inside a band, split there first."
                )
                return


class _InYears(ast.NodeTransformer):
    """Drops `decimal_year` from around a column, which is then to be given in years."""

    def __init__(self) -> None:
        self.columns: set[str] = set()

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_conversion = ast.unparse(node.func).rstrip("_").endswith("decimal_year")
        if is_conversion and node.args and (column := Expression("", node.args[0]).column):
            self.columns.add(column)
            return node.args[0]
        return self.generic_visit(node)


def _warn_of_dates(factor: Expression, sample: Sample, timescales: Collection[str]) -> None:
    """The same for any other dates in years, such as those of birth."""
    converter, some = _InYears(), sample.some()
    in_years = Expression(factor.text, converter.visit(copy.deepcopy(factor.tree)), factor.names)
    for column in (column for column in factor.columns if column not in timescales):
        is_dated = some[column].dtype == float and is_year(some[column]).any()
        if column in converter.columns or (is_dated and (some[column] % 1 > 0).any()):
            with suppress(LexisError):  # text in a format of its own
                counts = sample.all([column])[column].value_counts(normalize=True)
                dates = read_times(counts.index.to_series(), column)
                wrong = _misplaced_dates(in_years, column, dates)
                if counts[np.isin(dates, wrong)].sum() > MOST_MISPLACED:
                    warn(
                        f"{factor.text} puts some rows on the wrong side of its step: the date "
                        f"that stands for {month_names(wrong)[0]:g} is {wrong[0]:.8g}. Compare "
                        "the dates themselves, or take their years, as with .dt.year."
                    )


def _warn_of_booleans(formula: Formula, sample: Sample, baseline: Collection[str]) -> None:
    """A boolean is one column, so in `b:x` without `x`, there is no effect where it is False."""
    columns = {t: {c for text in t for c in formula.factors[text].columns} for t in formula.terms}
    for term in (term for term in formula.terms if len(term) > 1):
        for text in term:
            flag, rest = formula.factors[text], [other for other in term if other != text]
            needed = {c for other in rest for c in formula.factors[other].columns} - set(baseline)
            if (
                not needed
                or any(text not in other and needed <= own for other, own in columns.items())
                # An effect in one state or transition only is written just so.
                or {FROM, TRANSITION}.intersection(flag.columns)
                or not _is_boolean(flag, sample.some())
            ):
                continue
            rows = sample.events(sorted(columns[term]))[0]
            rows = take_rows(rows, values_of(flag, rows)[:, 0] == 0)
            others = (values_of(formula.factors[other], rows) for other in rest)
            if len(rows) and all(_varies(values) for values in others):
                warn(
                    f"{text} is a boolean, and so one column of 0 and 1: {':'.join(term)} gives "
                    f"{listed(rest)} no effect where it is False. For an effect in each group, as "
                    f"R has, write C({text}). To say that you mean the product, write "
                    f"I(1 * {text})."
                )
                return


def _varies(values: np.ndarray) -> bool:
    return bool(((values != values[0]) & pd.notna(values)).any())


def _is_boolean(factor: Expression, data: pd.DataFrame) -> bool:
    if factor.basis is not None:
        return False
    values = factor(data)
    if not isinstance(values, pd.Series | np.ndarray) or values.ndim != 1:
        return False
    return values.dtype != "category" and pd.api.types.infer_dtype(values) == "boolean"


@dataclass(frozen=True)
class _Persons:
    """A `Sample` with one row for each person."""

    rows: Sample
    columns: Columns

    def some(self) -> pd.DataFrame:
        return self.rows.some()

    def all(self, columns: list[str]) -> pd.DataFrame:
        return self.columns(columns)

    def distinct(self, column: str) -> Collection[Any]:
        return self.some()[column].dropna().unique()

    def events(self, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        return self.rows.events(columns)


def warn_of_summaries(
    written: Formula, fixed: Formula, sample: Sample, persons: Columns, timescales: Timescales
) -> None:
    """Warn of a median, an SD or the like that is another over the rows than over the persons.

    `persons` gives some columns and the id. What changes within a person has no such summary.
    """
    moving = {*timescales.flowing, *timescales.banded}
    differing = []
    for text, factor in fixed.factors.items():
        if not factor.has_summary or moving.intersection(factor.columns):
            continue
        # The summary may read columns that the fixed factor no longer does.
        data = take_rows(persons(written.factors[text].columns).drop_duplicates(), slice(None))
        if data[ID].is_unique:
            by_person = written.factors[text].fixed(_Persons(sample, data.__getitem__))
            if not _same_model(values_of(factor, data), values_of(by_person, data)):
                differing.append(text)
    if differing:
        warn(
            f"{listed(differing)} takes a summary, such as a median or an SD, over rows that "
            "repeat persons, so the estimates depend on where the rows were split. Compute it as a "
            "column while each person has one row, or write the summary as a number."
        )


def _same_model(first: np.ndarray, second: np.ndarray) -> bool:
    """But for the centre of a number, or the basis in which several columns give one curve."""
    if first.ndim == 1 or first.shape != second.shape:
        return np.array_equal(first, second)
    known = np.isfinite(first + second).all(axis=1)
    first, second = (x[known] - x[known].mean(axis=0) for x in (first, second))
    if first.shape[1] > 1:
        first = first @ np.linalg.lstsq(first, second)[0]
    return np.allclose(first, second, 0, 1e-6 * np.abs(second).max(initial=0))
