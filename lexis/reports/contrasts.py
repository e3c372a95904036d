"""The rows that one fit gives a report: a contrast of its coefficients for each level.

A row compares a level with the reference, where all other factors are at their references and all
other numbers and curves at 0. In an interaction it takes that difference in each factor in turn, or
within each level of a factor that is nested. So the rows do not depend on how levels were coded.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lexis.core.labels import find
from lexis.formula.design import Design, _Block
from lexis.formula.smooths import Smooth, TensorProduct
from lexis.inference.hypotheses import wald_test
from lexis.models.fit import Fit
from lexis.models.parametric.result import FlexibleFit
from lexis.reports.names import Wording, level_texts

Cell = frozenset[tuple[str, str]]
"""The rows of the data with these levels of these variables. With none, all rows."""

Kind = Literal[
    "ratio",
    "reference",
    "aliased",
    "not estimable",
    "no finite estimate",
    "curve",
    "random",
    "hidden",
]

_AT_REFERENCE = (
    "A variable that is also in an interaction has its ratio where the other is at its reference "
    "level, or 0."
)
# A coefficient that runs to infinity stops with an error far beyond this.
_LARGEST_ERROR = 50


@dataclass(frozen=True)
class Line:
    """One row of one fit."""

    key: tuple[Any, Any]
    """Its variable and its level, by which it is found in other fits."""
    variable: str
    level: str
    kind: Kind
    term: str
    columns: tuple[int, ...]
    """The coefficients that it stands for."""
    log: float = np.nan
    se: float = np.nan
    p_value: float = np.nan
    cell: Cell | None = None
    """Whose events and person-time stand beside it."""
    rests_on: frozenset[Cell] = frozenset()
    """The cells whose counts its estimate or limits could reveal."""
    conditions: tuple[str, ...] = ()
    """If it is part of an interaction, notes on the values of the others at which it holds."""


@dataclass(frozen=True)
class Factor:
    """A factor of a formula as readers know it. A plain number has no levels."""

    name: str
    label: str
    values: tuple[Any, ...] = ()
    texts: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    reference: int = 0

    def pair(self, at: int) -> tuple[str, str]:
        return self.name, self.texts[at]


def flags_of(fit: Fit) -> set[str]:
    """The numbers of a formula that were 0 in some rows and 1 in all the others."""
    tables = (fit._counts and fit._counts.tables) or {}
    both = {term[0] for term, cells in tables.items() if len(term) == 1 and len(cells) == 2}
    return both - set(fit._design.codings)


def factors_of(fit: Fit, flags: Collection[str], wording: Wording) -> dict[str, Factor]:
    design, factors = fit._design, {}
    for text, expression in design.formula.factors.items():
        name = expression.column or expression.categorised_column or text
        if expression.basis is not None and all(column in text for column in expression.columns):
            name = ", ".join(expression.columns)
        coding = design.codings.get(text)
        values = coding.levels if coding else (0, 1) if text in flags else ()
        base = max(find(getattr(coding.contrasts, "base", None), values), 0) if coding else 0
        texts = level_texts(name, values)
        shown = (wording.level_name(name, *both) for both in zip(values, texts, strict=True))
        label = wording.name(name, text)
        factors[text] = Factor(name, label, values, tuple(texts), tuple(shown), base)
    return factors


def lines_of(fit: Fit, factors: Mapping[str, Factor], wording: Wording) -> list[Line]:
    """The rows of all terms but the intercept."""
    design = fit._fixed if isinstance(fit, FlexibleFit) else fit._whole_design
    rows = _Contrasts(fit, design, factors)
    lines: list[Line] = []
    for term, own in design.terms.items():
        for block in design._blocks:
            if block.factors and block.columns.start in own and term in fit._design.terms:
                lines += rows.of_block(term, block) if rows.columns(block) else []
    for term in (term for term in fit._design.terms if term not in design.terms):
        lines = _with_time(fit, term, lines, wording)
    return list({line.key: line for line in lines}.values())


def conditions_of(lines: Iterable[Line]) -> list[str]:
    """The notes of some rows, each once."""
    return list(dict.fromkeys(note for line in lines for note in line.conditions))


def coefficient_line(fit: Fit, term: str, at: int, wording: Wording) -> Line:
    """A coefficient under its own name."""
    name = fit._design.names[at]
    line = Line((name, None), wording.name(name), "", "ratio", term, (at,))
    return _estimated(fit, line, np.eye(1, len(fit._index), at)[0])


class _Contrasts:
    def __init__(self, fit: Fit, design: Design, factors: Mapping[str, Factor]) -> None:
        self.fit, self.design, self.factors = fit, design, factors
        place = {name: at for at, name in enumerate(fit._design.names)}
        self.place = np.array([place.get(name, -1) for name in design.names], np.intp)
        self.size = len(fit._index)

    def columns(self, block: _Block) -> tuple[int, ...]:
        return tuple(int(at) for at in self.place[block.columns] if at >= 0)

    def is_curve(self, block: _Block) -> bool:
        coded = np.prod([len(table) for _, table in block.factors if table is not None])
        bases = (self.design.formula.factors[text].basis for text, _ in block.factors)
        return block.columns.stop - block.columns.start != coded or any(
            b is not None for b in bases
        )

    def of_block(self, term: str, block: _Block) -> Iterator[Line]:
        own = {text: self.factors[text] for text, _ in block.factors}
        if self.is_curve(block):
            yield _curve(self.fit, term, list(own.values()))
            return
        within = [t for t, table in block.factors if table is not None and _is_square(table)]
        joint = len(within) == len(own)
        within = [] if joint else within
        compared = [text for text in own if text not in within]
        levelled = [text for text in (*within, *compared) if own[text].values]
        variable = (", " if joint else " × ").join(own[text].label for text in compared)
        variable += " by " * bool(within) + ", ".join(own[text].label for text in within)
        key = frozenset((own[t].name, t in within, bool(own[t].values)) for t in own), joint
        key = key if len(own) > 1 else (key[0], False)
        wider = [set(other) for other in self.design.formula.terms if set(other) > own.keys()]
        others = (t for t in self.factors if t not in own and any(t in other for other in wider))
        conditions = tuple(self.condition(variable, text) for text in others)
        is_product = len(compared) > 1 and not joint
        for positions in itertools.product(*(range(len(own[text].values)) for text in levelled)):
            at = dict(zip(levelled, positions, strict=True))
            base = {text: own[text].reference for text in compared if text in at}
            at_base = [at[text] == base[text] for text in base]
            if is_product and any(at_base):
                continue
            cell = self.cell(at)
            outer = ", ".join(own[text].shown[at[text]] for text in within)
            inner = (", " if joint else " × ").join(own[text].shown[at[text]] for text in base)
            level = f"{outer}: {inner}" if outer and inner else outer or inner
            counted = len(at) == len(own) and not is_product
            line = Line((key, cell), variable, level, "reference", term, self.columns(block))
            line = replace(line, cell=cell if counted else None)
            if at_base and all(at_base):
                yield line
                continue
            if joint:
                corners = [(1, at), (-1, base)]
            else:
                sides = (((1, at.get(text, 1)), (-1, base.get(text, 0))) for text in compared)
                corners = []
                for corner in itertools.product(*sides):
                    signs, values = zip(*corner, strict=True)
                    corners.append((np.prod(signs), at | dict(zip(compared, values, strict=True))))
            contrast = np.sum([sign * self.row(setting) for sign, setting in corners], axis=0)
            cells = {
                self.cell({text: self.factors[text].reference for text in other} | setting)
                for _, setting in corners
                for other in (set(), *wider)
            }
            line = replace(line, rests_on=frozenset(cells), conditions=conditions)
            yield _estimated(self.fit, line, contrast)

    def condition(self, variable: str, text: str) -> str:
        """The note on where a factor that `variable` interacts with adds nothing."""
        factor, label = self.design.formula.factors[text], self.factors[text].label
        if isinstance(factor.basis, Smooth | TensorProduct):
            return f"The ratio of {variable} is its geometric mean over {label} at the events."
        if (ref := getattr(factor.basis, "ref", None)) is not None:
            label = label if factor.breakpoints[0][0].column else f"the variable of {text}"
            return f"The ratio of {variable} is that where {label} is {ref:.6g}."
        alone = (b for b in self.design._blocks if text in dict(b.factors))
        widths = (dict(zip(dict(b.factors), b.widths, strict=False)).get(text, 1) for b in alone)
        if text not in self.design.codings and (factor.basis is not None or max(widths) > 1):
            return f"The ratio of {variable} is that where all columns of {text} are 0."
        return _AT_REFERENCE

    def cell(self, setting: Mapping[str, int]) -> Cell:
        return frozenset(
            self.factors[text].pair(at) for text, at in setting.items() if self.factors[text].values
        )

    def row(self, setting: Mapping[str, int]) -> np.ndarray:
        """The design's row at these levels and numbers, and otherwise at the references and 0."""
        row = np.zeros(self.size + 1)
        for block in self.design._blocks:
            if not any(text in setting for text, _ in block.factors) or self.is_curve(block):
                continue
            parts = []
            for text, table in block.factors:
                at = setting.get(text, self.factors[text].reference)
                parts.append(np.array([at], float) if table is None else table[:, at])
            row[self.place[block.columns]] = functools.reduce(np.kron, parts[::-1])
        # The last place takes the columns that a stratified baseline absorbs.
        return row[:-1]


