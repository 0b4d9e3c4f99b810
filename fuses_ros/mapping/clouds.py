"""Labelled point clouds, as arrays of `POINT` records, which is how a PointCloud2 holds them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.jit import kernel
from .._support.yaml_file import match, plain
from ..settings import SensorSettings
from ..vision.depth.image import Depth
from ..vision.depth.points import Readings, frame_readings, metres
from ..vision.rotation import mounted_cloud, upright, upright_depth
from .ground import find_ground
from .thinning import FREE, NEITHER, OBSTACLE, SKY, Scene, thinned_pixels

if TYPE_CHECKING:
    from ..vision.result import Segmentation

# `rgb` is the class's colour. As PCL and RViz have it, its bits are 0x00RRGGBB, called a float.
POINT = np.dtype(
    [("x", "f4"), ("y", "f4"), ("z", "f4"), ("rgb", "f4"), ("label", "u4"), ("confidence", "f4")]
)
_SKY_NAME = re.compile(r"(sky|clouds?)(_other)?(_merged)?")  # as COCO and ADE20K spell it too


def labelled_cloud(
    result: Segmentation, colors: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """A `POINT` for each pixel, (height, width), with NaN coordinates where there is no reading.

    `colors` is RGB by label value. `out` is an array to fill in the place of a new one.
    """
    cloud = np.empty(result.labels.shape, POINT) if out is None else out
    words = cloud.reshape(-1).view(np.float32).reshape(len(cloud), -1)
    readings = frame_readings(_depth_of(result))
    _interleave(readings, result.labels, result.confidence, _packed(colors, result.labels), words)
    return cloud


def obstacle_cloud(
    result: Segmentation, colors: np.ndarray, is_obstacle: np.ndarray, spacing: float
) -> np.ndarray:
    """One `POINT` for each cube of `spacing` metres that holds an obstacle, by its class alone.

    `is_obstacle` has a bool for each class.
    """
    return thinned_clouds(result, colors, np.where(is_obstacle, OBSTACLE, NEITHER), spacing)[0]


def thinned_clouds(
    result: Segmentation, colors: np.ndarray, roles: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """The obstacles and the free space, each with one `POINT` for a cube of `spacing` metres.

    `roles` is from `class_roles`. What stands up from the free ground is an obstacle, whatever its
    class. Flying pixels, which lie in mid-air between a near surface and a far one, are left out.
    """
    rotate, rgb = result.rotate, _packed(colors, result.labels)
    depth, confidence = upright_depth(_depth_of(result), rotate), upright(result.confidence, rotate)
    scene = _scene(depth, upright(result.labels, rotate), roles)

    def cloud(pixels: np.ndarray) -> np.ndarray:
        points = np.empty(len(pixels), POINT)
        _gather(scene.readings, pixels, scene.labels, confidence, rgb, points.view("f4"))
        return mounted_cloud(points, rotate)

    obstacles, free_space = thinned_pixels(scene, depth, spacing)
    return cloud(obstacles), cloud(free_space)


def scene_of(result: Segmentation, roles: np.ndarray) -> Scene:
    """Upright, since the ground is looked for in the image's lower part."""
    depth = upright_depth(_depth_of(result), result.rotate)
    return _scene(depth, upright(result.labels, result.rotate), roles)


def class_roles(classes: Sequence[str], settings: SensorSettings) -> np.ndarray:
    """For each class: `OBSTACLE`, `FREE`, `SKY` or `NEITHER`.

    `obstacle_classes` and `drivable_classes` hold class names or label values.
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
    sky = np.array([bool(_SKY_NAME.fullmatch(plain(name))) for name in classes])
    rest = NEITHER if settings.obstacle_classes else OBSTACLE
    ignores_sky = settings.obstacle_classes and not settings.drivable_classes
    return np.select([marked, sky, free], [OBSTACLE, NEITHER if ignores_sky else SKY, FREE], rest)


def obstacle_table(classes: Sequence[str], settings: SensorSettings) -> np.ndarray:
    """For each class, whether it is in `obstacle_classes`, or else neither drivable nor sky."""
    return class_roles(classes, settings) == OBSTACLE


def warm_up_clouds() -> None:
    """Load or compile the kernels of every cloud."""


def _scene(depth: Depth, labels: np.ndarray, roles: np.ndarray) -> Scene:
    readings, table = frame_readings(depth), np.zeros(np.iinfo(labels.dtype).max + 1, "u1")
    table[: len(roles)] = roles
    return Scene(readings, labels, table, find_ground(readings, labels, table == FREE))


def _depth_of(result: Segmentation) -> Depth:
    if result.depth is None:
        raise ValueError("a point cloud needs a frame with depth")
    return result.depth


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
def _gather(
    readings: Readings,
    pixels: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
    rgb: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the six fields of these pixels' `POINT`s into `out`, (6 * pixels,) float32."""
    depths, across, down = (
        readings.values.ravel(),
        readings.rays[0].ravel(),
        readings.rays[1].ravel(),
    )
    classes, sure, words = labels.ravel(), confidence.ravel(), out.view(np.uint32)
    for n, i in enumerate(pixels):
        z = metres(depths[i], readings.metres_per_unit)
        out[6 * n], out[6 * n + 1], out[6 * n + 2] = across[i] * z, down[i] * z, z
        words[6 * n + 3], words[6 * n + 4], out[6 * n + 5] = rgb[classes[i]], classes[i], sure[i]
