"""The edits that make up a project, and their form as JSON objects. docs/teaching.md states it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from ..._support.declaration import checked
from ..._support.yaml_file import match
from ...settings import SensorSettings
from ..backbone.features import PATCHES
from ..backbone.weights import DEFAULT_BACKBONE

MAX_NAME_LENGTH = 60
MAX_SIDE = 1280  # of a stored frame, in pixels
MAX_POINTS = 10_000  # of a stroke
CAMERA_SETTINGS = ("encoding", "mono16_min", "mono16_max")


@dataclass(frozen=True)
class SetModel:
    """Chooses the model that is made of the marks."""

    backbone: str = DEFAULT_BACKBONE
    size: str = "standard"  # one of `features.PATCHES`
    float32: bool = False


@dataclass(frozen=True)
class SetRecording:
    """Adds a recording, or changes how one is read."""

    id: int
    paths: tuple[str, ...]  # one of anything that `open_source` takes, or several image files
    topic: str | None = None
    rotate: int = 0  # degrees clockwise, by which its frames stand upright
    camera: dict[str, Any] = field(default_factory=dict)  # any of the `CAMERA_SETTINGS`


@dataclass(frozen=True)
class AddFrame:
    id: int
    recording: int
    position: int  # in that recording, from 0
    width: int  # of the stored image, which is in the camera's own orientation
    height: int


@dataclass(frozen=True)
class SetClass:
    """Adds a class, or changes one."""

    id: int
    name: str
    color: str  # #rrggbb
    drivable: bool = False


@dataclass(frozen=True)
class RemoveClass:
    id: int


@dataclass(frozen=True)
class Stroke:
    """Marks all pixels within `radius` of a line. One point is a click."""

    frame: int
    class_id: int | None  # None erases
    radius: float
    points: tuple[
        tuple[float, float], ...
    ]  # x and y in the stored image; (0, 0) is a pixel's centre


@dataclass(frozen=True)
class Undo:
    """Takes back the last `Stroke` or `RemoveClass` that still stands."""


Edit = SetModel | SetRecording | AddFrame | SetClass | RemoveClass | Stroke | Undo
KINDS: dict[str, type[Edit]] = {
    "model": SetModel,
    "recording": SetRecording,
    "frame": AddFrame,
    "class": SetClass,
    "remove_class": RemoveClass,
    "stroke": Stroke,
    "undo": Undo,
}


def as_object(edit: Edit) -> dict[str, Any]:
    kind = next(name for name, kind in KINDS.items() if isinstance(edit, kind))
    return {"edit": kind, **asdict(edit)}


def parse_edit(value: Any) -> Edit:
    """The edit that a JSON object stands for, or a ValueError that names the key at fault."""
    name = value.get("edit") if isinstance(value, dict) else None
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"an edit is an object whose `edit` is one of {', '.join(KINDS)}")
    keys, parsed = [entry.name for entry in fields(KINDS[name])], {}
    for key in value.keys() - {"edit"}:
        if key not in keys:
            raise ValueError(f"the edit `{name}` has no key {key[:40]!r}")
        parsed[key] = _PARSERS[key](key, value[key])
    try:
        return KINDS[name](**parsed)
    except TypeError:
        raise ValueError(f"the edit `{name}` needs the keys {', '.join(keys)}") from None


def class_name(text: Any) -> str:
    """The name with single spaces, or a ValueError if it cannot be a class's."""
    name = " ".join(text.split()) if isinstance(text, str) else ""
    if not 0 < len(name) <= MAX_NAME_LENGTH or re.search(
        "[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]", name
    ):
        raise ValueError(f"a class's name is from 1 to {MAX_NAME_LENGTH} printable characters")
    return name


def _whole(lowest: int, highest: int) -> Callable[[str, Any], int]:
    def parse(key: str, value: Any) -> int:
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(f"`{key}` must be a whole number from {lowest} to {highest}")
        return value

    return parse


def _pixels(key: str, value: Any, lowest: float = -4 * MAX_SIDE) -> float:
    if type(value) not in (int, float) or not lowest <= value <= 4 * MAX_SIDE:
        raise ValueError(f"`{key}` takes pixels from {lowest} to {4 * MAX_SIDE}")
    return round(float(value), 1)


def _points(key: str, value: Any) -> tuple[tuple[float, float], ...]:
    if not (
        isinstance(value, list)
        and 0 < len(value) <= MAX_POINTS
        and all(isinstance(point, list) and len(point) == 2 for point in value)
    ):
        raise ValueError(f"`{key}` must be from 1 to {MAX_POINTS} pairs of x and y")
    return tuple((_pixels(key, x), _pixels(key, y)) for x, y in value)


def _of_type(kind: type, words: str) -> Callable[[str, Any], Any]:
    def parse(key: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise ValueError(f"`{key}` must be {words}")
        return value

    return parse


def _paths(key: str, value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and value and all(isinstance(path, str) for path in value)):
        raise ValueError(f"`{key}` must be a list of paths")
    return tuple(value)


def _color(key: str, value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch("#[0-9a-fA-F]{6}", value)):
        raise ValueError(f"`{key}` must be #rrggbb")
    return value.lower()


def _rotate(key: str, value: Any) -> int:
    if _whole(-360, 360)(key, value) % 90:
        raise ValueError(f"`{key}` must be a multiple of 90")
    return value % 360


def _camera(key: str, value: Any) -> dict[str, Any]:
    if not (isinstance(value, dict) and set(value) <= set(CAMERA_SETTINGS)):
        raise ValueError(f"`{key}` must be an object with any of {', '.join(CAMERA_SETTINGS)}")
    return checked(SensorSettings, value)


_number = _whole(0, 2**31)
_text = _of_type(str, "text")
_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("id", "recording", "position", "frame"), _number),
    **dict.fromkeys(("width", "height"), _whole(1, MAX_SIDE)),
    "paths": _paths,
    "topic": lambda key, value: None if value is None else _text(key, value),
    "rotate": _rotate,
    "camera": _camera,
    "name": lambda _, value: class_name(value),
    "color": _color,
    **dict.fromkeys(("drivable", "float32"), _of_type(bool, "true or false")),
    "backbone": _text,
    "size": lambda key, value: match(value, PATCHES, key),
    "class_id": lambda key, value: None if value is None else _number(key, value),
    "radius": lambda key, value: _pixels(key, value, 0),
    "points": _points,
}
