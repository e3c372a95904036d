"""A user's table of events and person-time: its checks, its bands and its sums."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally, add_findings
from lexis.core.labels import as_list, folded
from lexis.followup.breaks import Every
from lexis.followup.columns import SCALES, TRANSITION, band
from lexis.followup.groups import Grouping, add_tables, bind_keys
from lexis.followup.layout import Sums
from lexis.followup.tabulate import LAST_BANDS
from lexis.followup.transitions import split_transition
from lexis.frames import Frame, Ref, Source, wrap
from lexis.inference.weights import bad_amounts, refuse_amounts, whole_numbers
from lexis.kernels.runtime import TOLERANCE
from lexis.population.bands import (
    Bands,
    parse_labels,
    read_bands,
    usual_step,
    warn_if_not_starts,
    warn_if_outer_skipped,
    warn_if_skipped,
)
from lexis.population.ratetable import as_mapping, read_last_bands
from lexis.population.repeats import warn_of_recounts
from lexis.times.calendar import nominal, whole_months
from lexis.times.dates import DAYS_PER_YEAR, LONGEST_LIFE, kind_of, read_times

_WORDS_FOR_TOTALS = {"total", "totals", "all ages", "both sexes"}
_SOME_DAYS = 4 / DAYS_PER_YEAR
"""The most by which a date and the round number that it stands for differ."""

_Part = tuple[pd.DataFrame, Findings, set[str]]


@dataclass(frozen=True)
class Spans:
    """The band of each cell on one timescale. Either end may be infinite, and both missing."""

    column: str
    low: np.ndarray
    high: np.ndarray
    doubt: str = ""
    """Why the last band seems to go on beyond the end that is assumed for it, if it does."""
    gaps: Mapping[float, float] = field(default_factory=dict)
    """By their starts, the ends of the bands after which some seem to be left out as empty."""

    @classmethod
    def read(
        cls,
        values: pd.Series,
        column: str,
        time: np.ndarray,
        is_open: bool = False,
        last_width: float | None = None,
        of_ages: bool = False,
        table: Any = None,
    ) -> Spans:
        """From starts or labels, as in a `RateTable`. `tabulate` starts its first band at -inf."""
        (low, high), doubt = np.full((2, len(values)), np.nan), ""
        gaps: dict[float, float] = {}
        below = values.isin([-np.inf]).to_numpy(bool)
        known = values.notna().to_numpy() & ~below
        if known.any():
            warn_if_not_starts(values[known], column)
            bands, position = read_bands(values[known], column, is_open, last_width)
            sizes = np.bincount(position, time[known], len(bands))
            edges = _nominal_edges(bands.edges)
            is_tabulated = column.endswith(band(""))
            if is_tabulated and kind_of(values) == "number":
                gaps = _gaps(edges, sizes)
            warn_if_skipped(values[known], column, bands, sizes)
            if of_ages and not is_tabulated:
                warn_if_outer_skipped(values[known], column, time[known])
            if not is_open and last_width is None and kind_of(values) == "number":
                start, reach = (
                    getattr(table, "attrs", {}).get(LAST_BANDS, {}).get(column, (None, 0))
                )
                if start == bands.starts[-1]:
                    if reach > edges[-1] + _SOME_DAYS:
                        doubt = f"the follow-up that was tabulated goes on to {reach:g}"
                elif below.any() or _seems_open(bands, sizes, of_ages, is_tabulated):
                    doubt = (
                        f"it may stand for {edges[-2]:g}+, as in most published tables and after "
                        "tabulate with a list of breaks"
                    )
            low[known], high[known] = edges[position], edges[position + 1]
        low[below], high[below] = -np.inf, low[known].min(initial=np.inf)
        return cls(column, low, high, doubt, gaps)

    def take(self, cells: np.ndarray) -> Spans:
        return replace(self, low=self.low[cells], high=self.high[cells])

    def warn_of_last_band(self, scale: str, edges: np.ndarray | None, way_out: str = "") -> None:
        """Warn if an assumed end puts the last band before one of `edges`, or if it is used."""
        start, end = (np.fmax.reduce(ends, initial=-np.inf) for ends in (self.low, self.high))
        if self.doubt and (edges is None or (edges[np.isfinite(edges)] > end - TOLERANCE).any()):
            way_out = way_out or (
                f"If it ends at {end:g}, say last_width={{{scale!r}: {end - start:g}}}. If not, "
                f"say open_ended={scale!r}, or tabulate with more breaks."
            )
            warn(
                f"The last band of {self.column!r} is taken to run from {start:g} to {end:g}, but "
                f"{self.doubt}. {way_out}"
            )

    def cut_by(self, edges: np.ndarray) -> np.ndarray:
        """Whether one of the sorted `edges` lies inside each cell."""
        after = np.searchsorted(edges, self.low + TOLERANCE, "right")
        return after < np.searchsorted(edges, self.high - TOLERANCE)

    def between(self, edges: np.ndarray) -> Spans:
        """The spans, in which a band that one of `edges` would cut ends at any gap."""
        ends = pd.Series(self.low).map(self.gaps).to_numpy(float)
        if not (gap := self.cut_by(edges) & ~np.isnan(ends)).any():
            return self
        start, end, following = self.low[gap][0], ends[gap][0], self.high[gap][0]
        warn(
            f"{self.column!r} jumps from {start:g} to {following:g}. That band is taken to end "
            f"at {end:g}, with no follow-up from there to the next, as tabulate leaves out empty "
            "bands. To say so, add rows with no person-time. If it is wider, tabulate more finely."
        )
        return replace(self, high=np.where(gap, ends, self.high))

    def describe(self, cells: np.ndarray) -> str:
        """The first of some cells, as in "the band 40 to 45 of 'age'"."""
        at = cells.argmax()
        return f"the band {self.low[at]:g} to {self.high[at]:g} of {self.column!r}"

    def require_known(self) -> None:
        if np.isnan(self.low).any():
            raise LexisError(
                f"The column {self.column!r} is missing in some rows of the table. Remove them, or "
                "fill it in."
            )

    def resolve(self, breaks: Any) -> np.ndarray:
        """Breaks in any of their forms, as sorted numbers."""
        if isinstance(breaks, Every):
            starts = self.low[np.isfinite(self.low)]
            if not len(starts):
                return starts
            times = replace(breaks, calendar=False).covering(starts.min(), starts.max())
            # Steps do not go on into an open band.
            inside = (times > starts.min() - TOLERANCE) | (not np.isinf(self.low).any())
            return times[
                inside & ((times < starts.max() + TOLERANCE) | ~np.isposinf(self.high).any())
            ]
        if isinstance(breaks, str):
            raise LexisError(
                f"Breaks are numbers, not {breaks!r}. To name the column of a timescale, use "
                f"scales=, as in scales={{'age': {breaks!r}}}."
            )
        breaks = list(breaks) if isinstance(breaks, Set | Iterator) else breaks
        times = read_times(breaks, f"the breaks of {self.column}")
        if np.isnan(times).any():
            raise LexisError(f"The breaks of {self.column} hold a missing value. Remove it.")
        return whole_months(np.unique(times[np.isfinite(times)]))

    def merged(self, breaks: np.ndarray) -> np.ndarray:
        """The start of the band between `breaks` that holds each cell."""
        if (cut := self.between(breaks).cut_by(breaks)).any():
            raise LexisError(
                f"A break falls inside {self.describe(cut)}, and the cells of a table cannot be "
                "divided. Choose breaks, or bands=, among the table's own limits."
            )
        starts = np.append(-np.inf, breaks)[np.searchsorted(breaks, self.low + TOLERANCE, "right")]
        return np.where(np.isnan(self.low), np.nan, starts)


@dataclass(frozen=True)
class Timescales:
    """Where a table holds its timescales, and how their last bands end."""

    scales: Any = None
    open_ended: Any = None
    last_width: Mapping[str, float] | None = None

    def column(self, source: Source, scale: str) -> str:
        named = as_mapping(self.scales)
        if isinstance(self.scales, Mapping) and scale in named:
            source.require(named[scale], "scales=")
            return named[scale]
        for column in (band(scale), scale):
            if column in source.columns:
                return column
        raise LexisError(
            f"The table has no column {band(scale)!r} or {scale!r}. Name the one that holds the "
            f"bands of {scale}, as in scales={{{scale!r}: 'a_column'}}. Its columns are "
            f"{listed(source.columns, 30)}."
        )


@dataclass(frozen=True)
class CountTable:
    """The distinct cells of a table that have person-time."""

    keys: pd.DataFrame
    """The columns of `by=`."""
    amounts: pd.DataFrame
    others: pd.DataFrame
    """Further columns that were asked for."""
    spans: Mapping[str, Spans] = field(default_factory=dict)
    starts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each key that holds the starts of bands, all of those."""
    transitions: Sequence[str] = ()
    """The keys that hold `lex_transition`."""

    @classmethod
    def read(
        cls,
        table: Any,
        task: str,
        by: Any,
        amounts: Mapping[str, Any],
        *,
        timescales: Timescales | None = None,
        scales: Sequence[str] = (),
        others: Mapping[str, Any] | None = None,
        outputs: Sequence[str] = (),
    ) -> CountTable:
        """Sum `amounts`, the events first and the time second, by `by`, `scales` and `others`."""
        source, timescales = wrap(table), timescales or Timescales()
        (counted_name, events), (time_name, _), *_ = amounts.items()
        if SCALES in source.columns and isinstance(events, str) and events not in source.columns:
            raise LexisError(
                f"lexis.{task} is for a table of counts. A Lexis frame has verbs of its own, such "
                "as df.lexis.rates, df.lexis.smr and df.lexis.apc."
            )
        source, keys = bind_keys(source, by, "by")
        Grouping(keys).refuse_clash([*amounts, *outputs])
        columns = {scale: timescales.column(source, scale) for scale in scales}
        hidden = {}
        for name, value in {**(others or {}), **{band(s): c for s, c in columns.items()}}.items():
            source, hidden[name] = source.bind(value, name)
        refs = {}
        for name, value in amounts.items():
            source, refs[name] = source.bind(value, name)
        every_key = {**keys, **{f"lex_key_{name}": ref for name, ref in hidden.items()}}
        grouping, empty = Grouping(every_key), source.empty()
        summed_over = [
            column
            for column in source.columns
            if column not in grouping.columns and empty.stored(column).dtype.kind in "OU"
        ]

        def part(frame: Frame) -> _Part:
            values = {name: frame.numbers(ref.column) for name, ref in refs.items()}
            findings = {name: bad_amounts(value, None) for name, value in values.items()}
            findings["timeless"] = Tally.of((values[counted_name] > 0) & (values[time_name] == 0))
            group, cells = grouping.groups(frame)
            sums = {name: np.bincount(group, value, len(cells)) for name, value in values.items()}
            totals = {column for column in summed_over if holds_totals(frame.series(column))}
            return cells.assign(**sums).astype(dict.fromkeys(sums, float)), findings, totals

        def combine(first: _Part, second: _Part) -> _Part:
            cells = add_tables(grouping.names, first[0], second[0])
            return cells, add_findings(first[1], second[1]), first[2] | second[2]

        read = [*grouping.columns, *(ref.column for ref in refs.values()), *summed_over]
        cells, findings, totals = source.reduce(part, combine, list(dict.fromkeys(read)), task)
        for name, ref in refs.items():
            refuse_amounts(ref.label, findings[name])
        if tally := findings["timeless"]:
            raise LexisError(
                f"{refs[time_name].label} is 0 in {counted(tally.rows, 'row')} with events. "
                "Correct or remove those rows."
            )
        warn_of_totals(sorted(totals))
        if not totals:
            warn_of_recounts(source, refs[counted_name], refs[time_name], grouping.columns)
        if TRANSITION in summed_over:
            _warn_if_stacked(source)
        if whole_numbers(cells[counted_name].to_numpy()):
            cells[counted_name] = cells[counted_name].astype(np.int64)

        # Empty cells go last, since they too say where the bands end.
        time = cells[time_name].to_numpy()
        filled = time > 0
        extra = wrap(cells[[f"lex_key_{name}" for name in hidden]]).in_memory(task).to_pandas()
        extra.columns = pd.Index(list(hidden))
        open_scales, widths = read_last_bands(columns, timescales.open_ended, timescales.last_width)
        spans = {}
        for scale, column in columns.items():
            last = scale in open_scales, widths.get(scale), "age" in scale.casefold()
            spans[scale] = Spans.read(extra[band(scale)], column, time, *last, table).take(filled)
        banded = {*as_mapping(timescales.scales).values()}
        starts = {}
        for key, ref in keys.items():
            if kind_of(cells[key]) == "text":
                cells[key] = _in_order_of_bands(cells[key])
            elif ref.column in banded or ref.column.endswith(band("")):
                values = read_times(cells[key], key)
                cells[key], starts[key] = values, np.unique(values[np.isfinite(values)])
        cells, extra = (frame[filled].reset_index(drop=True) for frame in (cells, extra))
        return cls(
            cells[list(keys)],
            cells[list(amounts)],
            extra,
            spans,
            starts,
            Grouping(keys).named(TRANSITION),
        )

    def take(self, cells: np.ndarray) -> CountTable:
        """Those cells where `cells` is true."""
        keys, amounts, others = (
            frame[cells].reset_index(drop=True) for frame in (self.keys, self.amounts, self.others)
        )
        spans = {s: v.take(cells) for s, v in self.spans.items()}
        return replace(self, keys=keys, amounts=amounts, others=others, spans=spans)

    def sums(self, breaks: Mapping[str, Any]) -> Sums:
        """The amounts by the keys, and by the bands between `breaks`."""
        table, known = self.keys.copy(), dict(self.starts)
        for scale, given in breaks.items():
            if band(scale) in table:
                raise LexisError(f"{band(scale)!r} is in by=, and {scale} has breaks. Keep one.")
            known[band(scale)] = self.spans[scale].resolve(given)
            table[band(scale)] = self.spans[scale].merged(known[band(scale)])
            self.spans[scale].warn_of_last_band(scale, known[band(scale)])
        keys = list(table.columns)
        return Sums(
            add_tables(keys, pd.concat([table, self.amounts], axis=1)),
            keys,
            known,
            self.transitions,
        )


