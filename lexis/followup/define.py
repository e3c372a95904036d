"""`define`: from a table with entry and exit times to a Lexis frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, check_positive, counted, listed, suggestion, warn
from lexis.core.findings import Findings, Tally
from lexis.core.labels import find
from lexis.followup.columns import (
    DURATION,
    EVENT,
    EXPECTED,
    FROM,
    ID,
    SCALES,
    TO,
    TRANSITION,
    check_band_names,
    check_scale_name,
)
from lexis.followup.ids import warn_if_counted_twice
from lexis.followup.roster import warn_of_rounded_ids
from lexis.followup.slips import TimeSlips
from lexis.followup.status import StatusCoding
from lexis.frames import Edit, Frame, Ref, Source
from lexis.frames.codes import categorical, constant
from lexis.kernels.runtime import TOLERANCE
from lexis.times.dates import LONGEST_LIFE, TimeReader, settle_times
from lexis.times.units import warn_unless_years

# Half a minute in years: exits given on two timescales may differ by the rounding of a file.
_EXIT_AGREEMENT = 1e-6
_HALF_A_YEAR = 0.5


@dataclass(frozen=True)
class _Times:
    """The columns that place each row on the timescales."""

    entry: dict[str, Ref]
    exit: dict[str, Ref]
    since: dict[str, Ref]
    duration: Ref | None

    @property
    def scales(self) -> list[str]:
        return list({**self.entry, **self.exit, **self.since})

    @property
    def timelines(self) -> list[list[Ref]]:
        lines = [
            [given[scale] for given in (self.entry, self.exit) if scale in given]
            for scale in {**self.entry, **self.exit}
        ]
        lines[0] += self.since.values()
        return lines + ([[self.duration]] if self.duration else [])

    def place(
        self, read: Mapping[Ref, np.ndarray]
    ) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
        """The start on each timescale, and the duration by each way that it is given."""
        durations = [read[self.duration]] if self.duration else []
        durations += [
            read[self.exit[s]] - read[self.entry[s]] for s in self.exit if s in self.entry
        ]
        starts = {scale: read[ref] for scale, ref in self.entry.items()}
        starts |= {s: read[ref] - durations[0] for s, ref in self.exit.items() if s not in starts}
        first = starts[self.scales[0]]
        return starts | {scale: first - read[ref] for scale, ref in self.since.items()}, durations


@dataclass(frozen=True)
class _Definition:
    """The arguments of `define`, settled and bound to columns."""

    times: _Times
    reader: TimeReader
    slips: TimeSlips
    id: Ref
    status: Ref | None
    entry_status: Ref | None
    coding: StatusCoding
    states_given: bool
    zero_length: str | float

    def edit(self, frame: Frame) -> Edit:
        ids = frame.series(self.id.column)
        findings = {f"missing:{self.id.label}": Tally.of(ids.isna().to_numpy(), ids)}
        findings["rounded"] = Tally.of(frame.rounded_ids(self.id.column), ids)
        read = {ref: self.reader.read(frame, ref) for line in self.times.timelines for ref in line}
        for ref, values in read.items():
            findings[f"missing:{ref.label}"] = Tally.of(~np.isfinite(values), ids)
        with np.errstate(invalid="ignore"):
            starts, (duration, *others) = self.times.place(read)
            differs = [np.abs(other - duration) > _EXIT_AGREEMENT for other in others]
            findings |= self.slips.check(starts, duration, ids)
        findings["exits differ"] = Tally.of(np.any(differs, axis=0), ids)
        findings["negative"] = Tally.of(duration < -TOLERANCE, ids)
        if any(map(self.reader.is_date, read)):
            ages = [np.abs(starts[scale]) for scale in self.times.since]
            findings["endless"] = Tally.of(np.max([duration, *ages], axis=0) > LONGEST_LIFE, ids)

        before = self._codes(frame, self.entry_status, findings)
        after = self._codes(frame, self.status, findings) if self.status else before
        if self.entry_status and self.status:
            findings["returns"] = Tally.of((before > 0) & (after == 0), ids, values=before)
            findings["stays"] = Tally(int(((before == 0) & (after == 0)).sum()))
            findings["reached"] = Tally(values=tuple(np.flatnonzero(np.bincount(after)).tolist()))
        zero = np.abs(duration) <= TOLERANCE
        findings["zero"] = Tally.of(zero, ids, events=before != after)
        rows = None
        if isinstance(self.zero_length, float):
            if self.slips.converted and self.zero_length >= _HALF_A_YEAR:
                findings["shorter"] = Tally.of(~zero & (duration < self.zero_length / 2))
            duration = np.where(zero, self.zero_length, duration)
        elif findings["zero"]:
            rows = np.flatnonzero(~zero)

        def kept(values: np.ndarray) -> np.ndarray:
            return values if rows is None else values[rows]

        columns: dict[str, Any] = {ID: self.id}
        columns |= {scale: kept(starts[scale]) for scale in self.times.scales}
        columns[DURATION] = kept(duration)
        columns[FROM] = categorical(kept(before), self.coding.states)
        columns[TO] = categorical(kept(after), self.coding.states)
        columns[SCALES] = constant(",".join(self.times.scales), len(columns[DURATION]))
        return Edit(rows, columns, list(dict.fromkeys([*columns, *frame.columns])), findings)

    def _codes(self, frame: Frame, ref: Ref | None, findings: dict[str, Tally]) -> np.ndarray:
        if ref is None:
            return np.zeros(len(frame), np.int8)
        ids, status = frame.series(self.id.column), frame.series(ref.column)
        codes, missing = self.coding.encode(status), status.isna().to_numpy()
        unknown = (codes < 0) & ~missing
        findings[f"missing:{ref.label}"] = Tally.of(missing, ids)
        findings[f"unknown:{ref.label}"] = Tally.of(unknown, ids, values=status)
        positions = Tally(values=tuple(self.coding.positions_in(status)))
        findings["positions"] = findings.get("positions", Tally()) + positions
        if not self.states_given:
            values = tuple(status.dropna().unique()[:30].tolist())
            findings[f"values:{ref.label}"] = Tally(values=values)
        return np.maximum(codes, 0)

    def report(self, findings: Findings) -> None:
        for name, tally in findings.items():
            kind, _, label = name.partition(":")
            rows = f"{counted(tally.rows, 'row')} ({tally.who})"
            if tally and kind == "missing":
                if label == self.id.label:
                    rows = counted(tally.rows, "row")
                if self.status is not None and label == self.status.label:
                    raise LexisError(
                        f"{label} is missing in {rows}. Fill it in. If missing means no event, as "
                        "in a date of death, pass whether it is present, with .notna() or "
                        ".is_not_null()."
                    )
                raise LexisError(
                    f"{label} is missing or infinite in {rows}. Fill it in, or remove those rows."
                )
            if tally and kind == "unknown":
                found = findings.get(f"values:{label}", tally).values
                reason = self.coding.describe_unknown(label, found, self.states_given)
                raise LexisError(f"{reason} This concerns {rows}.")
        self.coding.warn_of_positions(findings.get("positions", Tally()).values)
        # If nobody stays in the first state, it may be recovery, unless it is named as survival.
        if findings.get("stays") or ("returns" in findings and self.coding.starts_alive):
            self._warn_of_returns(findings["returns"], findings["reached"].values)
        if tally := findings["negative"]:
            raise LexisError(
                f"Exit comes before entry in {counted(tally.rows, 'row')} ({tally.who}). Correct "
                "their times, or remove those rows."
            )
        if tally := findings["exits differ"]:
            raise LexisError(
                f"The exits and durations given imply different lengths of follow-up in "
                f"{counted(tally.rows, 'row')} ({tally.who}). Give the exit on one timescale only."
            )
        if tally := findings.get("endless", Tally()):
            warn(
                f"The dates of {counted(tally.rows, 'row')} ({tally.who}) are more than "
                f"{LONGEST_LIFE} years apart, and are taken as they are. If a date such as "
                "9999-12-31 means 'not yet' or 'unknown', replace it, as with the end of the "
                "study. Beside dates, a duration must be in years."
            )
        warn_of_rounded_ids(findings["rounded"], self.id)
        self.slips.report(findings)
        if (tally := findings["zero"]) and not isinstance(self.zero_length, float):
            what = f"{counted(tally.rows, 'row')} and {counted(tally.events, 'event')}"
            keep = "To keep them, give zero_length= a short duration, such as 0.5 / 365.25."
            if self.zero_length == "raise":
                raise LexisError(f"Exit equals entry for {what} ({tally.who}). {keep}")
            warn(f"Dropped {what} where exit equals entry ({tally.who}). {keep}")
        elif tally and findings.get("shorter"):
            warn(
                f"Dates become years, so zero_length={self.zero_length:g} gives "
                f"{counted(tally.rows, 'row')} ({tally.who}) more follow-up than others whose exit "
                f"is later than their entry. For days, give {self.zero_length:g} / 365.25."
            )

    def _warn_of_returns(self, returns: Tally, reached: tuple[int, ...]) -> None:
        """Warn of moves to the first state from one that the status never names."""
        if left := [self.coding.states[code] for code in returns.values if code not in reached]:
            warn(
                f"Persons who enter in {listed(left)} never end a row there, and some move to "
                f"{self.coding.states[0]!r} ({returns.who}), which counts as an event. If they are "
                "censored, give them their state at entry as their status."
            )


def define(
    source: Source,
    entry: Mapping[str, Any] | None,
    exit: Mapping[str, Any] | None,
    duration: Any,
    since: Mapping[str, Any] | None,
    status: Any,
    states: Any,
    entry_status: Any,
    id: Any,
    zero_length: str | float,
    date_format: str | None,
) -> Source:
    """Add the Lexis columns to `source`."""
    _check_free_columns(source, id)
    if zero_length not in ("drop", "raise"):
        zero_length = check_positive("zero_length, unless 'drop' or 'raise',", zero_length)
    source, times = _bind_times(source, entry, exit, duration, since)
    zeros = list(times.entry.values()) if entry is None and duration is None else []
    lines = [[ref for ref in line if ref not in zeros] for line in times.timelines]
    reader = settle_times(source, [*lines, zeros], date_format)
    if zeros and any(map(reader.is_date, times.exit.values())):
        raise LexisError("exit holds dates, so follow-up cannot start at 0. Give entry= too.")
    if times.duration and reader.is_date(times.duration):
        raise LexisError(f"{times.duration.label} holds dates, not lengths. Pass it as exit=.")

    coding = StatusCoding.of(states, status is not None)
    refs: list[Ref | None] = []
    for value, role in ((status, "status"), (entry_status, "entry_status")):
        refs.append(None)
        if value is not None:
            # A mistyped column name, such as "dead", must not become everybody's state.
            is_label = isinstance(value, str) and value in (*coding.states, *coding.codes)
            literal = is_label and find(value, source.columns) < 0
            source, refs[-1] = source.bind(value, role, literal=literal)
    # Last, because numbering cuts a Dask frame loose from the Series that were computed from it.
    source, id_ref = source.numbered() if id is None else source.bind(id, "id")
    if refs[0] is not None:
        # A mapping says what each value means; a list leaves it to the rule that 1 is the event.
        flag = None if isinstance(states, Mapping) else _censoring_flag(source, refs[0], coding)
        coding.warn_if_reversed(entry_status, flag)
    origins = {scale: ref.name for scale, ref in times.since.items()}
    slips = TimeSlips.of(
        times.scales, origins, set(times.exit), bool(reader.dated), bool(reader.intervals)
    )
    if slips.converted and not slips.short:
        given = [times.duration, *times.entry.values(), *times.exit.values()]
        for ref in dict.fromkeys(filter(None, given)):
            warn_unless_years(reader, ref)
    definition = _Definition(
        times, reader, slips, id_ref, refs[0], refs[1], coding, states is not None, zero_length
    )
    defined = source.transform(definition.edit, definition.report)
    if id is not None and isinstance(defined, Frame):
        warn_if_counted_twice(defined, restarts=entry_status is None)
    return defined


def _censoring_flag(source: Source, status: Ref, coding: StatusCoding) -> str | None:
    """The name of the status, if it is a column, as it stands, that seems to mark censorings."""
    name = status.name
    if name is None or name not in source.columns or not coding.suggests_censoring(name):
        return None

    def unchanged(frame: Frame) -> bool:
        return bool(frame.series(status.column).equals(frame.series(name)))

    # `df["CNSR"] == 0` keeps the name.
    as_it_stands = status.column == name or source.reduce(unchanged, min, [status.column, name])
    return name if as_it_stands else None


def _check_free_columns(source: Source, id: Any) -> None:
    own = {DURATION, FROM, TO, SCALES, TRANSITION, EVENT, EXPECTED}
    if not (isinstance(id, str) and id == ID):
        own.add(ID)
    if taken := [name for name in source.columns if name in own]:
        raise LexisError(
            f"The frame already has the Lexis columns {listed(taken)}. Call define on the table "
            "that it came from, or drop them first."
        )


def _bind_times(
    source: Source, entry: Any, exit: Any, duration: Any, since: Any
) -> tuple[Source, _Times]:
    given = {"entry": entry, "exit": exit, "since": since}
    for role, mapping in given.items():
        if mapping is not None and not (
            isinstance(mapping, Mapping) and (mapping or role == "since")
        ):
            raise LexisError(
                f"{role}= maps timescales to values, as in {role}={{'per': 'a_column'}}."
            )
    if exit is None and duration is None:
        raise LexisError("Say when follow-up ends, with exit={timescale: values} or duration=.")
    if entry is None and exit is None:
        raise LexisError("Name a timescale and its start, as in entry={'time': 0}.")
    if entry is None and duration is None:
        given["entry"] = dict.fromkeys(exit, 0.0)
    elif duration is None and not entry.keys() & exit.keys():
        first = next(iter(exit))
        raise LexisError(
            f"exit is on {listed(exit)} and entry on {listed(entry)}, so the length of follow-up "
            f"is unknown.{suggestion(first, entry)} If {first!r} starts at 0, add {first!r}: 0 to "
            "entry."
        )
    if twice := (since or {}).keys() & {*(entry or ()), *(exit or ())}:
        raise LexisError(f"{listed(twice)} is in since= and in entry= or exit=. Keep one.")

    original = source
    refs: dict[str, dict[str, Ref]] = {role: {} for role in given}
    for role, mapping in given.items():
        for scale, value in (mapping or {}).items():
            check_scale_name(scale)
            source, refs[role][scale] = source.bind(value, role, literal=True)
    length = None
    if duration is not None:
        source, length = source.bind(duration, "duration")
    times = _Times(refs["entry"], refs["exit"], refs["since"], length)
    check_band_names(times.scales, original.columns)
    for scale in set(times.scales) & set(original.columns):
        values = [mapping[scale] for mapping in given.values() if mapping and scale in mapping]
        if not any(_is_made_from(original, value, scale) for value in [*values, duration]):
            raise LexisError(
                f"The timescale {scale!r} would overwrite the column of that name, which it is not "
                f"defined from. Rename the column, to '{scale}_entry' say, or the timescale."
            )
    return source, times


def _is_made_from(source: Source, value: Any, column: str) -> bool:
    if isinstance(value, str):
        return value == column
    if isinstance(getattr(value, "name", None), str):
        return bool(value.name == column)
    if not (callable(value) or hasattr(value, "meta")):
        return False
    # A function or expression is opaque, but it depends on the column if it fails without it.
    try:
        source.without(column).bind(value, column)[0].empty()
    except Exception:
        return True
    return False
