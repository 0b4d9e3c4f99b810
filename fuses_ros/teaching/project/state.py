"""What a sequence of edits adds up to: recordings, frames, classes and marks."""

from __future__ import annotations

import copy

import cv2
import numpy as np

from ..._support.yaml_file import plain
from ..fit.marks import MAX_CLASSES, MAX_FRAMES, UNMARKED
from .edits import AddFrame, Edit, RemoveClass, SetClass, SetModel, SetRecording, Stroke, Undo


class State:
    """Recordings, frames and classes each have ids that count from 0, and are never used again.

    Attributes:
        history: The strokes and the removals of classes that have not been undone, oldest first.
        revision: The number of edits so far.
    """

    def __init__(self) -> None:
        self.model = SetModel()
        self.recordings: list[SetRecording] = []
        self.frames: list[AddFrame] = []
        self.history: list[Stroke | RemoveClass] = []
        self.revision = 0
        self._classes: list[SetClass] = []  # the removed ones too
        self._removed: set[int] = set()

    @property
    def classes(self) -> list[SetClass]:
        """In the order of their label values."""
        return [entry for entry in self._classes if entry.id not in self._removed]

    @property
    def next_class_id(self) -> int:
        return len(self._classes)

    def copy(self) -> State:
        other = State()
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def apply(self, edit: Edit) -> None:
        """A ValueError says why an edit is not possible."""
        match edit:
            case SetModel():
                self.model = edit
            case SetRecording():
                _put(self.recordings, edit, "recording")
            case AddFrame():
                _require(edit.recording < len(self.recordings), "recording", edit.recording)
                if edit.id != len(self.frames):
                    raise ValueError(f"the next frame's id is {len(self.frames)}, not {edit.id}")
                if edit.id >= MAX_FRAMES:
                    raise ValueError(f"a project holds at most {MAX_FRAMES} frames")
                self.frames.append(edit)
            case SetClass():
                _require(edit.id not in self._removed, "class", edit.id)
                self._check_room_for(edit)
                _put(self._classes, edit, "class")
            case RemoveClass():
                self._require_class(edit.id)
                self._removed.add(edit.id)
                self.history.append(edit)
            case Stroke():
                _require(edit.frame < len(self.frames), "frame", edit.frame)
                if edit.class_id is not None:
                    self._require_class(edit.class_id)
                self.history.append(edit)
            case Undo():
                if not self.history:
                    raise ValueError("there is nothing to undo")
                if isinstance(last := self.history[-1], RemoveClass):
                    self._check_room_for(self._classes[last.id], "; rename it, and undo again")
                    self._removed.remove(last.id)
                self.history.pop()
        self.revision += 1

    def rotate_of(self, frame: int) -> int:
        return self.recordings[self.frames[frame].recording].rotate

    def strokes(self) -> list[list[Stroke]]:
        """Those of each frame, oldest first, without those of removed classes."""
        found: list[list[Stroke]] = [[] for _ in self.frames]
        for edit in self.history:
            if isinstance(edit, Stroke) and edit.class_id not in self._removed:
                found[edit.frame].append(edit)
        return found

    def marks(self, frame: int) -> np.ndarray:
        """(height, width) uint8, as the image is stored: label values, and `UNMARKED`."""
        image = np.full((self.frames[frame].height, self.frames[frame].width), UNMARKED, np.uint8)
        values = {entry.id: value for value, entry in enumerate(self.classes)}
        for stroke in self.strokes()[frame]:
            value = UNMARKED if stroke.class_id is None else values[stroke.class_id]
            line = np.rint([stroke.points[0], *stroke.points]).astype(np.int32)
            cv2.polylines(image, [line], False, [value], max(round(2 * stroke.radius), 1))
        return image

    def _require_class(self, id: int) -> None:
        _require(id < len(self._classes) and id not in self._removed, "class", id)

    def _check_room_for(self, new: SetClass, cure: str = "") -> None:
        others = [entry.name for entry in self.classes if entry.id != new.id]
        if len(others) >= MAX_CLASSES:
            raise ValueError(f"a model has at most {MAX_CLASSES} classes")
        if alike := [name for name in others if plain(name) == plain(new.name)]:
            raise ValueError(f"there is a class named {alike[0]} already{cure}")


def _require(exists: bool, kind: str, id: int) -> None:
    if not exists:
        raise ValueError(f"there is no {kind} with the id {id}")


def _put(entries: list, entry: SetRecording | SetClass, kind: str) -> None:
    """Replace the entry that has this id, or add the next."""
    _require(entry.id <= len(entries), kind, entry.id)
    entries[entry.id : entry.id + 1] = [entry]
