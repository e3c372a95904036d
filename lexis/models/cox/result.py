"""The fitted Cox model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, counted, listed
from lexis.formula.design import Design
from lexis.inference.likelihood import Likelihood
from lexis.inference.orthonormal import nearly_aliased
from lexis.models.cox import residuals
from lexis.models.cox.concordance import concordance
from lexis.models.cox.curves import CoxCurves
from lexis.models.cox.proportionality import Transform, proportionality, transformed_times
from lexis.models.cox.rows import refuse_robust
from lexis.models.cox.solution import CoxSolution
from lexis.models.fit import table_of_tests

Residual = Literal[
    "martingale", "deviance", "cox_snell", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"
]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxFit(CoxCurves):
    """A proportional-hazards model, made by ``df.lexis.cox``.

    It keeps the ids and covariates of its rows, for residuals and tests, and so does its pickle.

    Attributes
    ----------
    scale : str
        The timescale of the baseline hazard.
    to : tuple of str
        The states that count as the event.
    ties : str
        How tied events were handled.
    """

    scale: str
    to: tuple[str, ...]
    ties: str
    _solution: CoxSolution
    _labels: residuals.RowLabels

    @property
    def strata(self) -> list[str]:
        """The names of the keys that have a baseline hazard for each of their combinations."""
        return list(self._solution.times.keys.columns)

    @property
    def null_loglik(self) -> float:
        """The log partial likelihood with all coefficients at 0."""
        return self._solution.null_loglik

    @property
    def infinite(self) -> list[str]:
        """The coefficients that run to infinity. Their values are where the search stopped."""
        return self._index[self._solution.kept[self._solution.infinite]].tolist()

    def _refittable(self) -> Likelihood:
        return self._solution.likelihood()

    def ph_test(
        self, transform: Transform = "km", *, terms: bool = True, robust: bool | None = None
    ) -> pd.DataFrame:
        """Test proportional hazards: the score test of each term times a function of time.

        Parameters
        ----------
        transform : "km", "rank", "identity", "log" or a function
            The function of time. "km" is 1 less the Kaplan-Meier estimate just before.
        terms : bool
            If False, each coefficient is tested alone.
        robust : bool, optional
            Take the variance of the score from its spread over the clusters, or else the persons.
            By default, only for a fit with both weights and robust errors.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value`` by term, and for all together as "GLOBAL".

        Notes
        -----
        A term's coefficient is allowed to be β + θ g(t), where g is the `transform`. The test is
        the score test of θ = 0, as in R's ``cox.zph``. Random effects are not tested.

        References
        ----------
        Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics based on
        weighted residuals. Biometrika 81, 515-526.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.cox("treated").ph_test().round(3)
                 statistic  df  p_value
        term
        treated      0.023   1     0.88
        GLOBAL       0.023   1     0.88
        """
        if not isinstance(terms, bool | np.bool_):
            raise LexisError(
                f"terms must be True or False here, not {terms!r}. The table has a row for each "
                "term: pick one with .loc."
            )
        solution, sample, person = self._solution, self._solution.sample, self._labels.person
        g = transformed_times(transform, solution.times, sample, person)
        if robust is None:
            robust = solution.clusters is not None and bool((sample.weight != 1).any())
        if robust:
            refuse_robust(self.ties)
        clusters = person if solution.clusters is None else solution.clusters
        groups = self._design.terms if terms else {n: (at,) for at, n in enumerate(self._index)}
        columns = {name: solution.columns(own) for name, own in groups.items()}
        untested = sample.function > 0
        for term in self._penalised:
            untested[solution.columns(tuple(term.columns))] |= term.is_random
        columns = {name: own for name, own in columns.items() if not untested[own].any()}
        penalty, unit = None, 1.0
        if self._smoothing is not None:
            penalty, unit = self._smoothing.penalty[solution.kept], self._smoothing.unit
        alike = nearly_aliased(solution.aliasing)
        tests = proportionality(
            sample, solution.beta, g, columns, clusters if robust else None, penalty, unit, alike
        )
        return table_of_tests(tests, "term")

    def concordance(self, level: float = 0.95) -> pd.Series:
        """Harrell's C: the share of pairs in which the first to have the event had more risk.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``lower`` and ``upper``. 0.5 is no better than chance.

        Notes
        -----
        Each event is paired with all who are at risk in its stratum and survive that time, with
        their covariates then. Tied risk scores count half. The error is the infinitesimal jackknife
        over persons or clusters, with the coefficients taken as known. C depends on the censoring,
        and flatters a model in the data to which it was fitted.

        References
        ----------
        Harrell FE, Califf RM, Pryor DB, Lee KL, Rosati RA (1982). Evaluating the yield of medical
        tests. JAMA 247, 2543-2546.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.load("mgus2").lexis.define(exit={"month": "futime"}, status="death")
        >>> fu.lexis.cox("age + sex").concordance().round(3).to_dict()
        {'estimate': 0.667, 'se': 0.01, 'lower': 0.647, 'upper': 0.686}
        """
        return concordance(self._solution, self._labels.person, level)

    def residuals(
        self, kind: Residual = "martingale", *, per: Literal["row", "person"] = "row"
    ) -> Any:
        """Residuals. A row with a frequency weight has the residual of one of its members.

        Parameters
        ----------
        kind : str
            "martingale", "deviance" and "cox_snell" (the expected events) give a Series. "score",
            "dfbeta", "schoenfeld" and "scaled_schoenfeld" give a column for each coefficient.
        per : "row" or "person"
            "row" has the frame's index, and is missing for rows that the fit did not use. "person"
            is indexed by ``lex_id``, and is the same however the rows were split. Schoenfeld
            residuals are always per event, indexed by its ``time`` and in that order.

        Notes
        -----
        The martingale residual is a row's events less those that the fit expects. The Schoenfeld
        residual is an event's covariates less their mean in its risk set, weighted by the hazard
        ratios. Scaled, it estimates the coefficients at that time. "dfbeta" is about how much the
        coefficients would fall without the row.

        References
        ----------
        Therneau TM, Grambsch PM, Fleming TR (1990). Martingale-based residuals for survival
        models. Biometrika 77, 147-160.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.cox("treated").residuals("scaled_schoenfeld").head(2).round(3)
              treated
        time
        1.0    -2.467
        1.0    -2.467
        """
        check_choice("kind", kind, get_args(Residual))
        check_choice("per", per, ["row", "person"])
        solution, sample, sums = (
            self._solution,
            self._solution.sample,
            self._solution.risk_set_sums(),
        )
        if kind in ("martingale", "deviance", "cox_snell"):
            counts = np.column_stack([np.zeros(len(sample.x)), residuals.expected_events(sums)])
            counts[sample.events, 0] = 1
            counts, index = self._labels.gathered(counts, per)
            observed, values = counts.T
            if kind != "cox_snell":
                measure = np.subtract if kind == "martingale" else residuals.deviance
                values = measure(observed, values)
            return pd.Series(values, index, name=kind)

        cov = solution.inverse_information
        if kind in ("score", "dfbeta"):
            values = residuals.scores(sums)
            if kind == "dfbeta":
                values = values @ cov * (1 if sample.frequencies else sample.weight[:, None])
            values, index = self._labels.gathered(values, per)
        else:
            time = solution.times.time[sample.event_slot]
            order = np.argsort(time, kind="stable")
            values, index = residuals.schoenfeld(sums)[order], pd.Index(time[order], name="time")
            if kind == "scaled_schoenfeld":
                values = solution.beta + self.events * values @ cov
        return pd.DataFrame(solution.widened(values, np.nan), index, list(self._index), copy=False)

    @property
    def _whole_design(self) -> Design:
        return self._predictor.design

    def _heading(self) -> list[str]:
        person, times = self._labels.person, self._solution.times
        sizes = [counted(len(person), "row"), counted(person.max() + 1, "person")]
        if (self._solution.sample.weight != 1).any():
            sizes[1:] = ["frequency" if self._solution.sample.frequencies else "sampling"]
            sizes[1] += " weights"
        sizes.append(counted(self.events, "event"))
        if self.strata:
            sizes.append(f"strata by {', '.join(self.strata)} ({len(times.keys):,})")
        title = f"Cox regression for {listed(self.to)} on the timescale {self.scale!r}"
        return [f"{title}, with {self.ties} ties", ", ".join(sizes)]

    def _footing(self) -> list[str]:
        lines = super()._footing()
        if self.infinite:
            lines.append(f"Running to infinity: {', '.join(self.infinite)}")
        return lines
