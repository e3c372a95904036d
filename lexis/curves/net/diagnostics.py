"""What makes a curve of net survival untrustworthy: huge weights, gaps, or too few deaths."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lexis.core.errors import counted
from lexis.curves.net.estimator import Estimator
from lexis.curves.net.matching import Matched
from lexis.curves.starts import MATERIAL, describe_gap
from lexis.inference.weights import whole_numbers
from lexis.kernels.runtime import TOLERANCE
from lexis.population.deaths import warn_of_shortfall

MOST_SHARE = 0.1
"""A person dominates who holds this share of the weight at risk, and also"""
MOST_RATIO = 10.0
"""this many times the mean weight of the others."""
_TIMES_TRIED = 500
_LONG_FOLLOW_UP = 10.0
"""Follow-up that goes on beyond this may be in months."""

Doubt = tuple[float, str]
"""A time, and the warning for whoever reads the curve then or later."""


def within(name: str) -> str:
    return f" ({name})" if name else ""


def warn_of_few_deaths(matched: Matched, task: str) -> None:
    """Warn if there are under half the population's deaths: in all, or late in a long follow-up.

    Months that are read as years age everyone fast, which early deaths from the disease can hide.
    """
    risk = matched.risk

    def shortfall(rows: np.ndarray | slice, each: np.ndarray, when: str = "") -> bool:
        weight = risk.weight[rows]
        observed, expected = weight[risk.event[rows]].sum(), (weight * each).sum()
        variance = expected if whole_numbers(weight) else (weight**2 * each).sum()
        return warn_of_shortfall(task, observed, expected, variance, when)

    if not shortfall(slice(None), matched.expected) and risk.times[-1] > _LONG_FOLLOW_UP:
        middle = risk.times[[0, -1]].mean()
        shortfall(*matched.expected_after(middle), f", after {risk.scale} {middle:.3g}")


def heavy_weights(curves: Mapping[str, Estimator], scale: str) -> list[Doubt]:
    """The first time, if any, from which single persons carry a Pohar Perme estimate."""
    found = [(*onset, name) for name, curve in curves.items() if (onset := _dominated(curve))]
    if not found:
        return []
    time, persons, factor, name = min(found)
    others = f" The same holds later in {counted(len(found) - 1, 'other group')}."
    message = (
        f"From {scale} {time:.3g} on{within(name)}, the weights of {counted(persons, 'person')} "
        f"who had little chance to live so long dominate the estimate: one counts for "
        f"{factor:,.0f}. The curve is erratic there, and its limits may be too narrow."
        f"{others * (len(found) > 1)} Stop sooner, with restrict({scale}=(0, {time:.3g})), or "
        "leave out the oldest."
    )
    return [(time, message)]


def _dominated(curve: Estimator) -> tuple[float, int, float] | None:
    """When it begins, by how many persons, and their largest weight. They are found at exit."""
    lines, count = curve.lines, np.append(0, curve.onward_weight[:-1])
    weight = lines.weight * curve.exit_factor
    heavy = lines.leaves & _dominate(
        weight, lines.weight, curve.at_risk[lines.stop], count[lines.stop]
    )
    # A row that stands for many persons is not one of a few.
    heavy &= (
        lines.square / lines.weight * curve.exit_factor > MOST_SHARE * curve.at_risk[lines.stop]
    )
    if not heavy.any():
        return None
    few = lines.take(np.isin(lines.person, lines.person[heavy]))
    # Weights grow between the steps too, which may be far apart.
    end = lines.time[lines.stop[heavy].min()]
    times = np.linspace(lines.time[0], end, _TIMES_TRIED)
    step = lines.time.searchsorted(times)
    own, at_step = few.sums(times, 1)[0], few.sums(lines.time[step], 1)[0]
    total = curve.at_risk[step] - at_step + own  # the others' weights change far more slowly
    together = _dominate(own, few.steps.at_risk(few.weight)[step], total, count[step])
    together[-1] = True
    return times[together.argmax()], int(heavy.sum()), curve.exit_factor[heavy].max()


def _dominate(
    weight: np.ndarray, count: np.ndarray, all_weight: np.ndarray, all_count: np.ndarray
) -> np.ndarray:
    others = all_count - count
    outweigh = weight * others > MOST_RATIO * count * (all_weight - weight)
    return outweigh & (weight > MOST_SHARE * all_weight) & (count > 0) & (others > 1e-9 * all_count)


def gaps(curves: Mapping[str, Estimator], starts: Mapping[str, float], scale: str) -> list[Doubt]:
    """The first stretch, if any, in which a group has nobody at risk, though some enter later."""
    found = []
    for name, curve in curves.items():
        time = np.append(starts[name], curve.lines.time)
        empty = np.append(time[0] < time[1], curve.onward_weight[:-1] == 0)
        if empty.any():
            begin, end = time[empty.argmax() :][:2]
            found.append((begin, describe_gap(scale, begin, end, name)))
    return sorted(found)[:1]


def unseen_start(
    entries: Mapping[str, float], given: float, times: np.ndarray, scale: str
) -> tuple[Doubt, ...]:
    """The stretch, if it matters, from the time that is `given` to a group's first entry."""
    name, entry = max(entries.items(), key=lambda item: item[1])
    begin = max(given, min(0, *entries.values()))
    matters = entry - begin > max(MATERIAL * (times.max(initial=begin) - begin), TOLERANCE)
    return ((begin, describe_gap(scale, begin, entry, name)),) if matters else ()
