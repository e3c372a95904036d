"""How kernels are compiled, and how they are spread over threads."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import update_wrapper, wraps
from threading import Event, Lock, local
from time import perf_counter
from typing import Any, TypeVar, cast

import numpy as np

from lexis.core.errors import LexisError
from lexis.core.on_demand import collector_paused
from lexis.kernels.cores import default_threads, one_blas_thread

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

TOLERANCE = 1e-8
"""Times closer than this are the same time."""

CHUNK_ROWS = 65_536
"""Chunks never depend on the thread count, so neither does the order of any sum."""

_patience = 0.5
"""The seconds that stand-ins may still take. After that, loading the kernels pays."""
_threads = default_threads()
_loading = Lock()
_worker = local()
_resting: deque[_Pool] = deque(maxlen=1)
"""The threads of the last call. Those of a pool that is dropped end by themselves."""
if hasattr(os, "register_at_fork"):  # a fork has none of its parent's threads
    os.register_at_fork(after_in_child=_resting.clear)


class _Pool(ThreadPoolExecutor):
    """Threads that can be told that nobody waits for their results any more."""

    def __init__(self, threads: int) -> None:
        self.threads, self.abandoned = threads, Event()
        super().__init__(threads, initializer=setattr, initargs=(_worker, "stop", self.abandoned))


def checkpoint() -> None:
    """End a worker's long task after an error or Ctrl-C, which only reach the calling thread."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


class _Deferred:
    """Stands for a compiled function, so that numba is not imported before one is called.

    Its attributes are those of numba's dispatcher, by which other kernels can call it too.
    """

    def __init__(self, function: Callable[..., Any], build: Callable[[], Any]) -> None:
        update_wrapper(self, function)
        self._name, self._build, self._built = function.__qualname__, build, None
        self._stand_in: Callable[..., Any] | None = None

    def _load(self) -> Any:
        if self._built is None:
            with _loading, collector_paused():
                if self._built is None:
                    self._built = self._build()
        return self._built

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        global _patience
        if self._built is None and self._stand_in is not None and _patience > 0:
            begun = perf_counter()
            result = self._stand_in(*arguments, **keywords)
            _patience -= perf_counter() - begun
            if result is not NotImplemented:
                return result
        return self._load()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._load(), name)

    def __reduce__(self) -> str:
        return self._name


def kernel(function: F, **options: Any) -> F:
    """Compile `function` on first use, without the GIL, cached on disk where that is possible."""

    def build() -> Any:
        import numba

        if numba.config.DISABLE_JIT:
            return _interpreted(function)
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        compiled.compile = collector_paused()(compiled.compile)
        with suppress(RuntimeError):  # numba found no folder that it may write to
            compiled.enable_caching()
            _make_dispensable(compiled._cache)
        return compiled

    return cast(F, _Deferred(function, build))


def stand_in(plain: Callable[..., Any]) -> Callable[[F], F]:
    """Let `plain`, in numpy, do a kernel's first calls, so that a small job never waits for numba.

    It must give the same result to the last bit, or else NotImplemented before it writes anything.
    """

    def attach(compiled: F) -> F:
        cast(_Deferred, compiled)._stand_in = plain
        return compiled

    return attach


def read_only(values: Any, dtype: Any = np.float64) -> np.ndarray:
    """One form of input, copied only if need be, so that a kernel is compiled just once."""
    values = np.ascontiguousarray(values, dtype).view()
    values.flags.writeable = False
    return values


def summing_kernel(function: F) -> F:
    """A `kernel` whose sums may run in vector registers, in an order that the compiler fixes."""
    return kernel(function, fastmath={"reassoc", "contract"})


