"""Survival, life expectancy and risk, from rates that are constant within bands of age.

For someone at the start of a band (Preston, Heuveline and Guillot 2001),

    hazard    = rate * width
    lived     = (1 - exp(-hazard)) / rate
    remaining = lived + exp(-hazard) * remaining at the next band

and `survival` to a band is exp(-sum(hazard)) over those before it. With a disease and death as
competing risks, `rate` is their sum and survival is called `free` (Benichou and Gail 1990):

    risk = sum(free * falling_ill * lived)
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_positive, listed, warn
from lexis.core.types import Numbers, Times
from lexis.frames import as_series, is_single
from lexis.population.bands import Bands, in_band_order, read_bands
from lexis.population.cells import Cells
from lexis.population.keys import find_level, warn_of_doubtful_m
from lexis.times.calendar import locate_bands
from lexis.times.dates import read_times

# With more than this share alive at the table's end, life expectancy is visibly cut short.
_SURVIVORS_TO_MENTION = 0.01


def _through_bands(rate: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For someone at the start of each band: its cumulative rate, and the time lived in it."""
    hazard = rate * np.where(rate > 0, width, 0.0)
    return hazard, np.where(rate > 0, -np.expm1(-hazard) / np.where(rate > 0, rate, 1.0), width)


def period_life_table(cells: Cells, rates: np.ndarray, fixed: Mapping[str, Any]) -> pd.DataFrame:
    """The life table of each combination of keys, at fixed values of the other timescales."""
    scales, levels = list(cells.bands), cells.levels
    if unknown := fixed.keys() - {*scales, *levels}:
        raise LexisError(
            f"The table has no {listed(unknown)}. It has {listed([*scales, *levels])}."
        )
    free = [scale for scale in scales if scale not in fixed]
    if len(free) != 1:
        raise LexisError(
            f"Fix all but one of the timescales {listed(scales)}, as in life_table(per=2000)."
        )
    choices = [_key_positions(key, levels[key], fixed) for key in levels]
    where = [
        slice(None) if s in free else _band_position(cells.bands[s], s, fixed[s]) for s in scales
    ]
    parts = []
    for key in itertools.product(*choices):
        part = _life_table(cells, rates, free[0], (*key, *where))
        named = [(name, at) for name, at in zip(levels, key, strict=True) if name not in fixed]
        for place, (name, at) in enumerate(named):
            part.insert(place, name, levels[name][at])
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _key_positions(key: str, levels: list[Any], fixed: Mapping[str, Any]) -> list[int]:
    if key not in fixed:
        return list(range(len(levels)))
    if (position := find_level(fixed[key], levels)) < 0:
        raise LexisError(f"The table has no {key}={fixed[key]!r}. It has {listed(levels)}.")
    warn_of_doubtful_m(key, levels, [fixed[key]])
    return [position]


def _band_position(bands: Bands, scale: str, value: Any) -> int:
    times = read_times(value, scale)
    position = locate_bands(bands.edges, bands.edges, times)
    if len(times) != 1 or not 0 <= position[0] < len(bands):
        raise LexisError(f"{scale} must be one value within the table ({bands}), not {value!r}.")
    return int(position[0])


def _life_table(
    cells: Cells, rates: np.ndarray, scale: str, index: tuple[Any, ...]
) -> pd.DataFrame:
    rate, edges = rates[index], cells.bands[scale].edges
    # Registries leave the highest ages blank when nobody reached them; the table ends there.
    known = int(np.flatnonzero(~np.isnan(rate)).max(initial=0)) + 1
    rate, edges = rate[:known], edges[: known + 1]
    if np.isnan(rate).any():
        first = int(np.isnan(rate).argmax())
        cell = np.ravel_multi_index(
            [first if isinstance(i, slice) else i for i in index], cells.shape
        )
        raise LexisError(f"The table has no rate for {cells.describe([int(cell)])}. Fill it in.")
    hazard, lived = _through_bands(rate, np.diff(edges))
    survival = np.exp(-np.concatenate([[0.0], np.cumsum(hazard)]))
    remaining = np.zeros(known + 1)
    for band in reversed(range(known)):
        remaining[band] = lived[band] + np.exp(-hazard[band]) * remaining[band + 1]
    if survival[-1] > _SURVIVORS_TO_MENTION:
        warn(
            f"The rates end at {scale}={edges[-1]:g} with {survival[-1]:.0%} still alive, and "
            f"life_expectancy counts no time after that. If the last rate holds from there on, "
            f"make the table with open_ended={scale!r}."
        )
    return pd.DataFrame(
        {
            scale: edges[:-1],
            "rate": rate,
            "death_probability": -np.expm1(-hazard),
            "survival": survival[:-1],
            "life_expectancy": remaining[:-1],
        }
    )


