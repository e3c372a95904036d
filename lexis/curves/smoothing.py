"""A smooth hazard from the jumps of a cumulative hazard (Ramlau-Hansen 1983).

weights  = kernel((event_times - time) / bandwidth) / bandwidth
hazard   = sum(weights * jumps)
variance = sum(weights**2 * variances)
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import check_positive
from lexis.inference.limits import positive_limits
from lexis.kernels.runtime import TOLERANCE
from lexis.times.dates import read_curve_times

GRID_POINTS = 101


def choose_bandwidth(
    given: float | None,
    event_times: np.ndarray,
    events: np.ndarray,
    variance: float,
    span: tuple[float, float],
) -> float:
    """The one given, or else the normal reference rule for the Epanechnikov kernel.

    It spans at least two usual gaps between event times, which may be rounded to months or years.
    `variance` is that of the weighted total of `events`, and gives their effective number.
    """
    if given is not None:
        return check_positive("bandwidth", given)
    if len(event_times) < 2:
        return (span[1] - span[0]) / 2
    low, high = np.quantile(event_times, [0.25, 0.75], method="inverted_cdf", weights=events)
    spread = min(np.cov(event_times, aweights=events, ddof=0) ** 0.5, (high - low) / 1.349)
    rule = 2.34 * spread * (events.sum() ** 2 / variance) ** -0.2
    return float(max(rule, 2 * np.median(np.diff(event_times))))


def stretches(at_risk: np.ndarray) -> np.ndarray:
    """The first and last step of each stretch with someone at risk."""
    return np.flatnonzero(np.diff(at_risk[1:] > 0, prepend=False, append=False)).reshape(-1, 2)


def smooth_hazard(
    event_times: np.ndarray,
    jumps: np.ndarray,
    variances: np.ndarray,
    observed: np.ndarray,
    bandwidth: float,
    times: Any = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """`time`, `hazard`, `se`, `lower` and `upper` by the Epanechnikov kernel.

    `jumps` are those of the cumulative hazard at the sorted, distinct `event_times`, and are taken
    to be uncorrelated, with `variances`. `observed` is as for `kernel_weights`, and `times` are by
    default a grid over it.
    """
    span = observed[0, 0], observed[-1, 1]
    times = np.linspace(*span, GRID_POINTS) if times is None else read_curve_times(times)
    hazard, variance = np.full((2, len(times)), np.nan)
    for at, near, weights in kernel_weights(event_times, times, observed, bandwidth):
        hazard[at], variance[at] = weights @ jumps[near], weights**2 @ variances[near]
    # The kernels for the ends have a negative tail.
    hazard, se = np.maximum(hazard, 0), np.sqrt(variance)
    lower, upper = positive_limits(hazard, np.where(hazard > 0, se, np.nan), level)
    return pd.DataFrame({"time": times, "hazard": hazard, "se": se, "lower": lower, "upper": upper})


def kernel_weights(
    event_times: np.ndarray, times: np.ndarray, observed: np.ndarray, bandwidth: float
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """For each of `times` with a hazard: its position, the events near it, and their weights.

    `observed` has the start and end of each stretch in which someone is at risk. There is no
    hazard outside them, except in a gap that is shorter than the bandwidth.
    """
    starts, ends = observed.T
    reach = np.where(np.append(starts[1:], np.inf) - ends < bandwidth, np.inf, ends)
    stretch = starts.searchsorted(times + TOLERANCE, "right") - 1
    for at in np.flatnonzero((stretch >= 0) & (times <= reach[stretch] + TOLERANCE)):
        time = times[at]
        near = slice(*np.searchsorted(event_times, [time - bandwidth, time + bandwidth]))
        low, high = np.clip((observed.T - time) / bandwidth, -1, 1)
        yield int(at), near, _kernel((event_times[near] - time) / bandwidth, low, high) / bandwidth


def _kernel(u: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Epanechnikov's kernel, tilted to have area 1 and mean 0 on the stretches [low, high].

    Without the tilt, the hazard would sag to half its value at either end of a stretch.
    """
    n = np.arange(1, 6)[:, None]
    integrals = ((high**n - low**n) / n).sum(axis=1)
    area, mean, square = integrals[:3] - integrals[2:]
    return (1 - u**2) * (square - mean * u) / (area * square - mean**2)
