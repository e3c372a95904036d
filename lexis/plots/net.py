"""Plots of net survival, expected survival and crude mortality."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import check_choice
from lexis.curves.net.estimator import Estimator
from lexis.curves.net.results import (
    CrudeMortality,
    ExpectedSurvival,
    Group,
    NetSurvival,
    PopulationCurve,
)
from lexis.kernels.runtime import TOLERANCE
from lexis.plots.legends import move_off_lines
from lexis.plots.lines import Pen, curves_of, frame_over_time
from lexis.plots.panels import draw_kinds, name_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 600

Curves = dict[str, dict[str, np.ndarray]]
"""A group's curves by name, each with `value` and perhaps `lower` and `upper`."""


@draw.register(NetSurvival)
def _draw_net(curve: NetSurvival, kind: str | None, ax: Axes | None, **options: Any) -> Axes:
    kind = kind or ("net" if curve.by else "all")
    check_choice("kind", kind, ["net", "all"])

    def curves(group: Group, times: np.ndarray) -> Curves:
        net = curve._columns(group, times)
        net["value"] = net["survival"]
        if kind == "net":
            return {"": net}
        observed, expected = np.zeros((2, len(times)))
        for share, part in group:
            plain = Estimator.of(part.lines, "ederer2") if part.method == "pohar-perme" else part
            observed += share * plain.product_limit[plain.step(times)]
            expected += share * np.exp(-plain.hazard_at(times))
        return {"Net": net, "Observed": {"value": observed}, "Expected": {"value": expected}}

    return _draw(curve, curves, "Net survival" if kind == "net" else "Survival", ax, options)


@draw.register(ExpectedSurvival)
def _draw_expected(curve: ExpectedSurvival, ax: Axes | None, **options: Any) -> Axes:
    def curves(group: Group, times: np.ndarray) -> Curves:
        return {"": {"value": curve._columns(group, times)["survival"]}}

    return _draw(curve, curves, "Expected survival", ax, options)


@draw.register(CrudeMortality)
def _draw_crude(curve: CrudeMortality, ax: Axes | None, **options: Any) -> Axes:
    def curves(group: Group, times: np.ndarray) -> Curves:
        found = curve._columns(group, times)
        columns = {"value": "probability", "lower": "lower", "upper": "upper"}
        return {
            cause: {name: found[f"{column} {k}"] for name, column in columns.items()}
            for k, cause in enumerate(["Disease", "Other causes"])
        }

    return _draw(curve, curves, "Probability of death", ax, options)


def _times(group: Group) -> np.ndarray:
    """A fine grid, with both sides of each jump if they are few."""
    steps = np.concatenate([part.lines.time for part in group.parts])
    end = min(group.last, group.horizon, steps.max())
    grid = np.linspace(steps.min(), end, _POINTS)
    jumps = steps[(steps > grid[0]) & (steps <= end)] if len(steps) < _POINTS else grid[:0]
    return np.unique(np.concatenate([grid, jumps, jumps - 10 * TOLERANCE]))


def _draw(
    curve: PopulationCurve,
    curves: Callable[[Group, np.ndarray], Curves],
    name: str,
    ax: Axes | None,
    options: dict[str, Any],
) -> Axes:
    panels = options.pop("panels", None)
    pen, keys = Pen(**options), curve.groups[curve.by]
    kinds: dict[str, list[tuple[str, pd.DataFrame]]] = {}
    for label, row in curves_of(keys.assign(lex_group=range(len(keys))), curve.by):
        group = curve._groups[row["lex_group"].iloc[0]]
        times = _times(group)
        for kind, columns in curves(group, times).items():
            table = pd.DataFrame({"time": times, "lower": np.nan, "upper": np.nan} | columns)
            kinds.setdefault(kind, []).append((label, table))
    curve._warn_of_doubts(np.concatenate([_times(group) for group in curve._groups]))
    axes = draw_kinds(ax, kinds, "value", ", ".join(curve.by), pen, panels=panels)
    for panel in axes:
        frame_over_time(panel, to_one=not isinstance(curve, CrudeMortality))
    name_panels(axes, curve.scale, name)
    move_off_lines(axes[0])
    return axes[0]
