"""Spare our programs the processor time that their libraries waste at the start and the end."""

from __future__ import annotations

import atexit
import gc
import os


def let_blas_threads_sleep() -> None:
    """Call it before NumPy is imported.

    NumPy, SciPy and OpenCV each bring an OpenBLAS, whose idle threads spin for a tenth of a second
    after they start and after each product. That takes a core from the network.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # 2^16 cycles


def skip_last_collections() -> None:
    """Exit without Python's searches for garbage among Numba's objects, which take 0.3 s.

    Whatever must be closed has to be closed, or collected, before the exit.
    """
    atexit.register(gc.freeze)
