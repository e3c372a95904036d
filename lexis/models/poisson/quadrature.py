"""Life lines, cut into the pieces on which a log-linear hazard is smooth.

Gauss-Legendre quadrature is accurate only where the integrand has no jump or bend. Those lie at
fixed values of a timescale (knots, bands, the cells of a rate table), or at times that differ
between persons, which are found by root finding or a search on each line.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.followup.breaks import distinct_times
from lexis.followup.census import Extent
from lexis.formula.parsing import Formula
from lexis.formula.rows import take_rows
from lexis.kernels.runtime import CHUNK_ROWS, TOLERANCE
from lexis.kernels.walk import LifeLines, count_pieces, split_lines
from lexis.models.poisson.breakpoints import Opaque, Switch, as_numbers, find_kinks, find_switches
from lexis.models.poisson.line_search import cut_by_search
from lexis.models.prediction.integration import Pieces
from lexis.models.timescales import Clocks, Timescales
from lexis.population.ratetable import RateTable


@dataclass(frozen=True, eq=False)
class Lines:
    """Stretches of life lines: their covariates, and the clocks at their starts."""

    data: pd.DataFrame
    clocks: Clocks
    duration: np.ndarray
    timescales: Timescales

    def take(self, rows: Any) -> Lines:
        clocks = {scale: values[rows] for scale, values in self.clocks.items()}
        return Lines(take_rows(self.data, rows), clocks, self.duration[rows], self.timescales)

    def clocks_at(self, rows: np.ndarray, elapsed: np.ndarray) -> dict[str, np.ndarray]:
        return {scale: values.take(rows) + elapsed for scale, values in self.clocks.items()}

    def at(self, rows: np.ndarray, elapsed: np.ndarray) -> pd.DataFrame:
        """The formula's columns on these lines, `elapsed` after their starts."""
        moving = [c for c, scale in self.timescales.flowing.items() if scale in self.clocks]
        fixed = self.data.drop(columns=moving, errors="ignore")
        return self.timescales.at(take_rows(fixed, rows), self.clocks_at(rows, elapsed))


@dataclass(frozen=True, eq=False)
class Mesh:
    """All the places where a hazard may jump or bend."""

    breaks: Mapping[str, np.ndarray]
    """On each timescale: the kinks of terms, the starts of bands and a rate table's edges."""
    switches: Sequence[Switch | Opaque] = ()

    @classmethod
    def of(
        cls,
        formula: Formula,
        timescales: Timescales,
        table: RateTable | None,
        extents: Mapping[str, Extent],
    ) -> Mesh:
        """The mesh for life lines that stay within `extents`."""
        found: dict[str, list[np.ndarray]] = {}
        for column, scale in timescales.flowing.items():
            if scale in extents:
                found.setdefault(scale, []).append(find_kinks(formula, column, *extents[scale]))
        for column, scale in timescales.banded.items():
            found.setdefault(scale, []).append(timescales.edges(column))
        for scale, bands in ({} if table is None else table.bands).items():
            found.setdefault(scale, []).append(bands.breaks)
        joined = {scale: np.concatenate(parts) for scale, parts in found.items()}
        breaks = {scale: distinct_times(v[np.isfinite(v)]) for scale, v in joined.items()}
        return cls(breaks, find_switches(formula, timescales.flowing, timescales.late))

    def _walk(self, lines: Lines) -> LifeLines:
        # A last axis with no breaks counts the time since the start of each line.
        starts = [*(lines.clocks[scale] for scale in self.breaks), np.zeros(len(lines.duration))]
        return LifeLines(starts, lines.duration, [*self.breaks.values(), np.empty(0)])

    def portions(self, lines: Lines, order: int) -> Iterator[slice]:
        """Runs of lines with about as many nodes in each, and six chunks at most."""
        nodes = np.cumsum(count_pieces(self._walk(lines))) * order
        size = nodes[-1] // (nodes[-1] // (6 * CHUNK_ROWS) + 1) + 1
        edges = np.flatnonzero(np.diff(nodes // size, prepend=-1, append=-1))
        return map(slice, edges[:-1], edges[1:])

    def pieces(self, lines: Lines) -> Pieces:
        """The parts of the lines in which the hazard is smooth, in no particular order."""
        walk = self._walk(lines)
        split = split_lines(walk, count_pieces(walk))
        pieces = Pieces(split.parent, split.starts[-1], split.starts[-1] + split.duration)
        for switch in self.switches:
            if isinstance(switch, Opaque):
                pieces = _search(pieces, lines, switch)
                continue
            for threshold in switch.thresholds:
                pieces = _cut(pieces, lines, switch, threshold)
        return pieces

    def exits(self, lines: Lines, rows: np.ndarray) -> np.ndarray:
        """When these lines end; a moment sooner on a break, which belongs to the band it closes."""
        duration = lines.duration[rows]
        on_break = np.full(len(rows), bool(self.switches))
        for scale, breaks in self.breaks.items():
            end = lines.clocks[scale][rows] + duration
            on_break |= breaks.searchsorted(end - TOLERANCE) < breaks.searchsorted(end + TOLERANCE)
        return duration - on_break * np.minimum(3 * TOLERANCE, duration / 2)


def _search(pieces: Pieces, lines: Lines, term: Opaque) -> Pieces:
    """Divide the pieces where an opaque term is found to jump or bend."""
    columns, timescales, values = term.value.columns, lines.timescales, as_numbers(term.value)
    scales = [scale for column, scale in timescales.flowing.items() if column in columns]
    scales += [scale for column, scale in timescales.banded.items() if column in columns]
    # Only what the term reads is copied to the many points of the search.
    clocks = {scale: times for scale, times in lines.clocks.items() if scale in scales}
    lines = replace(lines, data=lines.data[[c for c in columns if c in lines.data]], clocks=clocks)
    spans = [high - low for s, (low, high) in (timescales.extents or {}).items() if s in scales]

    def along(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        return values(lines.at(rows, times.ravel())).reshape(*times.shape, -1)

    return cut_by_search(pieces, along, min((s for s in spans if s > 0), default=0.0))


def _cut(pieces: Pieces, lines: Lines, switch: Switch, threshold: float) -> Pieces:
    """Divide the pieces in which a switch passes its threshold, found by the Illinois method."""
    margin = np.minimum(2 * TOLERANCE, (pieces.end - pieces.begin) / 2)
    a, b = pieces.begin + margin, pieces.end - margin
    fa, fb = (switch(lines.at(pieces.row, elapsed)) - threshold for elapsed in (a, b))
    crossing = np.flatnonzero(np.sign(fa) * np.sign(fb) < 0)
    if not len(crossing):
        return pieces
    row, a, b, fa, fb = (values[crossing] for values in (pieces.row, a, b, fa, fb))
    for _ in range(60):
        root = b - fb * (b - a) / (fb - fa)
        if np.abs(root - b).max() < TOLERANCE / 100:
            break
        value = switch(lines.at(row, root)) - threshold
        passed = np.sign(value) != np.sign(fb)
        a, fa, b, fb = np.where(passed, b, a), np.where(passed, fb, fa / 2), root, value
    end = pieces.end.copy()
    end[crossing] = root
    return Pieces(
        np.append(pieces.row, row),
        np.append(pieces.begin, root),
        np.append(end, pieces.end[crossing]),
    )
