"""The topic `lidar`, whichever of the two types it has."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.expand_topic_name import expand_topic_name
from sensor_msgs.msg import LaserScan, PointCloud2

from ...media.codecs.clouds import CLOUD_TYPE, SCAN_TYPE, other_type_advice
from .input import Input

KINDS = {CLOUD_TYPE: PointCloud2, SCAN_TYPE: LaserScan}


class LidarInput:
    """Calls `on_message` with each message, and the `time.perf_counter_ns` of its arrival.

    Attributes:
        is_needed: From the start if it is required or remapped, and else once it has been found.
    """

    def __init__(self, node: Any, is_required: bool, on_message: Callable[[Any, int], object]):
        self._node, self._on_message = node, on_message
        self.topic: str = node.resolve_topic_name("lidar")
        usual = expand_topic_name("lidar", node.get_name(), node.get_namespace())
        self.is_needed = self._is_required = is_required or self.topic != usual
        self._type = ""
        self._input: Input | None = None

    def follow(self) -> None:
        """Call it several times a second, on the executor's thread."""
        types = self._types()
        self.is_needed |= bool(types)
        if self._type not in types and (known := [name for name in KINDS if name in types]):
            if self._input:  # a process can hear only one type on a topic
                self._input.close()
            self._type = known[0]
            self._input = Input(self._node, KINDS[self._type], "lidar", "auto", self._receive)
        elif self._input:
            self._input.follow()

    def forget(self) -> None:
        """Stop needing one that was only found, and has gone."""
        self.is_needed = self._is_required or bool(self._types())

    def why_silent(self) -> str:
        if not (types := self._types()):
            return "no lidar publishes there"
        return "no sweeps come" if self._type in types else other_type_advice(min(types))

    def _types(self) -> set[str]:
        return {one.topic_type for one in self._node.get_publishers_info_by_topic(self.topic)}

    def _receive(self, message: Any) -> None:
        self._on_message(message, time.perf_counter_ns())
