"""Formulas that can be fitted, but that likely answer another question than the analyst's."""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.accruing import Exposure, speeds
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, TO, TRANSITION, band
from lexis.followup.groups import Grouping
from lexis.formula.expression import Expression
from lexis.formula.parsing import Formula
from lexis.formula.steps import may_step, values_of
from lexis.frames import Frame, Ref, Source
from lexis.models.timescales import Timescales

_MOST_LEVELS = 25
"""More bands than this, such as single years of age, are a fair stand-in for the time itself."""
_MOST_DRIFT = 0.1
"""The mean change from the start of a row to its middle that passes, in standard deviations."""
_JUST_STARTED = 1e-6
ENDS_AT_EVENT = (
    f"The formula reads {DURATION}, which an event cuts short, so the fit partly explains the "
    "events by themselves."
)

_Values = dict[tuple[str, str], frozenset[Any]]


def warn_of_terms(formula: Formula, source: Source, scales: Iterable[str]) -> None:
    """Warn of a few bands that enter only as a slope, and of the outcome as a covariate."""
    empty, factors = source.empty(), formula.factors.values()
    for column in map(band, scales):
        uses = [factor for factor in factors if column in factor.columns]
        bare = uses and all(factor.column == column for factor in uses)
        if bare and empty.series(column).dtype.kind in "fiu" and _is_coarse(source, column):
            warn(
                f"{column} holds numbers, so it enters the formula as one slope. For a level for "
                f"each band, write C({column}). To say that you mean the trend, write I({column})."
            )
    if TO in formula.columns:
        warn(
            f"The formula reads {TO}, the state in which a row ends, and so explains the events by "
            "themselves. For the current state, use lex_from. For one cause, use to=."
        )


def _is_coarse(source: Source, column: str) -> bool:
    def bands(frame: Frame) -> set[float]:
        return set(frame.series(column).dropna().unique()[: _MOST_LEVELS + 1])

    return len(source.reduce(bands, operator.or_, [column], "bands")) <= _MOST_LEVELS


def warn_of_accruing(formula: Formula, cohort: Cohort) -> None:
    """Warn of an exposure's total, duration or time since, if it moves much within the rows."""
    if cohort.sampled or DURATION in formula.columns:
        return
    for exposure in cohort.exposures:
        used = [name for name in exposure.moving if name in formula.columns]
        if not used or exposure.lost_slopes(empty := cohort.source.empty()):
            continue
        for name in (name for name in used if empty.series(name).dtype.kind in "fiu"):
            part = functools.partial(_drift_sums, exposure, name)
            columns = [name, DURATION, *exposure.slopes]
            time, *sums = cohort.source.reduce(part, operator.add, columns, "checking")
            mean, square, speed, drift = np.divide(sums, time or 1)
            spread = np.sqrt(max(square - mean**2, 0))
            if drift > _MOST_DRIFT * spread:
                width = float(f"{_MOST_DRIFT * max(spread, drift) / speed:.1g}")
                warn(
                    f"The formula reads {name} at the start of each row, but by the middle it has "
                    f"moved by {drift:.2g} on average, beside a standard deviation of {spread:.2g}"
                    ". That biases its effect. Split more finely first, as with "
                    f"split({cohort.scales[0]}=lexis.every({width:g})), or use the bands of "
                    f"add_exposure(breaks=). For the value at entry, copy it to another column."
                )


def _drift_sums(exposure: Exposure, name: str, frame: Frame) -> np.ndarray:
    """Over person-time, the sums of 1, a column, its square, its speed and its move to mid-row."""
    values, time = frame.numbers(name), frame.numbers(DURATION)
    speed = np.abs(speeds(*map(frame.numbers, exposure.slopes))[exposure.moving.index(name)])
    known = np.isfinite(values + speed)
    values, time, speed = values[known], time[known], speed[known]
    return np.array([time.sum(), *(time @ x for x in (values, values**2, speed, speed * time / 2))])


