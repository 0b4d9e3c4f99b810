"""Move costs along optical flow, and mix the past's costs into a frame's own."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.simd import (
    FLOATS,
    load,
    maximum,
    minimum,
    padded,
    ramp,
    smallest,
    splat,
    store,
    where_less,
)
from ..grid.placement import Placement, Taps, between, bilinear_taps, inverse, nearest_cells
from ..grid.scores import MAX_COST, PADDING_COST, SURE_LEAD, CostGrid, label_columns
from .flow import Motion

CUBIC = -0.75  # the parameter of Keys' kernel, as OpenCV has it
# Tuned on DAVIS's training clips and synthetic drives, and the rule for rare classes on CamVid.
HYSTERESIS = 1.6  # log odds by which a cell comes to prefer its published label
LABEL_PREFERENCE = 5.0  # the same for a region, before it is multiplied by the past's share
PREFERRED_LEAD = 4.0  # log odds; a label that leads by so much is not preferred further
MEMORY_CAP = 6.0  # the most that the past may hold against a class, so that it can be outvoted
RARE_CELL_SHARE = 0.015  # of the cells; where a class this rare now wins, the past counts half
SPECKLE_COST = 2.0  # unless it costs this much in the cells around, on average, and so is noise
LEAST_MEMORY = 0.2  # the share of its weight that the past keeps against the rarest class
FADE_FROM = 3.5  # log odds against the past's class, from which the past fades
UNTRUSTED_STRENGTH = 0.5  # of carried costs, where the flow is not trusted at all
FLOW_PIXELS_PER_CELL = 6  # a grid with more counts as coarse


def blend(grid: CostGrid, past: CostGrid, motion: Motion, weight: float) -> CostGrid:
    """A frame's costs with an earlier frame's mixed in, which get up to the share `weight`."""
    if (past.shape, past.placement) != (grid.shape, grid.placement):
        return grid
    flow, trust = in_cells(motion, grid)
    costs = _warp(_in_columns(past, grid.classes), flow, 1)
    _mix(grid.costs, costs, trust, weight, grid.shape[1])
    return grid._replace(costs=costs)


def carry(past: CostGrid, motion: Motion) -> CostGrid:
    """An earlier frame's costs, moved to a frame that the network has not seen.

    A coarse grid comes out twice as fine, so that an object can move against its background.
    Where the flow is not trusted the costs shrink, and the image and the neighbours decide more.
    """
    zoom = 2 if len(past.costs) * FLOW_PIXELS_PER_CELL < motion.trust.size else 1
    grid = past._replace(shape=(zoom * past.shape[0], zoom * past.shape[1]))
    flow, trust = in_cells(motion, grid)
    costs = _warp(past.costs, flow, zoom)
    _scale(costs, UNTRUSTED_STRENGTH + (1 - UNTRUSTED_STRENGTH) * trust)
    return grid._replace(costs=costs)


def past_share(temporal_weight: float) -> float:
    """The past's share of the mixed costs. Hysteresis does the rest of the steadying."""
    return temporal_weight**2


@inlined
def fade(lead: float) -> Any:
    """The share of the past that is kept against a lead: 1 up to `FADE_FROM`, 0 at `SURE_LEAD`."""
    share = (np.float32(SURE_LEAD) - lead) / np.float32(SURE_LEAD - FADE_FROM)
    return min(max(share, np.float32(0)), np.float32(1))


def add_hysteresis(grid: CostGrid, labels: np.ndarray, share: float) -> None:
    """Lower the costs of the published labels, an image, so that near ties do not flicker.

    With the past at this `share` of each mix, the amounts add up to `HYSTERESIS` over time.
    """
    amount = HYSTERESIS * (1 / max(share, 0.01) - 1)
    centres = _centres(labels.shape, grid.shape, grid.placement)
    _lower_chosen(grid.costs, labels.reshape(-1), centres, grid.classes, amount)


@functools.lru_cache(4)
def _centres(image: tuple[int, int], grid: tuple[int, int], placement: Placement) -> np.ndarray:
    """For each cell, the flat index of the pixel at its centre."""
    rows, columns = map(nearest_cells, image, grid, map(inverse, placement))
    return (rows[:, None] * image[1] + columns).ravel().astype(np.uint32)


