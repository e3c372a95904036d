"""`aalen_johansen`: the probability of being in each state, without a model.

At each step, the `hazard` of a move is the weight of those who go from `source` to `target`, over
the weight `at_risk` in `source`. That share of the probability then moves with them:

    probability[target] += probability[source] * hazard

and `source` loses as much, for all the moves of a step at once, starting from `initial`. This is
the product integral of Aalen and Johansen (1978). Its `variance` is the sum of squares of each
person's `influence` (Glidden 2002), which `lexis.kernels.occupancy` carries along.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.drawing import draw
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.core.labels import find_states
from lexis.core.types import Numbers, States, Times, Values
from lexis.curves.base import COLUMNS, SUMMARY_COLUMNS, Curve, Steps, warn_if_before
from lexis.curves.clusters import members, refuse_copies, warn_of_shared_members
from lexis.curves.process import Process
from lexis.curves.quantiles import quantile_table
from lexis.curves.risk_sets import RiskSets, risk_sets
from lexis.curves.starts import MATERIAL, describe_gap, group_names, warn_of_late_start
from lexis.curves.timeline import Timeline, all_but
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import ID
from lexis.followup.groups import bind_grouping
from lexis.followup.outcome import Outcome
from lexis.followup.status import warn_of_competing_losses
from lexis.frames.codes import categorical
from lexis.inference.limits import check_limits, plain_limits, probability_limits
from lexis.inference.robust import is_robust
from lexis.inference.weights import whole_numbers
from lexis.kernels.occupancy import Stays, count_stays
from lexis.kernels.runtime import in_parallel, run_chunks
from lexis.kernels.sweeps import buckets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CACHED_STEPS = 8192
_UNLIKE_STARTS = 1e-3
"""The share of their span by which the groups' first entries may differ without a warning."""


