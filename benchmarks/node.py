"""The node as a process, over DDS: large images, start-up, overhead and a soak."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows
from fuses_ros.ros.demo import node_process, private_environment
from fuses_ros.ros.main import PROFILE_VARIABLES, allow_large_images

from .common import drive, megabytes, milliseconds

SOAK_FRAMES, SOAK_WARM_UP, BAD_EVERY = 10_000, 1000, 50
BARE_START = "import numba, onnxruntime, rclpy; rclpy.init(); rclpy.create_node('bare')"


class Probe:
    """A camera, and a consumer of labels, confidence and stats."""

    def __init__(self, reliable: bool):
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import qos_profile_sensor_data
        from sensor_msgs.msg import Image

        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node, self._executor = (
            rclpy.create_node("probe", context=self.context),
            SingleThreadedExecutor(context=self.context),
        )
        self._executor.add_node(self.node)
        self.camera = self.node.create_publisher(
            Image, "/image", 5 if reliable else qos_profile_sensor_data
        )
        self.stats: list[dict[str, Any]] = []
        self.labelled: list[float] = []
        self.node.create_subscription(DiagnosticArray, "/fuses/stats", self._on_stats, 1000)
        self.node.create_subscription(
            Image, "/fuses/labels", lambda _: self.labelled.append(time.time()), 10, raw=True
        )
        self.node.create_subscription(Image, "/fuses/confidence", lambda _: None, 10, raw=True)

    def _on_stats(self, message: Any) -> None:
        values = {pair.key: pair.value for pair in message.status[0].values}
        self.stats.append(values)

    def column(self, name: str) -> np.ndarray:
        return np.array([float(stats[name]) for stats in self.stats])

    def send(self, message: Any) -> None:
        message.header.stamp = self.node.get_clock().now().to_msg()
        self.camera.publish(message)

    def spin_until(self, moment: float) -> None:
        while (left := moment - time.time()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def connect(self) -> None:
        while not self.camera.get_subscription_count():
            self.spin_until(time.time() + 0.05)
        self.spin_until(time.time() + 1)

    def play(self, messages: list[Any], period: float) -> None:
        start = time.time()
        for index, message in enumerate(messages, 1):
            self.send(message)
            self.spin_until(start + index * period)


@contextmanager
def _probe(reliable: bool = False, profile: bool = True) -> Iterator[Probe]:
    os.environ.update(private_environment())
    for name in PROFILE_VARIABLES:
        os.environ.pop(name, None)
    if profile:
        allow_large_images()
    probe = Probe(reliable)
    try:
        yield probe
    finally:
        probe.node.destroy_node()
        probe.context.try_shutdown()


def _messages(images: list[np.ndarray]) -> list[Any]:
    from std_msgs.msg import Header

    from fuses_ros.ros.messages import image_message

    return [image_message(Header(), bgr, "bgr8") for bgr in images]


def transport() -> Rows:
    """Of 150 raw 1080p frames at 15 Hz, how many reach the node.

    Each camera is a new process, because Fast DDS reads its profile once.
    """
    rows = [["Camera", "Of 150 frames, these arrive"]]
    for title, reliable, profile in (
        ("best effort", 0, 0),
        ("reliable, and the node too", 1, 0),
        ("best effort, with our profile", 0, 1),
    ):
        code = f"from benchmarks.node import _arrivals; print(_arrivals({reliable}, {profile}))"
        rows.append(
            [
                title,
                subprocess.check_output([sys.executable, "-c", code], text=True).strip(),
            ]
        )
    return rows


def _arrivals(reliable: bool, profile: bool) -> int:
    frames, small = _messages(drive((1920, 1080), 10)), _messages(drive((64, 48), 1))
    with (
        _probe(reliable, profile) as probe,
        node_process("segmentation", {"reliability": "reliable"} if reliable else {}),
    ):
        probe.connect()
        probe.play(frames * 15, 1 / 15)
        probe.spin_until(time.time() + 4)
        probe.play(small, 2)  # its stats tell how many came before it
        return int(probe.stats[-1]["received"]) - 1


def startup() -> Rows:
    """From the process's start to its first labels, with a warm kernel cache."""
    Segmenter().warm_up()
    frames, bare, ours = _messages(drive(count=1)), [], []
    for _ in range(5):
        with _probe() as probe:
            bare.append(
                milliseconds(subprocess.check_call, [sys.executable, "-c", BARE_START]) / 1e3
            )
            began = time.time()
            with node_process("segmentation", {}):
                while not probe.labelled:
                    probe.play(frames, 1 / 30)
            ours.append(probe.labelled[0] - began)
    figures = np.median(bare), np.median(ours), np.median(ours) / np.median(bare)
    return [["Bare start, s", "First labels, s", "Ratio"], [f"{figure:.2f}" for figure in figures]]


