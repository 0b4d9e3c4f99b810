"""Semantic segmentation refined by a Potts MRF, with a proved bound."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .vision.segmenter import Segmentation, Segmenter

__all__ = ["Segmentation", "Segmenter"]
__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `fuses_ros.mrf` and `fuses --help` load no OpenCV.
    if name in __all__:
        from .vision import segmenter

        return getattr(segmenter, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
