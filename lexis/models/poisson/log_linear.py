"""The hazard of a Poisson model, which is log-linear in the coefficients:

    rate = exp(matrix @ coefficients + offset),    gradient = rate * matrix.

`matrix` holds the formula's terms at a point of a life line. `offset` is the log of the reference
rate there in a model of SMRs, and otherwise 0.

Breslow NE, Day NE (1987). Statistical Methods in Cancer Research, Volume II: The Design and
Analysis of Cohort Studies. IARC.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, warn
from lexis.followup.census import Extent
from lexis.followup.columns import DURATION
from lexis.formula.design import Design
from lexis.formula.parsing import Formula
from lexis.formula.rows import require_columns, with_columns
from lexis.formula.steps import with_named_dates
from lexis.frames import as_floats
from lexis.inference.aliasing import Aliasing
from lexis.inference.estimates import Estimates
from lexis.kernels.runtime import CHUNK_ROWS, TOLERANCE
from lexis.models.newdata import read_clock
from lexis.models.poisson.quadrature import Lines, Mesh
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.integration import Pieces, positions_in_runs, sum_over_nodes
from lexis.models.timescales import Clocks, Timescales
from lexis.population.lookup import checked_rates
from lexis.population.ratetable import RateTable
from lexis.times.calendar import month_names


@dataclass(frozen=True, eq=False)
class LogLinearHazard(Hazard):
    """A timescale that is missing has not started: it counts as 0, and stays there."""

    design: Design
    estimates: Estimates
    timescales: Timescales
    table: RateTable | None = None
    """The reference rates, if the model is one of SMRs."""
    outside: str = "raise"
    scales_known: bool = True
    step: float | None = None
    """If given, the rates at the starts of such steps are summed in place of the integral."""
    last_mesh: list[tuple[dict[str, Extent], Mesh]] | None = None
    """Where one prediction keeps its mesh between blocks, since the search for it is slow."""

    @classmethod
    def known(cls, table: RateTable | None, outside: str = "raise") -> LogLinearHazard:
        """A hazard with no coefficients, and so no uncertainty: that of the table, or 1."""
        vector, matrix = np.empty(0), np.empty((0, 0))
        estimates = Estimates(vector, matrix, Aliasing(vector > 0, matrix, vector, matrix))
        design = Design(Formula("0", (), {}), (), {}, {}, ())
        return cls(design, estimates, Timescales(), table, outside)

    @property
    def scales(self) -> list[str]:
        return list(
            dict.fromkeys([*self.timescales.names, *(self.table.scales if self.table else [])])
        )

    @property
    def known_scales(self) -> list[str]:
        return list(dict.fromkeys([*self.timescales.known, *self.scales]))

    @property
    def extents(self) -> Mapping[str, tuple[float, float]]:
        return self.timescales.extents or {}

    @property
    def late_scales(self) -> Sequence[str]:
        return self.timescales.late

    @property
    def covariates(self) -> list[str]:
        """Band columns are not among them."""
        derived = {*self.timescales.flowing, *self.timescales.banded, DURATION}
        columns = [*self.design.columns, *(self.table.by if self.table else [])]
        return [column for column in dict.fromkeys(columns) if column not in derived]

    def rate(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        matrix, offset = self.at(points, "newdata")
        with np.errstate(over="ignore", invalid="ignore"):
            rate = np.exp(matrix @ self.estimates.coefficients + offset)
            rate[~self.estimates.aliasing.estimable(matrix)] = np.nan
            return rate, rate[:, None] * matrix

    def at(self, points: pd.DataFrame, role: str = "start") -> tuple[np.ndarray, np.ndarray]:
        """`matrix` and `offset` in each row. On a break, the band is the one that begins there."""
        lines = self._lines(points, np.zeros(len(points)), role)
        matrix = self.design.checked_matrix(self._set_clocks(lines.data, lines.clocks), role)
        if self.table is None:
            return matrix, np.zeros(len(points))
        with np.errstate(divide="ignore"):
            return matrix, np.log(
                checked_rates(self.table, lines.data, lines.clocks, self.outside, role)
            )

    def warn_of_clocks(self, data: pd.DataFrame, role: str, way_out: str = "") -> None:
        self.timescales.warn_of_clocks(data, role, True, way_out)

    def starts(self, data: pd.DataFrame, role: str = "newdata") -> pd.DataFrame:
        self.require_clocks(data, role)
        self.warn_of_clocks(data, role)
        lines = self._lines(data, np.zeros(len(data)), role)
        start = with_columns(data[self.covariates], lines.clocks)
        formula = self.design.formula
        for name, gaps in formula.missing(start.reindex(columns=formula.columns)).items():
            if name in self.covariates:
                raise LexisError(
                    f"{name} is missing in {counted(gaps.sum(), 'row')} of {role}. Give it a value."
                )
        for column, scale in self.at_odds(data, role):
            warn(
                f"{column} in {role} has no effect: on a life line the band follows {scale}, "
                f"which lies in another band. Leave {column} out."
            )
        return self.as_meant(start)

    def as_meant(self, start: pd.DataFrame) -> pd.DataFrame:
        self.timescales.warn_of_held(start.filter(self.covariates))
        # A step on a difference of clocks, such as the year of birth, lasts all along the line.
        return with_named_dates(self.design.formula, start, self.timescales.flowing, least=2)

    def pieces(self, start: pd.DataFrame, length: np.ndarray) -> Pieces:
        lines = self._lines(start, length, "start")
        mesh = self._mesh(lines)
        pieces = mesh.pieces(lines)
        return pieces.take(np.lexsort([pieces.begin, pieces.row])) if mesh.switches else pieces

    def horizon(self, start: pd.DataFrame) -> np.ndarray:
        """To the edge of the reference rates, or the reach of a last band."""
        timescales, horizon = self.timescales, super().horizon(start)
        ends = [(timescales.banded[c], reach[-1]) for c, reach in timescales.reaches.items()]
        if self.table is not None and self.outside != "nearest":
            ends += [(scale, bands.limits[1]) for scale, bands in self.table.bands.items()]
        for scale, end in ends:
            horizon = np.fmin(horizon, end - start[scale].to_numpy() - TOLERANCE)
        return np.maximum(horizon, 0.0)

    def clocks(self, data: pd.DataFrame, role: str) -> dict[str, np.ndarray]:
        """The timescales that `data` gives, by their own names or those of a table's columns."""
        names = {scale: column for column, scale in self.timescales.flowing.items()}
        given = {s: s if s in data else names.get(s) for s in self.scales}
        for scale in given.keys() & self.timescales.labels.keys() & set(data.columns):
            if data[scale].dtype.kind not in "fiu":  # the label of a band, and not a time
                del given[scale]
        return {s: read_clock(data[c], f"{c} in {role}") for s, c in given.items() if c in data}

    def require_clocks(self, data: pd.DataFrame, role: str) -> None:
        """Refuse a missing value on a timescale that always runs."""
        for scale, times in self.clocks(data, role).items():
            if scale not in self.timescales.late and np.isnan(times).any():
                raise LexisError(
                    f"{scale} is missing in {counted(np.isnan(times).sum(), 'row')} of {role}, but "
                    "that clock runs in all the follow-up of the fit. Give it a value."
                )

    def settings(self, data: pd.DataFrame, role: str) -> pd.DataFrame:
        """`data` with the formula's columns, where bands may be given in place of timescales."""
        if DURATION in self.design.columns and DURATION not in data:
            data = with_columns(data, {DURATION: np.zeros(len(data))})
        banded = self.timescales.banded
        given = {c: data[c] for c, scale in banded.items() if c in data and c != scale}
        clocks = self.clocks(data, role)
        return self.timescales.started(with_columns(self._set_clocks(data, clocks), given))

    def _set_clocks(self, data: pd.DataFrame, clocks: Clocks) -> pd.DataFrame:
        data = self.timescales.at(data, clocks)
        return with_named_dates(self.design.formula, data, self.timescales.flowing)

    @property
    def _orders(self) -> Sequence[int]:
        # With nothing but bands, the rate is constant on each piece.
        return super()._orders if self.timescales.flowing else [1]

    def _integrals(self, start: pd.DataFrame, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        if self.step is None:
            return super()._integrals(start, begins, ends)
        cause = f"step={self.step!r} is too fine: it takes"
        way_out = "Leave it out for the exact integral."
        sizes.INTEGRATION_STEPS.check(ends.max() / self.step, cause, way_out)
        intervals = Pieces(np.arange(begins.size) // ends.shape[1], begins.ravel(), ends.ravel())
        size = max(1, int(16 * CHUNK_ROWS / (ends.max() / self.step + 1))) * ends.shape[1]
        parts = (intervals.take(slice(at, at + size)) for at in range(0, ends.size, size))
        return np.concatenate([self._step_sums(start, part, self.step) for part in parts])

    def _step_sums(self, start: pd.DataFrame, intervals: Pieces, step: float) -> np.ndarray:
        """The rate at the start of each step, times the part of the step within an interval."""
        first, stop = np.floor(intervals.begin / step), np.ceil(intervals.end / step - 1e-9)
        counts = np.maximum(stop - first, 0).astype(np.intp)
        at = np.arange(len(counts)).repeat(counts)
        left = (first[at] + positions_in_runs(counts)) * step
        overlap = np.minimum(left + step, intervals.end[at]) - np.maximum(left, intervals.begin[at])
        rate = self._integrand(start.take(intervals.row))
        return sum_over_nodes(rate, (at, left, overlap), len(counts), self.size)

    def _lines(self, start: pd.DataFrame, length: np.ndarray, role: str) -> Lines:
        if not self.scales_known:
            raise LexisError(
                "The model does not know which columns of its table move with time. Name them "
                "with scales= in lexis.poisson, or pass scales=[] if none does."
            )
        if self.timescales.unreadable:
            raise LexisError(
                f"The labels of {self.timescales.unreadable[0]} do not say where its bands start, "
                "so it cannot follow a life line. Fit the model with the starts as numbers, or "
                "labels such as '50-54'."
            )
        clocks = self.clocks(start, role)
        if labelled := [s for s in self.scales if s in start and s not in clocks]:
            raise LexisError(
                f"{labelled[0]} in {role} names a band, which does not say how soon the next one "
                f"begins. Give {labelled[0]} at the start as a number."
            )
        if lacking := [s for s in self.scales if s in self.timescales.late and s not in clocks]:
            raise LexisError(
                f"{role} lacks {lacking[0]!r}. Give its value, or None if that clock has not "
                "started."
            )
        require_columns(start, [c for c in self.columns if c not in clocks], role)
        data = with_columns(start[self.covariates], {DURATION: np.zeros(len(start))})
        return Lines(data, clocks, length, self.timescales)

    def _mesh(self, lines: Lines) -> Mesh:
        known, mesh = self.last_mesh[0] if self.last_mesh else ({}, None)
        extents = dict(known)
        for scale, values in lines.clocks.items():
            if not np.isnan(values).all():
                low, high = known.get(scale, (np.inf, -np.inf))
                ends = values + lines.duration
                extents[scale] = min(low, np.nanmin(values)), max(high, np.nanmax(ends))
        if mesh is None or extents != known:
            mesh = Mesh.of(self.design.formula, self.timescales, self.table, extents)
        if self.last_mesh is not None:
            self.last_mesh[:] = [(extents, mesh)]
        return mesh

    def at_odds(self, data: pd.DataFrame, role: str) -> list[tuple[str, str]]:
        """Each column of bands, with its timescale, where `data` has that in another band."""
        found, banded = [], self.timescales.banded
        for column, scale in banded.items():
            if column != scale and {column, scale} <= {*data} and data[column].dtype.kind in "fiu":
                clock = {scale: read_clock(data[scale], f"{scale} in {role}")}
                own = pd.to_numeric(self.timescales.at(data, clock)[column], errors="coerce")
                names = (month_names(as_floats(bands)) for bands in (own, data[column]))
                if (np.abs(np.subtract(*names)) > TOLERANCE).any():
                    found.append((column, scale))
        return found
