"""Plots of fitted models: coefficients, predictions and Schoenfeld residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, check_choice, listed
from lexis.core.labels import as_list
from lexis.models.cox.result import CoxFit
from lexis.models.excess.fit import BackgroundFit
from lexis.models.fine_gray.result import FineGrayFit
from lexis.models.fit import Fit
from lexis.models.poisson.result import PoissonFit
from lexis.models.prediction.fit import HazardFit
from lexis.plots import style
from lexis.plots.effects import effects
from lexis.plots.forest import forest
from lexis.plots.legends import legend, move_off_lines
from lexis.plots.lines import Pen, curves_of, draw_curves, draw_line, frame_over_time, is_framed
from lexis.plots.schoenfeld import schoenfeld
from lexis.times.units import named_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OVER_TIME = {
    "survival": "Survival",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Hazard",
    "mean": "Restricted mean",
}
_OF_EXCESS = {
    "survival": "Net survival",
    "cumulative_hazard": "Cumulative excess hazard",
    "hazard": "Excess hazard",
    "mean": "Restricted mean of net survival",
    "all_cause": "All-cause survival",
    "crude_mortality": "Probability of death",
}
_OF_ALL_CAUSES = {
    "survival": "All-cause survival",
    "cumulative_hazard": "Cumulative all-cause hazard",
    "hazard": "All-cause hazard",
    "mean": "Restricted mean of all-cause survival",
    "rate": "All-cause rate",
}
_AT_SETTINGS = ("rate", "ratio", "difference")


@draw.register(HazardFit)
def _draw_fit(fit: HazardFit, kind: str, *arguments: Any, ax: Axes | None, **options: Any) -> Axes:
    """The plots that every model with a hazard has."""
    check_choice("kind", kind, ["forest", *names_over_time(fit)])
    if kind == "forest":
        return forest(fit, ax, *arguments, **options)
    return _over_time(fit, kind, arguments, options, ax)


@draw.register(PoissonFit)
def _draw_poisson(
    fit: PoissonFit, kind: str, *arguments: Any, ax: Axes | None, **options: Any
) -> Axes:
    check_choice("kind", kind, ["forest", "effects", *_AT_SETTINGS, *names_over_time(fit)])
    rate = "Rate" if fit._background is None else "Excess rate"
    if kind == "forest":
        return forest(fit, ax, *arguments, **options)
    if kind == "effects":
        return effects(fit, ax, *arguments, **options)
    if kind in names_over_time(fit):
        return _over_time(fit, kind, arguments, options, ax)

    pen = Pen.take(options)
    x, by, log = (options.pop(name, None) for name in ("x", "by", "log"))
    time_unit, rate = options.pop("time_unit", None), _all_causes(kind, options) or rate
    table = getattr(fit, kind)(*arguments, **options)
    # unit= is the last positional argument of rate and difference but one.
    unit = options.get("unit", (*arguments, 1, 1, 1)[1 if kind == "rate" else 2])
    if fit.expected is not None:
        name = table.pop("measure").iloc[0]
    elif kind == "ratio":
        name = fit._ratio_name
    else:
        name = style.rate_name(
            unit, time_unit or _time_unit(fit), rate if kind == "rate" else f"{rate} difference"
        )
    ax = _at_settings(table, kind, x, by, pen, ax)
    return _finish(ax, table, kind, name, log, kind != "rate" or fit.expected is not None)


@draw.register(CoxFit)
def _draw_cox(fit: CoxFit, kind: str, *arguments: Any, ax: Axes | None, **options: Any) -> Axes:
    check_choice("kind", kind, ["forest", "effects", "schoenfeld", "ratio", *OVER_TIME])
    if kind == "forest":
        return forest(fit, ax, *arguments, **options)
    if kind == "effects":
        return effects(fit, ax, *arguments, **options)
    if kind == "schoenfeld":
        return schoenfeld(fit, ax, *arguments, **options)
    timed = options.get("after") is not None or options.get("at") is not None
    if kind == "ratio":
        pen = Pen.take(options)
        x, by, log = (options.pop(name, None) for name in ("x", "by", "log"))
        table = fit.ratio(*arguments, **options)
        ax = _at_settings(table, kind, "time" if timed and x is None else x, by, pen, ax)
        if timed and x is None:
            ax.set_xlabel(_time_name(options.get("at")), **style.LITERAL)
        return _finish(ax, table, kind, fit._ratio_name, log, True)
    # Without after= or at=, one person's curve runs along the fit's own timescale.
    whole = not timed and kind != "mean"
    plain = not options.get("average") and options.get("reference") is None
    scale = fit.scale if whole and (plain or len(arguments) > 1 or "times" in options) else None
    name = "Smoothed hazard" if kind == "hazard" else None
    return _over_time(fit, kind, arguments, options, ax, whole and not name, scale, name)


@draw.register(FineGrayFit)
def _draw_fine_gray(
    fit: FineGrayFit, kind: str, *arguments: Any, ax: Axes | None, **options: Any
) -> Axes:
    check_choice("kind", kind, ["forest", "cumulative_incidence"])
    if kind == "forest":
        return forest(fit, ax, *arguments, **options)
    whole = options.get("after") is None and options.get("at") is None
    name = f"Cumulative incidence of {', '.join(fit.to)}"
    name += "" if options.get("reference") is None else ","
    return _over_time(fit, kind, arguments, options, ax, whole, fit.scale if whole else None, name)


def _finish(
    ax: Axes, table: pd.DataFrame, kind: str, name: str, log: bool | None, compares: bool
) -> Axes:
    """The vertical axis of rates or contrasts, with a line at no effect if it `compares`."""
    style.name_axis(ax.yaxis, name)
    if compares:
        ax.axhline(float(kind != "difference"), color=style.GREY, linewidth=0.8, zorder=1)
    if kind != "difference" if log is None else log:
        ax.set_yscale("log")
        style.limit_log_axis(ax, table[kind], table[["lower", "upper"]])
        style.plain_log_axis(ax.yaxis)
    move_off_lines(ax)
    return ax


def _as_given(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With labels that sort as the new data has them, since "<45" would come after "75+"."""
    labels = [key for key in keys if pd.api.types.infer_dtype(table[key]) == "string"]
    return table.astype({key: pd.CategoricalDtype(table[key].dropna().unique()) for key in labels})


