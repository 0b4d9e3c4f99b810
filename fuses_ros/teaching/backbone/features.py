"""A frame's features on a grid of patches: the backbone's tokens, its colour, and its quarters'."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...vision.network.description import Description
from ...vision.network.input import IMAGENET_MEAN, IMAGENET_STD, InputForm, Preprocessor
from ...vision.network.runtime import open_session
from .builder import INPUT, GraphBuilder
from .transformer import patch_tokens
from .weights import Backbone

PATCHES = {"fast": 432, "standard": 768, "fine": 1376}  # by size; 768 is 448x336 pixels
COLOR_FEATURES, QUARTER_FEATURES = 6, 12
DARKEST = 0.02  # added to a colour from 0 to 1 before its logarithm
# Brightness, green against red, and blue against both. On logarithms, shade changes only the first.
OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [-1, 1, 0], [-0.5, -0.5, 1]], np.float32)
# The keys of a taught model's description that say how it takes a frame. None is left to a default,
# or to an exporter's files that happen to lie near it.
INPUT_KEYS: dict[str, Any] = {
    "color": "rgb",
    "scale": 1 / 255,
    "mean": IMAGENET_MEAN,
    "std": IMAGENET_STD,
    "resize": "stretch",
    "interpolation": "antialias",
}


def patch_grid(frame_shape: tuple[int, ...], size: str) -> tuple[int, int]:
    """The rows and columns of patches for frames of this shape, at one of the sizes `PATCHES`."""
    aspect = min(max(frame_shape[1] / frame_shape[0], 1 / 8), 8)
    rows = round(math.sqrt(PATCHES[size] / aspect))
    return rows, round(PATCHES[size] / rows)


class FeatureExtractor:
    """Call it with a BGR frame to get float32 features of the shape (rows, columns, features).

    It runs the very graph that the taught model will begin with.

    Attributes:
        graph, output: That graph, and the name of its features, (1, rows, columns, features).
        grid: The rows and columns of patches.
        size: The width and height of its input, in pixels.
    """

    def __init__(
        self, backbone: Backbone, grid: tuple[int, int], quantised: bool = True, threads: int = 0
    ):
        self.grid, self.size = grid, (grid[1] * backbone.patch, grid[0] * backbone.patch)
        self.graph = graph = GraphBuilder((1, 3, *self.size[::-1]))
        tokens = patch_tokens(graph, backbone, grid, quantised)
        self.output = graph("Concat", tokens, _patch_colors(graph, backbone.patch), axis=3)
        content = graph.model(self.output, "features", (1, *grid, None))
        self._session = open_session(backbone.path, "cpu", threads, content)
        form = InputForm(INPUT, np.float32, "chw", 3, 4, 1, self.size)
        self._preprocess = Preprocessor(form, Description(**INPUT_KEYS))

    def __call__(self, bgr: np.ndarray) -> np.ndarray:
        return self._session.run(None, {INPUT: self._preprocess(bgr, self.size)})[0][0]


def _patch_colors(graph: GraphBuilder, patch: int) -> str:
    """Each patch's mean and deviation of the `OPPONENTS`, and their means in each of its quarters.

    That is (1, rows, columns, 6 + 12), with the quarters in reading order.
    The backbone was trained to disregard colour, which is what tells a lawn from a dry path.
    """
    std, mean = np.array([IMAGENET_STD, IMAGENET_MEAN], np.float32)[..., None, None]
    logarithms = graph("Log", graph("Add", graph("Mul", INPUT, std), mean + np.float32(DARKEST)))
    opponents = graph("Conv", logarithms, OPPONENTS[..., None, None])
    means, squares, quarters = (
        graph("AveragePool", image, kernel_shape=[side] * 2, strides=[side] * 2)
        for image, side in (
            (opponents, patch),
            (graph("Mul", opponents, opponents), patch),
            (opponents, patch // 2),
        )
    )
    variances = graph("Relu", graph("Sub", squares, graph("Mul", means, means)))
    quarters = graph("SpaceToDepth", quarters, blocksize=2)
    joined = graph("Concat", means, graph("Sqrt", variances), quarters, axis=1)
    return graph("Transpose", joined, perm=[0, 2, 3, 1])


def quarter_colors(features: np.ndarray) -> np.ndarray:
    """From features (rows, columns, n), the quarters' colours: (2 rows, 2 columns, 3)."""
    rows, columns = features.shape[:2]
    quarters = features[..., -QUARTER_FEATURES:].reshape(rows, columns, 2, 2, 3)
    return quarters.transpose(0, 2, 1, 3, 4).reshape(2 * rows, 2 * columns, 3).astype(np.float32)
