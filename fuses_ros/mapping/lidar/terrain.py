"""The ground under a sweep, and what stands on it.

Each sector around the lidar is walked outwards from the robot, which is on the ground. A bin's
lowest point is ground if it goes on from the ground before it, or begins an even slope.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, span
from .lookup import F, Rows, degrees_of, moved

# A point's kind. `NOTHING` is no return, or the robot itself. One in `DOUBT` is above the ground,
# but may be on a slope between two rings. A `LONE` one stands, but may be dust.
NOTHING, GROUND, DOUBT, LONE, STANDS = range(5)
SECTORS, BINS = 360, 250
BIN_M, BIN_GROWTH = 0.15, 1 / BINS  # a bin is 15 cm deep at the lidar, and 35 cm at 20 m
# What is higher than a step stands. That is a share of the lidar's height, which tells the robot's
# size, within limits; and a little more for each metre away.
STEP_SHARE, MIN_STEP_M, MAX_STEP_M, STEP_GROWTH = 0.12, 0.1, 0.2, 0.005
MAX_SLOPE, BEND = math.tan(math.radians(25)), 0.02  # and the change of slope that needs no proof
BASELINE_M = 0.6  # the least over which a slope is measured
NOISE_M = 0.03
BEAM_GAP = math.radians(2)  # between two rings of a sparse lidar
FACE_M = 0.4  # above a bin's lowest point, within which another shows an upright face
THING_M = 0.5  # behind something that stands, within which anything raised belongs to it
CANOPY_M = 1.5  # above the ground, from which a point says nothing about it
FOOT_M = (
    0.085  # below the step, from which a point beside a face is the face's; more right below it
)
MAX_HELD_SLOPE = 0.06  # of ground that is taken to go on where the lidar no longer sees it
SCAN_TILT, MIN_DIP_M = 0.01, 0.03  # by which a scan's tilt may be off; and that it must dip
_MIDDLES = BIN_M / (1 / (np.arange(BINS) + 0.5) - BIN_GROWTH)  # metres, of the bins


class Terrain(NamedTuple):
    """In the level frame, which has z up and its origin below the lidar, on the robot's ground."""

    levels: np.ndarray  # (SECTORS, BINS) float32: z of the ground in each bin's middle
    is_hidden: np.ndarray  # likewise: whether the ground is out of sight, and may be anywhere


class Standing(NamedTuple):
    """Of each point."""

    places: np.ndarray  # (N, 3) float32, in the level frame
    heights: np.ndarray  # (N,) float32 metres above the ground
    kinds: np.ndarray  # (N,) uint8


class _Bins(NamedTuple):
    """Each is (SECTORS, BINS)."""

    low: np.ndarray  # z of the lowest point, or infinity
    distance: np.ndarray  # of that point
    has_face: np.ndarray


def find_terrain(
    places: np.ndarray, is_body: np.ndarray, height: float, is_on_ground: bool
) -> tuple[Terrain, Standing]:
    """From a lidar so many metres up. Unless `is_on_ground`, the origin may be above the ground."""
    step = min(max(STEP_SHARE * float(height), MIN_STEP_M), MAX_STEP_M)
    bin_of, ranges, *arrays = _sorted_into_bins(places, is_body, step)
    bins, start = _Bins(*arrays), 0.0
    if not is_on_ground:
        first = np.arange(SECTORS), np.argmax(bins.low < np.inf, 1)
        nearest = bins.low[first][(bins.low[first] < np.inf) & ~bins.has_face[first]]
        start = min(float(np.median(nearest)), 0.0) if len(nearest) else 0.0
    levels, is_hidden, verdicts = _walk(bins, start, step)
    heights, kinds = _kinds(places, bin_of, ranges, step, levels.ravel(), verdicts.ravel())
    return Terrain(levels, is_hidden), Standing(places, heights, kinds)


def scan_standing(places: np.ndarray, is_body: np.ndarray, height: float) -> Standing:
    """Of a 2D scan from so many metres up. What it hits stands, unless it dips to the ground."""
    lowest = min(MIN_STEP_M, height / 2) + SCAN_TILT * np.hypot(places[:, 0], places[:, 1])
    lowest = np.minimum(lowest, height - MIN_DIP_M)
    cases = is_body, places[:, 2] > lowest, places[:, 2] <= lowest
    kinds = np.select(cases, [NOTHING, STANDS, GROUND], NOTHING)
    return Standing(places, places[:, 2].copy(), kinds.astype(np.uint8))


