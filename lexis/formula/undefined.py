"""The rows in which a term compares a value that is undefined, as 0 / 0 is in `I(a / n > 0.5)`.

numpy calls that False, which would put the rows in the reference group. Here it is unknown, as in
R, unless the rest of the term decides without it: unknown and False is False, and `np.where` needs
only the branch that it takes. Gaps in the columns themselves are left to `Formula.missing`.
"""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.formula.expression import KNOW_MISSING, Expression

ORDER_TESTS = {"lt", "le", "gt", "ge", "between", "digitize", "searchsorted"}
_MATCHES = {"eq", "ne", "isin"}
_ALWAYS_DEFINED = (ast.Add, ast.Sub, ast.Mult, ast.BitAnd, ast.BitOr)
_NO = np.False_


def _called(node: ast.AST) -> str:
    match node:
        case ast.Call(ast.Attribute(attr=name) | ast.Name(name)):
            return name.removesuffix("_")
    return ""


def _children(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
        return []
    if isinstance(node, ast.Call):
        owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
        return [*owner, *node.args, *(keyword.value for keyword in node.keywords)]
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _doubtful_operands(node: ast.AST) -> list[ast.expr]:
    """If the node is a test, the operands that are more than sums and products of columns.

    A look-up that finds nothing, as `icd.str[3]` in a short code, has no order but matches nothing.
    """
    signs = node.ops if isinstance(node, ast.Compare) else []
    matches = _called(node) in _MATCHES or any(isinstance(s, ast.Eq | ast.NotEq) for s in signs)

    def can_fail(part: ast.AST) -> bool:
        if isinstance(part, ast.BinOp):
            return not isinstance(part.op, _ALWAYS_DEFINED)
        if isinstance(part, ast.Subscript):
            return not matches and Expression("", part).column is None
        return not matches and isinstance(part, ast.Call) and _called(part) != "_lexis_rounded"

    is_test = signs or matches or _called(node) in ORDER_TESTS
    return [x for x in _children(node) if any(map(can_fail, ast.walk(x)))] if is_test else []


def may_hide_undefined(expression: Expression) -> bool:
    """Whether `hidden_undefined` can find anything."""
    return any(map(_doubtful_operands, ast.walk(expression.tree)))


def hidden_undefined(expression: Expression, data: pd.DataFrame) -> np.ndarray:
    """The rows whose value rests on a test of something undefined."""
    return np.broadcast_to(_Tracer(expression, data).unknown(expression.tree), len(data))


@dataclass(frozen=True)
class _Tracer:
    whole: Expression
    data: pd.DataFrame

    def _part(self, node: ast.expr) -> Expression:
        return Expression(self.whole.text, node, self.whole.names)

    def _is(self, node: ast.expr, truth: bool) -> Any:
        """Where a condition is known to hold, or known to fail."""
        value = np.asarray(self._part(node)(self.data))
        if value.shape != (len(self.data),):
            return _NO
        return (np.where(pd.isna(value), np.nan, value) == truth) & ~self.unknown(node)

    def _undefined(self, node: ast.expr) -> Any:
        part = self._part(node)
        if not part.columns or np.shape(value := part(self.data)) != (len(self.data),):
            return _NO
        return np.asarray(pd.isna(value)) & self.data[part.columns].notna().all(axis=1).to_numpy()

    def _choice(self, tests: list[ast.expr], branches: list[ast.expr], rest: list[ast.expr]) -> Any:
        """The first of `branches` whose test holds, or else the `rest`."""
        found = self._any(rest)
        for test, branch in reversed([*zip(tests, branches, strict=False)]):
            found = np.where(self._is(test, True), self.unknown(branch), found | self.unknown(test))
        return found

    def _any(self, nodes: list[ast.expr]) -> Any:
        found = _NO
        for node in nodes:
            found = found | self.unknown(node)
        return found

    def unknown(self, node: ast.expr) -> Any:
        if not any(map(_doubtful_operands, ast.walk(node))) or _called(node) in KNOW_MISSING:
            return _NO
        parts = [part for part in _children(node) if not self._is_module(part)]
        match _called(node), parts:
            case "where", [test, branch, *rest] if len(parts) < len(_children(node)):
                return self._choice([test], [branch], rest)
            case "where", [branch, test, *rest]:
                return self._choice([test], [branch], rest)
            case "mask", [rest_of_rows, test, branch]:
                return self._choice([test], [branch], [rest_of_rows])
            case "select", [ast.List(tests), ast.List(branches), *rest]:
                return self._choice(tests, branches, rest)
        found = self._any(parts)
        for operand in _doubtful_operands(node):
            found = found | self._undefined(operand)
        match node:
            case ast.BinOp(left, ast.BitAnd() | ast.Mult() | ast.BitOr() as op, right) if (
                found.any()
            ):
                decides = isinstance(op, ast.BitOr)
                return found & ~self._is(left, decides) & ~self._is(right, decides)
        return found

    def _is_module(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and self.whole.names.get(node.id) is np