def check_unstarted(
    fixed: Formula,
    some: pd.DataFrame,
    source: Source,
    timescales: Timescales,
    mark: Callable[[Frame], tuple[np.ndarray, np.ndarray]],
    marking: Collection[str],
    strata: Collection[str] = (),
) -> dict[str, str]:
    """Warn if a factor pools "not yet" with a clock's first stretch, and nothing tells them apart.

    Where something does, the time before the start says nothing of that factor's levels. Those
    factors are returned, each with the column that is missing then. `some` are a few rows of the
    fit, and `mark` finds the rows at risk from the columns `marking`.
    """
    columns, apart = list(dict.fromkeys([*fixed.columns, *strata])), dict[str, str]()

    def part(clock: str, frame: Frame) -> list[set[Any]]:
        at_risk, waiting = mark(frame)[0], frame.series(clock).isna().to_numpy()
        return [
            set(frame.series(column)[at_risk & side].dropna().unique()[: _MOST_LEVELS + 1])
            for column in columns
            for side in (waiting, ~waiting)
        ] + [set(pd.unique(waiting[at_risk]))]

    def is_mixed(clock: str) -> bool:
        *values, sides = source.reduce(
            functools.partial(part, clock),
            lambda a, b: [*map(set.union, a, b)],
            list(dict.fromkeys([*columns, *marking])),
            "checking",
        )
        pairs = zip(values[::2], values[1::2], strict=True)
        return len(sides) == 2 and not any(
            0 < len(a) <= _MOST_LEVELS and not a & b for a, b in pairs
        )

    for scale in timescales.late:
        own = {c for c, s in {**timescales.flowing, **timescales.banded}.items() if s == scale}
        watchers = {text for text, column in timescales.watched if column in own}
        pooling, told = {}, bool(watchers) or FROM in columns
        for text, factor in fixed.factors.items():
            if text not in watchers and (read := [c for c in factor.columns if c in own]):
                leap = _leap(factor, some, read[0]) if read[0] in timescales.flowing else 0.0
                told |= leap > 0.1
                if leap == 0:
                    pooling[text] = read[0]
        if pooling and not told and is_mixed(next(iter(pooling.values()))):
            warn(
                f"The time before {scale} starts counts as {scale} 0, so one level of "
                f"{next(iter(pooling))} holds both that and the first band. To tell them apart, "
                f"add {FROM} to the formula; or keep to the states where the clock runs, with "
                "from_=."
            )
        else:
            apart |= {t: c for t, c in pooling.items() if own.issuperset(fixed.factors[t].columns)}
    return apart


def _leap(factor: Expression, some: pd.DataFrame, clock: str) -> float:
    """How far a factor with steps moves as a clock starts: 1 to another level. NaN if no steps."""
    with suppress(LexisError):
        if may_step(factor) and factor.basis is None:
            a, b = (values_of(factor, some.assign(**{clock: t})) for t in (0.0, _JUST_STARTED))
            return float(np.fmax.reduce(a != b if a.ndim == 1 else np.abs(a - b), axis=None))
    return np.nan


def factor_groupings(formula: Formula, source: Source) -> list[Grouping]:
    """A grouping for each column whose values are the levels of a factor."""
    empty, columns = source.empty(), []
    for factor in formula.factors.values():
        if factor.categorised_column is not None:
            columns.append(factor.categorised_column)
        elif factor.column is not None and empty.series(factor.column).dtype.kind not in "fiu":
            columns.append(factor.column)
    return [Grouping({column: Ref(column, column)}) for column in dict.fromkeys(columns)]


def warn_of_pooling(
    formula: Formula, source: Source, origins: Mapping[str, str], chosen: bool
) -> None:
    """Warn of stacked transitions that no column of the formula tells apart.

    `origins` has the state that each transition leaves. If they were `chosen` with `to=`, those
    from different states may share a rate, as they would without stacking.
    """
    columns = formula.columns
    if len(origins) < 2 or TRANSITION in columns:
        return

    def part(frame: Frame) -> _Values:
        labels, found = frame.series(TRANSITION), {}
        for label in origins:
            own = (labels == label).to_numpy(bool)
            for column in columns:
                found[label, column] = frozenset(pd.unique(frame.series(column)[own].dropna())[:2])
        return found

    def combine(first: _Values, second: _Values) -> _Values:
        return {key: frozenset([*(first[key] | second[key])][:2]) for key in first}

    values = source.reduce(part, combine, [TRANSITION, *columns], "checking")
    # The analyst's own column for the kind of transition has one value in each.
    markers = [c for c in columns if all(len(values[label, c]) < 2 for label in origins)]
    alike = defaultdict[tuple[Any, ...], list[str]](list)
    for label in origins:
        alike[tuple(values[label, column] for column in markers)].append(label)
    for labels in alike.values():
        twice = len({origins[label] for label in labels}) < len(labels)
        if twice or (len(alike) == 1 and not chosen):
            warn(
                f"The model pools the stacked transitions {listed(labels)} into one rate"
                f"{', and so counts person-time more than once' * twice}. Add {TRANSITION} to the "
                "formula, or choose transitions with to= and from_=."
            )
            return
