"""Branch and bound on the few nodes that the LP relaxation leaves open.

Each small component is searched depth first. A branch gives a node one label or forbids it, and
TRW-S bounds each branch, starting from the messages that the last one left. Any will do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..classical.messages import State, allowance, decode, exchange, send_all
from ..graph import Graph, arcs
from ..search import Search
from .reduction import two_cheapest

MAX_NODES = 400  # larger components are not searched
MAX_WORK = 1_500_000  # visits of a node in all, which is about a fifth of a second
WORK_PER_CALL = 1000  # visits between two looks at the clock
ROUNDS = 30  # the most rounds of message passing in one branch
MIN_GAP_CLOSED_PER_ROUND = 0.25  # the share of a branch's gap; message passing stops below it
DEPTH_PER_NODE = 4  # a deeper branch is left with the bound that it has


class _Tree(NamedTuple):
    """The decisions that lead to the current branch, one row for each depth."""

    node: np.ndarray
    label: np.ndarray
    given: np.ndarray  # whether the node has the label, so that forbidding it is still to come
    bound: np.ndarray  # the lower bound of the branch that was split
    costs: np.ndarray  # the node's costs before the decision
    depth: np.ndarray  # (1,)
    closed: np.ndarray  # (1,): the least bound of the branches that are done


def branch(search: Search) -> None:
    """Close the core's small components, or raise their bounds as far as time and work allow."""
    if search.core.num_nodes > 10 * MAX_NODES or (state := exchange(search, True)) is None:
        return
    core, work, sizes = search.core, 0, np.diff(state.first)
    costs, precision, slack = core.costs.copy(), core.rounding_margin(1.0), allowance(search)
    unsolved = np.flatnonzero(
        (state.energies - state.bounds > slack * sizes) & (sizes <= MAX_NODES)
    )
    for c in unsolved[np.argsort(sizes[unsolved], kind="stable")]:
        rows = DEPTH_PER_NODE * sizes[c]
        tree = _Tree(
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int64),
            np.zeros(rows, bool),
            np.zeros(rows),
            np.zeros((rows, costs.shape[1])),
            np.zeros(1, np.int64),
            np.full(1, np.inf),
        )
        estimate = search.seconds(6 * (WORK_PER_CALL + ROUNDS * sizes[c] / 4) / core.num_nodes)
        for _ in search.budget.paced(
            (MAX_WORK - work) // WORK_PER_CALL, estimate, search.seconds(2, 3)
        ):
            visits, done = _explore(costs, core.graph, state, tree, c, slack * sizes[c], precision)
            work += visits
            if done or work >= MAX_WORK:
                break
    search.offer(state.labels)
    search.prove(float(state.bounds.sum()))


@kernel
def _explore(
    costs: np.ndarray,
    graph: Graph,
    state: State,
    tree: _Tree,
    c: int,
    slack: float,
    precision: float,
) -> tuple[int, bool]:
    """Go on with the branch and bound of component c, for about `WORK_PER_CALL` node visits.

    costs: (nodes, padded labels), infinite for the labels that the current branch forbids. The
    component's labels, energy and bound in `state` are improved. Returns the visits made, and
    whether the search is over.
    """
    nodes, visits = state.members[state.first[c] : state.first[c + 1]], 0
    scratch, depth = np.empty((2, costs.shape[1])), tree.depth[0]
    while visits < WORK_PER_CALL:
        bound = tree.bound[depth - 1] if depth else state.bounds[c]
        last = -np.inf
        for _ in range(ROUNDS):
            if state.energies[c] - bound <= slack:
                break
            for forward in (True, False):
                found, size = send_all(costs, graph, state.messages, nodes, forward, True, scratch)
                bound = max(bound, found - precision * size)
            visits += len(nodes)
            if found - last < MIN_GAP_CLOSED_PER_ROUND * (state.energies[c] - found):
                break
            last = found
        visits += 1
        chosen = label = -1
        if state.energies[c] - bound > slack:
            energy = decode(costs, graph, state, nodes, scratch)
            if energy < state.energies[c]:
                state.energies[c] = energy
                for i in nodes:
                    state.labels[i] = state.trial[i]
            if state.energies[c] - bound > slack and depth < len(tree.node):
                chosen, label = _next_decision(costs, graph, state.messages, nodes, scratch)
        if chosen >= 0:
            tree.node[depth], tree.label[depth], tree.bound[depth] = chosen, label, bound
            tree.given[depth] = True
            for k in range(costs.shape[1]):
                tree.costs[depth, k] = costs[chosen, k]
                costs[chosen, k] = costs[chosen, k] if k == label else np.inf
            depth += 1
            continue
        tree.closed[0] = min(tree.closed[0], bound)
        while depth:
            i = tree.node[depth - 1]
            for k in range(costs.shape[1]):
                costs[i, k] = tree.costs[depth - 1, k]
            if tree.given[depth - 1]:
                tree.given[depth - 1], costs[i, tree.label[depth - 1]] = False, np.inf
                break
            depth -= 1
        if not depth:
            break
    # Every labelling lies in a branch that is done, in the current one, or in one still to come.
    tree.depth[0], least = depth, tree.closed[0]
    for d in range(depth):
        if tree.given[d] or d == depth - 1:
            least = min(least, tree.bound[d])
    state.bounds[c] = max(state.bounds[c], least)
    return visits, depth == 0


@inlined
def _next_decision(
    costs: np.ndarray, graph: Graph, messages: np.ndarray, nodes: np.ndarray, scratch: np.ndarray
) -> tuple[int, int]:
    """The free node with the heaviest edges to other free ones, and the label of its best belief.

    Deciding it breaks the most cycles, and on a tree the bound is exact. -1 if no node is free.
    """
    chosen, strongest = -1, -1.0
    for i in nodes:
        if two_cheapest(costs, i)[2] < np.inf:
            pull = 0.0
            for arc in arcs(graph, i):
                pull += abs(graph.weight[arc]) * (two_cheapest(costs, graph.head[arc])[2] < np.inf)
            if pull > strongest:
                chosen, strongest = i, pull
    if chosen < 0:
        return -1, -1
    for k in range(costs.shape[1]):
        scratch[0, k] = costs[chosen, k]
        for arc in arcs(graph, chosen):
            scratch[0, k] += messages[graph.edge[arc], k]
    return chosen, two_cheapest(scratch, 0)[0]
