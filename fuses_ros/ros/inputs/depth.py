"""The node's subscriptions to depth and to the CameraInfo, and what it makes of them."""

from __future__ import annotations

import dataclasses
import functools
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ...media.codecs import rvl
from ...media.depth.naming import NO_CAMERA, says_depth
from ...media.depth.pairing import (
    ColorImage,
    DepthCalibration,
    DepthFault,
    Paired,
    Stamped,
    pair,
)
from ...media.frames import nanoseconds
from ...settings import NodeSettings
from ...vision.depth import checked_depth
from ...vision.result import Segmentation
from ..health.losses import Losses
from ..health.status import WINDOW_SECONDS
from .calibrations import Calibrations
from .images import input_topic
from .input import Input
from .pairing import DepthPairing


class DepthInput:
    """`camera_info` is always heard, and with `use_depth` so are `depth` and its own CameraInfo.

    `options` gives the node's current settings, and `on_info` is called with each CameraInfo.
    `defer` is given the work on depth that came late, to do it on another thread.
    """

    def __init__(
        self,
        node: Any,
        options: Callable[[], NodeSettings],
        on_info: Callable[[Any], object],
        defer: Callable[[Callable[[], None]], object] = lambda work: work(),
    ):
        self._defer = defer
        self._node, self._options, self._on_info = node, options, on_info
        self._pairing, self._image_topic = (
            DepthPairing(options().queue_size),
            input_topic(node, options()),
        )
        self._infos = Calibrations()
        self._depth_info: Any = None  # the depth camera's own
        self._last_lookup: tuple[Stamped | None, Any] = None, None  # an image and its CameraInfo
        self._lost_at = -math.inf  # when a depth image was last lost
        self._info_awaited = threading.Event()  # set once one has come, or has been waited for
        reliability, queue = options().reliability, options().queue_size
        self._inputs = [
            Input(node, CameraInfo, "camera_info", reliability, self._add_info, may_latch=True)
        ]
        if options().use_depth:
            transport, topic = options().depth_transport, "depth"
            if transport != "raw":
                topic = f"{node.resolve_topic_name(topic)}/{transport}"
                rvl.warm_up()
            self._listen_to_depth_info(reliability)
            kind = Image if transport == "raw" else CompressedImage
            self._inputs.append(
                Input(
                    node,
                    kind,
                    topic,
                    reliability,
                    self._add_depth,
                    self._on_depth_lost,
                    queue=queue,
                )
            )

    def follow(self) -> None:
        for source in self._inputs:
            source.follow()

    def close(self) -> None:
        for source in self._inputs:
            source.close()

    def info_for(self, image: Stamped) -> Any:
        """An image's CameraInfo, however old: a calibration may be sent only once.

        It is looked up once for a frame, so that its points and its `~/camera_info` agree.
        """
        last_image, info = self._last_lookup
        if image is not last_image or info is None:
            info = self._infos.for_image(image)
            self._last_lookup = image, info
        return info

    def take(self, image: Stamped, shape: tuple[int, ...]) -> Paired:
        """The depth and the intrinsics for an image message that has this shape."""
        is_16_bit = getattr(image.message, "encoding", "") == "mono16"
        if is_16_bit and not self._options().encoding and says_depth(self._image_topic):
            raise ValueError(f"it {NO_CAMERA}")
        if not self._options().use_depth:
            return Paired()
        message = self._pairing.take(image, self._options())
        if message and not self._info_awaited.is_set():  # the first CameraInfo may be on its way
            self._info_awaited.wait(self._options().depth_wait_ms / 1e3)
            self._info_awaited.set()
        if message:
            paired = self._pair(image, shape, message)
        else:
            paired = Paired(problem=DepthFault.MISSING)
        self._pairing.count(paired.problem)
        return paired

    def complete_later(
        self, image: Stamped, result: Segmentation | None, publish: Callable[[Segmentation], object]
    ) -> None:
        """Call `publish` with a result that had no depth, once that has come and been added."""

        def complete(message: Any) -> None:
            assert result
            depth, intrinsics, _ = self._pair(image, result.labels.shape, message)
            if intrinsics and depth is not None:
                late = checked_depth(depth, intrinsics, result.labels.shape, result.hidden)
                publish(dataclasses.replace(result, depth=late))

        def deliver(message: Any) -> None:
            self._defer(functools.partial(complete, message))

        self._pairing.defer_until_depth(image, deliver if result else None, self._options())

    def report(self, losses: Losses | None = None) -> tuple[float, str]:
        """The share of recent frames that lacked depth or points, and the commonest cause."""
        (share, cause), source = self._pairing.report(), self._inputs[-1]
        if (
            cause is DepthFault.MISSING
            and losses
            and self._lost_at > time.monotonic() - WINDOW_SECONDS
        ):
            cause = (
                f"depth images on {source.topic} are lost: {losses.explain(source, is_depth=True)}"
            )
        elif cause is DepthFault.MISSING:
            cause = self._pairing.why_missing(source.topic, self._options().depth_tolerance_ms)
            if wrong := source.wrong_types():
                cause += f": {wrong}"
            elif losses and self._pairing.is_silent() and source.publishers():
                cause += f"; if its driver does send it, {losses.cure(source, is_depth=True)}"
        elif cause is DepthFault.NO_CAMERA_INFO and not self._infos:
            cause = f"{cause}: none arrives on {self._inputs[0].topic}"
            cause = ": ".join(filter(None, (cause, self._inputs[0].wrong_types())))
        return share, str(cause)

    def _pair(self, image: Stamped, shape: tuple[int, ...], depth: Any) -> Paired:
        color = ColorImage(self._image_topic, image.message.header.frame_id, shape)
        info, options = self.info_for(image), self._options()
        own = DepthCalibration(self._inputs[-1].topic, self._inputs[1].topic, self._depth_info)
        return pair(color, depth, info, options, options.max_pixels, own)

    def _listen_to_depth_info(self, reliability: str) -> None:
        """Drivers publish it beside the depth. It shows depth that only claims to be registered."""
        depth = self._node.resolve_topic_name("depth")
        namespace = depth.rpartition("/")[0]
        is_shared = self._image_topic.startswith(f"{namespace}/")  # then that one is the image's
        if (topic := f"{depth if is_shared else namespace}/camera_info") != self._inputs[0].topic:
            keep = functools.partial(setattr, self, "_depth_info")
            self._inputs.append(
                Input(self._node, CameraInfo, topic, reliability, keep, may_latch=True)
            )

    def _on_depth_lost(self, count: int) -> None:
        self._lost_at = time.monotonic()

    def _add_depth(self, message: Any) -> None:
        self._pairing.add(stamped(message), self._options())

    def _add_info(self, message: Any) -> None:
        self._infos.add(stamped(message))
        self._info_awaited.set()
        self._on_info(message)


def stamped(message: Any) -> Stamped:
    """A message that has just arrived."""
    return Stamped(nanoseconds(message.header.stamp), time.perf_counter_ns(), message)
