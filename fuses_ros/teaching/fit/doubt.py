"""Where the next mark would teach a model most.

Its constants were chosen by scores on `train` frames of the benchmark's four sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage, special

DOUBT_BLUR = 1.0  # patches; a doubtful area then counts for more than a doubtful border
RARE_PREFERENCE = 0.5  # doubt about a class counts as its clicks to the power of minus this
MARKED_REACH = 2.0  # patches from a mark, within which no other is asked for


class Place(NamedTuple):
    frame: int
    across: float  # as a share of its width
    down: float


class Doubtable(NamedTuple):
    """What is known of one frame."""

    logits: np.ndarray  # (classes, rows, columns), on the grid of patches or a finer one
    unmarked: np.ndarray  # bool, on the grid of patches
    hidden: np.ndarray | None  # bool, at any size: what the robot's mask hides


def doubtful_places(frames: Sequence[Doubtable], weights: np.ndarray, count: int) -> list[Place]:
    """Up to `count` places, the best first and well apart. `weights` are each class's clicks."""
    doubts = np.array([_doubt(frame, weights) for frame in frames])
    rows, columns = np.indices(doubts.shape[1:])
    places: list[Place] = []
    while len(places) < count and doubts.max() > 0:
        frame, row, column = map(int, np.unravel_index(doubts.argmax(), doubts.shape))
        places.append(Place(frame, (column + 0.5) / doubts.shape[2], (row + 0.5) / doubts.shape[1]))
        doubts[frame][np.hypot(rows - row, columns - column) <= 2 * MARKED_REACH] = 0
    return places


def _doubt(frame: Doubtable, weights: np.ndarray) -> np.ndarray:
    """For each patch, how close its two best classes are, weighed up where they have few marks."""
    size = frame.unmarked.shape[::-1]
    chances = special.softmax(frame.logits, axis=0)
    second, best = np.partition(chances, -2, axis=0)[-2:]
    rarity = np.tensordot(np.maximum(weights, 1) ** -RARE_PREFERENCE, chances, 1)
    doubt = cv2.resize((1 - best + second) * rarity, size, interpolation=cv2.INTER_AREA)
    if frame.hidden is not None:
        doubt *= (
            cv2.resize(frame.hidden.astype(np.float32), size, interpolation=cv2.INTER_AREA) == 0
        )
    doubt = ndimage.gaussian_filter(doubt, DOUBT_BLUR, mode="constant") * (doubt > 0)
    doubt[[0, -1]] = doubt[:, [0, -1]] = 0  # the edge's patches lack context, and teach little
    if not frame.unmarked.all():
        doubt *= ndimage.distance_transform_edt(frame.unmarked) > MARKED_REACH
    return doubt
