"""From what the page sends to the edits that it stands for."""

from __future__ import annotations

from typing import Any

from ..project.colors import new_color
from ..project.edits import Edit, SetClass, Stroke, class_name, parse_edit
from ..project.history import History
from ..project.state import required
from ..project.strokes import as_mounted

# The page may name no file, and so can add no recording, backbone or mask.
AS_IN_THE_JOURNAL = ("cost", "remove_class", "remove_frame", "remove_recording", "undo", "redo")


def requested_edit(value: Any, history: History) -> Edit:
    """As `parse_edit`, with three differences.

    A `class` has only the keys that change, and a new one its name alone. A `stroke` is on the
    upright frame, and may give the `rotate` by which that was turned. `settings` has only `rotate`.
    """
    kind = value.get("edit") if isinstance(value, dict) else None
    if kind == "class":
        return _class(value, history)
    if kind == "stroke":
        return _stroke(value, history)
    edit = parse_edit(value)
    if kind in AS_IN_THE_JOURNAL or (kind == "settings" and set(value["values"]) == {"rotate"}):
        return edit
    raise ValueError("only the command can make that edit")


def _class(value: dict[str, Any], history: History) -> Edit:
    classes = history.state.classes
    if "id" in value:
        old = vars(required(classes, value["id"], "class"))
    else:
        color = new_color(class_name(value.get("name")), [c.color for c in classes.values()])
        old = {"id": history.next_id(SetClass), "color": color}
    new = parse_edit(old | value)
    assert isinstance(new, SetClass)
    for other in classes.values() if "color" in value else ():
        if other.color == new.color and other.id != new.id:
            raise ValueError(f"{other.name} has that colour already")
    return new


def _stroke(value: dict[str, Any], history: History) -> Edit:
    stroke = parse_edit({key: item for key, item in value.items() if key != "rotate"})
    assert isinstance(stroke, Stroke)
    frame = required(history.state.frames, stroke.frame, "frame")
    rotate = value.get("rotate", history.state.rotate_of(frame.id))
    if rotate not in (0, 90, 180, 270):
        raise ValueError("`rotate` must be 0, 90, 180 or 270")
    return as_mounted(stroke, frame, int(rotate))
