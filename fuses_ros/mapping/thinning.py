"""Which pixels make the thinned clouds of obstacles and of free space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from ..vision.depth.image import Depth
from ..vision.depth.points import Readings, metres
from .ground import Ground, height_above, tolerance

# What a class is to a robot, and so what a pixel is. Sky is far, but for false readings.
NEITHER, OBSTACLE, FREE, SKY = range(4)
GRAZING_ANGLE = math.radians(2)  # a surface seen at less is taken for a depth edge
FLYING_REACH = 3  # depth pixels, over which a sensor may smear an edge
VOXEL_BITS = 20  # for each axis of a voxel's key
DENSE_RANGE_M = 6.0  # out to which the samples are close enough to meet every cube
MOST_STRIDE = 8


class Scene(NamedTuple):
    readings: Readings
    labels: np.ndarray  # (height, width)
    roles: np.ndarray  # uint8, for each value that the labels' type can hold
    ground: Ground


def thinned_pixels(scene: Scene, depth: Depth, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of one pixel in each cube of `spacing` metres: of obstacles, of free space."""
    assert depth.intrinsics
    stride = min(max(int(min(depth.intrinsics[:2]) * spacing / DENSE_RANGE_M), 1), MOST_STRIDE)
    pixels, is_free = _thinned(scene, 1 / spacing, stride, *_steps(depth))
    return pixels[~is_free], _with_a_free_way(scene, pixels[is_free])


def pixel_roles(scene: Scene, depth: Depth) -> np.ndarray:
    """`OBSTACLE`, `FREE` or `NEITHER` for every pixel, before any thinning; uint8."""
    return _pixel_roles(scene, *_steps(depth))


def _steps(depth: Depth) -> tuple[int, float]:
    """The width of a depth pixel, in the frame's; and the share of its depth by which a surface
    changes at most from one to the next.
    """
    assert depth.intrinsics
    zoom = max(round(depth.frame_size[0] / depth.values.shape[1]), 1)
    return zoom, zoom / (math.tan(GRAZING_ANGLE) * min(depth.intrinsics[:2]))


@inlined
def _role(scene: Scene, y: int, x: int, v: int, u: int, z: np.float32) -> int:
    """Of the pixel at row y and column x, which lies in the cell (v, u) and has the depth z."""
    role, rays, ground = scene.roles[scene.labels[y, x]], scene.readings.rays, scene.ground
    if role == SKY:
        return OBSTACLE if ground.solid[v, u] and z < 2 * DENSE_RANGE_M else NEITHER
    if role == OBSTACLE:
        return OBSTACLE
    height = height_above(ground.plane, rays[0, y, x] * z, rays[1, y, x] * z, z)
    excess = height - ground.level[v, u] - tolerance(z)
    return role if excess <= 0 else OBSTACLE if excess > ground.doubt[v, u] else NEITHER


