"""Frames and their marks in; a head, the labels that it leads to, and a model out."""

from __future__ import annotations

import functools
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import cv2
import numpy as np
from scipy import ndimage, special

from ..._support.extras import need
from ...vision.grid.scores import Scores
from ...vision.segmenter import Segmenter
from ..backbone.builder import INPUT, GraphBuilder
from ..backbone.features import FeatureExtractor, patch_grid
from ..backbone.weights import Backbone
from .fitting import Examples, fit_head
from .head import Basis, Head
from .marks import MAX_CLASSES, Samples, sample_marks

MAX_SAMPLES = 60_000
POOL_PATCHES = 9000  # at most, drawn from all frames, among which the fit looks for plain cases
DOUBT_BLUR = 1.0  # patches; a doubtful area then counts for more than a doubtful border
MARKED_REACH = 2.0  # patches from a mark, within which no other is asked for

Method = TypeVar("Method", bound=Callable[..., Any])


def _on_one_thread(method: Method) -> Method:
    """NumPy and SciPy each have BLAS threads that spin. On two cores they slow a fit fourfold."""

    @functools.wraps(method)
    def limited(*arguments: Any) -> Any:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return method(*arguments)

    return cast(Method, limited)


@functools.cache
def _thread_pools() -> Any:
    return need("threadpoolctl", "teach").ThreadpoolController()


class Place(NamedTuple):
    frame: int  # in the order in which they were added
    across: float  # as a share of its width
    down: float


@dataclass
class _Frame:
    features: np.ndarray  # float16
    samples: Samples
    examples: Examples | None = None  # of those samples, once a fit has needed them

    def unmarked(self) -> np.ndarray:
        """(rows, columns) bool: the patches that no mark touches."""
        free = np.ones(self.features.shape[:2], bool)
        free[tuple(np.rint(self.samples.places).astype(int).T)] = False
        return free


