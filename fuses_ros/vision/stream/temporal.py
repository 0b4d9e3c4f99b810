"""Move costs along optical flow, and mix the past's costs into a frame's own."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...jit import inlined, kernel
from ...simd import FLOATS, load, maximum, minimum, padded, ramp, smallest, splat, store, where_less
from ..placement import Placement, inverse, nearest_cells, to_cells
from ..scores import MAX_COST, PADDING_COST, CostGrid
from .flow import Motion

HYSTERESIS = 1.6  # log odds by which a cell comes to prefer its published label
LABEL_PREFERENCE = 5.0  # the same for a region, before it is multiplied by the past's share
CLEAR_LEAD = 4.0  # log odds; a label that leads by so much is not preferred further
CUBIC = -0.75  # the parameter of Keys' kernel, as OpenCV has it
MEMORY_CAP = 6.0  # the most that the past may hold against a class, so that it can be outvoted
RARE_SHARE = 0.015  # of the cells; where a class this rare now wins, the past counts half
SPECKLE_COST = 2.0  # unless it costs this much in the cells around, on average, and so is noise
LEAST_MEMORY = 0.2  # the share of its weight that the past keeps against the rarest class
FADE_FROM = 3.5  # the past fades from a cell where its best class now costs this much
FADE_TO = 4.5  # and is gone where it costs this much
UNTRUSTED_STRENGTH = 0.5  # of carried costs, where the flow is not trusted at all
FLOW_PIXELS_PER_CELL = 6  # a grid with more counts as coarse


def blend(grid: CostGrid, past: CostGrid, motion: Motion, weight: float) -> CostGrid:
    """A frame's costs with an earlier frame's mixed in, which get up to the share `weight`."""
    if (past.shape, past.placement) != (grid.shape, grid.placement):
        return grid
    weights = to_cells(motion.trust, grid.shape, grid.placement).ravel() * np.float32(weight)
    costs = _warp(_in_columns(past, grid.classes), _in_cells(motion.flow, grid), 1)
    _mix(grid.costs, costs, weights, grid.shape[1])
    return grid._replace(costs=costs)


def carry(past: CostGrid, motion: Motion) -> CostGrid:
    """An earlier frame's costs, moved to a frame that the network has not seen.

    A coarse grid comes out twice as fine, so that an object can move against its background.
    Where the flow is not trusted the costs shrink, and the image and the neighbours decide more.
    """
    zoom = 2 if len(past.costs) * FLOW_PIXELS_PER_CELL < motion.trust.size else 1
    grid = past._replace(shape=(zoom * past.shape[0], zoom * past.shape[1]))
    costs = _warp(past.costs, _in_cells(motion.flow, grid), zoom)
    trust = to_cells(motion.trust, grid.shape, grid.placement).ravel()
    _scale(costs, UNTRUSTED_STRENGTH + (1 - UNTRUSTED_STRENGTH) * trust)
    return grid._replace(costs=costs)


def past_share(temporal_weight: float) -> float:
    """The past's share of the mixed costs. Hysteresis does the rest of the steadying."""
    return temporal_weight**2


def add_hysteresis(grid: CostGrid, labels: np.ndarray, share: float) -> None:
    """Lower the costs of the published labels, an image, so that near ties do not flicker.

    With the past at this `share` of each mix, the amounts add up to `HYSTERESIS` over time.
    """
    amount = HYSTERESIS * (1 / max(share, 0.01) - 1)
    chosen = labels.take(_centres(labels.shape, grid.shape, grid.placement))
    columns = np.zeros(grid.classes[-1] + 1, np.intp)
    columns[grid.classes] = range(len(grid.classes))
    _lower_chosen(
        grid.costs, columns.take(chosen, mode="clip"), np.float32(amount), np.float32(CLEAR_LEAD)
    )


@functools.lru_cache(4)
def _centres(image: tuple[int, int], grid: tuple[int, int], placement: Placement) -> np.ndarray:
    """For each cell, the flat index of the pixel at its centre."""
    rows, columns = map(nearest_cells, image, grid, map(inverse, placement))
    return (rows[:, None] * image[1] + columns).ravel()


def _in_cells(flow: np.ndarray, grid: CostGrid) -> np.ndarray:
    """A flow at each cell's centre and in units of cells, (rows, columns, 2)."""
    (rows, columns), moved = grid.placement, to_cells(flow, grid.shape, grid.placement)
    moved[..., 0] *= grid.shape[1] * columns.scale / flow.shape[1]
    moved[..., 1] *= grid.shape[0] * rows.scale / flow.shape[0]
    return moved


def _in_columns(past: CostGrid, classes: np.ndarray) -> np.ndarray:
    """The past's costs for this frame's classes, which differ when a model has many."""
    if np.array_equal(past.classes, classes):
        return past.costs
    sources = np.full(padded(len(classes), FLOATS), -1)
    _, old, new = np.intersect1d(past.classes, classes, return_indices=True)
    sources[new] = old
    costs = past.costs.take(sources, axis=1)
    costs[:, np.flatnonzero(sources[: len(classes)] < 0)] = MAX_COST
    costs[:, len(classes) :] = PADDING_COST
    return costs


