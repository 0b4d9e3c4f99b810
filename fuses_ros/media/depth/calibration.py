"""A camera's calibration in YAML, as ROS, OpenCV or Kalibr write it, or as people type it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import yaml

from ..._support.files import read_text
from ..._support.yaml_file import MAX_YAML_BYTES, parse_yaml
from ...intrinsics import Intrinsics

SINGLES = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
# A CameraInfo's fields, by the keys that stand for them. Letter case and marks do not count. Where
# a file has several for one field, the first here is taken, which is ROS's own.
SPELLINGS = {
    "k": ("cameramatrix", "k", "intrinsicmatrix", "intrinsics", "mtx", "matrix"),
    "d": (
        *("distortioncoefficients", "d", "distortioncoeff", "distortioncoeffs", "distortion"),
        *("distcoeff", "distcoeffs", "distcoefs", "distcoefficients", "dist", "coeffs"),
    ),
    "p": ("projectionmatrix", "p"),
    "width": ("imagewidth", "width", "imgwidth", "cols", "w"),
    "height": ("imageheight", "height", "imgheight", "rows", "h"),
    "size": ("resolution", "imagesize"),
    "model": ("distortionmodel", "distortiontype"),
    **{name: (name,) for name in (*SINGLES, "binningx", "binningy", "roi", "fisheyemodel")},
}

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
    entries = list(_entries(content))
    cameras = {section for section, key, _ in entries if _word(key) in ("fx", *SPELLINGS["k"])}
    if len(cameras) > 1 and "" not in cameras:
        raise ValueError(f"has several cameras, {', '.join(sorted(cameras))}; keep only one")
    by_word: Fields = {}
    for _, key, value in sorted(entries, key=lambda entry: len(entry[0])):
        by_word.setdefault(_word(key), (key, value))
    fields = {
        field: by_word[word]
        for field, words in SPELLINGS.items()
        for word in reversed(words)
        if word in by_word
    }
    # Passing over a key that was meant would give a wrong camera without a word.
    known = {word for words in SPELLINGS.values() for word in words}
    lacking = [w for f in ("width", "height") if not {f, "size"} & {*fields} for w in SPELLINGS[f]]
    for word in by_word.keys() - known:
        is_of_the_lens = re.search("dist(?!ance)|coef", word) and not {"d", "k1"} & {*fields}
        if is_of_the_lens or difflib.get_close_matches(word, lacking, 1, 0.8):
            raise ValueError(
                f"{by_word[word][0]} is no known key; use image_width, image_height, "
                "camera_matrix, distortion_model and distortion_coefficients"
            )
    return fields


def _entries(content: Any, section: str = "") -> Iterator[tuple[str, str, Any]]:
    """The section, the key and the value of each entry at any depth. A matrix is one value."""
    for key, value in content.items() if isinstance(content, dict) else ():
        is_matrix = isinstance(value, dict) and {"data", "rows", "cols"} & {*map(_word, value)}
        if isinstance(value, dict) and not is_matrix and _word(key) != "roi":
            yield from _entries(value, f"{section}/{key}".lstrip("/"))
        else:
            yield section, key, value


def _word(key: str) -> str:
    """ORB-SLAM writes `Camera.fx`."""
    return re.sub("[^a-z0-9]", "", key.casefold().rpartition(".")[2])


def _camera_info(fields: Fields) -> SimpleNamespace:
    def numbers(field: str, *counts: int) -> list[float]:
        key, value = fields.get(field, (field, []))
        try:
            found = _flattened(value)
        except (AttributeError, ValueError):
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
    size = whole("width") + whole("height") or whole("size", 2)
    if len(size) == 1:
        raise ValueError("has only one of image_width and image_height")
    model = "_".join(str(fields.get("model", ("", ""))[1]).casefold().replace("-", " ").split())
    is_fisheye = any(numbers("fisheyemodel", 1)) or ("k4" in fields and "p1" not in fields)
    names = ("k1", "k2", "k3", "k4") if is_fisheye else SINGLES[4 : 12 if "k4" in fields else 9]
    singles = [sum(numbers(name, 1)) for name in names]
    sides, roi = ("x_offset", "y_offset", "width", "height"), fields.get("roi", ("", {}))[1]
    fields |= {
        f"roi.{side}": (f"roi's {side}", roi[side])
        for side in sides
        if isinstance(roi, dict) and side in roi
    }
    return SimpleNamespace(
        width=size[0] if size else 0,
        height=size[1] if size else 0,
        k=k,
        d=numbers("d") or (singles if any(singles) else []),
        r=None,
        p=numbers("p", 12) or [0.0] * 12,
        distortion_model=model or ("equidistant" if is_fisheye else ""),
        binning_x=sum(whole("binningx")),
        binning_y=sum(whole("binningy")),
        roi=SimpleNamespace(**{side: sum(whole(f"roi.{side}")) for side in sides}),
    )


def _flattened(value: Any) -> list[float]:
    """The numbers of a list, of a list of rows, or of a matrix's `data`."""
    if isinstance(value, dict):
        return _flattened({_word(key): item for key, item in value.items()}.get("data"))
    if isinstance(value, list):
        return [number for item in value for number in _flattened(item)]
    return [float(number) for number in value.split("x")]  # a size may be 640x480


def _check_matrix(k: list[float], key: str) -> None:
    if k[3] or k[6:] != [0, 0, 1]:
        is_transposed = not (k[2] or k[5])
        cause = "is transposed, as MATLAB and Open3D have it" if is_transposed else "is no camera's"
        raise ValueError(f"{key} {cause}; write it row by row: fx, 0, cx, 0, fy, cy, 0, 0, 1")
