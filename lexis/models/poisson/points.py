"""The points at which the likelihood needs the hazard, pooled where they are alike.

Each point has events and exposure, and adds `events * log(rate) - exposure * rate`. A point is the
start of a row or, when the hazard is integrated, either a quadrature node or an event.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lexis.followup.groups import concat_tables, group_rows
from lexis.frames import Frame, Source
from lexis.kernels.runtime import CHUNK_ROWS, map_chunks
from lexis.models.formula import take_rows
from lexis.models.poisson.lines import Mesh, table_rates
from lexis.models.poisson.rows import Reader, Rows, no_exposure

T = TypeVar("T")

HELD_POINTS = 1_000_000
"""Up to this many points are kept in memory. More are read again for each Newton step."""
_BLOCK_CELLS = 1 << 21
_PROBE_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Points:
    """The formula's columns at some points, and their weighted events and exposure."""

    data: pd.DataFrame
    events: np.ndarray
    exposure: np.ndarray
    row: np.ndarray
    """The row that each point lies on, until they are pooled."""
    offsets: float = 0.0
    """The sum of the log reference rates at the events, when the hazard is integrated."""

    def __len__(self) -> int:
        return len(self.events)

    def take(self, at: Any) -> Points:
        return Points(take_rows(self.data, at), self.events[at], self.exposure[at], self.row[at])

    def blocks(self, width: int) -> Iterator[Points]:
        """Parts whose design matrix of `width` columns is small."""
        size = max(256, _BLOCK_CELLS // max(width, 1))
        if len(self) <= size:
            return iter([self])
        return (self.take(slice(at, at + size)) for at in range(0, len(self), size))

    @classmethod
    def concat(cls, parts: list[Points]) -> Points:
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*((p.events, p.exposure, p.row) for p in parts), strict=True)
        events, exposure, row = map(np.concatenate, arrays)
        return cls(concat_tables([part.data for part in parts]), events, exposure, row)

    def pooled(self) -> Points:
        """One point for each distinct row of `data`."""
        group, data = group_rows(dict(self.data.items()), len(self))
        events, exposure = (np.bincount(group, v, len(data)) for v in (self.events, self.exposure))
        return Points(data, events, exposure, np.zeros(len(data), np.intp))

    @property
    def repeats(self) -> bool:
        """Whether pooling is worth trying: no column has a new value in most rows."""
        floats = (c.array[:_PROBE_ROWS] for _, c in self.data.items() if c.dtype.kind == "f")
        return all(len(pd.unique(values)) <= _PROBE_ROWS // 2 for values in floats)


@dataclass(frozen=True, eq=False)
class Pool:
    """The points of some chunks, or None once they are too many to hold. Pools add up."""

    parts: list[Points] | None
    repeats: bool = True

    @classmethod
    def of(cls, points: Points, total_rows: int) -> Pool:
        if points.repeats:
            return cls([points.pooled() if len(points) else points])
        return cls([points] if total_rows <= HELD_POINTS else None, False)

    def __add__(self, other: Pool) -> Pool:
        if self.parts is None or other.parts is None:
            return Pool(None)
        parts, repeats = self.parts + other.parts, self.repeats and other.repeats
        if sum(map(len, parts)) <= HELD_POINTS:
            return Pool(parts, repeats)
        pooled = Points.concat(parts).pooled() if repeats else None
        return Pool([pooled] if pooled is not None and len(pooled) <= HELD_POINTS // 2 else None)

    def points(self) -> Points | None:
        if self.parts is None or len(self.parts) == 1:
            return self.parts[0] if self.parts else None
        return Points.concat(self.parts).pooled() if self.repeats else Points.concat(self.parts)


@dataclass(frozen=True, eq=False)
class Rule:
    """How rows become points. Small enough to send to other processes."""

    reader: Reader
    mesh: Mesh | None = None
    """None takes the hazard at the start of each row."""
    order: int = 1
    sift: bool = False
    """Whether some rows must go because a factor, such as a logarithm, is undefined in them."""

    def portions(self, frame: Frame) -> Iterator[tuple[Rows, Points]]:
        """The rows of a chunk and their points, a bounded number at a time. Never none."""
        rows = self.reader.read(frame)
        parts: Any = [rows]
        if self.mesh is not None and len(rows):
            parts = map(rows.take, self.mesh.portions(self.reader.lines(rows), self.order))
        for part in parts:
            points = self.points(part)
            if self.sift:
                part = part.take(
                    defined_rows(part, points, self.reader.formula.survey(points.data))
                )
                points = self.points(part)
            yield part, points

    def points(self, rows: Rows) -> Points:
        reader, events = self.reader, rows.events * rows.weights
        if self.mesh is None:
            exposure = reader.exposure(rows) * rows.weights
            return Points(rows.data, events, exposure, np.arange(len(rows)))
        lines, ending = reader.lines(rows), np.flatnonzero(events)
        pieces, exits = self.mesh.pieces(lines), self.mesh.exits(lines, ending)
        row, elapsed, exposure = pieces.nodes(self.order)
        offsets = 0.0
        if reader.reference:
            table, keys = reader.reference.table, reader.reference.grid(rows.frame).key
            middle = lines.clocks_at(pieces.row, (pieces.begin + pieces.end) / 2)
            exposure *= table_rates(table, keys[pieces.row], middle).repeat(self.order)
            at_events = table_rates(table, keys[ending], lines.clocks_at(ending, exits))
            if not at_events.all():
                raise no_exposure(reader.tally(rows.take(ending), at_events == 0))
            offsets = float(events[ending] @ np.log(at_events))
        every_row = np.append(row, ending)
        return Points(
            lines.at(every_row, np.append(elapsed, exits)),
            np.append(np.zeros(len(row)), events[ending]),
            np.append(exposure * rows.weights[row], np.zeros(len(ending))),
            every_row,
            offsets,
        )


def defined_rows(rows: Rows, points: Points, surveyed: tuple[Any, np.ndarray]) -> np.ndarray:
    """Which rows have all factors defined at all their points, given `Formula.survey` of those."""
    defined = np.ones(len(rows), bool)
    defined[points.row[~surveyed[1]]] = False
    return defined


@dataclass(frozen=True, eq=False)
class Sweep:
    """Sums over all points of a fit: those held in memory, or else those of the source."""

    source: Source
    rule: Rule
    held: Points | None
    tick: Callable[[], object]
    """Called after each pass, to show progress."""

    def over_rows(self, part: Callable[[Rows, Points], T], combine: Callable[[T, T], T]) -> T:
        """Read the source, and combine `part` of each portion of rows with its points."""
        rule = self.rule

        def on_chunk(frame: Frame) -> T:
            return functools.reduce(combine, (part(*both) for both in rule.portions(frame)))

        total = rule.reader.reduce(self.source, on_chunk, combine)
        self.tick()
        return total

    def over_points(
        self, part: Callable[[Points], T], combine: Callable[[T, T], T], width: int
    ) -> T:
        """Combine `part` of blocks of points that are small for a design of `width` columns."""

        def on_blocks(points: Points) -> T:
            return functools.reduce(combine, map(part, points.blocks(width)))

        held = self.held
        if held is None:
            return self.over_rows(lambda _, points: on_blocks(points), combine)
        answers = map_chunks(lambda chunk: on_blocks(held.take(chunk)), len(held), CHUNK_ROWS // 2)
        total = functools.reduce(combine, answers)
        self.tick()
        return total


def add_each(first: tuple[Any, ...], second: tuple[Any, ...]) -> Any:
    """Add two tuples, item by item."""
    return tuple(a + b for a, b in zip(first, second, strict=True))
