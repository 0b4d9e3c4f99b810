"""A lidar's sweep, and its points at one moment."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from .transforms import Moment, inverse


class Sweep(NamedTuple):
    points: np.ndarray  # (N, 3) float32 metres in `frame`; NaN where nothing returned
    seconds: np.ndarray  # (N,) float32, from `when` to each point; empty if they have no times
    when: Moment  # of its middle
    frame: str
    is_planar: bool = False  # as a 2D scan is, which cannot tell the ground
    is_open: bool = False  # whether it reports that some beams met nothing in range


def deskewed(sweep: Sweep, pose_at: Callable[[Moment], np.ndarray]) -> np.ndarray:
    """Its points as the lidar would have had them at `sweep.when`, if the world stood still.

    `pose_at` gives the lidar's (4, 4) pose in the world.
    """
    half = float(max(sweep.seconds.max(initial=0), -sweep.seconds.min(initial=0)))
    if not half:
        return sweep.points
    first, middle, last = (pose_at(sweep.when.after(seconds)) for seconds in (-half, 0, half))
    first, last = (inverse(middle) @ np.array([first, last]) - np.eye(4))[:, :3]
    terms = (last - first) / (2 * half), (last + first) / (2 * half**2)
    return _moved(sweep.points, sweep.seconds, *(tuple(m.astype("f4").ravel()) for m in terms))


@kernel
def _moved(
    points: np.ndarray, seconds: np.ndarray, a: tuple[float, ...], b: tuple[float, ...]
) -> np.ndarray:
    """Each point by the pose I + a t + b t², which passes through the three known ones."""
    flat, moved = points.ravel(), np.empty(points.size, np.float32)
    for i in range(len(seconds)):
        x, y, z, t = flat[3 * i], flat[3 * i + 1], flat[3 * i + 2], seconds[i]
        moved[3 * i] = x + t * (_row(a, 0, x, y, z) + t * _row(b, 0, x, y, z))
        moved[3 * i + 1] = y + t * (_row(a, 4, x, y, z) + t * _row(b, 4, x, y, z))
        moved[3 * i + 2] = z + t * (_row(a, 8, x, y, z) + t * _row(b, 8, x, y, z))
    return moved.reshape(-1, 3)


@inlined
def _row(m: tuple[float, ...], first: int, x: float, y: float, z: float) -> float:
    return m[first] * x + m[first + 1] * y + m[first + 2] * z + m[first + 3]
