"""Bring costs from the network's grid to the pixels, with borders on the image's own edges.

This is joint bilateral upsampling (Kopf et al., 2007) of sharpened costs: a pixel averages the
4x4 cells around it, weighted by their nearness and likeness in colour. Only each pixel's best
class and its lead, the margin over the next best, are kept. Only cells that disagree are worked on,
and not even those where one class clearly leads in the nearest four.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel, span
from ..simd import (
    FLOATS,
    load,
    maximum,
    minimum,
    splat,
    store,
    two_least,
    where_less,
)
from .frame import Buffers, Planes
from .placement import Axis, cell_positions, inverse
from .scores import CostGrid

TAPS = 4
REACH = 0.75  # the deviation of the spatial Gaussian, in cells
COLOR_SCALE = 12.0  # the colour difference at which a cell's weight is halved, in grey levels
CLEAR_LEAD = 2.5  # log odds; between four cells that one class leads by so much, it has every pixel
LEAD_STEPS = 16  # a lead is stored as a byte, in sixteenths of a unit of cost


class PixelVotes(NamedTuple):
    column: np.ndarray  # each pixel's best class, as a column of the cost grid
    lead: np.ndarray  # its margin over the next best, in units of 1 / LEAD_STEPS log odds


class _Axis(NamedTuple):
    """Pixels `first[n]:first[n + 1]` lie between the cells n - 1 and n."""

    first: np.ndarray
    nearness: np.ndarray  # (TAPS, pixels): the weight of each of a pixel's four cells
    extent: np.ndarray  # (cells, 2): the first pixel of each cell, and the one after its last


class _Cells(NamedTuple):
    costs: np.ndarray
    winner: np.ndarray
    lead: np.ndarray
    color: np.ndarray  # (height, width, 3)


def snap(grid: CostGrid, planes: Planes, sharpening: float, buffers: Buffers) -> PixelVotes:
    (height, width), (rows, columns) = planes.luma.shape, grid.shape
    # Cells as fine as the pixels have averaged nothing, so there is nothing to undo.
    sharpening *= min(
        max((math.sqrt(height * (width - FLOATS) / (rows * columns)) - 1) / 2, 0.0), 1.0
    )
    costs = buffers.get("sharpened", grid.costs.shape, np.float32)
    winner, lead = np.empty(grid.shape, np.uint16), np.empty(grid.shape, np.float32)
    _sharpen(grid.costs, sharpening, costs, winner, lead)
    down, across = map(_axis, grid.shape, (height, width - FLOATS), grid.placement)
    color = _cell_colors(planes, down.extent, across.extent)
    votes = PixelVotes(
        buffers.image("column", planes, np.uint16), buffers.image("lead", planes, np.uint8)
    )
    cells = _Cells(costs, winner, lead, color)
    _upsample(cells, planes, down, across, votes)
    return votes


@functools.lru_cache(16)
def _axis(cells: int, pixels: int, axis: Axis) -> _Axis:
    position = cell_positions(cells, pixels, axis).clip(-1, cells - 1e-6)
    before = np.floor(position)
    nearness = np.ones((TAPS, pixels + FLOATS), np.float32)
    nearness[:, :pixels] = np.exp(
        -0.5 * ((before + np.arange(-1, 3)[:, None] - position) / REACH) ** 2
    )
    # A cell has the pixels whose centres lie in it, or else the nearest one.
    scale, shift = inverse(axis)
    borders = np.floor(np.arange(cells + 1) * pixels * scale / cells + shift * pixels + 0.5)
    begin = borders[:-1].clip(0, pixels - 1)
    extent = np.column_stack([begin, borders[1:].clip(begin + 1, pixels)]).astype(np.int64)
    return _Axis(np.searchsorted(before, np.arange(-1, cells + 1)), nearness, extent)


@kernel
def _cell_colors(planes: Planes, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each cell's mean colour, (rows, columns, 3). `rows` and `columns` are the cells' extents."""
    width = planes.luma.shape[1] - FLOATS
    color = np.empty((len(rows), len(columns), 3), np.float32)
    sums = np.empty((1, width + FLOATS), np.float32)
    for channel in range(3):
        plane = planes[channel]
        for v in range(len(rows)):
            sums.fill(0)
            for y in span(rows[v, 0], rows[v, 1]):
                for x in range(0, width, FLOATS):
                    store(sums, 0, x, load(sums, 0, x) + load(plane, y, x))
            for u in range(len(columns)):
                summed = 0.0
                for x in span(columns[u, 0], columns[u, 1]):
                    summed += sums[0, x]
                pixels = (rows[v, 1] - rows[v, 0]) * (columns[u, 1] - columns[u, 0])
                color[v, u, channel] = summed / pixels
    return color


@kernel
def _sharpen(
    costs: np.ndarray, amount: float, out: np.ndarray, winner: np.ndarray, lead: np.ndarray
) -> None:
    """Unsharp-mask costs (cells, padded classes) into `out`, which restores thin things.

    Also fills `winner` and `lead`, (rows, columns): each cell's best column, and its margin.
    """
    height, width = winner.shape
    for v in range(height):
        for u in range(width):
            cell = v * width + u
            left, right = cell - (u > 0), cell + (u < width - 1)
            above, below = cell - width * (v > 0), cell + width * (v < height - 1)
            for k in range(0, costs.shape[1], FLOATS):
                own = load(costs, cell, k)
                around = (
                    load(costs, left, k)
                    + load(costs, right, k)
                    + load(costs, above, k)
                    + load(costs, below, k)
                )
                store(out, cell, k, own + (own - around * 0.25) * amount)
            best, least, second = two_least(out, cell, FLOATS)
            winner[v, u], lead[v, u] = best, second - least


