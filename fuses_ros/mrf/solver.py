"""`solve`: every method behind one call."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.jit import interruptible
from .budget import Budget
from .classical.exact import exact
from .classical.messages import lbp, trws
from .classical.moves import anneal, expansion, require_attractive
from .fuses.dars import dars
from .fuses.rounding import fuses, quick_fuses
from .fuses.spheres import sweep
from .problem import PottsMRF
from .refinement.branching import branch
from .refinement.steps import reduce_by_cut, reduce_locally, refined, run_step
from .search import Search
from .solution import Options, Solution

_SOLVERS: dict[str, Callable[[Search], object]] = {
    "fuses": fuses,
    "dars": dars,
    "expansion": expansion,
    "lbp": lbp,
    "trws": trws,
    "exact": exact,
}
METHODS = tuple(_SOLVERS)
"""The names that `solve` takes as its `method`, as a tuple of strings."""
_DEFAULTS = Options()


@interruptible
def solve(
    mrf: PottsMRF,
    method: str = "fuses",
    budget_ms: float | None = None,
    refine: bool = True,
    **options: Any,
) -> Solution:
    """Find labels of low energy, and prove how low the energy can be.

    Args:
        mrf: The problem, with N nodes.
        method: One of `METHODS`.
        budget_ms: Milliseconds for the whole solve, bound included, or None for no limit. When
            they run out, the best labels so far come back with a valid bound. Loading kernels
            counts neither towards this nor towards `elapsed_ms`: see `warm_up`.
        refine: Whether to reduce the problem before the method, and tighten labels and bound
            after it. If not, the method runs alone on the whole problem.
        options: Fields of `Options`.

    Returns:
        A `Solution`: (N,) int32 labels, their energy, and a lower bound on every labelling's.

    Raises:
        ValueError: For an unknown method, a negative budget, an option out of range, or
            `expansion` on a problem with repulsive edges.
        TypeError: If `mrf` is not a `PottsMRF`, or an option is unknown.
    """
    if not isinstance(mrf, PottsMRF):
        raise TypeError(f"solve takes a PottsMRF, not {type(mrf).__name__}")
    if budget_ms is not None and not budget_ms >= 0:
        raise ValueError(f"budget_ms must be None or at least 0, not {budget_ms}")
    _require_method(method)
    if method == "expansion":
        require_attractive(mrf)
    chosen = Options(**options) if options else _DEFAULTS
    speed = 0.0  # without a budget nothing is predicted, and kernels load as they are needed
    if budget_ms is not None:
        warm_up(method, bool(refine))
        speed = _seconds_per_cost()
    search = Search(mrf, chosen, Budget(budget_ms), speed)
    _run(search, method, refine)
    return search.solution()


def _require_method(method: str) -> None:
    if method not in _SOLVERS:
        raise ValueError(f"method is {method!r}, not one of {', '.join(METHODS)}")


def _run(search: Search, method: str, refine: bool) -> None:
    mrf, budget = search.mrf, search.budget
    budget.deadline -= search.seconds(sweeps=1, calls=4)  # for the fallback and the answer itself
    if not len(mrf.edges):
        search.prove_floor()
    elif refine and method in ("fuses", "exact"):
        refined(search, "fuses", quick_fuses)
    elif refine:
        refined(search, method, _SOLVERS[method])
    elif method == "exact":
        run_step(search, "reduce", reduce_locally)
        run_step(search, "cut", reduce_by_cut)
    else:
        run_step(search, method, _SOLVERS[method])

    if method == "exact":
        run_step(search, "exact", exact)
    elif refine and method == "fuses" and not search.solved and not budget.ran_out:
        search.reopen()  # so that refinement is never worse than FUSES alone
        run_step(search, "fuses_whole", fuses)

    if not refine and method in ("expansion", "lbp"):
        search.incumbent()
        search.lower_bound = -math.inf
    elif search.labels is None or (
        not search.solved and (budget.ran_out or refine or method == "exact")
    ):
        search.prove_floor()


@functools.cache
def warm_up(method: str = "fuses", refine: bool = True) -> None:
    """Load a method's kernels now, so that the first `solve` does not have to.

    The first use on a machine compiles them, which can take a minute. `method` and `refine` are
    as in `solve`. A repeated call returns at once.
    """
    _require_method(method)
    steps = [Search.prove_floor, _SOLVERS[method]]
    if refine or method == "exact":
        steps += [reduce_locally, quick_fuses, reduce_by_cut, trws, branch, expansion]
        steps.append(functools.partial(anneal, visits=0))  # one cooling
    ring = np.array([[0, 1], [1, 2], [0, 2]])
    for step in steps:
        # Frustration sends a staircase through all of its tests.
        mrf = PottsMRF(np.eye(3, 2) / 10, ring, np.full(3, 1.0 if step is expansion else -1.0))
        step(Search(mrf, Options(max_iterations=3), Budget(None), 0.0))
    _seconds_per_cost()


@functools.cache
def _seconds_per_cost() -> float:
    """This machine's speed: the time of a sweep, for each unit of `Search.seconds`' size."""
    nodes, labels = 2000, 20
    rng = np.random.default_rng(0)
    tails = rng.integers(nodes - 50, size=3 * nodes)
    edges = np.column_stack([tails, tails + rng.integers(1, 50, len(tails))])
    mrf = PottsMRF(rng.random((nodes, labels)), edges, np.ones(len(edges)))
    point, times = mrf.costs.copy(), []
    for _ in range(5):
        began = time.perf_counter()
        sweep(mrf.graph, mrf.costs, point)
        times.append(time.perf_counter() - began)
    return min(times) / ((nodes + len(mrf.edges)) * (labels + 8))
