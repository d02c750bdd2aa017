"""Has glibc's allocator reuse the memory of freed arrays.

By default a large array's memory goes back to the system when it is freed, and the next array pays
a page fault for each of its pages. Without these settings a Gaussian fit of a million rows takes
about a tenth longer.
"""

import sys

# The options of mallopt(3), as malloc.h numbers them.
M_TRIM_THRESHOLD = -1
M_TOP_PAD = -2
M_MMAP_MAX = -4
M_ARENA_MAX = -8

SETTINGS = {
    M_MMAP_MAX: 0,  # large blocks come from the heap too, where they can be reused
    M_TRIM_THRESHOLD: 2**31 - 1,  # the heap shrinks only once 2 GiB are free at its top
    M_TOP_PAD: 2**24,  # it grows by 16 MiB more than is asked for
    M_ARENA_MAX: 1,  # every thread uses this one heap
}


def keep_freed_memory() -> None:
    """Applies to the whole process, so only the program calls it, and never the library."""
    if sys.platform == "linux":
        import ctypes

        libc = ctypes.CDLL(None)
        if hasattr(libc, "mallopt"):
            for option, value in SETTINGS.items():
                libc.mallopt(option, value)
