"""A map at one moment, and the forms in which others read it."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from .classes import LETHAL
from .tiles import CLASS_BITS, STANDS, Window

MAX_CELLS = 2**26  # of a saved map's rectangle: 410 m by 410 m at 5 cm
UNNAMED = 70, 70, 70  # the colour of what a lidar has met, and no camera has seen
COLORED_CELL = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("rgb", "f4"), ("label", "u4")])


class Snapshot(NamedTuple):
    """Rows run along y and columns along x, as an OccupancyGrid has them."""

    states: np.ndarray  # (height, width), as `tiles` has them
    window: Window
    resolution: float
    frame: str
    level: float  # z of the ground under the robot
    classes: tuple[str, ...]
    colors: np.ndarray  # RGB
    state_costs: np.ndarray
    track: np.ndarray  # (N, 2) metres

    @property
    def origin(self) -> np.ndarray:
        """x and y of the first cell's corner."""
        return np.multiply(self.window[:2], self.resolution)

    @property
    def is_empty(self) -> bool:
        return not (self.states & CLASS_BITS).any()

    def costs(self) -> np.ndarray:
        """int8, from 0 to 100, or -1."""
        return self.state_costs.take(self.states)

    def labels(self) -> np.ndarray:
        """The classes' numbers, as uint8 or uint16. One of no class has the type's largest."""
        numbers = (self.states & CLASS_BITS) - np.uint16(1)
        return numbers.astype(np.uint8) if len(self.classes) <= 255 else numbers

    def trimmed(self) -> Snapshot:
        """Without the margin of which nothing is known."""
        x, y, width, height = cv2.boundingRect((self.states > 0).view(np.uint8))
        if not width:
            return self
        window = Window(self.window.column + x, self.window.row + y, width, height)
        return self._replace(states=self.states[y : y + height, x : x + width], window=window)

    def colored_cells(self) -> np.ndarray:
        """A `COLORED_CELL` for the middle of each known cell."""
        rows, columns = np.nonzero(self.states & (CLASS_BITS | STANDS))
        cloud = np.empty(len(rows), COLORED_CELL)
        cloud["x"], cloud["y"] = (np.array([columns, rows]) + 0.5) * self.resolution + self.origin[
            :, None
        ]
        cloud["z"], cloud["label"] = self.level, self.labels()[rows, columns]
        colors = np.vstack([self.colors, UNNAMED]).astype(np.uint32)
        packed = colors @ np.array([1 << 16, 1 << 8, 1], np.uint32)
        cloud["rgb"] = packed.take(cloud["label"], mode="clip").view(np.float32)
        return cloud

    def costs_on(self, shape: tuple[int, int], to_cells: np.ndarray) -> np.ndarray:
        """The costs on another grid's cells. A lethal one is never missed between them.

        `to_cells`, (2, 3), takes x, y and 1 in the map's frame to that grid's column and row.
        """
        known, unknown = self.trimmed(), self.state_costs[:1].view(np.uint8).item()
        (x, y), step, costs = known.origin, self.resolution, known.costs()
        warp = to_cells @ [[step, 0, x + step / 2], [0, step, y + step / 2], [0, 0, 1]]
        centred = warp - [[0, 0, 0.5], [0, 0, 0.5]]  # OpenCV counts from a cell's middle
        result = cv2.warpAffine(
            costs.view(np.uint8),
            centred,
            shape[::-1],
            flags=cv2.INTER_NEAREST,
            borderValue=[unknown],
        ).view(np.int8)
        rows, columns = np.nonzero((costs == LETHAL) & (known.states > 0))
        columns, rows = np.floor(warp @ [columns, rows, np.ones(len(rows))]).astype(int)
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        result[rows[inside], columns[inside]] = LETHAL
        return result


def check_size(window: Window, resolution: float, cause: str = "") -> None:
    if window.width * window.height > MAX_CELLS:
        width, height = np.multiply(window[2:], resolution, dtype=float)
        raise ValueError(
            f"the map would be {width:.4g} m by {height:.4g} m, past the limit of {MAX_CELLS} "
            f"cells; {cause or 'raise resolution, or map a part'}"
        )
