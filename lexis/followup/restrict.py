"""`restrict`: crop follow-up to a window on one or more timescales."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Findings, Tally
from lexis.followup.anniversaries import warn_of_anniversaries
from lexis.followup.changes import successive, varying
from lexis.followup.clocks import warn_of_unknown
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, EVENT, ID
from lexis.followup.pieces import state_columns
from lexis.followup.rounding import CutTimes, drawn_forward
from lexis.followup.slips import like_years
from lexis.frames import Edit, Frame, Ref, Source
from lexis.frames.base import is_constant
from lexis.kernels.runtime import TOLERANCE
from lexis.times.dates import LONGEST_LIFE, settle_times
from lexis.times.units import Axis, short_unit

Window = Mapping[str, tuple[float | np.ndarray, float | np.ndarray]]
"""The limits on some timescales, for all rows or for each."""


@dataclass(frozen=True)
class Crop:
    """For each row, the part inside a window, as times since the row's start."""

    begin: np.ndarray
    end: np.ndarray
    inside: np.ndarray
    """Whether any of the row is left."""
    keeps_exit: np.ndarray

    @classmethod
    def of(cls, frame: Frame, window: Window) -> Crop:
        duration = frame.numbers(DURATION)
        begin, end = np.zeros(len(frame)), duration
        for scale, (low, high) in window.items():
            start = frame.numbers(scale)
            # NaN spreads from a clock that has not started, and leaves the row outside.
            begin, end = np.maximum(begin, low - start), np.minimum(end, high - start)
        begin = np.where(begin <= TOLERANCE, 0.0, begin)
        reaches_end = end >= duration - TOLERANCE
        end = np.where(reaches_end, duration, end)
        inside = (end - begin > TOLERANCE) | (reaches_end & (begin == 0))
        return cls(begin, end, inside, inside & reaches_end)


def crop_edit(frame: Frame, window: Window, scales: Sequence[str], states: Sequence[str]) -> Edit:
    """The edit that leaves only the follow-up inside `window`."""
    crop = Crop.of(frame, window)
    rows = np.flatnonzero(crop.inside)
    begin, keeps_exit = crop.begin[rows], crop.keeps_exit[rows]
    columns: dict[str, Any] = {DURATION: crop.end[rows] - begin}
    for scale in scales:
        start = frame.numbers(scale)[rows] + begin
        low = window.get(scale, (-np.inf,))[0]
        low = low[rows] if isinstance(low, np.ndarray) else low
        columns[scale] = np.where(start - low <= TOLERANCE, low, start)
    before, after = (codes[rows] for codes in state_codes(frame, states))
    columns |= state_columns(before, np.where(keeps_exit, after, before), states)
    if EVENT in frame.columns:
        columns[EVENT] = (frame.numbers(EVENT)[rows] == 1) & keeps_exit
    return Edit(rows, columns)


def restrict(cohort: Cohort, limits: Mapping[str, Any]) -> Source:
    """Keep the follow-up inside all the limits."""
    if not limits:
        raise LexisError(f"restrict needs limits, as in restrict({cohort.scales[0]}=(low, high)).")
    cohort, pairs = cohort.for_reshaping("restrict"), {}
    for scale, pair in limits.items():
        cohort, pairs[scale] = _read_limits(cohort, cohort.scale(scale), pair)
        warn_of_unknown(cohort, scale, "restrict leaves out")
    refs = [(s, limit) for s, pair in pairs.items() for limit in pair if isinstance(limit, Ref)]
    reader = settle_times(cohort.source if refs else cohort.source.empty(), [[r] for _, r in refs])
    scales, states = cohort.scales, cohort.states
    readings = {}
    for scale in dict(refs):
        own = [limit for limit in pairs[scale] if isinstance(limit, Ref)]
        readings[scale] = CutTimes.with_reader(cohort, cohort.source, own, scale, reader, "break")
    axes = {scale: cohort.axis(scale) for scale in pairs}

    def read(frame: Frame, scale: str, limit: float | Ref, none: float) -> float | np.ndarray:
        if not isinstance(limit, Ref):
            return limit
        times = reader.read(frame, limit)
        if none > 0 and (slack := readings[scale].slack(frame, limit)):
            times = drawn_forward(times, readings[scale].ends(frame)[1], slack)
        return np.where(np.isnan(times), none, times)

    def edit(frame: Frame) -> Edit:
        window = {
            scale: (read(frame, scale, low, -np.inf), read(frame, scale, high, np.inf))
            for scale, (low, high) in pairs.items()
        }
        cropped = crop_edit(frame, window, scales, states)
        findings = {"left": Tally(len(cropped.columns[DURATION]))}
        for scale in dict(refs):
            low, high = window[scale]
            findings[f"order:{scale}"] = Tally.of(np.asarray(low > high), frame.series(ID))
            findings[f"moves:{scale}"] = _moving(frame, scale, window[scale])
        for scale, ref in refs:
            findings[f"lacks:{ref.column}"] = _partly_missing(frame, ref)
            times = np.asarray(window[scale][pairs[scale].index(ref)])
            astray = _astray(axes[scale], times)
            findings[f"astray:{scale}:{ref.column}"] = Tally.of(astray, values=times)
            findings[f"given:{scale}:{ref.column}"] = Tally(int(np.isfinite(times).sum()))
        return replace(cropped, findings=findings)

    def report(findings: Findings) -> None:
        for scale in pairs:
            if tally := findings.get(f"moves:{scale}"):
                warn(
                    f"A limit of {scale} moves on from one of a person's rows to the next "
                    f"({tally.who}), so the result depends on where the rows were split. A "
                    "timescale holds each row's own start: copy it to a column before splitting."
                )
        for _, ref in refs:
            if tally := findings[f"lacks:{ref.column}"]:
                warn(
                    f"{ref.label} is missing in some of a person's rows and not in others "
                    f"({tally.who}). A row without a limit is kept whole: give it in all of them."
                )
        if cohort.rows and not findings["left"]:
            warn(f"No follow-up is left. Are the limits on the right timescale, {listed(pairs)}?")
            return
        for scale, ref in refs:
            astray, given = (findings[f"{k}:{scale}:{ref.column}"] for k in ("astray", "given"))
            if 2 * astray.rows > given.rows:
                _warn_of_astray(axes[scale], f"{astray.values[0]:g}")
        for scale, pair in pairs.items():
            if all(isinstance(limit, Ref) for limit in pair) and (
                bad := findings[f"order:{scale}"]
            ):
                warn(
                    f"The high limit of {scale} is before the low one in "
                    f"{counted(bad.rows, 'row')} ({bad.who}), of which nothing is left. Check them."
                )

    return cohort.reshape(edit, report if refs else None)


