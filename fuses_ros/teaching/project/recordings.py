"""Any frame of a project's recordings, by its position; and what a recording is known by."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from ...media.frames import DepthChoice, Source
from ...media.paths import STORAGE_SUFFIXES, entries, is_bag
from ...media.sources import ImageFiles, open_source
from ...settings import SensorSettings
from .edits import MAX_SIDE, SetRecording

NO_DEPTH = DepthChoice(use=False)
SAMPLES, SAMPLE_BYTES = 16, 2**16  # of a fingerprint: so many files, and places in each


def recording_name(entry: SetRecording) -> str:
    """For people to read, also where a file's name is not Unicode."""
    name = Path(entry.paths[0]).name.encode(errors="replace").decode()
    return name if len(entry.paths) == 1 else f"{name} and {len(entry.paths) - 1} more"


class Recording:
    """An open recording. It serves one thread at a time.

    Attributes:
        count: The number of its frames.
        topic: That of its frames, if it is a bag.
        source: Whose `problems` say what could not be read.
    """

    def __init__(self, entry: SetRecording):
        self.name, sensor = recording_name(entry), SensorSettings(**entry.camera)
        self._path = Path(entry.paths[0])
        self.source: Source
        if len(entry.paths) > 1:
            self.source = ImageFiles(list(map(Path, entry.paths)), None, sensor, NO_DEPTH)
        else:
            self.source = open_source(entry.paths[0], entry.topic, None, sensor, NO_DEPTH)
        if self.source.live:
            raise ValueError(
                f"{self.name}: is a camera; record a bag or a video, and teach from it"
            )
        self.topic: str | None = getattr(self.source, "topic", None)
        self.count = self.source.count or sum(1 for _ in self.source)

    def frames(self, positions: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """The position and the BGR image of each that can be read, in the recording's order.

        The images are as a project stores them, with no side above `MAX_SIDE`.
        """
        wanted = sorted({position for position in positions if 0 <= position < self.count})
        return ((position, _stored_size(bgr)) for position, bgr in self.source.images_at(wanted))

    def frame(self, position: int) -> np.ndarray:
        for _, bgr in self.frames([position]):
            return bgr
        raise ValueError(f"frame {position + 1} of {self.name} cannot be read")

    def fingerprint(self) -> str:
        """The same wherever its files are, and whatever they are called. It samples their bytes."""
        files, digest = self._files(), hashlib.sha256()
        digest.update(str([file.stat().st_size for file in files]).encode())
        for index in _spaced(len(files) - 1) if files else ():
            with files[index].open("rb") as file:
                for start in _spaced(files[index].stat().st_size - SAMPLE_BYTES):
                    file.seek(start)
                    digest.update(file.read(SAMPLE_BYTES))
        return digest.hexdigest()[:32]

    def _files(self) -> Sequence[Path]:
        if isinstance(self.source, ImageFiles):
            return self.source.paths
        if self._path.is_dir() and is_bag(self._path):
            return entries(self._path, STORAGE_SUFFIXES)
        return [self._path] if self._path.is_file() else []  # the synthetic drive has none


def _spaced(last: int) -> list[int]:
    return np.unique(np.linspace(0, max(last, 0), SAMPLES, dtype=int)).tolist()


def _stored_size(bgr: np.ndarray) -> np.ndarray:
    if (scale := MAX_SIDE / max(bgr.shape[:2])) >= 1:
        return bgr
    size = [max(round(side * scale), 1) for side in bgr.shape[1::-1]]
    return cv2.resize(bgr, size, interpolation=cv2.INTER_AREA)
