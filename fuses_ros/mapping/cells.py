"""A depth image as a coarse grid of cells, each with a point and the plane around it.

A plane is four numbers: a point p in the optical frame is `plane[:3] . p + plane[3]` metres above
it. So `plane[:3]` points up, and `plane[3]` is the camera's height.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from ..vision.depth.points import Readings, metres

COLUMNS = 80  # of cells, about
MAX_SLOPE = math.radians(22)  # of a ramp, noise included
ROUGHNESS = 0.025  # of the depth: readings that stray so far from their plane are no one surface
TOLERANCE_M, TOLERANCE_SHARE = 0.035, 0.012  # of a height on the ground: plus a share of the depth
# The moments of a cell's samples. A sample's ray is (x, y, 1), and its inverse depth is w.
N, X, Y, W, XX, XY, YY, XW, YW, WW = range(10)


class Cells(NamedTuple):
    """Each array is (rows, columns, ...)."""

    size: int  # pixels a side
    point: np.ndarray  # (3,) metres; zeros without a reading
    plane: np.ndarray  # (4,), through it and its neighbours; zeros if they are no one surface
    drivable: np.ndarray  # bool: whether most of it has a drivable class
    fill: np.ndarray  # float32: the share of its samples that have a reading


def find_cells(readings: Readings, labels: np.ndarray, drivable: np.ndarray) -> Cells:
    """`labels` is an image of the readings' size, and `drivable` has a bool for each value."""
    size = max(round(max(labels.shape) / COLUMNS), 2)
    moments, votes = _cell_moments(readings, labels, drivable, size)
    counts = moments[..., N]
    points, planes = _cell_planes(moments)
    return Cells(size, points, planes, votes > counts / 2, counts.astype(np.float32) / 4)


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
def least_squares(m: np.ndarray, plane: np.ndarray) -> float:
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
    """`point` and `plane` of `Cells`."""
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
            if wide[N] < 12 or not least_squares(wide, planes[v, u]) < ROUGHNESS:
                planes[v, u] = 0
    return points, planes


@inlined
def cosine(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
