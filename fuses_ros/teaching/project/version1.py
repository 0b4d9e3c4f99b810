"""What a project of version 1 needs. It had no redo, no robot's settings and no fingerprints."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from .edits import (
    CAMERA_SETTINGS,
    AddFrame,
    Change,
    RemoveClass,
    SetClass,
    SetCost,
    SetRecording,
    SetSettings,
    Stroke,
    Undo,
    parse_edit,
)
from .history import Entry, History
from .recordings import Recording
from .state import State

EDITS = ("model", "recording", "frame", "class", "remove_class", "stroke", "undo")
SAME_LEVELS = 0.5  # the mean difference of one video frame, as two decoders give it


class Upgrade:
    """Takes the objects of such a journal, and gives the `entries` that lead to the same project.

    Its `undo` took back the last stroke or removal of a class, and left later edits standing.
    """

    def __init__(self) -> None:
        self._history = History()
        self._undoable: list[int] = []  # indices of steps
        self._dropped: set[int] = set()  # those of the strokes that were undone

    def add(self, value: Any) -> None:
        kind = value.get("edit") if isinstance(value, dict) else None
        if kind not in EDITS:
            raise ValueError(f"an edit is an object whose `edit` is one of {', '.join(EDITS)}")
        drivable = value.pop("drivable", False) if kind == "class" else False
        if not isinstance(drivable, bool):
            raise ValueError("`drivable` must be true or false")
        match edit := parse_edit(value):
            case Stroke():
                self._undoable.append(len(self._history.done))
                self._step(dataclasses.replace(edit, coarse=True))
            case RemoveClass():
                self._undoable.append(len(self._history.done))
                self._step(edit)
            case SetClass():
                self._set_class(edit, drivable)
            case SetRecording():
                self._set_recording(edit)
            case AddFrame():
                self._step(edit, joined=self._follows_its_recording(edit))
            case Undo():
                self._undo()
            case _:
                self._history.apply(Entry(edit))

    def entries(self) -> list[Entry]:
        steps = (s for index, s in enumerate(self._history.done) if index not in self._dropped)
        return [Entry(edit, index > 0) for s in steps for index, edit in enumerate(s.edits)]

    def _step(self, edit: Change, joined: bool = False) -> None:
        self._history.apply(Entry(edit, joined))

    def _follows_its_recording(self, frame: AddFrame) -> bool:
        last = self._history.done[-1].edits if self._history.done else ()
        return any(isinstance(e, SetRecording) and e.id == frame.recording for e in last)

    def _set_class(self, entry: SetClass, drivable: bool) -> None:
        self._step(entry)
        if drivable != _is_drivable(self._history.state, entry):
            self._step(SetCost(entry.id, 0 if drivable else None), joined=True)

    def _set_recording(self, entry: SetRecording) -> None:
        """The robot's camera was the last recording's. Here an upright one does not change it."""
        self._step(entry)
        state = self._history.state
        read = [{"rotate": e.rotate, **e.camera} for e in state.recordings.values()]
        last = {name: value for reading in read for name, value in reading.items() if value}
        names = ("rotate", *CAMERA_SETTINGS)
        if changes := {n: last.get(n) for n in names if last.get(n) != state.settings.get(n)}:
            self._step(SetSettings(changes), joined=True)

    def _undo(self) -> None:
        if not self._undoable:
            raise ValueError("there is nothing to undo")
        before, (edit,), _ = self._history.done[index := self._undoable.pop()]
        if isinstance(edit, RemoveClass):
            self._set_class(before.classes[edit.id], _is_drivable(before, before.classes[edit.id]))
        else:
            self._dropped.add(index)


def gave_frames(
    recording: Recording, id: int, state: State, image: Callable[[AddFrame], np.ndarray]
) -> bool | None:
    """Whether the project's recording `id` is this one, by the first and the last of its frames.

    None if those cannot tell, as when 16-bit levels or an encoding may have been read otherwise.
    """
    frames = [frame for frame in state.frames.values() if frame.recording == id]
    frames.sort(key=lambda frame: frame.position)
    try:
        stored = {frame.position: image(frame) for frame in frames[:1] + frames[-1:]}
    except ValueError:
        return None
    found = dict(recording.frames(stored))
    for position, bgr in stored.items():
        if position not in found or found[position].shape != bgr.shape:
            return False
        if cv2.absdiff(found[position], bgr).mean() > SAME_LEVELS:
            return None if state.recordings[id].camera else False
    return True if stored else None


def _is_drivable(state: State, entry: SetClass) -> bool:
    return state.class_lists.costs().get(entry.name) == 0
