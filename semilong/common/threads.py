"""Large pieces of array work on a few threads, since NumPy and SciPy let other threads run.

The caller cuts the pieces, and their results come back in order. So no number depends on how many
threads there are.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

MOST_THREADS = 4  # more would wait for memory, and each holds its own temporary arrays
FEWEST_ROWS = 50_000  # smaller work is over before threads repay their start
_CORES_TAKEN = ContextVar("cores_taken", default=False)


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
