"""Tell strokes that lie inside things from the outlines of small things."""

from __future__ import annotations

from collections.abc import Iterable

import cv2
import numpy as np
from scipy import ndimage

MAX_RADIUS = 0.04  # of the usual mark, as a share of the image's diagonal
# An outline follows the photo's edges, which are then at least so much stronger under it than
# a few pixels beside it.
OUTLINE_CONTRAST = 1.15


def are_strokes(frames: Iterable[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Each frame is a BGR image, and a bool image of its marked pixels."""
    under, beside, radii = [], [], list[float]()
    for bgr, marked in frames:
        if not marked.any():
            continue
        depth = cv2.distanceTransform(marked.view(np.uint8), cv2.DIST_L2, 3)
        marks, count = ndimage.label(marked)
        radii += list(ndimage.maximum(depth, marks, range(1, count + 1)) / np.hypot(*marked.shape))
        distance = cv2.distanceTransform((~marked).view(np.uint8), cv2.DIST_L2, 3)
        edges = cv2.morphologyEx(bgr, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).max(2)
        under.append(edges[(depth + distance) < 1.5])
        beside.append(edges[(distance > 4) & (distance < 12)])
    if not under or np.median(radii) > MAX_RADIUS:
        return False
    return bool(np.hstack(under).mean() <= OUTLINE_CONTRAST * np.hstack([*beside, 0]).mean() + 1)
