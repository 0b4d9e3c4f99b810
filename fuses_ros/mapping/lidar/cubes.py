"""The Potts MRF over a sweep. Its nodes are the cubes that hold points which a camera shows.

A point votes for its pixel's class, unless that cannot be its own. Cubes that touch are joined, but
never the ground and what stands on it. So the road under a car takes the class of the road around.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from ...mrf import PottsMRF, Solution, solve
from ..roles import FREE, SKY
from .lookup import EMPTY, new_table, row_of
from .sight import UNSEEN, Shown
from .terrain import GROUND, Standing

CUBE_M = 0.2
# The cost of two cubes with different labels, where a cube's votes weigh up to 1. A thing has one
# class all over, while the ground has many, some of them narrow.
EDGE, GROUND_EDGE = 0.4, 0.1
LEAST_VOTE = 0.05
WRONG_KIND = 0.1  # of its vote, for a ground class on a point that stands
NO_LABEL = 0.01  # what a point without a vote gives for having no label, unless its neighbours have
SHADOW_M = 2.0  # the side of the squares, in and beside which a thing's class spills on the ground
OVERRULED = 0.5  # the confidence of a label that is not the pixel's
MAX_LABELS = 31  # in one sweep; the points of rarer classes keep their pixels' labels
_BITS = 20  # of each coordinate in a cube's key
_AROUND = np.array(list(np.ndindex(3, 3, 3))) - 1
_STEPS = (_AROUND @ [1 << 2 * _BITS, 1 << _BITS, 1])[14:]  # to the keys of half of the neighbours


class PointLabels(NamedTuple):
    numbers: np.ndarray  # (N,) uint16: the map's class, or `UNSEEN`
    confidence: np.ndarray  # (N,) float32, from 0 to 1
    problem: PottsMRF
    solution: Solution


def label_points(
    standing: Standing, shown: Shown, roles: np.ndarray, is_tall: np.ndarray, budget_ms: float
) -> PointLabels:
    """`roles` and `is_tall` are by class; the latter is for ground that stands, as grass may."""
    seen = np.flatnonzero(shown.numbers != UNSEEN)
    counts = np.bincount(shown.numbers[seen], minlength=len(roles))
    classes = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MAX_LABELS)]
    columns = np.full(len(roles), -1)
    columns[classes] = np.arange(len(classes))
    votes = _votes(standing, shown, seen, roles, is_tall)
    cube_of, edges, weights, cubes = _graph(standing, seen)
    own = columns[shown.numbers[seen]]
    unary = _unary(cube_of, own, votes, max(cubes, 1), len(classes) + 1)
    problem = PottsMRF(unary, edges, weights)
    solution = solve(problem, "fuses", budget_ms or None)
    numbers, confidence = shown.numbers.copy(), shown.confidence * np.float32(1 / 255)
    chosen = _chosen(cube_of, own, votes, edges, solution.labels)
    changed = np.flatnonzero(chosen != own)
    numbers[seen[changed]] = np.append(classes, UNSEEN)[chosen[changed]]
    confidence[seen[changed]] = OVERRULED * (chosen[changed] < len(classes))
    return PointLabels(numbers, confidence, problem, solution)


@inlined
def _key(x: float, y: float, z: int) -> int:
    half = 1 << (_BITS - 1)
    return ((math.floor(x) + half) << 2 * _BITS) + ((math.floor(y) + half) << _BITS) + z + half


@kernel
def _votes(
    standing: Standing, shown: Shown, seen: np.ndarray, roles: np.ndarray, is_tall: np.ndarray
) -> np.ndarray:
    """The weight of each seen point's vote. It is negative if its class is of the wrong kind."""
    (places, _, kinds), (numbers, confidence, is_spill) = standing, shown
    votes, squares, last = np.zeros(len(seen)), new_table(len(seen)), -1
    for i in seen:
        if kinds[i] != GROUND and not is_spill[i]:
            key = _key(places[i, 0] / SHADOW_M, places[i, 1] / SHADOW_M, numbers[i])
            if key != last:
                row, last = row_of(squares, key), key
                squares[row, 0], squares[row, 1] = key, 1
    last, is_shadow = -1, False
    for n, i in enumerate(seen):
        role, vote = roles[numbers[i]], max(confidence[i] / 255, LEAST_VOTE)
        if is_spill[i] or role == SKY:
            continue
        if kinds[i] != GROUND:
            votes[n] = -WRONG_KIND * vote if role == FREE and not is_tall[numbers[i]] else vote
            continue
        key = _key(places[i, 0] / SHADOW_M, places[i, 1] / SHADOW_M, numbers[i])
        if role != FREE and key != last:
            last, is_shadow = key, False
            for x in range(-1, 2):
                for y in range(-1, 2):
                    beside = key + (x << 2 * _BITS) + (y << _BITS)
                    is_shadow |= squares[row_of(squares, beside), 1] != EMPTY
        votes[n] = 0 if role != FREE and is_shadow else vote
    return votes


