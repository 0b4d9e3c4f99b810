"""What the cameras show of a sweep's points.

A lidar and a camera stand apart, so each sees points that are hidden from the other. And a label
spills over its thing's outline, onto whatever lies behind.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._kernels.jit import kernel
from ...geometry.projection import Lens, lens_of, project
from ..grid.camera import LabelledView
from .lookup import Rows, moved, rows_of
from .terrain import GROUND, NOTHING, Standing

UNSEEN = 2**16 - 1
CELL_DEGREES = 0.3  # of the depth buffer
GAP_CELLS = 11, 3  # up and across: the widest gap between a thing's points that is closed
# Cells by which a thing may reach past its points. Below, it may go on out of the lidar's view.
ABOVE, BELOW, BESIDE = 7, 40, 3
BEHIND_M, BEHIND_SHARE = 0.3, 0.08  # by which a point must be farther, to lie behind another
SPILL_M = 1.5  # in place of the first, to be of another thing
LOWERED_M, LOWERED_SHARE = 0.05, 0.012  # of its range, by which the ground is put lower
_DEPTH_STEP_M, _LABEL_CODES = 0.05, 256  # a float32 holds a depth, and a label's last bits


class Shown(NamedTuple):
    """For each point, by the camera that is surest of it."""

    numbers: np.ndarray  # uint16: its pixel's class in the map, or `UNSEEN`
    confidence: np.ndarray  # uint8
    is_spill: np.ndarray  # bool: whether that class seems to be a nearer thing's

    @classmethod
    def none(cls, count: int) -> Shown:
        return cls(np.full(count, UNSEEN, "u2"), np.zeros(count, "u1"), np.zeros(count, bool))


def look(
    standing: Standing, view: LabelledView, to_camera: np.ndarray, numbers: np.ndarray, shown: Shown
) -> None:
    """Add a camera's view to `shown`.

    `to_camera`, (4, 4), is from the level frame, and `numbers` are the classes of its labels.
    """
    (height, width), labels = view.labels.shape, view.labels.ravel()
    lens = lens_of(view.intrinsics, width, height)
    stride = max(view.intrinsics.fx * math.radians(CELL_DEGREES), 1.0)
    inside, pixels, cells, ranges, nearest = _projected(standing, lens, rows_of(to_camera), stride)
    own = labels.take(pixels)
    things = _things(standing.kinds, inside, cells, ranges, own.astype(np.uint16), nearest)
    turns = round(
        math.atan2(-to_camera[0, 2], -to_camera[1, 2]) / (math.pi / 2)
    )  # to the image's up
    surface = cv2.morphologyEx(nearest, cv2.MORPH_OPEN, np.ones(GAP_CELLS[:: 1 - turns % 2 * 2]))
    things = _spread(things, turns)
    found = inside, ranges, own.astype(np.uint16), view.confidence.ravel().take(pixels)
    _keep_surest(*found, surface.take(cells), things.take(cells), numbers, shown)


def _spread(things: np.ndarray, turns: int) -> np.ndarray:
    """Each cell takes the nearest thing that may reach it. Up is `turns` quarters to the left."""
    window = np.zeros((ABOVE + BELOW + 1, 2 * BESIDE + 1), np.uint8)
    window[BELOW, BESIDE] = 1
    window = np.rot90(window, turns)
    return cv2.erode(things, np.ones_like(window), anchor=np.argwhere(window)[0, ::-1].tolist())


@kernel
def _projected(
    standing: Standing, lens: Lens, to_camera: Rows, stride: float
) -> tuple[np.ndarray, ...]:
    """The points in the image, with their pixels, buffer cells and ranges; and the depth buffer."""
    (places, _, kinds), count, scale = standing, 0, 1 / stride
    inside, pixels = np.empty(len(kinds), np.uint32), np.empty(len(kinds), np.int64)
    cells, ranges = np.empty(len(kinds), np.int64), np.empty(len(kinds), np.float32)
    columns = int(lens.width * scale) + 1
    nearest = np.full((int(lens.height * scale) + 1, columns), 1e9, np.float32)
    for i in range(len(kinds)):
        x, y, z = moved(to_camera, places[i, 0], places[i, 1], places[i, 2])
        u, v = project(lens, x, y, z)
        if not (-0.5 <= u < lens.width - 0.5 and -0.5 <= v < lens.height - 0.5):
            continue
        metres, row, column = math.sqrt(x * x + y * y + z * z), int(v * scale), int(u * scale)
        inside[count], pixels[count] = i, int(v + 0.5) * lens.width + int(u + 0.5)
        cells[count], ranges[count], count = row * columns + column, metres, count + 1
        if kinds[i] == GROUND:  # lowered, or at a grazing angle it would hide itself
            drop = lens.matrix[0] * (LOWERED_M / metres + LOWERED_SHARE)
            u, v = u - drop * to_camera[2], v - drop * to_camera[6]
            if not (0 <= u < lens.width and 0 <= v < lens.height):
                continue
            row, column = int(v * scale), int(u * scale)
        nearest[row, column] = min(nearest[row, column], metres)
    return inside[:count], pixels[:count], cells[:count], ranges[:count], nearest


@kernel
def _things(
    kinds: np.ndarray,
    inside: np.ndarray,
    cells: np.ndarray,
    ranges: np.ndarray,
    labels: np.ndarray,
    like: np.ndarray,
) -> np.ndarray:
    """A buffer of the nearest point above the ground, as a code of its range and then its label."""
    things = np.full(like.size, 1e9, np.float32)
    for n, i in enumerate(inside):
        if kinds[i] != GROUND and kinds[i] != NOTHING:
            code = int(ranges[n] / _DEPTH_STEP_M) * _LABEL_CODES + labels[n] % _LABEL_CODES
            things[cells[n]] = min(things[cells[n]], code)
    return things.reshape(like.shape)


@kernel
def _keep_surest(
    inside: np.ndarray,
    ranges: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
    surface: np.ndarray,
    things: np.ndarray,
    numbers: np.ndarray,
    shown: Shown,
) -> None:
    """All but the last two arguments have a value for each point of `inside`."""
    best, sure, spills = shown
    for n, i in enumerate(inside):
        before = ranges[n] * (1 - BEHIND_SHARE) - BEHIND_M
        if surface[n] < before or labels[n] >= len(numbers):
            continue
        before = ranges[n] * (1 - BEHIND_SHARE) - SPILL_M
        steps, label = divmod(int(things[n]), _LABEL_CODES)
        is_spill = steps * _DEPTH_STEP_M < before and label == labels[n] % _LABEL_CODES
        if best[i] == UNSEEN or (is_spill, sure[i]) < (spills[i], confidence[n]):
            best[i], sure[i], spills[i] = numbers[labels[n]], confidence[n], is_spill
