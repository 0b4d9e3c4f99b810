"""A network's scores for one frame, on its own grid of cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.simd import FLOATS, load, minimum, padded, smallest, splat, store
from .placement import CENTERED, Placement, Taps, between, bilinear_taps

MAX_COST = 16.0  # of any class in any cell: less likely than e^-16 is all the same
PADDING_COST = 1e6
FEW_CLASSES = 32  # with more, classes that are nowhere near winning are left out of a frame
CONTENDING_COST = 2.0
MAX_CELLS = 20_000  # of a cost grid; snapping to the image restores what is finer
INTERLEAVED_CELLS = 128  # at a time, whose costs stay in the first-level cache
SURE_LEAD = 4.5  # log odds of 99 to 1, from which a network counts as sure
LABEL_MARGIN = 4.0  # by which a network's hard label is taken to win: 55 to 1


class CostGrid(NamedTuple):
    """A network's evidence as costs: the log of how much likelier a cell's best class is.

    Attributes:
        costs: (rows * columns, K) float32, padded to whole vectors with `PADDING_COST`.
        shape: The rows and columns of cells.
        classes: The label value of each of the K columns, ascending.
        placement: Where the cells lie in the frame.
    """

    costs: np.ndarray
    shape: tuple[int, int]
    classes: np.ndarray
    placement: Placement = CENTERED

    def probabilities(self) -> np.ndarray:
        odds = np.exp(-self.costs[:, : len(self.classes)])
        odds /= np.einsum("ij->i", odds)[:, None]
        return odds


@dataclass(frozen=True)
class Scores:
    """What a network made of one frame, on its own grid of cells.

    Attributes:
        planes: (K, rows, columns) float32, without the ignored classes.
        classes: (K,) int32, the label value of each plane, ascending.
        logits: Whether the planes are logits. If not, they are probabilities.
        placement: Where the cells lie in the frame. By default they tile it.
    """

    planes: np.ndarray
    classes: np.ndarray
    logits: bool
    placement: Placement = CENTERED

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

    @classmethod
    def from_sparse(
        cls, planes: np.ndarray, classes: np.ndarray, allowed: np.ndarray, logits: bool
    ) -> Scores:
        """From planes for only some `classes`, ascending. The others are absent from the frame."""
        kept = np.isin(classes, allowed)
        if kept.all() and len(classes) > 1:
            return cls(planes, classes, logits)
        wanted = np.union1d(classes[kept], allowed[:2]).astype(np.int32)
        absent = planes.min() - MAX_COST if logits else 0
        filled = np.full((len(wanted), *planes.shape[1:]), absent, np.float32)
        filled[np.searchsorted(wanted, classes[kept])] = planes[kept]
        return cls(filled, wanted, logits)

    def cost_grid(self, every_class: bool = False, max_cells: int = MAX_CELLS) -> CostGrid:
        """The costs that the pipeline works on, with its work bounded unless `every_class` is set.

        A grid of more than `max_cells` is averaged down; twice as many are allowed if one vector
        holds the classes. Of more than `FEW_CLASSES` classes, only
        those that win some cell and their nearest rivals are kept.
        """
        max_cells *= 2 if len(self.classes) <= FLOATS else 1
        planes = self.planes if every_class else _pooled(self.planes, max_cells)
        logits, classes = planes.reshape(len(planes), -1), self.classes
        if not self.logits:
            logits = np.log(np.maximum(logits, np.float32(1e-12)))
        columns = np.arange(len(classes))
        if len(classes) > FEW_CLASSES and not every_class:
            columns = _contenders(_least_costs(logits, logits.max(0)))
        costs = _interleave(logits, columns, padded(len(columns), FLOATS))
        return CostGrid(costs, planes.shape[1:], classes[columns], self.placement)

    def labels(self, shape: tuple[int, ...]) -> np.ndarray:
        """The argmax of the scores resized bilinearly, without the resized scores being stored."""
        labels = np.empty(shape, np.uint16)
        taps = bilinear_taps(self.planes.shape[1:], shape, self.placement)
        _resized_argmax(np.ascontiguousarray(self.planes), self.classes, *taps, labels)
        return labels


def bounded(array: np.ndarray, complaint: str) -> np.ndarray:
    """The array as float32, without the infinities of a masked class or of float16.

    Raises a ValueError with the `complaint` if it holds NaN.
    """
    array = array.astype(np.float32, copy=False)
    low, high = float(array.min(initial=0)), float(array.max(initial=0))
    if np.isnan(low):
        raise ValueError(complaint)
    return array.clip(-1e30, 1e30) if max(-low, high) > 1e30 else array


def checked_scores(scores: Scores) -> Scores:
    """A caller's own scores as a decoder would give them, or a ValueError."""
    if not isinstance(scores, Scores):
        raise ValueError(f"scores must be Scores, not {type(scores).__name__}")
    shape, count = np.shape(scores.planes), len(scores.classes)
    if len(shape) != 3 or shape[0] != count or not all(shape):
        raise ValueError(f"the scores must have the shape ({count}, rows, columns), not {shape}")
    planes = bounded(scores.planes, "the scores hold NaN")
    return scores if planes is scores.planes else replace(scores, planes=planes)


