"""Fits side by side: their rows lined up, with events and person-time, and small counts hidden."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, listed
from lexis.core.labels import as_list
from lexis.followup.controls import INSTANT
from lexis.formula.design import INTERCEPT
from lexis.inference.limits import exp_limits
from lexis.models.fit import Fit, Terms
from lexis.models.level_counts import MOST_CELLS
from lexis.reports.contrasts import (
    Cell,
    Factor,
    Line,
    coefficient_line,
    conditions_of,
    factors_of,
    flags_of,
    lines_of,
)
from lexis.reports.disclosure import Sum, cells_to_hide
from lexis.reports.names import HIDDEN, Wording, amounts, p_text
from lexis.reports.result import Column, Report

ALL: Cell = frozenset()
_WORDS = {"curve": "curve", "random": "random effect", "hidden": HIDDEN}
_MOST_COMBINED = 12
"""Up to this many levels, every set of them is tried as a level of another variable."""

Margin = dict[Cell, tuple[float, float]]
"""Events and exposure. Both are infinite once they are hidden."""


@dataclass(frozen=True, eq=False)
class Model:
    """A fit with its rows, and its events and exposure in each cell of each of its margins."""

    fit: Fit
    factors: Mapping[str, Factor]
    lines: list[Line]
    margins: Mapping[frozenset[str], Margin]

    @property
    def counts(self) -> Margin:
        return {cell: own for margin in self.margins.values() for cell, own in margin.items()}

    @property
    def is_smr(self) -> bool:
        return getattr(self.fit, "expected", None) is not None

    @property
    def headings(self) -> tuple[str, ...]:
        """Of its counts. The rows of case-control sets are moments, and have no person-time."""
        if self.is_smr:
            return "Observed", "Expected"
        is_sampled = self.fit.person_time < 2 * INSTANT * self.fit.rows
        return ("Events",) if is_sampled else ("Events", "Person-time")


def read_models(
    fits: Sequence[Fit], terms: Terms, wording: Wording, coefficients: bool = False
) -> list[Model]:
    """The chosen rows of each fit. With `coefficients`, a curve that is named gives its own."""
    flags = {text for fit in fits for text in flags_of(fit)}
    models, found = [], set()
    for fit in fits:
        factors = factors_of(fit, flags if fit._counts is None else flags_of(fit), wording)
        lines = lines_of(fit, factors, wording)
        if terms is not None:
            chosen: list[Line] = []
            for name in as_list(terms):
                named = {}
                with suppress(LexisError):
                    named = fit._choose(name)
                    found.add(name)
                chosen += _named(fit, lines, named, wording, coefficients)
            lines = list({line.key: line for line in chosen}.values())
        models.append(Model(fit, factors, lines, _margins(fit, factors)))
    if unknown := [name for name in as_list(terms) if name not in found]:
        fits[-1]._choose(unknown[0])
    return models if wording.min_count is None else _protected(models, wording.min_count)


def _named(
    fit: Fit,
    lines: list[Line],
    named: Mapping[str, tuple[int, ...]],
    wording: Wording,
    coefficients: bool,
) -> Iterator[Line]:
    for term, columns in named.items():
        is_term = term in fit._design.terms
        own = [v for v in lines if (v.term == term if is_term else v.columns == columns)]
        is_curve = any(line.kind in ("curve", "random") for line in own)
        if own and not (coefficients and is_curve):
            yield from own
        elif term == INTERCEPT or is_curve or not is_term:
            if wording.min_count is not None:
                raise LexisError(f"min_count= cannot judge {term}. Leave it out of terms=.")
            ratios = (at for at in columns if at < len(fit._design.names))
            yield from (coefficient_line(fit, term, at, wording) for at in ratios)


def _margins(fit: Fit, factors: Mapping[str, Factor]) -> dict[frozenset[str], Margin]:
    expected = getattr(fit, "expected", None)
    total = fit.events, fit.person_time if expected is None else expected
    margins: dict[frozenset[str], Margin] = {frozenset(): {ALL: total}}
    unstarted = (fit._counts and fit._counts.unstarted) or {}
    for term, cells in ((fit._counts and fit._counts.tables) or {}).items():
        own = [factors[text] for text in term]
        if not all(factor.values for factor in own):
            continue
        margin: Margin = {}
        late = {factors[text].name for text in term if (text,) in unstarted}
        rest: Margin = {}
        for places in itertools.product(*(range(len(f.values)) for f in own)):
            key = tuple(f.values[at] for f, at in zip(own, places, strict=True))
            cell, whole = frozenset(map(Factor.pair, own, places)), cells.get(key, (0.0, 0.0))
            before = unstarted.get(term, {}).get(key, (0.0, 0.0))
            margin[cell] = whole[0] - before[0], whole[1] - before[1]
            if any(before):  # it has no row, but min_count= must know that the total holds it
                other = frozenset((n, "not started" if n in late else v) for n, v in cell)
                so_far = rest.get(other, (0.0, 0.0))
                rest[other] = so_far[0] + before[0], so_far[1] + before[1]
        margins[frozenset(factor.name for factor in own)] = rest | margin
    return margins


def _protected(models: list[Model], least: int) -> list[Model]:
    """Hide the same cells in all fits, and each estimate that rests on one of those."""
    counts: dict[Hashable, float] = {}
    sums: list[Sum] = []
    for model in models:
        _require_counts(model)
        for cell, (events, _) in model.counts.items():
            counts[cell] = min(round(events, 6), counts.get(cell, np.inf))
        for (outer, totals), (inner, parts) in itertools.permutations(model.margins.items(), 2):
            if outer < inner:
                sums += [(total, [part for part in parts if total < part]) for total in totals]
    single = [m for model in models for key, m in model.margins.items() if len(key) == 1]
    sums += [found for pair in itertools.permutations(single, 2) for found in _regroupings(*pair)]
    for pair in itertools.combinations(single, 2):
        for events, *sides in _common_cuts(*pair):
            counts[below := tuple(sides[0])] = events
            sums += [(below, side) for side in sides]
    sums = list({(total, frozenset(parts)): (total, parts) for total, parts in sums}.values())
    factors = (factor for model in models for factor in model.factors.values() if factor.values)
    references = {frozenset([factor.pair(factor.reference)]) for factor in factors}
    hidden = cells_to_hide(counts, sums, least, references)

    def protected(model: Model) -> Model:
        lines = [
            replace(line, kind="hidden", log=np.nan, se=np.nan, p_value=np.nan)
            if line.kind != "reference" and not hidden.isdisjoint([ALL, *line.rests_on])
            else line
            for line in model.lines
        ]
        margins = {
            key: {cell: (np.inf, np.inf) if cell in hidden else own for cell, own in cells.items()}
            for key, cells in model.margins.items()
        }
        return replace(model, lines=lines, margins=margins)

    return [*map(protected, models)]


def _require_counts(model: Model) -> None:
    counts, known = model.fit._counts, model.counts
    if counts is None:
        raise LexisError(
            "min_count= needs the events at each level, which a fit saved by an earlier release "
            "does not hold. Fit the model again."
        )
    if counts.sampled:
        raise LexisError(
            "min_count= cannot judge a fit with sampling weights, whose sums do not say how few "
            "events lie behind them. Check those in a report of the fit without weights."
        )
    for line in model.lines:
        if line.cell is not None and line.cell not in known:
            raise LexisError(
                f"min_count= needs the events at each level of {line.variable}, which are kept for "
                f"up to {MOST_CELLS:,} levels. Leave it out with terms=."
            )


def _regroupings(coarse: Margin, fine: Margin) -> Iterator[Sum]:
    """The levels of one variable that are some levels of another, as their person-time betrays."""
    cells, size = list(fine), len(fine)
    if coarse.keys() == fine.keys() or size > 100:
        return
    if size <= _MOST_COMBINED:
        sets = np.arange(1, 2**size)[:, None] >> np.arange(size) & 1 > 0
    else:
        first, last = np.triu_indices(size)
        sets = (first[:, None] <= np.arange(size)) & (np.arange(size) <= last[:, None])
    sums = sets @ np.array(list(fine.values()))
    for total, own in coarse.items():
        matches = np.flatnonzero(np.isclose(sums, own, 1e-10, 0).all(axis=1))
        if len(matches) and total not in fine:
            yield total, list(itertools.compress(cells, sets[matches[0]]))


def _common_cuts(first: Margin, second: Margin) -> Iterator[tuple[float, list[Cell], list[Cell]]]:
    """Where two sets of bands share a break: the events below it, and each set's bands there."""
    if first.keys() != second.keys():
        a, b = (np.cumsum(list(margin.values()), axis=0)[:-1] for margin in (first, second))
        for i, j in np.argwhere(np.isclose(a[:, None], b, 1e-10, 0).all(axis=2)):
            if i and j:
                yield a[i, 0], list(first)[: i + 1], list(second)[: j + 1]


