"""The bands of a registry's table: groups within groups, overlapping periods, skipped years."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.core.labels import folded
from lexis.io.registry.names import AGE, PERIOD
from lexis.io.registry.rows import middle_years, relabel, rows_where
from lexis.population.bands import (
    Bands,
    Label,
    month_labels,
    parse_label,
    parse_labels,
    read_bands,
    warn_if_skipped,
)


def as_band(label: Any) -> Any:
    """The code in Eurostat's 'code:label'; any other label as it is."""
    code = str(label).partition(":")[0]
    return code if isinstance(label, str) and parse_label(code) else label


def without_open_rest(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Leave out Eurostat's Y_OPEN, which begins at an age that differs by country and year."""
    rest = rows_where(frame[name], lambda label: folded(label).startswith(("y_open", "open-ended")))
    if rest.any():
        warn(
            f"The open-ended group of {name!r} is left out: its label does not say where it begins."
        )
    return frame[~rest]


def finest_bands(frame: pd.DataFrame, name: str, role: str | None) -> pd.DataFrame:
    """Leave out broader groups, but where they are all there is, repeat them for each band."""
    others = frame.columns.drop([name, "rate"]).tolist()
    labels = {t: band for t, band in parse_labels(frame[name].dropna().unique()).items() if band}
    if role == PERIOD:  # 1914- and 1914+ are not open periods, but before and after a new border
        labels = {text: band for text, band in labels.items() if np.isfinite(band.last)}

    def inside(outer: Label) -> list[Any]:
        return [
            text
            for text, band in labels.items()
            if outer.start <= band.start and band.last <= outer.last and band != outer
        ]

    ranges = {text: inside(band) for text, band in labels.items() if band.last > band.start}
    broad = sorted((text for text in ranges if ranges[text]), key=lambda text: len(ranges[text]))
    for text in broad:
        group = frame.groupby(others, dropna=False, observed=True).ngroup() if others else 0
        group = pd.Series(group, index=frame.index)
        known, finer, own = (
            frame["rate"].notna(),
            frame[name].isin(ranges[text]),
            frame[name] == text,
        )
        needed = own & known & ~group.isin(group[finer & known])
        parts = [part for part in ranges[text] if part not in broad]
        copies = [frame[needed].assign(**{name: part}) for part in parts if needed.any()]
        replaced = own | (finer & group.isin(group[needed]))
        frame = pd.concat([frame[~replaced], *copies], ignore_index=True)
    return frame


def with_ends(
    column: pd.Series, role: str | None, in_file: Iterable[Any], last_width: float | None
) -> pd.Series:
    """Give labels the ends that they have in the file, whatever part of it is selected.

    Otherwise a band that is known by its start would stretch over those left out after it.
    """
    texts = [*dict.fromkeys([*column.dropna().unique(), *map(as_band, in_file)])]
    spans = (_periods(texts) if role == PERIOD else {}) or _from_starts(texts, role, last_width)
    return relabel(column, lambda text: spans.get(text, text)) if spans else column


def _periods(texts: Sequence[Any]) -> dict[Any, pd.Interval]:
    """Months, or the middles of periods that overlap; nothing for other labels."""
    if months := month_labels(texts):
        return {text: pd.Interval(b.start, b.end, "left") for text, b in months.items()}  # type: ignore[type-var]
    middles = middle_years(texts)
    labels = {text: band for text in middles if (band := parse_label(text))}
    for text, band in list(labels.items())[:1]:
        if band.last - band.start == middles[text].length:
            warn(
                f"Periods such as {text!r} end in the year in which the next begins. They are "
                f"taken to overlap or to change at mid-year, so that one lasts from "
                f"{middles[text].left:g} to {middles[text].right:g}. Say where they start, with "
                f"labels such as '[{band.start:g}, {band.last:g})' or with dates."
            )
    return middles


def _from_starts(
    texts: Sequence[Any], role: str | None, last_width: float | None
) -> dict[Any, pd.Interval]:
    labels = {text: band for text, band in parse_labels(texts).items() if band}
    starts = np.unique([band.start for band in labels.values()])
    if ranges := {text: band for text, band in labels.items() if band.inclusive}:
        # Whether '2000-2005' ends at 2005 shows only beside the range that starts there.
        firsts = sorted({band.start for band in labels.values() if band.end is not None})
        touch = [band.last in firsts for band in ranges.values() if band.start < firsts[-1]]
        if not (touch and all(touch)):
            return {}
        return {text: pd.Interval(band.start, band.last, "left") for text, band in ranges.items()}
    if len(starts) < 2:
        return {}
    steps = np.diff(starts)
    # A jump among single years is a gap. But ages, unlike years, often go on in wider groups.
    single = steps == 1
    after_single = np.append(False, single[:-1])
    before_single = np.append(single[1:], False)
    if role in (AGE, PERIOD):
        steps = np.where(after_single & (before_single | (role == PERIOD)), steps.clip(0, 1), steps)
    if (steps == np.diff(starts)).all():  # RateTable will see ends, and so no skipped band
        warn_if_skipped(pd.Series([*labels]), role or "band", Bands(np.append(starts, np.inf)))
    widths = dict(zip(starts, [*steps, last_width or steps[-1]], strict=True))
    return {
        text: pd.Interval(band.start, band.start + widths[band.start], "left")
        for text, band in labels.items()
        if band.end is None
    }


def start_of(label: Any) -> float:
    band = parse_label(label)
    return band.start if band else np.nan


def widths_of(labels: pd.Series) -> np.ndarray:
    """About how wide the bands are, by their labels or else by their starts."""
    bands = [band for band in parse_labels(labels.dropna().unique()).values() if band]
    touching = {band.end for band in bands} & {band.start for band in bands if band.end}
    spans = [
        band.last - band.start + (band.inclusive and not touching)
        for band in bands
        if band.end is not None
    ]
    finite = [span for span in spans if np.isfinite(span)]
    return (
        np.array(finite)
        if 2 * len(finite) > len(bands)
        else np.diff(np.unique([b.start for b in bands]))
    )


def period_length(periods: pd.Series | None) -> float:
    """In years, and 1 if it is not known."""
    if periods is None:
        return 1.0
    if not len(widths := widths_of(periods)):
        with suppress(LexisError):  # they may be dates
            widths = np.diff(read_bands(periods.dropna().drop_duplicates(), "")[0].edges)
    return float(np.median(widths)) if len(widths) else 1.0
