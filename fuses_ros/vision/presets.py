"""The presets: how each cuts a frame into regions and states the problem on them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..mrf import PottsMRF
from ..settings import Settings
from .depth.image import Depth, InverseDepth, inverse_depth
from .frame import Buffers, Planes, Sizes, half_planes, opponent_planes
from .grid.scores import MAX_CELLS, CostGrid, Scores
from .grid.snapping import snap
from .mask import Mask
from .potentials import default_problem, paper_problem
from .potentials.steadiness import LastLabels
from .regions.embedding import embed, embed_with_hidden, region_embeddings
from .regions.graph import Regions, find_regions
from .regions.superpixels import quick_superpixel_ids, require_method, superpixel_ids
from .timing import Timings

SLIVER = 0.05  # of a superpixel's area: smaller pieces join a neighbour of their class
WORKING_PIXELS = 640 * 480  # a much larger frame is worked on at this size
PIXELS_PER_CELL = 4  # or at so many pixels for each cell of the evidence, if that is more
WORTH_SHRINKING = 1.4  # times the working pixels, from which a frame is shrunk


class ImageFeatures(NamedTuple):
    """What a frame gives without the network, at the size at which it is worked on."""

    bgr: np.ndarray
    planes: Planes
    superpixels: np.ndarray  # which may have half that size
    half: Planes | None = None  # at half the size
    depth: InverseDepth | None = None
    embedding: np.ndarray | None = None  # (rows, columns, channels), on a grid of its own
    hidden: np.ndarray | None = None  # the embedding network's features, for the student


class DefaultPreset:
    """Superpixels split along the evidence's class borders, and the learned potentials."""

    uses_time, usual_method = True, "slic"

    def __init__(self, settings: Settings, mask: Mask | None = None):
        self._find_regions = mask.find_regions if mask else find_regions
        self._settings, self._buffers, self.refine = settings, Buffers(), settings.refine
        chosen = settings.superpixel_method
        self._method = self.usual_method if chosen == "auto" else chosen
        self._cells = 0  # of the last frame's evidence
        require_method(self._method)

    @staticmethod
    def cost_grid(scores: Scores, pixels: int) -> CostGrid:
        """`pixels` is the frame's count. Evidence that a large frame has is kept finer."""
        return scores.cost_grid(max_cells=max(MAX_CELLS, pixels // 16))

    def features(self, image: Sizes, depth: Depth | None = None) -> ImageFeatures:
        image = self._at_working_size(image)
        found = self._features(image, inverse_depth(depth) if depth else None)
        settings, buffers = self._settings, self._buffers
        if not (settings.student and (settings.deadline_ms or settings.network_every > 1)):
            return found._replace(embedding=embed(image, buffers, settings.potentials))
        embedding, hidden = embed_with_hidden(image, buffers, settings.potentials)
        return found._replace(embedding=embedding, hidden=hidden)

    def _features(self, image: Sizes, depth: InverseDepth | None) -> ImageFeatures:
        count, buffers = self._settings.superpixels, self._buffers
        planes, half = opponent_planes(image.bgr, buffers), half_planes(image, buffers)
        if self._method == "slic":
            ids = quick_superpixel_ids(count, planes, half, buffers, depth)
        else:
            ids = superpixel_ids(self._method, count, image.bgr, planes, buffers, depth)
        return ImageFeatures(image.bgr, planes, ids, half, depth)

    def problem(
        self,
        bgr: np.ndarray,
        image: ImageFeatures,
        grid: CostGrid,
        timings: Timings,
        last: LastLabels | None = None,
    ) -> tuple[Regions, PottsMRF]:
        """The regions, at the working size, and the problem that has a node for each."""
        regions = self.regions(bgr, image, grid, timings)
        with timings.stage("potentials"):
            return regions, self.potentials(regions, image, grid, last)

    def potentials(
        self, regions: Regions, image: ImageFeatures, grid: CostGrid, last: LastLabels | None = None
    ) -> PottsMRF:
        return default_problem(regions, grid, self._settings, image.depth, last)

    def regions(
        self, bgr: np.ndarray, image: ImageFeatures, grid: CostGrid, timings: Timings
    ) -> Regions:
        self._cells = len(grid.costs)
        if self._working_size(bgr) != image.bgr.shape[1::-1]:  # the evidence is finer than before
            with timings.stage("superpixels"):
                finer = self._features(self._at_working_size(Sizes(bgr)), image.depth)
                image = finer._replace(embedding=image.embedding)
        with timings.stage("snap"):
            votes = snap(grid, image.planes, self._settings.sharpening, self._buffers, image.half)
        with timings.stage("graph"):
            regions = self._find_regions(image.bgr, image.superpixels, votes, self._sliver(image))
            assert image.embedding is not None
            return regions._replace(embedding=region_embeddings(regions, image.embedding))

    def _sliver(self, image: ImageFeatures) -> float:
        return SLIVER * math.prod(image.bgr.shape[:2]) / self._settings.superpixels

    def _at_working_size(self, image: Sizes) -> Sizes:
        size = self._working_size(image.bgr)
        return image if size == image.bgr.shape[1::-1] else Sizes(image.at(size))

    def _working_size(self, bgr: np.ndarray) -> tuple[int, int]:
        height, width = bgr.shape[:2]
        excess = height * width / max(WORKING_PIXELS, PIXELS_PER_CELL * self._cells)
        shrink = math.sqrt(excess) if excess > WORTH_SHRINKING else 1
        return max(1, round(width / shrink)), max(1, round(height / shrink))


class PaperPreset(DefaultPreset):
    """Whole superpixels of the whole frame, each frame alone, no depth, and no refinement."""

    uses_time, usual_method = False, "lsc"

    def __init__(self, settings: Settings, mask: Mask | None = None):
        super().__init__(settings, mask)
        self.refine = False

    @staticmethod
    def cost_grid(scores: Scores, pixels: int) -> CostGrid:
        return scores.cost_grid(every_class=True)

    def features(self, image: Sizes, depth: Depth | None = None) -> ImageFeatures:
        bgr, planes = image.bgr, opponent_planes(image.bgr, self._buffers)
        ids = superpixel_ids(self._method, self._settings.superpixels, bgr, planes, self._buffers)
        return ImageFeatures(bgr, planes, ids)

    def regions(
        self, bgr: np.ndarray, image: ImageFeatures, grid: CostGrid, timings: Timings
    ) -> Regions:
        with timings.stage("graph"):
            is_connected = self._method != "slic"  # as OpenCV's superpixels are
            sliver = None if is_connected else self._sliver(image)
            return self._find_regions(bgr, image.superpixels, None, sliver)

    def potentials(
        self, regions: Regions, image: ImageFeatures, grid: CostGrid, last: LastLabels | None = None
    ) -> PottsMRF:
        return paper_problem(regions, grid)


PRESETS = {"default": DefaultPreset, "paper": PaperPreset}
