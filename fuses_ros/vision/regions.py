"""The region graph: superpixels, split along class borders, and which of them touch.

An image is held as runs of equal pixels along its rows, of which there are some seven times
fewer than pixels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel, span
from ..mrf.graph import merged_edges
from ..simd import FLOATS, load, splat, store
from .placement import Taps, bilinear_taps, nearest_cells
from .scores import CostGrid
from .snapping import PixelVotes

CLASS_BITS = 10  # a run's key is its superpixel, then its class in this many bits
BLUE, GREEN, RED, LEAD, AREA, DOWN, ACROSS = range(7)  # the columns of a region's sums


class Runs(NamedTuple):
    """Row y holds the runs `first[y]:first[y + 1]`; run r ends before the column `end[r]`."""

    first: np.ndarray
    end: np.ndarray


class Regions(NamedTuple):
    runs: Runs
    of_run: np.ndarray  # each run's region
    column: np.ndarray  # each region's class, as its pixels voted
    area: np.ndarray
    centre: np.ndarray  # down and across
    color: np.ndarray  # mean BGR
    lead: np.ndarray  # summed over the pixels
    edges: np.ndarray
    lengths: np.ndarray  # of the border along each edge, in pixels

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.runs.first) - 1, int(self.runs.end[-1])

    def paint(self, values: np.ndarray) -> np.ndarray:
        """The image in which each region has its value, which must be below 2^24."""
        image = np.empty(self.shape[0] * self.shape[1] + FLOATS, values.dtype)
        _paint(self.runs, values[self.of_run].astype(np.float32), image[None])
        return image[:-FLOATS].reshape(self.shape)

    def pool_costs(self, grid: CostGrid) -> np.ndarray:
        """Each region's summed costs, a pixel taking those of the cell that it lies in."""
        rows, columns = map(nearest_cells, grid.shape, self.shape, grid.placement)
        ends = np.searchsorted(columns, columns, "right")
        sums = np.zeros((len(self.area), grid.costs.shape[1]), np.float32)
        _pool_cells(self.runs, self.of_run, grid.costs, rows * grid.shape[1], columns, ends, sums)
        return sums[:, : len(grid.classes)]

    def mean_probabilities(self, grid: CostGrid) -> np.ndarray:
        """Each region's mean of the bilinearly resized probabilities."""
        sums = np.zeros((len(self.area), len(grid.classes)))
        odds = grid.probabilities().reshape(*grid.shape, -1)
        taps = bilinear_taps(grid.shape, self.shape, grid.placement)
        _pool_bilinear(self.runs, self.of_run, odds, *taps, sums)
        return sums / self.area[:, None]


def find_regions(
    bgr: np.ndarray, superpixels: np.ndarray, votes: PixelVotes | None, min_area: float | None
) -> Regions:
    """Connected pieces of one superpixel and one voted class. `superpixels` is a padded buffer.

    A piece under `min_area` joins the neighbour of its class that is most like it in colour.
    With `min_area` None, each superpixel is one region as it stands.
    """
    column, lead = votes or (np.zeros(superpixels.shape, kind) for kind in (np.uint16, np.uint8))
    first, end, keys = _find_runs(superpixels, column)
    runs = Runs(first, end)
    if min_area is None:
        of_run = np.unique(keys, return_inverse=True)[1].astype(np.uint32)
    else:
        of_run = _connect(runs, keys)
    count = int(of_run.max()) + 1
    classes = np.empty(count, np.int32)
    classes[of_run] = keys & (2**CLASS_BITS - 1)
    sums = _sum_pixels(runs, of_run, count, bgr.reshape(len(bgr), -1), lead)
    edges, lengths = _borders(runs, of_run, count)
    if min_area is not None:
        merged, classes, sums, edges, lengths = _absorb_small(
            classes, sums, edges, lengths, min_area
        )
        of_run = merged[of_run]
    edges, lengths = merged_edges(len(sums), edges, lengths)
    area = sums[:, AREA]
    centre, color = sums[:, DOWN:] / (2 * area[:, None]), sums[:, :LEAD] / area[:, None]
    return Regions(runs, of_run, classes, area, centre, color, sums[:, LEAD], edges, lengths)


