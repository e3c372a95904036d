"""A fast path, which changes no result: merge the observations that have the same covariates.

Their events and exposure add up, so a million rows in a few hundred cells cost a few hundred.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis.followup.groups import group_rows
from lexis.kernels.runtime import CHUNK_ROWS, even_chunks
from lexis.models.poisson.observations import Observations

_MOST_CELLS = 500_000
_PROBE_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Pool:
    """The observations of some portions, or None once they are too many to hold. Pools add up."""

    parts: list[Observations] | None
    room: int
    size: int = 0
    pooling: bool = False
    """Whether so many are alike that it pays to merge them across portions too."""

    @classmethod
    def of(cls, observations: Observations, room: int) -> Pool:
        observations = Observations(observations.data, observations.events, observations.exposure)
        floats = (c.iloc[:_PROBE_ROWS] for _, c in observations.data.items() if c.dtype.kind == "f")
        if len(observations) and all(v.nunique() <= _PROBE_ROWS // 2 for v in floats):
            return cls._holding([_pooled(observations)], room, True)
        return cls._holding([observations], room, not len(observations))

    @classmethod
    def _holding(cls, parts: list[Observations], room: int, pooling: bool) -> Pool:
        size = sum(16 * len(p) + sum(c.nbytes for _, c in p.data.items()) for p in parts)
        return cls(parts if size <= room else None, room, size, pooling)

    def __add__(self, other: Pool) -> Pool:
        if self.parts is None or other.parts is None:
            return Pool(None, self.room)
        parts, size = self.parts + other.parts, self.size + other.size
        pooling = self.pooling and other.pooling
        if pooling and (size > self.room or sum(map(len, parts)) > _MOST_CELLS):
            pooled = _pooled(Observations.concat(parts))
            return self._holding([pooled], self.room, len(pooled) <= _MOST_CELLS // 2)
        return Pool(parts if size <= self.room else None, self.room, size, pooling)

    def held(self) -> list[Observations] | None:
        """The observations, in parts of a few chunks at most."""
        if self.parts is None:
            return None
        merge = self.pooling and len(self.parts) > 1
        parts = [_pooled(Observations.concat(self.parts))] if merge else self.parts
        return [chunk for part in parts for chunk in in_chunks(part)]


def in_chunks(observations: Observations) -> list[Observations]:
    """Parts of about equal size, for the threads."""
    chunks = even_chunks(len(observations), 3 * CHUNK_ROWS)
    return [*map(observations.take, chunks)] if len(chunks) > 1 else [observations]


def _pooled(observations: Observations) -> Observations:
    """One observation for each distinct row of the data."""
    keys = {name: observations.data[name] for name in observations.data.columns}
    group, data = group_rows(keys, len(observations))
    events, exposure = (
        np.bincount(group, v, len(data)) for v in (observations.events, observations.exposure)
    )
    return Observations(data, events, exposure)
