"""From a point in a camera's optical frame to its pixel, through any lens that we know."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined
from ..intrinsics import FISHEYE, Intrinsics, pixel_rays

PINHOLE, BROWN, EQUIDISTANT = range(3)


class Lens(NamedTuple):
    """A camera as `pixel_of` takes it. It holds no array, so kernels pass it at no cost."""

    model: int
    width: int
    height: int
    widest: float  # (x² + y²) / z² of the outermost pixel; a polynomial folds back beyond it
    terms: tuple[float, ...]  # the first twelve distortion coefficients, in OpenCV's order
    matrix: tuple[float, ...]  # 3x3 by rows, from a distorted ray to the pixel


@functools.lru_cache(8)
def lens_of(camera: Intrinsics, width: int, height: int) -> Lens:
    model = EQUIDISTANT if camera.model == FISHEYE else BROWN
    *terms, tilt_x, tilt_y = map(float, (*camera.distortion, *[0.0] * 14)[:14])
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
    rows = tuple((matrix @ _sensor_tilt(tilt_x, tilt_y)).ravel().tolist())
    if not camera.distortion:
        return Lens(PINHOLE, width, height, math.inf, tuple(terms), rows)
    squares = np.square(pixel_rays(camera, width, height)).sum(0)
    widest = float(squares[np.isfinite(squares)].max(initial=0)) * 1.02
    if model == BROWN:
        widest = min(widest, _first_fold(terms, widest))
    return Lens(model, width, height, widest, tuple(terms), rows)


@inlined
def project(lens: Lens, x: float, y: float, z: float) -> tuple[float, float]:
    """The column and the row, which may lie outside the image. NaN if the lens cannot see it."""
    if not z > 1e-6:
        return np.nan, np.nan
    scale = 1 / z
    x, y, k, m = x * scale, y * scale, lens.terms, lens.matrix
    if lens.model == PINHOLE:
        return m[0] * x + m[2], m[4] * y + m[5]
    r2 = x * x + y * y
    if r2 > lens.widest:
        return np.nan, np.nan
    if lens.model == EQUIDISTANT:
        radius = math.sqrt(r2) + 1e-12
        angle = math.atan(radius)
        a2 = angle * angle
        gain = angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3])))) / radius
        u, v = x * gain, y * gain
    else:
        gain = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))
        gain /= 1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7]))
        u = x * gain + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x) + r2 * (k[8] + r2 * k[9])
        v = y * gain + k[2] * (r2 + 2 * y * y) + 2 * k[3] * x * y + r2 * (k[10] + r2 * k[11])
    scale = 1 / (m[6] * u + m[7] * v + m[8])
    return (m[0] * u + m[1] * v + m[2]) * scale, (m[3] * u + m[4] * v + m[5]) * scale


@inlined
def pixel_of(lens: Lens, x: float, y: float, z: float) -> int:
    """The flat index of the pixel that sees a point, or -1."""
    column, row = project(lens, x, y, z)
    if -0.5 <= column < lens.width - 0.5 and -0.5 <= row < lens.height - 0.5:
        return int(row + 0.5) * lens.width + int(column + 0.5)
    return -1


def _first_fold(k: list[float], widest: float) -> float:
    """The squared slope from which the radial polynomial leads back towards the centre."""
    r2 = np.linspace(0, math.sqrt(widest), 2000) ** 2
    gain = np.polyval([k[4], k[1], k[0], 1], r2) / np.polyval([k[7], k[6], k[5], 1], r2)
    return float(r2[:-1][np.diff(np.sqrt(r2) * gain) <= 0].min(initial=math.inf))


def _sensor_tilt(about_x: float, about_y: float) -> np.ndarray:
    """The homography of OpenCV's last two coefficients."""
    (cx, cy), (sx, sy) = np.cos([about_x, about_y]), np.sin([about_x, about_y])
    turn = np.array([[cy, sy * sx, -sy * cx], [0, cx, sx], [sy, -cy * sx, cy * cx]])
    back = np.array([[turn[2, 2], 0, -turn[0, 2]], [0, turn[2, 2], -turn[1, 2]], [0, 0, 1]])
    return back @ turn
