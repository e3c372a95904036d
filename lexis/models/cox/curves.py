"""What is a Cox fit's own in its predictions: the baseline, hazard ratios, and whole curves.

Without `after=` or `at=`, times are values of the fit's timescale: those of `times=`, or else the
event times. All curves then begin at `start=`, or at the origin.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lexis.core import types
from lexis.core.errors import LexisError, warn
from lexis.core.interrupts import interruptibly
from lexis.core.types import NewData, Numbers, SurvivalLimits, Time
from lexis.curves.base import warn_if_before
from lexis.curves.quantiles import read_fractions
from lexis.curves.smoothing import GRID_POINTS
from lexis.followup.columns import SCALES
from lexis.formula.rows import take_rows
from lexis.inference.limits import exp_limits
from lexis.kernels.runtime import TOLERANCE
from lexis.models.cox.baseline import Baseline, Method, baseline_table, choose_method, increments
from lexis.models.cox.hazard import CoxHazard
from lexis.models.cox.prediction import Predictor
from lexis.models.newdata import beside, read_clock, read_newdata, warn_if_reordered
from lexis.models.prediction.fit import At, HazardFit
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantiles import QUANTILE
from lexis.models.prediction.quantities import CUMULATIVE_HAZARD, HAZARD, MEAN, SURVIVAL, Quantity
from lexis.models.prediction.tables import (
    Comparisons,
    Options,
    Request,
    check_size,
    predict,
)
from lexis.models.prediction.times import Times, check_unit, refuse_mapping
from lexis.times.dates import read_curve_times

_MOST_STEPS = 500
"""Of an average or a contrast for which no times are given."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxCurves(HazardFit):
    """The methods of a Cox fit that predict."""

    _predictor: Predictor

    def baseline(self, method: Method | None = None) -> pd.DataFrame:
        """The baseline, with every covariate at 0 or at its reference level.

        Parameters
        ----------
        method : "breslow", "efron" or "kalbfleisch-prentice", optional
            By default Efron's for efron and exact ties, and otherwise Breslow's. The two agree
            where no events are tied.

        Returns
        -------
        DataFrame
            For each stratum and event time: the keys, ``time``, ``at_risk``, ``events``,
            ``cumulative_hazard`` and ``survival``.

        Notes
        -----
        Breslow's increment is the number of events divided by the sum of exp(x'β) over the risk
        set. Efron's lets tied events leave that sum one by one. Kalbfleisch and Prentice's
        maximises the likelihood of a discrete hazard, and without covariates gives the Kaplan-Meier
        curve.

        References
        ----------
        Breslow N (1974). Covariance analysis of censored survival data. Biometrics 30, 89-99.

        Kalbfleisch JD, Prentice RL (1973). Marginal likelihoods based on Cox's regression and life
        model. Biometrika 60, 267-278.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fit = trial.lexis.define(exit={"week": "weeks"}, status="relapse").lexis.cox("treated")
        >>> fit.baseline("breslow").head(1).round(4)
           time  at_risk  events  cumulative_hazard  survival
        0   1.0       42       2             0.0789    0.9242
        """
        predictor = self._predictor
        solution, chosen = predictor.solution, choose_method(predictor.solution, method)
        centre = predictor.centre[predictor.source[solution.kept]] * solution.sample.factors()
        with np.errstate(over="ignore"):
            jumps = increments(solution.risk_set_sums(chosen), chosen)
            log = np.log(jumps) - centre @ solution.beta
            return baseline_table(solution.times, solution.sample, np.exp(log))

    def ratio(
        self,
        newdata: NewData,
        reference: NewData,
        level: float = 0.95,
        *,
        after: Numbers | None = None,
        at: At | None = None,
    ) -> pd.DataFrame:
        """The hazard at `newdata` divided by that at `reference`, as along a spline or over time.

        Parameters
        ----------
        newdata : DataFrame or mapping
            Columns that cancel from the ratio may be left out. A ratio that changes with time is
            taken at the value of the fit's timescale here, unless `after` or `at` is given.
        reference : DataFrame or mapping
            One row, or one for each of `newdata`. Columns that it lacks are those of `newdata`.
        level : float
        after, at
            The times, as for `survival`.

        Returns
        -------
        DataFrame
            `newdata`, ``time`` if any were asked for, and ``ratio``, ``lower`` and ``upper``.

        Notes
        -----
        The log ratio is (z - z0)'β, where z and z0 hold the two rows' terms, times any functions
        of time. The limits are symmetric on that scale.

        References
        ----------
        Therneau TM, Grambsch PM (2000). Modeling Survival Data: Extending the Cox Model. Springer.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> trial = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fit = trial.lexis.cox("treated", ties="breslow")
        >>> fit.ratio({"treated": 0}, {"treated": 1}).round(2)
           treated  ratio  lower  upper
        0        0   4.52   2.03  10.09
        >>> fading = trial.lexis.cox("treated", time_varying={"treated": lambda t: t})
        >>> fading.ratio({"treated": 1}, {"treated": 0}, at={"week": [5, 20]}).round(2)
           treated  time  ratio  lower  upper
        0        1   5.0   0.21   0.07   0.60
        1        1  20.0   0.21   0.05   0.84
        """
        warn_if_reordered(newdata, reference)
        data, times, predictor = read_newdata(newdata), Times.read(after, at), self._predictor
        scale, rows, columns, time = predictor.solution.times.scale, np.arange(len(data)), {}, None
        if times is not None:
            hazard = self._hazard_for()
            times.check_unit(hazard.extents)
            check_size(data, len(times.values))
            clock = np.full(len(data), hazard.origin)
            if scale in data:
                clock = read_clock(data[scale], f"{scale} in newdata")
            offsets = times.offsets(data, hazard.known_scales, {scale: hazard.origin}, "newdata")
            time = (clock[:, None] + times.elapsed(offsets)).ravel()
            rows = rows.repeat(len(times.values))
            columns["time"] = np.tile(times.values, len(data))
            reference = read_newdata(reference, "reference")
            reference = take_rows(reference, rows) if len(reference) == len(data) else reference
        elif scale in data and not predictor.is_proportional:
            time = read_clock(data[scale], f"{scale} in newdata")
        if time is not None and np.isnan(time).any():
            raise LexisError(f"{scale} is missing in newdata. Give it a value.")
        contrast = predictor.contrast(take_rows(data, rows), reference, time)
        columns |= exp_limits("ratio", *self._estimates.combine(contrast), level)
        table = beside(data, rows, columns, "start")
        return table if times is not None else _without_namesakes(table, data, predictor)

    def survival(  # type: ignore[override]
        self,
        newdata: NewData | None = None,
        times: types.Times | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        start: Time | None = None,
        method: Method | None = None,
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        extend: bool = False,
        **options: Unpack[Comparisons],
    ) -> pd.DataFrame:
        given = {**options, "method": method, "ci": ci, "extend": extend}
        return self._curves(SURVIVAL, newdata, times, Times.read(after, at), start, level, given)

    def cumulative_hazard(  # type: ignore[override]
        self,
        newdata: NewData | None = None,
        times: types.Times | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        start: Time | None = None,
        method: Method | None = None,
        level: float = 0.95,
        extend: bool = False,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        asked, given = Times.read(after, at), {**options, "method": method, "extend": extend}
        return self._curves(CUMULATIVE_HAZARD, newdata, times, asked, start, level, given)

    def hazard(  # type: ignore[override]
        self,
        newdata: NewData | None = None,
        times: types.Times | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        bandwidth: float | None = None,
        unit: float = 1,
        level: float = 0.95,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        asked, given = Times.read(after, at), {**options, "bandwidth": bandwidth}
        table = self._curves(HAZARD, newdata, times, asked, None, level, given)
        return self._per_unit(table, unit, options)

    def quantile(  # type: ignore[override]
        self,
        newdata: NewData | None = None,
        q: Numbers = 0.5,
        *,
        after: float | None = None,
        start: Time | None = None,
        method: Method | None = None,
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        **options: Unpack[Comparisons],
    ) -> pd.DataFrame:
        given: dict[str, Any] = {**options, "method": method, "ci": ci}
        if after is not None or (start is None and not _is_plain(options)):
            _refuse_both(None, start)
            return super().quantile(newdata, q, after=after, level=level, **given)
        hazard, request, data = self._from(start, newdata, level, given)
        table = _tabulated(hazard, QUANTILE, data, Times(read_fractions(q)), request)
        table[["time", "lower", "upper"]] += hazard.begin
        return table

    def _hazard_for(
        self, method: Method | None = None, extend: bool = False, bandwidth: float | None = None
    ) -> CoxHazard:
        baseline = Baseline.of(self._predictor.solution, method)
        return CoxHazard(self._predictor, self._estimates, baseline, extend, bandwidth)

    def _curves(
        self,
        quantity: Quantity,
        newdata: NewData | None,
        times: types.Times | None,
        asked: Times | None,
        start: Time | None,
        level: float,
        options: Mapping[str, Any],
    ) -> pd.DataFrame:
        if asked is not None or (times is None and start is None and not _is_plain(options)):
            _refuse_both(times, start)
            return self._predict(quantity, newdata, asked, level, options)
        refuse_mapping(times, "times")
        hazard, request, data = self._from(start, newdata, level, options)
        assert hazard.begin is not None
        if times is None:
            table = _whole_curves(hazard, quantity, data, request)
        else:
            values = read_curve_times(times)
            check_unit(times, "times", hazard.scale, hazard.extents)
            if quantity is not HAZARD:
                warn_if_before(values, max(hazard.begin, hazard.spans.min()), hazard.scale)
            asked = Times(values, hazard.scale, origin=hazard.begin)
            table = _tabulated(hazard, quantity, data, asked, request)
        if quantity is HAZARD and request.is_plain:
            strata, at = np.unique(self._predictor.strata(table), return_inverse=True)
            table["bandwidth"] = np.array([hazard.bandwidth_in(own) for own in strata])[at]
        return table

    def _from(
        self, start: Time | None, newdata: NewData | None, level: float, options: Mapping[str, Any]
    ) -> tuple[CoxHazard, Request, pd.DataFrame]:
        """The arguments of a call whose curves all begin at `start`."""
        hazard, request = self._read_options(level, options)
        assert isinstance(hazard, CoxHazard)
        warn_if_reordered(newdata, request.reference)
        refuse_mapping(start, "start")
        begins = [hazard.origin] if start is None else read_curve_times(start, "start")
        if start is not None:
            check_unit(start, "start", hazard.scale, hazard.extents)
        if len(begins) != 1:
            raise LexisError(f"start must be one time, not {len(begins)}.")
        data, scale, events = (
            read_newdata(newdata),
            hazard.scale,
            np.sort(hazard.baseline.jumps.time),
        )
        if scale in data:
            clock = np.append(begins, read_clock(data[scale], f"{scale} in newdata"))
            if np.ptp(events.searchsorted(clock[~np.isnan(clock)] + TOLERANCE)):
                warn(
                    f"{scale} in newdata has no effect on where these curves begin, which is at "
                    f"start= or else the origin. To begin each at its own {scale}, give the times "
                    "as after= or at=; in quantile, pass after=0."
                )
        hazard = replace(hazard, begin=float(begins[0]))
        if start is not None and begins[0] > hazard.origin:
            hazard.warn_of_early(pd.DataFrame({scale: begins}))
        return hazard, request, data

    def _default_times(self, quantity: Quantity, hazard: Hazard, data: pd.DataFrame) -> Times:
        """The steps of an average or a contrast, or a grid if there are too many."""
        assert isinstance(hazard, CoxHazard)
        start = hazard.starts(hazard.completed(data))
        clock, end = start[hazard.scale].to_numpy(), hazard.horizon(start).min()
        steps = np.unique(np.clip(hazard.baseline.jumps.time - clock[0], 0, end))
        if quantity is HAZARD or np.ptp(clock) > 0:
            return Times(np.linspace(0, end, GRID_POINTS))
        if len(steps) > _MOST_STEPS:
            steps = np.linspace(0, end, _MOST_STEPS)
        return Times(np.union1d(steps, [0, end]))

    def _check_starts(
        self, quantity: Quantity, hazard: Hazard, data: pd.DataFrame, times: Times
    ) -> None:
        """Warn of starts that look like exits, or lie before the model knows of any event."""
        assert isinstance(hazard, CoxHazard)
        scale, entry = hazard.scale, hazard.spans.min()
        if scale in data:
            early = read_clock(data[scale], f"{scale} in newdata")
            if SCALES not in data and (np.abs(early - hazard.spans.max()) < TOLERANCE).any():
                warn(
                    f"{scale} in newdata is where each prediction starts, but it holds the last "
                    "exit of the fit. If the column has the times of exit, leave it out."
                )
        elif quantity in (MEAN, QUANTILE) or times.come_before(entry):
            early = np.full(1, hazard.origin)
        else:
            return
        hazard.warn_of_early(pd.DataFrame({scale: early}))


def _is_plain(options: Mapping[str, Any]) -> bool:
    return not options.get("average") and options.get("reference") is None


def _refuse_both(times: object, start: object) -> None:
    if times is not None or start is not None:
        raise LexisError(
            "after= and at= go with neither times= nor start=. Put the timescale's value at the "
            "start in newdata."
        )


def _tabulated(
    hazard: CoxHazard, quantity: Quantity, data: pd.DataFrame, times: Times, request: Request
) -> pd.DataFrame:
    table = predict(hazard, quantity, data, times, request)
    return _without_namesakes(table, data, hazard.predictor)


def _without_namesakes(table: pd.DataFrame, data: pd.DataFrame, model: Predictor) -> pd.DataFrame:
    """A column of `data` with the name of a result gives way to it, unless it is in the model."""
    unused = data.columns.difference(model.design.columns, sort=False)
    renamed = {f"{name}_start" for name in unused} - set(data.columns)
    return table.drop(columns=[name for name in table if name in renamed])


def _whole_curves(
    hazard: CoxHazard, quantity: Quantity, data: pd.DataFrame, request: Request
) -> pd.DataFrame:
    """Each row's curve at the first entry, the event times and the last exit of its stratum."""
    if not request.is_plain:
        raise LexisError("With start=, an average or a contrast needs times. Use after= or at=.")
    data = hazard.completed(data)
    stratum, tables, rows = hazard.predictor.strata(data), [], []
    steps = np.diff(hazard.baseline.bounds)[stratum].sum() / max(len(data), 1) + 2
    check_size(data, GRID_POINTS if quantity is HAZARD else round(steps))
    for number in np.unique(stratum) if len(data) else [0]:
        own, (entry, end) = np.flatnonzero(stratum == number), hazard.spans[number]
        events = hazard.baseline.jumps.time[hazard.baseline.slots(number)]
        begin = min(max(entry, float(hazard.begin or 0)), end)
        values = np.union1d([begin, end], events[events > begin + TOLERANCE])
        if quantity is HAZARD:
            values = np.linspace(entry, end, GRID_POINTS)
        times = Times(values, hazard.scale, origin=hazard.begin)
        tables.append(_tabulated(hazard, quantity, take_rows(data, own), times, request))
        rows.append(np.broadcast_to(own[:, None], (len(own), len(values))))
    if len(tables) == 1:
        return tables[0]

    def joined() -> pd.DataFrame:
        order = np.argsort(np.concatenate(rows, axis=None), kind="stable")
        return take_rows(pd.concat(tables, ignore_index=True), order)

    return interruptibly(joined, sum(table.size for table in tables))
