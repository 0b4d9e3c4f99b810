"""A project at one moment, but for its strokes: recordings, frames, classes and settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..._support.yaml_file import plain
from ...vision.rotation import mounted_shape
from ..fit.marks import MAX_CLASSES, MAX_FRAMES
from .class_lists import ClassLists
from .edits import (
    AddFrame,
    Change,
    RemoveClass,
    RemoveFrame,
    RemoveRecording,
    SetClass,
    SetCost,
    SetModel,
    SetRecording,
    SetSettings,
    Stroke,
)

MAX_RECORDINGS = 100

Entry = TypeVar("Entry", SetRecording, AddFrame, SetClass)


@dataclass(frozen=True)
class State:
    """Recordings, frames and classes are each by their ids, in ascending order."""

    model: SetModel = field(default_factory=SetModel)
    settings: Mapping[str, Any] = field(default_factory=dict)  # the robot's
    recordings: Mapping[int, SetRecording] = field(default_factory=dict)
    frames: Mapping[int, AddFrame] = field(default_factory=dict)
    classes: Mapping[int, SetClass] = field(default_factory=dict)  # label values are in this order

    @property
    def class_lists(self) -> ClassLists:
        return ClassLists(self.settings, [entry.name for entry in self.classes.values()])

    @property
    def rotate(self) -> int:
        """Of the robot's camera, from 0 to 270."""
        return self.settings.get("rotate", 0) % 360

    def robots_recordings(self) -> list[SetRecording]:
        """Those that are turned as the robot's camera is, and so are taken to be from it."""
        return [entry for entry in self.recordings.values() if entry.rotate == self.rotate]

    def rotate_of(self, frame: int) -> int:
        return self.recordings[self.frames[frame].recording].rotate

    def upright_shape(self, frame: int) -> tuple[int, int]:
        """The height and width of a frame as the page and the learner see it."""
        entry = self.frames[frame]
        return mounted_shape((entry.height, entry.width), -self.rotate_of(frame))

    def after(self, edit: Change) -> State:
        """The state that an edit leads to, or a ValueError that says why it is not possible."""
        match edit:
            case SetModel():
                return replace(self, model=edit)
            case SetSettings():
                return replace(self, settings=self.class_lists.updated(edit.values))
            case SetRecording():
                recordings = _with(self.recordings, edit, MAX_RECORDINGS, "recordings")
                return replace(self, recordings=recordings)
            case RemoveRecording():
                frames = {id: f for id, f in self.frames.items() if f.recording != edit.id}
                recordings = _without(self.recordings, edit.id, "recording")
                return replace(self, recordings=recordings, frames=frames)
            case AddFrame():
                required(self.recordings, edit.recording, "recording")
                return replace(self, frames=_with(self.frames, edit, MAX_FRAMES, "frames"))
            case RemoveFrame():
                return replace(self, frames=_without(self.frames, edit.id, "frame"))
            case SetClass():
                return self._with_class(edit)
            case SetCost():
                name = required(self.classes, edit.id, "class").name
                return replace(self, settings=self.class_lists.with_cost(name, edit.cost))
            case RemoveClass():
                classes = _without(self.classes, edit.id, "class")
                settings = self.class_lists.renamed(self.classes[edit.id].name, None)
                return replace(self, classes=classes, settings=settings)
            case Stroke():
                required(self.frames, edit.frame, "frame")
                if edit.class_id is not None:
                    required(self.classes, edit.class_id, "class")
                return self

    def _with_class(self, new: SetClass) -> State:
        spelling = plain(new.name)
        for other in self.classes.values():
            if other.id != new.id and plain(other.name) == spelling:
                raise ValueError(f"there is a class named {other.name} already")
        old = self.classes.get(new.id)
        settings = self.class_lists.renamed(old.name, new.name) if old else self.settings
        classes = _with(self.classes, new, MAX_CLASSES, "classes")
        return replace(self, classes=classes, settings=settings)


def required(entries: Mapping[int, Entry], id: Any, kind: str) -> Entry:
    if type(id) is not int or id not in entries:
        raise ValueError(f"there is no {kind} with the id {id!r:.20}")
    return entries[id]


def _with(entries: Mapping[int, Entry], entry: Entry, most: int, kinds: str) -> dict[int, Entry]:
    if entry.id not in entries and len(entries) >= most:
        raise ValueError(f"a project holds at most {most} {kinds}")
    return dict(sorted({**entries, entry.id: entry}.items()))


def _without(entries: Mapping[int, Entry], id: int, kind: str) -> dict[int, Entry]:
    required(entries, id, kind)
    return {other: entry for other, entry in entries.items() if other != id}
