"""The temporal term of the MRF: a region prefers the labels that its pixels had in the last frame.

Mixing past costs steadies the network's cells. This steadies what is finer than a cell, such as a
sliver along a border that the image's noise would give to one side and then to the other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...jit import kernel, span
from ..regions import Regions
from ..runs import Runs
from ..snapping import LEAD_STEPS
from ..stream.flow import Motion
from ..stream.temporal import FADE_FROM, FADE_TO

RARE_SHARE = 0.006  # of the frame; a region of a class this rare heeds the last labels half as much
LEAST_SHARE = 0.6  # of the preference, which is left against the rarest class


class LastLabels(NamedTuple):
    labels: np.ndarray  # the last frame's, (height, width)
    motion: Motion  # from this frame back to that one
    preference: float  # in log odds for one pixel, where the flow is fully trusted


def prefer_last_labels(
    costs: np.ndarray, area: np.ndarray, regions: Regions, classes: np.ndarray, last: LastLabels
) -> None:
    """Lower the regions' costs, (N, padded K), in place. Each row's least stays 0.

    area: (N,), in the pixels that the costs are summed over. classes: (K,), as in `CostGrid`.
    """
    # A network sees small things only now and then, so the past gives way to a rare class.
    shares = np.bincount(regions.column, area / area.sum()) ** 2
    commonness = np.maximum(shares / (shares + RARE_SHARE**2), LEAST_SHARE)
    # It also gives way where the network is sure, as the past's costs do.
    lead = regions.lead / (LEAD_STEPS * regions.area)
    doubt = np.clip((FADE_TO - lead) / (FADE_TO - FADE_FROM), 0, 1)
    amounts = area * doubt * (last.preference * commonness)[regions.column]
    column_of = np.full(classes[-1] + 2, -1, np.int32)
    column_of[classes] = range(len(classes))
    amounts = np.append(amounts / regions.area, 0).astype(np.float32)  # the last is for masked runs
    _prefer(costs, amounts, regions.runs, regions.of_run, column_of, last.labels, *last.motion)


@kernel
def _prefer(
    costs: np.ndarray,
    amounts: np.ndarray,
    runs: Runs,
    of_run: np.ndarray,
    column_of: np.ndarray,
    labels: np.ndarray,
    flow: np.ndarray,
    trust: np.ndarray,
) -> None:
    """Each run's pixels prefer the label that its middle had, by their region's entry in `amounts`.

    column_of: by label value, a column of `costs` or -1. Its last entry stands for larger values.
    """
    (height, width), (rows, columns) = labels.shape, trust.shape
    # The few runs of a row that have an amount, and where each begins, listed without a branch.
    chosen = np.empty((runs.end[-1] + 1, 2), np.uint32)
    for y in range(len(runs.first) - 1):
        count, begin = np.uint64(0), np.uint32(0)
        for run in span(runs.first[y], runs.first[y + 1]):
            chosen[count, 0], chosen[count, 1], begin = run, begin, np.uint32(runs.end[run])
            count += np.uint64(amounts[of_run[run]] > 0)
        down = (y + 0.5) / (len(runs.first) - 1)
        v, scale = np.uint32(down * rows), 0.5 / runs.end[-1]
        for n in range(count):
            run, begin = chosen[n, 0], chosen[n, 1]
            across = (begin + runs.end[run]) * scale
            u = np.uint32(across * columns)
            row = min(max((down + flow[v, u, 1] / rows) * height, 0), height - 1)
            column = min(max((across + flow[v, u, 0] / columns) * width, 0), width - 1)
            k = column_of[min(labels[np.uint32(row), np.uint32(column)], len(column_of) - 1)]
            if k >= 0:
                pixels = runs.end[run] - begin
                costs[of_run[run], k] -= amounts[of_run[run]] * trust[v, u] * pixels
    for i in range(len(costs)):
        if amounts[i] > 0:
            least = np.inf
            for k in range(costs.shape[1]):
                least = min(least, costs[i, k])
            for k in range(costs.shape[1]):
                costs[i, k] -= least
