"""Keys that are computed from a timescale, and so hold only at the start of each row."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.followup.accruing import advanced, speeds
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID, band
from lexis.frames import Edit, Frame, Ref
from lexis.times.calendar import anniversary_shift
from lexis.times.dates import DAYS_PER_YEAR

MOST_MISPLACED = 0.001
"""The share of the rows on the wrong side of a step that passes. Chance puts few on a birthday."""
SLIVER = 0.9 / DAYS_PER_YEAR
"""A split at 70 leaves a row shorter than this to someone who enters on that birthday."""
EVER_EXPOSED = 'For "ever exposed", use the bands of add_exposure(breaks=[0], separate_never=True).'
_SAMPLE_ROWS = 20_000


def some_rows(rows: int, total: int) -> np.ndarray:
    """A batch's part of a sample. At random, since every k-th row could be the same band."""
    size = -(-rows * _SAMPLE_ROWS // max(total, _SAMPLE_ROWS))
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False, shuffle=False))


def warn_if_moving(cohort: Cohort, name: str, value: Any, ref: Ref, role: str, now: bool) -> None:
    """Warn if a key, which the user gave as `value`, is not the same all along the rows.

    A table is by the value `now`. Elsewhere, that at entry is a fair key while each person has one.
    """
    if not (now or isinstance(cohort.source, Frame)):
        return
    if cohort.exposures and warn_if_ever(cohort, sample_of(cohort), ref.column, name):
        return
    is_values = hasattr(type(value), "__len__")  # or the name of a column
    if not (ref.name in cohort.moving if is_values else _reads(cohort, value, cohort.moving)):
        return
    sample = sample_of(cohort)
    if is_values:
        scales = [scale for scale in cohort.scales if scale == ref.name]
        key = _as_step_function(sample, ref)
    else:
        scales = [scale for scale in cohort.scales if _reads(cohort, value, {scale})]
        key = partial(_key, value)
    if (own := key(sample)) is None:
        return

    def changes(columns: Mapping[str, np.ndarray]) -> bool:
        if (other := key(sample.apply(Edit(columns=columns)))) is None:
            return False
        codes = pd.factorize(np.concatenate([own, other]))[0].reshape(2, -1)
        return bool((codes[0] != codes[1]).sum() > MOST_MISPLACED * len(own))

    moves = changes(_near_exit(cohort, sample))
    if moves and not cohort.sampled and (now or _differs_in_persons(cohort, ref)):
        warn(
            f"{role}= reads {name!r} at the start of each row, but it changes inside the rows, so "
            "the result depends on where they were split. For the value at entry, keep it in a "
            "column before any split. For the current value, split where it changes and use the "
            f"bands{f', such as {band(scales[0])}' if scales else ''}."
        )
    elif not is_values and any(map(changes, _on_anniversaries(sample, scales, moves))):
        warn(
            f"{role}= puts some rows on the wrong side of a step in {name!r}: a date such as "
            "2000-01-01 is 1999.9986, and a birthday or a difference of timescales can just miss "
            "its whole number too. Make the year or the age in completed years from the original "
            "columns, as with .dt.year, and use that."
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


def sample_of(cohort: Cohort) -> Frame:
    """Without the slivers that lie between New Year's Day and its whole number."""
    total = cohort.rows
    first, *others = cohort.source.reduce(
        lambda frame: [frame.take(some_rows(len(frame), total))], operator.add, task="checking"
    )
    sample = first.concat(others)
    lasts = sample.numbers(DURATION) > SLIVER
    return sample.take(np.flatnonzero(lasts)) if 2 * lasts.sum() > len(lasts) else sample


def _as_step_function(sample: Frame, ref: Ref) -> Callable[[Frame], np.ndarray | None]:
    """Values such as `fu["age"] >= 70` bear their timescale's name, and may follow its order."""
    times = sample.numbers(str(ref.name))
    order = np.argsort(times)[: np.isfinite(times).sum()]
    codes = pd.factorize(sample.series(ref.column))[0][order]
    if np.count_nonzero(np.diff(codes)) >= len(np.unique(codes)):
        return lambda frame: None
    return lambda frame: codes[times[order].searchsorted(frame.numbers(str(ref.name)), "right") - 1]


def _key(value: Any, frame: Frame) -> np.ndarray | None:
    with suppress(Exception):  # the user's function, on rows that it was not written for
        frame, ref = frame.bind(value, "by")
        key = frame.series(ref.column)
        return np.asarray(key.round(6) if key.dtype.kind == "f" else key)
    return None


def _reads(cohort: Cohort, value: Any, columns: set[str]) -> bool:
    """Whether the key cannot be computed without these columns."""
    empty = cohort.source.empty()
    return _key(value, reduce(type(empty).without, columns & {*empty.columns}, empty)) is None


def _near_exit(cohort: Cohort, sample: Frame) -> Mapping[str, np.ndarray]:
    """The columns that move, late in each row. A binary fraction adds no rounding to a whole."""
    return moved_on(cohort, sample, np.floor(0.99 * sample.numbers(DURATION) * 2**20) / 2**20)


def moved_on(cohort: Cohort, sample: Frame, elapsed: np.ndarray) -> Mapping[str, np.ndarray]:
    """The columns that move, `elapsed` into each row."""
    duration = sample.numbers(DURATION)
    columns = {scale: sample.numbers(scale) + elapsed for scale in cohort.scales}
    exposures = [each for each in cohort.exposures if not each.lost_slopes(sample)]
    edit = Edit(columns={**columns, DURATION: duration - elapsed})
    return advanced(sample, edit, exposures, cohort.scales).columns


def _on_anniversaries(
    sample: Frame, scales: Sequence[str], moves: bool
) -> Iterator[Mapping[str, np.ndarray]]:
    """The timescales at the round numbers that they stand for; if the key `moves`.

    If it does not, it may be a function of a difference, which is rounded instead.
    """
    clocks = {scale: sample.numbers(scale) for scale in scales}
    if moves:
        yield {scale: times + anniversary_shift(times) for scale, times in clocks.items()}
    for a, b in () if moves else itertools.permutations(clocks, 2):
        if (shift := anniversary_shift(clocks[a] - clocks[b])).any():
            yield {a: clocks[a] + shift}


def _differs_in_persons(cohort: Cohort, ref: Ref) -> bool:
    frame = cohort.source.in_memory("by")
    (person, ids), key = pd.factorize(frame.series(ID)), pd.factorize(frame.series(ref.column))[0]
    by_person = np.empty(len(ids), key.dtype)
    by_person[person] = key
    return bool((by_person[person] != key).any())
