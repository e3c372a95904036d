"""The effect of a penalised term: a curve, a surface, or the levels of a random effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed
from lexis.models.effects import Comparison, choose_penalised
from lexis.models.fit import Fit
from lexis.plots import style
from lexis.plots.legends import move_off_lines
from lexis.plots.lines import Pen, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 30
_VAGUE = 4.0
"""A surface is veiled where its upper limit is more than this many times its lower one."""


def effects(fit: Fit, ax: Axes | None, term: str | None = None, **options: Any) -> Axes:
    """Draw `fit.effects`."""
    pen, curves = Pen.take(options), choose_penalised(fit._penalised, term)
    table, factor = fit.effects(term, **options), curves[0].factor
    compared = {c.name: Comparison.of(fit._whole_design, fit._design.names, c) for c in curves}
    first, name = compared[curves[0].name], fit._ratio_name
    if first.is_relative:
        name = f"Ratio of {name if name[1].isupper() else name.lower()}s"
    if len(curves) == 1 and first.label:
        name += f", {first.label}"
    given = table.columns[1:-3]
    variables = [c for c in given if c in factor.columns] if "newdata" in options else list(given)
    if len(variables) > 2:
        raise LexisError(f"{factor.text} has too many variables to draw. Use plot('ratio', ...).")
    if len(curves) > 1 and (len(variables) > 1 or curves[0].is_random):
        raise LexisError(f"Draw one at a time: name one of {listed(c.name for c in curves)}.")
    if len(variables) == 2:
        return _surface(style.axes(ax, (6.4, 4.8)), table, variables[0], variables[1], name, pen)
    ax, x = style.axes(ax), variables[0]
    if curves[0].is_random:
        _ranked(ax, table, x, pen)
    else:
        parts = []
        for label, rows in table.groupby(table.iloc[:, 0], sort=False):
            # A curve for one level is named like "s(age, by=sex):sex[F]".
            by, _, level = str(label).replace(factor.text, "", 1).strip(":").partition("[")
            parts.append((compared[str(label)].label or level.removesuffix("]") or by, rows))
        draw_curves(ax, parts, x, "ratio", by if level else "", pen)
    style.name_axes(ax, x, name)
    ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    ax.set_yscale("log")
    style.limit_log_axis(ax, table["ratio"], table[["lower", "upper"]])
    # An effect that was smoothed away must not be magnified until it fills the picture.
    ax.set_ylim(min(ax.get_ylim()[0], 0.9), max(ax.get_ylim()[1], 1.1))
    style.plain_log_axis(ax.yaxis)
    move_off_lines(ax)
    return ax


def _ranked(ax: Axes, table: pd.DataFrame, x: str, pen: Pen) -> None:
    table, place = table.sort_values("ratio"), np.arange(len(table))
    few, colour = len(table) <= _MOST_NAMED, style.PALETTE[0]
    place += not few
    if pen.bands is not False:
        ax.vlines(place, table["lower"], table["upper"], color=colour, alpha=1 if few else 0.25)
    ax.plot(place, table["ratio"], "o", color=colour, markersize=4 if few else 2)
    if few:
        style.name_ticks(ax.xaxis, table[x])
    else:
        style.footnote(ax, ["The axis gives each level's rank by its ratio, and not its name."])


def _surface(ax: Axes, table: pd.DataFrame, x: str, y: str, name: str, pen: Pen) -> Axes:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, LogNorm

    ratio, lower, upper = (
        table.pivot_table(column, y, x, dropna=False) for column in ("ratio", "lower", "upper")
    )
    if np.isnan(ratio.to_numpy()).all():
        raise LexisError("The surface is aliased with other terms. Take those out of the formula.")
    grid, vague = (ratio.columns, ratio.index), (upper / lower > _VAGUE).to_numpy()
    shown = ratio.to_numpy() if vague.all() else ratio.to_numpy()[~vague]
    reach = max(np.nanmax(shown), 1 / np.nanmin(shown), 1.1)
    # Without the darkest ends, on which contours could not be read.
    colours = ListedColormap(colormaps["PuOr_r"](np.linspace(0.12, 0.88, 255)))
    mesh = ax.pcolormesh(
        *grid, ratio, cmap=colours, norm=LogNorm(1 / reach, reach), shading="gouraud"
    )
    beyond = np.nanmax(np.abs(np.log(ratio.to_numpy()))) > np.log(reach) + 1e-9
    bar = style.colour_bar(ax, mesh, name, extend="both" if beyond else "neither")
    style.plain_log_axis(bar.ax.yaxis)
    levels = [t for t in bar.get_ticks() if np.nanmin(ratio) < t < np.nanmax(ratio)]
    if levels:
        lines = ax.contour(*grid, ratio, levels, colors="black", linewidths=0.6)
        ax.clabel(lines, fmt="%g", fontsize="small")
    if pen.bands is not False and vague.any():
        spread = upper / lower
        veiled = [_VAGUE, 2 * np.nanmax(spread)]
        ax.contourf(*grid, spread, veiled, colors="white", alpha=0.65, zorder=3)
        style.footnote(ax, [f"Veiled: the limits differ by more than a factor of {_VAGUE:g}."])
    style.name_axes(ax, x, y)
    return ax
