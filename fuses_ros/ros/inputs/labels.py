"""What one segmentation node publishes, put together frame by frame for the map."""

from __future__ import annotations

import functools
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import String

from ...geometry.transforms import Moment
from ...mapping.grid.camera import LabelledView
from ...mapping.grid.mapper import MIN_PERIOD
from ...media.depth.decoding import decode_depth
from ...media.depth.pairing import NO_CALIBRATION_ADVICE, ColorImage, calibrate
from ...media.frames import nanoseconds
from ..description import DEPTH, LATCHED, TOPIC, Description, read_description

QUEUE = 10  # messages of each topic
MAX_PENDING = 15  # frames that wait for a part, such as late depth; and for their transforms


class LabelledFrame(NamedTuple):
    when: Moment  # its time is that of its labels' arrival, by `time.perf_counter_ns`
    parts: dict[str, Any]  # messages, by topic


class LabelInput:
    """Calls `on_frame` whenever `ready` has gained a frame.

    Attributes:
        description: The node's, once it has come.
        heard_at: When its labels last came, by `time.monotonic`.
    """

    def __init__(self, node: Any, name: str, on_frame: Callable[[], object]):
        """`name` is the segmentation node's full name."""
        self._node, self.name, self._on_frame = node, name, on_frame
        self.description: Description | None = None
        self.ready: deque[LabelledFrame] = deque(maxlen=MAX_PENDING)
        self.heard_at = self.completed_at = -np.inf
        self._pending: dict[int, LabelledFrame] = {}  # by stamp
        self._info: Any = None
        self._subscriptions = {
            TOPIC: node.create_subscription(
                String, f"{name}/{TOPIC}", self._on_description, LATCHED
            ),
            "camera_info": node.create_subscription(
                CameraInfo, f"{name}/camera_info", functools.partial(setattr, self, "_info"), QUEUE
            ),
        }
        self._listen("labels", "confidence")

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def view(self, frame: LabelledFrame) -> LabelledView:
        """Raises a ValueError that says why a frame cannot be used."""
        assert self.description
        labels, confidence = (_pixels(frame.parts[topic]) for topic in ("labels", "confidence"))
        if labels.shape != confidence.shape or confidence.dtype != np.uint8:
            raise ValueError("its confidence is not a mono8 image of its labels' size")
        if self._info is None:
            raise ValueError(NO_CALIBRATION_ADVICE)
        image = ColorImage(
            self.description.image_topic, frame.parts["labels"].header.frame_id, labels.shape
        )
        _, intrinsics, problem = calibrate(image, self._info, self.description.camera.sensor)
        if not intrinsics:
            raise ValueError(str(problem))
        depth = decode_depth(frame.parts[DEPTH]) if DEPTH in frame.parts else None
        return LabelledView(labels, confidence, intrinsics, frame.when, depth)

    def why_silent(self, seconds: float) -> str:
        """Why no frame has been ready for so long."""
        if not self._node.count_publishers(f"{self.name}/labels"):
            return "no such segmentation node runs"
        if time.monotonic() - self.heard_at > seconds:
            return "no labels come; see that node's health"
        if not self.description:
            return "its labels come without their classes; it must be of this version"
        if self._info is None:
            return NO_CALIBRATION_ADVICE
        return "its labels come without their depth or confidence; see that node's health"

    def _listen(self, *topics: str) -> None:
        for topic in set(topics) - set(self._subscriptions):
            callback = functools.partial(self._on_part, topic)
            self._subscriptions[topic] = self._node.create_subscription(
                Image, f"{self.name}/{topic}", callback, QUEUE
            )

    def _on_description(self, message: Any) -> None:
        self.description = read_description(self.name, message.data)
        self.ready.clear()  # their label values may be another model's
        self._pending.clear()
        if self.description.use_depth:
            self._listen(DEPTH)

    def _on_part(self, topic: str, message: Any) -> None:
        if topic == "labels":
            self.heard_at = time.monotonic()
        stamp = nanoseconds(message.header.stamp)
        if stamp not in self._pending or topic in self._pending[stamp].parts:
            self._pending.pop(stamp, None)
            self._pending[stamp] = LabelledFrame(Moment(stamp, time.perf_counter_ns()), {})
        self._pending[stamp].parts[topic] = message
        if self.description and len(self._pending[stamp].parts) >= 2 + self.description.use_depth:
            while (oldest := next(iter(self._pending))) != stamp:
                del self._pending[oldest]  # or its depth might yet bring it after this one
            frame = self._pending.pop(stamp)
            # A fast camera's frames would overflow the queue while they wait for late transforms.
            if not (self.ready and 0 < stamp - self.ready[-1].when.stamp_ns < 1e9 * MIN_PERIOD):
                self.ready.append(frame)
            self.completed_at = time.monotonic()
            self._on_frame()
        elif len(self._pending) > MAX_PENDING:
            del self._pending[next(iter(self._pending))]


def segmentation_nodes(node: Any) -> list[str]:
    """The full names of those that run in this node's namespace, or below it."""
    home, topics = node.get_namespace().rstrip("/") + "/", dict(node.get_topic_names_and_types())
    names = (topic.removesuffix("/labels") for topic in topics if topic.endswith("/labels"))
    return [
        name
        for name in names
        if name.startswith(home)
        and not name.startswith("/recorded/")  # where a replay puts a bag's own
        and f"{name}/{TOPIC}" in topics
        and node.count_publishers(f"{name}/{TOPIC}")
    ]


def _pixels(image: Any) -> np.ndarray:
    kind = np.dtype(np.uint8 if image.encoding == "mono8" else np.uint16)
    if not 0 < len(image.data) == image.height * image.width * kind.itemsize:
        raise ValueError(f"an image of {len(image.data)} bytes is no {image.encoding[:20]} image")
    return np.frombuffer(image.data, kind).reshape(image.height, image.width)
