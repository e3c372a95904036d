"""The effect of a penalised term by itself, as a ratio with Bayesian limits."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion
from lexis.core.labels import find
from lexis.core.types import NewData
from lexis.formula.design import Design
from lexis.formula.expression import Expression
from lexis.formula.random_effects import RandomEffect
from lexis.formula.rows import require_columns
from lexis.inference.estimates import Estimates
from lexis.inference.limits import exp_limits
from lexis.models.newdata import read_newdata
from lexis.models.smoothing import PenalisedTerm

_POINTS = {1: 101, 2: 41}
"""How many values of each variable make a curve, and a surface."""


def choose_penalised(terms: Sequence[PenalisedTerm], name: str | None) -> list[PenalisedTerm]:
    """The curves of the one term that `name` stands for."""
    if not terms:
        raise LexisError("The model has no s(), te() or re(). For other terms, use ratio().")
    known = list(dict.fromkeys(term.term for term in terms))
    spelt = re.sub(r",\s*by\s*=\s*(.*)\)$", r"):\1", name or "")
    tests = (
        lambda term: spelt in (term.name, term.term),
        lambda term: name in (None, term.factor.text, *term.factor.columns),
    )
    for test in tests:
        found = [term for term in terms if test(term)]
        if len({term.term for term in found}) == 1:
            return found
    raise LexisError(f"Name one of the terms {listed(known)}.{suggestion(name or '', known)}")


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a curve compares, if it is multiplied by a number or by a contrast of levels.

    Such a curve is centred, so the ratio at each point needs the main effect of that contrast too.
    """

    main_effect: np.ndarray
    """The weights of the fit's coefficients, with other factors at their references or 0."""
    label: str = ""
    """As in "M vs F", if it compares two levels."""
    is_relative: bool = False
    """Whether the fit lacks the main effect, which leaves a ratio of ratios."""

    @classmethod
    def of(cls, design: Design, names: Sequence[str], curve: PenalisedTerm) -> Comparison:
        """`design` is whole, and has the columns that a baseline took from `names` too."""
        none, first = np.zeros(len(names)), design.names.index(names[curve.columns[0]])
        block = next(b for b in design._blocks if b.columns.start <= first < b.columns.stop)
        places = np.unravel_index(first - block.columns.start, block.widths, order="F")
        sides, compared = {}, set()
        for (text, table), at, width in zip(block.factors, places, block.widths, strict=True):
            if text == curve.factor.text:
                continue
            if table is None and width > 1:
                return cls(none, is_relative=True)
            name = _variable(design, text)
            levels = (0, 1) if table is None else design.codings[text].levels
            table = np.array([[0.0, 1.0]]) if table is None else table
            if width < len(levels):
                compared.add(name)
                table = np.vstack([table, np.ones(len(levels))])
            # The combination of levels that this column's coefficient estimates.
            shares = np.linalg.pinv(table)[:, at].round(12)
            sides[name] = {v: share for v, share in zip(levels, shares, strict=True) if share}
        if not compared:
            return cls(none)
        weights = pd.Series(_weights_of(design, sides, compared), list(design.names))
        label, (own, *more) = "", sides.values()
        has_levels = any(table is not None for _, table in block.factors)
        if has_levels and not more and sorted(own.values()) == [-1, 1]:
            label = " vs ".join(map(str, sorted(own, key=lambda value: -own[value])))
        if weights.isna().any() or weights[~weights.index.isin(names)].any():
            return cls(none, label, is_relative=True)
        return cls(weights.reindex(list(names), fill_value=0.0).to_numpy(), label)


def _variable(design: Design, text: str) -> str:
    """The same for `sex` and `C(sex, ref='M')`."""
    factor = design.formula.factors[text]
    return factor.column or factor.categorised_column or text


def _weights_of(
    design: Design, sides: Mapping[str, Mapping[Any, float]], compared: set[str]
) -> np.ndarray:
    """The contrast of the design's rows in which each value in `sides` has its share."""
    weights = np.zeros(len(design.names))
    for block in design._blocks:
        if not compared <= {_variable(design, text) for text, _ in block.factors}:
            continue
        product: np.ndarray = np.ones(1)
        for (text, table), width in zip(block.factors, block.widths, strict=True):
            shares, part = sides.get(_variable(design, text), {}), np.zeros(width)
            if table is None:
                part += sum(share * value for value, share in shares.items())
            else:
                coding = design.codings[text]
                base = max(find(getattr(coding.contrasts, "base", None), coding.levels), 0)
                for value, share in (shares or {coding.levels[base]: 1.0}).items():
                    at = find(value, coding.levels)
                    part += share * table[:, at] if at >= 0 else np.nan
            product = np.kron(part, product)
        weights[block.columns] = product
    return weights.round(10)


def effects(
    design: Design,
    names: Sequence[str],
    estimates: Estimates,
    curves: Sequence[PenalisedTerm],
    newdata: NewData | None,
    level: float,
) -> pd.DataFrame:
    """A row for each of the `curves` of one term, at each point. `names` are the fit's."""
    factor = curves[0].factor
    if newdata is None:
        points, matrix = _default_points(factor)
    else:
        points = read_newdata(newdata, "newdata")
        require_columns(points, factor.columns, "newdata")
        matrix = np.asarray(factor(points), dtype=float)
    tables = []
    for curve in curves:
        weights = np.tile(Comparison.of(design, names, curve).main_effect, (len(points), 1))
        weights[:, curve.columns] = matrix
        log, se = estimates.combine(weights)
        log[~estimates.aliasing.estimable(weights)] = np.nan
        tables.append(points.assign(**exp_limits("ratio", log, se, level)))
        tables[-1].insert(0, "term", curve.name, allow_duplicates=True)
    return pd.concat(tables, ignore_index=True)


def _default_points(factor: Expression) -> tuple[pd.DataFrame, np.ndarray]:
    """Each level, or a grid between the outer knots, and the term's columns there."""
    basis: Any = factor.basis
    if isinstance(basis, RandomEffect):
        return pd.DataFrame({", ".join(factor.columns): basis.levels}), np.eye(len(basis.levels))
    count = _POINTS.get(len(factor.breakpoints), 11)
    axes = [np.linspace(knots[0], knots[-1], count) for _, knots in factor.breakpoints]
    names = [x.column or _written(x) for x, _ in factor.breakpoints]
    points = pd.MultiIndex.from_product(axes, names=names).to_frame(index=False)
    return points, basis(*points.to_numpy().T)


def _written(x: Expression) -> str:
    """A variable that is computed from columns, much as the formula has it."""
    return re.sub(r"\w+\['(.*?)'\]", r"\1", x.source.replace("].fillna(0.0)", "]")).replace(
        "_(", "("
    )
