"""Independent pieces of work: whole fits on joblib workers, and passes over the rows on threads.

No number depends on how many workers or threads there are. The caller cuts the pieces, and their
results come back in order (`parallel_map`, `thread_map`). Each piece has a random stream of its
own (`generator`), and runs on one BLAS thread (`repeatable`). Threads help because NumPy and SciPy
let other threads run.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")


MOST_THREADS = 4  # more would wait for memory, and each holds its own temporary arrays
FEWEST_ROWS = 50_000  # smaller work is over before threads repay their start
_CORES_TAKEN = ContextVar("cores_taken", default=False)


def generator(seed: int, *place: int) -> np.random.Generator:
    """The random stream of one piece of work, which `place` names: a replicate's number, say."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def parallel_map(
    work: Callable[[Item], Value], items: Sequence[Item], batch: int = 1
) -> Iterator[Value]:
    """`work` of each item, in order, as the results arrive. A worker takes `batch` at a time."""
    from joblib import Parallel, delayed

    batches = (items[start : start + batch] for start in range(0, len(items), batch))
    tasks = (delayed(_run_batch)(work, batch_items) for batch_items in batches)
    for values in Parallel(return_as="generator")(tasks):
        yield from values


def _run_batch(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """One worker's task. The cores are taken, so a `parallel_map` inside it runs in sequence."""
    from joblib import parallel_config

    with repeatable(), cores_taken(), parallel_config(backend="sequential", n_jobs=1):
        return [work(item) for item in items]


class _OneBlasThread:
    """Holds BLAS to one thread while anyone is inside.

    The limit belongs to the whole process, and uses may nest or overlap across Python threads.
    So the first to enter sets it, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._libraries: ThreadpoolController | None = None  # slow to find, so found once
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController()
            if self._holders == 0:
                self._limit = self._libraries.limit(limits=1)
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


@contextmanager
def repeatable() -> Iterator[None]:
    """The setting for every fit: one BLAS thread, because several round differently.

    NumPy's floating-point warnings are off too, as each stage checks its numbers itself.
    """
    with _ONE_BLAS_THREAD, np.errstate(all="ignore"):
        yield


@contextmanager
def cores_taken() -> Iterator[None]:
    """For work that already runs beside other work, and so should start no threads."""
    token = _CORES_TAKEN.set(True)
    try:
        yield
    finally:
        _CORES_TAKEN.reset(token)


def thread_count() -> int:
    """The cores that this process may use, or SEMILONG_THREADS."""
    asked = os.environ.get("SEMILONG_THREADS", "")
    if asked.isdecimal():
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


def thread_map(work: Callable[[Item], Value], items: Iterable[Item], rows: int) -> Iterator[Value]:
    """`work` of each item, in order. `rows` is the size of the whole job."""
    if rows < FEWEST_ROWS or _CORES_TAKEN.get() or thread_count() < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(thread_count())
    try:
        # A copy of the context carries NumPy's floating-point settings to the thread.
        futures = [pool.submit(copy_context().run, work, item) for item in items]
        futures.reverse()
        while futures:  # each result is let go as soon as it is used
            yield futures.pop().result()
    finally:
        pool.shutdown(cancel_futures=True)
