"""Which columns of a formula move with time, and their values later on a life line.

In a Lexis diagram a life line has slope 1: after a time u, each timescale has gained u, and each
band column holds the band that its timescale is then in. A clock that has not started stays at 0,
except to a term that tests or fills its gaps. A time that is unknown stays missing.

Keiding N (1990). Statistical inference in the Lexis diagram. Philosophical Transactions of the
Royal Society of London, Series A 332, 487-509.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.clocks import Gaps
from lexis.followup.cohort import Cohort
from lexis.followup.columns import CLOCKS, DURATION, FROM, band
from lexis.followup.slips import is_age
from lexis.formula.parsing import Formula
from lexis.formula.rows import with_columns
from lexis.frames import Frame, Source
from lexis.frames.codes import encode
from lexis.population.bands import parse_label
from lexis.times.calendar import are_calendar_bands, first_day, locate_bands
from lexis.times.units import words

Clocks = Mapping[str, np.ndarray]
"""Each row's value on some timescales; NaN where that clock has not started."""

_TIME = re.compile(
    r"(age|per|period|year|yr|calendar|date|time|fot|fu|tf[a-z]|dur|duration)"
    r"(s|gr|grp|group|cat|class|band|mid)?|p|t|since"
)
_AT_ONE_TIME = re.compile(r"birth|born|cohort|entry|baseline|dx|diag(nosis)?|onset|first")


