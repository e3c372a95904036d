"""Fine and Gray's weighted partial likelihood, and each person's influence on it.

It is Cox's, with Breslow's handling of ties, but whoever had a competing event at T stays in the
risk sets of later times t with the weight chance(t) / chance(T). That weight is a factor for the
time and a factor for the person, so those persons add

    chance(t) * sum over T < t of w exp(x'β) / chance(T)

to S0: one running sum, and no row for each person and time.

Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a competing risk.
Journal of the American Statistical Association 94, 496-509.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from lexis.curves.first_events import FirstEvents
from lexis.inference.aliasing import Aliasing
from lexis.inference.newton import Derivatives
from lexis.kernels.cox_ranges import add_at, products, sum_by_row, sum_by_slot
from lexis.kernels.running import running_sums
from lexis.models.cox.event_times import EventTimes
from lexis.models.cox.partial_likelihood import CoxDerivatives, PartialLikelihood
from lexis.models.cox.residuals import sum_by
from lexis.models.cox.risk_data import RiskData
from lexis.models.fine_gray.observation import Observation


@dataclass(frozen=True, eq=False)
class Competing:
    """The persons with a competing event that some event follows, and what weights them."""

    observation: Observation
    rows: np.ndarray
    inverse_chance: np.ndarray
    """At the exit of each of `rows`."""
    steps: np.ndarray
    """Of each slot, in `observation`."""
    bounds: np.ndarray
    """Where each stratum's slots begin, and where the last one's end."""

    @classmethod
    def of(cls, persons: FirstEvents, data: RiskData, times: EventTimes) -> Self:
        observation = Observation.of(persons)
        exits = observation.line.stop
        rows = np.flatnonzero(persons.competes & (data.stop < times.bounds[persons.risk.group + 1]))
        inverse_chance = 1 / observation.chance[exits[rows]]
        return cls(observation, rows, inverse_chance, exits[data.first_event_rows], times.bounds)

    def evaluate(self, data: RiskData, beta: np.ndarray) -> CoxDerivatives:
        """The likelihood at `beta`. Where risk scores overflow, it is not `finite`."""
        with np.errstate(all="ignore"):
            return SubdistributionSums(data, self, beta).derivatives(beta)

    def likelihood(
        self, data: RiskData, aliasing: Aliasing, clusters: np.ndarray | None
    ) -> FineGrayLikelihood:
        events, start = float(data.deaths.sum()), np.zeros(data.size)
        return FineGrayLikelihood(data, aliasing, clusters, events, start, competing=self)


class SubdistributionSums:
    """The weighted risk sets at `beta`: `mean` is S1 / S0, and `hazard` is events / S0."""

    def __init__(self, data: RiskData, competing: Competing, beta: np.ndarray) -> None:
        self.data, self.competing = data, competing
        self.risk = np.exp(data.x @ beta)
        weighted, rows = self.risk * data.weight, competing.rows
        self._chance = competing.observation.chance[competing.steps, None]
        self._carried = weighted[rows] * competing.inverse_chance
        self._stop = data.stop.copy()
        self._stop[data.events] += 1
        sums = np.zeros((data.slots, data.size + 1))
        add_at(data.stop[rows], self._carried, data.x.take(rows, axis=0), sums)
        sums = running_sums(sums, competing.bounds) * self._chance
        sums += sum_by_slot(data.first, self._stop, weighted, data.x, data.slots)
        self.total = sums[:, 0]
        self.mean, self.hazard = sums[:, 1:] / sums[:, :1], data.deaths / self.total

    def exposure(self, values: np.ndarray) -> np.ndarray:
        """For each person, the sums over slots of `values`, times the weight in the risk set."""
        data, competing = self.data, self.competing
        sums = sum_by_row(data.first, self._stop, values)
        later = running_sums(values * self._chance, competing.bounds, backward=True)
        later = later.take(data.stop[competing.rows], axis=0)
        sums[competing.rows] += later * competing.inverse_chance[:, None]
        return sums

    def derivatives(self, beta: np.ndarray) -> CoxDerivatives:
        data = self.data
        observed = data.event_weight @ data.event_z
        expected = data.weight * self.risk * self.exposure(self.hazard[:, None])[:, 0]
        moments = products(data.x, expected)
        information = moments - products(self.mean, data.deaths)
        loglik = float(observed @ beta - data.deaths @ np.log(self.total))
        score = observed - data.deaths @ self.mean
        return CoxDerivatives(loglik, score, (information + information.T) / 2, moments.diagonal())

    def influence(self, by_slot: np.ndarray, by_person: np.ndarray | None = None) -> np.ndarray:
        """One person's part in the sum of `(by_person - by_slot) dM`, for each column.

        dM is the event less its expectation. A person takes part through his or her own dM, and
        through the weights of others: Fine and Gray's η and ψ.
        """
        data, competing, hazard = self.data, self.competing, self.hazard[:, None]
        if not by_slot.size:
            return np.zeros((len(self.risk), 0))
        own = self.exposure(by_slot * hazard)
        if by_person is not None:
            own -= by_person * self.exposure(hazard)
        own *= self.risk[:, None]
        own[data.events] -= by_slot.take(data.event_slot, axis=0)
        if by_person is not None:
            own[data.events] += by_person.take(data.events, axis=0)

        # The pairs of a competing event before a step, and an event at or after it.
        line, rows = competing.observation.line, competing.rows
        values = np.empty((len(rows), 0)) if by_person is None else by_person.take(rows, axis=0)
        earlier = np.zeros((len(line), values.shape[1] + 1))
        add_at(line.stop[rows] + 1, self._carried, values, earlier)
        later = np.zeros((len(line), by_slot.shape[1] + 1))
        add_at(competing.steps, self._chance[:, 0] * self.hazard, by_slot, later)
        earlier, later = running_sums(earlier, line.bounds), running_sums(later, line.bounds, True)
        spanning = -earlier[:, :1] * later[:, 1:]
        if by_person is not None:
            spanning += earlier[:, 1:] * later[:, :1]
        own += competing.observation.influence(spanning)
        return own


@dataclass(frozen=True, eq=False, kw_only=True)
class FineGrayLikelihood(PartialLikelihood):
    """Without `clusters`, each row stands for as many independent persons as its weight."""

    competing: Competing

    def derivatives(self, position: np.ndarray) -> Derivatives:
        data, basis = self.working
        return self.competing.evaluate(data, basis @ position).in_basis(basis)

    def cluster_scores(self, position: np.ndarray) -> np.ndarray:
        data, basis = self.working
        sums = SubdistributionSums(data, self.competing, basis @ position)
        return self.by_cluster(sums.influence(sums.mean, data.x)) @ basis

    def by_cluster(self, influence: np.ndarray) -> np.ndarray:
        """Rows whose cross-products are the covariance, from one person's influence in each row."""
        weight = self.data.weight[:, None]
        if self.clusters is None:
            return influence * np.sqrt(weight)
        return sum_by(self.clusters, influence * weight)
