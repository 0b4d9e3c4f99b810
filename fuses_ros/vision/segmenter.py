"""The pipeline: an image in, labels with a proved bound out."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import math
import time
import weakref
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from ..declaration import checked
from ..mrf import solve
from ..settings import Settings
from .depth import checked_depth
from .depth.clouds import labelled_cloud, obstacle_cloud
from .frame import checked_image
from .network import Network
from .potentials import frame_uncertainty
from .recipes import RECIPES, DefaultRecipe
from .recipes import SLIVER as SLIVER
from .result import Segmentation
from .scores import CostGrid, Scores
from .stream.evidence import Evidence, Stills, Stream
from .stream.schedule import Frame, Schedule
from .timing import STAGES as STAGES
from .timing import Timings

PAINT_MS = 0.5  # of a deadline, kept for what follows the solver
LEAST_SOLVE_MS = 2.0  # a late frame still gets this, since most solves end within it


class Segmenter:
    """Segments one stream of images. Keywords are the fields of `Settings`.

    It keeps buffers and the last frames, so give each stream and each thread its own.

    Attributes:
        settings: What it was made with. `with_settings` makes one with others.
        network: The `Network`.
        classes, colors: Names and RGB colours, by label value.
        stream: Where the frames that have a stamp get their evidence from.
    """

    def __init__(self, model: str | PathLike[str] | None = None, **settings: Any):
        chosen = Settings(**checked(Settings, {"model": model, **settings}))
        self._configure(chosen, Network(chosen.model, chosen.provider, chosen.threads))

    def with_settings(self, **changes: Any) -> Segmenter:
        """A new segmenter, which shares this one's network unless the changes concern it.

        Giving `model` always reads its files again.
        """
        old, new = self.settings, dataclasses.replace(self.settings, **checked(Settings, changes))
        same = "model" not in changes and (old.provider, old.threads) == (new.provider, new.threads)
        network = self.network if same else Network(new.model, new.provider, new.threads)
        other = copy.copy(self)
        other._configure(new, network)
        return other

    def _configure(self, settings: Settings, network: Network) -> None:
        self.settings, self.network = settings, network
        self.classes: list[str] = network.classes
        self.colors: np.ndarray = network.colors
        self._recipe, self._numbers = RECIPES[settings.preset](settings), itertools.count(1)
        work = functools.partial(_infer, weakref.ref(self), self._recipe)
        self._stills = self.stream = Stills(Schedule(work))
        carries = settings.temporal or settings.deadline_ms or settings.network_every > 1
        if carries and self._recipe.uses_time:
            on_start = network.lower_priority if settings.deadline_ms else None
            self.stream = Stream(Schedule(work, on_start), settings)

    def __call__(
        self,
        bgr_image: np.ndarray,
        stamp: float | None = None,
        scores: Scores | None = None,
        depth: np.ndarray | None = None,
        intrinsics: Sequence[Any] | None = None,
        *,
        arrived: float | None = None,
        tag: object = None,
    ) -> Segmentation:
        """Segment a uint8 BGR image of the shape (height, width, 3).

        Args:
            stamp: Its time in seconds. Without one it is a still, which waits for the network, and
                neither uses nor changes what is carried between frames.
            scores: The network's for this image, which saves its run when one is due.
            depth: uint16 millimetres or float32 metres along the optical axis, registered to the
                image, at any resolution. 0, NaN and infinity stand for no reading.
            intrinsics: (fx, fy, cx, cy) in the image's pixels, or an `Intrinsics`, which can hold
                distortion. The result's `points` need them. For the labels they can be guessed.
            arrived: When it came, by `time.perf_counter`, if `deadline_ms` should count from before
                this call.
            tag: Anything. It comes back as `network_tag` of each result with this frame's scores.
        """
        timings, recipe = Timings(), self._recipe
        with timings.stage("total"):
            bgr, source = checked_image(bgr_image), self._stills if stamp is None else self.stream
            readings = checked_depth(depth, intrinsics, bgr.shape)
            arrived = time.perf_counter() if arrived is None else arrived
            frame = Frame(next(self._numbers), bgr, stamp or 0.0, arrived, scores, tag)
            source.begin(frame)  # the network now runs beside the next two stages
            with timings.stage("flow"):
                source.track(frame)
            with timings.stage("superpixels"):
                image = recipe.features(bgr, readings)
            evidence = source.evidence(frame, timings)
            regions, problem = recipe.problem(bgr, image, evidence.costs, timings)
            with timings.stage("solve"):
                solution = solve(
                    problem, self.settings.solver, self._budget(evidence), recipe.refine
                )
            with timings.stage("paint"):
                regions, uncertainty = regions.enlarged(bgr.shape[:2]), frame_uncertainty(regions)
                label_type = np.uint8 if len(self.classes) <= 255 else np.uint16
                labels = regions.paint(evidence.costs.classes[solution.labels].astype(label_type))
            with timings.stage("temporal"):
                source.remember(labels, uncertainty)
        result = Segmentation.of(labels, solution, timings, problem, regions, evidence)
        result.depth, result.depth_share = readings, image.depth.share if image.depth else 0.0
        return result

    def reset(self) -> None:
        """Forget the past frames."""
        self.stream.reset()

    def warm_up(self, depth: bool = False) -> None:
        """Load or compile the kernels, so that the first real frame is as fast as the rest.

        Those for depth and for point clouds are included if `depth` is set.
        """
        image = np.random.default_rng(0).integers(0, 256, (96, 128, 3), dtype=np.uint8)
        count = min(self.settings.superpixels, 100)  # large enough to be found at half the size
        # A budget loads what budgets need. It is ample, or a busy machine would skip some kernels.
        trial = self.with_settings(
            budget_ms=60_000, deadline_ms=0, network_every=2, superpixels=count
        )
        scores = self.network(image)
        for stamp in (0.0, 0.0, 0.0, 0.0):
            result = trial(image, stamp, scores)
        _ = result.confidence, result.network_labels
        for kind in (np.uint16, np.float32) * depth:
            result = trial(image, None, scores, np.full((96, 128), 900, kind), (99, 99, 64, 48))
            labelled_cloud(result, self.colors)
            obstacle_cloud(result, self.colors, np.ones(len(self.classes), bool), 0.05)

    def _budget(self, evidence: Evidence) -> float | None:
        """The solver's milliseconds: `budget_ms`, or less if the deadline leaves less."""
        left = (evidence.due - time.perf_counter()) * 1e3 - PAINT_MS
        least = min(LEAST_SOLVE_MS, self.settings.deadline_ms / 10)
        budget = min(self.settings.budget_ms or math.inf, max(left, least))
        return None if budget == math.inf else budget


def _infer(
    owner: weakref.ref[Segmenter], recipe: DefaultRecipe, frame: Frame
) -> tuple[Scores, CostGrid]:
    """The reference is weak, so that a segmenter that is let go frees its network at once."""
    segmenter = owner()
    if segmenter is None:
        raise ReferenceError("the segmenter is gone")
    scores = frame.scores or segmenter.network(frame.bgr)
    return scores, recipe.cost_grid(scores, frame.bgr.shape[0] * frame.bgr.shape[1])
