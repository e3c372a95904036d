"""New data: the rows for which a model predicts, and the results beside them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.interrupts import interruptibly
from lexis.formula.rows import take_rows
from lexis.frames import are_reordered, as_pandas, as_series, check_same_order
from lexis.times.dates import read_times


def grid(columns: Mapping[str, object] | None = None, /, **values: object) -> pd.DataFrame:
    """All combinations of some values, as new data for a prediction.

    Parameters
    ----------
    columns : mapping, optional
        For names that cannot be keywords.
    **values
        One value or several for each column. The last column varies fastest.

    Examples
    --------
    >>> import lexis
    >>> lexis.grid(age=[60, 70], sex=["F", "M"], per=2000)
       age sex   per
    0   60   F  2000
    1   60   M  2000
    2   70   F  2000
    3   70   M  2000
    """
    if not isinstance(columns, Mapping | None):
        raise LexisError("grid takes named values, as in lexis.grid(age=[60, 70], sex='F').")
    series = {name: _column(name, value) for name, value in {**(columns or {}), **values}.items()}
    if empty := [name for name, own in series.items() if not len(own)]:
        raise LexisError(f"grid has no values for {listed(empty)}. Give at least one.")
    shape = [len(own) for own in series.values()]
    rows = math.prod(shape)
    sizes.check_result("The grid", "Give fewer values.", len(shape), rows=rows)
    positions = np.indices(shape).reshape(len(shape), rows)
    spread = {n: own.array.take(at) for (n, own), at in zip(series.items(), positions, strict=True)}
    return pd.DataFrame(spread, index=pd.RangeIndex(rows))


def _column(name: str, value: object) -> pd.Series:
    if isinstance(value, Mapping | set | frozenset):
        raise LexisError(f"{name} must be one value or a list of them, not {value!r}.")
    if isinstance(value, range):
        sizes.RESULT_VALUES.check(len(value), f"{name} has", "Give fewer values.")
    return as_series(value if _is_several(value) else [value]).reset_index(drop=True)


def read_newdata(newdata: Any, role: str = "newdata") -> pd.DataFrame:
    """Covariate settings as a pandas frame with a fresh index.

    They may be a frame of any library, a mapping of columns (single values are repeated), a list
    of mappings or a pandas row. None is one row with no columns.
    """
    if isinstance(newdata, pd.Series):
        newdata = dict(zip(newdata.index, newdata.to_numpy(), strict=True))
    if isinstance(newdata, list | tuple) and all(isinstance(row, Mapping) for row in newdata):
        names = dict.fromkeys(name for row in newdata for name in row)
        columns = {name: as_series([row.get(name, np.nan) for row in newdata]) for name in names}
        return pd.DataFrame(columns, index=range(len(newdata)))
    if newdata is not None and not isinstance(newdata, Mapping):
        return as_pandas(newdata, role)
    check_same_order(newdata or {})
    columns = {name: _column(name, value) for name, value in (newdata or {}).items()}
    lengths = {len(column) for column in columns.values()} - {1}
    if len(lengths) > 1:
        shown = ", ".join(f"{len(column)} for {name}" for name, column in columns.items())
        raise LexisError(
            f"{role} has different numbers of values: {shown}. Give one or equally many for each. "
            "For all combinations, use lexis.grid."
        )
    rows = lengths.pop() if lengths else 1
    spread = {n: c.array if len(c) == rows else c.array.repeat(rows) for n, c in columns.items()}
    return pd.DataFrame(spread, index=pd.RangeIndex(rows))


def _is_several(value: Any) -> bool:
    return pd.api.types.is_list_like(value, allow_sets=False)


def read_clock(series: pd.Series, role: str) -> np.ndarray:
    """A timescale's numbers or dates, as floats. NaN is a clock that has not started."""
    if series.dtype.kind in "fiu":
        times = series.to_numpy(float, na_value=np.nan)
    else:
        times = np.full(len(series), np.nan) if series.isna().all() else read_times(series, role)
    if np.isinf(times).any():
        raise LexisError(f"{role} is infinite. Give a finite time.")
    return times


def beside(
    data: pd.DataFrame, rows: np.ndarray | slice, results: Mapping[str, Any], suffix: str
) -> pd.DataFrame:
    """Some rows of the user's columns, and then ours. One of theirs with our name gets a suffix."""
    own = data.rename(columns={name: f"{name}_{suffix}" for name in results})
    values = (len(data) if isinstance(rows, slice) else len(rows)) * (data.shape[1] + len(results))
    return interruptibly(lambda: take_rows(own, rows).assign(**results), values)


def warn_if_reordered(newdata: Any, reference: Any, role: str = "newdata") -> None:
    """The rows of a contrast are paired by position. Warn if their labels pair them otherwise."""
    own, other = _row_labels(newdata), _row_labels(reference)
    if own is not None and other is not None and are_reordered(own, other):
        warn(
            f"{role} and reference have the same index in different orders, and their rows are "
            "paired by position. Put them in one order, or if that is meant, reset the index."
        )


def _row_labels(given: Any) -> pd.Index | None:
    if isinstance(given, Mapping):
        series = (value for value in given.values() if isinstance(value, pd.Series))
        return max((value.index for value in series), key=len, default=None)
    return given.index if isinstance(given, pd.DataFrame) else None


def read_reference(
    data: pd.DataFrame, reference: pd.DataFrame, known: Collection[str], role: str = "newdata"
) -> tuple[pd.DataFrame, list[str]]:
    """The reference of each row of `data` in a contrast, and the columns in which it differs.

    `known` are the columns of the model.
    """
    if len(reference) not in (1, len(data)):
        raise LexisError(
            f"reference has {counted(len(reference), 'row')} and {role} {len(data):,}. Give one "
            f"reference, or one for each {'row' if role == 'newdata' else role}."
        )
    other = take_rows(reference, np.arange(len(data)) % max(len(reference), 1))
    changed = [
        name for name in other.columns if name not in data or not _same(data[name], other[name])
    ]
    strangers = [name for name in changed if name not in known]
    if strangers and (strangers == changed or not set(strangers) <= set(data.columns)):
        name = min(strangers, key=data.columns.__contains__)
        raise LexisError(
            f"reference sets {name!r}, which is not in the model. Its columns are "
            f"{listed(dict.fromkeys(known), 30)}."
        )
    return other, changed


def _same(first: pd.Series, second: pd.Series) -> bool:
    return first.astype(object).equals(second.astype(object))
