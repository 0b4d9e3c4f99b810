"""A spinning lidar in the synthetic street, which traces its beams to the street's drawings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .scenery import BLOCK_M, EMPTY, Drawing

ABOVE_CAMERA_M, RANGE_M, TURN_SECONDS = 0.3, 45.0, 0.05
ELEVATIONS, COLUMNS = np.radians(np.linspace(8, -23, 32)), 720
POINT = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("ring", "u2"), ("time", "f4")])


class Card(NamedTuple):
    """An upright drawing. One along the street has no `ahead`; it is `across` from the lidar."""

    art: Drawing
    across: float  # metres to the right, of its middle
    ahead: float | None = None
    speed: float = 0.0  # at which it draws away


def trace(cards: Sequence[Card], height: float, travelled: float, speed: float) -> np.ndarray:
    """The turn that ends now, as an image of `POINT`s with x ahead and z up. Times are negative."""
    turn = (np.arange(COLUMNS) + 0.5) / COLUMNS
    seconds, slopes = (turn - 1) * TURN_SECONDS, np.tan(ELEVATIONS)[:, None]
    ahead, right = -np.cos(2 * np.pi * turn), -np.sin(2 * np.pi * turn)
    to_ground = np.divide(-height, slopes, np.full_like(slopes, np.inf), where=slopes < 0)
    nearest = np.tile(to_ground, COLUMNS)  # seen from above
    for art, across, distance, drift in cards:
        if distance is None:
            metres = across / right
            along = (travelled + speed * seconds + metres * ahead) % BLOCK_M
        else:
            metres = (distance + drift * seconds) / ahead
            along = metres * right - across + art.labels.shape[1] / art.per_metre / 2
        columns = np.floor(along * art.per_metre).astype(int)
        (met,) = np.nonzero((metres > 0) & (columns >= 0) & (columns < art.labels.shape[1]))
        rows = np.floor((height + slopes * metres[met]) * art.per_metre).astype(int)
        is_solid = (rows >= 0) & (rows < len(art.labels))
        is_solid &= art.labels[::-1][rows * is_solid, columns[met]] != EMPTY
        nearest[:, met] = np.minimum(nearest[:, met], np.where(is_solid, metres[met], np.inf))
    nearest[nearest > RANGE_M] = np.nan
    points = np.empty(nearest.shape, POINT)
    points["x"], points["y"], points["z"] = nearest * ahead, -nearest * right, nearest * slopes
    points["ring"], points["time"] = np.arange(len(slopes))[:, None], seconds
    return points
