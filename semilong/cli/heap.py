"""Faulting fresh memory in takes a quarter of a large fit. With glibc, these do it once, and ahead of need."""

import sys
from typing import Any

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
            for option, value in (
                (M_MMAP_MAX, 0),
                (M_TRIM_THRESHOLD, 2**31 - 1),
                (M_TOP_PAD, 2**24),
                (M_ARENA_MAX, 1),
            ):
                libc.mallopt(option, value)
            _libc = libc
