"""The node as a process, over DDS: large images, start-up, overhead and a soak."""

from __future__ import annotations

import subprocess
import sys
import time

import numpy as np

from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows
from fuses_ros.ros.demo import node_process

from .common import BONNET, data, drive, megabytes, milliseconds
from .probe import image_messages, probing

SOAK_FRAMES, SOAK_WARM_UP, BAD_EVERY = 10_000, 1000, 50
BARE_START = "import numba, onnxruntime, rclpy; rclpy.init(); rclpy.create_node('bare')"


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
    frames, small = image_messages(drive((1920, 1080), 10)), image_messages(drive((64, 48), 1))
    with (
        probing(reliable, profile) as probe,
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
