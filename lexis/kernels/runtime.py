"""How kernels are compiled, and how they are spread over threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np

from lexis.errors import LexisError

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

TOLERANCE = 1e-8
"""Times closer than this are the same time."""

CHUNK_ROWS = 65_536
"""Chunks never depend on the thread count, so neither does the order of any sum."""

_threads: int = numba.config.NUMBA_NUM_THREADS


def kernel(function: F) -> F:
    """Compile `function` on first use, without the GIL, cached on disk where that is possible."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # numba found no folder that it may write to
        return cast(F, compiled)
    save = compiled._cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:  # a full disk, or files that another user wrote
            compiled._cache.disable()

    compiled._cache.save_overload = save_if_possible
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile `function` into the kernels that call it.

    Keep it in their file: numba's disk cache notices changes to that file alone.
    """
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def set_threads(threads: int) -> int:
    """Set how many threads lexis uses, and return the previous number.

    The default is one per core, or the environment variable ``NUMBA_NUM_THREADS``.
    Results do not depend on the number.

    Examples
    --------
    >>> before = lexis.set_threads(1)
    >>> lexis.set_threads(before)
    1
    """
    global _threads
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise LexisError(f"threads must be a whole number, 1 or more, not {threads!r}.")
    previous, _threads = _threads, int(threads)
    return previous


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield `function(item)` in the order of `items`, working only a few items ahead."""
    items = list(items)
    if _threads == 1 or len(items) < 2:
        yield from map(function, items)
        return
    # A pool per call costs microseconds, and leaves no threads behind for a fork to lose.
    with ThreadPoolExecutor(_threads) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * _threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@contextmanager
def in_background(function: Callable[[T], R], items: Iterable[T]) -> Iterator[Iterator[R]]:
    """Start `function` on all `items`, and give their results, while the caller does other work."""
    if _threads == 1:
        yield map(function, items)
        return
    with ThreadPoolExecutor(_threads) as pool:
        yield pool.map(function, items)


def map_chunks(function: Callable[[slice], R], rows: int, size: int = CHUNK_ROWS) -> Iterator[R]:
    """Yield `function(chunk)` for consecutive slices of `rows` rows, in order."""
    return in_parallel(function, (slice(at, min(at + size, rows)) for at in range(0, rows, size)))


def run_chunks(function: Callable[[slice], object], rows: int, size: int = CHUNK_ROWS) -> None:
    """Call `function` on every chunk, for what it writes."""
    deque(map_chunks(function, rows, size), maxlen=0)
