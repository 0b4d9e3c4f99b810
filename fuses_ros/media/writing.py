"""Image and video files, written so that a failure is never silent."""

from __future__ import annotations

import errno
from pathlib import Path

import cv2
import numpy as np

from .paths import for_opencv


def write_image(path: Path, image: np.ndarray) -> None:
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())


class VideoWriter:
    """Frames of another size are scaled to the first one's. A `with` block closes it."""

    def __init__(self, path: Path, rate: float):
        self.path, self._rate, self._count = path, rate, 0
        self._writer: cv2.VideoWriter | None = None

    def __enter__(self) -> VideoWriter:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        elif self._writer is not None:  # unchecked, or "not written whole" would hide the cause
            self._writer.release()

    def write(self, bgr: np.ndarray) -> None:
        if self._writer is None:
            self._size = max(bgr.shape[1] // 2 * 2, 16), max(bgr.shape[0] // 2 * 2, 16)
            codec = cv2.VideoWriter_fourcc(*("MJPG" if self.path.suffix == ".avi" else "mp4v"))  # type: ignore[attr-defined]
            with for_opencv(self.path) as name:
                self._writer = cv2.VideoWriter(name, codec, round(self._rate, 2), self._size)
            if not self._writer.isOpened():
                raise OSError(f"{self.path.name}: OpenCV cannot write this video")
        self._writer.write(bgr if bgr.shape[1::-1] == self._size else cv2.resize(bgr, self._size))
        self._count += 1

    def close(self) -> None:
        """Finish the file and check it, since OpenCV does not report a full disk."""
        if self._writer is None:
            return
        self._writer.release()
        with for_opencv(self.path) as name:
            capture = cv2.VideoCapture(name)
        written = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        capture.release()
        if written != self._count:
            raise OSError(
                errno.ENOSPC, f"{self.path.name}: was not written whole; is the disk full?"
            )
