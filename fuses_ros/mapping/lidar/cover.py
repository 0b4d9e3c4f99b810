"""What a lidar tells a camera: how high each cell is, and which pixels show what stands."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._kernels.jit import kernel, span
from ...geometry.projection import project
from ..grid.feet import GroundView, height_at
from ..grid.tiles import Window
from ..roles import FREE, NEITHER, OBSTACLE
from .lookup import Rows, moved, rows_of
from .terrain import BEAM_GAP, Terrain, level_at, locate

STRIDE = 4  # pixels, by which the cover is drawn
PIECE_M = 0.4  # of a thing's height, drawn as one rectangle
SPILL_DEGREES = 2.5  # around a thing, within which a label that stands is taken to be that thing's
ON, NEAR = 1, 2  # the cover's bits


class Relief(NamedTuple):
    terrain: Terrain | None
    to_level: np.ndarray  # (4, 4), from the map's frame to the terrain's
    things: np.ndarray  # (N, 3): the column and row of each cell that stands, and its height

    def raised(self, ground: GroundView, pose: np.ndarray, window: Window) -> GroundView:
        """The view of a window's cells at their own heights. `pose` is the camera's in the map."""
        if not self.terrain:
            return ground
        to_camera = np.zeros((4, 4))
        to_camera[:3, [0, 1, 3]], to_camera[3, 3] = ground.to_camera, 1
        to_level = rows_of(self.to_level @ pose @ to_camera)
        up = tuple(self.to_level[:3, 2].tolist())
        return ground._replace(heights=_heights(self.terrain, to_level, up, *window[:1:-1]))

    def covered(
        self,
        ground: GroundView,
        window: Window,
        labels: np.ndarray,
        roles: np.ndarray,
        is_passable: np.ndarray,
    ) -> np.ndarray:
        """The role of each of the flat `labels`. What the lidar has met is no ground, and needs no
        foot. `roles` and `is_passable` are by label value; the latter's last is for all further.
        """
        cover = _cover(ground, self.things - (window.column, window.row, 0))
        if self.terrain:
            reach = round(ground.lens.matrix[0] * math.radians(SPILL_DEGREES) / STRIDE)
            cover |= NEAR * cv2.dilate(cover, np.ones((2 * reach + 1,) * 2, np.uint8))
        table = np.tile(roles[: len(is_passable)], (ON + NEAR + 1, 1))
        table[ON::2][(table[ON::2] == FREE) & ~is_passable] = NEITHER
        table[NEAR:][table[NEAR:] == OBSTACLE] = NEITHER
        return _looked_up(labels.reshape(-1, ground.lens.width), cover, table).ravel()


@kernel
def _looked_up(labels: np.ndarray, cover: np.ndarray, table: np.ndarray) -> np.ndarray:
    roles, last = np.empty(labels.shape, np.uint8), np.uint64(table.shape[1] - 1)
    for y in range(len(labels)):
        own, covers, found = labels[y], cover[y // STRIDE], roles[y]
        for x in span(0, len(own)):
            found[x] = table[covers[x // np.uint64(STRIDE)], min(np.uint64(own[x]), last)]
    return roles


@kernel
def _heights(
    terrain: Terrain, to_level: Rows, up: tuple[float, ...], rows: int, columns: int
) -> np.ndarray:
    """Of the ground in each cell, above the camera's plane. NaN where it is out of sight.

    `to_level` is from a column and a row on that plane, and `up` is the map's in the level frame.
    """
    (levels, is_hidden), heights = terrain, np.empty((rows, columns), np.float32)
    scale = 1 / up[2]
    for row in range(rows):
        for column in range(columns):
            x, y, z = moved(to_level, column + 0.5, row + 0.5, 0.0)
            sector, place = locate(x - z * scale * up[0], y - z * scale * up[1])
            height = (level_at(levels, sector, place) - z) * scale
            heights[row, column] = np.nan if is_hidden[sector, int(place)] else height
    return heights


@kernel
def _cover(view: GroundView, things: np.ndarray) -> np.ndarray:
    """Each thing as a column from the ground, to where the lidar's next beam passed above it."""
    lens, m, (ux, uy, uz), heights = view.lens, view.to_camera, view.up, view.heights
    cover = np.zeros((lens.height // STRIDE + 1, lens.width // STRIDE + 1), np.uint8)
    for n in range(len(things)):
        column, row = things[n, 0] + 0.5, things[n, 1] + 0.5
        x = m[0, 0] * column + m[0, 1] * row + m[0, 2]
        y = m[1, 0] * column + m[1, 1] * row + m[1, 2]
        z = m[2, 0] * column + m[2, 1] * row + m[2, 2]
        metres = math.sqrt(x * x + y * y + z * z)
        level = height_at(heights, column, row)
        level, tall = level if level == level else 0.0, things[n, 2] + BEAM_GAP * metres
        if z + max(level * uz, (level + tall) * uz) <= 0:
            continue
        pieces, side = int(tall / PIECE_M) + 1, lens.matrix[0] * 0.7 / view.per_metre / metres
        u0 = v0 = np.nan
        for piece in range(pieces + 1):
            h = level + tall * piece / pieces
            u, v = project(lens, x + h * ux, y + h * uy, z + h * uz)
            if u == u and u0 == u0:
                left, right = (min(u, u0) - side) / STRIDE, (max(u, u0) + side) / STRIDE + 1
                top, bottom = min(v, v0) / STRIDE, max(v, v0) / STRIDE + 1
                if right > 0 and bottom > 0 and left < cover.shape[1] and top < len(cover):
                    for line in range(int(max(top, 0)), int(min(bottom, len(cover)))):
                        cover[line, int(max(left, 0)) : int(min(right, cover.shape[1]))] = ON
            u0, v0 = u, v
    return cover
