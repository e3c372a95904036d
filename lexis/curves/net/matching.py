"""Rows at risk, each matched to the population's rates along its life line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from lexis.core.errors import LexisError, counted
from lexis.core.findings import Tally
from lexis.curves.clusters import members
from lexis.curves.risk_sets import RiskSets, risk_sets, single_outcome
from lexis.curves.timeline import Timeline, all_but
from lexis.followup.cohort import Cohort
from lexis.followup.columns import ID
from lexis.followup.groups import Grouping
from lexis.inference.weights import whole_numbers
from lexis.kernels.hazard_sums import hazard_sums
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.walk import LifeLines, RateGrid, integrate_rates
from lexis.population.expected import Reference
from lexis.population.lookup import by_stratum
from lexis.population.ratetable import RateTable
from lexis.times.calendar import lies_within

_MOST_HAZARD = 60.0


@dataclass(frozen=True, eq=False)
class Lines:
    """The rows of one curve. A row is at risk at ``time[k]`` when ``start < k <= stop``."""

    table: RateTable
    time: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    enters: np.ndarray
    """Whether the row begins a person's time in the curve, and is not the rest of a split."""
    leaves: np.ndarray
    person: np.ndarray
    weight: np.ndarray
    square: np.ndarray
    """The weight in a variance: itself if it is a frequency, and otherwise its square."""
    key: np.ndarray
    """The stratum of the rate table."""
    clocks: np.ndarray
    """By timescale of the table, its value at each row's start."""
    before: np.ndarray
    """The person's cumulative population hazard at the row's start."""

    def take(self, rows: np.ndarray | slice) -> Self:
        names = [field.name for field in fields(self)[2:]]
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

    @property
    def steps(self) -> Timeline:
        return Timeline(self.time, np.array([0, len(self.time)]), self.start, self.stop)

    def sums(
        self, times: np.ndarray, power: int, endless: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """`hazard_sums`. If `endless`, persons stay at risk after their last row."""
        entry, exit_ = self.time[self.start], self.time[self.stop]
        exit_ = np.where(self.leaves, np.inf, exit_) if endless else exit_
        walk, grid = _walk(self.table, self.key, self.clocks, exit_ - entry)
        return hazard_sums(walk, grid, (entry, exit_), self.weight, self.before, power, times)


def _walk(
    table: RateTable, key: np.ndarray, clocks: np.ndarray, length: np.ndarray
) -> tuple[LifeLines, RateGrid]:
    breaks = [bands.breaks for bands in table.bands.values()]
    return LifeLines(list(clocks), length, breaks), RateGrid(by_stratum(table), key)


@dataclass(frozen=True, eq=False)
class Matched:
    """All rows at risk, checked against the rate table."""

    risk: RiskSets
    reference: Reference
    person: np.ndarray
    key: np.ndarray
    clocks: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        task: str,
        rates: RateTable,
        outside: str,
        scale: str | None,
        outcome: tuple[Any, Any],
        weights: Any,
        groupings: Sequence[Grouping],
    ) -> Self:
        """`outcome` is `to` and `from_`. The first of the `groupings` gives the risk sets' keys."""
        reference = Reference.of(cohort, rates, outside)
        deaths = single_outcome(cohort, *outcome, task, *groupings)
        cohort, bound = (cohort, None) if weights is None else cohort.bind(weights, "weights")
        frame = cohort.source.in_memory(task)
        at_risk, event = deaths.mark(frame)
        matches = reference.match(frame)
        findings = reference.check(frame, at_risk, event, matches)
        reference.report(findings)
        if reference.window:
            frame = reference.crop(frame)
            cohort, matches = replace(cohort, source=frame), reference.match(frame)
            weights = None if bound is None else frame.numbers(bound.column)
        risk = risk_sets(
            cohort, task, scale, outcome=deaths, grouping=groupings[0], weights=weights
        )
        key = reference.grid(frame, matches).key[risk.rows]
        clocks = np.array([frame.numbers(name)[risk.rows] for name in rates.scales])
        length = risk.times[risk.stop] - risk.times[risk.start]
        expected = integrate_rates(*_walk(reference.table, key, clocks, length))
        if np.isnan(expected).any():
            gaps = reference.gaps(frame, ~all_but(risk.rows, len(frame)))
            reference.report({**findings, "outside": Tally(), "gaps": gaps})
        return cls(risk, reference, members(risk), key, clocks, expected)

    def tally(self, mask: np.ndarray) -> Tally:
        return Tally.of(mask, lambda: self.risk.frame.series(ID).take(self.risk.rows))

    def expected_after(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows that last beyond a time, and the deaths that each expects from then on."""
        risk = self.risk
        rows = np.flatnonzero(risk.stop >= risk.times.searchsorted(time, "right"))
        entry, exit_ = risk.times[risk.start[rows]], risk.times[risk.stop[rows]]
        start = np.maximum(entry, time)
        clocks = self.clocks.take(rows, axis=1) + (start - entry)
        walk = _walk(self.reference.table, self.key[rows], clocks, exit_ - start)
        return rows, integrate_rates(*walk)

    def hazard_before(self, from_origin: bool) -> np.ndarray:
        """Each person's cumulative population hazard at the start of each row.

        With `from_origin` it counts from 0 on the timescale, through any time that the frame lacks.
        """
        risk, person = self.risk, self.person
        entry, exit_ = risk.times[risk.start], risk.times[risk.stop]
        single = person.max() + 1 == len(person)
        order = (
            np.arange(len(person)) if single else np.argsort(person * len(risk.times) + risk.start)
        )
        earlier, later = order[:-1], order[1:]
        follows = (person[earlier] == person[later]) & (risk.stop[earlier] <= risk.start[later])
        earlier, later = earlier[follows], later[follows]
        unseen = np.maximum(entry, 0)
        unseen[later] = entry[later] - exit_[earlier]
        added = self._unseen_hazard(unseen) if from_origin else np.zeros(len(person))
        added[later] += self.expected[earlier]
        if len(later):
            total, first = np.cumsum(added[order]), np.append(True, ~follows)
            added[order] = total - (total - added[order])[first][first.cumsum() - 1]
        if tally := self.tally(added + self.expected > _MOST_HAZARD):
            raise LexisError(
                f"At these rates nobody would live as long as {counted(tally.rows, 'row')} "
                f"({tally.who}) say. Check that the rates are per person-year (see unit= of "
                "RateTable), and that the timescales are in years."
            )
        return added

    def _unseen_hazard(self, length: np.ndarray) -> np.ndarray:
        """The integral of the rates over the `length` of time before each row."""
        hazard, needed, table = np.zeros(len(length)), length > TOLERANCE, self.reference.table
        if not needed.any():
            return hazard
        clocks = self.clocks - length
        why = (
            f"Pohar Perme's weights count from {self.risk.scale} 0, also for those who enter "
            "later. scale= must be the time since diagnosis."
        )
        for (scale, bands), then, now in zip(table.bands.items(), clocks, self.clocks, strict=True):
            early = ~lies_within(then, bands.limits[0], np.inf)
            if self.reference.outside == "nearest":  # but not to before birth
                early = (then < -1) & (now >= 0)
            if tally := self.tally(needed & early):
                raise LexisError(
                    f"There are no rates for {scale} {then[needed].min():.8g} (the table has "
                    f"{bands}), for {counted(tally.rows, 'row')} ({tally.who}). {why} If it is, "
                    "pass outside='nearest' to carry the edge rates on."
                )
        walk = _walk(table, self.key[needed], clocks[:, needed], length[needed])
        hazard[needed] = integrate_rates(*walk)
        if tally := self.tally(np.isnan(hazard)):
            raise LexisError(
                f"The rate table has gaps in the time before {counted(tally.rows, 'row')} "
                f"({tally.who}). {why} If it is, fill in the table."
            )
        return hazard

    def lines(
        self, line: Timeline, before: np.ndarray, factor: np.ndarray | None = None
    ) -> Iterator[Lines]:
        """The rows of each group of `line`, with their weights times any `factor`."""
        risk = self.risk
        weight, square = risk.weight, risk.weight if whole_numbers(risk.weight) else risk.weight**2
        if factor is not None:
            weight, square = weight * factor, square * factor**2
        ends, begins = line.joints(self.person, ~risk.event)
        every = Lines(
            *(self.reference.table, line.time, line.start, line.stop, risk.event),
            *(all_but(begins, len(risk)), all_but(ends, len(risk)), self.person, weight, square),
            *(self.key, self.clocks, before),
        )
        if len(line.bounds) == 2:
            yield every
            return
        group = line.bounds.searchsorted(line.start, "right") - 1
        order = np.argsort(group, kind="stable")
        rows = pairwise(group[order].searchsorted(np.arange(len(line.bounds))))
        for (first, end), (low, high) in zip(rows, pairwise(line.bounds), strict=True):
            own = every.take(order[first:end])
            yield replace(own, time=line.time[low:high], start=own.start - low, stop=own.stop - low)
