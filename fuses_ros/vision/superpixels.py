"""Superpixels: our own SLIC (Achanta et al., 2012), or one of OpenCV's three."""

from __future__ import annotations

import math
from pathlib import Path

import cv2
import numpy as np

from ..jit import kernel, span
from ..simd import FLOATS, load, minimum, ramp, splat, store, where_less
from .depth.guide import guide_planes
from .depth.image import InverseDepth
from .frame import Buffers, Planes, opponent_planes, resized

COMPACTNESS = 12.0  # the colour distance that is worth one grid step
ITERATIONS = 4
QUICK_COMPACTNESS = 24.0  # the same, at half the size
QUICK_ITERATIONS = 2
MIN_QUICK_STEP = 10.0  # pixels between superpixels
OPENCV_ITERATIONS, OPENCV_MIN_SIZE, LSC_RATIO = 5, 10, 0.01  # the paper's
OPENCV_FACTORIES = {
    "lsc": "createSuperpixelLSC",
    "opencv_slic": "createSuperpixelSLIC",
    "seeds": "createSuperpixelSEEDS",
}
X, Y, LUMA, BLUE, RED, NEARNESS, LEVELNESS, COUNT = range(8)


def superpixel_ids(
    method: str,
    count: int,
    bgr: np.ndarray,
    planes: Planes,
    buffers: Buffers,
    depth: InverseDepth | None = None,
) -> np.ndarray:
    """An int32 id for each pixel, in a padded buffer. Pixels of one id need not be connected.

    Only our SLIC heeds `depth`.
    """
    ids, (height, width) = buffers.image("superpixels", planes, np.int32), bgr.shape[:2]
    step = max(math.sqrt(height * width / count), 2.0)
    # OpenCV's implementations crash on images that are only a few superpixels across.
    if method == "slic" or min(height, width) < 3 * max(step, 8) or step < 4:
        _slic(
            planes,
            guide_planes(depth, (width, height)) if depth else None,
            max(1, round(height / step)),
            max(1, round(width / step)),
            COMPACTNESS,
            ITERATIONS,
            ids,
        )
    else:
        ids[:, :width] = _opencv(method, cv2.cvtColor(bgr, cv2.COLOR_BGR2Lab), count, int(step))
    return ids


