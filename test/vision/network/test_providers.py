"""Providers and their options, engine builds, and runs that fail for want of memory.

The tests of OpenVINO need `onnxruntime-openvino`, which CI's stand-in for Jazzy has.
"""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper

from fuses_ros import Segmenter
from fuses_ros._support.declaration import as_pairs
from fuses_ros.settings.files import read_parameter_file
from fuses_ros.vision.network import Network
from fuses_ros.vision.network.fallback import RECORD_ASSIGNMENT, fallback_note
from fuses_ros.vision.network.graph import OnnxGraph
from fuses_ros.vision.network.providers import options_by_provider
from fuses_ros.vision.network.runtime import is_out_of_memory

from ...graphs import RAW, pixel_classifier, save
from ...media.images import blobs

openvino = pytest.mark.skipif(
    "OpenVINOExecutionProvider" not in onnxruntime.get_available_providers(),
    reason="needs onnxruntime-openvino",
)


@pytest.mark.parametrize(
    "text",
    [
        "provider_options: ['device_type=AUTO:GPU,CPU', num_streams=2]",
        "provider_options: device_type=AUTO:GPU,CPU, num_streams = 2",
        "provider_options:\n  device_type: AUTO:GPU,CPU\n  num_streams: 2",
        """provider_options: '{"device_type": "AUTO:GPU,CPU", "num_streams": 2}'""",
    ],
)
def test_options_as_people_write_them(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    found = read_parameter_file(tmp_path / "p.yaml")["provider_options"]
    assert found == ("device_type=AUTO:GPU,CPU", "num_streams=2")


@pytest.mark.parametrize("bad", ["fp16", ["=1"], ["device_id="], 7, [1], "{broken"])
def test_an_option_without_its_name_or_value_is_refused(bad):
    with pytest.raises(ValueError, match="provider_options must be a list of name=value"):
        as_pairs(bad)


def test_options_that_the_cpu_has_no_use_for_are_told_of():
    assert "no effect" in Segmenter(provider_options={"device_id": 1}).network.guesses


@pytest.mark.parametrize("external", [False, True])
def test_tensorrt_caches_an_engine_for_each_set_of_weights(tmp_path, monkeypatch, external):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    model = pixel_classifier(tmp_path / "m.onnx", external=external)

    def options(version="1", **given):
        return list(options_by_provider("tensorrt", given, model, None, version).values())

    def folder(**given):
        return Path(options(**given)[0]["trt_engine_cache_path"])

    tensorrt, cuda = options(device_id="1", trt_fp16_enable="true", gpu_mem_limit="9")
    assert cuda == {"device_id": "1", "gpu_mem_limit": "9"}
    assert Path(tensorrt.pop("trt_engine_cache_path")).is_dir()
    assert tensorrt == {
        "device_id": "1",
        "trt_fp16_enable": "true",
        "trt_engine_cache_enable": "True",
    }
    first = folder()
    assert first == folder() and tmp_path / "cache/fuses_ros" in first.parents
    assert len({first, folder(version="2"), folder(trt_fp16_enable="true")}) == 3
    (tmp_path / "weights.bin").unlink(missing_ok=True)
    pixel_classifier(model, 9 * np.eye(3), external=external)
    assert folder() != first and folder(trt_engine_cache_path="mine") == Path("mine")
    assert options(trt_engine_cache_enable="false")[0] == {"trt_engine_cache_enable": "false"}


@pytest.fixture
def runs(monkeypatch):
    """The provider and the input's shape of each real run of a test's own model."""
    seen, run = [], onnxruntime.InferenceSession.run

    def watched(session, names, feeds):
        if session.get_modelmeta().graph_name == "test":
            seen.append((session.get_providers()[0][:3], next(iter(feeds.values())).shape[2:]))
        return run(session, names, feeds)

    monkeypatch.setattr(onnxruntime.InferenceSession, "run", watched)
    return seen


def test_warming_up_meets_no_new_size(tmp_path, runs):
    Segmenter(pixel_classifier(tmp_path / "m.onnx", size=None)).warm_up(depth=True)
    assert len(set(runs)) == 1


@openvino
@pytest.mark.parametrize("size", [None, (64, 48)])
@pytest.mark.parametrize("head", [None, "ArgMax"])
def test_an_accelerator_meets_one_size_and_a_fixed_one_before_the_frames(
    tmp_path, runs, size, head
):
    model = pixel_classifier(tmp_path / "m.onnx", size=size, head=head)
    segmenter = Segmenter(model, provider="openvino", provider_options={"device_type": "CPU"})
    segmenter.warm_up()
    assert [shape for name, shape in runs if name != "CPU"] == ([(48, 64)] if size else [])
    labels = segmenter(blobs()).labels
    assert len({shape for name, shape in runs if name != "CPU"}) == 1
    assert segmenter.network.trimmed == bool(head)
    assert np.mean(labels == Segmenter(model)(blobs()).labels) > 0.99


@openvino
def test_options_reach_openvino(tmp_path, street):
    options = ["device_type=CPU", f"cache_dir={tmp_path}", "precision=FP32"]
    segmenter = Segmenter(provider="openvino").with_settings(provider_options=options)
    assert np.mean(segmenter(street[0][0]).labels == Segmenter()(street[0][0]).labels) > 0.99
    assert list(tmp_path.glob("*.blob"))
    with pytest.raises(ValueError, match="provider_options"):
        Segmenter(provider="openvino", provider_options="precision=FP7")


def greedy_when_white(path, size):
    """It asks for a petabyte, which no machine has, if its input has a white pixel."""
    nodes = [
        helper.make_node("ReduceMax", ["x"], ["most"], keepdims=0),
        helper.make_node("Cast", ["most"], ["white"], to=TensorProto.INT64),
        helper.make_node("Mul", ["white", "huge"], ["more"]),
        helper.make_node("Add", ["more", "one"], ["shape"]),
        helper.make_node("ConstantOfShape", ["shape"], ["zeros"]),
        helper.make_node("ReduceMax", ["zeros"], ["zero"], keepdims=0),
        helper.make_node("Add", ["x", "zero"], ["y"]),
    ]
    ends = [("x", TensorProto.FLOAT, [1, 3, *size])], [("y", TensorProto.FLOAT, None)]
    description = RAW.replace("255", "256").replace("mean: 0", "mean: -1")
    constants = {"huge": np.array([2**48]), "one": np.array([1])}
    return save(path, nodes, *ends, constants, description + "scores: logits")


@pytest.mark.parametrize("size", [("h", "w"), (50, 70)])
@pytest.mark.parametrize("first", [True, False])
def test_want_of_memory_is_named_and_changes_no_size(tmp_path, monkeypatch, size, first):
    grey = np.full((50, 70, 3), 99, np.uint8)
    monkeypatch.setattr("fuses_ros.vision.network.model._trial_image", lambda: grey[:32, :64])
    network = Network(greedy_when_white(tmp_path / "m.onnx", size))
    if not first:
        network(grey)
    with pytest.raises(ValueError, match="ran out of memory on a run at 70x50") as caught:
        network(np.full_like(grey, 255))
    assert "YAML" not in str(caught.value) and network.run(grey)[0].input == (70, 50)


@pytest.mark.parametrize("first", [True, False])
def test_a_passing_fault_changes_no_size(tmp_path, monkeypatch, first):
    network, frame = Network(pixel_classifier(tmp_path / "m.onnx", size=None)), blobs(70, 50)
    run, faults = onnxruntime.InferenceSession.run, []

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return run(*arguments)

    monkeypatch.setattr(onnxruntime.InferenceSession, "run", flaky)
    if not first:
        network(frame)
        faults.append(RuntimeError("CUDA failure 719: unspecified launch failure"))
        with pytest.raises(ValueError, match=r"a run at 70x50 failed \(CUDA failure 719"):
            network(frame)
    else:
        faults.append(RuntimeError("CUDA failure 719: unspecified launch failure"))
    assert network.run(frame)[0].input == (70, 50)


@pytest.mark.parametrize(
    "text",
    [
        "CUDA failure 2: out of memory ; GPU=0",
        "CUBLAS failure 3: CUBLAS_STATUS_ALLOC_FAILED",
        "Available memory of 0 is smaller than requested bytes of 256",
        "Error Code 2: OutOfMemory (no further information)",
        "Exception: std::bad_alloc",
        "[GPU] CL_OUT_OF_RESOURCES exception",
    ],
)
def test_other_providers_words_for_want_of_memory(text):
    assert is_out_of_memory(RuntimeError(text))


def quantised(path):
    """A layer in 8 bits, as `fuses teach` writes them."""
    nodes = [
        helper.make_node("DynamicQuantizeLinear", ["x"], ["q", "scale", "zero"]),
        helper.make_node("MatMulInteger", ["q", "w", "zero"], ["y"]),
    ]
    x, y = (
        helper.make_tensor_value_info(name, kind, [4, 4])
        for name, kind in (("x", TensorProto.FLOAT), ("y", TensorProto.INT32))
    )
    weights = helper.make_tensor("w", TensorProto.INT8, [4, 4], [1] * 16)
    graph = helper.make_graph(nodes, "test", [x], [y], [weights])
    path.write_bytes(
        helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7
        ).SerializeToString()
    )
    return path


def test_layers_that_are_left_to_the_cpu_are_told_with_their_cure(tmp_path):
    eight_bit, plain = quantised(tmp_path / "q.onnx"), pixel_classifier(tmp_path / "m.onnx")

    def note(path, provider, records):
        options = onnxruntime.SessionOptions()
        options.add_session_config_entry(RECORD_ASSIGNMENT, str(int(records)))
        session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        return fallback_note(session, provider, OnnxGraph(path).operators())

    told = note(eight_bit, "cuda", False)
    assert (
        "1 of the model's 1 main layers to the CPU (MatMulInteger)" in told and "--float32" in told
    )
    assert not note(plain, "cuda", False) and not note(eight_bit, "openvino", False)
    if hasattr(onnxruntime.InferenceSession, "get_provider_graph_assignment_info"):
        assert "set provider to cpu" in note(plain, "cuda", True)


@openvino
def test_a_graph_that_the_accelerator_takes_gets_no_warning(tmp_path):
    assert "to the CPU" not in Network(pixel_classifier(tmp_path / "m.onnx"), "openvino").guesses
