"""New data that likely start somewhere else than the analyst thinks."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lexis.core.errors import counted, warn
from lexis.followup.columns import SCALES
from lexis.followup.slips import is_age
from lexis.kernels.runtime import TOLERANCE
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.times import Times
from lexis.times.dates import LONGEST_LIFE
from lexis.times.units import Axis

FAR = 0.1
"""A start is far before the first entry at this share of the range of the follow-up."""
_UNSEEN = 0.005
"""The share of a curve's length that may come before the first entry unremarked."""
_ASTRAY = 10
"""At so many times that range from the follow-up, a time belongs to another timescale or unit."""


def check_clocks(
    extents: Mapping[str, tuple[float, float]],
    scales: Collection[str],
    data: pd.DataFrame,
    role: str,
) -> None:
    """Refuse dates off calendar time, and warn of times that cannot be on their timescale."""
    for scale in (scale for scale in scales if scale in data and scale in extents):
        (first, last), given = extents[scale], data[scale].dropna()
        if given.dtype.kind in "fiu":
            times = given.to_numpy(float)
        elif given.dtype.kind != "m" and len(given):  # timedeltas have a check of their own
            times = Axis(scale, extents[scale]).read(given, f"{scale} in {role}")
        else:
            continue
        slack = max(LONGEST_LIFE, _ASTRAY * (last - first))
        if (
            astray := np.isfinite(times) & ((times < first - slack) | (times > last + slack))
        ).any():
            warn(
                f"{scale} is {times[astray][0]:g} in {role}, but runs from {first:g} to {last:g} "
                "in the follow-up. Check its unit and its origin."
            )


def warn_of_origin(
    hazard: Hazard,
    given: Collection[str],
    times: Times | None = None,
    later: float = 0.0,
    role: str = "newdata",
) -> None:
    """Warn of curves that start `later` than an origin that was not `given`, before any entry.

    A step hazard has no event there, so its curves are those from the first entry.
    """
    for scale in (hazard.origins.keys() & hazard.extents.keys()).difference(given):
        begin, first = hazard.origins[scale] + later, hazard.first_entry(scale)
        length = hazard.extents[scale][1] - begin
        if times is not None and times.column is None and times.scale in (None, scale):
            if times.scale and begin in times.values:  # to ask for the origin is to name it
                continue
            length = min(length, times.values.max(initial=0))
        if not hazard.stepwise and first - begin > max(_UNSEEN * length, TOLERANCE):
            warn(
                f"The prediction starts at {scale} {begin:g}, before follow-up begins at {first:g}"
                f", and until then has no data to go by. Give {role} the value of {scale} at the "
                f"start: {first:g} for those who are then at risk, or 0 to extrapolate."
            )


def warn_of_late_entries(
    clocks: Mapping[str, ArrayLike], group: np.ndarray, weight: np.ndarray, role: str
) -> bool:
    """Warn of an average over lines of which some start at an origin, and some after it."""
    for scale, clock in clocks.items():
        times = np.where(weight > 0, np.asarray(clock, float), np.nan)
        at_origin = np.bincount(group, np.abs(times) <= TOLERANCE) > 0
        like_age = is_age(scale) or "age" in scale.casefold()
        if not like_age and (late := at_origin[group] & (times > TOLERANCE)).any():
            warn(
                f"The average mixes curves from {scale} 0 with curves from later, up to "
                f"{times[late].max():g}, in {counted(late.sum(), 'row')} of {role}, as after "
                "restrict or late entry. Those are conditional on surviving so long. For all from "
                f"the origin, set {scale} to 0, and other timescales to their values then. To say "
                "that you mean each row's own start, pass only the columns of the model."
            )
            return True
    return False


def warn_of_exits(hazard: Hazard, data: pd.DataFrame, used: Collection[object] = ()) -> bool:
    """Warn of a cohort as it was before `define`, in which a timescale's name is the exit's.

    Such rows are known by numbers that neither the hazard reads nor the caller has `used`. Their
    times then hold the last exit, or are all late on a timescale that counts from 0.
    """
    if SCALES in data:
        return False
    known = {
        *hazard.columns,
        *hazard.known_scales,
        *(name for name in used if isinstance(name, str)),
    }
    spare = [own for name, own in data.items() if name not in known and own.dtype.kind in "fiub"]
    if len(spare) < 3 and not any(own.nunique() > 1 for own in spare):
        return False
    for scale in hazard.scales:
        if scale not in data or scale not in hazard.extents or data[scale].dtype.kind not in "fiu":
            continue
        times, (first, last) = data[scale].to_numpy(float, na_value=np.nan), hazard.extents[scale]
        repeats = np.unique(times, return_counts=True)[1]
        is_grid = repeats.min(initial=len(times)) == repeats.max(initial=0) != 1
        since_entry = first == 0 and not ("age" in scale.casefold() or scale in hazard.late_scales)
        if not is_grid and (
            (since_entry and (times > 0).all()) or (np.abs(times - last) < TOLERANCE).any()
        ):
            warn(
                f"{scale} in the new data is where each prediction starts, but it seems to hold "
                "the times of exit. To start at entry, pass the Lexis frame, or give it the value "
                "at entry. To say that you mean these starts, pass only the columns of the model."
            )
            return True
    return False
