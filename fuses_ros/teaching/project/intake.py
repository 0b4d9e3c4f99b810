"""Take the recordings that a command names into a project, with the frames to mark."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..._support.wording import counted
from ...media.paths import IMAGE_SUFFIXES, is_bag
from ...media.sources import SYNTHETIC
from ..fit.marks import MAX_FRAMES
from .choice import most_different, signature
from .edits import CAMERA_SETTINGS, RemoveRecording, SetRecording
from .folder import Project
from .recordings import Recording, recording_name
from .state import MAX_RECORDINGS
from .version1 import gave_frames

FIRST_FRAMES, LATER_FRAMES = 12, 6  # chosen at a project's start, and when recordings are added
CANDIDATES = 240  # frames, evenly spaced, among which they are chosen

Tell = Callable[[str], None]


def take_in(
    project: Project,
    inputs: Sequence[Path],
    topic: str | None,
    given: Mapping[str, Any],
    tell: Tell,
) -> bool:
    """Add or find each input, and choose frames from those that are new.

    Args:
        inputs: Single images together are one recording. No inputs stand for the recordings of
            the robot's camera.
        given: The settings that the command gives. `rotate` and the `CAMERA_SETTINGS` among them
            say how the inputs are read. Otherwise a new one is read as the robot's camera is.

    Returns:
        Whether the inputs cover the robot's camera, so that `given` holds for the robot too.
    """
    before = project.state
    own = before.robots_recordings() or list(before.recordings.values())
    if topic and not inputs:
        inputs = [path for entry in own if is_bag(path := Path(entry.paths[0]))]
    if not inputs:
        for entry in own:
            _put(project, _as_given(entry, given), tell)
        return True
    groups, named, new = _groups(inputs), set(), {}
    for paths in groups:
        camera = _camera(before.settings) if is_bag(Path(paths[0])) else {}
        id = project.history.next_id(SetRecording)
        entry, opened = _opened(
            SetRecording(id, paths, topic, before.rotate, camera), project, given
        )
        if known := _known(project, entry, opened):
            found: dict[str, Any] = {"paths": paths, "topic": entry.topic, "content": entry.content}
            is_linked = known.paths == paths and known.topic in (None, entry.topic)
            entry = _as_given(known if is_linked else replace(known, **found), given)
        elif len(groups) > 1 and _was_removed(project, entry):
            tell(f"{opened.name} was removed, and stays out. To add it again, give it alone")
            continue
        _put(project, entry, tell)
        named.add(entry.id)
        if not known or not project.frames(before):
            new[entry.id] = opened
    if new:
        count = _add_frames(project, new, tell)
        if before.frames:
            tell(f"added {counted(count)} of {', '.join(opened.name for opened in new.values())}")
    return named >= {entry.id for entry in own}


def _groups(inputs: Sequence[Path]) -> list[tuple[str, ...]]:
    """The paths of each recording."""
    images = [p for p in inputs if p.suffix.lower() in IMAGE_SUFFIXES and not p.is_dir()]
    groups = [[path] for path in inputs if path not in images] + ([images] if images else [])
    if len(groups) > MAX_RECORDINGS:
        raise ValueError(
            f"that is {len(groups)} recordings; a project has {MAX_RECORDINGS} at most"
        )
    return list(dict.fromkeys(tuple(map(_lasting_name, group)) for group in groups))


def _lasting_name(path: Path) -> str:
    """One that holds from any working directory."""
    if str(path) == SYNTHETIC and not path.exists():
        return SYNTHETIC
    if str(path).isdecimal() and not path.exists():
        raise ValueError(
            f"{path}: is a camera's number; record a bag or a video, and teach from it"
        )
    return str(path.expanduser().resolve())


def _camera(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in CAMERA_SETTINGS if settings.get(name)}


def _as_given(entry: SetRecording, given: Mapping[str, Any]) -> SetRecording:
    rotate = given.get("rotate", entry.rotate) % 360
    return replace(entry, rotate=rotate, camera=_camera({**entry.camera, **given}))


def _opened(
    entry: SetRecording, project: Project, given: Mapping[str, Any]
) -> tuple[SetRecording, Recording]:
    """A new entry, completed with its topic and its fingerprint."""
    entry = _as_given(entry, given)
    # A bag that has several cameras needs no --topic, if the project knows which is meant.
    topics = [known.topic for known in project.state.recordings.values() if known.topic]
    errors = []
    for topic in [entry.topic] if entry.topic else dict.fromkeys([None, *topics]):
        try:
            opened = Recording(replace(entry, topic=topic))
            return replace(entry, topic=opened.topic, content=opened.fingerprint()), opened
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _known(project: Project, new: SetRecording, opened: Recording) -> SetRecording | None:
    """The project's entry for the same camera in the same recording, wherever that was."""
    for entry in project.state.recordings.values():
        if entry.content:
            is_same = (entry.content, entry.topic) == (new.content, new.topic)
        elif (shown := gave_frames(opened, entry.id, project.state, project.image)) is None:
            is_same = entry.paths == new.paths and entry.topic in (None, new.topic)
        else:
            is_same = shown
        if is_same:
            return entry
    return None


