"""What a command brings into its project as it starts: recordings, settings and flags."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .model_folder import written_choice
from .project.edits import CAMERA_SETTINGS, SetClass, SetSettings
from .project.folder import JOURNAL, Project, has_project
from .project.intake import take_in
from .project.journal import Journal
from .project.state import State
from .robot import change_settings, follow_own_file, read_given_file, take_given_file

Tell = Callable[[str], None]


class Given(NamedTuple):
    """What it does not give stays as it was."""

    params: Path | None
    settings: Mapping[str, Any]  # the robot's, from flags
    model: Mapping[str, Any]  # fields of a `SetModel`


def start_from_recordings(
    project: Project,
    inputs: Sequence[Path],
    topic: str | None,
    classes: Sequence[SetClass],
    given: Given,
    tell: Tell,
) -> None:
    """For the page. `classes` are those to start with."""
    _choose_model(project, given)
    follow_own_file(project, tell)
    file = read_given_file(project, given.params)
    reading = {**(file.choices if file else {}), **given.settings}
    covers_the_robot = take_in(project, inputs, topic, reading, tell)
    if not project.state.classes:
        first = project.history.next_id(SetClass)
        project.edit(*(replace(entry, id=first + entry.id) for entry in classes))
    elif classes and [c.name for c in classes] != [c.name for c in project.state.classes.values()]:
        tell("the project has its classes already, so those of --classes are not used")
    if file:
        take_given_file(project, file, tell)
    # A recording from another camera says nothing of the robot's.
    own = () if covers_the_robot else ("rotate", *CAMERA_SETTINGS)
    flags = {name: value for name, value in given.settings.items() if name not in own}
    change_settings(project, flags, "the command", tell)


def start_from_folder(project: Project, folder: Path, given: Given, tell: Tell) -> None:
    """For `--no-page`. A new model from another project's marks starts from its settings."""
    is_new = not has_project(project.output)
    _choose_model(project, given)
    follow_own_file(project, tell)
    if is_new and not project.history.seen and (source := _state_in(folder)):
        project.edit(replace(source.model, **given.model), SetSettings(dict(source.settings)))
    if file := read_given_file(project, given.params):
        take_given_file(project, file, tell)
    change_settings(project, given.settings, "the command", tell)


def own_rotations(folder: Path) -> dict[str, int]:
    """If a labelled folder is a project's, how each image is turned, by its file's stem."""
    state = _state_in(folder)
    return {f"{id:03}": state.rotate_of(id) for id in state.frames} if state else {}


def _state_in(folder: Path) -> State | None:
    return Journal(folder / JOURNAL).history.state if (folder / JOURNAL).is_file() else None


def _choose_model(project: Project, given: Given) -> None:
    last = project.state.model if has_project(project.output) else written_choice(project.output)
    if (model := replace(last, **given.model)) != project.state.model:
        project.edit(model)
