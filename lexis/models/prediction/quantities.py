"""Survival, the cumulative hazard, the hazard and the restricted mean, of a person or a group.

All describe one curve: S(t), the group's mean of exp(-H_i(t)).

    cumulative hazard    -log S(t)
    hazard               mean of h_i(t) S_i(t), divided by S(t): that of the members still alive
    restricted mean      the integral of S from 0 to `until`

Royston P, Parmar MKB (2013). Restricted mean survival time: an alternative to the hazard ratio for
the design and analysis of randomized trials with a time-to-event outcome. BMC Medical Research
Methodology 13, 152.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis.formula.rows import take_rows
from lexis.inference.limits import plain_limits, positive_limits, survival_limits
from lexis.models.prediction.groups import CELLS, Block, Estimate, Groups
from lexis.models.prediction.hazard import Curves, Hazard
from lexis.models.prediction.integration import gauss_legendre, positions_in_runs
from lexis.models.prediction.times import Times

Columns = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""An estimate, its standard error, and its lower and upper limits."""

AREA_NODES = 12
_AREA_MISFIT = 1e-7
"""How much the highest terms of a piece's polynomial may add to the area, as a share of it."""
_MOST_HALVINGS = 40
_AREA_LINES = 256


@dataclass(frozen=True)
class Quantity:
    """Something to predict."""

    name: str
    estimate: Callable[[Groups, Times], Estimate]
    with_limits: Callable[[np.ndarray, np.ndarray, str, float], Columns]
    """From values, their errors, `ci` and `level`."""
    direct: Callable[[Block, str, float], Columns] | None = None
    """The same for each line alone, where that needs no sums and so is quicker."""
    axis: str = "time"
    needs_only_ends: bool = False
    """Whether it is a function of the cumulative hazard at the times asked for."""


def survival_sums(block: Block) -> Estimate:
    cumulative = block.hazard.cumulative(block.start, block.elapsed)
    survival = np.exp(-cumulative.value)
    return block.sum(survival, (cumulative, -survival))


def density_sums(block: Block) -> Estimate:
    cumulative = block.hazard.cumulative(block.start, block.elapsed)
    hazard, survival = block.hazard.along(block.start, block.elapsed), np.exp(-cumulative.value)
    density = hazard.value * survival
    return block.sum(density, (hazard, survival), (cumulative, -density))


def _sum_of(block: Block, curves: Curves) -> Estimate:
    return block.sum(curves.value, (curves, 1.0))


def _cumulative(block: Block) -> Curves:
    return block.hazard.cumulative(block.start, block.elapsed)


def _hazard(block: Block) -> Curves:
    return block.hazard.along(block.start, block.elapsed)


def cumulative_hazard(groups: Groups, times: Times | np.ndarray) -> Estimate:
    if groups.are_single:  # the way through survival would lose digits
        return groups.mean(lambda block: _sum_of(block, _cumulative(block)), times)
    return groups.mean(survival_sums, times).minus_log()


def hazard(groups: Groups, times: Times | np.ndarray) -> Estimate:
    if groups.are_single:
        return groups.mean(lambda block: _sum_of(block, _hazard(block)), times)
    return groups.mean(density_sums, times) / groups.mean(survival_sums, times)


def restricted_mean(groups: Groups, times: Times) -> Estimate:
    return groups.mean(_area_sums, times, _area_lines(groups.hazard))