@inlined
def label_columns(classes: np.ndarray) -> np.ndarray:
    """By label value, its column in a `CostGrid` or -1. The last entry stands for larger values."""
    columns = np.full(classes[-1] + 2, -1, np.int32)
    for column in range(len(classes)):
        columns[classes[column]] = column
    return columns


def _pooled(planes: np.ndarray, max_cells: int) -> np.ndarray:
    """Halve both sides, each new cell the mean of four, until there are few enough."""
    while planes[0].size > max_cells:
        height, width = (-(-side // 2) for side in planes.shape[1:])
        finer, planes = planes, np.empty((len(planes), height, width), np.float32)
        for plane, target in zip(finer, planes, strict=True):
            cv2.resize(plane, (width, height), target)
    return planes


def _contenders(least_costs: np.ndarray) -> np.ndarray:
    """The classes that win a cell, and as many near winners as fill their last vector."""
    room = padded(max(int(np.sum(least_costs <= 0)), 2), FLOATS)
    nearest = np.argsort(least_costs, kind="stable")[:room]
    return np.sort(nearest[least_costs[nearest] <= CONTENDING_COST])


@kernel
def _least_costs(logits: np.ndarray, best: np.ndarray) -> np.ndarray:
    """For each class, by how little it trails the best in any cell. logits: (classes, cells)."""
    least, top = np.empty(len(logits), np.float32), best.reshape(1, -1)
    whole = len(best) - len(best) % FLOATS
    for k in range(len(logits)):
        lanes = splat(np.float32(np.inf))
        for cell in range(0, whole, FLOATS):
            lanes = minimum(lanes, load(top, 0, cell) - load(logits, k, cell))
        least[k] = smallest(lanes)
        for cell in range(whole, len(best)):
            least[k] = min(least[k], best[cell] - logits[k, cell])
    return least


@kernel
def _interleave(logits: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """From the rows `columns` of logits (classes, cells) to costs (cells, width)."""
    costs = np.empty((logits.shape[1], width), np.float32)
    best, own = np.empty(INTERLEAVED_CELLS, np.float32), np.empty(INTERLEAVED_CELLS, np.float32)
    for begin in range(0, len(costs), INTERLEAVED_CELLS):
        block = costs[begin : begin + INTERLEAVED_CELLS]
        best.fill(-np.inf)
        for k in range(len(columns)):
            row = logits[columns[k], begin:]
            for cell in range(len(block)):
                best[cell] = max(best[cell], row[cell])
        for cell in range(len(block)):
            store(block, cell, width - FLOATS, splat(np.float32(PADDING_COST)))
        for k in range(len(columns)):
            row = logits[columns[k], begin:]
            for cell in range(len(block)):
                own[cell] = min(best[cell] - row[cell], np.float32(MAX_COST))
            for cell in range(len(block)):
                block[cell, k] = own[cell]
    return costs


@kernel
def _resized_argmax(
    planes: np.ndarray, classes: np.ndarray, rows: Taps, columns: Taps, out: np.ndarray
) -> None:
    """Fill `out`, (height, width), with the best class of the interpolated (K, rows, columns)."""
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
                top_score = np.float32(-np.inf)
                for k in range(len(planes)):
                    upper = between(planes[k, top, left], planes[k, top, right], columns.share[x])
                    lower = between(
                        planes[k, bottom, left], planes[k, bottom, right], columns.share[x]
                    )
                    score = between(upper, lower, down)
                    label = k if score > top_score else label
                    top_score = max(top_score, score)
            out[y, x] = classes[label]
