"""Write an ONNX graph as a sequence of calls."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

OPSET, IR_VERSION = 17, 8  # the first with LayerNormalization; ONNX Runtime has them since 1.13
INPUT = "image"
PRODUCER = "fuses teach"

Operand = str | np.ndarray | np.generic  # the name of a value in the graph, or a constant


class GraphBuilder:
    """A graph whose one input, `INPUT`, is a float32 tensor of this shape."""

    def __init__(self, input_shape: tuple[int, ...]):
        self._input = helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, input_shape)
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def __call__(self, operator: str, *inputs: Operand, **attributes: Any) -> str:
        """Add a node, and return the name of its output."""
        return self.several(1, operator, *inputs, **attributes)[0]

    def several(self, count: int, operator: str, *inputs: Operand, **attributes: Any) -> list[str]:
        """Add a node that has `count` outputs."""
        outputs = [f"{operator}_{len(self._nodes)}_{index}" for index in range(count)]
        names = [self._name(operand) for operand in inputs]
        self._nodes.append(helper.make_node(operator, names, outputs, **attributes))
        return outputs

    def reshape(self, value: str, *shape: int) -> str:
        return self("Reshape", value, np.array(shape, np.int64))

    def branch(self) -> GraphBuilder:
        """A copy to go on with, which leaves this one as it is."""
        other = copy.copy(self)
        other._nodes, other._constants = list(self._nodes), list(self._constants)
        return other

    def model(self, value: str, name: str, shape: tuple[int | None, ...]) -> bytes:
        """The content of an ONNX file whose float32 output is `value`, under this name."""
        graph = helper.make_graph(
            [*self._nodes, helper.make_node("Identity", [value], [name])],
            "taught",
            [self._input],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)],
            self._constants,
        )
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(
            graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name=PRODUCER
        )
        return model.SerializeToString()

    def _name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(operand), name))
        return name
