"""Where a lidar was during a sweep, and the cameras when they took its images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.mount import Mount, find_base
from ...geometry.sweep import Sweep, deskewed
from ...geometry.transforms import MissingTransform, TransformBuffer
from ...settings import MapSettings
from ..grid.odometry import Poses, find_poses
from .pairing import Image


class Placed(NamedTuple):
    """Without odometry, the world is the robot's base."""

    points: np.ndarray  # (N, 3) in the lidar's frame, as at the sweep's middle
    poses: Poses  # of the lidar
    cameras: list[tuple[Image, np.ndarray]]  # each with its optical frame's pose in the world
    fault: str = ""  # why a camera is not among them

    def level_frame(self, up: np.ndarray, base_height: float) -> np.ndarray:
        """Its (4, 4) pose in the world: below the lidar, on the ground that has this `up`."""
        base, pose = self.poses.base, np.eye(4)
        ahead, lidar = base[:3, 0] - (base[:3, 0] @ up) * up, (base @ self.poses.mount.pose)[:3, 3]
        pose[:3, 0], pose[:3, 2] = ahead / math.sqrt(ahead @ ahead), up
        pose[:3, 1] = np.cross(up, pose[:3, 0])
        pose[:3, 3] = lidar - ((lidar - base[:3, 3]) @ up + base_height) * up
        return pose


def place_moving(
    sweep: Sweep,
    images: Sequence[Image],
    transforms: TransformBuffer,
    settings: MapSettings,
    slack_ns: float,
) -> Placed:
    """By the odometry. Raises `MissingTransform`, which names the link."""
    frames = settings.map_frame, settings.base_frame
    poses, cameras = find_poses(transforms, sweep.frame, sweep.when, *frames, slack_ns), []
    points = deskewed(sweep, lambda when: transforms.pose(sweep.frame, poses.frame, when, slack_ns))
    for image in images:
        mount, base, _ = find_poses(transforms, image.frame, image.view.when, *frames, slack_ns)
        cameras.append((image, base @ image.camera.optical_pose(mount)[0]))
    return Placed(points, poses, cameras)


def place_still(
    sweep: Sweep, images: Sequence[Image], transforms: TransformBuffer, settings: MapSettings
) -> Placed:
    """As if the robot stood still. If it has no base, the lidar is taken to be upright."""
    base, cameras, fault = find_base(transforms, sweep.frame, settings.base_frame), [], ""
    try:
        mount = Mount(base, transforms.pose(sweep.frame, base, sweep.when))
    except MissingTransform:
        mount = Mount(base := sweep.frame, np.eye(4))
    for image in images:
        try:
            pose = transforms.pose(image.frame, base, image.view.when)
            cameras.append((image, image.camera.optical_pose(Mount(base, pose))[0]))
        except MissingTransform as error:
            fault = f"{error}; publish where the lidar and the camera are mounted"
    return Placed(sweep.points, Poses(mount, np.eye(4), base), cameras, fault)
