"""Steps on timescales, which rounding must not decide.

After a cut, `per - age` of someone born in 1915 may be 1914.9999999999998. So a comparison of times
allows for rounding, and any other function that may have a step gets the round number.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.followup.courses import MOST_MISPLACED, Course
from lexis.formula.arithmetic import ROUNDING_ERROR
from lexis.formula.expression import Expression
from lexis.formula.factors import Labels, evaluate
from lexis.formula.functions import TERMS
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows, with_columns
from lexis.times.calendar import is_year, month_names

_CONTINUOUS = {
    *("I", "abs", "sqrt", "exp", "log", "log2", "log10", "log1p", "maximum", "minimum", "clip"),
    *("bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize", *TERMS),
}


def with_exact_steps(formula: Formula, scales: Collection[str]) -> Formula:
    """The formula in which a time that is on a step but for rounding counts as on it."""
    factors = dict(formula.factors)
    for text, factor in formula.factors.items():
        if factor.categorised_column is None and set(scales).intersection(factor.columns):
            tree = _Steps(scales, factor.names).visit(copy.deepcopy(factor.tree))
            factors[text] = Expression(text, tree, factor.names)
    return replace(formula, factors=factors)


def may_step(factor: Expression) -> bool:
    """Whether it has any operation that is not known to be continuous."""
    basis = factor.tree if factor.basis else None
    return any(_is_step(node) for node in ast.walk(factor.tree) if node is not basis)


def values_of(factor: Expression, data: pd.DataFrame) -> np.ndarray:
    """A factor's labels as text, or its numbers by row and column."""
    value = evaluate(factor, data)
    if isinstance(value, Labels):
        return np.array([*map(str, value.values), ""], object)[value.codes]
    return value.columns.T


def course_of(
    factor: Expression, rows_at: Callable[[np.ndarray], pd.DataFrame], length: np.ndarray
) -> Course:
    """One label or number for each row, which changes if any column of the factor does."""

    def values(elapsed: np.ndarray) -> np.ndarray:
        if (found := values_of(factor, rows_at(elapsed))).ndim == 1:
            return found
        with np.errstate(all="ignore"):
            return np.nan_to_num(found @ np.sqrt(np.arange(found.shape[1]) + 1))

    return Course(values, length)


def course_along(
    factor: Expression, data: pd.DataFrame, clocks: list[str], length: np.ndarray
) -> Course:
    return course_of(factor, lambda u: data.assign(**{c: data[c] + u for c in clocks}), length)


def misplaced_dates(factor: Expression, data: pd.DataFrame, column: str) -> np.ndarray:
    """The rows in which a step parts a date from the round number that it stands for."""
    found = np.zeros(len(data), bool)
    if data[column].dtype.kind != "f":
        return found
    times = data[column].to_numpy(float, na_value=np.nan)
    rows = np.flatnonzero(is_year(times))
    rows = rows[month_names(times[rows]) != times[rows]]
    if len(rows):
        dated, shift = take_rows(data[factor.columns], rows), month_names(times[rows]) - times[rows]
        with suppress(LexisError):  # it may look the dates up
            found[rows] = course_along(factor, dated, [column], shift).leaps(shift)
    return found


def with_named_dates(
    formula: Formula, data: pd.DataFrame, clocks: Collection[str], least: int = 1
) -> pd.DataFrame:
    """`data` in which 2004-01-01, or 2003.9986, is 2004 on the `clocks` if a step parts the two.

    Only the factors that read at `least` so many clocks count.
    """
    for factor in filter(may_step, formula.factors.values()) if clocks else ():
        own = [column for column in factor.columns if column in clocks]
        for column in own if len(own) >= least and set(factor.columns) <= set(data) else ():
            wrong = misplaced_dates(factor, data, column)
            # Beside an age that is exact to the day, the date must stay exact too.
            for other in set(own) - {column} if wrong.any() else ():
                wrong &= data[other].to_numpy(float) % 1 == 0
            if wrong.any():
                times = data[column].to_numpy(float)
                data = with_columns(data, {column: np.where(wrong, month_names(times), times)})
    return data


def warn_of_dates(factor: Expression, data: pd.DataFrame, role: str) -> None:
    """Warn of the `misplaced_dates` in a user's settings."""
    if factor.categorised_column is not None or not may_step(factor):
        return
    for column in factor.columns:
        if (wrong := misplaced_dates(factor, data, column)).sum() > MOST_MISPLACED * len(data):
            date = data[column].to_numpy(float, na_value=np.nan)[wrong][:1]
            warn(
                f"{column} in {role} is {date[0]:.8g}, the date that stands for "
                f"{month_names(date)[0]:g}, and {factor.text} puts it on the wrong side of its "
                "step. Give the round number."
            )


def _is_step(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)):
            return name.removesuffix("_") not in _CONTINUOUS
    return isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod)


class _Steps(ast.NodeTransformer):
    def __init__(self, scales: Collection[str], names: Mapping[str, Any]) -> None:
        self.scales, self.names = scales, names

    def _is_time(self, node: ast.expr) -> bool:
        """Whether it is a timescale, or arithmetic on one."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right):
                return self._is_time(left) or self._is_time(right)
            case ast.UnaryOp(ast.USub(), inner) | ast.Call(ast.Name("I_"), [inner]):
                return self._is_time(inner)
        return Expression("", node).column in self.scales

    def _rounded(self, node: ast.expr) -> ast.expr:
        if not self._is_time(node):
            return node
        return ast.Call(ast.Name("_lexis_rounded", ast.Load()), [node], [])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        left, right, op = node.left, node.comparators[0], node.ops[0]
        if len(node.ops) > 1 or not (self._is_time(left) or self._is_time(right)):
            return node
        if isinstance(op, ast.GtE | ast.Lt | ast.Gt | ast.LtE):
            towards = ast.Sub() if isinstance(op, ast.GtE | ast.Lt) else ast.Add()
            return ast.Compare(
                left, [op], [ast.BinOp(right, towards, ast.Constant(ROUNDING_ERROR))]
            )
        return ast.Compare(self._rounded(left), [op], [self._rounded(right)])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if _is_step(node.op):
            node.left = self._rounded(node.left)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        # A term names its own breakpoints, on the variables as they are.
        is_term = hasattr(self.names.get(getattr(node.func, "id", "")), "fix_basis")
        if _is_step(node) and not is_term:
            node.args = [*map(self._rounded, node.args)]
            for keyword in node.keywords:
                keyword.value = self._rounded(keyword.value)
            if isinstance(node.func, ast.Attribute):
                node.func.value = self._rounded(node.func.value)
        return node
