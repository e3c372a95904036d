"""What a fit should tell the analyst: infinite coefficients, and rows that are too long."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from lexis.errors import listed, warn
from lexis.followup.census import Extent
from lexis.followup.columns import DURATION
from lexis.followup.labels import as_label
from lexis.models.aliasing import Aliasing
from lexis.models.design import Design
from lexis.models.fit import Estimates
from lexis.models.poisson.lines import Lines
from lexis.models.poisson.newton import MAX_STEPS, Solution
from lexis.models.poisson.points import Points, Sweep, add_each

MOST_SHIFT = 0.06
"""The mean change in the log rate, from the start of a row to its middle, that passes."""
MOST_SHARE = 0.25
"""The mean length of the rows, as a share of the timescale's range, that passes."""


def warn_unsettled(sweep: Sweep, design: Design, aliasing: Aliasing, solution: Solution) -> None:
    """Name the coefficients that were still moving, and the levels that are the cause."""
    moves = np.abs(aliasing.basis @ solution.step)
    moving = [name for name, move in zip(design.names, moves, strict=True) if move > 1e-3]
    if not solution.converged:
        warn(
            f"The fit did not converge in {MAX_STEPS} steps, so do not rely on it. Still changing: "
            f"{listed(moving)}. Simplify those terms."
        )
    elif moving and solution.diverges:
        levels = _levels_without_events(sweep, design)
        cause = (
            f"There are no events where {'; '.join(levels[:12])}{'; ...' * (len(levels) > 12)}"
            if levels
            else "Some part of the follow-up that the terms single out has no events"
        )
        warn(
            f"{cause}. Its rate is estimated as 0, so these coefficients are infinite, and the "
            f"values shown for them mean nothing: {listed(moving)}. The others are right. Merge "
            "levels, or simplify those terms."
        )


def _levels_without_events(sweep: Sweep, design: Design) -> list[str]:
    terms = [t for t in design.formula.terms if t and all(text in design.codings for text in t)]

    def part(points: Points) -> tuple[Counter[tuple[str, ...]], ...]:
        seen, with_events = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
        for term in terms:
            positions = np.array([design.positions(text, points.data) for text in term])
            for found, at in ((seen, slice(None)), (with_events, points.events > 0)):
                found.update(
                    tuple(
                        f"{text} is {as_label(design.codings[text].levels[level])!r}"
                        for text, level in zip(term, cell, strict=True)
                    )
                    for cell in np.unique(positions[:, at], axis=1).T
                )
        return seen, with_events

    seen, with_events = sweep.over_points(part, add_each, 1)
    empty = [cell for cell in seen if cell not in with_events]
    return [" and ".join(a) for a in empty if not any(set(b) < set(a) for b in empty)]


def warn_long_rows(
    lines: Lines,
    exposure: np.ndarray,
    design: Design,
    estimates: Estimates,
    extents: Mapping[str, Extent],
) -> None:
    """Warn if the start of a row is a poor stand-in for all of it, judged on a sample of rows.

    The fitted rate shows that, unless the rows are so long that the fit cannot see it change.
    """
    if DURATION in design.columns or not len(exposure):
        return
    start = design.matrix(lines.data)
    change = design.matrix(lines.at(np.arange(len(start)), lines.duration / 2)) - start
    change = np.nan_to_num(change, nan=0.0, posinf=0.0, neginf=0.0)
    moved = (np.abs(change) > 1e-9 * (1 + np.abs(start))).any(axis=1)
    if not moved.any():
        return
    expected = exposure * np.exp(start @ estimates.coefficients)
    shift = np.average(np.minimum(np.abs(change @ estimates.coefficients), 1), weights=expected)
    lengths = {}
    for scale in lines.timescales.names:
        if (running := ~np.isnan(lines.clocks[scale])).any():
            duration = lines.duration[running]
            lengths[scale] = np.average(duration * moved[running], weights=duration)
    shares = {scale: length / np.ptp(extents[scale]) for scale, length in lengths.items()}
    scale = max(shares, key=shares.__getitem__)
    if shares[scale] > MOST_SHARE:
        reason = f"a row covers {shares[scale]:.0%} of the range of {scale}"
    elif shift > MOST_SHIFT:
        reason = f"the fitted rate changes by {shift:.0%} from the start of a row to its middle"
    else:
        return
    width = _width(lengths[scale], shift)
    warn(
        f"The rows are too long for {listed(lengths)} to enter the formula at its value at the "
        f"start of each: on average, {reason}. That biases the rates. Pass integrate=True, or "
        f"split more finely first, as with split({scale}=lexis.every({width}))."
    )


def _width(length: float, shift: float) -> str:
    """A round width at which the shift would be about 2%."""
    wanted = length * min(0.02 / max(shift, 1e-9), 0.1)
    power = 10 ** np.floor(np.log10(wanted))
    return f"{max(step for step in (1, 2, 5) if step * power <= wanted * 1.001) * power:g}"
