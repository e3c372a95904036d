"""The observations that the Poisson likelihood sums over, and how rows become those.

A row with the hazard λ(t) adds d log λ(exit) - ∫ λ(t) dt to the log-likelihood. Quadrature turns
that into observations, each of which adds `events * log(rate) - exposure * rate`. By default a row
is one observation, at its start. When the hazard is integrated, each Gauss-Legendre node is an
observation whose exposure is its weight, and each event is one with no exposure.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.followup.groups import concat_tables
from lexis.formula.rows import take_rows, with_columns
from lexis.frames import Frame
from lexis.models.poisson.quadrature import Mesh
from lexis.models.poisson.rows import Reader, Rows, no_exposure
from lexis.models.prediction.integration import gauss_legendre
from lexis.population.lookup import table_rates

BACKGROUND = "lex_background"
"""In a model of excess rates, the column of `data` with the population's rate at the events.

It is 0 where there are none, so that those observations pool as they would without it.
"""

_BLOCK_CELLS = 3 << 20


@dataclass(frozen=True, eq=False)
class Observations:
    """The formula's columns at some moments, and their weighted events and exposure."""

    data: pd.DataFrame
    events: np.ndarray
    exposure: np.ndarray
    row: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    """The row that each lies on. Those that are pooled or held have none."""
    offsets: float = 0.0
    """The sum of the log reference rates at the events, when the hazard is integrated."""

    def __len__(self) -> int:
        return len(self.events)

    def take(self, at: Any) -> Observations:
        row = self.row[at] if len(self.row) else self.row
        return Observations(take_rows(self.data, at), self.events[at], self.exposure[at], row)

    def thinned(self, size: int) -> Observations:
        """A weighted random sample of at most `size` with events and `size` without."""
        random, ending = np.random.default_rng(0), np.flatnonzero(self.events > 0)
        drawn = random.choice(len(self), min(size, len(self)), replace=False, shuffle=False)
        chosen = random.permutation(ending)[:size], drawn[self.events[drawn] == 0]
        counts = [len(own) for own in chosen]
        weight = np.divide([len(ending), len(self) - len(ending)], np.maximum(counts, 1))
        some, weight = self.take(np.concatenate([*map(np.sort, chosen)])), weight.repeat(counts)
        return Observations(some.data, some.events * weight, some.exposure * weight)

    def blocks(self, width: int) -> Iterator[Observations]:
        """Parts whose design matrix of `width` columns is small."""
        size = max(256, _BLOCK_CELLS // max(width, 1))
        if len(self) <= size:
            return iter([self])
        return (self.take(slice(at, at + size)) for at in range(0, len(self), size))

    @classmethod
    def concat(cls, parts: list[Observations]) -> Observations:
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*((part.events, part.exposure) for part in parts), strict=True)
        events, exposure = map(np.concatenate, arrays)
        return cls(concat_tables([part.data for part in parts]), events, exposure)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """How rows become observations. Small enough to send to other processes."""

    reader: Reader
    mesh: Mesh | None = None
    """None takes the hazard at the start of each row."""
    order: int = 1
    sift: bool = False
    """Whether some rows must go because a factor, such as a logarithm, is undefined in them."""
    is_large: bool = True
    """Whether there are observations enough for compiled loops to repay their loading."""

    def portions(self, frame: Frame) -> Iterator[tuple[Rows, Observations]]:
        """The rows of a chunk and their observations, a bounded number at a time. Never none."""
        rows = self.reader.read(frame)
        rows = replace(rows, data=self.reader.formula.coded(rows.data))
        parts: Any = [rows]
        if self.mesh is not None and len(rows):
            parts = map(rows.take, self.mesh.portions(self.reader.lines(rows), self.order))
        for part in parts:
            observations = self.observations(part)
            if self.sift:
                part = part.take(
                    defined_rows(part, observations, self.reader.formula.survey(observations.data))
                )
                observations = self.observations(part)
            yield part, observations

    def observations(self, rows: Rows) -> Observations:
        found = self._observations(rows)
        if self.reader.background is None:
            return found
        rates, at = np.zeros(len(found)), np.flatnonzero(found.events > 0)
        rates[at] = self.reader.background_rates(rows, found.row[at])
        return replace(found, data=with_columns(found.data, {BACKGROUND: rates}))

    def _observations(self, rows: Rows) -> Observations:
        reader, events = self.reader, self.reader.weighted(rows, rows.events)
        if self.mesh is None:
            exposure = reader.weighted(rows, reader.exposure(rows))
            return Observations(rows.data, events, exposure, np.arange(len(rows)))
        lines, ending = reader.lines(rows), np.flatnonzero(events > 0)
        pieces, exits = self.mesh.pieces(lines), self.mesh.exits(lines, ending)
        length = pieces.end - pieces.begin
        exposure = length * rows.weights[pieces.row]
        offsets = 0.0
        if reader.reference:
            table, keys = reader.reference.table, reader.reference.grid(rows.frame).key
            middle = lines.clocks_at(pieces.row, (pieces.begin + pieces.end) / 2)
            exposure *= table_rates(table, keys[pieces.row], middle)
            at_events = table_rates(table, keys[ending], lines.clocks_at(ending, exits))
            if not at_events.all():
                raise no_exposure(reader.tally(rows.take(ending), at_events == 0))
            offsets = float(events[ending] @ np.log(at_events))
        # All first nodes, then all second ones, and so on, and last the events.
        positions, weights = gauss_legendre(self.order)
        row = np.concatenate([*[pieces.row] * self.order, ending])
        elapsed = np.concatenate([*(pieces.begin + length * at for at in positions), exits])
        counts, exposures, nodes = np.zeros(len(row)), np.zeros(len(row)), len(row) - len(ending)
        counts[nodes:] = events[ending]
        np.outer(weights, exposure, out=exposures[:nodes].reshape(self.order, len(exposure)))
        return Observations(lines.at(row, elapsed), counts, exposures, row, offsets)


def defined_rows(
    rows: Rows, observations: Observations, surveyed: tuple[Any, np.ndarray]
) -> np.ndarray:
    """The rows in whose observations all factors are defined, given `Formula.survey` of those."""
    defined = np.ones(len(rows), bool)
    defined[observations.row[~surveyed[1]]] = False
    return defined
