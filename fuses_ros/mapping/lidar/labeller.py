"""A sweep's labels, step by step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...geometry.sweep import Sweep
from ...geometry.transforms import inverse
from ...settings import MapSettings
from ..grid.classes import ClassTable
from ..roles import FREE, SKY
from .body import on_body
from .cubes import PointLabels, label_points
from .lookup import rows_of
from .placing import Placed
from .sight import UNSEEN, Shown, look
from .terrain import GROUND, Standing, Terrain, find_terrain, levelled, scan_standing

SAMPLE_STEP, MIN_SAMPLE, MAX_MISFITS = 7, 30, 0.6  # of the points that a camera shows
MISFIT = (
    "most of its points stand where the camera sees sky or ground; check the transform between "
    "them in RViz"
)


class LabelledSweep(NamedTuple):
    sweep: Sweep
    placed: Placed
    level: np.ndarray  # (4, 4): the level frame's pose in the world
    terrain: Terrain | None  # None for a 2D scan
    standing: Standing
    labels: PointLabels
    doubt: str


def label_sweep(
    sweep: Sweep,
    placed: Placed,
    up: np.ndarray | None,
    classes: ClassTable,
    numbers: list[np.ndarray],
    settings: MapSettings,
) -> LabelledSweep:
    """`up` is the ground's, or None without odometry. `numbers` has each camera's classes."""
    base, mount = placed.poses.base, placed.poses.mount
    # A 3D lidar finds the ground's tilt itself, from the ground that the robot is on.
    tilt = up if up is not None and sweep.is_planar else base[:3, 2]
    level = placed.level_frame(tilt, settings.base_height)
    to_level = inverse(level) @ base @ mount.pose
    places = levelled(placed.points, rows_of(to_level))
    # What is the robot, what is ground, and what stands.
    is_body = on_body(places, (inverse(level) @ base)[:3, 3], settings.robot_radius)
    if sweep.is_planar:
        terrain, standing = None, scan_standing(places, is_body, to_level[2, 3])
    else:
        terrain, standing = find_terrain(places, is_body, to_level[2, 3], mount.is_on_ground)
    # What each camera shows of that, and then labels by a Potts MRF.
    shown = Shown.none(len(places))
    for (image, pose), own in zip(placed.cameras, numbers, strict=True):
        look(standing, image.view, inverse(pose) @ level, own, shown)
    budget = settings.map_budget_ms
    labels = label_points(standing, shown, classes.roles, classes.is_passable, budget)
    doubt = MISFIT if terrain and _misfits(standing, shown, classes) else ""
    return LabelledSweep(sweep, placed, level, terrain, standing, labels, doubt)


def _misfits(standing: Standing, shown: Shown, classes: ClassTable) -> bool:
    numbers, kinds = shown.numbers[::SAMPLE_STEP], standing.kinds[::SAMPLE_STEP]
    numbers, stands = numbers[numbers != UNSEEN], kinds[numbers != UNSEEN] != GROUND
    is_flat = (classes.roles == SKY) | ((classes.roles == FREE) & ~classes.is_passable)
    return len(numbers) >= MIN_SAMPLE and (stands & is_flat[numbers]).mean() > MAX_MISFITS
