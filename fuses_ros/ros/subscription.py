"""The image subscription, which also counts the frames that were sent and never arrived."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Image

from ..settings import NodeSettings
from .parameters import QOS_OVERRIDES

try:
    from rclpy.event_handler import SubscriptionEventCallbacks, UnsupportedEventTypeError
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks, UnsupportedEventTypeError


def input_topic(node: Any, options: NodeSettings) -> str:
    """The full name of the topic that the images come on."""
    suffix = "/compressed" if options.image_transport == "compressed" else ""
    return node.resolve_topic_name("image") + suffix


def input_qos(options: NodeSettings) -> QoSProfile:
    """The quality of service of every input: images, depth and CameraInfo."""
    return QoSProfile(depth=5, reliability=ReliabilityPolicy[options.reliability.upper()])


class ImageSubscription:
    """Calls `on_image` with each message, and `on_lost` with each number of frames found missing.

    Gaps in the publisher's sequence numbers show every loss. Where rclpy (Humble's) or the
    middleware gives none, the middleware's own event shows those in the transport.
    """

    def __init__(
        self,
        node: Any,
        options: NodeSettings,
        on_image: Callable[[Any], object],
        on_lost: Callable[[int], object],
    ):
        self._node, self._on_image, self._on_lost = node, on_image, on_lost
        self._sequence: int | None = None
        raw = options.image_transport == "raw"
        arguments = (
            Image if raw else CompressedImage,
            # Subscribing to the name before remapping, where we can, applies a rule only once.
            "image" if raw else input_topic(node, options),
            self._on_numbered_image if hasattr(Subscription, "CallbackType") else on_image,
            input_qos(options),
        )
        try:
            self.subscription = node.create_subscription(
                *arguments,
                qos_overriding_options=QOS_OVERRIDES,
                event_callbacks=SubscriptionEventCallbacks(message_lost=self._on_loss_event),
            )
        except UnsupportedEventTypeError:
            self.subscription = node.create_subscription(
                *arguments, qos_overriding_options=QOS_OVERRIDES
            )

    def close(self) -> None:
        self._node.destroy_subscription(self.subscription)

    def _on_numbered_image(self, message: Any, info: Mapping[str, Any]) -> None:
        last, self._sequence = self._sequence, info.get("publication_sequence_number")
        missing = self._sequence - last - 1 if last and self._sequence else 0
        # The numbers of two publishers cannot be told apart.
        if missing > 0 and self._node.count_publishers(self.subscription.topic_name) == 1:
            self._on_lost(missing)
        self._on_image(message)

    def _on_loss_event(self, event: Any) -> None:
        if self._sequence is None and event.total_count_change > 0:
            self._on_lost(event.total_count_change)
