"""The region graph: superpixels, split along class borders, and which of them touch."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel, span
from ..mrf.graph import merged_edges
from ..simd import FLOATS, load, splat, store
from .placement import Placement, Taps, between, bilinear_taps, nearest_cells
from .runs import CLASS_BITS, Runs, connect, find_borders, find_runs
from .scores import CostGrid
from .sets import join, number_sets
from .snapping import PixelVotes

MAX_PACKED_RUN = 256  # pixels whose sum of bytes fits in 16 bits
PAINTED_AT_ONCE = 4 * FLOATS  # pixels: more than most runs have, so that branches are predicted
SUMS = 9
# The columns of a region's sums.
BLUE, GREEN, RED, LEAD, STEPS_ACROSS, STEPS_DOWN, AREA, DOWN, ACROSS = range(SUMS)


class Regions(NamedTuple):
    """The nodes of a frame's MRF: N connected regions, each of one superpixel and one class.

    Attributes:
        runs: The image, as runs of pixels along its rows.
        of_run: Each run's region, or N for a masked run.
        column: (N,): the column of the cost grid that the region's pixels preferred.
        area: (N,), in pixels.
        centre: (N, 2): down and across, in pixels.
        color: (N, 3): the mean BGR.
        lead: (N,): the sum of its pixels' leads, as `PixelVotes` has them.
        edges: (M, 2): the pairs of regions that touch.
        lengths: (M,): of the border along each edge, in pixels.
        texture: (N, 2): its pixels' mean absolute difference in green from the next pixel across,
            and from the next one down, in grey levels.
        embedding: (N, 8) float32: its mean embedding, in which regions of one class are near.
    """

    runs: Runs
    of_run: np.ndarray
    column: np.ndarray
    area: np.ndarray
    centre: np.ndarray
    color: np.ndarray
    lead: np.ndarray
    edges: np.ndarray
    lengths: np.ndarray
    texture: np.ndarray | None = None
    embedding: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.runs.first) - 1, int(self.runs.end[-1])

    def paint(self, values: np.ndarray, hidden: int = 0) -> np.ndarray:
        """The image in which each region has its value, and masked pixels `hidden`; below 2^24."""
        image = np.empty(self.shape[0] * self.shape[1] + PAINTED_AT_ONCE, values.dtype)
        _paint(self.runs, self.of_run, np.append(values, hidden).astype(np.float32), image[None])
        return image[:-PAINTED_AT_ONCE].reshape(self.shape)

    def enlarged(self, shape: tuple[int, ...]) -> Regions:
        """The same regions in a larger image. Areas and lengths are scaled, not counted again."""
        if shape == self.shape:
            return self
        rows, (down, across) = nearest_cells(self.shape[0], shape[0]), np.divide(shape, self.shape)
        counts = np.diff(self.runs.first)[rows]
        first = np.concatenate([[0], np.cumsum(counts)])
        source = np.arange(first[-1]) + np.repeat(self.runs.first[rows] - first[:-1], counts)
        return self._replace(
            runs=Runs(first, np.rint(self.runs.end * across).astype(np.int32)[source]),
            of_run=self.of_run[source],
            area=self.area * (down * across),
            centre=self.centre * (down, across),
            lead=self.lead * (down * across),
            lengths=self.lengths * np.sqrt(down * across),
        )

    def only(self, kept: np.ndarray) -> Regions:
        """Without the regions for which `kept` is false, whose runs then count as masked."""
        index = np.where(kept, np.cumsum(kept) - 1, kept.sum())
        edges = kept[self.edges].all(1)
        names = "column", "area", "centre", "color", "lead", "texture", "embedding"
        filled = [name for name in names if getattr(self, name) is not None]
        return self._replace(
            of_run=index.astype(np.uint32)[self.of_run],
            edges=index.astype(self.edges.dtype)[self.edges[edges]],
            lengths=self.lengths[edges],
            **{name: getattr(self, name)[kept] for name in filled},
        )

    def pool_costs(self, grid: CostGrid) -> np.ndarray:
        """Each region's summed costs, a pixel taking those of the cell that it lies in."""
        sums = np.zeros((len(self.area) + 1, grid.costs.shape[1]), np.float32)
        cells = _cells_of_pixels(grid.shape, self.shape, grid.placement)
        _pool_cells(self.runs, self.of_run, grid.costs, *cells, sums)
        return sums[:-1, : len(grid.classes)]

    def mean_probabilities(self, grid: CostGrid) -> np.ndarray:
        """Each region's mean of the bilinearly resized probabilities."""
        sums = np.zeros((len(self.area) + 1, len(grid.classes)))
        odds = grid.probabilities().reshape(*grid.shape, -1)
        taps = bilinear_taps(grid.shape, self.shape, grid.placement)
        _pool_bilinear(self.runs, self.of_run, odds, *taps, sums)
        return sums[:-1] / self.area[:, None]


