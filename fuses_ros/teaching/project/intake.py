"""Take the recordings that a command names into a project, with the frames to mark."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..._support.wording import counted
from ...media.paths import IMAGE_SUFFIXES
from ...media.sources import SYNTHETIC
from ..fit.marks import MAX_FRAMES
from .choice import most_different, signature
from .edits import Edit, SetRecording
from .folder import Project, stored_size
from .recordings import Recording, recording_name
from .state import State

FIRST_FRAMES, LATER_FRAMES = 12, 6  # chosen at a project's start, and when recordings are added
CANDIDATES = 240  # frames, evenly spaced, among which they are chosen
MAX_RECORDINGS = 100


def recording_edits(
    state: State, inputs: Sequence[Path], given: Mapping[str, Any]
) -> list[SetRecording]:
    """The project's entry for each input or, without inputs, for each recording that it has.

    Single images together are one recording. `given` holds the fields of a `SetRecording` that the
    command sets. A new recording is taken to be turned as the last one is.
    """
    if not inputs:
        return [dataclasses.replace(entry, **given) for entry in state.recordings]
    images = [p for p in inputs if p.suffix.lower() in IMAGE_SUFFIXES and not p.is_dir()]
    groups = [[path] for path in inputs if path not in images]
    if images:
        groups.append(images)
    found: list[SetRecording] = []
    count, rotate = len(state.recordings), state.recordings[-1].rotate if state.recordings else 0
    for paths in dict.fromkeys(tuple(map(_lasting_name, group)) for group in groups):
        same = (
            entry
            for entry in state.recordings
            if entry.paths == paths and given.get("topic", entry.topic) == entry.topic
        )
        entry = next(same, SetRecording(count, paths, rotate=rotate))
        count += entry.id == count
        found.append(dataclasses.replace(entry, **given))
    if count > MAX_RECORDINGS:
        raise ValueError(f"that makes {count} recordings; a project has {MAX_RECORDINGS} at most")
    return found


def take_in(project: Project, entries: Sequence[SetRecording], tell: Callable[[str], None]) -> None:
    """Save these entries, and choose frames from those that are new."""
    state = project.state
    new = [entry for entry in entries if entry.id >= len(state.recordings) or not state.frames]
    edits: list[Edit] = [entry for entry in entries if entry not in state.recordings]
    if new:
        edits += _chosen_frames(project, {entry.id: Recording(entry) for entry in new}, tell)
    project.edit(*edits)
    if state.frames and new:
        added = counted(len(project.state.frames) - len(state.frames))
        tell(f"added {added} of {', '.join(map(recording_name, new))} to {project.output}")


def _lasting_name(path: Path) -> str:
    """One that holds from any working directory."""
    if str(path) == SYNTHETIC and not path.exists():
        return SYNTHETIC
    if str(path).isdecimal() and not path.exists():
        raise ValueError(
            f"{path}: is a camera's number; record a bag or a video, and teach from it"
        )
    return str(path.expanduser().resolve())


def _chosen_frames(
    project: Project, recordings: dict[int, Recording], tell: Callable[[str], None]
) -> list[Edit]:
    places, signatures = _candidates(recordings)
    problems = [line for opened in recordings.values() for line in opened.source.problems]
    if not places:
        raise ValueError(problems[0] if problems else "no frame of the input could be read")
    for line in problems + [note for opened in recordings.values() for note in opened.source.notes]:
        tell(line)
    stored = len(project.state.frames)
    known = [signature(project.image(frame)) for frame in range(stored)]
    count = min(LATER_FRAMES if known else FIRST_FRAMES, MAX_FRAMES - stored)
    chosen = [places[n] for n in most_different(signatures, count, known)]
    edits: list[Edit] = []
    for id, opened in recordings.items():
        for position, bgr in opened.frames(at for recording, at in chosen if recording == id):
            edits.append(project.store_frame(stored + len(edits), id, position, bgr))
    return edits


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
                signatures.append(signature(stored_size(bgr)))
                progress.update()
    return places, signatures
