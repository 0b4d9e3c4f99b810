"""What a class is to a robot, and so what a pixel is: an obstacle, free ground, or neither."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from .._support.yaml_file import match, plain
from ..settings import SensorSettings
from ..vision.depth.image import Depth
from ..vision.depth.points import Readings, metres
from .cells import height_above, tolerance
from .ground import Ground

NEITHER, OBSTACLE, FREE, SKY, MASKED = range(5)
MIN_CONFIDENCE = 0.2  # of free ground; a pixel that the network has not seen yet has 0
SOLID_SKY_M = 12.0  # within which a large surface is no sky, whatever it is called
GRAZING_ANGLE = math.radians(2)  # a surface seen at less is taken for a depth edge
FLYING_REACH = 3  # depth pixels, over which a sensor may smear an edge
_SKY_NAME = re.compile(r"(sky|clouds?)(_other)?(_merged)?")  # as COCO and ADE20K spell it too


class Scene(NamedTuple):
    """An upright frame with depth."""

    readings: Readings
    labels: np.ndarray  # (height, width)
    confidence: np.ndarray  # (height, width) float32
    roles: np.ndarray  # from `role_table`
    ground: Ground


def class_roles(classes: Sequence[str], settings: SensorSettings) -> np.ndarray:
    """For each class: `OBSTACLE`, `FREE`, `SKY` or `NEITHER`."""
    marked = named_classes(classes, settings.obstacle_classes, "obstacle_classes")
    free = named_classes(classes, settings.drivable_classes, "drivable_classes")
    if (marked & free).any():
        both = classes[int(np.argmax(marked & free))]
        raise ValueError(f"{both} is in both obstacle_classes and drivable_classes")
    rest = NEITHER if settings.obstacle_classes else OBSTACLE
    ignores_sky = settings.obstacle_classes and not settings.drivable_classes
    kinds = [OBSTACLE, NEITHER if ignores_sky else SKY, FREE]
    return np.select([marked, sky_classes(classes), free], kinds, rest)


def named_classes(classes: Sequence[str], names: Sequence[str], setting: str) -> np.ndarray:
    """A bool for each class. `names` holds class names or label values, and is of `setting`."""
    table = np.zeros(len(classes), bool)
    for name in names:
        if name not in classes and name.isdecimal() and int(name) < len(classes):
            table[int(name)] = True
        else:
            table |= np.array(classes) == match(name, classes, f"class in {setting}")
    return table


def sky_classes(classes: Sequence[str]) -> np.ndarray:
    return np.array([bool(_SKY_NAME.fullmatch(plain(name))) for name in classes])


def role_table(roles: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The classes' roles as uint8, for each value that the labels' type can hold."""
    table = np.full(np.iinfo(labels.dtype).max + 1, MASKED, np.uint8)
    table[: len(roles)] = roles
    return table


def pixel_roles(scene: Scene, depth: Depth) -> np.ndarray:
    """`OBSTACLE`, `FREE` or `NEITHER` for every pixel by itself; uint8."""
    return _pixel_roles(scene, *depth_steps(depth))


def depth_steps(depth: Depth) -> tuple[int, float]:
    """The width of a depth pixel, in the frame's; and the share of its depth by which a surface
    changes at most from one to the next.
    """
    assert depth.intrinsics
    zoom = max(round(depth.frame_size[0] / depth.values.shape[1]), 1)
    return zoom, zoom / (math.tan(GRAZING_ANGLE) * min(depth.intrinsics[:2]))


@inlined
def role_of(scene: Scene, y: int, x: int, v: int, u: int, z: np.float32) -> int:
    """Of the pixel at row y and column x, which lies in the cell (v, u) and has the depth z."""
    # Every array is read before any branch, or Numba would count references to each.
    role, rays, ground = scene.roles[scene.labels[y, x]], scene.readings.rays, scene.ground
    height = height_above(ground.plane, rays[0, y, x] * z, rays[1, y, x] * z, z)
    excess, doubt = height - ground.level[v, u] - tolerance(z), ground.doubt[v, u]
    is_solid, is_sure = ground.solid[v, u], scene.confidence[y, x] >= MIN_CONFIDENCE
    if role == SKY:
        return OBSTACLE if is_solid and z < SOLID_SKY_M else NEITHER
    if role == OBSTACLE or excess > doubt:
        return OBSTACLE
    return FREE if role == FREE and is_sure and excess <= 0 else NEITHER


@kernel
def _pixel_roles(scene: Scene, zoom: int, steepest: float) -> np.ndarray:
    values, unit, cell = scene.readings.values, scene.readings.metres_per_unit, scene.ground.cell
    roles = np.zeros(values.shape, np.uint8)
    for y in range(len(values)):
        for x in range(values.shape[1]):
            z = metres(values[y, x], unit)
            if z > 0 and not is_flying(values, y, x, zoom, steepest):
                roles[y, x] = role_of(scene, y, x, y // cell, x // cell, z)
    return roles


@inlined
def is_flying(values: np.ndarray, y: int, x: int, zoom: int, steepest: float) -> bool:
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