def _was_removed(project: Project, new: SetRecording) -> bool:
    removed = (
        step.before.recordings[edit.id]
        for step in project.history.done
        for edit in step.edits
        if isinstance(edit, RemoveRecording)
    )
    return any(
        (old.content, old.topic) == (new.content, new.topic)
        if old.content
        else old.paths == new.paths
        for old in removed
    )


def _put(project: Project, entry: SetRecording, tell: Tell) -> None:
    old, name = project.state.recordings.get(entry.id), recording_name(entry)
    if old and old.paths != entry.paths:
        tell(f"{name} is the recording that was {old.paths[0]}, and is linked again")
    if old and old.rotate != entry.rotate:
        tell(f"{name} is now turned by {entry.rotate}°, and no longer by {old.rotate}°")
    if old and old.camera != entry.camera:
        tell(f"{name} is now read with other camera settings; its stored frames stay as they are")
    if old != entry:
        project.edit(entry)


def _add_frames(project: Project, recordings: dict[int, Recording], tell: Tell) -> int:
    """Choose them among all of these recordings, and return their number."""
    places, signatures = _candidates(recordings)
    problems = [line for opened in recordings.values() for line in opened.source.problems]
    if not places:
        raise ValueError(problems[0] if problems else "no frame of the input could be read")
    for line in problems + [note for opened in recordings.values() for note in opened.source.notes]:
        tell(line)
    state = project.state
    known = [signature(project.image(state.frames[id])) for id in project.frames(state)]
    count = min(LATER_FRAMES if known else FIRST_FRAMES, MAX_FRAMES - len(state.frames))
    chosen = [places[n] for n in most_different(signatures, count, known)]
    for id, opened in recordings.items():
        for position, bgr in opened.frames(at for recording, at in chosen if recording == id):
            project.add_frame(id, position, bgr)
    return len(project.state.frames) - len(state.frames)


def _candidates(recordings: dict[int, Recording]) -> tuple[list[tuple[int, int]], list[np.ndarray]]:
    """The recording and the position of each, and its signature. One frame is held at a time."""
    total = max(sum(opened.count for opened in recordings.values()), 1)
    wanted = {
        id: np.unique(
            np.linspace(0, opened.count - 1, -(-CANDIDATES * opened.count // total), dtype=int)
        )
        for id, opened in recordings.items()
    }
    places, signatures = [], []
    about = {"desc": "choosing frames", "unit": "frame", "leave": False, "disable": None}
    with tqdm(total=sum(map(len, wanted.values())), **about) as progress:
        for id, opened in recordings.items():
            for position, bgr in opened.frames(wanted[id].tolist()):
                places.append((id, position))
                signatures.append(signature(bgr))
                progress.update()
    return places, signatures
