"""What the node publishes about each frame, and about its classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image

from ..settings import IMAGE_TOPICS, NodeSettings
from ..vision.outputs import as_text, output_image
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .health import OK
from .messages import diagnostic_message, image_message
from .parameters import QOS_OVERRIDES


class Publishers:
    """All are reliable, which subscribers of either reliability can hear."""

    def __init__(self, node: Any):
        self._node = node
        self._images = {
            topic: node.create_publisher(
                Image, f"~/{topic}", 5, qos_overriding_options=QOS_OVERRIDES
            )
            for topic in IMAGE_TOPICS
        }
        self._stats = node.create_publisher(
            DiagnosticArray, "~/stats", 50, qos_overriding_options=QOS_OVERRIDES
        )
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

    def stats(self, header: Any, result: Segmentation, more: Mapping[str, object]) -> None:
        if self._stats.get_subscription_count():
            name, values = (
                self._node.get_fully_qualified_name(),
                as_text({**result.stats(), **more}),
            )
            self._stats.publish(
                diagnostic_message(header, name, OK, result.solution.status, values)
            )
