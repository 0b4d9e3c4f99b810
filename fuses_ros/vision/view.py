"""What the pipeline sees of a frame: its image and depth, checked, upright and masked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .depth import checked_depth
from .frame import Sizes, checked_image
from .mask import Mask
from .regions.graph import Regions
from .rotation import upright, upright_depth

BLANK_LEVELS = 12  # of 255, over which a blank image's noise may spread


class View:
    """Raises a ValueError for an argument of the wrong type or shape.

    Attributes:
        bgr: The whole image, upright: (height, width, 3) uint8, as the network gets it.
        image: The same, black where it is hidden, for the flow and the regions.
        depth: Its `Depth`, with no readings where it is hidden, or None.
        mounted_depth: The same in the camera's own pixels.
        hidden: A bool image of what the mask hides, in the camera's own pixels; or None.
        rotate: The degrees clockwise by which the frame was turned.
    """

    def __init__(
        self,
        image: np.ndarray,
        depth: np.ndarray | None,
        intrinsics: Sequence[Any] | None,
        mask: Mask | None,
        rotate: int = 0,
    ):
        """All arguments are in the camera's own pixels."""
        bgr, self.rotate = checked_image(image), rotate
        self.hidden = mask.hidden(bgr.shape) if mask else None
        self.mounted_depth = checked_depth(depth, intrinsics, bgr.shape, self.hidden)
        self.bgr = upright(bgr, rotate)
        self.depth = self.mounted_depth and upright_depth(self.mounted_depth, rotate)
        self.image = Sizes(upright(mask.blanked(bgr), rotate) if mask else self.bgr)

    def is_blank(self) -> bool:
        """Whether the image is one grey all over, as that of a covered or dazzled camera is."""
        steps = np.s_[:: len(self.bgr) // 24 + 1, :: self.bgr.shape[1] // 32 + 1]
        sample = self.bgr[steps]
        if self.hidden is not None:
            sample = sample[~upright(self.hidden, self.rotate)[steps]]
        levels = np.sort(sample, axis=None)
        ends = len(levels) // 100
        return len(levels) > 300 and int(levels[-1 - ends]) - int(levels[ends]) <= BLANK_LEVELS

    def paint(self, regions: Regions, values: np.ndarray, classes: int) -> np.ndarray:
        """The upright label image of these values, (regions,). Hidden pixels get its largest."""
        kind = np.uint8 if classes <= 255 else np.uint16
        labels = regions.paint(values.astype(kind), np.iinfo(kind).max)
        if self.hidden is not None:  # at the full size: the regions may have been found at less
            labels[upright(self.hidden, self.rotate)] = np.iinfo(kind).max
        return labels
