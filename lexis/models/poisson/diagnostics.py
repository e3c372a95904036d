"""What a fit should tell the analyst: infinite coefficients, and rows that are too long."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import as_label
from lexis.followup.census import Extent
from lexis.followup.columns import DURATION
from lexis.formula.design import Design
from lexis.formula.expression import Expression
from lexis.formula.steps import course_of, may_step
from lexis.inference.estimates import Estimates
from lexis.inference.newton import MAX_STEPS, Maximum
from lexis.kernels.runtime import TOLERANCE
from lexis.models.intent import ENDS_AT_EVENT
from lexis.models.moving_steps import MOST_PASSED
from lexis.models.poisson.likelihood import PoissonLikelihood
from lexis.models.poisson.observations import Observations
from lexis.models.poisson.passes import Passes, add_each
from lexis.models.poisson.quadrature import Lines
from lexis.times.calendar import anniversary_shift

MOST_SHIFT = 0.06
"""The mean change in the log rate, from the start of a row to its middle, that passes."""
MOST_SHARE = 0.25
"""The mean length of the rows, as a share of the timescale's range, that passes."""
_MOST_CELLS = 4_000_000


def warn_unsettled(likelihood: PoissonLikelihood, maximum: Maximum) -> None:
    """Name the coefficients that were still moving, and the levels that are the cause."""
    design, aliasing = likelihood.design, likelihood.aliasing
    moves = maximum.moving(aliasing.basis, np.maximum(aliasing.sizes, 1))
    moving = [design.names[at] for at in np.flatnonzero(moves)]
    if not maximum.converged:
        warn(
            f"The fit did not converge in {MAX_STEPS} steps, so do not rely on it. Still changing: "
            f"{listed(moving)}. Simplify those terms."
        )
    elif moving:
        excess = likelihood.passes.quadrature.reader.background is not None
        lack = "no deaths beyond what the population's rates explain" if excess else "no events"

        def has_events(block: Observations) -> np.ndarray:
            if excess:  # each step takes an excess that is bound for 0 down by a factor of e
                return design.model_matrix(block.data, aliasing.basis) @ maximum.step > -1e-3
            return block.events > 0

        levels = _levels_without(has_events, likelihood.passes, design)
        cause = (
            f"There are {lack} where {'; '.join(levels[:12])}{'; ...' * (len(levels) > 12)}"
            if levels
            else f"Some part of the follow-up that the terms single out has {lack}"
        )
        warn(
            f"{cause}. Its {'excess ' * excess}rate is estimated as 0, so these coefficients are "
            f"infinite, and the values shown for them mean nothing: {listed(moving)}. The others "
            "are right. Merge levels, or simplify those terms."
        )


