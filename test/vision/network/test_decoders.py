"""Small graphs in the forms that real exporters write, against plain NumPy."""

import json
import subprocess
import sys

import cv2
import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper

from fuses_ros import Segmenter
from fuses_ros.vision.network import Network

from ...graphs import RAW, pixel_classifier, save
from ...media.images import blobs
from .test_network import plain_run, refusal

FLOAT = TensorProto.FLOAT
node = helper.make_node
MODES = {"centers": "half_pixel", "corners": "align_corners", "top_left": "asymmetric"}


def tensor_of(bgr):
    return np.float32(bgr[..., ::-1].transpose(2, 0, 1)[None] / 255)


def strided(path, side=65, mode=None, more=(), description=RAW, inner=None):
    """Red, green and blue as classes at stride 16; then a resize, and `more` nodes."""
    nodes = [node("Conv", ["x", "w"], ["t0"], strides=[16, 16])]
    steps = []
    if inner:
        steps += [("Resize", ["", "same"], {"coordinate_transformation_mode": MODES[inner]})]
        steps += [("Relu", [], {})]
    if mode:
        steps += [("Resize", ["", "", "full"], {"coordinate_transformation_mode": MODES[mode]})]
    for n, (op, inputs, attributes) in enumerate([*steps, *more]):
        linear = {"mode": "linear"} if op == "Resize" else {}
        nodes.append(node(op, [f"t{n}", *inputs], [f"t{n + 1}"], **linear, **attributes))
    constants = {
        "w": np.float32(30 * np.eye(3))[..., None, None],
        "full": [1, 3, side, side],
        "same": np.ones(4, np.float32),
    }
    ends = [("x", FLOAT, [1, 3, side, side])], [(nodes[-1].output[0], None, None)]
    return save(path, nodes, *ends, constants, description)


@pytest.mark.parametrize("alignment", MODES)
def test_cells_lie_where_the_models_own_resize_puts_them(tmp_path, alignment):
    bgr = np.random.default_rng(0).integers(0, 256, (129, 129, 3), np.uint8)
    own = plain_run(strided(tmp_path / "own.onnx", 129, alignment), tensor_of(bgr))[0]
    path = strided(tmp_path / "m.onnx", 129, description=f"{RAW}alignment: {alignment}")
    for result in (Segmenter(path)(bgr), Segmenter(tmp_path / "own.onnx")(bgr)):
        assert result.scores.planes.shape == (3, 9, 9)
        assert np.mean(result.network_labels == own.argmax(0)) > 0.999


@pytest.mark.parametrize(
    ("side", "inner", "alignment"),
    [
        (65, None, "corners"),
        (64, None, "centers"),
        (64, "top_left", "top_left"),
        (64, "corners", "corners"),
        (65, "centers", "centers"),
    ],
)
def test_the_alignment_is_found_from_sizes_or_the_graph(tmp_path, side, inner, alignment):
    assert Network(strided(tmp_path / "m.onnx", side, inner=inner)).alignment == alignment


@pytest.mark.parametrize("alignment", ["corners", "top_left"])
def test_every_stage_takes_the_alignment(tmp_path, alignment):
    """On a blank image nothing draws the border away from where the network put it."""
    path = strided(tmp_path / "m.onnx", 257, description=f"{RAW}alignment: {alignment}")
    segmenter, drawn = (
        Segmenter(path, context=0, smoothing=0, superpixels=4000),
        np.zeros((257, 257, 3), np.uint8),
    )
    drawn[..., 2], drawn[:40, :40] = 100, (100, 0, 0)
    scores, blank = segmenter.network(drawn), np.full_like(drawn, 90)
    for stamp in (0.0, 0.1, 0.2):
        result = segmenter(blank, stamp, scores)
        for labels in (result.labels, result.network_labels):
            assert np.sum(labels[5] == 2) == pytest.approx(
                np.sum(scores.labels((257, 257))[5] == 2), abs=1
            )
        assert result.confidence.min() > 0.25 and result.confidence[5, 30] > 0.99


