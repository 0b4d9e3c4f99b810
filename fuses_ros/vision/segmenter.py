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
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

from .._kernels.jit import interruptible
from .._support.declaration import checked
from ..mrf import solve
from ..settings import Settings
from .frame import checked_image
from .grid.scores import CostGrid, Scores, checked_scores
from .mask import Mask, read_mask
from .network import Network
from .network.priority import CoreSharing
from .presets import PRESETS, DefaultPreset
from .result import Segmentation
from .rotation import mounted_scores, upright, upright_scores
from .stream.evidence import Evidence, EvidenceSource, Stills, Stream
from .stream.schedule import Schedule, StreamFrame
from .timing import Timings
from .view import View

PAINT_MS = 0.5  # of a deadline, kept for what follows the solver
LEAST_SOLVE_MS = 2.0  # a late frame still gets this, since most solves end within it
_OF_RUNTIME = ("provider", "provider_options", "threads")  # settings that need a new session


class Segmenter:
    """Labels the images of one camera, with a proved bound on each frame's energy.

    It keeps buffers and the last frames, so give each stream and each thread its own.

    Args:
        model: An ONNX file or its folder. Without one, the bundled starter model is used.
        **settings: Any fields of `Settings`, such as `deadline_ms=33`.

    Attributes:
        settings: What it was made with. `with_settings` makes one with others.
        network: The `Network`.
        classes: The names of the classes, by label value.
        colors: Their RGB colours, as uint8 of the shape (classes, 3).
        mask: The `Mask` that the setting `mask` names, or None.
        stream: Where the frames that have a stamp get their evidence from.

    Raises:
        ValueError: For a setting, a model or a mask that cannot be used. It names the cause.
    """

    def __init__(self, model: str | PathLike[str] | None = None, **settings: Any):
        chosen = Settings(**checked(Settings, {"model": model, **settings}))
        self.mask = read_mask(chosen.mask)
        self._trial_scores: Scores | None = None
        self._configure(chosen, _network(chosen))

    def with_settings(self, **changes: Any) -> Segmenter:
        """A new segmenter with no past, which shares this one's network unless that changes.

        Giving `model` or `mask` always reads its files again.
        """
        old, new = self.settings, dataclasses.replace(self.settings, **checked(Settings, changes))
        other, network = copy.copy(self), self.network
        if "mask" in changes or new.mask != old.mask:
            other.mask = read_mask(new.mask)
        if "model" in changes or any(getattr(old, n) != getattr(new, n) for n in _OF_RUNTIME):
            network, other._trial_scores = _network(new), None
        other._configure(new, network)
        return other

    def _configure(self, settings: Settings, network: Network) -> None:
        self.settings, self.network = settings, network
        self.classes: list[str] = network.classes
        self.colors: np.ndarray = network.colors
        mask = self.mask and self.mask.upright(settings.rotate)
        self._preset = PRESETS[settings.preset](settings, mask)
        self._numbers = itertools.count(1)
        work = functools.partial(_infer, weakref.ref(self), self._preset, mask)
        self._stills = Stills(Schedule(work))
        self.stream: EvidenceSource = self._stills
        carries = settings.temporal or settings.deadline_ms or settings.network_every > 1
        if carries and self._preset.uses_time:
            sharing = CoreSharing(network.cpu_threads)
            self.stream = Stream(Schedule(work, sharing.join), settings, sharing)

    @interruptible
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

        The arguments and the labels are in the camera's own pixels, whatever `rotate` is.

        Args:
            stamp: Its time in seconds. Without one it is a still, which waits for the network, and
                neither uses nor changes what is carried between frames.
            scores: This image's `network_scores`, which save the network's run when one is due.
            depth: uint16 millimetres or float32 metres along the optical axis, registered to the
                image, at any resolution. 0, NaN and infinity stand for no reading.
            intrinsics: (fx, fy, cx, cy) in the image's pixels, or an `Intrinsics`, which can hold
                distortion. The result's `points` need them. For the labels they can be guessed.
            arrived: When it came, by `time.perf_counter`, if `deadline_ms` should count from before
                this call.
            tag: Anything. It comes back as `network_tag` of each result with this frame's scores.

        Returns:
            The labels, (height, width), with their energy, its proved bound and the timings.

        Raises:
            ValueError: For an argument of the wrong type or shape, for NaN in a time or in the
                scores, and if the network fails on this frame. The stream goes on with the next.
        """
        timings, preset = Timings(), self._preset
        stream = self._stills if stamp is None else self.stream
        with timings.stage("total"):
            view = View(bgr_image, depth, intrinsics, self.mask, self.settings.rotate)
            frame = self._next_frame(view.bgr, stamp, arrived, scores, tag)
            with stream.observe(frame, view.image, timings):
                # Superpixels, while the network runs on its own thread.
                with timings.stage("superpixels"):
                    features = preset.features(view.image, view.depth)
                # Evidence: the network's costs, mixed with the past's; or else carried along the
                # flow, with what the student adds.
                evidence = stream.evidence(frame, timings, features.hidden)
                # Regions: the superpixels, split along the evidence's class borders.
                regions = preset.regions(view.image.bgr, features, evidence.costs, timings)
                # Potentials: a Potts MRF with a node for each region.
                with timings.stage("potentials"):
                    problem = preset.potentials(regions, features, evidence.costs, evidence.last)
                # Solve it, for labels and a proved bound.
                with timings.stage("solve"):
                    budget = self._budget(evidence)
                    solution = solve(problem, self.settings.solver, budget, preset.refine)
                with timings.stage("paint"):
                    regions = regions.enlarged(view.bgr.shape[:2])
                    values = evidence.costs.classes[solution.labels]
                    labels = view.paint(regions, values, len(self.classes))
                with timings.stage("temporal"):
                    stream.remember(labels)
        share = features.depth.share if features.depth else 0.0
        found = labels, solution, timings, problem, regions, evidence
        is_blank = scores is None and view.is_blank()
        return Segmentation.of(*found, depth_share=share, is_blank=is_blank).for_camera(view)

    def network_scores(self, bgr_image: np.ndarray) -> Scores:
        """The network's scores for an image, in its own pixels. The network sees it upright."""
        rotate = self.settings.rotate
        return mounted_scores(self.network(upright(checked_image(bgr_image), rotate)), rotate)

    def reset(self) -> None:
        """Forget the past frames."""
        self.stream.reset()

    def warm_up(self, depth: bool = False) -> None:
        """Load or compile the kernels, so that the first real frame is as fast as the rest.

        Those for depth and for `points` are included if `depth` is set.
        """
        image = np.random.default_rng(0).integers(0, 256, (96, 128, 3), dtype=np.uint8)
        count = min(self.settings.superpixels, 100)  # large enough to be found at half the size
        # A budget loads what budgets need. With a short one, a busy machine would skip some
        # kernels; but only the default solver is sure to end soon without it.
        budget = 60_000 if self.settings.solver == "fuses" else 5
        quick = {
            "deadline_ms": 0,
            "network_every": 2,
            "student": True,
            "superpixels": count,
            "mask": "",
        }
        patient = {"temporal_max_gap": 1, "max_evidence_age_ms": 1000}
        trial = self.with_settings(budget_ms=budget, rotate=0, **quick, **patient)
        scores = self._trial_scores = self._trial_scores or self.network.sample()
        for stamp in (0.0, 0.1, 0.2, 0.3):  # rising, or the time spent compiling would age them
            result = trial(image, stamp, scores)
        _ = result.confidence, result.network_labels
        if not depth:
            return
        for kind in (np.uint16, np.float32):
            result = trial(image, None, scores, np.full((96, 128), 900, kind), (99, 99, 64, 48))
            _ = result.points

    def _next_frame(
        self,
        bgr: np.ndarray,
        stamp: float | None,
        arrived: float | None,
        scores: Scores | None,
        tag: object,
    ) -> StreamFrame:
        stamp = 0.0 if stamp is None else _seconds(stamp, "stamp")
        arrived = time.perf_counter() if arrived is None else _seconds(arrived, "arrived")
        if scores is not None:
            scores = upright_scores(checked_scores(scores), self.settings.rotate)
        return StreamFrame(next(self._numbers), bgr, stamp, arrived, scores, tag)

    def _budget(self, evidence: Evidence) -> float | None:
        """The solver's milliseconds: `budget_ms`, or less if the deadline leaves less."""
        left = (evidence.due - time.perf_counter()) * 1e3 - PAINT_MS
        least = min(LEAST_SOLVE_MS, self.settings.deadline_ms / 10)
        budget = min(self.settings.budget_ms or math.inf, max(left, least))
        return None if budget == math.inf else budget


def _network(settings: Settings) -> Network:
    return Network(settings.model, settings.provider, settings.threads, settings.provider_options)


def _seconds(value: Any, name: str) -> float:
    with suppress(TypeError, OverflowError):
        if math.isfinite(value):
            return float(value)
    raise ValueError(f"{name} must be a finite number of seconds, not {value!r}")


def _infer(
    owner: weakref.ref[Segmenter], preset: DefaultPreset, mask: Mask | None, frame: StreamFrame
) -> tuple[Scores, CostGrid]:
    """Run the network on an upright frame, and return its scores and their costs.

    `owner` is weak, so that a segmenter that is let go frees its network at once.
    """
    segmenter = owner()
    if segmenter is None:
        raise ReferenceError("the segmenter is gone")
    scores = frame.scores or segmenter.network(frame.bgr)
    grid = preset.cost_grid(scores, frame.bgr.shape[0] * frame.bgr.shape[1])
    return scores, mask.without_hidden_cells(grid) if mask else grid
