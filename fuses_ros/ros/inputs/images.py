"""The image subscription."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import CompressedImage, Image

from ...settings import NodeSettings
from .input import Input


def input_topic(node: Any, options: NodeSettings) -> str:
    """The full name of the topic that the images come on."""
    suffix = "" if options.image_transport == "raw" else f"/{options.image_transport}"
    return node.resolve_topic_name("image") + suffix


class ImageSubscription(Input):
    """The `Input` of the camera's images, raw or compressed."""

    def __init__(
        self,
        node: Any,
        options: NodeSettings,
        on_image: Callable[[Any], object],
        on_lost: Callable[[int], object],
    ):
        raw = options.image_transport == "raw"
        kind, topic = (Image, "image") if raw else (CompressedImage, input_topic(node, options))
        super().__init__(
            node, kind, topic, options.reliability, on_image, on_lost, queue=options.queue_size
        )
