"""`APCFit`: a fitted age-period-cohort model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, check_choice
from lexis.core.saved import Saved
from lexis.core.types import Times
from lexis.followup.breaks import distinct_times
from lexis.formula.splines import Spline
from lexis.inference.estimates import Estimates
from lexis.inference.limits import exp_limits
from lexis.models.apc.terms import TERMS, Parametrisation, Term
from lexis.times.dates import read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class APCFit(Saved):
    """An age-period-cohort model, from `lexis.apc` or ``df.lexis.apc``.

    Attributes
    ----------
    cohort_ref, period_ref : float
        As given, or else the medians among the events.
    unit : float
        Rates are per this much person-time.
    level : float
        The confidence level of all limits.
    """

    cohort_ref: float
    period_ref: float
    unit: float
    level: float
    _cells: pd.DataFrame
    _parametrisation: Parametrisation
    _estimates: Estimates
    _age_drift: Estimates
    _models: pd.DataFrame

    @property
    def drift(self) -> pd.Series:
        """The ``ratio`` by which rates change in a year, with ``lower`` and ``upper``."""
        limits = self._exp("ratio", self._parametrisation.drift[None])
        return pd.DataFrame(limits).iloc[0].rename("drift")

    @property
    def age_drift(self) -> pd.Series:
        """As `drift`, but from the model in which all change is log-linear."""
        estimates = self._age_drift
        slope = estimates.combine(np.eye(len(estimates.coefficients))[-1:])
        return pd.DataFrame(exp_limits("ratio", *slope, self.level)).iloc[0].rename("age_drift")

    @property
    def knots(self) -> dict[str, list[float]]:
        """The knots of each spline, as `knots=` takes them."""
        bases = self._parametrisation.terms.bases
        return {term: b.knots.tolist() for term, b in bases.items() if isinstance(b, Spline)}

    def effects(self, term: Term, at: Times | None = None) -> pd.DataFrame:
        """Rates by age, or rate ratios by period or by cohort.

        Parameters
        ----------
        term : "age", "period" or "cohort"
        at : numbers, optional
            By default, each distinct value in the data, sorted.

        Returns
        -------
        DataFrame
            The term's value, ``estimate``, ``lower`` and ``upper``.

        Notes
        -----
        The three effects multiply to the fitted rate. Their bends are identified. Their slopes
        and levels are a convention, which `lexis.apc` states.

        References
        ----------
        Carstensen B (2007). Age-period-cohort models for the Lexis diagram. Statistics in Medicine
            26:3018-3045.

        Examples
        --------
        >>> import lexis
        >>> table = lexis.grid(age=[45, 55, 65], period=[1995, 2005, 2015])
        >>> table["events"] = [10, 20, 40, 30, 60, 120, 90, 180, 360]
        >>> fit = lexis.apc(table, person_time=1000, period_ref=2005, drift="period")
        >>> fit.effects("period")["estimate"].round(2).tolist()
        [0.5, 1.0, 2.0]
        """
        check_choice("term", term, TERMS)
        x = distinct_times(self._values(term)) if at is None else read_times(at, "at=")
        if not np.isfinite(x).all():
            raise LexisError("at= must hold finite numbers.")
        rows, unit = self._parametrisation.effect(term, x), self.unit if term == "age" else 1
        return pd.DataFrame({term: x, **self._exp("estimate", rows, unit)})

    def rates(self) -> pd.DataFrame:
        """The cells, with ``cohort``, and the fitted ``rate`` with ``lower`` and ``upper``.

        Notes
        -----
        The fitted rates are the same under every convention. The limits are symmetric on the log
        scale.

        References
        ----------
        Clayton D, Schifflers E (1987). Models for temporal variation in cancer rates. II:
            Age-period-cohort models. Statistics in Medicine 6:469-481.

        Examples
        --------
        >>> import lexis
        >>> table = lexis.grid(age=[45, 55, 65], period=[1995, 2005, 2015])
        >>> table["events"] = [10, 20, 40, 30, 60, 120, 90, 180, 360]
        >>> lexis.apc(table, person_time=1000, unit=1000).rates().head(2).round(1)
            age  period  cohort  events  person_time  rate  lower  upper
        0  45.0  1995.0  1950.0      10       1000.0  10.0    6.5   15.5
        1  45.0  2005.0  1960.0      20       1000.0  20.0   13.7   29.2
        """
        rows = self._parametrisation.terms.matrix(self._values("age"), self._values("period"))
        table = self._cells.assign(**self._exp("rate", rows, self.unit))
        table.insert(2, "cohort", self._values("cohort"))
        return table

    def tests(self) -> pd.DataFrame:
        """The nested models, each compared with the one in the row before.

        Returns
        -------
        DataFrame
            ``model``, ``deviance``, ``residual_df`` and ``aic``; then the likelihood-ratio
            ``statistic``, ``df`` and ``p_value`` of the ``hypothesis``.

        Notes
        -----
        The rows lead from age alone, by way of cohort, to the full model, and back by way of
        period. No test depends on the convention. All take the counts to be Poisson, so they
        overstate the evidence where the full model's deviance is far above its degrees of freedom.

        References
        ----------
        Clayton D, Schifflers E (1987). Models for temporal variation in cancer rates. II:
            Age-period-cohort models. Statistics in Medicine 6:469-481.

        Examples
        --------
        >>> import lexis
        >>> table = lexis.grid(age=[45, 55, 65], period=[1995, 2005, 2015])
        >>> table["events"] = [10, 20, 40, 30, 60, 120, 90, 180, 360]
        >>> lexis.apc(table, person_time=1000).tests()["residual_df"].tolist()
        [6, 5, 2, 1, 4, 5]
        """
        return self._models.copy()

    def plot(
        self, term: Term | None = None, *, label: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The three effects on one logarithmic scale, with their limits.

        Parameters
        ----------
        term : "age", "period" or "cohort", optional
            Draw this one alone.
        label : str, optional
            For the legend, where several fits share the axes.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import lexis
        >>> table = lexis.grid(age=[45, 55, 65], period=[1995, 2005, 2015])
        >>> table["events"] = [10, 20, 40, 30, 60, 120, 90, 180, 360]
        >>> lexis.apc(table, person_time=1000, unit=1000).plot().get_ylabel()
        'Rate per 1,000 person-years'
        """
        return draw(self, term, label=label, ax=ax)

    def __repr__(self) -> str:
        cells, carrier = self._cells, self._parametrisation.carrier
        origin = self.cohort_ref if carrier == "cohort" else self.period_ref
        change = 100 * (self.drift - 1)
        models = self._models.drop(columns="aic").round({"deviance": 1, "statistic": 1})
        shown = {"df": "{:.0f}".format, "p_value": "{:.2g}".format}
        return (
            f"Age-period-cohort model with {'splines' if self.knots else 'factors'}: "
            f"{cells['events'].sum():,.0f} events in {len(cells):,} cells\n"
            f"Drift {change['ratio']:.2f}% a year ({change['lower']:.2f} to "
            f"{change['upper']:.2f}), given to {carrier}, from {origin:g}\n"
            + models.fillna({"hypothesis": ""}).to_string(index=False, na_rep="", formatters=shown)
        )

    def _values(self, term: Term) -> np.ndarray:
        cells = self._cells
        return (cells["period"] - cells["age"] if term == "cohort" else cells[term]).to_numpy()

    def _exp(self, name: str, rows: np.ndarray, unit: float = 1) -> dict[str, np.ndarray]:
        log, se = self._estimates.combine(rows)
        log[~self._estimates.aliasing.estimable(rows)] = np.nan
        return exp_limits(name, log + np.log(unit), se, self.level)
