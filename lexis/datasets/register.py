"""A synthetic register whose true rates are known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError
from lexis.core.sizes import COPIED_ROWS
from lexis.times.dates import DAYS_PER_YEAR

_FIRST_DAY, _LAST_ENTRY, _LAST_DAY = (
    np.datetime64(day).astype(int) for day in ("1995-01-01", "2014-12-31", "2019-12-31")
)
_ILLNESS_RATE, _EXPOSED_RATIO = 0.02, 2.0
_DEATH_RATE_AT_60, _SLOPE, _MALE_RATIO, _ILL_RATIO = 0.008, 0.09, 1.5, 3.0
_CAUSES = {"Cancer": 0.3, "Circulatory": 0.4, "Other": 0.3}


def simulate_register(n: int = 10_000, seed: int | None = 0) -> pd.DataFrame:
    """A synthetic cohort with dates, an intermediate illness and causes of death.

    People enter from 1995 to 2014, aged 40 to 80, and are followed to the end of 2019. The true
    rates per person-year are:

    - illness: 0.02, times 2 if exposed;
    - death: 0.008 exp(0.09 (age - 60)), times 1.5 for men, times 3 after the illness;
    - of deaths, 30% are from cancer, 40% circulatory and 30% from other causes.

    Parameters
    ----------
    n : int
        The number of persons.
    seed : int, optional
        The same seed gives the same cohort.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``sex`` ("F", "M"), ``exposed`` (0, 1); the dates ``birth``, ``entry``, ``illness``
        (missing if none) and ``exit``; ``dead`` (0, 1); and ``status``, which is "Alive" or the
        cause of death. A person's dates are all on different days.

    Examples
    --------
    >>> import lexis
    >>> list(lexis.datasets.simulate_register(100, seed=1))
    ['id', 'sex', 'exposed', 'birth', 'entry', 'illness', 'exit', 'dead', 'status']
    """
    if not isinstance(n, int | np.integer) or n < 0:
        raise LexisError(f"n must be a whole number of persons, not {n!r}.")
    COPIED_ROWS.check(n, "The register would have", "Make it in parts, each with its own seed.")
    random = np.random.default_rng(seed)
    male, exposed = random.integers(0, 2, (2, n))
    entry = random.integers(_FIRST_DAY, _LAST_ENTRY + 1, n)
    birth = entry - np.round(random.uniform(40, 80, n) * DAYS_PER_YEAR)

    def day_of_death(start: np.ndarray, ratio: float) -> np.ndarray:
        age = (start - birth) / DAYS_PER_YEAR
        rate = ratio * _DEATH_RATE_AT_60 * _MALE_RATIO**male * np.exp(_SLOPE * (age - 60))
        years = np.log1p(_SLOPE * random.exponential(size=n) / rate) / _SLOPE
        return start + np.ceil(years * DAYS_PER_YEAR)

    to_illness = random.exponential(size=n) / (_ILLNESS_RATE * _EXPOSED_RATIO**exposed)
    illness, death = entry + np.ceil(to_illness * DAYS_PER_YEAR), day_of_death(entry, 1.0)
    illness[illness >= np.minimum(death, _LAST_DAY)] = np.nan
    death = np.where(np.isnan(illness), death, day_of_death(illness, _ILL_RATIO))
    dead = death <= _LAST_DAY
    cause = random.choice(len(_CAUSES), n, p=list(_CAUSES.values()))

    table = pd.DataFrame({"id": np.arange(1, n + 1)})
    table["sex"], table["exposed"] = pd.Categorical.from_codes(male, pd.Index(["F", "M"])), exposed
    days = {
        "birth": birth,
        "entry": entry,
        "illness": illness,
        "exit": np.minimum(death, _LAST_DAY),
    }
    for name, day in days.items():
        table[name] = day.astype("datetime64[D]").astype("datetime64[us]")
    table["dead"] = dead.astype(np.int64)
    table["status"] = pd.Categorical.from_codes(dead * (1 + cause), pd.Index(["Alive", *_CAUSES]))
    return table