@dataclass(frozen=True, repr=False, eq=False)
class AalenJohansen(Curve):
    """State probabilities, made by ``df.lexis.aalen_johansen``.

    Its tables have a row for each time and ``state``, with ``probability``, ``se``, ``lower`` and
    ``upper``. ``at_risk`` and ``censored`` count those in the state, and ``events`` those who
    move into it. It keeps the times and states of its rows, without ids, for the errors of `mean`.

    Attributes
    ----------
    states : tuple of str
    """

    states: tuple[str, ...]
    _absorbing: np.ndarray
    _probability: np.ndarray
    _se: np.ndarray
    _processes: tuple[Process, ...] | None = None

    def mean(self, until: Times) -> pd.DataFrame:
        """The restricted mean time in each state, from the group's first entry to `until`.

        For a cause of death, it is the time that is lost to that cause.

        Returns
        -------
        DataFrame
            The keys, ``until``, ``state``, ``mean``, ``se``, ``lower`` and ``upper``.

        Notes
        -----
        It is the area under the state's probability, so a group's means add up to `until` less its
        first entry. The error is the infinitesimal jackknife over persons.

        References
        ----------
        Andersen PK (2013). Decomposition of number of life years lost according to causes of death.
            Statistics in Medicine 32:5278-5285.

        Examples
        --------
        >>> import lexis
        >>> ill = lexis.datasets.two_persons().lexis.cut("ill", "Ill", scale="per")
        >>> ill.lexis.aalen_johansen("per").mean(until=2009)[["state", "mean", "se"]].round(3)
          state  mean     se
        0  Well   7.5  1.061
        1   Ill   1.0  0.707
        2  Dead   0.5  0.354
        """
        steps, limits = self._steps, self._read_times(until, "until")
        self._check_size("mean", "Ask for fewer times.", groups=len(steps.keys), times=len(limits))
        self._warn_of_range(limits)
        mean, se = np.full((2, len(steps.keys), len(limits), len(self.states)), np.nan)
        for group, own in enumerate(steps):
            changes = np.asarray(steps.events[own].any(axis=1))
            changes[0] = True
            time, probability = steps.time[own][changes], self._probability[own][changes]
            for at, limit in enumerate(limits):
                width = np.diff(np.minimum(time, limit), append=limit)
                mean[group, at] = width @ probability
                if self._processes is not None:
                    se[group, at] = self._processes[group].errors_of_areas(probability, width)
        lower, upper = plain_limits(mean, se, self.level)
        columns = {"mean": mean, "se": se, "lower": lower.clip(0), "upper": upper}
        groups = np.arange(len(steps.keys)).repeat(len(limits))
        table = self._rows(groups, np.tile(limits, len(steps.keys)), columns)
        return table.rename(columns={"time": "until"})

    def quantile(self, q: Numbers = 0.5) -> pd.DataFrame:
        """The times by which the fractions `q` have reached each absorbing state.

        Returns
        -------
        DataFrame
            The keys, ``state``, ``q``, ``time``, ``lower`` and ``upper``; missing where not
            reached, as the median of a cause that fewer than half will have.

        Notes
        -----
        The quantile is the first time at which the cumulative incidence is at least q, or the
        middle of a stretch where it is exactly q. Its limits are the times at which the limits of
        the curve reach q. The probability of a state that can be left has no quantiles.

        References
        ----------
        Peng L, Fine JP (2007). Nonparametric quantile inference with competing-risks data.
            Biometrika 94:735-744.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.load("mgus2").lexis.define(exit={"month": "futime"}, status="death")
        >>> fu.lexis.aalen_johansen(by="sex").quantile(0.25)
          sex  state     q  time  lower  upper
        0   F  Event  0.25  48.0   42.0   61.0
        1   M  Event  0.25  35.0   29.0   42.0
        """
        steps, ends = self._steps, np.flatnonzero(self._absorbing)
        if not len(ends):
            raise LexisError(
                f"Quantiles are those of absorbing states, but each of {listed(self.states)} has "
                "follow-up time. For the time to a first move, use kaplan_meier(to=, from_=)."
            )
        self._check_size("quantile", "Ask for fewer.", groups=len(steps.keys), q=np.asarray(q).size)
        tables = []
        for own in steps:
            time, found = steps.time[own], self._estimates(np.arange(own.start, own.stop))
            free, low, high = (1 - found[name] for name in ("probability", "upper", "lower"))
            parts = [
                quantile_table(time, free[:, end], low[:, end], high[:, end], q, time[-1])
                for end in ends
            ]
            state = categorical(ends.repeat(len(parts[0])), self.states)
            tables.append(pd.concat(parts).assign(state=state)[["state", *parts[0]]])
        return steps.stacked(tables)

    def _warn_of_range(self, limits: np.ndarray) -> None:
        steps = self._steps
        warn_if_before(limits, steps.time.min(), self.scale)
        self._warn_past_last_exit(limits, "moves")
        limit = limits.max(initial=-np.inf)
        entries = steps.time[steps.bounds[:-1]]
        if np.ptp(entries) > _UNLIKE_STARTS * (limit - entries.min()) > 0:
            warn(
                f"The groups begin between {self.scale} {entries.min():g} and {entries.max():g}, "
                "so their means cover different spans. Give them one start, with "
                f"restrict({self.scale}=(start, None))."
            )
        if self._processes is None:
            warn(
                "This curve was saved without its rows, so its means have no errors. Make it anew."
            )

    def plot(
        self,
        kind: Literal["stacked", "lines"] | None = None,
        *,
        states: States | None = None,
        group: Values | Mapping[str, Hashable] | None = None,
        panels: bool | None = None,
        bands: bool | None = None,
        label: str | None = None,
        line: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the probabilities, stacked or as lines with confidence bands.

        Parameters
        ----------
        kind : "stacked" or "lines", optional
            By default, stacked if there is one group.
        states : state or states, optional
            Those to draw, from the bottom up.
        group : optional
            The value of `by` to draw, or a mapping from its columns to values.
        panels : bool, optional
            Whether lines get a panel for each state; by default, if there are more than six.
            Several stacks get a panel each. Panels divide the place of `ax`; the first is returned.
        bands, label, line
            `bands` says whether to draw confidence bands; by default, unless they would hide the
            lines. `label` goes in the legend, and `line` holds matplotlib's line properties.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.aalen_johansen("per").plot("lines", states="Dead").get_ylabel()
        'Probability of Dead'
        """
        return draw(
            self, kind, states, group, ax, panels=panels, bands=bands, label=label, line=line
        )

    def _estimates(self, step: np.ndarray) -> dict[str, np.ndarray]:
        probability, se = (values.take(step, axis=0) for values in (self._probability, self._se))
        lower, upper = np.empty((2, *se.shape))

        def add_limits(own: slice) -> None:
            lower[own], upper[own] = probability_limits(
                probability[own], se[own], self.ci, self.level
            )

        run_chunks(add_limits, len(step), _CACHED_STEPS)
        return {"probability": probability, "se": se, "lower": lower, "upper": upper}

    def _rows(
        self, group: np.ndarray, time: np.ndarray, columns: Mapping[str, Any]
    ) -> pd.DataFrame:
        size = len(self.states)
        state = categorical(np.tile(np.arange(size, dtype=np.int16), len(time)), self.states)
        long = {"state": state} | {name: values.ravel() for name, values in columns.items()}
        return super()._rows(np.repeat(group.astype(np.int32), size), np.repeat(time, size), long)

    def _is_final(self, step: np.ndarray) -> np.ndarray:
        return (self._probability[step][:, ~self._absorbing] == 0).all(axis=1)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        states = listed(self.states)
        return f"Aalen-Johansen estimate for {states} on the timescale {self.scale!r}", self.groups


def aalen_johansen(
    cohort: Cohort,
    scale: str | None,
    by: Any,
    start: Any,
    weights: Any,
    ci: str,
    level: float,
    robust: bool | None,
) -> AalenJohansen:
    """The product of the observed transition matrices, in each group."""
    check_limits(ci, level)
    cohort.source.in_memory("aalen_johansen")
    cohort.refuse_stacked("aalen_johansen")
    cohort, grouping = bind_grouping(cohort, by)
    grouping.refuse_clash([*COLUMNS, *SUMMARY_COLUMNS, "state", "probability"])
    states = cohort.states
    initial = None if start is None else read_distribution(start, states, "start=")
    any_move = Outcome(states, states, states)
    risk = risk_sets(
        cohort, "aalen_johansen", scale, grouping=grouping, weights=weights, outcome=any_move
    )
    ends = sorted(cohort.endings)
    warn_of_competing_losses(ends if len(ends) > 1 else [], states[0], "aalen_johansen")
    source, target = (c[risk.rows].astype(np.int32) for c in state_codes(risk.frame, states))
    person, line = members(risk), Timeline.of(risk, risk.group, len(risk.keys))
    _check_size(risk, line, len(states))
    _check_histories(risk, person, source, target)
    warn_of_shared_members(risk, person, "aalen_johansen")
    warn_of_late_start(risk)
    frequencies = _are_frequencies(risk, person, robust)
    joints = line.joints(person, np.ones(len(risk), bool))
    censored = ~risk.event & all_but(joints[0], len(risk))

    # In the order of exit, the rows of a group lie together and are mostly read in sequence.
    order, first = buckets(line.stop, len(line))
    times = line.start.astype(np.int32), line.stop.astype(np.int32)
    stays = Stays(*times, source, target, risk.weight, person.astype(np.int32))
    stays = Stays(*(values.take(order) for values in stays))
    counts = _counts(stays, censored[order], risk.weighted, len(line), len(states))
    steps, kept = Steps.of(risk, line, person, joints, counts)

    def estimate(group: int) -> tuple[Process, np.ndarray, np.ndarray]:
        low, high = line.bounds[group : group + 2].tolist()
        own = Stays(*(values[first[low] : first[high]] for values in stays))
        own = own._replace(start=own.start - low, stop=own.stop - low)
        process, done = Process.of(own, counts[0][low:high], initial, frequencies)
        if not isinstance(kept, slice):
            done = done[kept[steps.bounds[group] : steps.bounds[group + 1]] - low]
        probability, se = process.probabilities()
        return process, probability.take(done, axis=0), se.take(done, axis=0)

    processes, *estimates = zip(*in_parallel(estimate, range(len(risk.keys))), strict=True)
    probability, se = (np.concatenate(own) if len(own) > 1 else own[0] for own in estimates)
    _warn_if_emptied(steps, probability, states, risk.scale)
    absorbing = np.array([state not in cohort.transient for state in states])
    if initial is not None:
        _warn_if_start_is_empty(
            steps, np.flatnonzero((initial > 0) & ~absorbing), states, risk.scale
        )
    return AalenJohansen(
        risk.scale, ci, level, steps, states, absorbing, probability, se, processes
    )


def _are_frequencies(risk: RiskSets, person: np.ndarray, robust: bool | None) -> bool:
    """Whether a weight counts that many persons, which it does only with ``robust=False``."""
    is_sampled = is_robust(robust, None, sampling_weights=True)
    if not risk.weighted:
        return False
    by_person = np.empty(person.max() + 1)
    by_person[person] = risk.weight
    changes = by_person[person] != risk.weight
    if is_sampled:
        may_count = whole_numbers(risk.weight) and risk.weight.max() > 1 and not changes.any()
        if robust is None and may_count:
            warn(
                "The weights are whole numbers, but the errors of aalen_johansen take them as "
                "sampling weights. Say robust=False if they count persons, or robust=True if they "
                "are sampling weights."
            )
        return False
    ids = risk.frame.series(ID).take(risk.rows)
    if tally := Tally.of(changes, ids):
        raise LexisError(
            "With robust=False a weight counts the persons who share a history, but it changes "
            f"between the rows of one ({tally.who}). Give each history its own lex_id and one "
            "weight, or say robust=True for sampling weights."
        )
    return True


def _counts(
    stays: Stays, censored: np.ndarray, weighted: bool, steps: int, states: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By step and state: those at risk, those who move in, and those who are censored."""
    counts = np.zeros((3, steps, states), float if weighted else np.int64)
    count_stays(stays, censored, stays.weight.astype(counts.dtype), *counts)
    return counts[0], counts[1], counts[2]


def read_distribution(start: Any, states: tuple[str, ...], argument: str) -> np.ndarray:
    """One state, or a mapping from states to probabilities, as a vector."""
    shares = start if isinstance(start, Mapping) else {start: 1} if np.ndim(start) == 0 else {}
    initial = np.zeros(len(states))
    for state, share in shares.items():
        is_number = isinstance(share, int | float | np.number)
        initial[find_states([state], states, argument)] += share if is_number else np.nan
    if not ((initial >= 0).all() and abs(initial.sum() - 1) < 1e-6):
        raise LexisError(
            f"{argument} must be a state, or a mapping from states to probabilities that sum to "
            f"1, not {start!r}."
        )
    return initial / initial.sum()


def _check_size(risk: RiskSets, line: Timeline, states: int) -> None:
    """Count the arrays by step and state, and the tree of matrices of the largest group."""
    moves = np.bincount(risk.group[risk.event]).max(initial=0)
    moves = min(moves, np.diff(line.bounds).max())
    sizes.WORKING_VALUES.check(
        6.0 * len(line) * states + (moves / 2 + 4) * states**2,
        f"For {states:,} states and {len(line):,} times, aalen_johansen would hold",
        "Merge states with recode or with cut_many(ordered=False), or round the times.",
    )


def _check_histories(
    risk: RiskSets, person: np.ndarray, source: np.ndarray, target: np.ndarray
) -> None:
    order = np.argsort(person * len(risk.times) + risk.start, kind="stable")
    follows = person[order[1:]] == person[order[:-1]]
    earlier, later = order[:-1][follows], order[1:][follows]
    ids = risk.frame.series(ID).take(risk.rows[later])
    if tally := Tally.of(risk.start[later] < risk.stop[earlier], ids):
        refuse_copies(risk)
        raise LexisError(
            f"aalen_johansen needs each person in one state at a time, but on {risk.scale!r} there "
            f"is an overlap in {counted(tally.rows, 'row')} ({tally.who}). Use a timescale that "
            "never restarts, and see df.lexis.validate()."
        )
    jumps = (risk.start[later] == risk.stop[earlier]) & (source[later] != target[earlier])
    if tally := Tally.of(jumps, ids):
        warn(
            f"In {counted(tally.rows, 'row')}, lex_from is not the lex_to of the row before "
            f"({tally.who}). Such a jump counts as leaving and entering, not as a transition. "
            "See df.lexis.validate()."
        )


def _warn_if_start_is_empty(
    steps: Steps, chosen: np.ndarray, states: tuple[str, ...], scale: str
) -> None:
    """Warn of a state of `start` that nobody is in until others have long been moving."""
    for own, name in zip(steps, group_names(steps.keys), strict=True):
        time, events = steps.time[own], steps.events[own]
        for state in chosen:
            entry = max(int(np.append(steps.at_risk[own, state] > 0, True).argmax()) - 1, 0)
            if events[:entry].sum() > MATERIAL * events.sum():
                where = ", ".join(filter(None, [name, f"in {states[state]!r}"]))
                warn(describe_gap(scale, time[0], time[entry], where))
                return


def _warn_if_emptied(
    steps: Steps, probability: np.ndarray, states: tuple[str, ...], scale: str
) -> None:
    """With delayed entry, one early move in a risk set of one can empty a state for good."""
    for own in steps:
        for state in np.flatnonzero(probability[own.stop - 1] == 0):
            held = np.flatnonzero(probability[own, state])
            step = own.start + held[-1] + 1 if len(held) else own.stop
            if steps.at_risk[step + 1 : own.stop, state].any():
                warn(
                    f"The probability of {states[state]!r} falls to 0 at {scale} "
                    f"{steps.time[step]:g}, with {steps.at_risk[step, state]:g} at risk, and stays "
                    "there, though others enter in that state later. Start where more are at "
                    f"risk, with restrict({scale}=(start, None))."
                )
                return
