"""The other end of the node's topics."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fuses_ros.ros.tools.demo import private_environment
from fuses_ros.ros.transport import PROFILE_VARIABLES, allow_large_images


class Probe:
    """A camera, and a consumer of labels, confidence and stats."""

    def __init__(self, reliable: bool, keep_labels: bool):
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import qos_profile_sensor_data
        from sensor_msgs.msg import Image

        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node, self._executor = (
            rclpy.create_node("probe", context=self.context),
            SingleThreadedExecutor(context=self.context),
        )
        self._executor.add_node(self.node)
        self.camera = self.node.create_publisher(
            Image, "/image", 10 if reliable else qos_profile_sensor_data
        )
        self.stats: list[dict[str, Any]] = []
        self.labels: list[tuple[float, float, Any]] = []  # when sent, when come, and the message
        self._keep_labels = keep_labels
        self.node.create_subscription(DiagnosticArray, "/fuses/stats", self._on_stats, 1000)
        self.node.create_subscription(Image, "/fuses/labels", self._on_labels, 10)
        self.node.create_subscription(Image, "/fuses/confidence", lambda _: None, 10, raw=True)

    def _on_stats(self, message: Any) -> None:
        values = {pair.key: pair.value for pair in message.status[0].values}
        self.stats.append(values)

    def _on_labels(self, message: Any) -> None:
        sent = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        self.labels.append((sent, time.time(), message if self._keep_labels else None))

    def column(self, name: str) -> np.ndarray:
        return np.array([float(stats[name]) for stats in self.stats])

    def send(self, message: Any) -> None:
        message.header.stamp = self.node.get_clock().now().to_msg()
        self.camera.publish(message)

    def spin_until(self, moment: float) -> None:
        while (left := moment - time.time()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def connect(self) -> None:
        while not self.camera.get_subscription_count():
            self.spin_until(time.time() + 0.05)
        self.spin_until(time.time() + 1)

    def play(self, messages: list[Any], period: float) -> None:
        start = time.time()
        for index, message in enumerate(messages, 1):
            self.send(message)
            self.spin_until(start + index * period)


@contextmanager
def probing(
    reliable: bool = True, profile: bool = False, keep_labels: bool = False
) -> Iterator[Probe]:
    """By default the camera is a plain publisher: ROS's default QoS, and no DDS profile."""
    os.environ.update(private_environment())
    for name in PROFILE_VARIABLES:
        os.environ.pop(name, None)
    if profile:
        allow_large_images()
    probe = Probe(reliable, keep_labels)
    try:
        yield probe
    finally:
        probe.node.destroy_node()
        probe.context.try_shutdown()


def launch_defaults(**changes: Any) -> dict[str, Any]:
    """The parameters that the launch files give the node, with these changes."""
    file = Path(__file__).parents[1] / "config/fuses.yaml"
    return yaml.safe_load(file.read_text(encoding="utf-8"))["/**"]["ros__parameters"] | changes


def image_messages(images: list[np.ndarray]) -> list[Any]:
    from std_msgs.msg import Header

    from fuses_ros.ros.messages import image_message

    return [image_message(Header(), bgr, "bgr8") for bgr in images]
