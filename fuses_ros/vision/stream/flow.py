"""The motion between the frames of a stream, and how far it can be trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ...jit import inlined, kernel, span
from ..frame import resized
from ..placement import between
from .dis import optical_flow, pyramid

FLOW_PIXELS = 160 * 120  # of the thumbnail on which flow is found
MIN_SIDE, MAX_SIDE = 32, 320  # of that thumbnail, in pixels
HALF_TRUST_ERROR = 6.0  # warp error at which trust is one half, in multiples of the frame's median
MIN_HALF_TRUST_ERROR = 4.0  # the same, in grey levels, for a frame with next to no error
EXPOSURE_RANGE = 0.85, 1.18  # of the change in gain from frame to frame that is allowed for
CUT_SHARE = 0.2  # of the picture's contrast; a larger error that is left means a new scene
CUT_BLOCK = 4  # thumbnail pixels, over which noise and small slips cancel but a new scene does not


class Thumbnail(NamedTuple):
    bgr: np.ndarray
    levels: list[np.ndarray]  # its grey pyramid


class Motion(NamedTuple):
    """From a frame back to an earlier one, at each pixel of the thumbnail."""

    flow: np.ndarray  # (height, width, 2) float32: across and down to where the pixel was
    trust: np.ndarray  # (height, width) float32, from 0 (newly in view, or unexplained) to 1


def thumbnail(bgr: np.ndarray) -> Thumbnail:
    shrink = min(0.5, math.sqrt(FLOW_PIXELS / (bgr.shape[0] * bgr.shape[1])))
    width, height = (min(max(round(n * shrink), MIN_SIDE), MAX_SIDE) for n in bgr.shape[1::-1])
    small = resized(resized(bgr, (2 * width, 2 * height)), (width, height))
    return Thumbnail(small, pyramid(cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)))


def measure_motion(now: Thumbnail, before: Thumbnail) -> Motion | None:
    """None at a scene cut."""
    flow = optical_flow(now.levels, before.levels)
    exposure = (np.array(cv2.mean(now.bgr)[:3]) + 1) / (np.array(cv2.mean(before.bgr)[:3]) + 1)
    change = _change(now.bgr, before.bgr, flow, exposure.clip(*EXPOSURE_RANGE).astype(np.float32))
    residue, contrast = _block_errors(now.bgr, change)
    if residue > CUT_SHARE * (contrast + 1):
        return None
    error = _largest_channel(cv2.blur(change, (2, 2)))
    sample = error[::4, ::4].ravel()
    median = float(np.partition(sample, len(sample) // 2)[len(sample) // 2])
    tolerated = max(HALF_TRUST_ERROR * median, MIN_HALF_TRUST_ERROR)
    return Motion(flow, _trust(error, flow, np.float32(tolerated)))


def compose(newer: Motion, older: Motion) -> Motion:
    """The motion of `newer` and then `older`. A path is trusted as far as its worst step."""
    return Motion(*_compose(newer, older))


@kernel
def _change(
    now: np.ndarray, before: np.ndarray, flow: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """Each pixel less the interpolated one that it came from, (height, width, 3) grey levels."""
    height, width = flow.shape[:2]
    change = np.empty((height, width, 3), np.float32)
    for y in range(height):
        for x in range(width):
            row, column, down, across = _source(flow, y, x)
            for channel in range(3):
                was = _bilinear(before[:, :, channel], row, column, down, across)
                change[y, x, channel] = np.float32(now[y, x, channel]) - was * exposure[channel]
    return change


@kernel
def _block_errors(image: np.ndarray, change: np.ndarray) -> tuple[float, float]:
    """The mean size of the change, and the image's contrast, over block means and in grey levels.

    image, change: (height, width, 3).
    """
    rows, columns = image.shape[0] // CUT_BLOCK, image.shape[1] // CUT_BLOCK
    blocks, residue = np.zeros((3, rows * columns), np.float32), 0.0
    for block in range(rows * columns):
        top, left = block // columns * CUT_BLOCK, block % columns * CUT_BLOCK
        for channel in range(3):
            value = error = np.float32(0)
            for y in span(top, top + CUT_BLOCK):
                for x in span(left, left + CUT_BLOCK):
                    value += np.float32(image[y, x, channel])
                    error += change[y, x, channel]
            blocks[channel, block] = value
            residue += float(abs(error))
    contrast = 0.0
    for channel in range(3):
        mean = blocks[channel].mean()
        for value in blocks[channel]:
            contrast += abs(value - mean)
    return residue / (blocks.size * CUT_BLOCK**2), contrast / (blocks.size * CUT_BLOCK**2)


@kernel
def _largest_channel(change: np.ndarray) -> np.ndarray:
    """The largest magnitude among the channels of (height, width, 3)."""
    error = np.empty(change.shape[:2], np.float32)
    for y in range(change.shape[0]):
        for x in range(change.shape[1]):
            error[y, x] = max(abs(change[y, x, 0]), abs(change[y, x, 1]), abs(change[y, x, 2]))
    return error


@kernel
def _trust(error: np.ndarray, flow: np.ndarray, tolerated: np.float32) -> np.ndarray:
    """From 0 to 1 for each warp error, (height, width): one half where it is `tolerated`.

    It is 0 where flow (height, width, 2) says that a pixel came from outside the frame.
    """
    height, width = error.shape
    trust = np.empty_like(error)
    for y in range(height):
        for x in range(width):
            u, v = np.float32(x) + flow[y, x, 0], np.float32(y) + flow[y, x, 1]
            in_view = (u > -0.75) & (u < width - 0.25) & (v > -0.75) & (v < height - 0.25)
            square = (error[y, x] / tolerated) * (error[y, x] / tolerated)
            trust[y, x] = np.float32(in_view) / (np.float32(1) + square * square)
    return trust


@kernel
def _compose(newer: Motion, older: Motion) -> tuple[np.ndarray, np.ndarray]:
    """The flow (height, width, 2) and the trust (height, width) of two motions in a row."""
    flow, trust = np.empty_like(newer.flow), np.empty_like(newer.trust)
    for y in range(trust.shape[0]):
        for x in range(trust.shape[1]):
            row, column, down, across = _source(newer.flow, y, x)
            for axis in range(2):
                further = _bilinear(older.flow[:, :, axis], row, column, down, across)
                flow[y, x, axis] = newer.flow[y, x, axis] + further
            trust[y, x] = min(newer.trust[y, x], _bilinear(older.trust, row, column, down, across))
    return flow, trust


@inlined
def _source(
    flow: np.ndarray, y: int, x: int
) -> tuple[np.uint32, np.uint32, np.float32, np.float32]:
    """The pixel up and left of where (y, x) came from, in the image, and the rest of the way."""
    v = min(max(np.float32(y) + flow[y, x, 1], np.float32(0)), np.float32(flow.shape[0] - 1.001))
    u = min(max(np.float32(x) + flow[y, x, 0], np.float32(0)), np.float32(flow.shape[1] - 1.001))
    row, column = np.uint32(v), np.uint32(u)
    return row, column, v - np.float32(row), u - np.float32(column)


@inlined
def _bilinear(
    plane: np.ndarray, row: np.uint32, column: np.uint32, down: np.float32, across: np.float32
) -> np.float32:
    below, right = row + np.uint32(1), column + np.uint32(1)
    upper = between(np.float32(plane[row, column]), np.float32(plane[row, right]), across)
    lower = between(np.float32(plane[below, column]), np.float32(plane[below, right]), across)
    return between(upper, lower, down)
