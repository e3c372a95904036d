"""`BackgroundFit`: the predictions of a fit whose hazard may be an excess over a population's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack, get_args

import pandas as pd

from lexis.core.errors import LexisError, check_choice
from lexis.core.types import NewData, Numbers, Outside
from lexis.models.excess.hazard import AllCauseHazard
from lexis.models.excess.quantities import ALL_CAUSE_MEAN, CAUSES, LIFE_LOST
from lexis.models.prediction.fit import At, HazardFit
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantities import MEAN, Quantity
from lexis.models.prediction.tables import Kind, Options
from lexis.models.prediction.times import Times
from lexis.population.ratetable import RateTable


@dataclass(frozen=True, eq=False)
class Background:
    """The population's part of a fit."""

    table: RateTable | None
    """None if the fit was given only numbers of expected deaths."""
    outside: str
    expected: float
    """The deaths expected in the rows of the fit."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BackgroundFit(HazardFit):
    """A fit that takes ``background=``. Its `_hazard_for` ends in `_of_kind`."""

    _background: Background | None = None

    def crude_mortality(
        self,
        newdata: NewData | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        level: float = 0.95,
        outside: Outside | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """The probabilities of death from the disease and from other causes, which compete.

        For a fit with ``background=``.

        Parameters
        ----------
        newdata, after, at, level, **options
            As for `survival`. `newdata` also needs the timescales and keys of the rate table.
        outside : "raise" or "nearest", optional
            Whether the table's edge rates are carried on. By default, as in the fit.

        Returns
        -------
        DataFrame
            As from `survival`, with ``cause`` ("disease" or "other") and ``probability``.

        Notes
        -----
        Each is the integral of all-cause survival times that cause's hazard: the excess hazard, or
        the population's. With all-cause survival they add up to 1.

        References
        ----------
        Lambert PC, Dickman PW, Nelson CP, Royston P (2010). Estimating the crude probability of
        death due to cancer and other causes using relative survival models. Statistics in Medicine
        29, 885-895.

        Examples
        --------
        >>> import lexis, pandas as pd
        >>> rates = lexis.RateTable(pd.DataFrame({"age": ["0+"], "rate": 0.02}), ["age"])
        >>> persons = pd.DataFrame({"age": [60, 70], "years": [4.0, 6.0], "dead": [1, 0]})
        >>> fu = persons.lexis.define(entry={"age": "age"}, duration="years", status="dead")
        >>> fit = fu.lexis.poisson("1", background=rates)
        >>> fit.crude_mortality({"age": 65}, after=5)[["time", "cause", "probability"]].round(3)
           time    cause  probability
        0   5.0  disease        0.315
        1   5.0    other        0.079
        """
        if (times := Times.read(after, at)) is None:
            raise LexisError("crude_mortality needs after= or at=, as in after=[5, 10].")
        given, tables = {**options, "kind": "all_cause", "outside": outside}, []
        for cause, quantity in CAUSES.items():
            table = self._predict(quantity, newdata, times, level, given)
            table = table.rename(columns={"cause": "cause_start"})
            table.insert(table.shape[1] - 4, "cause", cause)
            tables.append(table)
        return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

    def life_lost(
        self,
        newdata: NewData | None = None,
        until: Numbers | At | str | None = None,
        *,
        level: float = 0.95,
        outside: Outside | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """The loss in life expectancy: the population's, less that with the excess hazard.

        For a fit with ``background=``.

        Parameters
        ----------
        newdata, until, level, **options
            As for `mean`. For the whole of life, say ``until={"age": 110}``.
        outside : "raise" or "nearest", optional
            Whether the table's edge rates are carried on, as into years that have not yet come. By
            default, as in the fit.

        Returns
        -------
        DataFrame
            As from `mean`, with ``life_lost``. ``mean(kind="all_cause")`` is the life that remains.

        Notes
        -----
        It is the area between expected and all-cause survival. Beyond the follow-up it rests on how
        the model carries the excess hazard on, which the limits take as right.

        References
        ----------
        Andersson TM-L, Dickman PW, Eloranta S, Lambe M, Lambert PC (2013). Estimating the loss in
        expectation of life due to cancer using flexible parametric survival models. Statistics in
        Medicine 32, 5286-5300.

        Examples
        --------
        >>> import lexis, pandas as pd
        >>> rates = lexis.RateTable(pd.DataFrame({"age": ["0+"], "rate": 0.02}), ["age"])
        >>> persons = pd.DataFrame({"age": [60, 70], "years": [4.0, 6.0], "dead": [1, 0]})
        >>> fu = persons.lexis.define(entry={"age": "age"}, duration="years", status="dead")
        >>> fit = fu.lexis.poisson("1", background=rates)
        >>> fit.life_lost({"age": 65}, until={"age": 100})[["until", "life_lost"]].round(2)
           until  life_lost
        0  100.0      15.47
        """
        if until is None:
            raise LexisError(
                "life_lost needs until=, as in until=10, or for all of life until={'age': 110}."
            )
        given = {**options, "kind": "all_cause", "outside": outside}
        return self._predict(LIFE_LOST, newdata, Times.until(until), level, given)

    def _of_kind(self, fitted: Hazard, kind: Kind, outside: Outside | None) -> Hazard:
        """The `fitted` hazard, or that with the population's."""
        check_choice("kind", kind, get_args(Kind))
        if kind != "all_cause":
            return fitted
        if self._background is None or self._background.table is None:
            raise LexisError(
                "This prediction needs the population's rates, which the fit does not have. Fit "
                "the model to a Lexis frame, with a RateTable as background=."
            )
        chosen = self._background.outside if outside is None else outside
        check_choice("outside", chosen, get_args(Outside))
        return AllCauseHazard(fitted, self._background.table, chosen)

    def _predict(
        self,
        quantity: Quantity,
        newdata: NewData | None,
        times: Times | None,
        level: float,
        options: Mapping[str, Any],
        later: float = 0.0,
    ) -> pd.DataFrame:
        if quantity is MEAN and options.get("kind") == "all_cause":
            quantity = ALL_CAUSE_MEAN
        return super()._predict(quantity, newdata, times, level, options, later)
