"""A lock between runs that goes with its process and leaves no file behind.

On Unix, filelock keeps its file: a run that had opened a file since removed would hold a lock
that no other run sees. So here only the holder removes the file, and a run that gains the lock
checks that its file is still there. Windows removes no open file, and needs no such check.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filelock import BaseFileLock

LOCK_MODE = 0o666  # whoever shares the folder must be able to wait for the lock


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds other runs back, where the file system can."""
    from filelock import FileLock

    # A soft lock is the mere presence of a file, and would outlast a killed run.
    lock = FileLock(path, mode=LOCK_MODE, fallback_to_soft=False)
    with ExitStack() as stack:
        stack.callback(lock.release)
        # Without locks the results are still written.
        with suppress(OSError, NotImplementedError):
            while not _acquire(lock, path):
                lock.release()
        # Not reached by a run that is interrupted while it waits, as the file is another's.
        stack.callback(_remove, path)
        yield


def _remove(path: Path) -> None:
    """Windows refuses this, and there filelock removes the file on release."""
    with suppress(OSError):
        path.unlink()


def _acquire(lock: "BaseFileLock", path: Path) -> bool:
    """Waits for the lock. True if `path` named one and the same file throughout the wait."""
    if os.name == "nt":
        lock.acquire()
        return True
    with ExitStack() as stack:
        before = None
        with suppress(FileNotFoundError):
            # While the file is open, no new file can take its inode.
            before = os.fstat(stack.enter_context(path.open("rb")).fileno())
        lock.acquire()
        try:
            return before is not None and os.path.samestat(before, path.stat())
        except FileNotFoundError:
            return False
