"""The next point of a Poisson process whose rate is a step function."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import kernel


@kernel
def next_points(
    edges: np.ndarray,
    rates: np.ndarray,
    rows: np.ndarray,
    chosen: np.ndarray,
    draws: np.ndarray,
    time: np.ndarray,
    cell: np.ndarray,
) -> None:
    """Move each chosen `time`, and its `cell`, on until the cumulative rate has grown by a draw.

    Each has a row of `rates`, which hold between the times in that row of `edges`. A time that
    runs off the end gets the number of cells as its cell.
    """
    cells = rates.shape[1]
    for draw in range(len(chosen)):
        at = chosen[draw]
        row, left, now, here = rows[at], draws[draw], time[at], cell[at]
        while here < cells:
            rate, end = rates[row, here], edges[row, here + 1]
            if rate * (end - now) > left:
                now += left / rate
                break
            left -= rate * (end - now)
            now, here = end, here + 1
        time[at], cell[at] = now, here