@pytest.mark.parametrize(
    "more",
    [
        [("ArgMax", [], {"axis": 1}), ("Cast", [], {"to": TensorProto.INT32})],
        [("Transpose", [], {"perm": [0, 2, 3, 1]}), ("Softmax", [], {"axis": 3})],
    ],
)
def test_a_graph_is_stopped_before_its_last_resize_or_argmax(tmp_path, more):
    path, bgr = strided(tmp_path / "m.onnx", 65, "corners", more), blobs(65, 65)
    trimmed = Network(path)
    path.with_suffix(".yaml").write_text(RAW + "trim: false")
    whole = Network(path)
    assert (trimmed.trimmed, whole.trimmed, trimmed.kind) == (True, False, whole.kind)
    assert trimmed(bgr).planes.shape == (3, 5, 5) and whole(bgr).planes.shape[1:] == (65, 65)
    assert np.mean(trimmed(bgr).labels((65, 65)) == whole(bgr).labels((65, 65))) > 0.999


def test_a_trimmed_graph_has_the_weights_that_lie_in_another_file(tmp_path):
    network = Network(pixel_classifier(tmp_path / "m.onnx", head="ArgMax", external=True))
    bgr = blobs(64, 48)
    assert network.trimmed
    np.testing.assert_array_equal(network(bgr).labels((48, 64)), bgr[..., ::-1].argmax(2))


