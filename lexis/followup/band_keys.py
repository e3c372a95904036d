"""Keys and terms that stand for bands of a timescale or an exposure, but do not fit the rows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.followup.accruing import speeds
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, band
from lexis.followup.courses import MOST_MISPLACED, SLIVER, lasting, moved_on
from lexis.followup.keys import Key
from lexis.frames import Frame
from lexis.kernels.runtime import TOLERANCE

EVER_EXPOSED = 'For "ever exposed", use the bands of add_exposure(breaks=[0], separate_never=True).'

_LIMIT = r"(-?(?:inf|\d+(?:\.\d+)?))"
_INTERVAL = re.compile(rf"[\[(]{_LIMIT}, ?{_LIMIT}([\])])")


def warn_if_beyond_labels(key: Key, now: bool) -> bool:
    """Warn of labels such as (0, 50] on rows whose time goes beyond them, and say whether so.

    They must be made from bands or, in a key that is to hold `now`, from the timescale.
    """
    rows = key.sample if key.is_function else key.cohort.sample  # which spares most keys a frame
    if (values := rows.series(key.ref.column)).dtype.kind != "O":
        return False
    labels = values.dropna().unique()
    found = [*itertools.takewhile(bool, (_INTERVAL.fullmatch(str(each)) for each in labels))]
    if not found or len(found) < len(labels):
        return False
    limits = np.array([(float(each[1]), float(each[2]), each[3] == "]") for each in found if each])
    codes = pd.Index(labels).get_indexer(pd.Index(key.sample.series(key.ref.column)))
    sample, codes = key.sample.take(np.flatnonzero(codes >= 0)), codes[codes >= 0]
    left, right, closed = limits[codes].T
    for scale in key.cohort.scales:
        column = scale if now and key.ref.name == scale else band(scale)
        if column not in sample.columns or not key.as_steps(column):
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
                f"{key.role}= reads {key.name!r} at the start of each row, but it changes inside "
                f"the rows: {labels[codes[at]]} holds follow-up until {scale} {end[at]:.6g}, in "
                f"rows whose {column} is {start[at]:.8g}. Split at these limits (for years, with "
                f"lexis.every(width, calendar=True)), and group {band(scale)} by intervals that "
                "are closed on the left, as with pd.cut(..., right=False)."
                + " For the value at entry, keep it in a column before any split, and name that."
                * (column == scale)
            )
            return True
    return False


def warn_if_inside_band(key: Key, moving: str) -> None:
    """Warn of a function with a limit inside a band, as `age_band >= 62`, which steps at 65."""
    start, course = key.sample.numbers(band(moving)), key.along(band(moving))
    end = moved_on(key.cohort, key.sample, course.near_exit).get(moving, start)
    reach = np.nan_to_num(0.99 * (end - start), posinf=0).clip(0)
    if moving in key.cohort.scales:  # in completed years, `age_band > 64` is exact
        reach = np.floor(reach)
    if (wrong := course.leaps(reach)).any():
        # What merely renames the bands, as .astype(int) does, leads to no other group.
        values = key.sample.series(key.ref.column).dropna()
        groups = values.cat.categories if values.dtype == "category" else values
        wrong &= pd.Index(course.values(reach)).isin(groups) | (values.dtype.kind == "b")
    if wrong.sum() > MOST_MISPLACED * len(wrong):
        warn(
            f"{key.role}= has a limit in {key.name!r} that lies inside the band from "
            f"{start[wrong][0]:g}. {band(moving)} holds the starts of bands, so all of that band "
            "counts as below the limit. Put the limit at the start of a band, or add a break there."
        )


def warn_of_mixed_bands(cohort: Cohort, columns: Collection[str]) -> None:
    """Warn of a column of bands, among `columns`, in which two bands cover the same times."""
    for scale in (scale for scale in cohort.scales if band(scale) in columns):
        start, length = cohort.sample.numbers(scale), cohort.sample.numbers(DURATION)
        codes, bands = pd.factorize(cohort.sample.series(band(scale)))
        codes[~lasting(length)] = -1
        low, high = np.full((2, len(bands) + 1), np.nan)  # the last is for missing bands
        np.fmin.at(low, codes, start)
        np.fmax.at(high, codes, start + length)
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
