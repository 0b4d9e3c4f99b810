"""From an image of marks to weighted samples: one for each mark in each patch that it touches."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

UNMARKED = 255  # in an image of marks, whose other values are classes
MAX_CLASSES = 254
MAX_FRAMES = 300  # the features of each take 2 MB at the standard size
FEW_MARKS = 5  # a class whose samples weigh less is said to need more
SPREAD_DISCOUNT = 0.5  # a mark that covers n patches weighs n to the power of 1 less this


class Samples(NamedTuple):
    """Marked places of one frame. A click weighs 1."""

    places: np.ndarray  # (n, 2): down and across, in patches, with their centres at whole numbers
    classes: np.ndarray  # (n,)
    weights: np.ndarray  # (n,)

    def by_class(self, count: int) -> np.ndarray:
        """The weight of each of `count` classes."""
        return np.bincount(self.classes, self.weights, count)

    def thinned(self, limit: int) -> Samples:
        """About `limit` at most, drawn by their weights, which keep their expected sums."""
        if len(self.weights) <= limit:
            return self
        chances = np.minimum(self.weights * limit / self.weights.sum(), 1)
        kept = np.random.default_rng(0).random(len(chances)) < chances
        return Samples(self.places[kept], self.classes[kept], (self.weights / chances)[kept])


def sample_marks(marks: np.ndarray, grid: tuple[int, int]) -> Samples:
    """`marks` is (height, width) uint8, and `grid` the rows and columns of patches that tile it.

    The patches under one stroke are much alike, so it counts for less than a click on each. That
    discount fades as the frame fills, since a whole frame tells how common each class is.
    """
    pixels = np.argwhere(marks != UNMARKED)
    places = (pixels + 0.5) * np.divide(grid, marks.shape)
    patches = places.astype(np.int64) @ (grid[1], 1)
    blobs, blob_classes = _blobs(marks)
    patch_count = grid[0] * grid[1]
    keys, sample, area = np.unique(
        blobs[marks != UNMARKED] * patch_count + patches, return_inverse=True, return_counts=True
    )
    blob, patch = np.divmod(keys, patch_count)
    centres = np.stack([np.bincount(sample, axis, len(keys)) / area for axis in places.T], axis=1)
    shares = area / np.bincount(patch, area, patch_count)[patch]  # of the patch's marked pixels
    covered = np.maximum(np.bincount(blob, shares, len(blob_classes)), 1)[blob]
    discount = SPREAD_DISCOUNT * (1 - len(np.unique(patch)) / patch_count)
    return Samples(centres - 0.5, blob_classes[blob], shares * covered**-discount)


def _blobs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's number of a connected mark, from 1, and the class of each number."""
    blobs, classes = np.zeros(marks.shape, np.int64), [0]
    for value in np.flatnonzero(np.bincount(marks.ravel(), minlength=256)[:UNMARKED]):
        inside = marks == value
        count, numbers = cv2.connectedComponents(inside.view(np.uint8))
        blobs[inside] = numbers[inside] + (len(classes) - 1)
        classes += [int(value)] * (count - 1)
    return blobs, np.array(classes, np.int64)
