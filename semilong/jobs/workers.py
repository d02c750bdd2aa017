"""Sets up the workers that bootstraps, batches and studies run on."""

import logging
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager

from semilong.common.errors import FitError, SpecError

PATIENCE = 5  # seconds to wait for a scheduler; its first worker gets three times as long


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Inside, `parallel_map` runs on `jobs` processes, or on the Dask scheduler if given."""
    if scheduler is None and jobs == 1:
        yield
        return
    from joblib import parallel_config

    try:
        backend = parallel_config(n_jobs=jobs) if scheduler is None else _cluster(scheduler)
        with backend:
            yield
    except (BrokenExecutor, CancelledError) as error:
        raise FitError(
            f"A worker was lost ({type(error).__name__}), perhaps for lack of memory. "
            "Run it again with fewer --jobs, or check the cluster."
        ) from None


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    """Connects joblib to a Dask scheduler that has at least one worker."""
    from joblib import parallel_config

    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SpecError(
            "--scheduler needs the 'dask' extra. In semilong's folder, run pip install '.[dask]'."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=PATIENCE)
    except (OSError, ValueError) as error:
        raise SpecError(
            f"Cannot reach a Dask scheduler at {address} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * PATIENCE)
        except TimeoutError:
            raise SpecError(
                f"The scheduler at {address} has no workers. "
                f"Start some with `dask worker {address}`."
            ) from None
        try:
            with parallel_config(backend="dask", n_jobs=-1):
                yield
        except KilledWorker:
            raise BrokenExecutor from None
