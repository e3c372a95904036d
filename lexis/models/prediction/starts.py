"""New data that likely start somewhere else than the analyst thinks."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.followup.columns import SCALES
from lexis.kernels.runtime import TOLERANCE
from lexis.models.prediction.hazard import Hazard
from lexis.times.dates import LONGEST_LIFE
from lexis.times.units import Axis

FAR = 0.1
"""A start is far before the first entry at this share of the range of the follow-up."""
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


def warn_of_origin(hazard: Hazard, data: pd.DataFrame, times: np.ndarray) -> None:
    """Warn of `times` from an origin, taken by default, that all come before any follow-up."""
    for scale in (hazard.origins.keys() & hazard.extents.keys()).difference(data.columns):
        origin, (first, last) = hazard.origins[scale], hazard.extents[scale]
        if first - origin > FAR * (last - first) and origin + times.max(initial=0) < first:
            warn(
                f"The prediction starts at {scale} {origin:g}, and ends before follow-up begins at "
                f"{first:g}. Give newdata the value of {scale} at the start."
            )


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
