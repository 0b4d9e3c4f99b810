"""A project and a learner that follows it: all that the page can ask for.

The page sees every frame upright, and a project keeps it as the camera gave it.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...vision.rotation import upright
from ..fit.marks import FEW_MARKS, UNMARKED
from ..handover import Handover, hand_over
from ..parameters import PARAMETERS
from ..project.edits import Edit, Redo, SetClass, SetRecording, Undo
from ..project.folder import Project
from ..project.history import Entry, History
from ..project.journal import checked_key
from ..project.recordings import Recording
from ..project.state import required
from ..project.strokes import painted
from ..project.wording import step_frame, step_words
from ..robot import follow_own_file
from . import pictures
from .follower import Follower
from .requests import requested_edit
from .summary import Summaries

RINGS = 5  # places to mark next, the best first

Answer = dict[str, Any]


class Ended(Exception):
    """The session takes no more edits."""


class Session:
    """Any thread may call it. An edit is saved at once, and never waits for a fit.

    Args:
        threads: For the backbone. 0: one for each usable core.
        notes: What the command changed or left out as it started.

    Attributes:
        result: What `finish` gave, once it has written the model.
    """

    def __init__(self, project: Project, threads: int = 0, notes: Sequence[str] = ()):
        self._project, self._notes = project, list(notes)
        self._follower, self._summaries = Follower(project, threads), Summaries(project)
        # A thread that needs two of these takes them in this order.
        self._learning, self._editing, self._reading = (threading.Lock() for _ in range(3))
        self._answers: dict[str, Answer | ValueError] = {}  # by their requests' keys
        self._file_time, self._file_faults = 0, list[str]()  # of the parameter file
        self._is_closed = False
        self.result: Handover | None = None
        self._stored = functools.lru_cache(16)(lambda id, _: self._read_stored(id))
        self._opened = functools.lru_cache(8)(lambda id, _: self._open(id))
        self._recorded = functools.lru_cache(2)(lambda id, at, _: self._read_recorded(id, at))
        self._follower.update(with_progress=True)
        self._follower.learner.warm_up()

    def close(self) -> None:
        """Wait for what is being written, and write nothing more."""
        with self._editing:
            self._is_closed = True

    def summary(self) -> Answer:
        self._follow_file()
        summary = self._summaries(self._project.history)
        summary["warnings"] += self._file_faults + self._follower.warnings
        return summary | {"notes": self._notes, "finished": self.result and self.result._asdict()}

    def has(self, kind: str, id: int) -> bool:
        """Whether the project has a "frame" or a "recording" with this id."""
        state = self._project.state
        return id in (state.frames if kind == "frame" else state.recordings)

    def edit(self, value: Any, key: str | None = None) -> Answer:
        """Save an edit from the page, and say what it did. No two with one `key` are saved."""
        return self._once(key, lambda: self._edit(value, key))

    def add_frame(self, recording: int, position: int, key: str | None = None) -> Answer:
        """Make a recording's frame one of the project's, unless it is. Its id is `frame`."""
        bgr, project = self._recorded_image(recording, position), self._project

        def add() -> Answer:
            for frame in map(project.state.frames.__getitem__, project.frames(project.state)):
                at_place = (frame.recording, frame.position) == (recording, position)
                if at_place and np.array_equal(project.image(frame), bgr):
                    return {"frame": frame.id}
            return {"frame": project.add_frame(recording, position, bgr, key)}

        return self._once(key, add)

    def image(self, frame: int) -> np.ndarray:
        state = self._project.state
        required(state.frames, frame, "frame")
        return self._stored(frame, state.rotate_of(frame))

    def marks(self, frame: int) -> bytes:
        history = self._project.history
        return pictures.layer(_upright_marks(history, frame), history.state.classes.values())

    def overlay(self, frame: int) -> bytes:
        """The labels that the robot would get, except that marked pixels keep their marks."""
        with self._learning:
            history = self._follower.update()
            marks, state = _upright_marks(history, frame), history.state
            labels = self._follower.labels(self._stored(frame, state.rotate_of(frame)), frame)
        shown = np.where(marks == UNMARKED, pictures.outlined(labels), marks)
        return pictures.layer(shown, state.classes.values())

    def advice(self) -> Answer:
        """The ids of the classes that have no marks and too few, and the places to mark next."""
        with self._learning:
            ids = list(self._follower.update().state.classes)
            learner, frames = self._follower.learner, self._follower.frames
            weights = learner.weight_by_class(len(ids))
            places = learner.doubtful_places(RINGS) if learner.head else []
            rings = [place._replace(frame=frames[place.frame])._asdict() for place in places]
        return {
            "unmarked": [ids[n] for n in np.flatnonzero(weights == 0)],
            "few": [ids[n] for n in np.flatnonzero((weights > 0) & (weights < FEW_MARKS))],
            "rings": rings,
        }

    def frame_count(self, recording: int) -> int:
        with self._reading:
            return self._opened(recording, repr(self._entry(recording))).count

    def preview_image(self, recording: int, position: int) -> np.ndarray:
        return upright(self._recorded_image(recording, position), self._entry(recording).rotate)

    def preview_overlay(self, recording: int, position: int) -> bytes:
        bgr = self.preview_image(recording, position)
        with self._learning:
            classes = self._follower.update().state.classes
            return pictures.layer(pictures.outlined(self._follower.labels(bgr)), classes.values())

    def finish(self) -> Handover:
        """Write the model. A second call waits for the first, and gives the same."""
        with self._learning, self._editing:
            if self.result:
                return self.result
            self._require_open()
            follow_own_file(self._project, self._notes.append)
            history, learner = self._follower.update(), self._follower.learner
            if not learner.head:
                raise ValueError("mark at least two classes first")
            self._project.export_labels(history)
            commands, warnings = hand_over(self._project, learner, history.state.classes.values())
            self.result = Handover(commands, warnings + self._follower.warnings)
            return self.result

    def _require_open(self) -> None:
        if self._is_closed or self.result:
            raise Ended("fuses teach has ended")

    def _once(self, key: str | None, save: Callable[[], Answer]) -> Answer:
        """A request that comes again, since its answer was lost, gets the same answer."""
        with self._editing:
            if key in self._answers:
                answer = self._answers[key]
            elif checked_key(key) in self._project.history.keys:  # an earlier run saved it
                answer = {}
            else:
                self._require_open()
                try:
                    answer = save()
                except ValueError as refusal:
                    answer = refusal
                if key:
                    self._answers[key] = answer
        if isinstance(answer, ValueError):
            raise ValueError(str(answer))
        return answer

    def _edit(self, value: Any, key: str | None) -> Answer:
        project, before = self._project, self._project.history
        edit = requested_edit(value, before)
        self._require_a_frame_after(edit)
        project.edit(edit, key=key)
        step = before.done[-1] if isinstance(edit, Undo) else project.history.done[-1]
        answer: Answer = {"did": step_words(step)}
        if isinstance(edit, Undo | Redo):
            answer["frame"] = step_frame(step)
        if isinstance(edit, SetClass):
            answer["class_id"] = edit.id
        return answer

    def _require_a_frame_after(self, edit: Edit) -> None:
        trial = self._project.history.copy()
        trial.apply(Entry(edit))
        if self._project.frames(trial.state):
            return
        if isinstance(edit, Undo):
            raise ValueError("there is nothing to undo")
        raise ValueError(
            "a project needs a frame. Add another first, or give the command another recording"
        )

    def _follow_file(self) -> None:
        """Take a change to the parameter file, unless an edit or Finish is under way."""
        try:
            time = (self._project.output / PARAMETERS).stat().st_mtime_ns
        except OSError:
            time = 0
        if time == self._file_time or not self._editing.acquire(blocking=False):
            return
        try:
            self._file_time, self._file_faults = time, []
            if not self._is_closed and not self.result:
                follow_own_file(self._project, self._notes.append)
        except (ValueError, OSError) as error:
            self._file_faults = [str(error)]
        finally:
            self._editing.release()

    def _entry(self, recording: int) -> SetRecording:
        return required(self._project.state.recordings, recording, "recording")

    def _recorded_image(self, recording: int, position: int) -> np.ndarray:
        return self._recorded(recording, position, repr(self._entry(recording)))

    def _read_recorded(self, recording: int, position: int) -> np.ndarray:
        with self._reading:
            return self._opened(recording, repr(self._entry(recording))).frame(position)

    def _open(self, recording: int) -> Recording:
        opened = Recording(entry := self._entry(recording))
        if entry.content and entry.content != opened.fingerprint():
            raise ValueError(
                f"{entry.paths[0]}: is now another recording. Give the command that one, or the "
                "place to which the old one has moved"
            )
        return opened

    def _read_stored(self, frame: int) -> np.ndarray:
        state = self._project.state
        bgr = self._project.image(required(state.frames, frame, "frame"))
        return upright(bgr, state.rotate_of(frame))


def _upright_marks(history: History, frame: int) -> np.ndarray:
    state = history.state
    required(state.frames, frame, "frame")
    return upright(painted(state, frame, history.strokes()[frame]).image, state.rotate_of(frame))
