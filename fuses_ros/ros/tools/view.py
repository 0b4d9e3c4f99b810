"""Gives RViz a frame that stands upright on the ground below the camera, whatever frames exist.

It is a child of the camera's own frame. So it needs no transform of the robot's, and contradicts
none.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

from ...mapping.clouds import POINT
from ...vision.rotation import mounted_cloud, upright_cloud
from .. import view_frame
from .transforms import StaticTransform, ground_pose

TOPICS = "free_space", "obstacles"
LEVEL = np.array([0.0, -1.0, 0.0])  # up, in the optical frame of a camera that is not tilted
PERIOD_SECONDS = 1.0  # between two fits of the ground plane
MIN_SHIFT = 0.05  # metres or radians; a smaller change does not move the frame
TRIALS, SAMPLE = 600, 1500  # RANSAC's candidate planes, and the points that score them
NEAR_M = 8.0  # farther depth is too noisy
THICKNESS_M = 0.04
MAX_CAMERA_TILT = np.radians(60)


class ViewNode(Node):
    def __init__(self) -> None:
        super().__init__("fuses_view")
        self.finished, self.failure = False, ""
        self._frame = str(self.declare_parameter("frame", view_frame("")).value)
        self._rotate = int(self.declare_parameter("rotate", 0).value or 0)
        self._transform = StaticTransform(self)
        self._clouds: dict[str, Any] = {}
        self._published_plane: tuple[str, np.ndarray] | None = None  # with its frame_id
        self._recent_planes: list[np.ndarray] = []
        self._fitted_at = 0.0
        # RViz warns of a fixed frame that no transform names.
        self._transform.publish(f"{self._frame}_no_camera", self._frame, np.eye(3), np.zeros(3))
        if self.declare_parameter("use_depth", False).value:
            for topic in TOPICS:
                self.create_subscription(
                    PointCloud2,
                    f"fuses/{topic}",
                    self._cloud_callback(topic),
                    qos_profile_sensor_data,
                )

    def close(self) -> None:
        """It holds nothing."""

    def _cloud_callback(self, topic: str) -> Any:
        def keep(cloud: Any) -> None:
            self._clouds[topic] = cloud
            if topic == "obstacles" and time.monotonic() > self._fitted_at + PERIOD_SECONDS:
                self._fitted_at = time.monotonic()
                self._place(cloud.header.frame_id.lstrip("/"))

        return keep

    def _place(self, camera: str) -> None:
        for topic in TOPICS:  # without drivable classes, the ground is among the obstacles
            records = np.frombuffer(
                self._clouds[topic].data if topic in self._clouds else b"", POINT
            )
            records = upright_cloud(records, self._rotate)
            found = lowest_plane(np.column_stack([records[axis] for axis in "xyz"]))
            if found is not None:
                self._recent_planes = [*self._recent_planes[-4:], found]
                break
        plane = np.median(self._recent_planes, 0) if self._recent_planes else np.append(LEVEL, 0)
        shown = self._published_plane
        if camera and (
            not shown or shown[0] != camera or np.abs(plane - shown[1]).max() > MIN_SHIFT
        ):
            self._published_plane = camera, plane
            normal = np.array([tuple(plane[:3])], [(axis, float) for axis in "xyz"])
            up = np.array(mounted_cloud(normal, self._rotate)[0].tolist())
            self._transform.publish(camera, self._frame, *ground_pose(up, plane[3]))


def lowest_plane(points: np.ndarray) -> np.ndarray | None:
    """The ground of a cloud, (N, 3) in an optical frame: its up direction, and the camera's height.

    That is the plane, below the camera, that has most points on it and few beneath it.
    """
    rng = np.random.default_rng(0)
    near = points[points[:, 2] < NEAR_M]
    if len(near) < 100:
        return None
    sample = rng.choice(near, SAMPLE).astype(float)
    # The ground is among the lowest points, whichever way the camera is tilted.
    drops = (sample @ (0, np.cos(tilt), np.sin(tilt)) for tilt in (0, 0.3, 0.6))
    lows = [sample[np.argsort(drop)[-SAMPLE // 8 :]] for drop in drops]
    a, b, c = np.hstack([rng.choice(low, (3, TRIALS // 3)) for low in lows])
    up = np.cross(b - a, c - a)
    up *= -np.sign(up[:, 1:2]) / (np.linalg.norm(up, axis=1, keepdims=True) + 1e-12)
    heights = -np.einsum("ij,ij->i", up, a)
    above = sample @ up.T + heights
    merit = (np.abs(above) < THICKNESS_M).sum(0) - 5 * (above < -3 * THICKNESS_M).sum(0)
    merit[(up @ LEVEL < np.cos(MAX_CAMERA_TILT)) | (heights <= 0)] = 0
    best = int(merit.argmax())
    if merit[best] <= SAMPLE / 50:
        return None
    normal, height = up[best], heights[best]
    for _ in range(3):  # least squares, since three points can tilt a short stretch of floor
        on_it = sample[np.abs(sample @ normal + height) < THICKNESS_M]
        fitted = np.linalg.eigh(np.cov(on_it.T))[1][:, 0]
        normal = fitted * np.copysign(1, fitted @ normal)
        height = -on_it.mean(0) @ normal
    return np.append(normal, height)
