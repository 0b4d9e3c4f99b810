"""Keeps a learner in step with a project, whatever is edited, undone or redone."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from tqdm import tqdm

from ...vision.rotation import upright
from ..backbone.features import patch_grid
from ..backbone.weights import load_backbone
from ..fit.learner import Learner
from ..fit.marks import UNMARKED
from ..project.folder import Project
from ..project.history import History
from ..project.state import State
from ..project.strokes import painted
from ..robot import usable_here


class Follower:
    """It serves one thread at a time.

    Attributes:
        learner: As the last `update` left it.
        frames: The id of each of its frames.
        warnings: How its labels differ from those that the robot will get.
    """

    learner: Learner

    def __init__(self, project: Project, threads: int):
        self._project, self._threads = project, threads
        self.frames: list[int] = []
        self.warnings: list[str] = []
        self._backbone = functools.lru_cache(1)(load_backbone)
        self._made_for: Any = None  # the model's choice, and its grid of patches
        self._settings: Mapping[str, Any] | None = None
        self._rotations: dict[int, int] = {}  # by which each frame was turned
        self._marked: dict[int, Any] = {}  # what each frame's marks were made of
        self._fitted: Any = None  # likewise, for the last fit

    def update(self, with_progress: bool = False) -> History:
        """Fit to the project's newest history, and return that."""
        history = self._project.history
        state, frames = history.state, self._project.frames(history.state)
        if not frames:
            raise ValueError(f"{self._project.output}: has no frames; give a recording")
        own = [id for id in frames if state.rotate_of(id) == state.rotate] or frames
        self._follow_model(state, state.upright_shape(own[0]))
        self._follow_frames(state, frames, with_progress)
        self._follow_settings(state, own)
        self._follow_marks(history)
        return history

    def labels(self, bgr: np.ndarray, frame: int | None = None) -> np.ndarray:
        """Of an upright image, which may be the frame with this id."""
        if not self.learner.head:
            return np.full(bgr.shape[:2], UNMARKED, np.uint8)
        return self.learner.labels(bgr, self.frames.index(frame) if frame in self.frames else None)

    def _follow_model(self, state: State, shape: tuple[int, int]) -> None:
        model = state.model
        if (wanted := (model, patch_grid(shape, model.size))) != self._made_for:
            backbone, quantised = self._backbone(model.backbone), not model.float32
            self.learner = Learner(backbone, shape, model.size, quantised, threads=self._threads)
            self._made_for, self.frames, self._settings, self._fitted = wanted, [], None, None

    def _follow_frames(self, state: State, frames: list[int], with_progress: bool) -> None:
        for place, id in reversed(list(enumerate(self.frames))):
            if id not in frames or self._rotations[id] != state.rotate_of(id):
                self.learner.remove(place)
                del self.frames[place]
        new = [id for id in frames if id not in self.frames]
        quiet = None if with_progress else True
        for id in tqdm(new, "running the backbone", unit="frame", leave=False, disable=quiet):
            self._rotations[id], self._marked[id], self._fitted = state.rotate_of(id), None, None
            bgr = upright(self._project.image(state.frames[id]), state.rotate_of(id))
            self.learner.add(bgr, frames.index(id))
            self.frames.insert(frames.index(id), id)

    def _follow_settings(self, state: State, robots_frames: list[int]) -> None:
        if state.settings == self._settings:
            return
        settings, warnings = usable_here(state.settings)
        self.learner.configure(settings)
        shapes = set(map(state.upright_shape, robots_frames))
        if settings.get("mask") and all(self.learner.hidden(shape) is None for shape in shapes):
            warnings.append("the mask has other proportions than the frames, and is not used here")
        self._settings, self.warnings = state.settings, warnings

    def _follow_marks(self, history: History) -> None:
        state, strokes = history.state, history.strokes()
        sources = {id: (list(state.classes), strokes[id]) for id in self.frames}
        if sources == self._fitted:
            return
        for place, id in enumerate(self.frames):
            if self._marked[id] != sources[id]:
                marks = painted(state, id, strokes[id]).image
                self.learner.mark(place, upright(marks, state.rotate_of(id)))
                self._marked[id] = sources[id]
        self.learner.fit(len(state.classes))
        self._fitted = sources
