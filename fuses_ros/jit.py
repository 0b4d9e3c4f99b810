"""The one way that kernels are compiled: without the GIL, and cached on disk."""

from __future__ import annotations

import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

ONE, TWO = np.uint64(1), np.uint64(2)  # an unsigned index plus a plain number would be signed


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use.

    Numba caches beside the source or, in a read-only install, under the user's home. A robot's
    service account may have neither, and then gets a private folder among the temporary files.
    Arithmetic stays strict IEEE, because the proofs of the bounds rely on it.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write
        pass
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_cache())
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = configured


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(forceinline=True, **options)(function)


@inlined
def span(begin: int, end: int) -> range:
    """A range of unsigned indices, for which Numba skips its test for negative ones."""
    return range(np.uint64(begin), np.uint64(end))


@inlined
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    """Fill `target` from the start of `source`, many times as fast as Numba assigns a slice."""
    for x in range(len(target)):
        target[x] = source[x]


def _private_cache() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"fuses_ros-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # A cache is code that we will run, so nobody else may be able to write it.
    if hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o022):
        raise PermissionError(f"{folder} is not private")
    return folder