def find_regions(
    bgr: np.ndarray, superpixels: np.ndarray, votes: PixelVotes | None, min_area: float | None
) -> Regions:
    """Connected pieces of one superpixel and one voted class. `superpixels` is a padded buffer.

    A piece under `min_area` joins the neighbour of its class that is most like it in colour.
    With `min_area` None, each superpixel is one region as it stands.
    """
    column, lead = votes or (np.zeros(superpixels.shape, kind) for kind in (np.uint16, np.uint8))
    first, end, keys = find_runs(superpixels, column)
    runs = Runs(first, end)
    if min_area is None:
        keys, of_run = np.unique(keys, return_inverse=True)
        of_run = of_run.astype(np.uint32)
        edges, lengths = find_borders(runs, of_run)
    else:
        of_run, keys, edges, lengths = connect(runs, keys)
    classes = keys & (2**CLASS_BITS - 1)
    sums = _sum_pixels(runs, of_run, len(keys), bgr.reshape(len(bgr), -1), lead)
    if min_area is not None:
        merged, classes, sums, edges, lengths = _absorb_small(
            classes, sums, edges, lengths, min_area
        )
        of_run = merged.take(of_run)
    edges, lengths = merged_edges(len(sums), edges, lengths)
    area = sums[:, AREA]
    centre, color = sums[:, DOWN:] / (2 * area[:, None]), sums[:, :LEAD] / area[:, None]
    texture = sums[:, STEPS_ACROSS:AREA] / area[:, None]
    return Regions(
        runs, of_run, classes, area, centre, color, sums[:, LEAD], edges, lengths, texture
    )


@kernel
def _sum_pixels(
    runs: Runs, of_run: np.ndarray, count: int, bgr: np.ndarray, lead: np.ndarray
) -> np.ndarray:
    """Each region's sums, (count, SUMS). bgr: (height, 3 * width)."""
    sums, width = np.zeros((count, SUMS), np.int64), bgr.shape[1] // 3
    # Blue, green, red and the lead have 16 bits each of one number, which is summed along the row.
    # The two steps in green have 32 bits each of another.
    (before, steps), bits = np.zeros((2, width + 1), np.uint64), np.uint64(16)
    green = np.empty((2, width + 1), np.int16)  # this row and the next, in turns
    _copy_green(bgr[0], green[0])
    for y in range(len(bgr)):
        colors, leads, here, below = bgr[y], lead[y], green[y % 2], green[1 - y % 2]
        _copy_green(bgr[min(y + 1, len(bgr) - 1)], below)
        for x in range(width):
            down, across = abs(below[x] - here[x]), abs(here[x + 1] - here[x])
            steps[x + 1] = np.uint64(down) << np.uint64(32) | np.uint64(across)
        for x in range(width):
            packed = np.uint64(leads[x]) << bits | np.uint64(colors[3 * x + 2])
            packed = packed << bits | np.uint64(colors[3 * x + 1])
            before[x + 1] = packed << bits | np.uint64(colors[3 * x])
        running = running_steps = np.uint64(0)
        for x in range(width):
            running, running_steps = running + before[x + 1], running_steps + steps[x + 1]
            before[x + 1], steps[x + 1] = running, running_steps
        begin = np.uint64(0)
        for run in span(runs.first[y], runs.first[y + 1]):
            region, end = of_run[run], np.uint64(runs.end[run])
            pixels = np.int64(end - begin)
            sums[region, AREA] += pixels
            sums[region, DOWN] += pixels * (2 * y + 1)  # positions are doubled, to stay whole
            sums[region, ACROSS] += pixels * np.int64(begin + end)
            while begin < end:
                stop = min(end, begin + np.uint64(MAX_PACKED_RUN))
                both = np.int64(steps[stop] - steps[begin])
                sums[region, STEPS_ACROSS] += both & 0xFFFFFFFF
                sums[region, STEPS_DOWN] += both >> 32
                packed, begin = before[stop] - before[begin], stop
                for k in range(4):
                    sums[region, k] += np.int64(packed >> bits * np.uint64(k)) & 0xFFFF
    return sums


@inlined
def _copy_green(row: np.ndarray, green: np.ndarray) -> None:
    """From a row of BGR bytes, (3 * width,), into (width + 1,), with the last pixel twice."""
    for x in range(len(green) - 1):
        green[x] = row[3 * x + 1]
    green[-1] = green[-2]


