"""Which of a sweep's points are on the robot itself.

That goes by place alone. What comes along with the robot may be a person, a wall or tall grass.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import kernel

MIN_RADIUS_M = 0.6


def on_body(places: np.ndarray, base: np.ndarray, radius: float) -> np.ndarray:
    """A bool for each point: whether it is near the line from the lidar to the base, from above.

    `places` and `base` are in the level frame.
    """
    return _near_line(places, base[0], base[1], max(float(radius), MIN_RADIUS_M))


@kernel
def _near_line(places: np.ndarray, end_x: float, end_y: float, radius: float) -> np.ndarray:
    is_near, scale = np.empty(len(places), np.bool_), 1 / (end_x**2 + end_y**2 + 1e-9)
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        along = min(max((x * end_x + y * end_y) * scale, 0.0), 1.0)
        is_near[i] = (x - along * end_x) ** 2 + (y - along * end_y) ** 2 < radius**2
    return is_near
