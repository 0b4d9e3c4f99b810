"""Searches that improve labels and prove nothing: alpha-expansion and annealing."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import kernel
from ..graph import Graph, arcs
from ..problem import PottsMRF
from ..refinement.reduction import fold, two_cheapest
from ..search import Search
from .maxflow import FlowNetwork

COOLING_SWEEPS = 150
ANNEALING_VISITS = 60_000  # small problems are cooled again until this many nodes were visited


def require_attractive(mrf: PottsMRF) -> None:
    if mrf.repulsion:
        e = int(np.argmax(mrf.weights < 0))
        raise ValueError(
            "alpha-expansion cannot take repulsive edges, and "
            f"({mrf.edges[e, 0]}, {mrf.edges[e, 1]}) "
            f"has the negative weight {mrf.weights[e]:g}; use fuses, trws or exact"
        )


def expansion(search: Search) -> None:
    """Let each label in turn take the nodes that it best can (Boykov, Veksler and Zabih, 2001)."""
    if not search.affords(sweeps=5, calls=4):
        return
    core, labels = search.core, search.incumbent()
    network, energy, fruitless = FlowNetwork(core.graph), core.measure(labels)[0], 0
    for move in range(search.options.max_iterations * core.num_labels):
        if fruitless >= core.num_labels or not search.affords(sweeps=3, calls=3):
            break
        alpha = move % core.num_labels
        _expansion_capacities(
            core.costs, core.graph, labels, alpha, network.excess, network.capacity
        )
        taken = network.sink_side(search.budget, reserve=search.seconds(1))
        if taken is None:
            break
        search.iterations += 1
        fruitless += 1
        if taken.any():
            moved = np.where(taken, np.int32(alpha), labels)
            if (lower := core.measure(moved)[0]) < energy:
                labels, energy, fruitless = moved, lower, 1
    else:
        search.hit_limit = fruitless < core.num_labels
    search.offer(labels)


@kernel
def _expansion_capacities(
    costs: np.ndarray,
    graph: Graph,
    labels: np.ndarray,
    alpha: int,
    excess: np.ndarray,
    capacity: np.ndarray,
) -> None:
    """Fill `excess` (nodes,) and `capacity` (arcs,) for one alpha-expansion of labels (nodes,).

    The sink side of the minimum cut takes `alpha`, and a node's excess is what that costs it.
    costs: (nodes, padded labels) float64.
    """
    for i in range(len(costs)):
        price = costs[i, alpha] - costs[i, labels[i]]
        for arc in arcs(graph, i):
            other, weight = labels[graph.head[arc]], graph.weight[arc]
            if labels[i] == alpha:
                capacity[arc] = 0.0
            elif weight < 0:  # no cut can hold it, so it is charged the most that it could cost
                capacity[arc] = 0.0
                price -= 0.0 if other == labels[i] else weight if other == alpha else weight / 2
            elif other == labels[i]:
                capacity[arc] = weight
            else:  # a cut edge is saved once both ends have alpha
                capacity[arc] = 0.0 if other == alpha else weight / 2
                price -= weight - capacity[arc]
        excess[i] = price


def anneal(search: Search, visits: int = ANNEALING_VISITS) -> None:
    """Seeded Gibbs annealing, for repulsive edges, where neither relaxation rounds well."""
    if not search.affords(sweeps=12, calls=45):
        return
    core, labels, rng = search.core, search.incumbent(), np.random.default_rng(0)
    typical = np.median(np.abs(core.weights[core.weights != 0]))
    cycles = max(1, visits // (COOLING_SWEEPS * core.num_nodes))
    # Under a tight budget, cool faster rather than stop while hot.
    sweeps = int(min(COOLING_SWEEPS, max(3, search.budget.remaining / search.seconds(8, 3))))
    temperatures = typical * np.concatenate([np.geomspace(0.8, 0.08, sweeps), [0.0, 0.0]])
    for turn in search.budget.paced(cycles * len(temperatures), search.seconds(6, 3)):
        draws = rng.random(core.num_nodes)
        _resample(
            core.costs,
            core.num_labels,
            core.graph,
            labels,
            temperatures[turn % len(temperatures)],
            draws,
        )
        search.offer(labels)


@kernel
def _resample(
    costs: np.ndarray,
    count: int,
    graph: Graph,
    labels: np.ndarray,
    temperature: float,
    draws: np.ndarray,
) -> None:
    """One Gibbs sweep: draw each of labels (nodes,) given its neighbours', in place.

    costs: (nodes, padded labels) float64. `count` is the number of labels, and draws (nodes,) are
    uniform from 0 to 1. `temperature` is in units of energy; at 0 the best label is taken.
    """
    row = np.empty((1, costs.shape[1]))
    for i in range(len(costs)):
        fold(costs, graph, labels, i, row, 0)
        labels[i], least, second = two_cheapest(row, 0)
        if second - least >= 12 * temperature:
            continue
        mass = 0.0
        for k in range(count):
            mass += math.exp((least - row[0, k]) / temperature)
            row[0, k] = mass
        for k in range(count):
            if row[0, k] > draws[i] * mass:
                labels[i] = k
                break
