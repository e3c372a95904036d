"""Groups that come under observation long after others, on a timescale since an origin.

Such a group's curve is conditional on reaching its first entry, and the others' are not.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from lexis.core.errors import warn
from lexis.core.labels import as_label
from lexis.curves.risk_sets import RiskSets
from lexis.followup.columns import ID
from lexis.followup.slips import is_age
from lexis.kernels.runtime import TOLERANCE

MATERIAL = 0.02
"""The share of the events, or of the time that is read, that a curve may miss unremarked."""
_LATEST_LANDMARK = 10.0
"""Follow-up that begins beyond this may be on age or calendar time, whatever its name."""
_ROUNDING = 1e-8


def late_entries(risk: RiskSets) -> np.ndarray:
    """The first entry of each group that begins late, and -inf for the others.

    A group that persons move into, such as a state or a band, begins when it must.
    """
    none = np.full(len(risk.keys), -np.inf)
    if len(none) == 1 or is_age(risk.scale) or (origin := risk.start.min()) == risk.start.max():
        return none
    first = np.full(len(none), risk.start.max())
    np.minimum.at(first, risk.group, risk.start)
    entry, begin = risk.times[first], risk.times[origin]
    late = (first > origin) & (begin <= np.maximum(entry - begin, _LATEST_LANDMARK))
    if late.any():
        events = np.bincount(risk.stop[risk.event], risk.weight[risk.event], len(risk.times))
        late &= events.cumsum()[first] > MATERIAL * events.sum()
    if late.any():
        ids, opens = risk.frame.series(ID), late[risk.group] & (risk.start == first[risk.group])
        openers, group = ids.take(risk.rows[opens]), risk.group[opens]
        own = ids.isin(openers).to_numpy()
        since = pd.Series(risk.frame.numbers(risk.scale)[own]).groupby(ids[own].to_numpy()).min()
        moved_in = since.reindex(openers.to_numpy()).to_numpy() < entry[group] - 2 * TOLERANCE
        late[group[moved_in]] = False
    return np.where(late, entry, none)


def late_start(risk: RiskSets) -> tuple[tuple[float, str], ...]:
    """If a group begins late: when the others begin, and the warning for the latest."""
    entries = late_entries(risk)
    if np.isinf(entries.max()):
        return ()
    begin = risk.times[risk.start.min()]
    (name,) = group_names(risk.keys.iloc[[int(entries.argmax())]])
    return ((begin, describe_gap(risk.scale, begin, entries.max(), name)),)


def warn_of_late_start(risk: RiskSets) -> None:
    for _, message in late_start(risk):
        warn(message)


def describe_gap(scale: str, begin: float, end: float, name: str, way_out: str = "") -> str:
    return (
        f"Nobody is at risk from {scale} {begin:g} to {end:g}{f' ({name})' * bool(name)}, so the "
        "curve knows nothing of that time, and takes no step in it. Use wider groups or a longer "
        f"period, or start later, with {way_out or f'restrict({scale}=({end:g}, None))'}."
    )


def describe_emptied(
    scale: str, time: np.ndarray, events: np.ndarray, before: np.ndarray, option: str, other: str
) -> str:
    """The warning, if any, for a test that goes by the Kaplan-Meier estimate `before` each step."""
    lost = (before < _ROUNDING) & (events > 0)
    if events[lost].sum() <= MATERIAL * events.sum():
        return ""
    return (
        f"{option} goes by the pooled Kaplan-Meier curve, which has fallen to 0 by {scale} "
        f"{time[lost.argmax()]:g}, with {events[lost].sum() / events.sum():.0%} of the "
        f"events still to come, so the test is blind to them. Use {other}, or start where more "
        f"are at risk, with restrict({scale}=(start, None))."
    )


def group_names(keys: pd.DataFrame) -> list[str]:
    """Each group in words."""
    if not len(keys.columns):
        return [""]
    rows = keys.astype(object).to_dict("records")
    return [", ".join(f"{key} {as_label(value)}" for key, value in row.items()) for row in rows]
