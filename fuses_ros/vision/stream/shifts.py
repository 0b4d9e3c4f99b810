"""Shifts of probability between classes: on the student's coarse grid, and applied to costs."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.simd import FLOATS, load, maximum, minimum, smallest, splat, store, total
from ..grid.confidence import odds_of, softmax
from ..grid.placement import Placement, Taps, between, bilinear_taps, inverse
from ..grid.scores import CostGrid
from ..regions.embedding import HIDDEN_SHAPE

ROWS, COLUMNS = HIDDEN_SHAPE
# Tuned with the student's other constants.
CORRECTION = 0.2  # of what the student got wrong in the frame that it learned, which it may assert
NEAR_CELLS, FAR_GAIN = 3, 0.1  # a class that was not so near gains only this share
LEAST_KEPT = 0.2  # of a class's carried probability
NEGLIGIBLE = 0.04  # of a shift's probability
UNCONFIRMED = (
    0.1  # the most confidence in a class that gains without having led; too low to be free
)
_ZERO, _MOST_LOST = np.float32(0), np.float32(LEAST_KEPT - 1)


def coarse_probabilities(grid: CostGrid) -> np.ndarray:
    """On the student's grid, (cells, padded classes)."""
    odds = softmax(grid.costs).reshape(*grid.shape, -1)
    return _pooled(odds, *_taps(grid.shape, (2 * ROWS, 2 * COLUMNS), grid.placement))


