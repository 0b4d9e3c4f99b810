"""Which of a sweep's points are on the robot itself."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._kernels.jit import inlined, kernel
from .terrain import MIN_STEP_M

CORE_M = 0.5  # around the base and the lidar, and between them
REACH_M, SPOT_M = 1.5, 0.05  # of the square around the lidar in which further parts are learned
SIDE = round(2 * REACH_M / SPOT_M)
LEARNED_AFTER_M, MEMORY_M = 0.3, 50.0  # of travel
MIN_SHARE = 0.7  # of that travel, for which a part's spot has had points


class Spots(NamedTuple):
    """Each has a bool for each spot of that square, and a last one for all outside it."""

    is_part: np.ndarray
    is_vacant: np.ndarray  # in this sweep


class Body:
    """What is near the base, and what has come along for most of the way."""

    def __init__(self) -> None:
        self._shares, self._travelled = np.zeros(SIDE**2 + 1, np.float32), 0.0

    def find(
        self, places: np.ndarray, base: np.ndarray, radius: float, metres: float
    ) -> tuple[np.ndarray, Spots]:
        """A bool for each point. `places` and `base` are in the level frame, and `metres` have been
        travelled since the last sweep.
        """
        is_part = (self._shares > MIN_SHARE) & (self._travelled > LEARNED_AFTER_M)
        is_body, filled = _on_body(places, base[0], base[1], max(float(radius), CORE_M), is_part)
        near = cv2.dilate(filled[:-1].reshape(SIDE, SIDE), np.ones((3, 3), np.uint8)).ravel()
        if metres:
            self._travelled = min(self._travelled + metres, MEMORY_M)
            self._shares[:-1] += metres / self._travelled * (near - self._shares[:-1])
        return is_body, Spots(is_part, np.append(near == 0, False))


@inlined
def spot_of(x: float, y: float) -> int:
    """Of a place in the level frame. -1 outside the square."""
    is_inside = max(abs(x), abs(y)) < REACH_M - 1e-6
    return int((y + REACH_M) / SPOT_M) * SIDE + int((x + REACH_M) / SPOT_M) if is_inside else -1


@kernel
def _on_body(
    places: np.ndarray, base_x: float, base_y: float, radius: float, is_part: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Also which spots have points above the ground."""
    is_body, filled = np.zeros(len(places), np.bool_), np.zeros(len(is_part), np.uint8)
    square = base_x**2 + base_y**2
    reach = max(REACH_M, math.sqrt(square) + radius)
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        if not (abs(x) < reach and abs(y) < reach):
            continue
        along = min(max((x * base_x + y * base_y) / (square + 1e-9), 0.0), 1.0)
        is_body[i] = (x - along * base_x) ** 2 + (y - along * base_y) ** 2 < radius**2
        if places[i, 2] > MIN_STEP_M:
            filled[spot_of(x, y)] = 1
            is_body[i] |= is_part[spot_of(x, y)]
    return is_body, filled
