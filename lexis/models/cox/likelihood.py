"""The partial likelihood and its derivatives, at one value of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from lexis.kernels import cox_ties
from lexis.kernels.cox_ranges import add_at, products
from lexis.kernels.runtime import map_chunks
from lexis.models.cox.sample import Sample, Survivors

TIES = ("efron", "breslow", "discrete", "exact")

_TIED_CHUNKS = 8


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A log-likelihood with its score and information."""

    beta: np.ndarray
    loglik: float
    score: np.ndarray
    information: np.ndarray
    moments: np.ndarray
    """The diagonal of the information before the risk sets' means come off: its rounding scale."""

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.loglik, self.score, self.information))


class Slots:
    """Each slot's risk set at `beta`, with ties handled as Efron or as Breslow does.

    Sums of scores times covariates are held as shares of the whole risk set's score, `total`.
    """

    def __init__(self, sample: Sample, beta: np.ndarray, efron: bool) -> None:
        self.sample = sample
        self.survivors = Survivors(sample, beta)
        self.surviving = self.survivors.by_slot()
        """The survivors' sums, not as shares: of scores, then of scores times covariates."""
        self.event_eta = sample.event_z @ beta
        self.event_risk = sample.event_weight * np.exp(self.event_eta)
        sums = np.zeros_like(self.surviving)
        add_at(sample.event_slot, self.event_risk, sample.event_z, sums)
        # Only slots where Efron's steps differ from one another need more than the mean.
        self.stepped = np.flatnonzero(sample.tied > 1) if efron else np.zeros(0, np.intp)
        at, failing = self.stepped, sums[self.stepped]
        sums += self.surviving
        self.total = sums[:, 0].copy()
        total = self.total[at]
        self._surviving = self.surviving[at, 1:] / total[:, None]
        self._failing = failing[:, 1:] / total[:, None]
        self._steps = cox_ties.efron_sums(failing[:, 0] / total, sample.tied[at])
        self.mean = sums[:, 1:] / self.total[:, None]
        self.mean[at] = self._mix(1, 2)

    def _mix(self, surviving: int, failing: int) -> np.ndarray:
        steps = self._steps[:, :, None]
        return steps[surviving] * self._surviving + steps[failing] * self._failing

    def _stepwise(self, values: np.ndarray, row: int) -> np.ndarray:
        values[self.stepped] *= self._steps[row]
        return values

    @cached_property
    def hazard(self) -> np.ndarray:
        """The increment of the baseline hazard, which a survivor of the slot is exposed to."""
        return self._stepwise(self.sample.deaths / self.total, 1)

    @cached_property
    def own_hazard(self) -> np.ndarray:
        """The part of it that an event of the slot is exposed to."""
        return self._stepwise(self.sample.deaths / self.total, 2)

    def hazard_variance(self) -> np.ndarray:
        """The variance of `hazard`, were the coefficients known."""
        sample = self.sample
        # Sampling weights count no events, so the variance must not shrink as they grow.
        squares = sample.deaths if sample.frequencies else sample.sum_events(sample.event_weight**2)
        return self._stepwise(squares / self.total**2, 3)

    def hazard_times_mean(self, own: bool = False) -> np.ndarray:
        """`hazard`, or `own_hazard`, times the mean covariates, summed over Efron's steps."""
        mean = self.mean.copy()
        mean[self.stepped] = self._mix(4, 5) if own else self._mix(3, 4)
        return mean * (self.sample.deaths / self.total)[:, None]

    def log_total(self) -> np.ndarray:
        """The mean log of the risk set's score."""
        logs = np.log(self.total)
        logs[self.stepped] += self._steps[0]
        return logs

    def mean_products(self, weight: np.ndarray) -> np.ndarray:
        """The weighted sum over slots of the outer product of the mean covariates."""
        plain, stepped = weight.copy(), weight[self.stepped, None]
        plain[self.stepped] = 0
        return (
            products(self.mean, plain)
            + self._surviving.T @ (stepped * self._mix(3, 4))
            + self._failing.T @ (stepped * self._mix(4, 5))
        )


