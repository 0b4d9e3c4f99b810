"""A project as the page shows it."""

from __future__ import annotations

from typing import Any

from ...mapping.roles import sky_classes
from ..handover import ground_warnings
from ..project.classes import flow
from ..project.edits import Stroke
from ..project.folder import Project
from ..project.history import History
from ..project.recordings import recording_name
from ..project.state import State
from ..project.strokes import painted
from ..project.wording import frame_name, step_words


class Summaries:
    """Call it with a history of the project, for an object that is fit for JSON."""

    def __init__(self, project: Project):
        self._project = project
        self._counts: dict[int, tuple[list[Stroke], int]] = {}  # by frame, with what was counted

    def __call__(self, history: History) -> dict[str, Any]:
        project, state = self._project, history.state
        costs, classes = state.class_lists.costs(), state.classes.values()
        is_sky = sky_classes([entry.name for entry in classes]).tolist()
        strokes = history.strokes()
        return {
            "id": project.id,
            "name": project.output.resolve().name,
            "revision": history.revision,
            "classes": [
                vars(entry) | {"cost": costs.get(entry.name), "sky": sky}
                for entry, sky in zip(classes, is_sky, strict=True)
            ],
            "frames": [self._frame(state, id, strokes[id]) for id in project.frames(state)],
            "recordings": [
                {"id": id, "name": recording_name(entry), "rotate": entry.rotate}
                for id, entry in state.recordings.items()
            ],
            "rotate": state.rotate,
            "model": vars(state.model),
            "settings": {n: flow(v) for n, v in state.class_lists.for_nodes()[0].items()},
            "warnings": self._warnings(state),
            "ground_warnings": ground_warnings(costs),
            "undo": step_words(history.done[-1]) if len(history.done) > 1 else None,
            "redo": step_words(history.undone[-1]) if history.undone else None,
        }

    def _frame(self, state: State, id: int, strokes: list[Stroke]) -> dict[str, Any]:
        counted = self._counts.get(id, ([], 0))
        if counted[0] != strokes:
            counted = self._counts[id] = strokes, painted(state, id, strokes).strokes
        height, width = state.upright_shape(id)
        shown = {"width": width, "height": height, "rotate": state.rotate_of(id)}
        name = frame_name(state.frames[id], state)
        return vars(state.frames[id]) | shown | {"name": name, "strokes": counted[1]}

    def _warnings(self, state: State) -> list[str]:
        lost = [
            f"{frame_name(state.frames[id], state)} is left out, with its marks, until its image "
            f"is back and the command is run again: {cause}"
            for id, cause in list(self._project.lost.items())
            if id in state.frames
        ]
        turned = [
            f"the robot gets rotate: {state.rotate}, though {recording_name(entry)} is turned by "
            f"{entry.rotate}°"
            for entry in state.recordings.values()
            if entry.rotate != state.rotate
        ]
        return lost + turned + state.class_lists.for_nodes()[1]
