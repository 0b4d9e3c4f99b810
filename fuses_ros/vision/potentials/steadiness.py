"""The temporal term of the MRF: a region prefers the label that its place had in the last frame.

Mixing past costs steadies the network's cells. This steadies what is finer than a cell, such as a
sliver along a border that the image's noise would give to one side and then to the other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...jit import kernel
from ..regions import Regions
from ..snapping import LEAD_STEPS
from ..stream.flow import Motion
from ..stream.temporal import FADE_FROM, FADE_TO

RARE_SHARE = 0.006  # of the frame; a region of a class this rare heeds the last labels half as much
LEAST_SHARE = 0.2  # of the preference, which is left against the rarest class


class LastLabels(NamedTuple):
    labels: np.ndarray  # the last frame's, (height, width)
    motion: Motion  # from this frame back to that one
    preference: float  # in log odds for one pixel, where the flow is fully trusted


def prefer_last_labels(
    costs: np.ndarray, area: np.ndarray, regions: Regions, classes: np.ndarray, last: LastLabels
) -> None:
    """Lower one of each region's costs, (N, padded K), in place. Each row's least stays 0.

    area: (N,), in the pixels that the costs are summed over. classes: (K,), as in `CostGrid`.
    """
    # A network sees small things only now and then, so the past gives way to a rare class.
    shares = np.bincount(regions.column, area / area.sum()) ** 2
    commonness = np.maximum(shares / (shares + RARE_SHARE**2), LEAST_SHARE)
    # It also gives way where the network is sure, as the past's costs do.
    lead = regions.lead / (LEAD_STEPS * regions.area)
    doubt = np.clip((FADE_TO - lead) / (FADE_TO - FADE_FROM), 0, 1)
    amounts = area * doubt * (last.preference * commonness)[regions.column]
    _prefer(costs, amounts, regions.centre / regions.shape, classes, last.labels, *last.motion)


@kernel
def _prefer(
    costs: np.ndarray,
    amounts: np.ndarray,
    places: np.ndarray,
    classes: np.ndarray,
    labels: np.ndarray,
    flow: np.ndarray,
    trust: np.ndarray,
) -> None:
    """places: (N, 2), each region's centre, down and across, as shares of the frame."""
    (height, width), (rows, columns) = labels.shape, trust.shape
    for i in range(len(costs)):
        if amounts[i] == 0:  # as for most regions
            continue
        v, u = int(places[i, 0] * rows), int(places[i, 1] * columns)
        y = (places[i, 0] + flow[v, u, 1] / rows) * height
        x = (places[i, 1] + flow[v, u, 0] / columns) * width
        label = labels[min(max(int(y), 0), height - 1), min(max(int(x), 0), width - 1)]
        column = min(np.searchsorted(classes, label), len(classes) - 1)
        if classes[column] == label:
            costs[i, column] -= amounts[i] * trust[v, u]
            least = min(costs[i, column], 0.0)
            for k in range(len(classes)):
                costs[i, k] -= least