def _gaps(edges: np.ndarray, time: np.ndarray) -> dict[float, float]:
    """The thin bands that are several usual steps wide, each with the end of its first step.

    `tabulate` leaves out the bands that nobody is in, as where a cohort thins out.
    """
    if len(time) < 4:
        return {}
    width, times = usual_step(np.diff(edges[:-1]))
    gap = (times > 1) & (times % 1 == 0) & (time[:-1] < time.mean())
    return {start: start + width for start in edges[:-2][gap]}


def _seems_open(bands: Bands, time: np.ndarray, of_ages: bool, is_tabulated: bool) -> bool:
    """Whether a last band has more person-time than the trend before it would give.

    A band of ages that is wide or old has little to take in from later ones, so it is doubted at
    any size, unless the cohort has run out, as it has at the end of `every`.
    """
    if len(time) < 3:
        return False
    widths, (start, end) = np.diff(bands.edges), bands.edges[-2:]
    earlier, before, last = time[-3:] / widths[-3:]
    if last > 1.5 * before and last * earlier > before**2:
        return True
    if not of_ages or widths[-1] < 5 or start > LONGEST_LIFE:
        return False
    above_trend = last * earlier > 1.25 * before**2
    if not is_tabulated:
        return bool(last > before / 10 and (end >= 90 or (start >= 65 and above_trend)))
    has_run_out = last <= before / 3 or time[-1] < time.sum() / 100
    is_level = start >= 80 and last > 0.9 * before
    return bool(not has_run_out and (end >= 90 or widths[-1] > 5 or above_trend or is_level))


