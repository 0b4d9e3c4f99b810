"""Why messages that were sent do not arrive, and the cure."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from rclpy.qos import ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier

from ...media.codecs.transports import split_topic
from ..inputs.input import Input
from ..transport import large_image_cure
from .status import WINDOW_SECONDS

STALL_SECONDS = 0.5  # without a turn of the executor, in which a queue can overflow


class Losses:
    """Call `tick` several times a second, so that it notices when the node itself stands still."""

    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._last_tick = clock, clock()
        self._last_stall = -math.inf, 0.0  # when the last one ended, and its seconds
        self.message_bytes = 0  # of the last image

    def tick(self) -> None:
        before, self._last_tick = self._last_tick, self._clock()
        if self._last_tick - before > STALL_SECONDS:
            self._last_stall = self._last_tick, self._last_tick - before

    def has_stalled(self, within: float) -> bool:
        return self._clock() - self._last_stall[0] < within

    def explain(self, source: Input, is_depth: bool = False) -> str:
        if self.has_stalled(WINDOW_SECONDS + 1):
            return (
                f"this node stood still for {self._last_stall[1]:.1f} s: it was stopped, or the "
                "computer is overloaded"
            )
        return (
            f"they are too large or too many for the DDS transport; {self.cure(source, is_depth)}"
        )

    def cure(self, source: Input, is_depth: bool = False) -> str:
        offers = {publisher.qos_profile.reliability for publisher in source.publishers()}
        if offers == {ReliabilityPolicy.RELIABLE} and not source.is_reliable:
            return "the driver is reliable, so set reliability to auto"
        setting = (
            "depth_transport to compressedDepth" if is_depth else "image_transport to compressed"
        )
        compression = setting if split_topic(source.topic)[1] == "raw" else ""
        return large_image_cure(
            get_rmw_implementation_identifier(), self.message_bytes, compression
        )
