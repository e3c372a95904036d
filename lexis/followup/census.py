"""One pass over a frame that finds what it holds and whether its rows are sound."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, suggestion
from lexis.core.findings import Findings, Tally, add_findings
from lexis.core.labels import as_label
from lexis.followup.columns import (
    DURATION,
    EXPOSURES,
    FROM,
    ID,
    REQUIRED,
    SCALES,
    SET,
    TO,
    TRANSITION,
)
from lexis.frames import Frame, Source
from lexis.frames.codes import factorize, sums_by_code
from lexis.kernels.runtime import CHUNK_ROWS
from lexis.times.calendar import is_year

Extent = tuple[float, float]


@dataclass(frozen=True)
class Census:
    """Facts about some rows. Those of two batches add up to those of both."""

    scale_texts: frozenset[str] = frozenset()
    declared_states: frozenset[tuple[str, ...] | None] = frozenset()
    """The categories of `lex_from` and `lex_to`; None where they are plain text."""
    declared_transitions: frozenset[tuple[str, ...] | None] = frozenset()
    moves: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Rows by their state and exit state."""
    transitions: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Rows of a stacked frame by their state and `lex_transition`."""
    extents: dict[str, Extent] = field(default_factory=dict)
    time_on: Counter[str] = field(default_factory=Counter)
    """Person-time for which each clock runs."""
    findings: Findings = field(default_factory=dict)
    exposure_texts: frozenset[str] = frozenset()
    copies: Tally = field(default_factory=Tally)
    """The rows that repeat the one before, as after a merge on a key that is not unique."""
    with_gaps: frozenset[str] = frozenset()
    """The timescales that are missing in some rows."""

    @property
    def has_calendar(self) -> bool:
        """Whether some timescale runs within calendar years."""
        return any(is_year(extent).all() for extent in self.extents.values())

    def __add__(self, other: Census) -> Census:
        extents = dict(self.extents)
        for scale, (low, high) in other.extents.items():
            before = extents.get(scale, (low, high))
            extents[scale] = (min(low, before[0]), max(high, before[1]))
        return Census(
            self.scale_texts | other.scale_texts,
            self.declared_states | other.declared_states,
            self.declared_transitions | other.declared_transitions,
            self.moves + other.moves,
            self.transitions + other.transitions,
            extents,
            self.time_on + other.time_on,
            add_findings(self.findings, other.findings),
            self.exposure_texts | other.exposure_texts,
            self.copies + other.copies,
            self.with_gaps | other.with_gaps,
        )


def take_census(source: Source) -> Census:
    """Survey all rows, and refuse a frame that is not a sound Lexis frame."""
    _check_columns(source, REQUIRED)
    census = source.reduce(_survey, Census.__add__, task="checking")
    if not census.moves and not census.findings:
        census += _declared(source.empty())
    for column, tally in census.findings.items():
        if tally:
            wanted = {DURATION: "a positive length"}.get(column, "a value")
            wanted = wanted if column in (*REQUIRED, TRANSITION) else "a finite or missing time"
            raise LexisError(
                f"{column} lacks {wanted} in {counted(tally.rows, 'row')} ({tally.who}). An outer "
                "or right join adds rows that are not follow-up: use an inner or left join, or "
                "remove those rows."
            )
    if len(census.scale_texts) != 1:
        raise LexisError(
            f"{SCALES} must name the same timescales in every row, but it holds "
            f"{listed(sorted(census.scale_texts))}. Give all parts the same timescales before "
            f"you concatenate them, or assign the right text, such as 'per,age', to {SCALES}."
        )
    _check_columns(source, next(iter(census.scale_texts)).split(","))
    return census


def _check_columns(source: Source, needed: tuple[str, ...] | list[str]) -> None:
    columns = source.columns
    missing = [name for name in needed if name not in columns]
    if not missing:
        return
    renamed = [name for name in columns if name in {f"{lost}_x" for lost in missing}]
    if renamed:
        way_out = (
            f"A merge renamed it to {renamed[0]!r}, because both sides had such a column: rename "
            "or drop the other side's before merging."
        )
    elif "lex.dur" in columns:
        way_out = "Its columns are those of R's Epi: convert it with lexis.from_epi(df, scales)."
    elif not set(REQUIRED) & set(columns):
        way_out = "Make one with df.lexis.define(...)."
    else:
        way_out = f"Keep the lex_ columns and the timescales.{suggestion(missing[0], columns)}"
    raise LexisError(f"This is not a Lexis frame: it lacks {listed(missing)}. {way_out}")


def _categories(frame: Frame, *columns: str) -> frozenset[tuple[str, ...] | None]:
    dtypes = [frame.series(column).dtype for column in columns if column in frame.columns]
    return frozenset(
        tuple(map(as_label, dtype.categories)) if isinstance(dtype, pd.CategoricalDtype) else None
        for dtype in dtypes
    )


def _declared(frame: Frame) -> Census:
    """What the column types alone say, which is all that there is when there are no rows."""
    return Census(
        frozenset(text for texts in _categories(frame, SCALES) for text in texts or ()),
        _categories(frame, FROM, TO),
        _categories(frame, TRANSITION),
    )


def _pairs(frame: Frame, first: str, second: str) -> Counter[tuple[str, str]]:
    (rows, row_labels), (cols, col_labels) = (factorize(frame.series(c)) for c in (first, second))
    shape = (len(row_labels), len(col_labels))
    sizes.STATES.check(shape[0], f"{first} has", "Merge them, or check that it holds states.")
    size = shape[0] * shape[1]
    cell = rows.astype(np.int8 if size < 128 else np.intp) * shape[1] + cols
    if size > 4 * CHUNK_ROWS:  # many states, of which few pairs occur
        cells, counts = np.unique(cell, return_counts=True)
    else:
        counts = sums_by_code(cell, size)
        cells, counts = np.flatnonzero(counts), counts[counts > 0]
    pairs: Counter[tuple[str, str]] = Counter()
    for row, col, count in zip(*np.divmod(cells, shape[1]), counts.tolist(), strict=True):
        pairs[as_label(row_labels[row]), as_label(col_labels[col])] += count
    return pairs


def _extent(start: np.ndarray, duration: np.ndarray) -> Extent:
    chunks = (slice(at, at + CHUNK_ROWS) for at in range(0, len(start), CHUNK_ROWS))
    ends = [np.fmax.reduce(start[chunk] + duration[chunk]) for chunk in chunks]
    return float(np.fmin.reduce(start)), float(np.fmax.reduce(ends))


def _texts(frame: Frame, column: str) -> frozenset[str]:
    """The values of a column that is mostly constant."""
    codes, texts = factorize(frame.series(column))
    used = [codes[0]] if codes.min() == codes.max() else np.unique(codes)
    return frozenset(str(texts[code]) for code in used if code >= 0)


def _survey(frame: Frame) -> Census:
    if not len(frame):
        return Census()
    ids, duration = frame.series(ID), frame.numbers(DURATION)
    stacked = TRANSITION in frame.columns
    labelled = [ID, FROM, TO, SCALES, *([TRANSITION] if stacked else [])]
    findings = {name: Tally.of(frame.series(name).isna().to_numpy(), ids) for name in labelled}
    findings[DURATION] = Tally.of(~((duration > 0) & (duration < np.inf)), ids)
    if any(findings.values()):
        return Census(findings=findings)

    scale_texts = _texts(frame, SCALES)
    extents, time_on, whole = {}, Counter[str](), set()
    scales = {name for text in scale_texts for name in text.split(",")} & set(frame.columns)
    for scale in scales:
        start = frame.numbers(scale)
        low, high = _extent(start, duration)
        if np.isinf(low) or np.isinf(high):
            findings[scale] = Tally.of(np.isinf(start), ids)
        elif not np.isnan(low):
            extents[scale] = (low, high)
            running = ~np.isnan(start)
            if running.all():
                whole.add(scale)
            time_on[scale] = duration.sum() if scale in whole else duration @ running
    return Census(
        scale_texts,
        _categories(frame, FROM, TO),
        _categories(frame, TRANSITION),
        _pairs(frame, FROM, TO),
        _pairs(frame, FROM, TRANSITION) if stacked else Counter(),
        extents,
        time_on,
        findings,
        _texts(frame, EXPOSURES) if EXPOSURES in frame.columns else frozenset(),
        Tally() if stacked or SET in frame.columns else _copies(frame, [*extents]),
        frozenset(scales - whole),
    )


def _copies(frame: Frame, scales: list[str]) -> Tally:
    same = np.ones(len(frame), bool)
    same[0], ids = False, frame.series(ID)
    for column in (*scales, DURATION):
        values = frame.numbers(column)
        same[1:] &= ~((values[1:] > values[:-1]) | (values[1:] < values[:-1]))  # NaN is like NaN
        if not same.any():
            return Tally()
    at = np.flatnonzero(same)
    same[at] = np.asarray(ids.array.take(at) == ids.array.take(at - 1), bool)
    return Tally.of(same, ids)