@kernel
def _upsample(
    cells: _Cells, planes: Planes, rows: _Axis, columns: _Axis, votes: PixelVotes
) -> None:
    """Fill `votes`, (height, width + FLOATS), with each pixel's best class and its lead."""
    height, width = cells.winner.shape
    contenders, colors = np.empty(TAPS * TAPS, np.int64), np.empty((TAPS * TAPS, 4), np.float32)
    costs = np.empty((TAPS * TAPS, TAPS * TAPS), np.float32)  # less the first contender's
    weights = np.empty((TAPS * TAPS, FLOATS), np.float32)
    for v in range(height + 1):
        for u in range(width + 1):
            top, bottom, left, right = (
                rows.first[v],
                rows.first[v + 1],
                columns.first[u],
                columns.first[u + 1],
            )
            if top == bottom or left == right:
                continue
            contenders[0] = cells.winner[min(v, height - 1), min(u, width - 1)]
            count = 1 if _is_clear(cells, v, u) else _contenders(cells.winner, v, u, contenders)
            if count == 1:
                lead = (
                    cells.lead[min(v, height - 1), min(u, width - 1)]
                    + cells.lead[max(v - 1, 0), max(u - 1, 0)]
                )
                for y in range(top, bottom):
                    for x in range(left, right, FLOATS):
                        store(votes.column, y, x, splat(np.float32(contenders[0])))
                        store(votes.lead, y, x, minimum(splat(lead) * (LEAD_STEPS / 2), 255.0))
                continue
            for tap in range(TAPS * TAPS):
                row = np.uint64(min(max(v - 2 + tap // TAPS, 0), height - 1))
                column = np.uint64(min(max(u - 2 + tap % TAPS, 0), width - 1))
                # |pixel - cell|^2 is expanded, so that a tap takes only three products.
                colors[tap, 3] = COLOR_SCALE**2
                for channel in range(3):
                    value = cells.color[row, column, channel]
                    colors[tap, channel] = np.float32(-2) * value
                    colors[tap, 3] += value * value
                cell = row * np.uint64(width) + column
                for n in range(1, count):
                    costs[n, tap] = (
                        cells.costs[cell, contenders[n]] - cells.costs[cell, contenders[0]]
                    )
            for y in span(top, bottom):
                for x in range(left, right, FLOATS):
                    luma, blue, red = (
                        load(planes.luma, y, x),
                        load(planes.blue, y, x),
                        load(planes.red, y, x),
                    )
                    square = luma * luma + blue * blue + red * red
                    mass = cost = least = splat(np.float32(0))
                    for i in range(TAPS):
                        row_mass = row_cost = splat(np.float32(0))
                        for j in range(TAPS):
                            tap = i * TAPS + j
                            distance = square + colors[tap, 3] + luma * colors[tap, 0]
                            distance = distance + blue * colors[tap, 1] + red * colors[tap, 2]
                            weight = load(columns.nearness, j, x) / distance
                            store(weights, tap, 0, weight)
                            row_mass += weight
                            row_cost += weight * costs[1, tap]
                        mass += row_mass * rows.nearness[i, y]
                        cost += row_cost * rows.nearness[i, y]
                    best, second = splat(np.float32(contenders[0])), splat(np.float32(np.inf))
                    for n in range(1, count):
                        if n > 1:
                            cost = splat(np.float32(0))
                            for i in range(TAPS):
                                row_cost = splat(np.float32(0))
                                for tap in range(i * TAPS, (i + 1) * TAPS):
                                    row_cost += load(weights, tap, 0) * costs[n, tap]
                                cost += row_cost * rows.nearness[i, y]
                        best = where_less(cost, least, contenders[n], best)
                        second = minimum(second, maximum(least, cost))
                        least = minimum(least, cost)
                    store(votes.column, y, x, best)
                    store(
                        votes.lead, y, x, minimum((second - least) / mass * LEAD_STEPS + 0.5, 255.0)
                    )


@inlined
def _is_clear(cells: _Cells, v: int, u: int) -> bool:
    """Whether one class leads by `CLEAR_LEAD` in all of the 2x2 cells that end at (v, u)."""
    height, width = cells.winner.shape
    rows = np.uint64(max(v - 1, 0)), np.uint64(min(v, height - 1))
    columns = np.uint64(max(u - 1, 0)), np.uint64(min(u, width - 1))
    clear, first = True, cells.winner[rows[0], columns[0]]
    for row in rows:
        for column in columns:
            clear &= (cells.winner[row, column] == first) & (cells.lead[row, column] >= CLEAR_LEAD)
    return clear


@inlined
def _contenders(winner: np.ndarray, v: int, u: int, found: np.ndarray) -> int:
    """Put the classes that win any of the 4x4 cells in `found`, and count them."""
    if 2 <= v < winner.shape[0] - 1 and 2 <= u < winner.shape[1] - 1:
        first, others = winner[v, u], 0
        for i in range(TAPS):
            for j in range(TAPS):
                others |= winner[np.uint64(v - 2 + i), np.uint64(u - 2 + j)] ^ first
        if not others:
            found[0] = first
            return 1
    count = 0
    for row in span(max(v - 2, 0), min(v + 2, winner.shape[0])):
        for column in span(max(u - 2, 0), min(u + 2, winner.shape[1])):
            n = 0
            while n < count and found[n] != winner[row, column]:
                n += 1
            if n == count:
                found[n] = winner[row, column]
                count += 1
    return count
