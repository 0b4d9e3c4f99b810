"""Choose the frames that differ most, from thumbnails of a few hundred."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

THUMBNAIL = (16, 12)
BLANK_CONTRAST = 3.0  # grey levels; a frame that deviates less shows a lens cap or a glare


def signature(bgr: np.ndarray) -> np.ndarray:
    """Where a frame has which colours and how much texture: (rows, columns, 4) float32."""
    small = cv2.resize(bgr, np.multiply(THUMBNAIL, 8).tolist(), interpolation=cv2.INTER_AREA)
    lab = cv2.cvtColor(small, cv2.COLOR_BGR2Lab).astype(np.float32)
    texture = np.abs(cv2.Laplacian(lab[..., 0], cv2.CV_32F))
    # Lightness counts for least, since the exposure changes it where the scene is the same.
    planes = np.dstack([lab[..., 0], 3 * lab[..., 1:], texture])
    return cv2.resize(planes, THUMBNAIL, interpolation=cv2.INTER_AREA)


def most_different(
    candidates: Sequence[np.ndarray], count: int, known: Sequence[np.ndarray] = ()
) -> list[int]:
    """The indices of up to `count` signatures, each the farthest from those before and `known`.

    Without any that are known, the most typical comes first. Blank frames and repeats are left out.
    """
    shown = [n for n, planes in enumerate(candidates) if not _is_blank(planes)]
    shown = shown or list(range(len(candidates)))
    table = np.array([candidates[n].ravel() for n in shown])

    def distances(other: np.ndarray) -> np.ndarray:
        return np.abs(table - other.ravel()).mean(1)

    chosen = [] if known else [int(distances(np.median(table, axis=0)).argmin())]
    nearest = np.min([distances(other) for other in [*known, *table[chosen]]], axis=0)
    while len(chosen) < count and nearest.max() > 0:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distances(table[chosen[-1]]))
    return sorted(shown[n] for n in chosen)


def _is_blank(planes: np.ndarray) -> bool:
    return max(planes[..., :3].std((0, 1)).max(), planes[..., 3].mean()) < BLANK_CONTRAST
