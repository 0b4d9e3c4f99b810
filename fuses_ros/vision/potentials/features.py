"""What the learned potentials know of regions and of their borders. No feature names a class.

Lengths and areas are in pixels of an image of `REFERENCE_PIXELS`, and costs are for one pixel, in
units of log odds. A lead is the margin by which the best class is cheaper than the next.
Most features lie between about -1 and 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...jit import kernel
from ...simd import FLOATS, padded
from ..embedding import CHANNELS
from ..regions import Regions
from ..scores import CostGrid
from ..sets import join, number_sets
from ..snapping import LEAD_STEPS
from .likeness import (
    LIKENESS_EDGE_FEATURES,
    LIKENESS_REGION_FEATURES,
    candidate_likeness,
    edge_likeness,
)
from .statistics import squash
from .texture import (
    TEXTURE_EDGE_FEATURES,
    TEXTURE_REGION_FEATURES,
    candidate_textures,
    edge_textures,
    region_textures,
)
from .votes import KERNELS, fill_vote_features, look_alike_votes

REFERENCE_PIXELS = 480 * 360
TO_OPPONENT = np.array([[0.114, 0.587, 0.299], [0.886, -0.587, -0.299], [-0.148, -0.763, 0.911]])
CANDIDATES = 3  # a region's cheapest classes, which the model weighs
USUAL_LEAD = 6.0  # the mean lead that a frame's costs are scaled to
MAX_GAIN = 8.0  # by which they may be scaled, up or down
SETTLED_LEAD = 6.0  # a region whose class leads by this much keeps its costs as they are
USUAL_UNCERTAINTY = 0.1  # the mean of exp(-lead / 2) in a frame whose uncertainty is 1
MAX_UNCERTAINTY = 2.5
COLOR_UNIT = 20.0  # grey levels that stand for one unit of an embedding, where regions have none
FIRST_TEXTURE, FIRST_EDGE_TEXTURE = 23, 22  # the rows at which the features from texture begin
FIRST_LIKENESS = FIRST_TEXTURE + TEXTURE_REGION_FEATURES  # those from the embedding
FIRST_EDGE_LIKENESS = FIRST_EDGE_TEXTURE + TEXTURE_EDGE_FEATURES
VOTE_FEATURES = FIRST_LIKENESS + LIKENESS_REGION_FEATURES  # and a candidate's two for each vote
REGION_FEATURES = VOTE_FEATURES + 2 * KERNELS
EDGE_FEATURES = FIRST_EDGE_LIKENESS + LIKENESS_EDGE_FEATURES


class Nodes(NamedTuple):
    """One row for each region."""

    costs: np.ndarray  # (N, K) float32, with 0 for the class that its pixels voted for
    candidates: np.ndarray  # (N, CANDIDATES): its cheapest columns, repeating the last if K is less
    odds: np.ndarray  # (N, CANDIDATES): their probabilities
    pooled: np.ndarray  # (N, CANDIDATES): their costs in the network's cells, before snapping
    area: np.ndarray
    lead: np.ndarray  # of its class over the next
    look: np.ndarray  # (N, 5): down, across, luma and the two colour differences


class Classes(NamedTuple):
    """One entry for each class of the frame."""

    area: np.ndarray
    thinness: np.ndarray  # its border's length over its area
    traits: np.ndarray  # (K, 4): features for its share, thinness, mean lead and overlooked mass
    height: np.ndarray  # (K, 2): the mean of its rows, and their deviation
    confusion: np.ndarray  # (K, K): a feature for how much of the first might be the second


class Shapes(NamedTuple):
    """One entry for each region."""

    perimeter: np.ndarray
    patch: np.ndarray  # (N, 3): features for its connected patch of one class: area, lead, thinness
    patch_number: np.ndarray


class Features(NamedTuple):
    nodes: Nodes
    classes: Classes
    lengths: np.ndarray  # of each edge's border
    open: np.ndarray  # the regions that are not settled
    of_candidates: np.ndarray  # (REGION_FEATURES, len(open) * CANDIDATES), padded to whole vectors
    of_edges: np.ndarray  # (EDGE_FEATURES, M), likewise
    contrast: np.ndarray  # each edge's squared colour difference


def find_features(regions: Regions, grid: CostGrid) -> Features:
    pixels = regions.shape[0] * regions.shape[1]
    unit, count = math.sqrt(REFERENCE_PIXELS / pixels), len(grid.classes)
    # Networks differ in how sure they sound, so costs are judged against the frame's usual lead.
    usual = regions.lead.sum() / (LEAD_STEPS * regions.area.sum())
    gain = float(USUAL_LEAD / np.clip(usual, USUAL_LEAD / MAX_GAIN, USUAL_LEAD * MAX_GAIN))
    regions = regions._replace(lead=regions.lead * gain)
    pooled = regions.pool_costs(grid) * np.float32(gain)
    nodes = _nodes(
        pooled, regions.column, regions.area, regions.lead, regions.centre, regions.color, unit
    )
    lengths = regions.lengths * unit
    classes = _classes(nodes, regions.edges, lengths, count)
    shapes = _shapes(nodes, regions.edges, lengths)
    unsettled = np.flatnonzero(nodes.lead < SETTLED_LEAD)
    votes = look_alike_votes(nodes.look, nodes.candidates, nodes.area, nodes.lead, count, unsettled)
    frame = frame_uncertainty(regions) / 2
    of_candidates = np.zeros(
        (REGION_FEATURES, padded(len(unsettled) * CANDIDATES, FLOATS)), np.float32
    )
    height = regions.shape[0] * unit
    _candidate_features(nodes, classes, shapes, unsettled, frame, height, of_candidates)
    rows = of_candidates[VOTE_FEATURES:]
    fill_vote_features(votes, nodes.candidates, classes.area, unsettled, rows)
    of_edges = np.zeros((EDGE_FEATURES, padded(len(lengths), FLOATS)), np.float32)
    contrast = _edge_features(nodes, classes, shapes, regions.edges, lengths, frame, of_edges)
    textures, weight = region_textures(regions), nodes.area * nodes.lead / (nodes.lead + 1)
    rows = of_candidates[FIRST_TEXTURE:FIRST_LIKENESS]
    candidate_textures(textures, nodes.candidates, weight, count, unsettled, rows)
    edge_textures(textures, regions.edges, of_edges[FIRST_EDGE_TEXTURE:])
    embeddings, rows = _embeddings(regions, nodes), of_candidates[FIRST_LIKENESS:VOTE_FEATURES]
    candidate_likeness(
        embeddings, nodes.look, nodes.candidates, weight, classes.area, unsettled, rows
    )
    rows = of_edges[FIRST_EDGE_LIKENESS:]
    edge_likeness(embeddings, shapes.patch_number, nodes.area, nodes.lead, regions.edges, rows)
    return Features(nodes, classes, lengths, unsettled, of_candidates, of_edges, contrast)


def _embeddings(regions: Regions, nodes: Nodes) -> np.ndarray:
    """Regions straight from `find_regions` have no embedding, so their colours stand in."""
    if regions.embedding is not None:
        return regions.embedding
    colors = (nodes.look[:, 2:] - nodes.look[:, 2:].mean(0)) / np.float32(COLOR_UNIT)
    return np.pad(colors, ((0, 0), (0, CHANNELS - 3)))


def frame_uncertainty(regions: Regions) -> float:
    """How unsure the network is of the frame: about 1 in scenes like those it was trained on."""
    uncertainty = np.exp(regions.lead / (-2 * LEAD_STEPS * regions.area))
    return min(
        float((uncertainty * regions.area).sum() / regions.area.sum()) / USUAL_UNCERTAINTY,
        MAX_UNCERTAINTY,
    )


@kernel
def _nodes(
    pooled: np.ndarray,
    column: np.ndarray,
    area: np.ndarray,
    lead: np.ndarray,
    centre: np.ndarray,
    color: np.ndarray,
    unit: float,
) -> Nodes:
    """The `Nodes` of N regions, from their summed costs `pooled`, (N, K).

    `column`, `area`, `lead`, `centre` and `color` are as in `Regions`, and `unit` turns their
    pixels into reference pixels. A region's costs are its cells' means, shifted so that its own
    class leads by what its pixels found when they were snapped.
    """
    count, classes = pooled.shape
    costs, look = np.empty((count, classes), np.float32), np.empty((count, 5), np.float32)
    candidates, leads = np.empty((count, CANDIDATES), np.int32), lead / (LEAD_STEPS * area)
    odds, before = np.empty((2, count, CANDIDATES), np.float32)
    for i in range(count):
        own, scale = column[i], np.float32(1 / area[i])
        first = second = own
        least = next_least = np.float32(np.inf)
        for k in range(classes):
            cost = pooled[i, k] if k != own else np.float32(np.inf)
            second = first if cost < least else k if cost < next_least else second
            first = k if cost < least else first
            next_least, least = min(next_least, max(least, cost)), min(least, cost)
        second = first if classes < CANDIDATES else second
        for k in range(classes):
            costs[i, k] = (pooled[i, k] - least) * scale + np.float32(leads[i])
        costs[i, own] = 0
        candidates[i, 0], candidates[i, 1], candidates[i, 2] = own, first, second
        a = np.exp(-costs[i, first]) * np.float32(classes > 1)
        b = np.exp(-costs[i, second]) * np.float32(classes > 2)
        odds[i, 0], odds[i, 1], odds[i, 2] = 1 / (1 + a + b), a / (1 + a + b), b / (1 + a + b)
        for n in range(CANDIDATES):
            before[i, n] = pooled[i, candidates[i, n]] * scale
        look[i, 0], look[i, 1] = centre[i, 0] * unit, centre[i, 1] * unit
        for axis in range(3):
            to = TO_OPPONENT[axis]
            look[i, 2 + axis] = to[0] * color[i, 0] + to[1] * color[i, 1] + to[2] * color[i, 2]
    return Nodes(costs, candidates, odds, before, area * unit**2, leads, look)


@kernel
def _classes(nodes: Nodes, edges: np.ndarray, lengths: np.ndarray, count: int) -> Classes:
    """The statistics of each of `count` classes. edges: (M, 2). lengths: (M,), in pixels."""
    area, border, lead, mass, rows, squares = np.zeros((6, count))
    confusion = np.zeros((count, count), np.float32)
    for i in range(len(nodes.area)):
        own, pixels = nodes.candidates[i, 0], nodes.area[i]
        area[own] += pixels
        lead[own] += pixels * squash(nodes.lead[i], 3.0)
        for n in range(CANDIDATES):
            k, share = nodes.candidates[i, n], pixels * nodes.odds[i, n]
            mass[k] += share
            confusion[own, k] += share
            rows[k] += share * nodes.look[i, 0]
            squares[k] += share * nodes.look[i, 0] ** 2
    for e in range(len(edges)):
        a, b = nodes.candidates[edges[e, 0], 0], nodes.candidates[edges[e, 1], 0]
        border[a] += lengths[e] * (a != b)
        border[b] += lengths[e] * (a != b)
    traits, height, thinness = (
        np.empty((count, 4), np.float32),
        np.empty((count, 2)),
        np.empty(count),
    )
    for k in range(count):
        thinness[k] = (border[k] + 10) / (area[k] + 20)
        traits[k, 0] = math.log(area[k] / REFERENCE_PIXELS + 2e-4) / 4 + 1
        traits[k, 1] = squash(thinness[k], 0.15)
        traits[k, 2] = lead[k] / (area[k] + 20)
        traits[k, 3] = 2 * squash(mass[k] + 20, area[k] + 20) - 1
        mean = rows[k] / (mass[k] + 1e-9)
        height[k, 0] = mean
        height[k, 1] = math.sqrt(max(squares[k] / (mass[k] + 1e-9) - mean**2, 0.0) + 100)
        for other in range(count):
            confusion[k, other] = math.sqrt(confusion[k, other] / (area[k] + 20))
    return Classes(area, thinness, traits, height, confusion)


@kernel
def _shapes(nodes: Nodes, edges: np.ndarray, lengths: np.ndarray) -> Shapes:
    """The shape of each region and of its patch. edges: (M, 2). lengths: (M,), in pixels."""
    count = len(nodes.area)
    perimeter, border, of_node = (
        np.zeros(count),
        np.zeros(count),
        np.arange(count).astype(np.uint32),
    )
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        perimeter[i] += lengths[e]
        perimeter[j] += lengths[e]
        if nodes.candidates[i, 0] == nodes.candidates[j, 0]:
            join(of_node, i, j)
        else:
            border[i] += lengths[e]
            border[j] += lengths[e]
    sums, patch = np.zeros((number_sets(of_node), 3)), np.empty((count, 3), np.float32)
    for i in range(count):
        sums[of_node[i], 0] += nodes.area[i]
        sums[of_node[i], 1] += nodes.area[i] * squash(nodes.lead[i], 2.0)
        sums[of_node[i], 2] += border[i]
    for i in range(count):
        area, lead, outline = sums[of_node[i], 0], sums[of_node[i], 1], sums[of_node[i], 2]
        patch[i, 0], patch[i, 1] = squash(math.sqrt(area), 30.0), lead / area
        patch[i, 2] = squash(outline * outline, 50 * area)
    return Shapes(perimeter, patch, of_node)


@kernel
def _candidate_features(
    nodes: Nodes,
    classes: Classes,
    shapes: Shapes,
    unsettled: np.ndarray,
    frame: float,
    height: float,
    out: np.ndarray,
) -> None:
    """Fill a column of `out`, (REGION_FEATURES, columns), for each candidate of each region.

    unsettled: (open,) region indices. `frame` is half the frame's uncertainty, and `height` its
    height in pixels.
    """
    for row in range(len(unsettled)):
        i = unsettled[row]
        own, area = nodes.candidates[i, 0], nodes.area[i]
        for n in range(CANDIDATES):
            at, k = row * CANDIDATES + n, nodes.candidates[i, n]
            rival = nodes.candidates[i, 1] if n == 0 else own
            out[0, at], out[1, at] = n == 0, nodes.odds[i, n]
            out[2, at], out[3, at] = squash(nodes.costs[i, k], 3.0), squash(nodes.lead[i], 2.0)
            out[4, at] = squash(max(nodes.pooled[i, n], 0.0), 1.5)
            out[5, at] = squash(max(nodes.pooled[i, int(n == 0)], 0.0), 1.5)
            out[6, at], out[7, at] = (
                squash(area, 60.0),
                squash(shapes.perimeter[i] ** 2, 40 * area),
            )
            out[8, at], out[9, at] = frame, classes.confusion[rival, k]
            for trait in range(4):
                out[10 + trait, at] = classes.traits[k, trait]
                out[14 + trait, at] = classes.traits[rival, trait]
            offset = (nodes.look[i, 0] - classes.height[k, 0]) / classes.height[k, 1]
            out[18, at] = offset / (abs(offset) + 2)
            out[19, at] = classes.height[k, 0] / height - 0.5
            out[20, at] = nodes.look[i, 0] / height - 0.5
            out[21, at] = nodes.look[i, 2] / 128 - 1
            out[22, at] = classes.confusion[k, rival]


@kernel
def _edge_features(
    nodes: Nodes,
    classes: Classes,
    shapes: Shapes,
    edges: np.ndarray,
    lengths: np.ndarray,
    frame: float,
    out: np.ndarray,
) -> np.ndarray:
    """Fill a column of `out`, (EDGE_FEATURES, columns), for each of the edges, (M, 2).

    Returns their squared colour differences, (M,), in grey levels.
    """
    contrast = np.empty(len(edges))
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        i, j = (i, j) if nodes.lead[i] < nodes.lead[j] else (j, i)  # i is the less certain
        a, b = nodes.candidates[i, 0], nodes.candidates[j, 0]
        luma = abs(nodes.look[i, 2] - nodes.look[j, 2])
        chroma = (nodes.look[i, 3] - nodes.look[j, 3]) ** 2 + (
            nodes.look[i, 4] - nodes.look[j, 4]
        ) ** 2
        contrast[e] = luma**2 + chroma
        out[0, e], out[1, e] = squash(luma, 15.0), squash(math.sqrt(chroma), 5.0)
        out[2, e] = (nodes.look[i, 2] + nodes.look[j, 2]) / 256 - 1
        out[3, e], out[4, e] = squash(lengths[e], 10.0), lengths[e] / shapes.perimeter[i]
        out[5, e], out[6, e] = squash(nodes.area[i], 60.0), squash(nodes.area[j], 60.0)
        out[7, e], out[8, e] = squash(nodes.lead[i], 2.0), squash(nodes.lead[j], 2.0)
        out[9, e], out[10, e] = a == b, squash(nodes.costs[i, b] + nodes.costs[j, a], 4.0)
        out[11, e], out[12, e] = classes.traits[a, 0], classes.traits[b, 0]
        out[13, e], out[14, e] = classes.traits[a, 1], classes.traits[b, 1]
        down, across = (
            abs(nodes.look[i, 0] - nodes.look[j, 0]),
            abs(nodes.look[i, 1] - nodes.look[j, 1]),
        )
        out[15, e] = down / (down + across + 1)
        out[16, e] = frame
        out[18, e], out[19, e], out[20, e] = (
            shapes.patch[i, 0],
            shapes.patch[i, 1],
            shapes.patch[i, 2],
        )
        out[17, e], out[21, e] = shapes.patch[j, 0], shapes.patch[j, 1]
    return contrast
