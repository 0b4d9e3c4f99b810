"""DINOv2's forward pass (Oquab et al., 2023) as an ONNX graph, for one size of input."""

from __future__ import annotations

import math

import cv2
import numpy as np
from onnx import TensorProto

from .builder import INPUT, GraphBuilder
from .weights import Backbone

TAPS = (0.5, 0.75, 1.0)  # the depths, as shares of the blocks, after which tokens are taken
# Weights use seven bits. With eight, the sums of AVX2's integer products would saturate, and a
# model would give other labels on another computer.
LARGEST_WEIGHT = 63


def patch_tokens(
    graph: GraphBuilder, backbone: Backbone, grid: tuple[int, int], quantised: bool
) -> str:
    """The normalised tokens at each of `TAPS`, side by side: (1, rows, columns, 3 * width).

    The graph's input is a normalised RGB image of `grid` patches, as rows and columns.
    """
    layers = _Layers(graph, backbone, quantised)
    tokens, after_block = layers.embedding(grid), []
    for block in range(backbone.blocks):
        name = f"encoder.layer.{block}"
        tokens = graph("Add", tokens, layers.attention(tokens, name))
        tokens = graph("Add", tokens, layers.perceptron(tokens, name))
        after_block.append(tokens)
    taken = (after_block[math.ceil(share * backbone.blocks) - 1] for share in TAPS)
    joined = graph("Concat", *(layers.norm(tokens, "layernorm") for tokens in taken), axis=2)
    start, end, axis = np.array([[1], [1 + math.prod(grid)], [1]], np.int64)  # past the class token
    return graph.reshape(graph("Slice", joined, start, end, axis), 1, *grid, -1)


class _Layers:
    """Each method adds a layer to the graph. Tokens have the shape (1, 1 + patches, width)."""

    def __init__(self, graph: GraphBuilder, backbone: Backbone, quantised: bool):
        self._graph, self._backbone, self._quantised = graph, backbone, quantised

    def embedding(self, grid: tuple[int, int]) -> str:
        graph, backbone = self._graph, self._backbone
        weights = self._weight_and_bias("embeddings.patch_embeddings.projection")
        patches = graph("Conv", INPUT, *weights, strides=[backbone.patch] * 2)
        patches = graph("Transpose", graph.reshape(patches, 1, backbone.width, -1), perm=[0, 2, 1])
        tokens = graph("Concat", backbone.weight("embeddings.cls_token"), patches, axis=1)
        table = backbone.weight("embeddings.position_embeddings")[0]
        side = math.isqrt(len(table) - 1)
        planes = np.ascontiguousarray(table[1:].T).reshape(-1, side, side)
        resized = [cv2.resize(p, grid[::-1], interpolation=cv2.INTER_CUBIC).ravel() for p in planes]
        return graph("Add", tokens, np.vstack([table[:1], np.transpose(resized)])[None])

    def attention(self, tokens: str, block: str) -> str:
        graph, width, heads = self._graph, self._backbone.width, self._backbone.heads
        parts = [
            self._weight_and_bias(f"{block}.attention.attention.{part}", scale)
            for part, scale in (("query", (width // heads) ** -0.5), ("key", 1), ("value", 1))
        ]
        weight, bias = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        projected = self._linear(self.norm(tokens, f"{block}.norm1"), weight, bias)
        query, key, value = (
            graph("Transpose", graph.reshape(part, 1, -1, heads, width // heads), perm=order)
            for part, order in zip(
                graph.several(3, "Split", projected, axis=2),
                ([0, 2, 1, 3], [0, 2, 3, 1], [0, 2, 1, 3]),
                strict=True,
            )
        )
        mixed = graph("MatMul", graph("Softmax", graph("MatMul", query, key), axis=-1), value)
        mixed = graph.reshape(graph("Transpose", mixed, perm=[0, 2, 1, 3]), 1, -1, width)
        scale = self._backbone.weight(f"{block}.layer_scale1.lambda1")
        return self._linear(mixed, *self._weight_and_bias(f"{block}.attention.output.dense", scale))

    def perceptron(self, tokens: str, block: str) -> str:
        graph, normalised = self._graph, self.norm(tokens, f"{block}.norm2")
        hidden = self._linear(normalised, *self._weight_and_bias(f"{block}.mlp.fc1"))
        # GELU, in the form that ONNX Runtime fuses into one operator.
        gate = graph("Erf", graph("Div", hidden, np.float32(math.sqrt(2))))
        gated = graph("Mul", hidden, graph("Add", gate, np.float32(1)))
        hidden = graph("Mul", gated, np.float32(0.5))
        scale = self._backbone.weight(f"{block}.layer_scale2.lambda1")
        return self._linear(hidden, *self._weight_and_bias(f"{block}.mlp.fc2", scale))

    def norm(self, tokens: str, name: str) -> str:
        weights, epsilon = self._weight_and_bias(name), self._backbone.epsilon
        return self._graph("LayerNormalization", tokens, *weights, axis=-1, epsilon=epsilon)

    def _weight_and_bias(
        self, name: str, scale: np.ndarray | float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """A layer's, with `scale` of each of its outputs folded in."""
        weight, bias = (self._backbone.weight(f"{name}.{part}") for part in ("weight", "bias"))
        factor = np.asarray(scale, np.float32)
        return (weight.T * factor).T, bias * factor

    def _linear(self, tokens: str, weight: np.ndarray, bias: np.ndarray) -> str:
        """`weight` is (outputs, inputs). Quantised, each output has a step of its own."""
        graph = self._graph
        if not self._quantised:
            return graph("Add", graph("MatMul", tokens, weight.T), bias)
        steps = np.maximum(np.abs(weight).max(1) / LARGEST_WEIGHT, 1e-20).astype(np.float32)
        levels = np.rint(weight.T / steps).astype(np.int8)
        values, step, zero = graph.several(3, "DynamicQuantizeLinear", tokens)
        sums = graph("MatMulInteger", values, levels, zero, np.zeros(len(steps), np.int8))
        sums = graph("Cast", sums, to=TensorProto.FLOAT)
        return graph("Add", graph("Mul", sums, graph("Mul", step, steps)), bias)
