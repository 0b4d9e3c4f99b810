"""Steps, drops and steep slopes in the ground's profile along one ray."""

from __future__ import annotations

import math

import numpy as np

from .._kernels.jit import inlined, kernel
from .cells import MAX_SLOPE, tolerance
from .ground import height_doubt

CLEAR, RISE, DROP = range(3)
STEP_M = 0.10  # up or down, so that a step of 15 cm is found in spite of noise
SMEAR, SMEAR_M = 4, 0.12  # samples and metres, over which a sensor may spread a step
TREND_M = 0.3  # of ground, at least, that gives the slope which is expected to go on
PERSISTS = 3  # samples; a fault that is over sooner is a false reading
# A height's noise is the camera's height times the depth's relative error, which grows with range.
NOISE_M, NOISE_GROWTH = 0.02, 0.012
DOUBT_HEIGHT_M = 1.4  # of the camera that `height_doubt` was tuned with
MIN_GAP_M = 0.1  # of hidden ground, in which a ditch can lie
RAMP_SLOPE = 0.09  # a gentler fall may be a ramp that is seen edge on
_STEEPEST = math.tan(MAX_SLOPE)


@kernel
def first_fault(
    distances: np.ndarray, heights: np.ndarray, start: float, eye: float
) -> tuple[int, int, float, bool]:
    """Where a robot could go no farther.

    Args:
        distances, heights: Metres from the camera's foot and above the plane, by rising view.
            Lone false readings are smoothed away in place.
        start: The distance at which the view begins. The ground is on the plane up to there.
        eye: The camera's height.

    Returns:
        `RISE`, `DROP`, or `CLEAR` if it only goes out of sight; the sample that shows it; the
        distance up to which the ground is sound; and whether the fault is more than the depth's
        error can be.
    """
    _remove_spikes(distances)
    _remove_spikes(heights)
    # The ground so far: its distances, which never fall, and its heights.
    along, level = np.empty(len(distances) + 1), np.empty(len(distances) + 1)
    along[0], level[0], count, behind, faults = start, 0.0, 1, 0, 0
    ceiling, floor = STEP_M, -STEP_M  # what slopes lead to, from all the ground so far
    for i, height in enumerate(heights):
        distance = max(distances[i], along[count - 1])
        while behind + SMEAR < count and along[behind + 1] <= along[count - 1] - SMEAR_M:
            behind += 1
        climb, slack = _STEEPEST * (distance - along[count - 1]), tolerance(distance)
        step = _unexplained(along, level, behind, distance, height)
        is_steep = not floor - climb - slack <= height <= ceiling + climb + slack
        noise = NOISE_M + NOISE_GROWTH * eye * along[count - 1]
        is_ditch = step < -noise and distance - along[behind] > MIN_GAP_M
        is_ditch = is_ditch and _rises_at_once(distances, heights, i, noise)
        if not (is_ditch or is_steep or abs(step) > STEP_M):
            along[count], level[count], count, faults = distance, height, count + 1, 0
            ceiling, floor = min(ceiling + climb, height), max(floor - climb, height)
            continue
        faults += 1
        if faults < PERSISTS and not is_ditch:
            continue
        first, base = i - faults + 1, level[behind]
        doubt = max(height_doubt(along[count - 1]) * eye / DOUBT_HEIGHT_M, STEP_M)
        if height < level[count - 1]:
            edge = along[max(count - SMEAR // 2, 0)]  # the last samples may be smeared into it
            if not is_ditch and base - height < RAMP_SLOPE * (distance - along[behind]):
                return CLEAR, first, edge, False
            return DROP, first, edge, base - heights[first : i + SMEAR].min() > doubt
        is_sure = heights[first : i + 8 * SMEAR].max() - base > doubt
        return RISE, i, min(along[count - 1], distances[i]), is_sure
    return CLEAR, len(heights) - 1, along[count - 1], False


@inlined
def range_error(distance: float) -> float:
    """Metres by which a stereo camera's reading may be off."""
    return 0.012 * distance * distance


@inlined
def _remove_spikes(values: np.ndarray) -> None:
    """A running median of three, which keeps steps as they are."""
    before = values[2] if len(values) > 2 else 0.0
    for i in range(len(values) - 1 if len(values) > 2 else 0):
        own, after = values[i], values[i + 1]
        values[i], before = max(min(before, own), min(max(before, own), after)), own


@inlined
def _unexplained(
    along: np.ndarray, level: np.ndarray, last: int, distance: float, height: float
) -> float:
    """By how much a point misses the ground up to `last`, whether that levels out or goes on."""
    run, rise = distance - along[last], height - level[last]
    if abs(rise) < NOISE_M:
        return 0.0
    earlier, base = last, max(run / 2, TREND_M)
    while earlier and along[last] - along[earlier] < base:
        earlier -= 1
    trend = (level[last] - level[earlier]) * run / max(along[last] - along[earlier], base / 2)
    return rise - min(max(rise, min(trend, 0.0)), max(trend, 0.0))


@inlined
def _rises_at_once(distances: np.ndarray, heights: np.ndarray, first: int, noise: float) -> bool:
    """Whether the view falls on a ditch's far wall here, and so does not show how deep it is."""
    for i in range(first + 1, len(heights)):
        rise, run = heights[i] - heights[first], abs(distances[i] - distances[first])
        if run > max(rise, 0.0) + noise + range_error(distances[first]):
            return False
        if rise > 0.7 * noise and i - first >= PERSISTS - 1:
            return True
    return False
