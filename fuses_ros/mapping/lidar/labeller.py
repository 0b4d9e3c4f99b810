"""A sweep's labels, step by step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...geometry.sweep import Sweep
from ...geometry.transforms import inverse
from ...settings import MapSettings
from ..grid.classes import ClassTable
from .body import Body, Spots
from .cubes import PointLabels, label_points
from .lookup import rows_of
from .placing import Placed
from .sight import Shown, look
from .terrain import Standing, Terrain, find_terrain, levelled, scan_standing


class LabelledSweep(NamedTuple):
    sweep: Sweep
    placed: Placed
    level: np.ndarray  # (4, 4): the level frame's pose in the world
    terrain: Terrain | None  # None for a 2D scan
    standing: Standing
    labels: PointLabels
    spots: Spots


class SweepLabeller:
    def __init__(self) -> None:
        self._body, self._place = Body(), np.full(3, np.nan)

    def __call__(
        self,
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
        place = np.full(3, np.nan) if up is None else base[:3, 3]
        metres, self._place = float(np.nan_to_num(np.linalg.norm(place - self._place))), place
        centre = (inverse(level) @ base)[:3, 3]
        is_body, spots = self._body.find(places, centre, settings.robot_radius, min(metres, 1.0))
        if sweep.is_planar:
            terrain, standing = None, scan_standing(places, is_body, to_level[2, 3])
        else:
            terrain, standing = find_terrain(places, is_body, to_level[2, 3], mount.is_on_ground)
        # What each camera shows of that, and then labels by a Potts MRF.
        shown = Shown.none(len(places))
        for (image, pose), own in zip(placed.cameras, numbers, strict=True):
            look(standing, image.view, inverse(pose) @ level, own, shown)
        labels = label_points(
            standing, shown, classes.roles, classes.is_passable, settings.map_budget_ms
        )
        return LabelledSweep(sweep, placed, level, terrain, standing, labels, spots)
