"""The Potts MRF over the cells that a frame has seen. Its labels are the ground's classes, and
"something stands".

A cell whose best label leads by more than its four edges can cost has that label in every optimum.
Only the others become nodes. So neither a post nor a settled cell can be smoothed away.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.jit import inlined, kernel
from ...mrf import PottsMRF, Solution, solve
from .sightings import UNSEEN
from .tiles import CLASS_BITS, DRIVEN, STANDS
from .votes import MAX_SIGHTINGS, STANDS_FROM

EDGE = 0.25  # the cost of two neighbours with different labels, in log odds
PRIOR = 0.05  # of a cell's votes, which every ground class is given
PER_FRAME = 2.4  # log odds, for each frame by which `standing` is from `STANDS_FROM`
MIN_SIGHTINGS = 2  # of a cell's ground, before it is known; one frame may be wrong
MAX_LABELS = 16  # ground classes; a cell of any further one goes by its votes alone


def label_cells(
    cells: np.ndarray, kinds: np.ndarray, ground: np.ndarray, budget_ms: float
) -> tuple[PottsMRF, Solution]:
    """Set the state of each cell that was seen. `ground` has the numbers of the ground classes."""
    ground = ground[:MAX_LABELS].astype(np.int64)
    nodes, unary, edges = _problem(cells, kinds, ground)
    if not len(nodes):  # a problem needs a node
        unary = np.zeros((1, 1))
    problem = PottsMRF(unary, edges, np.full(len(edges), EDGE))
    solution = solve(problem, "fuses", budget_ms or None)
    _apply(cells, nodes, solution.labels, ground)
    return problem, solution


@inlined
def _ground_cost(cell: Any, number: int) -> float:
    """Of a ground class, against the one that leads."""
    own = cell.first_votes if number == cell.first else cell.second_votes * (number == cell.second)
    prior = PRIOR * (cell.first_votes + cell.second_votes)
    return math.log((cell.first_votes + prior) / (own + prior)) * cell.sightings / MAX_SIGHTINGS


@inlined
def _state(cell: Any, stands: bool, number: int) -> int:
    return (cell.state & DRIVEN) | (STANDS | (cell.thing + 1) if stands else number + 1)


@kernel
def _problem(
    cells: np.ndarray, kinds: np.ndarray, ground: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Label the cells that leave no doubt. For the rest: their flat indices, costs and edges."""
    (height, width), flat, seen = cells.shape, cells.ravel(), kinds.ravel()
    node_of, count = np.full(len(flat), -1, np.int32), 0
    nodes, columns = np.empty(len(flat), np.int32), np.full(CLASS_BITS + 1, -1)
    columns[ground] = np.arange(len(ground))
    for i in range(len(flat)):
        if seen[i] == UNSEEN:
            continue
        cell = flat[i]
        lead, is_known = PER_FRAME * (cell.standing - STANDS_FROM), cell.sightings >= MIN_SIGHTINGS
        cell.state = _state(cell, lead > 0, cell.first if is_known else -1)
        if lead > 4 * EDGE or not is_known or columns[cell.first] < 0:
            continue
        is_settled = cell.sightings == MAX_SIGHTINGS and cell.second_votes < cell.first_votes / 4
        if not is_settled and len(ground) > 1:
            rival = cell.second if cell.second != cell.first else -1
            is_settled = _ground_cost(cell, rival) > 4 * EDGE
        if lead >= -4 * EDGE or not (is_settled or len(ground) == 1):
            node_of[i], nodes[count], count = count, i, count + 1
    unary, edges, pairs = np.zeros((count, len(ground) + 1)), np.empty((2 * count, 2), np.int32), 0
    for node in range(count):
        i, cell = nodes[node], flat[nodes[node]]
        lead = PER_FRAME * (cell.standing - STANDS_FROM)
        for k, number in enumerate(ground):
            unary[node, k] = _ground_cost(cell, number) + max(lead, 0.0)
        unary[node, -1] = max(-lead, 0.0)
        row, column = divmod(i, width)
        for y, x in ((row - 1, column), (row, column - 1), (row + 1, column), (row, column + 1)):
            if not (0 <= y < height and 0 <= x < width):
                continue
            other, state = node_of[y * width + x], flat[y * width + x].state
            if other > node:
                edges[pairs, 0], edges[pairs, 1], pairs = node, other, pairs + 1
            elif other < 0 and state & CLASS_BITS:
                same = len(ground) if state & STANDS else columns[(state & CLASS_BITS) - 1]
                for k in range(len(ground) + 1):
                    unary[node, k] += EDGE * (k != same)
    return nodes[:count], unary, edges[:pairs]


@kernel
def _apply(cells: np.ndarray, nodes: np.ndarray, labels: np.ndarray, ground: np.ndarray) -> None:
    flat = cells.ravel()
    for node, i in enumerate(nodes):
        stands = labels[node] == len(ground)
        flat[i].state = _state(flat[i], stands, 0 if stands else ground[labels[node]])
