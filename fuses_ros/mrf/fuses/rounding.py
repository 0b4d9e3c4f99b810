"""FUSES: the paper's relaxation (S2), solved as (R2) by the staircase, then rounded.

A rotation of R is as good as R, so the Stiefel block is fixed to `[I 0]` and only the unit rows
V remain. With a level t for each node and `B = max(t - unary, 0)`, any labelling X has
`energy >= sum(t) + sum(weights) - F(X)`, with equality if no cost is above its level.
"""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.simd import DOUBLES, largest, load, maximum, padded, splat, store, total
from ..problem import PottsMRF
from ..refinement.reduction import two_cheapest
from ..search import Search
from .spheres import normalized
from .staircase import Staircase

BRIEF_NODES = 64  # a core this small is closed sooner by branching than by a long climb
QUICK_TOLERANCE = 1e-3
QUICK_SWEEPS = 3


def fuses(search: Search) -> None:
    """As the paper runs it: each level at the node's largest cost, and solved to the end."""
    _run(search, quick=False)


def quick_fuses(search: Search) -> None:
    """For a first answer: each level at the second-smallest cost, and solved roughly.

    Dense costs give a useless bound at the paper's level, because the relaxation spreads a row
    over every label that lies below it.
    """
    _run(search, quick=True)


def paper_constant(mrf: PottsMRF) -> float:
    """The energy less the paper's objective (P2), against which it measures its gaps."""
    return float(mrf.unary.max(1).sum() + mrf.weights.sum())


def _run(search: Search, quick: bool) -> None:
    if not search.affords(sweeps=6, calls=25 if search.core.repulsion else 6):
        return
    core = search.core
    rank = core.num_labels + 1
    field, point, levels, magnitude = _start(
        core.costs, core.num_labels, padded(rank, DOUBLES), quick
    )
    if core.repulsion:  # the optimum may then need the spare column
        point[:, rank - 1] = np.random.default_rng(0).uniform(-0.1, 0.1, core.num_nodes)
        point = normalized(point)
    stairs = Staircase(search, core.graph, field, point, rank)
    if quick and (not core.repulsion or core.num_nodes <= BRIEF_NODES):
        stairs.optimize(QUICK_TOLERANCE, QUICK_SWEEPS)
        stairs.certify()
    else:
        tolerance = QUICK_TOLERANCE if quick else search.options.tolerance
        # Without repulsion, what is left after a sweep is usually a thirtieth of what it gained.
        stairs.climb(tolerance, tolerance if core.repulsion else 15 * tolerance)
    search.rank = stairs.rank
    search.offer(_rounded(stairs.point, core.num_labels))
    margin = core.rounding_margin(
        magnitude + core.attraction + core.repulsion + abs(stairs.upper_bound)
    )
    search.prove(levels + core.attraction - core.repulsion - stairs.upper_bound - margin)


@kernel
def _start(
    costs: np.ndarray, labels: int, width: int, second_level: bool
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The linear term B (nodes, padded labels), and the V (nodes, width) that it alone prefers.

    B holds each node's level less its costs, where that is positive. The level is the node's
    largest cost or, with `second_level`, its second least. Also returns the sum of the levels, and
    that of their magnitudes.
    """
    field, point = np.empty_like(costs), np.zeros((len(costs), width))
    levels = magnitude = 0.0
    whole = labels - labels % DOUBLES
    for i in range(len(costs)):
        if second_level and labels > 1:
            level = two_cheapest(costs, i)[2]
        else:
            highest = splat(-np.inf)
            for k in range(0, whole, DOUBLES):
                highest = maximum(highest, load(costs, i, k))
            level = largest(highest)
            for k in range(whole, labels):
                level = max(level, costs[i, k])
        levels += level
        magnitude += abs(level)
        squares = splat(0.0)
        for k in range(0, costs.shape[1], DOUBLES):
            reward = maximum(splat(level) - load(costs, i, k), 0.0)
            store(field, i, k, reward)
            squares += reward * reward
        length = math.sqrt(total(squares))
        if length > 1e-140:
            for k in range(0, costs.shape[1], DOUBLES):
                store(point, i, k, load(field, i, k) * (1 / length))
        else:
            for k in range(labels):
                point[i, k] = 1 / math.sqrt(labels)
    return field, point, levels, magnitude


@kernel
def _rounded(point: np.ndarray, labels: int) -> np.ndarray:
    """Labels (nodes,) for V (nodes, rank): the argmax of its first K columns, `R_top R_bottom'`."""
    rounded = np.empty(len(point), np.int32)
    for i in range(len(point)):
        best, largest = 0, point[i, 0]
        for k in range(1, labels):
            best = k if point[i, k] > largest else best
            largest = max(largest, point[i, k])
        rounded[i] = best
    return rounded
