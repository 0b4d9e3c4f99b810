"""The node's subscriptions to depth and to the CameraInfo, and what it makes of them."""

from __future__ import annotations

import dataclasses
import functools
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ...geometry.registration import Camera
from ...media.codecs import rvl
from ...media.depth.naming import NO_CAMERA, says_depth
from ...media.depth.pairing import (
    NOT_REGISTERED,
    REGISTRATION_ADVICE,
    ColorImage,
    DepthFault,
    Paired,
    Stamped,
    calibrations_differ,
    depth_camera,
    nearest,
    pair,
    two_lenses,
)
from ...media.frames import nanoseconds
from ...settings import NodeSettings
from ...vision.depth import checked_depth
from ...vision.result import Segmentation
from ..health.losses import Losses
from ..health.status import WINDOW_SECONDS
from .images import input_topic
from .input import Input
from .pairing import HELD, DepthPairing


class DepthInput:
    """`camera_info` is always heard, and with `use_depth` so are `depth` and its own CameraInfo.

    `options` gives the node's current settings, and `on_info` is called with each CameraInfo.
    """

    def __init__(
        self, node: Any, options: Callable[[], NodeSettings], on_info: Callable[[Any], object]
    ):
        self._node, self._options, self._on_info = node, options, on_info
        self._pairing, self._image_topic = (
            DepthPairing(options().queue_size),
            input_topic(node, options()),
        )
        self._infos: deque[Stamped] = deque(maxlen=HELD)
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
        """The nearest CameraInfo, however far: a calibration may be sent only once.

        It is looked up once for a frame, so that its points and its `~/camera_info` agree.
        """
        last_image, info = self._last_lookup
        if image is not last_image or info is None:
            found = nearest(tuple(self._infos), image)
            info = found and found.message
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

        def deliver(message: Any) -> None:
            assert result
            depth, intrinsics, _ = self._pair(image, result.labels.shape, message)
            if intrinsics:
                late = checked_depth(depth, intrinsics, result.labels.shape, result.hidden)
                publish(dataclasses.replace(result, depth=late))

        self._pairing.owe(image, deliver if result else None, self._options())

    def report(self, losses: Losses | None = None) -> tuple[float, str]:
        """The share of recent frames that lacked depth or points, and the commonest cause."""
        (share, cause), source = self._pairing.report(), self._inputs[-1]
        if (
            cause is DepthFault.MISSING
            and losses
            and self._lost_at > time.monotonic() - WINDOW_SECONDS
        ):
            cause = f"depth images on {source.topic} are lost: {losses.explain(source)}"
        elif cause is DepthFault.MISSING:
            cause = self._pairing.why_missing(source.topic, self._options().depth_tolerance_ms)
            if losses and self._pairing.is_silent() and source.publishers():
                cause += f"; if its driver does send it, {losses.cure(source)}"
        elif cause is DepthFault.NO_CAMERA_INFO and not self._infos:
            cause = f"{cause}: none arrives on {self._inputs[0].topic}"
        return share, str(cause)

    def _pair(self, image: Stamped, shape: tuple[int, ...], depth: Any) -> Paired:
        color = ColorImage(self._image_topic, image.message.header.frame_id, shape)
        info, options = self.info_for(image), self._options()
        paired = pair(color, depth, info, options, options.max_pixels)
        if paired.depth is None or not paired.intrinsics or not options.check_frame_ids:
            return paired
        ours, own_info = Camera(paired.intrinsics, shape[1], shape[0]), self._depth_info
        topic = self._inputs[-1].topic
        theirs = depth_camera(topic, depth.header.frame_id, paired.depth.shape, own_info)
        if not theirs or not calibrations_differ(ours, info, theirs, own_info):
            return paired
        return Paired(
            problem=f"{NOT_REGISTERED}: by {self._inputs[1].topic}, {two_lenses(ours, theirs)}; "
            f"{REGISTRATION_ADVICE}; if only that CameraInfo is wrong, set check_frame_ids to false"
        )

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
        self._infos.append(stamped(message))
        self._info_awaited.set()
        self._on_info(message)


def stamped(message: Any) -> Stamped:
    """A message that has just arrived."""
    return Stamped(nanoseconds(message.header.stamp), time.perf_counter_ns(), message)
