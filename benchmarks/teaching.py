"""What `fuses teach` makes of a few frames: fitted on `train`, and scored on `val`."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from corpus import data
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.evaluation.tables import Rows
from fuses_ros.teaching.backbone.features import PATCHES
from fuses_ros.teaching.backbone.weights import load_backbone
from fuses_ros.teaching.fit import doubt
from fuses_ros.teaching.fit.learner import Learner
from fuses_ros.teaching.fit.marks import UNMARKED
from fuses_ros.teaching.labelled import LabelledFolder

from .clicks import Labelled, guided_clicks, simulated_clicks

FOREST_PIXELS = 100_000  # at most, drawn at random from whole frames
FOREST_STRIDE = 4  # it is scored on one in so many rows and columns, to save time
FIRST_FRAMES = (0, 3, 6)  # where the user starts, in three runs; each leads to other clicks
GUIDED_CLICKS = (50, 100)
SUGGESTIONS = 200  # enough to pass over the places that have no truth
RANDOM_RUNS = 3


class Place(NamedTuple):
    name: str
    train_frames: int  # evenly spaced
    val_step: int

    def folder(self, split: str) -> LabelledFolder:
        return LabelledFolder(data(f"data/{self.name.lower()}/{split}"))

    def train(self) -> list[Labelled]:
        folder = self.folder("train")
        chosen = np.linspace(0, len(folder) - 1, self.train_frames).round().astype(int)
        return list(map(folder.read, chosen))

    def val(self) -> list[Labelled]:
        folder = self.folder("val")
        return list(map(folder.read, range(0, len(folder), self.val_step)))


PLACES = Place("CamVid", 10, 4), Place("IDD", 10, 3), Place("NYU", 30, 2), Place("Crops", 10, 1)


class Lesson:
    """A learner that holds a place's `train` frames."""

    def __init__(self, place: Place, size: str = "standard"):
        self.place, self.frames, self.classes = place, place.train(), place.folder("train").classes
        self.learner = Learner(load_backbone(), self.frames[0][0].shape, size)
        for bgr, _ in self.frames:
            self.learner.add(bgr)

    def clicks(self, *counts: int, first: int = 0) -> Iterator[list[np.ndarray]]:
        """Fit to each of these numbers of simulated clicks in turn, and yield the marks."""
        for count, marks in simulated_clicks(self.learner, self.frames, len(self.classes), first):
            if count in counts:
                yield marks
            if count >= max(counts):
                return

    def whole_frames(self) -> list[np.ndarray]:
        """Fit to all of their labels, and return those."""
        for index, (_, truth) in enumerate(self.frames):
            self.learner.mark(index, truth)
        self.learner.fit(len(self.classes))
        return [truth for _, truth in self.frames]

    def miou(self, alone: bool = False) -> float:
        """Of the last fit on `val`: through the MRF, or the head's best class at each pixel."""
        labels = []
        for (bgr, _), features in zip(self._val, self._val_features, strict=True):
            if alone:
                planes = self.learner.scores(features).planes
                labels.append(np.argmax([cv2.resize(p, bgr.shape[1::-1]) for p in planes], axis=0))
            else:
                labels.append(self.learner.labels_from(bgr, features))
        return self._score(labels)

    def forest_miou(self, marks: Sequence[np.ndarray]) -> float:
        """Of scikit-image's trainable segmentation on these marks. The best of three forests."""
        from sklearn.ensemble import RandomForestClassifier

        share = FOREST_PIXELS / sum(np.count_nonzero(image != UNMARKED) for image in marks)
        random, rows, targets = np.random.default_rng(0), [], []
        for banks, image in zip(self._train_banks, marks, strict=True):
            used = (image != UNMARKED) & (random.random(image.shape) < share)
            rows.append(banks[used])
            targets.append(image[used])
        forests = (  # as in its example, as scikit-learn has it, and in favour of rare classes
            RandomForestClassifier(50, max_depth=10, max_samples=0.05 if share < 1 else None),
            RandomForestClassifier(50),
            RandomForestClassifier(
                50, min_samples_leaf=20 if share < 1 else 2, class_weight="balanced"
            ),
        )
        scores = []
        for forest in forests:
            forest.set_params(random_state=0, n_jobs=-1).fit(np.vstack(rows), np.hstack(targets))
            labels = [forest.predict(b.reshape(-1, b.shape[-1])) for b in self._val_banks]
            scores.append(self._score(labels, FOREST_STRIDE))
        return max(scores)

    def _score(self, labels: Sequence[np.ndarray], stride: int = 1) -> float:
        confusion = Confusion(len(self.classes))
        for (_, truth), found in zip(self._val, labels, strict=True):
            confusion.add(np.minimum(truth[::stride, ::stride], len(self.classes)), found)
        return confusion.miou()

    @functools.cached_property
    def _val(self) -> list[Labelled]:
        return self.place.val()

    @functools.cached_property
    def _val_features(self) -> list[np.ndarray]:
        return [self.learner.extractor(bgr) for bgr, _ in self._val]

    @functools.cached_property
    def _train_banks(self) -> list[np.ndarray]:
        return [_filter_banks(bgr) for bgr, _ in self.frames]

    @functools.cached_property
    def _val_banks(self) -> list[np.ndarray]:
        return [_filter_banks(b)[::FOREST_STRIDE, ::FOREST_STRIDE].copy() for b, _ in self._val]


