"""Frames and their marks in; a head, the labels that it leads to, and a model out."""

from __future__ import annotations

import functools
import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ..._support.declaration import declared
from ..._support.extras import need
from ...settings import Settings
from ...vision.grid.scores import Scores
from ...vision.rotation import as_mounted, mounted_scores, mounted_shape, upright
from ...vision.segmenter import Segmenter
from ..backbone.builder import INPUT, GraphBuilder
from ..backbone.features import FeatureExtractor, patch_grid
from ..backbone.weights import Backbone
from .doubt import Doubtable, Place, doubtful_places
from .fitting import Examples, fit_head
from .head import Basis, Head
from .marks import MAX_CLASSES, Samples, sample_marks

MAX_SAMPLES = 60_000
POOL_PATCHES = 9000  # at most, drawn from all frames, among which the fit looks for plain cases
# These settings say where and when a robot runs the model, and not what a still's labels are.
_OF_THE_ROBOT_ALONE = ("model", "provider", "provider_options", "threads", "deadline_ms")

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


@dataclass
class _Frame:
    features: np.ndarray  # float16
    shape: tuple[int, ...]  # its height and width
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
        self._masked: Segmenter | None = None
        grid, threads = patch_grid(frame_shape, size), self._segmenter.settings.threads
        self.extractor = FeatureExtractor(backbone, grid, quantised, threads)
        self.head: Head | None = None
        self._frames: list[_Frame] = []
        self._basis: Basis | None = None
        self._pool: np.ndarray = np.zeros(0, np.int64)  # indices into all patches of all frames
        self._pool_predictors: np.ndarray = np.zeros(0)

    def __len__(self) -> int:
        return len(self._frames)

    def configure(self, settings: Mapping[str, Any]) -> None:
        """Label as a `Segmenter` with these settings does. What they leave out has its default."""
        values = {name: settings.get(name, s.default) for name, s in declared(Settings).items()}
        mask, rotate = values.pop("mask"), values.pop("rotate")
        used = {name: value for name, value in values.items() if name not in _OF_THE_ROBOT_ALONE}
        self._segmenter = self._segmenter.with_settings(**used)
        self._masked = self._segmenter.with_settings(mask=mask, rotate=rotate) if mask else None

    def add(self, bgr: np.ndarray, place: int | None = None) -> None:
        """Take an upright frame, so far without marks. Frames are numbered from 0, as in a list."""
        nothing = Samples(np.zeros((0, 2)), np.zeros(0, np.int64), np.zeros(0))
        frame = _Frame(self.extractor(bgr).astype(np.float16), bgr.shape[:2], nothing)
        self._frames.insert(len(self) if place is None else place, frame)
        self._basis = None

    def remove(self, frame: int) -> None:
        del self._frames[frame]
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
        """The model's labels through the MRF. Give the number of a frame that was added.

        What the `mask` hides is `UNMARKED`, in a frame that has the mask's proportions.
        """
        features = self.extractor(bgr) if frame is None else self._frames[frame].features
        return self.labels_from(bgr, features)

    def labels_from(self, bgr: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Likewise, for a frame whose features are at hand."""
        scores = self.scores(features)
        if not self._masked or self.hidden(bgr.shape) is None:
            return self._segmenter(bgr, scores=scores).labels
        rotate = self._masked.settings.rotate
        found = self._masked(as_mounted(bgr, rotate), scores=mounted_scores(scores, rotate))
        return upright(found.labels, rotate)

    def hidden(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """What the `mask` hides of an upright frame, as a bool image. None if no mask fits it."""
        if not (self._masked and self._masked.mask):
            return None
        rotate = self._masked.settings.rotate
        try:
            return upright(self._masked.mask.hidden(mounted_shape(shape, rotate)), rotate)
        except ValueError:
            return None

    def warm_up(self) -> None:
        """Load or compile the kernels that `labels` needs."""
        self._segmenter.warm_up()

    def doubtful_places(self, count: int) -> list[Place]:
        """Up to so many places where a mark would teach most, the best first."""
        frames = [
            Doubtable(self.scores(f.features).planes, f.unmarked(), self.hidden(f.shape))
            for f in self._frames
        ]
        return doubtful_places(frames, self.weight_by_class(len(frames[0].logits)), count)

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
