"""Memory for new columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

_LEAST_BYTES, _MOST_BYTES = 1 << 19, 1 << 27


def recycled(shape: Any, dtype: Any = np.float64) -> np.ndarray:
    """`np.empty`, from Arrow's pool for middling sizes.

    numpy asks the system for new pages each time, and to touch those takes longer than to fill
    them. Arrow keeps freed pages for a moment. Larger arrays gain more from numpy's huge pages.
    """
    size = int(np.prod(shape, dtype=float)) * np.dtype(dtype).itemsize
    if not _LEAST_BYTES <= size <= _MOST_BYTES:
        return np.empty(shape, dtype)
    return np.frombuffer(pa.allocate_buffer(size), dtype).reshape(shape)


def check_rows(rows: np.ndarray, length: int) -> None:
    """Check the rows once for all columns, so that the copying of each need not."""
    if len(rows) and rows.max() >= length:
        raise IndexError(f"Row {rows.max()} is to be copied from a frame of {length} rows.")


def taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]` in recycled memory, after `check_rows`."""
    if values.dtype.hasobject:
        return values.take(rows)
    # To check the rows, numpy would fill a second array first.
    return values.take(rows, out=recycled(len(rows), values.dtype), mode="wrap")
