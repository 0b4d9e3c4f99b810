"""Turn the inputs of `fuses segment` into jobs, each with an output of its own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..media.paths import (
    IMAGE_SUFFIXES,
    ROS1_SUFFIXES,
    STORAGE_SUFFIXES,
    VIDEO_SUFFIXES,
    entries,
    images_in,
    is_bag,
)
from ..settings import Settings

RECORDING_SUFFIXES = VIDEO_SUFFIXES + STORAGE_SUFFIXES + ROS1_SUFFIXES


@dataclass(frozen=True)
class Choices:
    """What to read from each recording, and what to write."""

    topic: str | None = None
    rate: float | None = None  # of a folder, which without it holds stills
    keep_topics: bool = False
    topics: tuple[str, ...] = ("labels", "confidence")
    overlay: bool = False
    stats: str = "csv"


@dataclass(frozen=True)
class Job:
    inputs: tuple[Path, ...]  # one recording, or all the loose images
    target: Path
    settings: Settings
    choices: Choices
    force: bool = False
    resume: bool = False  # whether a finished target is skipped, rather than refused

    @property
    def name(self) -> str:
        return str(self.inputs[0]) if len(self.inputs) == 1 else f"{len(self.inputs)} images"

    def recipe(self) -> dict[str, Any]:
        """All that decides the output, as JSON's types."""
        files = [file for path in self.inputs for file in _files_of(path)]
        models = [Path(self.settings.model)] * bool(self.settings.model)
        return {
            "inputs": [str(path) for path in self.inputs],
            "input_bytes": sum(file.stat().st_size for file in files),
            "last_change_ns": max((file.stat().st_mtime_ns for file in files + models), default=0),
            "settings": dataclasses.asdict(self.settings),
            "choices": {**dataclasses.asdict(self.choices), "topics": list(self.choices.topics)},
        }


class UniqueNames:
    """Gives each name once, even on a file system that ignores letter case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, name: str) -> str:
        unique, number = name, 1
        while unique.casefold() in self._taken:
            number += 1
            unique = f"{name}_{number}"
        self._taken.add(unique.casefold())
        return unique


def plan(
    inputs: Sequence[Path],
    output: Path,
    settings: Settings,
    choices: Choices,
    force: bool,
    resume: bool,
) -> list[Job]:
    """One recording is written to `output`. Several are each written to a folder in it."""
    output = output.resolve()
    given = list(dict.fromkeys(path.resolve() for path in inputs))
    paths = list(dict.fromkeys(found for path in given for found in _recordings(path, output)))
    images = tuple(
        path for path in paths if path.suffix.lower() in IMAGE_SUFFIXES and not path.is_dir()
    )
    groups = [images] * bool(images) + [
        (path,) for path in sorted(set(paths) - set(images), key=paths.index)
    ]
    if not groups:
        raise ValueError(f"{inputs[0]}: holds no images, videos or bags")
    batch, unique, jobs = len(groups) > 1 or paths != given, UniqueNames(), []
    for group in groups:
        name = (
            "images" if group is images else group[0].name if group[0].is_dir() else group[0].stem
        )
        target = output / unique(name) if batch else output
        jobs.append(Job(group, target, settings, choices, force, resume or batch))
    _protect(paths, [job.target for job in jobs])
    return jobs


def _recordings(path: Path, output: Path) -> list[Path]:
    """The path itself or, for a folder of recordings, those at any depth."""
    if (
        not path.is_dir()
        or is_bag(path)
        or (images_in(path) and not entries(path, RECORDING_SUFFIXES))
    ):
        return [path]
    found = [path] * bool(images_in(path))
    for entry in entries(path):
        if entry == output or (entry.name == "images" and path in found):
            continue
        if entry.is_dir() and not entry.is_symlink():
            found += _recordings(entry, output)
        elif entry.name.lower().endswith(RECORDING_SUFFIXES):
            found.append(entry)
    return found


def _protect(inputs: Sequence[Path], targets: Sequence[Path]) -> None:
    holders = {folder: path for path in inputs for folder in (path, path / "images", *path.parents)}
    bags = {path for path in inputs if is_bag(path)}
    for target in map(Path.resolve, targets):
        if clash := holders.get(target) or next(iter(bags.intersection(target.parents)), None):
            raise ValueError(f"the output {target} would touch the input {clash}; choose another")


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] * path.exists()
    return entries(path, STORAGE_SUFFIXES) or images_in(path)
