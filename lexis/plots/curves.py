"""Plots of Kaplan-Meier and Nelson-Aalen curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import check_choice
from lexis.curves.base import Curve
from lexis.curves.survival import NelsonAalen, SurvivalCurve
from lexis.plots import style
from lexis.plots.legends import move_off_lines
from lexis.plots.lines import Pen, curves_of, draw_curves, frame_over_time
from lexis.times.dates import read_curve_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "survival": "Survival",
    "failure": "1 − survival",
    "log-log": "log(−log survival)",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Smoothed hazard",
}
_MOST_CENSORING_MARKS = 150
_FEWEST_FOR_HAZARD = 10


def with_starts(curve: Curve) -> pd.DataFrame:
    """The curve's table, after the value at which each group starts."""
    first = curve.groups[[*curve.by, "first_entry"]].rename(columns={"first_entry": "time"})
    starts = curve.at(first["time"].unique()).merge(first, on=list(first))
    return pd.concat([starts.assign(events=0, censored=0), curve.table()], ignore_index=True)


@draw.register(SurvivalCurve)
def _draw_survival(
    curve: SurvivalCurve,
    kind: str | None,
    at_risk: bool | None,
    times: Any,
    bandwidth: float | None,
    ax: Axes | None,
    **options: Any,
) -> Axes:
    from lexis.plots.at_risk import AtRisk

    cumulative = isinstance(curve, NelsonAalen)
    kind = kind or ("cumulative_hazard" if cumulative else "survival")
    check_choice("kind", kind, list(_NAMES)[: None if cumulative else 3])
    pen = Pen(**options)
    notes: list[str] = []
    if kind == "hazard" and isinstance(curve, NelsonAalen):
        table, notes = _well_known(curve, curve.hazard(bandwidth=bandwidth))
    else:
        table = _transformed(with_starts(curve), kind, cumulative)
    logarithmic = kind == "log-log" and (table["time"] > 0).all()
    if not len(table):
        raise style.nothing_to_draw("event")
    curves = curves_of(table, curve.by)
    ax = style.axes(ax)
    counts = AtRisk.on(ax)
    if at_risk is None and counts is not None:
        at_risk = not {pen.name(label) for label, _ in curves} & {"", *counts.labels}
    elif at_risk is None:
        at_risk = kind not in ("log-log", "hazard") and not ax.has_data()
    colours = draw_curves(ax, curves, "time", kind, ", ".join(curve.by), pen, kind != "hazard")

    if kind in ("survival", "failure") and (table["censored"] > 0).sum() <= _MOST_CENSORING_MARKS:
        for (_, rows), colour in zip(curves, colours, strict=True):
            ax.plot(*rows.loc[rows["censored"] > 0, ["time", kind]].T.to_numpy(), "|", color=colour)
    style.name_axes(ax, curve.scale, _NAMES[kind])
    if logarithmic:
        ax.set_xscale("log")
        style.plain_log_axis(ax.xaxis)
    elif kind != "log-log":
        frame_over_time(ax, to_one=kind == "survival")
    if times is not None:
        ticks = np.unique(read_curve_times(times))
        ax.set_xticks(ticks)
        if len(ticks) > 1:
            ax.set_xlim(ticks[0], ticks[-1] + 0.02 * np.ptp(ticks))
    move_off_lines(ax)
    style.footnote(ax, notes)
    if at_risk:
        if counts is None:
            ax.add_artist(counts := AtRisk())
        drawn = dict(zip((label for label, _ in curves), colours, strict=True))
        groups = [label for label, _ in style.groups_of(curve.groups, curve.by)]
        counts.add(curve, [*map(pen.name, groups)], [drawn.get(group, "k") for group in groups])
    return ax


def _well_known(curve: Curve, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A smoothed hazard without the times at which a large group has few at risk, and a note."""
    risk = curve.at(table["time"].unique())[[*curve.by, "time", "at_risk"]]
    at_risk = table.merge(risk, how="left", on=[*curve.by, "time"])["at_risk"]
    most = at_risk.groupby([table[key].to_numpy() for key in curve.by] or 0 * at_risk, dropna=False)
    few = (at_risk < _FEWEST_FOR_HAZARD) & (most.transform("max") >= 10 * _FEWEST_FOR_HAZARD)
    note = f"Not drawn where fewer than {_FEWEST_FOR_HAZARD} are at risk."
    return table[~few.to_numpy()], [note] * bool(few.any())


def _transformed(table: pd.DataFrame, kind: str, cumulative: bool) -> pd.DataFrame:
    """The table with a column named `kind`, and with the limits of that."""
    if kind == "cumulative_hazard":
        return table
    limits = table[["lower", "upper"]].to_numpy()
    values = np.column_stack([table["survival"], np.exp(-limits) if cumulative else limits])
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {"survival": values, "failure": 1 - values}.get(kind, np.log(-np.log(values)))
    values[np.isinf(values)] = np.nan
    lower, upper = np.sort(values[:, 1:], axis=1).T
    table = table.assign(**{kind: values[:, 0]}, lower=lower, upper=upper)
    return table[table[kind].notna()]
