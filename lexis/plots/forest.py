"""The forest plot of a fit, with the rows and labels of its report."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lexis.core.errors import LexisError
from lexis.models.fit import Fit, Terms
from lexis.plots import style
from lexis.reports.contrasts import Line, conditions_of
from lexis.reports.fits import estimate_text, limits, read_models
from lexis.reports.names import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INDENT = "   "
_NOT_DRAWN = ("curve", "random")


def forest(
    fit: Fit,
    ax: Axes | None,
    terms: Terms = None,
    level: float = 0.95,
    *,
    labels: Mapping[str, str] | None = None,
    levels: Mapping[str, Mapping[Hashable, str]] | None = None,
    digits: int = 2,
    min_count: int | None = None,
) -> Axes:
    """A line for each level, with its ratio and limits drawn and written out."""
    wording = Wording(labels, levels, digits, level, min_count)
    (model,) = read_models([fit], terms, wording, coefficients=True)
    curves = [line for line in model.lines if line.kind in _NOT_DRAWN]
    rows = _with_headings([line for line in model.lines if line.kind not in _NOT_DRAWN])
    if not rows:
        raise LexisError(
            "The model has no terms but its intercept and splines. Draw a curve, as in "
            "plot('ratio', newdata, reference), or name coefficients in terms=."
        )
    lines = {at: line for at, (_, line) in enumerate(rows) if line is not None}
    notes = []
    if curves:
        what = "Terms" if any(line.kind == "random" for line in curves) else "Splines"
        notes.append(f"{what} not shown: {'; '.join(dict.fromkeys(c.variable for c in curves))}.")
    notes += conditions_of(lines.values())
    if any(line.kind == "hidden" for line in lines.values()):
        notes.append(wording.hidden_note)

    width = 5.6 + 0.085 * max(len(text) for text, _ in rows)
    ax = style.axes(ax, (width, 1.0 + 0.27 * len(rows) + 0.25 * len(notes)))
    place = [at for at, line in lines.items() if line.kind == "ratio"]
    ratio, lower, upper = np.reshape([limits(lines[at], level) for at in place], (-1, 3)).T
    references = [at for at, line in lines.items() if line.kind == "reference"]
    colour = style.PALETTE[0]
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    ax.plot(ratio, place, "s", color=colour, markersize=5)
    ax.hlines(place, lower, upper, color=colour)
    ax.plot(np.ones(len(references)), references, "s", color=colour, markersize=5, mfc="white")
    # After the bars, whose extent matplotlib 3.9 gets wrong on a logarithmic axis.
    ax.set_xscale("log")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.spines[["left", "top", "right"]].set_visible(False)
    _label_rows(ax, rows)
    for at, line in lines.items():
        beside = (1, at), (8, 0), ("axes fraction", "data"), "offset points"
        text = estimate_text(line, wording)
        ax.annotate(text, *beside, va="center", gid="estimate", **style.LITERAL)
    style.plain_log_axis(ax.xaxis)
    style.name_axis(ax.xaxis, f"{wording.name(fit._ratio_name)} ({100 * level:g}% CI)")
    style.footnote(ax, notes)
    return ax


def _with_headings(lines: Sequence[Line]) -> list[tuple[str, Line | None]]:
    """Each row's label. A variable with levels has a row for its name, above them."""
    rows: list[tuple[str, Line | None]] = []
    for _, group in itertools.groupby(lines, lambda line: line.key[0]):
        own = list(group)
        rows += [(own[0].variable, None)] if own[0].level else []
        rows += [(_INDENT + line.level if line.level else line.variable, line) for line in own]
    return rows


def _label_rows(ax: Axes, rows: Sequence[tuple[str, Line | None]]) -> None:
    """Flush left, with the names of variables in bold."""
    ax.set_yticks(range(len(rows)), [text for text, _ in rows], ha="left", **style.LITERAL)
    texts = ax.get_yticklabels()
    for text, (_, line) in zip(texts, rows, strict=True):
        text.set_fontweight("normal" if line is not None and line.level else "bold")
    widest = max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi
    ax.tick_params(axis="y", length=0, pad=widest + 6)
