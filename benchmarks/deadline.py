"""What a robot has in hand, and when: the node over DDS, with a deadline and without one."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from corpus import data
from fuses_ros import Segmenter
from fuses_ros.evaluation.labels.datasets import open_dataset
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.evaluation.tables import Rows
from fuses_ros.ros.tools.demo import node_process
from fuses_ros.vision.frame import resized
from fuses_ros.vision.network import Network

from .common import BONNET, drive
from .probe import Probe, image_messages, launch_defaults, probing

DEADLINES = 0, 33
LEAD_IN = 1.5  # seconds for which a clip's first frame is shown, so that no side starts empty


@contextmanager
def running_node(
    model: Path, deadline: float, place: Callable[[int], object] | None = None, **more: Any
) -> Iterator[Probe]:
    """The node with the launch files' defaults. `place` is given its process's id at its start."""
    settings = launch_defaults(model=str(model), deadline_ms=deadline, **more)
    with (
        probing(keep_labels=True) as probe,
        node_process("segmentation", settings, "error") as process,
    ):
        if place:
            place(process.pid)
        probe.connect()
        yield probe


def rate() -> Rows:
    """Bonnet on 600 frames of 640x480 at 30 Hz. Latency runs from sending until the labels came."""
    images = drive()
    frames, columns = image_messages(images + images[-2:0:-1]) * 3, []
    for deadline in DEADLINES:
        with running_node(data(BONNET), deadline) as probe:
            probe.play(frames, 1 / 30)
            probe.spin_until(time.time() + 1)
        latency = [1e3 * (came - sent) for sent, came, _ in probe.labels]
        age = probe.column("evidence_age_ms")
        share = 100 * len(latency) / len(frames)
        proved = 100 * np.mean([stats["optimal"] == "true" for stats in probe.stats])
        inside = np.percentile(probe.column("latency_ms"), 95)
        columns.append([share, *np.percentile(latency, [50, 95]), inside, age.mean(), proved])
    names = (
        "Frames with their own labels, %",
        "Latency, median, ms",
        "Latency, 95th percentile, ms",
        "The same from the frame's arrival in the node, ms",
        "Mean age of the evidence, ms",
        "Proved optimal, %",
    )
    body = [[name, *(f"{x:.1f}" for x in row)] for name, *row in zip(names, *columns, strict=True)]
    return [["`deadline_ms`", *map(str, DEADLINES)], *body]


class Clips:
    """Labelled videos, and how a model's labels of them are scored."""

    def __init__(self, name: str, model: Path | None = None):
        """`name` is `davis` or `camvid`. A `model` for the latter has CamVid's classes."""
        folders: list[tuple[Path, Path | None]]
        if name == "davis":
            root = data("data/davis")
            self.model, self.hertz = data("models/deeplab_voc33.onnx"), 24
            folders = [(c, c / "voc_to_davis.yaml") for c in sorted(root.iterdir()) if c.is_dir()]
            classes, self._first_class = str(root / "classes.yaml"), 1  # past the background
        else:
            self.model, self.hertz = model or data(BONNET), 15
            mapping = None if model else data("data/camvid/cityscapes_to_camvid.yaml")
            folders = [(data("data/camvid/val"), mapping)]
            classes, self._first_class = "camvid", 0
        names = Network(self.model).classes
        self._sets = [open_dataset(folder, names, None, classes, file) for folder, file in folders]
        frames = [[dataset.read(n) for n in range(len(dataset.pairs))] for dataset in self._sets]
        self.images = [[bgr for bgr, _ in clip] for clip in frames]
        self._truths = [[truth for _, truth in clip] for clip in frames]

    def score(self, labels: list[list[np.ndarray]]) -> float:
        """The mean over the clips of their mIoU."""
        scores = []
        for dataset, truths, found in zip(self._sets, self._truths, labels, strict=True):
            confusion = Confusion(len(dataset.classes))
            for truth, image in zip(truths, found, strict=True):
                confusion.add(truth, dataset.from_model[image])
            scores.append(np.nanmean(confusion.iou()[self._first_class :]))
        return float(np.mean(scores))

    def play(self, probe: Probe, lead_in: float = LEAD_IN) -> tuple[float, float]:
        """The score of the labels in hand, and the percentage of frames that got their own."""
        played = [_play_clip(probe, clip, self.hertz, lead_in) for clip in self.images]
        share = sum(own for _, own in played) / sum(map(len, self.images))
        return self.score([labels for labels, _ in played]), 100 * share


def _play_clip(
    probe: Probe, images: list[np.ndarray], hertz: float, lead_in: float
) -> tuple[list[np.ndarray], int]:
    """The newest labels when each frame's next was due, and how many frames got their own."""
    messages = image_messages(images)
    probe.play(messages[:1] * round(lead_in * hertz), 1 / hertz)
    start, in_hand = time.time(), []
    for index, message in enumerate(messages, 1):
        probe.send(message)
        probe.spin_until(start + index / hertz)
        in_hand.append(probe.labels[-1][2] if probe.labels else None)
    probe.spin_until(time.time() + 1)
    own = sum(sent >= start for sent, _, _ in probe.labels)
    probe.labels.clear()
    blank = np.zeros(images[0].shape[:2], np.uint8)
    return [_pixels(message) if message else blank for message in in_hand], own


def _pixels(message: Any) -> np.ndarray:
    return np.frombuffer(message.data, np.uint8).reshape(message.height, message.width)


def in_hand() -> Rows:
    """The labels in hand when the next frame is due, against that frame's truth."""
    rows = [["", "`deadline_ms` 0", "`deadline_ms` 33", "A network that takes no time"]]
    for title, name in (
        ("DAVIS at 24 Hz, `deeplab_voc33`: the object's IoU", "davis"),
        ("CamVid `val` at 15 Hz, Bonnet: mIoU", "camvid"),
    ):
        clips, scores = Clips(name), []
        for deadline in DEADLINES:
            with running_node(clips.model, deadline) as probe:
                scores.append(clips.play(probe)[0])
        segmenter = Segmenter(clips.model)
        instant = [
            [segmenter(bgr, n / clips.hertz).labels for n, bgr in enumerate(clip)]
            for clip in clips.images
        ]
        rows.append([title, *(f"{score:.1f}" for score in (*scores, clips.score(instant)))])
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
        with running_node(data(BONNET), deadline) as probe:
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
