"""Arithmetic in formulas, which gives the value that it would on floats.

numpy wraps round where an integer overflows or an unsigned one goes below zero, takes `a + b` on
booleans for "or", and their logarithm in half precision. Whole results stay integers all the same,
so that `C(age // 10)` has the levels 5 and 6 and not 5.0 and 6.0.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import counted
from lexis.frames import standard

ROUNDING_ERROR = 1e-10
"""More than sums of times can be off by, and far less than the tolerance of a split."""
_PARTS = 12_000

_OPERATORS: dict[type[ast.AST], tuple[Callable[..., Any], np.ufunc]] = {
    ast.Add: (operator.add, np.add),
    ast.Sub: (operator.sub, np.subtract),
    ast.Mult: (operator.mul, np.multiply),
    ast.Div: (operator.truediv, np.divide),
    ast.FloorDiv: (operator.floordiv, np.floor_divide),
    ast.Mod: (operator.mod, np.remainder),
    ast.Pow: (operator.pow, np.power),
    ast.USub: (operator.neg, np.negative),
}


def _operand(value: Any, keep_booleans: bool) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "biuf":
        return _operand(pd.Series(value, copy=False), keep_booleans).to_numpy()
    if not isinstance(value, pd.Series):
        return value
    if isinstance(value.dtype, pd.CategoricalDtype) and value.cat.categories.dtype.kind in "biuf":
        value = value.astype(float if value.hasnans else value.cat.categories.dtype)
    value = standard(value)
    if value.dtype.kind == "b" and not keep_booleans:
        return value.astype("Int64" if value.hasnans else np.int64)
    return value


def _is_whole(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "iu"


def _as_floats(value: Any) -> Any:
    return value.astype(float) if _is_whole(value) else value


def _calculate(function: Callable[..., Any], ufunc: np.ufunc, *operands: Any, **more: Any) -> Any:
    if len(operands) > ufunc.nin or "base" in more:  # numpy would write its result in the next
        hint = " For another base, write log2(x), log10(x) or I(log(x) / log(base))."
        takes = f"{ufunc.__name__} takes {counted(ufunc.nin, 'argument')}."
        raise TypeError(takes + hint * (ufunc is np.log))
    is_logical = ufunc is not np.add and ufunc.types[0].startswith("?")
    given = [_operand(value, is_logical) for value in operands]
    try:
        result = function(*given, **more)
    except (ValueError, OverflowError):  # a negative power, or a constant out of range
        return function(*map(_as_floats, given), **more)
    if _is_whole(result):
        with suppress(TypeError):  # some functions take integers alone
            near = function(*map(_as_floats, given), **more)
            if (abs(near - _as_floats(result)) > 0.25 + 1e-9 * abs(_as_floats(result))).any():
                return near
    return result


def _guarded(function: Any) -> Any:
    return partial(_calculate, function, function) if isinstance(function, np.ufunc) else function


def _rounded(times: Any) -> Any:
    """Times that are thousandths or twelfths but for rounding, as just those.

    No positive time becomes 0, where a logarithm has its pole.
    """
    if not isinstance(times, pd.Series) or times.dtype != np.float64:
        return times
    values = times.to_numpy()
    gap = values * _PARTS
    gap -= np.rint(gap)
    at = np.flatnonzero(np.abs(gap, out=gap) <= ROUNDING_ERROR * _PARTS)
    near = np.rint(values[at] * _PARTS) / _PARTS
    if (near == values[at]).all():
        return times
    values = values.copy()
    values[at] = np.where(near == 0, np.maximum(values[at], 0), near)
    return pd.Series(values, times.index, name=times.name, copy=False)


NAMES: dict[str, Any] = {
    "_lexis_rounded": _rounded,
    "_lexis_guarded": _guarded,
    **{f"_lexis_{op.__name__}": partial(_calculate, *pair) for op, pair in _OPERATORS.items()},
}
"""What the code from `compile_guarded` must find among its globals."""


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"_lexis_{name}", ast.Load()), list(arguments), [])


class _Guard(ast.NodeTransformer):
    """Sends operators and numpy's elementwise functions through `_calculate`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        op = type(node.op)
        return _call(op.__name__, node.left, node.right) if op in _OPERATORS else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call("USub", node.operand) if isinstance(node.op, ast.USub) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        return ast.Call(_call("guarded", node.func), node.args, node.keywords)


def compile_guarded(source: str) -> CodeType:
    """Compile an expression of a formula."""
    tree = _Guard().visit(ast.parse(source, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