def _interpreted(function: F) -> F:
    """`function` as plain Python, with the arithmetic of compiled code.

    That divides by zero without a word, and computes in 64 bits on narrower integers, where numpy
    would wrap round.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        narrow = {
            at: value.copy()
            for at, value in enumerate(arguments)
            if isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.itemsize < 8
        }
        wide = [
            narrow[at].astype(np.int64) if at in narrow else v for at, v in enumerate(arguments)
        ]
        with np.errstate(all="ignore"):
            result = function(*wide, **keywords)
        for at, before in narrow.items():
            if (written := wide[at] != before).any():  # other threads may write to the rest
                arguments[at][written] = wide[at][written]
        return result

    return cast(F, call)


def _make_dispensable(cache: Any) -> None:
    """Let no fault of a kernel's disk cache cost more than compiling it again."""
    load, save = cache.load_overload, cache.save_overload

    def load_if_possible(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            try:
                cache.flush()
            except OSError:
                cache.disable()
            return None

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception:  # a full disk, or files that another user or process wrote
            cache.disable()

    cache.load_overload, cache.save_overload = load_if_possible, save_if_possible


def inlined(function: F) -> F:
    """Compile `function` into the kernels that call it.

    Keep it in their file: numba's disk cache notices changes to that file alone.
    """

    def build() -> Any:
        import numba

        return numba.njit(inline="always", error_model="numpy")(function)

    return cast(F, _Deferred(function, build))


def set_threads(threads: int) -> int:
    """Set how many threads lexis uses, and return the previous number.

    The default is one per core, within a container's CPU quota, or else the environment variable
    ``NUMBA_NUM_THREADS`` if that is set. Results do not depend on the number.

    Examples
    --------
    >>> import lexis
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
    if len(items) < 2:
        yield from map(function, items)
        return
    # With one thread too, since the order of BLAS's sums depends on how many it has.
    with one_blas_thread(), _pool(keep=True) as pool:
        if _threads == 1:
            yield from map(function, items)
            return
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(_start(pool, function, item))
            if len(running) > 2 * _threads:
                yield _result(running.popleft())
        while running:
            yield _result(running.popleft())


@contextmanager
def in_background(function: Callable[[T], R], items: Iterable[T]) -> Iterator[Iterator[R]]:
    """Start `function` on all `items`, and give their results, while the caller does other work."""
    # Throughout, or the background's own parallel work would change BLAS's sums at chance moments.
    with one_blas_thread(), _pool() as pool:
        if _threads == 1:
            yield map(function, items)
        else:
            yield map(_result, [_start(pool, function, item) for item in items])


@contextmanager
def _pool(keep: bool = False) -> Iterator[ThreadPoolExecutor]:
    """Threads for one call. A caller that leaves no work behind may `keep` them for the next.

    New threads find no freed memory to reuse, and to touch new pages is slow.
    """
    pool = None
    with suppress(IndexError):
        pool = _resting.pop()
    if pool is None or pool.threads != _threads:
        pool = _Pool(_threads)
    is_kept = False
    try:
        yield pool
        is_kept = keep
    finally:
        if is_kept:
            _resting.append(pool)
        else:
            pool.abandoned.set()
            pool.shutdown(cancel_futures=True)  # after an error or Ctrl-C, nothing more is begun


def _start(pool: ThreadPoolExecutor, function: Callable[[T], R], item: T) -> Future[R]:
    """Run `function(item)` in the pool, or in this thread if the pool refuses.

    It does once the main thread has ended, and where the system allows no more threads. It may
    then have queued the work all the same, hence the lock.
    """
    future: Future[R] = Future()
    once = Lock()

    def run() -> None:
        if once.acquire(blocking=False):
            try:
                future.set_result(function(item))
            except BaseException as error:
                future.set_exception(error)

    try:
        pool.submit(run)
    except RuntimeError:
        run()
    return future


def _result(future: Future[R]) -> R:
    """Wait in short spells: an endless wait misses a Ctrl-C that the system gave another thread."""
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def map_chunks(function: Callable[[slice], R], rows: int, size: int = CHUNK_ROWS) -> Iterator[R]:
    """Yield `function(chunk)` for consecutive slices of `rows` rows, in order."""
    return in_parallel(function, (slice(at, min(at + size, rows)) for at in range(0, rows, size)))


def even_chunks(rows: int, most: int) -> list[slice]:
    """Slices of equal length, `most` at most, and in pairs unless the rows are few. Never none."""
    count = 1 if 3 * rows <= most else 2 * -(-rows // (2 * most))
    return [slice(rows * at // count, rows * (at + 1) // count) for at in range(count)]


def run_chunks(function: Callable[[slice], object], rows: int, size: int = CHUNK_ROWS) -> None:
    """Call `function` on every chunk, for what it writes."""
    deque(map_chunks(function, rows, size), maxlen=0)
