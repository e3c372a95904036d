"""The tables of `Multistate.probabilities` and `Multistate.sojourn`.

Each row of a result is a weighted mean over a group of life lines, which for one person is a group
of one. The lines are taken as fixed, so the errors are those of the parameters alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.labels import as_list, find_states
from lexis.core.types import NewData, States
from lexis.followup.columns import FROM
from lexis.frames.codes import categorical
from lexis.inference.limits import plain_limits, positive_limits, probability_limits
from lexis.models.multistate import monte_carlo, product_integral
from lexis.models.multistate.lines import Lines, Target
from lexis.models.multistate.network import Network
from lexis.models.newdata import beside, read_newdata, read_reference, warn_if_reordered
from lexis.models.prediction.groups import CELLS, Estimate, distinct_lines
from lexis.models.prediction.tables import Request, read_groups
from lexis.models.prediction.times import Times

Reported = States | Mapping[str, States] | None
"""The states to report, or labels for sums of them."""

_ROUNDING = 1e-12
_FEWEST_PATHS = 100


@dataclass(frozen=True)
class Simulation:
    """How many paths to draw for each row of a result, where there is no exact solution."""

    n: int
    seed: int


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Life lines, sorted by their groups, within each of which the weights sum to 1."""

    lines: Lines
    offset: np.ndarray
    """For `Times.elapsed`."""
    weight: np.ndarray
    group: np.ndarray

    @classmethod
    def of(cls, lines: Lines, offset: np.ndarray, group: np.ndarray, weight: np.ndarray) -> Cohorts:
        """Alike lines of a group become one."""
        rows, weight = distinct_lines(lines.settings(), offset, group, weight)
        share = weight / np.bincount(group[rows], weight)[group[rows]]
        return cls(lines.take(rows), offset[rows], share, group[rows])

    def part(self, groups: slice) -> Cohorts:
        """A run of the groups."""
        at = np.arange(*self.group.searchsorted([groups.start, groups.stop]))
        group = self.group[at] - groups.start
        return Cohorts(self.lines.take(at), self.offset[at], self.weight[at], group)

    @property
    def are_alike(self) -> bool:
        """Whether every group is the same single line."""
        everyone = np.zeros(len(self.group), np.intp)
        return len(Cohorts.of(self.lines, self.offset, everyone, self.weight).group) == 1

    def means(
        self, times: Times, target: Target, simulation: Simulation
    ) -> tuple[Estimate, np.ndarray]:
        """`target` by group, time and column, and the variance of its simulation."""
        lines, network, elapsed = self.lines, self.lines.network, times.elapsed(self.offset)
        shape = (self.group[-1] + 1, elapsed.shape[1], target.members.shape[1])
        value, variance, gradient = *np.zeros((2, *shape)), np.zeros((*shape, network.size))
        still = elapsed.max(axis=1, initial=0) == 0
        if not target.sojourn:
            at_start = self.weight[still, None] * target.members[lines.state[still]]
            np.add.at(value, self.group[still], at_start[:, None])
        markov = np.array([network.is_markov(state) for state in range(len(network.states))])
        exact = ~still & markov[lines.state]
        for state in np.unique(lines.state[exact]):
            at = np.flatnonzero(exact & (lines.state == state))
            wanted = elapsed[at], target, self.weight[at], self.group[at]
            for groups, sums in product_integral.solve(lines.take(at), *wanted):
                value[groups] += sums.value
                gradient[groups] += sums.gradient

        # Lines can share their paths if they share their times.
        rest, drawn = np.flatnonzero(~still & ~exact), np.zeros(shape[0], int)
        keys = pd.DataFrame({"group": self.group[rest], "offset": self.offset[rest]})
        for alike in keys.groupby(["group", "offset"]).indices.values():
            at = rest[alike]
            group, share = self.group[at[0]], self.weight[at].sum()
            n = max(round(simulation.n * share), min(simulation.n, _FEWEST_PATHS))
            seed = simulation.seed + 2 * int(drawn[group])  # the odd ones are the reference's
            mean, noise = monte_carlo.estimate(
                lines.take(at), self.weight[at] / share, elapsed[at[0]], target, n, seed
            )
            value[group] += share * mean.value
            gradient[group] += share * mean.gradient
            variance[group] += (share * noise) ** 2
            drawn[group] += 1
        return Estimate(value, gradient), variance


def estimates(
    network: Network,
    start: NewData,
    times: Times,
    states: Reported,
    request: Request,
    simulation: Simulation,
    *,
    sojourn: bool,
) -> pd.DataFrame:
    """A row for each start or group of them, each time and each state."""
    labels, members = _read_states(states, network.states)
    data = read_newdata(start, "start")
    warn_if_reordered(start, request.reference, "start")
    keys, sides = _sides(network, data, times, request)
    way_out = "Ask for fewer times, or take the rows a part at a time."
    counts = {"rows": len(keys), "times": len(times.values), "states": len(labels)}
    sizes.check_result("The prediction", way_out, keys.shape[1] + 7, **counts)
    gradients = len(times.values) * len(labels) * network.size
    sizes.WORKING_VALUES.check(2 * gradients, "The prediction's gradients would hold", way_out)

    own, name = sides[0], "sojourn" if sojourn else "probability"
    value, se, noise = _values(sides, times, Target(sojourn, members), request, simulation)
    if request.reference is not None:
        on_log_scale = request.contrast == "ratio" and request.ci != "plain"
        limits = positive_limits if on_log_scale else plain_limits
        name, (lower, upper) = request.contrast, limits(value, np.hypot(se, noise), request.level)
    else:
        whole = np.ones(1)
        if sojourn:
            whole = times.elapsed(np.bincount(own.group, own.weight * own.offset))[..., None]
        value, se, lower, upper = _bounded(value, se, noise, whole, request)

    row, time, state = np.indices(value.shape).reshape(3, -1)
    axis = {"until" if sojourn else "time": times.values[time]}
    if times.column is not None:
        axis = {} if request.average or times.column == "until" else {"until": -own.offset[row]}
    found = {name: value, "se": se, "mc_error": noise, "lower": lower, "upper": upper}
    columns = {key: values.ravel() for key, values in found.items()}
    return beside(keys, row, {**axis, "state": categorical(state, labels), **columns}, "start")


