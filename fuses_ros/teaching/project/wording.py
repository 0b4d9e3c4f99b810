"""A step of the history in words, as they follow "Undid"."""

from __future__ import annotations

from collections.abc import Iterator

from ..._support.wording import counted
from .edits import (
    AddFrame,
    Change,
    RemoveClass,
    RemoveFrame,
    RemoveRecording,
    SetClass,
    SetCost,
    SetModel,
    SetRecording,
    SetSettings,
    Stroke,
)
from .history import Step
from .recordings import recording_name
from .state import State

MOST_NAMED = 4


def step_words(step: Step) -> str:
    phrases, state = list[str](), step.before
    for edit in step.edits:
        # A new recording's frames go without saying.
        if not isinstance(edit, AddFrame) or edit.recording in step.before.recordings:
            phrases += _phrases(edit, state)
        state = state.after(edit)
    return _some(phrases) or "an edit that changed nothing"


def step_frame(step: Step) -> int | None:
    """The frame in which its first edit can be seen, if there is one."""
    match edit := step.edits[0]:
        case Stroke():
            return edit.frame
        case AddFrame() | RemoveFrame():
            return edit.id
    return None


def frame_name(frame: AddFrame, state: State) -> str:
    return f"frame {frame.position + 1} of {recording_name(state.recordings[frame.recording])}"


def _phrases(edit: Change, before: State) -> Iterator[str]:
    match edit:
        case Stroke(class_id=int(id)):
            yield f"a mark of {before.classes[id].name}"
        case Stroke():
            yield "an erasure"
        case SetClass() if old := before.classes.get(edit.id):
            if old.name != edit.name:
                yield f"renaming {old.name} to {edit.name}"
            if old.color != edit.color:
                yield f"the new colour of {edit.name}"
        case SetClass():
            yield f"adding the class {edit.name}"
        case SetCost():
            yield f"making {before.classes[edit.id].name} {_kind(edit.cost)}"
        case RemoveClass():
            yield f"removing the class {before.classes[edit.id].name}"
        case AddFrame():
            yield f"adding {frame_name(edit, before)}"
        case RemoveFrame():
            yield f"removing {frame_name(before.frames[edit.id], before)}"
        case SetRecording():
            action = "the change to" if edit.id in before.recordings else "adding"
            yield f"{action} the recording {recording_name(edit)}"
        case RemoveRecording():
            count = sum(frame.recording == edit.id for frame in before.frames.values())
            yield f"removing {recording_name(before.recordings[edit.id])} and its {counted(count)}"
        case SetSettings():
            yield f"the change of {_some(list(edit.values))}"
        case SetModel():
            changed = [name for name, new in vars(edit).items() if new != vars(before.model)[name]]
            yield f"the change of {_some([f'--{name}' for name in changed])}"


def _kind(cost: int | None) -> str:
    kinds = {None: "a thing that stands", 0: "drivable", 100: "forbidden ground"}
    return kinds.get(cost, f"ground that costs {cost}")


def _some(phrases: list[str]) -> str:
    more = f", and {len(phrases) - MOST_NAMED} more" if len(phrases) > MOST_NAMED else ""
    return ", ".join(phrases[:MOST_NAMED]) + more
