"""A grid with no edge, of which only the tiles that were seen take memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SIDE = 64  # cells
# A cell's state is its class's number plus one, or 0 if it is unknown; with two flags.
CLASS_BITS, DRIVEN, STANDS = 0x3FFF, 0x4000, 0x8000
CELL = np.dtype(
    [
        ("first_votes", "f4"),  # for the ground class `first`, which leads
        ("second_votes", "f4"),
        ("standing", "f4"),  # frames that showed something standing, less those that did not
        ("stood_at", "f4"),  # metres from the camera, at the nearest
        ("first", "u2"),
        ("second", "u2"),
        ("thing", "u2"),  # the class of what stands
        ("state", "u2"),
        ("thing_lead", "u2"),  # frames by which `thing` leads any other class
        ("sightings", "u2"),  # of its ground, up to a few
    ]
)


class Window(NamedTuple):
    """A rectangle of cells. Cell (0, 0) has its corner at the origin; rows run along y."""

    column: int
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, low: np.ndarray, high: np.ndarray, resolution: float) -> Window:
        """The least that holds two corners, each x and y in metres."""
        first, last = (np.floor(corner / resolution) for corner in (low, high))
        return cls(*map(int, first), *map(int, last - first + 1))

    def grown(self, cells: np.ndarray) -> Window:
        """To hold these columns and rows too: (N, 2)."""
        cells = np.vstack([cells, self[:2], np.add(self[:2], self[2:]) - 1])
        return Window.around(cells.min(0), cells.max(0), 1)


class Tiles:
    def __init__(self) -> None:
        self._tiles: dict[tuple[int, int], np.ndarray] = {}  # as raw words, which copy faster

    def __len__(self) -> int:
        return len(self._tiles)

    def read(self, window: Window) -> np.ndarray:
        """A copy of its `CELL`s, (height, width)."""
        words = np.zeros((window.height, window.width, CELL.itemsize // 4), np.uint32)
        for key, inside, outside in _overlaps(window):
            if key in self._tiles:
                words[outside] = self._tiles[key][inside]
        return words.view(CELL)[..., 0]

    def write(self, window: Window, cells: np.ndarray, changed: np.ndarray) -> None:
        """Store what `read` gave. `changed` is not 0 for the cells that may differ."""
        words = cells[..., None].view(np.uint32)
        for key, inside, outside in _overlaps(window):
            if changed[outside].any():
                if key not in self._tiles:
                    self._tiles[key] = np.zeros((SIDE, SIDE, words.shape[2]), np.uint32)
                self._tiles[key][inside] = words[outside]

    def states(self, window: Window) -> np.ndarray:
        """(height, width) uint16."""
        states = np.zeros((window.height, window.width), np.uint16)
        for key, inside, outside in _overlaps(window):
            if key in self._tiles:
                states[outside] = self._tiles[key].view(CELL)[..., 0]["state"][inside]
        return states

    def keep_only(self, window: Window) -> None:
        kept = {key for key, _, _ in _overlaps(window)}
        self._tiles = {key: tile for key, tile in self._tiles.items() if key in kept}

    def extent(self) -> Window | None:
        """Of all its tiles."""
        if not self._tiles:
            return None
        keys = np.array(list(self._tiles))
        first, count = keys.min(0), np.ptp(keys, axis=0) + 1
        return Window(*(SIDE * first).tolist(), *(SIDE * count).tolist())


def _overlaps(
    window: Window,
) -> Iterator[tuple[tuple[int, int], tuple[slice, slice], tuple[slice, slice]]]:
    """Each tile that meets a window, with where they overlap in the tile and in the window."""

    def along(first: int, count: int) -> list[tuple[int, slice, slice]]:
        found = []
        for tile in range(first // SIDE, (first + count - 1) // SIDE + 1):
            begin, end = max(first, tile * SIDE), min(first + count, (tile + 1) * SIDE)
            inside = slice(begin - tile * SIDE, end - tile * SIDE)
            found.append((tile, inside, slice(begin - first, end - first)))
        return found

    columns = along(window.column, window.width)
    for row, rows_inside, rows_outside in along(window.row, window.height):
        for column, inside, outside in columns:
            yield (column, row), (rows_inside, inside), (rows_outside, outside)