def _time_name(times: object) -> str:
    return str(next(iter(times))) if isinstance(times, Mapping) else "Time since start"


def names_over_time(fit: Fit) -> Mapping[str, str]:
    is_excess = isinstance(fit, BackgroundFit) and fit._background is not None
    return _OF_EXCESS if is_excess else OVER_TIME


def _all_causes(kind: str, options: dict[str, Any]) -> str | None:
    """Turn `all_cause` into the method's own `kind`, which is taken in `plot`; name the result."""
    if not options.pop("all_cause", False):
        return None
    if kind not in _OF_ALL_CAUSES:
        raise LexisError(f"all_cause= is for plots of {listed(_OF_ALL_CAUSES)}, not {kind!r}.")
    options["kind"] = "all_cause"
    return _OF_ALL_CAUSES[kind]


def _time_unit(fit: Fit) -> str:
    return named_unit(fit._hazard_for().known_scales if isinstance(fit, HazardFit) else ())


def _over_time(
    fit: Fit,
    kind: str,
    arguments: tuple[Any, ...],
    options: dict[str, Any],
    ax: Axes | None,
    steps: bool = False,
    scale: str | None = None,
    name: str | None = None,
) -> Axes:
    """Draw what the method `kind` gives, or its contrast, with a curve for each row or group."""
    pen, log = Pen.take(options), options.pop("log", None)
    if kind == "all_cause":
        kind, options["all_cause"] = "survival", True
    name = _all_causes(kind, options) or name or names_over_time(fit)[kind]
    time_unit = options.pop("time_unit", None)
    if kind == "hazard" and options.get("unit", 1) != 1 and options.get("contrast") != "ratio":
        per = style.rate_name(options["unit"], time_unit or _time_unit(fit), "")
    else:
        per = ""
    table = getattr(fit, kind)(*arguments, **options)
    if kind == "crude_mortality":
        kind = "probability"
        table.insert(0, "cause", table.pop("cause"))
    x, times = "time", options.get("at")
    if kind == "mean":
        x, times = "until", options.get("until", (*arguments, None, None)[1])
    y = kind if options.get("reference") is None else options.get("contrast", "difference")
    keys = style.varying(table, table.columns[: list(table).index(x)])
    curves = curves_of(_as_given(table, keys).sort_values(x, kind="stable"), keys)
    ax = style.axes(ax)
    overlaid = ax.has_data()
    draw_curves(ax, curves, x, y, ", ".join(keys), pen, steps)
    if overlaid:
        if is_framed(ax):
            frame_over_time(ax, to_one=y == "survival")
        return ax
    style.name_axes(ax, scale or _time_name(times), name + per)
    if y != kind or log:
        ax.set_xlim(left=table[x].min())
        return _finish(ax, table, y, (name if y == kind else f"{name} {y}") + per, log, y != kind)
    frame_over_time(ax, to_one=kind == "survival")
    move_off_lines(ax)
    return ax


