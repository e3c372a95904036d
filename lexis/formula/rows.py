"""Small operations on the pandas frames that formulas read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion


def require_columns(
    data: pd.DataFrame, columns: Sequence[str], role: str, others: Sequence[str] = ()
) -> None:
    """Refuse settings that lack a column of the model. `others` are known, and no misspellings."""
    if lacking := [column for column in columns if column not in data.columns]:
        spare = [column for column in data.columns if column not in (*columns, *others)]
        close = suggestion(lacking[0], spare).replace("Did you mean", "Is it misspelt as")
        raise LexisError(f"{role} lacks {listed(lacking)}, which the model needs.{close}")


def take_rows(data: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Some rows, by position, slice or mask, with a fresh index."""
    taken = data.iloc[rows]
    taken.index = pd.RangeIndex(len(taken))
    return taken


def with_columns(data: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """`data.assign`, which never copies the other columns."""
    if not columns:
        return data
    own: dict[Any, Any] = dict(data.items())
    return pd.DataFrame({**own, **columns}, data.index, copy=False)
