"""What the RealSense SDK and its Viewer record beside their images.

Each stream's topics start with `/device_N/sensor_N/NAME_N`. In a `.bag`, every frame_id is the
format's version, and so says nothing. In a `.db3`, most facts are texts of `key=value;` pairs.
"""

from __future__ import annotations

import re
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ...geometry.transforms import matrix, transform_numbers
from .reader import BagReader

_TOPIC = re.compile(r"(/device_[0-9]+/sensor_[0-9]+)/(\w+?)_[0-9]+(?=/image/data)")


class SensorStream(NamedTuple):
    prefix: str
    sensor: str  # the prefix of its sensor's topics
    kind: str  # Color, Depth, Infrared, Confidence or Fisheye


def stream_of(topic: str) -> SensorStream | None:
    """None for an image topic that is not named as the SDK's are."""
    found = _TOPIC.match(topic)
    return found and SensorStream(found[0], found[1], found[2])


def depth_unit(bag: BagReader, stream: SensorStream) -> float:
    """Metres, by the first frame's metadata or the sensor's option. 0 if neither has it."""
    metadata = _pairs(bag.first(f"{stream.prefix}/image/metadata"))
    options = (bag.first(f"{stream.sensor}/option/Depth{gap}Units/value") for gap in "_ ")
    for told in (metadata.get("depth_units"), *(option and option.data for option in options)):
        if (unit := _numbers(told, 1)) and 0 < unit[0] <= 1:
            return unit[0]
    return 0.0


def text_calibration(bag: BagReader, stream: SensorStream) -> Any:
    """The fields of a CameraInfo, for a `.db3` that has them only as text. Else None."""
    pairs = _pairs(bag.first(f"{stream.prefix}/camera_info"))
    names = "width", "height", "fx", "fy", "ppx", "ppy"
    if not (numbers := _numbers(",".join(pairs.get(name, "") for name in names), len(names))):
        return None
    width, height, fx, fy, cx, cy = numbers
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=""),
        width=int(width),
        height=int(height),
        distortion_model=pairs.get("model", ""),
        d=np.array(_numbers(pairs.get("coeffs"), 5)),
        k=np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
        r=np.eye(3).ravel(),
        p=np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0]),
        binning_x=0,
        binning_y=0,
        roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0, do_rectify=False),
    )


def pose(bag: BagReader, source: SensorStream, target: SensorStream) -> np.ndarray | None:
    """(4, 4), which takes points from one stream's optical frame to another's, if it is known."""
    if source.sensor.split("/")[1] != target.sensor.split("/")[1]:
        return None
    ours, theirs = _extrinsics(bag, source), _extrinsics(bag, target)
    common = next((group for group in ours if group in theirs), None)
    return None if common is None else theirs[common] @ np.linalg.inv(ours[common])


def _extrinsics(bag: BagReader, stream: SensorStream) -> dict[str, np.ndarray]:
    """By their group. Each takes points from the group's reference stream to this one, which is
    the inverse of what tf means by a child's transform.
    """
    found, start = {}, f"{stream.prefix}/tf/"
    for name in (name for name in bag.topics if name.startswith(start)):
        pairs, extrinsics = _pairs(message := bag.first(name)), np.eye(4)
        try:
            if pairs:
                extrinsics[:3, :3] = np.reshape(_numbers(pairs.get("rotation"), 9), (3, 3)).T
                extrinsics[:3, 3] = _numbers(pairs.get("translation"), 3)
            else:
                extrinsics = matrix(transform_numbers(message))
        except (ValueError, AttributeError):
            continue
        if abs(np.linalg.det(extrinsics) - 1) < 0.01:
            found[name.removeprefix(start)] = extrinsics
    return found


def _pairs(message: Any) -> dict[str, str]:
    text = getattr(message, "data", None)
    parts = (part.partition("=") for part in text.split(";")) if isinstance(text, str) else ()
    return {key: value for key, _, value in parts}


def _numbers(text: Any, count: int) -> list[float]:
    """So many finite numbers with commas between them, or else none."""
    try:
        numbers = [float(part) for part in str(text).split(",")]
    except ValueError:
        return []
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else []
