"""The verbs for non-parametric curves and tests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from lexis.accessor.base import FrameT, Summaries, TableT
from lexis.accessor.keywords import timescales_first
from lexis.core.errors import LexisError
from lexis.core.types import (
    Breaks,
    Column,
    Columns,
    HazardLimits,
    State,
    States,
    SurvivalLimits,
    TestWeight,
)
from lexis.curves.aalen_johansen import AalenJohansen, aalen_johansen
from lexis.curves.actuarial import life_table_of_rows
from lexis.curves.estimators import CurveRequest, kaplan_meier, nelson_aalen
from lexis.curves.logrank import LogRankTest, logrank
from lexis.curves.survival import KaplanMeier, NelsonAalen
from lexis.followup.breaks import gather_breaks


class CurveVerbs(Summaries[FrameT, TableT]):
    def kaplan_meier(
        self,
        scale: str | None = None,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        weights: Column | None = None,
        ci: SurvivalLimits = "log-log",
        *,
        level: float = 0.95,
        cluster: Column | None = None,
        robust: bool | None = None,
    ) -> KaplanMeier:
        """Estimate survival, with delayed entry. How the rows are split does not matter.

        Parameters
        ----------
        scale : str, optional
            The timescale. It may be left out when the frame has only one.
        by : column, list of columns, or mapping of name to column, optional
            A curve for each group. Missing values make a group of their own.
        to : state or states, optional
            The event. It may be left out when just one state has no follow-up time. "any" counts
            every change of state, with all time at risk, as for recurrent events.
        from_ : state or states, optional
            The states at risk. By default, all that are not in `to`; "any" for all.
        weights : column, optional
            Frequencies if all are whole numbers, and otherwise sampling weights.
        ci : "log-log", "log", "logit" or "plain"
            The scale on which the limits are symmetric.
        level : float
            The confidence level.
        cluster : column, optional
            The independent units of robust errors. By default, the persons.
        robust : bool, optional
            Jackknife errors in place of Greenwood's. By default they are used with `cluster`,
            with sampling weights, and when a person has several events.

        Returns
        -------
        KaplanMeier
            With ``table()``, ``at(times)``, ``quantile(q)`` and ``mean(until)``.

        Notes
        -----
        With d events among the n at risk at each event time up to t,

            S(t) = product of (1 - d / n),    var S(t) = S(t)^2 * sum of d / (n (n - d)).

        The variance is Greenwood's. A row is at risk after its entry, up to and including its exit,
        so those censored at an event time count in n. Other ways out count as censoring: for the
        probability of an event among competing risks, use `aalen_johansen`.

        References
        ----------
        Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of
            the American Statistical Association 53:457-481.
        Greenwood M (1926). The natural duration of cancer. Reports on Public Health and Medical
            Subjects 33:1-26.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> leukaemia = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> leukaemia.lexis.kaplan_meier(by="treated").at(10).round(3)
           treated  time  at_risk  survival     se  lower  upper
        0        0  10.0        8     0.381  0.106  0.183  0.578
        1        1  10.0       15     0.753  0.096  0.503  0.889
        """
        request = CurveRequest(scale, by, to, from_, weights, cluster, robust)
        return kaplan_meier(self._cohort(), request, ci, level)

    def nelson_aalen(
        self,
        scale: str | None = None,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        weights: Column | None = None,
        ci: HazardLimits = "log",
        *,
        level: float = 0.95,
        cluster: Column | None = None,
        robust: bool | None = None,
    ) -> NelsonAalen:
        """Estimate the cumulative hazard, and from it Fleming and Harrington's survival.

        Parameters
        ----------
        scale, by, to, from_, weights, level, cluster, robust
            As for `kaplan_meier`.
        ci : "log" or "plain"
            The scale of the cumulative hazard on which the limits are symmetric. "log" gives the
            log-log limits of survival, and may be called "log-log" too.

        Returns
        -------
        NelsonAalen
            With the methods of a Kaplan-Meier curve, and ``hazard(times)``.

        Notes
        -----
        With d events among the n at risk at each event time up to t,

            H(t) = sum of d / n,    var H(t) = sum of d / n^2,    S(t) = exp(-H(t)).

        For recurrent events, H is the mean number of events per person who stays at risk.

        References
        ----------
        Nelson W (1972). Theory and applications of hazard plotting for censored failure data.
            Technometrics 14:945-966.
        Aalen O (1978). Nonparametric inference for a family of counting processes. Annals of
            Statistics 6:701-726.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.nelson_aalen("per").at(2009).round(3)
             time  at_risk  cumulative_hazard   se  lower  upper  survival
        0  2009.0        1                0.5  0.5   0.07   3.55     0.607
        """
        request = CurveRequest(scale, by, to, from_, weights, cluster, robust)
        return nelson_aalen(self._cohort(), request, ci, level)

    def aalen_johansen(
        self,
        scale: str | None = None,
        by: Columns | None = None,
        *,
        start: State | Mapping[State, float] | None = None,
        weights: Column | None = None,
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        robust: bool | None = None,
    ) -> AalenJohansen:
        """Estimate the probability of each state; for competing risks, the cumulative incidence.

        Parameters
        ----------
        scale, by, ci, level
            As for `kaplan_meier`.
        start : state, or mapping of state to probability, optional
            Where people are at the first entry. By default, the states of those at risk at the
            first transition.
        weights : column, optional
            Sampling weights, also if they are whole numbers, unless `robust` is False.
        robust : bool, optional
            False takes the weights as frequencies, with the errors of that many persons; True
            takes them as sampling weights. Whole numbers give a warning unless you say which.

        Returns
        -------
        AalenJohansen
            With ``table()``, ``at(times)``, ``mean(until)`` and ``quantile(q)``. The errors come
            from the infinitesimal jackknife over persons, and hold whether or not the process is
            Markov.

        Notes
        -----
        At each time, the matrix dA holds the share of those in state i who move to j, and its rows
        sum to 0. The row vector of state probabilities is

            p(t) = p(0) * product of (I + dA).

        With two states this is the Kaplan-Meier estimate. The variance is the sum over persons of
        the squared derivative of p(t) with respect to the logarithm of that person's weight.

        References
        ----------
        Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov
            chains based on censored observations. Scandinavian Journal of Statistics 5:141-150.
        Glidden DV (2002). Robust inference for event probabilities with non-Markov event data.
            Biometrics 58:361-368.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> ill = fu.lexis.cut("ill", "Ill", scale="per")
        >>> ill.lexis.aalen_johansen("per").at(2007)[["state", "probability", "se"]].round(3)
          state  probability     se
        0  Well          0.5  0.354
        1   Ill          0.5  0.354
        2  Dead          0.0  0.000
        """
        return aalen_johansen(self._cohort(), scale, by, start, weights, ci, level, robust)

    @timescales_first
    def life_table(
        self,
        breaks: Breaks | Mapping[str, Breaks] | None = None,
        scale: str | None = None,
        by: Columns | None = None,
        *,
        to: States | None = None,
        from_: States | None = None,
        weights: Column | None = None,
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        closed: Literal["right", "left"] | None = None,
        **named: Breaks,
    ) -> TableT:
        """The actuarial life table. Those who enter or are lost inside an interval count half.

        Parameters
        ----------
        breaks : sequence or ``lexis.every(width)``
            The ends of the intervals. Follow-up past the last is counted in an open interval.
            A mapping names their timescale too.
        scale, by, to, from_, ci, level
            As for `kaplan_meier`.
        weights : column, optional
            Frequencies.
        closed : "right" or "left", optional
            The interval of an exit that lies on a break: the one that ends there, or, for times in
            completed years, the one that begins there. By default "right", with a warning if many
            events lie on breaks.
        **named
            In place of `breaks` and `scale`, a keyword named after the timescale, as in `split`.

        Returns
        -------
        DataFrame
            The keys, and the columns of `lexis.life_table`.

        Notes
        -----
        In an interval of width h, with d deaths among an effective number n at risk,

            q = d / n,    S = product of (1 - q),    hazard = q / (h (1 - q / 2)).

        n is those who begin it, plus half of those who enter inside it, less half of those lost
        inside it. The error of S is Greenwood's, and those of the hazard and the density are
        Gehan's.

        References
        ----------
        Cutler SJ, Ederer F (1958). Maximum utilization of the life table method in analyzing
            survival. Journal of Chronic Diseases 8:699-712.
        Gehan EA (1969). Estimating survival functions from the life table. Journal of Chronic
            Diseases 21:629-644.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> table = fu.lexis.life_table([2000, 2005, 2010], "per")
        >>> table[["end", "entering", "late_entries", "deaths", "at_risk", "survival"]]
              end  entering  late_entries  deaths  at_risk  survival
        0  2005.0         1             1       0      1.5       1.0
        1  2010.0         2             0       1      2.0       0.5
        """
        cohort = self._cohort()
        if isinstance(breaks, Mapping):
            breaks, named = None, gather_breaks(breaks, named)
        for name in named:
            cohort.scale(name)
        if len(named) + (breaks is not None) != 1 or (named and scale not in (None, *named)):
            raise LexisError("life_table needs breaks on one timescale, as in age=[40, 50, 60].")
        scale, breaks = next(iter(named.items()), (scale, breaks))
        return self._table(
            life_table_of_rows(cohort, breaks, scale, by, to, from_, weights, ci, level, closed)
        )

    def logrank(
        self,
        by: Columns,
        scale: str | None = None,
        strata: Columns | None = None,
        method: TestWeight = "logrank",
        *,
        to: States | None = None,
        from_: States | None = None,
        weights: Column | None = None,
        trend: bool | Mapping[Any, float] = False,
    ) -> LogRankTest:
        """Test that the groups of `by` have the same hazard.

        Parameters
        ----------
        by, scale, to, from_
            As for `kaplan_meier`.
        strata : column or list of columns, optional
            Groups are compared within these.
        method : "logrank", "wilcoxon", "tarone-ware", "peto" or "peto-prentice"
            The weight of each time: 1, the number at risk, its square root, the pooled
            Kaplan-Meier estimate just before, or Prentice's estimate of survival.
        weights : column, optional
            Frequencies.
        trend : bool, or mapping of group to number
            Test for a hazard that rises or falls with the groups' scores. With True, those are the
            numbers in `by`, or the positions of its ordered categories, if not rising numbers.

        Returns
        -------
        LogRankTest
            With ``statistic``, ``df``, ``p_value``, ``observed``, ``expected`` and ``table()``.

        Notes
        -----
        At each event time, d events fall among n at risk, of whom the share p[g] are in group g.
        With the weight w of `method`, and sums over times and strata,

            U[g] = sum of w (d[g] - d p[g]),
            V[g, h] = sum of w^2 d (n - d) / (n - 1) * p[g] ([g = h] - p[h]).

        The statistic U' V^-1 U, with one group left out, is referred to the chi-square
        distribution. Equal weights have most power against proportional hazards, and the others
        against early differences. For a trend in the scores s, it is (s'U)^2 / s'Vs, on 1 df.

        References
        ----------
        Mantel N (1966). Evaluation of survival data and two new rank order statistics arising in
            its consideration. Cancer Chemotherapy Reports 50:163-170.
        Peto R, Peto J (1972). Asymptotically efficient rank invariant test procedures. Journal of
            the Royal Statistical Society A 135:185-207.
        Tarone RE (1975). Tests for trend in life table analysis. Biometrika 62:679-682.
        Tarone RE, Ware J (1977). On distribution-free tests for equality of survival distributions.
            Biometrika 64:156-160.
        Prentice RL (1978). Linear rank tests with right censored data. Biometrika 65:167-179.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> leukaemia = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> leukaemia.lexis.logrank("treated")
        Log-rank test: chi-square 16.7929 on 1 df, p = 4.17e-05
         treated  observed  expected
               0        21   10.7495
               1         9   19.2505
        """
        return logrank(self._cohort(), by, scale, strata, method, to, from_, weights, trend)
