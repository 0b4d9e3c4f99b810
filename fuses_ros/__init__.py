"""Semantic segmentation refined by a Potts MRF, with a proved bound.

docs/api.md lists what programs should use, and docs/architecture.md what each package holds.
"""

import sys
from typing import TYPE_CHECKING

from ._compat.finder import install
from ._support.exports import on_demand

if TYPE_CHECKING:
    from .intrinsics import Intrinsics
    from .vision.result import Segmentation
    from .vision.segmenter import Segmenter

__all__ = ["Intrinsics", "Segmentation", "Segmenter"]
__version__ = "0.4.0"
__getattr__ = on_demand(
    __name__,
    {
        "Intrinsics": ".intrinsics",
        "Segmentation": ".vision.result",
        "Segmenter": ".vision.segmenter",
    },
)
install(sys.modules[__name__])
