"""Fill the kernel cache for every model and setting, not only for those of one `Segmenter`."""

from __future__ import annotations

import numpy as np

from ..mrf import METHODS, warm_up
from .scores import Scores
from .segmenter import Segmenter


def compile_kernels() -> None:
    segmenter = Segmenter()
    segmenter.warm_up(depth=True)
    # Choosing among many classes takes a kernel of its own.
    many = np.arange(300, dtype=np.int32)
    Scores(np.zeros((len(many), 2, 2), np.float32), many, logits=True).cost_grid()
    segmenter.with_settings(preset="paper", superpixel_method="slic").warm_up()
    for method in METHODS:
        warm_up(method)
