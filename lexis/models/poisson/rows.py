"""The rows of a fit, read a chunk at a time from a Lexis frame or a table of any size."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted
from lexis.core.findings import Findings, Tally, add_findings
from lexis.followup.columns import DURATION, FROM, ID, TO
from lexis.followup.groups import concat_tables
from lexis.followup.outcome import Outcome
from lexis.formula.forms import FEW_LEVELS
from lexis.formula.parsing import Formula, no_rows, spread_rows
from lexis.formula.rows import take_rows, with_columns
from lexis.frames import Frame, Ref, Source, wrap
from lexis.frames.codes import categorical, encode
from lexis.inference.weights import bad_amounts, refuse_amounts
from lexis.kernels.runtime import CHUNK_ROWS, even_chunks, in_parallel
from lexis.models.poisson.quadrature import Lines
from lexis.models.timescales import Timescales
from lexis.population.expected import Reference

T = TypeVar("T")

READ_ROWS = 12 * CHUNK_ROWS
"""The most rows in a chunk. Each costs some milliseconds in pandas, which threads cannot share."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows at risk that have all that the formula needs."""

    frame: Frame
    data: pd.DataFrame
    """The formula's columns."""
    events: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.events)

    def take(self, rows: Any) -> Rows:
        frame = _as_frame(take_rows(self.frame.native, rows))
        return Rows(frame, take_rows(self.data, rows), self.events[rows], self.weights[rows])


def _as_frame(table: pd.DataFrame) -> Frame:
    return wrap(table).in_memory("poisson")


