"""What one frame shows of each cell of a window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined
from .tiles import Window

# `NEAR_FOOT` is ground that is too near to a standing thing to show that the cell is clear of it.
# `BEHIND` is hidden just behind one, where a person who walks towards the camera last stood.
UNSEEN, BEHIND, GROUND, NEAR_FOOT, STANDING, UNDER_ROBOT = range(6)
BEHIND_M = 0.5


class Sightings(NamedTuple):
    """Each is (height, width)."""

    kind: np.ndarray  # uint8
    pixel: np.ndarray  # int32: the flat index of the pixel that shows it, or -1

    @classmethod
    def none(cls, window: Window) -> Sightings:
        shape = window.height, window.width
        return cls(np.zeros(shape, np.uint8), np.full(shape, -1, np.int32))


@inlined
def note(seen: Sightings, column: float, row: float, kind: int, pixel: int) -> None:
    """At a place in cells from the window's corner. A higher kind takes a lower one's place."""
    kinds, pixels = seen.kind, seen.pixel
    if 0 <= column < kinds.shape[1] and 0 <= row < kinds.shape[0]:
        y, x = np.uint32(row), np.uint32(column)
        if kind > kinds[y, x]:
            kinds[y, x], pixels[y, x] = kind, pixel
