"""The `semilong` program: the commands, in a process tuned for one short job on large arrays."""

import gc
import os
import sys

from semilong.cli import main

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_MAX, M_ARENA_MAX = -1, -2, -4, -8


def _keep_freed_memory() -> None:
    """glibc returns each large array to the system, and faulting the next one in takes a quarter of a large fit."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for option, value in ((M_MMAP_MAX, 0), (M_TRIM_THRESHOLD, 2**31 - 1), (M_TOP_PAD, 2**24), (M_ARENA_MAX, 1)):
                mallopt(option, value)


def start() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a fit uses one thread, so a pool would only be started
    _keep_freed_memory()
    # Importing makes a million objects and no garbage, and the collector would walk them again and again.
    gc.set_threshold(500_000)
    try:
        main()
    finally:
        gc.freeze()
