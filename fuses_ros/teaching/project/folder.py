"""The folder `teaching` in a taught model's folder: the chosen frames, and the journal of edits."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np

from ..._support.files import lock_folder, staged, write_text
from ...media.sources import read_image
from .classes import class_lines
from .edits import AddFrame, Change, Edit
from .history import Entry, History
from .journal import Journal
from .state import State
from .strokes import painted

FOLDER, JOURNAL = "teaching", "journal.jsonl"
IMAGES, LABELS = "images", "labels"
REMOVED = ".removed"  # for the images of removed frames, which an undo may need again


def has_project(output: Path) -> bool:
    return (output / FOLDER / JOURNAL).is_file()


class Project:
    """Opens or begins the project in `output`, and keeps other processes out until it is closed.

    One thread at a time may edit it. Without `begin`, and with no project there, the edits are
    held in memory alone.

    Attributes:
        history: An edit replaces it and never changes it, so any thread may take it and read it at
            leisure.
        id: The journal's.
        lost: Why a frame's image cannot be read, by the id of each frame that `frames` left out.
    """

    def __init__(self, output: Path, begin: bool = True):
        self.output, self.folder, self._made_output = output, output / FOLDER, not output.exists()
        self._is_kept = begin or has_project(output)
        if begin and not has_project(output) and any(self.folder.glob("[!.]*")):
            raise ValueError(f"{self.folder}: has other files, and no {JOURNAL}; move it away")
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (lock := lock_folder(self.folder)):
            raise ValueError(f"{output}: is open in another `fuses teach`; end that one first")
        try:
            self._lock, self._journal = lock, Journal(self.folder / JOURNAL)
        except BaseException:
            lock.close()
            raise
        self.history, self.id = self._journal.history, self._journal.id
        self.lost: dict[int, str] = {}
        self._whole: set[int] = set()  # the frames whose images have been read
        self._unsaved: list[Entry] | None = None  # within `one_step`
        self._new_images: dict[int, np.ndarray] = {}
        for home in (self.folder, self.folder / IMAGES, self.folder / LABELS):
            for draft in home.glob(".*.partial-*"):  # of a process that was killed
                shutil.rmtree(draft, ignore_errors=True)

    @property
    def state(self) -> State:
        return self.history.state

    def close(self) -> None:
        """A project that never saved an edit, as after a wrong input, leaves nothing behind."""
        if not has_project(self.output):
            with suppress(OSError):
                (self.folder / Path(self._lock.name).name).unlink()
                self.folder.rmdir()
                if self._made_output:
                    self.output.rmdir()
        self._lock.close()

    def edit(self, *edits: Edit, key: str | None = None) -> None:
        """Save all of these as one step or, with a ValueError or an OSError, none."""
        history, entries = self.history.copy(), list(self._unsaved or ())
        for edit in edits:
            joined = any(isinstance(entry.edit, Change) for entry in entries)
            entries.append(Entry(edit, joined and isinstance(edit, Change), key))
            history.apply(entries[-1])
        if self._unsaved is None:
            self._save(entries)
        else:
            self._unsaved = entries
        self.history = history

    @contextmanager
    def one_step(self) -> Iterator[None]:
        """The edits within count at once, but are saved only at its end, if that is reached."""
        before, self._unsaved = self.history, []
        try:
            yield
            self._save(self._unsaved)
        except BaseException:
            self.history, self._new_images = before, {}
            raise
        finally:
            self._unsaved = None

    def add_frame(
        self, recording: int, position: int, bgr: np.ndarray, key: str | None = None
    ) -> int:
        """Make an image of a recording one of the project's frames, and return its id."""
        id = self.history.next_id(AddFrame)
        self._new_images[id] = bgr
        try:
            self.edit(AddFrame(id, recording, position, bgr.shape[1], bgr.shape[0]), key=key)
        except BaseException:
            self._new_images.pop(id, None)
            raise
        return id

    def frames(self, state: State) -> list[int]:
        """The ids of the state's frames whose images can be read."""
        for id in state.frames.keys() - self._whole - self.lost.keys():
            with suppress(ValueError):
                self.image(state.frames[id])
        return [id for id in state.frames if id not in self.lost]

    def image(self, frame: AddFrame) -> np.ndarray:
        """BGR, in the camera's own orientation."""
        if (bgr := self._new_images.get(frame.id)) is not None:
            return bgr
        path, aside = self._path(IMAGES, frame.id), self._path(REMOVED, frame.id)
        try:
            bgr = read_image(aside if aside.exists() and not path.exists() else path)
            if bgr.shape[:2] != (frame.height, frame.width):
                raise ValueError(
                    f"{path}: was marked at {frame.width}x{frame.height}, and has changed"
                )
        except ValueError as error:
            self.lost[frame.id] = str(error)
            raise
        self._whole.add(frame.id)
        return bgr

    def export_labels(self, history: History) -> None:
        """Make the folder one that `evaluate`, `teach --no-page` and other programs can read."""
        state, strokes = history.state, history.strokes()
        standing = self.frames(state)
        for id in range(history.next_id(AddFrame)):
            places = [self._path(kind, id) for kind in (IMAGES, REMOVED)]
            if id in standing:
                places.reverse()
                _write_png(self._path(LABELS, id), painted(state, id, strokes[id]).image)
            else:
                self._path(LABELS, id).unlink(missing_ok=True)
            if places[0].exists():
                places[1].parent.mkdir(exist_ok=True)
                places[0].replace(places[1])
        write_text(self.folder / "classes.yaml", class_lines(state.classes.values()))

    def _save(self, entries: list[Entry]) -> None:
        if not self._is_kept:
            return
        if self._new_images and not has_project(self.output):
            self._journal.append([])  # images without a journal would be taken for a user's files
        for id, bgr in self._new_images.items():
            _write_png(self._path(IMAGES, id), bgr)
        self._journal.append(entries)
        self._new_images = {}

    def _path(self, kind: str, frame: int) -> Path:
        return self.folder / kind / f"{frame:03}.png"


def _write_png(path: Path, image: np.ndarray) -> None:
    with staged(path) as draft:
        draft.write_bytes(cv2.imencode(".png", image)[1].tobytes())