def _area_lines(hazard: Hazard) -> int:
    return max(min(_AREA_LINES, CELLS // 4 // max(hazard.size, 1)), 1)


def at_edges(block: Block, until: np.ndarray) -> Block:
    """The lines at 0, at each jump or bend, and at `until`, which is repeated to fill the rows."""
    pieces = block.hazard.pieces(block.start, until)
    counts = np.bincount(pieces.row, minlength=len(until))
    edges = np.repeat(until[:, None], counts.max() + 1, axis=1)
    edges[pieces.row, positions_in_runs(counts)] = pieces.begin
    return replace(block, elapsed=edges)


def _area_sums(block: Block) -> Estimate:
    """Each pair of a line and an `until` is taken as a line of its own."""
    sums, most = [], _area_lines(block.hazard)
    pairs = np.indices(block.cell.shape[::-1]).reshape(2, -1)
    for time, line in np.split(pairs, range(most, pairs.shape[1], most), axis=1):
        some = replace(block, start=take_rows(block.start, line), weight=block.weight[line])
        edges = at_edges(some, block.elapsed[line, time]).elapsed
        cumulative, width = area_rule(some.hazard, some.start, edges)
        area = width * np.exp(-cumulative.value)
        nodes = replace(some, cell=np.broadcast_to(block.cell[line, time, None], area.shape))
        sums.append(nodes.sum(area, (cumulative, -area)))
    return sum(sums[1:], sums[0])


def area_rule(hazard: Hazard, start: pd.DataFrame, edges: np.ndarray) -> tuple[Curves, np.ndarray]:
    """The cumulative hazard at some nodes between `edges`, and their weights in an integral.

    A piece is halved until a polynomial through its nodes follows the survival curve.
    """
    until = edges[:, -1:]
    if hazard.stepwise:
        # The last node has no width. It makes the area missing where the curve ends too soon.
        return hazard.cumulative(start, edges), np.diff(edges, append=until)

    positions, weights = gauss_legendre(AREA_NODES)
    legendre = np.polynomial.legendre.legvander(2 * positions - 1, AREA_NODES - 1)
    highest_terms = np.linalg.inv(legendre)[-2:].T
    for _ in range(_MOST_HALVINGS):
        length = np.diff(edges)[..., None]
        nodes, width = edges[:, :-1, None] + length * positions, length * weights
        cumulative = hazard.cumulative(start, nodes.reshape(len(start), -1))
        survival = np.exp(-cumulative.value).reshape(nodes.shape)
        misfit = (length * np.abs(survival @ highest_terms)).sum(axis=2)
        rough = misfit > _AREA_MISFIT * (width * survival).sum(axis=(1, 2))[:, None]
        # A curve may also fall all the way before the first node of a piece.
        before = np.column_stack([np.ones(len(start)), survival[:, :-1, -1]])
        rough |= (before > _AREA_MISFIT) & (survival[..., 0] < before / 2)
        if not rough.any():
            break
        middles = np.where(rough, (edges[:, :-1] + edges[:, 1:]) / 2, until)
        edges = np.sort(np.hstack([edges, middles]))[:, : edges.shape[1] + rough.sum(axis=1).max()]
    return cumulative, width.reshape(len(start), -1)


def on_log_scale(value: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    """For a positive quantity. An estimate of 0 that has an error has no such limits."""
    if ci == "plain":
        lower, upper = plain_limits(value, se, level)
        return value, se, np.maximum(lower, 0), upper
    return value, se, *positive_limits(value, np.where(value + (se == 0) > 0, se, np.nan), level)


def on_plain_scale(value: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    return value, se, *plain_limits(value, se, level)


def _from_cumulative(total: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    survival = np.exp(-total)
    return survival, survival * se, *survival_limits(total, se, ci, level)


def _survival_with_limits(value: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    return value, se, *survival_limits(-np.log(value), np.where(se == 0, 0, se / value), ci, level)


def _directly(
    curves_of: Callable[[Block], Curves],
    with_limits: Callable[[np.ndarray, np.ndarray, str, float], Columns],
) -> Callable[[Block, str, float], Columns]:
    def direct(block: Block, ci: str, level: float) -> Columns:
        curves = curves_of(block)
        return with_limits(curves.value, curves.errors(), ci, level)

    return direct


SURVIVAL = Quantity(
    "survival",
    lambda groups, times: groups.mean(survival_sums, times),
    _survival_with_limits,
    _directly(_cumulative, _from_cumulative),
    needs_only_ends=True,
)
CUMULATIVE_HAZARD = Quantity(
    "cumulative_hazard",
    cumulative_hazard,
    on_log_scale,
    _directly(_cumulative, on_log_scale),
    needs_only_ends=True,
)
HAZARD = Quantity("hazard", hazard, on_log_scale, _directly(_hazard, on_log_scale))
MEAN = Quantity("mean", restricted_mean, on_plain_scale, axis="until")
