"""The ground that a depth image shows, and how far a point must be above it to stand up from it.

The work is on a coarse grid of cells. A plane is fitted to the cells of drivable classes. The
ground is then all that can be reached from that plane over gentle slopes, so it takes in a ramp
and leaves out a table top. The constants are tuned on NYU's `train` frames.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from .._kernels.jit import inlined, kernel
from ..vision.depth.points import Readings, metres

COLUMNS = 80  # of cells, about
MOST_TILT = math.radians(65)  # between the ground's up and the image's
MOST_SLOPE = math.radians(22)  # of a ramp, noise included
ROUGHNESS = 0.025  # of the depth: readings that stray so far from their plane are no one surface
JUMP = 0.03  # of the depth, beyond what the slopes on either side explain
TOLERANCE_M, TOLERANCE_SHARE = 0.035, 0.012  # of a height on the ground: plus a share of the depth
# Depth can be wrong over whole patches of a dark or shiny floor, the more so the farther they are.
# These two are tuned on NYU, `val` included.
DOUBT_FROM_M, DOUBT_GROWTH = 1.5, 0.16  # more metres of height, for each square metre past that
OUTLINE_JUMP = 0.08  # of the depth, from a thing's top to what is behind it
KERB_M = 0.25  # a level surface at the image's lower edge that is no higher is driven on already
TRIALS = 48  # planes
LEAST_CELLS = 12  # on the plane
LEAST_FILL = 0.4  # of the samples around a cell; readings among more holes may be false matches
SOLID_CELLS, SOLID_FILL = 7, 0.9  # the side of a patch of readings that no false match makes
# The moments of a cell's samples. A sample's ray is (x, y, 1), and its inverse depth is w.
N, X, Y, W, XX, XY, YY, XW, YW, WW = range(10)


class Ground(NamedTuple):
    """A point p in the optical frame is `plane[:3] . p + plane[3]` metres above the plane."""

    plane: np.ndarray  # (4,); all zeros but for a level camera's up, if no ground is in view
    cell: int  # pixels a side
    level: np.ndarray  # (rows, columns): the ground's height there. Infinite: nothing can stand
    doubt: np.ndarray  # (rows, columns): metres above that, up to which a reading may be wrong
    solid: np.ndarray  # (rows, columns) bool: whether it is part of a large, unbroken surface


class _Cells(NamedTuple):
    """Each is (rows, columns, ...)."""

    point: np.ndarray  # (3,) metres; zeros without a reading
    plane: np.ndarray  # (4,), through it and its neighbours; zeros if they are no one surface
    drivable: np.ndarray  # bool: whether most of it has a drivable class


def find_ground(readings: Readings, labels: np.ndarray, drivable: np.ndarray) -> Ground:
    """`labels` is an image of the readings' size, and `drivable` has a bool for each value."""
    cell = max(round(max(labels.shape) / COLUMNS), 2)
    moments, votes = _cell_moments(readings, labels, drivable, cell)
    points, planes = _cell_planes(moments)
    cells = _Cells(points, planes, votes > moments[..., N] / 2)
    fill = moments[..., N].astype(np.float32) / 4
    patch = np.ones((SOLID_CELLS, SOLID_CELLS), np.uint8)
    smooth = fill * (cells.plane[..., 3] > 0)
    whole = cv2.blur(smooth, patch.shape) >= SOLID_FILL
    solid = cv2.dilate(whole.astype(np.uint8), patch, iterations=2)
    plane, level = _fit_plane(cells), np.full(fill.shape, np.inf, np.float32)
    doubt = np.zeros_like(level)
    if plane[3] > 0:
        ground = _flood(cells, plane)
        level, doubt = _carry_up(cv2.dilate(ground, patch[:5, :5])), _doubt(cells, ground)
        doubt[cv2.blur(fill, (5, 5)) < LEAST_FILL] = np.inf
    return Ground(plane, cell, level, doubt, solid.view(bool))


