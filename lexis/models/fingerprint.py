"""A short digest of the rows of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_PIECE = 32_768


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether two fits had the same rows, in any order. Those of two batches add up."""

    rows: int = 0
    events: float = 0.0
    digest: int = 0

    @classmethod
    def of(cls, events: np.ndarray, *columns: Any) -> Fingerprint:
        """From each row's events and whatever else identifies it, such as its id and times."""
        # 0 mixes to 0, so only the rows with events need the first round.
        mixed, ending = np.zeros(len(events), np.uint64), np.flatnonzero(events != 0)
        mixed[ending] = _mix(_mix(events[ending].astype(float).view(np.uint64)))
        for column in columns:
            values = np.asarray(column)
            is_number = values.dtype.kind in "biuf"
            values = values.astype(float if is_number else object)
            mixed += _mix(values.view(np.uint64)) if is_number else pd.util.hash_array(values)
            _mix(mixed)
        return cls(len(events), float(np.sum(events)), int(mixed.sum()))

    def __add__(self, other: Fingerprint) -> Fingerprint:
        digest = (self.digest + other.digest) % 2**64
        return Fingerprint(self.rows + other.rows, self.events + other.events, digest)


def _mix(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's last step, in place and in pieces that stay in the cache."""
    for begin in range(0, len(bits), _PIECE):
        piece = bits[begin : begin + _PIECE]
        piece ^= piece >> 30
        piece *= 0xBF58476D1CE4E5B9
        piece ^= piece >> 27
        piece *= 0x94D049BB133111EB
        piece ^= piece >> 31
    return bits
