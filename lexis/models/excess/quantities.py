"""What an excess hazard means where people also die of other causes.

With the `net` survival S of the excess hazard, and the population's hazard h* and survival S*,

    other     = integral of S S* h*         the crude probability of death from other causes
    disease   = 1 - S S* - other            and that of death from the disease
    mean      = integral of S S*            the restricted mean of all-cause survival
    life lost = integral of (1 - S) S*      the loss in life expectancy.

S* bends at every birthday and new year, but S does not. So S is computed only at the few nodes that
its own shape needs, and each node's weight is the integral of its Lagrange polynomial times S* or
S* h*. That is product integration, and it takes no further value of the model.

Lambert PC, Dickman PW, Nelson CP, Royston P (2010). Estimating the crude probability of death due
to cancer and other causes using relative survival models. Statistics in Medicine 29, 885-895.

Andersson TM-L, Dickman PW, Eloranta S, Lambe M, Lambert PC (2013). Estimating the loss in
expectation of life due to cancer using flexible parametric survival models. Statistics in Medicine
32, 5286-5300.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from lexis.inference.limits import probability_limits
from lexis.models.excess.hazard import AllCauseHazard
from lexis.models.prediction.groups import Block, Estimate, Groups
from lexis.models.prediction.integration import Pieces, gauss_legendre, positions_in_runs, sums_by
from lexis.models.prediction.quantities import (
    AREA_NODES,
    Columns,
    Quantity,
    area_rule,
    at_edges,
    on_plain_scale,
    survival_sums,
)
from lexis.models.prediction.times import Times

_LINES = 128
_NODES = 8
"""In each part of a line, over which the population's cumulative hazard grows by 1 at most."""
_MOST_PARTS = 1000


def _node_weights(
    hazard: AllCauseHazard, start: pd.DataFrame, width: np.ndarray, of_deaths: bool
) -> np.ndarray:
    """For a rule with the weights `width`, those that integrate against S*, or else S* h*."""
    length = width.reshape(len(start), -1, AREA_NODES).sum(axis=2)
    end = length.cumsum(axis=1)
    used = np.flatnonzero(length)
    own = Pieces(used // length.shape[1], (end - length).ravel()[used], end.ravel()[used])
    hazard.expected(start, end[:, -1])  # refuses lines that leave the table
    cells, parent = hazard.cut_at_cells(start, own)
    matched, span = start[hazard.population.columns], cells.end - cells.begin
    middles = hazard.population.advance(matched, cells.row, cells.begin + span / 2)
    rate = hazard.population.rate(middles)[0]
    before = np.cumsum(rate * span) - rate * span
    before -= before[cells.row.searchsorted(cells.row)]

    counts = np.ceil(rate * span).clip(1, _MOST_PARTS).astype(np.intp)
    cell = np.arange(len(counts)).repeat(counts)
    step = (span / counts)[cell]
    begin = positions_in_runs(counts) * step
    cell, since, weight = Pieces(cell, begin, begin + step).nodes(_NODES)
    weight = weight * np.exp(-before[cell] - rate[cell] * since) * (rate[cell] if of_deaths else 1)
    piece = parent[cell]
    position = (cells.begin[cell] + since - own.begin[piece]) / (own.end - own.begin)[piece]
    moments = sums_by(used[piece], _legendre(position), weight, length.size)
    return (moments @ np.linalg.inv(_legendre(gauss_legendre(AREA_NODES)[0]))).reshape(width.shape)


def _legendre(positions: np.ndarray) -> np.ndarray:
    return legvander(2 * positions - 1, AREA_NODES - 1)


def _integral_sums(block: Block, of_deaths: bool, lost: bool) -> Estimate:
    """The sums of the integral of S, or else of 1 - S, times S* or S* h*."""
    hazard = cast(AllCauseHazard, block.hazard)
    net = replace(block, hazard=hazard.excess, start=hazard.for_excess(block.start))
    sums = []
    for until, cell in zip(block.elapsed.T, block.cell.T, strict=True):
        cumulative, width = area_rule(net.hazard, net.start, at_edges(net, until).elapsed)
        weight = _node_weights(hazard, block.start, width, of_deaths) if until.any() else width
        area = weight * np.exp(-cumulative.value)
        nodes = replace(block, cell=np.broadcast_to(cell[:, None], area.shape))
        value, slope = (weight - area, area) if lost else (area, -area)
        sums.append(nodes.sum(value, (cumulative, slope)))
    return sum(sums[1:], sums[0])


def _integral(
    groups: Groups, times: Times, of_deaths: bool = False, lost: bool = False
) -> Estimate:
    return groups.mean(partial(_integral_sums, of_deaths=of_deaths, lost=lost), times, _LINES)


def _disease(groups: Groups, times: Times) -> Estimate:
    rest = groups.mean(survival_sums, times) + _integral(groups, times, of_deaths=True)
    return Estimate(np.maximum(1 - rest.value, 0), -rest.gradient)


def _with_limits(value: np.ndarray, se: np.ndarray, ci: str, level: float) -> Columns:
    return value, se, *probability_limits(value, se, ci, level)


CAUSES = {
    "disease": Quantity("probability", _disease, _with_limits),
    "other": Quantity("probability", partial(_integral, of_deaths=True), _with_limits),
}
ALL_CAUSE_MEAN = Quantity("mean", _integral, on_plain_scale, axis="until")
LIFE_LOST = Quantity("life_lost", partial(_integral, lost=True), on_plain_scale, axis="until")