def quick_superpixel_ids(
    method: str,
    count: int,
    bgr: np.ndarray,
    planes: Planes,
    buffers: Buffers,
    depth: InverseDepth | None = None,
) -> np.ndarray:
    """As `superpixel_ids` with our SLIC, but found at half the size if they are large enough.

    That is enough where the regions are then split along class borders at the full size.
    """
    height, width = bgr.shape[:2]
    step = math.sqrt(height * width / count)
    if step < MIN_QUICK_STEP:
        return superpixel_ids(method, count, bgr, planes, buffers, depth)
    size = -(-width // 2), -(-height // 2)
    half = opponent_planes(resized(bgr, size), buffers, "half")
    guide = guide_planes(depth, size) if depth else None
    coarse = buffers.image("half superpixels", half, np.int32)
    rows, columns = max(1, round(height / step)), max(1, round(width / step))
    _slic(half, guide, rows, columns, QUICK_COMPACTNESS, QUICK_ITERATIONS, coarse)
    ids = buffers.image("superpixels", planes, np.int32)
    _double(coarse, ids)
    return ids


def has_method(method: str) -> bool:
    """Looks for the function: a plain wheel on top of a contrib one leaves `ximgproc` empty."""
    return method == "slic" or hasattr(getattr(cv2, "ximgproc", None), OPENCV_FACTORIES[method])


def require_method(method: str) -> None:
    if not has_method(method):
        raise ValueError(
            f"superpixel_method {method} needs OpenCV's contrib modules, which the OpenCV in "
            f"{Path(cv2.__file__).parent} lacks; set superpixel_method to slic, or uninstall "
            "every opencv wheel and install opencv-contrib-python"
        )


def _opencv(method: str, lab: np.ndarray, count: int, step: int) -> np.ndarray:
    if method == "seeds":
        seeds = cv2.ximgproc.createSuperpixelSEEDS(lab.shape[1], lab.shape[0], 3, count, 2)
        seeds.iterate(lab, OPENCV_ITERATIONS)
        return seeds.getLabels()
    algorithm = (
        cv2.ximgproc.createSuperpixelLSC(lab, step, LSC_RATIO)
        if method == "lsc"
        else cv2.ximgproc.createSuperpixelSLIC(lab, cv2.ximgproc.SLIC, step)
    )
    algorithm.iterate(OPENCV_ITERATIONS)
    algorithm.enforceLabelConnectivity(OPENCV_MIN_SIZE)
    return algorithm.getLabels()


@kernel
def _double(coarse: np.ndarray, ids: np.ndarray) -> None:
    """Give each id of `coarse` to two by two pixels of `ids`. Both are padded int32 images."""
    for y in range(len(ids)):
        row, half = ids[y], coarse[y // 2]
        for x in range(ids.shape[1] // 2):
            row[2 * x] = row[2 * x + 1] = half[x]


@kernel
def _slic(
    planes: Planes,
    guide: tuple[np.ndarray, np.ndarray] | None,
    rows: int,
    columns: int,
    compactness: float,
    iterations: int,
    ids: np.ndarray,
) -> None:
    """Fill `ids`, (height, width + FLOATS), with each pixel's nearest centre.

    The centres start on a grid of `rows` by `columns`. `compactness` is the colour distance, in
    grey levels, that is worth one step of it. `guide` is two more channels, or None. The centres
    move on a sample of the image's rows, and only the last assignment visits every pixel.
    """
    height, width = ids.shape[0], ids.shape[1] - FLOATS
    step = math.sqrt(height * width / (rows * columns))
    centres, sums = (
        np.zeros((rows * columns, FLOATS), np.float32),
        np.zeros((rows * columns, COUNT + 1), np.int64),
    )
    for n in range(rows * columns):
        y, x = int((n // columns + 0.5) * height / rows), int((n % columns + 0.5) * width / columns)
        centres[n, X], centres[n, Y], centres[n, LUMA] = x, y, planes.luma[y, x]
        centres[n, BLUE], centres[n, RED] = planes.blue[y, x], planes.red[y, x]
        if guide is not None:
            centres[n, NEARNESS], centres[n, LEVELNESS] = guide[0][y, x], guide[1][y, x]
    first, last = np.empty(
        (2, width // FLOATS + 1), np.int64
    )  # the centres in reach of each vector
    for n in range(len(first)):
        first[n] = min(max(int(n * FLOATS * columns / width - 0.6), 0), columns - 1)
        last[n] = min(int((n + 1) * FLOATS * columns / width + 0.6), columns - 1)
    stride = max(1, int(step / 4))
    for iteration in range(iterations + 1):
        final = iteration == iterations
        sums.fill(0)
        for y in range(0 if final else iteration % stride, height, 1 if final else stride):
            row = y * rows // height
            near = range(max(row - 1, 0) * columns, min(row + 2, rows) * columns, columns)
            for x in range(0, width, FLOATS):
                luma, blue, red = (
                    load(planes.luma, y, x),
                    load(planes.blue, y, x),
                    load(planes.red, y, x),
                )
                if guide is not None:
                    nearness, levelness = load(guide[0], y, x), load(guide[1], y, x)
                least = nearest = splat(np.float32(np.inf))
                for start in near:
                    for n in span(start + first[x // FLOATS], start + last[x // FLOATS] + 1):
                        a, b, c = (
                            luma - centres[n, LUMA],
                            blue - centres[n, BLUE],
                            red - centres[n, RED],
                        )
                        across, down = (
                            ramp(a) + (np.float32(x) - centres[n, X]),
                            np.float32(y) - centres[n, Y],
                        )
                        apart = (across * across + down * down) * (compactness / step) ** 2
                        distance = a * a + b * b + (c * c + apart)
                        if guide is not None:
                            a, b = (
                                nearness - centres[n, NEARNESS],
                                levelness - centres[n, LEVELNESS],
                            )
                            distance += a * a + b * b
                        nearest = where_less(distance, least, np.int32(n), nearest)
                        least = minimum(least, distance)
                store(ids, y, x, nearest)
            for x in range(0, 0 if final else width, 2):
                own = np.uint32(ids[y, x])
                sums[own, X] += x
                sums[own, Y] += y
                sums[own, LUMA] += planes.luma[y, x]
                sums[own, BLUE] += planes.blue[y, x]
                sums[own, RED] += planes.red[y, x]
                sums[own, COUNT] += 1
                if guide is not None:
                    sums[own, NEARNESS] += guide[0][y, x]
                    sums[own, LEVELNESS] += guide[1][y, x]
        for n in range(len(centres)):
            for k in range(COUNT if sums[n, COUNT] else 0):
                centres[n, k] = sums[n, k] / sums[n, COUNT]
