"""The node's clouds: made on the worker's thread, sent in their order, and accounted for."""

from __future__ import annotations

import functools
import time
import traceback
from collections import deque
from typing import Any

import numpy as np

from ..geometry.transforms import Moment
from ..media.depth.pairing import DepthFault, Stamped
from ..settings import NodeSettings
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .health.clouds import CloudHealth
from .inputs.depth import DepthInput
from .inputs.transforms import TransformInput
from .publishers import Publishers

NO_DEPTH = "use_depth is false; give the launch a depth topic"


class CloudOutput:
    """It lives while the node is active, and remembers the ground for as long."""

    def __init__(self, node: Any, out: Publishers, depth: DepthInput, use_depth: bool):
        self._log, self._out, self._depth = node.get_logger(), out, depth
        self._transforms = TransformInput(node) if use_depth else None
        self._health = CloudHealth()
        self._newest: Stamped | None = None  # the image of the last clouds
        self._ground: np.ndarray | None = None  # in its frame
        self._milliseconds: deque[float] = deque(maxlen=100)  # that recent frames' clouds took

    def follow(self) -> None:
        if self._transforms:
            self._transforms.follow()

    def close(self) -> None:
        if self._transforms:
            self._transforms.close()

    def add(
        self,
        image: Stamped,
        result: Segmentation,
        segmenter: Segmenter,
        options: NodeSettings,
        problem: str,
    ) -> None:
        """Send a frame's clouds, now or when its depth comes. `problem` is what that lacked."""
        send = functools.partial(self._send, image, segmenter, options)
        if result.has_points:
            return send(result)
        self._health.lacks_points(is_heard := self._out.clouds_are_heard)
        if problem is DepthFault.MISSING:
            self._depth.complete_later(image, result if is_heard else None, send)

    def report(self, depth_fault: str, options: NodeSettings) -> list[tuple[int, str]]:
        """Health's levels and texts. `depth_fault` is why frames lack depth or points."""
        cause = depth_fault if options.use_depth else NO_DEPTH
        return self._health.findings(cause, options.warn_no_depth)

    def values(self) -> dict[str, object]:
        """For health's table."""
        found: dict[str, object] = {}
        if times := tuple(self._milliseconds):
            found["clouds_p95_ms"] = f"{np.percentile(times, 95):.4g}"
        if (ground := self._ground) is not None:
            found["ground_up"] = " ".join(f"{part:.4f}" for part in ground[:3])
            found["camera_height"] = f"{ground[3]:.3f}"
        return found

    def _send(
        self, image: Stamped, segmenter: Segmenter, options: NodeSettings, result: Segmentation
    ) -> None:
        header, newest, began = image.message.header, self._newest, time.perf_counter()
        if newest and newest.time_ns > image.time_ns:
            return  # its free space would clear what a newer frame has marked
        if not newest or newest.message.header.frame_id != header.frame_id:
            self._out.forget_ground()
        self._newest, mount = image, None
        try:
            if self._transforms and self._out.clouds_are_heard:
                when = Moment(image.stamp_ns, image.time_ns)
                mount = self._transforms.mount(header.frame_id, when, options.base_frame)
            clouds = self._out.clouds(header, result, segmenter, options, mount)
        except Exception as error:  # the labels have gone out, and the worker must go on
            if not isinstance(error, ValueError):
                self._log.error(traceback.format_exc(), throttle_duration_sec=10)
            return self._health.refused(str(error) or type(error).__name__)
        self._health.sent(clouds.doubts)
        self._ground = clouds.ground
        self._milliseconds.append(1e3 * (time.perf_counter() - began))
