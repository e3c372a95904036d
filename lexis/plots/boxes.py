"""The state diagram: boxes with person-time, and arrows with counts and rates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lexis.core.errors import LexisError, check_positive, listed
from lexis.core.labels import find_states
from lexis.core.sizes import DRAWN_STATES
from lexis.followup.cohort import Cohort
from lexis.followup.columns import FROM
from lexis.followup.summary import summary
from lexis.plots import style
from lexis.plots.box_layout import lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FONT, _LINE, _PAD, _MARGIN = 10.0, 13.5, 9.0, 6.0
_STROKE, _HEAD, _LARGEST_ZOOM = 1.3, 14.0, 1.2
_LEAST_ZOOM_WITH_UNITS = 0.6
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": _HEAD, "linewidth": _STROKE}
_ARROW |= {"shrinkA": 0, "shrinkB": 0}


def boxes(
    cohort: Cohort, unit: float, time_unit: str | None, positions: Any, ax: Axes | None
) -> Axes:
    """Draw the states that occur, and the moves between them."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

    from lexis.plots.room import BeforeDrawing

    cohort.refuse_stacked("plot.boxes")
    check_positive("unit", unit)
    states = [s for s in cohort.states if any(s in move for move in cohort.census.moves)]
    if not states:
        raise style.nothing_to_draw()
    DRAWN_STATES.check(len(states), "plot.boxes would draw", "Merge some with recode.")
    time_unit = style.time_unit_of(cohort, time_unit)
    table = summary(cohort, None).set_index(FROM)
    time = table["person_time"]
    counts = [(table[b][a], table[b][a] / time[a]) for a, b in cohort.transitions]
    labels = [f"{count:,} ({_rounded(unit * rate)})" for count, rate in counts]
    moves = [(states.index(a), states.index(b)) for a, b in cohort.transitions]

    label_sizes = np.reshape([(_width(label), _LINE) for label in labels], (-1, 2))
    room = np.inf if ax is None else style.room(style.axes(ax))
    notes = [f"Arrows: transitions ({style.rate_name(unit, time_unit, 'rate')})"] if moves else []
    # In a small subplot the unit moves to the footnote, so that the text stays large enough.
    for suffix in (f" person-{time_unit}", ""):
        details = [_rounded(time[state]) + suffix if state in time else "" for state in states]
        sizes = np.array([_box_size(*texts) for texts in zip(states, details, strict=True)])
        layout = lay_out(sizes, moves, label_sizes, _read_positions(positions, states))
        centres = np.vstack([layout.centres, layout.labels])
        halves = np.vstack([sizes, label_sizes]) / 2 + _MARGIN
        low, high = (centres - halves).min(axis=0), (centres + halves).max(axis=0)
        span = high - low
        if np.min(room / span) >= _LEAST_ZOOM_WITH_UNITS:
            break
    if not suffix:
        notes.insert(0, f"Boxes: person-{time_unit}")

    ax = style.axes(ax, (max(span[0] / 72, 4) + 0.2, span[1] / 72 + 0.45))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    style.footnote(ax, notes)
    earlier = len(ax.texts), len(ax.patches)
    font: dict[str, Any] = {"ha": "center", "va": "center", "size": _FONT, **style.LITERAL}
    font["in_layout"] = False

    of_states = dict(zip(cohort.states, style.colours(len(cohort.states)), strict=True))
    palette = [np.array(to_rgb(of_states[state])) for state in states]
    for state, detail, centre, size, colour in zip(
        states, details, layout.centres, sizes, palette, strict=True
    ):
        paint: dict[str, Any] = {
            "edgecolor": colour,
            "facecolor": 0.9 + 0.1 * colour,
            "linewidth": _STROKE,
        }
        ax.add_patch(
            FancyBboxPatch(
                centre - size / 2, size[0], size[1], "round,pad=0,rounding_size=5", **paint
            )
        )
        ax.text(centre[0], centre[1] + bool(detail) * _LINE / 2, state, weight="bold", **font)
        if detail:
            ax.text(centre[0], centre[1] - _LINE / 2, detail, **font)
    for (source, _), arrow, place, label in zip(
        moves, layout.arrows, layout.labels, labels, strict=True
    ):
        # In a crowded diagram, the colour tells which arrow a label belongs to.
        colour = palette[source]
        ax.add_patch(FancyArrowPatch(arrow[0], arrow[1], color=colour, **_ARROW))
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0, "alpha": 0.85}
        ax.text(
            place[0],
            place[1],
            label,
            color=0.7 * colour,
            bbox=backing if layout.struck else None,
            **font,
        )
    parts = ax.texts[earlier[0] :], ax.patches[earlier[1] :]
    ax.add_artist(BeforeDrawing(partial(_zoom, ax, *parts)))
    return ax


def _box_size(state: str, detail: str) -> tuple[float, float]:
    return max(_width(state, "bold"), _width(detail), 30) + 2 * _PAD, 2 * _LINE + 2 * _PAD


def _zoom(ax: Axes, texts: list[Any], patches: list[Any]) -> None:
    """Text and lines have their sizes in points, so they must shrink with the picture."""
    zoom = min(ax.bbox.width / abs(ax.viewLim.width) * 72 / ax.figure.dpi, _LARGEST_ZOOM)
    for text in texts:
        text.set_fontsize(_FONT * zoom)
    for patch in patches:
        patch.set_linewidth(_STROKE * zoom)
        if hasattr(patch, "get_arrowstyle"):
            patch.set_mutation_scale(_HEAD * zoom)


def _rounded(value: float) -> str:
    """With all whole digits, and at least three significant ones."""
    decimals = 2 - int(np.floor(np.log10(value)))
    return f"{value:,.{max(decimals, 0)}f}"


def _width(text: str, weight: Any = "normal") -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_FONT, weight=weight)
    # Hinting makes text on screen a little wider than its outline.
    return 1.04 * text_to_path.get_text_width_height_descent(text, font, False)[0]


def _read_positions(positions: Any, states: list[str]) -> np.ndarray | None:
    if positions is None:
        return None
    places = np.full((len(states), 2), np.nan)
    if isinstance(positions, Mapping) and all(np.shape(p) == (2,) for p in positions.values()):
        places[find_states(list(positions), states, "positions=")] = list(positions.values())
    if not np.isfinite(places).all() or len(np.unique(places, axis=0)) < len(states):
        raise LexisError(
            f"positions= must map each of the states {listed(states)} to its own point (x, y)."
        )
    return places
