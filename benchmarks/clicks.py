"""A simulated user, who corrects a taught model's labels with clicks."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from fuses_ros.teaching.fit.learner import Learner
from fuses_ros.teaching.fit.marks import UNMARKED

CLICKS_PER_FIT = 10

Labelled = tuple[np.ndarray, np.ndarray]  # a BGR frame, and its uint8 truth with `UNMARKED`


def simulated_clicks(
    learner: Learner, frames: Sequence[Labelled], classes: int, first: int = 0
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """After each fit, the number of clicks so far and the marks of each of the learner's frames.

    The user clicks once on each class, and then, frame by frame from the `first`, on the deepest
    point of the largest error in the MRF's labels. A click is one pixel.
    """
    marks = [np.full(truth.shape, UNMARKED, np.uint8) for _, truth in frames]
    count = 0

    def click(index: int, region: np.ndarray) -> None:
        nonlocal count
        depth = cv2.distanceTransform(np.pad(region, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
        place = np.unravel_index(depth.argmax(), depth.shape)
        marks[index][place], count = frames[index][1][place], count + 1

    for label in range(classes):
        areas = [np.count_nonzero(truth == label) for _, truth in frames]
        if any(areas):
            index = int(np.argmax(areas))
            click(index, frames[index][1] == label)
    turns = itertools.islice(itertools.cycle(range(len(frames))), first, None)
    while True:
        for index, image in enumerate(marks):
            learner.mark(index, image)
        learner.fit(classes)
        yield count, marks
        for index in itertools.islice(turns, CLICKS_PER_FIT - count % CLICKS_PER_FIT):
            bgr, truth = frames[index]
            wrong = (learner.labels(bgr, index) != truth) & (marks[index] == UNMARKED)
            click(index, _largest_part(np.where(wrong, truth, UNMARKED)))


def _largest_part(errors: np.ndarray) -> np.ndarray:
    """The largest connected region of one class, in an image of classes and `UNMARKED`."""
    best = np.zeros(errors.shape, bool)
    for label in np.unique(errors[errors != UNMARKED]):
        _, parts, stats, _ = cv2.connectedComponentsWithStats((errors == label).view(np.uint8))
        areas = stats[1:, cv2.CC_STAT_AREA]
        if areas.max() > np.count_nonzero(best):
            best = parts == 1 + areas.argmax()
    return best