def _at_settings(
    table: pd.DataFrame, kind: str, x: str | None, by: Any, pen: Pen, ax: Axes | None
) -> Axes:
    given = table.columns.drop([kind, "lower", "upper"])
    distinct = {name: table[name].nunique() for name in style.varying(table, given)}
    if x is None and not distinct:
        raise LexisError(
            "Nothing varies in newdata, so there is no curve. Give a range, as in "
            "{'age': range(40, 90)}."
        )
    if x is None:
        x = max(distinct, key=lambda name: (table[name].dtype.kind in "fiuM", distinct[name]))
    # Other timescales advance along a curve, and so have as many values as x.
    fewer = [name for name in distinct if distinct[name] < table[x].nunique()] if x in given else []
    labels = [name for name in distinct if table[name].dtype.kind not in "fiuM" and name != x]
    keys = list(dict.fromkeys([*fewer, *labels])) if by is None else as_list(by)
    if unknown := [name for name in (x, *keys) if name not in given]:
        raise LexisError(f"newdata has no column {listed(unknown)}. It has {listed(given)}.")
    if table.drop_duplicates().duplicated([x, *keys]).any():
        raise LexisError(
            f"A curve would have several points at one {x}. Name the axis with x=, and the "
            "columns that tell the curves apart with by=."
        )
    ax, curves = style.axes(ax), curves_of(_as_given(table, keys), keys)
    if table[x].dtype.kind in "fiuM":
        draw_curves(ax, curves, x, kind, ", ".join(keys), pen)
    else:
        _by_level(ax, curves, table[x].drop_duplicates(), kind, ", ".join(keys))
    style.name_axes(ax, x, "")
    return ax


def _by_level(
    ax: Axes, curves: list[tuple[str, pd.DataFrame]], levels: pd.Series, kind: str, title: str
) -> None:
    entries = []
    for number, look in enumerate(style.looks(ax, [label for label, _ in curves], title)):
        label, rows = curves[number]
        at = pd.Index(levels).get_indexer(rows[levels.name]) + style.dodge(number, len(curves))
        points = draw_line(ax, at, rows[kind], look, marker="o", linestyle="none")
        ax.vlines(at, rows["lower"], rows["upper"], color=look["color"])
        entries.append((points, label))
    ax.set_xticks(np.arange(len(levels)), list(map(style.shown, levels)), **style.LITERAL)
    ax.set_xlim(-0.5, len(levels) - 0.5)
    legend(ax, entries if title else [], title)