@dataclass(frozen=True, eq=False)
class Reader:
    """What to read from each batch. Small enough to send to other processes."""

    formula: Formula
    timescales: Timescales
    events: Outcome | Ref
    """The outcome of a Lexis frame, or a table's column of counts."""
    person_time: Ref = field(default=Ref(DURATION, DURATION))
    weights: Ref | None = None
    cluster: Ref | None = None
    reference: Reference | None = None
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The order of the labels in state columns, which a file may have left as plain text."""
    robust: bool = False
    """Whether the errors are robust. Without `cluster`, each row is then a cluster."""
    background: Reference | Ref | None = None
    """In a model of excess rates: the population's rates, or a table's expected events."""
    apart: tuple[tuple[str, str], ...] = ()
    """The factors whose counts leave out the time before a clock starts, each with its column."""

    @property
    def population(self) -> Reference | None:
        """The rate table that the rows must lie within, as a reference or as a background."""
        return self.background if isinstance(self.background, Reference) else self.reference

    @property
    def is_table(self) -> bool:
        return isinstance(self.events, Ref)

    @property
    def scales(self) -> list[str]:
        """The timescales on which the hazard changes within a row."""
        of_rates = self.reference.table.scales if self.reference else []
        return [] if self.is_table else [*{*self.timescales.flowing.values(), *of_rates}]

    @property
    def columns(self) -> list[str]:
        refs = (self.events, self.person_time, self.weights, self.cluster, self.background)
        columns = [*self.formula.columns, *(ref.column for ref in refs if isinstance(ref, Ref))]
        if isinstance(self.events, Outcome):
            # A timescale may be in the formula only through a summary, which is fixed by now.
            columns += [ID, *self.events.columns, *self.scales]
        if self.population:
            columns += [FROM, TO, *self.population.columns]
        return list(dict.fromkeys(columns))

    def reduce(
        self,
        source: Source,
        part: Callable[[Frame], T],
        combine: Callable[[T, T], T],
        size: int = READ_ROWS,
    ) -> T:
        """Apply `part` to chunks of each batch, in threads, and combine the answers in order."""
        columns = self.columns

        def on_batch(batch: Frame) -> T:
            table = batch.to_pandas(columns)
            chunks = even_chunks(len(table), size)
            answers = in_parallel(lambda chunk: part(_as_frame(take_rows(table, chunk))), chunks)
            return functools.reduce(combine, answers)

        return source.reduce(on_batch, combine, columns, "poisson")

    def read(self, frame: Frame) -> Rows:
        """The rows of a chunk that enter the fit."""
        rows = self._at_risk(self.population.crop(frame) if self.population else frame)
        gaps = self.formula.missing(rows.data)
        return rows.take(~np.any([*gaps.values()], axis=0)) if gaps else rows

    def mark(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether it is at risk, and its events."""
        if isinstance(self.events, Outcome):
            return self.events.mark(frame)
        return frame.numbers(self.person_time.column) > 0, frame.numbers(self.events.column)

    def _at_risk(self, frame: Frame, marks: tuple[np.ndarray, np.ndarray] | None = None) -> Rows:
        at_risk, events = marks or self.mark(frame)
        weights = np.broadcast_to(1.0, len(frame))
        if self.weights:
            weights = frame.numbers(self.weights.column)
            at_risk = at_risk & (weights > 0)
        data = self.timescales.started(frame.to_pandas(self.formula.columns))
        states = {
            column: categorical(encode(data[column], order), order)
            for column, order in self.orders.items()
            if column in data
        }
        rows = Rows(frame, with_columns(data, states), events.astype(float), weights)
        return rows if at_risk.all() else rows.take(at_risk)

    def time(self, rows: Rows) -> np.ndarray:
        """Each row's person-time."""
        return rows.frame.numbers(self.person_time.column)

    def weighted(self, rows: Rows, values: np.ndarray) -> np.ndarray:
        """`values` times the weights, if there are any."""
        return values * rows.weights if self.weights else values

    def exposure(self, rows: Rows) -> np.ndarray:
        """What the model's rate is multiplied by: person-time, or else expected events."""
        return self.reference.integrate(rows.frame) if self.reference else self.time(rows)

    def expected(self, rows: Rows) -> np.ndarray:
        """The events that each row expects in the population, if there is one."""
        if isinstance(self.background, Ref):
            return rows.frame.numbers(self.background.column)
        return self.population.integrate(rows.frame) if self.population else np.zeros(len(rows))

    def background_rates(self, rows: Rows, at: np.ndarray) -> np.ndarray:
        """The population's rate at the events of some rows."""
        if isinstance(self.background, Reference):
            return self.background.at_exits(rows.frame, at)
        return self.expected(rows)[at] / self.time(rows)[at]

    def lines(self, rows: Rows) -> Lines:
        clocks = {scale: rows.frame.numbers(scale) for scale in self.scales}
        return Lines(rows.data, clocks, self.time(rows), self.timescales.without_bands())

    def tally(self, rows: Rows, mask: np.ndarray) -> Tally:
        ids = None if self.is_table else rows.frame.series(ID)
        return Tally.of(mask, ids, events=rows.events, person_time=self.time(rows))

    def check(self, frame: Frame) -> tuple[Findings, pd.DataFrame]:
        """What is wrong with, or missing from, the rows of a chunk, and the data that are left."""
        at_risk, events = self.mark(frame)
        ids = None if self.is_table else frame.series(ID)
        findings = {}
        for name, ref in self._amounts.items():
            used = at_risk if name == "weights" else True
            findings[name] = bad_amounts(frame.numbers(ref.column), ids, used)
        if self.cluster:
            unknown = frame.series(self.cluster.column).isna().to_numpy()
            findings["cluster"] = Tally.of(at_risk & unknown, ids)
        if self.is_table:
            findings["timeless"] = Tally.of(~at_risk & (events > 0))
        if self.population:
            findings |= self.population.check(frame, at_risk, events)
            frame = self.population.crop(frame)
        if any(findings[name] for name in self._amounts):
            return findings, self.read(frame).data
        rows = self._at_risk(frame, None if self.population else (at_risk, events))
        if gaps := self.formula.missing(rows.data):
            incomplete = np.any([*gaps.values()], axis=0)
            findings |= {f"missing:{column}": Tally(1) for column in gaps}
            findings["missing"], rows = self.tally(rows, incomplete), rows.take(~incomplete)
        if self.population:
            expected = self.expected(rows)
            if self.reference:
                findings["timeless"] = self.tally(rows, (expected == 0) & (rows.events > 0))
            if np.isnan(expected).any():
                findings["gaps"] = self.population.gaps(rows.frame, np.isnan(expected))
        return findings, rows.data

    @property
    def _amounts(self) -> dict[str, Ref]:
        refs = {"weights": self.weights}
        if isinstance(self.events, Ref):
            refs |= {"events": self.events, "person_time": self.person_time}
        if isinstance(self.background, Ref):
            refs["background"] = self.background
        return {name: ref for name, ref in refs.items() if ref}

    def report(self, findings: Findings) -> None:
        """Refuse what `check` found to be wrong in all the chunks."""
        for name, ref in self._amounts.items():
            refuse_amounts(ref.label, findings[name])
        if self.cluster and (tally := findings["cluster"]):
            raise LexisError(f"{self.cluster.label} is missing in {_where(tally)}. Fill it in.")
        if self.population:
            self.population.report(findings)
        if tally := findings.get("timeless", Tally()):
            raise no_exposure(tally, self.is_table)


