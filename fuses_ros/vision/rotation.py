"""From a camera's own pixels to the upright frame, and back.

`rotate` is the setting of that name: the degrees clockwise, a multiple of 90, by which the camera's
frame must be turned to stand upright. With 0, each function returns the very object that it got.
"""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from ..intrinsics import FISHEYE, Intrinsics
from .depth.image import Depth
from .grid.placement import Axis, Placement
from .grid.scores import Scores

_OPENCV_TURNS = {1: cv2.ROTATE_90_CLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_COUNTERCLOCKWISE}
# Where the distortion coefficients, in OpenCV's order, hold the x and the y of a vector: the
# tangential terms, the two orders of the thin prism, and the axis about which the sensor is tilted.
_DISTORTION_VECTORS = ((3, 2), (8, 10), (9, 11), (12, 13))


def upright(image: np.ndarray, rotate: int) -> np.ndarray:
    """An image of the camera, (height, width[, channels]) of any type, turned to stand upright."""
    if not (turns := _quarter_turns(rotate)):
        return image
    if image.dtype == bool:
        return upright(image.view(np.uint8), rotate).view(bool)
    if image.dtype in (np.uint8, np.uint16, np.float32) and image.shape[2:] in ((), (3,)):
        return cv2.rotate(image, _OPENCV_TURNS[turns])  # several times as fast as NumPy's copy
    return np.rot90(image, -turns).copy()


def as_mounted(image: np.ndarray, rotate: int) -> np.ndarray:
    """An upright image, turned back into the camera's own pixels."""
    return upright(image, -rotate)


def mounted_shape(shape: tuple[int, ...], rotate: int) -> tuple[int, int]:
    """The camera's height and width, from those of its upright frame."""
    return (shape[1], shape[0]) if _quarter_turns(rotate) % 2 else (shape[0], shape[1])


def upright_scores(scores: Scores, rotate: int) -> Scores:
    """Scores in the camera's pixels, for the upright frame."""
    if not _quarter_turns(rotate):
        return scores
    turned = _turned_scores(scores, rotate)
    return replace(turned, planes=np.ascontiguousarray(turned.planes))


def mounted_scores(scores: Scores, rotate: int) -> Scores:
    """Scores of the upright frame, in the camera's pixels. The planes are a view, not a copy."""
    return _turned_scores(scores, -rotate) if _quarter_turns(rotate) else scores


def upright_depth(depth: Depth, rotate: int) -> Depth:
    """The depth and the intrinsics that a camera in the same place would have, were it upright."""
    if not (turns := _quarter_turns(rotate)):
        return depth
    (width, height), camera = depth.frame_size, depth.intrinsics
    for _ in range(turns):
        camera = camera and _turned_camera(camera, height)
        width, height = height, width
    return Depth(upright(depth.values, rotate), (width, height), camera)


def upright_cloud(cloud: np.ndarray, rotate: int) -> np.ndarray:
    """Records with an `x` and a `y` in the camera's optical frame, in the upright one."""
    if not (turns := _quarter_turns(rotate)):
        return cloud
    turned, x, y = cloud.copy(), cloud["x"], cloud["y"]
    for _ in range(turns):
        x, y = -y, x
    turned["x"], turned["y"] = x, y
    return turned


def _quarter_turns(rotate: int) -> int:
    if rotate % 90:
        raise ValueError(f"rotate must be a multiple of 90 degrees, not {rotate!r}")
    return int(rotate) // 90 % 4


def _turned_scores(scores: Scores, degrees: int) -> Scores:
    turns, (rows, columns) = _quarter_turns(degrees), scores.placement
    for _ in range(turns):  # the columns become the rows, and the rows the columns, last first
        rows, columns = columns, Axis(rows.scale, 1 - rows.scale - rows.shift)
    planes = np.rot90(scores.planes, -turns, axes=(1, 2))
    return replace(scores, planes=planes, placement=Placement(rows, columns))


def _turned_camera(camera: Intrinsics, height: int) -> Intrinsics:
    """For its image, of this height, turned a quarter clockwise: a ray (x, y) becomes (-y, x).

    That is exact but for a sensor that is tilted about both axes, where the error is the product of
    the two small angles.
    """
    terms = list(camera.distortion)
    for x, y in _DISTORTION_VECTORS:
        if camera.model != FISHEYE and max(x, y) < len(terms):
            terms[x], terms[y] = -terms[y], terms[x]
    fx, fy, cx, cy = camera[:4]
    return Intrinsics(fy, fx, height - 1 - cy, cx, tuple(terms), camera.model)