def holds_totals(column: pd.Series) -> bool:
    """Whether some rows are named as totals, and some are not."""
    if isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
        values = column.dropna().unique()
    else:
        values = column.dropna().astype(str).unique()
    named = [folded(value) in _WORDS_FOR_TOTALS for value in as_list(values)]
    return any(named) and not all(named)


def warn_of_totals(columns: Sequence[str]) -> None:
    if columns:
        warn(
            f"Some rows of the table are named as totals, in {listed(columns)}. If they are, their "
            "events are counted twice: remove them first."
        )


def warn_of_modelled_totals(source: Source, time: Ref, terms: Collection[str]) -> bool:
    """`warn_of_totals` for a model of all the rows, and whether it warned.

    In the columns of its `terms`, "total" may be a level like any other, as of a gastrectomy. There
    it counts only if it has as much person-time as the other levels together.
    """
    empty = source.empty()
    texts = [column for column in source.columns if empty.stored(column).dtype.kind in "OU"]
    if not texts:
        return False

    def part(frame: Frame) -> np.ndarray:
        amount, sums = np.nan_to_num(frame.numbers(time.column)), np.zeros((len(texts), 2))
        for at, column in enumerate(texts):
            values = frame.series(column)
            codes, levels = pd.factorize(values.astype(str) if values.dtype == object else values)
            named = np.array([*(folded(v) in _WORDS_FOR_TOTALS for v in as_list(levels)), False])
            sums[at] = np.bincount(named[codes], amount, 2)
        return sums

    rest, total = source.reduce(part, operator.add, list({*texts, time.column}), "poisson").T
    is_free = np.array([column not in terms for column in texts])
    found = (rest > 0) & (total > 0) & (is_free | np.isclose(total, rest, 0.02, 0))
    warn_of_totals([column for column, holds in zip(texts, found, strict=True) if holds])
    return bool(found.any())


