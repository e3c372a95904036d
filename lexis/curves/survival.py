"""The Kaplan-Meier and Nelson-Aalen curves, and what is read off them.

`lexis.curves.estimators` computes them. The restricted mean (Klein and Moeschberger 2003) is

    mean = first entry + sum(area),    area = survival * the step's length before `until`.

A change in -log(survival) at one step scales all the area `remaining` after it, so the mean varies
as the sum of those changes times `remaining`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import check_positive, listed, warn
from lexis.core.types import Numbers, Times
from lexis.curves.base import Curve, warn_if_before
from lexis.curves.quantiles import quantile_table
from lexis.curves.smoothing import GRID_POINTS, choose_bandwidth, smooth_hazard, stretches
from lexis.curves.starts import MATERIAL
from lexis.curves.variance import Variance
from lexis.frames import is_single
from lexis.inference.limits import (
    Limits,
    plain_limits,
    positive_limits,
    probability_limits,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class SurvivalCurve(Curve):
    """The time to one event.

    Attributes
    ----------
    to : tuple of str
        The states that count as the event.
    """

    to: tuple[str, ...]
    _survival: np.ndarray
    _log_se: np.ndarray
    """The standard error of the logarithm of survival."""
    _variance: Variance

    _title: ClassVar[str]

    @property
    def robust(self) -> bool:
        """Whether the standard errors come from the infinitesimal jackknife."""
        return self._variance.rows is not None

    def quantile(self, q: Numbers = 0.5) -> pd.DataFrame:
        """The times by which the fractions `q` have had the event.

        Returns
        -------
        DataFrame
            The keys, ``q``, ``time``, ``lower`` and ``upper``; missing where not reached. The
            limits are the times at which the limits of the curve fall to 1 - q.

        Notes
        -----
        The quantile is the first time at which survival is at most 1 - q. Where the curve rests
        exactly at that height, it is the middle of the flat stretch. The limits hold the times at
        which a test of S(t) = 1 - q would not reject, on the scale of `ci`.

        References
        ----------
        Brookmeyer R, Crowley J (1982). A confidence interval for the median survival time.
            Biometrics 38:29-41.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> leukaemia = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> leukaemia.lexis.kaplan_meier(by="treated").quantile(0.5)
           treated    q  time  lower  upper
        0        0  0.5   8.0    4.0   11.0
        1        1  0.5  23.0   13.0    NaN
        """
        fractions = _count(q)
        self._check_size("quantile", "Ask for fewer.", groups=len(self._steps.keys), q=fractions)
        tables = []
        for own in self._steps:
            time, survival = self._steps.time[own], self._survival[own]
            tables.append(quantile_table(time, survival, *self._survival_limits(own), q, time[-1]))
        return self._steps.stacked(tables)

    def mean(self, until: Times) -> pd.DataFrame:
        """The restricted mean: the expected time of the event, counting any later one as `until`.

        On a timescale that starts at 0, this is the area under the survival curve. On another, both
        `until` and the mean are values of the timescale, such as ages. Subtract the ``first_entry``
        of `groups` for the time lived since, which is what `AalenJohansen.mean` gives.

        Returns
        -------
        DataFrame
            The keys, ``until``, ``mean``, ``se``, ``lower`` and ``upper``.

        Notes
        -----
        The mean is the first entry plus the area under the curve from there to `until`. With A the
        area that is left after an event time, at which d of n have the event, the Kaplan-Meier mean
        has

            se^2 = sum of A^2 d / (n (n - d)).

        For a Nelson-Aalen curve the denominator is n^2. A robust curve uses the jackknife.

        References
        ----------
        Klein JP, Moeschberger ML (2003). Survival Analysis: Techniques for Censored and Truncated
            Data, 2nd edition. Springer.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.kaplan_meier("per").mean(until=2010).round(2)
            until    mean    se    lower    upper
        0  2010.0  2009.0  0.71  2007.61  2010.39
        """
        steps, limits = self._steps, self._read_times(until, "until")
        warn_if_before(limits, steps.time.min(), self.scale)
        last = steps.bounds[1:] - 1
        self._warn_past_last_exit(limits, "events")
        self._warn_of_unlike_starts(limits)
        self._check_size("mean", "Ask for fewer times.", groups=len(last), times=len(limits))
        following = np.append(steps.time[1:], np.inf)
        following[last] = np.inf
        mean, variance = np.empty((2, len(last), len(limits)))
        for at, limit in enumerate(limits):
            area = self._survival * (np.minimum(following, limit) - np.minimum(steps.time, limit))
            remaining = np.concatenate([np.cumsum(area[own][::-1])[::-1] for own in steps])
            first = steps.bounds[:-1]
            mean[:, at] = np.minimum(steps.time[first], limit) + remaining[first]
            variance[:, at] = self._variance.of_sum(remaining)[last]
        mean, se = mean.ravel(), np.sqrt(variance.ravel())
        lower, upper = plain_limits(mean, se, self.level)
        columns = {"until": np.tile(limits, len(last)), "mean": mean, "se": se}
        group = np.repeat(np.arange(len(last)), len(limits))
        return steps.keyed(group, columns | {"lower": lower, "upper": upper})

    def plot(
        self,
        kind: Literal["survival", "failure", "log-log", "cumulative_hazard", "hazard"]
        | None = None,
        *,
        at_risk: bool | None = None,
        times: Times | None = None,
        bandwidth: float | None = None,
        bands: bool | None = None,
        label: str | None = None,
        line: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves with their confidence bands, and the numbers at risk below them.

        Parameters
        ----------
        kind : str, optional
            "survival", "failure" or "log-log"; for Nelson-Aalen curves also "cumulative_hazard",
            their default, and "hazard".
        at_risk : bool, optional
            Whether to add the table. By default, not to log-log curves, hazards or axes in use,
            though curves with new labels add their rows to a table that is there.
        times : sequence, optional
            The ticks of the time axis and the table, from its first to its last.
        bandwidth : float, optional
            That of the smoothed hazard.
        bands, label, line
            `bands` says whether to draw confidence bands; by default, unless they would hide the
            lines. `label` goes in the legend, and `line` holds matplotlib's line properties.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> leukaemia = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> leukaemia.lexis.kaplan_meier(by="treated").plot().get_xlabel()
        'week'
        """
        return draw(self, kind, at_risk, times, bandwidth, ax, bands=bands, label=label, line=line)

    def _warn_of_unlike_starts(self, limits: np.ndarray) -> None:
        """Warn if one curve has fallen before another begins."""
        entries = self._steps.time[self._steps.bounds[:-1]]
        latest = min(entries.max(), limits.max(initial=-np.inf))
        if (self._survival[self._steps.time <= latest] < 1 - MATERIAL).any():
            warn(
                f"The groups begin between {self.scale} {entries.min():g} and {entries.max():g}, "
                "and each mean is of those who reach their group's first entry. Give them one "
                f"start, with restrict({self.scale}=({entries.max():g}, None))."
            )

    @abstractmethod
    def _survival_limits(self, step: Any) -> Limits: ...

    def _is_final(self, step: np.ndarray) -> np.ndarray:
        return self._survival[step] == 0

    def _summary(self) -> tuple[str, pd.DataFrame]:
        median = self.quantile(0.5)
        heading = f"{self._title} estimate for {listed(self.to)} on the timescale {self.scale!r}"
        return heading + (", with robust errors" if self.robust else ""), self.groups.assign(
            median=median["time"], lower=median["lower"], upper=median["upper"]
        )


