"""The pipeline: an image in, labels with a proved bound out."""

from __future__ import annotations

import copy
import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from os import PathLike
from typing import Any

import cv2
import numpy as np

from ..declaration import checked
from ..limits import MAX_PIXELS
from ..mrf import PottsMRF, solve
from ..settings import Settings
from .frame import Buffers, Planes, opponent_planes
from .network import Network
from .potentials import default_problem, paper_problem, unsureness
from .regions import Regions, find_regions
from .result import Segmentation
from .scores import CostGrid, Scores
from .snapping import snap
from .stream.temporal import Motion, TemporalFilter
from .superpixels import require_method, superpixel_ids

SLIVER = 0.05  # of a superpixel's area: smaller pieces join a neighbour of their class
STAGES = (
    "network",
    "superpixels",
    "flow",
    "temporal",
    "snap",
    "graph",
    "potentials",
    "solve",
    "paint",
    "total",
)


class Segmenter:
    """Segments one stream of images. Keywords are the fields of `Settings`.

    It keeps buffers and the last frame, so give each stream and each thread its own.
    """

    def __init__(self, model: str | PathLike[str] | None = None, **settings: Any):
        chosen = Settings(**checked(Settings, {"model": model, **settings}))
        self._adopt(chosen, Network(chosen.model, chosen.provider, chosen.threads))

    def with_settings(self, **changes: Any) -> Segmenter:
        """A new segmenter, which shares this one's network unless the changes concern it.

        Giving `model` always reads its files again.
        """
        old, new = self.settings, dataclasses.replace(self.settings, **checked(Settings, changes))
        same = "model" not in changes and (old.provider, old.threads) == (new.provider, new.threads)
        other = copy.copy(self)
        other._adopt(new, self.network if same else Network(new.model, new.provider, new.threads))
        return other

    def _adopt(self, settings: Settings, network: Network) -> None:
        self.settings, self.network = settings, network
        self.classes: list[str] = network.classes
        self.colors: np.ndarray = network.colors  # RGB, by label value
        self._paper, self._method = settings.preset == "paper", settings.superpixel_method
        if self._method == "auto":
            self._method = "lsc" if self._paper else "slic"
        require_method(self._method)
        self._buffers, self._filter = Buffers(), TemporalFilter(settings)
        self._second_core = ThreadPoolExecutor(1, "fuses_superpixels")

    def __call__(
        self, bgr_image: np.ndarray, stamp: float | None = None, scores: Scores | None = None
    ) -> Segmentation:
        """Segment a uint8 BGR image.

        `stamp` is its time in seconds; without one it is a still, which neither uses nor changes
        what is carried between frames. `scores` saves the network's run if it was made before.
        """
        settings, timings = self.settings, dict.fromkeys(STAGES, 0.0)
        with _timed(timings, "total"):
            bgr = _checked_image(bgr_image)
            beside = self._second_core.submit(self._study, bgr, stamp, timings)
            try:
                with _timed(timings, "network"):
                    scores = scores or self.network(bgr)
                    grid = scores.cost_grid(every_class=self._paper)
            finally:
                planes, superpixels, motion = beside.result()
            with _timed(timings, "temporal"):
                evidence = self._filter.blend(grid, motion) if motion else grid
            regions, problem = self._model(bgr, planes, superpixels, evidence, timings)
            with _timed(timings, "solve"):
                refine = settings.refine and not self._paper
                solution = solve(problem, settings.solver, settings.budget_ms or None, refine)
            with _timed(timings, "paint"):
                label_type = np.uint8 if len(self.classes) <= 255 else np.uint16
                labels = regions.paint(grid.classes[solution.labels].astype(label_type))
            if motion:
                with _timed(timings, "temporal"):
                    self._filter.remember(evidence, motion, labels, unsureness(regions))
        return Segmentation(labels, solution, timings, problem, regions, grid, scores)

    def reset(self) -> None:
        """Forget the past frames."""
        self._filter.reset()

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first real frame is as fast as the rest."""
        image = np.random.default_rng(0).integers(0, 256, (96, 128, 3), dtype=np.uint8)
        trial = self.with_settings(budget_ms=5)
        scores = self.network(image)
        for stamp in (0.0, 0.0):
            result = trial(image, stamp, scores)
        _ = result.confidence, result.network_labels

    def _study(
        self, bgr: np.ndarray, stamp: float | None, timings: dict[str, float]
    ) -> tuple[Planes, np.ndarray, Motion | None]:
        """All that needs only the image, and so can run while the network does."""
        with _timed(timings, "superpixels"):
            planes = opponent_planes(bgr, self._buffers)
            ids = superpixel_ids(
                self._method, self.settings.superpixels, bgr, planes, self._buffers
            )
        if stamp is None or not self.settings.temporal or self._paper:
            return planes, ids, None
        with _timed(timings, "flow"):
            return planes, ids, self._filter.track(bgr, stamp)

    def _model(
        self,
        bgr: np.ndarray,
        planes: Planes,
        superpixels: np.ndarray,
        grid: CostGrid,
        timings: dict[str, float],
    ) -> tuple[Regions, PottsMRF]:
        """Cut the frame into regions, and state the problem on them."""
        settings = self.settings
        with _timed(timings, "snap"):
            votes = None if self._paper else snap(grid, planes, settings.sharpening, self._buffers)
        with _timed(timings, "graph"):
            sliver = SLIVER * math.prod(bgr.shape[:2]) / settings.superpixels
            whole = self._paper and self._method != "slic"  # OpenCV's are connected already
            regions = find_regions(bgr, superpixels, votes, None if whole else sliver)
        with _timed(timings, "potentials"):
            return regions, paper_problem(regions, grid) if self._paper else default_problem(
                regions, grid, settings
            )


@contextmanager
def _timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    timings[stage] += (time.perf_counter() - began) * 1e3


def _checked_image(image: np.ndarray) -> np.ndarray:
    if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
        raise ValueError(
            f"the image must be a uint8 array, not {getattr(image, 'dtype', type(image).__name__)}"
        )
    if image.ndim not in (2, 3) or image.shape[2:] not in ((), (1,), (3,), (4,)) or not image.size:
        raise ValueError(f"the image must have the shape (height, width, 3), not {image.shape}")
    if image.shape[0] * image.shape[1] > MAX_PIXELS:
        raise ValueError(
            f"the image is {image.shape[1]}x{image.shape[0]}, past the limit of {MAX_PIXELS} pixels"
        )
    if image.shape[2:] != (3,):
        return cv2.cvtColor(
            image, cv2.COLOR_BGRA2BGR if image.shape[2:] == (4,) else cv2.COLOR_GRAY2BGR
        )
    return np.require(image, requirements=["C", "W"])  # kernels are compiled for one kind of array
