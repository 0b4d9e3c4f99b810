"""An image as runs of equal pixels along its rows: its connected pieces, and which of them touch.

There are some nine times fewer runs than pixels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel, span
from ..simd import FLOATS, differing, load, lowest_bit
from .sets import join, number_sets

CLASS_BITS = 10  # a run's key is its superpixel, then its class in this many bits
PAIR_SLOTS = 4096  # in the cache of touching pairs, which merges nearly all repeats


class Runs(NamedTuple):
    """Row y holds the runs `first[y]:first[y + 1]`; run r ends before the column `end[r]`."""

    first: np.ndarray
    end: np.ndarray


@kernel
def find_runs(
    superpixels: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut two padded images, (height, width + FLOATS), into runs in which neither changes.

    Returns `Runs.first`, `Runs.end` and each run's key.
    """
    height, width = superpixels.shape[0], superpixels.shape[1] - FLOATS
    first, count = np.zeros(height + 1, np.int64), np.uint64(0)
    end, keys = np.empty(height * width, np.int32), np.empty(height * width, np.int32)
    for y in range(height):
        for start in range(0, width - 1, 64):
            # A bit for each of the next 64 pixels whose right neighbour differs from it.
            changes, pixels = np.uint64(0), min(64, width - 1 - start)
            for x in range(start, start + pixels, FLOATS):
                lanes = differing(load(superpixels, y, x), load(superpixels, y, x + 1))
                lanes |= differing(load(column, y, x), load(column, y, x + 1))
                changes |= lanes << np.uint64(x - start)
            changes &= ~np.uint64(0) >> np.uint64(64 - pixels)
            while changes:
                last = np.uint64(start) + lowest_bit(changes)
                end[count] = last + np.uint64(1)
                keys[count] = superpixels[y, last] << CLASS_BITS | column[y, last]
                changes, count = changes & (changes - np.uint64(1)), count + np.uint64(1)
        end[count] = width
        keys[count] = superpixels[y, width - 1] << CLASS_BITS | column[y, width - 1]
        count += np.uint64(1)
        first[y + 1] = count
    return first, end[:count], keys[:count]


@inlined
def _overlaps(runs: Runs, y: int, found: np.ndarray) -> np.uint64:
    """List the runs of row y - 1 and of row y that overlap, and for how many pixels; count them."""
    above, below = np.uint64(runs.first[max(y - 1, 0)]), np.uint64(runs.first[y])
    count, begin, stop = np.uint64(0), 0, np.uint64(runs.first[y + (y > 0)])
    while below < stop:
        upper, lower = runs.end[above], runs.end[below]
        found[count, 0], found[count, 1], found[count, 2] = above, below, min(upper, lower) - begin
        above, below = above + np.uint64(upper <= lower), below + np.uint64(lower <= upper)
        count, begin = count + np.uint64(1), min(upper, lower)
    return count


class _Pairs(NamedTuple):
    """Pairs of pieces that touch, as they are found. A pair may come more than once."""

    edges: np.ndarray
    lengths: np.ndarray
    cache: np.ndarray  # (PAIR_SLOTS, 2): a recent pair as one number, and its row in `edges`
    used: np.ndarray  # (1,): how many rows are


@inlined
def _new_pairs(runs: int) -> _Pairs:
    edges, lengths = np.empty((3 * runs, 2), np.int32), np.empty(3 * runs)
    return _Pairs(edges, lengths, np.full((PAIR_SLOTS, 2), -1), np.zeros(1, np.uint64))


@inlined
def _touch(pairs: _Pairs, a: int, b: int, length: int) -> None:
    low, high = np.int64(min(a, b)), np.int64(max(a, b))
    slot = np.uint64((low * 1237 + high) & (PAIR_SLOTS - 1))
    if pairs.cache[slot, 0] != low << 32 | high:
        row = pairs.used[0]
        pairs.cache[slot, 0], pairs.cache[slot, 1] = low << 32 | high, row
        pairs.edges[row, 0], pairs.edges[row, 1], pairs.lengths[row] = low, high, 0.0
        pairs.used[0] = row + np.uint64(1)
    pairs.lengths[np.uint64(pairs.cache[slot, 1])] += length


@inlined
def _touch_row(
    pairs: _Pairs, runs: Runs, y: int, of_run: np.ndarray, overlaps: np.ndarray, count: int
) -> None:
    """Add the borders within row y, and those of the first `count` overlaps."""
    for run in span(runs.first[y] + 1, runs.first[y + 1]):
        _touch(pairs, of_run[run - np.uint64(1)], of_run[run], 1)
    for n in range(count):
        _touch(pairs, of_run[overlaps[n, 0]], of_run[overlaps[n, 1]], overlaps[n, 2])


@inlined
def _without_loops(pairs: _Pairs, renamed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges and lengths between pieces that are still two after they are renamed."""
    edges, kept = pairs.edges, 0
    for e in range(pairs.used[0]):
        a, b = renamed[edges[e, 0]], renamed[edges[e, 1]]
        edges[kept, 0], edges[kept, 1], pairs.lengths[kept] = a, b, pairs.lengths[e]
        kept += a != b
    return edges[:kept], pairs.lengths[:kept]


@kernel
def connect(runs: Runs, keys: np.ndarray) -> tuple[np.ndarray, ...]:
    """Join overlapping runs with equal keys, (runs,), into pieces, and find their borders.

    Returns each run's piece, each piece's key, the edges (M, 2) and their lengths in pixels.
    """
    of_run, parent = np.empty(len(keys), np.uint32), np.empty(len(keys), np.uint32)
    piece_keys, overlaps = np.empty_like(keys), np.empty((2 * runs.end[-1], 3), np.uint32)
    pairs, pieces, unset = _new_pairs(len(keys)), np.uint32(0), np.uint32(2**32 - 1)
    for y in range(len(runs.first) - 1):
        of_run[runs.first[y] : runs.first[y + 1]] = unset
        borders = np.uint64(0)
        for n in range(_overlaps(runs, y, overlaps)):
            above, below, length = overlaps[n, 0], overlaps[n, 1], overlaps[n, 2]
            same, own = keys[above] == keys[below], of_run[below]
            if same & (own != unset) & (own != of_run[above]):
                join(parent, own, of_run[above])
            of_run[below] = of_run[above] if same else own
            overlaps[borders, 0], overlaps[borders, 1], overlaps[borders, 2] = above, below, length
            borders += np.uint64(not same)
        for run in span(runs.first[y], runs.first[y + 1]):
            if of_run[run] == unset:
                of_run[run], parent[pieces], piece_keys[pieces] = pieces, pieces, keys[run]
                pieces += np.uint32(1)
        _touch_row(pairs, runs, y, of_run, overlaps, borders)
    count = number_sets(parent[:pieces])
    for piece in range(pieces):
        piece_keys[parent[piece]] = piece_keys[piece]
    for run in range(len(keys)):
        of_run[run] = parent[of_run[run]]
    edges, lengths = _without_loops(pairs, parent)
    return of_run, piece_keys[:count], edges, lengths


@kernel
def find_borders(runs: Runs, of_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges (M, 2) and their lengths in pixels, given each run's region."""
    pairs, overlaps = _new_pairs(len(of_run)), np.empty((2 * runs.end[-1], 3), np.uint32)
    for y in range(len(runs.first) - 1):
        _touch_row(pairs, runs, y, of_run, overlaps, _overlaps(runs, y, overlaps))
    return _without_loops(pairs, np.arange(len(of_run)))