@dataclass(frozen=True, repr=False, eq=False)
class KaplanMeier(SurvivalCurve):
    """The product-limit estimate of survival, made by ``df.lexis.kaplan_meier``.

    Its tables hold ``survival``, ``se``, ``lower`` and ``upper``. The last three are missing once
    survival is 0.
    """

    _title = "Kaplan-Meier"

    def _se(self, step: Any) -> np.ndarray:
        survival = self._survival[step]
        return np.where(survival > 0, survival * self._log_se[step], np.nan)

    def _survival_limits(self, step: Any) -> Limits:
        return probability_limits(self._survival[step], self._se(step), self.ci, self.level)

    def _estimates(self, step: np.ndarray) -> dict[str, np.ndarray]:
        lower, upper = self._survival_limits(step)
        survival = self._survival[step]
        return {"survival": survival, "se": self._se(step), "lower": lower, "upper": upper}


@dataclass(frozen=True, repr=False, eq=False)
class NelsonAalen(SurvivalCurve):
    """The estimate of the cumulative hazard, made by ``df.lexis.nelson_aalen``.

    Its tables hold ``cumulative_hazard`` with its ``se``, ``lower`` and ``upper``, and then
    Fleming and Harrington's ``survival``, which `quantile` and `mean` use.
    """

    _cumulative_hazard: np.ndarray
    _jump_variance: np.ndarray

    _title = "Nelson-Aalen"

    def hazard(
        self, times: Times | None = None, *, bandwidth: float | None = None, unit: float = 1
    ) -> pd.DataFrame:
        """The hazard, smoothed with an Epanechnikov kernel that is corrected at both ends.

        Parameters
        ----------
        times : sequence, optional
            By default, 101 points from each group's first entry to its last exit.
        bandwidth : float, optional
            How far the kernel reaches to each side. By default, a normal reference rule.
        unit : float
            The hazard is per this much person-time.

        Returns
        -------
        DataFrame
            The keys, ``time``, ``hazard``, ``se``, ``lower``, ``upper`` and ``bandwidth``.

        Notes
        -----
        With the jumps dH of the cumulative hazard at the event times s, and the bandwidth b,

            hazard(t) = sum of K((s - t) / b) / b * dH(s),    K(u) = 3 (1 - u^2) / 4.

        Within b of any time at which nobody is at risk, K is tilted to keep its area 1 and its
        mean 0. The hazard is missing in a gap of b or longer. The limits are pointwise, and take
        no account of the bias from smoothing.

        References
        ----------
        Ramlau-Hansen H (1983). Smoothing counting process intensities by means of kernel functions.
            Annals of Statistics 11:453-466.
        Klein JP, Moeschberger ML (2003). Survival Analysis: Techniques for Censored and Truncated
            Data, 2nd edition. Springer.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.nelson_aalen("per").hazard(bandwidth=2, times=[2008]).round(4)
             time  hazard      se   lower   upper  bandwidth
        0  2008.0  0.1875  0.1875  0.0264  1.3311        2.0
        """
        steps, tables = self._steps, []
        points = GRID_POINTS if times is None else _count(times)
        self._check_size("hazard", "Ask for fewer times.", groups=len(steps.keys), times=points)
        times = None if times is None else self._read_times(times)
        for own in steps:
            step = own.start + np.flatnonzero(steps.events[own])
            jumps = steps.events[step] / steps.at_risk[step]
            span = steps.time[own.start], steps.time[own.stop - 1]
            known = steps.time[step], jumps, self._jump_variance[step]
            spread = self._jump_variance[step] @ steps.at_risk[step].astype(float) ** 2
            width = choose_bandwidth(bandwidth, steps.time[step], steps.events[step], spread, span)
            observed = steps.time[own][stretches(steps.at_risk[own])]
            table = smooth_hazard(*known, observed, width, times, self.level)
            table[["hazard", "se", "lower", "upper"]] *= check_positive("unit", unit)
            tables.append(table.assign(bandwidth=width))
        return steps.stacked(tables)

    def _limits(self, step: Any) -> Limits:
        estimate, se = self._cumulative_hazard[step], self._log_se[step]
        if self.ci != "plain":
            return positive_limits(estimate, se, self.level)
        lower, upper = plain_limits(estimate, se, self.level)
        return np.maximum(lower, 0), upper

    def _survival_limits(self, step: Any) -> Limits:
        lower, upper = self._limits(step)
        return np.exp(-upper), np.exp(-lower)

    def _estimates(self, step: np.ndarray) -> dict[str, np.ndarray]:
        lower, upper = self._limits(step)
        columns = {"cumulative_hazard": self._cumulative_hazard[step], "se": self._log_se[step]}
        return columns | {"lower": lower, "upper": upper, "survival": self._survival[step]}

    def _is_final(self, step: np.ndarray) -> np.ndarray:
        return np.zeros(len(step), bool)


def _count(values: Any) -> int:
    """How many values an argument holds. numpy cannot read every polars Series."""
    return len(values) if isinstance(values, Sized) and not is_single(values) else 1
