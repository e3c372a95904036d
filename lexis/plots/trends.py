"""`plot_rates`: the classical views of a table of rates by age and period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, check_positive, listed, warn
from lexis.core.types import AnyFrame, Breaks, Column
from lexis.followup.columns import band
from lexis.followup.groups import add_tables
from lexis.followup.layout import band_labels
from lexis.frames import wrap
from lexis.kernels.runtime import TOLERANCE
from lexis.plots import style
from lexis.plots.legends import legend
from lexis.plots.rates import DrawnCells, surface
from lexis.population.bands import seem_starts
from lexis.population.count_table import CountTable, Spans, Timescales
from lexis.times.dates import kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

View = Literal["age-period", "age-cohort", "period-age", "cohort-age", "surface"]

_NAMES = {"age": "Age", "period": "Period", "cohort": "Year of birth"}
_USUAL_COLUMNS = {"age": ["age"], "period": ["period", "per", "year"]}
_LEGEND_ENTRIES = 14


def plot_rates(
    table: AnyFrame,
    kind: View = "age-period",
    *,
    age: str | None = None,
    period: str | None = None,
    events: Column = "events",
    person_time: Column = "person_time",
    breaks: Mapping[str, Breaks] | None = None,
    unit: float = 1000,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rates of a table by age and period, on a logarithmic scale.

    Parameters
    ----------
    table : DataFrame
        Rows in the same bands of age and period are added up.
    kind : "age-period", "age-cohort", "period-age", "cohort-age" or "surface"
        "age-cohort" draws rates by age, with a line for each birth cohort, and so on. Parallel
        lines in the views with period suggest an age-period model, and likewise for cohort.
    age, period : str, optional
        Columns with the starts of bands, or labels such as "5-9" and "1990-94". By default
        "age", and "period", "per" or "year"; or those names with ``_band``. Numbers that look
        like the means that `apc` reads, such as 42.5, 47.5, give a warning.
    events, person_time : columns
    breaks : mapping of "age" and "period" to breaks, optional
        Merge the table's bands, as in ``{"period": lexis.every(5)}``.
    unit : float
        Rates are per this many person-years.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import lexis
    >>> table = lexis.grid(age=["40-49", "50-59"], period=[1990, 2000])
    >>> table["events"] = [10, 20, 30, 60]
    >>> lexis.plot_rates(table, "cohort-age", person_time=1000).get_xlabel()
    'Year of birth'
    """
    check_choice("kind", kind, get_args(View))
    check_positive("unit", unit)
    breaks = {} if breaks is None else breaks
    if not isinstance(breaks, Mapping) or breaks.keys() - _USUAL_COLUMNS.keys():
        raise LexisError("breaks= must be a mapping with the keys 'age' and 'period'.")
    present = wrap(table).columns
    columns = {"age": _column(present, "age", age), "period": _column(present, "period", period)}
    amounts = {"events": events, "person_time": person_time}
    read = CountTable.read(
        table, "plot_rates", None, amounts, timescales=Timescales(columns), scales=list(columns)
    )
    if not read.amounts["events"].any():
        raise style.nothing_to_draw("event, and so no rate on a log scale,")

    cells, edges, names, notes = read.amounts.copy(), {}, {}, []
    for scale, spans in read.spans.items():
        spans.require_known()
        _warn_if_means(read.others[band(scale)], spans, scale)
        limits = _limits(spans, breaks.get(scale))
        position = np.searchsorted(limits, spans.low + TOLERANCE, "right") - 1
        names[scale] = band_labels(limits[:-1].tolist(), limits[np.isfinite(limits)])
        edges[scale] = _closed(limits)
        if np.isinf(limits).any():
            notes.append(f"An open band of {scale} is drawn as wide as its neighbour.")
        cells[f"{scale}_position"] = position
    cells = add_tables([f"{scale}_position" for scale in edges], cells)
    cells["lex_value"] = unit * cells["events"] / cells["person_time"]
    for scale, limits in edges.items():
        position = cells[f"{scale}_position"].to_numpy()
        cells[band(scale)] = limits[position]
        cells[scale] = (limits[position] + limits[position + 1]) / 2
    rate = style.rate_name(unit, "years")

    if kind == "surface":
        ordered = {scale: edges[scale] for scale in ("period", "age")}
        extents = {scale: (limits[0], limits[-1]) for scale, limits in edges.items()}
        ax = surface(ax, DrawnCells(cells, [], ordered, rate, False, extents), notes)
        style.name_axes(ax, _NAMES["period"], _NAMES["age"])
    else:
        x, within = kind.split("-")
        cells["cohort"] = (cells["period"] - cells["age"]).round(8)
        ax = _lines(ax, cells, x, within, names)
        style.name_axes(ax, _NAMES[x], rate)
        if not cells["events"].all():
            notes.append("A line has a gap where a cell has no events.")
    style.footnote(ax, notes)
    return ax


def _column(present: list[str], scale: str, given: str | None) -> str:
    if given is not None:
        return given
    for name in _USUAL_COLUMNS[scale]:
        for column in (band(name), name):
            if column in present:
                return column
    raise LexisError(f"Name the column of {scale} with {scale}=. The table has {listed(present)}.")


def _warn_if_means(values: pd.Series, spans: Spans, scale: str) -> None:
    """Warn of the numbers that `apc` would take for means without a word."""
    name, starts = spans.column, np.unique(spans.low[np.isfinite(spans.low)])
    if name.endswith(band("")) or kind_of(values) != "number" or seem_starts(starts, name):
        return
    warn(
        f"{name!r} holds {listed(starts.tolist(), 3)}, which plot_rates takes as the starts of "
        f"bands, but apc as the mean {scale} of each cell. If they are means, give the starts or "
        f"labels here. If they are starts, call the column {band(scale)!r}."
    )


def _limits(spans: Spans, given: Breaks | None) -> np.ndarray:
    """The limits of the bands to draw, from the first with person-time to the last."""
    if given is None:
        return np.union1d(spans.low, spans.high)
    breaks = spans.resolve(given)
    spans.merged(breaks)
    low, high = spans.low.min(), spans.high.max()
    return np.array([low, *breaks[(breaks > low + TOLERANCE) & (breaks < high - TOLERANCE)], high])


def _closed(limits: np.ndarray) -> np.ndarray:
    inner = limits[np.isfinite(limits)]
    widths = np.diff(inner) if len(inner) > 1 else [1.0]
    return np.nan_to_num(limits, neginf=inner[0] - widths[0], posinf=inner[-1] + widths[-1])


def _lines(
    ax: Axes | None, cells: pd.DataFrame, x: str, within: str, names: Mapping[str, list[str | None]]
) -> Axes:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    ax = style.axes(ax)
    ax.set_yscale("log")
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
    scale = ScalarMappable(Normalize(cells[within].min(), cells[within].max()), colours)
    entries = []
    for value, own in cells.sort_values(x).groupby(within):
        rates, colour = own["lex_value"].where(own["events"] > 0), scale.to_rgba(np.array(value))
        (line,) = ax.plot(own[x], rates, ".-", color=colour, linewidth=1.2, markersize=4)
        label = names[within][own[f"{within}_position"].iloc[0]] if within in names else None
        entries.append((line, label or style.shown(value)))
    if len(entries) <= min(_LEGEND_ENTRIES, max(style.room(ax)[1] / 14 - 1, 6)):
        legend(ax, entries, _NAMES[within], outside=True)
    else:
        style.colour_bar(ax, scale, _NAMES[within])
    style.plain_log_axis(ax.yaxis)
    return ax
