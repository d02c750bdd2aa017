"""Faulting fresh memory in takes a quarter of a large fit. With glibc, these do it once, and ahead of need."""

import sys
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any

from semilong.common.errors import SemilongError

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_MAX, M_ARENA_MAX = -1, -2, -4, -8
MADV_HUGEPAGE = 14
BYTES_PER_FILE_BYTE = 5  # less than any fit of a whole file uses
SMALLEST, LARGEST = 1 << 26, 1 << 29
_libc: Any = None  # set once the heap keeps what is freed


def keep_freed_memory() -> None:
    global _libc
    if sys.platform == "linux":
        import ctypes

        if hasattr(libc := ctypes.CDLL(None), "mallopt"):
            for option, value in ((M_MMAP_MAX, 0), (M_TRIM_THRESHOLD, 2**31 - 1), (M_TOP_PAD, 2**24), (M_ARENA_MAX, 1)):
                libc.mallopt(option, value)
            _libc = libc


def prepare_for(spec: Path, data: Path | None) -> None:
    """Touches the memory that a large data file will need, on the core that idles while the libraries load."""
    from semilong.spec.document import load_document

    if _libc is None or not spec.is_file():
        return
    with suppress(SemilongError, OSError, KeyError, TypeError, ValueError):  # loading the job will say what is wrong
        size = BYTES_PER_FILE_BYTE * (data or spec.parent / load_document(spec).content["data"]["path"]).stat().st_size
        if size >= SMALLEST:
            Thread(target=_touch, args=(min(size, LARGEST),), daemon=True).start()


def _touch(size: int) -> None:
    import ctypes

    block = ctypes.c_void_p()
    if _libc.posix_memalign(ctypes.byref(block), ctypes.c_size_t(4096), ctypes.c_size_t(size)) == 0:
        _libc.madvise(block, ctypes.c_size_t(size), MADV_HUGEPAGE)
        _libc.memset(block, 0, ctypes.c_size_t(size))
        _libc.free(block)
