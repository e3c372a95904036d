"""The Lexis diagram: a life line for each person, with marks at events."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_positive, counted
from lexis.followup.breaks import every
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, FROM, ID, TO
from lexis.followup.groups import bind_grouping, concat_tables, group_rows
from lexis.frames import Frame
from lexis.frames.codes import categorical, encode
from lexis.plots import style
from lexis.plots.legends import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEY, _COLOUR = "lex_key", "lex_colour"
_MOST_LEVELS, _MOST_NAMED, _MOST_GRID_LINES = 20, 40, 1000

_Sample = tuple[pd.DataFrame, np.ndarray]


def diagram(
    cohort: Cohort,
    x: str | None,
    y: str | None,
    color: Any,
    grid: float | bool,
    sample: int | None,
    seed: int,
    ax: Axes | None,
) -> Axes:
    """Draw life lines on two timescales or, with `y` None, one above the other."""
    cohort.refuse_stacked("plot.diagram")
    if x is None:
        others = [scale for scale in cohort.scales if scale != y] or cohort.scales
        x, y = others[0], y or next(iter(others[1:]), None)
    scales = list(dict.fromkeys(cohort.scale(scale) for scale in (x, y) if scale is not None))
    cohort, grouping = bind_grouping(cohort, [color], "color")
    ((colour_name, ref),) = grouping.keys.items()
    rows, persons = _sample(cohort, scales, ref.column, sample, seed)
    for column in (FROM, TO):
        rows[column] = categorical(encode(rows[column], cohort.states), cohort.states)
    if ref.column in (FROM, TO):
        rows[_COLOUR] = rows[ref.column]

    notes, drawn = [], rows[_KEY].nunique()
    if drawn < persons:
        notes.append(f"A random sample of {drawn:,} of the {persons:,} persons.")
    if (waiting := rows[scales].isna()).any(axis=None):
        names = " or ".join(waiting.columns[waiting.any()])
        notes.append(f"Follow-up before {names} starts is not drawn.")
        rows = rows[~waiting.any(axis=1)]
    if not len(rows):
        raise style.nothing_to_draw(f"follow-up on {' and '.join(scales)}")

    starts = rows[scales].to_numpy(float)
    ends = starts + rows[[DURATION]].to_numpy(float)
    if len(scales) == 2:
        ax = _lexis_axes(ax, starts.min(axis=0), ends.max(axis=0), grid)
        style.name_axes(ax, *scales)
    else:
        ax, place = _person_axes(ax, rows, starts[:, 0], ends[:, 0])
        starts, ends = (np.column_stack([times, place]) for times in (starts, ends))
        style.name_axes(ax, x, "Person")

    # Lines thin out as they crowd, so that the picture shows where follow-up is dense.
    weight = float(np.clip(5 / np.sqrt(drawn), 0.22, 1.0))
    by_state = ref.column == FROM
    entries = _draw_lines(ax, np.stack([starts, ends], axis=1), rows, colour_name, weight, by_state)
    title = colour_name if entries and not by_state else None
    entries += _draw_events(ax, ends, rows, weight, by_state)
    legend(ax, entries, title, outside=True)
    style.footnote(ax, notes)
    return ax


def _sample(
    cohort: Cohort, scales: list[str], colour: str, size: int | None, seed: int
) -> tuple[pd.DataFrame, int]:
    """All rows of the persons whose ids hash lowest, and the number of persons.

    A hash picks the same persons however the rows are ordered, split or batched.
    """
    if size is not None and not (isinstance(size, int | np.integer) and size > 0):
        raise LexisError(f"sample must be a number of persons, or None for all, not {size!r}.")
    salt = np.random.default_rng(seed).integers(2**63, dtype=np.uint64)
    columns = [ID, DURATION, FROM, TO, *scales]

    def highest(keys: np.ndarray) -> np.uint64:
        return keys[:size].max(initial=0)

    def part(frame: Frame) -> _Sample:
        codes, ids = pd.factorize(frame.series(ID))
        keys = pd.util.hash_array(pd.util.hash_array(np.asarray(ids)) + salt)
        everyone = np.sort(keys)
        kept = np.flatnonzero((keys <= highest(everyone))[codes])
        rows = frame.take(kept)
        extra: dict[str, np.ndarray | pd.Series] = {
            _KEY: keys[codes[kept]],
            _COLOUR: rows.series(colour),
        }
        return rows.to_pandas(columns).assign(**extra), everyone

    def combine(first: _Sample, second: _Sample) -> _Sample:
        rows, everyone = concat_tables([first[0], second[0]]), np.union1d(first[1], second[1])
        return rows[rows[_KEY] <= highest(everyone)], everyone

    rows, everyone = cohort.source.reduce(part, combine, [*columns, colour], "sampling")
    return rows.reset_index(drop=True), len(everyone)


def _lexis_axes(ax: Axes | None, low: np.ndarray, high: np.ndarray, grid: float | bool) -> Axes:
    """Axes that end on lines of the grid, with equal scales unless that would leave a sliver."""
    from lexis.plots.ticks import OnGrid

    spans = high - low
    widths = np.full(2, style.round_width(spans.max(), 24))
    if not isinstance(grid, bool):
        widths[:] = check_positive("grid", grid)
        if spans.max() / widths[0] > _MOST_GRID_LINES:
            raise LexisError(f"grid={grid!r} is too fine to see. Use a larger width.")
    elif spans.max() > style.MOST_OBLONG * spans.min():
        widths = np.minimum(widths, [style.round_width(span, 5) for span in spans])
    low, high = np.floor(low / widths) * widths, np.ceil(high / widths) * widths
    spans = high - low
    equal = spans.max() <= style.MOST_OBLONG * spans.min()
    inches = 5.4 * spans / spans.max() if equal else np.array([4.8, 4.8])
    ax = style.axes(ax, (inches[0] + 0.9, inches[1] + 1.0))
    ax.set_aspect("equal" if equal else "auto")
    for axis, width, first, last in zip((ax.xaxis, ax.yaxis), widths, low, high, strict=True):
        axis.set_major_locator(OnGrid(width))
        axis.set_ticks(every(width).covering(first, last), minor=True)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if grid is not False:
        ax.grid(which="both", color=style.FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
    return ax


def _person_axes(
    ax: Axes | None, rows: pd.DataFrame, starts: np.ndarray, ends: np.ndarray
) -> tuple[Axes, np.ndarray]:
    """Axes with a place for each person, by entry and then exit, and each row's place."""
    person, ids = pd.factorize(rows[ID])
    spans = pd.DataFrame({"entry": starts, "exit": ends}).groupby(person)
    order = np.lexsort([spans["exit"].max(), spans["entry"].min()])
    ax = style.axes(ax, (6.4, float(np.clip(1.2 + 0.2 * len(ids), 2.4, 6.4))))
    style.name_ticks(ax.yaxis, ids[order] if len(ids) <= _MOST_NAMED else [])
    margin = max(0.7, 0.01 * len(ids))
    ax.set_ylim(len(ids) - 1 + margin, -margin)
    return ax, np.argsort(order)[person]


