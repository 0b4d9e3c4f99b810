"""Draw a depth camera's image from the colour camera's point of view."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from .._kernels.jit import kernel
from ..intrinsics import Intrinsics, pixel_rays, same_aspect

MAX_RESULT_PIXELS = 1280 * 720  # for a larger colour image, unless the depth has more
MAX_SLOPE = 4.0  # of x / z and y / z: 76° from the optical axis
NEAREST_M = 0.01
CROP_TOLERANCE = 0.02  # of the whole view, by which two calibrations of one lens may differ
OVERLAP = 0.25  # of a depth pixel, by which each side reaches over a crack between two readings


class Camera(NamedTuple):
    intrinsics: Intrinsics
    width: int
    height: int


def same_view(first: Camera, second: Camera) -> bool:
    """Whether two pinholes put each ray at the same place, within a pixel of the coarser image."""

    def borders(camera: Camera) -> np.ndarray:
        fx, fy, cx, cy = camera.intrinsics[:4]
        across, down = np.array([0, camera.width]) - 0.5, np.array([0, camera.height]) - 0.5
        return np.concatenate([(across - cx) / fx, (down - cy) / fy])

    pixel = 1 / min(*first.intrinsics[:2], *second.intrinsics[:2])
    return bool(np.abs(borders(first) - borders(second)).max() <= pixel)


def cropped(depth: np.ndarray, source: Camera, target: Camera) -> np.ndarray | None:
    """The part of a depth image that `target` sees, if its view is a crop of the same lens's.

    A crop has other proportions, lies within the whole, and keeps its full height or width.
    """
    if same_aspect(source[1:], target[1:]):
        return None
    ours, theirs = np.reshape(target.intrinsics[:4], (2, 2)), np.reshape(source[0][:4], (2, 2))
    edges = np.array([(0, 0), target[1:]]) - 0.5
    first, last = (edges - ours[1]) / ours[0] * theirs[0] + theirs[1] + 0.5  # in depth pixels
    spare = np.array([first, source[1:] - last]) / source[1:]
    if spare.min() < -CROP_TOLERANCE or np.abs(spare).max(0).min() > CROP_TOLERANCE:
        return None
    width = max(round(last[0] - first[0]), 1)
    size = width, max(round(width * target.height / target.width), 1)
    columns, rows = (
        (begin + (np.arange(count) + 0.5) * (end - begin) / count).astype(int)
        for begin, end, count in zip(first, last, size, strict=True)
    )
    return depth.take(rows, 0, mode="clip").take(columns, 1, mode="clip")


def register(depth: np.ndarray, source: Camera, target: Camera, pose: np.ndarray) -> np.ndarray:
    """The depth that `target` would measure: float32 metres, and 0 where `source` saw nothing.

    Each reading covers the pixels that its own pixel is projected onto, and the nearest wins. So
    there are no gaps in a surface, and no points in mid-air between two.

    Args:
        depth: uint16 millimetres or float metres, of the size of `source`.
        pose: (4, 4), which takes points from the optical frame of `source` to that of `target`.

    Returns:
        An image with the view of `target`, and its size unless that is very large.
    """
    with np.errstate(over="ignore"):
        metres = depth.astype(np.float32) * np.float32(1 if depth.dtype.kind == "f" else 1e-3)
    canvas, lookup = _canvas(target, max(MAX_RESULT_PIXELS, depth.size))
    fx, fy, cx, cy = canvas.intrinsics[:4]
    projection = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]) @ pose[:3]
    drawn = _draw(metres, _corner_rays(source), projection, canvas.height, canvas.width)
    return drawn if lookup is None else cv2.remap(drawn, lookup[0], lookup[1], cv2.INTER_NEAREST)


def warm_up() -> None:
    """Load the kernel, or compile it if this is its first use on this machine."""
    camera = Camera(Intrinsics(1.0, 1.0, 0.0, 0.0), 1, 1)
    register(np.ones((1, 1), np.float32), camera, camera, np.eye(4))


@functools.lru_cache(2)
def _corner_rays(camera: Camera) -> np.ndarray:
    """x / z and y / z at the corners of its pixels, as (2, height + 1, width + 1)."""
    lens = camera.intrinsics
    shifted = lens._replace(cx=lens.cx + 0.5, cy=lens.cy + 0.5)
    rays = pixel_rays(shifted, camera.width + 1, camera.height + 1)
    if not lens.distortion:
        return rays
    # Where a lens's polynomial has no inverse, OpenCV gives rays that leap from pixel to pixel.
    steps = np.abs(np.gradient(rays, axis=(1, 2))).max((0, 1)) * min(lens[:2])
    sound = (steps <= 1 + MAX_SLOPE**2) & (np.abs(rays) <= MAX_SLOPE).all(0)
    return np.where(sound, rays, np.float32(np.nan))


@functools.lru_cache(2)
def _canvas(camera: Camera, max_pixels: int) -> tuple[Camera, np.ndarray | None]:
    """A camera without distortion that sees all that this one does, and where in its image each
    of this one's pixels is, as (2, height, width). That is None if the two are the same.

    A lens's polynomial holds only within its view, and would fold points from outside back in.
    """
    shrink = max(math.sqrt(camera.width * camera.height / max_pixels), 1)
    width, height = max(round(camera.width / shrink), 1), max(round(camera.height / shrink), 1)
    lens = camera.intrinsics.scaled(width / camera.width, height / camera.height)
    if not lens.distortion:
        return Camera(lens, width, height), None
    rays = pixel_rays(lens, width, height)
    seen = (np.abs(rays) <= MAX_SLOPE).all(0)
    places = np.where(seen, rays, 0) * np.reshape(lens[:2], (2, 1, 1))
    places /= (coarser := max(math.sqrt(np.ptp(places[0]) * np.ptp(places[1]) / max_pixels / 4), 1))
    cx, cy = -places.min((1, 2))
    places += np.reshape((cx, cy), (2, 1, 1))
    columns, rows = (math.ceil(last) + 1 for last in places.max((1, 2)))
    pinhole = Intrinsics(lens.fx / coarser, lens.fy / coarser, cx, cy)
    return Camera(pinhole, columns, rows), np.where(seen, places, -9).astype(np.float32)


@kernel
def _draw(
    metres: np.ndarray, corners: np.ndarray, projection: np.ndarray, height: int, width: int
) -> np.ndarray:
    """`projection`, (3, 4), takes a point of the depth camera to z times (column, row, 1)."""
    exact = np.zeros((height, width), np.float32)
    loose = np.zeros((height, width), np.float32)
    p = projection
    for v in range(metres.shape[0]):
        for u in range(metres.shape[1]):
            z = metres[v, u]
            if not NEAREST_M < z < np.inf:
                continue
            left, right, top, bottom, distance = np.inf, -np.inf, np.inf, -np.inf, 0.0
            for corner in range(4):
                x = z * corners[0, v + corner // 2, u + corner % 2]
                y = z * corners[1, v + corner // 2, u + corner % 2]
                ahead = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
                if not ahead > 0.1 * z:  # or one reading could cover the whole image
                    distance = 0.0
                    break
                column = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / ahead
                row = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / ahead
                left, right = min(left, column), max(right, column)
                top, bottom = min(top, row), max(bottom, row)
                distance += ahead / 4
            if distance > 0:
                _cover(exact, left, right, top, bottom, distance)
                across, down = OVERLAP * (right - left), OVERLAP * (bottom - top)
                _cover(loose, left - across, right + across, top - down, bottom + down, distance)
    for v in range(height):
        for u in range(width):
            if exact[v, u] == 0:
                exact[v, u] = loose[v, u]
    return exact


@kernel
def _cover(
    image: np.ndarray, left: float, right: float, top: float, bottom: float, distance: float
) -> None:
    """Give the distance to each pixel whose centre is in the box, and that has no nearer one."""
    height, width = image.shape
    if not (right > 0 and bottom > 0 and left < width and top < height):
        return
    for v in range(math.ceil(max(top, 0.0)), math.ceil(min(bottom, height))):
        for u in range(math.ceil(max(left, 0.0)), math.ceil(min(right, width))):
            if image[v, u] == 0 or distance < image[v, u]:
                image[v, u] = distance
