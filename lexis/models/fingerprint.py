"""A short digest of the rows of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.kernels.hashing import mix_in
from lexis.kernels.runtime import read_only


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether two fits had the same rows, in any order. Those of two batches add up."""

    rows: int = 0
    events: float = 0.0
    digest: int = 0

    @classmethod
    def of(cls, events: np.ndarray, *columns: Any) -> Fingerprint:
        """From each row's events and whatever else identifies it, such as its id and times."""
        mixed = np.zeros(len(events), np.uint64)
        for column in (events, *columns):
            values = np.asarray(column)
            if values.dtype.kind in "biuf":
                mix_in(mixed, read_only(values).view(np.uint64), True)
            else:
                mix_in(
                    mixed, read_only(pd.util.hash_array(values.astype(object)), np.uint64), False
                )
        return cls(len(events), float(np.sum(events)), int(mixed.sum()))

    def __add__(self, other: Fingerprint) -> Fingerprint:
        digest = (self.digest + other.digest) % 2**64
        return Fingerprint(self.rows + other.rows, self.events + other.events, digest)
