"""What a robot has in hand, and when: the node over DDS, with a deadline and without one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fuses_ros import Segmenter
from fuses_ros.evaluation.datasets import Dataset, open_dataset
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.evaluation.tables import Rows
from fuses_ros.ros.demo import node_process
from fuses_ros.vision.frame import resized

from .common import BONNET, data, drive
from .probe import Probe, image_messages, probing

DEADLINES = 0, 33
LEAD_IN = 1.5  # seconds for which a clip's first frame is shown, so that no side starts empty


@contextmanager
def _node(model: Path, deadline: float) -> Iterator[Probe]:
    settings = {"model": str(model), "deadline_ms": deadline, "budget_ms": 20}
    with probing(keep_labels=True) as probe, node_process("segmentation", settings, "error"):
        probe.connect()
        yield probe


def rate() -> Rows:
    """Bonnet on 600 frames of 640x480 at 30 Hz. Latency runs from sending until the labels came."""
    images = drive()
    frames, columns = image_messages(images + images[-2:0:-1]) * 3, []
    for deadline in DEADLINES:
        with _node(data(BONNET), deadline) as probe:
            probe.play(frames, 1 / 30)
            probe.spin_until(time.time() + 1)
        latency = [1e3 * (came - sent) for sent, came, _ in probe.labels]
        age = probe.column("evidence_age_ms")
        share = 100 * len(latency) / len(frames)
        proved = 100 * np.mean([stats["optimal"] == "true" for stats in probe.stats])
        columns.append([share, *np.percentile(latency, [50, 95]), age.mean(), proved])
    names = (
        "Frames with their own labels, %",
        "Latency, median, ms",
        "Latency, 95th percentile, ms",
        "Mean age of the evidence, ms",
        "Proved optimal, %",
    )
    body = [[name, *(f"{x:.1f}" for x in row)] for name, *row in zip(names, *columns, strict=True)]
    return [["`deadline_ms`", *map(str, DEADLINES)], *body]


def _play_clip(probe: Probe, images: list[np.ndarray], hertz: float) -> list[np.ndarray]:
    """For each frame, the newest labels that had come when the next one was due."""
    messages = image_messages(images)
    probe.play(messages[:1] * round(LEAD_IN * hertz), 1 / hertz)
    start, in_hand = time.time(), []
    for index, message in enumerate(messages, 1):
        probe.send(message)
        probe.spin_until(start + index / hertz)
        in_hand.append(probe.labels[-1][2])
    probe.spin_until(time.time() + 1)
    probe.labels.clear()
    return list(map(_pixels, in_hand))


def _pixels(message: Any) -> np.ndarray:
    return np.frombuffer(message.data, np.uint8).reshape(message.height, message.width)


def _confusion(dataset: Dataset, frames: list[Any], labels: list[np.ndarray]) -> Confusion:
    confusion = Confusion(len(dataset.classes))
    for (_, truth), found in zip(frames, labels, strict=True):
        confusion.add(truth, dataset.from_model[found])
    return confusion


def in_hand() -> Rows:
    """The labels in hand when the next frame is due, against that frame's truth."""
    davis, voc, bonnet = data("data/davis"), data("models/deeplab_voc33.onnx"), data(BONNET)
    clips = [
        (clip, clip / "voc_to_davis.yaml") for clip in sorted(davis.glob("*/")) if clip.is_dir()
    ]
    camvid = [(data("data/camvid/val"), data("data/camvid/cityscapes_to_camvid.yaml"))]
    rows = [["", "`deadline_ms` 0", "`deadline_ms` 33", "A network that takes no time"]]
    for title, model, folders, classes, hertz in (
        (
            "DAVIS at 24 Hz, `deeplab_voc33`: the object's IoU",
            voc,
            clips,
            davis / "classes.yaml",
            24,
        ),
        ("CamVid `val` at 15 Hz, Bonnet: mIoU", bonnet, camvid, "camvid", 15),
    ):
        segmenter = Segmenter(model)
        sets = [open_dataset(f, segmenter.classes, None, str(classes), m) for f, m in folders]
        frames = [[dataset.read(n) for n in range(len(dataset.pairs))] for dataset in sets]
        images = [[bgr for bgr, _ in clip] for clip in frames]
        labellings = []
        for deadline in DEADLINES:
            with _node(model, deadline) as probe:
                labellings.append([_play_clip(probe, clip, hertz) for clip in images])
        labellings.append(
            [[segmenter(bgr, n / hertz).labels for n, bgr in enumerate(clip)] for clip in images]
        )
        first = int(folders is clips)  # DAVIS's class 0 is the background
        scores = (
            np.mean([np.nanmean(c.iou()[first:]) for c in map(_confusion, sets, frames, labels)])
            for labels in labellings
        )
        rows.append([title, *(f"{score:.1f}" for score in scores)])
    return rows


def appearance() -> Rows:
    """A car is pasted on a street at 30 Hz. The time until half of it is labelled, with Bonnet."""
    empty, segmenter = drive(count=1)[0], Segmenter(data(BONNET))
    bgr, truth = open_dataset(data("data/davis/car-shadow"), ["background", "object"]).read(0)
    rows, columns = np.nonzero(truth == 1)
    box, place = (
        np.s_[rows.min() : rows.max(), columns.min() : columns.max()],
        np.s_[260:360, 220:400],
    )
    mask = resized(np.dstack([truth[box] == 1] * 3).astype(np.uint8), (180, 100))[..., 0] > 0
    full = empty.copy()
    full[place][mask] = resized(bgr[box], (180, 100))[mask]
    before, after = (segmenter(image).labels[place][mask] for image in (empty, full))
    new = before != after  # the pixels that show the car, whichever class the network gives it
    without, with_car = image_messages([empty, full])
    means = []
    for deadline in DEADLINES:
        delays = []
        with _node(data(BONNET), deadline) as probe:
            for trial in range(21):
                probe.play([without] * (30 + trial % 7), 1 / 30)
                probe.labels.clear()
                began = time.time()
                probe.play([with_car] * 36, 1 / 30)
                seen = (
                    came
                    for _, came, message in probe.labels
                    if np.mean((_pixels(message)[place][mask] == after)[new]) > 0.5
                )
                delays.append(1e3 * (next(seen, np.nan) - began))
        means.append(np.mean(delays))
    figures = *(f"{mean:.0f}" for mean in means), f"{means[1] / means[0]:.2f}"
    return [["Mean ms, `deadline_ms` 0", "`deadline_ms` 33", "Ratio"], list(figures)]