@dataclass(frozen=True, eq=False)
class Timescales:
    """The columns of a formula that follow a timescale, each with the name of that timescale."""

    flowing: Mapping[str, str] = field(default_factory=dict)
    """Columns that hold the time itself."""
    banded: Mapping[str, str] = field(default_factory=dict)
    """Columns that hold the start of its band."""
    starts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The sorted values of each banded column at the fit."""
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a banded column of text, such as "50-54", the label of each start."""
    unreadable: tuple[str, ...] = ()
    """Columns of bands whose labels do not say where they start."""
    known: tuple[str, ...] = ()
    """All timescales of the data, whether the formula uses them or not."""
    late: tuple[str, ...] = ()
    """Those that had not started in some rows."""
    reaches: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each of `starts`, the time beyond which a prediction is far from any follow-up."""
    idle: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For the late clocks of the formula, the states in which they never run."""
    calendar: tuple[str, ...] = ()
    """The banded columns whose values are nominal years, from ``every(calendar=True)``."""
    extents: Mapping[str, tuple[float, float]] | None = None
    """The first and last time on each timescale, for a fit to follow-up."""
    busy: Mapping[str, tuple[str, ...]] | None = None
    """For the late clocks of the formula, the states in which they always run."""
    assumed: bool = False
    """Whether they are a table's columns named as bands, for want of `scales=`."""
    watched: tuple[tuple[str, str], ...] = ()
    """Each factor that tests or fills the gaps in one of these columns, and that column."""

    @classmethod
    def of_cohort(cls, formula: Formula, cohort: Cohort) -> Timescales:
        source, scales = cohort.source, {scale: scale for scale in cohort.scales}
        gaps = {scale: Gaps.of(cohort, scale) for scale in with_gaps(source, scales)}
        gaps |= {clock: Gaps(True, (), ()) for clock in _waiting_in_sets(formula, cohort)}
        found = cls.of(formula, scales | {scale: scale for scale in gaps}, source)
        late = tuple(scale for scale in gaps if gaps[scale].late)
        idle, busy = {}, {}
        for scale in (scale for scale in late if scale in found.names):
            idle[scale], busy[scale] = gaps[scale].idle, gaps[scale].busy
            if doubtful := gaps[scale].doubtful:
                warn(
                    f"{scale} starts on entry to {listed(doubtful)}, but is missing for some "
                    "persons in that state, who count as if it had not started. If their time is "
                    "unknown, remove those rows; if not, give them a state of their own."
                )
            elif gaps[scale].assumed and not found._kept & {scale, band(scale)}:
                warn(
                    f"{scale} is missing in some rows, where it counts as 0, as a clock does that "
                    "has not started. If their time is unknown, remove those rows; if not, say so "
                    f"with {scale}.fillna(0) in the formula."
                )
        return replace(found, late=late, idle=idle, busy=busy, extents=dict(cohort.census.extents))

    @classmethod
    def of(cls, formula: Formula, scales: Mapping[str, str], source: Source) -> Timescales:
        """`scales` maps each timescale to its column. As in ``C(age)``, that may hold bands."""
        as_levels = {factor.categorised_column for factor in formula.factors.values()}
        used, empty = formula.columns, source.empty()
        flowing: dict[str, str] = {}
        banded = {band(scale): scale for scale in scales if band(scale) in used}
        for scale, column in scales.items():
            if column in used and column not in banded:
                flows = column not in as_levels and empty.series(column).dtype.kind in "fiu"
                (flowing if flows else banded)[column] = scale
        watched = tuple(
            (text, column)
            for text, factor in formula.factors.items()
            for column in factor.columns
            if column in flowing | banded and column not in factor.needed_columns
        )
        if not banded:
            return cls(flowing, known=tuple(scales), watched=watched)
        columns = list(banded)

        def distinct(frame: Frame) -> list[set[Any]]:
            return [set(frame.series(column).dropna().unique().tolist()) for column in columns]

        found = source.reduce(distinct, lambda a, b: [*map(set.union, a, b)], columns, "bands")
        starts, labels, unreadable = {}, {}, []
        for column, values in zip(columns, map(list, found), strict=True):
            if all(isinstance(value, int | float) for value in values):
                starts[column] = np.sort(np.array(values, float))
                continue
            parsed = [parse_label(value) for value in values]
            own = [label.start for label in parsed if label is not None]
            if len(set(own)) < len(values):
                unreadable.append(column)
                del banded[column]
                continue
            starts[column], labels[column] = np.sort(own), np.array(values, object)[np.argsort(own)]
        return cls(
            flowing, banded, starts, labels, tuple(unreadable), tuple(scales), watched=watched
        )

    @property
    def names(self) -> list[str]:
        """The timescales that the formula depends on."""
        return list(dict.fromkeys([*self.flowing.values(), *self.banded.values()]))

    def with_reaches(self, source: Source) -> Timescales:
        """Let each band reach twice as far from its start as its follow-up goes.

        A frame does not say where its bands end, and a band that nobody enters leaves no trace.
        """
        scales = {c: s for c, s in self.banded.items() if c != s and c not in self.labels}
        if not scales:
            return self

        def ends(frame: Frame, column: str) -> np.ndarray:
            """Each band's last exit and, negated so that both are maxima, its first entry."""
            entry = frame.numbers(scales[column])
            times = pd.DataFrame({"exit": entry + frame.numbers(DURATION), "entry": -entry})
            last = times.groupby(frame.numbers(column), sort=False).max()
            return last.reindex(self.starts[column]).to_numpy().T

        found = source.reduce(
            lambda frame: [ends(frame, column) for column in scales],
            lambda a, b: [*map(np.fmax, a, b)],
            [*scales, *scales.values(), DURATION],
            "bands",
        )
        spans = {c: (-entry, end) for c, (end, entry) in zip(scales, found, strict=True)}
        reaches = {c: 2 * end - self.starts[c] for c, (_, end) in spans.items()}
        calendar = tuple(c for c in scales if are_calendar_bands(self.starts[c], *spans[c]))
        return replace(self, reaches=reaches, calendar=calendar)

    def edges(self, column: str) -> np.ndarray:
        """The times at which the bands of a column begin."""
        return first_day(self.starts[column]) if column in self.calendar else self.starts[column]

    def without_bands(self) -> Timescales:
        """For the rows of a frame, each of which stays within its band."""
        return replace(self, banded={}, starts={})

    @property
    def _kept(self) -> set[str]:
        """The columns that keep their gaps."""
        return {column for _, column in self.watched}

    def _zeros(self) -> dict[str, float]:
        """What each column of a late clock counts as before that starts."""
        unstarted = np.full(1, np.nan)
        return {
            column: self._bands(column, scale, unstarted)[0] if column in self.banded else 0.0
            for column, scale in {**self.flowing, **self.banded}.items()
            if scale in self.late and column not in self.labels
        }

    def started(self, data: pd.DataFrame) -> pd.DataFrame:
        """`data` in which a clock that has not started counts as 0, and so does its band."""
        filled = {}
        for column, zero in self._zeros().items():
            if column in data and data[column].hasnans:
                values = data[column].to_numpy(float, na_value=np.nan)
                kept = column in self._kept
                filled[column] = values if kept else np.where(np.isnan(values), zero, values)
        return with_columns(data, filled)

    def filling(self, formula: Formula) -> Formula:
        """The formula whose other factors put in the 0 themselves, where one watches the gaps."""
        zeros = {c: float(zero) for c, zero in self._zeros().items() if c in self._kept}
        return replace(formula, factors={t: f.filling(zeros) for t, f in formula.factors.items()})

    def warn_of_clocks(
        self, data: pd.DataFrame, role: str, moving: bool = False, way_out: str = ""
    ) -> None:
        """Warn of a clock that runs in a state where it never does, or waits where it always runs.

        Unless it is `moving` or `watched`, a clock at 0 and one that has not started are the same.
        """
        for scale, idle in self.idle.items():
            if FROM not in data or scale not in data:
                continue
            times = pd.to_numeric(data[scale], errors="coerce").to_numpy(float, na_value=np.nan)
            differ = moving or scale in self._kept
            runs = ~np.isnan(times) & (differ | (times != 0))
            waits, busy = data[scale].isna().to_numpy() & differ, (self.busy or {}).get(scale, ())
            for found, states, does, wont, started, value in (
                (runs, idle, "runs", "never does", "not", None),
                (waits, busy, "stands still", "always runs", "just", 0),
            ):
                if (wrong := found & (encode(data[FROM], states) >= 0)).any():
                    where, give = listed(data[FROM][wrong].unique()), {scale: value}
                    usual = f"For a clock that has {started} started, give {give} in {role}."
                    warn(
                        f"In {role}, {scale} {does} in the state {where}, where it {wont} in the "
                        f"data. {way_out or usual}"
                    )

    def warn_of_held(self, covariates: pd.DataFrame) -> None:
        """Warn of the `covariates` of a life line that seem to be timescales of the table."""
        held = [c for c in covariates if self.assumed and _seems_to_move(str(c), covariates[c])]
        if held:
            warn(
                f"The prediction holds {listed(held)} fixed as time passes. Name all the columns "
                "that move with time in scales= of lexis.poisson. If it is meant to stay, as age "
                f"at diagnosis does, say so with scales={list(self.known)}."
            )

    def at(self, data: pd.DataFrame, clocks: Clocks) -> pd.DataFrame:
        """`data` with the columns that follow these clocks set from them."""
        columns = {}
        for column, scale in self.flowing.items():
            if scale in clocks:
                waiting = np.isnan(times := clocks[scale]) & (column not in self._kept)
                columns[column] = np.where(waiting, 0.0, times) if waiting.any() else times
        for column, scale in self.banded.items():
            if scale in clocks:
                columns[column] = self._bands(column, scale, clocks[scale])
                if column in self._kept:
                    columns[column] = np.where(np.isnan(clocks[scale]), np.nan, columns[column])
        return with_columns(data, columns)

    def _bands(self, column: str, scale: str, times: np.ndarray) -> np.ndarray:
        starts = self.starts[column]
        if not len(starts):
            return np.zeros(len(times))
        times = np.where(np.isnan(times), max(0.0, starts[0]), times)
        position = locate_bands(starts, self.edges(column), times)
        if position.min(initial=0) < 0:
            raise LexisError(
                f"{scale} is {times.min():g} in the new data, but the bands of {column} that the "
                f"model was fitted on begin at {starts[0]:g}. Start there or later."
            )
        if column in self.reaches and (far := times > self.reaches[column][position]).any():
            warn(
                f"The prediction takes {column} {starts[position[far].min()]:g} for values of "
                f"{scale} far beyond the follow-up in that band. The frame has no band for them: "
                "keep to the times that it covers."
            )
        return self.labels.get(column, starts)[position]


