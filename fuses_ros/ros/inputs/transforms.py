"""The robot's transforms, from /tf_static and /tf."""

from __future__ import annotations

import time
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...geometry.mount import Mount, find_mount
from ...geometry.transforms import Moment, TransformBuffer

QUEUE = 100  # messages, as tf2's own listener has


class TransformInput:
    """Fills `buffer`, which stays empty where tf2_msgs is not installed.

    /tf may bring hundreds of messages a second. So it is heard only once `needs_moving` is set.
    """

    def __init__(self, node: Any, needs_moving: bool = False):
        self._node, self.buffer, self.needs_moving = node, TransformBuffer(), needs_moving
        self._subscriptions: dict[bool, Any] = {}  # by whether it is the static one
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self._kind = None
        else:
            self._kind = TFMessage
        self.follow()

    def follow(self) -> None:
        """Call it several times a second, on the executor's thread."""
        for static in (True, False) if self._kind else ():
            is_wanted = static or self.needs_moving
            if is_wanted and static not in self._subscriptions:
                self._subscriptions[static] = self._subscribe(static)
            elif not is_wanted and static in self._subscriptions:
                self._node.destroy_subscription(self._subscriptions.pop(static))

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def mount(self, frame: str, when: Moment, base: str) -> Mount | None:
        """Of the camera that has this frame. `base` is the setting `base_frame`."""
        fixed = find_mount(self.buffer, frame, None, base)
        self.needs_moving = fixed is None
        return fixed or find_mount(self.buffer, frame, when, base)

    def _subscribe(self, static: bool) -> Any:
        def add(message: Any) -> None:
            self.buffer.add_message(message, time.perf_counter_ns(), static)

        if static:
            qos = QoSProfile(depth=QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        else:  # which hears publishers of either reliability
            qos = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
        return self._node.create_subscription(
            self._kind, "/tf_static" if static else "/tf", add, qos
        )
