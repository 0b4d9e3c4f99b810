"""An image in the form that the pixel kernels read, and buffers that outlive a frame."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ..jit import kernel
from ..limits import MAX_PIXELS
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


def checked_image(image: np.ndarray) -> np.ndarray:
    """A grey, BGR or BGRA image as a contiguous BGR one."""
    if image is None:
        raise ValueError(
            "the image must be a uint8 array, not None, which cv2.imread gives for a missing file"
        )
    if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
        raise ValueError(
            f"the image must be a uint8 array, not {getattr(image, 'dtype', type(image).__name__)}"
        )
    if image.ndim not in (2, 3) or image.shape[2:] not in ((), (1,), (3,), (4,)) or not image.size:
        raise ValueError(f"the image must have the shape (height, width, 3), not {image.shape}")
    if image.shape[0] * image.shape[1] > MAX_PIXELS:
        raise ValueError(
            f"the image is {image.shape[1]}x{image.shape[0]}, past the limit of {MAX_PIXELS} pixels"
        )
    if image.shape[2:] != (3,):
        return cv2.cvtColor(
            image, cv2.COLOR_BGRA2BGR if image.shape[2:] == (4,) else cv2.COLOR_GRAY2BGR
        )
    return np.require(image, requirements=["C", "W"])  # kernels are compiled for one kind of array


def resized(bgr: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Bilinearly. OpenCV 4.5 fails on a single pixel, so that is doubled first."""
    return cv2.resize(bgr if bgr.size > 3 else bgr.repeat(2, axis=0), size)


def opponent_planes(bgr: np.ndarray, buffers: Buffers, name: str = "planes") -> Planes:
    height, width = bgr.shape[:2]
    planes = Planes(*buffers.get(name, (3, height, width + FLOATS), np.uint8))
    _convert(bgr.reshape(height, -1), planes)
    return planes


@kernel
def _convert(bgr: np.ndarray, planes: Planes) -> None:
    """Fill the three planes from BGR bytes of the shape (height, 3 * width)."""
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
