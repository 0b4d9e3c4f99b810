"""How much of each class looks like a region: one step of a dense CRF's appearance term."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...jit import inlined, kernel
from ...simd import FLOATS, load, maximum, splat, total

# For each vote, the distances within which regions count as alike: pixels down and across, and
# grey levels of luma and of the colour differences.
SCALES = ((35.0, 35.0, 16.0, 6.0), (70.0, 300.0, 10.0, 3.5), (150.0, 200.0, 60.0, 3.0))
KERNELS = len(SCALES)
VOTERS = 160  # of a class that fills the frame; fewer by the square root of its share
VOTE_PRIOR_AREA = 100.0  # pixels of look-alikes at which their vote has half its strength
# (1 - d^2 / 8)^4 is nearly the Gaussian of d, and ends.
_FALLOFF = -1 / (8 * np.array(SCALES, np.float32) ** 2)


@kernel
def look_alike_votes(
    look: np.ndarray,
    candidates: np.ndarray,
    area: np.ndarray,
    lead: np.ndarray,
    count: int,
    asking: np.ndarray,
) -> np.ndarray:
    """For each region of `asking`, each of its candidates and each scale: the area of that class
    that is near and looks alike, in pixels.

    look: (N, 5), as `Nodes` has it. A region's class is its first candidate, of `count` classes.
    """
    starts, voters = sample_voters(look, candidates, area * (lead + 0.1) / (lead + 1), count)
    votes = np.empty((len(asking), candidates.shape[1], KERNELS), np.float32)
    for row in range(len(asking)):
        i = asking[row]
        for n in range(candidates.shape[1]):
            near = level = hue = splat(np.float32(0))
            for j in range(starts[candidates[i, n]], starts[candidates[i, n] + 1], FLOATS):
                down, across = load(voters, 0, j) - look[i, 0], load(voters, 1, j) - look[i, 1]
                luma, blue = load(voters, 2, j) - look[i, 2], load(voters, 3, j) - look[i, 3]
                red, weight = load(voters, 4, j) - look[i, 4], load(voters, 5, j)
                squares = down * down, across * across, luma * luma, blue * blue + red * red
                near += _bell(squares, 0) * weight
                level += _bell(squares, 1) * weight
                hue += _bell(squares, 2) * weight
            votes[row, n, 0], votes[row, n, 1], votes[row, n, 2] = (
                total(near),
                total(level),
                total(hue),
            )
    return votes


@kernel
def fill_vote_features(
    votes: np.ndarray,
    candidates: np.ndarray,
    class_areas: np.ndarray,
    asking: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill a column of `out`, (2 * scales, columns), for each candidate of each region of `asking`.

    For each scale, the rows are the root of its share of the votes, and its share when each vote is
    divided by its class's area. votes: (asking, 3, scales), and class_areas: (K,), in pixels.
    """
    each, rarity = candidates.shape[1], (1 / (class_areas + 200)).astype(np.float32)
    for row in range(len(asking)):
        i = asking[row]
        for scale in range(votes.shape[2]):
            area, density = np.float32(VOTE_PRIOR_AREA), np.float32(0.01)
            for n in range(min(each, len(class_areas))):
                area += votes[row, n, scale]
                density += votes[row, n, scale] * rarity[candidates[i, n]]
            for n in range(each):
                at, vote = row * each + n, votes[row, n, scale]
                out[2 * scale, at] = np.sqrt(vote / area)
                out[2 * scale + 1, at] = vote * rarity[candidates[i, n]] / density


@inlined
def _bell(squares: Any, scale: int) -> Any:
    height = squares[0] * _FALLOFF[scale, 0] + 1.0
    for axis in range(1, 4):
        height += squares[axis] * _FALLOFF[scale, axis]
    height = maximum(height, 0.0)
    return (height * height) * (height * height)


@kernel
def sample_voters(
    look: np.ndarray, candidates: np.ndarray, weight: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """An even sample of each class's `weight`, (N,), so that voting takes linear time.

    Class k's voters are the columns `starts[k]:starts[k + 1]` of a table with a row for each
    column of `look` and one for their weight. They fill whole vectors; those left over weigh 0.
    """
    mass, starts = np.zeros(count), np.zeros(count + 1, np.int64)
    for i in range(len(weight)):
        mass[candidates[i, 0]] += weight[i]
    whole = mass.sum() + 1e-9
    for k in range(count):
        starts[k + 1] = starts[k] + FLOATS * math.ceil(VOTERS * math.sqrt(mass[k] / whole) / FLOATS)
    voters, filled = np.zeros((look.shape[1] + 1, starts[count]), np.float32), starts.copy()
    gathered = np.full(count, 0.5)  # the weight so far, in voters' shares
    for i in range(len(weight)):
        k = candidates[i, 0]
        if weight[i] > 0 and filled[k] < starts[k + 1]:
            share = mass[k] / (starts[k + 1] - starts[k])
            gathered[k] += weight[i] / share
            if gathered[k] >= 1:
                for axis in range(look.shape[1]):
                    voters[axis, filled[k]] = look[i, axis]
                voters[-1, filled[k]] = share * int(gathered[k])
                gathered[k] -= int(gathered[k])
                filled[k] += 1
    return starts, voters
