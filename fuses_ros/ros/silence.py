"""Why no images arrive, as far as the ROS graph can tell."""

from __future__ import annotations

from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible


def explain_silence(node: Any, topic: str, subscription: Any) -> str:
    publishers = node.get_publishers_info_by_topic(topic)
    findings = [f"{topic} has {len(publishers)} publisher{'' if len(publishers) == 1 else 's'}"]
    wanted = f"sensor_msgs/msg/{subscription.msg_type.__name__}"
    for publisher in publishers:
        compatibility, reason = qos_check_compatible(
            publisher.qos_profile, subscription.qos_profile
        )
        if publisher.topic_type != wanted:
            findings.append(f"{publisher.node_name} publishes {publisher.topic_type}, not {wanted}")
        elif compatibility == QoSCompatibility.ERROR:
            reason = reason.replace("ERROR: ", "").strip("; ")
            findings.append(f"QoS mismatch with {publisher.node_name}: {reason}")
    if publishers and len(findings) == 1:
        findings.append(
            "its QoS matches, so it is paused, or its images are too large for the DDS transport"
        )
    if not publishers:
        others = [
            name
            for name, kinds in node.get_topic_names_and_types()
            if {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"} & set(kinds)
            and not name.startswith(f"{node.get_fully_qualified_name()}/")
            and node.count_publishers(name)
        ]
        if f"{topic}/compressed" in others:
            findings.append(f"{topic}/compressed has one: set image_transport to compressed")
        elif others:
            findings.append(f"remap `image` to one of {', '.join(sorted(others)[:8])}")
    return "; ".join(findings)