def _levels_without(
    has_events: Callable[[Observations], np.ndarray], passes: Passes, design: Design
) -> list[str]:
    terms = [t for t in design.formula.terms if t and all(text in design.codings for text in t)]

    def part(observations: Observations) -> tuple[Counter[tuple[str, ...]], ...]:
        seen, with_events = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
        having = has_events(observations)
        for term in terms:
            positions = np.array([design.positions(text, observations.data) for text in term])
            for found, at in ((seen, slice(None)), (with_events, having)):
                found.update(
                    tuple(
                        f"{text} is {as_label(design.codings[text].levels[level])!r}"
                        for text, level in zip(term, cell, strict=True)
                    )
                    for cell in np.unique(positions[:, at], axis=1).T
                )
        return seen, with_events

    seen, with_events = passes.over_observations(part, add_each, len(design.names))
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
    if not len(exposure):
        return
    # The sample is random, so every k-th row of it is too. A wide design needs fewer.
    fewer = slice(None, None, 1 + len(exposure) * len(design.names) // _MOST_CELLS)
    lines, exposure = lines.take(fewer), exposure[fewer]
    start = design.matrix(lines.data)
    expected = exposure * np.exp(start @ estimates.coefficients)
    if DURATION in design.columns:
        halved = design.matrix(lines.data.assign(**{DURATION: lines.data[DURATION] / 2}))
        change = np.nan_to_num(2 * np.abs((start - halved) @ estimates.coefficients))
        if np.average(np.minimum(change, 1), weights=expected) > MOST_SHIFT:
            warn(f"{ENDS_AT_EVENT} Split more finely, or leave it out and pass integrate=True.")
        return
    for factor in design.formula.factors.values():
        computed = factor.column is None and factor.basis is None and may_step(factor)
        moves = computed and not lines.timescales.flowing.keys().isdisjoint(factor.columns)
        if moves and (message := _misplaced(factor, lines, exposure, expected)):
            warn(message)
            return
    with suppress(LexisError):  # a level that is reached inside a few rows, but starts none
        _warn_of_drift(lines, expected, design, start, estimates, extents)


def _misplaced(
    factor: Expression, lines: Lines, exposure: np.ndarray, expected: np.ndarray
) -> str | None:
    """The warning for a step function that is not, at a random time in the rows, as they start."""
    rows, length = np.arange(len(exposure)), lines.duration
    course = course_of(factor, partial(lines.at, rows), length)
    if not (wrong := course.jumped(course.anywhere)).any():
        return None
    then = course.values(course.anywhere)[wrong]
    codes, levels = pd.factorize(np.concatenate([course.first, then]))
    level, reached = np.split(codes, [len(rows)])
    events, time = (np.bincount(level, x, len(levels)) for x in (expected, exposure))
    rate = events / np.where(time > 0, time, np.inf)
    misplaced = np.maximum(expected[wrong], exposure[wrong] * rate[reached])

    # New Year's Day or a birthday may lie some hours before the whole number of a step.
    short = np.nanmax([0 * length, *map(anniversary_shift, lines.clocks.values())], axis=0)
    at_once = course.changed(np.minimum(short + TOLERANCE, length / 2))[wrong]
    if misplaced @ at_once > misplaced.sum() / 2:
        if (short[wrong][at_once] < TOLERANCE).any():
            return _just_after([factor.text])
        return (
            f"{factor.text} changes some hours after the start of some rows, since a date such as "
            "2000-01-01 is 1999.9986 and a birthday can fall as short, so those rows are counted "
            "on the wrong side of the step. Pass integrate=True; or split at the step, for dates "
            "with calendar=True, and use the column of bands."
        )
    if misplaced.sum() <= MOST_PASSED * (events.sum() - events.max()):
        return None
    return (
        f"The rows are too long for {factor.text}, which changes inside them: the rest of such a "
        "row is counted on the wrong side of the step. Split at the step, or pass integrate=True."
    )


def _just_after(terms: list[str]) -> str:
    return (
        f"{listed(terms)} changes just after the start of some rows, so those rows are counted "
        "on the wrong side of the step. Close the intervals on the left, as with >= or "
        "right=False, or pass integrate=True."
    )


def _warn_of_drift(
    lines: Lines,
    expected: np.ndarray,
    design: Design,
    start: np.ndarray,
    estimates: Estimates,
    extents: Mapping[str, Extent],
) -> None:
    """`start` is the design's matrix, and `expected` are the fitted events."""
    change = _change(design, lines, start, lines.duration / 2)
    moved = (np.abs(change) > 1e-9 * (1 + np.abs(start))).any(axis=1)
    if not moved.any():
        return
    if any(map(may_step, design.formula.factors.values())):
        at_once = _change(design, lines, start, np.minimum(TOLERANCE, 1e-4 * lines.duration))
        jumps = (np.abs(at_once) > np.abs(change) / 2 + 1e-6 * (1 + np.abs(start))).any(axis=0)
        if terms := [term for term, own in design.terms.items() if jumps[list(own)].any()]:
            warn(_just_after(terms))
            return
    shift = np.average(np.minimum(np.abs(change @ estimates.coefficients), 1), weights=expected)
    lengths = {}
    for scale in lines.timescales.names:
        if (running := ~np.isnan(lines.clocks[scale])).any():
            duration = lines.duration[running]
            lengths[scale] = np.average(duration * moved[running], weights=duration)
    shares = {scale: length / np.ptp(extents[scale]) for scale, length in lengths.items()}
    scale = max(shares, key=shares.__getitem__)
    wanted = max(lengths.values()) * 0.02 / max(shift, 0.02)
    if shares[scale] > MOST_SHARE:
        reason = f"a row covers {shares[scale]:.0%} of the range of {scale}"
        wanted = min(wanted, np.ptp(extents[scale]) / 50)
    elif shift > MOST_SHIFT:
        reason = f"the fitted rate changes by {shift:.0%} from the start of a row to its middle"
    else:
        return
    # Breaks on a clock that starts late would leave the rows before that as they are.
    scale = min(lengths, key=lambda name: (name in lines.timescales.late, -shares[name]))
    width = _round_down(wanted)
    warn(
        f"The rows are too long for {listed(lengths)} to enter the formula at its value at the "
        f"start of each: on average, {reason}. That biases the rates. Pass integrate=True, or "
        f"split more finely first, as with split({scale}=lexis.every({width})). For the value "
        "at entry, such as age at entry, copy it to a column before any split, and name that."
    )


def _change(design: Design, lines: Lines, start: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    change = design.matrix(lines.at(np.arange(len(start)), elapsed)) - start
    change[~np.isfinite(change)] = 0.0
    return change


def _round_down(width: float) -> str:
    power = 10 ** np.floor(np.log10(width))
    return f"{max(step for step in (1, 2, 5) if step * power <= width * 1.001) * power:g}"
