"""Features from the embedding: how like a region is to each class of its frame, and to a neighbour.

A class is known only by the regions that the main network gave to it in this frame.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...jit import inlined, kernel
from ...simd import FLOATS, load, maximum, splat, store, total
from ..embedding import CHANNELS
from .statistics import KNOWN_AREA, class_moments, squash
from .votes import fill_vote_features, sample_voters

# For each vote, the distances within which regions count as alike: in pixels, and in the embedding.
SCALES = ((30.0, 1.0), (100.0, 0.6), (np.inf, 1.0))
KERNELS = len(SCALES)
# The rows of a candidate's features. The last ones are its class's, which the whole frame shares.
OWN, VOTES = 2, 2 + CHANNELS
CLASS = VOTES + 2 * KERNELS
LIKENESS_REGION_FEATURES, LIKENESS_EDGE_FEATURES = CLASS + 2 + CHANNELS, 4 + CHANNELS
_FALLOFF = (-1 / (8 * np.array(SCALES) ** 2)).astype(np.float32)


class _Centres(NamedTuple):
    """One row for each class of the frame."""

    mean: np.ndarray  # (K, CHANNELS): of its regions' embeddings
    spread: np.ndarray  # their root mean square distance from it
    known: np.ndarray  # from 0, for a class that has no region, to 1


@kernel
def candidate_likeness(
    embeddings: np.ndarray,
    places: np.ndarray,
    candidates: np.ndarray,
    weight: np.ndarray,
    class_areas: np.ndarray,
    unsettled: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill a column of `out`, (features, columns), for each candidate of the regions `unsettled`.

    embeddings: (N, CHANNELS). places: (N, 2 or more), down and across in pixels. candidates:
    (N, 3). weight: (N,), each region's area, and less where its class is uncertain. class_areas:
    (K,), in pixels.
    """
    centres = _centres(embeddings, candidates, weight, len(class_areas))
    each = candidates.shape[1]
    for row in range(len(unsettled)):
        i, odds = unsettled[row], np.float32(1e-3)
        for n in range(each):
            at, k, rival = row * each + n, candidates[i, n], candidates[i, int(n == 0)]
            known, distance = centres.known[k], _distance(embeddings, i, centres.mean, k)
            out[0, at] = known * squash(distance, np.float32(2))
            out[1, at] = np.exp(np.float32(-0.5) * distance * distance) * np.float32(known > 0.02)
            odds += out[1, at]
            out[CLASS, at] = known * squash(centres.spread[k], np.float32(1.5))
            apart = _distance(centres.mean, k, centres.mean, rival)
            out[CLASS + 1, at] = known * squash(apart, np.float32(2))
            for axis in range(CHANNELS):
                out[OWN + axis, at] = embeddings[i, axis] * np.float32(0.5)
                out[CLASS + 2 + axis, at] = known * centres.mean[k, axis] * np.float32(0.5)
        for at in range(row * each, (row + 1) * each):
            out[1, at] /= odds
    votes = embedding_votes(embeddings, places, candidates, weight, len(class_areas), unsettled)
    fill_vote_features(votes, candidates, class_areas, unsettled, out[VOTES:CLASS])


@kernel
def edge_likeness(
    embeddings: np.ndarray,
    patches: np.ndarray,
    area: np.ndarray,
    lead: np.ndarray,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill a column of `out`, (features, columns), for each of the edges, (M, 2).

    The rows are the distance between its regions; that between their patches; those of the less
    certain region from the other's patch and from its own; and the two regions' mean embedding.
    patches: (N,), each region's connected patch of one class. area, lead: (N,).
    """
    means = np.zeros((patches.max() + 1, CHANNELS), np.float32)
    areas = np.zeros(len(means), np.float32)
    for region, patch in enumerate(patches):
        store(means, patch, 0, load(means, patch, 0) + load(embeddings, region, 0) * area[region])
        areas[patch] += area[region]
    for patch in range(len(means)):
        store(means, patch, 0, load(means, patch, 0) / areas[patch])
    for e in range(len(edges)):
        a, b = np.uint32(edges[e, 0]), np.uint32(edges[e, 1])
        i, j = (a, b) if lead[a] < lead[b] else (b, a)
        out[0, e] = squash(_distance(embeddings, i, embeddings, j), np.float32(1))
        out[1, e] = squash(_distance(means, patches[i], means, patches[j]), np.float32(2))
        out[2, e] = squash(_distance(embeddings, i, means, patches[j]), np.float32(2))
        out[3, e] = squash(_distance(embeddings, i, means, patches[i]), np.float32(2))
        for axis in range(CHANNELS):
            out[4 + axis, e] = (embeddings[i, axis] + embeddings[j, axis]) * np.float32(0.25)


@kernel
def embedding_votes(
    embeddings: np.ndarray,
    places: np.ndarray,
    candidates: np.ndarray,
    weight: np.ndarray,
    count: int,
    asking: np.ndarray,
) -> np.ndarray:
    """The weight of each candidate's class that is alike by each of `SCALES`, (asking, 3, KERNELS).

    The arguments are those of `candidate_likeness`, with `count` classes.
    """
    look = np.empty((len(weight), CHANNELS + 2), np.float32)
    for region in range(len(weight)):
        store(look, region, 0, load(embeddings, region, 0))
        look[region, CHANNELS], look[region, CHANNELS + 1] = places[region, 0], places[region, 1]
    starts, voters = sample_voters(look, candidates, weight, count)
    votes = np.empty((len(asking), candidates.shape[1], KERNELS), np.float32)
    for row in range(len(asking)):
        i = np.uint64(asking[row])
        for n in range(candidates.shape[1]):
            near = close = anywhere = splat(np.float32(0))
            for j in range(starts[candidates[i, n]], starts[candidates[i, n] + 1], FLOATS):
                unlike = apart = splat(np.float32(0))
                for axis in range(CHANNELS):
                    step = load(voters, axis, j) - look[i, axis]
                    unlike += step * step
                for axis in range(CHANNELS, CHANNELS + 2):
                    step = load(voters, axis, j) - look[i, axis]
                    apart += step * step
                area = load(voters, CHANNELS + 2, j)
                near += _bell(apart, unlike, 0) * area
                close += _bell(apart, unlike, 1) * area
                anywhere += _bell(apart, unlike, 2) * area
            for scale, lanes in enumerate((near, close, anywhere)):
                votes[row, n, scale] = total(lanes)
    return votes


@inlined
def _bell(apart: Any, unlike: Any, scale: int) -> Any:
    """Nearly the Gaussian of two squared distances, each over its entry in `SCALES`."""
    height = maximum(apart * _FALLOFF[scale, 0] + (unlike * _FALLOFF[scale, 1] + 1.0), 0.0)
    return (height * height) * (height * height)


@inlined
def _distance(these: np.ndarray, i: int, those: np.ndarray, j: int) -> np.float32:
    step = load(these, i, 0) - load(those, j, 0)
    return np.sqrt(total(step * step))


@inlined
def _centres(
    embeddings: np.ndarray, candidates: np.ndarray, weight: np.ndarray, count: int
) -> _Centres:
    area, mean, deviation = class_moments(embeddings, candidates[:, 0], weight, count, 0.0)
    spread, known = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        spread[k], known[k] = np.sqrt(np.square(deviation[k]).sum()), squash(area[k], KNOWN_AREA)
    return _Centres(mean.astype(np.float32), spread, known)
