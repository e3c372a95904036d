"""Scaled Schoenfeld residuals: a coefficient of a Cox model as it changes over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed
from lexis.formula.splines import Spline
from lexis.inference.limits import normal_quantile
from lexis.models.cox.result import CoxFit
from lexis.plots import style
from lexis.plots.lines import Pen, draw_curves
from lexis.reports.fits import read_models
from lexis.reports.names import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000


def schoenfeld(
    fit: CoxFit,
    ax: Axes | None,
    term: str | None = None,
    df: int = 3,
    log: bool = False,
    level: float = 0.95,
) -> Axes:
    """The residuals of one coefficient, a spline through them, and the fitted constant."""
    names = fit.params.index[sorted({at for own in fit._choose(term).values() for at in own})]
    names = names.drop(fit.aliased, errors="ignore")
    if len(names) != 1:
        raise LexisError(
            f"Name one estimated coefficient, as in plot('schoenfeld', name), among "
            f"{listed(names if len(names) else fit.params.dropna().index, 30)}."
        )
    if not isinstance(df, int | np.integer) or df < 1:
        raise LexisError(f"df must be a whole number, 1 or more, not {df!r}.")
    residuals = fit.residuals("scaled_schoenfeld")[names[0]]
    time, value = residuals.index.to_numpy(), residuals.to_numpy()
    if log and time[0] <= 0:
        raise LexisError(f"log=True needs times above 0, but {fit.scale} starts at {time[0]:g}.")
    # The residuals come in the order of time, and a weighted one stands for several events.
    sample = fit._solution.sample
    weight = sample.event_weight[
        np.argsort(fit._solution.times.time[sample.event_slot], kind="stable")
    ]

    ax, notes = style.axes(ax), ["Dashed: the fitted coefficient."]
    every = -(-len(time) // _MOST_POINTS)
    if every > 1:
        notes.append(f"One in {every} of the {len(time):,} residuals is drawn; the curve uses all.")
    size = float(np.clip(40 / np.sqrt(len(time)), 1.5, 4.5))
    dots: dict[str, Any] = {
        "color": style.GREY,
        "alpha": 0.45,
        "markersize": size,
        "markeredgewidth": 0,
    }
    ax.plot(time[::every], value[::every], "o", **dots)
    smooth = _smooth(np.log(time) if log else time, value, weight, df, level)
    smooth["time"] = np.exp(smooth["time"]) if log else smooth["time"]
    draw_curves(ax, [("", smooth)], "time", "value", "", Pen(line={"linewidth": 2}))
    ax.axhline(fit.params[names[0]], color=style.PALETTE[1], linestyle="--", linewidth=1.2)
    if log:
        ax.set_xscale("log")
        style.plain_log_axis(ax.xaxis)
    style.name_axes(ax, fit.scale, f"Log hazard ratio for {_described(fit, names[0])}")
    style.footnote(ax, [" ".join(notes)])
    return ax


def _described(fit: CoxFit, name: str) -> str:
    """A coefficient in the words of its row in a report, such as "sex: M"."""
    (model,) = read_models([fit], None, Wording())
    for line in model.lines:
        if line.kind == "ratio" and line.columns == (fit.params.index.get_loc(name),):
            return f"{line.variable}: {line.level}" if "[T." in name else name
    return name


def _smooth(
    time: np.ndarray, value: np.ndarray, weight: np.ndarray, df: int, level: float
) -> pd.DataFrame:
    """A natural spline fitted by least squares, with pointwise limits."""
    knots = np.unique(
        np.quantile(time, np.linspace(0.02, 0.98, df + 1), method="inverted_cdf", weights=weight)
    )
    grid = np.linspace(time[0], time[-1], 101)

    def basis(x: np.ndarray) -> np.ndarray:
        curved = [Spline.of("ns", knots)(x)] if len(knots) > 1 else []
        return np.column_stack([np.ones(len(x)), *curved])

    design, along = basis(time), basis(grid)
    inverse = np.linalg.pinv(design.T * weight @ design)
    beta = inverse @ design.T @ (weight * value)
    free = weight.sum() - design.shape[1]
    variance = weight @ (value - design @ beta) ** 2 / free if free > 0 else np.nan
    margin = normal_quantile(level) * np.sqrt(variance * (along @ inverse * along).sum(axis=1))
    fitted = along @ beta
    return pd.DataFrame(
        {"time": grid, "value": fitted, "lower": fitted - margin, "upper": fitted + margin}
    )
