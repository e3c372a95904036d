"""Plots of state probabilities, observed or modelled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, check_choice, listed
from lexis.core.labels import as_label, as_list, find_states
from lexis.curves.aalen_johansen import AalenJohansen
from lexis.models.multistate.model import Multistate
from lexis.models.newdata import read_newdata
from lexis.models.prediction.times import Times, read_elapsed
from lexis.plots import style
from lexis.plots.curves import with_starts
from lexis.plots.legends import legend, legend_of_panels, move_off_lines
from lexis.plots.lines import Pen, curves_of, frame_over_time, thinned
from lexis.plots.panels import draw_kinds, name_panels, split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 201
_CONTRASTS = {"ratio": "Ratio of probabilities", "difference": "Difference in probability"}


@draw.register(AalenJohansen)
def _draw_observed(
    curve: AalenJohansen, kind: str | None, states: Any, group: Any, ax: Axes | None, **options: Any
) -> Axes:
    table, keys = with_starts(curve), curve.by
    if group is not None:
        wanted = (
            group if isinstance(group, Mapping) else dict(zip(keys, as_list(group), strict=False))
        )
        chosen = np.full(len(table), bool(wanted))
        for key, value in wanted.items():
            chosen &= key in keys and table[key].map(as_label).to_numpy() == as_label(value)
        if not chosen.any():
            groups = curve.groups[keys].to_dict("records")
            raise LexisError(f"There is no group {group!r}. The groups are {listed(groups)}.")
        table, keys = table[chosen], [key for key in keys if key not in wanted]
    shown = curve.states
    if states is not None:
        shown = tuple(curve.states[at] for at in find_states(states, curve.states, "states="))
    panels, names = options.pop("panels", None), (curve.scale, None)
    return _draw(table, keys, shown, curve.states, kind, names, Pen(**options), True, panels, ax)


@draw.register(Multistate)
def _draw_modelled(
    model: Multistate, start: Any, times: Any, kind: str | None, ax: Axes | None, **options: Any
) -> Axes:
    pen, panels = Pen.take(options), options.pop("panels", None)
    options = _with_spans(model, start, options | {"times": times})
    table = model.probabilities(start, **options)
    contrast = None if options.get("reference") is None else options.get("contrast", "difference")
    if contrast:
        table = table.drop(columns="probability", errors="ignore")
        table, kind = table.rename(columns={contrast: "probability"}), kind or "lines"
    keys = style.varying(table, table.columns[: list(table).index("time")])
    shown = tuple(table["state"].unique())
    scale = next(iter(options.get("at") or ["Time since start"]))
    names = scale, _CONTRASTS.get(contrast or "")
    return _draw(table, keys, shown, model.states, kind, names, pen, False, panels, ax)


def _with_spans(model: Multistate, start: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the whole way from the start in place of a single time."""
    for name in ("times", "after"):
        if options.get(name) is not None and len(end := read_elapsed(options[name], name)) == 1:
            options[name] = np.linspace(0, end[0], _POINTS)
    at = Times.read(None, options.get("at"))
    if at is not None and len(at.values) == 1:
        network = model._network
        origins = network.origins(network.source[:1])
        first = at.offsets(read_newdata(start, "start"), network.scales, origins, "start").max()
        options["at"] = {at.scale: np.linspace(first, at.values[0], _POINTS)}
    return options


def _draw(
    table: pd.DataFrame,
    keys: list[str],
    shown: tuple[str, ...],
    states: tuple[str, ...],
    kind: str | None,
    names: tuple[str, str | None],
    pen: Pen,
    steps: bool,
    panels: bool | None,
    ax: Axes | None,
) -> Axes:
    """`names` are those of the timescale and of the contrast, if one is drawn."""
    groups, (scale, contrast) = curves_of(table, keys), names
    kind = kind or ("stacked" if len(groups) == 1 else "lines")
    check_choice("kind", kind, ["stacked", "lines"])
    if kind == "stacked" and len(groups) > 1 and panels is False:
        raise LexisError(
            f"Without panels, stacked probabilities show one group or start, but there are "
            f"{len(groups)}. Choose one, or pass kind='lines'."
        )
    # A state keeps the colour that it has in the diagram and the boxes.
    named = states if set(shown) <= set(states) else shown
    colour = dict(zip(named, style.colours(len(named)), strict=True))
    if kind == "stacked":
        titles = [f"{', '.join(keys)}: {label}" for label, _ in groups]
        axes = split(ax, titles, True) if len(groups) > 1 else [style.axes(ax)]
        for panel, (_, rows) in zip(axes, groups, strict=True):
            layers = _stack(panel, rows, {state: colour[state] for state in shown}, steps)
        entries = list(zip(layers, shown, strict=True))[::-1]
        highest = max(panel.dataLim.y1 for panel in axes)
        axes[0].set_ylim(0, 1 if highest > 0.95 or highest <= 0 else 1.05 * highest)
        axes[0].autoscale(axis="x", tight=True)
        if len(axes) > 1:
            legend_of_panels(axes, entries)
        else:
            legend(axes[0], entries, outside=True)
    else:
        kinds = {s: [(label, rows[rows["state"] == s]) for label, rows in groups] for s in shown}
        axes = draw_kinds(ax, kinds, "probability", ", ".join(keys), pen, steps, panels, colour)
        for panel in axes:
            if contrast:
                none = float(contrast == _CONTRASTS["ratio"])
                panel.axhline(none, color=style.GREY, linewidth=0.8, zorder=1)
                panel.autoscale(axis="x", tight=True)
            else:
                frame_over_time(panel, margin=0)
    alone = len(shown) == 1 and (len(axes) == 1 or kind == "stacked")
    name_panels(axes, scale, contrast or (f"Probability of {shown[0]}" if alone else "Probability"))
    move_off_lines(axes[0])
    return axes[0]


def _stack(ax: Axes, table: pd.DataFrame, colours: Mapping[str, Any], steps: bool) -> list[Any]:
    wide = table.drop_duplicates(["time", "state"]).pivot(
        index="time", columns="state", values="probability"
    )
    rows = thinned(pd.DataFrame({"time": wide.index}), "time")
    return ax.stackplot(
        rows["time"],
        wide[list(colours)].to_numpy()[rows.index].T,
        colors=list(colours.values()),
        step="post" if steps else None,
        linewidth=0,
    )
