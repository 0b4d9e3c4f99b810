"""Why no images arrive, as far as the ROS graph and the camera's node can tell."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import ListParameters
from rclpy.qos import QoSCompatibility, qos_check_compatible

from ..._support.wording import counted
from ...settings import IMAGE_TRANSPORTS

TOO_LARGE = "its images are too large for the DDS transport"
UNANSWERED_POLLS = 2  # after which a camera's node is taken for dead


class Silence:
    """Call `poll` once a second. DDS goes on listing a killed process for some twenty seconds, so
    a camera that has fallen silent is asked for its parameters, to see whether it still lives.
    """

    def __init__(self, node: Any, subscription: Any):
        self._node, self.subscription, self._topic = node, subscription, subscription.topic_name
        self._received: int | None = None
        self._camera = ""  # the node that was publishing when images last came
        self._client: Any = None
        self._question: Any = None
        self._answered, self._unanswered = False, 0

    def poll(self, received: int) -> None:
        """`received` is the node's count of images."""
        before, self._received = self._received, received
        if before is not None and received > before:
            names = map(_full_name, self._node.get_publishers_info_by_topic(self._topic))
            self._camera = next(names, self._camera or "the camera")
            self.close()
        elif self._camera:
            self._ask()

    def close(self) -> None:
        if self._client:
            self._node.destroy_client(self._client)
        self._client, self._question, self._answered, self._unanswered = None, None, False, 0

    def explain(self, cure: Callable[[], str] | None = None) -> str:
        """`cure` gives that for images that are too large, should they be the cause."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        count = f"{self._topic} has {counted(len(publishers), 'publisher')}"
        if publishers:
            findings = self._mismatches(publishers) or [self._about_camera(publishers, cure)]
        elif self._camera:
            findings = [f"{self._camera} has gone: it ended, crashed or was killed"]
        else:
            findings = self._other_topics()
        return "; ".join([count, *findings])

    def _ask(self) -> None:
        service = f"{self._camera}/list_parameters"
        if not self._client and service in dict(self._node.get_service_names_and_types()):
            self._client = self._node.create_client(ListParameters, service)
        if not self._client:
            return
        if self._question is not None:
            self._answered = self._question.done()
            self._unanswered = 0 if self._answered else self._unanswered + 1
            self._question.cancel()
        self._question = self._client.call_async(ListParameters.Request())

    def _about_camera(self, publishers: list[Any], cure: Callable[[], str] | None) -> str:
        too_large = f"{TOO_LARGE}; for that, {cure()}" if cure else TOO_LARGE
        if self._camera not in map(_full_name, publishers):
            return f"its QoS matches, so it has not started, or {too_large}"
        if self._unanswered >= UNANSWERED_POLLS:
            return f"{self._camera} stopped and does not answer: it was killed, crashed or hangs"
        if self._answered:
            return f"{self._camera} is alive and its QoS matches, so it is paused, or {too_large}"
        return f"{self._camera} stopped sending: check whether it still runs"

    def _mismatches(self, publishers: list[Any]) -> list[str]:
        wanted, findings = f"sensor_msgs/msg/{self.subscription.msg_type.__name__}", []
        for publisher in publishers:
            name, kind = publisher.node_name, publisher.topic_type
            compatibility, reason = qos_check_compatible(
                publisher.qos_profile, self.subscription.qos_profile
            )
            if kind != wanted:
                findings.append(f"{name} publishes {kind}, not {wanted}")
            elif compatibility == QoSCompatibility.ERROR:
                reason = reason.replace("ERROR: ", "").strip("; ")
                findings.append(f"QoS mismatch with {name}: {reason}")
        return findings

    def _other_topics(self) -> list[str]:
        node = self._node
        others = [
            name
            for name, kinds in node.get_topic_names_and_types()
            if {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"} & set(kinds)
            and not name.startswith(f"{node.get_fully_qualified_name()}/")
            and node.count_publishers(name)
        ]
        for transport in IMAGE_TRANSPORTS:
            if (name := f"{self._topic}/{transport}") in others:
                return [f"{name} has one: set image_transport to {transport}"]
        return [f"remap `image` to one of {', '.join(sorted(others)[:8])}"] if others else []


def _full_name(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
