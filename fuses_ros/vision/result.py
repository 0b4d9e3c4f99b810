"""What a `Segmenter` returns for one frame."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from ..mrf import PottsMRF, Solution
from .depth.image import Depth
from .depth.points import frame_points
from .grid.confidence import label_probabilities
from .grid.scores import CostGrid, Scores
from .regions.graph import Regions
from .rotation import as_mounted, mounted_scores, upright_scores
from .stream.evidence import Evidence
from .timing import Timings
from .view import View

BLANK_IMAGE = "the image is blank: the camera is covered, dazzled or in the dark"


@dataclass(eq=False)
class Segmentation:
    """The labels of one frame, with the problem that they solve and what it was made from.

    Images have the input's size. `network_labels`, `confidence` and `points` are computed on first
    use. All is in the camera's own pixels but `regions` and `grid`, which are of the upright frame.

    Attributes:
        labels: (height, width) class ids as uint8, or as uint16 past 255 classes. A masked pixel
            has the type's largest value.
        solution: Of `problem`: its energy, a proved lower bound, and why the solver stopped.
        timings_ms: By stage. `superpixels` and `flow` run beside the network, so they overlap it.
        problem: The MRF, with a node for each of `regions` and a label for each of `grid.classes`.
        regions: The superpixels, split along class borders.
        grid: This frame's own costs, without the past's; or the carried ones if it has none.
        scores: The network's newest, which are an earlier frame's if the evidence has an age.
        evidence_age_ms: How much older that frame is; 0 when the network saw this very frame.
        trust: A coarse image from 0 to 1: how well the flow explains carried evidence. Else None.
        network_is_new: Whether this is the first result with these scores.
        network_tag: The `tag` of the frame that the network saw.
        waited_because: Why nothing could be carried, if this frame then missed its deadline.
        depth: The depth image and the intrinsics that came with the frame, or None.
        depth_share: The share of the pixels for which the labels had a depth reading.
        hidden: A bool image of the pixels that the mask hides, or None without a mask.
        network_error: Why the network failed on an earlier frame, if it did since the last result.
        rotate: The degrees clockwise by which the frame was turned to stand upright.
        is_blank: Whether the image was one grey all over. Its confidence is then 0.
    """

    labels: np.ndarray
    solution: Solution
    timings_ms: dict[str, float]
    problem: PottsMRF
    regions: Regions
    grid: CostGrid
    scores: Scores
    evidence_age_ms: float = 0.0
    trust: np.ndarray | None = None
    network_is_new: bool = True
    network_tag: object = None
    waited_because: str = ""
    depth: Depth | None = None
    depth_share: float = 0.0
    hidden: np.ndarray | None = None
    network_error: str = ""
    rotate: int = 0
    is_blank: bool = False

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        solution: Solution,
        timings: Timings,
        problem: PottsMRF,
        regions: Regions,
        evidence: Evidence,
        **more: Any,
    ) -> Segmentation:
        """The result of a frame that had this evidence. `more` holds further attributes."""
        answer, times = evidence.answer, timings.milliseconds
        times["network"] = answer.milliseconds if evidence.is_new else 0.0
        return cls(
            *(labels, solution, times, problem, regions, evidence.own, answer.scores),
            evidence_age_ms=evidence.age_ms,
            trust=evidence.trust,
            network_is_new=evidence.is_new,
            network_tag=answer.frame.tag,
            waited_because=evidence.waited_because,
            network_error=evidence.network_error,
            **more,
        )

    def for_camera(self, view: View) -> Segmentation:
        """This result of an upright view in the camera's own pixels, with its depth and mask."""
        return replace(
            self,
            labels=as_mounted(self.labels, view.rotate),
            scores=mounted_scores(self.scores, view.rotate),
            trust=None if self.trust is None else as_mounted(self.trust, view.rotate),
            depth=view.mounted_depth,
            hidden=view.hidden,
            rotate=view.rotate,
        )

    @cached_property
    def network_labels(self) -> np.ndarray:
        """The network's own answer for the frame that it saw: the argmax of the resized scores."""
        labels = upright_scores(self.scores, self.rotate).labels(self.regions.shape)
        return as_mounted(labels.astype(self.labels.dtype, copy=False), self.rotate)

    @cached_property
    def confidence(self) -> np.ndarray:
        """The network's probability of each pixel's label, as float32 from 0 to 1.

        With carried evidence it is multiplied by the trust in the flow. A masked pixel has 0.
        """
        if self.is_blank:
            return np.zeros(self.labels.shape, np.float32)
        columns = self.regions.paint(self.solution.labels.astype(np.uint16))
        confidence = as_mounted(label_probabilities(self.grid, columns), self.rotate)
        if self.trust is not None:
            confidence *= cv2.resize(self.trust, confidence.shape[::-1])
        if self.hidden is not None:
            confidence[self.labels == np.iinfo(self.labels.dtype).max] = 0
        return confidence

    @cached_property
    def points(self) -> np.ndarray:
        """(height, width, 3) float32 metres in the optical frame, and NaN without a reading.

        x points right, y down and z forward. Depth without intrinsics raises a ValueError.
        """
        if self.depth is None:
            return np.full((*self.labels.shape, 3), np.nan, np.float32)
        return frame_points(self.depth)

    @property
    def has_points(self) -> bool:
        """Whether the frame came with both depth and intrinsics."""
        return self.depth is not None and self.depth.intrinsics is not None

    def stats(self) -> dict[str, float | int | str | bool]:
        """The figures that the node publishes and `fuses segment` writes."""
        solution = self.solution
        return {
            **{f"{stage}_ms": round(time, 3) for stage, time in self.timings_ms.items()},
            "energy": solution.energy,
            "lower_bound": solution.lower_bound,
            "gap": solution.gap,
            "relative_gap": solution.relative_gap,
            "status": solution.status,
            "optimal": solution.optimal,
            "iterations": solution.iterations,
            "rank": solution.rank,
            "nodes": self.problem.num_nodes,
            "edges": len(self.problem.edges),
            "evidence_age_ms": round(self.evidence_age_ms, 3),
            "depth_share": round(self.depth_share, 3),
        }
