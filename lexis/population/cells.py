"""Naming the cells of a rate table in messages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from lexis.population.ratetable import RateTable


def describe_cells(table: RateTable, cells: Sequence[int] | np.ndarray) -> str:
    """The first few of some positions in the flattened grid, as in "age=70, per=2000, sex='F'"."""
    named = []
    for cell in cells[:3]:
        at = dict(zip([*table.by, *table.scales], np.unravel_index(cell, table.shape), strict=True))
        parts = [f"{scale}={bands.starts[at[scale]]:g}" for scale, bands in table.bands.items()]
        parts += [f"{key}={levels[at[key]]!r}" for key, levels in table.levels.items()]
        named.append(", ".join(parts))
    return "; ".join(named) + ("; ..." if len(cells) > 3 else "")
