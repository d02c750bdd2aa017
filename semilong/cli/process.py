"""The `semilong` program: the commands, in a process tuned for one short job on large arrays."""

import gc
import os

from semilong.cli import main
from semilong.cli.heap import keep_freed_memory

# New objects between two collections. Importing makes a million objects and no garbage, and at the
# default the collector would walk them again and again.
COLLECTION_THRESHOLD = 500_000


def start() -> None:
    # A fit uses one thread, so a pool of them would only be started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    gc.set_threshold(COLLECTION_THRESHOLD)
    try:
        main()
    finally:
        gc.freeze()  # spares the collection that Python makes as it exits
