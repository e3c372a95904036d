"""Keys that mislead, above all those that follow a timescale, and hold only as a row starts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.accruing import speeds
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID, band
from lexis.followup.courses import (
    MOST_MISPLACED,
    SLIVER,
    Course,
    anniversaries,
    moved_on,
    sample_of,
)
from lexis.frames import Edit, Frame, Ref
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import first_day, is_year, month_names

EVER_EXPOSED = 'For "ever exposed", use the bands of add_exposure(breaks=[0], separate_never=True).'

_Key = Callable[[Frame], np.ndarray]
_LIMIT = r"(-?(?:inf|\d+(?:\.\d+)?))"
_INTERVAL = re.compile(rf"[\[(]{_LIMIT}, ?{_LIMIT}([\])])")


def warn_if_moving(cohort: Cohort, name: str, value: Any, ref: Ref, role: str, now: bool) -> None:
    """Warn if a key, which the user gave as `value`, is not the same all along the rows.

    A table is by the value `now`. Elsewhere, that at entry is a fair key while each person has one.
    """
    if not (now or isinstance(cohort.source, Frame)):
        return
    if cohort.exposures and warn_if_ever(cohort, sample_of(cohort), ref.column, name):
        return
    bands = {band(scale) for scale in cohort.scales}.intersection(cohort.source.columns)
    if isinstance(value, str) and value not in cohort.moving:
        source = cohort.source
        if bands and isinstance(source, Frame) and source.series(value).dtype.kind == "O":
            sample = sample_of(cohort, [value, *cohort.scales, *bands])
            _warn_if_beyond_labels(cohort, sample, name, ref, role, False)
        return
    is_values = hasattr(type(value), "__len__")  # or the name of a column
    if not (is_values or _reads(cohort, value, cohort.moving | bands)):
        return
    sample = sample_of(cohort)
    if _warn_if_beyond_labels(cohort, sample, name, ref, role, now):
        return
    if not is_values and any(_parts_date_bands(sample, column, value) for column in bands):
        _warn_of_wrong_side(role, name)
        return
    if not (is_values or _reads(cohort, value, cohort.moving)):
        return
    scales = [
        s for s in cohort.scales if (s == ref.name if is_values else _reads(cohort, value, {s}))
    ]
    key = compared = _as_comparison(sample, cohort.scales if is_values else scales, cohort, ref)
    if not is_values:
        key = partial(_key, value)
    elif ref.name in cohort.moving:
        key = key or _as_step_function(sample, str(ref.name), ref)
    if key is None:
        if _parts_new_year(cohort, sample, ref):
            _warn_of_wrong_side(role, name, sure=False)
        return

    def course(moved: Callable[[np.ndarray], Mapping[str, np.ndarray]]) -> Course:
        return Course(lambda u: key(sample.apply(Edit(columns=moved(u)))), sample.numbers(DURATION))

    def misses(scale: str, shift: np.ndarray) -> bool:
        changed = course(lambda u: {scale: sample.numbers(scale) + u}).changed(shift)
        return bool(changed.mean() > MOST_MISPLACED)

    with suppress(LexisError):  # the key need not be defined later in the rows
        along = course(partial(moved_on, cohort, sample))
        moves = bool(along.changed(along.near_exit).sum() > MOST_MISPLACED * len(sample))
        shifts = anniversaries(sample, scales, own=moves, differences=not moves)
        if moves and not cohort.sampled and (now or compared or _differs_in_persons(cohort, ref)):
            use = f"use the bands{f', such as {band(scales[0])}' if scales else ''}"
            current = "cut() there and use lex_from" if compared else f"split there and {use}"
            warn(
                f"{role}= reads {name!r} at the start of each row, but it changes inside the rows, "
                "so the result depends on where they were split. For the value at entry, keep it "
                f"in a column before any split, and name that. For the current value, {current}."
            )
        elif not is_values and any(itertools.starmap(misses, shifts)):
            _warn_of_wrong_side(role, name)
        elif is_values and not compared and _parts_new_year(cohort, sample, ref):
            _warn_of_wrong_side(role, name, sure=False)


def warn_if_misread(cohort: Cohort, name: str, value: Any, ref: Ref, role: str) -> None:
    """Warn of a key that mixes 1 and "1", or that makes missing values True or False."""
    if not isinstance(cohort.source, Frame):
        return
    dtype = cohort.source.series(ref.column).dtype
    if dtype == np.dtype(object):
        levels = pd.Series(sample_of(cohort, [ref.column]).series(ref.column).dropna().unique())
        if len(alike := levels[levels.map(str).duplicated(keep=False)]):
            warn(
                f"{role}= keeps {listed(sorted(alike, key=str)[:2])} apart in {name!r}, though "
                "they print alike. Give the column one type, as with .astype(str)."
            )
    elif dtype == np.dtype(bool) and _hides_gaps(cohort, value, ref):
        warn(
            f"{role}= makes {name!r} True or False where the value that it compares is missing. "
            "For a group of their own, compare the column .astype('Float64'). If it is meant, "
            "keep the key in a column, and name that."
        )


def _hides_gaps(cohort: Cohort, value: Any, ref: Ref) -> bool:
    """Whether a key is a comparison with NaN, which a type that can be missing would leave open."""
    if isinstance(value, str):
        return False
    sample = sample_of(cohort)
    floats = (c for c in sample.columns if sample.series(c).dtype.kind == "f")
    gaps = [c for c in floats if sample.series(c).hasnans]
    if hasattr(type(value), "__len__"):  # values, which bear the name of the column compared
        if ref.name not in gaps:
            return False
        key, known = sample.series(ref.column), sample.series(ref.name).notna()
        return key[known].nunique() == 2 and key[~known].nunique() == 1
    with suppress(LexisError):
        nullable = {c: pd.array(sample.numbers(c), "Float64") for c in gaps}
        return bool(gaps and pd.isna(_key(value, sample.apply(Edit(columns=nullable)))).any())
    return False


def _warn_of_wrong_side(role: str, name: str, sure: bool = True) -> None:
    warn(
        f"{role}= {'puts' if sure else 'may put'} some rows on the wrong side of a step in "
        f"{name!r}: a date such as 2000-01-01 is 1999.9986, as is a row or a band that starts "
        "then, and a birthday or a difference of timescales can just miss its whole number too. "
        "Make the year or the age in completed years from the original columns, as with .dt.year, "
        "or use the bands of lexis.every(width, calendar=True), which hold whole years."
        + " Given as a function or an expression, the key is checked exactly."
        * (not sure)
    )


def _warn_if_beyond_labels(
    cohort: Cohort, sample: Frame, name: str, ref: Ref, role: str, now: bool
) -> bool:
    """Warn of labels such as (0, 50] on rows whose time goes beyond them, and say whether so.

    They must be made from bands or, in a key that is to hold `now`, from the timescale.
    """
    if (key := sample.series(ref.column)).dtype.kind != "O":
        return False
    codes, labels = pd.factorize(key)
    found = [*itertools.takewhile(bool, (_INTERVAL.fullmatch(str(each)) for each in labels))]
    if not found or len(found) < len(labels):
        return False
    limits = np.array([(float(each[1]), float(each[2]), each[3] == "]") for each in found if each])
    sample, codes = sample.take(np.flatnonzero(codes >= 0)), codes[codes >= 0]
    left, right, closed = limits[codes].T
    for scale in cohort.scales:
        column = scale if now and ref.name == scale else band(scale)
        if column not in sample.columns or not _as_step_function(sample, column, ref):
            continue
        start, end = sample.numbers(column), sample.numbers(scale) + sample.numbers(DURATION)
        if ((start < left - TOLERANCE) | (start > right + TOLERANCE)).any():
            continue
        # (39, 49] is a way to write the completed years 40 to 49. The last limit may be a guess.
        on_limit = start > right - SLIVER
        completed = (closed > 0) & (column != scale) & (~on_limit | (np.fmin(right, 1e9) % 5 == 4))
        beyond = (end > right + completed + SLIVER) & (on_limit | (right < right.max()))
        if beyond.mean() > MOST_MISPLACED:
            at = np.flatnonzero(beyond)[end[beyond].argmax()]
            warn(
                f"{role}= reads {name!r} at the start of each row, but it changes inside the rows: "
                f"{labels[codes[at]]} holds follow-up until {scale} {end[at]:.6g}, in rows whose "
                f"{column} is {start[at]:.8g}. Split at these limits (for years, with lexis.every("
                f"width, calendar=True)), and group {band(scale)} by intervals that are closed on "
                "the left, as with pd.cut(..., right=False)."
            )
            return True
    return False


def _parts_date_bands(sample: Frame, column: str, value: Any) -> bool:
    """Whether a key steps between the date that starts a band and the year that it stands for."""
    dates = sample.numbers(column)
    with np.errstate(invalid="ignore"):
        shift = np.nan_to_num(month_names(dates) - dates)

    def key(moved: np.ndarray) -> np.ndarray:
        return _key(value, sample.apply(Edit(columns={column: dates + moved})))

    with suppress(LexisError):  # it may look the dates up
        if shift.any():
            course = Course(key, sample.numbers(DURATION))
            return bool((course.changed(shift) & ~course.changed(shift / 2)).any())
    return False


def _parts_new_year(cohort: Cohort, sample: Frame, ref: Ref) -> bool:
    """Whether values group dates, and a group ends on a 1 January that is short of its year.

    The dates are those of birth or of another origin, or the starts of the rows or their bands.
    If all the dates are 1 January, a right key does so too, but it bears its column's name.
    """
    codes = pd.factorize(key := sample.series(ref.column))[0]
    pairs = itertools.permutations(cohort.scales, 2)
    dated = [(first, sample.numbers(first) - sample.numbers(second)) for first, second in pairs]
    for scale in cohort.scales:
        own = (c for c in (scale, band(scale)) if ref.name == c or (not ref.name and c != scale))
        dated += [(column, sample.numbers(column)) for column in own if column in sample.columns]
    for column, dates in dated:
        known = (is_year(dates) | (dates == -np.inf)) & (codes >= 0)
        dates = dates[known].clip(0)
        new_year = np.abs(dates - first_day(dates.round())) <= TOLERANCE
        early = new_year & (dates < dates.round() - TOLERANCE)
        if not early.any() or (new_year.all() and ref.name not in (None, column)):
            continue
        if key.dtype.kind in "fi" and new_year.all() and (key[known] == np.floor(dates)).all():
            return True
        groups = pd.Series(dates).groupby(codes[known])
        low, high = (groups.transform(end).to_numpy() for end in ("min", "max"))
        is_step = (np.sort(groups.max())[:-1] <= np.sort(groups.min())[1:] + TOLERANCE).all()
        ends = early & (dates >= high - TOLERANCE) & (dates > low + TOLERANCE)
        if is_step and (ends & (dates < dates.max() - TOLERANCE)).mean() > MOST_MISPLACED:
            return True
    return False


def warn_of_mixed_bands(cohort: Cohort, columns: Collection[str]) -> None:
    """Warn of a column of bands, among `columns`, in which two bands cover the same times."""
    for scale in (scale for scale in cohort.scales if band(scale) in columns):
        sample = sample_of(cohort, [scale, band(scale)])
        start, (codes, bands) = sample.numbers(scale), pd.factorize(sample.series(band(scale)))
        low, high = np.full((2, len(bands) + 1), np.nan)  # the last is for missing bands
        np.fmin.at(low, codes, start)
        np.fmax.at(high, codes, start + sample.numbers(DURATION))
        order = np.argsort(low[:-1])
        low, high = low[order], high[order]
        rounding = 0.02 * (high - low) + 1e-6 * (1 + np.abs(high))  # as by a file
        if len(at := np.flatnonzero((high - rounding)[:-1] > low[1:])):
            first, second = bands[order[at[0] : at[0] + 2]]
            warn(
                f"In {band(scale)}, the bands {first} and {second} overlap, as when frames that "
                "were split at different breaks are concatenated. Split the whole frame again, "
                f"with split({scale}=). If the bands are meant to differ, rename the column."
            )


def warn_if_ever(cohort: Cohort, sample: Frame, column: str, name: str) -> bool:
    """Warn of a column that was made as `dust_total > 0`, and say whether it was.

    Its one value at 0 joins the rows that stay there to those that leave at once.
    """
    for exposure in () if cohort.sampled else cohort.exposures:
        if exposure.lost_slopes(sample) or column in exposure.moving:
            continue
        slopes = map(sample.numbers, exposure.slopes)
        for moving, speed in zip(exposure.moving, speeds(*slopes), strict=True):
            if moving not in sample.columns or sample.series(moving).dtype.kind != "f":
                continue
            zero, above = sample.numbers(moving) == 0, sample.numbers(moving) > 0
            if not (above.any() and (speed[zero] > 0).any() and (speed[zero] == 0).any()):
                continue
            key = pd.factorize(sample.series(column))[0]
            if (key[zero] == key[zero][0]).all() and (key[above] != key[zero][0]).all():
                current = f"For current exposure, use {exposure.name} > 0."
                warn(
                    f"{name!r} tells the rows apart by {moving} > 0. That is read at the start of "
                    "each row, so one that starts at 0 and leaves it at once is counted on the "
                    f"wrong side. {current if moving == exposure.moving[-1] else EVER_EXPOSED}"
                )
                return True
    return False


def _as_comparison(sample: Frame, scales: Collection[str], cohort: Cohort, ref: Ref) -> _Key | None:
    """Values such as `fu["per"] >= fu["onset"]` bear no name, but match that comparison."""
    given = sample.series(ref.column)
    codes, levels = pd.factorize(given)
    if len(levels) != 2 or (ref.name in sample.columns and given.equals(sample.series(ref.name))):
        return None
    own = [c for c in sample.columns if c not in cohort.moving and not str(c).startswith("lex_")]
    own = [c for c in own if sample.series(c).dtype.kind in "fiu"]
    sources = {ref.name, *map(band, cohort.scales)}.intersection(own)
    if any(_as_step_function(sample, str(column), ref) for column in sources):
        return None
    for column in own:
        for scale in scales:
            past = sample.numbers(scale) - sample.numbers(column)
            before, after = codes[past < 0], codes[past > 0]
            if not (len(before) and len(after)) or np.ptp(before) or np.ptp(after):
                continue
            # The column alone explains `fu["dose"] > 0`, beside a timescale that starts at 0.
            if before[0] != after[0] and not _as_step_function(sample, column, ref):
                times = sample.numbers(column)
                return lambda frame: np.where(frame.numbers(scale) > times, after[0], codes)
    return None


def _as_step_function(sample: Frame, column: str, ref: Ref) -> _Key | None:
    """Values such as `fu["age"] >= 70` bear their timescale's name, and may follow its order."""
    times = sample.numbers(column)
    order = np.argsort(times)[: (~np.isnan(times)).sum()]
    codes = pd.factorize(sample.series(ref.column))[0][order]
    if np.count_nonzero(np.diff(codes)) >= len(np.unique(codes)):
        return None
    return lambda frame: codes[times[order].searchsorted(frame.numbers(column), "right") - 1]


def _key(value: Any, frame: Frame) -> np.ndarray:
    try:
        frame, ref = frame.bind(value, "by")
        key = frame.series(ref.column)
    except Exception as error:  # the user's function, on rows that it was not written for
        raise LexisError(str(error)) from error
    return np.asarray(key.round(6) if key.dtype.kind == "f" else key)


def _reads(cohort: Cohort, value: Any, columns: set[str]) -> bool:
    """Whether the key cannot be computed without these columns."""
    empty = cohort.source.empty()
    with suppress(LexisError):
        _key(value, reduce(type(empty).without, columns & {*empty.columns}, empty))
        return False
    return True


def _differs_in_persons(cohort: Cohort, ref: Ref) -> bool:
    frame = cohort.source.in_memory("by")
    (person, ids), key = pd.factorize(frame.series(ID)), pd.factorize(frame.series(ref.column))[0]
    by_person = np.empty(len(ids), key.dtype)
    by_person[person] = key
    return bool((by_person[person] != key).any())