def _values(
    sides: list[Cohorts], times: Times, target: Target, request: Request, simulation: Simulation
) -> np.ndarray:
    """The estimates, their standard errors and their Monte Carlo errors."""
    network, groups = sides[0].lines.network, sides[0].group[-1] + 1
    found = np.empty((3, groups, len(times.values), target.members.shape[1]))
    apart, common = replace(simulation, seed=simulation.seed + 1), None
    if len(sides) > 1 and sides[1].are_alike:
        common = sides[1].part(slice(0, 1)).means(times, target, apart)
    # Each value has a gradient, so only so many groups are at hand at once.
    size, missing = max(1, CELLS // max(found[0, 0].size * network.size, 1)), 0
    for some in (slice(first, first + size) for first in range(0, groups, size)):
        own, variance = sides[0].part(some).means(times, target, simulation)
        unknown = np.isnan(own.value)
        if len(sides) > 1:
            other, its_variance = common or sides[1].part(some).means(times, target, apart)
            unknown |= np.isnan(other.value)
            if request.contrast == "ratio":
                # There is no ratio to a reference of 0.
                other = replace(other, value=np.where(other.value > 0, other.value, np.nan))
                own = own / other
                variance = (variance + own.value**2 * its_variance) / other.value**2
            else:
                own, variance = own - other, variance + its_variance
        se = np.where(np.isnan(own.value), np.nan, network.errors(own.gradient))
        found[:, some], missing = (own.value, se, np.sqrt(variance)), missing + unknown.sum()
    if missing:
        warn(
            f"The prediction is missing in {counted(missing, 'row')}, where a step hazard is not "
            "known: past the last exit in the data of its fit, or where it depends on an aliased "
            "coefficient. Ask for earlier times, or assume that no events come after that exit "
            "with Multistate(fits, extend=True)."
        )
    return found


def _sides(
    network: Network, data: pd.DataFrame, times: Times, request: Request
) -> tuple[pd.DataFrame, list[Cohorts]]:
    """The keys of the result, and the lines of the start and of any reference."""
    times.check_unit({s: e for rate in network.rates for s, e in rate.hazard.extents.items()})
    frames = {"start": data}
    if request.reference is not None:
        frames["reference"] = _reference(network, data, times, request.reference)
    lines = {role: Lines.of(network, frame, role) for role, frame in frames.items()}
    keys, group, weights = data, np.arange(len(data)), [np.ones(len(data))] * 2
    if request.average:
        clocks = {
            role: {s: own.origin[s] for r in own.ahead for s in network.rates[r].hazard.scales}
            for role, own in lines.items()
        }
        keys, group, weights = read_groups(data, data, request, clocks)
    sides = []
    for (role, frame), weight in zip(frames.items(), weights, strict=False):
        offset = times.offsets(frame, network.scales, network.origins(lines[role].state), role)
        if times.scale is not None and times.scale in network.clocks:
            lines[role].require_steady(times.scale)
        sides.append(Cohorts.of(lines[role], offset, group, weight))
    return keys, sides


def _reference(
    network: Network, start: pd.DataFrame, times: Times, reference: NewData
) -> pd.DataFrame:
    """The reference, with what it leaves out taken from the start. Clocks go with the state."""
    given = read_newdata(reference, "reference")
    used = [FROM, *(c for rate in network.rates for c in rate.columns)]
    own = network.clocks if FROM in given else ()
    lacking = [name for name in dict.fromkeys(used) if name in start and name not in (*given, *own)]
    timing = [name for name in (times.scale, times.column) if name is not None and name in start]
    # A reference that is a whole start may carry any other columns, as a start may.
    other, _ = read_reference(start, given, [*used, *timing] if lacking else [*given], "start")
    return other.assign(**{name: start[name] for name in (*lacking, *timing) if name not in given})


def _read_states(given: Reported, states: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    """The labels of the result, and a matrix that marks the states which each stands for."""
    if not isinstance(given, Mapping):
        named = find_states(states if given is None else given, states, "states=", "model")
        given = {states[at]: states[at] for at in named}
    if not given or not all(map(as_list, given.values())):
        raise LexisError(f"states= names no state. Choose among {listed(states)}.")
    members = np.zeros((len(states), len(given)))
    for column, group in enumerate(given.values()):
        members[find_states(group, states, "states=", "model"), column] = 1
    return [str(label) for label in given], members


def _bounded(
    value: np.ndarray, se: np.ndarray, noise: np.ndarray, whole: np.ndarray, request: Request
) -> tuple[np.ndarray, ...]:
    """A value between 0 and `whole`, its standard error, and limits that stay in that range."""
    divisor = np.where(whole > 0, whole, 1.0)
    share = value / divisor
    # What is left of a certain share is rounding, which the limits would blow up.
    certain = (share < _ROUNDING) | (share > 1 - _ROUNDING)
    share, se = np.where(certain, share > 0.5, share), np.where(certain, 0.0, se)
    spread = np.where(certain, 0.0, np.hypot(se, noise) / divisor)
    lower, upper = probability_limits(share, spread, request.ci, request.level)
    return share * whole, se, lower * whole, upper * whole
