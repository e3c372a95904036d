"""Standard populations, as weights by the start of each age band. The last band is open."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.frames import as_pandas
from lexis.population.bands import Bands, may_be_codes, parse_label, read_bands
from lexis.times.dates import read_times

_MOST_BANDS = 25
"""No standard in five-year groups has as many rows."""


def _five_yearly(weights: str) -> dict[int, int]:
    return {5 * band: int(weight) for band, weight in enumerate(weights.split())}


STANDARDS = {
    # WHO world standard 2000-2025 (Ahmad et al. 2001), with 85 and over as one band.
    "who": _five_yearly(
        "8860 8690 8600 8470 8220 7930 7610 7150 6590 6040 5370 4550 3720 2960 2210 1520 910 635"
    ),
    # European standard population 2013 (Eurostat), with 90 and over as one band.
    "european2013": _five_yearly(
        "5000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 2500 "
        "1500 1000"
    ),
    # European standard population 1976 (Waterhouse et al.).
    "european1976": _five_yearly(
        "8000 7000 7000 7000 7000 7000 7000 7000 7000 7000 7000 6000 5000 4000 3000 2000 1000 1000"
    ),
    # NORDCAN's Nordic standard, of the year 2000.
    "nordic": _five_yearly(
        "5900 6600 6200 5800 6100 6800 7300 7300 7000 6900 7400 6100 4800 4100 3900 3500 2400 1900"
    ),
    # The US 2000 standard million in 19 groups.
    "us2000": _five_yearly(
        "13818 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 34264 "
        "31773 26999 17842 15508"
    )
    | {1: 55317},
    # Segi's world standard of 1960.
    "segi": _five_yearly(
        "12000 10000 9000 9000 8000 8000 6000 6000 6000 6000 5000 4000 4000 3000 2000 1000 500 500"
    ),
}
_OTHER_NAMES = {
    **dict.fromkeys(["esp2013", "europe2013", "european", "europe"], "european2013"),
    **dict.fromkeys(["esp1976", "europe1976"], "european1976"),
    **{"who2000": "who", "us": "us2000", "segi1960": "segi"},
}


def read_standard(standard: Any) -> tuple[Bands, np.ndarray, bool]:
    """The bands and weights of a standard, and whether its name or a label says how it ends."""
    is_named = isinstance(standard, str)
    if is_named:
        name = re.sub(r"[\W_]", "", standard.casefold())
        if _OTHER_NAMES.get(name, name) not in STANDARDS:
            raise LexisError(
                f"There is no standard {standard!r}. Use one of {listed(STANDARDS)}, or a mapping "
                "from the start of each age band to its weight."
            )
        if name in ("europe", "european"):
            warn(
                f"{standard!r} is taken as the European standard of 2013. R's popEpi and older "
                "reports mean that of 1976, which gives other rates. Say which: 'european2013' or "
                "'european1976'."
            )
        standard = STANDARDS[_OTHER_NAMES.get(name, name)]
    if isinstance(standard, Mapping | pd.Series):
        warn_of_row_numbers(standard)
        ages, given = pd.Series(list(standard.keys())), pd.Series(standard)
    elif len(getattr(standard, "columns", ())) == 2:
        table = as_pandas(standard, "standardize")
        ages, given = table.iloc[:, 0], table.iloc[:, 1]
    else:
        raise LexisError(
            "standard must be a name, a mapping from the start or label of each age band to its "
            "weight, or a table with those two columns."
        )
    values = read_weights(given)
    # A last band with no end in its label is open, as in every published standard.
    bands, position = read_bands(ages, "standard", last_width=np.inf)
    if not np.array_equal(np.sort(position), np.arange(len(bands))):
        raise LexisError(f"The standard must have one weight for each age band: it has {bands}.")
    last = parse_label(ages.iloc[position.argmax()])
    return bands, values[np.argsort(position)], is_named or bool(last and last.end)


def may_be_truncated(bands: Bands, weights: np.ndarray, usual_start: float) -> bool:
    """Whether a last band starts before open ones usually do, and weighs like its neighbour."""
    is_early = len(bands) > 2 and bands.starts[-1] < usual_start and not may_be_codes(bands)
    return bool(is_early and weights[-1] < 1.5 * weights[-2])


def likely_end(bands: Bands, weights: np.ndarray) -> float | None:
    """Where an open last band of ages would end, if it weighs too little to hold all later ages.

    Beside the band before it, it must weigh less than it would in Segi's standard, which has few
    old people. From 75 on, some populations have fewer still.
    """
    if not may_be_truncated(bands, weights, 85):
        return None
    before, start = bands.starts[-2:]
    segi = np.cumsum([0, *STANDARDS["segi"].values()])
    previous, rest = np.diff(np.interp([before, start, 90], 5 * np.arange(len(segi)), segi))
    is_light = weights[-1] * previous < weights[-2] * rest * (0.95 if start < 75 else 0.85)
    return float(2 * start - before) if is_light else None


def warn_of_row_numbers(standard: Any) -> None:
    """Warn of a Series whose index, which gives the ages, seems to number the rows of a table."""
    if not isinstance(standard, pd.Series) or standard.index.name is not None:
        return
    keys = np.sort(standard.index) if standard.index.dtype.kind in "iu" else np.empty(0)
    if len(keys) > 1 and np.median(np.diff(keys)) == 1 and (keys[0] == 0 or keys[-1] < _MOST_BANDS):
        warn(
            f"The index of the standard, {listed(keys, 3)}, is taken as the ages at which its "
            "bands start, but looks like row numbers. Give the ages with the weights, as in "
            "table[['age', 'weight']]. If these are the ages, say so with .rename_axis('age')."
        )


def read_weights(given: pd.Series) -> np.ndarray:
    """The weights of a standard, checked."""
    values = read_times(given, "the weights")
    if not (np.isfinite(values) & (values >= 0)).all() or not values.sum():
        raise LexisError("The weights of a standard must be finite, not negative, and not all 0.")
    return values


def regroup(bands: Bands, weights: np.ndarray, edges: Any) -> tuple[Bands, np.ndarray]:
    """A standard cut down to the range of `edges`, and summed between them.

    The last of `edges` may end an open band, which keeps its weight.
    """
    edges = np.unique(read_times([np.inf if edge is None else edge for edge in edges], "bands"))
    is_own, is_open = np.isin(edges, bands.edges), np.isinf(bands.edges[-1])
    is_own[-1:] |= is_open & (edges[-1:] > bands.starts[-1])
    if len(edges) < 2 or not is_own.all():
        raise LexisError(
            f"bands= must be two or more of the standard's own limits, {listed(bands.edges, 25)}."
            + " The last may also be an age at which its open band is to end." * int(is_open)
        )
    below = np.concatenate([[0.0], np.cumsum(weights)])
    return Bands(edges), np.diff(below[np.searchsorted(bands.edges, edges)])