def overhead() -> Rows:
    """From a frame's arrival until labels and confidence are sent, against the `Segmenter`.

    The two take turns on the same frames at 15 Hz.
    """
    images, segmenter, alone = drive(), Segmenter(), []
    segmenter.warm_up()
    with _probe() as probe, node_process("segmentation", {}):
        probe.connect()
        for index, message in enumerate(_messages(images) * 2):
            probe.play([message], 1 / 15)
            time.sleep(0.01)
            alone.append(
                milliseconds(lambda n: segmenter(images[n % len(images)], n / 15).confidence, index)
            )
            time.sleep(0.03)
        own, node = np.median(alone), np.median(probe.column("latency_ms"))
    return [
        ["Segmenter, ms", "Node, ms", "Added %"],
        [f"{own:.1f}", f"{node:.1f}", f"{100 * (node / own - 1):.1f}"],
    ]


def soak() -> Rows:
    """10,000 frames at 640x480, twice as fast as the node can take, one in fifty bad."""
    images = drive()
    good, bad = _messages(images + images[-2:0:-1]), _messages(images[:2])
    bad[0].height, bad[1].encoding = 999, "32FC1"
    frames = [
        bad[n // BAD_EVERY % 2] if n % BAD_EVERY == 7 else good[n % len(good)]
        for n in range(SOAK_FRAMES)
    ]
    with _probe() as probe, node_process("segmentation", {}) as process:
        probe.connect()
        probe.play(good, 1 / 40)
        period = np.median(probe.column("node_ms")) / 2e3
        probe.spin_until(time.time() + 1)
        earlier = int(probe.stats[-1]["received"])
        probe.stats.clear()
        probe.play(frames[:SOAK_WARM_UP], period)
        warm = megabytes(process.pid, "VmRSS")
        probe.play(frames[SOAK_WARM_UP:-1], period)
        probe.spin_until(time.time() + 1)
        probe.play(frames[-1:], 1)
        growth = megabytes(process.pid, "VmRSS") / warm - 1
    received, *outcomes = (
        int(probe.stats[-1][name]) for name in ("received", "published", "dropped", "rejected")
    )
    work, latency = probe.column("node_ms"), probe.column("latency_ms")
    in_frames = np.percentile(latency, [50, 99, 100]) / work.mean()
    return [
        ["", "Figure"],
        [
            "Offered",
            f"{SOAK_FRAMES} at {1 / period:.0f} Hz, {work.mean() / period / 1e3:.1f} x capacity",
        ],
        ["Received", str(received - earlier)],
        ["Neither published, dropped nor rejected", str(received - sum(outcomes))],
        [
            "Latency in mean frame times: median, 99 %, worst",
            ", ".join(f"{x:.2f}" for x in in_frames),
        ],
        [
            "Latency under its own and the last frame's time",
            f"{np.mean(latency[1:] < work[1:] + work[:-1]):.2%}",
        ],
        ["Memory growth after warm-up", f"{growth:.1%} of {warm:.0f} MB"],
    ]
