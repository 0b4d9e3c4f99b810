"""Fill the kernel cache for every model and setting, not only for those of one `Segmenter`."""

from __future__ import annotations

from ..mrf import METHODS, warm_up
from .segmenter import Segmenter


def compile_kernels() -> None:
    segmenter = Segmenter()
    segmenter.warm_up()
    segmenter.with_settings(preset="paper", superpixel_method="slic").warm_up()
    for method in METHODS:
        warm_up(method)
