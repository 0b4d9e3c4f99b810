"""What goes into a solve besides the problem, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

OPTIMIZERS = ("auto", "sweeps", "trust_region")


@dataclass(frozen=True)
class Options:
    """Keyword arguments of `solve`.

    Attributes:
        optimizer: What climbs at each rank. `auto` sweeps, and takes Newton steps where sweeps
            stall; `sweeps` and `trust_region` do only the one.
        tolerance: How closely a relaxation is solved, relative to its objective.
        max_iterations: At each rank, of dual ascent, or of message passing.
        dual_step: The step of DARS's dual ascent, which the paper calls alpha.
        dual_tolerance: DARS stops when its dual gradient is shorter than this.
    """

    optimizer: str = "auto"
    tolerance: float = 2e-6
    max_iterations: int = 1000
    dual_step: float = 0.005
    dual_tolerance: float = 0.5

    def __post_init__(self) -> None:
        if self.optimizer not in OPTIMIZERS:
            raise ValueError(f"optimizer is {self.optimizer!r}, not one of {', '.join(OPTIMIZERS)}")
        for name in ("tolerance", "max_iterations", "dual_step", "dual_tolerance"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be positive and finite, not {getattr(self, name)}")


class Step(NamedTuple):
    """Where a solve stood after one of its steps."""

    name: str
    elapsed_ms: float  # since the solve began
    energy: float  # +inf until there are labels
    lower_bound: float
    open_nodes: int  # nodes not yet proved to have an optimal label


@dataclass(frozen=True)
class Solution:
    """The best labels found, and how far from optimal they are proved to be.

    Attributes:
        labels: int32 of the shape (nodes,).
        energy: Of those labels.
        lower_bound: No labelling has less energy. It is -inf where the method proves nothing.
        status: `optimal` when the bound meets the energy, `budget` when time ran out first,
            `iteration_limit`, or `converged` when the method has no more to give.
        iterations: Of all the steps together.
        rank: Of the staircase's last step; 0 if none ran.
        elapsed_ms: For the whole solve, without the time that it took to load kernels.
        steps: Where the solve stood after each of its steps.
    """

    labels: np.ndarray
    energy: float
    lower_bound: float
    status: str
    iterations: int
    rank: int
    elapsed_ms: float
    steps: tuple[Step, ...] = ()

    @property
    def optimal(self) -> bool:
        return self.status == "optimal"

    @property
    def gap(self) -> float:
        """The most energy that better labels could save."""
        return self.energy - self.lower_bound

    @property
    def relative_gap(self) -> float:
        """`gap` as a share of the energy."""
        if self.energy:
            return self.gap / abs(self.energy)
        return 0.0 if self.optimal else math.inf
