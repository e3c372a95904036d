"""What all plots share: colours, axes, and labels that are drawn exactly as they are written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError
from lexis.core.labels import as_label
from lexis.followup.cohort import Cohort
from lexis.followup.groups import group_rows
from lexis.times.dates import LONGEST_LIFE
from lexis.times.units import named_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with an olive for their yellow, which is too faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
# Those for further categories are mostly Paul Tol's.
_FURTHER = (
    *("#882255", "#332288", "#8C510A", "#888888", "#44AA99", "#AA4499"),
    *("#225522", "#EE3377", "#9988EE", "#77CC33", "#EE8866", "#004455"),
)
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (3, 4)))
GREY, FAINT = "#555555", "#DDDDDD"
BAND_ALPHA = 0.18
MOST_OBLONG = 1.5
"""Two timescales get equal scales unless one side would be more than this many times the other."""

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Options for any text that holds a user's label, in which `$` must not start a formula."""

GROUPS: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()
"""For each line that stands for a group, the names of the keys and their values."""
_OWN_FIGURES: WeakSet[Any] = WeakSet()
_ALIKE = 0.2
"""Colours that lie closer than this in RGB pass for the same."""


def colours(count: int) -> list[Any]:
    """Colours for categories. Readers with any common colour vision can tell the first 8 apart."""
    every = (*PALETTE, *_FURTHER)
    return [every[number % len(every)] for number in range(count)]


def looks(ax: Axes, labels: Sequence[str], title: str) -> list[dict[str, Any]]:
    """A colour and dashes for each group, unlike those of any line on `ax`.

    A group that is there already keeps its colour. Past 8 groups, dashes help the colours.
    """
    known = {GROUPS[line]: line.get_color() for line in ax.lines if line in GROUPS}
    unused = [colour for colour in colours(20) if not _lines_like(ax, colour)] or colours(20)
    found, new = [], 0
    for label in labels:
        group = (title, label)
        if label and group in known:
            look = unused_dashes(ax, known[group])
        else:
            dashes = DASHES[new // len(PALETTE) % len(DASHES)]
            look, new = {"color": unused[new % len(unused)], "linestyle": dashes}, new + 1
        found.append(look | {"group": group})
    return found


def unused_dashes(ax: Axes, colour: Any, number: int = 0) -> dict[str, Any]:
    """The look with `colour` and the `number`th dashes after those of such lines on `ax`."""
    drawn = sum(line.get_linestyle() != "None" for line in _lines_like(ax, colour))
    return {"color": colour, "linestyle": DASHES[(drawn + number) % len(DASHES)]}


def _lines_like(ax: Axes, colour: Any) -> list[Any]:
    from matplotlib.colors import to_rgb

    rgb = np.array(to_rgb(colour))
    return [line for line in ax.lines if np.linalg.norm(rgb - to_rgb(line.get_color())) < _ALIKE]


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The user's axes, or those of a new figure of `size` inches."""
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from lexis.plots.room import keep_within_cell

    if ax is None:
        layout = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1, compress=True)
        figure, ax = pyplot.subplots(figsize=size, layout=layout)
        ax.spines[["top", "right"]].set_visible(False)
        _OWN_FIGURES.add(figure)
    elif not isinstance(ax, Axes):
        raise LexisError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    keep_within_cell(ax)
    return ax


def room(ax: Axes) -> np.ndarray:
    """The width and height of the place for `ax`, in points."""
    return np.array(ax.get_position(original=True).size) * ax.figure.bbox.size * 72 / ax.figure.dpi


def enlarge(ax: Axes, wider: float, higher: float) -> None:
    """Add so many points to a figure that we made. The user's figure keeps its size."""
    if (figure := ax.figure.figure) in _OWN_FIGURES:
        figure.set_size_inches(*(figure.get_size_inches() + np.array([wider, higher]) / 72))


