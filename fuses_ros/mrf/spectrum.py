"""The least eigenvalue of `diag(d) - A`: an estimate by Lanczos, and a proof by Cholesky."""

from __future__ import annotations

import math
import sys

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .budget import Budget
from .graph import Graph
from .spheres import inner, multiply

LANCZOS_STEPS, LANCZOS_RESTARTS = 40, 5
MAX_BAND_ENTRIES = 2**25
SECONDS_PER_FLOP = 5e-10  # a slow machine's, so that a factorisation does not outlast the budget


def least_eigenpair(
    graph: Graph,
    diagonal: np.ndarray,
    accuracy: float,
    budget: Budget,
    sweep: float,
    reserve: float,
) -> tuple[float, np.ndarray]:
    """A Ritz pair. Its value is at or above the least eigenvalue, so it proves no bound."""
    vector = np.random.default_rng(0).standard_normal(len(diagonal))
    value = math.inf
    for _ in range(LANCZOS_RESTARTS):
        basis, alphas, betas = [vector / math.sqrt(inner(vector, vector))], [], [0.0]
        for _ in budget.paced(min(LANCZOS_STEPS, len(vector)), sweep, reserve + 6 * sweep + 1e-4):
            image = diagonal * basis[-1] - multiply(graph, basis[-1])
            alphas.append(inner(image, basis[-1]))
            image -= alphas[-1] * basis[-1] + betas[-1] * basis[max(len(basis) - 2, 0)]
            betas.append(math.sqrt(inner(image, image)))
            if betas[-1] <= 1e-3 * accuracy:
                break
            basis.append(image / betas[-1])
        if not alphas:
            break
        values, mixes = scipy.linalg.eigh_tridiagonal(
            alphas, betas[1:-1], select="i", select_range=(0, 0)
        )
        value, vector = values[0], np.einsum("k,ki->i", mixes[:, 0], basis[: len(alphas)])
        if betas[-1] * abs(mixes[-1, 0]) <= max(accuracy, 0.1 * abs(value)):
            break
    return float(value), vector / math.sqrt(inner(vector, vector))


class BandedMatrix:
    """-A with its nodes reordered into a narrow band, where Cholesky's method is cheap."""

    def __init__(self, graph: Graph):
        nodes = len(graph.split)
        matrix = scipy.sparse.csr_matrix(
            (graph.weight, graph.head.view(np.int32), graph.start), (nodes, nodes)
        )
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        place = np.argsort(self._order)
        rows, columns = np.repeat(place, np.diff(graph.start)), place[graph.head]
        below = rows > columns
        self._index = rows[below] - columns[below], columns[below]
        self._entries = -graph.weight[below]
        self._shape = int(self._index[0].max(initial=0)) + 1, nodes
        self.fits = self._shape[0] * nodes <= MAX_BAND_ENTRIES
        self.seconds = SECONDS_PER_FLOP * nodes * (self._shape[0] + 12) ** 2 + 1e-4

    def proved_diagonal(self, diagonal: np.ndarray) -> np.ndarray | None:
        """A vector s just above `diagonal` with `diag(s) - A` proved semidefinite, or None.

        A factorisation that ends is exact for a matrix within `eps * band * trace` of ours
        (Higham, Accuracy and Stability of Numerical Algorithms, theorem 10.3).
        """
        band = np.zeros(self._shape, order="F")
        band[0], band[self._index] = diagonal[self._order], self._entries
        try:
            factor = scipy.linalg.cholesky_banded(
                band, overwrite_ab=True, lower=True, check_finite=False
            )
        except scipy.linalg.LinAlgError:
            return None
        if not np.isfinite(factor[0]).all():
            return None
        return diagonal + sys.float_info.epsilon * (len(band) + 2) * diagonal.sum()
