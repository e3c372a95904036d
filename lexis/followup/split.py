"""`split`: one row per band of one or more timescales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, check_positive, counted
from lexis.followup.breaks import Every, calendar_scales, resolve_breaks, warn_of_slivers
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, SCALES, band, insert
from lexis.followup.pieces import divided_states
from lexis.frames import Edit, Frame, Source
from lexis.frames.memory import recycled
from lexis.kernels.walk import LifeLines, count_pieces, split_lines
from lexis.times.calendar import nominal


def split(cohort: Cohort, given: Mapping[str, Any], max_rows: float) -> Source:
    """Split at the breaks of all the timescales in one pass."""
    cohort.refuse_stacked("split")
    if not given:
        raise LexisError(
            f"split needs breaks on a timescale, as in split({cohort.scales[0]}=lexis.every(5))."
        )
    if max_rows != np.inf:
        check_positive("max_rows", max_rows)
    _check_size(cohort, given, max_rows)
    breaks = resolve_breaks(cohort, given)
    _check_band_columns(cohort, breaks)
    warn_of_slivers(cohort, given, breaks)
    cohort = cohort.for_reshaping("split")
    states, calendar = cohort.states, calendar_scales(given)
    scales = [*breaks, *(scale for scale in cohort.scales if scale not in breaks)]
    bands = [band(scale) for scale in breaks]
    order = insert(cohort.source.columns, bands, [SCALES, *map(band, scales)])

    def edit(frame: Frame) -> Edit:
        starts = [frame.numbers(scale) for scale in scales]
        lines = LifeLines(starts, frame.numbers(DURATION), list(breaks.values()))
        if lines.is_fine and (least := lines.crossings().max(axis=0).sum()) > 2 * max_rows:
            raise _too_many(f"at least {counted(least, 'row')}", max_rows)
        counts = count_pieces(lines)
        if counts.sum() > max_rows:
            raise _too_many(counted(counts.sum(), "row"), max_rows)
        pieces = split_lines(lines, counts, recycled)
        columns: dict[str, Any] = {DURATION: pieces.duration}
        columns |= zip(scales, pieces.starts, strict=True)
        for scale, starts_of_bands in zip(breaks, pieces.bands, strict=True):
            columns[band(scale)] = (
                nominal(starts_of_bands) if scale in calendar else starts_of_bands
            )
        columns |= divided_states(frame, states, pieces.parent, counts)
        complete = not any(np.isnan(start).any() for start in starts)
        return Edit(pieces.parent, columns, order, complete=complete)

    return cohort.reshape(edit, added_rows=cohort.rows * (_growth(cohort, breaks) - 1))


def _growth(cohort: Cohort, breaks: Mapping[str, np.ndarray]) -> float:
    """Roughly how many pieces a row falls into: as if the breaks were evenly spread."""
    growth = 1.0
    for scale in breaks.keys() & cohort.census.extents.keys():
        low, high = cohort.census.extents[scale]
        inside = ((breaks[scale] > low) & (breaks[scale] < high)).sum()
        growth += inside and inside * cohort.census.time_on[scale] / (high - low) / cohort.rows
    return growth


def _too_many(rows: str, max_rows: float) -> LexisError:
    return LexisError(
        f"This split would give {rows}, more than max_rows={max_rows:,.0f}. Use wider bands or "
        "raise max_rows. tabulate, rates and smr take the same breaks and never build the rows."
    )


def _check_size(cohort: Cohort, given: Mapping[str, Any], max_rows: float) -> None:
    """Refuse a far too fine grid by arithmetic, before even its breaks are built."""
    # The limit protects memory, which holds all the rows of a frame but one batch of a stream.
    share = cohort.source.share_in_memory(cohort.rows)
    for scale, breaks in given.items():
        if isinstance(breaks, Every):
            rows = cohort.census.time_on[cohort.scale(scale)] / breaks.width
            if rows * share > 2 * max_rows:
                raise _too_many(f"at least {counted(rows, 'row')}", max_rows)


def _check_band_columns(cohort: Cohort, breaks: Mapping[str, np.ndarray]) -> None:
    empty = cohort.source.empty()
    for column in set(map(band, breaks)) & set(empty.columns):
        if column in cohort.scales or empty.series(column).dtype.kind not in "fi":
            raise LexisError(f"split would overwrite your column {column!r}. Rename it first.")