@inlined
def _cubic_taps(position: np.float32, size: int) -> tuple[Any, tuple[np.float32, ...]]:
    """The four cells around a position, and their shares by Keys' cubic."""
    position = min(max(position, np.float32(0)), np.float32(size - 1))
    cell, one, a = np.int64(position), np.float32(1), np.float32(CUBIC)
    t = position - np.float32(cell)
    first, last = a * t * (t - one) * (t - one), a * t * t * (one - t)
    second = ((a + one + one) * t - (a + np.float32(3))) * t * t + one
    cells = max(cell - 1, 0), cell, min(cell + 1, size - 1), min(cell + 2, size - 1)
    return cells, (first, second, one - first - second - last, last)


@kernel
def _warp(past: np.ndarray, flow: np.ndarray, zoom: int) -> np.ndarray:
    """Each cell's costs from where `flow` (rows, columns, 2) says that it was, with a least of 0.

    past: (cells, padded classes), on a grid `zoom` times as coarse as the flow's.
    A bilinear warp would blur thin things away.
    """
    height, width = flow.shape[0] // zoom, flow.shape[1] // zoom
    scale, shift = np.float32(1 / zoom), np.float32(0.5 / zoom - 0.5)
    out = np.empty((flow.size // 2, past.shape[1]), np.float32)
    for v in range(flow.shape[0]):
        for u in range(flow.shape[1]):
            rows, down = _cubic_taps((np.float32(v) + flow[v, u, 1]) * scale + shift, height)
            columns, across = _cubic_taps((np.float32(u) + flow[v, u, 0]) * scale + shift, width)
            cell, lowest = v * flow.shape[1] + u, splat(np.float32(np.inf))
            for k in range(0, past.shape[1], FLOATS):
                carried = splat(np.float32(0))
                for i in range(4):
                    along = load(past, rows[i] * width + columns[0], k) * across[0]
                    for j in range(1, 4):
                        along += load(past, rows[i] * width + columns[j], k) * across[j]
                    carried += along * down[i]
                store(out, cell, k, carried)
                lowest = minimum(lowest, carried)
            least = smallest(lowest)
            for k in range(0, past.shape[1], FLOATS):
                store(out, cell, k, load(out, cell, k) - least)
    return out


@kernel
def _lower_chosen(
    costs: np.ndarray, chosen: np.ndarray, amount: np.float32, clear: np.float32
) -> None:
    """Lower the cost of each cell's `chosen` column by `amount`, but not past a lead of `clear`.

    costs: (cells, padded classes), in log odds. chosen: (cells,).
    """
    for cell in range(len(costs)):
        column, others = chosen[cell], splat(np.float32(np.inf))
        for k in range(0, costs.shape[1], FLOATS):
            offset = ramp(others) + np.float32(k - column)
            others = minimum(others, where_less(offset * offset, 0.5, np.inf, load(costs, cell, k)))
        lead = smallest(others) - costs[cell, column]
        costs[cell, column] -= min(max(clear - lead, np.float32(0)), amount)


@kernel
def _shares(costs: np.ndarray) -> np.ndarray:
    """The share of the cells that each column wins, (1, padded classes)."""
    wins = np.zeros((1, costs.shape[1]), np.float32)
    for k in range(0, costs.shape[1], FLOATS):
        count = splat(np.float32(0))
        for cell in range(len(costs)):
            count += where_less(load(costs, cell, k), 1e-30, 1.0, 0.0)
        store(wins, 0, k, count / len(costs))
    return wins


@kernel
def _scale(costs: np.ndarray, factors: np.ndarray) -> None:
    """Multiply costs (cells, padded classes) by factors (cells,). The padding stays as it is."""
    for cell in range(len(costs)):
        for k in range(0, costs.shape[1], FLOATS):
            own = load(costs, cell, k)
            store(costs, cell, k, where_less(own, PADDING_COST / 2, own * factors[cell], own))


@kernel
def _mix(own: np.ndarray, past: np.ndarray, weights: np.ndarray, width: int) -> None:
    """Overwrite `past` with its mix with `own`. Both: (cells, padded classes), with a least of 0.

    A network sees small things, such as far people, only now and then, and a mean over time would
    remove them. So the past gives way where a rare class now wins a patch of cells.
    """
    last, commonness = len(own) - 1, np.square(_shares(own))
    commonness /= commonness + np.float32(RARE_SHARE**2)
    for cell in range(len(own)):
        rivals = usual = splat(np.float32(np.inf))
        for k in range(0, own.shape[1], FLOATS):
            now = load(own, cell, k)
            around = load(own, max(cell - 1, 0), k) + load(own, min(cell + 1, last), k)
            around += load(own, max(cell - width, 0), k) + load(own, min(cell + width, last), k)
            expected = load(commonness, 0, k) + around * (0.25 / SPECKLE_COST)
            usual = minimum(usual, where_less(now, 1e-30, expected, np.inf))
            rivals = minimum(rivals, where_less(load(past, cell, k), 1e-30, now, np.inf))
        cost_of_previous_best = smallest(rivals)
        share = (np.float32(FADE_TO) - cost_of_previous_best) / np.float32(FADE_TO - FADE_FROM)
        if cost_of_previous_best > 0:
            share = min(share, max(smallest(usual), np.float32(LEAST_MEMORY)))
        weight = weights[cell] * min(max(share, np.float32(0)), np.float32(1))
        lowest = splat(np.float32(np.inf))
        for k in range(0, own.shape[1], FLOATS):
            now = load(own, cell, k)
            mixed = now + (minimum(load(past, cell, k), maximum(now, MEMORY_CAP)) - now) * weight
            store(past, cell, k, mixed)
            lowest = minimum(lowest, mixed)
        least = smallest(lowest)
        for k in range(0, own.shape[1], FLOATS):
            store(past, cell, k, load(past, cell, k) - least)
