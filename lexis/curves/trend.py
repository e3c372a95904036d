"""The log-rank test for trend (Tarone 1975).

With a number in `doses` for each group, and the `score` and `covariance` of the log-rank test, the
statistic is (doses @ score)**2 / (doses @ covariance @ doses), on 1 degree of freedom.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed
from lexis.frames.codes import is_ranked

_WAY_OUT = "Give each group a number, as in trend={'low': 0, 'medium': 1, 'high': 2}."


def trend_scores(trend: Any, keys: pd.DataFrame) -> np.ndarray:
    """The number that `trend=` gives each group."""
    if keys.shape[1] != 1:
        raise LexisError(f"A trend needs one column in by=, not {listed(keys)}. Use strata=.")
    key = keys.iloc[:, 0]
    if key.isna().any():
        raise LexisError(
            f"{key.name} is missing in some rows, which have no place in a trend. Remove them."
        )
    doses = key.tolist()
    if isinstance(trend, Mapping):
        if lacking := [value for value in doses if value not in trend]:
            raise LexisError(f"trend= has no number for {listed(lacking)}. {_WAY_OUT}")
        doses = [trend[value] for value in doses]
    elif not isinstance(trend, bool | np.bool_):
        raise LexisError(f"trend must be True, False or a mapping, not {trend!r}. {_WAY_OUT}")
    elif is_ranked(key):
        doses = key.cat.codes.tolist()
    elif not all(isinstance(value, Real | Decimal) for value in doses):
        raise LexisError(f"{key.name} holds neither numbers nor ordered categories. {_WAY_OUT}")
    if not all(isinstance(dose, Real | Decimal) and np.isfinite(float(dose)) for dose in doses):
        raise LexisError(f"The scores of a trend must be finite, not {listed(doses)}. {_WAY_OUT}")
    return np.array(doses, float)


def trend_statistic(doses: np.ndarray, score: np.ndarray, covariance: np.ndarray) -> float:
    # The rows of the covariance sum to 0, so only differences count, and no digits are lost.
    variance = -(covariance * np.subtract.outer(doses, doses) ** 2).sum() / 2
    if not variance > 0:
        raise LexisError(f"The groups that are at risk together have the same score. {_WAY_OUT}")
    return float(((doses - doses.mean()) @ score) ** 2 / variance)
