"""Carry the last frames' evidence along optical flow into this frame's costs."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..jit import kernel
from ..settings import Settings
from ..simd import FLOATS, load, maximum, minimum, padded, smallest, splat, store, where_less
from .scores import MAX_COST, PADDING_COST, CostGrid

FLOW_PIXELS = 320 * 240
MIN_FLOW_SIDE = 64  # DIS needs room for its pyramid
MISMATCH = 20.0  # the colour error after warping at which the past counts half
CUT_TRUST = 0.6  # a frame that matches the last one less than this on average is a new scene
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
        self._past: tuple[Motion, CostGrid] | None = None

    def reset(self) -> None:
        self._past = None

    def track(self, bgr: np.ndarray, stamp: float) -> Motion:
        """Measure the motion since the last frame. It needs no scores, so it runs beside the network."""
        shrink = min(1.0, math.sqrt(FLOW_PIXELS / (bgr.shape[0] * bgr.shape[1])))
        width, height = (
            min(max(round(side * shrink), MIN_FLOW_SIDE), 640) for side in bgr.shape[1::-1]
        )
        small = cv2.resize(
            cv2.resize(bgr, (2 * width, 2 * height)), (width, height), interpolation=cv2.INTER_AREA
        )
        fresh = Motion(stamp, bgr.shape, small, cv2.cvtColor(small, cv2.COLOR_BGR2GRAY))
        if self._past is None:
            return fresh
        last = self._past[0]
        if last.shape != bgr.shape or not 0 <= stamp - last.stamp <= self._max_gap:
            return fresh
        flow = self._estimator.calc(fresh.gray, last.gray, None)
        exposure = (np.array(cv2.mean(small)[:3]) + 1) / (np.array(cv2.mean(last.small)[:3]) + 1)
        error = cv2.blur(
            _warp_error(small, last.small, flow, exposure.clip(0.85, 1.18).astype(np.float32)),
            (3, 3),
        )
        trust = 1 / (1 + np.square(np.square(error * np.float32(1 / MISMATCH))))
        return fresh if trust.mean() < CUT_TRUST else fresh._replace(flow=flow, trust=trust)

    def blend(self, grid: CostGrid, motion: Motion) -> CostGrid:
        """This frame's costs with the past's mixed in. They become the next frame's past."""
        if (
            self._past
            and motion.flow is not None
            and motion.trust is not None
            and self._past[1].shape == grid.shape
        ):
            size = grid.shape[::-1]
            flow = cv2.resize(motion.flow, size)
            flow[..., 0] *= size[0] / motion.flow.shape[1]
            flow[..., 1] *= size[1] / motion.flow.shape[0]
            weights = cv2.resize(motion.trust, size) * np.float32(self._weight)
            grid = grid._replace(
                costs=_blend(grid.costs, _in_columns(self._past[1], grid.classes), flow, weights)
            )
        self._past = motion, grid
        return grid


def _in_columns(past: CostGrid, classes: np.ndarray) -> np.ndarray:
    """The past's costs for this frame's classes, which differ when a model has many."""
    if np.array_equal(past.classes, classes):
        return past.costs
    costs = np.full((len(past.costs), padded(len(classes), FLOATS)), PADDING_COST, np.float32)
    costs[:, : len(classes)] = MAX_COST
    _, old, new = np.intersect1d(past.classes, classes, return_indices=True)
    costs[:, new] = past.costs[:, old]
    return costs


@kernel
def _warp_error(
    now: np.ndarray, before: np.ndarray, flow: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """At each pixel, the largest change of any channel since the place that it came from."""
    height, width = flow.shape[:2]
    error = np.empty((height, width), np.float32)
    for y in range(height):
        for x in range(width):
            u = np.uint32(min(max(np.int32(x + 0.5 + flow[y, x, 0]), 0), width - 1))
            v = np.uint32(min(max(np.int32(y + 0.5 + flow[y, x, 1]), 0), height - 1))
            most = np.float32(0)
            for channel in range(3):
                most = max(
                    most, abs(now[y, x, channel] - before[v, u, channel] * exposure[channel])
                )
            error[y, x] = most
    return error


@kernel
def _blend(
    costs: np.ndarray, past: np.ndarray, flow: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    height, width = weights.shape
    out = np.empty_like(costs)
    for v in range(height):
        for u in range(width):
            cell, x, y = v * width + u, u + flow[v, u, 0], v + flow[v, u, 1]
            weight = weights[v, u] if -1 < x < width and -1 < y < height else 0.0
            x, y = (
                (min(max(x, 0.0), width - 1.0), min(max(y, 0.0), height - 1.0))
                if weight
                else (0.0, 0.0)
            )
            source, across, down = int(y) * width + int(x), x - int(x), y - int(y)
            right, below = 1 if across else 0, width if down else 0
            lowest = dissent = splat(np.float32(np.inf))
            for k in range(0, costs.shape[1], FLOATS):
                upper = (
                    load(past, source, k) * (1 - across) + load(past, source + right, k) * across
                )
                lower = (
                    load(past, source + below, k) * (1 - across)
                    + load(past, source + below + right, k) * across
                )
                carried = upper * (1 - down) + lower * down
                store(out, cell, k, carried)
                dissent = where_less(carried, lowest, load(costs, cell, k), dissent)
                lowest = minimum(lowest, carried)
            least = smallest(lowest)
            against = smallest(
                where_less(splat(least), lowest, np.inf, dissent)
            )  # the past's choice, now
            weight *= min(max((CERTAIN - against) / (CERTAIN - DOUBTFUL), 0.0), 1.0)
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