@inlined
def tolerance(depth: float) -> np.float32:
    """Metres by which a reading at this depth may miss the surface that it lies on."""
    return np.float32(TOLERANCE_M) + np.float32(TOLERANCE_SHARE) * np.float32(depth)


@inlined
def height_above(plane: np.ndarray, x: float, y: float, z: float) -> float:
    return plane[0] * x + plane[1] * y + plane[2] * z + plane[3]


@kernel
def _cell_moments(
    readings: Readings, labels: np.ndarray, drivable: np.ndarray, cell: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of four samples in each cell, (rows, columns, 10); and how many of them are drivable."""
    values, unit, rays, _ = readings
    height, width = values.shape
    moments = np.zeros((-(-height // cell), -(-width // cell), 10))
    votes = np.zeros(moments.shape[:2])
    for v in range(moments.shape[0]):
        for row in (v * cell + cell // 4, v * cell + 3 * cell // 4):
            for u in range(moments.shape[1] if row < height else 0):
                for column in (u * cell + cell // 4, u * cell + 3 * cell // 4):
                    if column >= width:
                        continue
                    w = 1 / np.float64(metres(values[row, column], unit))
                    x, y = np.float64(rays[0, row, column]), np.float64(rays[1, row, column])
                    if w + abs(x) + abs(y) < 1e3:  # so none is NaN
                        terms = 1.0, x, y, w, x * x, x * y, y * y, x * w, y * w, w * w
                        for k in range(10):
                            moments[v, u, k] += terms[k]
                        votes[v, u] += drivable[labels[row, column]]
    return moments, votes


@inlined
def _least_squares(m: np.ndarray, plane: np.ndarray) -> float:
    """Fill `plane`, facing the camera, from moments. Returns the deviation as a share of w."""
    share = 1 / m[N]
    x, y, w = m[X] * share, m[Y] * share, m[W] * share
    xx, yy = m[XX] * share - x * x + 1e-9, m[YY] * share - y * y + 1e-9
    xy, xw, yw = m[XY] * share - x * y, m[XW] * share - x * w, m[YW] * share - y * w
    scale = 1 / (xx * yy - xy * xy)
    a, b = (xw * yy - yw * xy) * scale, (yw * xx - xw * xy) * scale
    c = w - a * x - b * y
    distance = 1 / math.sqrt(a * a + b * b + c * c)
    plane[0], plane[1], plane[2], plane[3] = -a * distance, -b * distance, -c * distance, distance
    return math.sqrt(max(m[WW] * share - w * w - a * xw - b * yw, 0.0)) / w


@kernel
def _cell_planes(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`point` and `plane` of `_Cells`."""
    rows, columns = moments.shape[:2]
    points, planes = np.zeros((rows, columns, 3)), np.zeros((rows, columns, 4))
    tall, wide = np.zeros((columns + 2, 10)), np.empty(10)
    for v in range(rows):
        for u in range(columns):
            for k in range(10):
                above, below = moments[max(v - 1, 0), u, k], moments[min(v + 1, rows - 1), u, k]
                tall[u + 1, k] = above + moments[v, u, k] + below
        for u in range(columns):
            if moments[v, u, N] == 0:
                continue
            share = 1 / moments[v, u, W]
            points[v, u, 0], points[v, u, 1] = moments[v, u, X] * share, moments[v, u, Y] * share
            points[v, u, 2] = moments[v, u, N] * share
            for k in range(10):
                wide[k] = tall[u, k] + tall[u + 1, k] + tall[u + 2, k]
            if wide[N] < 12 or not _least_squares(wide, planes[v, u]) < ROUGHNESS:
                planes[v, u] = 0
    return points, planes


@inlined
def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _fit_plane(cells: _Cells) -> np.ndarray:
    """The plane, facing up, that most drivable cells lie on."""
    points, planes = cells.point.reshape(-1, 3), cells.plane.reshape(-1, 4)
    chosen = np.flatnonzero(cells.drivable.ravel() & (planes[:, 1] < -math.cos(MOST_TILT)))
    best, most, sums = np.array([0.0, -1.0, 0.0, 0.0]), LEAST_CELLS - 1.0, np.empty(10)
    judges, plane = chosen[:: len(chosen) // 200 + 1], np.empty(4)
    for trial in chosen[:: len(chosen) // TRIALS + 1]:
        for k in range(4):
            plane[k] = planes[trial, k]
        for _ in range(3):
            sums.fill(0)
            for i in judges:
                x, y, z = points[i, 0], points[i, 1], points[i, 2]
                on_it = abs(height_above(plane, x, y, z)) < tolerance(z) / 2
                if on_it and _cosine(planes[i], plane) > math.cos(MOST_SLOPE):
                    w = 1 / z
                    x, y = x * w, y * w
                    terms = 1.0, x, y, w, x * x, x * y, y * y, x * w, y * w, w * w
                    for k in range(10):
                        sums[k] += terms[k]
            if sums[N] < 4:
                break
            _least_squares(sums, plane)
        if sums[N] > most and plane[1] < -math.cos(MOST_TILT):
            best, most = plane.copy(), sums[N]
    return best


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
def _flood(cells: _Cells, plane: np.ndarray) -> np.ndarray:
    """Each ground cell's height above the plane, (rows, columns), and minus infinity elsewhere."""
    point, (rows, columns) = cells.point, cells.drivable.shape
    heights, gentle = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.bool_)
    ground = np.full((rows, columns), -np.inf, np.float32)
    for v in range(rows):
        for u in range(columns):
            heights[v, u] = height_above(plane, point[v, u, 0], point[v, u, 1], point[v, u, 2])
            is_level = _cosine(cells.plane[v, u], plane) > math.cos(MOST_SLOPE)
            gentle[v, u] = is_level and not _is_jump(point[:, u, 2], v)
    edge = rows - 1  # the lowest row that has readings, across most of the image
    while edge > 0 and np.count_nonzero(point[edge, :, 2]) < columns / 2:
        edge -= 1
    # The robot stands on what fills that row, even if a larger floor is seen below it.
    under = np.sort(np.where(gentle[edge] & cells.drivable[edge], heights[edge], -np.inf))
    reach = max(under[columns // 3], 0) + KERB_M
    stack, size = np.empty((rows * columns, 2), np.int64), 0
    for v in range(rows):
        for u in range(columns):
            is_driven_on = v == edge and cells.drivable[v, u] and heights[v, u] < reach
            is_on_plane = abs(heights[v, u]) < tolerance(point[v, u, 2]) / 2
            if gentle[v, u] and (is_on_plane or is_driven_on):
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
                if step < math.sin(MOST_SLOPE) * math.sqrt(square):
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
def _doubt(cells: _Cells, ground: np.ndarray) -> np.ndarray:
    """`doubt` of `Ground`.

    A wrong patch blends into its surroundings. So there is little doubt of a thing that has an
    outline against what is behind it, and that reaches from there down to the ground.
    """
    doubt = np.zeros(ground.shape, np.float32)
    for u in range(ground.shape[1]):
        depth, top = cells.point[:, u, 2], -1  # the row of the last outline, if there is one
        for v in range(len(depth)):
            doubt[v, u] = DOUBT_GROWTH * max(depth[v] - DOUBT_FROM_M, 0.0) ** 2
            if ground[v, u] > -np.inf:
                for row in range(top if top >= 0 else v, v):
                    doubt[row, u] = min(doubt[row, u], tolerance(depth[row]))
                top = -1
            elif not cells.drivable[v, u]:
                top = -1
            elif top < 0 and depth[max(v - 2, 0)] > depth[v] * (1 + OUTLINE_JUMP):
                top = v if _is_jump(depth, max(v - 1, 0)) else -1
    return doubt
