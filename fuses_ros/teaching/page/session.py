"""A project and a learner that follows it: all that the page can ask for.

The page sees every frame upright, and a project keeps it as the camera gave it.
"""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from tqdm import tqdm

from ...vision.rotation import mounted_shape, upright
from ..fit.learner import Learner
from ..fit.marks import FEW_MARKS, UNMARKED
from ..model_folder import write_model
from ..project.colors import new_color
from ..project.edits import RemoveClass, SetClass, Stroke, Undo, class_name, parse_edit
from ..project.folder import Project, stored_size
from ..project.recordings import Recording, recording_name
from ..project.state import State
from . import pictures


def upright_shape(state: State, frame: int) -> tuple[int, int]:
    """The height and width of a frame as the page and the learner see it."""
    entry = state.frames[frame]
    return mounted_shape((entry.height, entry.width), -state.rotate_of(frame))


class Session:
    """Any thread may call it. An edit is saved at once, and never waits for a fit.

    Args:
        settings: Those for the model's parameter file, besides what the project knows.

    Attributes:
        commands: Those that use the model, once `finish` has written it.
    """

    def __init__(self, project: Project, learner: Learner, settings: Mapping[str, Any]):
        self._project, self._learner, self._settings = project, learner, settings
        self._editing, self._learning, self._reading = (threading.Lock() for _ in range(3))
        self._learned: list[Any] = []  # for each frame, what its marks were made of at the last fit
        self._opened: dict[int, Recording] = {}
        self.commands: list[str] = []
        self.image = functools.lru_cache(16)(self._image)
        self._recorded = functools.lru_cache(2)(self._read)
        frames = range(len(project.state.frames))
        for frame in tqdm(frames, "running the backbone", unit="frame", leave=False, disable=None):
            learner.add(self.image(frame))
        self._fit()
        learner.warm_up()

    def summary(self) -> dict[str, Any]:
        """The project, for the page."""
        state = self._project.state
        frames = [
            {"id": frame.id, "recording": frame.recording, "position": frame.position}
            | dict(zip(("height", "width"), upright_shape(state, frame.id), strict=True))
            | {"strokes": sum(stroke.class_id is not None for stroke in strokes)}
            for frame, strokes in zip(state.frames, state.strokes(), strict=True)
        ]
        last = state.history[-1] if state.history else None
        return {
            "name": self._project.output.resolve().name.encode(errors="replace").decode(),
            "revision": state.revision,
            "classes": [dataclasses.asdict(entry) for entry in state.classes],
            "frames": frames,
            "recordings": list(map(recording_name, state.recordings)),
            "undo": last and {"frame": last.frame if isinstance(last, Stroke) else None},
        }

    def has(self, kind: str, id: int) -> bool:
        """Whether the project has a "frame" or a "recording" with this id."""
        state = self._project.state
        return id < len(state.frames if kind == "frame" else state.recordings)

    def edit(self, value: Any) -> None:
        """Save an edit from the page. A new class comes with its name alone."""
        with self._editing:
            state = self._project.state
            if isinstance(value, dict) and value.get("edit") == "class" and "id" not in value:
                color = new_color(class_name(value.get("name")), {c.color for c in state.classes})
                value = {"id": state.next_class_id, "color": color} | value
            edit = parse_edit(value)
            if not isinstance(edit, SetClass | RemoveClass | Stroke | Undo):
                raise ValueError("the page edits only classes and marks")
            if isinstance(edit, Stroke) and edit.frame < len(state.frames):
                edit = _as_mounted(edit, state)
            self._project.edit(edit)

    def add_frame(self, recording: int, position: int) -> int:
        """Make a recording's frame one of the project's, unless it is, and return its id."""
        bgr, project = self._recorded(recording, position), self._project
        with self._editing:
            frames = project.state.frames
            for frame in frames:
                # The position alone is not enough: a folder may have gained images since.
                at_place = (frame.recording, frame.position) == (recording, position)
                if at_place and np.array_equal(project.image(frame.id), bgr):
                    return frame.id
            project.edit(project.store_frame(len(frames), recording, position, bgr))
            return len(frames)

    def marks(self, frame: int) -> bytes:
        state = self._project.state
        return pictures.mark_layer(_upright_marks(state, frame), state.classes)

    def overlay(self, frame: int) -> bytes:
        """The labels that the robot would get, except that marked pixels keep their marks."""
        bgr = self.image(frame)
        with self._learning:
            state = self._fit()
            labels = self._labels(bgr, frame)
        marks = _upright_marks(state, frame)
        return pictures.label_layer(np.where(marks == UNMARKED, labels, marks), state.classes)

    def advice(self) -> dict[str, Any]:
        """The ids of the classes that have no marks and too few, and the place to mark next."""
        with self._learning:
            classes = self._fit().classes
            weights = self._learner.weight_by_class(len(classes))
            place = self._learner.most_doubtful() if self._learner.head else None
        return {
            "unmarked": [classes[n].id for n in np.flatnonzero(weights == 0)],
            "few": [classes[n].id for n in np.flatnonzero((weights > 0) & (weights < FEW_MARKS))],
            "next": place and place._asdict(),
        }

    def frame_count(self, recording: int) -> int:
        with self._reading:
            return self._open(recording).count

    def preview_image(self, recording: int, position: int) -> np.ndarray:
        bgr = self._recorded(recording, position)
        return upright(bgr, self._project.state.recordings[recording].rotate)

    def preview_overlay(self, recording: int, position: int) -> bytes:
        bgr = self.preview_image(recording, position)
        with self._learning:
            state = self._fit()
            return pictures.label_layer(self._labels(bgr, None), state.classes)

    def finish(self) -> list[str]:
        """Write the model, and return the commands that use it."""
        with self._learning:
            state = self._fit()
            if not self._learner.head:
                raise ValueError("mark at least two classes first")
            drivable = [entry.name for entry in state.classes if entry.drivable]
            last = state.recordings[-1]
            taught = {"drivable_classes": drivable, "rotate": last.rotate or None, **last.camera}
            self._project.export_labels(state)
            self.commands = write_model(
                self._project.output, self._learner, state.classes, {**self._settings, **taught}
            )
        return self.commands

    def _image(self, frame: int) -> np.ndarray:
        return upright(self._project.image(frame), self._project.state.rotate_of(frame))

    def _open(self, recording: int) -> Recording:
        if recording not in self._opened:
            self._opened[recording] = Recording(self._project.state.recordings[recording])
        return self._opened[recording]

    def _read(self, recording: int, position: int) -> np.ndarray:
        with self._reading:
            return stored_size(self._open(recording).frame(position))

    def _labels(self, bgr: np.ndarray, frame: int | None) -> np.ndarray:
        if not self._learner.head:
            return np.full(bgr.shape[:2], UNMARKED, np.uint8)
        return self._learner.labels(bgr, frame)

    def _fit(self) -> State:
        """Bring the learner up to the project's newest state, and return that."""
        state, learner = self._project.state, self._learner
        for frame in range(len(learner), len(state.frames)):
            learner.add(self.image(frame))
        ids = [entry.id for entry in state.classes]
        current = [(ids, strokes) for strokes in state.strokes()]
        if current != self._learned:
            for frame, sources in enumerate(current):
                if self._learned[frame : frame + 1] != [sources]:
                    learner.mark(frame, _upright_marks(state, frame))
            learner.fit(len(ids))
            self._learned = current
        return state


def _upright_marks(state: State, frame: int) -> np.ndarray:
    return upright(state.marks(frame), state.rotate_of(frame))


def _as_mounted(stroke: Stroke, state: State) -> Stroke:
    """A stroke on an upright frame, in the pixels of the stored one."""
    points, (height, width) = stroke.points, upright_shape(state, stroke.frame)
    for _ in range(state.rotate_of(stroke.frame) // 90):  # each a quarter turn anticlockwise
        points = tuple((y, round(width - 1 - x, 1)) for x, y in points)
        height, width = width, height
    return dataclasses.replace(stroke, points=points)
