"""The folder `teaching` in a taught model's folder: the chosen frames, and the journal of edits."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from ..._support.files import lock_folder, staged, write_text
from ...media.sources import read_image
from ..model_folder import class_lines
from . import journal
from .edits import MAX_SIDE, AddFrame, Edit
from .state import State

FOLDER, JOURNAL = "teaching", "journal.jsonl"


def has_project(output: Path) -> bool:
    return (output / FOLDER / JOURNAL).is_file()


def stored_size(bgr: np.ndarray) -> np.ndarray:
    """A frame as a project keeps it, with no side above `MAX_SIDE`."""
    if (scale := MAX_SIDE / max(bgr.shape[:2])) >= 1:
        return bgr
    size = [max(round(side * scale), 1) for side in bgr.shape[1::-1]]
    return cv2.resize(bgr, size, interpolation=cv2.INTER_AREA)


class Project:
    """Opens or begins the project in `output`, and keeps other processes out until it is closed.

    One thread at a time may edit it.

    Attributes:
        state: What is on the disk. An edit replaces it and never changes it, so any thread may
            take it and read it at leisure.
    """

    def __init__(self, output: Path):
        self.output, self._folder, self._made_output = output, output / FOLDER, not output.exists()
        if not has_project(output) and any(self._folder.glob("[!.]*")):
            raise ValueError(f"{self._folder}: has other files, and no {JOURNAL}; move it away")
        self._folder.mkdir(parents=True, exist_ok=True)
        if not (lock := lock_folder(self._folder)):
            raise ValueError(f"{output}: is open in another `fuses teach`; end that one first")
        self._lock, self.state = lock, State()
        try:
            journal.replay(self._folder / JOURNAL, self.state.apply)
        except BaseException:
            lock.close()
            raise

    def close(self) -> None:
        """A project that never got an edit, as after a wrong input, leaves nothing behind."""
        if not self.state.revision:
            with suppress(OSError):
                for name in (JOURNAL, self._lock.name):
                    (self._folder / Path(name).name).unlink()
                self._folder.rmdir()
                if self._made_output:
                    self.output.rmdir()
        self._lock.close()

    def edit(self, *edits: Edit) -> None:
        """Save all of these or, with a ValueError or an OSError, none."""
        state = self.state.copy()
        for edit in edits:
            state.apply(edit)
        journal.append(self._folder / JOURNAL, edits)
        self.state = state

    def store_frame(self, id: int, recording: int, position: int, bgr: np.ndarray) -> AddFrame:
        """Write the image of a new frame, and return the edit that adds it."""
        bgr = stored_size(bgr)
        _write_png(self._path("images", id), bgr)
        return AddFrame(id, recording, position, bgr.shape[1], bgr.shape[0])

    def image(self, frame: int) -> np.ndarray:
        """BGR, in the camera's own orientation."""
        path, entry = self._path("images", frame), self.state.frames[frame]
        bgr = read_image(path)
        if bgr.shape[:2] != (entry.height, entry.width):
            raise ValueError(f"{path}: was marked at {entry.width}x{entry.height}, and has changed")
        return bgr

    def export_labels(self, state: State) -> None:
        """Make the folder one that `evaluate`, `teach --no-page` and other programs can read."""
        for frame in state.frames:
            _write_png(self._path("labels", frame.id), state.marks(frame.id))
        write_text(self._folder / "classes.yaml", class_lines(state.classes))

    def _path(self, kind: str, frame: int) -> Path:
        return self._folder / kind / f"{frame:03}.png"


def _write_png(path: Path, image: np.ndarray) -> None:
    with staged(path) as draft:
        draft.write_bytes(cv2.imencode(".png", image)[1].tobytes())
