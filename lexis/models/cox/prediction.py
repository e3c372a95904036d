"""From new data to the strata and covariates of a Cox model, at any time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.types import NewData
from lexis.followup.columns import band
from lexis.formula.design import Design
from lexis.formula.rows import take_rows, with_columns
from lexis.frames.codes import encode, factorize
from lexis.models.cox.risk_data import RiskData
from lexis.models.cox.solution import CoxSolution
from lexis.models.cox.time_functions import TimeFunctions
from lexis.models.newdata import read_newdata, read_reference
from lexis.models.timescales import Timescales

_NO_FUNCTIONS = TimeFunctions()


@dataclass(frozen=True, eq=False)
class Predictor:
    """What a fit keeps in order to read new data."""

    solution: CoxSolution
    design: Design
    centre: np.ndarray
    source: np.ndarray
    """For each coefficient, its column of the design."""
    function: np.ndarray
    """For each coefficient, its function of time. 0 is the constant."""
    timescales: Timescales
    bands: pd.Series | None
    """The band of the fit's timescale at each event time, if the formula uses it."""
    anchors: np.ndarray | None
    """The covariates of an event at each event time, if any are aliased."""
    time_functions: TimeFunctions = _NO_FUNCTIONS

    @classmethod
    def of(
        cls,
        solution: CoxSolution,
        whole: RiskData,
        design: Design,
        shown: np.ndarray,
        centre: np.ndarray,
        timescales: Timescales,
        bands: pd.Series | None,
        time_varying: Mapping[str, Any] | None,
    ) -> Self:
        """`whole` has the aliased columns too, and was made of the design's columns `shown`."""
        anchors = None
        if solution.aliasing.aliased.any():
            anchors = np.asarray(whole.x.take(whole.first_event_rows, axis=0)) * whole.factors()
        functions = TimeFunctions(tuple((time_varying or {}).values()))
        columns = centre, shown[whole.source], whole.function
        return cls(solution, design, *columns, timescales, bands, anchors, functions)

    @property
    def is_proportional(self) -> bool:
        """Whether all hazards in a stratum are known, and in proportion."""
        return self.bands is None and self.anchors is None and not self.function.any()

    @property
    def shaping_columns(self) -> list[str]:
        """The columns of new data that change the shape of the hazard, and not just its level."""
        aliasing, formula = self.solution.aliasing, self.design.formula
        entangled = aliasing.aliased | aliasing.entangled
        shaping = set(self.source[entangled | (self.function > 0)])
        moving, names = None if self.bands is None else self.bands.name, []
        for term in filter(None, formula.terms):
            columns = [name for text in term for name in formula.factors[text].columns]
            if moving in columns or shaping.intersection(self.design.terms[":".join(term)]):
                names += columns
        return [name for name in dict.fromkeys(names) if name != moving]

    def in_all_strata(self, data: pd.DataFrame) -> pd.DataFrame:
        """`data` with all keys: a row that lacks some is copied for each stratum it may be in."""
        keys = self.solution.times.keys
        if not (lacking := [name for name in keys if name not in data]):
            return data
        given = keys.drop(columns=lacking)
        strata = len(keys) // (len(given.drop_duplicates()) if len(given.columns) else 1)
        way_out = f"Give each row of newdata its stratum, in {listed(keys)}."
        sizes.check_result(
            "The prediction", way_out, data.shape[1] + 5, rows=len(data), strata=strata
        )
        row, stratum = self._matches(data)
        return pd.concat([take_rows(data, row), take_rows(keys[lacking], stratum)], axis=1)

    def strata(self, data: pd.DataFrame) -> np.ndarray:
        """The stratum of each row, which has all keys."""
        if not len(self.solution.times.keys.columns):
            return np.zeros(len(data), np.intp)
        return self._matches(data)[1]

    def _matches(self, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a row and a stratum that agree in the keys which `data` has."""
        keys = self.solution.times.keys
        given = [name for name in keys if name in data]
        wanted, known = ({"any": np.zeros(len(table), int)} for table in (data, keys))
        for at, name in enumerate(given):
            known[str(at)], values = factorize(keys[name])
            codes = encode(data[name], values)
            wanted[str(at)] = np.where((codes < 0) & data[name].notna(), -2, codes)
        pairs = pd.merge(
            pd.DataFrame(wanted).reset_index(names="row"),
            pd.DataFrame(known).reset_index(names="stratum"),
            how="left",
        ).sort_values(["row", "stratum"])
        if len(strangers := pairs["row"][pairs["stratum"].isna()]):
            strata = keys[given].drop_duplicates().to_dict("records")
            raise LexisError(
                f"newdata asks for the stratum {data[given].iloc[strangers.iloc[0]].to_dict()}, "
                f"which the fit lacks. Its strata are {listed(strata, 6)}."
            )
        return pairs["row"].to_numpy(), pairs["stratum"].to_numpy()

    def centred(self, data: pd.DataFrame, role: str = "newdata") -> np.ndarray:
        """The covariates less their centre, in the first band and before any function of time."""
        if self.bands is not None:
            data = with_columns(
                data, {str(self.bands.name): self.bands.array[:1].repeat(len(data))}
            )
        return self._centred(data, role)

    def _centred(self, data: pd.DataFrame, role: str = "newdata") -> np.ndarray:
        return (self.design.checked_matrix(data, role) - self.centre)[:, self.source]

    def path(self, data: pd.DataFrame, row: int, x: np.ndarray, slots: slice) -> np.ndarray:
        """A row's covariates at some event times, given its `centred` ones. One row if constant."""
        if self.bands is not None:
            codes, bands = pd.factorize(self.bands.iloc[slots])
            copies = take_rows(data, np.full(len(bands), row))
            x = self._centred(with_columns(copies, {str(self.bands.name): bands.array}))[codes]
        return x * self.solution.sample.g[slots][:, self.function] if self.function.any() else x

    def gaps(self, z: np.ndarray, slots: slice) -> np.ndarray | float:
        """NaN at the event times where the hazard of a `path` depends on an aliased coefficient."""
        if self.anchors is None:
            return 0.0
        return np.where(self.solution.aliasing.estimable(z - self.anchors[slots]), 0.0, np.nan)

    def contrast(
        self, data: pd.DataFrame, reference: NewData, time: np.ndarray | None
    ) -> np.ndarray:
        """The weights of the coefficients in each row's log hazard ratio, at its `time` if given.

        They are NaN if it is not estimable.
        """
        times, columns = self.solution.times, self.design.columns
        baseline = [*times.keys, band(times.scale), *({times.scale} - set(columns))]
        other = read_newdata(reference, "reference")
        other, changed = read_reference(data, other, [*columns, *baseline])
        if differing := [name for name in baseline if name in changed]:
            raise LexisError(
                f"newdata and reference differ in {differing[0]!r}, and so in their baseline "
                "hazards. Set it in newdata alone."
            )
        if time is not None and self.bands is not None and self.bands.name not in data:
            data = replace(self.timescales, flowing={}).at(data, {times.scale: time})
        design = self.design.involving(changed)
        other = data.assign(**other)
        self.timescales.warn_of_clocks(data, "newdata")
        self.timescales.warn_of_clocks(other, "reference")
        own, other = map(self.timescales.started, (data, other))
        contrast = design.checked_matrix(own) - design.checked_matrix(other, "reference")
        contrast = contrast[:, self.source]
        if contrast[:, self.function > 0].any():
            if time is None:
                raise LexisError(
                    f"This ratio changes with time. Say when, as in at={{{times.scale!r}: [1, 5]}}."
                )
            contrast *= self.time_functions.at(time, times, self.solution.sample.g)[
                :, self.function
            ]
        if (unknown := ~self.solution.aliasing.estimable(contrast)).any():
            warn(
                f"The ratio depends on an aliased coefficient in {counted(unknown.sum(), 'row')} "
                "of newdata, and is missing there. Give covariates that can occur together."
            )
            contrast[unknown] = np.nan
        return contrast
