"""Ticks at round numbers. This module imports matplotlib, so import it on use."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import AutoLocator, FixedLocator, Locator, LogLocator, MaxNLocator

from lexis.followup.breaks import every

_INCHES_PER_LABEL = {"x": 0.45, "y": 0.28}
_INCHES_PER_NAME = 0.12
_IN_A_DECADE = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)
_MOST_LOG_TICKS = 9
_STRIDES = np.outer(10.0 ** np.arange(6), (1, 2, 4, 5)).ravel()


class OnGrid(Locator):
    """Round multiples of the grid's width, as close as the size of the drawn axes allows."""

    def __init__(self, width: float) -> None:
        self.multiples = steps = width * _STRIDES
        leading = steps / 10 ** np.floor(np.log10(steps) + 1e-9)
        is_round = np.isclose(leading[:, None], (1, 2, 5)).any(axis=1)
        self.steps = np.union1d(width, steps[is_round]) if is_round.any() else steps

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        least = (high - low) * _INCHES_PER_LABEL[axis.axis_name] / _inches(axis)
        steps = self.steps[self.steps >= least]
        if len(steps) and steps[0] > (high - low) / 2:
            steps = self.multiples[self.multiples >= least]
        if _are_years(low, high):
            steps = steps[np.isclose(steps, np.maximum(steps.round(), 1))]
        return every(next(iter(steps), least)).covering(low, high)


class Round(AutoLocator):
    """Multiples of 1, 2 or 5 times a power of ten; and whole numbers, for calendar years."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(steps=[1, 2, 5, 10], integer=_are_years(*sorted((vmin, vmax))))
        return super().tick_values(vmin, vmax)


class PlainLog(Locator):
    """Round numbers on a logarithmic axis, as many as the size of the drawn axes allows."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        decades = np.log10(high / low)
        digits = max(len(f"{end:,.1g}" if end < 1 else f"{end:,.0f}") for end in (low, high))
        label = 0.1 * max(digits, 3) if axis.axis_name == "x" else _INCHES_PER_LABEL["y"] * 0.75
        least = decades * label / _inches(axis)
        choices: list[Locator] = [LogLocator(subs=subs, numticks=99) for subs in _IN_A_DECADE]
        if decades < 0.5:
            choices = [MaxNLocator(bins, steps=[1, 2, 5, 10]) for bins in (6, 4, 2)]
        for choice in choices:
            ticks = np.asarray(choice.tick_values(low, high))
            ticks = ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]
            gap = np.diff(np.log10(ticks)).min(initial=np.inf)
            if gap >= least and len(ticks) <= _MOST_LOG_TICKS:
                break
        return ticks[:: int(least / gap) + 1]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        plain = LogLocator()
        plain.set_axis(self.axis)
        return plain.nonsingular(v0, v1)


class Names(FixedLocator):
    """A tick for each name at 0, 1, 2 and so on, or for as many as there is room to write."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        needed = np.ptp(axis.get_view_interval()) * _INCHES_PER_NAME
        return np.asarray(super().__call__())[:: int(needed / _inches(axis)) + 1]


def _inches(axis: Any) -> float:
    return max(axis.axes.bbox.size["xy".index(axis.axis_name)], 1) / axis.axes.figure.dpi


def _are_years(low: float, high: float) -> bool:
    return low > 1000 and high - low >= 1.5