class Learner:
    """Fits a head to the marks of some frames. It serves one thread at a time.

    Args:
        frame_shape: Height and width, whose ratio the model's input takes.
        size: One of `features.PATCHES`.
        quantised: Whether the backbone runs in 8-bit integers, which is faster on a CPU.
        **settings: Of the `Segmenter` that gives the labels.

    Attributes:
        head: That of the last `fit`. None until two classes have marks.
    """

    def __init__(
        self,
        backbone: Backbone,
        frame_shape: tuple[int, ...],
        size: str = "standard",
        quantised: bool = True,
        **settings: Any,
    ):
        self.backbone_name, self._segmenter = backbone.name, _segmenter_for_scores(settings)
        grid, threads = patch_grid(frame_shape, size), self._segmenter.settings.threads
        self.extractor = FeatureExtractor(backbone, grid, quantised, threads)
        self.head: Head | None = None
        self._frames: list[_Frame] = []
        self._basis: Basis | None = None
        self._pool: np.ndarray = np.zeros(0, np.int64)  # indices into all patches of all frames
        self._pool_predictors: np.ndarray = np.zeros(0)

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, bgr: np.ndarray) -> None:
        """Take a frame, so far without marks. Frames are numbered from 0."""
        nothing = Samples(np.zeros((0, 2)), np.zeros(0, np.int64), np.zeros(0))
        self._frames.append(_Frame(self.extractor(bgr).astype(np.float16), nothing))
        self._basis = None

    def mark(self, frame: int, marks: np.ndarray) -> None:
        """Replace a frame's marks: (height, width) uint8 classes, and `UNMARKED`."""
        entry = self._frames[frame]
        entry.samples, entry.examples = sample_marks(marks, self.extractor.grid), None

    def weight_by_class(self, classes: int) -> np.ndarray:
        """How much is marked of each class, in clicks."""
        return sum((frame.samples.by_class(classes) for frame in self._frames), np.zeros(classes))

    @_on_one_thread
    def fit(self, classes: int) -> None:
        """Fit `head` to all marks. The result does not depend on earlier fits."""
        basis = self._basis or self._new_basis()
        if np.count_nonzero(self.weight_by_class(classes)) < 2:
            self.head = None
            return
        for frame in self._frames:
            if not frame.examples and len(frame.samples.classes):
                places, *rest = frame.samples.thinned(MAX_SAMPLES // len(self))
                frame.examples = Examples(basis.predictors(frame.features, places), *rest)
        parts = zip(*(frame.examples for frame in self._frames if frame.examples), strict=True)
        free = np.ravel([frame.unmarked() for frame in self._frames])
        examples = Examples(*map(np.concatenate, parts))
        self.head = fit_head(basis, examples, self._pool_predictors, free[self._pool], classes)

    def _new_basis(self) -> Basis:
        basis = self._basis = Basis([frame.features for frame in self._frames])
        shape = (len(self), *self.extractor.grid)
        random = np.random.default_rng(0)
        self._pool = random.permutation(math.prod(shape))[:POOL_PATCHES]
        numbers, *patches = np.unravel_index(self._pool, shape)
        places, parts = np.transpose(patches) + random.uniform(-0.5, 0.5, (len(numbers), 2)), []
        for number, frame in enumerate(self._frames):
            frame.examples = None
            parts.append(basis.predictors(frame.features, places[numbers == number]))
        by_frame = np.argsort(numbers, kind="stable")
        self._pool_predictors = np.vstack(parts)[np.argsort(by_frame)]
        return basis

    @_on_one_thread
    def scores(self, features: np.ndarray) -> Scores:
        """What the model would make of a frame that has these features."""
        assert self.head
        planes = self.head(features)
        return Scores(planes, np.arange(len(planes), dtype=np.int32), logits=True)

    def labels(self, bgr: np.ndarray, frame: int | None = None) -> np.ndarray:
        """The model's labels through the MRF. Give the number of a frame that was added."""
        features = self.extractor(bgr) if frame is None else self._frames[frame].features
        return self.labels_from(bgr, features)

    def labels_from(self, bgr: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Likewise, for a frame whose features are at hand."""
        return self._segmenter(bgr, scores=self.scores(features)).labels

    def warm_up(self) -> None:
        """Load or compile the kernels that `labels` needs."""
        self._segmenter.warm_up()

    def most_doubtful(self) -> Place:
        """Where the two likeliest classes are nearest to a tie, away from all marks."""
        grid, doubts = self.extractor.grid, []
        for entry in self._frames:
            ranked = np.sort(special.softmax(self.scores(entry.features).planes, axis=0), axis=0)
            doubt = cv2.resize(
                1 - ranked[-1] + ranked[-2], grid[::-1], interpolation=cv2.INTER_AREA
            )
            doubt = ndimage.gaussian_filter(doubt, DOUBT_BLUR)
            if len(entry.samples.places):
                doubt *= ndimage.distance_transform_edt(entry.unmarked()) > MARKED_REACH
            doubts.append(doubt)
        frame, row, column = map(int, np.unravel_index(np.argmax(doubts), np.shape(doubts)))
        return Place(frame, (column + 0.5) / grid[1], (row + 0.5) / grid[0])

    def model(self) -> bytes:
        """The content of an ONNX file that gives `scores` of a frame."""
        assert self.head
        graph = self.extractor.graph.branch()
        logits = self.head.add_to(graph, self.extractor.output)
        return graph.model(logits, "logits", (1, *self.head(self._frames[0].features).shape))


def _segmenter_for_scores(settings: dict[str, Any]) -> Segmenter:
    """One that is always given its scores. Its network only says how many classes there can be."""
    graph = GraphBuilder((1, 3, 16, 16))
    logits = graph("Conv", INPUT, np.ones((MAX_CLASSES, 3, 1, 1), np.float32))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.yaml").write_text("scores: logits\ntrim: false\n", encoding="utf-8")
        content = graph.model(logits, "logits", (1, MAX_CLASSES, 16, 16))
        Path(folder, "model.onnx").write_bytes(content)
        return Segmenter(folder, **settings)