def cumulative_risk(age: Times, disease: Numbers, death: Numbers, unit: float = 1) -> pd.DataFrame:
    """The risk of a disease by each age, allowing for death as a competing risk.

    Parameters
    ----------
    age : sequence
        The limits of the age bands, one more than there are rates; or their starts or labels, as
        for `RateTable`.
    disease, death : sequence or float
        For each band, the rate of the disease, and that of death among those without it. A Series
        whose index holds the bands' starts or labels is matched by them.
    unit : float
        100000 if the rates are per 100,000 person-years.

    Returns
    -------
    DataFrame
        For the ``age`` at the end of each band: the ``cumulative_rate`` of the disease, its
        ``risk``, the ``naive_risk`` 1 - exp(-cumulative rate) that ignores death, and the chance
        of being alive and ``disease_free``.

    Notes
    -----
    In a band of width h, let m = disease + death, and let S be the chance of beginning it alive and
    free of the disease. The band adds to the risk

        S * disease / m * (1 - exp(-m h)).

    References
    ----------
    Benichou J, Gail MH (1990). Estimates of absolute cause-specific risk in cohort studies.
        Biometrics 46:813-826.

    Examples
    --------
    >>> import lexis
    >>> lexis.cumulative_risk([60, 70, 80], disease=[5, 10], death=[20, 60], unit=1000).round(3)
        age  cumulative_rate   risk  naive_risk  disease_free
    0  70.0             0.05  0.044       0.049         0.779
    1  80.0             0.15  0.100       0.139         0.387
    """
    ages, unit = as_series(age), check_positive("unit", unit)
    bands, position = read_bands(ages, "age")
    given = in_band_order("age", age, bands.edges, {"disease": disease, "death": death})
    rates = [read_times(values, "the rates") / unit for values in given]
    size = max(map(len, rates))
    if is_single(disease) and is_single(death):
        size = len(ages) - int(pd.to_numeric(ages.astype(object), errors="coerce").notna().all())
    if not np.array_equal(position, np.arange(len(ages))):
        raise LexisError("age must increase from band to band, with no band repeated or left out.")
    if len(ages) - size not in (0, 1) or any(len(rate) not in (1, size) for rate in rates):
        raise LexisError(
            f"There are {len(ages)} ages, {len(rates[0])} disease rates and {len(rates[1])} death "
            "rates. Give one rate of each kind for each band."
        )
    falling_ill, dying = (np.broadcast_to(rate, size) for rate in rates)
    if not (np.isfinite(falling_ill + dying) & (falling_ill >= 0) & (dying >= 0)).all():
        raise LexisError("The rates must be finite, and neither missing nor negative.")
    edges = bands.edges[: size + 1]
    hazard, lived = _through_bands(falling_ill + dying, np.diff(edges))
    if unit == 1 and ((falling_ill + dying > 2) & (hazard > 5)).any():
        warn(
            f"The rates reach {(falling_ill + dying).max():g} per person-year, so next to nobody "
            "gets through a band. If they are per 1000 or per 100,000, say so with unit=."
        )
    free = np.exp(-np.concatenate([[0.0], np.cumsum(hazard)]))
    cumulative_rate = np.cumsum(_through_bands(falling_ill, np.diff(edges))[0])
    return pd.DataFrame(
        {
            "age": edges[1:],
            "cumulative_rate": cumulative_rate,
            "risk": np.cumsum(free[:-1] * falling_ill * np.where(falling_ill > 0, lived, 0.0)),
            "naive_risk": -np.expm1(-cumulative_rate),
            "disease_free": free[1:],
        }
    )
