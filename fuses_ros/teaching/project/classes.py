"""A list of classes, from names and as YAML."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from typing import Any

from .colors import hex_code, new_color
from .edits import SetClass, class_name
from .state import State


def new_classes(
    names: Sequence[str], colors: Sequence[Sequence[int]] | None, source: str
) -> list[SetClass]:
    """With ids from 0. Each keeps its RGB colour, unless an earlier class has that."""
    state, given = State(), [hex_code(rgb) for rgb in colors or ()]
    try:
        for id, name in enumerate(map(class_name, names)):
            taken = {entry.color for entry in state.classes.values()}
            is_free = given and given[id] not in taken
            color = given[id] if is_free else new_color(name, {*taken, *given})
            state = state.after(SetClass(id, name, color))
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return list(state.classes.values())


def class_lines(classes: Collection[SetClass]) -> str:
    """The YAML keys `classes` and `colors`."""
    names = "".join(f"  - {flow(entry.name)}\n" for entry in classes)
    return f"classes:\n{names}colors: {flow([entry.color for entry in classes])}\n"


def flow(value: Any) -> str:
    """YAML on one line, with every text in quotes, so that a class named `no` or `7` stays text."""
    return json.dumps(value, ensure_ascii=False)
