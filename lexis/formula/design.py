"""The design matrix of a formula whose knots and levels are fixed, for any rows."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted
from lexis.formula.bands import Banding
from lexis.formula.factors import Coding, Labels, evaluate
from lexis.formula.parsing import Formula, MemorySample, Survey, no_rows
from lexis.formula.rows import require_columns, take_rows
from lexis.formula.splines import Spline
from lexis.formula.steps import warn_of_dates
from lexis.formula.terms import Penalty
from lexis.frames.codes import factorize
from lexis.frames.memory import recycled
from lexis.inference.matrix import ModelMatrix
from lexis.inference.sparsity import Axes, Layout

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class _Block:
    """Adjoining columns: all products of one column from each factor, the first varying fastest."""

    columns: slice
    factors: tuple[tuple[str, np.ndarray | None], ...]
    """Each factor, and for a categorical one its columns by level."""
    whole: frozenset[str] = frozenset()
    """The numeric factors that span the intercept, and keep all their columns here."""
    widths: tuple[int, ...] = ()
    """How many columns each factor has."""


@dataclass(frozen=True, eq=False)
class Design:
    """Turns rows into columns, the same way at the fit and ever after. It pickles."""

    formula: Formula
    names: tuple[str, ...]
    """The names of the columns, as formulaic gives them."""
    terms: Mapping[str, tuple[int, ...]]
    """The positions of each term's columns."""
    codings: Mapping[str, Coding]
    _blocks: tuple[_Block, ...]

    @classmethod
    def of(cls, formula: Formula, survey: Survey) -> Design:
        """The design of a fixed formula, given the survey of all rows."""
        seen = survey.seen
        codings = {t: Coding.of(t, seen[t]) for t in formula.factors if seen[t].levels is not None}
        _check_width(formula, codings)
        names: list[str] = []
        terms, blocks = {}, []
        spanning = {text for text in formula.factors if seen[text].whole_fields is not None}
        all_products = _products(formula, spanning.union(codings))
        for term, products in zip(formula.terms, all_products, strict=True):
            if not term and not formula.intercept:
                continue
            first = len(names)
            for product in products:
                labels, factors = [], []
                whole = frozenset(t for t, reduced in product if t in spanning and not reduced)
                for text, reduced in product:
                    fields = seen[text].whole_fields if text in whole else seen[text].fields
                    table = None
                    own = [text] if fields is None else [f"{text}[{field}]" for field in fields]
                    if text in codings:
                        own, table = codings[text].columns(reduced)
                    labels.append(own)
                    factors.append((text, table))
                new = [":".join(p[::-1]) or INTERCEPT for p in itertools.product(*labels[::-1])]
                place = slice(len(names), len(names) + len(new))
                blocks.append(_Block(place, tuple(factors), whole, tuple(map(len, labels))))
                names += new
            label = ":".join(term) or INTERCEPT
            if label in terms:
                raise LexisError(
                    f"Two terms of the formula would be named {label!r}. Rename that column."
                )
            terms[label] = tuple(range(first, len(names)))
        return cls(formula, tuple(names), terms, codings, tuple(blocks))

    @property
    def columns(self) -> list[str]:
        """The columns of the frame that `matrix` reads."""
        return self.formula.columns

    @property
    def derived(self) -> np.ndarray:
        """The columns that are computed from no more of the frame than those before them."""
        found, read = np.ones(len(self.names), bool), set[str]()
        for block in self._blocks:
            own = {c for text, _ in block.factors for c in self.formula.factors[text].columns}
            found[block.columns][:1] = own <= read
            read |= own
        return found

    @property
    def knots(self) -> dict[str, np.ndarray]:
        """The knots of each factor that is a spline of one variable."""
        found = {text: factor.breakpoints for text, factor in self.formula.factors.items()}
        return {text: own[0][1].copy() for text, own in found.items() if len(own) == 1}

    @property
    def penalties(self) -> list[Penalty]:
        """Those of the bases. In an interaction, each column of the other factors has its own."""
        found = []
        for block in self._blocks:
            columns = np.arange(block.columns.start, block.columns.stop)
            term = ":".join(text for text, _ in block.factors)
            for at, (text, _) in enumerate(block.factors):
                basis = self.formula.factors[text].basis
                for diagonal in () if basis is None else basis.penalties:
                    curves = np.moveaxis(columns.reshape(block.widths, order="F"), at, -1)
                    curves = curves.reshape(-1, len(diagonal))
                    found += [Penalty(term, own, diagonal) for own in curves]
        return found

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """A new array with a row for each row of `data`, in column-major order.

        A missing factor gives NaN, and a level that the fit did not see is refused.
        """
        sizes.WORKING_VALUES.check(
            len(data) * len(self.names),
            f"The design matrix of {len(data):,} rows and {len(self.names):,} columns would hold",
            "Use fewer levels or rows. In cox, a factor of many levels can go in strata=.",
        )
        values = cache(lambda text: self._values(text, data))
        whole = sum(b.columns.stop - b.columns.start for b in self._blocks) == len(self.names)
        matrix = (recycled if whole else np.zeros)((len(self.names), len(data)))
        for block in self._blocks:
            if len(block.factors) == 1 and self._write(
                *block.factors[0], data, matrix[block.columns]
            ):
                continue
            product: Any = 1.0
            for at, (text, table) in enumerate(block.factors):
                own = values(text)
                if table is None:
                    own = (own.whole if text in block.whole else own).columns
                else:
                    own = _coded(table, own)
                if at:
                    own = (own[:, None] * product).reshape(len(own) * len(product), len(data))
                product = own
            matrix[block.columns] = product
        return matrix.T

    def _write(self, text: str, table: Any, data: pd.DataFrame, out: np.ndarray) -> bool:
        """Put a spline or a column of plain numbers straight in its place, which spares a copy."""
        factor = self.formula.factors[text]
        if isinstance(factor.basis, Spline):
            factor.basis(factor.variables(data)[0], out)
            return True
        if table is None and factor.column is not None:
            values = data[factor.column]
            if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
                out[:] = values.to_numpy()
                return True
        return False

    def model_matrix(
        self,
        data: pd.DataFrame,
        basis: np.ndarray | Axes | None = None,
        more: np.ndarray | None = None,
    ) -> ModelMatrix:
        """`matrix(data) @ basis`, in the form that likelihoods compute with.

        `more` columns come after the design's, and need the axes of `layout.extended`.
        """
        axes, banding = basis if isinstance(basis, Axes) else self.axes(basis), self._banding
        bands, dense = banding.bands(self, data), banding.dense.matrix(data)
        dense = dense if more is None else np.concatenate([dense.T, more.T]).T
        return ModelMatrix(dense, axes, bands, overwrite=True)

    def axes(self, basis: np.ndarray | None, sizes: np.ndarray | None = None) -> Axes:
        """A basis, prepared once for the `model_matrix` of many blocks."""
        return Axes.of(self.layout, basis, sizes)

    @property
    def layout(self) -> Layout:
        """How `model_matrix` holds the columns."""
        return self._banding.layout

    @property
    def row_cells(self) -> int:
        """How many numbers a row of `model_matrix` takes."""
        return self.layout.row_cells

    @cached_property
    def _banding(self) -> Banding:
        return Banding.of(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_banding"}

    def involving(self, columns: Collection[str]) -> Design:
        """The design with 0 in all terms that use none of `columns`, as in a contrast of those."""
        factors = self.formula.factors
        touched = {text for text, factor in factors.items() if set(factor.columns) & set(columns)}
        blocks = tuple(b for b in self._blocks if any(text in touched for text, _ in b.factors))
        needed = {text: factors[text] for block in blocks for text, _ in block.factors}
        return replace(self, formula=replace(self.formula, factors=needed), _blocks=blocks)

    def implied_by(self, columns: Collection[str]) -> set[int]:
        """The positions that depend on `columns` alone, and belong to an interaction with others.

        In `group * C(band)`, as in `group:C(band)`, those of the band's main effect.
        """
        factors = self.formula.factors
        within = {text for text, factor in factors.items() if set(factor.columns) <= set(columns)}
        margins = [within.intersection(t) for t in self.formula.terms if not within.issuperset(t)]
        return {
            at
            for block in self._blocks
            if any(margin.issuperset(text for text, _ in block.factors) for margin in margins)
            for at in range(block.columns.start, block.columns.stop)
        }

    def positions(self, text: str, data: pd.DataFrame) -> np.ndarray:
        """Each row's position among the levels of a categorical factor."""
        return self._values(text, data)

    def _values(self, text: str, data: pd.DataFrame) -> Any:
        """The positions of a categorical factor, and the `Numbers` of any other."""
        factor = self.formula.factors[text]
        if text in self.codings and factor.column is not None:
            return self.codings[text].positions(*factorize(data[factor.column]))
        value = evaluate(factor, data)
        if isinstance(value, Labels) != (text in self.codings):
            was, now = ("levels", "numbers")[:: 1 if text in self.codings else -1]
            raise LexisError(f"{text} held {was} at the fit, but holds {now} in the new data.")
        if isinstance(value, Labels):
            return self.codings[text].positions(value.codes, value.values)
        return value

    def checked_matrix(self, data: pd.DataFrame, role: str = "newdata") -> np.ndarray:
        """`matrix` for a user's settings, in which nothing may be absent or missing."""
        require_columns(data, self.columns, role)
        if missing := self.formula.missing(data):
            column, gaps = next(iter(missing.items()))
            raise LexisError(
                f"{column} is missing in {counted(gaps.sum(), 'row')} of {role}. Give it a value."
            )
        for factor in self.formula.factors.values():
            factor.check_comparisons(data, role)
            warn_of_dates(factor, data, role)
        matrix = self.matrix(data)
        if not np.isfinite(matrix).all():
            row, at = np.argwhere(~np.isfinite(matrix))[0]
            where = ", ".join(f"{c} is {v}" for c, v in data[self.columns].iloc[row].items())
            raise LexisError(f"{self.names[at]} has no finite value in {role} where {where}.")
        return matrix


def _coded(table: np.ndarray, positions: np.ndarray) -> np.ndarray:
    columns = table.take(positions, axis=1)
    if positions.min(initial=0) < 0:
        columns[:, positions < 0] = np.nan
    return columns


def _check_width(formula: Formula, codings: Mapping[str, Coding]) -> None:
    for term in formula.terms:
        cells = np.prod(
            [len(codings[text].levels) for text in term if text in codings], dtype=float
        )
        sizes.COEFFICIENTS.check(
            cells,
            f"{':'.join(term)} has {counted(cells, 'level')}, and so",
            "If it holds numbers as text, convert it; or else group it.",
        )


def _products(formula: Formula, spanning: Collection[str]) -> list[list[list[tuple[str, bool]]]]:
    """For each term, the products that span it: their factors, and which lose a column.

    Only the factors in `spanning`, whose columns add up to the intercept, can lose one.
    """
    if formula.terms[:1] == ((),) and all(len(term) <= 1 for term in formula.terms):
        return [[[(text, text in spanning) for text in term]] for term in formula.terms]
    import formulaic

    stand_ins = {text: f"x{at}" for at, text in enumerate(formula.factors)}
    texts = {name: text for text, name in stand_ins.items()}
    data = pd.DataFrame(
        {n: pd.Categorical(["a", "b"]) if t in spanning else [0.0, 1.0] for n, t in texts.items()},
        index=range(2),
    )
    terms = [":".join(stand_ins[text] for text in term) or "1" for term in formula.terms]
    spec = formulaic.Formula(terms).get_model_matrix(data, output="numpy").model_spec
    return [
        [
            [(texts[f.factor.expr], f.reduced) for f in scoped.factors]
            for scoped in term.scoped_terms
        ]
        for term in spec.structure
    ]


def design_for(
    formula: Formula, data: pd.DataFrame, events: np.ndarray
) -> tuple[Design, np.ndarray, list[str]]:
    """Fix a formula on rows in memory.

    `events` counts each row's events, for the knots of `df=`. Gives the design, a mask of the rows
    that it can use, and what is missing in the others, for `report_missing`.
    """
    gaps = formula.missing(data)
    used = np.ones(len(data), bool)
    for mask in gaps.values():
        used &= ~mask
    if not used.any():
        raise no_rows(gaps)
    rows = used if gaps else slice(None)
    complete = take_rows(data, rows)
    formula = formula.fixed(MemorySample(complete, np.asarray(events)[rows]))
    survey, defined = formula.survey(complete)
    used[used] = defined
    if not used.any():
        raise no_rows(survey.undefined)
    return Design.of(formula, survey), used, [*gaps, *survey.undefined]
