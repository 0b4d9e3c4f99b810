"""Small helpers of the lidar's kernels: angles, poses and a hash table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.jit import ONE, inlined

EMPTY = -1
F: Any = np.float32  # for constants, so that a loop over float32 points stays in that type
Rows = tuple[float, ...]  # a pose's first three rows; a kernel keeps them in registers


def rows_of(pose: np.ndarray) -> Rows:
    return tuple(pose[:3].ravel().tolist())


@inlined
def moved(m: Rows, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0] * x + m[1] * y + m[2] * z + m[3],
        m[4] * x + m[5] * y + m[6] * z + m[7],
        m[8] * x + m[9] * y + m[10] * z + m[11],
    )


@inlined
def degrees_of(y: float, x: float) -> float:
    """As `atan2`, but quick: in degrees between -180 and 180, to within 0.1."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + F(1e-12))
    angle = ratio * (F(45) + (F(1) - ratio) * (F(14.02) + F(3.8) * ratio))
    angle = F(90) - angle if abs(y) > abs(x) else angle
    return math.copysign(F(179.999) - angle if x < 0 else angle, y)


@inlined
def new_table(entries: int) -> np.ndarray:
    """For up to so many keys: rows of a key and its value, which is `EMPTY` in a free row."""
    size = 64
    while size < 2 * entries:
        size *= 2
    return np.full((size, 2), EMPTY, np.int64)


@inlined
def row_of(table: np.ndarray, key: int) -> np.uint64:
    """The row that holds a key, or else the free one for it."""
    mask = np.uint64(len(table) - 1)
    row = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40) & mask
    while table[row, 1] != EMPTY and table[row, 0] != key:
        row = (row + ONE) & mask
    return row
