"""Estimates along an axis, with their confidence bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted
from lexis.plots import style
from lexis.plots.legends import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 40
_MOST_STEPS = 4000
_ALWAYS_BANDED = 4

Curves = Sequence[tuple[str, pd.DataFrame]]
"""The label and the rows of each curve."""

_FRAMED: WeakKeyDictionary[Any, tuple[float, float]] = WeakKeyDictionary()
"""The limits that we gave an axis. Any others are the user's, and stay."""


@dataclass(frozen=True)
class Pen:
    """How the user wants curves drawn."""

    bands: bool | None = None
    label: str | None = None
    line: Mapping[str, Any] | None = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> Pen:
        """Remove a pen's options from those of a plot."""
        return cls(**{name: options.pop(name) for name in cls.__annotations__ if name in options})

    def name(self, group: str) -> str:
        """What the legend calls a group's curve."""
        return ", ".join(filter(None, [self.label, group]))


def curves_of(table: pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """The label and the rows of each curve."""
    curves = list(islice(style.groups_of(table, keys), MOST_CURVES + 1))
    if len(curves) > MOST_CURVES:
        count = len(table[list(keys)].drop_duplicates())
        raise LexisError(f"{counted(count, 'curve')} are too many to tell apart. Draw fewer.")
    return curves


def thinned(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """The steps that can be told apart, on a linear or a logarithmic axis."""
    if len(table) <= _MOST_STEPS:
        return table
    times = table[x].to_numpy()
    grid = np.linspace(times[0], times[-1], _MOST_STEPS)
    kept = np.searchsorted(times, grid, side="right") - 1
    early = np.geomspace(1, len(times), _MOST_STEPS).astype(int) - 1
    return table.iloc[np.union1d(kept, early)]


def draw_curves(
    ax: Axes,
    curves: Curves,
    x: str,
    y: str,
    title: str,
    pen: Pen,
    steps: bool = False,
    looks: Sequence[Mapping[str, Any]] | None = None,
) -> list[Any]:
    """Draw the curves with a legend, and give their colours."""
    labels = [label for label, _ in curves]
    lines = draw_lines(ax, curves, x, y, pen, steps, looks or style.looks(ax, labels, title))
    entries = zip(lines, map(pen.name, labels), strict=True)
    legend(ax, [entry for entry in entries if entry[1]], title)
    return [line.get_color() for line in lines]


def draw_lines(
    ax: Axes,
    curves: Curves,
    x: str,
    y: str,
    pen: Pen,
    steps: bool,
    looks: Sequence[Mapping[str, Any]],
) -> list[Any]:
    """Draw `y` with `lower` and `upper` for each curve, and give the lines."""
    bands = not bands_hide_lines(curves, x, y) if pen.bands is None else pen.bands
    lines = []
    for (_, table), look in zip(curves, looks, strict=True):
        rows = thinned(table, x) if steps else table.sort_values(x)
        along, value, lower, upper = (rows[name] for name in (x, y, "lower", "upper"))
        line = draw_line(ax, along, value, look, drawstyle="steps-post" if steps else "default")
        line.set(**{"marker": "o" if len(rows) == 1 else "none", **(pen.line or {})})
        lines.append(line)
        paint: dict[str, Any] = {"color": line.get_color()}
        if bands and len(rows) == 1:
            ax.vlines(along, lower, upper, **paint)
        elif bands:
            paint |= {"alpha": style.BAND_ALPHA, "linewidth": 0, "step": "post" if steps else None}
            ax.fill_between(along, *_band(lower, upper, steps), **paint)
    return lines


def draw_line(ax: Axes, x: Any, y: Any, look: Mapping[str, Any], **options: Any) -> Any:
    """Draw a line with one of `style.looks`, and remember its group."""
    (line,) = ax.plot(x, y, **{"color": look["color"], "linestyle": look["linestyle"], **options})
    if "group" in look:
        style.GROUPS[line] = look["group"]
    return line


def bands_hide_lines(curves: Curves, x: str, y: str) -> bool:
    """Whether there are many curves, and on average a line lies in half a band of another."""
    if len(curves) <= _ALWAYS_BANDED:
        return False
    tables = [rows[[x, y, "lower", "upper"]].sort_values(x) for _, rows in curves]
    along = [rows[x].to_numpy().astype(float) for rows in tables]
    grid = np.linspace(min(map(np.min, along)), max(map(np.max, along)), 50)
    value, lower, upper = np.array(
        [
            [
                np.interp(grid, at, rows[name].to_numpy(float), np.nan, np.nan)
                for at, rows in zip(along, tables, strict=True)
            ]
            for name in (y, "lower", "upper")
        ]
    )
    covered = (lower[:, None] < value) & (value < upper[:, None])
    return bool(covered[~np.eye(len(curves), dtype=bool)].sum() > 0.5 * np.isfinite(value).sum())


def frame_over_time(ax: Axes, to_one: bool = False, margin: float = 0.02) -> None:
    """Show all lines, from the first time and from 0; with `to_one`, up to 1 at least.

    Wide confidence limits must not flatten the curves. Limits that the user has set stay.
    """
    beside, above = (
        shared.get_siblings(ax) for shared in (ax.get_shared_x_axes(), ax.get_shared_y_axes())
    )
    spans = np.array([other.dataLim.intervalx for other in beside if other.has_data()])
    first, last = spans.min(), spans.max()
    if first < last and _is_ours(ax.get_autoscalex_on(), [other.xaxis for other in beside]):
        _FRAMED[ax.xaxis] = ax.set_xlim(first, last + margin * (last - first))
    heights = np.concatenate([line.get_xydata()[:, 1] for other in above for line in other.lines])
    heights = np.append(heights[np.isfinite(heights)], 0)
    limit = max(other.dataLim.y1 for other in above)
    high = 1.02 * max(1, heights.max()) if to_one else min(1.05 * limit, 2 * heights.max())
    if _is_ours(ax.get_autoscaley_on(), [other.yaxis for other in above]):
        _FRAMED[ax.yaxis] = ax.set_ylim(heights.min(), high if high > 0 else 1)


def _is_ours(automatic: bool, shared: Sequence[Any]) -> bool:
    return automatic or any(_FRAMED.get(axis) == tuple(axis.get_view_interval()) for axis in shared)


def is_framed(ax: Axes) -> bool:
    """Whether `frame_over_time` chose the limits."""
    return ax.yaxis in _FRAMED and ax.get_yscale() == "linear"


def _band(lower: pd.Series, upper: pd.Series, steps: bool) -> tuple[pd.Series, pd.Series]:
    # A step's band lasts until the next point, which matplotlib drops if it has no limits.
    return (lower.ffill(limit=1), upper.ffill(limit=1)) if steps else (lower, upper)
