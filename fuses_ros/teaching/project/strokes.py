"""From a frame's strokes to its marked pixels."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ...vision.rotation import mounted_shape
from ..fit.marks import UNMARKED
from .edits import AddFrame, Stroke
from .state import State


class Marks(NamedTuple):
    image: np.ndarray  # (height, width) uint8, as the frame is stored: label values, and `UNMARKED`
    strokes: int  # the number of those of which something is left


def painted(state: State, frame: int, strokes: Sequence[Stroke]) -> Marks:
    """`strokes` are that frame's, oldest first. The image is read-only."""
    return _painted(state.frames[frame], tuple(state.classes), tuple(strokes))


@functools.lru_cache(4)  # after a stroke, the strip, both layers and the fit all ask for one frame
def _painted(entry: AddFrame, class_ids: tuple[int, ...], strokes: tuple[Stroke, ...]) -> Marks:
    owners = np.zeros((entry.height, entry.width), np.int32)  # each pixel's stroke, from 1
    for number, stroke in enumerate(strokes, 1):
        _draw(owners, stroke, number)
    by_id: dict[int | None, int] = {id: value for value, id in enumerate(class_ids)}
    values = np.array([UNMARKED, *(by_id.get(s.class_id, UNMARKED) for s in strokes)], np.uint8)
    left = np.bincount(owners[owners > 0], minlength=len(values)) > 0
    (image := values[owners]).setflags(write=False)
    return Marks(image, int(np.count_nonzero(left & (values != UNMARKED))))


def as_mounted(stroke: Stroke, frame: AddFrame, rotate: int) -> Stroke:
    """A stroke on a frame that was shown turned by `rotate`, in the pixels of the stored one."""
    points, (height, width) = stroke.points, mounted_shape((frame.height, frame.width), rotate)
    for _ in range(rotate // 90 % 4):  # each a quarter turn anticlockwise
        points = tuple((y, round(width - 1 - x, 1)) for x, y in points)
        height, width = width, height
    return dataclasses.replace(stroke, points=points)


def _draw(owners: np.ndarray, stroke: Stroke, number: int) -> None:
    line = np.rint([stroke.points[0], *stroke.points]).astype(np.int32)
    if stroke.coarse:
        cv2.polylines(owners, [line], False, [number], max(round(2 * stroke.radius), 1))
        return
    # OpenCV's thick lines are up to two pixels too wide, which is much on a zoomed frame.
    reach, size = math.ceil(stroke.radius), np.array(owners.shape[::-1])
    low = np.maximum(line.min(0) - reach, -reach)
    high = np.minimum(line.max(0) + reach + 1, size + reach)
    start, end = np.maximum(low, 0), np.minimum(high, size)
    if (end <= start).any():
        return
    off_line = np.ones((high - low)[::-1], np.uint8)
    cv2.polylines(off_line, [(line - low).astype(np.int32)], False, [0])
    distances = cv2.distanceTransform(off_line, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    (left, top), (right, bottom) = start - low, end - low
    near = distances[top:bottom, left:right] <= stroke.radius
    owners[start[1] : end[1], start[0] : end[0]][near] = number