def _warn_if_stacked(source: Source) -> None:
    labels = source.reduce(
        lambda frame: set(frame.series(TRANSITION).dropna().unique()), operator.or_, [TRANSITION]
    )
    if len({split_transition(str(label), ())[0] for label in labels}) < len(labels):
        warn(
            f"This adds up the stacked transitions {listed(sorted(labels))}, and so counts "
            f"person-time more than once. Select one, or add {TRANSITION!r} to by=."
        )


def _in_order_of_bands(key: pd.Series) -> pd.Series:
    """Labels such as '5-9' and '10-14' as ordered categories. Any other key stays as it is."""
    if isinstance(key.dtype, pd.CategoricalDtype) and key.dtype.ordered:
        return key
    labels = parse_labels(key.dropna().unique())
    starts = {text: label.start for text, label in labels.items() if label}
    if len(starts) < len(labels) or not any(lab and lab.end for lab in labels.values()):
        return key
    order = sorted(starts, key=starts.__getitem__)
    return pd.Series(pd.Categorical(key.astype(object), order, ordered=True), key.index)


def _nominal_edges(edges: np.ndarray) -> np.ndarray:
    """`whole_months`, though the last end, which comes from a width, misses its month by days."""
    starts, end = edges[:-1], edges[-1]
    if (named := whole_months(starts)) is starts:
        return edges
    is_near = named[-1] < nominal(end) < np.inf and abs(nominal(end) - end) < _SOME_DAYS
    return np.append(named, nominal(end) if is_near else end)
