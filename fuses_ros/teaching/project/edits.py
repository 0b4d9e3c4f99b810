"""The edits that make up a project, as the JSON objects that docs/project-format.md states."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..._support.declaration import checked, declared
from ..._support.yaml_file import match
from ...settings import MapNodeSettings, NodeSettings, SensorSettings, Settings, ground_costs
from ..backbone.features import PATCHES
from ..backbone.weights import DEFAULT_BACKBONE

MAX_NAME_LENGTH = 60
MAX_SIDE = 1280  # of a stored frame, in pixels
MAX_POINTS = 10_000  # of a stroke
CAMERA_SETTINGS = ("encoding", "mono16_min", "mono16_max")
# All that a parameter file can say to the segmentation node and to the map node, but the model.
ROBOT_SETTINGS = declared(Settings) | declared(NodeSettings) | declared(MapNodeSettings)
del ROBOT_SETTINGS["model"]


@dataclass(frozen=True)
class SetModel:
    """Chooses the model that is made of the marks."""

    backbone: str = DEFAULT_BACKBONE
    size: str = "standard"  # one of `features.PATCHES`
    float32: bool = False


@dataclass(frozen=True)
class SetSettings:
    """Changes some of the `ROBOT_SETTINGS`. None removes one."""

    values: dict[str, Any]


@dataclass(frozen=True)
class SetRecording:
    """Adds a recording, or changes how one is read."""

    id: int
    paths: tuple[str, ...]  # one of anything that `open_source` takes, or several image files
    topic: str | None = None
    rotate: int = 0  # degrees clockwise, by which its frames stand upright
    camera: dict[str, Any] = field(default_factory=dict)  # any of the `CAMERA_SETTINGS`
    content: str | None = None  # its `fingerprint`, which version 1 did not keep


@dataclass(frozen=True)
class RemoveRecording:
    """With its frames and their marks."""

    id: int


@dataclass(frozen=True)
class AddFrame:
    id: int
    recording: int
    position: int  # in that recording, from 0
    width: int  # of the stored image, which is in the camera's own orientation
    height: int


@dataclass(frozen=True)
class RemoveFrame:
    id: int


@dataclass(frozen=True)
class SetClass:
    """Adds a class, or changes one."""

    id: int
    name: str
    color: str  # #rrggbb


@dataclass(frozen=True)
class SetCost:
    """Says what a class is to the map."""

    id: int
    cost: int | None  # of ground, from 0 (drivable) to 100 (forbidden); None for what stands


@dataclass(frozen=True)
class RemoveClass:
    id: int


@dataclass(frozen=True)
class Stroke:
    """Marks all pixels within `radius` of a line. One point is a click."""

    frame: int
    class_id: int | None  # None erases
    radius: float
    points: tuple[tuple[float, float], ...]  # x and y in the stored image, from a pixel's centre
    coarse: bool = False  # drawn as version 1 drew it, up to two pixels wider


@dataclass(frozen=True)
class Undo:
    """Takes back the last step that stands."""


@dataclass(frozen=True)
class Redo:
    """Brings back the last step that was undone."""


@dataclass(frozen=True)
class SawFile:
    """Notes what a parameter file holds, so that only its later changes count. It is no step."""

    file: str
    values: dict[str, Any]


Change = (
    SetModel
    | SetSettings
    | SetRecording
    | RemoveRecording
    | AddFrame
    | RemoveFrame
    | SetClass
    | SetCost
    | RemoveClass
    | Stroke
)
Edit = Change | Undo | Redo | SawFile
KINDS: dict[str, type[Edit]] = {
    "model": SetModel,
    "settings": SetSettings,
    "recording": SetRecording,
    "remove_recording": RemoveRecording,
    "frame": AddFrame,
    "remove_frame": RemoveFrame,
    "class": SetClass,
    "cost": SetCost,
    "remove_class": RemoveClass,
    "stroke": Stroke,
    "undo": Undo,
    "redo": Redo,
    "saw": SawFile,
}


def as_object(edit: Edit) -> dict[str, Any]:
    kind = next(name for name, kind in KINDS.items() if isinstance(edit, kind))
    keys = {key: value for key, value in vars(edit).items() if key != "coarse" or value}
    return {"edit": kind, **keys}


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


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Some of the `ROBOT_SETTINGS`, under their declared names and in their types, or None."""
    names = (match(name, ROBOT_SETTINGS, "setting") for name in given)
    values: dict[str, Any] = {
        name: None if value is None else ROBOT_SETTINGS[name].check(value)
        for name, value in zip(names, given.values(), strict=True)
    }
    ground_costs(values.get("ground_costs") or ())
    return values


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


def _settings(key: str, value: Any) -> dict[str, Any]:
    return checked_settings(_of_type(dict, "an object of settings")(key, value))


def _or_null(parse: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda key, value: None if value is None else parse(key, value)


_number = _whole(0, 2**31)
_text = _of_type(str, "text")
_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("id", "recording", "position", "frame"), _number),
    **dict.fromkeys(("width", "height"), _whole(1, MAX_SIDE)),
    "paths": _paths,
    **dict.fromkeys(("topic", "content"), _or_null(_text)),
    "values": _settings,
    "cost": _or_null(_whole(0, 100)),
    "rotate": _rotate,
    "camera": _camera,
    "name": lambda _, value: class_name(value),
    "color": _color,
    **dict.fromkeys(("coarse", "float32"), _of_type(bool, "true or false")),
    **dict.fromkeys(("backbone", "file"), _text),
    "size": lambda key, value: match(value, PATCHES, key),
    "class_id": _or_null(_number),
    "radius": lambda key, value: _pixels(key, value, 0),
    "points": _points,
}