def _where(tally: Tally) -> str:
    return counted(tally.rows, "row") + (f" ({tally.who})" if tally.ids else "")


def no_exposure(tally: Tally, is_table: bool = False) -> LexisError:
    """The error for events that no rate could explain."""
    cause = "no person-time" if is_table else "a reference rate of 0"
    return LexisError(
        f"There are events but {cause} in {_where(tally)}, which no model can fit. Merge those "
        "cells with their neighbours, or remove them."
    )


@dataclass(frozen=True, eq=False)
class SourceSample:
    """The rows from which a formula takes its knots and centres."""

    source: Source
    reader: Reader
    findings: Findings
    _some: pd.DataFrame

    @classmethod
    def of(cls, source: Source, reader: Reader) -> SourceSample:
        """Check all rows, and keep a few."""

        def part(frame: Frame) -> tuple[Findings, list[pd.DataFrame]]:
            findings, data = reader.check(frame)
            return findings, [spread_rows(data)]

        def combine(a: Any, b: Any) -> tuple[Findings, list[pd.DataFrame]]:
            some = a[1] + b[1]
            few = some if len(some) < 64 else [spread_rows(concat_tables(some))]
            return add_findings(a[0], b[0]), few

        findings, some = reader.reduce(source, part, combine)
        reader.report(findings)
        sample = cls(source, reader, findings, spread_rows(concat_tables(some)))
        if not len(sample._some):
            raise no_rows(sample.incomplete)
        return sample

    @property
    def incomplete(self) -> list[str]:
        """The columns that have missing values."""
        return [name[8:] for name in self.findings if name.startswith("missing:")]

    def some(self) -> pd.DataFrame:
        return self._some

    def all(self, columns: list[str]) -> pd.DataFrame:
        read = self.reader.read
        return concat_tables(
            self.reader.reduce(self.source, lambda frame: [read(frame).data[columns]], operator.add)
        )

    def persons(self, columns: list[str]) -> pd.DataFrame:
        """These columns and the id, less some of the repeated rows."""

        def part(frame: Frame) -> list[pd.DataFrame]:
            rows = self.reader.read(frame)
            ids = {ID: rows.frame.series(ID).array}
            return [with_columns(rows.data[columns], ids).drop_duplicates()]

        return concat_tables(self.reader.reduce(self.source, part, operator.add))

    def distinct(self, column: str) -> set[Any]:
        read = self.reader.read

        def part(frame: Frame) -> set[Any]:
            return set(read(frame).data[column].dropna().unique()[: FEW_LEVELS + 1])

        return self.reader.reduce(self.source, part, operator.or_)

    def events(self, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        data, counts, started = self._events
        # The events before a clock starts say nothing of where its knots belong.
        at = np.flatnonzero(started[[c for c in columns if c in started]].all(axis=1))
        data = take_rows(data[columns], at)
        if DURATION in columns:  # as in ns(age + lex_dur / 2), which has moved on already
            data = with_columns(data, {DURATION: np.zeros(len(at))})
        return data, counts[at]

    @functools.cached_property
    def _events(self) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
        """The formula's columns at the events, their numbers, and which clocks had started."""
        reader = self.reader

        def part(frame: Frame) -> list[tuple[pd.DataFrame, np.ndarray, pd.DataFrame]]:
            rows = reader.read(frame)
            at, lines = np.flatnonzero(rows.events > 0), reader.lines(rows)
            started = {scale: ~np.isnan(clock[at]) for scale, clock in lines.clocks.items()}
            counts = rows.events[at] * rows.weights[at]
            return [
                (lines.at(at, lines.duration[at]), counts, pd.DataFrame(started, range(len(at))))
            ]

        tables, counts, started = zip(*reader.reduce(self.source, part, operator.add), strict=True)
        return concat_tables(tables), np.concatenate(counts), pd.concat(started)
