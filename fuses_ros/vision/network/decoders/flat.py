"""Outputs whose cells lie in one row, as Keras gives them: (batch, rows * columns, classes)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...grid.scores import Scores
from ..description import Description
from ..heads import map_layouts
from .base import Size
from .dense import Dense

CELLS_PER_CLASS = 8  # at least; a squarer table is a map of labels, or a list of features
MAX_STRIDE = 8  # a coarser grid is a detector's, unless it has a softmax or the listed classes
MAX_SKEW = 0.06  # of the grid's proportions from the input's, as uncropped margins leave it


class Flat(Dense):
    """The cells run row by row, over the grid that has most nearly the input's proportions."""

    def __call__(self, arrays: Sequence[np.ndarray], size: Size, allowed: np.ndarray) -> Scores:
        return super().__call__([_folded(_table(arrays[0]), size)], size, allowed)

    @classmethod
    def recognise(
        cls,
        outputs: Mapping[str, Any],
        given: Description,
        size: Size,
        ends_in_sigmoid: Callable[[str], bool | None],
    ) -> Flat | None:
        name = given.output if given.output and given.output in outputs else next(iter(outputs))
        output, classes = outputs[name], len(given.classes or ())
        if not isinstance(output, np.ndarray) or not output.size:
            return None
        if (len(outputs) > 1 and name != given.output) or map_layouts(output, size, classes):
            return None
        if sum(n > 1 for n in output.shape) not in (1, 2):
            return None
        cells, channels = (table := _table(output)).shape
        if output.dtype.kind not in "biuf" or cells <= CELLS_PER_CLASS * channels:
            return None
        rows, columns = (folded := _folded(table, size)).shape[:2]
        across, down = columns / size[0], rows / size[1]
        is_strided = min(rows, columns) > 1 and abs(across - down) < 1 / size[0] + 1 / size[1]
        is_fine = across * (MAX_STRIDE if channels > 1 else 2) >= 0.99
        is_of_classes = channels > 1 and (
            channels == classes or np.allclose(table.sum(1), 1, atol=0.01)
        )
        if (is_strided and (is_fine or given.output_layout)) or (
            is_of_classes and abs(across / down - 1) < MAX_SKEW
        ):
            return cls(name, "hwc", folded, given, ends_in_sigmoid(name))
        return None


def _table(output: np.ndarray) -> np.ndarray:
    """As (cells, channels)."""
    table = np.atleast_2d(output.squeeze())
    return table if table.shape[0] > table.shape[1] else table.T


def _folded(table: np.ndarray, size: Size) -> np.ndarray:
    """As (rows, columns, channels)."""
    cells = len(table)
    short = [n for n in range(1, math.isqrt(cells) + 1) if not cells % n]
    likeliest = math.sqrt(cells * size[1] / size[0])
    rows = min([*short, *(cells // n for n in short)], key=lambda n: abs(math.log(n / likeliest)))
    return table.reshape(rows, cells // rows, -1)
