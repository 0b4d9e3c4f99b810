"""The demo over ROS: a camera process, the node's process, and a subscriber in this one."""

from __future__ import annotations

import os
import random
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...mapping.clouds import POINT
from ...media.codecs.encodings import Decoder
from ...media.frames import nanoseconds
from ...settings.files import parameter_file
from ..transport import allow_large_images

PARTS = {
    "image": "/image",
    "labels": "/fuses/labels",
    "stats": "/fuses/stats",
}
MAX_PENDING = 60  # camera frames kept while their results may still come
DRAIN_SECONDS = 2.0  # without a result, after which the demo ends
BUSY_DRAIN_SECONDS = 15.0  # likewise, while the node still owes the camera's last frame


def private_environment() -> dict[str, str]:
    """Settings that keep ROS on this machine, and in a domain that a robot's nodes are not in."""
    taken = os.environ.get("ROS_DOMAIN_ID")
    domain = random.choice([str(number) for number in range(215, 233) if str(number) != taken])
    local = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {
        "ROS_DOMAIN_ID": domain,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        **local,
    }


@contextmanager
def node_process(
    entry: str, values: Mapping[str, Any], log_level: str = "info"
) -> Iterator[subprocess.Popen[bytes]]:
    """Run an entry point of `ros.main` with these parameters, until the block ends."""
    with tempfile.TemporaryDirectory() as folder:
        parameters = Path(folder, "parameters.yaml")
        parameters.write_text(parameter_file(values), encoding="utf-8")
        code = f"import sys; from fuses_ros.ros.main import {entry}; sys.exit({entry}())"
        arguments = ["--ros-args", "--log-level", log_level]
        if values:  # the node would warn of an empty file
            arguments += ["--params-file", str(parameters)]
        process = subprocess.Popen([sys.executable, "-c", code, *arguments])
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def results_over_ros(
    camera: Mapping[str, Any],
    settings: Mapping[str, Any],
    on_played: Callable[[int], None] = lambda count: None,
    on_cloud: Callable[[np.ndarray], None] | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, str]]]:
    """Each frame that the node labels: its image, the network's newest, ours, and its stats.

    `on_played` is told at the end how many frames the camera sent. With `on_cloud` the node uses
    depth, and that is called with the records of each of its `~/points`.
    """
    os.environ.update(private_environment())
    allow_large_images()
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.signals import SignalHandlerOptions
    from sensor_msgs.msg import Image, PointCloud2

    pending: dict[tuple[int, int], dict[str, Any]] = {}

    labelled = (0, 0)  # the stamp of the newest frame that has had its result
    answers: deque[Any] = deque(maxlen=MAX_PENDING)  # the network's own labels

    def answer_for(parts: dict[str, Any]) -> Any:
        """The network's newest labels at the time of a frame, once all of its parts have come."""
        if len(parts) < len(PARTS):
            return None
        now = nanoseconds(parts["image"].header.stamp)
        carried = float(_values(parts["stats"])["evidence_age_ms"]) > 0
        ages = ((now - nanoseconds(answer.header.stamp), answer) for answer in reversed(answers))
        return next((answer for age, answer in ages if age == 0 or (carried and age > 0)), None)

    def drain_seconds() -> float:
        return BUSY_DRAIN_SECONDS if max(pending, default=labelled) > labelled else DRAIN_SECONDS

    def keep(part: str, message: Any) -> None:
        pending.setdefault((message.header.stamp.sec, message.header.stamp.nanosec), {})[part] = (
            message
        )
        if len(pending) > MAX_PENDING:
            del pending[next(iter(pending))]

    # The camera starts after the node and ends before it, so silence is no fault here. It waits for
    # two subscribers, and with `auto` the node would be both while it changes its QoS.
    own = {
        "stale_after": 3600,
        "reliability": "reliable",
        "qos_overrides./image.subscription.depth": 30,
    }
    # On a busy computer, both ends' histories must hold the frames that have not been taken yet.
    camera = {**camera, "wait_for_subscribers": 2, "qos_overrides./image.publisher.depth": 30}
    with ExitStack() as stack:
        segmenting = stack.enter_context(
            node_process("segmentation", {**settings, **own, "use_depth": bool(on_cloud)}, "warn")
        )
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        listener = rclpy.create_node("demo")
        stack.callback(listener.destroy_node)
        for part, topic in PARTS.items():
            listener.create_subscription(
                DiagnosticArray if part == "stats" else Image, topic, partial(keep, part), 30
            )
        listener.create_subscription(
            Image, "/fuses/network_labels", lambda m: answers.append(m), 30
        )
        listener.create_subscription(
            DiagnosticArray,
            "/camera/stats",
            lambda message: on_played(int(_values(message)["played"])),
            1,
        )
        if on_cloud:
            listener.create_subscription(
                PointCloud2, "/fuses/points", lambda m: on_cloud(np.frombuffer(m.data, POINT)), 2
            )
        # Until the node has subscribed beside us, and its outputs have been found.
        while segmenting.poll() is None and not (
            listener.count_subscribers(PARTS["image"]) > 1
            and listener.count_publishers(PARTS["stats"])
        ):
            rclpy.spin_once(listener, timeout_sec=0.1)
        playing = stack.enter_context(node_process("camera", camera, "warn"))
        busy, decoder = time.monotonic(), Decoder()
        while playing.poll() is None or time.monotonic() < busy + drain_seconds():
            if segmenting.poll() is not None or playing.poll():
                raise ValueError(
                    f"the {'camera' if playing.poll() else 'segmentation'} node stopped; see above"
                )
            rclpy.spin_once(listener, timeout_sec=0.1)
            for stamp in [stamp for stamp, parts in pending.items() if answer_for(parts)]:
                parts, labelled = pending.pop(stamp), stamp
                yield (
                    decoder(parts["image"]),
                    _labels(answer_for(parts)),
                    _labels(parts["labels"]),
                    _values(parts["stats"]),
                )
                busy = time.monotonic()


def _values(message: Any) -> dict[str, str]:
    return {pair.key: pair.value for pair in message.status[0].values}


def _labels(message: Any) -> np.ndarray:
    kind = np.uint8 if message.encoding == "mono8" else np.uint16
    return np.frombuffer(message.data, kind).reshape(message.height, message.width)
