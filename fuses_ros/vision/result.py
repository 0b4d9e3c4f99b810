"""What a `Segmenter` returns for one frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mrf import PottsMRF, Solution
from .regions import Regions
from .scores import CostGrid, Scores, label_probabilities


@dataclass(eq=False)
class Segmentation:
    """Images have the input's size. Those made on first use cost nothing until then."""

    labels: np.ndarray  # uint8, or uint16 past 255 classes
    solution: Solution  # of `problem`
    timings_ms: dict[str, float]  # superpixels and flow run beside the network, so they overlap it
    problem: PottsMRF  # a node for each of `regions`, and a label for each of `grid.classes`
    regions: Regions
    grid: CostGrid  # this frame's own costs, without the past's
    scores: Scores

    @cached_property
    def network_labels(self) -> np.ndarray:
        """The baseline: this frame's own scores, resized bilinearly, then the argmax."""
        return self.scores.labels(self.regions.shape).astype(self.labels.dtype, copy=False)

    @cached_property
    def confidence(self) -> np.ndarray:
        """The network's probability of each pixel's label, as float32 from 0 to 1."""
        return label_probabilities(
            self.grid, self.regions.paint(self.solution.labels.astype(np.uint16))
        )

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
        }
