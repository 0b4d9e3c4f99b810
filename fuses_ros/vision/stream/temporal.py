"""Carry the last frames' evidence along optical flow into this frame's costs."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from ...jit import inlined, kernel
from ...settings import Settings
from ...simd import FLOATS, load, maximum, minimum, padded, smallest, splat, store, where_less
from ..frame import resized
from ..placement import inverse, nearest_cells, to_cells
from ..scores import MAX_COST, PADDING_COST, CostGrid

FLOW_PIXELS = 320 * 240
MIN_FLOW_SIDE = 64  # DIS needs room for its pyramid
# The past counts half where the error after warping is this many medians, or this many grey levels.
MISMATCH, MIN_MISMATCH = 6.0, 4.0
CUT_SHARE = 0.2  # of the picture's contrast: a frame that the flow leaves more of is a new scene
HYSTERESIS = 0.25  # by which the last label is preferred, so that near ties do not flicker
MAX_HOLD = 1.5  # what that may add up to over time: evidence of 82 % always wins in the end
CUBIC = -0.75  # as OpenCV has it
MEMORY_CAP = 6.0  # of the past's cost for any class, so that it can be outvoted
# The past fades from a cell in which the network prefers another class by between these costs.
DOUBTFUL, CERTAIN = 3.5, 4.5


class Motion(NamedTuple):
    """How a frame relates to the one before it. `flow` is None when it starts afresh."""

    stamp: float
    shape: tuple[int, ...]
    small: np.ndarray
    gray: np.ndarray
    flow: np.ndarray | None = None  # from each small pixel to where it was
    trust: np.ndarray | None = None  # from 0 to 1: how well that explains the pixel


class TemporalFilter:
    def __init__(self, settings: Settings):
        self._weight, self._max_gap = settings.temporal_weight, settings.temporal_max_gap
        self._estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)  # type: ignore[attr-defined]
        self._estimator.setFinestScale(1)
        self._past: tuple[Motion, CostGrid] | None = None

    def reset(self) -> None:
        self._past = None

    def track(self, bgr: np.ndarray, stamp: float) -> Motion:
        """Measure the motion since the last frame. This needs nothing from the network."""
        shrink = min(1.0, math.sqrt(FLOW_PIXELS / (bgr.shape[0] * bgr.shape[1])))
        width, height = (
            min(max(round(side * shrink), MIN_FLOW_SIDE), 640) for side in bgr.shape[1::-1]
        )
        small = cv2.resize(
            resized(bgr, (2 * width, 2 * height)), (width, height), interpolation=cv2.INTER_AREA
        )
        fresh = Motion(stamp, bgr.shape, small, cv2.cvtColor(small, cv2.COLOR_BGR2GRAY))
        if self._past is None:
            return fresh
        last = self._past[0]
        if last.shape != bgr.shape or not 0 <= stamp - last.stamp <= self._max_gap:
            return fresh
        flow = self._estimator.calc(fresh.gray, last.gray, None)
        trust = _trust(small, last.small, flow)
        return fresh if trust is None else fresh._replace(flow=flow, trust=trust)

    def blend(self, grid: CostGrid, motion: Motion) -> CostGrid:
        """This frame's costs with the past's mixed in."""
        if motion.flow is None or motion.trust is None or not self._past:
            return grid
        past, (rows, columns) = self._past[1], grid.placement
        if past.shape != grid.shape:
            return grid
        flow = to_cells(motion.flow, grid.shape, grid.placement)
        flow[..., 0] *= grid.shape[1] * columns.scale / motion.flow.shape[1]
        flow[..., 1] *= grid.shape[0] * rows.scale / motion.flow.shape[0]
        weights = to_cells(motion.trust, grid.shape, grid.placement) * np.float32(self._weight)
        return grid._replace(
            costs=_blend(grid.costs, _in_columns(past, grid.classes), flow, weights)
        )

    def remember(
        self, grid: CostGrid, motion: Motion, labels: np.ndarray, unsureness: float
    ) -> None:
        """Make these costs the past, leaning a little towards the labels that were published."""
        rows, columns = map(nearest_cells, labels.shape, grid.shape, map(inverse, grid.placement))
        chosen = np.searchsorted(grid.classes, labels.take(rows, 0).take(columns, 1).ravel())
        costs = grid.costs.copy()
        costs[np.arange(len(costs)), chosen] -= min(
            HYSTERESIS * unsureness, MAX_HOLD * (1 / max(self._weight, 0.01) - 1)
        )
        self._past = motion, grid._replace(costs=costs)


def _in_columns(past: CostGrid, classes: np.ndarray) -> np.ndarray:
    """The past's costs for this frame's classes, which differ when a model has many."""
    if np.array_equal(past.classes, classes):
        return past.costs
    costs = np.full((len(past.costs), padded(len(classes), FLOATS)), PADDING_COST, np.float32)
    costs[:, : len(classes)] = MAX_COST
    _, old, new = np.intersect1d(past.classes, classes, return_indices=True)
    costs[:, new] = past.costs[:, old]
    return costs


def _trust(now: np.ndarray, before: np.ndarray, flow: np.ndarray) -> np.ndarray | None:
    """How well the flow explains each pixel, against the usual error. None at a scene cut."""
    exposure = (np.array(cv2.mean(now)[:3]) + 1) / (np.array(cv2.mean(before)[:3]) + 1)
    change = _change(now, before, flow, exposure.clip(0.85, 1.18).astype(np.float32))
    # Over 8x8 pixels, noise and small slips of the flow cancel, but another scene does not.
    coarse = now.shape[1] // 8, now.shape[0] // 8
    picture, residue = (
        cv2.resize(image, coarse, interpolation=cv2.INTER_AREA) for image in (now, change)
    )
    contrast = np.abs(picture - picture.mean((0, 1))).mean() + 1
    if np.abs(residue).mean() > CUT_SHARE * contrast:
        return None
    error = functools.reduce(np.maximum, cv2.split(np.abs(cv2.blur(change, (3, 3)))))
    tolerated = max(MISMATCH * float(np.median(error[::5, ::5])), MIN_MISMATCH)
    return 1 / (1 + np.square(np.square(error * np.float32(1 / tolerated))))


@kernel
def _change(
    now: np.ndarray, before: np.ndarray, flow: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """Each pixel less the one that it came from."""
    height, width = flow.shape[:2]
    change = np.empty((height, width, 3), np.float32)
    for y in range(height):
        for x in range(width):
            u = np.uint32(min(max(int(x + 0.5 + flow[y, x, 0]), 0), width - 1))
            v = np.uint32(min(max(int(y + 0.5 + flow[y, x, 1]), 0), height - 1))
            for channel in range(3):
                change[y, x, channel] = (
                    now[y, x, channel] - before[v, u, channel] * exposure[channel]
                )
    return change


@inlined
def _cubic_taps(position: float, size: int, cells: np.ndarray, shares: np.ndarray) -> None:
    """Keys' cubic. Frame after frame, a bilinear warp would blur thin things away."""
    position = min(max(position, 0.0), size - 1.0)
    t, a = position - int(position), CUBIC
    shares[0] = ((a * t - 2 * a) * t + a) * t
    shares[1] = ((a + 2) * t - (a + 3)) * t * t + 1
    shares[3] = (a - a * t) * t * t
    shares[2] = 1 - shares[0] - shares[1] - shares[3]
    for tap in range(4):
        cells[tap] = min(max(int(position) - 1 + tap, 0), size - 1)


