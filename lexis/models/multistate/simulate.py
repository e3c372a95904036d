"""`Multistate.simulate`: random paths as a Lexis frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, check_positive, counted, listed
from lexis.followup import columns as own
from lexis.followup.pieces import state_columns
from lexis.frames import Edit, Frame, wrap
from lexis.frames.codes import constant
from lexis.models.multistate.lines import Lines
from lexis.models.multistate.network import Network
from lexis.models.multistate.paths import Paths, Stays, in_chunks
from lexis.models.newdata import read_newdata

_PLAIN_SCALE = "time"


def simulate(network: Network, start: Any, n: int, until: Any, seed: int) -> Any:
    """`n` persons from each row of `start`, in its library."""
    table = read_newdata(start, "start")
    is_frame = not isinstance(start, Mapping | list | tuple | pd.Series)
    frame = wrap(start if is_frame else table).in_memory("simulate")
    starts = Lines.of(network, table)
    cause = f"{counted(len(starts), 'row')} of start, times n={n:,}, make at least"
    sizes.COPIED_ROWS.check(len(starts) * n, cause, "n counts the persons for each row.")
    parts, persons, rows = [], 0, 0
    for part in in_chunks(_sorted_stays, starts, n, _read_until(frame, until), seed):
        parts.append(part)
        persons += int(np.count_nonzero(np.diff(part.line, prepend=-1)))
        rows += len(part.line)
        about = rows * len(starts) * n // max(persons, 1)
        sizes.COPIED_ROWS.check(about, "The stays would make about", "Use a smaller n or until.")
    stays = Stays(*map(np.concatenate, zip(*parts, strict=True)))

    scales = {name: stays.origins[:, at] + stays.entry for at, name in enumerate(starts.origin)}
    if all(np.isnan(values).any() for values in scales.values()):
        if _PLAIN_SCALE in frame.columns:
            raise LexisError(
                f"start gives no timescale a value, and {_PLAIN_SCALE!r} is taken. Give a value "
                f"to one of {listed(network.scales)}, or rename that column."
            )
        scales = {_PLAIN_SCALE: stays.entry} | scales
    columns = {
        own.ID: stays.line + 1,
        **scales,
        own.DURATION: stays.exit - stays.entry,
        **state_columns(stays.source, stays.target, network.states),
        own.SCALES: constant(",".join(scales), len(stays.line)),
    }
    # What a Lexis frame said of its own rows is not true of the new ones.
    stale = {own.TRANSITION, own.EVENT, own.EXPECTED, own.EXPOSURES}
    stale |= {*map(own.band, (*network.scales, *scales))}
    order = [*columns, *(c for c in frame.columns if c not in columns and c not in stale)]
    return frame.apply(Edit(stays.line // n, columns, order)).native


def _read_until(frame: Frame, until: Any) -> np.ndarray:
    if not isinstance(until, str):
        return np.full(len(frame), check_positive("until", until))
    frame.require(until, "until=")
    values = frame.numbers(until)
    if len(wrong := values[~((values > 0) & (values < np.inf))]):
        value = wrong[0]
        raise LexisError(f"until={until!r} must hold positive lengths of time, but holds {value}.")
    return values


def _sorted_stays(paths: Paths, chunk: slice) -> Stays:
    stays = paths.run()
    order = np.argsort(stays.line, kind="stable")
    return Stays(*(values[order] for values in stays._replace(line=stays.line + chunk.start)))