def _waiting_in_sets(formula: Formula, cohort: Cohort) -> tuple[str, ...]:
    """The formula's clocks that have not started in some rows of case-control sets."""
    if not cohort.sampled or CLOCKS not in cohort.source.columns:
        return ()
    frame = cohort.source.in_memory("cox")
    clocks = ",".join(frame.series(CLOCKS).dropna().unique()).split(",")
    used = {c: clock for clock in clocks for c in (clock, band(clock)) if c in formula.columns}
    return tuple(clock for column, clock in used.items() if frame.series(column).hasnans)


def _seems_to_move(name: str, values: pd.Series) -> bool:
    """Whether a column is named like a timescale, or holds labels such as '60-69'."""
    if any(map(_AT_ONE_TIME.fullmatch, words(name))) and "since" not in words(name):
        return False
    if is_age(name) or any(map(_TIME.fullmatch, words(name))):
        return True
    labels = () if values.dtype.kind in "fiub" else map(parse_label, values.head(100).unique())
    return any(label is not None and label.end is not None for label in labels)


def with_gaps(source: Source, columns: Mapping[str, str]) -> tuple[str, ...]:
    """The timescales whose columns have missing values."""

    def part(frame: Frame) -> set[str]:
        return {scale for scale, column in columns.items() if frame.series(column).hasnans}

    if not columns:
        return ()
    found = source.reduce(part, operator.or_, [*columns.values()], "clocks")
    return tuple(scale for scale in columns if scale in found)
