"""Imports the rest of the program on a second core while a large text file is parsed.

The parser lets other threads run, and docs/performance.md says what that is worth. So `jobs/` and
all that reads a spec or a file must import neither SciPy nor the pipeline at the top.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from semilong.common.parallel import thread_count

THE_REST = "semilong.store.files"  # which imports the pipeline
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")  # other formats import their readers as they go
FEWEST_BYTES = 5_000_000
SWITCH_INTERVAL = 1e-4  # seconds: the parser needs the interpreter briefly, hundreds of times


@contextmanager
def importing_meanwhile(path: Path) -> Iterator[None]:
    """For reading the file at `path`. An import that fails here fails again where it is needed."""
    if THE_REST in sys.modules or thread_count() < 2 or not _is_large_text(path):
        yield
        return
    usual_interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        with ThreadPoolExecutor(1) as helper:
            helper.submit(import_module, THE_REST)
            yield
    finally:
        sys.setswitchinterval(usual_interval)


def _is_large_text(path: Path) -> bool:
    try:
        return path.suffix.lower() in TEXT_SUFFIXES and path.stat().st_size >= FEWEST_BYTES
    except OSError:  # the reader says why
        return False
