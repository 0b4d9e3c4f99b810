"""The taught part of a model: a linear map from a patch's features, and those around it, to logits.

Its constants were chosen by scores on `train` frames of the benchmark's four sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy import linalg, ndimage, special

from ..backbone.builder import GraphBuilder
from ..backbone.features import COLOR_FEATURES, QUARTER_FEATURES, quarter_colors

TAP_WEIGHTS = (0.5, 1.0, 1.3)  # of the backbone's standardised tokens, from early to late
COLOR_WEIGHT, DETAIL_WEIGHT = 2.0, 4.0  # of the colours of a patch, and of its quarters
AXES = 512  # principal axes of the tokens that are kept
CONTEXT_AXES = 128  # the first so many are also taken from the patches around
CONTEXT_BLUR = special.softmax(-0.5 * (np.arange(-2, 3) / 0.8) ** 2).astype(np.float32)
DETAIL_PREDICTORS = 3  # the last ones: the colour on a grid twice as fine as the patches
BASIS_PATCHES = 20_000  # at most, from which the axes are found


class Head(NamedTuple):
    """Logits are `features @ own + blurred(features @ around) + bias`, on the grid of patches.

    With `detail`, that is enlarged twice, and `quarter_colors(features) @ detail` is added.
    """

    own: np.ndarray  # (features, classes) float32
    around: np.ndarray  # likewise
    bias: np.ndarray  # (classes,) float32
    detail: np.ndarray | None  # (3, classes) float32

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """(rows, columns, features) to float32 logits, with a plane for each class."""
        both = _product(features, np.hstack([self.own, self.around]))
        own, around = np.split(both, 2, axis=2)
        planes = np.ascontiguousarray((own + _blurred(around) + self.bias).transpose(2, 0, 1))
        if self.detail is None:
            return planes
        enlarged = np.array([cv2.resize(plane, None, fx=2, fy=2) for plane in planes])
        return enlarged + _product(quarter_colors(features), self.detail).transpose(2, 0, 1)

    def add_to(self, graph: GraphBuilder, features: str) -> str:
        """The same in a graph, with a leading axis of 1 on both."""

        def planes(table: str, weights: np.ndarray) -> str:
            return graph("Transpose", graph("MatMul", table, weights), perm=[0, 3, 1, 2])

        reach, classes = len(CONTEXT_BLUR) // 2, len(self.bias)
        margins = np.array([0, 0, reach, reach] * 2, np.int64)
        padded = graph("Pad", planes(features, self.around), margins, mode="edge")
        blur = np.tile(np.outer(CONTEXT_BLUR, CONTEXT_BLUR), (classes, 1, 1, 1))
        around = graph("Conv", padded, blur, self.bias, group=classes)
        logits = graph("Add", planes(features, self.own), around)
        if self.detail is None:
            return logits
        enlarged = graph("Resize", logits, "", np.array([1, 1, 2, 2], np.float32), mode="linear")
        start, end, axis = np.array([[-QUARTER_FEATURES], [len(self.own)], [3]], np.int64)
        by_quarter = np.kron(np.eye(4, dtype=np.float32), self.detail)
        quarters = planes(graph("Slice", features, start, end, axis), by_quarter)
        return graph("Add", enlarged, graph("DepthToSpace", quarters, blocksize=2))


class Basis:
    """Standardises features and turns them to their principal axes, as some frames have them."""

    def __init__(self, frames: Sequence[np.ndarray]):
        """`frames` are features of the shape (rows, columns, features). They need no marks."""
        tables = [features.reshape(-1, features.shape[-1]) for features in frames]
        step = -(-sum(map(len, tables)) // BASIS_PATCHES)
        patches = np.vstack([table[n % step :: step] for n, table in enumerate(tables)])
        patches = patches.astype(np.float32)
        self._mean = patches.mean(0)
        patches -= self._mean
        # A feature that hardly varies, as colour in a grey camera's frames, must stay small.
        deviations = np.maximum(patches.std(0), 0.01)
        tokens = patches.shape[1] - COLOR_FEATURES - QUARTER_FEATURES
        scales = np.repeat(TAP_WEIGHTS, tokens // len(TAP_WEIGHTS)) / deviations[:tokens]
        scaled = patches[:, :tokens] * scales.astype(np.float32)
        axes = linalg.eigh(scaled.T @ scaled, driver="evd")[1][:, ::-1][:, :AXES]
        colors = np.diag(COLOR_WEIGHT / deviations[tokens:-QUARTER_FEATURES])
        quarters = np.zeros((QUARTER_FEATURES, 0))  # they are predictors on their own grid
        matrix = linalg.block_diag(scales[:, None] * axes, colors, quarters)
        self._matrix = matrix.astype(np.float32)
        self._detail_mean, self._detail_scales = self._mean[-3:], DETAIL_WEIGHT / deviations[-3:]

    def predictors(self, features: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What the regression sees at n places of a frame, in patches down and across: (n, d)."""
        own = _product(features - self._mean, self._matrix)
        coarse = _interpolated(np.dstack([own, _blurred(own[..., :CONTEXT_AXES])]), places)
        colors = _interpolated(quarter_colors(features), 2 * places + 0.5)
        return np.hstack([coarse, (colors - self._detail_mean) * self._detail_scales])

    def head(self, table: np.ndarray, with_detail: bool) -> Head:
        """From (d + 1, classes) float32: each predictor's coefficients, and then the intercepts."""
        axes, detail_start = self._matrix.shape[1], -1 - DETAIL_PREDICTORS
        own = self._matrix @ table[:axes]
        around = self._matrix[:, :CONTEXT_AXES] @ table[axes:detail_start]
        detail = self._detail_scales[:, None] * table[detail_start:-1]
        bias = table[-1] - self._mean @ (own + around) - self._detail_mean @ detail
        return Head(own, around, bias, detail if with_detail else None)


def _interpolated(planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(rows, columns, d) at n places, bilinearly: (n, d)."""
    last = np.subtract(planes.shape[:2], 1)
    places = places.clip(0, last)
    (top, left), (down, across) = places.T.astype(int), (places.T % 1).astype(np.float32)
    bottom, right = np.minimum(top + 1, last[0]), np.minimum(left + 1, last[1])
    upper, lower = (
        planes[row, left] * (1 - across[:, None]) + planes[row, right] * across[:, None]
        for row in (top, bottom)
    )
    return upper * (1 - down[:, None]) + lower * down[:, None]


def _product(planes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`planes @ matrix` for (rows, columns, n), as one product and not one for each row."""
    table = planes.reshape(-1, planes.shape[-1]).astype(np.float32, copy=False)
    return (table @ matrix).reshape(*planes.shape[:2], -1)


def _blurred(planes: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        planes = ndimage.correlate1d(planes, CONTEXT_BLUR, axis, mode="nearest")
    return planes
