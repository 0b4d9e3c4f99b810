"""Which pixels make the thinned clouds of obstacles and of free space."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from ..vision.depth.image import Depth
from ..vision.depth.points import metres
from .roles import FREE, NEITHER, OBSTACLE, Scene, depth_steps, is_flying, role_of

VOXEL_BITS = 20  # for each axis of a voxel's key
DENSE_RANGE_M = 6.0  # out to which the samples are close enough to meet every cube
MAX_STRIDE = 8


class Picks(NamedTuple):
    """Points that are each on the ray of a pixel."""

    pixels: np.ndarray  # (N,) int32 flat indices
    depths: np.ndarray  # (N,) float32 metres along the optical axis

    def where(self, chosen: np.ndarray) -> Picks:
        return Picks(self.pixels[chosen], self.depths[chosen])


NO_PICKS = Picks(np.empty(0, np.int32), np.empty(0, np.float32))


def thinned(
    scene: Scene, depth: Depth, spacing: float, marks: Picks = NO_PICKS
) -> tuple[Picks, Picks]:
    """One point in each cube of `spacing` metres: of obstacles and `marks`; of free ground."""
    assert depth.intrinsics
    stride = min(max(int(min(depth.intrinsics[:2]) * spacing / DENSE_RANGE_M), 1), MAX_STRIDE)
    pixels, depths, is_free = _thinned(scene, marks, 1 / spacing, stride, *depth_steps(depth))
    found = Picks(pixels, depths)
    return found.where(~is_free), found.where(is_free)


@kernel
def _thinned(
    scene: Scene, marks: Picks, per_metre: float, stride: int, zoom: int, steepest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first sample of each role in each voxel that is not flying, and whether it is free.

    Every row gives one pixel in `stride`, each from other columns than the last row's. `zoom` and
    `steepest` are from `depth_steps`.
    """
    values, unit, rays, _ = scene.readings
    (height, width), count, slots = values.shape, 0, 2
    pixels = np.empty(height * -(-width // stride) + len(marks.pixels), np.int32)
    depths, is_free = np.empty(len(pixels), np.float32), np.zeros(len(pixels), np.bool_)
    cells = np.arange(width) // scene.ground.cell
    while slots < 1.25 * len(pixels):
        slots *= 2
    taken = np.zeros(slots, np.int64)  # a hash set of voxels' keys
    for y in range(height):
        last, v = 0, y // scene.ground.cell
        for x in range(y % stride, width, stride):
            z = metres(values[y, x], unit)
            role = role_of(scene, y, x, v, cells[x], z) if z > 0 else NEITHER
            if role == NEITHER:
                continue
            key, start = _voxel(rays[0, y, x], rays[1, y, x], z, per_metre, role)
            if key == last or not key:
                continue
            slot = _slot(taken, key, start)
            if not taken[slot]:
                if is_flying(values, y, x, zoom, steepest):
                    continue
                taken[slot], pixels[count], depths[count] = key, y * width + x, z
                is_free[count], count = role == FREE, count + 1
            last = key
    for n, pixel in enumerate(marks.pixels):
        (y, x), z = divmod(pixel, width), marks.depths[n]
        key, start = _voxel(rays[0, y, x], rays[1, y, x], z, per_metre, OBSTACLE)
        slot = _slot(taken, key, start)
        if key and not taken[slot]:
            taken[slot], pixels[count], depths[count], count = key, pixel, z, count + 1
    return pixels[:count], depths[:count], is_free[:count]


@inlined
def _voxel(x: float, y: float, depth: float, per_metre: float, role: int) -> tuple[Any, Any]:
    """The key and the hash of a point on the ray (x, y, 1). The key is 0 if it is out of reach.

    Far voxels are two or four times as wide.
    """
    limit, z = np.float32(2.0 ** (VOXEL_BITS - 1)), depth * np.float32(per_metre)
    across, down = x * z, y * z
    if not abs(across) + abs(down) + z < limit - 1:
        return 0, 0
    far = depth if role == FREE else depth / 2
    coarse = -4 if far > 2 * DENSE_RANGE_M else -2 if far > DENSE_RANGE_M else -1
    i = (np.int64(np.floor(across)) + np.int64(limit)) & coarse
    j, k = (np.int64(np.floor(down)) + np.int64(limit)) & coarse, np.int64(z) & coarse
    key = ((i << VOXEL_BITS | j) << VOXEL_BITS | k) << 2 | role
    return key, i * 7 + j * 104_729 + k * 1_299_709


@inlined
def _slot(taken: np.ndarray, key: int, start: int) -> int:
    """Where a key is in the hash set, or else where it would go."""
    slot = start & (len(taken) - 1)
    while taken[slot] and taken[slot] != key:
        slot = (slot + 1) & (len(taken) - 1)
    return slot
