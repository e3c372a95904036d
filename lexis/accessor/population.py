"""The verbs that compare follow-up with a population."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

from lexis.accessor.base import FrameT, Summaries, TableT
from lexis.accessor.keywords import timescales_first
from lexis.core.types import Breaks, Columns, CountLimits, Outside, ReferenceGroup, Standard, States
from lexis.followup.breaks import gather_breaks
from lexis.followup.layout import Layout
from lexis.population.expected import expected
from lexis.population.ratetable import RateTable
from lexis.population.smr import Ratios, smr
from lexis.population.standardize import Standardization, standardize


class PopulationVerbs(Summaries[FrameT, TableT]):
    def expected(self, rates: RateTable, outside: Outside = "raise") -> FrameT:
        """Add ``lex_expected``: the exact integral of the population's rate over each row.

        The rows need not be split first.

        Parameters
        ----------
        rates : RateTable
        outside : "raise", "nearest" or "drop"
            For follow-up beyond the table's limits: refuse it, carry the edge rates on, or leave
            out that time and its events with a warning. A gap inside the table is always refused.

        Notes
        -----
        A row that spends the time y[c] in each cell c of the table has

            expected = sum of rate[c] * y[c].

        This is the population's cumulative hazard over the time that the person was followed. It is
        not a probability, and may exceed 1.

        References
        ----------
        Berry G (1983). The analysis of mortality by the subject-years method. Biometrics
            39:173-184.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> rates = lexis.RateTable(pd.DataFrame({"age": [50, 60], "rate": [0.01, 0.02]}), ["age"])
        >>> fu.lexis.expected(rates)["lex_expected"].tolist()
        [0.08, 0.1]
        """
        return expected(self._cohort(), rates, outside).native

    @timescales_first
    def smr(
        self,
        rates: RateTable,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        ci: CountLimits = "exact",
        outside: Outside = "raise",
        *,
        unit: float = 1,
        level: float = 0.95,
        reference: ReferenceGroup | None = None,
        totals: bool = False,
        labels: bool = False,
        breaks: Mapping[str, Breaks] | None = None,
        **by_scale: Breaks,
    ) -> TableT:
        """Standardised mortality (or incidence) ratios, without building the split rows.

        Parameters
        ----------
        rates, outside
            As for `expected`.
        by, to, from_, breaks, **by_scale
            As for `tabulate`. The breaks need not be those of the rates.
        ci : "exact" or "wald"
            The kind of limits, and of the two-sided test that the ratio is 1.
        unit : float
            1000 gives the excess rate per 1000 person-years.
        level : float
            The confidence level.
        reference, totals, labels
            As for `rates`. `lexis.smr_tests` tests the result for homogeneity and trend.

        Returns
        -------
        DataFrame
            The keys and bands, ``observed``, ``person_time``, ``expected``, ``smr``, ``lower``,
            ``upper``, ``p_value`` and ``excess_rate``.

        Notes
        -----
        With D observed and E expected events in the person-time Y,

            smr = D / E,    excess_rate = (D - E) / Y.

        E is taken as known, so the limits are those of the Poisson count D, divided by E. The exact
        p-value is twice the smaller tail of the Poisson distribution with mean E.

        References
        ----------
        Breslow NE, Day NE (1987). Statistical Methods in Cancer Research. Volume II: The Design and
            Analysis of Cohort Studies. IARC.
        Garwood F (1936). Fiducial limits for the Poisson distribution. Biometrika 28:437-442.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> rates = lexis.RateTable(pd.DataFrame({"age": [50, 60], "rate": [0.01, 0.02]}), ["age"])
        >>> fu.lexis.smr(rates).round(2)
           observed  person_time  expected   smr  lower  upper  p_value  excess_rate
        0         1         14.0      0.18  5.56   0.14  30.95     0.33         0.06
        """
        given = gather_breaks(breaks, by_scale)
        options = Ratios(unit, ci, level, Layout(reference, totals, labels))
        return self._table(smr(self._cohort(), rates, by, to, from_, given, outside, options))

    @timescales_first
    def standardize(
        self,
        standard: Standard,
        by: Columns | None = None,
        unit: float = 1,
        *,
        to: States | None = None,
        from_: States | None = None,
        scale: str | None = None,
        bands: Sequence[float | None] | None = None,
        level: float = 0.95,
        ci: Literal["gamma", "log"] = "gamma",
        reference: ReferenceGroup | None = None,
        totals: bool = False,
        labels: bool = False,
        breaks: Mapping[str, Breaks] | None = None,
        **by_scale: Breaks,
    ) -> TableT:
        """Directly age-standardised rates, with confidence limits.

        Parameters
        ----------
        standard : str, mapping, Series or DataFrame
            "who", "european2013", "european1976", "nordic", "us2000" or "segi"; or your own
            weights, by the start or label of each age band. The last band is open, unless its
            label or `bands` ends it.
        by, to, from_, breaks, **by_scale
            As for `tabulate`; the breaks are for other timescales than age.
        unit : float
            100000 gives rates per 100,000 person-years.
        scale : str, optional
            The timescale to standardise over, if it is not "age".
        bands : sequence, optional
            Some of the standard's limits, to merge its bands and truncate it. End with None to
            keep the last band open, or with the age at which it ends. Follow-up outside them is
            left out.
        level : float
            The confidence level.
        ci : {"gamma", "log"}
            Fay and Feuer's limits, which hold with few events, or rate x exp(∓ z se / rate).
        reference, totals, labels
            As for `rates`. With gamma limits, those of a ratio are Fay's, from the F distribution.

        Returns
        -------
        DataFrame
            The keys and bands, ``events``, ``person_time``, ``crude_rate``, and the standardised
            ``rate`` with ``se``, ``lower`` and ``upper``.

        Notes
        -----
        With D[i] events in the person-time Y[i] of each age band, and weights w[i] that sum to 1,

            rate = sum of w[i] D[i] / Y[i],    se^2 = sum of (w[i] / Y[i])^2 D[i].

        The lower gamma limit is a quantile of the gamma distribution with that mean and variance.
        The upper one first adds an event to the band where w[i] / Y[i] is largest.

        References
        ----------
        Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method
            based on the gamma distribution. Statistics in Medicine 16:791-801.
        Fay MP (1999). Approximate confidence intervals for rate ratios from directly standardized
            rates with sparse data. Communications in Statistics: Theory and Methods 28:2141-2160.
        Breslow NE, Day NE (1987). Statistical Methods in Cancer Research. Volume II: The Design and
            Analysis of Cohort Studies. IARC.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.standardize("segi", bands=[50, 60, 65], unit=1000).round(1)
           events  person_time  crude_rate  rate    se  lower  upper
        0       1         14.0        71.4  69.2  69.2    1.8  407.6
        """
        given = gather_breaks(breaks, by_scale)
        cohort, layout = self._cohort(), Layout(reference, totals, labels)
        scale = cohort.scale("age" if scale is None and "age" in cohort.scales else scale)
        options = Standardization.read(standard, scale, bands, given, unit, ci, level, layout)
        return self._table(standardize(cohort, by, to, from_, given, options))
