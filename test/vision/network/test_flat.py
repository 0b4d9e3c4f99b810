"""Outputs whose cells lie in one row, and label maps of one class."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from fuses_ros import Segmenter
from fuses_ros.vision.network import Network

from ...graphs import RAW, save
from .test_network import refusal

node = helper.make_node
TRUTH = np.add.outer(np.arange(64) // 32, np.arange(96) // 32) % 3
BGR = np.uint8(255 * np.eye(3))[TRUTH][..., ::-1].copy()


def flat(path, stride=2, margin=0, last="Softmax", first=False, size=(64, 96), text=""):
    """Red, green and blue, as (1, cells, 3), or with `first` as (1, 3, cells)."""
    nodes = [
        node("Conv", ["x", "w"], ["map"], strides=[stride] * 2, pads=[margin] * 4),
        node("Reshape", ["map", "shape"], ["row"]),
        node("Transpose", ["row"], ["cells"], perm=[0, 1, 2] if first else [0, 2, 1]),
        node(last, ["cells"], ["y"], **({"axis": 2} if last == "ArgMax" else {})),
    ]
    constants = {"w": np.float32(8 * np.eye(3))[..., None, None], "shape": np.array([1, 3, -1])}
    inputs = [("x", TensorProto.FLOAT, [1, 3, *size])]
    return save(path / "net.onnx", nodes, inputs, [("y", None, None)], constants, RAW + text)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"text": "output_layout: nhwc"},
        {"stride": 1, "last": "Identity", "first": True},
        {"stride": 4, "last": "Relu", "size": ("h", "w")},
        {"stride": 1, "last": "ArgMax", "text": "classes: 3"},
        {"stride": 1, "margin": 1},  # as keras-segmentation's FCN, which crops nothing
    ],
    ids=str,
)
def test_cells_in_one_row_are_folded_back(tmp_path, form):
    network = Network(flat(tmp_path, **form))
    assert np.mean(network(BGR).labels(TRUTH.shape) == TRUTH) > 0.88
    if "size" in form:
        upright = network(BGR.transpose(1, 0, 2).copy())
        assert np.mean(upright.labels(TRUTH.T.shape) == TRUTH.T) > 0.88


@pytest.mark.parametrize("text", ["", "output_layout: nhwc"])
def test_a_list_that_is_no_grid_is_refused(tmp_path, text):
    nodes = [node("Reshape", ["x", "shape"], ["all"]), node("Gather", ["all", "n"], ["y"], axis=1)]
    constants = {"shape": np.array([1, -1, 6]), "n": np.arange(301)}
    inputs, outputs = [("x", TensorProto.FLOAT, [1, 3, 64, 96])], [("y", None, None)]
    path = save(tmp_path / "net.onnx", nodes, inputs, outputs, constants, RAW + text)
    assert "looks like a detection model" in refusal(path)


@pytest.mark.parametrize("kind", [TensorProto.UINT8, TensorProto.INT64, TensorProto.BOOL])
def test_a_label_map_that_names_one_class_has_a_background(tmp_path, kind):
    nodes = [
        node("Gather", ["x", "one"], ["green"], axis=1),
        node("Greater", ["green", "half"], ["found"]),
        node("Cast", ["found"], ["y"], to=kind),
    ]
    constants = {"one": np.array(1), "half": np.float32(0.6)}
    inputs = [("x", TensorProto.FLOAT, [1, 3, 96, 96])]
    model = onnx.load(
        path := save(tmp_path / "best.onnx", nodes, inputs, [("y", kind, None)], constants)
    )
    helper.set_model_props(model, {"task": "semantic", "stride": "32", "names": "{0: 'path'}"})
    onnx.save(model, path)
    segmenter = Segmenter(path)
    assert segmenter.classes == ["background", "path"]
    assert np.mean(segmenter(BGR).labels == (TRUTH == 1)) > 0.98