def _astray(axis: Axis, limits: np.ndarray) -> np.ndarray:
    """The limits that are ages on calendar time, or years on an age. 0 and 9999 mean no limit."""
    if axis.extent is None or short_unit(axis.name):
        return np.zeros(len(limits), bool)
    if like_years(axis.extent).all():
        return (limits > 0) & (limits <= LONGEST_LIFE)
    return like_years(limits) & (axis.extent[1] <= LONGEST_LIFE)


def _warn_of_astray(axis: Axis, limit: str) -> None:
    first, last = axis.extent or (np.nan, np.nan)
    warn(
        f"{axis.name} runs from {first:g} to {last:g}, far from the limit {limit}. Is that on the "
        "right timescale? For no limit, give None or a missing value."
    )


def _partly_missing(frame: Frame, limit: Ref) -> Tally:
    return varying(frame, frame.series(limit.column).isna().to_numpy(float), 0)


def _moving(frame: Frame, scale: str, limits: Sequence[float | np.ndarray]) -> Tally:
    """The rows that follow on from another, and have a limit that is later by its length."""
    ids, start = frame.series(ID), frame.numbers(scale)
    before, after = successive(frame, start)
    length = frame.numbers(DURATION)[before]

    def keeps_pace(times: np.ndarray) -> np.ndarray:
        return np.isclose(times[after], times[before] + length, 0, TOLERANCE / 2)

    moves, follows = np.zeros(len(frame), bool), keeps_pace(start)
    for limit in limits:
        if isinstance(limit, np.ndarray):
            moves[after[follows & np.isfinite(limit[before]) & keeps_pace(limit)]] = True
    return Tally.of(moves, ids)


def _read_limits(cohort: Cohort, scale: str, pair: Any) -> tuple[Cohort, list[float | Ref]]:
    """The low and the high limit: each a time for all rows, or a column."""
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise LexisError(
            f"The limits of {scale} must be a pair (low, high), with None for no limit, "
            f"not {pair!r}."
        )
    role, ends = f"the limit of {scale}", list[float | Ref]()
    for limit, none in zip(pair, (-np.inf, np.inf), strict=True):
        # Text with no digit is no date, and so is meant as a name.
        named = isinstance(limit, str) and (
            limit in cohort.source.columns or not any(map(str.isdigit, limit))
        )
        if named or not (is_constant(limit) or getattr(limit, "shape", None) == ()):
            cohort, ref = cohort.bind(limit, role)
            ends.append(ref)
        else:
            ends.append(none if limit is None else float(cohort.axis(scale).read(limit, role)[0]))
    low, high = ends
    fixed = np.array([end for end in ends if isinstance(end, float) and np.isfinite(end)])
    if isinstance(low, Ref) or isinstance(high, Ref):
        if any(isinstance(end, float) and np.isnan(end) for end in ends):
            raise LexisError(f"A limit of {scale} is a missing value. Use None for no limit.")
    elif not low < high:
        raise LexisError(f"The limits of {scale} must be in order, low before high, not {pair!r}.")
    first, last = cohort.census.extents.get(scale, (np.nan, np.nan))
    if not (isinstance(low, Ref) or isinstance(high, Ref)) and (first >= high or last <= low):
        warn(
            f"No follow-up is left: {scale} runs from {first:g} to {last:g}, outside the "
            f"limits {listed(pair)}. Are they on the right timescale?"
        )
    elif len(astray := fixed[_astray(cohort.axis(scale), fixed)]):
        _warn_of_astray(cohort.axis(scale), f"{astray[0]:g}")
    else:
        window = None if isinstance(low, Ref) or isinstance(high, Ref) else (low, high)
        warn_of_anniversaries(cohort, scale, fixed, role, "break", window)
    return cohort, ends
