"""The node as a process, over DDS: large images, start-up, overhead and a soak."""

from __future__ import annotations

import subprocess
import sys
import time

import numpy as np

from corpus import data
from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows
from fuses_ros.ros.tools.demo import node_process

from .common import BONNET, drive, megabytes, milliseconds
from .probe import image_messages, launch_defaults, probing

SOAK_FRAMES, SOAK_WARM_UP, BAD_EVERY = 10_000, 1000, 50
BARE_START = "import numba, onnxruntime, rclpy; rclpy.init(); rclpy.create_node('bare')"


def transport() -> Rows:
    """Of 100 raw frames at 10 Hz, how many get labels from the node with the launch defaults.

    Each camera is a new process, because Fast DDS reads its profile once. It starts after the node.
    """
    sizes = (640, 480), (1280, 720), (1920, 1080)
    rows = [["Camera", *(f"{height}p" for _, height in sizes), "1080p: latency, 95 %, ms"]]
    rows[0].append("1080p: in `publish`, 95 %, ms")
    for title, reliable, profile in (
        ("ROS's default QoS", True, False),
        ("best effort", False, False),
        ("best effort, with our profile", False, True),
    ):
        counts = []
        for size in sizes:
            code = (
                f"from benchmarks.node import _labelled; _labelled({reliable}, {profile}, {size})"
            )
            count, *times = subprocess.check_output([sys.executable, "-c", code], text=True).split()
            counts.append(count)
        rows.append([title, *counts, *times])
    return rows


def _labelled(reliable: bool, profile: bool, size: tuple[int, int]) -> None:
    """Print the frames that were labelled, their latency, and the camera's time in `publish`."""
    frames, sending = image_messages(drive(size, 100)), []
    with probing(reliable, profile) as probe:
        qos = probe.camera.qos_profile
        probe.node.destroy_publisher(probe.camera)
        with node_process("segmentation", launch_defaults(), "error"):
            while not probe.node.count_subscribers("/image"):
                probe.spin_until(time.time() + 0.5)
            probe.camera = probe.node.create_publisher(type(frames[0]), "/image", qos)
            start = time.time()
            for index, message in enumerate(frames, 1):
                sending.append(milliseconds(probe.send, message))
                probe.spin_until(start + index / 10)
            probe.spin_until(time.time() + 1)
    latency = [1e3 * (came - sent) for sent, came, _ in probe.labels]
    print(len(latency), *(f"{np.percentile(ms or [np.nan], 95):.0f}" for ms in (latency, sending)))


def startup() -> Rows:
    """From the process's start to its first labels, with a warm kernel cache."""
    Segmenter().warm_up()
    frames, bare, ours = image_messages(drive(count=1)), [], []
    for _ in range(5):
        with probing() as probe:
            bare.append(
                milliseconds(subprocess.check_call, [sys.executable, "-c", BARE_START]) / 1e3
            )
            began = time.time()
            with node_process("segmentation", {}):
                while not probe.labels:
                    probe.play(frames, 1 / 30)
            ours.append(probe.labels[0][1] - began)
    figures = np.median(bare), np.median(ours), np.median(ours) / np.median(bare)
    return [["Bare start, s", "First labels, s", "Ratio"], [f"{figure:.2f}" for figure in figures]]


def overhead() -> Rows:
    """From a frame's arrival until labels and confidence are sent, against the `Segmenter`.

    The two take turns on the same frames at 15 Hz.
    """
    images, segmenter, alone = drive(), Segmenter(), []
    segmenter.warm_up()
    with probing() as probe, node_process("segmentation", {}):
        probe.connect()
        for index, message in enumerate(image_messages(images) * 2):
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


def soak(carried: bool = False) -> Rows:
    """10,000 frames at 640x480, twice as fast as the node can take, one in fifty bad.

    `carried` runs Bonnet with a deadline, in the place of the bundled model without one.
    """
    settings = {"model": str(data(BONNET)), "deadline_ms": 33} if carried else {}
    images = drive()
    good, bad = image_messages(images + images[-2:0:-1]), image_messages(images[:2])
    bad[0].height, bad[1].encoding = 999, "32FC1"
    frames = [
        bad[n // BAD_EVERY % 2] if n % BAD_EVERY == 7 else good[n % len(good)]
        for n in range(SOAK_FRAMES)
    ]
    with probing() as probe, node_process("segmentation", settings) as process:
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