@kernel
def _absorb_small(
    classes: np.ndarray, sums: np.ndarray, edges: np.ndarray, lengths: np.ndarray, min_area: float
) -> tuple[np.ndarray, ...]:
    """Merge each piece under `min_area` pixels into the nearest in colour of its own class.

    classes: (pieces,). sums: (pieces, SUMS). edges: (M, 2). lengths: (M,). Returns each piece's
    region, and then those four for the regions.
    """
    count = len(classes)
    host, host_distance = np.arange(count), np.full(count, np.inf)
    area, color = sums[:, AREA].copy(), np.empty((count, 3))
    for i in range(count):
        for k in range(BLUE, RED + 1):
            color[i, k] = sums[i, k] / area[i]
    for e in range(len(edges)):  # without branches, which would be mispredicted
        a, b = np.uint32(edges[e, 0]), np.uint32(edges[e, 1])
        small, large = (a, b) if area[a] < area[b] else (b, a)
        distance = 0.0
        for k in range(3):
            distance += (color[a, k] - color[b, k]) ** 2
        old, least = host[small], host_distance[small]
        nearer = (area[small] < min_area) & (classes[a] == classes[b]) & (distance < least)
        host[small] = old + (np.int64(large) - old) * nearer
        host_distance[small] = min(least, distance if nearer else np.inf)
    merged = np.arange(count).astype(np.uint32)
    for i in range(count):
        join(merged, i, host[i])
    kept = number_sets(merged)
    new_classes, new_sums = np.empty(kept, np.int32), np.zeros((kept, SUMS), np.int64)
    for i in range(count):
        new_classes[merged[i]] = classes[i]
        for k in range(SUMS):
            new_sums[merged[i], k] += sums[i, k]
    found = 0
    for e in range(len(edges)):
        low, high = merged[edges[e, 0]], merged[edges[e, 1]]
        edges[found, 0], edges[found, 1], lengths[found] = low, high, lengths[e]
        found += low != high
    return merged, new_classes, new_sums, edges[:found], lengths[:found]


@kernel
def _paint(runs: Runs, of_run: np.ndarray, values: np.ndarray, flat: np.ndarray) -> None:
    """Write each region's value, (regions + 1,), into `flat`, (1, pixels + PAINTED_AT_ONCE).

    A run spills into the following runs, which are painted after it.
    """
    position = 0
    for y in range(len(runs.first) - 1):
        row = position
        for run in span(runs.first[y], runs.first[y + 1]):
            value, end = splat(values[of_run[run]]), row + runs.end[run]
            while position < end:
                for x in range(0, PAINTED_AT_ONCE, FLOATS):
                    store(flat, 0, position + x, value)
                position += PAINTED_AT_ONCE
            position = end


@functools.lru_cache(8)
def _cells_of_pixels(
    grid: tuple[int, int], image: tuple[int, int], placement: Placement
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The `rows`, `columns`, `widths` and `past` of `_pool_cells`."""
    rows, columns = map(nearest_cells, grid, image, placement)
    widths = np.bincount(columns, minlength=grid[1])
    past = np.arange(1, image[1] + 1) - (np.cumsum(widths) - widths)[columns]
    return rows, columns.astype(np.uint32), widths.astype(np.float32), past.astype(np.float32)


@kernel
def _pool_cells(
    runs: Runs,
    of_run: np.ndarray,
    costs: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    widths: np.ndarray,
    past: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each run's costs, as a difference of sums along its row, to its region's row of `sums`.

    Pixel (y, x) lies in the cell (rows[y], columns[x]), and ends `past[x]` pixels into it.
    `widths` has each column's pixels. costs: (cells, padded classes).
    """
    before = np.empty((len(widths), costs.shape[1]), np.float32)  # the sums left of each cell
    for y in range(len(rows)):
        first_cell = rows[y] * len(widths)
        for k in range(0, costs.shape[1], FLOATS):
            running = splat(np.float32(0))
            for u in range(len(widths) if y == 0 or rows[y] != rows[y - 1] else 0):
                store(before, u, k, running)
                running += load(costs, first_cell + u, k) * widths[u]
            previous = splat(np.float32(0))
            for run in span(runs.first[y], runs.first[y + 1]):
                x, region = np.uint32(runs.end[run] - 1), of_run[run]
                column = np.int64(columns[x])
                running = load(before, column, k) + load(costs, first_cell + column, k) * past[x]
                store(sums, region, k, load(sums, region, k) + (running - previous))
                previous = running


@kernel
def _pool_bilinear(
    runs: Runs, of_run: np.ndarray, odds: np.ndarray, rows: Taps, columns: Taps, sums: np.ndarray
) -> None:
    """Add each pixel's interpolated odds, (rows, columns, K), to its region's row of `sums`."""
    for y in range(len(rows.share)):
        run, top, bottom, down = runs.first[y], rows.before[y], rows.after[y], rows.share[y]
        for x in range(len(columns.share)):
            run += x == runs.end[run]
            left, right, across = columns.before[x], columns.after[x], columns.share[x]
            for k in range(odds.shape[2]):
                upper = between(odds[top, left, k], odds[top, right, k], across)
                lower = between(odds[bottom, left, k], odds[bottom, right, k], across)
                sums[of_run[run], k] += between(upper, lower, down)
