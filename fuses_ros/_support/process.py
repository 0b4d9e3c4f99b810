"""Spare our programs the processor time that their libraries waste at the start and the end."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h


def let_blas_threads_sleep() -> None:
    """Call it before NumPy is imported.

    NumPy, SciPy and OpenCV each bring an OpenBLAS, whose idle threads spin for a tenth of a second
    after they start and after each product. That takes a core from the network.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # 2^16 cycles


def keep_freed_memory() -> None:
    """Have glibc keep a frame's arrays for the next frame, and not give them back to the system.

    Touching fresh pages costs a node over a millisecond a frame. The user's own tuning wins.
    """
    if not any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        with suppress(OSError, AttributeError, TypeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
            mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)


def skip_last_collections() -> None:
    """Exit without Python's searches for garbage among Numba's objects, which take 0.3 s.

    Whatever must be closed has to be closed, or collected, before the exit.
    """
    atexit.register(gc.freeze)
