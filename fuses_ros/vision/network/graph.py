"""What the last nodes of an ONNX graph say about its output, and the graph without them."""

from __future__ import annotations

import functools
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

MAX_TRIMMED_BYTES = 2**30  # a trimmed graph is held in memory with its weights
REARRANGING = {"Identity", "Cast", "Transpose", "Squeeze", "Unsqueeze", "Reshape"}
QUANTISING = {"QuantizeLinear", "DequantizeLinear"}
RESIZING = {"Resize", "Upsample"}
SIGMOIDS = {"Sigmoid", "HardSigmoid"}
ALIGNMENTS = {
    "half_pixel": "centers",
    "pytorch_half_pixel": "centers",
    "half_pixel_symmetric": "centers",
    "align_corners": "corners",
    "asymmetric": "top_left",
}


class Tail(NamedTuple):
    """The nodes from the tensor `start` to an output, which only resize scores or pick a label."""

    start: str
    alignment: str | None  # of the resize; None if there is none
    activated: bool  # whether a softmax, a sigmoid or an argmax is among them


class OnnxGraph:
    """A model's nodes. An `.ort` file, which is not ONNX, has none and so tells nothing."""

    def __init__(self, path: Path):
        from google.protobuf.message import DecodeError

        self._path, self._model = path, _model_type()()
        try:
            self._model.ParseFromString(b"" if path.suffix.lower() == ".ort" else path.read_bytes())
        except DecodeError:
            self._model.Clear()
        self._nodes = list(self._model.graph.node)
        self._makers = {name: node for node in self._nodes for name in node.output}
        versions = [o.version for o in self._model.opset_import if o.domain in ("", "ai.onnx")]
        self._states_alignment = max(versions, default=0) >= 11

    def operators(self) -> list[str]:
        return [node.op_type for node in self._nodes]

    def ends_in_sigmoid(self, output: str) -> bool | None:
        """None if the graph cannot be read."""
        if not self._nodes:
            return None
        passed = REARRANGING | QUANTISING | RESIZING | {"Concat", "Clip", "Slice"}
        last = next((n for n in self._chain(output) if n.op_type not in passed), None)
        return last is not None and last.op_type in SIGMOIDS

    def alignment(self, output: str) -> str | None:
        """That of the last bilinear resize that leads to `output`.

        A framework resizes in one way throughout, so this is also how it would resize the output.
        Operator sets before 11 cannot state the way.
        """
        found = map(self._alignment_of, self._leading_to(output)[::-1])
        return next(filter(None, found), None) if self._states_alignment else None

    def tail(self, output: str) -> Tail | None:
        """The longest tail that has a bilinear resize or an argmax."""
        found, alignment, activated = None, None, False
        for node in self._chain(output):
            if node.op_type in RESIZING and not alignment and self._alignment_of(node):
                alignment = self._alignment_of(node)
            elif node.op_type == "ArgMax" and not (alignment or activated):
                activated = True
            elif node.op_type in ("Softmax", "LogSoftmax", "Sigmoid") and not alignment:
                activated = True
                if found is None:
                    continue
            elif node.op_type in REARRANGING:
                continue
            else:
                break
            if node.input[0] in self._makers:
                found = Tail(node.input[0], alignment, activated)
        return found

    def trimmed(self, tail: Tail) -> bytes | None:
        """The model with `tail.start` as its only output. None if it is too large to hold."""
        sizes = map(int, self._external("length"))
        if self._path.stat().st_size + sum(sizes) > MAX_TRIMMED_BYTES:
            return None
        model = _model_type()()
        model.CopyFrom(self._model)
        del model.graph.node[:], model.graph.output[:]
        model.graph.node.extend(self._leading_to(tail.start))
        model.graph.output.add().name = tail.start
        return _with_weights(model.SerializeToString(), self._path.parent)

    def with_outputs(self, names: Iterable[str]) -> bytes:
        """A model that holds its own weights, with these tensors as further outputs."""
        model = _model_type()()
        model.CopyFrom(self._model)
        for name in names:
            model.graph.output.add().name = name
        return model.SerializeToString()

    def weight_files(self) -> list[Path]:
        """The files beside the model's own that hold its weights."""
        return [self._path.parent / name for name in sorted(set(self._external("location")))]

    def _external(self, key: str) -> Iterator[str]:
        """One entry of each tensor that lies in another file."""
        for tensor in self._model.graph.initializer:
            yield from (entry.value for entry in tensor.external_data if entry.key == key)

    def _chain(self, name: str) -> Iterator[Any]:
        """The nodes before a tensor, backwards, each by its first input."""
        while (node := self._makers.get(name)) is not None and node.input:
            yield node
            name = node.input[0]

    def _leading_to(self, name: str) -> list[Any]:
        """The nodes that a tensor depends on, in the graph's order."""
        needed, nodes = {name}, []
        for node in reversed(self._nodes):
            if not needed.isdisjoint(node.output):
                needed.update(filter(None, _inputs(node)))
                nodes.append(node)
        return nodes[::-1]

    def _alignment_of(self, node: Any) -> str | None:
        """None unless the node resizes bilinearly."""
        texts = {
            attribute.name: attribute.s.decode(errors="replace") for attribute in node.attribute
        }
        if node.op_type not in RESIZING or texts.get("mode") not in ("linear", "bilinear"):
            return None
        usual = "half_pixel" if self._states_alignment else "asymmetric"
        return ALIGNMENTS.get(texts.get("coordinate_transformation_mode", usual))


@functools.cache
def _model_type() -> Any:
    """`onnx.ModelProto`, if possible from the one module that defines it.

    The whole package takes most of a second to import, which would delay every start.
    """
    package = None if "onnx" in sys.modules else importlib.util.find_spec("onnx")
    spec = package and PathFinder.find_spec("onnx_ml_pb2", package.submodule_search_locations)
    if not (spec and spec.loader):
        return importlib.import_module("onnx").ModelProto
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.ModelProto


def _with_weights(content: bytes, folder: Path) -> bytes:
    """A serialized model, with the tensors that it keeps in the folder's files put into it."""
    if b"\n\x08location" not in content:  # the encoded key by which a tensor names its file
        return content
    import onnx

    model = onnx.load_from_string(content)
    onnx.load_external_data_for_model(model, str(folder))
    return model.SerializeToString()


def _inputs(node: Any) -> Iterator[str]:
    """The tensors that a node reads, those inside its branches and loops too."""
    yield from node.input
    for attribute in node.attribute:
        for inner in attribute.g.node:
            yield from _inputs(inner)