@kernel
def levelled(points: np.ndarray, to_level: Rows) -> np.ndarray:
    places = np.empty_like(points)
    for i in range(len(points)):
        places[i, 0], places[i, 1], places[i, 2] = moved(
            to_level, points[i, 0], points[i, 1], points[i, 2]
        )
    return places


@inlined
def locate(x: float, y: float) -> tuple[np.int32, float]:
    """A place's sector, and its bin with the fraction."""
    distance = math.sqrt(x * x + y * y)
    place = distance / (F(BIN_M) + F(BIN_GROWTH) * distance)
    return np.int32(degrees_of(y, x) + F(180)), min(place, F(BINS - 1))


@inlined
def level_at(levels: np.ndarray, sector: np.int32, place: float) -> float:
    k = min(int(max(place - 0.5, 0.0)), BINS - 2)
    return levels[sector, k] + (place - 0.5 - k) * (levels[sector, k + 1] - levels[sector, k])


@kernel
def _sorted_into_bins(
    places: np.ndarray, is_body: np.ndarray, step: float
) -> tuple[np.ndarray, ...]:
    """Each point's flat bin, or -1, and its distance; then the fields of `_Bins`."""
    flat, bin_of, ranges = places.ravel(), np.empty(len(places), np.int32), np.empty(len(places), F)
    for i in range(len(places)):  # a loop of its own is done in vectors
        x, y = flat[3 * i], flat[3 * i + 1]
        (sector, place), ranges[i] = locate(x, y), math.sqrt(x * x + y * y)
        is_used = (ranges[i] < np.inf) & ~is_body[i]
        bin_of[i] = sector * np.int32(BINS) + np.int32(place) if is_used else -1
    low, distance = np.full(SECTORS * BINS, np.inf, F), np.empty(SECTORS * BINS, F)
    for i in range(len(places)):
        k = np.uint32(bin_of[i])
        if bin_of[i] >= 0 and places[i, 2] < low[k]:
            low[k], distance[k] = places[i, 2], ranges[i]
    has_face = np.zeros(SECTORS * BINS, np.bool_)
    for i in range(len(places)):
        if bin_of[i] >= 0:
            k = np.uint32(bin_of[i])
            if (
                step + STEP_GROWTH * ranges[i]
                < places[i, 2] - low[k]
                < FACE_M + BEAM_GAP * distance[k]
            ):
                has_face[k] = True
    shape = SECTORS, BINS
    return bin_of, ranges, low.reshape(shape), distance.reshape(shape), has_face.reshape(shape)


