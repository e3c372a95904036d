"""Ctrl-C during a long copy of arrays, which numpy itself would first finish."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

LONG_COPY = 2_000_000
"""In values."""


def interruptibly(copy: Callable[[], T], values: float) -> T:
    """Run `copy`, which has no side effects. If it is long, in a thread that Ctrl-C abandons."""
    if values < LONG_COPY or threading.current_thread() is not threading.main_thread():
        return copy()
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(copy())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([result], 0.1).done:  # a notebook's interrupt wakes no waiting thread
        pass
    return result.result()
