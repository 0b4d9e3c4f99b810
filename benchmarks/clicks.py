"""A simulated user, who corrects a taught model's labels with clicks."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np

from fuses_ros.teaching.fit.doubt import Place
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
    marks, count = _one_on_each_class(frames, classes)
    turns = itertools.islice(itertools.cycle(range(len(frames))), first, None)
    while True:
        for index, image in enumerate(marks):
            learner.mark(index, image)
        learner.fit(classes)
        yield count, marks
        for index in itertools.islice(turns, CLICKS_PER_FIT - count % CLICKS_PER_FIT):
            bgr, truth = frames[index]
            wrong = (learner.labels(bgr, index) != truth) & (marks[index] == UNMARKED)
            place = _deepest(_largest_part(np.where(wrong, truth, UNMARKED)))
            marks[index][place], count = truth[place], count + 1


def guided_clicks(
    learner: Learner,
    frames: Sequence[Labelled],
    classes: int,
    suggest: Callable[[], Sequence[Place]],
) -> Iterator[tuple[int, Place]]:
    """After each click and its fit, the number of clicks so far and the place of the last.

    The user clicks once on each class, and then never looks for errors: each click is on the first
    of the suggested places whose pixel has a truth.
    """
    marks, clicked = _one_on_each_class(frames, classes)
    for index, image in enumerate(marks):
        learner.mark(index, image)
    learner.fit(classes)
    for count in itertools.count(clicked + 1):
        for place in suggest():
            truth = frames[place.frame][1]
            pixel = int(place.down * truth.shape[0]), int(place.across * truth.shape[1])
            if truth[pixel] != UNMARKED:
                break
        marks[place.frame][pixel] = truth[pixel]
        learner.mark(place.frame, marks[place.frame])
        learner.fit(classes)
        yield count, place


def _one_on_each_class(frames: Sequence[Labelled], classes: int) -> tuple[list[np.ndarray], int]:
    """The marks of each frame, and their number. Each is in the frame with most of its class."""
    marks, count = [np.full(truth.shape, UNMARKED, np.uint8) for _, truth in frames], 0
    for label in range(classes):
        areas = [np.count_nonzero(truth == label) for _, truth in frames]
        if any(areas):
            index = int(np.argmax(areas))
            marks[index][_deepest(frames[index][1] == label)], count = label, count + 1
    return marks, count


def _deepest(region: np.ndarray) -> tuple[np.intp, ...]:
    depth = cv2.distanceTransform(np.pad(region, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    return np.unravel_index(depth.argmax(), depth.shape)


def _largest_part(errors: np.ndarray) -> np.ndarray:
    """The largest connected region of one class, in an image of classes and `UNMARKED`."""
    best = np.zeros(errors.shape, bool)
    for label in np.unique(errors[errors != UNMARKED]):
        _, parts, stats, _ = cv2.connectedComponentsWithStats((errors == label).view(np.uint8))
        areas = stats[1:, cv2.CC_STAT_AREA]
        if areas.max() > np.count_nonzero(best):
            best = parts == 1 + areas.argmax()
    return best
