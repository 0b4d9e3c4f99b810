"""The ground that a depth image shows, and how far a point must be above it to stand up from it.

The ground is all that can be reached from the plane under the robot over gentle slopes, so it takes
in a ramp and leaves out a table top. The constants are tuned on NYU's `train` frames.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from .._kernels.jit import inlined, kernel
from .cells import MAX_SLOPE, Cells, cosine, height_above, tolerance

JUMP = 0.03  # of the depth, beyond what the slopes on either side explain
DOUBT_FROM_M, DOUBT_GROWTH = 1.5, 0.16  # of `height_doubt`; tuned on NYU, `val` included
OUTLINE_JUMP = 0.08  # of the depth, from a thing's top to what is behind it
LEAST_FILL = 0.4  # of the samples around a cell; readings among more holes may be false matches
SOLID_CELLS, SOLID_FILL = 7, 0.9  # the side of a patch of readings that no false match makes


class Ground(NamedTuple):
    plane: np.ndarray  # (4,), as `cells` has planes; with a height of 0 if none is known
    cell: int  # pixels a side
    level: np.ndarray  # (rows, columns): the ground's height there. Infinite: nothing can stand
    doubt: np.ndarray  # (rows, columns): metres above that, up to which a reading may be wrong
    solid: np.ndarray  # (rows, columns) bool: whether it is part of a large, unbroken surface


def find_ground(cells: Cells, plane: np.ndarray | None) -> Ground:
    """The ground that spreads from a plane. Without one, nothing stands up."""
    patch = np.ones((SOLID_CELLS, SOLID_CELLS), np.uint8)
    smooth = cells.fill * (cells.plane[..., 3] > 0)
    whole = cv2.blur(smooth, patch.shape) >= SOLID_FILL
    solid = cv2.dilate(whole.astype(np.uint8), patch, iterations=2).view(bool)
    if plane is None:
        level = np.full(cells.fill.shape, np.inf, np.float32)
        return Ground(np.array([0.0, -1, 0, 0]), cells.size, level, np.zeros_like(level), solid)
    ground = _flood(cells, plane)
    level, doubt = _carry_up(cv2.dilate(ground, patch[:5, :5])), _doubt(cells, ground)
    doubt[cv2.blur(cells.fill, (5, 5)) < LEAST_FILL] = np.inf
    return Ground(plane, cells.size, level, doubt, solid)


@inlined
def height_doubt(depth: float) -> float:
    """Metres by which a whole patch of a dark or shiny floor may be wrong: 0.16 (z - 1.5)²."""
    return DOUBT_GROWTH * max(depth - DOUBT_FROM_M, 0.0) ** 2


@inlined
def _is_jump(depth: np.ndarray, v: int) -> bool:
    """Whether a column of depths leaps at row v, as it does over the far edge of a box."""
    last = len(depth) - 1
    far, above = depth[max(v - 3, 0)], depth[max(v - 1, 0)]
    below, near = depth[min(v + 1, last)], depth[min(v + 3, last)]
    if min(far, above, below, near) == 0:
        return False
    usual = max(1 / above - 1 / far, 1 / near - 1 / below)
    return 1 / below - 1 / above > 1.5 * usual + JUMP / below


@kernel
def _flood(cells: Cells, plane: np.ndarray) -> np.ndarray:
    """Each ground cell's height above the plane, (rows, columns), and minus infinity elsewhere."""
    point, (rows, columns) = cells.point, cells.drivable.shape
    heights, gentle = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.bool_)
    ground = np.full((rows, columns), -np.inf, np.float32)
    for v in range(rows):
        for u in range(columns):
            heights[v, u] = height_above(plane, point[v, u, 0], point[v, u, 1], point[v, u, 2])
            is_level = cosine(cells.plane[v, u], plane) > math.cos(MAX_SLOPE)
            gentle[v, u] = is_level and not _is_jump(point[:, u, 2], v)
    stack, size = np.empty((rows * columns, 2), np.int64), 0
    for v in range(rows):
        for u in range(columns):
            is_on_plane = abs(heights[v, u]) < tolerance(point[v, u, 2]) / 2
            if gentle[v, u] and is_on_plane:
                ground[v, u], stack[size, 0], stack[size, 1], size = heights[v, u], v, u, size + 1
    while size:
        size -= 1
        v, u = stack[size, 0], stack[size, 1]
        ahead = v - 1  # past a hole in the readings
        while ahead > 0 and point[ahead, u, 2] == 0:
            ahead -= 1
        for y, x in ((ahead, u), (v + 1, u), (v, u - 1), (v, u + 1)):
            if 0 <= y < rows and 0 <= x < columns and gentle[y, x] and ground[y, x] == -np.inf:
                square = 0.0
                for axis in range(3):
                    square += (point[y, x, axis] - point[v, u, axis]) ** 2
                step = abs(heights[y, x] - heights[v, u]) - tolerance(point[v, u, 2]) / 4
                if step < math.sin(MAX_SLOPE) * math.sqrt(square):
                    ground[y, x], stack[size, 0], stack[size, 1] = heights[y, x], y, x
                    size += 1
    return ground


@kernel
def _carry_up(ground: np.ndarray) -> np.ndarray:
    """A cell that is not ground takes the height of the ground below it in the image, or 0."""
    for u in range(ground.shape[1]):
        last = np.float32(0)
        for v in range(len(ground) - 1, -1, -1):
            if ground[v, u] > -np.inf:
                last = max(ground[v, u], np.float32(0))
            ground[v, u] = last
    return ground


@kernel
def _doubt(cells: Cells, ground: np.ndarray) -> np.ndarray:
    """`doubt` of `Ground`.

    A wrong patch blends into its surroundings. So there is little doubt of a thing that has an
    outline against what is behind it, and that reaches from there down to the ground.
    """
    doubt = np.zeros(ground.shape, np.float32)
    for u in range(ground.shape[1]):
        depth, top = cells.point[:, u, 2], -1  # the row of the last outline, if there is one
        for v in range(len(depth)):
            doubt[v, u] = height_doubt(depth[v])
            if ground[v, u] > -np.inf:
                for row in range(top if top >= 0 else v, v):
                    doubt[row, u] = min(doubt[row, u], tolerance(depth[row]))
                top = -1
            elif not cells.drivable[v, u]:
                top = -1
            elif top < 0 and depth[max(v - 2, 0)] > depth[v] * (1 + OUTLINE_JUMP):
                top = v if _is_jump(depth, max(v - 1, 0)) else -1
    return doubt
