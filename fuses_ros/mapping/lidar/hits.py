"""The cells in which the lidar has met something that stands. Only the lidar clears them again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..roles import MIN_CONFIDENCE, OBSTACLE
from .body import Spots, spot_of
from .lookup import EMPTY, F, Rows, degrees_of, moved, new_table, row_of
from .sight import UNSEEN
from .terrain import DOUBT, GROUND, LONE, MIN_STEP_M, STANDS, Standing, level_at, locate

HIT = np.dtype(
    [
        ("column", "i8"),
        ("row", "i8"),
        ("count", "f4"),  # sweeps that met it, less those that passed through it
        ("gain", "f4"),  # to that, from the newest sweep
        ("low", "f4"),  # metres above the ground, of its points
        ("top", "f4"),
        ("met_at", "f4"),  # metres from the lidar, at the nearest
        ("thing", "u2"),  # its class, or `UNSEEN`
        ("fresh", "u2"),  # likewise, by the newest sweep alone
        ("spot", "i4"),  # of the body's square, where it was last met
        ("lead", "i4"),  # sweeps by which `thing` leads any other class
    ]
)
# A cell is lethal from this count on. Several points mark it at once, and a lone one by two sweeps.
LETHAL_FROM, MAX_COUNT, MAX_LEAD = 1.5, 3.5, 4
SURE, LIKELY, POSSIBLE = 2.5, 1.0, 0.9
FADE = 0.2  # of a count that is not lethal, in each sweep that does not add to it
NO_ECHO, FROM_AFAR = 0.35, 0.1  # of a sweep, for a beam with no return; and the least for a far one
BLIND_M = 1.0  # within which a thing may give no return
LOOK_AHEAD = 1.25  # of the reach, within which a thing is remembered before it is marked
BEYOND_M = 0.15  # by which a beam must pass a cell
PER_DEGREE = 2  # the beams' directions are kept in bins of half a degree
DIRECTIONS = 360 * PER_DEGREE, 180 * PER_DEGREE


class Marking(NamedTuple):
    to_cells: Rows  # from the level frame, to a column and a row with their fractions
    reach: float  # metres
    headroom: float


class Clearing(NamedTuple):
    to_level: Rows  # from a column and a row, to the level frame's plane
    to_lidar: Rows  # from the level frame
    resolution: float
    reach: float
    is_planar: bool


@kernel
def add_hits(
    hits: np.ndarray,
    standing: Standing,
    numbers: np.ndarray,
    confidence: np.ndarray,
    roles: np.ndarray,
    is_passable: np.ndarray,
    marking: Marking,
) -> np.ndarray:
    """The `HIT`s, with a sweep's points. `numbers` and `confidence` are those points' labels."""
    (places, heights, kinds), (to_cells, reach, headroom) = standing, marking
    chosen, count = np.empty(len(kinds), np.uint32), 0
    for i in range(len(kinds)):
        is_high = (kinds[i] > DOUBT) | ((kinds[i] == DOUBT) & (heights[i] > MIN_STEP_M))
        is_near = places[i, 0] ** 2 + places[i, 1] ** 2 < (LOOK_AHEAD * reach) ** 2
        chosen[count] = i
        count += is_high & is_near & (heights[i] <= headroom)
    cells, table, size = np.empty(len(hits) + count, HIT), new_table(len(hits) + count), len(hits)
    for n in range(size):
        cells[n] = hits[n]
        cells[n].gain, cells[n].fresh, key = 0, UNSEEN, (hits[n].column << 32) + hits[n].row
        entry = row_of(table, key)
        table[entry, 0], table[entry, 1] = key, n
    for i in chosen[:count]:
        x, y, _ = moved(to_cells, places[i, 0], places[i, 1], places[i, 2])
        column, row = math.floor(x), math.floor(y)
        entry = row_of(table, (column << 32) + row)
        if table[entry, 1] == EMPTY:
            table[entry, 0], table[entry, 1], cell = (column << 32) + row, size, cells[size]
            cell.column, cell.row, cell.count, cell.gain, cell.lead = column, row, 0, 0, 0
            cell.low, cell.top, cell.met_at, size = np.inf, -np.inf, np.inf, size + 1
            cell.thing = cell.fresh = UNSEEN
        cell, metres = cells[table[entry, 1]], math.sqrt(places[i, 0] ** 2 + places[i, 1] ** 2)
        number = numbers[i] if confidence[i] >= MIN_CONFIDENCE else UNSEEN
        is_thing = number != UNSEEN and roles[number] == OBSTACLE
        gain = SURE if kinds[i] == STANDS else LIKELY if kinds[i] == LONE or is_thing else POSSIBLE
        cell.gain, cell.met_at = (
            max(cell.gain, gain if metres < reach else POSSIBLE),
            min(cell.met_at, metres),
        )
        cell.spot = spot_of(places[i, 0], places[i, 1])
        cell.low, cell.top = min(cell.low, heights[i]), max(cell.top, heights[i])
        if is_thing or cell.fresh == UNSEEN or (number != UNSEEN and is_passable[cell.fresh]):
            cell.fresh = number
    for cell in cells[:size]:
        grown = cell.count + cell.gain if cell.gain >= LIKELY else max(cell.count, cell.gain)
        cell.count = min(grown, MAX_COUNT)
        if cell.fresh != UNSEEN:
            cell.lead = min(cell.lead + 1, MAX_LEAD) if cell.fresh == cell.thing else cell.lead - 1
            # One sweep is enough to show a thing in tall grass.
            if cell.lead <= 0 or (is_passable[cell.thing] and not is_passable[cell.fresh]):
                cell.thing, cell.lead = cell.fresh, 1
    return cells[:size]


@kernel
def beams_of(points: np.ndarray, kinds: np.ndarray, field: np.ndarray) -> np.ndarray:
    """By direction: the nearest return that is not ground, and the farthest of any.

    It adds their directions to `field`, which has those in which the lidar is known to see.
    """
    ends = np.zeros((*DIRECTIONS, 2), np.float32)  # the first is inverted, so that 0 is none
    flat, bins, ranges = points.ravel(), np.empty(len(kinds), np.int32), np.empty(len(kinds), F)
    for i in range(len(kinds)):  # a loop of its own is done in vectors
        around, up, ranges[i] = _direction(flat[3 * i], flat[3 * i + 1], flat[3 * i + 2])
        bins[i] = np.int32(around) * np.int32(DIRECTIONS[1]) + np.int32(up)
    pairs, seen = ends.reshape(-1, 2), field.ravel()
    for i, metres in enumerate(ranges):
        if metres < np.inf:
            k = np.uint32(bins[i])
            seen[k], pairs[k, 1] = True, max(pairs[k, 1], metres)
            pairs[k, 0] = max(pairs[k, 0], F(kinds[i] != GROUND) / metres)
    return ends


@kernel
def clear_hits(
    hits: np.ndarray,
    ends: np.ndarray,
    field: np.ndarray,
    levels: np.ndarray,
    spots: Spots,
    clearing: Clearing,
) -> None:
    """Lower the count of each that the sweep has not met, but has passed through."""
    to_level, to_lidar, resolution, reach, is_planar = clearing
    is_part, is_vacant = spots
    for hit in hits:
        if hit.gain:
            continue
        hit.count -= FADE * (hit.count < LETHAL_FROM)
        x, y, _ = moved(to_level, hit.column + 0.5, hit.row + 0.5, 0.0)
        distance = math.sqrt(x * x + y * y)
        if is_part[hit.spot] & is_vacant[spot_of(x, y)]:  # it was the robot, before that was known
            hit.count = 0
        if distance > LOOK_AHEAD * reach:
            continue
        sector, place = locate(x, y)
        level = 0.0 if is_planar else level_at(levels, sector, place)
        a, b, c = moved(to_lidar, x, y, level + hit.low)
        first, lowest, near = _direction(a, b, 0.0 if is_planar else c)
        a, b, c = moved(to_lidar, x, y, level + hit.top)
        last, highest, far = _direction(a, b, 0.0 if is_planar else c)
        # From farther than it was met, beams may pass a thing that is still there.
        weight = min(max((1.5 * hit.met_at / distance) ** 4, FROM_AFAR), 1.0)
        trim = 0 if is_planar or weight == 1 else 1
        last = last if abs(last - first) < DIRECTIONS[0] / 2 else first
        side = 1 + PER_DEGREE * math.degrees(resolution / 2 / max(distance, resolution))
        beyond, nearest, farthest, is_in_field = (
            max(near, far) + BEYOND_M + resolution,
            0.0,
            0.0,
            False,
        )
        for around in range(int(min(first, last) - side), int(max(first, last) + side) + 1):
            turn = np.uint32(around % DIRECTIONS[0])
            for up in range(int(min(lowest, highest)), int(max(lowest, highest)) + 1 - trim):
                nearest, farthest = (
                    max(nearest, ends[turn, up, 0]),
                    max(farthest, ends[turn, up, 1]),
                )
                is_in_field |= field[turn, up]
            if nearest * beyond > 1:
                break
        if nearest * beyond > 1:
            continue
        if farthest > beyond:
            hit.count -= weight
        elif is_in_field and not farthest and distance > BLIND_M:
            hit.count -= weight * NO_ECHO


@inlined
def _direction(x: float, y: float, z: float) -> tuple[float, float, float]:
    """A point's bins around the lidar and up from its nadir, with fractions; and its range."""
    square = x * x + y * y
    up = min((degrees_of(z, math.sqrt(square)) + F(90.25)) * F(PER_DEGREE), F(DIRECTIONS[1] - 1))
    return (degrees_of(y, x) + F(180)) * F(PER_DEGREE), up, math.sqrt(square + z * z) + F(1e-6)
