"""The synthetic drive as a robot would have recorded it, and a few of its frames with labels."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from ..geometry.mount import FOOTPRINT, level_mount
from ..media.bags.writer import BagWriter
from ..media.sources import Synthetic
from ..media.synthetic import SyntheticDrive
from ..media.writing import write_image
from ..vision.render.palettes import preset

BAG, LABELLED = "drive", "labelled"
LABELLED_FRAMES = 6
START_NS = 1_700_000_000 * 10**9
OPTICAL = "camera_optical"


def write_sample(folder: Path, max_frames: int | None) -> int:
    """Into a new folder. Returns the number of frames in the bag."""
    source = Synthetic()
    assert source.camera_height
    mount = level_mount(source.camera_height)
    count = min(max_frames or source.count, source.count)
    folder.mkdir()
    with BagWriter(folder / BAG, {}) as bag:
        bag.transform("/tf_static", START_NS, FOOTPRINT, OPTICAL, mount.pose)
        for frame in itertools.islice(source, count):
            assert frame.time_ns is not None and frame.pose is not None and frame.intrinsics
            time = START_NS + frame.time_ns
            header = bag.header(time, OPTICAL)
            bag.transform("/tf", time, "odom", FOOTPRINT, frame.pose)
            bag.pinhole("/camera/camera_info", time, header, frame.intrinsics, frame.bgr.shape)
            bag.jpeg("/camera/image_raw/compressed", time, header, frame.bgr)
    _write_labelled(folder / LABELLED, np.linspace(0, count - 1, LABELLED_FRAMES) / source.rate)
    return count


def _write_labelled(folder: Path, seconds: np.ndarray) -> None:
    drive = SyntheticDrive()
    for kind in ("images", "labels"):
        (folder / kind).mkdir(parents=True)
    for number, time in enumerate(seconds):
        bgr, labels = drive.render(time)
        write_image(folder / f"images/{number}.jpg", bgr)
        write_image(folder / f"labels/{number}.png", labels)
    (folder / "classes.txt").write_text("\n".join(preset("camvid")) + "\n", encoding="utf-8")
