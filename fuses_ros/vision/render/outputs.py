"""The images that a frame's result is published or recorded as, by topic name."""

from __future__ import annotations

from collections.abc import Mapping

import cv2
import numpy as np

from ...settings import NodeSettings
from ..result import Segmentation
from ..segmenter import Segmenter
from . import drawing


def output_image(
    topic: str, bgr: np.ndarray, result: Segmentation, segmenter: Segmenter, style: NodeSettings
) -> tuple[np.ndarray, str]:
    """The pixels and the ROS encoding of one of `IMAGE_TOPICS`."""
    if topic == "confidence":
        return cv2.convertScaleAbs(result.confidence, alpha=255), "mono8"
    if topic == "color":
        return drawing.colorize(result.labels, segmenter.colors), "rgb8"
    if topic == "overlay":
        return cv2.cvtColor(overlay_image(bgr, result, segmenter, style), cv2.COLOR_BGR2RGB), "rgb8"
    labels = result.labels if topic == "labels" else result.network_labels
    return labels, f"mono{8 * labels.itemsize}"


def overlay_image(
    bgr: np.ndarray, result: Segmentation, segmenter: Segmenter, style: NodeSettings
) -> np.ndarray:
    image = drawing.overlay(bgr, result.labels, segmenter.colors, style.overlay_opacity)
    if style.overlay_legend:
        drawing.annotate(image, result, segmenter.classes, segmenter.colors)
    return image


def as_text(values: Mapping[str, object]) -> dict[str, str]:
    """Values for a DiagnosticStatus. Floats keep every digit, so that a bound stays a bound."""
    return {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in values.items()
    }