def apply_shift(
    grid: CostGrid, shift: np.ndarray, columns: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """Change costs in place by a coarse `shift`, whose classes are these `columns` of theirs.

    Returns the image `trust`, lowered where they have changed.
    """
    taps = _taps(HIDDEN_SHAPE, grid.shape, Placement(*map(inverse, grid.placement)))
    sure = _apply(grid.costs, shift, columns, *taps)
    return _lowered(trust, sure, *_taps(grid.shape, trust.shape, grid.placement))


_taps = functools.lru_cache(8)(bilinear_taps)


@inlined
def _between(
    cells: np.ndarray, top: int, bottom: int, left: int, right: int, k: int, down: Any, across: Any
) -> Any:
    """A vector of the flat `cells`, from two rows' first cells and two columns."""
    upper, lower = load(cells, top + left, k), load(cells, bottom + left, k)
    upper += (load(cells, top + right, k) - upper) * across
    lower += (load(cells, bottom + right, k) - lower) * across
    return upper + (lower - upper) * down


@kernel
def _pooled(odds: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    """The mean of four samples for each coarse cell."""
    flat, width = odds.reshape(-1, odds.shape[2]), odds.shape[1]
    means = np.zeros((ROWS * COLUMNS, odds.shape[2]), np.float32)
    for v in range(2 * ROWS):
        top, bottom, down = rows.before[v] * width, rows.after[v] * width, rows.share[v]
        for u in range(2 * COLUMNS):
            left, right, across = columns.before[u], columns.after[u], columns.share[u]
            cell = v // 2 * COLUMNS + u // 2
            for k in range(0, flat.shape[1], FLOATS):
                sample = _between(flat, top, bottom, left, right, k, down, across)
                store(means, cell, k, load(means, cell, k) + sample * 0.25)
    return means


@kernel
def unexplained(
    now: np.ndarray,
    then: np.ndarray,
    truth: np.ndarray,
    flow: np.ndarray,
    trust: np.ndarray,
    guards: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The shift that the student sees and the flow does not explain; and `truth`, carried.

    `now` and `then` are the student's probabilities for this frame and for the one that it learned,
    and `truth` the evidence's for that one. `flow`, (rows, columns, 2), is in cells. Where it has
    `trust`, (cells,), each class is spared the share `guards` of its loss.
    """
    shift, carried = np.empty_like(now), np.empty_like(now)
    for v in range(ROWS):
        for u in range(COLUMNS):
            y = min(max(v + flow[v, u, 1], 0.0), ROWS - 1.001)
            x = min(max(u + flow[v, u, 0], 0.0), COLUMNS - 1.001)
            top, left, cell = int(y) * COLUMNS, int(x), v * COLUMNS + u
            down, across = np.float32(y - int(y)), np.float32(x - left)
            for k in range(0, now.shape[1], FLOATS):
                old = _between(then, top, top + COLUMNS, left, left + 1, k, down, across)
                told = _between(truth, top, top + COLUMNS, left, left + 1, k, down, across)
                store(carried, cell, k, told)
                store(shift, cell, k, load(now, cell, k) - old + (old - told) * CORRECTION)
    near = _greatest_near(_greatest_near(carried, 1, COLUMNS), COLUMNS, ROWS)
    for cell in range(len(shift)):
        gains, kept = splat(np.float32(1e-9)), splat(np.float32(0))
        for k in range(0, now.shape[1], FLOATS):
            gain = maximum(load(shift, cell, k), 0.0)
            allowed = gain * minimum(load(near, cell, k) * 2.0 + FAR_GAIN, 1.0)
            store(near, cell, k, allowed)
            gains, kept = gains + gain, kept + allowed
        share = total(kept) / total(gains)
        for k in range(0, now.shape[1], FLOATS):
            loss = minimum(load(shift, cell, k), 0.0) * share
            spared = loss * load(guards, 0, k) * trust[cell]
            store(shift, cell, k, load(near, cell, k) + loss - spared)
    return shift, carried


@inlined
def _greatest_near(values: np.ndarray, step: int, count: int) -> np.ndarray:
    """Within `NEAR_CELLS`, along the axis that has `count` cells which are `step` apart."""
    greatest = np.empty_like(values)
    for cell in range(len(values)):
        place = cell // step % count
        for k in range(0, values.shape[1], FLOATS):
            peak = load(values, cell, k)
            for n in range(-min(place, NEAR_CELLS), min(count - 1 - place, NEAR_CELLS) + 1):
                peak = maximum(peak, load(values, cell + n * step, k))
            store(greatest, cell, k, peak)
    return greatest


@kernel
def _apply(
    costs: np.ndarray, shift: np.ndarray, chosen: np.ndarray, rows: Taps, columns: Taps
) -> np.ndarray:
    """A cell gives only what it has of the classes that lose, so thin things of others stay.

    Returns the share of each cell's confidence that is left.
    """
    sure, sizes = np.ones((len(rows.share), len(columns.share)), np.float32), _gained(shift)
    odds, wanted = np.empty((1, costs.shape[1]), np.float32), np.empty_like(shift[:1])
    for v in range(len(sure)):
        top, bottom, down = rows.before[v] * COLUMNS, rows.after[v] * COLUMNS, rows.share[v]
        for u in range(sure.shape[1]):
            left, right, across = columns.before[u], columns.after[u], columns.share[u]
            upper = between(sizes[top + left], sizes[top + right], across)
            lower = between(sizes[bottom + left], sizes[bottom + right], across)
            if between(upper, lower, down) < NEGLIGIBLE:
                continue
            cell, lanes = v * sure.shape[1] + u, splat(np.float32(0))
            for k in range(0, costs.shape[1], FLOATS):
                store(odds, 0, k, odds_of(load(costs, cell, k)))
                lanes += load(odds, 0, k)
            for k in range(0, shift.shape[1], FLOATS):
                store(wanted, 0, k, _between(shift, top, bottom, left, right, k, down, across))
            scale, gain, loss = np.float32(1) / total(lanes), np.float32(1e-9), np.float32(0)
            for n, k in enumerate(chosen):
                change = wanted[0, n] = max(wanted[0, n], odds[0, k] * scale * _MOST_LOST)
                gain, loss = gain + max(change, _ZERO), loss - min(change, _ZERO)
            if loss < NEGLIGIBLE:
                continue
            share, left_over = min(loss / gain, np.float32(1)), np.float32(1) - loss
            for n, k in enumerate(chosen):
                had, change = odds[0, k] * scale, min(wanted[0, n], wanted[0, n] * share)
                if abs(change) > NEGLIGIBLE / 4:
                    if change > 0 and costs[cell, k] > 0:
                        left_over = min(left_over, np.float32(UNCONFIRMED) / (had + change))
                    costs[cell, k] -= math.log(np.float32(1) + change / had)
            sure[v, u], lanes = left_over, splat(np.float32(np.inf))
            for k in range(0, costs.shape[1], FLOATS):
                lanes = minimum(lanes, load(costs, cell, k))
            least = smallest(lanes)
            for k in range(0, costs.shape[1], FLOATS):
                store(costs, cell, k, load(costs, cell, k) - least)
    return sure


@kernel
def _lowered(trust: np.ndarray, sure: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    lowered, row = np.empty_like(trust), np.empty(sure.shape[1], np.float32)
    for y in range(len(trust)):
        top, bottom, down = sure[rows.before[y]], sure[rows.after[y]], rows.share[y]
        for u in range(len(row)):
            row[u] = between(top[u], bottom[u], down)
        for x in range(trust.shape[1]):
            left, right = row[columns.before[x]], row[columns.after[x]]
            lowered[y, x] = trust[y, x] * between(left, right, columns.share[x])
    return lowered


@inlined
def _gained(shift: np.ndarray) -> np.ndarray:
    """How much probability each cell's shift moves."""
    sizes = np.empty(len(shift), np.float32)
    for cell in range(len(shift)):
        gains = splat(np.float32(0))
        for k in range(0, shift.shape[1], FLOATS):
            gains += maximum(load(shift, cell, k), 0.0)
        sizes[cell] = total(gains)
    return sizes