def _fitted(label: str, points: float) -> str:
    """An axis label, in two lines if one would be longer than the axis."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    size = FontProperties(size=rcParams["axes.labelsize"]).get_size_in_points()
    spaces = [at for at, letter in enumerate(label) if letter == " "]
    if 0.5 * size * len(label) <= points or not spaces or "\n" in label:
        return label
    middle = min(spaces, key=lambda at: abs(at - len(label) / 2))
    return f"{label[:middle]}\n{label[middle + 1 :]}"


def name_axis(axis: Any, name: str) -> None:
    """Label one axis."""
    axis.set_label_text(_fitted(name, room(axis.axes)["xy".index(axis.axis_name)]), **LITERAL)


def name_axes(ax: Axes, x: str, y: str) -> None:
    """Label both axes, and put round ticks on those that have matplotlib's own."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    from lexis.plots.ticks import Round

    for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
        name_axis(axis, name)
        if type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(Round())
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)


def name_ticks(axis: Any, names: Iterable[Any]) -> None:
    """Write the names at 0, 1, 2 and so on. On a short axis some are left out."""
    from lexis.plots.ticks import Names

    labels = [*map(shown, names)]
    turned = 90 if axis.axis_name == "x" else 0
    axis.set_ticks(range(len(labels)), labels, fontsize="small", rotation=turned, **LITERAL)
    axis.set_major_locator(Names(range(len(labels))))


def footnote(ax: Axes, lines: Sequence[str]) -> None:
    """Say under the axes what the picture leaves out, or how to read it."""
    from lexis.plots.room import Footnote

    if lines:
        ax.add_artist(Footnote(ax, lines, color=GREY, **LITERAL))


def colour_bar(ax: Axes, colours: Any, name: str, height: float = 1, **options: Any) -> Any:
    """A colour bar that belongs to `ax`, and so moves and shrinks with it."""
    width = room(ax)[0]
    beside = ax.inset_axes((1 + 12 / width, 0, 12 / width, height))
    bar = ax.figure.colorbar(colours, cax=beside, **options)
    bar.set_label(_fitted(name, height * room(ax)[1]), **LITERAL)
    return bar


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis 0.5, 1, 2, 5, and not in powers of ten."""
    from matplotlib import ticker

    from lexis.plots.ticks import PlainLog

    axis.set_major_locator(PlainLog())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def limit_log_axis(ax: Axes, values: pd.Series, limits: pd.DataFrame) -> None:
    """Keep limits that run off towards 0 or infinity from flattening the curves."""
    values = values[(values > 0) & (values < np.inf)]
    low, high = values.min() / 10, values.max() * 10
    if limits.min(axis=None) < low:
        ax.set_ylim(bottom=low)
    if limits.max(axis=None) > high:
        ax.set_ylim(top=high)


def dodge(number: int, count: int) -> float:
    """How far to move one of `count` groups aside, so that their bars do not hide one another."""
    return min(0.1, 0.6 / count) * (number - (count - 1) / 2)


def varying(table: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    return [name for name in columns if table[name].nunique(dropna=False) > 1]


def round_width(span: float, bands: int) -> float:
    """The width, 1, 2 or 5 times a power of ten, that divides `span` into at most `bands`."""
    power = 10.0 ** np.floor(np.log10(span / bands))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power * bands >= span))


def shown(value: Any) -> str:
    """A key as a legend shows it."""
    if pd.isna(value):
        return "missing"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else as_label(value)


def groups_of(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The label and the rows of each group."""
    group, labels = group_rows({key: table[key] for key in keys}, len(table))
    for at, values in enumerate(labels.astype(object).to_numpy()):
        yield ", ".join(map(shown, values)), table[group == at]


def time_unit_of(cohort: Cohort, given: str | None) -> str:
    """What labels call the unit of a frame's timescales."""
    if given is not None:
        return given
    if cohort.census.has_calendar:
        return "years"
    unit = named_unit(cohort.scales)
    is_long = any(high > LONGEST_LIFE for _, high in cohort.census.extents.values())
    return "time units" if unit == "years" and is_long else unit


def rate_name(unit: float, time_unit: str, what: str = "Rate") -> str:
    amount, plural = ("", "") if unit == 1 else (f"{unit:,.10g} ", "s")
    return f"{what} per {amount}person-{time_unit.removesuffix('s')}{plural}"


def nothing_to_draw(what: str = "follow-up") -> LexisError:
    return LexisError(f"There is no {what} to draw.")
