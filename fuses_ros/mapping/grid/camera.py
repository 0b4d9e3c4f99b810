"""What a map is given of a camera, and of each of its frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...geometry.transforms import Moment
from ...intrinsics import Intrinsics
from ...settings import SensorSettings


class MapCamera(NamedTuple):
    """What a map must know of a segmentation node."""

    name: str
    classes: tuple[str, ...]
    colors: tuple[tuple[int, ...], ...]  # RGB
    rotate: int = 0
    sensor: SensorSettings = SensorSettings()


class LabelledView(NamedTuple):
    """One frame, in the camera's own pixels."""

    labels: np.ndarray  # (height, width) uint8 or uint16
    confidence: np.ndarray  # (height, width) uint8, as `~/confidence` has it
    intrinsics: Intrinsics
    when: Moment
    depth: np.ndarray | None = None  # as a `Segmenter` takes it
