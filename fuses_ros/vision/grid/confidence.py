"""The network's probability of each pixel's label."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels.jit import inlined, kernel, span
from ..._kernels.simd import FLOATS, load, minimum, splat, store, total
from .placement import Taps, between, bilinear_taps
from .scores import CostGrid

HALVINGS = 6  # of a cost, after which a short series gives its exponential to five digits
NEGLIGIBLE_COST = 32.0


def label_probabilities(grid: CostGrid, columns: np.ndarray) -> np.ndarray:
    """At each pixel, the interpolated probability of the grid's column `columns[y, x]`."""
    result = np.empty(columns.shape, np.float32)
    odds = softmax(grid.costs).reshape(*grid.shape, -1)
    _sample(odds, columns, *bilinear_taps(grid.shape, columns.shape, grid.placement), result)
    return result


@inlined
def odds_of(costs: Any) -> Any:
    """The exponential of minus a vector of costs that are at least about 0."""
    x = minimum(costs, NEGLIGIBLE_COST) * (-(0.5**HALVINGS))
    power = (((x * (1 / 24) + 1 / 6) * x + 0.5) * x + 1.0) * x + 1.0
    for _ in range(HALVINGS):
        power = power * power
    return power


@kernel
def softmax(costs: np.ndarray) -> np.ndarray:
    """Probabilities for costs (cells, padded classes) whose least in each cell is about 0."""
    odds = np.empty_like(costs)
    for cell in range(len(costs)):
        lanes = splat(np.float32(0))
        for k in range(0, costs.shape[1], FLOATS):
            power = odds_of(load(costs, cell, k))
            store(odds, cell, k, power)
            lanes += power
        share = np.float32(1) / total(lanes)
        for k in range(0, costs.shape[1], FLOATS):
            store(odds, cell, k, minimum(load(odds, cell, k) * share, 1.0))
    return odds


@kernel
def _sample(
    odds: np.ndarray, labels: np.ndarray, rows: Taps, columns: Taps, out: np.ndarray
) -> None:
    """Fill `out`, (height, width), from odds (rows, columns, classes), a run at a time."""
    blended, width = np.empty(odds.shape[1], np.float32), np.uint64(out.shape[1])
    for y in range(len(out)):
        top, bottom, down = odds[rows.before[y]], odds[rows.after[y]], rows.share[y]
        row, target, begin = labels[y], out[y], np.uint64(0)
        while begin < width:
            k, end = row[begin], begin + np.uint64(1)
            while end < width and row[end] == k:
                end += np.uint64(1)
            for u in span(columns.before[begin], columns.after[end - np.uint64(1)] + 1):
                blended[u] = between(top[u, k], bottom[u, k], down)
            for x in span(begin, end):
                left = blended[columns.before[x]]
                target[x] = left + (blended[columns.after[x]] - left) * columns.share[x]
            begin = end
