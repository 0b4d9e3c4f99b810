"""The one history of a project: steps that stand, and steps that can be redone."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

from .edits import AddFrame, Change, Edit, Redo, SawFile, SetClass, SetRecording, Stroke, Undo
from .state import State


class Entry(NamedTuple):
    """A line of the journal."""

    edit: Edit
    joined: bool = False  # whether it continues the step before it
    key: str | None = None  # of the request that it came in, which is not taken twice


class Step(NamedTuple):
    """Edits that are undone together, such as a recording and its first frames."""

    before: State
    edits: tuple[Change, ...]
    after: State


class History:
    """What a sequence of entries adds up to.

    Attributes:
        done: The steps that stand, oldest first.
        undone: Those that can be redone, the next last.
        seen: What each parameter file held when it was last read or written, by its name.
        keys: Of all entries.
        revision: The number of entries.
    """

    def __init__(self) -> None:
        self.done: list[Step] = []
        self.undone: list[Step] = []
        self.seen: dict[str, dict[str, Any]] = {}
        self.keys: set[str] = set()
        self.revision = 0
        self._next_ids: dict[type, int] = dict.fromkeys((SetRecording, AddFrame, SetClass), 0)

    @property
    def state(self) -> State:
        return self.done[-1].after if self.done else State()

    def next_id(self, kind: type[SetRecording | AddFrame | SetClass]) -> int:
        """Ids count from 0. None is given twice, so that no stroke ever changes its meaning."""
        return self._next_ids[kind]

    def copy(self) -> History:
        other = History()
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def apply(self, entry: Entry) -> None:
        """A ValueError says why its edit is not possible."""
        match edit := entry.edit:
            case SawFile():
                self.seen[edit.file] = edit.values
            case Undo():
                _move_step(self.done, self.undone, "undo")
            case Redo():
                _move_step(self.undone, self.done, "redo")
            case _:
                self._change(edit, entry.joined and bool(self.done))
        if entry.key:
            self.keys.add(entry.key)
        self.revision += 1

    def strokes(self) -> dict[int, list[Stroke]]:
        """Those of each frame, oldest first, without those of removed classes."""
        found: dict[int, list[Stroke]] = {frame: [] for frame in self.state.frames}
        classes = {None, *self.state.classes}
        for edit in (edit for step in self.done for edit in step.edits):
            if isinstance(edit, Stroke) and edit.frame in found and edit.class_id in classes:
                found[edit.frame].append(edit)
        return found

    def _change(self, edit: Change, joined: bool) -> None:
        before = self.state
        after = before.after(edit)
        if isinstance(edit, SetRecording | AddFrame | SetClass):
            free = self.next_id(type(edit))
            if edit.id > free or (isinstance(edit, AddFrame) and edit.id < free):
                raise ValueError(f"the next id is {free}, not {edit.id}")
            self._next_ids[type(edit)] = max(free, edit.id + 1)
        begun = self.done.pop() if joined else Step(before, (), before)
        self.done.append(Step(begun.before, (*begun.edits, edit), after))
        self.undone = []


def _move_step(source: list[Step], target: list[Step], action: str) -> None:
    if not source:
        raise ValueError(f"there is nothing to {action}")
    target.append(source.pop())