@kernel
def _blend(
    costs: np.ndarray, past: np.ndarray, flow: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    height, width = weights.shape
    out = np.empty_like(costs)
    rows, columns = np.empty(4, np.int64), np.empty(4, np.int64)
    down, across = np.empty(4, np.float32), np.empty(4, np.float32)
    for v in range(height):
        for u in range(width):
            cell, x, y = v * width + u, u + flow[v, u, 0], v + flow[v, u, 1]
            was_in_view = -1 < x < width and -1 < y < height
            _cubic_taps(y if was_in_view else 0.0, height, rows, down)
            _cubic_taps(x if was_in_view else 0.0, width, columns, across)
            lowest = dissent = splat(np.float32(np.inf))
            for k in range(0, costs.shape[1], FLOATS):
                carried = splat(np.float32(0))
                for i in range(4):
                    along = splat(np.float32(0))
                    for j in range(4):
                        along += load(past, rows[i] * width + columns[j], k) * across[j]
                    carried += along * down[i]
                store(out, cell, k, carried)
                dissent = where_less(carried, lowest, load(costs, cell, k), dissent)
                lowest = minimum(lowest, carried)
            least = smallest(lowest)
            # What the past's best class costs now.
            against = smallest(where_less(splat(least), lowest, np.inf, dissent))
            doubt = min(max((CERTAIN - against) / (CERTAIN - DOUBTFUL), 0.0), 1.0)
            weight = weights[v, u] * doubt * was_in_view
            lowest = splat(np.float32(np.inf))
            for k in range(0, costs.shape[1], FLOATS):
                own = load(costs, cell, k)
                carried = minimum(load(out, cell, k) - least, maximum(own, MEMORY_CAP))
                mixed = own + (carried - own) * weight
                store(out, cell, k, mixed)
                lowest = minimum(lowest, mixed)
            least = smallest(lowest)
            for k in range(0, costs.shape[1], FLOATS):
                store(out, cell, k, load(out, cell, k) - least)
    return out
