"""How well the solvers keep a budget, and how they grow."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np
from scipy import ndimage

from corpus import data
from fuses_ros.evaluation.solvers.peers import gco_expansion
from fuses_ros.evaluation.tables import Rows
from fuses_ros.mrf import METHODS, PottsMRF, load_problem, solve, warm_up
from fuses_ros.mrf.fuses.spheres import sweep

from .common import milliseconds

BUDGETS_MS = (0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 20, 50)


def budget() -> Rows:
    """A solve is in time if it overruns by less than 10 % or one sweep, whichever is more."""
    problems = [load_problem(path) for path in sorted(data("data/mrf").glob("*.npz"))]
    rows = [["", "Solves", "Cut short %", "In time %", "In time %, of those cut short"]]
    for method, refine in [("fuses", True), *((method, False) for method in METHODS)]:
        warm_up(method, refine)
        outcomes = []
        for mrf in problems:
            if method == "expansion" and mrf.repulsion:
                continue
            one_sweep = _sweep_ms(mrf)
            for allowed in BUDGETS_MS * (5 if method == "fuses" else 1):
                began = time.perf_counter()
                status = solve(mrf, method, allowed, refine).status
                overrun = (time.perf_counter() - began) * 1e3 - allowed
                outcomes.append((status == "budget", overrun < max(0.1 * allowed, one_sweep)))
        cut, kept = np.array(outcomes).T
        shares = (f"{100 * share.mean():.1f}" for share in (cut, kept, kept[cut]))
        rows.append([method + "+refine" * refine, str(len(outcomes)), *shares])
    return rows


def _sweep_ms(mrf: PottsMRF) -> float:
    field, point = np.ones((2, *mrf.costs.shape))
    return float(np.median([milliseconds(sweep, mrf.graph, field, point) for _ in range(9)]))


def scaling() -> Rows:
    """Pixel grids with 19 labels: patches of one class, under heavy noise."""
    warm_up()
    rows = [["Grid", "ms", "µs a node", "Peak kB a node", "Status", "bkgco, µs a node"]]
    for side in (64, 128, 256, 512):
        arrays, nodes = _grid(side), side * side
        tracemalloc.start()
        status = solve(PottsMRF(*arrays)).status
        peak = tracemalloc.get_traced_memory()[1] / 1024 / nodes
        tracemalloc.stop()
        ours = float(
            np.median([milliseconds(lambda a: solve(PottsMRF(*a)), arrays) for _ in range(5)])
        )
        theirs = milliseconds(gco_expansion, *arrays, 0)
        rows.append(
            [
                f"{side}x{side}",
                f"{ours:.1f}",
                f"{1e3 * ours / nodes:.2f}",
                f"{peak:.2f}",
                status,
                f"{1e3 * theirs / nodes:.1f}",
            ]
        )
    return rows


def _grid(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, index = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    truth = ndimage.gaussian_filter(rng.normal(size=(19, side, side)), (0, 6, 6)).argmax(0).ravel()
    unary = rng.normal(0, 1 / 3, (side * side, 19)) - np.eye(19)[truth]
    pairs = (index[:, :-1], index[:, 1:]), (index[:-1], index[1:])
    edges = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    return unary, edges, rng.uniform(0.1, 0.4, len(edges))
