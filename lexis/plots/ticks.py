"""Ticks on the lines of a grid. This module imports matplotlib, so import it on use."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import Locator

from lexis.followup.breaks import every

_INCHES_PER_LABEL = 0.45
_STRIDES = np.outer(10.0 ** np.arange(6), (1, 2, 4, 5)).ravel()


class OnGrid(Locator):
    """Round multiples of the grid's width, as close as the size of the drawn axes allows."""

    def __init__(self, width: float) -> None:
        steps = width * _STRIDES
        leading = steps / 10 ** np.floor(np.log10(steps) + 1e-9)
        is_round = np.isclose(leading[:, None], (1, 2, 5)).any(axis=1)
        self.steps = np.union1d(width, steps[is_round]) if is_round.any() else steps

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        pixels = axis.axes.bbox.size["xy".index(axis.axis_name)]
        least = (high - low) * _INCHES_PER_LABEL * axis.axes.figure.dpi / max(pixels, 1)
        return every(next(iter(self.steps[self.steps >= least]), least)).covering(low, high)
