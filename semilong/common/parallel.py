"""Independent pieces of work, on whatever joblib workers the caller has set up.

The numbers never depend on the workers: each piece has a random stream of its own (`generator`),
runs on one BLAS thread (`repeatable`), and is returned in order (`parallel_map`).
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from semilong.common.threads import cores_taken

Item = TypeVar("Item")
Value = TypeVar("Value")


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
