"""The highest of several maxima, for a likelihood that is not concave.

Newton's method climbs to the nearest maximum. With background rates or delayed entry there can be
others: a few excess deaths may be explained by an early hazard or by a late one. That takes a
direction in which the data say little, so only a fit with such a direction is searched further,
from starts on both sides of it. No finite search can prove that a maximum is the highest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lexis.core.errors import warn
from lexis.inference.likelihood import Likelihood
from lexis.inference.newton import Maximum

_WEAK = 0.2
"""The standard error of the position, in about units of the log hazard, that calls for a search."""
_DIRECTIONS = 3
_ERRORS, _FARTHEST = 4.0, 4.0
"""A start is so many standard errors away, but no farther than so many units."""
_STEPS = 40
_HIGHER = 1e-4
"""The gain in log-likelihood that tells another maximum from the same one."""


def highest(
    likelihood: Likelihood, found: Maximum, directions: np.ndarray | None = None
) -> Maximum:
    """`found`, or a higher maximum. It warns if the likelihood rises beyond that without one."""
    if likelihood.concave or not found.root.size or np.linalg.norm(found.root) < _WEAK:
        return found
    best, beyond = found, -np.inf
    for starts in _starts(likelihood, found):
        other = _climb(likelihood, starts, directions)
        if other is None or other.at.loglik < best.at.loglik + _HIGHER:
            continue
        other = likelihood.maximise(other.position, at_start=other.at, directions=directions)
        if other.converged:
            best = other
        elif likelihood.is_proper(other.position):
            beyond = max(beyond, other.at.loglik)
    if best.converged and beyond > best.at.loglik + _HIGHER:
        warn(
            "The fit is at a local maximum only: from another start the log-likelihood rose "
            f"{beyond - best.at.loglik:.3g} higher, and reached no maximum. The data say too "
            "little for this model, so do not rely on its estimates and tests. Simplify it."
        )
    return best


def _starts(likelihood: Likelihood, found: Maximum) -> Iterator[list[np.ndarray]]:
    """Each start, with nearer ones to take if the likelihood is undefined there."""
    axes, errors, _ = np.linalg.svd(found.root, full_matrices=False)
    if errors[0] < _WEAK:
        return
    # Far out towards an infinite coefficient the likelihood is flat, and no step leads back.
    centre = likelihood.start if found.diverges else found.position
    for axis, error in zip(axes.T[:_DIRECTIONS], errors[errors > _WEAK], strict=False):
        for way in min(_ERRORS * error, _FARTHEST) * np.array([axis, -axis]):
            yield [centre + way, centre + way / 2, centre + way / 4]
    yield from ([start] for start in likelihood.other_starts())


def _climb(
    likelihood: Likelihood, starts: list[np.ndarray], directions: np.ndarray | None
) -> Maximum | None:
    """Roughly to the maximum, from the first of `starts` at which the likelihood is defined."""
    for given in starts:
        start = given if directions is None else directions @ (given @ directions)
        with np.errstate(all="ignore"):
            at = likelihood.derivatives(start)
        if at.finite:
            return likelihood.maximise(
                start, at_start=at, directions=directions, settled=1e-5, steps=_STEPS
            )
    return None
