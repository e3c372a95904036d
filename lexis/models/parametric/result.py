"""`ParametricFit` and `FlexibleFit`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, counted, listed
from lexis.core.types import Outside
from lexis.inference.limits import exp_limits, plain_limits
from lexis.models.excess.fit import BackgroundFit
from lexis.models.fit import Fit, PlotKind, ratio_table
from lexis.models.parametric.accelerated import (
    FAMILIES,
    LOG_SHAPE,
    LOG_SIGMA,
    AcceleratedHazard,
    Q,
)
from lexis.models.parametric.distributions import (
    Distribution,
    ExtremeValue,
    LogGamma,
    Logistic,
    LogOfGamma,
)
from lexis.models.parametric.royston_parmar import LINKS, SplineHazard
from lexis.models.prediction.fit import HazardFit
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.tables import Kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lexis.formula.design import Design
    from lexis.models.parametric.log_spline import LogSpline
    from lexis.models.timescales import Timescales


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LogTimeFit(HazardFit):
    """What the fits of models in log time share."""

    scale: str
    to: tuple[str, ...]
    _timescales: Timescales
    _entry: float | None = None

    def plot(
        self,
        kind: PlotKind | Literal["kaplan_meier"] = "forest",
        *arguments: Any,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the coefficients, a prediction, or the fit over the Kaplan-Meier curve.

        Parameters
        ----------
        kind : str
            "forest", which takes `terms` and `level`. "survival", "cumulative_hazard", "hazard" or
            "mean", which take the arguments of those methods, and `log`. "kaplan_meier", which
            takes `by`, one column or several: it draws each group's curve from the rows of the
            fit, and dashed the curve that the mean fitted hazard of those at risk gives.
        ax : matplotlib Axes, optional
        bands, label, line
            ``bands=False`` leaves out the confidence bands. `label` goes in the legend, and `line`
            holds matplotlib's line properties.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.parametric("treated").plot("kaplan_meier", by="treated").get_ylabel()
        'Survival'
        """
        return draw(self, kind, *arguments, ax=ax, **options)

    def _described(self, model: str, *more: str) -> list[str]:
        counts = f"{counted(self.rows, 'row')}, {counted(self.events, 'event')}"
        return [f"{model} for {listed(self.to)} on the timescale {self.scale!r}", *more, counts]

    @property
    @abstractmethod
    def _standard(self) -> Distribution:
        """The distribution of the index."""

    @property
    def _knots(self) -> np.ndarray:
        """The times of the knots of the baseline."""
        return np.empty(0)

    def _lacking_in(self, larger: Fit) -> str:
        assert isinstance(larger, LogTimeFit)
        own, other = type(self._standard), type(larger._standard)
        is_exponential = own is ExtremeValue and not self._ancillary
        nested = (
            own is not Logistic if other is LogGamma else other is LogOfGamma and is_exponential
        )
        if own is not other and not nested:
            return "its kind of distribution"
        lacking = ~np.isclose(self._knots[:, None], larger._knots, 1e-9, 0).any(axis=1)
        is_curved = len(self._knots) > 2 and lacking.any()
        return f"the knots {listed(self._knots[lacking].round(3))}" if is_curved else ""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ParametricFit(LogTimeFit):
    """An accelerated failure time model, from `parametric`.

    In `table`, ``estimate`` is on the scale of log time, and ``ratio`` is a time ratio: above 1,
    the event comes later. The parameters of the distribution follow the formula's.

    Attributes
    ----------
    distribution, scale : str
    to : tuple of str
        The states that count as the event.
    """

    distribution: str

    @property
    def _ratio_name(self) -> str:
        return "Time ratio"

    def shapes(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters of the distribution on their own scales.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` of those that the distribution has: "sigma",
            "shape" and "Q". The exponential has none.

        Notes
        -----
        The shape of a Weibull or a log-logistic distribution is 1 / sigma. The limits of Q are
        symmetric, and those of the others are so on the log scale.

        References
        ----------
        Kalbfleisch JD, Prentice RL (2002). The Statistical Analysis of Failure Time Data, 2nd
        edition. Wiley.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.parametric("treated").shapes().round(3)
               estimate  lower  upper
        sigma     0.732  0.549  0.977
        shape     1.366  1.023  1.823
        """
        table, found = self.table(level), {}
        named = {"sigma": (LOG_SIGMA, 1), "shape": (LOG_SHAPE, 1), "Q": (Q, 1)}
        if self.distribution in ("weibull", "loglogistic"):
            named["shape"] = (LOG_SIGMA, -1)
        for name, (parameter, sign) in named.items():
            if parameter in self._ancillary:
                at = len(self._design.names) + self._ancillary.index(parameter)
                estimate, se = table[["estimate", "se"]].to_numpy()[[at]].T
                if parameter == Q:
                    found[name] = [estimate, *plain_limits(estimate, se, level)]
                else:
                    found[name] = list(exp_limits(name, sign * estimate, se, level).values())
        values = np.reshape(list(found.values()), (len(found), 3))
        return pd.DataFrame(values, list(found), ["estimate", "lower", "upper"])

    def hazard_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of a Weibull or an exponential fit on the scale of the hazard.

        Returns
        -------
        DataFrame
            With the columns of `table`, where ``estimate`` is the log hazard ratio. The ``ratio``
            of the intercept is the cumulative hazard at time 1.

        Notes
        -----
        The log hazard ratio is -β / σ. Its error is by the delta method, and includes that of σ.

        References
        ----------
        Kalbfleisch JD, Prentice RL (2002). The Statistical Analysis of Failure Time Data, 2nd
        edition. Wiley.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.parametric("treated").hazard_ratios().round(3)
                   estimate     se  ratio  lower  upper  p_value
        term
        Intercept    -3.071  0.558  0.046  0.016  0.138      0.0
        treated      -1.731  0.413  0.177  0.079  0.398      0.0
        """
        if self.distribution not in ("weibull", "exponential"):
            raise LexisError(
                f"The hazards of a {self.distribution!r} model are not proportional. For their "
                "ratio over time, use hazard(newdata, after=, reference=, contrast='ratio')."
            )
        width, coefficients = len(self._design.names), self._estimates.coefficients
        sigma, gaps = np.exp(coefficients[width:].sum()), self._gaps[:width]
        estimate = -coefficients[:width] / sigma
        gradient = np.column_stack([-np.eye(width) / sigma, -estimate])[:, : len(coefficients)]
        errors = self._estimates.errors(gradient)
        return ratio_table(estimate + gaps, errors + gaps, self._index[:width], level)

    def _heading(self) -> list[str]:
        title = f"{FAMILIES[self.distribution].title} accelerated failure time model"
        return self._described(title, "The ratios are time ratios")

    def _footing(self) -> list[str]:
        shapes = [
            f"{name} {estimate:.4g} ({lower:.4g} to {upper:.4g})"
            for name, estimate, lower, upper in self.shapes().itertuples()
        ]
        return [*([", ".join(shapes)] if shapes else []), *super()._footing()]

    def _hazard_for(self) -> Hazard:
        common = self._design, self._estimates, self._standard, self.scale, self._timescales
        return AcceleratedHazard(*common, LOG_SIGMA in self._ancillary, entry=self._entry)

    @property
    def _standard(self) -> Distribution:
        return FAMILIES[self.distribution].distribution


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FlexibleFit(LogTimeFit, BackgroundFit):
    """Royston and Parmar's model, from `flexible`.

    In `table`, ``ratio`` is a hazard ratio, or with ``link="odds"`` an odds ratio of having had the
    event. With ``link="normal"``, read ``estimate``. The coefficients of the spline come last.

    Attributes
    ----------
    link, scale : str
    to : tuple of str
        The states that count as the event.
    """

    link: str
    _fixed: Design
    """The formula's own design. `_design` names the time-varying effects too."""
    _spline: LogSpline

    @property
    def knots(self) -> dict[str, np.ndarray]:
        """The knots of each spline. Those in log time are given as times."""
        label, spline = f"log({self.scale})", self._spline
        effects = {f"{e.term}:{label}": np.exp(e.spline.knots) for e in spline.effects}
        return {**super().knots, label: np.exp(spline.baseline.knots), **effects}

    @property
    def _ratio_name(self) -> str:
        name = LINKS[self.link].ratio
        if self._spline.effects:
            name = f"{name.replace('Hazard', 'Cumulative hazard')} at {self._spline.centre:.3g}"
        return name if self._background is None else f"Excess {name.lower()}"

    def _heading(self) -> list[str]:
        knots = ", ".join(f"{knot:.4g}" for knot in self._knots)
        lines = [f"The {LINKS[self.link].predictor} is a spline in log time, with knots at {knots}"]
        if self._spline.effects:
            terms = ", ".join(effect.term for effect in self._spline.effects)
            lines.append(f"The main effect of {terms} is that at time {self._spline.centre:.4g}")
        if self._background is None:
            return self._described("Flexible parametric model", *lines)
        *lines, counts = self._described("Flexible parametric model of the excess hazard", *lines)
        return [*lines, f"{counts}, {self._background.expected:,.1f} expected"]

    def _spline_hazard(self) -> SplineHazard:
        common = self._fixed, self._estimates, self._standard, self.scale, self._timescales
        name = "excess hazard" if self._background else "hazard"
        return SplineHazard(*common, self._spline, name, entry=self._entry)

    def _hazard_for(self, kind: Kind = "net", outside: Outside | None = None) -> Hazard:
        return self._of_kind(self._spline_hazard(), kind, outside)

    @property
    def _standard(self) -> Distribution:
        return LINKS[self.link].distribution

    @property
    def _knots(self) -> np.ndarray:
        return np.exp(self._spline.baseline.knots)
