"""Legends: inside the Axes, beside it or under it, whichever leaves the picture its room."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lexis.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

Entries = Sequence[tuple[Any, str]]
"""A handle and a label for each line of a legend."""

_MOST_INSIDE = 4
_CORNERS = ("upper right", "upper left", "lower right", "lower left")
_WIDEST_INSIDE, _WIDEST_BESIDE = 0.5, 0.28
"""As shares of the width of the Axes."""
_OUTSIDE: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "columnspacing": 1.2}


def legend(ax: Axes, entries: Entries, title: str | None = None, outside: bool = False) -> None:
    """A legend of `entries`, after those of earlier plots on the same axes."""
    from matplotlib import rcParams

    if not entries:
        return
    earlier = ax.get_legend()
    entries, title = _after(earlier, entries, title)
    width, height = style.room(ax)
    if not outside and len(entries) <= _MOST_INSIDE:
        box = _make(
            ax, entries, title, loc="upper right", fontsize="small" if width < 250 else None
        )
        if _size(box)[0] <= _WIDEST_INSIDE * width:
            # The search for the best place is slow, so it comes after measuring.
            box.set(loc=rcParams["legend.loc"], gid="inside")
            return
    box = _make(ax, entries, title, loc="upper left", bbox_to_anchor=(1, 1), **_OUTSIDE)
    wide, high = _size(box)
    if wide <= _WIDEST_BESIDE * width and high <= height:
        box.set_gid("beside")
        style.enlarge(ax, wide * (earlier is None), 0)
        return
    # Few columns are as wide as the widest entry, so try more than that would allow.
    fewest_rows = -(-len(entries) // int(2 * width / wide + 1))
    for columns in dict.fromkeys(
        -(-len(entries) // rows) for rows in range(fewest_rows, len(entries) + 1)
    ):
        box = _make(ax, entries, title, True, loc="upper left", ncols=columns, **_OUTSIDE)
        if _size(box)[0] <= 1.05 * width:
            break
    style.enlarge(ax, 0, _size(box)[1] * (earlier is None))


def move_off_lines(ax: Axes) -> None:
    """Once the axes have their limits: move the legend out if its best place inside hides lines."""
    from matplotlib.collections import LineCollection

    box = ax.get_legend()
    if box is None or box.get_gid() != "inside":
        return
    ax.autoscale_view()
    paths = [(line.get_path(), line.get_transform()) for line in ax.lines if line in style.GROUPS]
    bars = [own for own in ax.collections if isinstance(own, LineCollection)]
    paths += [(path, own.get_transform()) for own in bars for path in own.get_paths()]
    drawn = [path.transformed(to) for path, to in paths]
    # The search for the best place does not see the bars of confidence limits.
    for corner in _CORNERS if bars else [None]:
        if corner:
            box.set(loc=corner)
        # The layout may yet shrink the picture around the legend.
        extent = box.get_window_extent().expanded(1.1, 1.35)
        if not any(path.intersects_bbox(extent, filled=False) for path in drawn):
            return
    entries, title = _after(box, [], None)
    box.remove()
    legend(ax, entries, title, outside=True)


def legend_of_panels(panels: Sequence[Axes], entries: Entries, title: str | None = None) -> None:
    """One legend for all: in the spare place of the last row, or else beside the first row."""
    if not entries:
        return
    ends = [panel for panel in panels if (cell := panel.get_subplotspec()) and cell.is_last_col()]
    spare = panels[-1] not in ends
    ax = panels[-1] if spare else ends[0]
    earlier = ax.get_legend()
    entries, title = _after(earlier, entries, title)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.2 if spare else 1, 1)}
    box = _make(ax, entries, title, **place, **_OUTSIDE)
    box.set_in_layout(not spare)
    style.enlarge(ax, _size(box)[0] * (earlier is None and not spare), 0)


def _after(earlier: Legend | None, entries: Entries, title: str | None) -> tuple[Entries, str]:
    if earlier is None:
        return entries, title or ""
    texts = [text.get_text() for text in earlier.get_texts()]
    titles = dict.fromkeys(filter(None, [earlier.get_title().get_text(), title]))
    return [*zip(earlier.legend_handles, texts, strict=True), *entries], "; ".join(titles)


def _make(ax: Axes, entries: Entries, title: str, below: bool = False, **look: Any) -> Legend:
    from lexis.plots.room import LegendBelow

    # The labels go in afterwards, since matplotlib leaves out those that start with "_".
    handles, labels = zip(*entries, strict=True)
    blanks, look = [" "] * len(labels), {"frameon": False, "alignment": "left", **look}
    box = ax.legend(handles, blanks, **look)
    if below:
        # `Axes.legend` makes no subclass, and the one added here needs no other state.
        box.__class__ = LegendBelow
        box.set_bbox_to_anchor(None)
        box.set_gid("legend")
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **style.LITERAL)
    box.set_title(title)
    box.get_title().set(**style.LITERAL)
    return box


def _size(box: Legend) -> tuple[float, float]:
    """In points."""
    extent, pixel = box.get_window_extent(), 72 / box.figure.dpi
    return extent.width * pixel, extent.height * pixel