def _is_square(table: np.ndarray) -> bool:
    """Whether a factor has a column for each level, the reference too."""
    return table.shape[0] == table.shape[1]


def _estimated(fit: Fit, line: Line, contrast: np.ndarray) -> Line:
    from scipy.special import ndtr

    estimates, used = fit._estimates, np.flatnonzero(np.abs(contrast) > 1e-12)
    line = replace(line, columns=tuple(used.tolist()))
    aliasing = estimates.aliasing
    if not aliasing.estimable(aliasing.rescaled(contrast[None])):
        return replace(line, kind="aliased" if aliasing.aliased[used].any() else "not estimable")
    log = float(contrast[used] @ estimates.coefficients[used])
    se = float(np.linalg.norm(contrast[used] @ estimates.root[used]))
    if not se < _LARGEST_ERROR:
        return replace(line, kind="no finite estimate")
    p_value = 2 * ndtr(-abs(log) / se) if se else np.nan
    return replace(line, kind="ratio", log=log, se=se, p_value=p_value)


def _curve(fit: Fit, term: str, factors: list[Factor]) -> Line:
    """A term that no one ratio describes, with the test that it has no effect."""
    columns, key = fit._design.terms[term], frozenset(factor.name for factor in factors)
    variable = " × ".join(factor.label for factor in factors)
    if random := [own.name for own in fit._penalised if own.is_random and own.term == term]:
        p_value = fit.smooths["p_value"][random[0]] if len(random) == 1 else np.nan
        return Line((key, "random"), variable, "", "random", term, columns, p_value=p_value)
    test = wald_test(fit._estimates, fit._without(columns))
    p_value = test.p_value if test.df else np.nan
    return Line((key, "curve"), variable, "", "curve", term, columns, p_value=p_value)


