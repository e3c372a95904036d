"""Observed rates or SMRs: by band on one timescale, or as a surface over two."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed
from lexis.followup.breaks import resolve_breaks
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.followup.layout import Layout
from lexis.followup.outcome import read_outcome
from lexis.followup.rates import Rates, rates, regular_breaks
from lexis.plots import style
from lexis.plots.legends import legend, move_off_lines
from lexis.plots.lines import draw_line
from lexis.population.ratetable import RateTable
from lexis.population.smr import Ratios, smr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class DrawnCells:
    table: pd.DataFrame
    """The keys, bands, `events`, `lex_value`, `lower` and `upper`."""
    keys: list[str]
    edges: dict[str, np.ndarray]
    name: str
    is_ratio: bool
    extents: Mapping[str, tuple[float, float]]

    def position(self, table: pd.DataFrame, scale: str) -> np.ndarray:
        """The number of each row's band."""
        return np.maximum(np.searchsorted(self.edges[scale], table[band(scale)], "right") - 1, 0)


def draw_rates(
    cohort: Cohort,
    x: str | None,
    y: str | None,
    by: Any,
    to: Any,
    from_: Any,
    reference: RateTable | None,
    outside: str,
    unit: float,
    time_unit: str | None,
    level: float,
    given: Mapping[str, Any],
    ax: Axes | None,
) -> Axes:
    """Tabulate on `x` and `y`, and draw the table."""
    scales = list(dict.fromkeys([cohort.scale(x, "x"), *([] if y is None else [cohort.scale(y)])]))
    if others := given.keys() - set(scales):
        raise LexisError(f"There are breaks for {listed(others)}, but only x and y can have them.")
    if len(scales) == 2 and by is not None:
        raise LexisError("A surface has no room for by=. Draw each group's rows on its own ax=.")
    extents = cohort.census.extents
    if empty := [scale for scale in scales if scale not in extents]:
        raise style.nothing_to_draw(f"follow-up on {empty[0]}")
    time_unit = style.time_unit_of(cohort, time_unit)
    width = style.round_width(max(np.ptp(extents[scale]) for scale in scales), 24)
    wanted = {scale: given.get(scale, regular_breaks(width, extents[scale])) for scale in scales}
    breaks = resolve_breaks(cohort, wanted, read_outcome(cohort, to, from_), None)
    if reference is None:
        table = rates(cohort, by, to, from_, breaks, Rates(unit, "exact", level, Layout()))
        table, name = table.rename(columns={"rate": "lex_value"}), style.rate_name(unit, time_unit)
    else:
        options = Ratios(unit, "exact", level, Layout())
        table = smr(cohort, reference, by, to, from_, breaks, outside, options)
        table, name = table.rename(columns={"smr": "lex_value", "observed": "events"}), "SMR"

    keys = list(table.columns[: list(table).index(band(scales[0]))])
    waiting = table[list(map(band, scales))].isna().any(axis=1)
    notes = []
    if waiting.any():
        left = table[waiting]
        notes.append(
            f"Not drawn: {left['person_time'].sum():,.6g} person-{time_unit} and "
            f"{counted(left['events'].sum(), 'event')} before the timescale starts."
        )
    table = table[~waiting]
    if not table["events"].any():
        raise style.nothing_to_draw("event, and so no rate on a log scale,")
    edges = {s: _edges(breaks[s], table[band(s)].to_numpy(), extents[s]) for s in scales}
    cells = DrawnCells(table, keys, edges, name, reference is not None, extents)
    ax = surface(ax, cells, notes) if len(scales) == 2 else _by_band(ax, cells, notes)
    style.footnote(ax, notes)
    return ax


def _edges(breaks: np.ndarray, bands: np.ndarray, extent: tuple[float, float]) -> np.ndarray:
    """The limits of the bands in use. The open bands at both ends stop with the follow-up."""
    inner = breaks[(breaks >= bands.min()) & (breaks <= bands.max())]
    first = [extent[0]] if np.isinf(bands.min()) else []
    return np.array([*first, *inner, next(iter(breaks[breaks > bands.max()]), extent[1])])


