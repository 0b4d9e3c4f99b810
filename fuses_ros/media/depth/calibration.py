"""A camera's calibration in YAML, as ROS, OpenCV or Kalibr write it, or as people type it."""

from __future__ import annotations

import difflib
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import yaml

from ..._support.files import read_text
from ..._support.yaml_file import MAX_YAML_BYTES, parse_yaml
from ...intrinsics import Intrinsics

# A CameraInfo's fields, by the keys that stand for them. Letter case and marks do not count.
SPELLINGS = {
    "k": ("k", "cameramatrix", "intrinsicmatrix", "intrinsics", "mtx", "matrix"),
    "d": (
        *("d", "dist", "distortion", "distcoeff", "distcoeffs", "distcoefs", "distcoefficients"),
        *("distortioncoeff", "distortioncoeffs", "distortioncoefficients"),
    ),
    "p": ("p", "projectionmatrix"),
    "width": ("width", "imagewidth", "imgwidth", "w"),
    "height": ("height", "imageheight", "imgheight", "h"),
    "size": ("resolution", "imagesize", "size"),
    "model": ("distortionmodel",),
    **{name: (name,) for name in ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "k4")},
    **{name: (name,) for name in ("binningx", "binningy", "roi")},
}
FIELDS = {spelling: field for field, spellings in SPELLINGS.items() for spelling in spellings}
UNUSED_KEYS = ("rectificationmatrix", "cameraname", "cameramodel")  # and no misspellings

Fields = dict[str, tuple[str, Any]]  # by field, its key as the file has it, and its value


def read_calibration(path: Path) -> Any:
    """The fields of a CameraInfo. Of what `ros2 topic echo` printed, the first message counts."""
    text = re.sub(r"\A%YAML.*", "", read_text(path, MAX_YAML_BYTES))  # OpenCV's is no YAML
    documents = (
        part for part in re.split(r"(?m)^--- *$", text) if re.search(r"(?m)^ *[^#\s]", part)
    )
    content = parse_yaml(next(documents, ""), path)
    try:
        return _camera_info(_one_camera(content))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def calibration_text(intrinsics: Intrinsics) -> str:
    """What `read_calibration` reads as these intrinsics, for an image of any size."""
    fx, fy, cx, cy = map(float, intrinsics[:4])
    return yaml.safe_dump(
        {
            "camera_matrix": {"data": [fx, 0, cx, 0, fy, cy, 0, 0, 1]},
            "distortion_model": intrinsics.model,
            "distortion_coefficients": {"data": list(intrinsics.distortion)},
        }
    )


def _one_camera(content: Any) -> Fields:
    cameras = _cameras(content, "")
    if len(cameras) > 1:
        raise ValueError(f"has several cameras, {', '.join(cameras)}; keep only this one's")
    if not cameras:
        raise ValueError("has no camera_matrix")
    fields: Fields = {}
    for key, value in cameras.popitem()[1].items():
        if field := FIELDS.get(word := _word(key)):
            if field in fields:
                raise ValueError(f"has both {fields[field][0]} and {key}; remove one")
            fields[field] = key, value
        elif word not in UNUSED_KEYS and (
            word.startswith("dist") or difflib.get_close_matches(word, FIELDS, 1, 0.85)
        ):
            raise ValueError(
                f"{key} is no known key; use image_width, image_height, camera_matrix, "
                "distortion_model and distortion_coefficients"
            )
    return fields


def _cameras(content: Any, name: str) -> dict[str, dict[str, Any]]:
    """The mappings that have a camera matrix or a focal length, at any depth, by their keys."""
    if not isinstance(content, dict):
        return {}
    if {FIELDS.get(_word(key)) for key in content} & {"k", "fx"}:
        return {name: content}
    inner = (_cameras(value, f"{name}/{key}".lstrip("/")) for key, value in content.items())
    return {key: camera for found in inner for key, camera in found.items()}


def _word(key: str) -> str:
    """ORB-SLAM writes `Camera.fx`."""
    return re.sub("[^a-z0-9]", "", key.casefold().rpartition(".")[2])


def _camera_info(fields: Fields) -> SimpleNamespace:
    def numbers(field: str, *counts: int) -> list[float]:
        key, value = fields.get(field, (field, []))
        try:
            found = _flattened(value)
        except (TypeError, ValueError):
            found = None
        if found is None or (counts and field in fields and len(found) not in counts):
            raise ValueError(
                f"{key} must have `data`, a list of {counts[0] if counts else 'its'} numbers"
            )
        return found

    def whole(field: str, count: int = 1) -> list[int]:
        try:
            if all(n >= 0 and n.is_integer() for n in numbers(field, count)):
                return list(map(int, numbers(field, count)))
        except ValueError:
            pass
        raise ValueError(f"{fields[field][0]} and the other sizes must be whole numbers")

    k = numbers("k", 9, 4) or [n for name in ("fx", "fy", "cx", "cy") for n in numbers(name, 1)]
    if len(k) == 4:
        k = [k[0], 0, k[2], 0, k[1], k[3], 0, 0, 1]
    if len(k) < 9 or not any(k):
        raise ValueError("has no camera_matrix, nor all of fx, fy, cx and cy")
    _check_matrix(k, fields.get("k", ("camera_matrix",))[0])
    size = whole("size", 2) or whole("width") + whole("height")
    if len(size) == 1:
        raise ValueError("has only one of image_width and image_height")
    model = str(fields.get("model", ("", ""))[1]).strip().casefold().replace("-", "_")
    named = ("k1", "k2", "k3", "k4") if "k4" in fields else ("k1", "k2", "p1", "p2", "k3")
    singles = [sum(numbers(name, 1)) for name in named]
    roi = fields.get("roi", ("", {}))[1]
    sides = "x_offset", "y_offset", "width", "height"
    return SimpleNamespace(
        width=size[0] if size else 0,
        height=size[1] if size else 0,
        k=k,
        d=numbers("d") or (singles if any(singles) else []),
        r=None,
        p=numbers("p", 12) or [0.0] * 12,
        distortion_model=model.replace(" ", "_") or ("equidistant" if "k4" in fields else ""),
        binning_x=sum(whole("binningx")),
        binning_y=sum(whole("binningy")),
        roi=SimpleNamespace(
            **{s: int(roi.get(s, 0)) if isinstance(roi, dict) else 0 for s in sides}
        ),
    )


def _flattened(value: Any) -> list[float]:
    """The numbers of a list, of a list of rows, or of a matrix's `data`."""
    if isinstance(value, dict):
        return _flattened({_word(key): item for key, item in value.items()}.get("data"))
    if isinstance(value, list):
        return [number for item in value for number in _flattened(item)]
    return [float(value)]


def _check_matrix(k: list[float], key: str) -> None:
    if k[3] or k[6:] != [0, 0, 1]:
        is_transposed = not (k[2] or k[5])
        cause = "is transposed, as MATLAB and Open3D have it" if is_transposed else "is no camera's"
        raise ValueError(f"{key} {cause}; write it row by row: fx, 0, cx, 0, fy, cy, 0, 0, 1")
