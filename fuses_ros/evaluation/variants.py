"""The ways of labelling a frame that `fuses evaluate` compares, on one run of the network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..mrf import PottsMRF, solve
from ..vision.frame import Buffers, opponent_planes
from ..vision.potentials import paper_problem
from ..vision.regions import find_regions
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from ..vision.snapping import PixelVotes
from ..vision.superpixels import superpixel_ids
from .peers import dense_crf

TITLES = {
    "network": "network alone",
    "superpixels": "superpixels alone",
    "paper": "the paper's preset",
    "default": "our default",
    "stills": "our default, each frame alone",
    "oracle_edges": "the paper's, with true edges",
    "oracle_superpixels": "the paper's, with true superpixels",
    "densecrf": "DenseCRF",
}
ORACLE_WEIGHT = 2 * 0.2  # the paper's, between regions of the same true class


class Variants:
    def __init__(self, segmenter: Segmenter, names: Sequence[str]):
        self.names, self._segmenter = list(names), segmenter
        wanted = {"superpixels", "paper", "oracle_edges"} & set(names)
        self._paper = segmenter.with_settings(preset="paper") if wanted else None

    def __call__(
        self, bgr: np.ndarray, truth: np.ndarray, stamp: float | None
    ) -> dict[str, np.ndarray]:
        """Each variant's labels, in the model's values."""
        ours = self._segmenter(bgr, stamp)
        paper = self._paper(bgr, scores=ours.scores) if self._paper else ours
        makers = {
            "network": lambda: ours.network_labels,
            "superpixels": lambda: _painted(
                paper, paper.regions.mean_probabilities(paper.grid).argmax(1)
            ),
            "paper": lambda: paper.labels,
            "default": lambda: ours.labels,
            "stills": lambda: self._segmenter(bgr, scores=ours.scores).labels,
            "oracle_edges": lambda: _with_true_edges(paper, truth),
            "oracle_superpixels": lambda: self._with_true_superpixels(ours, bgr, truth),
            "densecrf": lambda: dense_crf(bgr, ours.scores),
        }
        return {name: makers[name]() for name in self.names}

    def _with_true_superpixels(
        self, result: Segmentation, bgr: np.ndarray, truth: np.ndarray
    ) -> np.ndarray:
        """Superpixels that are split wherever the true class changes."""
        buffers, count = Buffers(), self._segmenter.settings.superpixels
        ids = superpixel_ids("slic", count, bgr, opponent_planes(bgr, buffers), buffers)
        classes = np.zeros(ids.shape, np.uint16)
        classes[:, : truth.shape[1]] = truth
        regions = find_regions(
            bgr, ids, PixelVotes(classes, np.zeros(ids.shape, np.uint8)), truth.size / count / 4
        )
        grid = result.scores.cost_grid(every_class=True)
        return regions.paint(grid.classes[solve(paper_problem(regions, grid), refine=False).labels])


def _painted(result: Segmentation, columns: np.ndarray) -> np.ndarray:
    return result.regions.paint(result.grid.classes[columns])


def _with_true_edges(paper: Segmentation, truth: np.ndarray) -> np.ndarray:
    mrf, side = paper.problem, int(truth.max()) + 1
    nodes = paper.regions.paint(np.arange(mrf.num_nodes, dtype=np.int32))
    votes = np.bincount(
        (nodes.astype(np.intp) * side + truth).ravel(), minlength=mrf.num_nodes * side
    )
    left, right = votes.reshape(-1, side).argmax(1)[mrf.edges.T]
    solution = solve(PottsMRF(mrf.unary, mrf.edges, ORACLE_WEIGHT * (left == right)), refine=False)
    return _painted(paper, solution.labels)
