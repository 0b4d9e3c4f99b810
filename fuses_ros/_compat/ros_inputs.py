"""What version 0.2.0 offered for the node's inputs, which `Input` and `Silence` now do."""

from __future__ import annotations

from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..ros.health.silence import Silence
from ..ros.inputs.input import QUEUE
from ..settings import NodeSettings


def input_qos(options: NodeSettings) -> QoSProfile:
    """The quality of service of an input that has no publisher yet."""
    name = "RELIABLE" if options.reliability == "reliable" else "BEST_EFFORT"
    return QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy[name])


def explain_silence(node: Any, topic: str, subscription: Any) -> str:
    """What the graph alone tells, at one look. `topic` is the subscription's."""
    return Silence(node, subscription).explain()
