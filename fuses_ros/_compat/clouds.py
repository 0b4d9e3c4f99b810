"""The clouds of one frame by itself, which `mapping.maker` now makes for a stream."""

from __future__ import annotations

import numpy as np

from ..mapping.clouds import POINT, labelled_cloud
from ..mapping.maker import CloudMaker, NoReadings
from ..settings import SensorSettings
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter


def output_cloud(
    topic: str,
    result: Segmentation,
    segmenter: Segmenter,
    settings: SensorSettings,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """The records of one of `CLOUD_TOPICS`. `points` are written into `out`, if that is given."""
    if topic == "points":
        return labelled_cloud(result, segmenter.colors, out)
    try:
        return CloudMaker()(result, segmenter, settings, [topic]).by_topic[topic]
    except NoReadings:
        return np.empty(0, POINT)
