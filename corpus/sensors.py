"""Clean depth, made as ugly as a depth camera's."""

from __future__ import annotations

import cv2
import numpy as np


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """A random field with a deviation of about 1, whose blobs are `size` pixels across."""
    coarse = rng.standard_normal([int(side / size) + 2 for side in shape], np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def as_measured(depth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """float32 metres with noise, shadows, holes and a limited range, each to a random degree.

    `depth` is uint16 millimetres or float32 metres.
    """
    metres = np.nan_to_num(depth * np.float32(1e-3 if depth.dtype == np.uint16 else 1))
    inverse = np.divide(1, metres, out=np.zeros_like(metres), where=metres > 0)
    usual, shape = np.median(inverse[inverse > 0]), inverse.shape
    if rng.random() < 0.5:  # a real sensor has no steps as coarse as a stored set's
        inverse = cv2.bilateralFilter(inverse, 7, 0.03 * usual, 3)
    # A stereo camera's error is even in inverse depth, and wavy.
    error = smooth_noise(rng, shape, rng.uniform(4, 12)) + smooth_noise(rng, shape, 40)
    noisy = inverse + np.float32(usual * rng.uniform(0, 0.008)) * error
    missing = _shadows(inverse / usual * rng.uniform(0, 25))
    missing |= smooth_noise(rng, shape, rng.uniform(15, 80)) > rng.uniform(0.8, 2.5)
    missing |= smooth_noise(rng, shape, 4) > rng.uniform(1.5, 3.5)
    missing |= inverse <= usual / rng.uniform(1.5, 8)
    missing[:, : rng.integers(shape[1] // 12)] = True
    return np.where(missing, np.nan, 1 / np.maximum(noisy, 1e-3)).astype(np.float32)


def _shadows(disparity: np.ndarray) -> np.ndarray:
    """The pixels that something nearer hides from a second eye on the right."""
    seen_at = np.arange(disparity.shape[1]) - disparity
    return np.minimum.accumulate(seen_at[:, ::-1], axis=1)[:, ::-1] < seen_at - 1
