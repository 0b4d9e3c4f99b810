"""A network's scores for one frame, on its own grid of cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel
from ..simd import FLOATS, padded, splat, store

MAX_COST = 16.0  # of any class in any cell: less likely than e^-16 is all the same
PADDING_COST = 1e6
FEW_CLASSES = 32  # with more, classes that are nowhere near winning are left out of a frame
CONTENDING_COST = 2.0
LABEL_MARGIN = 4.0  # by which a network's hard label is taken to win: 55 to 1


class CostGrid(NamedTuple):
    """For each cell and class, the log of how much likelier the cell's best class is."""

    costs: np.ndarray  # (height * width, K) float32, padded to whole vectors
    shape: tuple[int, int]
    classes: np.ndarray  # the label value of each column, ascending

    def probabilities(self) -> np.ndarray:
        odds = np.exp(-self.costs[:, : len(self.classes)])
        odds /= np.einsum("ij->i", odds)[:, None]
        return odds


@dataclass(frozen=True)
class Scores:
    planes: np.ndarray  # (K, height, width) float32, without the ignored classes
    classes: np.ndarray  # the label value of each plane, ascending
    logits: bool  # or else probabilities

    @classmethod
    def from_planes(cls, planes: np.ndarray, allowed: np.ndarray, logits: bool) -> Scores:
        leading = allowed[-1] == len(allowed) - 1
        return cls(
            np.ascontiguousarray(planes[: len(allowed)] if leading else planes[allowed]),
            allowed,
            logits,
        )

    @classmethod
    def from_labels(cls, labels: np.ndarray, allowed: np.ndarray) -> Scores:
        """Soft scores for hard labels. A cell with an ignored label has no opinion."""
        present = allowed[np.isin(allowed, labels)]
        classes = present if len(present) > 1 else np.union1d(present, allowed[:2]).astype(np.int32)
        return cls((labels == classes[:, None, None]) * np.float32(LABEL_MARGIN), classes, True)

    def cost_grid(self, every_class: bool = False) -> CostGrid:
        count, height, width = self.planes.shape
        logits, classes = self.planes.reshape(count, -1), self.classes
        if not self.logits:
            logits = np.log(np.maximum(logits, np.float32(1e-12)))
        if count > FEW_CLASSES and not every_class:
            contending = (logits >= logits.max(0) - CONTENDING_COST).any(1)
            logits, classes = logits[contending], classes[contending]
        costs = np.empty((height * width, padded(len(classes), FLOATS)), np.float32)
        _interleave(logits, costs)
        return CostGrid(costs, (height, width), classes)

    def labels(self, shape: tuple[int, int]) -> np.ndarray:
        """The argmax of the scores resized bilinearly, without the resized scores being stored."""
        labels = np.empty(shape, np.uint16)
        _resized_argmax(
            self.planes, self.classes, *bilinear_taps(self.planes.shape[1:], shape), labels
        )
        return labels


class Taps(NamedTuple):
    """Along one axis, the two cells that each pixel lies between, and the second one's share."""

    before: np.ndarray
    after: np.ndarray
    share: np.ndarray


def cell_positions(cells: int, pixels: int) -> np.ndarray:
    """Each pixel's centre, in units in which the cells' centres are whole numbers."""
    return (np.arange(pixels) + 0.5) * cells / pixels - 0.5


def nearest_cells(cells: int, pixels: int) -> np.ndarray:
    return np.rint(cell_positions(cells, pixels)).astype(np.int64)


def bilinear_taps(grid: tuple[int, ...], image: tuple[int, ...]) -> tuple[Taps, Taps]:
    """Taps for rows and for columns, as `cv2.resize` places them."""

    def taps(cells: int, pixels: int) -> Taps:
        position = cell_positions(cells, pixels).clip(0, cells - 1)
        before = position.astype(np.uint32)
        return Taps(
            before, np.minimum(before + 1, cells - 1), (position - before).astype(np.float32)
        )

    return taps(grid[0], image[0]), taps(grid[1], image[1])


def label_probabilities(grid: CostGrid, columns: np.ndarray) -> np.ndarray:
    """At each pixel, the interpolated probability of the grid's column `columns[y, x]`."""
    result = np.empty(columns.shape, np.float32)
    odds = grid.probabilities().reshape(*grid.shape, -1)
    _sample(odds, columns, *bilinear_taps(grid.shape, columns.shape), result)
    return result


@inlined
def _between(low: np.float32, high: np.float32, share: np.float32) -> np.float32:
    return low * (np.float32(1) - share) + high * share


@kernel
def _interleave(logits: np.ndarray, costs: np.ndarray) -> None:
    best = logits[0].copy()
    for k in range(1, len(logits)):
        for cell in range(len(best)):
            best[cell] = max(best[cell], logits[k, cell])
    for cell in range(len(costs)):
        store(costs, cell, costs.shape[1] - FLOATS, splat(np.float32(PADDING_COST)))
        for k in range(len(logits)):
            costs[cell, k] = min(best[cell] - logits[k, cell], np.float32(MAX_COST))


@kernel
def _resized_argmax(
    planes: np.ndarray, classes: np.ndarray, rows: Taps, columns: Taps, out: np.ndarray
) -> None:
    best, winner = planes[0].copy(), np.zeros(planes.shape[1:], np.int32)
    for k in range(1, len(planes)):
        for v in range(planes.shape[1]):
            for u in range(planes.shape[2]):
                winner[v, u] = k if planes[k, v, u] > best[v, u] else winner[v, u]
                best[v, u] = max(best[v, u], planes[k, v, u])
    for y in range(out.shape[0]):
        top, bottom, down = rows.before[y], rows.after[y], rows.share[y]
        for x in range(out.shape[1]):
            left, right = columns.before[x], columns.after[x]
            label = int(winner[top, left])
            # A class that wins in all four cells wins everywhere between them.
            if not label == winner[top, right] == winner[bottom, left] == winner[bottom, right]:
                most = np.float32(-np.inf)
                for k in range(len(planes)):
                    upper = _between(planes[k, top, left], planes[k, top, right], columns.share[x])
                    lower = _between(
                        planes[k, bottom, left], planes[k, bottom, right], columns.share[x]
                    )
                    score = _between(upper, lower, down)
                    label = k if score > most else label
                    most = max(most, score)
            out[y, x] = classes[label]


@kernel
def _sample(
    odds: np.ndarray, labels: np.ndarray, rows: Taps, columns: Taps, out: np.ndarray
) -> None:
    for y in range(out.shape[0]):
        top, bottom, down = rows.before[y], rows.after[y], rows.share[y]
        for x in range(out.shape[1]):
            left, right, k = columns.before[x], columns.after[x], labels[y, x]
            upper = _between(odds[top, left, k], odds[top, right, k], columns.share[x])
            lower = _between(odds[bottom, left, k], odds[bottom, right, k], columns.share[x])
            out[y, x] = min(_between(upper, lower, down), np.float32(1))
