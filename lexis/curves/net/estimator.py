"""The three estimators of net survival, for one group, in continuous time.

Each is the product-limit of the deaths, divided by the population's survival:

    survival = product(1 - deaths / at_risk) * exp(population_hazard),
    variance of its logarithm = sum(squares / at_risk**2),

where `squares` sums the squared weights of those who die. Let H(t) be a person's own cumulative
population hazard, and h(t) its rate.

Pohar Perme    Each person has the weight exp(H), in `deaths`, in `at_risk` and in the mean of h
               that is integrated. That mean is the derivative of log(at_risk), so from one entry or
               exit to the next, `population_hazard` grows by exactly the change in log(at_risk).
Ederer II      No weights. It grows by the mean change in H of those at risk.
Ederer I       No weights. It is -log of the mean of exp(-H) over all who started.

Perme MP, Stare J, Estève J (2012). On estimation in relative survival. Biometrics 68, 113-120.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from lexis.curves.net.matching import Lines
from lexis.kernels.runtime import TOLERANCE

Method = Literal["pohar-perme", "ederer2", "ederer1"]

_POWERS = {"pohar-perme": 1, "ederer2": 0, "ederer1": -1}


@dataclass(frozen=True, eq=False)
class Estimator:
    """One group's curve at its steps, and what carries it exactly from one step to the next."""

    lines: Lines
    method: Method
    at_risk: np.ndarray
    deaths: np.ndarray
    squares: np.ndarray
    product_limit: np.ndarray
    population_hazard: np.ndarray
    onward_sum: np.ndarray
    """The sum over those at risk just after each step of exp(H), H or exp(-H), by method."""
    onward_weight: np.ndarray
    """And the sum of their own weights, which is 0 if there is nobody."""
    exit_factor: np.ndarray
    """What each row's weight is multiplied by at its end."""

    @classmethod
    def of(cls, lines: Lines, method: Method) -> Self:
        steps, power, endless = lines.steps, _POWERS[method], method == "ederer1"
        sums, at_exit = lines.sums(lines.time, power, endless)
        entering, leaving = (np.exp(power * h) if power else h for h in (lines.before, at_exit))
        gone = ~lines.leaves if endless else slice(None)
        onward = sums - steps.exits(gone, lines.weight * leaving)
        onward += steps.entries(slice(None), lines.weight * entering)
        count, present = steps.at_risk(), steps.at_risk(lines.weight)
        onward_weight = np.ones(len(count)) if endless else np.append(present[1:], 0)
        growth = _growth(power, onward[:-1], sums[1:], onward_weight[:-1])

        factor = leaving if power == 1 else np.ones(len(leaving))
        at_risk = np.where(count > 0, sums, 0) if power == 1 else present
        deaths = steps.exits(lines.event, lines.weight * factor).astype(float)
        # Rounding must not leave a sliver at risk when all die.
        at_risk = np.where(count == steps.exits(lines.event), deaths, at_risk)
        squares = steps.exits(lines.event, lines.square * factor**2).astype(float)
        product = np.cumprod(1 - _share(deaths, at_risk))
        hazard = np.append(0, growth.cumsum())
        return cls(
            lines, method, at_risk, deaths, squares, product, hazard, onward, onward_weight, factor
        )

    @property
    def variance_terms(self) -> np.ndarray:
        """What each step adds to the variance of the logarithm of survival."""
        return _share(self.squares, self.at_risk**2)

    def step(self, times: np.ndarray) -> np.ndarray:
        """The last step at or before each time, or else the first."""
        return np.maximum(self.lines.time.searchsorted(times + TOLERANCE, "right") - 1, 0)

    def hazard_at(self, times: np.ndarray) -> np.ndarray:
        """`population_hazard` at any times."""
        step = self.step(times)
        hazard = self.population_hazard[step]
        between = (times > self.lines.time[step] + TOLERANCE) & (self.onward_weight[step] > 0)
        if between.any():
            power, step = _POWERS[self.method], step[between]
            distinct, index = np.unique(times[between], return_inverse=True)
            sums = self.lines.sums(distinct, power, self.method == "ederer1")[0][index]
            hazard[between] += _growth(power, self.onward_sum[step], sums, self.onward_weight[step])
        return hazard

    def net(
        self, times: np.ndarray, given: float | None = None, extend: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Net survival and its variance; if `given`, of those who reach that time, if any do."""
        factors, terms = 1 - _share(self.deaths, self.at_risk), self.variance_terms
        if given is None:
            hazard = self.hazard_at(times)
        else:
            past = slice(self.step(np.array([given]))[0] + 1)
            factors[past], terms[past] = 1, 0
            hazard = self.hazard_at(np.append(times, given))
            hazard = hazard[:-1] - hazard[-1]
        step = self.step(times)
        survival = factors.cumprod()[step] * np.exp(hazard)
        if given is not None:
            last = self.lines.time[-1]
            unknown = times > last + TOLERANCE
            if given < last - TOLERANCE:
                unknown &= (survival > 0) & (not extend)
            else:
                unknown |= self.deaths[-1] == self.at_risk[-1]
            survival[unknown] = np.nan
        return survival, survival**2 * terms.cumsum()[step]

    def crude(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of death from the disease and from other causes, and their variances.

        For Ederer II's method. `other` is the integral of all-cause survival times the population's
        hazard. A death at u scales all that follows it, so with F for either probability the
        variance is the sum of `variance_terms` times (F(t) - F(u) - c)**2, where c is survival at
        u for the disease, and 0 for other causes.
        """
        step, alive, hazard = self.step(times), self.product_limit, self.population_hazard
        other = np.append(0, np.cumsum(alive[:-1] * np.diff(hazard)))
        found = other[step] + alive[step] * (self.hazard_at(times) - hazard[step])
        probability, terms = np.array([1 - alive[step] - found, found]), self.variance_terms
        variance = np.empty_like(probability)
        for cause, centre in enumerate([1 - other, other]):
            m0, m1, m2 = (np.cumsum(terms * centre**k)[step] for k in range(3))
            variance[cause] = probability[cause] ** 2 * m0 - 2 * probability[cause] * m1 + m2
        return probability, np.maximum(variance, 0)


def _growth(power: int, begin: np.ndarray, end: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The population hazard over stretches with no entry or exit, from the sums at both ends."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            weight > 0, power * np.log(end / begin) if power else (end - begin) / weight, 0
        )


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=part > 0)
