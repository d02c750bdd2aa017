"""The `semilong` program: the commands, in a process tuned for one short job on large arrays."""

import gc
import os

from semilong.cli import main
from semilong.cli.heap import keep_freed_memory


def start() -> None:
    os.environ.setdefault(
        "OPENBLAS_NUM_THREADS", "1"
    )  # a fit uses one thread, so a pool would only be started
    keep_freed_memory()
    # Importing makes a million objects and no garbage, and the collector would walk them again and again.
    gc.set_threshold(500_000)
    try:
        main()
    finally:
        gc.freeze()
