"""Breakpoints: where the terms of a formula jump or bend along a timescale.

Quadrature must stop at each. A spline names its knots. Any other function of one timescale is
searched by bisection: a cell is smooth if a Chebyshev polynomial of low degree fits it. A term that
mixes time with other columns, such as ``I(age > retired)``, breaks at another time for each person.
That time is solved for if the formula shows a monotone function passing a threshold. Any other such
term is `Opaque`, and is searched along each line.

Trefethen LN (2013). Approximation Theory and Approximation Practice. SIAM.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander

from lexis.followup.breaks import distinct_times
from lexis.formula.expression import Expression
from lexis.formula.factors import Numbers, evaluate
from lexis.formula.parsing import Formula
from lexis.kernels.runtime import TOLERANCE

_DEGREE = 7
_SAMPLES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 4))) / 2
_MISFIT = 1e-7
"""How far a smooth stretch may be from a polynomial, as a share of the function's range."""
_FIRST_CELLS = 512
_MOST_CELLS = 100_000
_NARROWEST = TOLERANCE / 100


def find_kinks(formula: Formula, column: str, low: float, high: float) -> np.ndarray:
    """Values of `column` between which every function of it alone is smooth, from low to high."""
    found = [np.empty(0)]
    for factor in formula.factors.values():
        found += [knots for x, knots in factor.breakpoints if x.column == column]
        for part in factor.parts_of(column):
            if known := [knots for x, knots in part.breakpoints if x.column is not None]:
                found += known
            elif part.column is None and high - low > 2 * TOLERANCE:
                found.append(_search(_as_function(part, column), low + TOLERANCE, high))
    return distinct_times(np.concatenate(found))


def _as_function(part: Expression, column: str) -> Callable[[np.ndarray], np.ndarray]:
    values = as_numbers(part)
    return lambda times: values(pd.DataFrame({column: times.ravel()})).reshape(*times.shape, -1)


def as_numbers(part: Expression) -> Callable[[pd.DataFrame], np.ndarray]:
    """The part's values by row and column. Levels become numbers."""
    numbers: dict[object, int] = {}

    def function(data: pd.DataFrame) -> np.ndarray:
        value = evaluate(part, data)
        if isinstance(value, Numbers):
            values = np.nan_to_num(value.columns.T, nan=0.0, posinf=0.0, neginf=0.0)
        else:
            codes = [numbers.setdefault(level, len(numbers)) for level in value.values]
            values = np.array([*codes, -1.0])[value.codes]
        return values.reshape(len(data), -1)

    return function


