"""Teach from a labelled folder, whole or sparse, with no page."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..evaluation.labels.annotations import NO_SHAPE
from ..evaluation.labels.datasets import SET_SUFFIXES, open_dataset
from ..evaluation.labels.mask_classes import given_classes
from ..evaluation.metrics import Confusion
from ..vision.rotation import upright
from .fit.learner import Learner
from .fit.marks import MAX_FRAMES, UNMARKED
from .project.classes import new_classes
from .project.edits import SetClass, class_name

LEAST_FRAMES_TO_SCORE = 5
SURVEYED_FRAMES = 5
LEFT_OUT_SHARE = 0.2  # the last frames, since a drive's neighbours are too alike to be a test


class LeftOut(NamedTuple):
    frames: int
    confusion: Confusion  # of their labelled pixels


def listed_classes(name: str) -> list[SetClass]:
    """Those of a file of classes, or of a preset."""
    listed = given_classes(name, ())
    colors = dict(zip(listed.names, listed.colors or (), strict=False))
    names = list(dict.fromkeys(listed.names))  # a class may be listed for each of several values
    return new_classes(names, [colors[n] for n in names] if colors else None, name)


class LabelledFolder:
    """Frames with their marks, both upright. The arguments are those of `open_dataset`.

    Its images are turned by `rotate`, but for those whose stems are in `own_rotations`.

    Attributes:
        classes: In the order of their label values.
        notes: What the user should know of how it is read.
    """

    def __init__(
        self,
        folder: Path,
        classes: str | None = None,
        labels: Path | None = None,
        first_label: int | None = None,
        ignore: Collection[int] = (),
        rotate: int = 0,
        own_rotations: Mapping[str, int] | None = None,
    ):
        if folder.is_file() and folder.suffix not in SET_SUFFIXES:
            raise ValueError(f"{folder}: is no folder; --no-page needs images with their labels")
        dataset = open_dataset(folder, (), labels, classes, first_label=first_label, ignore=ignore)
        dataset.check_numbering()
        self._dataset, self.notes = dataset, list(dataset.notes)
        self._rotations = [(own_rotations or {}).get(i.stem, rotate) for i, _ in dataset.pairs]
        colors = None if dataset.colors is None else dataset.colors.tolist()
        self.classes = new_classes(dataset.classes, colors, str(folder))
        # A listed class such as `void` has no marks, but keeps the others at their label values.
        listed = listed_classes(classes) if classes else []
        if {entry.name for entry in listed} > {entry.name for entry in self.classes}:
            self.classes = listed
        values = {entry.name: entry.id for entry in self.classes}
        scored = [values[class_name(name)] for name in dataset.classes]
        self._values = np.array([*scored, UNMARKED], np.uint8)
        count = len(self._dataset.pairs)
        self._used = np.linspace(0, count - 1, min(count, MAX_FRAMES), dtype=int)
        if count > MAX_FRAMES:
            self.notes.append(f"{MAX_FRAMES} of the {count} frames are used, evenly spaced")
        if dataset.painter:
            self._note_uncovered_pixels()

    def _note_uncovered_pixels(self) -> None:
        for index in range(0, len(self), -(-len(self) // SURVEYED_FRAMES)):
            self.read(index)
        if (percent := self._dataset.ignored().get(NO_SHAPE, 0)) >= 1:
            self.notes.append(
                f"no shape covers about {percent:.0f} % of the pixels. They stay unlabelled, so "
                "the model will give each one of the shapes' classes. To learn them as a class, "
                "give --classes a file that lists `background` and the others"
            )

    def __len__(self) -> int:
        return len(self._used)

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A BGR image, and its uint8 label values with `UNMARKED`."""
        bgr, truth = self._dataset.read(int(self._used[index]))
        rotate = self._rotations[self._used[index]]
        return upright(bgr, rotate), upright(self._values[truth], rotate)


def fit_folder(learner: Learner, folder: LabelledFolder) -> LeftOut | None:
    """Fit to all frames. Before the last are added, they score the fit to the others.

    Raises:
        ValueError: If fewer than two classes have labels.
    """
    classes = len(folder.classes)
    marked = [index for index in range(len(folder)) if (folder.read(index)[1] != UNMARKED).any()]
    enough = len(marked) >= LEAST_FRAMES_TO_SCORE
    last = marked[-round(LEFT_OUT_SHARE * len(marked)) :] if enough else []
    first = [index for index in range(len(folder)) if index not in last]
    confusion, scoring = Confusion(classes), False
    for index in tqdm(
        first + last, "running the backbone", unit="frame", leave=False, disable=None
    ):
        bgr, marks = folder.read(index)
        if len(learner) == len(first):
            learner.fit(classes)
            scoring = learner.head is not None
        learner.add(bgr)
        if scoring:
            labels = learner.labels(bgr, len(learner) - 1)
            truth = np.where(labels == UNMARKED, classes, np.minimum(marks, classes))  # masked
            confusion.add(truth, np.minimum(labels, classes))
        learner.mark(len(learner) - 1, marks)
    learner.fit(classes)
    if not learner.head:
        found = [folder.classes[n].name for n in np.flatnonzero(learner.weight_by_class(classes))]
        has = f"only {found[0]} has" if found else "none has"
        raise ValueError(f"at least two classes need labelled pixels, and {has} any")
    return LeftOut(len(last), confusion) if scoring else None
