"""The Potts problem on a frame's regions: the paper's, and our default."""

from __future__ import annotations

import math

import numpy as np

from ..jit import kernel
from ..mrf import PottsMRF
from ..settings import Settings
from ..simd import FLOATS, load, maximum, splat, total
from .regions import Regions
from .scores import CostGrid
from .snapping import LEAD_STEPS

REFERENCE_PIXELS = 480 * 360  # the image in whose pixels lengths are set
TO_OPPONENT = np.array([[0.114, 0.587, 0.299], [0.886, -0.587, -0.299], [-0.148, -0.763, 0.911]])
CONTRAST_FLOOR = 0.1  # the share of a border's cost that no contrast removes

# Regions look alike within about these distances: down, across, luma, and the two colours.
LIKENESS = np.array([100.0, 300.0, 12.0, 4.0, 4.0])
CONTEXT_DOUBT = 300.0  # pixels of look-alikes at which their vote has half its strength
MAX_VOTERS = 512
AMPLE_SUPPORT = 0.2  # a class with much more of the vote is plausible, whatever has the rest
MINORITY_VOICE = 0.15  # a class's votes are divided by this power of its area
RARE_SHARE = 0.003  # of the image, for each unit of `thin_protection`: such a class yields half
USUAL_DOUBT, MAX_UNSURENESS = 0.1, 2.5


def paper_problem(regions: Regions, grid: CostGrid) -> PottsMRF:
    """Section V of the paper. Its H holds each edge twice, hence the factor 2."""
    odds = regions.mean_probabilities(grid)
    kept = odds > 0.15
    np.put_along_axis(kept, np.argsort(-odds, axis=1, kind="stable")[:, 3:], False, axis=1)
    shares = odds * kept
    shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
    squared = _squared_differences(regions.color, regions.edges)
    weights = 2 * (0.02 + 0.04 * np.exp(-0.000173 * squared))
    return PottsMRF(shares.sum(1, keepdims=True) - shares, regions.edges, weights)


def default_problem(regions: Regions, grid: CostGrid, settings: Settings) -> PottsMRF:
    """Costs for each pixel of a region, and a weight for each pixel of its borders.

    Smoothing shortens borders and a vote favours majorities, so both would erase poles, signs and
    far people. They are scaled down for classes that are thin or rare in this frame.
    """
    unit = math.sqrt(REFERENCE_PIXELS / (regions.shape[0] * regions.shape[1]))
    area, lengths, count = regions.area * unit**2, regions.lengths * unit, len(grid.classes)
    color = np.einsum("ij,kj->ik", regions.color, TO_OPPONENT)
    left, right = regions.column[regions.edges.T]
    border, lead = lengths * (left != right), regions.lead / LEAD_STEPS
    class_area = np.bincount(regions.column, area, count) + 1
    perimeter = np.bincount(left, border, count) + np.bincount(right, border, count)
    thinness = settings.thin_protection * perimeter / class_area

    unary = _voted_costs(regions.pool_costs(grid), regions.column, lead) * unit**2
    if settings.context:
        features = np.column_stack([regions.centre * unit, color]) / LIKENESS
        voice = (class_area + 200) ** -MINORITY_VOICE
        support = _look_alike_support(features, regions.column, area, voice)
        strength = settings.context * frame_uncertainty(regions)
        rarity = settings.thin_protection * RARE_SHARE * REFERENCE_PIXELS / class_area
        pull = (strength / ((1 + 0.4 * thinness) * (1 + rarity**2)))[regions.column] * area
        unary += pull[:, None] * np.exp(support / -AMPLE_SUPPORT)
    unary -= unary.min(1, keepdims=True)

    likeness = 1 / (1 + _squared_differences(color, regions.edges) / settings.edge_contrast**2)
    spared = 1 + (left != right) * (0.6 * np.maximum(thinness[left], thinness[right])) ** 2
    weights = settings.smoothing * lengths * (CONTRAST_FLOOR + (1 - CONTRAST_FLOOR) * likeness)
    return PottsMRF(unary, regions.edges, weights / spared)


def frame_uncertainty(regions: Regions) -> float:
    """How unsure the network is of the whole frame: about 1 in scenes like those it was trained on.

    The more it is, the more say the image and the last frame's labels get.
    """
    doubt = np.exp(-regions.lead / (2 * LEAD_STEPS * regions.area))
    return min(float(np.average(doubt, weights=regions.area)) / USUAL_DOUBT, MAX_UNSURENESS)


unsureness = frame_uncertainty  # its name in version 0.1.0


def _squared_differences(color: np.ndarray, edges: np.ndarray) -> np.ndarray:
    difference = color.take(edges[:, 0], 0) - color.take(edges[:, 1], 0)
    return np.einsum("ij,ij->i", difference, difference)


def _voted_costs(pooled: np.ndarray, column: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """The cells' costs, with each region's own class leading by as much as its pixels found."""
    own = np.arange(len(pooled)), column
    if pooled.shape[1] > 1:
        pooled[own] = np.inf
        pooled += (lead - pooled.min(1))[:, None].astype(np.float32)
    pooled[own] = 0
    return pooled.astype(float)


def _look_alike_support(
    features: np.ndarray, column: np.ndarray, area: np.ndarray, voice: np.ndarray
) -> np.ndarray:
    """For each region and class, its share of the vote of the area that is near and looks alike.

    This is one step of a dense CRF's appearance term. Many regions are thinned to an even sample
    of their area, so that the work grows only linearly.
    """
    voters = np.argsort(column, kind="stable")
    weight = area[voters]
    if len(voters) > MAX_VOTERS:
        quantum = weight.sum() / MAX_VOTERS
        weight = np.diff(np.floor(np.cumsum(weight) / quantum), prepend=0) * quantum
        voters, weight = voters[weight > 0], weight[weight > 0]
    # Each class's voters fill whole vectors, padded with weightless ones.
    sizes = np.bincount(column[voters], minlength=len(voice))
    padding = -sizes % FLOATS
    starts = np.concatenate([[0], np.cumsum(sizes + padding)])
    places = np.arange(len(voters)) + np.repeat(np.cumsum(padding) - padding, sizes)
    table = np.zeros((features.shape[1] + 1, starts[-1]), np.float32)
    table[:-1, places], table[-1, places] = features[voters].T, weight
    return _tally(features.astype(np.float32), table, starts, voice)


@kernel
def _tally(
    features: np.ndarray, voters: np.ndarray, starts: np.ndarray, voice: np.ndarray
) -> np.ndarray:
    support = np.empty((len(features), len(starts) - 1))
    for i in range(len(features)):
        turnout = weighted = 0.0
        for k in range(len(starts) - 1):
            votes = splat(np.float32(0))
            for j in range(starts[k], starts[k + 1], FLOATS):
                distance = splat(np.float32(0))
                for axis in range(5):
                    difference = load(voters, axis, j) - features[i, axis]
                    distance += difference * difference
                bell = maximum(distance * -0.125 + 1.0, 0.0)  # its fourth power is nearly Gaussian
                votes += (bell * bell) * (bell * bell) * load(voters, 5, j)
            support[i, k] = total(votes) * voice[k]
            turnout += total(votes)
            weighted += support[i, k]
        scale = turnout / (turnout + CONTEXT_DOUBT) / weighted if weighted else 0.0
        for k in range(len(starts) - 1):
            support[i, k] *= scale
    return support
