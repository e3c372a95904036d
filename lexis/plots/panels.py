"""Several kinds of curve for several groups: on one Axes, or in a panel for each kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lexis.core.errors import LexisError, counted
from lexis.plots import style
from lexis.plots.legends import legend_of_panels
from lexis.plots.lines import Curves, Pen, bands_hide_lines, draw_curves, draw_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TOGETHER, _MOST_PANELS = 6, 20


def split(ax: Axes | None, titles: Sequence[str], share_y: bool) -> list[Axes]:
    """A panel for each title, in a new figure or in the place of `ax`, which becomes the first."""
    from lexis.plots.room import PANEL

    if len(titles) > _MOST_PANELS:
        raise LexisError(f"{counted(len(titles), 'panel')} are too many to read. Draw fewer.")
    columns = 2 if len(titles) <= 4 else 3 if len(titles) <= 9 else 4
    rows = -(-len(titles) // columns)
    first = style.axes(ax, (0.6 + 2.8 * columns, 0.6 + 2.4 * rows))
    place = first.get_subplotspec()
    if place is None:
        raise LexisError("Panels need a subplot to divide. Make ax= with subplots(), or draw less.")
    laid_out = first.figure.figure.get_constrained_layout()
    grid = place.subgridspec(rows, columns, **({} if laid_out else {"wspace": 0.3, "hspace": 0.3}))
    first.set_subplotspec(grid[0])
    panels = [first]
    for number in range(1, len(titles)):
        panel = first.figure.add_subplot(
            grid[number], sharex=first, sharey=first if share_y else None
        )
        for side, spine in first.spines.items():
            panel.spines[side].set_visible(spine.get_visible())
        panels.append(style.axes(panel))
    for panel, title in zip(panels, titles, strict=True):
        panel.set_label(PANEL + title)
        panel.set_title(title, fontsize="medium", **style.LITERAL)
    return panels


def name_panels(panels: Sequence[Axes], x: str, y: str) -> None:
    """Name the axes along the left and the bottom."""
    spec = panels[0].get_subplotspec()
    columns = spec.get_gridspec().ncols if spec is not None and len(panels) > 1 else 1
    for number, panel in enumerate(panels):
        style.name_axes(panel, x * (number + columns >= len(panels)), y * (number % columns == 0))


def draw_kinds(
    ax: Axes | None,
    kinds: Mapping[str, Curves],
    y: str,
    title: str,
    pen: Pen,
    steps: bool = False,
    panels: bool | None = None,
    colours: Mapping[str, Any] | None = None,
) -> list[Axes]:
    """Draw each kind's curve for each group against time, and give the Axes.

    Together, groups differ in colour and kinds in their dashes, unless kinds have `colours`.
    """
    groups = [label for label, _ in next(iter(kinds.values()))]
    made = {} if ax is None else _earlier_panels(style.axes(ax))
    if panels is None:
        free = ax is None or (not ax.has_data() and ax.get_subplotspec() is not None)
        panels = free and len(groups) > 1 and len(groups) * len(kinds) > _MOST_TOGETHER
    if not kinds.keys() <= made.keys():
        wanted = panels and len(kinds) > 1
        made = dict(zip(kinds, split(ax, list(kinds), False), strict=True)) if wanted else {}
    if made:
        if pen.bands is None:
            hidden = any(bands_hide_lines(curves, "time", y) for curves in kinds.values())
            pen = replace(pen, bands=not hidden)
        for kind, curves in kinds.items():
            looks = style.looks(made[kind], groups, title)
            lines = draw_lines(made[kind], curves, "time", y, pen, steps, looks)
        entries = [(line, pen.name(group)) for line, group in zip(lines, groups, strict=True)]
        legend_of_panels(list(made.values()), [entry for entry in entries if entry[1]], title)
        return list(made.values())

    ax = style.axes(ax)
    if len(kinds) == 1 and (colours is None or len(groups) > 1 or ax.has_data()):
        ((kind, curves),) = kinds.items()
        draw_curves(
            ax, [(label or kind, rows) for label, rows in curves], "time", y, title, pen, steps
        )
        return [ax]
    by_kind = colours is not None and len(groups) <= len(kinds)
    own = [] if by_kind else style.looks(ax, groups, title)
    together, looks = [], []
    for number, (kind, curves) in enumerate(kinds.items()):
        for group, (label, rows) in enumerate(curves):
            together.append((", ".join(filter(None, [kind, label])), rows))
            if colours is not None and by_kind:
                looks.append(style.unused_dashes(ax, colours[kind], group))
            else:
                looks.append(own[group] | style.unused_dashes(ax, own[group]["color"], number))
    draw_curves(ax, together, "time", y, title, pen, steps, looks)
    return [ax]


def _earlier_panels(ax: Axes) -> dict[str, Axes]:
    """The panels of which `ax` is one, by their titles."""
    from lexis.plots.room import PANEL

    shared = ax.get_shared_x_axes().get_siblings(ax)
    spec = ax.get_subplotspec()
    return {
        str(panel.get_label()).removeprefix(PANEL): panel
        for panel in ax.figure.axes
        if panel in shared
        and str(panel.get_label()).startswith(PANEL)
        and spec is not None
        and panel.get_gridspec() is spec.get_gridspec()
    }
