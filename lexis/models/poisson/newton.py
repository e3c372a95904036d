"""Maximum likelihood by Newton's method, in coordinates where the columns are orthonormal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lexis.models.aliasing import Aliasing, triangle
from lexis.models.design import Design
from lexis.models.poisson.points import Points, Sweep, add_each

MAX_STEPS = 100
_SETTLED = 1e-11
"""The step, as a root mean square change in the log rates of the events, that ends the search."""
_SMALL = 1e-5
"""Below this, steps that have stopped shrinking fast are rounding error, or lead to infinity."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended, in the coordinates of `Aliasing.basis`."""

    position: np.ndarray
    root: np.ndarray
    """The inverse of the information is `root @ root.T`."""
    loglik: float
    """Without the terms that are the same for all coefficients."""
    step: np.ndarray
    """The next step. It stays large only where a coefficient is on its way to infinity."""
    converged: bool

    @property
    def diverges(self) -> bool:
        return bool(np.abs(self.step).max(initial=0) > 1e-6)


def orient(sweep: Sweep, design: Design) -> tuple[Aliasing, np.ndarray]:
    """The columns that can be estimated, and the position nearest to one rate for all."""

    def part(points: Points) -> tuple[Any, ...]:
        roots = np.sqrt(points.exposure)
        weighted = design.matrix(points.data)
        weighted *= roots[:, None]
        sums = np.einsum("i,ij->j", roots, weighted)
        return triangle(weighted), sums, points.events.sum(), points.exposure.sum()

    def combine(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
        return triangle(a[0], b[0]), *add_each(a[1:], b[1:])

    factor, sums, events, exposure = sweep.over_points(part, combine, len(design.names))
    aliasing = Aliasing.of(factor, exposure)
    return aliasing, np.log(events / exposure) * (sums / exposure) @ aliasing.basis


def _derivatives(
    design: Design, basis: np.ndarray, position: np.ndarray, points: Points
) -> tuple[float, np.ndarray, np.ndarray]:
    columns = basis.T @ design.matrix(points.data).T
    with np.errstate(over="ignore", invalid="ignore"):
        log_rate = position @ columns
        expected = points.exposure * np.exp(log_rate)
        loglik = points.events @ log_rate - expected.sum()
        score = columns @ (points.events - expected)
        columns *= np.sqrt(expected)
        return loglik, score, columns @ columns.T


def maximise(
    sweep: Sweep, design: Design, basis: np.ndarray, position: np.ndarray, events: float
) -> Solution:
    """Climb from `position`, halving any step that overshoots."""

    def evaluate(at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        part = partial(_derivatives, design, basis, at)
        return sweep.over_points(part, add_each, len(design.names))

    loglik, score, information = evaluate(position)
    size, converged = np.inf, False
    for _ in range(MAX_STEPS):
        root = _inverse_root(information)
        step = root @ (score @ root)
        previous, size = size, np.sqrt(abs(score @ step) / events)
        if converged := bool(size < _SETTLED or previous / 4 < size < _SMALL):
            break
        for halvings in range(40):
            moved = position + step / 2**halvings
            trial = evaluate(moved)
            if trial[0] >= loglik - 1e-9 * (abs(loglik) + events) and np.isfinite(trial[2]).all():
                break
        else:
            break
        position, (loglik, score, information) = moved, trial
    return Solution(position, root, float(loglik), step, converged)


def _inverse_root(information: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(information)
    # Towards an infinite coefficient the information vanishes, and may be rounded below zero.
    return vectors / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0) + 1e-300))
