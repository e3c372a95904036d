"""The hazard of death from any cause, in a model of excess mortality:

    all-cause hazard = population's hazard + excess hazard.

The population's is read from a rate table and taken as known, so it adds nothing to any gradient.

Estève J, Benhamou E, Croasdale M, Raymond L (1990). Relative survival and the estimation of net
survival: elements for further discussion. Statistics in Medicine 9, 529-538.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis.formula.rows import take_rows, with_columns
from lexis.inference.estimates import Estimates
from lexis.models.poisson.log_linear import LogLinearHazard
from lexis.models.prediction.hazard import Curves, Hazard
from lexis.models.prediction.integration import Pieces
from lexis.population.lookup import checked_integrals
from lexis.population.ratetable import RateTable


@dataclass(frozen=True, eq=False)
class _Shifted:
    """`Curves` to which known values are added."""

    excess: Curves
    value: np.ndarray

    def errors(self) -> np.ndarray:
        return self.excess.errors()

    def gradient_of_sums(self, weight: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
        return self.excess.gradient_of_sums(weight, cell, cells)


class AllCauseHazard(Hazard):
    """Any smooth `excess` hazard, with a table's rates added.

    A timescale of the table may be a fixed covariate of the excess hazard, as age at diagnosis is.
    A start then holds it twice: once to advance, and once to stay.
    """

    def __init__(self, excess: Hazard, table: RateTable, outside: str) -> None:
        self.excess, self.table, self.outside = excess, table, outside
        self.population = LogLinearHazard.known(table, outside)
        self.estimates: Estimates = excess.estimates
        self._fixed = {s: f"{s} at the start" for s in table.scales if s in excess.covariates}

    @property
    def scales(self) -> list[str]:
        return list(dict.fromkeys([*self.excess.scales, *self.table.scales]))

    @property
    def covariates(self) -> list[str]:
        both = dict.fromkeys([*self.excess.covariates, *self.table.by])
        return [name for name in both if name not in self._fixed]

    @property
    def known_scales(self) -> list[str]:
        return list(dict.fromkeys([*self.excess.known_scales, *self.table.scales]))

    @property
    def extents(self) -> Mapping[str, tuple[float, float]]:
        return self.excess.extents

    @property
    def late_scales(self) -> Sequence[str]:
        return self.excess.late_scales

    @property
    def origins(self) -> Mapping[str, float]:
        return self.excess.origins

    def first_entry(self, scale: str) -> float:
        return self.excess.first_entry(scale)

    def errors(self, gradient: np.ndarray) -> np.ndarray:
        return self.excess.errors(gradient)

    def warn_of_missing(self, count: int, averaged: bool) -> None:
        self.excess.warn_of_missing(count, averaged)

    def warn_of_clocks(self, data: pd.DataFrame, role: str, way_out: str = "") -> None:
        self.excess.warn_of_clocks(data, role, way_out)

    def as_meant(self, start: pd.DataFrame) -> pd.DataFrame:
        return self.excess.as_meant(start)

    def starts(self, data: pd.DataFrame, role: str = "newdata") -> pd.DataFrame:
        own = self.excess.starts(data, role)
        matched = self.population.starts(
            with_columns(data, _columns(own, self.excess.scales)), role
        )
        added = [c for c in matched.columns if c in self._fixed or c not in own]
        return with_columns(own.rename(columns=self._fixed), _columns(matched, added))

    def for_excess(self, points: pd.DataFrame) -> pd.DataFrame:
        """Starts or points as the excess hazard reads them."""
        return with_columns(points, {s: points[c] for s, c in self._fixed.items() if c in points})

    def rate(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        excess, gradient = self.excess.rate(self.for_excess(points))
        return excess + self.population.rate(points)[0], gradient

    def cumulative(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        rows = np.arange(len(start)).repeat(elapsed.shape[1])
        expected = self.expected(take_rows(start, rows), elapsed.ravel()).reshape(elapsed.shape)
        excess = self.excess.cumulative(self.for_excess(start), elapsed)
        return _Shifted(excess, excess.value + expected)

    def expected(self, start: pd.DataFrame, length: np.ndarray) -> np.ndarray:
        """The population's cumulative hazard over each line."""
        clocks = {scale: start[scale].to_numpy() for scale in self.table.scales}
        return checked_integrals(self.table, start, clocks, length, self.outside, "newdata")

    def pieces(self, start: pd.DataFrame, length: np.ndarray) -> Pieces:
        return self.cut_at_cells(start, self.excess.pieces(self.for_excess(start), length))[0]

    def cut_at_cells(self, start: pd.DataFrame, pieces: Pieces) -> tuple[Pieces, np.ndarray]:
        """Pieces cut at the edges of the table's cells, and the piece that each part is of."""
        matched = start[self.population.columns]
        points = self.population.advance(matched, pieces.row, pieces.begin)
        parts = self.population.pieces(points, pieces.end - pieces.begin)
        begin = pieces.begin[parts.row]
        return Pieces(pieces.row[parts.row], begin + parts.begin, begin + parts.end), parts.row

    def horizon(self, start: pd.DataFrame) -> np.ndarray:
        own = self.excess.horizon(self.for_excess(start))
        return np.minimum(own, self.population.horizon(start))


def _columns(data: pd.DataFrame, names: Sequence[str]) -> dict[str, pd.Series]:
    return {name: data[name] for name in names}