def evaluate(sample: Sample, beta: np.ndarray) -> Likelihood:
    """The likelihood at `beta`. Where risk scores overflow, it is not `finite`."""
    with np.errstate(all="ignore"):
        slots = Slots(sample, beta, efron=sample.ties == "efron")
        # With a single event, all four ways of handling ties agree.
        simple = (sample.tied == 1) | (sample.ties in ("efron", "breslow"))
        deaths, counted = sample.deaths * simple, simple[sample.event_slot]
        weight = sample.event_weight * counted
        loglik = weight @ slots.event_eta - deaths @ slots.log_total()
        score = weight @ sample.event_z - deaths @ slots.mean
        information = -slots.mean_products(deaths)
        hazard = slots.hazard * simple
        if not simple.all() and sample.ties == "exact":
            loglik += _add_orderings(slots, ~simple, hazard, score, information)

        own = slots.event_risk * slots.own_hazard[sample.event_slot] * counted
        moments = _survivor_products(slots, hazard) + products(sample.event_z, own)
        information += moments
        scale = moments.diagonal()
        if not simple.all() and sample.ties == "discrete":
            loglik += _add_subsets(sample, beta, np.flatnonzero(~simple), score, information)
            scale = scale + (sample.deaths * ~simple) @ _second_moments(sample)
    return Likelihood(beta, float(loglik), score, (information + information.T) / 2, scale)


def _survivor_products(slots: Slots, hazard: np.ndarray) -> np.ndarray:
    """The survivors' outer products times score and `hazard`, summed by row instead of by slot.

    So no slot ever holds a matrix.
    """
    sample = slots.sample
    total = np.zeros((sample.size, sample.size))
    pairs = list(combinations_with_replacement(np.unique(sample.function), 2))
    for one, other in pairs:
        values = hazard * sample.g[:, one] * sample.g[:, other] if other else hazard
        whole = products(sample.x, slots.survivors.by_row(values[:, None])[:, 0])
        block = np.outer(sample.function == one, sample.function == other)
        np.copyto(total, whole, where=block | block.T)
    return total


def _second_moments(sample: Sample) -> np.ndarray:
    """The rough size of each squared covariate at each slot."""
    squares = np.einsum("ij,ij->j", sample.x, sample.x) / len(sample.x)
    return np.broadcast_to(squares * sample.factors() ** 2, (sample.slots, sample.size))


def _add_orderings(
    slots: Slots, tied: np.ndarray, hazard: np.ndarray, score: np.ndarray, information: np.ndarray
) -> float:
    """Add the exact likelihood of the `tied` slots, and set their survivors' `hazard`."""
    sample = slots.sample
    # Where no one survives, the events come first for certain.
    tied = tied & (slots.surviving[:, 0] > 0)
    events = np.flatnonzero(tied[sample.event_slot])
    slot = (np.cumsum(tied) - 1)[sample.event_slot[events]]
    total = slots.surviving[tied, 0]
    mean = slots.surviving[tied, 1:] / total[:, None]
    exposure = np.zeros(len(total))
    loglik = cox_ties.orderings(
        np.searchsorted(slot, np.arange(len(total) + 1)),
        np.exp(slots.event_eta[events]) / total[slot],
        sample.event_weight[events],
        sample.event_z[events] - mean[slot],
        exposure,
        score,
        information,
    )
    hazard[tied] = exposure / total
    information -= products(mean, exposure)
    return loglik


def _add_subsets(
    sample: Sample, beta: np.ndarray, tied: np.ndarray, score: np.ndarray, information: np.ndarray
) -> float:
    """Add the discrete likelihood of the `tied` slots."""
    event = np.zeros(len(sample.first), bool)
    event[sample.events] = True
    by_entry = np.argsort(sample.first, kind="stable")
    rows = (by_entry, sample.first, sample.stop, event, sample.weight, sample.x)
    factors = np.ones((len(tied), sample.size))
    factors *= sample.factors(tied)

    def part(at: slice) -> tuple[float, np.ndarray, np.ndarray]:
        sums = np.zeros_like(score), np.zeros_like(information)
        return cox_ties.conditional_logistic(tied[at], *rows, factors[at], beta, *sums), *sums

    loglik = 0.0
    for value, slope, curve in map_chunks(part, len(tied), len(tied) // _TIED_CHUNKS + 1):
        loglik += value
        score += slope
        information += curve
    return loglik
