"""Transforms to publish, such as those between a camera's optical frame and the ground."""

from __future__ import annotations

from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile


class StaticTransform:
    """Publishes one transform, in the place of the last. It needs tf2_msgs."""

    def __init__(self, node: Any):
        from tf2_msgs.msg import TFMessage

        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(TFMessage, "/tf_static", latched)

    def publish(self, parent: str, child: str, axes: np.ndarray, origin: np.ndarray) -> None:
        """The columns of `axes`, (3, 3), and `origin`, in metres, are the child's in the parent."""
        self._publisher.publish(transform_message(parent, child, axes, origin))


def transform_message(
    parent: str, child: str, axes: np.ndarray, origin: np.ndarray, stamp: Any = None
) -> Any:
    """A TFMessage of one transform, as `StaticTransform.publish` takes it."""
    from geometry_msgs.msg import TransformStamped
    from scipy.spatial.transform import Rotation
    from tf2_msgs.msg import TFMessage

    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp or message.header.stamp
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = map(float, origin)
    turn.x, turn.y, turn.z, turn.w = map(float, Rotation.from_matrix(axes).as_quat())
    return TFMessage(transforms=[message])


def ground_pose(up: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """In a camera's frame, the axes and origin of the ground below it: x ahead and z up."""
    up = up / np.linalg.norm(up)
    left = np.cross(up, (1.0, 0.0, 0.0) if up[2] > 0.5 else (0.0, -1e-6, 1.0))  # body or optical
    left /= np.linalg.norm(left)
    return np.column_stack([np.cross(left, up), left, up]), -height * up
