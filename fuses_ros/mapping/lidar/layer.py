"""What the lidar has given a map: the cells in which something stands, and the ground's height."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...geometry.transforms import inverse
from ...settings import MapSettings
from ..grid.classes import ClassTable
from ..grid.odometry import Odometry
from ..grid.tiles import CLASS_BITS, STANDS, Window
from ..roles import FREE
from .clearing import DIRECTIONS, Beams, Clearing, beam_ends, clear_hits
from .cover import Relief
from .hits import HIT, LETHAL_FROM, LOOK_AHEAD, Marking, add_hits
from .labeller import LabelledSweep
from .lookup import rows_of
from .sight import UNSEEN
from .terrain import GROUND, NOTHING, Terrain

REACH_M = 20.0  # unless `max_range` is set
SORT_M = 4.0  # of travel, after which the hits are sorted anew into near and far
FRESH_SECONDS = 1.0  # for which a sweep tells a camera the ground's height
TALLER_M = 0.3  # than nearly all of a passable class's points, from which a thing is none of it
GRASS_SWEEPS = 100  # over which that height is taken
MIN_RETURNS, USUAL_SWEEPS = 0.1, 20  # the share of its usual returns that a 3D sweep must have
MAX_NEAREST_M = 200.0
_NO_LEVELS = np.zeros((1, 2), np.float32)


class LidarLayer:
    """`seconds` is the time of its last sweep."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.odometry, self.seconds = Odometry(), -math.inf
        self._near, self._far = np.empty(0, HIT), np.empty(0, HIT)  # a sweep works on the first
        self._sorted_at = np.full(2, np.inf)
        self._field = np.zeros(DIRECTIONS, bool)
        self._terrain: Terrain | None = None
        self._level = np.eye(4)  # the pose of that terrain's frame
        self._usual_returns = 0.0  # of a 3D sweep
        self._passable_tops: deque[float] = deque(maxlen=GRASS_SWEEPS)  # metres

    def add(self, found: LabelledSweep, classes: ClassTable, settings: MapSettings) -> None:
        """Raises a ValueError for a sweep that shows nothing."""
        _, placed, level, terrain, standing, labels, _ = found
        self._check(found)
        reach, size = float(settings.max_range or REACH_M), settings.resolution
        self._sort(level[:2, 3], LOOK_AHEAD * reach + SORT_M, size)
        # Mark what it meets.
        marking = Marking(rows_of(level / size), size, reach, float(settings.robot_height))
        tables = classes.roles, classes.is_passable
        hits = add_hits(self._near, standing, labels.numbers, labels.confidence, *tables, marking)
        # Clear what it passes through, and what the robot is on.
        to_level, to_cells = np.eye(4), np.vstack([level[:2, [0, 1, 3]] / size, (0, 0, 1)])
        to_level[:2, [0, 1, 3]] = np.linalg.inv(to_cells)[:2]
        to_lidar = inverse(placed.poses.base @ placed.poses.mount.pose) @ level
        poses = rows_of(to_level), rows_of(to_lidar), rows_of(level)
        clearing = Clearing(*poses, size, reach, not terrain)
        ends, has_return = beam_ends(placed.points, standing.kinds, self._field)
        beams = Beams(ends, has_return, self._field)
        clear_hits(hits, beams, terrain.levels if terrain else _NO_LEVELS, clearing)
        is_under = _distances(hits, placed.poses.base[:2, 3], size) <= settings.robot_radius
        self._near = hits[(hits["count"] > 0) & ~is_under]
        self._terrain, self._level = terrain, level
        if classes.is_passable.any():
            is_grass = _of_class(classes.is_passable, labels.numbers) & (standing.kinds > GROUND)
            if is_grass.any():
                self._passable_tops.append(float(np.percentile(standing.heights[is_grass], 95)))

    def relief(self, seconds: float, classes: ClassTable, headroom: float) -> Relief | None:
        """For a camera's frame of this time. None if the lidar has nothing to tell it."""
        terrain = self._terrain if abs(seconds - self.seconds) < FRESH_SECONDS else None
        if not (terrain or len(self._near)):
            return None
        hits, things = self._near, self._near["thing"]
        tops = hits["top"].copy()
        if not terrain:  # neither sensor tells how high a thing is that the camera takes for ground
            tops[_of_class(classes.roles == FREE, things)] = headroom
        kept = ~_of_class(classes.is_passable, things)
        columns = np.column_stack([hits["column"], hits["row"], tops])[kept]
        return Relief(terrain, inverse(self._level), columns)

    def paint(self, states: np.ndarray, window: Window, classes: ClassTable) -> None:
        """Make lethal those of a window's cells in which something stands."""
        passable_top = np.median(self._passable_tops or [-math.inf]) + TALLER_M
        for hits in (self._far, self._near):
            columns, rows = hits["column"] - window.column, hits["row"] - window.row
            inside = (
                (columns >= 0) & (columns < window.width) & (rows >= 0) & (rows < window.height)
            )
            chosen = np.flatnonzero(inside & (hits["count"] >= LETHAL_FROM))
            cells, things = (rows[chosen], columns[chosen]), hits["thing"][chosen]
            # What no camera has seen there is taken to be of the cell's class.
            known = np.where(things == UNSEEN, (states[cells] & CLASS_BITS) - np.uint16(1), things)
            stands = ~_of_class(classes.is_passable, known)
            stands |= hits["top"][chosen] > passable_top
            marks = np.where((things == UNSEEN) & (states[cells] >= STANDS), known, things)
            states[cells] = np.where(stands, STANDS | (marks + np.uint16(1)), states[cells])

    def corners(self) -> np.ndarray:
        """The columns and rows of the lethal cells' extremes: (2, 2), or (0, 2)."""
        hits = np.concatenate([self._near, self._far])
        cells = np.column_stack([hits["column"], hits["row"]])[hits["count"] >= LETHAL_FROM]
        return np.array([cells.min(0), cells.max(0)]) if len(cells) else cells

    def keep_only(self, window: Window) -> None:
        """Forget the far ones outside it."""
        columns, rows = self._far["column"] - window.column, self._far["row"] - window.row
        inside = (columns >= 0) & (columns < window.width) & (rows >= 0) & (rows < window.height)
        self._far = self._far[inside]

    def _check(self, found: LabelledSweep) -> None:
        returns = np.flatnonzero(found.standing.kinds != NOTHING)
        if not (len(returns) or found.sweep.is_open):
            raise ValueError("it has no returns but from the robot itself; is the lidar covered?")
        if found.terrain and len(returns) < MIN_RETURNS * self._usual_returns:
            raise ValueError(
                f"it has {len(returns)} returns, of a usual {self._usual_returns:.0f}; "
                "is the lidar covered?"
            )
        sample = found.standing.places[returns[:: len(returns) // 100 + 1]]
        if len(sample) and (nearest := np.linalg.norm(sample, axis=1).min()) > MAX_NEAREST_M:
            raise ValueError(f"its points are {nearest:.0f} m away or more; are they in metres?")
        self._usual_returns += (len(returns) - self._usual_returns) / USUAL_SWEEPS

    def _sort(self, place: np.ndarray, radius: float, resolution: float) -> None:
        if math.dist(place, self._sorted_at) > SORT_M:
            hits, self._sorted_at = np.concatenate([self._near, self._far]), place
            is_near = _distances(hits, place, resolution) < radius + 2 * resolution
            self._near = hits[is_near]
            self._far = hits[~is_near & (hits["count"] >= LETHAL_FROM)]


def _of_class(table: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """A bool table by class, looked up. It is false for `UNSEEN`."""
    return np.append(table, False).take(numbers, mode="clip")


def _distances(hits: np.ndarray, place: np.ndarray, resolution: float) -> np.ndarray:
    x, y = place / resolution - 0.5
    return resolution * np.sqrt((hits["column"] - x) ** 2 + (hits["row"] - y) ** 2)
