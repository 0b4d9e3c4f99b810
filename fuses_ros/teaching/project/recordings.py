"""Any frame of a project's recordings, by its position."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...media.frames import DepthChoice, Source
from ...media.sources import ImageFiles, open_source
from ...settings import SensorSettings
from .edits import SetRecording

NO_DEPTH = DepthChoice(use=False)


def recording_name(entry: SetRecording) -> str:
    """For people to read, also where a file's name is not Unicode."""
    name = Path(entry.paths[0]).name.encode(errors="replace").decode()
    return name if len(entry.paths) == 1 else f"{name} and {len(entry.paths) - 1} more"


class Recording:
    """An open recording. It serves one thread at a time.

    Attributes:
        count: The number of its frames.
        source: Whose `problems` say what could not be read.
    """

    def __init__(self, entry: SetRecording):
        self.name, sensor = recording_name(entry), SensorSettings(**entry.camera)
        self.source: Source
        if len(entry.paths) > 1:
            self.source = ImageFiles(list(map(Path, entry.paths)), None, sensor, NO_DEPTH)
        else:
            self.source = open_source(entry.paths[0], entry.topic, None, sensor, NO_DEPTH)
        if self.source.live:
            raise ValueError(
                f"{self.name}: is a camera; record a bag or a video, and teach from it"
            )
        self.count = self.source.count or sum(1 for _ in self.source)

    def frames(self, positions: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """The position and the BGR image of each that can be read, in the recording's order."""
        return self.source.images_at(sorted({p for p in positions if 0 <= p < self.count}))

    def frame(self, position: int) -> np.ndarray:
        for _, bgr in self.frames([position]):
            return bgr
        raise ValueError(f"frame {position + 1} of {self.name} cannot be read")
