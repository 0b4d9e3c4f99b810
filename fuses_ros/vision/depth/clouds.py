"""Labelled point clouds, as arrays of `POINT` records, which is how a PointCloud2 holds them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...jit import inlined, kernel
from ...settings import SensorSettings
from ...yaml_file import match
from .points import Readings, frame_readings, metres

if TYPE_CHECKING:
    from ..result import Segmentation

# `rgb` is the class's colour. As PCL and RViz have it, its bits are 0x00RRGGBB, called a float.
POINT = np.dtype(
    [("x", "f4"), ("y", "f4"), ("z", "f4"), ("rgb", "f4"), ("label", "u4"), ("confidence", "f4")]
)
GRAZING_ANGLE = math.radians(2)  # a surface seen at less is taken for a depth edge
FLYING_REACH = 3  # depth pixels, over which a sensor may smear an edge
VOXEL_BITS = 21  # for each axis of a voxel's key


def labelled_cloud(
    result: Segmentation, colors: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """A `POINT` for each pixel, (height, width), with NaN coordinates where there is no reading.

    `colors` is RGB by label value. `out` is an array to fill in the place of a new one.
    """
    cloud = np.empty(result.labels.shape, POINT) if out is None else out
    words = cloud.reshape(-1).view(np.float32).reshape(len(cloud), -1)
    readings = _readings_of(result)
    _interleave(readings, result.labels, result.confidence, _packed(colors, result.labels), words)
    return cloud


def obstacle_cloud(
    result: Segmentation, colors: np.ndarray, is_obstacle: np.ndarray, spacing: float
) -> np.ndarray:
    """One `POINT` for each cube of `spacing` metres that holds an obstacle.

    `is_obstacle` has a bool for each class. Flying pixels, which lie in mid-air between a near
    surface and a far one, are left out.
    """
    readings, depth = _readings_of(result), result.depth
    assert depth and depth.intrinsics
    zoom = max(round(depth.frame_size[0] / depth.values.shape[1]), 1)
    steepest = zoom / (math.tan(GRAZING_ANGLE) * min(depth.intrinsics[:2]))
    wanted = np.zeros(np.iinfo(result.labels.dtype).max + 1, bool)
    wanted[: len(is_obstacle)] = is_obstacle
    pixels = _thinned(readings, wanted.take(result.labels), 1 / spacing, zoom, steepest)
    cloud, labels = np.empty(len(pixels), POINT), result.labels.take(pixels)
    cloud["z"] = readings.values.take(pixels) * readings.metres_per_unit
    cloud["x"], cloud["y"] = (rays.take(pixels) * cloud["z"] for rays in readings.rays)
    cloud["rgb"] = _packed(colors, labels).take(labels).view(np.float32)
    cloud["label"], cloud["confidence"] = labels, result.confidence.take(pixels)
    return cloud


def obstacle_table(classes: Sequence[str], settings: SensorSettings) -> np.ndarray:
    """For each class, whether it is in `obstacle_classes`, or else not in `drivable_classes`.

    Both hold class names or label values.
    """

    def chosen(setting: str) -> np.ndarray:
        table = np.zeros(len(classes), bool)
        for name in getattr(settings, setting):
            if name not in classes and name.isdecimal() and int(name) < len(classes):
                table[int(name)] = True
            else:
                table |= np.array(classes) == match(name, classes, f"class in {setting}")
        return table

    marked, free = chosen("obstacle_classes"), chosen("drivable_classes")
    if (marked & free).any():
        both = classes[int(np.argmax(marked & free))]
        raise ValueError(f"{both} is in both obstacle_classes and drivable_classes")
    return marked if settings.obstacle_classes else ~free


def _readings_of(result: Segmentation) -> Readings:
    if result.depth is None:
        raise ValueError("a point cloud needs a frame with depth")
    return frame_readings(result.depth)


def _packed(colors: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """0x00RRGGBB for every value that the labels' type can hold."""
    table = np.zeros(np.iinfo(labels.dtype).max + 1, np.uint32)
    table[: len(colors)] = colors.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    return table


@kernel
def _interleave(
    readings: Readings, labels: np.ndarray, confidence: np.ndarray, rgb: np.ndarray, out: np.ndarray
) -> None:
    """Write the six fields of each pixel's `POINT` into `out`, (height, 6 * width) float32."""
    values, unit, rays, distorted = readings
    z, x_row, y_row = np.empty((3, labels.shape[1]), np.float32)
    for y in range(len(labels)):
        across, down, depths = rays[0, y * distorted], rays[1, y], values[y]
        for x in range(len(z)):
            z[x] = metres(depths[x], unit)
        for x in range(len(z)):
            x_row[x], y_row[x] = across[x] * z[x], (down[x] if distorted else down[0]) * z[x]
        floats, words, row, sure = out[y], out[y].view(np.uint32), labels[y], confidence[y]
        for x in range(len(z)):
            floats[6 * x], floats[6 * x + 1], floats[6 * x + 2] = x_row[x], y_row[x], z[x]
            words[6 * x + 3], words[6 * x + 4], floats[6 * x + 5] = rgb[row[x]], row[x], sure[x]


@kernel
def _thinned(
    readings: Readings, wanted: np.ndarray, per_metre: float, zoom: int, steepest: float
) -> np.ndarray:
    """The flat index of the first pixel in each voxel that is `wanted` and is not flying.

    wanted: (height, width) bool. A depth pixel is `zoom` pixels wide, and a surface's depth
    changes by less than the share `steepest` from one to the next.
    """
    (values, unit, rays, _), limit = readings, 2.0 ** (VOXEL_BITS - 1)
    pixels, count, slots = np.empty(np.count_nonzero(wanted), np.int32), 0, 2
    while slots < 1.25 * len(pixels):
        slots *= 2
    taken = np.zeros(slots, np.int64)  # a hash set of voxels' keys, none of which is 0
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            if not wanted[y, x]:
                continue
            z = metres(values[y, x], unit) * per_metre
            across, down = rays[0, y, x] * z, rays[1, y, x] * z
            if not abs(across) + abs(down) + z < limit - 1:
                continue
            i, j, k = np.int64(across + limit), np.int64(down + limit), np.int64(z)
            key = (i << VOXEL_BITS | j) << VOXEL_BITS | k
            slot = (i * 7 + j * 104_729 + k * 1_299_709) & (slots - 1)
            while taken[slot] and taken[slot] != key:
                slot = (slot + 1) & (slots - 1)
            if not taken[slot] and not _is_flying(values, y, x, zoom, steepest):
                taken[slot], pixels[count] = key, y * values.shape[1] + x
                count += 1
    return pixels[:count]


@inlined
def _is_flying(values: np.ndarray, y: int, x: int, zoom: int, steepest: float) -> bool:
    """Whether a reading lies on a step too steep for a surface, or has no neighbour near it."""
    (height, width), own, alone = values.shape, np.float64(values[y, x]), True
    for reach in range(1, FLYING_REACH + 1):
        allowed = own * steepest * reach
        for down, across in ((reach * zoom, 0), (0, reach * zoom)):
            near = far = own
            for v, u in ((y - down, x - across), (y + down, x + across)):
                if 0 <= v < height and 0 <= u < width and 0 < values[v, u] < np.inf:
                    other = np.float64(values[v, u])
                    near, far = min(near, other), max(far, other)
                    if reach == 1 and abs(other - own) <= allowed:
                        alone = False
            if own - near > allowed and far - own > allowed:
                return True
    return alone
