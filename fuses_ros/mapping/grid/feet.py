"""Sightings from a camera alone, through the ground's plane.

A cell is ground if its pixel is. A standing thing is seen only at its *foot*, where it rises from
ground that is nearer to the camera. What it hides is not seen at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from ...geometry.projection import Lens, pixel_of
from ..roles import FREE, MASKED, OBSTACLE
from .sightings import BEHIND, BEHIND_M, GROUND, NEAR_FOOT, STANDING, Sightings, note
from .tiles import STANDS

BEARINGS = 1024
STEP = math.radians(0.25)  # between two samples of a bearing, by their angle below the horizon
STRIDE = 12  # samples, by which a bearing is searched for where it enters the image
FOOT_M, FOOT_CELLS = 0.15, 2.0  # a foot is at least so deep, so that two sightings overlap
MAX_DEPTH = 0.1  # a thing is taken to be as deep as it is wide, up to this share of its distance
# Farther off, a shadow and a road's camber put a car's foot well before the car. So a wide thing
# may be deeper, and begin later, by these shares of its distance past `FLAT_M`. Tuned on KITTI.
FLAT_M, FAR_DEPTH, FAR_SHIFT = 4.0, 0.3, 0.14
PITCH_ERROR = math.radians(0.3)  # by which a foot's place may differ from frame to frame
# A bearing along a thing's side meets it above its foot. Then one of so many bearings beside it
# meets the thing nearer by more than this factor.
SIDE_BEARINGS, SIDE_FACTOR = 3, 1.15
OUT_OF_VIEW = 255
_TURNS = np.exp(2j * np.pi * np.arange(BEARINGS) / BEARINGS)


class GroundView(NamedTuple):
    """A camera over a plane. Places on it are in cells, from a window's corner."""

    lens: Lens
    to_camera: np.ndarray  # (3, 3): takes (column, row, 1) to metres in the optical frame
    column: float  # of the point below the camera
    row: float
    eye: float  # the camera's height, in cells
    reach: float  # the greatest distance that counts, in cells
    per_metre: float  # cells
    up: tuple[float, ...]  # the map's, in the optical frame
    heights: (
        np.ndarray
    )  # float32 metres above the plane, by row and column; (1, 1) if all are alike


@kernel
def see_ground(
    view: GroundView, labels: np.ndarray, roles: np.ndarray, cells: np.ndarray, seen: Sightings
) -> int:
    """Give each cell in reach its pixel, if that is ground. Returns how many cells are in view.

    `labels` is flat, and `roles` is by label value. A hidden cell of `cells` that was seen only
    once forgets that, or two wrong frames would in the end show the ground behind every wall.
    """
    m, lens, kinds, pixels, in_view = view.to_camera, view.lens, seen.kind, seen.pixel, 0
    up = view.up
    for row in range(len(kinds)):
        y, levels = row + 0.5, view.heights[min(row, len(view.heights) - 1)]
        half = math.sqrt(max(view.reach**2 - (y - view.row) ** 2, 0.0))
        first, end = max(int(view.column - half), 0), min(int(view.column + half), kinds.shape[1])
        a, b, c = m[0, 1] * y + m[0, 2], m[1, 1] * y + m[1, 2], m[2, 1] * y + m[2, 2]
        for column in range(first, end):
            x, h = column + 0.5, levels[min(column, len(levels) - 1)]
            across, down = m[0, 0] * x + a + h * up[0], m[1, 0] * x + b + h * up[1]
            pixel = pixel_of(lens, across, down, m[2, 0] * x + c + h * up[2])
            if pixel < 0:
                continue
            in_view += 1
            if roles[labels[pixel]] == FREE and kinds[row, column] < STANDING:
                kinds[row, column], pixels[row, column] = max(kinds[row, column], GROUND), pixel
            elif cells[row, column].sightings == 1:
                cells[row, column].sightings = 0
                cells[row, column].first_votes = 0
    return in_view


@kernel
def see_feet(
    view: GroundView, labels: np.ndarray, roles: np.ndarray, cells: np.ndarray, seen: Sightings
) -> None:
    """Note each foot, and the ground just before it. `cells` are the window's, as they were."""
    lowest = math.atan2(view.eye, view.reach)
    distances = view.eye / np.tan(np.arange(math.pi / 2 - STEP, lowest - STEP, -STEP))
    polar = np.full((BEARINGS, len(distances)), OUT_OF_VIEW, np.uint8)
    entries = np.full(BEARINGS, len(distances))
    for bearing in range(BEARINGS):
        entries[bearing] = _sample(view, labels, roles, bearing, distances, polar[bearing])
    for bearing in range(BEARINGS):
        ray, entry = polar[bearing], entries[bearing]
        for step in range(entry, len(distances) - 1):
            if ray[step] != OBSTACLE or ray[step + 1] == FREE:
                continue
            if step == entry:
                # Its foot is below the view. Unless the map has that, it may be anywhere there.
                if _is_explained(view, cells, bearing, distances[step]):
                    continue
                distance = distances[step]
            elif ray[step - 1] == FREE and not _is_side(polar, distances, bearing, step):
                distance = _border(
                    view, labels, roles, bearing, distances[step - 1], distances[step]
                )
            else:
                continue
            pixel = _pixel(view, bearing, distances[step + (ray[step + 1] == OBSTACLE)])
            _note_foot(
                view, seen, bearing, distance, _depth(view, polar, distances, bearing, step), pixel
            )


