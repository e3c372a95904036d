"""Room for what lies around an Axes. This module imports matplotlib, so import it on use.

Under the axis come the numbers at risk, then a wide legend, then a footnote. Each finds its place
when the figure is drawn, and so follows later changes to limits, labels and sizes.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, IdentityTransform

PANEL = "lexis panel: "
"""The start of the label of an Axes that is one of our panels."""
_PAD_POINTS, _PASSES = 5, 4
_LEAST_SHARE = 0.25


def floor(ax: Axes, renderer: Any, above: tuple[str, ...] = ()) -> Bbox:
    """A line as wide as the Axes, under its axis and the artists with the gids in `above`."""
    parts = [ax.xaxis] if ax.axison else []
    others = [part for part in ax.get_children() if part.get_gid() in above and part.get_visible()]
    boxes = [part.get_tightbbox(renderer) for part in (*parts, *others)]
    y = min(box.y0 for box in (ax.bbox, *boxes) if box is not None)
    return Bbox.from_extents(ax.bbox.x0, y, ax.bbox.x1, y)


class LegendBelow(Legend):
    """A legend under the axis, until the user anchors it elsewhere."""

    def set_bbox_to_anchor(self, bbox: Any, transform: Any = None) -> None:
        self._follows = bbox is None
        super().set_bbox_to_anchor(bbox, transform)

    def _follow(self, renderer: Any) -> None:
        ax: Any = self.axes
        if self._follows:
            line = floor(ax, renderer, ("at_risk",)).transformed(ax.transAxes.inverted())
            super().set_bbox_to_anchor(line, ax.transAxes)

    def draw(self, renderer: Any) -> None:
        self._follow(renderer)
        super().draw(renderer)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        self._follow(renderer)
        return super().get_window_extent(renderer)

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        return self.get_window_extent(renderer)


class Footnote(Annotation):
    """Small print under all else, in lines as long as the Axes is wide."""

    def __init__(self, ax: Axes, notes: Sequence[str], **look: Any) -> None:
        under = partial(floor, ax, above=("at_risk", "legend"))
        look = {"va": "top", "fontsize": "small", "gid": "footnote", "clip_on": False, **look}
        super().__init__("\n".join(notes), (0, 0), (0, -6), under, "offset points", **look)
        self.set_transform(IdentityTransform())
        self._notes = list(notes)
        self._wrapped = self.get_text()

    def update_positions(self, renderer: Any) -> None:
        ax: Any = self.axes
        # A text that the user has changed stays.
        if self.get_text() == self._wrapped:
            # An Axes with equal scales may be narrower than its place.
            place = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
            right, box = place.x1, ax.get_legend()
            if box is not None and box.get_gid() == "beside":
                right = max(right, box.get_window_extent(renderer).x1)
            width = max(right - ax.bbox.x0, 2 * ax.figure.dpi)
            font, lines = self.get_fontproperties(), []
            for note in self._notes:
                whole = renderer.get_text_width_height_descent(note, font, False)[0]
                lines.append(textwrap.fill(note, int(len(note) * width / whole)))
            self._wrapped = "\n".join(lines)
            self.set_text(self._wrapped)
        super().update_positions(renderer)


class BeforeDrawing(Artist):
    """Calls `update` once the Axes has its size, and before anything on it is drawn."""

    zorder = -np.inf

    def __init__(self, update: Callable[[], None]) -> None:
        super().__init__()
        self._update = update
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        self._update()


class WithinCells(PlaceHolderLayoutEngine):
    """For a figure without a layout: shrink our subplots until all around them fits.

    Other Axes stay where they are, and `subplots_adjust` and `tight_layout` work as usual.
    """

    def __init__(self, colorbar_gridspec: bool) -> None:
        super().__init__(adjust_compatible=True, colorbar_gridspec=colorbar_gridspec)
        self.axes: list[Axes] = []
        self._shrunk: dict[Axes, tuple[Bbox, Bbox]] = {}

    def execute(self, fig: Any) -> None:
        places = {ax: self._place(ax) for ax in fig.axes}
        cells = {ax: place.transformed(ax.figure.transSubfigure) for ax, place in places.items()}
        pad = _PAD_POINTS * fig.dpi / 72
        # `set_position` takes an Axes out of the layout.
        ours = [ax for ax in self.axes if ax in cells and ax.get_in_layout() and ax.get_visible()]
        for ax in ours:
            _shrink(ax, cells[ax], _share(cells[ax], list(cells.values()), fig.bbox, pad))
        panels = [ax for ax in ours if str(ax.get_label()).startswith(PANEL)]
        for grid in {ax.get_gridspec() for ax in panels}:
            _even_out({ax: places[ax] for ax in panels if ax.get_gridspec() is grid})
        self._shrunk |= {ax: (places[ax], ax.get_position(original=True)) for ax in ours}

    def _place(self, ax: Axes) -> Bbox:
        """Where the Axes was before it shrank, unless something has moved it since."""
        now = ax.get_position(original=True)
        before, after = self._shrunk.get(ax, (now, now))
        return before if np.allclose(now.extents, after.extents) else now


def keep_within_cell(ax: Axes) -> None:
    """See that what is drawn around a subplot stays on the figure and off its neighbours."""
    figure = ax.figure.figure
    engine = figure.get_layout_engine()
    if engine is None or type(engine) is PlaceHolderLayoutEngine:
        engine = WithinCells(engine is None or engine.colorbar_gridspec)
        figure.set_layout_engine(engine)
    if isinstance(engine, WithinCells) and ax not in engine.axes:
        engine.axes.append(ax)


def _share(cell: Bbox, cells: list[Bbox], page: Bbox, pad: float) -> np.ndarray:
    """The corners of a cell with the gaps to its left and below, and any margin of the page."""
    low, high = page.p0 + pad, page.p1 - pad
    for other in cells:
        for along, across in ((0, 1), (1, 0)):
            if other.p0[across] < cell.p1[across] and cell.p0[across] < other.p1[across]:
                if other.p1[along] <= cell.p0[along]:
                    low[along] = max(low[along], other.p1[along] + pad)
                elif other.p0[along] >= cell.p1[along]:
                    high[along] = cell.p1[along] + pad
    return np.array([low, high])


def _shrink(ax: Any, cell: Bbox, share: np.ndarray) -> None:
    corners = cell.get_points().copy()
    for _ in range(_PASSES):
        ax.set_position(Bbox(corners).transformed(ax.figure.transSubfigure.inverted()))
        ax.set_in_layout(True)
        used = ax.get_tightbbox(for_layout_only=True).get_points()
        over = np.maximum([share[0] - used[0], used[1] - share[1]], 0)
        if over.max() < 0.5:
            return
        # An Axes with equal scales may be smaller than its place, which must shrink from there.
        drawn = np.where(over > 0, ax.bbox.get_points(), corners)
        smaller = drawn + over * [[1], [-1]]
        corners = np.where(
            smaller[1] - smaller[0] > _LEAST_SHARE * np.array(cell.size), smaller, corners
        )


def _even_out(places: dict[Any, Bbox]) -> None:
    """Share among the columns of panels the width that a legend took from the last."""
    lost = {ax: place.x1 - ax.get_position(original=True).x1 for ax, place in places.items()}
    for ax, place in places.items():
        column, now = ax.get_subplotspec().colspan.start, ax.get_position(original=True)
        each = max(lost.values()) / ax.get_gridspec().ncols
        left, right = now.x0 - column * each, place.x1 - (column + 1) * each
        ax.set_position(Bbox.from_extents(left, now.y0, right, now.y1))
        ax.set_in_layout(True)
