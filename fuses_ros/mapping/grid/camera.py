"""What a map is given of a camera, and of each of its frames."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...geometry.mount import Mount, frame_axes, has_body_axes, upright_turn
from ...geometry.transforms import Moment
from ...intrinsics import Intrinsics
from ...settings import SensorSettings
from .pitch import pitched


class MapCamera(NamedTuple):
    """What a map must know of a segmentation node."""

    name: str
    classes: tuple[str, ...]
    colors: tuple[tuple[int, ...], ...]  # RGB
    rotate: int = 0
    sensor: SensorSettings = SensorSettings()

    def optical_pose(self, mount: Mount) -> tuple[np.ndarray, bool]:
        """Its true (4, 4) pose in the base, and whether its images' frame has a body's axes."""
        body_axes = has_body_axes(mount, self.sensor.camera_axes, self.rotate)
        pose, correction = mount.pose.copy(), math.radians(self.sensor.pitch_correction)
        pose[:3, :3] = pose[:3, :3] @ frame_axes(body_axes, 0)
        return pitched(pose, upright_turn(self.rotate)[0], correction), body_axes


class LabelledView(NamedTuple):
    """One frame, in the camera's own pixels."""

    labels: np.ndarray  # (height, width) uint8 or uint16
    confidence: np.ndarray  # (height, width) uint8, as `~/confidence` has it
    intrinsics: Intrinsics
    when: Moment
    depth: np.ndarray | None = None  # as a `Segmenter` takes it
