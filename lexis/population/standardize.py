"""`standardize`: directly age-standardised rates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.errors import LexisError, check_positive, counted, listed, warn
from lexis.followup.cohort import Cohort
from lexis.followup.columns import band
from lexis.followup.groups import group_rows
from lexis.followup.intervals import normal_quantile
from lexis.followup.tabulate import tabulate
from lexis.population.standards import read_standard, regroup


def standardize(
    cohort: Cohort,
    standard: Any,
    by: Any,
    to: Any,
    from_: Any,
    breaks: Mapping[str, Any],
    scale: str | None,
    edges: Any,
    unit: float,
    level: float,
) -> pd.DataFrame:
    """The weighted mean of each group's age-specific rates, with gamma limits."""
    normal_quantile(level)
    check_positive("unit", unit)
    scale = cohort.scale("age" if scale is None and "age" in cohort.scales else scale)
    if scale in breaks:
        raise LexisError(f"The standard sets the bands of {scale}. To change them, use bands=.")
    bands, weights = read_standard(standard)
    if edges is not None:
        bands, weights = regroup(bands, weights, edges)

    outputs = ["crude_rate", "rate", "se", "lower", "upper"]
    cells = tabulate(cohort, by, to, from_, {**breaks, scale: bands.edges}, outputs)
    inside = cells[band(scale)].isin(bands.starts)
    if edges is None and not inside.all():
        warn(
            f"Left out {cells['person_time'][~inside].sum():,.6g} person-years and "
            f"{counted(cells['events'][~inside].sum(), 'event')} with {scale} outside the standard "
            f"({bands}). To say that you mean to, give its limits in bands=."
        )
    cells = cells[inside]
    keys = cells.columns.drop([band(scale), "events", "person_time"])
    group, table = group_rows({key: cells[key] for key in keys}, len(cells))
    table = table if len(cells) else table.iloc[:0]
    events, time = np.zeros((2, len(table), len(bands)))
    index = (group, bands.locate(cells[band(scale)].to_numpy()))
    events[index], time[index] = cells["events"], cells["person_time"]
    table["events"], table["person_time"] = events.sum(axis=1).astype(np.int64), time.sum(axis=1)
    table["crude_rate"] = unit * table["events"] / table["person_time"]

    used = (time > 0).any(axis=0) & (weights > 0)
    _warn_of_empty_bands(scale, bands.starts, weights > 0, used, time, table[keys])
    time = np.where(time > 0, time, np.nan)
    per_event = unit * weights[used] / weights[used].sum() / time[:, used]
    return table.assign(**_gamma_limits(events[:, used], per_event, level))


def _warn_of_empty_bands(
    scale: str,
    starts: np.ndarray,
    weighted: np.ndarray,
    used: np.ndarray,
    time: np.ndarray,
    keys: pd.DataFrame,
) -> None:
    if len(time) and (weighted & ~used).any():
        warn(
            f"There is no follow-up in the bands of {scale} that start at "
            f"{listed(starts[weighted & ~used], 20)}, so the rates are standardised to the rest of "
            "the standard alone. State the range of ages with bands=, as in bands=range(40, 85, 5)."
        )
    empty = (time == 0) & used
    if empty.any():
        lacking = keys[empty.any(axis=1)].itertuples(index=False, name=None)
        warn(
            f"The rate is missing for {counted(empty.any(axis=1).sum(), 'group')} "
            f"({listed(lacking, 3)}) with no follow-up in some of the bands of {scale} that start "
            f"at {listed(starts[empty.any(axis=0)])}. Merge or leave out such bands with bands=."
        )


def _gamma_limits(events: np.ndarray, per_event: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """A weighted sum of Poisson counts, with the limits of Fay and Feuer (1997)."""
    from scipy.special import gammaincinv

    rate, variance = (events * per_event).sum(axis=1), (events * per_event**2).sum(axis=1)
    heaviest = per_event.max(axis=1, initial=0)

    def quantile(mean: np.ndarray, spread: np.ndarray, probability: float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(
                mean == 0, 0.0, gammaincinv(mean**2 / spread, probability) * spread / mean
            )

    return {
        "rate": rate,
        "se": np.sqrt(variance),
        "lower": quantile(rate, variance, (1 - level) / 2),
        "upper": quantile(rate + heaviest, variance + heaviest**2, (1 + level) / 2),
    }