def test_a_graph_is_read_without_the_onnx_package_which_a_program_may_still_import(tmp_path):
    path = pixel_classifier(tmp_path / "m.onnx", head="ArgMax")
    code = f"""
import sys
from fuses_ros.vision.network import Network
assert Network({str(path)!r}).trimmed and "onnx" not in sys.modules
import onnx
assert isinstance(onnx.load({str(path)!r}).graph, onnx.GraphProto)
assert Network({str(path)!r}).trimmed
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("frame", [(200, 90), (75, 160), (64, 48)])
@pytest.mark.parametrize("resize", ["letterbox", "windows"])
def test_a_frame_keeps_its_shape(tmp_path, frame, resize):
    path = pixel_classifier(
        tmp_path / "m.onnx", size=(96, 96), description=f"{RAW}resize: {resize}"
    )
    bgr = np.full((*frame[::-1], 3), (0, 0, 200), np.uint8)
    bgr[frame[1] // 4 :, frame[0] // 3 :], bgr[: frame[1] // 8] = (200, 0, 0), (0, 200, 0)
    segmenter = Segmenter(path)
    for stamp in (0.0, 0.1):
        result = segmenter(bgr, stamp)
        assert np.mean(result.network_labels == bgr[..., ::-1].argmax(2)) > 0.98
        assert np.mean(result.labels == bgr[..., ::-1].argmax(2)) > 0.99


def constant_graph(path, outputs, side=128, metadata=None, inputs=()):
    """It gives these arrays, whatever the image."""
    nodes = [node("ReduceMin", ["x"], ["least"], keepdims=0), node("Mul", ["least", "zero"], ["o"])]
    nodes += [node("Add", [f"{name}_value", "o"], [name]) for name in outputs]
    constants = {f"{name}_value": np.float32(value) for name, value in outputs.items()}
    ends = [("x", FLOAT, [1, 3, side, side]), *inputs], [(name, FLOAT, None) for name in outputs]
    save(path, nodes, *ends, constants | {"zero": np.float32(0)})
    model = onnx.load(path)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def smooth_noise(count, side, seed=0):
    coarse = np.random.default_rng(seed).normal(0, 4, (count, 5, 5)).astype(np.float32)
    return np.array([cv2.resize(p, (side, side), interpolation=cv2.INTER_CUBIC) for p in coarse])


# Left, top, right, bottom, confidence and class. The third repeats the first; the last is too weak.
BOXES = np.array(
    [
        [10.3, 40.2, 80.6, 90.1, 0.9, 1],
        [50.5, 35.7, 120.2, 85.4, 0.6, 0],
        [12, 41, 82, 92, 0.5, 1],
        [0, 30, 40, 60, 0.2, 2],
    ]
)
YOLO = {"task": "segment", "names": "{0: 'cat', 1: \"it's\", 2: 'dog'}", "imgsz": "[128, 128]"}


def yolo(path, raw, metadata=YOLO):
    prototypes, coefficients = smooth_noise(32, 32), np.eye(4, 32) + np.eye(4, 32, 5)
    prototypes[5:9] += 4
    rows = np.zeros((336, 39) if raw else (300, 38))
    if raw:
        centres, sides = (BOXES[:, :2] + BOXES[:, 2:4]) / 2, BOXES[:, 2:4] - BOXES[:, :2]
        scores = np.eye(3)[BOXES[:, 5].astype(int)] * BOXES[:, 4:5]
        rows[[7, 3, 100, 5]] = np.hstack([centres, sides, scores, coefficients])
    else:
        rows[:3] = np.hstack([BOXES, coefficients])[[0, 1, 3]]
    outputs = {"output0": (rows.T if raw else rows)[None], "output1": prototypes[None]}
    expected, (y, x) = np.zeros((128, 128), np.uint8), np.indices((128, 128)) + 0.5
    for n in (1, 0):
        mask = cv2.resize(np.einsum("k,kij->ij", coefficients[n], prototypes), (128, 128)) > 0
        left, top, right, bottom, _, label = BOXES[n]
        expected[mask & (left < x) & (x < right) & (top < y) & (y < bottom)] = label + 1
    return constant_graph(path, outputs, metadata=metadata), expected


@pytest.mark.parametrize("raw", [True, False], ids=["raw", "after NMS"])
def test_yolo(tmp_path, raw):
    path, expected = yolo(tmp_path / "m.onnx", raw)
    segmenter = Segmenter(path)
    assert (
        segmenter.classes == ["background", "cat", "it's", "dog"] and not segmenter.network.guesses
    )
    result = segmenter(np.zeros((64, 128, 3), np.uint8))  # a letterbox with bars of 32 rows
    assert set(np.unique(expected)) == set(np.unique(result.labels)) == {0, 1, 2}
    assert np.mean(result.network_labels == expected[32:96]) > 0.995
    path.with_suffix(".yaml").write_text("threshold: 0.95")
    assert not Segmenter(path)(blobs()).labels.any()
    path.with_suffix(".yaml").write_text("threshold: 0.1\nignore: [cat]")
    assert set(np.unique(Segmenter(path)(blobs(128, 128)).network_labels)) == {0, 2, 3}


def test_yolo_without_metadata_and_other_yolo_tasks(tmp_path):
    path = yolo(tmp_path / "m.onnx", True, {})[0]
    path.with_suffix(".yaml").write_text("output: output1")
    network = Network(path)
    assert network.classes == ["background", "class_0", "class_1", "class_2"]
    assert (network.description.resize, network.description.mean) == ("letterbox", (0,))
    assert "YOLO pose model" in refusal(yolo(tmp_path / "p.onnx", True, YOLO | {"task": "pose"})[0])


def hugging_face(folder, config, preprocessor):
    (folder / "onnx").mkdir(parents=True)
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "preprocessor_config.json").write_text(json.dumps(preprocessor))
    return folder / "onnx/model.onnx"


@pytest.mark.parametrize("kind", ["maskformer", "mask2former"])
def test_query_masks(tmp_path, kind):
    logits, masks = np.random.default_rng(1).normal(0, 4, (9, 6)), 2 * smooth_noise(9, 32)
    path = hugging_face(tmp_path, {"model_type": kind, "id2label": dict(enumerate("abcde"))}, {})
    outputs = {"class_queries_logits": logits[None], "masks_queries_logits": masks[None]}
    constant_graph(path, outputs, inputs=[("pixel_mask", TensorProto.INT64, [1, "h", "w"])])

    def resize(planes):
        return np.array([cv2.resize(plane, (256, 192)) for plane in planes])

    first = kind == "maskformer"
    sigmoids = resize(1 / (1 + np.exp(-masks))) if first else 1 / (1 + np.exp(-resize(masks)))
    classes = (np.exp(logits) / np.exp(logits).sum(1, keepdims=True))[:, :-1]
    expected = np.einsum("qc,qhw->chw", classes, sigmoids).argmax(0)
    segmenter = Segmenter(tmp_path)
    assert segmenter.classes == list("abcde") and len(np.unique(expected)) > 2
    assert np.mean(segmenter(blobs(256, 192)).network_labels == expected) > 0.995


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ({"size": {"height": 40, "width": 56}}, (56, 40)),
        ({"size": 40}, (40, 40)),
        ({"size": {"shortest_edge": 50, "longest_edge": 60}, "size_divisor": 16}, (64, 48)),
    ],
)
def test_a_hugging_face_folder_needs_no_yaml(tmp_path, size, expected):
    from PIL import Image

    preprocessor = {"image_mean": [0.5, 0.4, 0.3], "image_std": [0.2, 0.3, 0.4], **size}
    path = hugging_face(tmp_path, {"id2label": {"2": "b", "0": "r", "1": "g"}}, preprocessor)
    pixel_classifier(path, size=None, description=None)
    network, bgr = Network(tmp_path), blobs()
    rgb = np.array(Image.fromarray(bgr[..., ::-1]).resize(expected, Image.BILINEAR)) / 255
    planes = 8 * ((rgb - [0.5, 0.4, 0.3]) / [0.2, 0.3, 0.4]).transpose(2, 0, 1)
    np.testing.assert_allclose(network(bgr).planes, planes, atol=1e-4)
    assert (network.classes, network.guesses) == (["r", "g", "b"], "")
    path.with_suffix(".yaml").write_text("classes: [x, y, z]\nsize: [32, 24]")
    network = Network(path)
    assert (network.classes, network(bgr).planes.shape) == (["x", "y", "z"], (3, 24, 32))
    assert network.preprocess.mean.tolist() == [0.5, 0.4, 0.3]


def test_faulty_or_foreign_hugging_face_files_are_named(tmp_path):
    path = hugging_face(tmp_path, {"id2label": {"0": "a", "1": "b"}}, {"image_std": [1, 0, 1]})
    assert "without an .onnx file" in refusal(tmp_path)
    pixel_classifier(path, description=None)
    assert "preprocessor_config.json: image_std: must not be 0" in refusal(tmp_path)
    path.with_suffix(".yaml").write_text(RAW)
    guesses = Network(path).guesses
    assert "image_std" in guesses and "2 class names, which do not fit" in guesses
    pixel_classifier(path.rename(path.with_name("a.onnx")).with_name("b.onnx"))
    assert "give one of onnx/a.onnx, onnx/b.onnx" in refusal(tmp_path)


def as_ort(path):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(path.with_suffix(".ort"))
    onnxruntime.InferenceSession(str(path), options, ["CPUExecutionProvider"])
    return path.with_suffix(".ort")


@pytest.mark.parametrize("form", ["onnx", "ort", "quantised", "logits"])
def test_a_sigmoid_for_each_class_gets_a_background(tmp_path, form):
    nodes = [node("Conv", ["x", "w", "b"], ["raw"]), node("Sigmoid", ["raw"], ["s"])]
    nodes += [
        node("QuantizeLinear", ["s", "step"], ["q"]),
        node("DequantizeLinear", ["q", "step"], ["d"]),
    ]
    constants = {
        "w": np.float32(16 * np.eye(2, 3))[..., None, None],
        "b": np.float32([-6, -9]),
        "step": np.float32(1 / 255),
    }
    length = {"quantised": 4, "logits": 1}.get(form, 2)
    ends = [("x", FLOAT, [1, 3, 48, 64])], [(nodes[length - 1].output[0], FLOAT, None)]
    text = RAW + "classes: [road, car]\n" + "scores: sigmoids" * (form == "logits")
    path = save(tmp_path / "m.onnx", nodes[:length], *ends, constants, text)
    bgr = np.zeros((48, 64, 3), np.uint8)
    bgr[:, 20:40, 2], bgr[:, 40:, 1] = 200, 250
    segmenter = Segmenter(as_ort(path) if form == "ort" else path)
    result = segmenter(bgr)
    assert segmenter.classes == ["background", "road", "car"]
    np.testing.assert_array_equal(result.labels, np.tile(np.arange(64).clip(0, 59) // 20, (48, 1)))
    assert result.confidence[:, :15].min() > 0.99


@pytest.mark.parametrize(
    ("description", "said"),
    [(None, "ImageNet's mean"), ("", "m.yaml is empty"), ("std: 1", "mean"), (RAW, None)],
)
def test_guesses_are_said(tmp_path, description, said):
    guesses = Network(pixel_classifier(tmp_path / "m.onnx", description=description)).guesses
    assert said in guesses if said else guesses == ""