def _search(function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """Halve the cells in which no polynomial fits, then join all neighbours in which one does.

    What is left are the jumps and bends, and a graded mesh towards a pole such as that of log(t).
    """
    basis = chebvander(2 * _SAMPLES - 1, _DEGREE)
    residual = np.eye(len(_SAMPLES)) - basis @ np.linalg.pinv(basis)
    width = (high - low) / _FIRST_CELLS
    left = low + width * np.arange(_FIRST_CELLS)
    cells, allowed = [], None
    while len(left):
        times = left[:, None] + width * _SAMPLES
        values = function(times)
        if allowed is None:
            # Quantiles, so that the values beside a pole do not set the scale for all others.
            least, most = np.quantile(values, [0.001, 0.999], axis=(0, 1))
            allowed = _MISFIT * (most - least) + 1e-12 * np.abs(values).max(axis=(0, 1))
        rough = (np.abs(residual @ values) > allowed).any(axis=(1, 2))
        if width < _NARROWEST or len(left) > _MOST_CELLS:
            rough[:] = False
        cells.append((times[~rough], values[~rough]))
        width /= 2
        left = np.concatenate([left[rough], left[rough] + width])
    times, values = (np.concatenate(part) for part in zip(*cells, strict=True))
    order = np.argsort(times[:, 0])
    times, values = times[order], values[order]

    def fits(first: int, stop: int) -> bool:
        x, y = times[first:stop].ravel(), values[first:stop].reshape(-1, values.shape[-1])
        powers = chebvander(2 * (x - x[0]) / (x[-1] - x[0]) - 1, _DEGREE)
        return bool((np.abs(y - powers @ np.linalg.lstsq(powers, y)[0]) <= allowed).all())

    edges = [0]
    while edges[-1] < len(times):
        good, step = edges[-1] + 1, 1
        while good + step <= len(times) and fits(edges[-1], good + step):
            good, step = good + step, 2 * step
        while step := step // 2:
            good += step * (good + step <= len(times) and fits(edges[-1], good + step))
        edges.append(good)
    return times[edges[1:-1], 0]


@dataclass(frozen=True, eq=False)
class Switch:
    """A term jumps or bends where `value`, which differs between persons, passes a threshold."""

    value: Expression
    thresholds: np.ndarray

    def __call__(self, data: pd.DataFrame) -> np.ndarray:
        return pd.Series(self.value(data)).to_numpy(float, na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Opaque:
    """A term whose `value` may jump, bend or peak at times that its formula does not show."""

    value: Expression


def find_switches(
    formula: Formula, flowing: Collection[str], late: Collection[str]
) -> list[Switch | Opaque]:
    """Those of terms such as ``I(age > retired)``, which mix time with other columns.

    Inner ones come first: ``abs(x) < w`` is monotone only on each side of the bend.
    """
    found: list[Switch | Opaque] = []
    for factor in formula.factors.values():
        for node in reversed([*ast.walk(factor.tree)]):
            found += _switches(factor, node)
        for part in factor.arguments if factor.basis else [factor]:
            if _shape(part, part.tree, flowing, late) is _Shape.UNKNOWN:
                found.append(Opaque(part))
    return [s for s in found if len(s.value.columns) > 1 and set(s.value.columns) & set(flowing)]


class _Shape(IntEnum):
    """What is known of a function of time, between the switches inside it."""

    CONSTANT = 0
    LINEAR = 1
    MONOTONE = 2
    SMOOTH = 3
    UNKNOWN = 4


_STEPS = {"lt", "le", "gt", "ge", "between", "cut", "digitize"}
_BENDS = {"maximum", "minimum", "fmax", "fmin", "abs", "clip"}
_CHOICES = {"I_", "C_", "_lexis_rounded", "where", "fillna"}
_MONOTONE = {"log", "log2", "log10", "log1p", "sqrt"}
_POLYNOMIAL = {"poly_", "scale_", "center_", "standardize_"}


def _shape(
    factor: Expression, node: ast.expr, flowing: Collection[str], late: Collection[str]
) -> _Shape:
    part = Expression(factor.text, node, factor.names)
    if not set(part.columns) & set(flowing):
        return _Shape.CONSTANT
    if part.column is not None:
        return _Shape.LINEAR
    children = (c.value if isinstance(c, ast.keyword) else c for c in ast.iter_child_nodes(node))
    shapes = [_shape(factor, c, flowing, late) for c in children if isinstance(c, ast.expr)]
    most, one = max(shapes, default=_Shape.UNKNOWN), sum(map(bool, shapes)) == 1
    passing = [
        _shape(factor, switch.value.tree, flowing, late) for switch in _switches(factor, node)
    ]
    solved = max(passing, default=_Shape.UNKNOWN) <= _Shape.MONOTONE

    def always_runs(node: ast.expr) -> bool:
        column = Expression(factor.text, node).column
        return column in flowing and column not in late

    name, shape = _function_name(part), _Shape.UNKNOWN
    match node:
        case ast.Lambda() | ast.ListComp() | ast.GeneratorExp():
            pass
        case _ if most is _Shape.CONSTANT or name in _CHOICES:
            shape = most
        case ast.BinOp(left, ast.Sub(), right) if all(map(always_runs, (left, right))):
            shape = _Shape.CONSTANT  # such as the date of birth
        case ast.Attribute() | ast.UnaryOp():
            shape = most
        case ast.BinOp(op=ast.Add() | ast.Sub()) if most is _Shape.LINEAR:
            shape = most
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as op):
            keeps = one and not (isinstance(op, ast.Div) and shapes[1])
            shape = most if keeps else max(most, _Shape.SMOOTH)
        case ast.BinOp(op=ast.Pow()) if not shapes[1]:
            shape = max(most, _Shape.SMOOTH)
        case _ if name in _POLYNOMIAL:
            shape = max(most, _Shape.SMOOTH)
        case _ if name in _MONOTONE:
            shape = max(most, _Shape.MONOTONE)
        case _ if solved and (isinstance(node, ast.Compare) or name in _STEPS):
            shape = _Shape.CONSTANT
        case _ if solved and name in _BENDS:
            shape = most
    # `find_kinks` has searched any function of one timescale.
    return min(shape, _Shape.SMOOTH) if len(part.columns) == 1 else shape


def _function_name(part: Expression) -> str | None:
    """The name of the function that is called, unless it is the user's own."""
    match part.tree:
        case ast.Call(ast.Name("I_" | "C_" | "_lexis_rounded" as name)):
            return name
        case ast.Call(ast.Name(name)) if isinstance(part.names.get(name), np.ufunc | type(abs)):
            return part.names[name].__name__
        case ast.Call(ast.Name(name)) if hasattr(part.names.get(name), "__is_stateful_transform__"):
            return name
        case ast.Call(ast.Attribute(ast.Name(module), name)):
            return name if any(part.names.get(module) is known for known in (np, pd)) else None
        case ast.Call(ast.Attribute(_, name)):
            return name
    return None


def _switches(factor: Expression, node: ast.AST) -> Iterator[Switch]:
    def part(node: ast.expr) -> Expression:
        return Expression(factor.text, node, factor.names)

    def meet(first: ast.expr, second: ast.expr) -> Switch:
        return Switch(part(ast.BinOp(first, ast.Sub(), second)), np.zeros(1))

    match node:
        case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
            yield meet(left, right)
        case ast.Call(ast.Attribute(_, "maximum" | "minimum" | "fmax" | "fmin"), [first, second]):
            yield meet(first, second)
        case ast.Call(ast.Attribute(left, "lt" | "le" | "gt" | "ge"), [right]):
            yield meet(left, right)
        case ast.Call(ast.Attribute(_, "abs") | ast.Name("abs_"), [x]) | ast.Call(
            ast.Attribute(x, "abs"), []
        ):
            yield Switch(part(x), np.zeros(1))
        case ast.Call(ast.Attribute(owner, "clip" | "between"), arguments, keywords):
            x, *limits = [owner, *arguments] if part(owner).columns else arguments
            for limit in [*limits, *(keyword.value for keyword in keywords)]:
                if not isinstance(getattr(limit, "value", 0), str | None):
                    yield meet(x, limit)
        case ast.Call(ast.Attribute(_, "cut" | "digitize"), [x, bins]) if not part(bins).columns:
            yield Switch(part(x), np.ravel(part(bins)(None)).astype(float))
        case ast.Call():
            yield from (Switch(x, knots) for x, knots in part(node).breakpoints)
