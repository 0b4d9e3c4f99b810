"""Small real ONNX models, in every form that the tests need."""

import time
import timeit

import cv2
import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from fuses_ros.vision.network import Network
from fuses_ros.vision.network.model import _trial_image

RAW = "scale: 1\nmean: 0\nstd: 255\n"


def save(path, nodes, inputs, outputs, constants=None, description=None, external=False):
    """`inputs` and `outputs` are lists of (name, type, shape)."""
    values = [
        [
            helper.make_tensor_value_info(*value)
            if value[1]
            else onnx.ValueInfoProto(name=value[0])
            for value in side
        ]
        for side in (inputs, outputs)
    ]
    weights = [
        numpy_helper.from_array(np.asarray(v), name) for name, v in (constants or {}).items()
    ]
    graph = helper.make_graph(nodes, "test", *values, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(
        model, str(path), save_as_external_data=external, location="weights.bin", size_threshold=30
    )
    if description is not None:
        path.with_suffix(".yaml").write_text(description, encoding="utf-8")
    return path


def pixel_classifier(
    path,
    weights=None,
    size=(64, 48),
    layout="nchw",
    out_layout="nchw",
    batch=True,
    dtype=TensorProto.FLOAT,
    stride=1,
    head=None,
    extra_outputs=(),
    description=RAW,
    external=False,
):
    """A 1x1 convolution. By default, class 0 is red, 1 is green and 2 is blue."""
    weights = np.float32(8 * np.eye(3) if weights is None else weights)
    nodes, constants = [], {"w": weights[..., None, None], "zero": np.array([0])}

    def then(operation, *more, **attributes):
        source = nodes[-1].output[0] if nodes else "image"
        nodes.append(helper.make_node(operation, [source, *more], [f"t{len(nodes)}"], **attributes))

    then("Cast", to=TensorProto.FLOAT)
    if not batch:
        then("Unsqueeze", "zero")
    if layout == "nhwc":
        then("Transpose", perm=[0, 3, 1, 2])
    if stride > 1:
        then("AveragePool", kernel_shape=[stride] * 2, strides=[stride] * 2)
    then("Conv", "w")
    if head:
        then(head, **{"Softmax": {"axis": 1}, "ArgMax": {"axis": 1, "keepdims": 0}}.get(head, {}))
    if out_layout == "nhwc":
        then("Transpose", perm=[0, 2, 3, 1])
    if not batch:
        then("Squeeze", "zero")
    out_type = TensorProto.INT64 if head == "ArgMax" else TensorProto.FLOAT
    then("Cast", to=(out_type := dtype if dtype == TensorProto.FLOAT16 else out_type))
    scores, names = nodes[-1].output[0], [*extra_outputs, "out"]
    nodes += [
        helper.make_node("Identity" if name == "out" else "Neg", [scores], [name]) for name in names
    ]
    sides, channels = list(size[::-1]) if size else ["h", "w"], [weights.shape[1]]
    shape = [1] * batch + (channels + sides if layout == "nchw" else sides + channels)
    outputs = [(name, out_type, None) for name in names]
    return save(path, nodes, [("image", dtype, shape)], outputs, constants, description, external)


def resized_argmax(planes, shape):
    return np.argmax([cv2.resize(np.float32(plane), shape[1::-1]) for plane in planes], 0)


def slow_classifier(path, seconds, on_trial=False):
    """`pixel_classifier`'s answer, after about so long of useless work on one thread.

    It is slow on frames and quick on the trial image that it is loaded with, or the reverse.
    """
    node, trial, value = helper.make_node, _trial_image(), helper.make_tensor_value_info
    carried = [("go", TensorProto.BOOL, []), ("matrix", TensorProto.FLOAT, [512, 512])]
    # A loop, since a long chain of nodes is slow to open too.
    body = helper.make_graph(
        [node("Identity", ["go"], ["next_go"]), node("MatMul", ["matrix"] * 2, ["next_matrix"])],
        "squaring",
        [value("turn", TensorProto.INT64, []), *(value(*one) for one in carried)],
        [value(f"next_{name}", *form) for name, *form in carried],
    )

    def write(steps):
        nodes = [
            node("Slice", ["x", "origin", "next"], ["corner"]),
            node("Sub", ["corner", "trials_corner"], ["difference"]),
            node("ReduceL1", ["difference"], ["distance"], keepdims=0),
            node("Less" if on_trial else "Greater", ["distance", "tolerance"], ["slow"]),
            node("Where", ["slow", "steps", "none"], ["turns"]),
            node("Loop", ["turns", "always", "zeros"], ["power"], body=body),
            node("ReduceMax", ["power"], ["nothing"], keepdims=0),
            node("Conv", ["x", "w"], ["scores"]),
            node("Add", ["scores", "nothing"], ["y"]),
        ]
        constants = {
            "w": np.float32(8 * np.eye(3))[..., None, None],
            "origin": [0, 0, 0, 0],
            "next": [1, 3, 1, 1],
            "trials_corner": np.float32(trial[0, 0, ::-1, None, None] / 255),
            "tolerance": np.float32(1e-3),
            "steps": steps,
            "none": 0,
            "always": True,
            "zeros": np.zeros((512, 512), np.float32),
        }
        ends = [("x", TensorProto.FLOAT, [1, 3, 72, 96])], [("y", TensorProto.FLOAT, None)]
        return save(path, nodes, *ends, constants, RAW)

    network, image = Network(write(10), threads=1), trial if on_trial else np.zeros_like(trial)
    # By the thread's own clock, which other tests do not slow.
    step = min(timeit.repeat(lambda: network(image), timer=time.thread_time, number=1)) / 10
    return write(max(1, round(seconds / step)))
