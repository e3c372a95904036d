"""Every limit of size. A call that can multiply its input counts first, and refuses here.

Each limit lies above what real studies need, and below what exhausts an ordinary computer. The
manual's table of them is in docs/large-data.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lexis.core.errors import LexisError, OutOfMemoryError


@dataclass
class Limit:
    """The most of one thing that lexis will make. `most` may be raised on a large computer."""

    name: str
    most: int
    unit: str

    def check(self, size: float, cause: str, way_out: str, product: str = "") -> None:
        """Refuse a `size` above the limit, as "<cause> <size> <unit>, more than ... <way_out>"."""
        if size > self.most:
            shown = f"{size:,.0f}" if size < 1e15 else f"{size:.3g}"
            raise LexisError(
                f"{cause} {shown} {self.unit}{product and f' ({product})'}, more than the limit of "
                f"{self.most:,} (lexis.sizes.{self.name}). {way_out}"
            )


SPLIT_ROWS = 100_000_000
"""The default of `max_rows` in `split`."""

CUT_EVENTS = 15
"""The kinds of event in `cut_many`. It is fixed: a history, a digit for each, must fit 63 bits."""

UNPACKED_BYTES = Limit("UNPACKED_BYTES", 2_000_000_000, "bytes")
"""What a compressed file may hold, such as gzip, a workbook, Parquet, Arrow or SPSS."""

BREAKS = Limit("BREAKS", 10_000_000, "bands")
"""On one timescale, from `every`."""

TABLE_CELLS = Limit("TABLE_CELLS", 30_000_000, "cells")
"""The cells with follow-up in a table of person-time."""

RATE_CELLS = Limit("RATE_CELLS", 50_000_000, "cells")
"""The grid of a `RateTable`."""

RESULT_VALUES = Limit("RESULT_VALUES", 200_000_000, "values")
"""Rows times columns of a table of estimates or predictions."""

WORKING_VALUES = Limit("WORKING_VALUES", 400_000_000, "values")
"""The arrays that a method holds at one time, such as a design matrix."""

COPIED_ROWS = Limit("COPIED_ROWS", 100_000_000, "rows")
"""The rows that `stack` and `simulate` make in memory."""

SIMULATED_STAYS = Limit("SIMULATED_STAYS", 1_000, "stays")
"""The stays of one simulated person."""

STATES = Limit("STATES", 10_000, "states")
"""The states of a frame."""

COEFFICIENTS = Limit("COEFFICIENTS", 6_000, "coefficients")
"""The columns of a model."""

SPLINE_COLUMNS = Limit("SPLINE_COLUMNS", 500, "columns")
"""From `df=` or `degree=`. The work grows with their cube."""

LEVELS_LIKE_IDS = Limit("LEVELS_LIKE_IDS", 1_000, "levels")
"""The levels of a factor that has nearly one for each person."""

COMPARED_GROUPS = Limit("COMPARED_GROUPS", 2_000, "groups")
"""The groups of a log-rank test."""

INTEGRATION_STEPS = Limit("INTEGRATION_STEPS", 50_000_000, "steps")
"""The steps along one life line, from `step=`."""

DRAWN_CELLS = Limit("DRAWN_CELLS", 4_000_000, "cells")
"""The cells of a plotted surface."""

DRAWN_STATES = Limit("DRAWN_STATES", 100, "states")
"""The boxes of a diagram of states."""


@contextmanager
def within_memory() -> Iterator[None]:
    """Give the ways out when memory runs out below the limits."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        raise OutOfMemoryError(
            "This call needs more memory than is free. Use wider bands, fewer groups or fewer "
            "columns. tabulate, rates and smr need no split, and a lazy polars or Dask frame is "
            "worked through in batches."
        ) from error


def check_result(task: str, way_out: str, columns: int, **counts: int) -> None:
    """Refuse a table with a row for each combination of `counts`, such as groups=2, times=10."""
    size = float(columns)
    for count in counts.values():
        size *= count
    product = " x ".join(f"{n:,} {name}" for name, n in {**counts, "columns": columns}.items())
    RESULT_VALUES.check(size, f"{task} would give", way_out, product)
