"""Where a camera sits on its robot, by the robot's transforms."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .transforms import MissingTransform, Moment, TransformBuffer

FOOTPRINT, BASE_LINK = "base_footprint", "base_link"  # REP 120 puts the first on the ground
# Its columns are the optical axes (right, down, ahead) in a body's (ahead, left, up): REP 103.
OPTICAL_IN_BODY = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
USUAL_PITCHES = np.radians(np.arange(-30, 91, 5))  # down, of an upright camera
FITS, MISFITS = math.radians(20), math.radians(40)  # from the nearest of those
MAX_BODY_PITCH = math.radians(61)  # a steeper one may be an optical frame on its side


class Mount(NamedTuple):
    base: str  # the name of the robot's frame
    pose: np.ndarray  # (4, 4), which takes points from the frame that the images carry to `base`

    @property
    def is_on_ground(self) -> bool:
        """Whether the base's origin is. Otherwise it is at the ground or above it."""
        return self.base.endswith(FOOTPRINT)


def find_base(transforms: TransformBuffer, frame: str, chosen: str = "") -> str:
    """The robot's frame above a sensor's, with any prefix. Empty if there is none."""
    if chosen:
        return chosen.strip("/")
    for ancestor in (chain := transforms.ancestors(frame)):
        if ancestor.endswith((FOOTPRINT, BASE_LINK)):
            # Some robots hang the footprint below base_link, and others above it.
            footprint = ancestor.removesuffix(FOOTPRINT).removesuffix(BASE_LINK) + FOOTPRINT
            return footprint if transforms.ancestors(footprint)[-1] == chain[-1] else ancestor
    return ""


def find_map_frame(transforms: TransformBuffer, base: str, chosen: str) -> str:
    """The frame of that name. A robot whose base has a prefix may have it on its `odom` too."""
    prefixed = base.removesuffix(FOOTPRINT).removesuffix(BASE_LINK) + chosen.strip("/")
    return prefixed if prefixed in transforms.ancestors(base) else chosen.strip("/")


def level_mount(height: float) -> Mount:
    """Of a camera that looks straight ahead, so many metres above the robot's footprint."""
    pose = np.eye(4)
    pose[:3, :3], pose[2, 3] = OPTICAL_IN_BODY, height
    return Mount(FOOTPRINT, pose)


def find_mount(
    transforms: TransformBuffer, frame: str, when: Moment | None, base: str = ""
) -> Mount | None:
    """`base` is the setting `base_frame`. Without `when`, only static transforms count."""
    if base := find_base(transforms, frame, base):
        with suppress(MissingTransform):
            return Mount(base, transforms.pose(frame, base, when))
    return None


def has_body_axes(mount: Mount | None, camera_axes: str, rotate: int) -> bool:
    """Whether the images' frame has x ahead and z up, as Gazebo's do, where z should be ahead.

    `camera_axes` and `rotate` are the settings. With `auto`, the transforms tell: such a frame,
    taken as optical, looks at the sky or lies on its side, and taken as a body's it is upright.
    """
    if camera_axes != "auto" or mount is None:
        return camera_axes == "body"
    up, turn = mount.pose[2, :3], upright_turn(rotate)
    as_optical, as_body = turn @ up, turn @ (up @ OPTICAL_IN_BODY)
    is_upright = -as_body[1] > math.cos(MAX_BODY_PITCH) and _misfit(as_body) < FITS
    return bool(is_upright and _misfit(as_optical) > MISFITS)


def upright_pose(mount: Mount, body_axes: bool, rotate: int) -> np.ndarray:
    """(4, 4), which takes points from the optical frame of the upright image to the base."""
    pose = mount.pose.copy()
    pose[:3, :3] = pose[:3, :3] @ frame_axes(body_axes, rotate)
    return pose


def frame_axes(body_axes: bool, rotate: int) -> np.ndarray:
    """(3, 3), which takes points from the upright optical frame to the images' own frame."""
    return (OPTICAL_IN_BODY if body_axes else np.eye(3)) @ upright_turn(rotate).T


def upright_turn(rotate: int) -> np.ndarray:
    """(3, 3), which takes points from a camera's optical frame to that of its upright image."""
    quarter = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    return np.linalg.matrix_power(quarter, rotate // 90 % 4)


def _misfit(up: np.ndarray) -> float:
    """The angle from `up`, in an optical frame, to the nearest that an upright camera has."""
    cosines = -up[1] * np.cos(USUAL_PITCHES) - up[2] * np.sin(USUAL_PITCHES)
    return math.acos(min(cosines.max(), 1.0))
