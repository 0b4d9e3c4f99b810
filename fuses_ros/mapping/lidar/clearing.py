"""Which remembered hits a sweep's beams have passed through."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from .hits import LETHAL_FROM, LOOK_AHEAD, MAX_COUNT
from .lookup import F, Rows, degrees_of, moved
from .terrain import GROUND, level_at, locate

FADE = 0.2  # of a count that is not lethal, in each sweep that does not add to it
NO_ECHO, FROM_AFAR = 0.35, 0.1  # of a sweep, for a beam with no return; and the least for a far one
BLIND_M = 1.0  # within which a thing may give no return
BEYOND_M = 0.15  # by which a beam must pass a cell
SCAN_M = 0.1  # by which a 2D scan may pass above or below where it met a thing, and count
PER_DEGREE = 2  # the beams' directions are kept in bins of half a degree
DIRECTIONS = 360 * PER_DEGREE, 180 * PER_DEGREE  # around the lidar, and up from its nadir


class Beams(NamedTuple):
    ends: np.ndarray  # by direction: one over the nearest range that is no ground, and the farthest
    has_return: np.ndarray  # by the bin around the lidar
    field: np.ndarray  # by direction: whether any sweep has had a return there


class Clearing(NamedTuple):
    to_level: Rows  # from a column and a row, to the level frame's plane
    to_lidar: Rows  # from the level frame
    to_map: Rows  # likewise
    resolution: float
    reach: float
    is_planar: bool


@kernel
def beam_ends(
    points: np.ndarray, kinds: np.ndarray, field: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first two of a sweep's `Beams`. It adds to `field`."""
    ends, has_return = np.zeros((*DIRECTIONS, 2), F), np.zeros(DIRECTIONS[0], np.bool_)
    flat, bins, ranges = points.ravel(), np.empty(len(kinds), np.int32), np.empty(len(kinds), F)
    for i in range(len(kinds)):  # a loop of its own is done in vectors
        around, up, ranges[i] = _direction(flat[3 * i], flat[3 * i + 1], flat[3 * i + 2])
        bins[i] = np.int32(around) * np.int32(DIRECTIONS[1]) + np.int32(up)
    pairs, seen = ends.reshape(-1, 2), field.ravel()
    for i, metres in enumerate(ranges):
        if metres < np.inf:
            k = np.uint32(bins[i])
            seen[k] = has_return[k // DIRECTIONS[1]] = True
            pairs[k, 0] = max(pairs[k, 0], F(kinds[i] != GROUND) / metres)
            pairs[k, 1] = max(pairs[k, 1], metres)
    return ends, has_return


@kernel
def clear_hits(hits: np.ndarray, beams: Beams, levels: np.ndarray, clearing: Clearing) -> None:
    """Lower the count of each `HIT` that the sweep has not met, but has passed through."""
    to_level, to_lidar, to_map, resolution, reach, is_planar = clearing
    has_any_return = beams.has_return.any()
    for hit in hits:
        if hit.gain:
            continue
        hit.count -= FADE * (hit.count < LETHAL_FROM)
        x, y, _ = moved(to_level, hit.column + 0.5, hit.row + 0.5, 0.0)
        distance = math.sqrt(x * x + y * y)
        if distance > LOOK_AHEAD * reach:
            continue
        level = 0.0
        if not is_planar:  # from near by, a crate's top may pass for the ground
            sector, place = locate(x, y)
            earlier = (hit.ground - moved(to_map, x, y, 0.0)[2]) / to_map[10]
            level = min(level_at(levels, sector, place), earlier)
        low, top = moved(to_lidar, x, y, level + hit.low), moved(to_lidar, x, y, level + hit.top)
        if is_planar and not min(low[2], top[2]) - SCAN_M < 0 < max(low[2], top[2]) + SCAN_M:
            continue
        first = _direction(low[0], low[1], low[2] * (not is_planar))
        last = _direction(top[0], top[1], top[2] * (not is_planar))
        # From farther than it was met, beams may pass a thing that is still there.
        weight = min(max((1.5 * hit.met_at / distance) ** 4, FROM_AFAR), 1.0)
        side = 1 + PER_DEGREE * math.degrees(resolution / 2 / max(distance, resolution))
        trim, beyond = weight < 1 and not is_planar, max(first[2], last[2]) + BEYOND_M + resolution
        nearest, farthest, is_in_field, works = _ends_between(beams, first, last, side, trim)
        if nearest < beyond:
            continue
        # No return may as well be a covered lidar. A scan with none clears only what passed by.
        works = has_any_return or hit.count < MAX_COUNT if is_planar else works
        if farthest > beyond:
            hit.count -= weight
        elif is_in_field and works and not farthest and distance > BLIND_M:
            hit.count -= weight * NO_ECHO


@inlined
def _ends_between(
    beams: Beams, first: tuple[float, ...], last: tuple[float, ...], side: float, trim: int
) -> tuple[float, float, bool, bool]:
    """Of the beams between two directions and `side` bins beside them, less `trim` at the top.

    The nearest range that is no ground, and the farthest; whether any is in the lidar's field; and
    whether it has returns above or below them.
    """
    (ends, has_return, field), nearness, farthest = beams, 0.0, 0.0
    other = last[0] if abs(last[0] - first[0]) < DIRECTIONS[0] / 2 else first[0]
    is_in_field = works = False
    for around in range(int(min(first[0], other) - side), int(max(first[0], other) + side) + 1):
        turn = np.uint32(around % DIRECTIONS[0])
        works |= has_return[turn]
        for up in range(int(min(first[1], last[1])), int(max(first[1], last[1])) + 1 - trim):
            nearness, farthest = max(nearness, ends[turn, up, 0]), max(farthest, ends[turn, up, 1])
            is_in_field |= field[turn, up]
    return 1 / (nearness + 1e-9), farthest, is_in_field, works


@inlined
def _direction(x: float, y: float, z: float) -> tuple[float, float, float]:
    """A point's two bins, with their fractions; and its range."""
    square = x * x + y * y
    up = min((degrees_of(z, math.sqrt(square)) + F(90.25)) * F(PER_DEGREE), F(DIRECTIONS[1] - 1))
    return (degrees_of(y, x) + F(180)) * F(PER_DEGREE), up, math.sqrt(square + z * z) + F(1e-6)
