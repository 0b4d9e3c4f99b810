"""A ridge regression from a frame's hidden features to its classes, which forgets older frames."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.simd import FLOATS, load, maximum, splat, store, total

# Tuned with the student's other constants.
RIDGE = 0.01  # for each cell, in units of a feature's variance
KEPT = 0.7  # of the sums, at each new frame
LEAST_SPREAD = 0.05  # of the features' mean spread, which is added to each one's


class Ridge:
    """Features are (F, cells) float32, of which the last is 1; F and cells are multiples of 8.
    Probabilities are (cells, padded classes).

    It uses no BLAS, whose threads would take the network's cores and change the last digits.
    """

    def __init__(self) -> None:
        self._gram, self._moments = np.zeros((0, 0)), np.zeros((0, 0))
        self._classes, self._weights = np.zeros(0, np.int32), np.zeros((0, 0), np.float32)

    def fit(
        self, features: np.ndarray, truth: np.ndarray, classes: np.ndarray, cells: np.ndarray
    ) -> None:
        """Add a frame. `classes` are its columns' label values, and `cells` the cells' weights."""
        weighted = features * cells
        gram, moments = _gram(weighted, features), _moments(weighted, truth)
        if len(self._classes):
            gram += KEPT * self._gram
            moments += KEPT * in_columns(self._moments, self._classes, classes, truth.shape[1])
        self._gram, self._moments, self._classes = gram, moments, classes
        count = gram[-1, -1]
        spread = np.sqrt(np.maximum(gram.diagonal() / count - (gram[-1] / count) ** 2, 0))
        penalty = RIDGE * count * (spread + LEAST_SPREAD * spread.mean() + 1e-2) ** 2
        penalty[-1] = 0
        self._weights = _solve(gram + np.diag(penalty), moments).astype(np.float32)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """In the last frame's columns: its outputs clipped, squared and normalised."""
        return _predict(features, self._weights)


def in_columns(table: np.ndarray, old: np.ndarray, new: np.ndarray, width: int) -> np.ndarray:
    """From columns for the label values `old` to those for `new`. A missing class has 0."""
    if old.tolist() == new.tolist() and table.shape[1] == width:
        return table
    result = np.zeros((len(table), width), table.dtype)
    _, sources, targets = np.intersect1d(old, new, return_indices=True)
    result[:, targets] = table[:, sources]
    return result


@kernel
def _gram(weighted: np.ndarray, features: np.ndarray) -> np.ndarray:
    """`weighted @ features.T`, which is symmetric, by blocks of two rows and four columns."""
    gram = np.empty((len(features), len(features)))
    for i in range(0, len(features), 2):
        for j in range(0, i + 2, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(np.float32(0))
            for n in range(0, features.shape[1], FLOATS):
                a, b = load(weighted, i, n), load(weighted, i + 1, n)
                x0, x1 = load(features, j, n), load(features, j + 1, n)
                x2, x3 = load(features, j + 2, n), load(features, j + 3, n)
                a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
            for n, sums in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
                gram[i + n // 4, j + n % 4] = gram[j + n % 4, i + n // 4] = total(sums)
    return gram


@kernel
def _moments(weighted: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """`weighted @ truth`."""
    moments = np.empty((len(weighted), truth.shape[1]), np.float32)
    for i in range(0, len(weighted), 4):
        for k in range(0, truth.shape[1], FLOATS):
            a = b = c = d = splat(np.float32(0))
            for n in range(len(truth)):
                row = load(truth, n, k)
                a, b = a + row * weighted[i, n], b + row * weighted[i + 1, n]
                c, d = c + row * weighted[i + 2, n], d + row * weighted[i + 3, n]
            for n, sums in enumerate((a, b, c, d)):
                store(moments, i + n, k, sums)
    return moments.astype(np.float64)


@kernel
def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Cholesky's factor, which overwrites the upper half of the positive definite `matrix`."""
    found, size = right.copy(), len(matrix)
    for i in range(size):
        row, own, scale = matrix[i, i:], found[i], 1 / math.sqrt(max(matrix[i, i], 1e-12))
        for n in range(len(row)):
            row[n] *= scale
        for k in range(len(own)):
            own[k] *= scale
        for j in range(i + 1, size):
            factor, lower, upper, other = matrix[i, j], matrix[j, j:], matrix[i, j:], found[j]
            for n in range(len(lower)):
                lower[n] -= factor * upper[n]
            for k in range(len(own)):
                other[k] -= factor * own[k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            for k in range(found.shape[1]):
                found[i, k] -= matrix[i, j] * found[j, k]
        for k in range(found.shape[1]):
            found[i, k] /= max(matrix[i, i], 1e-6)
    return found


@kernel
def _predict(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    found = np.empty((features.shape[1], weights.shape[1]), np.float32)
    block = np.empty((weights.shape[1], FLOATS), np.float32)  # by class, for a vector of cells
    for first in range(0, len(found), FLOATS):
        sums = splat(np.float32(1e-6))
        for k in range(weights.shape[1] // 8):
            a = b = c = d = e = f = g = h = splat(np.float32(0))
            for i in range(len(weights)):
                x, w = load(features, i, first), weights[i, 8 * k :]
                a, b, c, d = a + x * w[0], b + x * w[1], c + x * w[2], d + x * w[3]
                e, f, g, h = e + x * w[4], f + x * w[5], g + x * w[6], h + x * w[7]
            for n, output in enumerate((a, b, c, d, e, f, g, h)):
                square = maximum(output, 0.0) * output
                store(block, 8 * k + n, 0, square)
                sums += square
        for k in range(len(block)):
            store(block, k, 0, load(block, k, 0) / sums)
            for n in range(FLOATS):
                found[first + n, k] = block[k, n]
    return found
