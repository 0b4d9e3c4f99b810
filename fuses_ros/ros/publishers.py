"""What the node publishes about each frame, and about its classes."""

from __future__ import annotations

import array
import copy
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import String

from ..geometry.mount import Mount
from ..mapping.clouds import POINT
from ..mapping.maker import CloudMaker, Clouds
from ..media.frames import nanoseconds
from ..settings import CLOUD_TOPICS, IMAGE_TOPICS, NodeSettings
from ..vision.render.outputs import as_text, output_image
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from . import description
from .health.status import OK
from .inputs.calibrations import InfoRelay
from .messages import cloud_message, diagnostic_message, image_message
from .parameters import QOS_OVERRIDES


class Publishers:
    """All are reliable, which subscribers of either reliability can hear."""

    def __init__(self, node: Any):
        self._node, self._maker = node, CloudMaker()

        def publisher(kind: Any, topic: str, depth: int = 5) -> Any:
            return node.create_publisher(
                kind, f"~/{topic}", depth, qos_overriding_options=QOS_OVERRIDES
            )

        self._images = {topic: publisher(Image, topic) for topic in IMAGE_TOPICS}
        self._clouds = {topic: publisher(PointCloud2, topic) for topic in CLOUD_TOPICS}
        self._stats = publisher(DiagnosticArray, "stats", 50)
        self._camera_info = publisher(CameraInfo, "camera_info", 10)
        self._relay = InfoRelay()
        self._cloud_memory, self._cloud_lock = array.array("B"), threading.Lock()
        # These two are for `fuses_map` alone.
        self._description = node.create_publisher(
            String, f"~/{description.TOPIC}", description.LATCHED
        )
        self._depth = publisher(Image, description.DEPTH)
        self._label_info: Any = None
        try:
            from vision_msgs.msg import LabelInfo
        except ImportError:
            node.get_logger().info("vision_msgs is not installed, so ~/label_info is not published")
        else:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._label_info = node.create_publisher(LabelInfo, "~/label_info", latched)

    def classes(self, names: Sequence[str]) -> None:
        if self._label_info:
            from vision_msgs.msg import LabelInfo, VisionClass

            info = LabelInfo(
                class_map=[VisionClass(class_id=n, class_name=name) for n, name in enumerate(names)]
            )
            info.header.stamp = self._node.get_clock().now().to_msg()
            self._label_info.publish(info)

    def describe(self, segmenter: Segmenter, options: NodeSettings, image_topic: str) -> None:
        self._description.publish(
            String(data=description.describe(segmenter, options, image_topic))
        )

    def images(
        self,
        header: Any,
        bgr: np.ndarray,
        result: Segmentation,
        segmenter: Segmenter,
        style: NodeSettings,
    ) -> None:
        """Publish the labels, and each other image that somebody listens to.

        Each of the network's answers is published once, with the header of the frame that it saw.
        """
        for topic, publisher in self._images.items():
            own = topic == "network_labels"
            if own and not result.network_is_new:
                continue
            if topic == "labels" or publisher.get_subscription_count():
                image = output_image(topic, bgr, result, segmenter, style)
                publisher.publish(image_message(result.network_tag if own else header, *image))

    @property
    def clouds_are_heard(self) -> bool:
        publishers = *self._clouds.values(), self._depth
        return any(publisher.get_subscription_count() for publisher in publishers)

    def clouds(
        self,
        header: Any,
        result: Segmentation,
        segmenter: Segmenter,
        style: NodeSettings,
        mount: Mount | None = None,
    ) -> Clouds:
        """Publish each cloud that somebody listens to. A ValueError says why none can be made."""
        topics = [name for name, topic in self._clouds.items() if topic.get_subscription_count()]
        with self._cloud_lock:
            points = None  # they are written straight into their message's memory
            if "points" in topics:
                if len(self._cloud_memory) != (size := result.labels.size * POINT.itemsize):
                    self._cloud_memory = array.array("B", bytes(size))
                points = np.frombuffer(self._cloud_memory, POINT).reshape(result.labels.shape)
            clouds = self._maker(result, segmenter, style, topics, mount, points)
            for topic, records in clouds.by_topic.items():
                memory = self._cloud_memory if topic == "points" else None
                self._clouds[topic].publish(cloud_message(header, records, memory))
        if result.depth and self._depth.get_subscription_count():
            encoding = "32FC1" if result.depth.values.dtype.kind == "f" else "16UC1"
            self._depth.publish(image_message(header, result.depth.values, encoding))
        return clouds

    def forget_ground(self) -> None:
        self._maker = CloudMaker()

    def camera_info(self, info: Any, header: Any = None) -> None:
        """Pass a CameraInfo on, or give it the header of a frame that had none."""
        stamp = nanoseconds((header or info.header).stamp)
        if self._camera_info.get_subscription_count() and self._relay.is_due(stamp, bool(header)):
            info = copy.copy(info)
            info.header = header or info.header
            self._camera_info.publish(info)

    def stats(self, header: Any, result: Segmentation, more: Mapping[str, object]) -> None:
        if self._stats.get_subscription_count():
            name, values = (
                self._node.get_fully_qualified_name(),
                as_text({**result.stats(), **more}),
            )
            self._stats.publish(
                diagnostic_message(header, name, OK, result.solution.status, values)
            )
