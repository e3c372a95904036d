"""The verbs that sum follow-up into tables."""

from __future__ import annotations

from collections.abc import Mapping

from lexis.accessor.base import FrameT, Summaries, TableT
from lexis.accessor.keywords import timescales_first
from lexis.core.types import Breaks, Columns, CountLimits, ReferenceGroup, States
from lexis.followup.breaks import gather_breaks
from lexis.followup.layout import Layout
from lexis.followup.rates import Rates, rates
from lexis.followup.summary import summary
from lexis.followup.tabulate import tabulate


class TableVerbs(Summaries[FrameT, TableT]):
    def summary(self, by: Columns | None = None) -> TableT:
        """Count the transitions, person-time and persons of each state.

        Parameters
        ----------
        by : column or list of columns, optional

        Returns
        -------
        DataFrame
            For each group, a row per ``lex_from`` and a "Total" row. They hold the rows by exit
            state, then ``records``, ``events``, ``person_time`` and ``persons``.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.summary()
          lex_from  Well  Dead  records  events  person_time  persons
        0     Well     1     1        2       1         14.0        2
        1    Total     1     1        2       1         14.0        2
        """
        return self._table(summary(self._cohort(), by))

    def tabulate(
        self,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        *,
        breaks: Mapping[str, Breaks] | None = None,
        **by_scale: Breaks,
    ) -> TableT:
        """Sum events and person-time by group and band, without building the split rows.

        Parameters
        ----------
        by : column, list of columns, or mapping of name to column, optional
            Missing values make a group of their own. A column made from a timescale, such as
            ``age >= 65``, keeps its value at entry: for the current value, give breaks.
        to : state or states, optional
            The event. It may be left out when just one state has no follow-up time. "any" counts
            every change of state, with all time at risk, as for recurrent events.
        from_ : state or states, optional
            The states at risk. By default, all that are not in `to`; "any" for all.
        breaks, **by_scale
            Breaks for each timescale, as for `split`.

        Returns
        -------
        DataFrame
            The keys, ``<scale>_band``, ``events`` and ``person_time`` of each cell with follow-up.

        Notes
        -----
        Each row is a life line, along which all timescales advance together. A cell gets the length
        of line inside it, and the event if the line ends there. Bands are closed on the right.
        Where the rate is constant within cells, these two sums hold all that the data say of it.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.
        Plummer M, Carstensen B (2011). Lexis: an R class for epidemiological studies with long-term
            follow-up. Journal of Statistical Software 38(5):1-12.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.tabulate(age=lexis.every(10))
           age_band  events  person_time
        0      50.0       1         10.0
        1      60.0       0          4.0
        """
        return self._table(tabulate(self._cohort(), by, to, from_, gather_breaks(breaks, by_scale)))

    @timescales_first
    def rates(
        self,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        *,
        unit: float = 1,
        ci: CountLimits = "exact",
        level: float = 0.95,
        reference: ReferenceGroup | None = None,
        totals: bool = False,
        labels: bool = False,
        breaks: Mapping[str, Breaks] | None = None,
        **by_scale: Breaks,
    ) -> TableT:
        """`tabulate`, with ``rate``, ``lower`` and ``upper``.

        Parameters
        ----------
        by, to, from_, breaks, **by_scale
            As for `tabulate`.
        unit : float
            1000 gives rates per 1000 person-years.
        ci : "exact" or "wald"
            Exact Poisson limits, or the error factor exp(1.96 / sqrt(events)).
        level : float
            The confidence level.
        reference : mapping of key to value, optional
            Adds each row's ``ratio`` to this group, with ``ratio_lower`` and ``ratio_upper``. Rows
            are compared within the keys that it does not name.
        totals : bool
            Add rows named "Total" for each key and each combination of keys, which become text.
        labels : bool
            Name the bands "<60", "60-69" and "70+".

        Notes
        -----
        D events in the person-time Y give the rate D / Y. The exact limits treat D as a Poisson
        count: at the level 1 - a they are the quantiles a / 2 of Gamma(D) and 1 - a / 2 of
        Gamma(D + 1), divided by Y. They take events to be independent, which a person's recurrent
        events seldom are. The exact limits of a ratio come from the binomial distribution of one
        count, given the sum of the two.

        References
        ----------
        Garwood F (1936). Fiducial limits for the Poisson distribution. Biometrika 28:437-442.
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.rates(unit=1000).round(1)
           events  person_time  rate  lower  upper
        0       1         14.0  71.4    1.8  398.0
        """
        given = gather_breaks(breaks, by_scale)
        options = Rates(unit, ci, level, Layout(reference, totals, labels))
        return self._table(rates(self._cohort(), by, to, from_, given, options))
