"""The hazard of a Cox model: its baseline's jumps, times each person's relative risk.

The parameters are the coefficients, and then the logarithm of each jump of the baseline.
`jumps` has the formulas.

Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society, Series
B 34, 187-220.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, warn
from lexis.curves.smoothing import choose_bandwidth
from lexis.curves.starts import MATERIAL, describe_gap, group_names
from lexis.followup.columns import SCALES
from lexis.followup.groups import group_rows
from lexis.followup.slips import is_age
from lexis.formula.rows import require_columns, with_columns
from lexis.inference.estimates import Estimates
from lexis.kernels.runtime import TOLERANCE
from lexis.models.cox.baseline import Baseline
from lexis.models.cox.jumps import Jumps, JumpSums, Kernels, Proportional, Ranges
from lexis.models.cox.prediction import Predictor
from lexis.models.newdata import read_clock
from lexis.models.prediction.hazard import Curves, Hazard
from lexis.models.prediction.integration import Pieces, positions_in_runs
from lexis.models.prediction.starts import FAR
from lexis.times.calendar import anniversary_shift, is_year


@dataclass(frozen=True, eq=False)
class CoxHazard(Hazard):
    """Only the fit's own timescale moves. Any other in the formula keeps its value at the start."""

    predictor: Predictor
    estimates: Estimates
    baseline: Baseline
    extend: bool = False
    """Whether the cumulative hazard keeps its last value past the last exit, or is missing."""
    bandwidth: float | None = None
    begin: float | None = None
    """Where all lines start on the timescale, whatever the new data say."""

    stepwise: ClassVar[bool] = True

    @property
    def scale(self) -> str:
        return self.predictor.solution.times.scale

    @property
    def scales(self) -> list[str]:
        return [self.scale]

    @property
    def known_scales(self) -> list[str]:
        return list(dict.fromkeys([self.scale, *self.predictor.timescales.known]))

    @property
    def extents(self) -> Mapping[str, tuple[float, float]]:
        return self.predictor.timescales.extents or {}

    @property
    def late_scales(self) -> Sequence[str]:
        return self.predictor.timescales.late

    @property
    def covariates(self) -> list[str]:
        """The keys of the strata are among them."""
        predictor = self.predictor
        moving = [self.scale, None if predictor.bands is None else predictor.bands.name]
        own = [name for name in predictor.design.columns if name not in moving]
        return list(dict.fromkeys([*own, *predictor.solution.times.keys]))

    @property
    def origin(self) -> float:
        """0, or the first entry if that is sooner."""
        return min(0.0, float(self.spans.min()))

    @property
    def origins(self) -> Mapping[str, float]:
        return {} if self.scale in self.predictor.design.columns else {self.scale: self.origin}

    @property
    def spans(self) -> np.ndarray:
        """The first entry and the last exit of each stratum."""
        return self.predictor.solution.times.spans

    @property
    def size(self) -> int:
        return len(self.estimates.coefficients) + len(self.baseline.jumps.time)

    def errors(self, gradient: np.ndarray) -> np.ndarray:
        shared, own = np.split(gradient, [len(self.estimates.coefficients)], axis=-1)
        variance = own**2 @ self.baseline.jumps.relative_variance
        return np.sqrt(self.estimates.errors(shared) ** 2 + variance)

    def completed(self, data: pd.DataFrame) -> pd.DataFrame:
        return self.predictor.in_all_strata(data)

    def starts(self, data: pd.DataFrame, role: str = "newdata") -> pd.DataFrame:
        predictor, scale = self.predictor, self.scale
        if not len(data):
            raise LexisError(f"{role} has no rows. Give at least one setting of the covariates.")
        self._warn_of_band(data, role)
        predictor.timescales.warn_of_clocks(data, role)
        if scale not in self.predictor.design.columns and (
            self.begin is not None or scale not in data
        ):
            data = with_columns(data, {scale: np.full(len(data), self.origin)})
        require_columns(data, self.columns, role)
        clock = read_clock(data[scale], f"{scale} in {role}")
        if self.begin is None and np.isnan(clock).any():
            raise LexisError(
                f"{scale} is missing in {counted(np.isnan(clock).sum(), 'row')} of {role}. Give "
                "its value at the start."
            )
        start = predictor.timescales.started(with_columns(data[self.columns], {scale: clock}))
        predictor.centred(start, role)
        self._warn_of_aliasing(start, role)
        return start

    def rate(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed hazard."""
        curves, cell = self.along(points, np.zeros((len(points), 1))), np.arange(len(points))
        gradient = curves.gradient_of_sums(np.ones((len(cell), 1)), cell[:, None], len(cell))
        return curves.value[:, 0], gradient

    def along(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        value, times, parts = np.empty(elapsed.shape), self._clock(start)[:, None] + elapsed, []
        for lines in self._proportional(start):
            observed = self.predictor.solution.times.observed(lines.stratum)
            bandwidth = self.bandwidth_in(lines.stratum)
            loads = Kernels(lines.jumps.time, times[lines.rows], observed, bandwidth)
            # The kernels for the ends have a negative tail.
            smooth = np.maximum(loads.sums(lines.jumps.value[:, None])[..., 0], 0)
            value[lines.rows] = lines.risk * smooth
            parts.append((lines, loads))
        return JumpSums(value, parts, self.estimates.root, self.size)

    def cumulative(self, start: pd.DataFrame, elapsed: np.ndarray) -> Curves:
        value, clock, parts = np.empty(elapsed.shape), self._clock(start)[:, None], []
        self._warn_of_late_strata(start, elapsed)
        for lines in self._proportional(start):
            begin, time = clock[lines.rows], lines.jumps.time
            end = begin + elapsed[lines.rows]
            if (begin == begin[0]).all() and (end == end[0]).all():
                begin, end = begin[:1], end[:1]
            first = time.searchsorted(begin + TOLERANCE, "right")
            loads = Ranges(first, np.maximum(time.searchsorted(end + TOLERANCE, "right"), first))
            total = loads.sums(lines.jumps.value[:, None])[..., 0]
            if not self.extend:
                # Follow-up that ends on a fifth anniversary, at 4.9993, reaches 5.
                last = self.spans[lines.stratum, 1]
                last = last + np.maximum(anniversary_shift(last), 0)
                total[(end > last + TOLERANCE) & (total < np.inf)] = np.nan
            value[lines.rows] = lines.risk * total
            parts.append((lines, loads))
        return JumpSums(value, parts, self.estimates.root, self.size)

    def jumps(self, start: pd.DataFrame, until: float) -> Jumps:
        """The jumps of the one row of `start` up to `until`, with their times since the start."""
        (lines,), clock = self._proportional(start), self._clock(start)[0]
        jumps = replace(lines.jumps, time=lines.jumps.time - clock)
        return jumps.take((jumps.time > TOLERANCE) & (jumps.time <= until + TOLERANCE))

    def pieces(self, start: pd.DataFrame, length: np.ndarray) -> Pieces:
        clock, stratum = self._clock(start), self.predictor.strata(start)
        first = self.baseline.passed(stratum, clock + TOLERANCE)
        counts = (
            np.maximum(self.baseline.passed(stratum, clock + length - TOLERANCE) - first, 0) + 1
        )
        row, number = np.arange(len(start)).repeat(counts), positions_in_runs(counts)
        end = np.append(self.baseline.jumps.time, np.inf)[first[row] + number] - clock[row]
        end[counts.cumsum() - 1] = length
        return Pieces(row, np.where(number > 0, np.roll(end, 1), 0.0), end)

    def horizon(self, start: pd.DataFrame) -> np.ndarray:
        """To the last exit of the line's stratum. With `extend`, the longest of those."""
        left = np.maximum(self.spans[self.predictor.strata(start), 1] - self._clock(start), 0.0)
        return np.full(len(left), left.max()) if self.extend else left

    def only_at(self, start: pd.DataFrame, offset: np.ndarray, times: np.ndarray) -> Hazard:
        """If hazards are proportional, the jumps between two of those times may be one."""
        clock = self._clock(start)
        shifts = np.unique(clock - offset)
        if not self.predictor.is_proportional or len(shifts) * len(times) > self.size:
            return self
        cuts = np.union1d(clock, shifts[:, None] + times) + TOLERANCE
        return replace(self, baseline=self.baseline.merged(cuts))

    def bandwidth_in(self, stratum: int) -> float:
        solution = self.predictor.solution
        own, sample = solution.times.slots(stratum), solution.sample
        events, span = sample.deaths[own], tuple(self.spans[stratum])
        weight = sample.event_weight[slice(*sample.event_slot.searchsorted([own.start, own.stop]))]
        variance = weight.sum() if sample.frequencies else weight @ weight
        return choose_bandwidth(self.bandwidth, solution.times.time[own], events, variance, span)

    def warn_of_early(self, start: pd.DataFrame) -> None:
        scale, entry, early = self.scale, self.spans.min(), start[self.scale].to_numpy(float)
        if (early < entry - FAR * np.ptp(self.spans)).any():
            warn(
                f"The prediction starts at {scale} {np.nanmin(early):g}, but follow-up begins at "
                f"{entry:g}, and the model knows of no event before that. Give newdata the value "
                f"of {scale} at the start{', or a later start=' * (self.begin is not None)}."
            )

    def warn_of_missing(self, count: int, averaged: bool) -> None:
        if averaged:
            warn(
                f"The average is missing in {counted(count, 'row')}, where the hazard of some rows "
                f"of newdata is not known. The last exit is at {self.scale} "
                f"{self.spans[:, 1].min():g}{' in one stratum' * (len(self.spans) > 1)}. Ask for "
                "earlier times, or pass extend=True to assume that no events come later."
            )

    def _clock(self, start: pd.DataFrame) -> np.ndarray:
        if self.begin is not None:
            return np.full(len(start), self.begin)
        return start[self.scale].to_numpy(float)

    def _proportional(self, start: pd.DataFrame) -> Iterator[Proportional]:
        """The sets of lines whose hazards are proportional: in a plain model, the strata."""
        predictor, beta = self.predictor, self.estimates.coefficients
        x, stratum = predictor.centred(start), predictor.strata(start)
        keys = {str(at): start[name] for at, name in enumerate(predictor.shaping_columns)}
        group, _ = group_rows({"stratum": pd.Series(stratum), **keys}, len(start))
        for rows in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
            slots = self.baseline.slots(stratum[rows[0]])
            z, base = (
                predictor.path(start, rows[0], x[rows[0]], slots),
                self.baseline.jumps.take(slots),
            )
            apart = x[rows] - x[rows[0]]
            with np.errstate(over="ignore", invalid="ignore"):
                value = base.value * np.exp(z @ beta) + predictor.gaps(z, slots)
                risk = np.exp(apart @ beta)[:, None]
            jumps = replace(base, value=value, log_gradient=base.log_gradient + z)
            yield Proportional(rows, stratum[rows[0]], jumps, apart, risk)

    def _warn_of_late_strata(self, start: pd.DataFrame, elapsed: np.ndarray) -> None:
        times, first = self.predictor.solution.times, self.spans.min()
        if len(times.keys) == 1:
            return
        stratum, clock = self.predictor.strata(start), self._clock(start)
        entry, early = self.spans[stratum, 0], np.zeros(len(clock), bool)
        if times.late is not None:
            early = np.isfinite(times.late[stratum]) & (entry - clock > MATERIAL * np.abs(entry))
        if is_age(self.scale) or is_year(first):
            # A start that is far before all strata is for `warn_of_early`.
            far, length = FAR * np.ptp(self.spans), elapsed.max(axis=1, initial=0)
            unseen = (entry - clock > far) | ((length > 0) & (entry - clock >= length))
            early |= unseen & (clock >= first - far) & (entry > first)
        if (early := early & (entry - clock > TOLERANCE)).any():
            at = np.where(early, entry, -np.inf).argmax()
            (name,) = group_names(times.keys.iloc[[stratum[at]]])
            way_out = f"start= or {self.scale} in newdata"
            warn(describe_gap(self.scale, clock[at], entry[at], name, way_out))

    def _warn_of_band(self, data: pd.DataFrame, role: str) -> None:
        name = None if self.predictor.bands is None else self.predictor.bands.name
        if name in data and name not in self.covariates and SCALES not in data:
            warn(f"{name} in {role} has no effect: the band follows {self.scale}. Leave it out.")

    def _warn_of_aliasing(self, start: pd.DataFrame, role: str) -> None:
        if self.predictor.anchors is None:
            return
        clock, unknown = self._clock(start), 0
        for lines in self._proportional(start):
            last = lines.jumps.time[np.isnan(lines.jumps.value)].max(initial=-np.inf)
            unknown += (last > clock[lines.rows] + TOLERANCE).sum()
        if unknown:
            warn(
                f"The hazard of {counted(unknown, 'row')} of {role} depends on an aliased "
                "coefficient, and is missing from that time on. Give covariates that can occur "
                "together; for an effect by band, name the band's own column in the formula."
            )
