"""Fill the kernel cache for every model and setting, not only for those of one `Segmenter`.

It opens no file that is for non-commercial use, since an install may have been stripped of them.
Both sets of potentials run on the same kernels.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ..mrf import METHODS, warm_up
from .grid.scores import Scores
from .segmenter import Segmenter


def compile_kernels() -> Segmenter:
    """Returns a segmenter that needs no file, to warm up what takes its results."""
    with tempfile.TemporaryDirectory() as folder:
        segmenter = Segmenter(_write_random_model(Path(folder)), potentials="open")
    segmenter.warm_up(depth=True)
    # Choosing among many classes takes a kernel of its own.
    many = np.arange(300, dtype=np.int32)
    scores = Scores(np.zeros((len(many), 2, 2), np.float32), many, logits=True)
    # And past 255 of them, labels are uint16.
    wide = segmenter.with_settings()
    wide.classes = list(map(str, many))
    for stamp in (0.0, 0.1):
        _ = wide(np.zeros((96, 128, 3), np.uint8), stamp, scores).confidence
    segmenter.with_settings(preset="paper", superpixel_method="slic").warm_up()
    for method in METHODS:
        warm_up(method)
    return segmenter


def _write_random_model(folder: Path) -> Path:
    """One convolution with random weights, from a 256x192 image to 64x48 logits of 11 classes."""
    weights = np.random.default_rng(0).standard_normal((11, 3, 4, 4), np.float32)
    graph = helper.make_graph(
        [helper.make_node("Conv", ["image", "weights"], ["logits"], strides=[4, 4])],
        "random",
        [helper.make_tensor_value_info("image", onnx.TensorProto.FLOAT, [1, 3, 192, 256])],
        [helper.make_tensor_value_info("logits", onnx.TensorProto.FLOAT, [1, 11, 48, 64])],
        [numpy_helper.from_array(weights, "weights")],
    )
    # Versions that every ONNX Runtime we support can load.
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(model, str(path := folder / "random.onnx"))
    return path
