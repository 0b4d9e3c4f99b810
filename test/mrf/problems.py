"""Seeded problems, and references that share no code with the solvers."""

import numpy as np


def random_arrays(seed, repulsive=None):
    """A problem small enough to enumerate: any sign, scale and offset, with ties and repeats."""
    rng = np.random.default_rng(seed)
    nodes, labels = int(rng.integers(2, 8)), int(rng.integers(1, 5))
    tails = rng.integers(nodes, size=rng.integers(1, 3 * nodes))
    edges = np.column_stack([tails, (tails + rng.integers(1, nodes, len(tails))) % nodes])
    unary, weights = rng.normal(size=(nodes, labels)), rng.normal(size=len(edges))
    weights *= rng.choice([0.2, 1, 5])
    if not (seed % 2 if repulsive is None else repulsive):
        weights = np.abs(weights)
    style = rng.integers(6)
    if style == 0:
        unary, weights = np.rint(unary), np.rint(weights)
    elif style == 1:
        unary[rng.random(nodes) < 0.6] = 0
    elif style == 2:
        unary *= 10.0 ** rng.integers(-6, 7, unary.shape)
        weights *= 10.0 ** rng.integers(-6, 7, weights.shape)
    elif style == 3:
        unary += 1e4
    scale = rng.choice([1, 1, 1e-9, 1e9, 1e-60, 1e60])
    return unary * scale, edges, weights * scale


def grid_arrays(seed, side, labels, low=0.0, high=1.0):
    rng = np.random.default_rng(seed)
    index = np.arange(side * side).reshape(side, side)
    pairs = (index[:, :-1], index[:, 1:]), (index[:-1], index[1:]), (index[:-1, :-1], index[1:, 1:])
    edges = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    return rng.random((side * side, labels)), edges, rng.uniform(low, high, len(edges))


def energies(unary, edges, weights, labellings):
    labellings = np.atleast_2d(labellings)
    cut = labellings[:, edges[:, 0]] != labellings[:, edges[:, 1]]
    return unary[np.arange(len(unary)), labellings].sum(1) + (cut * weights).sum(1)


def all_labellings(nodes, labels):
    return np.indices([labels] * nodes).reshape(nodes, -1).T


def optimum(unary, edges, weights):
    return energies(unary, edges, weights, all_labellings(*unary.shape)).min()


def dense(mrf):
    matrix = np.zeros((mrf.num_nodes, mrf.num_nodes))
    matrix[mrf.edges[:, 0], mrf.edges[:, 1]] = mrf.weights
    return matrix + matrix.T
