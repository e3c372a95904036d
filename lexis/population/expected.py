"""Expected events: the exact integral of a rate table along each life line.

    expected = sum(rate[cell] * person_time[cell]), over the cells that the line passes through.

This is the subject-years method (Berry 1983). `lexis.kernels.walk` finds the time in each cell.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lexis.core.errors import LexisError, check_choice, counted, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.accruing import Exposure, advanced
from lexis.followup.census import Extent
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, EVENT, EXPECTED, ID, SCALES, band, insert
from lexis.followup.restrict import Crop, Window, crop_edit
from lexis.frames import Edit, Frame, Source
from lexis.kernels.runtime import TOLERANCE
from lexis.kernels.walk import LifeLines, RateGrid, integrate_rates, sum_cells
from lexis.population.bands import doubt_of_codes, warn_if_carried_on
from lexis.population.keys import find_level, has_doubtful_m, match_levels, warn_of_doubtful_m
from lexis.population.lookup import at_exits, by_stratum, strata_of, table_rates
from lexis.population.ratetable import RateTable, bridged, cells_of
from lexis.times.calendar import is_whole_day, lies_within
from lexis.times.dates import LONGEST_LIFE
from lexis.times.units import short_unit

Matches = Mapping[str, np.ndarray]

_FAR_OUTSIDE = 50
"""Years between all the follow-up and a table, across which nobody means to carry rates."""


@dataclass(frozen=True)
class Reference:
    """A rate table, ready to be laid over the batches of one cohort."""

    table: RateTable
    outside: str
    window: Mapping[str, Extent]
    """The limits of the table that the follow-up passes; infinite at an end where it does not."""
    extents: Mapping[str, Extent]
    scales: tuple[str, ...]
    states: tuple[str, ...]
    given: RateTable
    """`table` as the user gave it, whose cells messages name."""
    exposures: tuple[Exposure, ...] = ()
    """Those that move on where the window gives a row a later start."""

    @classmethod
    def of(cls, cohort: Cohort, table: RateTable, outside: str) -> Reference:
        """Check what can be checked without reading the rows again."""
        if not isinstance(table, RateTable):
            raise LexisError(
                f"The rates must be a RateTable, not {type(table).__name__}. Make one with "
                "lexis.RateTable(frame, scales=..., by=...) or lexis.read_rates(path)."
            )
        check_choice("outside", outside, ["raise", "nearest", "drop"])
        if lacking := [scale for scale in table.scales if scale not in cohort.scales]:
            raise LexisError(
                f"The rates depend on {listed(lacking)}, but the frame's timescales are "
                f"{listed(cohort.scales)}. Define that timescale, or name the table's to match "
                "with scales=."
            )
        for key in table.by:
            cohort.source.require(key, "The rate table's by=")
            if key in cohort.scales:
                warn(
                    f"The rate table has the timescale {key!r} in by=, so each row keeps the rate "
                    f"of the {key} at which it starts. For rates that follow {key}, name it in the "
                    "table's scales=. For its value at entry, copy it to a column of another name."
                )
        window = {}
        for scale, bands in table.bands.items():
            low, high = bands.limits
            first, last = cohort.census.extents.get(scale, (low, low))
            # An open band would otherwise swallow ages in days or months.
            is_age = bands.starts[-1] < LONGEST_LIFE and (
                "age" in scale.casefold() or (np.isinf(high) and bands.starts[-1] >= 80)
            )
            if is_age and last > max(LONGEST_LIFE, high if np.isfinite(high) else 0):
                raise LexisError(
                    f"{scale} reaches {last:g} in the follow-up, but the rates are for {bands}. Is "
                    "it in the same unit? The timescales must be in years, not days or months, "
                    "and an exit date such as 9999-12-31 must become the end of the study."
                )
            warn_if_carried_on(scale, bands, last, outside)
            early, late = ~lies_within(first, low, np.inf), ~lies_within(last, -np.inf, high)
            if outside == "nearest" and max(low - last, first - high) > _FAR_OUTSIDE:
                warn(
                    f"{scale} runs from {first:g} to {last:g} in the follow-up, but the rates are "
                    f"for {bands}, so all of it takes those at the table's edge. Check that both "
                    "count from the same origin: years need their century."
                )
            if outside != "nearest" and (early or late):
                window[scale] = (low if early else -np.inf, high if late else np.inf)
        if short := named_for_other_unit(cohort.scales, table):
            warn(
                f"Follow-up is read as years, as the rates are per person-year, but "
                f"{short!r} is named for {short_unit(short)}. Give define the "
                "times in years, or rename the timescale."
            )
        exposures: tuple[Exposure, ...] = ()
        if outside == "drop" and any(np.isfinite(low) for low, _ in window.values()):
            stranded = cohort.check_exposures("outside='drop'", "they lag behind")
            held = set(cohort.source.columns).difference(stranded)
            exposures = tuple(each for each in cohort.exposures if held.intersection(each.moving))
        extents, scales, states = cohort.census.extents, cohort.scales, cohort.states
        return cls(bridged(table), outside, window, extents, scales, states, table, exposures)

    @property
    def columns(self) -> list[str]:
        """The columns that are read, apart from those of the states."""
        slopes = [name for each in self.exposures for name in each.slopes]
        return list(dict.fromkeys([ID, DURATION, *self.table.scales, *self.table.by, *slopes]))

    @property
    def axes(self) -> list[tuple[str, np.ndarray]]:
        return [(scale, bands.breaks) for scale, bands in self.table.bands.items()]

    def limits(self, frame: Frame) -> Window:
        """The window of each row: open where a date is outside only by the length of the year."""
        limits = {}
        for scale, (low, high) in self.window.items():
            start = frame.numbers(scale)
            ends = (low, start, -np.inf), (high, start + frame.numbers(DURATION), np.inf)
            lows, highs = (_opened(*end) for end in ends)
            limits[scale] = lows, highs
        return limits

    def match(self, frame: Frame) -> Matches:
        """Each row's position among the levels of each key, or -1. Slow for text, so pass it on."""
        return {
            key: match_levels(frame.series(key), levels)
            for key, levels in self.table.levels.items()
        }

    def grid(self, frame: Frame, matches: Matches | None = None) -> RateGrid:
        """The rates, and each row's key in them. `check` finds the rows that have none."""
        strata = strata_of(self.table, matches or self.match(frame), len(frame))
        return RateGrid(by_stratum(self.table), strata)

    def _lines(self, frame: Frame) -> LifeLines:
        starts = [frame.numbers(scale) for scale in self.table.scales]
        return LifeLines(starts, frame.numbers(DURATION), [breaks for _, breaks in self.axes])

    def integrate(self, frame: Frame) -> np.ndarray:
        """Each row's expected events, with the edge rates carried on; NaN if it meets a gap."""
        return integrate_rates(self._lines(frame), self.grid(frame))

    def at_exits(self, frame: Frame, rows: np.ndarray) -> np.ndarray:
        """The rate at the end of some rows: what a death there is set against."""
        matches = {
            key: match_levels(frame.series(key).take(rows), levels)
            for key, levels in self.table.levels.items()
        }
        clocks = {scale: frame.numbers(scale)[rows] for scale in self.table.scales}
        ends = at_exits(clocks, frame.numbers(DURATION)[rows])
        return table_rates(self.table, strata_of(self.table, matches, len(rows)), ends)

    def check(
        self, frame: Frame, at_risk: np.ndarray, event: np.ndarray, matches: Matches | None = None
    ) -> dict[str, Tally]:
        """Find the rows at risk that have no key or no clock, or that leave the table."""
        ids, duration = frame.series(ID), frame.numbers(DURATION)
        findings = {}
        for key, positions in (matches or self.match(frame)).items():
            findings[f"key:{key}"] = Tally.of(
                at_risk & (positions < 0), ids, values=frame.series(key)
            )
            if has_doubtful_m(levels := self.table.levels[key]):
                findings[f"not M:{key}"] = Tally.of(positions != find_level("M", levels))
        for scale in self.table.scales:
            findings[f"clock:{scale}"] = Tally.of(at_risk & np.isnan(frame.numbers(scale)), ids)
        if self.window:
            crop = Crop.of(frame, self.limits(frame))
            lost = duration - np.where(crop.inside, crop.end - crop.begin, 0.0)
            findings["outside"] = Tally.of(
                at_risk & (lost > 0), ids, events=event & ~crop.keeps_exit, person_time=lost
            )
        return findings

    def crop(self, frame: Frame) -> Frame:
        """The follow-up inside the table. Working columns are kept."""
        if not self.window:
            return frame
        return frame.apply(replace(self.cropping(frame), order=frame.all_columns))

    def cropping(self, frame: Frame) -> Edit:
        """The edit behind `crop`."""
        scales = [scale for scale in self.scales if scale in frame.columns]
        edit = crop_edit(frame, self.limits(frame), scales, self.states)
        return advanced(frame, edit, self.exposures, scales)

    def gaps(self, frame: Frame, at_risk: np.ndarray) -> Tally:
        """The rows at risk that pass through a cell with no rate, and those cells."""
        needy, grid = at_risk & np.isnan(self.integrate(frame)), self.grid(frame)
        group = np.where(needy, grid.key, -1)
        visited = sum_cells(self._lines(frame), needy, group, len(grid.rates), None)
        index = (visited.group, *visited.positions)
        cells = np.ravel_multi_index(index, grid.rates.shape, mode="clip")
        missing = cells[np.isnan(grid.rates.reshape(-1)[cells])]
        key, *positions = np.unravel_index(missing, grid.rates.shape)
        axes = zip(self.given.bands.values(), self.table.bands.values(), positions, strict=True)
        index = (key, *(given.locate(own.starts[at]) for given, own, at in axes))
        missing = np.unique(np.ravel_multi_index(index, by_stratum(self.given).shape))
        return replace(Tally.of(needy, frame.series(ID)), values=tuple(missing[:4].tolist()))

    def report(self, findings: Findings) -> None:
        """Raise, or warn of, what `check` and `gaps` found in all the batches."""
        for key, levels in self.table.levels.items():
            if tally := findings[f"key:{key}"]:
                raise LexisError(
                    f"The cohort's {key} holds {listed(sorted(tally.values, key=str))}, but the "
                    f"rate table's holds {listed(levels)}, so {counted(tally.rows, 'row')} "
                    f"({tally.who}) cannot be matched. Codes are never guessed: recode the "
                    f"cohort's or the table's, as with df.assign({key}=df[{key!r}].map({{...}}))."
                )
            if not findings.get(f"not M:{key}"):
                warn_of_doubtful_m(key, levels)
        for scale in self.table.scales:
            if tally := findings[f"clock:{scale}"]:
                raise LexisError(
                    f"The rates depend on {scale}, which is missing in "
                    f"{counted(tally.rows, 'row')} ({tally.who}). Keep the follow-up in which that "
                    f"clock runs, with restrict({scale}=(0, None))."
                )
        if tally := findings.get("outside", Tally()):
            self._report_outside(tally)
        if tally := findings.get("gaps", Tally()):
            raise LexisError(
                "The rate table has no rate for "
                f"{cells_of(self.given).describe(sorted(tally.values))}"
                f", which is needed by {counted(tally.rows, 'row')} ({tally.who}). Fill in the "
                "table, or restrict the follow-up to the cells that it has."
            )

    def _report_outside(self, tally: Tally) -> None:
        ranges = []
        for scale, (low, high) in self.window.items():
            first, last = self.extents[scale]
            parts = [(first, min(low, last)), (max(high, first), last)]
            beyond = " and ".join(f"{a:.8g} to {b:.8g}" for a, b in parts if b - a > TOLERANCE)
            ranges.append(f"{scale} {beyond} (the table has {self.table.bands[scale]})")
        what = (
            f"{tally.person_time:,.6g} person-years and {counted(tally.events, 'event')} in "
            f"{counted(tally.rows, 'row')} ({tally.who})"
        )
        if self.outside == "drop":
            warn(f"Left out {what}, because there are no rates for {'; '.join(ranges)}.")
            return
        doubts = (doubt_of_codes(s, self.given.bands[s], self.extents[s][1]) for s in self.window)
        advice = "".join(f"{doubt} If not: " for doubt in doubts if doubt)
        raise LexisError(
            f"There are no rates for {'; '.join(ranges)}, which leaves {what} uncovered. {advice}"
            f"{'pass' if advice else 'Pass'} "
            "outside='nearest' to carry the edge rates on, or outside='drop' to leave that out. "
            "If the table's last band has no upper end, name its timescale in open_ended=."
        )


