"""How the robot's settings come into a project, which is their one source from then on.

A command takes the changes to the model's `params.yaml`, then those to its `--params` file, and
then its flags. Only a file's changes count, so that it never takes back an edit on the page.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._support.declaration import declared
from .._support.parameter_files import sections_of
from .._support.yaml_file import plain, read_mapping
from ..settings import Settings
from ..settings.files import read_all_settings
from ..vision.mask import read_mask
from .parameters import ALWAYS_WRITTEN, PARAMETERS, read_parameters
from .project.classes import flow
from .project.edits import ROBOT_SETTINGS, Edit, SawFile, SetSettings, checked_settings
from .project.folder import Project, has_project

Tell = Callable[[str], None]


class GivenFile(NamedTuple):
    """What a `--params` file says that is new to a project."""

    path: Path
    values: dict[str, Any]  # all of its settings
    choices: dict[str, Any]  # those that replace the project's own


def follow_own_file(project: Project, tell: Tell) -> None:
    """Take what has changed in `params.yaml` since it was last read or written."""
    values = read_parameters(project.output / PARAMETERS).settings
    seen = project.history.seen.get(PARAMETERS)
    if not values or values == seen:
        return
    if seen is None:  # the journal may be newer
        changes = {name: v for name, v in values.items() if name not in project.state.settings}
    else:
        changes = {n: values.get(n) for n in seen | values if values.get(n) != seen.get(n)}
    change_settings(project, changes, PARAMETERS, tell, SawFile(PARAMETERS, values))


def read_given_file(project: Project, path: Path | None) -> GivenFile | None:
    if path is None or path.resolve() == (project.output / PARAMETERS).resolve():
        return None
    values = read_all_settings(path)
    try:
        values.pop("model", None)
        checked_settings(values)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    # A copy of config/fuses.yaml lists every setting, and nobody chose its defaults.
    is_copy = len(values) > len(declared(Settings))
    old = {name: s.default for name, s in ROBOT_SETTINGS.items() if is_copy}
    old |= project.history.seen.get(str(path.resolve()), {})
    return GivenFile(path, values, {n: v for n, v in values.items() if v != old.get(n)})


def take_given_file(project: Project, file: GivenFile, tell: Tell) -> None:
    key, own = str(file.path.resolve()), project.state.settings
    seen = project.history.seen.get(key)
    fresh = {n: v for n, v in file.values.items() if n not in own and n not in (seen or ())}
    notes = [] if seen == file.values else [SawFile(key, file.values)]
    change_settings(project, fresh | file.choices, file.path.name, tell, *notes)
    for name, value in file.values.items():
        if name not in file.choices and (kept := _value(project.state.settings, name)) != value:
            tell(f"{name} stays {flow(kept)}, though {file.path.name} has {flow(value)}")
    content = read_mapping(file.path)
    lists = [section.values for section in sections_of(content)] or [content]
    others = [k for keys in lists for k, v in keys.items() if v and plain(k) not in file.values]
    if others and notes:
        tell(f"{PARAMETERS} does not take these from {file.path.name}: {', '.join(others[:8])}")


def change_settings(
    project: Project, values: Mapping[str, Any], source: str, tell: Tell, *more: Edit
) -> None:
    """Save those of `values` that are new, with `more`, and tell of each that replaces another."""
    before = project.state.settings
    written = {**ALWAYS_WRITTEN, **before}
    changes = {n: v for n, v in values.items() if (None if v == () else v) != written.get(n)}
    project.edit(*([SetSettings(changes)] if changes else []), *more)
    after = project.state.settings
    for name in {**before, **after} if has_project(project.output) else before:
        if (old := _value(before, name)) != (new := _value(after, name)):
            tell(f"{name} is now {flow(new)}, from {source}. It was {flow(old)}")


def usable_here(settings: Mapping[str, Any]) -> tuple[Mapping[str, Any], list[str]]:
    """Without a `mask` that only the robot has, and then with a sentence that says so."""
    try:
        read_mask(settings.get("mask", ""))
    except ValueError as error:
        return {**settings, "mask": ""}, [
            f"the robot needs its mask, which is not used here: {error}"
        ]
    return settings, []


def _value(settings: Mapping[str, Any], name: str) -> Any:
    return settings.get(name, ROBOT_SETTINGS[name].default)