def _with_time(fit: Fit, term: str, lines: list[Line], wording: Wording) -> list[Line]:
    """`lines`, and those of a term of `time_varying=`."""
    stem, _, function = term.rpartition(":")
    names, columns = fit._design.names, fit._design.terms[term]
    varying = [
        line
        for line in lines
        if line.kind != "reference" and stem in (line.term, *(names[at] for at in line.columns))
    ]
    single = {f"{names[v.columns[0]]}:{function}": v for v in varying if len(v.columns) == 1}
    clock = Factor(function, wording.name(function))
    if not isinstance(fit, FlexibleFit) and all(names[at] in single for at in columns):
        added = []
        for at in columns:
            line = single[names[at]]
            key, variable = (
                ((line.key[0], function), line.key[1]),
                f"{line.variable} × {clock.label}",
            )
            line = Line(key, variable, line.level, "ratio", term, (at,), rests_on=line.rests_on)
            added.append(_estimated(fit, line, np.eye(1, len(fit._index), at)[0]))
    else:
        added = [_curve(fit, term, [Factor(stem, varying[0].variable if varying else stem), clock])]
    # A flexible fit names the time of its ratios in their heading.
    marked = [] if isinstance(fit, FlexibleFit) else varying
    lines = [
        replace(line, conditions=(*line.conditions, _AT_REFERENCE)) if line in marked else line
        for line in lines
    ]
    return lines + added
