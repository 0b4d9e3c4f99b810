"""Gives RViz a frame that stands upright on the ground below the camera, whatever frames exist.

It is a child of the camera's own frame. So it needs no transform of the robot's, and contradicts
none.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, PointCloud2

from ...geometry.mount import frame_axes
from .. import node_name, view_frame
from .transforms import StaticTransform, ground_pose

LEVEL = np.array([0.0, -1.0, 0.0])  # up, in the optical frame of a camera that is not tilted
MIN_SHIFT = 0.05  # metres or radians; a smaller change does not move the frame


class ViewNode(Node):
    """It takes the ground from the segmentation node's health."""

    def __init__(self) -> None:
        super().__init__("fuses_view")
        self.finished, self.failure = False, ""
        self._frame = str(self.declare_parameter("frame", view_frame("")).value)
        rotate = int(self.declare_parameter("rotate", 0).value or 0)
        self._transform, self._camera = StaticTransform(self), ""
        self._level = np.append(frame_axes(False, rotate) @ LEVEL, 0)  # until a ground is found
        self._published_plane: tuple[str, np.ndarray] | None = None  # with its frame_id
        self._recent_planes: list[np.ndarray] = []
        # RViz warns of a fixed frame that no transform names.
        self._transform.publish(f"{self._frame}_no_camera", self._frame, np.eye(3), np.zeros(3))
        if self.declare_parameter("use_depth", False).value:
            # The node looks for the ground only while somebody listens to a thinned cloud.
            self.create_subscription(
                PointCloud2, "fuses/obstacles", self._note_frame, qos_profile_sensor_data
            )
        else:
            self.create_subscription(CameraInfo, "fuses/camera_info", self._note_frame, 1)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_health, 10)

    def close(self) -> None:
        """It holds nothing."""

    def _note_frame(self, message: Any) -> None:
        self._camera = message.header.frame_id.lstrip("/")

    def _on_health(self, report: Any) -> None:
        for status in report.status:
            if status.name == f"{node_name(self.get_namespace())}: segmentation" and self._camera:
                values = {pair.key: pair.value for pair in status.values}
                if "ground_up" in values:
                    found = np.array([*values["ground_up"].split(), values["camera_height"]], float)
                    self._recent_planes = [*self._recent_planes[-4:], found]
                self._place(np.median(self._recent_planes or [self._level], 0))

    def _place(self, plane: np.ndarray) -> None:
        shown = self._published_plane
        if not shown or shown[0] != self._camera or np.abs(plane - shown[1]).max() > MIN_SHIFT:
            self._published_plane = self._camera, plane
            self._transform.publish(self._camera, self._frame, *ground_pose(plane[:3], plane[3]))