def estimate_text(line: Line, wording: Wording) -> str:
    if line.kind == "reference":
        return f"{1:.{wording.digits}f} ({wording.name('reference')})"
    if line.kind == "ratio":
        return wording.interval(*limits(line, wording.level))
    return wording.name(_WORDS.get(line.kind, line.kind))


def limits(line: Line, level: float) -> tuple[float, float, float]:
    """The ratio, and its lower and upper limits."""
    found = exp_limits("ratio", np.array(line.log), np.array(line.se), level)
    return float(found["ratio"]), float(found["lower"]), float(found["upper"])


def report_fits(
    groups: Sequence[Sequence[Fit]], names: Sequence[str], terms: Terms, wording: Wording
) -> Report:
    """A column of ratios for each group of fits."""
    models = iter(read_models([fit for group in groups for fit in group], terms, wording))
    sides = [[next(models) for _ in group] for group in groups]
    entries = [_entries(side) for side in sides]
    rows = _lined_up([line for own in entries for line, _ in own.values()])
    if not rows:
        raise LexisError("The model has no terms but its intercept. Report a table of rates.")
    counts = [_counts(own, side) for own, side in zip(entries, sides, strict=True)]
    keys = [*(line.key for line in rows), *([ALL] if any(ALL in own for own in counts) else [])]
    shared = len({side[0].headings for side in sides}) == 1 and all(
        (ALL in a) == (ALL in b) and all(np.allclose(a[k], b[k], 1e-9, 0) for k in a.keys() & b)
        for a, b in itertools.combinations(counts, 2)
    )
    last = len(keys) - len(rows)
    variables = [line.variable for line in rows] + [wording.name("Total")] * last
    columns = [
        Column(wording.name("Variable"), variables, is_key=True),
        Column(wording.name("Level"), [line.level for line in rows] + [""] * last, is_key=True),
    ]
    if shared:
        merged = {key: value for own in counts for key, value in own.items()}
        columns += _count_columns(merged, keys, sides[0][0].headings, "", wording)
    for name, side, own, count in zip(names, sides, entries, counts, strict=True):
        columns += [] if shared else _count_columns(count, keys, side[0].headings, name, wording)
        lines = [own[key][0] if key in own else None for key in keys]
        heading = f"{wording.name(_ratio_name(side))} ({100 * wording.level:g}% CI)"
        texts = [estimate_text(line, wording) if line else "" for line in lines]
        columns.append(Column(heading, texts, name))
        if wording.p_values:
            p_values = [p_text(line.p_value) if line else "" for line in lines]
            columns.append(Column(wording.name("p"), p_values, name))
    return Report(tuple(columns), tuple(_notes(sides, columns, wording)))


