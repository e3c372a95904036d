"""`PoissonFit`: a fitted model of rates, and its predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_positive, counted, warn
from lexis.core.types import NewData, Numbers, Outside
from lexis.formula.rows import with_columns
from lexis.inference.limits import exp_limits, plain_limits
from lexis.models.excess.fit import BackgroundFit
from lexis.models.excess.hazard import AllCauseHazard
from lexis.models.newdata import beside, read_newdata, read_reference, warn_if_reordered
from lexis.models.poisson.export import to_statsmodels
from lexis.models.poisson.likelihood import PoissonLikelihood
from lexis.models.poisson.log_linear import LogLinearHazard
from lexis.models.prediction.fit import At
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantities import CUMULATIVE_HAZARD, SURVIVAL, Quantity
from lexis.models.prediction.starts import check_clocks
from lexis.models.prediction.tables import ExcessOptions, Kind, predict
from lexis.models.prediction.times import Times, read_elapsed


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PoissonFit(BackgroundFit):
    """A model of rates, SMRs or excess rates. Made by ``df.lexis.poisson`` and ``lexis.poisson``.

    Attributes
    ----------
    expected : float or None
        The events expected at the reference rates, if the model is one of SMRs.
    integrated : bool
        Whether it was fitted with ``integrate=True``.
    deviance : float or None
        Twice the gain in `loglik` if each row had its own rate, as in R's glm. It measures fit
        only on a table whose cells each expect several events. An integrated fit has none,
        nor has one of excess rates in follow-up.
    """

    expected: float | None
    integrated: bool
    deviance: float | None = None
    _hazard: LogLinearHazard
    """The fit as a function along life lines, for the models that build on it."""
    _rows: PoissonLikelihood | None = None

    @property
    def df_residual(self) -> float:
        """The degrees of freedom of `deviance`: the rows, less `edf`."""
        return self.rows - self.edf

    @property
    def scales(self) -> list[str]:
        """The timescales that the rate depends on."""
        return self._hazard.scales

    @property
    def _ratio_name(self) -> str:
        if self.expected is not None:
            return "SMR ratio"
        return "Rate ratio" if self._background is None else "Excess rate ratio"

    def _heading(self) -> list[str]:
        subject, outcome = "rates" if self.expected is None else "SMRs", self._outcome
        expected = self.expected
        if self._background is not None:
            subject, expected = "excess rates", self._background.expected
        if outcome is not None:
            moves = outcome.transitions or [
                f"{', '.join(outcome.from_)} -> {', '.join(outcome.to)}"
            ]
            subject += f" of {', '.join(moves)}"
        data = f"{counted(self.rows, 'row')}, {counted(self.events, 'event')}"
        data += "" if expected is None else f" ({expected:,.1f} expected)"
        data += f", person-time {self.person_time:,.1f}"
        if outcome is not None and self._hazard.timescales.flowing:
            how = "integrated along" if self.integrated else "taken at the start of"
            data += f"; timescales {how} each row"
        return [f"Poisson model for {subject}: {self.formula}", data]

    def rate(
        self,
        newdata: NewData | None = None,
        unit: float = 1,
        level: float = 0.95,
        *,
        kind: Kind = "excess",
    ) -> pd.DataFrame:
        """The modelled rate; after a fit with ``reference=``, the modelled SMR.

        Parameters
        ----------
        newdata : DataFrame or mapping
            Covariates and timescales. In a mapping, single values are repeated. A band column may
            be left out if its timescale is given.
        unit : float
            1000 gives rates per 1000 person-years.
        level : float
        kind : "excess" or "all_cause"
            After a fit with ``background=``, whether to add the population's rate.

        Returns
        -------
        DataFrame
            `newdata` with ``rate``, ``lower`` and ``upper``. For SMRs, ``measure`` says so.

        Notes
        -----
        The rate is exp(x'β), and its limits are symmetric on the log scale. It is taken at the
        timescales in `newdata`; `hazard` follows it from there along a life line.

        References
        ----------
        Breslow NE, Day NE (1987). Statistical Methods in Cancer Research, Volume II: The Design
        and Analysis of Cohort Studies. IARC.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis, pandas as pd
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").rate({"x": [0, 1]}, unit=1000).round(1)
           x  rate  lower  upper
        0  0  20.1   12.5   32.4
        1  1  44.3   30.6   64.1
        """
        data, log_unit = self._read(newdata, "newdata"), np.log(self._unit(unit))
        self._hazard.timescales.warn_of_clocks(data, "newdata")
        matrix = self._design.checked_matrix(self._hazard.settings(data, "newdata"))
        log, se = self._estimates.combine(matrix)
        columns = exp_limits("rate", log + log_unit + self._unknown(matrix), se, level)
        if isinstance(total := self._hazard_for(kind=kind), AllCauseHazard):
            added = unit * total.population.rate(total.population.starts(data))[0]
            columns = {name: values + added for name, values in columns.items()}
        return self._beside(data, columns, "SMR")

    def ratio(self, newdata: NewData, reference: NewData, level: float = 0.95) -> pd.DataFrame:
        """The rate at `newdata` divided by that at `reference`.

        Parameters
        ----------
        newdata : DataFrame or mapping
            As for `rate`. Columns that cancel from the ratio may be left out.
        reference : DataFrame or mapping
            One row, or one for each of `newdata`. Columns that it lacks are those of `newdata`.
        level : float

        Returns
        -------
        DataFrame
            `newdata` with ``ratio``, ``lower`` and ``upper``.

        Notes
        -----
        The log ratio is (x - x0)'β, and the limits are symmetric on that scale.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis, pandas as pd
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").ratio({"x": 1}, {"x": 0}).round(2)
           x  ratio  lower  upper
        0  1    2.2    1.2   4.02
        """
        data, first, second = self._pair(newdata, reference)
        changed = [c for c in second.columns if c not in first or not first[c].equals(second[c])]
        design = self._design.involving(changed)
        contrast = design.checked_matrix(first) - design.checked_matrix(second, "reference")
        log, se = self._estimates.combine(contrast)
        columns = exp_limits("ratio", log + self._unknown(contrast), se, level)
        return self._beside(data, columns, "SMR ratio")

    def difference(
        self, newdata: NewData, reference: NewData, unit: float = 1, level: float = 0.95
    ) -> pd.DataFrame:
        """The rate at `newdata` less that at `reference`, with limits by the delta method.

        The arguments are those of `ratio` and `rate`, but `newdata` needs all columns.

        Returns
        -------
        DataFrame
            `newdata` with ``difference``, ``lower`` and ``upper``.

        Notes
        -----
        The difference λ - λ0 has the gradient λx - λ0x0 in the coefficients. Its limits are
        symmetric.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis, pandas as pd
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").difference({"x": 1}, {"x": 0}, unit=1000).round(1)
           x  difference  lower  upper
        0  1        24.1    5.1   43.1
        """
        data, *settings = self._pair(newdata, reference)
        a, b = map(self._design.checked_matrix, settings, ("newdata", "reference"))
        unit, gaps = self._unit(unit), self._unknown(a, b)
        first, second = (unit * np.exp(m @ self._estimates.coefficients + gaps) for m in (a, b))
        gradient = first[:, None] * a - second[:, None] * b
        lower, upper = plain_limits(first - second, self._estimates.errors(gradient), level)
        columns = {"difference": first - second, "lower": lower, "upper": upper}
        return self._beside(data, columns, "SMR difference")

    def survival(  # type: ignore[override]
        self,
        start: NewData | None = None,
        times: Numbers | None = None,
        step: float | None = None,
        level: float = 0.95,
        *,
        newdata: NewData | None = None,
        after: Numbers | None = None,
        at: At | None = None,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        asked, given = Times.read(after, at), {**options, "step": step}
        return self._curves(SURVIVAL, start, newdata, times, asked, level, given)

    def cumulative_hazard(  # type: ignore[override]
        self,
        start: NewData | None = None,
        times: Numbers | None = None,
        step: float | None = None,
        level: float = 0.95,
        *,
        newdata: NewData | None = None,
        after: Numbers | None = None,
        at: At | None = None,
        **options: Unpack[ExcessOptions],
    ) -> pd.DataFrame:
        asked, given = Times.read(after, at), {**options, "step": step}
        return self._curves(CUMULATIVE_HAZARD, start, newdata, times, asked, level, given)

    def to_statsmodels(self) -> Any:
        """The same fit as a statsmodels ``GLMResults``, for its residuals and diagnostics.

        It has a row for each row of the fit, and lacks the aliased columns. It reads the frame
        again, which must be in memory and unchanged.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.poisson("1").to_statsmodels().params.round(3)
        Intercept   -2.639
        dtype: float64
        """
        if self._penalised:
            raise LexisError("A GLM of statsmodels has no penalty. Use ns() in place of s().")
        if self._rows is None:
            raise LexisError("A fit that was pickled or copied has no rows. Fit the model again.")
        return to_statsmodels(self, self._rows.passes.source, self._rows.passes.quadrature)

    def _hazard_for(
        self, step: float | None = None, kind: Kind = "net", outside: Outside | None = None
    ) -> Hazard:
        step = None if step is None else check_positive("step", step)
        return self._of_kind(replace(self._hazard, step=step, last_mesh=[]), kind, outside)

    def _curves(
        self,
        quantity: Quantity,
        start: NewData | None,
        newdata: NewData | None,
        times: Numbers | None,
        asked: Times | None,
        level: float,
        options: Mapping[str, Any],
    ) -> pd.DataFrame:
        """`start` is another name for `newdata`, and `times` for `after`."""
        if start is not None and newdata is not None:
            raise LexisError("start= is another name for newdata. Put the timescales in newdata.")
        if times is not None and asked is not None:
            raise LexisError("times= is another name for after=. Give the times once.")
        newdata = start if newdata is None else newdata
        if times is None:
            return self._predict(quantity, newdata, asked, level, options)
        hazard, request = self._read_options(level, options)
        warn_if_reordered(newdata, request.reference, "start")
        data, asked = read_newdata(newdata, "start"), Times(read_elapsed(times, "times"))
        return predict(hazard, quantity, data, asked, replace(request, role="start"))

    def _read(self, given: NewData | None, role: str) -> pd.DataFrame:
        data = read_newdata(given, role)
        self._hazard.require_clocks(data, role)
        check_clocks(self._hazard.extents, self._hazard.scales, data, role)
        for column, scale in self._hazard.at_odds(data, role):
            warn(
                f"In {role}, {scale} lies outside the band in {column}, and the band is used as "
                f"it is given. To let it follow {scale}, leave {column} out."
            )
        return data

    def _unit(self, unit: float) -> float:
        if check_positive("unit", unit) != 1 and self.expected is not None:
            raise LexisError("A fit with reference= gives SMRs, which have no unit. Leave it out.")
        return unit

    def _unknown(self, *matrices: np.ndarray) -> np.ndarray:
        """NaN in the rows that cannot be estimated, and 0 in the others."""
        known = np.all([self._estimates.aliasing.estimable(m) for m in matrices], axis=0)
        if not known.all():
            self._hazard.warn_of_missing(int((~known).sum()), False)
        return np.where(known, 0.0, np.nan)

    def _beside(self, data: pd.DataFrame, columns: Mapping[str, Any], smr: str) -> pd.DataFrame:
        measure = {} if self.expected is None else {"measure": smr}
        return beside(data, slice(None), {**measure, **columns}, "newdata")

    def _pair(self, newdata: NewData, reference: NewData) -> tuple[pd.DataFrame, ...]:
        """`newdata` as given, and the settings of both sides of a contrast."""
        warn_if_reordered(newdata, reference)
        data, other = self._read(newdata, "newdata"), self._read(reference, "reference")
        self._hazard.timescales.warn_of_clocks(data, "newdata")
        other, _ = read_reference(data, other, [*self._design.columns, *self.scales])
        stale = [c for c, s in self._hazard.timescales.banded.items() if s in other and c in data]
        other = with_columns(data.drop(columns=stale), {c: other[c] for c in other.columns})
        self._hazard.timescales.warn_of_clocks(other, "reference")
        settle = self._hazard.settings
        return data, settle(data, "newdata"), settle(other, "reference")
