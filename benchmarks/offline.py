"""`fuses segment`: that it streams, and what `--network-every` saves."""

from __future__ import annotations

import io
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import cv2
import numpy as np

from corpus import data
from fuses_ros import Segmenter
from fuses_ros.cli import main
from fuses_ros.evaluation.labels.datasets import open_dataset
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.evaluation.tables import Rows
from fuses_ros.media.bags.writer import BagWriter

from .common import BONNET, drive, milliseconds

FRAMES = 300  # twenty seconds at 15 Hz
MEASURED = (
    "import sys; from fuses_ros.cli import main; from benchmarks.common import megabytes;"
    "assert not main(sys.argv[1:]); print(megabytes('self', 'VmHWM'))"
)


def memory() -> Rows:
    """Peak memory on a bag, and on one ten times as long."""
    Segmenter().warm_up()
    images, rows = drive(), [["Frames", "Raw images, MB", "Frames a second", "Peak memory, MB"]]
    for count in (FRAMES, 10 * FRAMES):
        with tempfile.TemporaryDirectory() as folder:
            with BagWriter(Path(folder, "in"), {}) as bag:
                for index in range(count):
                    stamp = round(index * 1e9 / 15)
                    bag.image(
                        "/image",
                        stamp,
                        bag.header(stamp, "camera"),
                        images[index % len(images)],
                        "bgr8",
                    )
            began = time.monotonic()
            command = [
                sys.executable,
                "-c",
                MEASURED,
                "segment",
                f"{folder}/in",
                "-o",
                f"{folder}/out",
            ]
            peak = float(subprocess.check_output(command, text=True).split()[-1])
            rate = count / (time.monotonic() - began)
        rows.append(
            [str(count), f"{count * images[0].nbytes / 2**20:.0f}", f"{rate:.0f}", f"{peak:.0f}"]
        )
    return rows


def network_every() -> Rows:
    """`fuses segment` with Bonnet on CamVid's `val` drive, without Python's start."""
    folder, model = data("data/camvid/val"), data(BONNET)
    mapping = data("data/camvid/cityscapes_to_camvid.yaml")
    dataset = open_dataset(folder, Segmenter(model).classes, mapping=mapping)
    figures = {}
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        for every in (1, 4):
            command = ["segment", str(folder / "images"), "--rate", "15", "--model", str(model)]
            command += ["--network-every", str(every), "--output", scratch, "--force"]
            ms = min(milliseconds(main, command) for _ in range(2))
            confusion = Confusion(len(dataset.classes))
            for index, (image, _) in enumerate(dataset.pairs):
                labels = np.asarray(cv2.imread(f"{scratch}/{image.stem}.png", cv2.IMREAD_UNCHANGED))
                confusion.add(dataset.read(index)[1], dataset.from_model[labels])
            figures[every] = 1e3 * len(dataset.pairs) / ms, confusion.miou()
    body = [
        [str(every), f"{rate:.1f}", f"{rate / figures[1][0]:.2f}", f"{miou:.2f}"]
        for every, (rate, miou) in figures.items()
    ]
    return [["`--network-every`", "Frames a second", "Times as fast", "mIoU"], *body]
