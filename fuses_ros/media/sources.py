"""Streams of frames from image files, folders, videos, webcams and the synthetic drive."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from ..files import require_file
from .encodings import Decoder
from .paths import IMAGE_SUFFIXES, for_opencv, images_in, is_bag
from .synthetic import SyntheticDrive

DEFAULT_RATE = 15.0
SYNTHETIC, SYNTHETIC_FRAMES = "synthetic", 150
MAX_FILE_BYTES = 2**29


class Frame(NamedTuple):
    bgr: np.ndarray
    name: str  # its file, or its number
    time_ns: int | None  # when it was recorded; None for a still
    stamp_ns: int | None = None  # a message's own header, where there was one
    frame_id: str = ""


class Source:
    """Iterate over it for frames. What could not be read is skipped, and told in `problems`."""

    rate = DEFAULT_RATE
    count: int | None = None
    live = False  # whether it paces itself

    def __init__(self) -> None:
        self.problems: list[str] = []

    def __iter__(self) -> Iterator[Frame]:
        raise NotImplementedError


class ImageFiles(Source):
    """Stills or, given a rate, the frames of a drive."""

    def __init__(self, paths: Sequence[Path], rate: float | None = None):
        super().__init__()
        self.paths, self.count, self.rate, self._drive = (
            paths,
            len(paths),
            rate or DEFAULT_RATE,
            bool(rate),
        )

    def __iter__(self) -> Iterator[Frame]:
        decoder = Decoder() if self._drive else None
        for index, path in enumerate(self.paths):
            try:
                bgr = read_image(path, decoder)
            except (ValueError, OSError) as error:
                self.problems.append(str(error))
                continue
            yield Frame(bgr, path.name, round(index * 1e9 / self.rate) if self._drive else None)


class Video(Source):
    """A video file, or a webcam by its number or device."""

    def __init__(self, source: Path | int):
        super().__init__()
        self._source, self.live = source, isinstance(source, int) or source.is_char_device()
        if isinstance(source, Path) and not self.live:
            require_file(source)
        capture = self._open()
        rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        size = (
            int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)),
            int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)),
        )
        capture.release()
        Decoder().check_size(*size)
        self.rate, self.count = (
            rate if 0 < rate < 1e4 else DEFAULT_RATE,
            int(count) if count > 0 else None,
        )

    def _open(self) -> cv2.VideoCapture:
        source = self._source
        with nullcontext(source) if isinstance(source, int) else for_opencv(source) as name:
            capture = cv2.VideoCapture(name)
        if not capture.isOpened():
            cause = (
                "cannot open this webcam"
                if self.live
                else "is cut short, or is not a video, image or bag"
            )
            raise ValueError(f"{source}: {cause}")
        return capture

    def _uncertainty(self, count: int) -> float:
        """Of the frame count, which only AVI states exactly."""
        exact = str(self._source).lower().endswith(".avi")
        return 0 if exact else 1 + min(0.01 * count, 2 * self.rate)

    def __iter__(self) -> Iterator[Frame]:
        capture, index = self._open(), 0
        try:
            while (read := capture.read())[0]:
                yield Frame(read[1], f"{index:06}", round(index * 1e9 / self.rate))
                index += 1
        finally:
            capture.release()
        if self.live:
            self.problems.append(f"{self._source}: the webcam stopped after {index} frames")
        elif self.count and index < self.count - self._uncertainty(self.count):
            self.problems.append(
                f"{self._source}: is cut short: {index} of {self.count} frames were read"
            )


class Synthetic(Source):
    count = SYNTHETIC_FRAMES

    def __iter__(self) -> Iterator[Frame]:
        drive = SyntheticDrive()
        for index in range(SYNTHETIC_FRAMES):
            yield Frame(
                drive.render(index / self.rate)[0], f"{index:06}", round(index * 1e9 / self.rate)
            )


def open_source(name: str, topic: str | None = None, rate: float | None = None) -> Source:
    """A bag, folder, image or video by its path, a webcam by its number, or `synthetic`."""
    path = Path(name).expanduser()
    if name == SYNTHETIC and not path.exists():
        return Synthetic()
    if re.fullmatch("[0-9]{1,3}", name) and not path.exists():
        return Video(int(name))
    if is_bag(path):
        from .bags import BagImages  # rosbags is optional in a ROS workspace

        return BagImages(path, topic)
    if path.is_dir():
        if not (paths := images_in(path)):
            raise ValueError(f"{path}: holds no images")
        return ImageFiles(paths, rate)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        require_file(path)
        return ImageFiles([path], rate)
    return Video(path)


def read_image(path: Path, decoder: Decoder | None = None) -> np.ndarray:
    require_file(path)
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"is larger than the limit of {MAX_FILE_BYTES} bytes")
        return (decoder or Decoder()).file(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
