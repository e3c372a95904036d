"""`HazardFit`: the predictions that every fit with a `Hazard` has."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lexis.core import types
from lexis.core.errors import LexisError, check_positive, suggestion
from lexis.core.labels import as_list
from lexis.core.types import NewData, Numbers
from lexis.curves.quantiles import read_fractions
from lexis.models.fit import Fit
from lexis.models.newdata import read_newdata, warn_if_reordered
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantiles import QUANTILE
from lexis.models.prediction.quantities import CUMULATIVE_HAZARD, HAZARD, MEAN, SURVIVAL, Quantity
from lexis.models.prediction.starts import warn_of_exits, warn_of_origin
from lexis.models.prediction.tables import ExcessOptions, Options, Request, predict
from lexis.models.prediction.times import Times, read_elapsed

At = Mapping[str, types.Times]
"""One timescale and some of its values, such as ``{"age": [70, 80]}``."""


class HazardFit(Fit):
    """A fit that predicts. A model gives `_hazard_for`, and has all the rest."""

    @abstractmethod
    def _hazard_for(self) -> Hazard:
        """The fitted hazard. Keywords that a model adds here are options of every prediction."""

    def survival(
        self,
        newdata: NewData | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        level: float = 0.95,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        """The probability of no event, for persons who start at the rows of `newdata`.

        Parameters
        ----------
        newdata : DataFrame or mapping
            The covariates, and the timescales at the start. In a mapping, single values are
            repeated; `lexis.grid` makes all combinations. The covariates stay as they are, while
            the timescales advance together and their bands follow. A Cox fit starts at the origin
            of its timescale if that is left out.
        after : number or sequence
            Times since the start.
        at : mapping
            In place of `after`, the values that one timescale reaches: ``{"age": [70, 80]}``.
        average : bool
            Give the mean of the rows' curves: standardised, or marginal, survival.
        by : str or list of str, optional
            Columns of `newdata` within whose groups to average.
        weights : str, optional
            A column of `newdata` with each row's weight in the average.
        reference : DataFrame or mapping, optional
            Compare with the same rows when they have these values, such as ``{"treated": 0}``.
        contrast : "difference" or "ratio"
            How to compare. The result has this name in place of ``survival``.
        ci : "log-log", "log", "logit" or "plain"
            The scale on which the limits are symmetric. For a ratio it is the log scale unless
            this is "plain", and for a difference it is always plain.
        level : float
        start, times
            A Poisson fit takes these as names for `newdata` and `after`. For a Cox fit they are
            values of its timescale, in place of that in `newdata`, and `at`.
        **options
            For a Cox fit, `method` as in `baseline`, and ``extend=True`` to carry the last value
            on past the last exit, where it is otherwise missing. For a Poisson fit, `step` sums the
            rates at the starts of steps of that length, as ``ci.cum`` in R's Epi does. A fit
            with ``background=`` gives net survival, or with ``kind="all_cause"`` that from all
            causes; ``outside="nearest"`` then carries the edge rates of its table on.

        Returns
        -------
        DataFrame
            The columns of `newdata`, or those of `by`. Then ``time``, which holds the values of
            `after` or `at`, and ``survival``, ``se``, ``lower`` and ``upper``. A column of
            `newdata` with one of these names gets the suffix ``_start``.

        Notes
        -----
        Survival is exp(-H), where H is the hazard integrated along the life line. It is the
        probability of no event only if no other event competes; `lexis.Multistate` allows for
        those. Errors are by the delta method, and in a Cox model include those of the baseline
        hazard. An average takes the rows of `newdata` as fixed.

        References
        ----------
        Tsiatis AA (1981). A large sample study of Cox's regression model. Annals of Statistics 9,
        93-108.

        Makuch RW (1982). Adjusted survival curve estimation using covariates. Journal of Chronic
        Diseases 35, 437-443.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.survival({"treated": [0, 1]}, after=10).round(3)
           treated  time  survival     se  lower  upper
        0        0  10.0     0.347  0.096  0.171  0.530
        1        1  10.0     0.803  0.070  0.619  0.904
        >>> fit.survival({"treated": 1}, after=10, reference={"treated": 0}).round(3)
           treated  time  difference     se  lower  upper
        0        1  10.0       0.456  0.102  0.255  0.656
        """
        return self._predict(SURVIVAL, newdata, Times.read(after, at), level, options)

    def cumulative_hazard(
        self,
        newdata: NewData | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        level: float = 0.95,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        """The integral of the hazard from the start. The arguments are those of `survival`.

        Returns
        -------
        DataFrame
            As from `survival`, with ``cumulative_hazard``.

        Notes
        -----
        It is -log(`survival`), also with ``average=True``. The limits are symmetric on the log
        scale, unless ``ci="plain"``.

        References
        ----------
        Andersen PK, Borgan Ø, Gill RD, Keiding N (1993). Statistical Models Based on Counting
        Processes. Springer.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.cumulative_hazard({"treated": 0}, after=10).round(3)
           treated  time  cumulative_hazard     se  lower  upper
        0        0  10.0              1.059  0.276  0.635  1.765
        """
        return self._predict(CUMULATIVE_HAZARD, newdata, Times.read(after, at), level, options)

    def hazard(
        self,
        newdata: NewData | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        unit: float = 1,
        level: float = 0.95,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        """The hazard along life lines.

        Parameters
        ----------
        unit : float
            Hazards, and their differences, are per this much person-time.
        newdata, after, at, level, **options
            As for `survival`.

        Returns
        -------
        DataFrame
            As from `survival`, with ``hazard``.

        Notes
        -----
        With ``average=True`` it is the hazard of the averaged survival curve, in which each row
        counts by its chance to be still at risk. The limits are symmetric on the log scale, unless
        ``ci="plain"``.

        A Cox fit smooths the jumps of its cumulative hazard with an Epanechnikov kernel that is
        corrected at both ends. The option `bandwidth` says how far the kernel reaches to each
        side; by default, a normal reference rule.

        References
        ----------
        Ramlau-Hansen H (1983). Smoothing counting process intensities by means of kernel
        functions. Annals of Statistics 11, 453-466.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.hazard({"treated": 0}, after=10, bandwidth=5).round(3)
           treated  time  hazard     se  lower  upper
        0        0  10.0   0.141  0.045  0.076  0.262
        """
        table = self._predict(HAZARD, newdata, Times.read(after, at), level, options)
        return self._per_unit(table, unit, options)

    def quantile(
        self,
        newdata: NewData | None = None,
        q: Numbers = 0.5,
        *,
        after: float | None = None,
        level: float = 0.95,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        """The time from the start by which the fraction `q` have had the event.

        Parameters
        ----------
        q : number or sequence
            0.5 is the median.
        after : number, optional
            Start this long after the timescales in `newdata`, and give the time that remains.
            A Cox fit reads its timescale from `newdata` only with `after` (which may be 0),
            `average` or `reference`. Otherwise it gives values of the timescale, from its origin.
        newdata, level, **options
            As for `survival`.

        Returns
        -------
        DataFrame
            The columns of `newdata` or `by`, then ``q``, ``time``, ``lower`` and ``upper``; for a
            smooth hazard also ``se``. They are missing where the curve does not fall so far.

        Notes
        -----
        For a smooth hazard the limits are by the delta method, and symmetric on the log scale. For
        a Cox fit they are the times at which the limits of `survival` fall to 1 - q, and there is
        no contrast. With ``average=True`` it is the quantile of the averaged curve.

        References
        ----------
        Brookmeyer R, Crowley J (1982). A confidence interval for the median survival time.
        Biometrics 38, 29-41.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.quantile({"treated": [0, 1]})
           treated    q  time  lower  upper
        0        0  0.5   8.0    5.0   11.0
        1        1  0.5  23.0   13.0    NaN
        """
        later = read_elapsed(0 if after is None else after, "after")
        if len(later) != 1:
            raise LexisError(f"after must be one time in quantile, not {len(later)}.")
        return self._predict(QUANTILE, newdata, Times(read_fractions(q)), level, options, later[0])

    def mean(
        self,
        newdata: NewData | None = None,
        until: Numbers | At | str | None = None,
        *,
        level: float = 0.95,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        """The restricted mean: the expected time without the event, from the start to `until`.

        Parameters
        ----------
        until : number, sequence, mapping or str
            Times since the start; or values of a timescale, as in ``{"age": 90}``; or the name of
            a column of `newdata` that holds each row's time.
        newdata, level, **options
            As for `survival`.

        Returns
        -------
        DataFrame
            The columns of `newdata` or `by`, then ``until``, ``mean``, ``se``, ``lower`` and
            ``upper``.

        Notes
        -----
        It is the area under `survival`, and its limits are symmetric. With `reference`, the
        difference is the time that is gained.

        References
        ----------
        Karrison T (1987). Restricted mean life with adjustment for covariates. Journal of the
        American Statistical Association 82, 1169-1176.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.mean({"treated": 1}, until=20, reference={"treated": 0}).round(2)
           treated  until  difference    se  lower  upper
        0        1   20.0        7.48  1.62   4.31  10.65
        """
        if until is None:
            raise LexisError("mean needs until=, as in until=10 or until={'age': 90}.")
        return self._predict(MEAN, newdata, Times.until(until), level, options)

    @staticmethod
    def _per_unit(table: pd.DataFrame, unit: float, options: Options) -> pd.DataFrame:
        """Hazards or their contrasts, of which a ratio has no unit."""
        check_positive("unit", unit)
        name = (
            "hazard" if options.get("reference") is None else options.get("contrast", "difference")
        )
        if name != "ratio":
            table[[name, "se", "lower", "upper"]] *= unit
        return table

    def _read_options(self, level: float, options: Mapping[str, Any]) -> tuple[Hazard, Request]:
        """Part the keywords that all fits share from the model's own."""
        shared, known = Options.__annotations__, inspect.signature(self._hazard_for).parameters
        if unknown := [name for name in options if name not in (*shared, *known)]:
            raise TypeError(
                f"This prediction takes no argument {unknown[0]!r}."
                f"{suggestion(unknown[0], [*shared, *known, 'after', 'level'])}"
            )
        hazard = self._hazard_for(**{name: options[name] for name in options if name in known})
        common = {name: options[name] for name in options if name in shared}
        return hazard, Request(level=level, **common)

    def _predict(
        self,
        quantity: Quantity,
        newdata: NewData | None,
        times: Times | None,
        level: float,
        options: Mapping[str, Any],
        later: float = 0.0,
    ) -> pd.DataFrame:
        hazard, request = self._read_options(level, options)
        data = read_newdata(newdata)
        warn_if_reordered(newdata, request.reference)
        if times is None:
            times = self._default_times(quantity, hazard, data)
        # The hazard at the rows' own times may well be wanted at their exits.
        in_place = quantity is HAZARD and not times.values.any()
        if in_place or not warn_of_exits(hazard, data, [*as_list(request.by), request.weights]):
            self._check_starts(quantity, hazard, data, times)
        # One row's hazard at a time is the same from any start.
        if quantity is not HAZARD or request.average or _all_unseen(hazard, times):
            warn_of_origin(hazard, data.columns, None if quantity is QUANTILE else times, later)
        return predict(hazard, quantity, data, times, request, later)

    def _check_starts(
        self, quantity: Quantity, hazard: Hazard, data: pd.DataFrame, times: Times
    ) -> None:
        """Warn of starts that mislead in this kind of model."""

    def _default_times(self, quantity: Quantity, hazard: Hazard, data: pd.DataFrame) -> Times:
        if quantity is HAZARD:
            return Times(np.zeros(1))
        raise LexisError(
            f"{quantity.name} needs after= or at=. The times must be numbers that count from the "
            "start, as in after=[5, 10], or values of a timescale, as in at={'age': [70, 80]}."
        )


def _all_unseen(hazard: Hazard, times: Times) -> bool:
    """Whether all the times from an origin come before the first entry."""
    scales = hazard.origins.keys() & hazard.extents.keys()
    return any(times.values.max(initial=0) < hazard.first_entry(scale) for scale in scales)