def in_cells(motion: Motion, grid: CostGrid) -> tuple[np.ndarray, np.ndarray]:
    """At each cell's centre: the flow in cells, (rows, columns, 2), and the trust, (cells,)."""
    (rows, columns), shape = grid.placement, motion.trust.shape
    units = grid.shape[1] * columns.scale / shape[1], grid.shape[0] * rows.scale / shape[0]
    return _sample(*motion, *_cell_taps(shape, grid.shape, grid.placement), units)


@functools.lru_cache(4)
def _cell_taps(
    image: tuple[int, int], grid: tuple[int, int], placement: Placement
) -> tuple[Taps, Taps]:
    return bilinear_taps(image, grid, Placement(*map(inverse, placement)))


@kernel
def _sample(
    flow: np.ndarray, trust: np.ndarray, rows: Taps, columns: Taps, units: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """`in_cells`, by the cells' bilinear taps. `units` are the cells in a pixel of the flow."""
    height, width = len(rows.share), len(columns.share)
    steps, trusts = np.empty((height, width, 2), np.float32), np.empty(height * width, np.float32)
    row, row_trust = np.empty(flow[0].size, np.float32), np.empty(flow.shape[1], np.float32)
    for v in range(height):
        top, bottom, down = rows.before[v], rows.after[v], rows.share[v]
        _blend_rows(flow[top].ravel(), flow[bottom].ravel(), down, row)
        _blend_rows(trust[top], trust[bottom], down, row_trust)
        for u in range(width):
            left, right, across = columns.before[u], columns.after[u], columns.share[u]
            trusts[v * width + u] = between(row_trust[left], row_trust[right], across)
            for axis in range(2):
                step = between(row[2 * left + axis], row[2 * right + axis], across)
                steps[v, u, axis] = step * np.float32(units[axis])
    return steps, trusts


@inlined
def _blend_rows(upper: np.ndarray, lower: np.ndarray, share: np.float32, out: np.ndarray) -> None:
    for x in range(len(out)):
        out[x] = between(upper[x], lower[x], share)


def _in_columns(past: CostGrid, classes: np.ndarray) -> np.ndarray:
    """The past's costs for this frame's classes, which differ when a model has many."""
    if past.classes.tolist() == classes.tolist():
        return past.costs
    sources = np.full(padded(len(classes), FLOATS), -1)
    _, old, new = np.intersect1d(past.classes, classes, return_indices=True)
    sources[new] = old
    costs = past.costs.take(sources, axis=1)
    costs[:, np.flatnonzero(sources[: len(classes)] < 0)] = MAX_COST
    costs[:, len(classes) :] = PADDING_COST
    return costs


@inlined
def _cubic_taps(
    positions: np.ndarray, size: int, step: int, cells: np.ndarray, shares: np.ndarray
) -> None:
    """For each of (1, n) positions, its four cells times `step`, and their shares by Keys' cubic.

    cells, shares: (4, n), with n a multiple of `FLOATS`.
    """
    for n in range(0, positions.shape[1], FLOATS):
        position = minimum(maximum(load(positions, 0, n), 0.0), size - 1)
        store(cells, 1, n, position)
        cell = load(cells, 1, n)
        t = position - cell
        first, last = t * (t - 1.0) * (t - 1.0) * CUBIC, t * t * (t - 1.0) * -CUBIC
        second = (t * (CUBIC + 2) - (CUBIC + 3)) * t * t + 1.0
        third = (first + second + last - 1.0) * -1.0
        for tap, share in enumerate((first, second, third, last)):
            store(cells, tap, n, minimum(maximum(cell + (tap - 1), 0.0), size - 1) * step)
            store(shares, tap, n, share)


@inlined
def _taps_of(table: np.ndarray, u: int) -> tuple[Any, ...]:
    return table[0, u], table[1, u], table[2, u], table[3, u]


@kernel
def _warp(past: np.ndarray, flow: np.ndarray, zoom: int) -> np.ndarray:
    """Each cell's costs from where `flow` (rows, columns, 2) says that it was, with a least of 0.

    past: (cells, padded classes), on a grid `zoom` times as coarse as the flow's.
    A bilinear warp would blur thin things away.
    """
    height, width = flow.shape[0] // zoom, flow.shape[1] // zoom
    scale, shift = np.float32(1 / zoom), np.float32(0.5 / zoom - 0.5)
    out = np.empty((flow.size // 2, past.shape[1]), np.float32)
    taps = 4, -(-flow.shape[1] // FLOATS) * FLOATS  # of one row of cells
    x, y = np.zeros((1, taps[1]), np.float32), np.zeros((1, taps[1]), np.float32)
    across, down = np.empty(taps, np.float32), np.empty(taps, np.float32)
    columns, rows = np.empty(taps, np.int32), np.empty(taps, np.int32)
    for v in range(flow.shape[0]):
        for u in range(flow.shape[1]):
            x[0, u] = (np.float32(u) + flow[v, u, 0]) * scale + shift
            y[0, u] = (np.float32(v) + flow[v, u, 1]) * scale + shift
        _cubic_taps(x, width, past.shape[1], columns, across)
        _cubic_taps(y, height, width, rows, down)
        for u in range(flow.shape[1]):
            cell, lowest = v * flow.shape[1] + u, splat(np.float32(np.inf))
            row, column, share = _taps_of(rows, u), _taps_of(columns, u), _taps_of(across, u)
            for k in range(0, past.shape[1], FLOATS):
                carried = splat(np.float32(0))
                for i in range(4):
                    along = load(past, row[i], column[0] + k) * share[0]
                    for j in range(1, 4):
                        along += load(past, row[i], column[j] + k) * share[j]
                    carried += along * down[i, u]
                store(out, cell, k, carried)
                lowest = minimum(lowest, carried)
            least = smallest(lowest)
            for k in range(0, past.shape[1], FLOATS):
                store(out, cell, k, load(out, cell, k) - least)
    return out


@kernel
def _lower_chosen(
    costs: np.ndarray, labels: np.ndarray, centres: np.ndarray, classes: np.ndarray, amount: float
) -> None:
    """Lower the cost of each cell's label by `amount`, but not past a lead of `PREFERRED_LEAD`.

    costs: (cells, padded K), in log odds. A cell's label is `labels[centres[cell]]`.
    """
    columns, chosen = label_columns(classes), np.empty(len(costs), np.int32)
    for cell in range(len(costs)):
        chosen[cell] = max(columns[min(labels[centres[cell]], len(columns) - 1)], 0)
    for cell in range(len(costs)):
        column, others = np.uint32(chosen[cell]), splat(np.float32(np.inf))
        offset = ramp(others) - chosen[cell]
        for k in range(0, costs.shape[1], FLOATS):
            others = minimum(others, where_less(offset * offset, 0.5, np.inf, load(costs, cell, k)))
            offset += FLOATS
        lack = np.float32(PREFERRED_LEAD) - (smallest(others) - costs[cell, column])
        costs[cell, column] -= min(max(lack, np.float32(0)), np.float32(amount))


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
def _mix(
    own: np.ndarray, past: np.ndarray, trust: np.ndarray, max_share: float, width: int
) -> None:
    """Overwrite `past` with its mix with `own`. Both: (cells, padded classes), with a least of 0.

    The past gets up to the `max_share` of a cell, times its `trust`, (cells,).
    A network sees small things, such as far people, only now and then, and a mean over time would
    remove them. So the past gives way where a rare class now wins a patch of cells.
    """
    last, commonness = len(own) - 1, np.square(_shares(own))
    commonness /= commonness + np.float32(RARE_CELL_SHARE**2)
    for cell in range(len(own)):
        rivals = usual = splat(np.float32(np.inf))
        for k in range(0, own.shape[1], FLOATS):
            was_best = where_less(load(past, cell, k), 1e-30, load(own, cell, k), np.inf)
            rivals = minimum(rivals, was_best)
        cost_of_previous_best, share = smallest(rivals), np.float32(1)
        if cost_of_previous_best > 0:
            for k in range(0, own.shape[1], FLOATS):
                around = load(own, max(cell - 1, 0), k) + load(own, min(cell + 1, last), k)
                around += load(own, max(cell - width, 0), k) + load(own, min(cell + width, last), k)
                expected = load(commonness, 0, k) + around * (0.25 / SPECKLE_COST)
                usual = minimum(usual, where_less(load(own, cell, k), 1e-30, expected, np.inf))
            share = min(fade(cost_of_previous_best), max(smallest(usual), np.float32(LEAST_MEMORY)))
        weight = trust[cell] * np.float32(max_share) * share
        lowest = splat(np.float32(np.inf))
        for k in range(0, own.shape[1], FLOATS):
            now = load(own, cell, k)
            mixed = now + (minimum(load(past, cell, k), maximum(now, MEMORY_CAP)) - now) * weight
            store(past, cell, k, mixed)
            lowest = minimum(lowest, mixed)
        least = smallest(lowest)
        for k in range(0, own.shape[1], FLOATS):
            store(past, cell, k, load(past, cell, k) - least)