def _draw_lines(
    ax: Axes, segments: np.ndarray, rows: pd.DataFrame, name: str, weight: float, by_state: bool
) -> list[tuple[Any, str]]:
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    values = rows[_COLOUR]
    lines = LineCollection(list(segments), linewidths=2 * weight, alpha=min(1, 0.45 + weight))
    ax.add_collection(lines)
    ax.autoscale_view()
    group, levels = group_rows({name: values}, len(values))
    if values.dtype.kind in "fiu" and len(levels) > len(style.PALETTE):
        scale = colormaps["viridis"].with_extremes(bad="#AAAAAA")
        lines.set(array=np.ma.masked_invalid(values.to_numpy(float, na_value=np.nan)), cmap=scale)
        style.colour_bar(ax, lines, name, height=0.45)
        return []
    if len(levels) > _MOST_LEVELS:
        raise LexisError(
            f"color= has {counted(len(levels), 'value')}, too many to tell apart. Group them first."
        )
    palette = style.colours(len(levels))
    if by_state:
        of_states = style.colours(len(values.cat.categories))
        palette = [of_states[code] for code in levels[name].cat.codes]
    lines.set_color([palette[level] for level in group])
    return [
        (Line2D([], [], color=colour, linewidth=2), style.shown(level))
        for colour, level in zip(palette, levels[name], strict=True)
    ]


def _draw_events(
    ax: Axes, ends: np.ndarray, rows: pd.DataFrame, weight: float, by_state: bool
) -> list[tuple[Any, str]]:
    from matplotlib.lines import Line2D

    states = rows[TO].cat.categories
    palette = style.colours(len(states)) if by_state else ["black"] * len(states)
    entered = np.where(rows[FROM] != rows[TO], rows[TO].cat.codes, -1)
    entries = []
    for number, state in enumerate(np.unique(entered[entered >= 0])):
        mark = {
            "marker": style.MARKERS[number % len(style.MARKERS)],
            "color": palette[state],
            "linestyle": "none",
            "markeredgewidth": 0,
        }
        ax.plot(*ends[entered == state].T, markersize=7 * weight**0.6, clip_on=False, **mark)
        entries.append((Line2D([], [], **mark), f"→ {states[state]}"))
    return entries