def named_for_other_unit(scales: Sequence[str], table: RateTable) -> str | None:
    """A timescale whose name, such as `months`, has a unit that those of the table have not."""
    named = (scale for scale in scales if (short_unit(scale) or "").endswith("s"))
    return None if any(map(short_unit, table.scales)) else next(named, None)


def _opened(edge: float, times: np.ndarray, no_limit: float) -> float | np.ndarray:
    """`edge` for each row, but `no_limit` where the row's time is the edge's anniversary."""
    beyond = (times - edge) * np.sign(no_limit) > TOLERANCE if np.isfinite(edge) else False
    rows = np.flatnonzero(beyond & lies_within(times, edge, edge))
    rows = rows[is_whole_day(times[rows])]
    if not len(rows):
        return edge
    limits = np.full(len(times), edge)
    limits[rows] = no_limit
    return limits


def expected(cohort: Cohort, table: RateTable, outside: str) -> Source:
    """Add `lex_expected` to every row."""
    reference = Reference.of(cohort, table, outside)
    states, stacked = cohort.states, cohort.stacked
    own = [SCALES, EVENT, *map(band, cohort.scales)]
    order = insert(cohort.source.columns, [EXPECTED], own)

    def edit(frame: Frame) -> Edit:
        event = frame.numbers(EVENT) == 1 if stacked else np.not_equal(*state_codes(frame, states))
        findings = reference.check(frame, np.ones(len(frame), bool), event)
        crop = Edit()
        if reference.window:
            crop = reference.cropping(frame)
            frame = frame.apply(replace(crop, order=reference.columns))
        values = reference.integrate(frame)
        if np.isnan(values).any():
            findings["gaps"] = reference.gaps(frame, np.isnan(values))
        return Edit(crop.rows, {**crop.columns, EXPECTED: values}, order, findings)

    return cohort.source.transform(edit, reference.report)