def _entries(side: Sequence[Model]) -> dict[Any, tuple[Line, Model]]:
    entries: dict[Any, tuple[Line, Model]] = {}
    for model in side:
        for line in model.lines:
            if entries.setdefault(line.key, (line, model))[1] is not model:
                raise LexisError(
                    f"{line.variable} is in several fits of one list, which share a column. Choose "
                    "the variables with terms=, or give each fit as an argument of its own."
                )
    return entries


def _lined_up(lines: Sequence[Line]) -> list[Line]:
    """Each row once, with those of a variable together."""
    variables: dict[Any, dict[Any, Line]] = {}
    for line in lines:
        variables.setdefault(line.key[0], {}).setdefault(line.key[1], line)
    return [line for levels in variables.values() for line in levels.values()]


def _counts(
    entries: Mapping[Any, tuple[Line, Model]], side: Sequence[Model]
) -> dict[Any, tuple[float, float]]:
    """By the key of each row. Fits of different rows have no total, so a number shows its own."""
    known = {model: model.counts for model in side}
    totals = [own[ALL] for own in known.values()]
    alike = np.allclose(totals, totals[0], 1e-9, 0)
    counts: dict[Any, tuple[float, float]] = {ALL: totals[0]} if alike else {}
    for key, (line, model) in entries.items():
        cell = ALL if not alike and not line.level else line.cell
        if cell is not None and cell in known[model]:
            counts[key] = known[model][cell]
    return counts


def _count_columns(
    counts: Mapping[Any, tuple[float, float]],
    keys: Sequence[Any],
    headings: Sequence[str],
    group: str,
    wording: Wording,
) -> Iterator[Column]:
    values = np.array([counts.get(key, (np.nan, np.nan)) for key in keys]).T
    for heading, own in zip(headings, values, strict=False):
        texts = amounts(np.where(np.isinf(own), np.nan, own))
        shown = [HIDDEN if hide else text for text, hide in zip(texts, np.isinf(own), strict=True)]
        yield Column(wording.name(heading), shown, group, is_number=True)


def _ratio_name(side: Sequence[Model]) -> str:
    names = list(dict.fromkeys(model.fit._ratio_name for model in side))
    if len(names) > 1:
        raise LexisError(f"The fits of one list share a column, but give {listed(names)}.")
    return names[0]


def _notes(
    sides: Sequence[Sequence[Model]], columns: Sequence[Column], wording: Wording
) -> Iterator[str]:
    models = [model for side in sides for model in side]
    lines = [line for model in models for line in model.lines]
    yield from conditions_of(lines)
    if wording.p_values and any(line.kind == "curve" for line in lines):
        yield "The p of a curve is that of the Wald test of all its coefficients."
    if any(model.fit._counts and model.fit._counts.sampled for model in models):
        yield "Events and person-time are weighted."
    outcomes = [model.fit._outcome for model in models if "Person-time" in model.headings]
    if any(len(each.transitions or ()) > len(each.from_) for each in outcomes if each):
        yield "Person-time counts once for each transition that it is at risk of."
    if not all(model.fit.converged for model in models):
        yield "A fit did not converge."
    if any(HIDDEN in column.cells for column in columns if not column.is_key):
        yield wording.hidden_note