def _by_band(ax: Axes | None, cells: DrawnCells, notes: list[str]) -> Axes:
    ((scale, edges),) = cells.edges.items()
    ax = style.axes(ax)
    groups, entries = list(style.groups_of(cells.table, cells.keys)), []
    looks = style.looks(ax, [label for label, _ in groups], ", ".join(cells.keys))
    for number, (label, table) in enumerate(groups):
        at = cells.position(table, scale)
        middle = edges[at] + np.diff(edges)[at] * (0.5 + style.dodge(number, len(groups)))
        seen, colour = table["events"].to_numpy() > 0, looks[number]["color"]
        marker = style.MARKERS[number % len(style.MARKERS)]
        values = np.where(seen, table["lex_value"], np.nan)
        line = draw_line(ax, middle, values, looks[number], marker=marker, markersize=4.5, lw=1)
        limits = table["lower"][seen], table["upper"][seen]
        ax.vlines(middle[seen], *limits, color=colour, linewidth=1, alpha=0.6)
        if not seen.all():
            # A rate of 0 lies off a log axis, so its mark sits on the frame.
            foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": colour}
            height = np.full((~seen).sum(), 0.02 + 0.025 * (number % 3))
            ax.plot(middle[~seen], height, "v", mfc="none", ms=5, **foot)
        entries.append((line, label))
    if not cells.table["events"].all():
        notes.append("Triangles at the foot: bands with no events.")
    if cells.is_ratio:
        ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    ax.set_xlim(edges[0], edges[-1])
    # After the bars, whose extent matplotlib 3.9 gets wrong on a logarithmic axis.
    ax.set_yscale("log")
    style.plain_log_axis(ax.yaxis)
    style.name_axes(ax, scale, cells.name)
    legend(ax, entries if cells.keys else [], ", ".join(cells.keys))
    move_off_lines(ax)
    return ax


def surface(ax: Axes | None, cells: DrawnCells, notes: list[str]) -> Axes:
    """Colour each cell by its value. Adds to `notes` what the reader must know."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, LogNorm

    from lexis.plots.ticks import OnGrid

    x, y = cells.edges
    # The outer cells stop with the follow-up, or a few days of it would fill a whole band.
    x_edges, y_edges = (np.clip(cells.edges[scale], *cells.extents[scale]) for scale in (x, y))
    way_out = "That is too many cells to draw: use wider bands."
    sizes.DRAWN_CELLS.check(len(x_edges) * len(y_edges), "The surface would have", way_out)
    table = cells.table
    grid = np.full((len(y_edges) - 1, len(x_edges) - 1), np.nan)
    grid[cells.position(table, y), cells.position(table, x)] = table["lex_value"]

    # A cell with one event in a sliver of time must not take the colours from all the others.
    seen = table[(table["events"] > 0) & np.isfinite(table["lex_value"])]
    values, weights = seen["lex_value"].to_numpy(), np.sqrt(seen["events"].to_numpy())
    low, high = np.quantile(values, [0.01, 0.99], weights=weights, method="inverted_cdf")
    if cells.is_ratio:
        high = max(high, 1 / low, 1.1)
        low = 1 / high
    elif high < 1.1 * low:
        low, high = low / 1.1, high * 1.1
    beyond = [["neither", "max"], ["min", "both"]][int(values.min() < low)][
        int(values.max() > high)
    ]

    spans = np.array([np.ptp(x_edges), np.ptp(y_edges)])
    # On equal scales, a short period beside all ages would be a sliver.
    equal = spans.max() <= style.MOST_OBLONG * spans.min()
    inches = 5 * spans / spans.max() if equal else np.array([4.4, 4.0])
    ax = style.axes(ax, (inches[0] + 2.2, inches[1] + 1.0))
    # White is for no follow-up, so an SMR of 1 needs a colour.
    colours = colormaps["RdYlBu_r" if cells.is_ratio else "viridis"]
    positive = np.ma.masked_where(~(grid > 0), np.minimum(grid, 1e300))
    mesh = ax.pcolormesh(x_edges, y_edges, positive, cmap=colours, norm=LogNorm(low, high))
    if (grid == 0).any():
        none = np.ma.masked_where(grid != 0, grid)
        ax.pcolormesh(x_edges, y_edges, none, cmap=ListedColormap(["#A8A8A8"]))
        notes.append("Grey: follow-up, but no events.")
    ax.set_aspect("equal" if equal else "auto")
    for axis, edges, span in zip((ax.xaxis, ax.yaxis), cells.edges.values(), spans, strict=True):
        width = float(np.median(np.diff(edges)).round(9))
        on_edges = len(edges) > 2 and np.allclose(edges / width, np.round(edges / width))
        axis.set_major_locator(OnGrid(width if on_edges else style.round_width(span, 24)))
    bar = style.colour_bar(ax, mesh, cells.name, extend=beyond)
    style.plain_log_axis(bar.ax.yaxis)
    style.name_axes(ax, x, y)
    return ax
