"""The spline in log time of a flexible model: its knots, its columns and their slopes.

With u = log t and the knots k₀ < ... < kₘ, the columns are u and, for each inner knot,

    (u - kⱼ)₊³ - λ (u - k₀)₊³ - (1 - λ) (u - kₘ)₊³,    λ = (kₘ - kⱼ) / (kₘ - k₀).

They span the natural cubic splines. This basis is Royston and Parmar's, so that coefficients
compare with those of other programs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.labels import as_list
from lexis.core.sizes import SPLINE_COLUMNS
from lexis.formula.design import INTERCEPT, Design
from lexis.formula.splines import Spline, weighted_quantiles
from lexis.models.coefficients import columns_of_term
from lexis.models.rows import ModelRows
from lexis.times.dates import read_times

_GRID = 100


@dataclass(frozen=True, eq=False)
class Effect:
    """Some columns of the design, each times each column of a spline."""

    term: str
    columns: np.ndarray
    spline: Spline


@dataclass(frozen=True, eq=False)
class LogSpline:
    """The columns that move with time: those of the `effects`, and then of the `baseline`."""

    baseline: Spline
    effects: tuple[Effect, ...]
    centre: float
    """The median time of the events, where the splines of the effects are 0."""

    @classmethod
    def of(cls, rows: ModelRows, df: Any, knots: Any, time_varying: Any) -> Self:
        """From the arguments of `flexible`."""
        risk = rows.risk
        counts = np.bincount(risk.stop[risk.event], risk.weight[risk.event])
        ranks = np.flatnonzero(counts)
        log_times, counts = np.log(risk.times[ranks]), counts[ranks]
        if not rows.frequencies:  # sampling weights have no unit
            counts *= risk.event.sum() / counts.sum()

        def spline(size: Any, argument: str) -> Spline:
            if not isinstance(size, int | np.integer):
                return _cubic(_read_knots(size, argument))
            if size < 1:
                _refuse_df(size, argument)
            SPLINE_COLUMNS.check(int(size), f"{argument} gives", "A handful is usual.")
            return _cubic(_placed_knots(log_times, counts, int(size), argument))

        if knots is None and not isinstance(df, int | np.integer):
            _refuse_df(df, "df")
        baseline = spline(df, "df") if knots is None else _cubic(_read_knots(knots, "knots"))
        centre, effects = weighted_quantiles(log_times, counts, np.array([0.5])), []
        if not isinstance(time_varying, Mapping):
            time_varying = dict.fromkeys(as_list(time_varying), 1)
        for given, size in time_varying.items():
            term, columns = columns_of_term(rows.design, given)
            if term == INTERCEPT or callable(size):
                raise LexisError(
                    "time_varying must map terms of the formula to the df or the knots of their "
                    f"splines in log time, as in {{'x': 2}}, not {time_varying!r}."
                )
            own = spline(size, f"time_varying[{given!r}]")
            own.coefficients[:, :, 0] -= own(centre).T
            effects.append(Effect(term, columns, own))
        return cls(baseline, tuple(effects), float(np.exp(centre[0])))

    @property
    def width(self) -> int:
        """The number of columns."""
        effects = sum(len(e.columns) * len(e.spline.coefficients) for e in self.effects)
        return effects + len(self.baseline.coefficients)

    def named(self, design: Design, scale: str) -> tuple[Design, tuple[str, ...]]:
        """A design that also names the effects' columns, and the names of the baseline's."""
        names, terms = list(design.names), dict(design.terms)
        for effect in self.effects:
            first = len(names)
            for label in _labels(effect.spline, scale):
                names += [f"{design.names[at]}:{label}" for at in effect.columns]
            terms[f"{effect.term}:log({scale})"] = tuple(range(first, len(names)))
        return replace(design, names=tuple(names), terms=terms), _labels(self.baseline, scale)

    def columns(self, matrix: np.ndarray, log_time: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The columns beside the design's `matrix`, or their derivatives by log time."""

        def of(spline: Spline) -> np.ndarray:
            return (spline.derivative(log_time) if slopes else spline(log_time)).T

        parts = [g * matrix[:, e.columns].T for e in self.effects for g in of(e.spline)]
        return np.concatenate([*parts, of(self.baseline)]).T

    def falling(
        self, coefficients: np.ndarray, matrix: np.ndarray, begin: np.ndarray, end: np.ndarray
    ) -> np.ndarray:
        """The times of a grid at which the index falls for a row between its `begin` and `end`."""
        splines = [self.baseline, *(effect.spline for effect in self.effects)]
        # Beyond the outer knots the slopes stay as they are.
        knots = np.unique(np.concatenate([spline.knots for spline in splines]))
        within = np.linspace(knots[:-1], knots[1:], _GRID // len(knots) + 2).ravel()
        edges = np.log([time for time in (begin.min(), end.min(), end.max()) if time > 0])
        grid = np.unique(np.append(within, edges))
        # The slope is linear in the matrix, and so follows from its values at unit rows.
        used = np.unique([at for effect in self.effects for at in effect.columns]).astype(np.intp)
        units = np.vstack([np.zeros(matrix.shape[1]), np.eye(matrix.shape[1])[used]])
        points = units.repeat(len(grid), axis=0), np.tile(grid, len(units))
        slopes = self.columns(*points, slopes=True) @ coefficients[-self.width :]
        slopes = slopes.reshape(len(units), -1)
        base, effects, z = slopes[0], slopes[1:] - slopes[0], matrix[:, used]
        lowest = base + np.minimum(effects.T * z.min(axis=0), effects.T * z.max(axis=0)).sum(axis=1)
        found = []
        for at in np.flatnonzero(lowest < 0):
            time = np.exp(grid[at])
            present = (begin <= time * (1 + 1e-12)) & (time * (1 - 1e-12) <= end) & (begin < end)
            if (base[at] + z[present] @ effects[:, at] < 0).any():
                found.append(time)
        return np.array(found)


def _labels(spline: Spline, scale: str) -> tuple[str, ...]:
    more = range(2, len(spline.coefficients) + 1)
    return f"log({scale})", *(f"log({scale})[{number}]" for number in more)


def _cubic(knots: np.ndarray) -> Spline:
    """The basis, as its Taylor coefficients at the start of each piece."""
    origins, inner = np.concatenate([knots[:1], knots]), len(knots) - 2
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    mixture = np.column_stack([-share, np.eye(inner), share - 1])
    past = (origins - knots[:, None])[..., None]
    cubes = np.where(past >= 0, [1, 3, 3, 1] * past ** np.arange(3, -1, -1), 0.0)
    coefficients = np.zeros((1 + inner, len(origins), 4))
    coefficients[0, :, 0], coefficients[0, :, 1] = origins, 1.0
    coefficients[1:] = np.tensordot(mixture, cubes, 1)
    coefficients[:, [0, -1], 2:] = 0.0
    return Spline(knots, coefficients)


def _refuse_df(df: object, argument: str) -> None:
    raise LexisError(f"{argument} must be a whole number, 1 or more, not {df!r}.")


def _read_knots(given: Any, argument: str) -> np.ndarray:
    times = np.unique(read_times(given, argument))
    if len(times) < 2 or not ((times > 0) & (times < np.inf)).all():
        raise LexisError(
            f"{argument} must hold two distinct times or more, the outer knots included, and all "
            f"above 0, since the spline is in log time. It has {listed(times)}."
        )
    return np.log(times)


def _placed_knots(log_times: np.ndarray, counts: np.ndarray, df: int, argument: str) -> np.ndarray:
    """At the first and the last event, and at equally spaced quantiles between them."""
    if len(log_times) < 2:
        raise LexisError(
            f"All events are at the time {np.exp(log_times[0]):g}, so no knots can be placed among "
            "them. Check the times, or use parametric(distribution='exponential')."
        )
    inner = weighted_quantiles(log_times, counts, np.arange(1, df) / df)
    knots = np.concatenate([log_times[:1], inner, log_times[-1:]])
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * (knots[-1] - knots[0])]
    if len(knots) <= df:
        warn(
            f"Some quantiles of the event times are tied, so the spline has "
            f"{counted(len(knots), 'knot')} in place of {df + 1}. Lower {argument}, or give knots."
        )
    return knots
