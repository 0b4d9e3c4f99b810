"""Where the next mark would teach a model most."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage, special

DOUBT_BLUR = 1.0  # patches; a doubtful area then counts for more than a doubtful border
MARKED_REACH = 2.0  # patches from a mark, within which no other is asked for


class Place(NamedTuple):
    frame: int
    across: float  # as a share of its width
    down: float


class Doubtable(NamedTuple):
    """A frame."""

    logits: np.ndarray  # (classes, rows, columns), on the grid of patches or a finer one
    unmarked: np.ndarray  # bool, on the grid of patches
    hidden: np.ndarray | None  # bool, at any size: what the robot's mask hides


def doubtful_places(frames: Sequence[Doubtable], weights: np.ndarray, count: int) -> list[Place]:
    doubts = np.array([_doubt(frame, weights) for frame in frames])
    rows, columns = np.indices(doubts.shape[1:])
    places: list[Place] = []
    while len(places) < count and doubts.max() > 0:
        frame, row, column = map(int, np.unravel_index(doubts.argmax(), doubts.shape))
        places.append(Place(frame, (column + 0.5) / doubts.shape[2], (row + 0.5) / doubts.shape[1]))
        doubts[frame][np.hypot(rows - row, columns - column) <= 2 * MARKED_REACH] = 0
    return places


def _doubt(frame: Doubtable, weights: np.ndarray) -> np.ndarray:
    size = frame.unmarked.shape[::-1]
    ranked = np.sort(special.softmax(frame.logits, axis=0), axis=0)
    doubt = cv2.resize(1 - ranked[-1] + ranked[-2], size, interpolation=cv2.INTER_AREA)
    if frame.hidden is not None:
        doubt *= (
            cv2.resize(frame.hidden.astype(np.float32), size, interpolation=cv2.INTER_AREA) == 0
        )
    doubt = ndimage.gaussian_filter(doubt, DOUBT_BLUR, mode="constant") * (doubt > 0)
    if not frame.unmarked.all():
        doubt *= ndimage.distance_transform_edt(frame.unmarked) > MARKED_REACH
    return doubt
