"""Labelled point clouds, as arrays of `POINT` records, which is how a PointCloud2 holds them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._kernels.jit import kernel
from ..geometry.mount import frame_axes
from ..settings import SensorSettings
from ..vision.depth.image import Depth
from ..vision.depth.points import Readings, frame_readings, metres
from ..vision.rotation import upright, upright_depth
from .cells import Cells, find_cells
from .ground import find_ground
from .roles import FREE, NEITHER, OBSTACLE, Scene, class_roles, role_table
from .thinning import Picks, thinned

if TYPE_CHECKING:
    from ..vision.result import Segmentation

# `rgb` is the class's colour. As PCL and RViz have it, its bits are 0x00RRGGBB, called a float.
POINT = np.dtype(
    [("x", "f4"), ("y", "f4"), ("z", "f4"), ("rgb", "f4"), ("label", "u4"), ("confidence", "f4")]
)


class LabelledDepth(Protocol):
    """The part of a `Segmentation` that the ground is found in."""

    @property
    def labels(self) -> np.ndarray: ...
    @property
    def confidence(self) -> np.ndarray: ...
    @property
    def depth(self) -> Depth | None: ...
    @property
    def rotate(self) -> int: ...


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
    scene, depth, _ = upright_scene(result, np.where(is_obstacle, OBSTACLE, NEITHER))
    obstacles, _ = thinned(scene, depth, spacing)
    return picked_cloud(scene, obstacles, colors, frame_axes(False, result.rotate))


def obstacle_table(classes: Sequence[str], settings: SensorSettings) -> np.ndarray:
    """For each class, whether it is in `obstacle_classes`, or else neither drivable nor sky."""
    return class_roles(classes, settings) == OBSTACLE


def upright_scene(result: LabelledDepth, roles: np.ndarray) -> tuple[Scene, Depth, Cells]:
    """A frame as an upright camera would see it, with no ground yet. `roles` is by class."""
    depth = upright_depth(_depth_of(result), result.rotate)
    labels, confidence = (upright(one, result.rotate) for one in (result.labels, result.confidence))
    readings, table = frame_readings(depth), role_table(roles, labels)
    cells = find_cells(readings, labels, table == FREE)
    return Scene(readings, labels, confidence, table, find_ground(cells, None)), depth, cells


def picked_cloud(scene: Scene, picks: Picks, colors: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """A `POINT` for each pick. `axes`, (3, 3), turns it out of the scene's optical frame."""
    points, rgb = np.empty(len(picks.pixels), POINT), _packed(colors, scene.labels)
    _gather(scene, picks, rgb, np.ascontiguousarray(axes, np.float32), points.view("f4"))
    return points


def to_body_axes(cloud: np.ndarray) -> None:
    """Turn records from an optical frame to one with x ahead, y left and z up."""
    cloud["x"], cloud["y"], cloud["z"] = cloud["z"].copy(), -cloud["x"], -cloud["y"]


def _depth_of(result: LabelledDepth) -> Depth:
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
def _gather(scene: Scene, picks: Picks, rgb: np.ndarray, axes: np.ndarray, out: np.ndarray) -> None:
    """Write the six fields of each pick's `POINT` into `out`, (6 * picks,) float32."""
    across, down = scene.readings.rays[0].ravel(), scene.readings.rays[1].ravel()
    classes, sure, words = scene.labels.ravel(), scene.confidence.ravel(), out.view(np.uint32)
    for n, i in enumerate(picks.pixels):
        x, y, z = across[i] * picks.depths[n], down[i] * picks.depths[n], picks.depths[n]
        for axis in range(3):
            out[6 * n + axis] = axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z
        words[6 * n + 3], words[6 * n + 4], out[6 * n + 5] = rgb[classes[i]], classes[i], sure[i]
