"""Tell strokes that lie inside things from the outlines of small things."""

from __future__ import annotations

from collections.abc import Iterable

import cv2
import numpy as np

MAX_RADIUS = 0.04  # of a brush, as a share of the image's diagonal
# An outline follows the photo's edges, which are then at least so much stronger under it than
# a few pixels beside it.
OUTLINE_CONTRAST = 1.15


def are_strokes(frames: Iterable[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Each frame is a BGR image, and a bool image of its marked pixels."""
    under, beside = [], []
    for bgr, marked in frames:
        if not marked.any():
            continue
        depth = cv2.distanceTransform(marked.view(np.uint8), cv2.DIST_L2, 3)
        if depth.max() > MAX_RADIUS * np.hypot(*marked.shape):
            return False
        distance = cv2.distanceTransform((~marked).view(np.uint8), cv2.DIST_L2, 3)
        edges = cv2.morphologyEx(bgr, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).max(2)
        under.append(edges[(depth + distance) < 1.5])
        beside.append(edges[(distance > 4) & (distance < 12)])
    if not under:
        return False
    return bool(np.hstack(under).mean() <= OUTLINE_CONTRAST * np.hstack([*beside, 0]).mean() + 1)
