"""Independent pieces of work, on whatever workers the caller has set up. The numbers never depend on the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")
_LOCK, _holders = Lock(), 0
_limit: Any = None


def generator(seed: int, *place: int) -> np.random.Generator:
    """The random stream of one piece of work."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def parallel_map(
    work: Callable[[Item], Value], items: Sequence[Item], batch: int = 1
) -> Iterator[Value]:
    """`work` of each item, in order, as the results arrive."""
    from joblib import Parallel, delayed

    batches = (
        delayed(_alone)(work, items[start : start + batch]) for start in range(0, len(items), batch)
    )
    for values in Parallel(return_as="generator")(batches):
        yield from values


def _alone(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    from joblib import parallel_config

    with repeatable(), parallel_config(backend="sequential", n_jobs=1):
        return [work(item) for item in items]


@contextmanager
def repeatable() -> Iterator[None]:
    """One BLAS thread, because several round differently. Each stage checks its own numbers, so NumPy is silenced."""
    global _holders, _limit
    with _LOCK:  # the limit is the whole process's, so the first thread in sets it and the last one out lifts it
        _limit, _holders = _limit if _holders else _libraries().limit(limits=1), _holders + 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _LOCK:
            if not (_holders := _holders - 1):
                _limit.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
