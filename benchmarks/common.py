"""What the benchmarks share: their data, and the stopwatch."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from corpus import data
from fuses_ros.media.paths import images_in
from fuses_ros.media.sources import read_image

BONNET = "models/bonnet_cityscapes.onnx"


def drive(size: tuple[int, int] = (640, 480), count: int | None = None) -> list[np.ndarray]:
    """CamVid's `val` drive at this size."""
    return [
        cv2.resize(read_image(path), size) for path in images_in(data("data/camvid/val"))[:count]
    ]


def milliseconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return (time.perf_counter() - began) * 1e3


def megabytes(process: int | str, field: str) -> float:
    """`VmRSS` or its peak `VmHWM`, on Linux."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