@kernel
def _find_runs(
    superpixels: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    height, width = superpixels.shape[0], superpixels.shape[1] - FLOATS
    first, row = np.zeros(height + 1, np.int64), np.empty(width + 1, np.int32)
    end, keys = np.empty(height * width, np.int32), np.empty(height * width, np.int32)
    row[width], count = -1, np.uint64(0)
    for y in range(height):
        for x in range(width):
            row[x] = superpixels[y, x] << CLASS_BITS | column[y, x]
        for x in range(width):
            end[count], keys[count] = x + 1, row[x]
            count += np.uint64(row[x] != row[x + 1])
        first[y + 1] = count
    return first, end[:count], keys[:count]


@inlined
def _root(parent: np.ndarray, i: int) -> int:
    node = parent[i]
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inlined
def _join(parent: np.ndarray, i: int, j: int) -> None:
    a, b = _root(parent, i), _root(parent, j)
    parent[max(a, b)] = min(a, b)


@inlined
def _number_sets(parent: np.ndarray) -> int:
    """Replace each entry by its set's number, and count the sets. A parent precedes its child."""
    count = 0
    for i in range(len(parent)):
        is_root = parent[i] == i
        parent[i] = count if is_root else parent[parent[i]]
        count += is_root
    return count


@kernel
def _connect(runs: Runs, keys: np.ndarray) -> np.ndarray:
    parent = np.arange(len(keys)).astype(np.uint32)
    for y in range(1, len(runs.first) - 1):
        above, below, stop = (
            np.uint64(runs.first[y - 1]),
            np.uint64(runs.first[y]),
            np.uint64(runs.first[y + 1]),
        )
        while below < stop:
            if keys[above] == keys[below]:
                if parent[below] == below:
                    parent[below] = parent[above]
                else:
                    _join(parent, above, below)
            upper, lower = runs.end[above], runs.end[below]
            above, below = above + np.uint64(upper <= lower), below + np.uint64(lower <= upper)
    _number_sets(parent)
    return parent


@kernel
def _sum_pixels(
    runs: Runs, of_run: np.ndarray, count: int, bgr: np.ndarray, lead: np.ndarray
) -> np.ndarray:
    sums, width = np.zeros((count, 7), np.int64), bgr.shape[1] // 3
    before = np.zeros((width + 1, 4), np.int32)  # sums along the row so far
    for y in range(len(bgr)):
        blue = green = red = ahead = 0
        for x in range(width):
            blue, green, red = (
                blue + bgr[y, 3 * x],
                green + bgr[y, 3 * x + 1],
                red + bgr[y, 3 * x + 2],
            )
            ahead += lead[y, x]
            before[x + 1, LEAD] = ahead
            before[x + 1, BLUE], before[x + 1, GREEN], before[x + 1, RED] = blue, green, red
        begin = np.uint32(0)
        for run in span(runs.first[y], runs.first[y + 1]):
            region, end = of_run[run], np.uint32(runs.end[run])
            for k in range(4):
                sums[region, k] += before[end, k] - before[begin, k]
            pixels = np.int64(end - begin)
            sums[region, AREA] += pixels
            sums[region, DOWN] += pixels * (2 * y + 1)  # positions are doubled, to stay whole
            sums[region, ACROSS] += pixels * np.int64(begin + end)
            begin = end
    return sums


@kernel
def _borders(runs: Runs, of_run: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of regions that touch, and for how long. A pair may come more than once."""
    edges, lengths = np.empty((3 * len(of_run), 2), np.int32), np.empty(3 * len(of_run))
    slots = 4096  # a cache of the latest pairs, which merges nearly all repeats
    cached_pair, cached_edge, found = np.full(slots, -1), np.empty(slots, np.uint32), 0
    touches = np.empty((3 * runs.end[-1] + 1, 3), np.int64)
    for y in range(len(runs.first) - 1):
        n = np.uint64(0)
        for run in range(runs.first[y] + 1, runs.first[y + 1]):
            touches[n, 0], touches[n, 1], touches[n, 2] = of_run[run - 1], of_run[run], 1
            n += np.uint64(1)
        above, below, begin = np.uint64(runs.first[max(y - 1, 0)]), np.uint64(runs.first[y]), 0
        while y and below < np.uint64(runs.first[y + 1]):
            upper, lower = runs.end[above], runs.end[below]
            touches[n, 0], touches[n, 1], touches[n, 2] = (
                of_run[above],
                of_run[below],
                min(upper, lower) - begin,
            )
            n += np.uint64(of_run[above] != of_run[below])
            above, below = above + np.uint64(upper <= lower), below + np.uint64(lower <= upper)
            begin = min(upper, lower)
        for t in range(n):
            low, high = min(touches[t, 0], touches[t, 1]), max(touches[t, 0], touches[t, 1])
            slot = (low * 1237 + high) & (slots - 1)
            if cached_pair[slot] != low * count + high:
                cached_pair[slot], cached_edge[slot] = low * count + high, found
                edges[found, 0], edges[found, 1], lengths[found] = low, high, 0.0
                found += 1
            lengths[cached_edge[slot]] += touches[t, 2]
    return edges[:found], lengths[:found]


@kernel
def _absorb_small(
    classes: np.ndarray, sums: np.ndarray, edges: np.ndarray, lengths: np.ndarray, min_area: float
) -> tuple[np.ndarray, ...]:
    count = len(classes)
    host, unlikeness = np.arange(count), np.full(count, np.inf)
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        small, large = (a, b) if sums[a, AREA] < sums[b, AREA] else (b, a)
        if sums[small, AREA] < min_area and classes[a] == classes[b]:
            distance = 0.0
            for k in range(BLUE, RED + 1):
                distance += (sums[a, k] / sums[a, AREA] - sums[b, k] / sums[b, AREA]) ** 2
            if distance < unlikeness[small]:
                host[small], unlikeness[small] = large, distance
    merged = np.arange(count).astype(np.uint32)
    for i in range(count):
        _join(merged, i, host[i])
    kept = _number_sets(merged)
    new_classes, new_sums = np.empty(kept, np.int32), np.zeros((kept, 7), np.int64)
    for i in range(count):
        new_classes[merged[i]] = classes[i]
        for k in range(7):
            new_sums[merged[i], k] += sums[i, k]
    found = 0
    for e in range(len(edges)):
        low, high = merged[edges[e, 0]], merged[edges[e, 1]]
        edges[found, 0], edges[found, 1], lengths[found] = low, high, lengths[e]
        found += low != high
    return merged, new_classes, new_sums, edges[:found], lengths[:found]


@kernel
def _paint(runs: Runs, values: np.ndarray, flat: np.ndarray) -> None:
    """A run's last vector spills into the following runs, which are painted after it."""
    position = 0
    for y in range(len(runs.first) - 1):
        row = position
        for run in span(runs.first[y], runs.first[y + 1]):
            for x in range(position, row + runs.end[run], FLOATS):
                store(flat, 0, x, splat(values[run]))
            position = row + runs.end[run]


@kernel
def _pool_cells(
    runs: Runs,
    of_run: np.ndarray,
    costs: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Pixel (y, x) lies in the cell `rows[y] + columns[x]`, which ends before pixel `ends[x]`."""
    for y in range(len(rows)):
        x, run = np.uint64(0), np.uint64(runs.first[y])
        while x < np.uint64(len(columns)):
            end = np.uint64(min(runs.end[run], ends[x]))
            region, cell, pixels = of_run[run], rows[y] + columns[x], np.int32(end - x)
            for k in range(0, costs.shape[1], FLOATS):
                store(sums, region, k, load(sums, region, k) + load(costs, cell, k) * pixels)
            x, run = end, run + np.uint64(end == np.uint64(runs.end[run]))


@kernel
def _pool_bilinear(
    runs: Runs, of_run: np.ndarray, odds: np.ndarray, rows: Taps, columns: Taps, sums: np.ndarray
) -> None:
    for y in range(len(rows.share)):
        run, top, bottom, down = runs.first[y], rows.before[y], rows.after[y], rows.share[y]
        for x in range(len(columns.share)):
            run += x == runs.end[run]
            left, right, across = columns.before[x], columns.after[x], columns.share[x]
            for k in range(odds.shape[2]):
                upper = odds[top, left, k] * (1 - across) + odds[top, right, k] * across
                lower = odds[bottom, left, k] * (1 - across) + odds[bottom, right, k] * across
                sums[of_run[run], k] += upper * (1 - down) + lower * down
