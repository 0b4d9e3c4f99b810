"""How a frame's sightings change what is believed of each cell.

The ground's class goes by votes that weigh far more from near by. Whether something stands there
goes by the last few frames alone, from whatever distance, since people come and go.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ..roles import MIN_CONFIDENCE
from .sightings import BEHIND, GROUND, STANDING, UNDER_ROBOT, UNSEEN, Sightings
from .tiles import DRIVEN

FADE = 0.92  # of a cell's votes, at each new one
MAX_VOTE = 0.3  # of the leading class's votes, so that one frame cannot outvote it
MAX_SIGHTINGS = 6
STANDS_FROM, MAX_STANDING = 1.5, 4.5  # frames: the second marks a cell, and the fourth clears it
FULL_CONFIDENCE = 0.75  # from which a frame counts whole
MIN_CLEARING = 0.2  # of a frame, if it sees clear from afar what stood there from near by


class Pixels(NamedTuple):
    labels: np.ndarray  # flat
    confidence: np.ndarray  # flat uint8
    numbers: np.ndarray  # the map's number for each label value
    has_depth: bool  # if so, what stands was measured, and the confidence does not count for it


@kernel
def add_votes(
    cells: np.ndarray,
    seen: Sightings,
    pixels: Pixels,
    camera: tuple[float, float],
    resolution: float,
) -> None:
    """Update a window's `CELL`s. `camera` is its column and row.

    A sighting that does not count is set to `UNSEEN`.
    """
    kinds, sources, (labels, confidence, numbers, has_depth) = seen.kind, seen.pixel, pixels
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            kind, pixel = kinds[row, column], sources[row, column]
            if kind == UNSEEN:
                continue
            cell = cells[row, column]
            if kind == BEHIND:
                kind = kinds[row, column] = (
                    STANDING if 0.5 < cell.standing <= STANDS_FROM else UNSEEN
                )
                if kind == UNSEEN:
                    continue
            if kind == UNDER_ROBOT:
                cell.standing, cell.state = 0, cell.state | DRIVEN
                continue
            sure = 1.0 if has_depth and kind == STANDING else confidence[max(pixel, 0)] / 255
            if pixel < 0 or sure < MIN_CONFIDENCE or labels[pixel] >= len(numbers):
                kinds[row, column] = UNSEEN
                continue
            number, step = numbers[labels[pixel]], min(sure / FULL_CONFIDENCE, 1.0)
            square = (column + 0.5 - camera[0]) ** 2 + (row + 0.5 - camera[1]) ** 2
            distance = max(resolution * math.sqrt(square), 0.5)
            if kind == STANDING:
                cell.stood_at = min(cell.stood_at, distance) if cell.standing else distance
                if number == cell.thing and cell.standing:
                    cell.thing_lead = min(cell.thing_lead + 1, MAX_SIGHTINGS)
                elif cell.thing_lead > 1 and cell.standing:
                    cell.thing_lead -= 1
                else:
                    cell.thing, cell.thing_lead = number, 1
                cell.standing = min(cell.standing + step, MAX_STANDING)
                continue
            if kind == GROUND and cell.standing:
                clearing = min(max((cell.stood_at / distance) ** 2, MIN_CLEARING), 1.0)
                cell.standing = max(cell.standing - step * clearing, 0.0)
            first, second, vote = (
                FADE * cell.first_votes,
                FADE * cell.second_votes,
                sure / distance**3,
            )
            if cell.sightings > 1:
                vote = min(vote, MAX_VOTE * first)
            if number == cell.first:
                first += vote
            elif number == cell.second:
                second += vote
            elif vote > second / 2:
                cell.second, second = number, vote
            if second > first:
                cell.first, cell.second, first, second = cell.second, cell.first, second, first
            cell.first_votes, cell.second_votes = first, second
            cell.sightings = min(cell.sightings + 1, MAX_SIGHTINGS)