@kernel
def _graph(standing: Standing, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Each seen point's cube, the edges, their weights, and the number of cubes."""
    (places, _, kinds), table = standing, new_table(len(seen))
    cube_of, keys, count, last = np.empty(len(seen), np.int32), np.empty(len(seen), np.int64), 0, -1
    ground, cube = 2 - (1 << (_BITS - 1)), 0  # the ground's cubes are one layer, far below
    for n, i in enumerate(seen):
        layer = ground if kinds[i] == GROUND else math.floor(places[i, 2] / CUBE_M)
        key = _key(places[i, 0] / CUBE_M, places[i, 1] / CUBE_M, layer)
        if key != last:
            row, last = row_of(table, key), key
            if table[row, 1] == EMPTY:
                table[row, 0], table[row, 1], keys[count], count = key, count, key, count + 1
            cube = table[row, 1]
        cube_of[n] = cube
    table = new_table(count)  # a smaller one stays in the processor's cache
    for cube in range(count):
        row = row_of(table, keys[cube])
        table[row, 0], table[row, 1] = keys[cube], cube
    edges, pairs = np.empty((len(_STEPS) * count, 2), np.int32), 0
    weights = np.empty(len(edges))
    for cube in range(count):
        is_ground = keys[cube] & ((1 << _BITS) - 1) == _key(0, 0, ground) & ((1 << _BITS) - 1)
        for step in _STEPS[2::3] if is_ground else _STEPS[::1]:
            other = table[row_of(table, keys[cube] + step), 1]
            if other != EMPTY:
                weights[pairs] = GROUND_EDGE if is_ground else EDGE
                edges[pairs, 0], edges[pairs, 1], pairs = cube, other, pairs + 1
    return cube_of, edges[:pairs], weights[:pairs], count


@kernel
def _unary(
    cube_of: np.ndarray, own: np.ndarray, votes: np.ndarray, cubes: int, labels: int
) -> np.ndarray:
    """A label costs a cube the mean of its points' votes for others. The last label is none."""
    unary, counts = np.zeros((cubes, labels)), np.zeros(cubes)
    for n, cube in enumerate(cube_of):
        counts[cube] += 1
        if votes[n] and own[n] >= 0:
            unary[cube, own[n]] += abs(votes[n])
        else:
            unary[cube, -1] += NO_LABEL
    for cube in range(cubes):
        total, scale = 0.0, 1 / max(counts[cube], 1)
        for k in range(labels):
            total += unary[cube, k]
        for k in range(labels):
            unary[cube, k] = (total - unary[cube, k]) * scale
    return unary


@kernel
def _chosen(
    cube_of: np.ndarray, own: np.ndarray, votes: np.ndarray, edges: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Each point's label. On a border between cubes' labels, its pixel decides between those."""
    around = np.zeros(len(labels), np.int64)
    for e in range(len(edges)):
        around[edges[e, 0]] |= 1 << labels[edges[e, 1]]
        around[edges[e, 1]] |= 1 << labels[edges[e, 0]]
    chosen = own.copy()
    for n, cube in enumerate(cube_of):
        if own[n] >= 0 and not (votes[n] > 0 and around[cube] >> own[n] & 1):
            chosen[n] = labels[cube]
    return chosen
