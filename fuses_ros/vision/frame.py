"""An image in the form that the pixel kernels read, and buffers that outlive a frame."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ..jit import kernel
from ..simd import FLOATS, load, maximum, minimum, store


class Planes(NamedTuple):
    """Luma and two colour differences, at twice YCbCr's gain: colour tells classes apart.

    Rows end in a vector's worth of padding, as those of all pixel buffers do.
    """

    luma: np.ndarray
    blue: np.ndarray
    red: np.ndarray


class Buffers:
    """Arrays kept from frame to frame, since fresh ones cost a page fault for every 4 KiB."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def get(self, name: str, shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
        """An array with whatever it held before."""
        if name not in self._arrays or self._arrays[name].shape != shape:
            self._arrays[name] = np.empty(shape, dtype)
        return self._arrays[name]

    def image(self, name: str, planes: Planes, dtype: type[np.generic]) -> np.ndarray:
        return self.get(name, planes.luma.shape, dtype)


def resized(bgr: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Bilinearly. OpenCV 4.5 fails on a single pixel, so that is doubled first."""
    return cv2.resize(bgr if bgr.size > 3 else bgr.repeat(2, axis=0), size)


def opponent_planes(bgr: np.ndarray, buffers: Buffers) -> Planes:
    height, width = bgr.shape[:2]
    planes = Planes(*buffers.get("planes", (3, height, width + FLOATS), np.uint8))
    _convert(bgr.reshape(height, -1), planes)
    return planes


@kernel
def _convert(bgr: np.ndarray, planes: Planes) -> None:
    width = bgr.shape[1] // 3
    row = np.zeros((3, width + FLOATS), np.uint8)
    for y in range(len(bgr)):
        for x in range(width):
            row[0, x], row[1, x], row[2, x] = bgr[y, 3 * x], bgr[y, 3 * x + 1], bgr[y, 3 * x + 2]
        for x in range(0, width, FLOATS):
            blue, green, red = load(row, 0, x), load(row, 1, x), load(row, 2, x)
            luma = blue * 0.114 + green * 0.587 + red * 0.299
            store(planes.luma, y, x, luma + 0.5)
            store(planes.blue, y, x, minimum(maximum(blue - luma + 128.5, 0.0), 255.0))
            store(planes.red, y, x, minimum(maximum((red - luma) * 1.3 + 128.5, 0.0), 255.0))
