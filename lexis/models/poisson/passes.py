"""Sums over all the observations of a fit, which are held in memory where that is possible."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from lexis.frames import Frame, Source
from lexis.kernels.runtime import in_parallel
from lexis.models.poisson.observations import Observations, Quadrature
from lexis.models.poisson.pooling import Pool
from lexis.models.poisson.rows import READ_ROWS, Rows

T = TypeVar("T")

HELD_BYTES = 700_000_000
"""The most that is held of a frame in memory. Much of it is shared with the frame."""
COLLECTED_BYTES = 30_000_000
"""The most that is collected from a lazy or Dask frame. More is read again for each step."""


@dataclass(frozen=True, eq=False)
class Passes:
    """The observations of a fit: those that are `held`, or else those of the source."""

    source: Source
    quadrature: Quadrature
    tick: Callable[[], object] | None = None
    """Called after each pass, to show progress."""
    held: list[Observations] | None = None

    @property
    def room(self) -> int:
        return HELD_BYTES if isinstance(self.source, Frame) else COLLECTED_BYTES

    def passed(self) -> None:
        """Count a pass."""
        if self.tick is not None:
            self.tick()

    def holding(self) -> Passes:
        """The same with its observations in memory, if they fit."""
        room = self.room
        pool = self.over_rows(lambda _, observations: Pool.of(observations, room), Pool.__add__)
        return replace(self, held=pool.held())

    def over_rows(self, part: Callable[[Rows, Observations], T], combine: Callable[[T, T], T]) -> T:
        """Read the source, and combine `part` of each portion of rows with its observations."""
        quadrature = self.quadrature

        def on_chunk(frame: Frame) -> T:
            return functools.reduce(combine, (part(*both) for both in quadrature.portions(frame)))

        # Integration makes some dozens of observations of each row.
        size = READ_ROWS if quadrature.mesh is None else READ_ROWS // 24
        total = quadrature.reader.reduce(self.source, on_chunk, combine, size)
        self.passed()
        return total

    def over_observations(
        self, part: Callable[[Observations], T], combine: Callable[[T, T], T], width: int
    ) -> T:
        """Combine `part` of each block, which is small for a design of `width` columns."""

        def on_blocks(observations: Observations) -> T:
            return functools.reduce(combine, map(part, observations.blocks(width)))

        if self.held is None:
            return self.over_rows(lambda _, observations: on_blocks(observations), combine)
        total = functools.reduce(combine, in_parallel(on_blocks, self.held))
        self.passed()
        return total


def add_each(first: tuple[Any, ...], second: tuple[Any, ...]) -> Any:
    """Add two tuples, item by item."""
    return tuple(a + b for a, b in zip(first, second, strict=True))
