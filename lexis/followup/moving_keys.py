"""Keys that follow a timescale or an exposure, and so hold only as a row starts."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.followup.band_keys import warn_if_beyond_labels, warn_if_ever, warn_if_inside_band
from lexis.followup.columns import DURATION, band, history_keys
from lexis.followup.courses import MOST_MISPLACED, Course, misses_anniversaries, moved_on, sample_of
from lexis.followup.keys import At, Key
from lexis.followup.slips import is_age
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import first_day, is_year
from lexis.times.units import words

_AT_ENTRY = {"entry", "baseline", "dx", "diagnosis"}


def warn_if_moving(key: Key, now: bool) -> None:
    """Warn if a key is not the same all along the rows.

    A table is by the value `now`, unless the key is named as the age at entry. Elsewhere, that at
    entry is a fair key while each person has one.
    """
    cohort, in_memory = key.cohort, isinstance(key.cohort.source, Frame)
    if in_memory and is_age(key.name) and words(key.name) & _AT_ENTRY:
        now = now and _differs_in_persons(key)
    if not (now or in_memory):
        return
    if cohort.exposures and warn_if_ever(cohort, sample_of(cohort), key.ref.column, key.name):
        return
    if isinstance(key.value, str) and key.value not in cohort.moving:
        if in_memory and {*map(band, cohort.scales)}.intersection(cohort.source.columns):
            warn_if_beyond_labels(key, now=False)
    elif (not key.is_function or key.reads) and not warn_if_beyond_labels(key, now):
        (_check_function if key.is_function else _check_values)(key, now)


def _check_function(key: Key, now: bool) -> None:
    """A function or an expression is computed again, later in the rows and on anniversaries."""
    scales = [scale for scale in key.cohort.scales if scale in key.reads]
    bands = [band(scale) for scale in key.cohort.scales if band(scale) in key.reads]
    misses = partial(misses_anniversaries, key.along, key.sample)
    with suppress(LexisError):  # it need not be defined later in the rows
        moves = bool(key.reads & key.cohort.moving) and _moves(key, key.at)
        if moves and _warn_of_change(key, scales, now, bool(_as_comparison(key, scales))):
            return
        if misses(bands, own=True, pairs=False) or misses(scales, own=moves, pairs=not moves):
            _warn_of_wrong_side(key)
        elif banded := [column for column in key.cohort.moving if key.reads == {band(column)}]:
            warn_if_inside_band(key, *banded)


def _check_values(key: Key, now: bool) -> None:
    """Values are matched to a comparison or, as `fu["age"] >= 70`, to the column of their name."""
    name, scales = key.ref.name or "", key.cohort.scales
    compared = _as_comparison(key, scales)
    at = compared or (key.as_steps(name) if name in key.cohort.moving else None)
    if at and _moves(key, at) and _warn_of_change(key, [*{name} & {*scales}], now, bool(compared)):
        return
    if not compared and _parts_new_year(key):
        _warn_of_wrong_side(key)


def _moves(key: Key, at: At) -> bool:
    course = Course(lambda u: at(moved_on(key.cohort, key.sample, u)), key.sample.numbers(DURATION))
    return bool(course.changed(course.near_exit).sum() > MOST_MISPLACED * len(key.sample))


def _warn_of_change(key: Key, scales: list[str], now: bool, compared: bool) -> bool:
    """Warn of a key that changes inside the rows unless it is that at entry, and say whether so."""
    if key.cohort.sampled or not (now or compared or _differs_in_persons(key)):
        return False
    use = f"use the bands{f', such as {band(scales[0])}' if scales else ''}"
    current = "cut() there and use lex_from" if compared else f"split there and {use}"
    warn(
        f"{key.role}= reads {key.name!r} at the start of each row, but it changes inside the rows, "
        "so the result depends on where they were split. For the value at entry, keep it "
        f"in a column before any split, and name that. For the current value, {current}."
    )
    return True


def _warn_of_wrong_side(key: Key) -> None:
    warn(
        f"{key.role}= {'puts' if key.is_function else 'may put'} some rows on the wrong side of a "
        f"step in {key.name!r}: a date such as 2000-01-01 is 1999.9986, as is a row or a band that "
        "starts then, and a birthday or a difference of timescales can just miss its whole number "
        "too. Make the year or the age in completed years from the original columns, as with "
        ".dt.year, or use the bands of lexis.every(width, calendar=True), which hold whole years."
        + " Given as a function or an expression, the key is checked exactly."
        * (not key.is_function)
    )


def _parts_new_year(key: Key) -> bool:
    """Whether values group dates, and a group ends on a 1 January that is short of its year.

    The dates are those of birth or of another origin, or the starts of the rows or their bands.
    If all the dates are 1 January, a right key does so too, but it bears its column's name.
    """
    cohort, sample, ref = key.cohort, key.sample, key.ref
    codes = pd.factorize(values := sample.series(ref.column))[0]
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
        if values.dtype.kind in "fi" and new_year.all() and (values[known] == dates // 1).all():
            return True
        groups = pd.Series(dates).groupby(codes[known])
        low, high = (groups.transform(end).to_numpy() for end in ("min", "max"))
        is_step = (np.sort(groups.max())[:-1] <= np.sort(groups.min())[1:] + TOLERANCE).all()
        ends = early & (dates >= high - TOLERANCE) & (dates > low + TOLERANCE)
        if is_step and (ends & (dates < dates.max() - TOLERANCE)).mean() > MOST_MISPLACED:
            return True
    return False


def _as_comparison(key: Key, scales: Collection[str]) -> At | None:
    """Values such as `fu["per"] >= fu["onset"]` bear no name, but match that comparison."""
    cohort, sample, ref = key.cohort, key.sample, key.ref
    given = sample.series(ref.column)
    codes, levels = pd.factorize(given)
    if len(levels) != 2 or (ref.name in sample.columns and given.equals(sample.series(ref.name))):
        return None
    own = [c for c in sample.columns if c not in cohort.moving and not str(c).startswith("lex_")]
    own = [c for c in own if sample.series(c).dtype.kind in "fiu"]
    sources = {ref.name, *map(band, cohort.scales)}.intersection(own)
    if any(key.as_steps(str(column)) for column in sources):
        return None
    for column in own:
        for scale in scales:
            past = sample.numbers(scale) - sample.numbers(column)
            before, after = codes[past < 0], codes[past > 0]
            if not (len(before) and len(after)) or np.ptp(before) or np.ptp(after):
                continue
            # The column alone explains `fu["dose"] > 0`, beside a timescale that starts at 0.
            if before[0] != after[0] and not key.as_steps(column):
                times = sample.numbers(column)
                return lambda moved: np.where(moved[scale] > times, after[0], codes)
    return None


def _differs_in_persons(key: Key) -> bool:
    frame = key.cohort.source.in_memory("by")
    keys, codes = history_keys(frame.columns), pd.factorize(frame.series(key.ref.column))[0]
    person = frame.to_pandas(keys).groupby(keys, sort=False, observed=True, dropna=False).ngroup()
    by_person = np.empty_like(codes)
    by_person[person] = codes
    return bool((by_person[person] != codes).any())