@inlined
def _pixel(view: GroundView, bearing: int, distance: float) -> int:
    turn, m, up, heights = _TURNS[bearing], view.to_camera, view.up, view.heights
    x, y = view.column + distance * turn.real, view.row + distance * turn.imag
    h = height_at(heights, x, y)
    across = m[0, 0] * x + m[0, 1] * y + m[0, 2] + h * up[0]
    down = m[1, 0] * x + m[1, 1] * y + m[1, 2] + h * up[1]
    return pixel_of(view.lens, across, down, m[2, 0] * x + m[2, 1] * y + m[2, 2] + h * up[2])


@inlined
def height_at(heights: np.ndarray, column: float, row: float) -> float:
    """Of the nearest cell that a view's `heights` has."""
    y, x = min(max(row, 0.0), len(heights) - 1), min(max(column, 0.0), heights.shape[1] - 1)
    return heights[np.uint32(y), np.uint32(x)]


@inlined
def _sample(
    view: GroundView,
    labels: np.ndarray,
    roles: np.ndarray,
    bearing: int,
    distances: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill in the roles along a bearing. Returns the first sample that is in view and unmasked."""
    found, entry = 0, len(distances)
    while found < len(distances) and _pixel(view, bearing, distances[found]) < 0:
        found += STRIDE
    for step in range(max(found - STRIDE, 0), len(distances)):
        pixel = _pixel(view, bearing, distances[step])
        if pixel >= 0:
            out[step] = roles[labels[pixel]]
            entry = entry if out[step] == MASKED else min(entry, step)
        elif step > found:
            break
    return entry


@inlined
def _is_side(polar: np.ndarray, distances: np.ndarray, bearing: int, step: int) -> bool:
    nearer = step - 2
    while nearer > 0 and distances[nearer] * SIDE_FACTOR > distances[step]:
        nearer -= 1
    count = 0
    for near in range(bearing - SIDE_BEARINGS, bearing + SIDE_BEARINGS + 1):
        count += polar[near & (BEARINGS - 1), max(nearer, 0)] == OBSTACLE
    return count > 0


@inlined
def _depth(
    view: GroundView, polar: np.ndarray, distances: np.ndarray, bearing: int, step: int
) -> float:
    """Of the thing that has this foot: no more than its width, nor than what it hides."""
    top, count, turn = step, 1, 2 * math.pi / BEARINGS
    share = MAX_DEPTH + FAR_DEPTH * max(1 - FLAT_M * view.per_metre / distances[step], 0.0)
    deepest = distances[step] * (1 + share)
    while top + 1 < len(distances) and distances[top] < deepest:
        if polar[bearing, top + 1] != OBSTACLE:
            break
        top += 1
    for side in (-1, 1):
        near = bearing + side
        while count * turn < share and polar[near & (BEARINGS - 1), top] == OBSTACLE:
            count, near = count + 1, near + side
    return min(min(distances[top], deepest) - distances[step], count * turn * distances[step])


@inlined
def _border(
    view: GroundView, labels: np.ndarray, roles: np.ndarray, bearing: int, near: float, far: float
) -> float:
    """Where the ground ends between two distances, to a fraction of a pixel."""
    for _ in range(4):
        middle = (near + far) / 2
        is_ground = roles[labels[max(_pixel(view, bearing, middle), 0)]] == FREE
        near, far = (middle, far) if is_ground else (near, middle)
    return far


@inlined
def _is_explained(view: GroundView, cells: np.ndarray, bearing: int, distance: float) -> bool:
    """Whether something stands in the map on this bearing, or beside it, before a distance."""
    turn, count, side = _TURNS[bearing], 0, max(int(0.15 * view.per_metre), 1)
    for along in range(int(distance) + 1):
        for across in range(-side, side + 1):
            place = turn * complex(along, across)
            x, y = view.column + place.real, view.row + place.imag
            if 0 <= x < cells.shape[1] and 0 <= y < cells.shape[0]:
                count += cells[int(y), int(x)].state >= STANDS
    return count > 0


@inlined
def _note_foot(
    view: GroundView, seen: Sightings, bearing: int, distance: float, depth: float, pixel: int
) -> None:
    turn, half_width = _TURNS[bearing], distance * math.pi / BEARINGS
    doubt = 1 + PITCH_ERROR * (distance**2 + view.eye**2) / view.eye
    depth, strips = max(depth, FOOT_M * view.per_metre, FOOT_CELLS), int(2 * half_width) + 1
    shift = FAR_SHIFT * (distance - FLAT_M * view.per_metre)
    first = int(2 * max(min(shift, depth - 2 * FOOT_CELLS, depth / 2), 0.0))
    for step in range(-int(2 * doubt), int(2 * depth)):
        along = distance + step / 2
        for strip in range(strips if step >= first else 0):
            place = turn * complex(along, half_width * ((2 * strip + 1) / strips - 1))
            note(seen, view.column + place.real, view.row + place.imag, STANDING, pixel)
        for across in (-1.0, 0.0, 1.0):
            place = turn * complex(along, across)
            note(seen, view.column + place.real, view.row + place.imag, NEAR_FOOT, -1)
    for step in range(int(2 * depth), int(2 * BEHIND_M * view.per_metre)):
        place = turn * (distance + step / 2)
        note(seen, view.column + place.real, view.row + place.imag, BEHIND, pixel)