@kernel
def _pixel_roles(scene: Scene, zoom: int, steepest: float) -> np.ndarray:
    values, unit, cell = scene.readings.values, scene.readings.metres_per_unit, scene.ground.cell
    roles = np.zeros(values.shape, np.uint8)
    for y in range(len(values)):
        for x in range(values.shape[1]):
            z = metres(values[y, x], unit)
            if z > 0 and not _is_flying(values, y, x, zoom, steepest):
                roles[y, x] = _role(scene, y, x, y // cell, x // cell, z)
    return roles


@kernel
def _thinned(
    scene: Scene, per_metre: float, stride: int, zoom: int, steepest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first sample of each role in each voxel that is not flying, and whether it is free.

    Every row gives one pixel in `stride`, each from other columns than the last row's. Far voxels
    are two or four times as wide. `zoom` and `steepest` are from `_steps`.
    """
    (values, unit, rays, _), limit = scene.readings, np.float32(2.0 ** (VOXEL_BITS - 1))
    (height, width), count, slots = values.shape, 0, 2
    pixels = np.empty(height * -(-width // stride), np.int32)
    is_free, cells = np.empty(len(pixels), np.bool_), np.arange(width) // scene.ground.cell
    while slots < 1.25 * len(pixels):
        slots *= 2
    taken = np.zeros(slots, np.int64)  # a hash set of voxels' keys, none of which is 0
    for y in range(height):
        last, v = 0, y // scene.ground.cell
        for x in range(y % stride, width, stride):
            depth = metres(values[y, x], unit)
            z = depth * np.float32(per_metre)
            across, down = rays[0, y, x] * z, rays[1, y, x] * z
            if not abs(across) + abs(down) + z < limit - 1:
                continue
            role = _role(scene, y, x, v, cells[x], depth)
            if role == NEITHER:
                continue
            far = depth if role == FREE else depth / 2
            coarse = -4 if far > 2 * DENSE_RANGE_M else -2 if far > DENSE_RANGE_M else -1
            i = (np.int64(np.floor(across)) + np.int64(limit)) & coarse
            j, k = (np.int64(np.floor(down)) + np.int64(limit)) & coarse, np.int64(z) & coarse
            key = ((i << VOXEL_BITS | j) << VOXEL_BITS | k) << 2 | role
            if key == last:
                continue
            slot = (i * 7 + j * 104_729 + k * 1_299_709) & (slots - 1)
            while taken[slot] and taken[slot] != key:
                slot = (slot + 1) & (slots - 1)
            if not taken[slot]:
                if _is_flying(values, y, x, zoom, steepest):
                    continue
                taken[slot], pixels[count], is_free[count] = key, y * width + x, role == FREE
                count += 1
            last = key
    return pixels[:count], is_free[:count]


@inlined
def _is_flying(values: np.ndarray, y: int, x: int, zoom: int, steepest: float) -> bool:
    """Whether a reading lies on a step too steep for a surface, or has no neighbour near it."""
    own, flying, alone = np.float32(values[y, x]), False, True
    for reach in range(1, FLYING_REACH + 1):
        allowed, step = own * np.float32(steepest * reach), reach * zoom
        above, below = _reading(values, y - step, x) - own, _reading(values, y + step, x) - own
        left, right = _reading(values, y, x - step) - own, _reading(values, y, x + step) - own
        for one, other in ((above, below), (left, right)):
            flying |= (abs(one) > allowed) & (abs(other) > allowed) & (one * other < 0)
            if reach == 1:
                alone &= not (abs(one) <= allowed) | (abs(other) <= allowed)
    return flying | alone


@inlined
def _reading(values: np.ndarray, y: int, x: int) -> np.float32:
    """In the image's own unit, and NaN where there is none."""
    if np.uint64(y) >= np.uint64(len(values)) or np.uint64(x) >= np.uint64(values.shape[1]):
        return np.float32(np.nan)
    return metres(values[np.uint64(y), np.uint64(x)], np.float32(1))


def _with_a_free_way(scene: Scene, pixels: np.ndarray) -> np.ndarray:
    """Those of these free pixels that lie in a direction whose nearest visible ground is free.

    A costmap clears all the way from the robot to each point. Where the view begins with a lawn,
    that would erase the lawn that is too near to be seen, and nothing would mark it again.
    """
    nearest, is_free = _lowest_readings(scene)
    if is_free.all() or not len(pixels):
        return pixels
    up = scene.ground.plane[:3]
    left = np.cross(up, (0, 0, 1))

    def bearings(chosen: np.ndarray) -> np.ndarray:
        x, y = (rays.take(chosen) for rays in scene.readings.rays)
        return np.arctan2(*(x * a + y * b + c for a, b, c in (left, np.cross(left, up))))

    order = np.argsort(known := bearings(nearest))
    return pixels[np.interp(bearings(pixels), known[order], is_free[order]) == 1]


@kernel
def _lowest_readings(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """For each column of cells: its lowest pixel that has a reading, and whether that is free."""
    (values, unit, _, _), cell, count = scene.readings, scene.ground.cell, 0
    pixels, is_free = np.empty(values.shape[1], np.int32), np.empty(values.shape[1], np.bool_)
    for x in range(cell // 2, values.shape[1], cell):
        for y in range(len(values) - 1, -1, -1):
            z = metres(values[y, x], unit)
            if z > 0:
                pixels[count] = y * values.shape[1] + x
                is_free[count] = _role(scene, y, x, y // cell, x // cell, z) != OBSTACLE
                count += 1
                break
    return pixels[:count], is_free[:count]