@kernel
def _walk(
    bins: _Bins, start: float, least_step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `Terrain`, and each bin's kind for its points that are above the step."""
    levels, is_hidden = np.empty((SECTORS, BINS), np.float32), np.zeros((SECTORS, BINS), np.bool_)
    verdicts = np.full((SECTORS, BINS), DOUBT, np.uint8)
    # A sector's bins that have points, with their lowest one's distance and z.
    filled, rs, zs = np.empty(BINS, np.int64), np.empty(BINS), np.empty(BINS)
    faces, caps = np.empty(BINS, np.bool_), np.empty(BINS)
    ground_r, ground_z = np.zeros(BINS + 1), np.full(BINS + 1, start)
    for sector in range(SECTORS):
        count = 0
        for k in range(BINS):
            if bins.low[sector, k] < np.inf:
                filled[count], rs[count] = k, bins.distance[sector, k]
                zs[count], faces[count] = bins.low[sector, k], bins.has_face[sector, k]
                count += 1
        # The last ground is `ground_r[last]`, and `anchor` is a baseline before it.
        last = anchor = done = 0
        slope, stood_at, falls = 0.0, -np.inf, False
        for n in range(count):
            k, r, z, r0, z0 = filled[n], rs[n], zs[n], ground_r[last], ground_z[last]
            step, rise = least_step + STEP_GROWTH * r, slope * (r - r0)
            slack = step / 3 if faces[n] else step + BEND * (r - r0)
            top, bottom = z0 + max(rise, 0.0), z0 + min(rise, 0.0) - step - BEND * (r - r0)
            caps[n] = max(z, bottom + step)  # of the ground, if something stands there
            is_gentle = z - ground_z[anchor] < step + MAX_SLOPE * (r - ground_r[anchor])
            if z < bottom:
                falls, is_ground = True, n + 1 == count or zs[n + 1] < bottom  # or a reflection
            elif (z < top + slack and is_gentle and r > stood_at + THING_M) or z < top + step / 3:
                is_ground = True
            else:
                is_ground = _is_slope(rs[n:count], zs[n:count], faces[n:count], r - r0, z - z0)
                is_ground &= r > stood_at + THING_M
            if faces[n] or not is_ground:
                is_steep = z - top > step + MAX_SLOPE * (r - r0)
                if faces[n] or is_steep or r < stood_at + THING_M:
                    verdicts[sector, k] = STANDS
                    stood_at = r if z < top + CANOPY_M else stood_at
            if not is_ground:
                continue
            z = min(z, top) if faces[n] else z
            rate = (z - z0) / (r - r0 + 1e-6)
            while done < BINS and _MIDDLES[done] <= r:
                levels[sector, done] = z0 + rate * (_MIDDLES[done] - r0)
                is_hidden[sector, done], done = falls, done + 1
            last, falls = last + 1, False
            ground_r[last], ground_z[last] = r, z
            while ground_r[anchor + 1] < r - BASELINE_M:
                anchor += 1
            slope = (z - ground_z[anchor]) / max(r - ground_r[anchor], BASELINE_M)
            slope = min(max(slope, -MAX_SLOPE), MAX_SLOPE)
        r0, z0, is_uneven = ground_r[last], ground_z[last], abs(slope) > MAX_HELD_SLOPE
        for rest in span(done, BINS):
            levels[sector, rest] = z0 + slope * min(_MIDDLES[rest] - r0, BASELINE_M)
            is_hidden[sector, rest] = falls | (is_uneven & (_MIDDLES[rest] > r0 + BASELINE_M))
        for n in range(count):  # higher ground behind a thing must not bury it
            if verdicts[sector, filled[n]] == STANDS:
                levels[sector, filled[n]] = min(levels[sector, filled[n]], caps[n])
    return levels, is_hidden, verdicts


@inlined
def _is_slope(rs: np.ndarray, zs: np.ndarray, faces: np.ndarray, run: float, rise: float) -> bool:
    """Whether the ground can rise so to the first of some lowest points, and goes on rising."""
    slope, found = rise / (run + 1e-6), False
    for n in range(1, len(rs)):
        further, higher = rs[n] - rs[0], zs[n] - zs[0]
        if higher > CANOPY_M + MAX_SLOPE * further:
            continue
        if faces[n] or not 0.7 * slope * further - NOISE_M < higher < MAX_SLOPE * further + NOISE_M:
            break
        if further > BASELINE_M / 2 and higher > rise / 2:
            found = True
            break
    return found and slope < MAX_SLOPE and not faces[0]


@kernel
def _kinds(
    places: np.ndarray,
    bin_of: np.ndarray,
    ranges: np.ndarray,
    step: float,
    levels: np.ndarray,
    verdicts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    heights, kinds = np.zeros(len(places), F), np.zeros(len(places), np.uint8)
    counts, faces = np.zeros(len(levels), np.uint8), np.zeros(len(levels), F)  # those by distance
    for i in range(len(places)):
        if bin_of[i] >= 0:
            k = np.uint32(bin_of[i])
            heights[i] = height = places[i, 2] - levels[k]
            kinds[i] = GROUND
            if height > step + STEP_GROWTH * ranges[i]:
                kinds[i], counts[k] = verdicts[k], min(counts[k] + 1, 2)
                faces[k] = ranges[i] if height < FACE_M + BEAM_GAP * ranges[i] else faces[k]
    for i in range(len(places)):
        k = np.uint32(max(bin_of[i], 0))
        if kinds[i] == STANDS and counts[k] < 2:
            kinds[i] = LONE
        elif kinds[i] == GROUND and verdicts[k] == STANDS:
            foot = FOOT_M + 2 * NOISE_M * (abs(ranges[i] - faces[k]) < NOISE_M)
            kinds[i] = DOUBT if heights[i] > step + STEP_GROWTH * ranges[i] - foot else GROUND
    return heights, kinds