def _filter_banks(bgr: np.ndarray) -> np.ndarray:
    from skimage.feature import multiscale_basic_features

    return multiscale_basic_features(bgr, sigma_min=1, sigma_max=16, channel_axis=-1)


def _by_place(measure: Callable[[Place], dict[str, list[float]]]) -> Rows:
    """`measure` gives the scores of each row, one for each run."""
    columns, rows = list(map(measure, PLACES)), []
    for name in columns[0]:
        table = np.array([column[name] for column in columns])
        means = (f"{x:.1f}" for x in (*table.mean(1), table.mean()))
        runs = ", ".join(f"{x:.1f}" for x in table.mean(0)) if table.shape[1] > 1 else ""
        rows.append([name, *means, runs])
    return [["mIoU", *(place.name for place in PLACES), "Mean", "Of each run"], *rows]


def accuracy() -> Rows:
    """The standard size, beside a random forest on the same marks."""

    def measure(place: Place) -> dict[str, list[float]]:
        lesson, scores = Lesson(place), defaultdict(list)

        def score(name: str, marks: list[np.ndarray], with_forest: bool = True) -> None:
            if with_forest:
                scores[f"{name}, scikit-image"].append(lesson.forest_miou(marks))
            scores[f"{name}, the head alone"].append(lesson.miou(alone=True))
            scores[f"{name}, through the MRF"].append(lesson.miou())

        for first in FIRST_FRAMES:
            clicks = lesson.clicks(200, 400, first=first)
            score("200 clicks", next(clicks))
            score("400 clicks", next(clicks), with_forest=False)
        score("Whole frames", lesson.whole_frames())
        return scores

    return _by_place(measure)


def ring() -> Rows:
    """A user who follows the page's ring, beside one who clicks at random. Through the MRF."""

    def measure(place: Place) -> dict[str, list[float]]:
        lesson, scores, random = Lesson(place), defaultdict(list), np.random.default_rng(0)

        def anywhere() -> list[doubt.Place]:
            frames = random.integers(len(lesson.frames), size=SUGGESTIONS)
            return [doubt.Place(frame, *random.random(2)) for frame in frames]

        def rings() -> list[doubt.Place]:
            return lesson.learner.doubtful_places(SUGGESTIONS)

        for name, suggest in [("on the ring", rings), *[("at random", anywhere)] * RANDOM_RUNS]:
            outer = []
            clicks = guided_clicks(lesson.learner, lesson.frames, len(lesson.classes), suggest)
            for count, (_, across, down) in clicks:
                outer.append(min(across, down, 1 - across, 1 - down) < 0.1)
                if count in GUIDED_CLICKS:
                    scores[f"{count} clicks {name}"].append(lesson.miou())
                if count == max(GUIDED_CLICKS):
                    break
            scores[f"Clicks {name} in the outer tenth, %"].append(100 * np.mean(outer))
        return scores

    return _by_place(measure)


def sizes() -> Rows:
    """The other sizes, through the MRF."""

    def measure(place: Place) -> dict[str, list[float]]:
        scores = defaultdict(list)
        for size in [size for size in PATCHES if size != "standard"]:
            lesson = Lesson(place, size)
            for first in FIRST_FRAMES:
                next(lesson.clicks(200, first=first))
                scores[f"`{size}`, 200 clicks"].append(lesson.miou())
            lesson.whole_frames()
            scores[f"`{size}`, whole frames"].append(lesson.miou())
        return scores

    return _by_place(measure)
