"""The cells in which the lidar has met something that stands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ..roles import MIN_CONFIDENCE, OBSTACLE
from .lookup import EMPTY, Rows, moved, new_table, row_of
from .sight import UNSEEN
from .terrain import DOUBT, LONE, MIN_STEP_M, STANDS, Standing

HIT = np.dtype(
    [
        ("column", "i8"),
        ("row", "i8"),
        ("count", "f4"),  # sweeps that met it, less those that passed through it
        ("gain", "f4"),  # to that, from the newest sweep
        ("low", "f4"),  # metres above the ground, of its points
        ("top", "f4"),
        ("ground", "f4"),  # z of that ground in the map, when it was last met
        ("met_at", "f4"),  # metres from the lidar, at the nearest
        ("thing", "u2"),  # its class, or `UNSEEN`
        ("fresh", "u2"),  # likewise, by the newest sweep alone
        ("lead", "i4"),  # sweeps by which `thing` leads any other class
    ]
)
# A cell is lethal from this count on. Several points mark it at once, and a lone one by two sweeps.
LETHAL_FROM, MAX_COUNT, MAX_LEAD = 1.5, 5.5, 4
SURE, LIKELY, POSSIBLE = 2.5, 1.0, 0.9
LOOK_AHEAD = 1.25  # of the reach, within which a thing is remembered before it is marked


class Marking(NamedTuple):
    to_cells: Rows  # from the level frame, to the map's in cells
    resolution: float
    reach: float  # metres
    headroom: float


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
    (places, heights, kinds), (to_cells, resolution, reach, headroom) = standing, marking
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
        x, y, z = moved(to_cells, places[i, 0], places[i, 1], places[i, 2])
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
        cell.ground = z * resolution - heights[i]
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
