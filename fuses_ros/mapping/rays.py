"""How far the way is free in each direction from the robot.

A costmap clears every cell between the camera and a free point. So a point is free only if all the
ground that leads to it was seen to be. Each *ray* follows one bearing over the ground, from the
camera's foot outwards, and ends at the first thing in its way or the first doubt.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from ..geometry.projection import Lens, pixel_of
from ..vision.depth.points import metres
from .cells import MAX_SLOPE, height_above, tolerance
from .profiles import CLEAR, DROP, first_fault, range_error
from .roles import FREE, MASKED, MIN_CONFIDENCE, NEITHER, OBSTACLE, SKY, Scene
from .thinning import Picks

BEARINGS = 1024  # in a whole turn: 2.5 cm apart at 4 m
# A ray's samples, by their angle below the horizon. A ramp can rise above that.
DEPRESSIONS = np.radians(np.arange(89.875, -20, -0.25))
STRIDE = 8  # samples, by which a ray is searched for where it enters the image
RAMP, TALL_M = math.tan(MAX_SLOPE), 0.3  # what is so far above such a ramp is no ground
SIGHT_M, SIGHT_HEIGHTS = 4.0, 5.0  # within which a step shows: plus so many camera heights
MARGIN_M = 0.03  # that is kept from what ends a ray, besides the depth's error
DROP_MARGIN = 0.05  # of its distance, sideways, since a pit's corner shows no depth
HEADROOM_M = 2.0  # what is higher is in nobody's way, as the Nav2 file has it too
MIN_FOOT_ANGLE = math.radians(5)  # at less, the plane cannot place a thing that has no depth
MAX_HOLE_M, MAX_HOLE_ANGLE = 0.4, math.radians(3)  # a ray ends at a hole that is more than both
GRAZING_RAYS, GRAZING_FACTOR = 3, 1.3  # a foot so near to one that is so much nearer is none
# No ray counts that is first seen much farther ahead than the best one.
BLIND_FACTOR, BLIND_M = 1.5, 0.3
_COSINES, _SINES = np.cos(DEPRESSIONS), np.sin(DEPRESSIONS)


class Rays(NamedTuple):
    axes: np.ndarray  # (2, 3): ahead and left along the ground, in the optical frame
    reach: np.ndarray  # (BEARINGS,): metres that are free, to the left from straight behind
    marks: Picks  # hazards that have no reading of their own, where they meet the ground


class _Samples(NamedTuple):
    """Along one ray, from near to far. Each array has room for all."""

    pixel: np.ndarray
    slope: np.ndarray  # metres along the ground for each metre of depth
    fall: np.ndarray  # and metres down
    # Of those that have a reading:
    number: np.ndarray  # among all
    distance: np.ndarray  # metres from the camera's foot
    height: np.ndarray  # metres above the plane


def follow_rays(scene: Scene, lens: Lens, plane: np.ndarray, marks_steps: bool) -> Rays:
    """Over the ground that has this plane. `marks_steps` is whether shape alone makes a hazard."""
    up, onward = plane[:3], np.array([0.0, -1.0, 1.0])  # which is ahead at any pitch down
    ahead = onward - (onward @ up) * up
    x, y, z = ahead / (math.sqrt(ahead @ ahead) or 1.0)
    left = up[1] * z - up[2] * y, up[2] * x - up[0] * z, up[0] * y - up[1] * x
    axes = np.array([(x, y, z), left])
    reach, *marks = _follow(scene, lens, plane, axes, marks_steps)
    return Rays(axes, reach, Picks(*marks))


def reach_before(scene: Scene, rays: Rays, obstacles: Picks) -> np.ndarray:
    """The rays' reach, cut short at these obstacles."""
    across, down = (part.ravel() for part in scene.readings.rays)
    return _reach_before(across, down, scene.ground.plane, rays, obstacles)


def with_a_free_way(scene: Scene, rays: Rays, free: Picks, obstacles: Picks) -> np.ndarray:
    """For each free point, whether its ray reaches it without passing an obstacle."""
    across, down = (part.ravel() for part in scene.readings.rays)
    return _reached(across, down, rays.axes, reach_before(scene, rays, obstacles), free)


@kernel
def _follow(
    scene: Scene, lens: Lens, plane: np.ndarray, axes: np.ndarray, marks_steps: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`reach`, and the pixels and depths of `marks`."""
    size, reach = len(DEPRESSIONS), np.full(BEARINGS, _sight(plane[3]))
    whole, real = np.empty((2, size), np.int32), np.empty((4, size))
    samples = _Samples(whole[0], real[0], real[1], whole[1], real[2], real[3])
    first_seen, way = np.full(BEARINGS, np.inf), np.empty(3)
    # Each bearing may mark a foot and a step: their pixels, and their depths or else infinity.
    pixels, depths = np.zeros((2, BEARINGS), np.int32), np.full((2, BEARINGS), np.inf, np.float32)
    for bearing in range(BEARINGS):
        angle = 2 * math.pi * ((bearing + 0.5) / BEARINGS - 0.5)
        for k in range(3):
            way[k] = math.cos(angle) * axes[0, k] + math.sin(angle) * axes[1, k]
        count, readings = _gather(scene, lens, plane, way, samples)
        if not count or samples.fall[0] <= 0:
            continue
        start = plane[3] * samples.slope[0] / samples.fall[0]
        first_seen[bearing] = start * abs(math.cos(angle))
        end, pixels[0, bearing], depths[0, bearing] = _walk_classes(
            scene, plane[3], samples, count, readings
        )
        _block(reach, bearing, end, MARGIN_M)
        distances, heights = samples.distance[:readings], samples.height[:readings]
        kind, at, end, is_sure = first_fault(distances, heights, start, plane[3])
        if kind != CLEAR and _may_be_false(scene, samples.pixel[samples.number[at]], kind):
            kind = CLEAR
        if marks_steps and kind != CLEAR and is_sure:
            i, place = samples.number[at], end if kind == DROP else distances[at]
            pixels[1, bearing], depths[1, bearing] = samples.pixel[i], place / samples.slope[i]
        # Even a clear ray ends where the view does, since that may be the foot of a wall.
        _block(reach, bearing, end, MARGIN_M + (DROP_MARGIN * end if kind == DROP else 0))
    reach[~(first_seen <= BLIND_FACTOR * first_seen.min() + BLIND_M)] = 0
    _drop_grazing_feet(depths[0])
    marked = np.flatnonzero((depths > 0) & (depths < np.inf))
    return reach, pixels.ravel()[marked], depths.ravel()[marked]


@inlined
def _may_be_false(scene: Scene, pixel: int, fault: int) -> bool:
    """Whether a reading is one among many holes, or in the sky."""
    (y, x), cell = divmod(pixel, scene.labels.shape[1]), scene.ground.cell
    is_sky = scene.roles[scene.labels[y, x]] == SKY
    return (scene.ground.doubt[y // cell, x // cell] == np.inf) | (is_sky & (fault != DROP))


@inlined
def _drop_grazing_feet(depths: np.ndarray) -> None:
    """A ray along a thing's side meets it above its foot, and so would place it too far away."""
    found = depths.copy()
    for bearing in np.flatnonzero(found < np.inf):
        for near in range(bearing - GRAZING_RAYS, bearing + GRAZING_RAYS + 1):
            if found[bearing] > GRAZING_FACTOR * found[near & (BEARINGS - 1)]:
                depths[bearing] = np.inf


@inlined
def _sight(eye: float) -> float:
    return SIGHT_M + SIGHT_HEIGHTS * eye


@inlined
def sample_pixel(lens: Lens, plane: np.ndarray, way: np.ndarray, step: int) -> int:
    c, s = _COSINES[step], _SINES[step]
    x, y, z = c * way[0] - s * plane[0], c * way[1] - s * plane[1], c * way[2] - s * plane[2]
    return pixel_of(lens, x, y, z)


@inlined
def sample_in_view(lens: Lens, plane: np.ndarray, way: np.ndarray) -> int:
    """One that is less than `STRIDE` after the first that is in the image, or past the last."""
    step = 0
    while step < len(DEPRESSIONS) and sample_pixel(lens, plane, way, step) < 0:
        step += STRIDE
    return step


@inlined
def _gather(
    scene: Scene, lens: Lens, plane: np.ndarray, way: np.ndarray, out: _Samples
) -> tuple[int, int]:
    """Fill in the samples of the bearing `way`. Returns their number, and that with a reading.

    It stops once enough of them are out of sight, or too high to be ground.
    """
    values, unit, rays, _ = scene.readings
    depths, labels = values.ravel(), scene.labels.ravel()
    across, down = rays[0].ravel(), rays[1].ravel()
    far = 1.3 * _sight(plane[3])
    entry, count, readings, astray = sample_in_view(lens, plane, way), 0, 0, 0
    for step in range(max(entry - STRIDE, 0), len(DEPRESSIONS)):
        pixel = sample_pixel(lens, plane, way, step)
        if (pixel < 0 and step > entry) or astray > STRIDE:
            break
        if pixel < 0 or (count and pixel == out.pixel[count - 1]):
            continue
        x, y = across[pixel], down[pixel]
        if x != x or (not count and scene.roles[labels[pixel]] == MASKED):
            continue
        slope = way[0] * x + way[1] * y + way[2]
        fall = -(plane[0] * x + plane[1] * y + plane[2])
        out.pixel[count], out.slope[count], out.fall[count] = pixel, slope, fall
        z = metres(depths[pixel], unit)
        is_astray = slope * z > far or (RAMP * slope + fall) * z < plane[3] - TALL_M
        astray += is_astray if z > 0 else fall <= 0
        if z > 0:
            out.number[readings], out.distance[readings] = count, slope * z
            out.height[readings], readings = plane[3] - fall * z, readings + 1
        count += 1
    return count, readings


@inlined
def _walk_classes(
    scene: Scene, eye: float, ray: _Samples, count: int, readings: int
) -> tuple[float, int, float]:
    """The distance to the first sample that its class or confidence does not show to be passable.

    And the pixel and the depth of the first foot of a hazard that has no reading; without one, that
    depth is infinite. `eye` is the camera's height.
    """
    labels, confidence = scene.labels.ravel(), scene.confidence.ravel()
    end, level, is_on_ground, reading = np.inf, 0.0, True, 0
    foot, foot_depth = 0, np.inf
    for i in range(count):
        role = scene.roles[labels[ray.pixel[i]]]
        is_sure = confidence[ray.pixel[i]] >= MIN_CONFIDENCE
        if reading < readings and ray.number[reading] == i:
            distance, height, reading = ray.distance[reading], ray.height[reading], reading + 1
            is_on_ground = abs(height - level) < tolerance(distance)
            if is_on_ground and role == FREE:
                level = height
            if end == np.inf and not (is_sure and role in (FREE, NEITHER)):
                end = distance
        elif role == FREE and is_sure:
            # Floor within the sensor's least range, or a hole in its depth that may hide a pit.
            if reading and end == np.inf and _is_large_hole(ray, reading - 1, i, eye - level):
                end = ray.distance[reading - 1]
        elif ray.fall[i] > 0 and eye > level:
            depth = (eye - level) / ray.fall[i]
            distance = depth * ray.slope[i]
            end = min(end, distance)
            is_near = distance < min(_sight(eye), (eye - level) / math.tan(MIN_FOOT_ANGLE))
            if role in (OBSTACLE, SKY) and is_sure:  # water may mirror the sky
                if is_on_ground and is_near and foot_depth == np.inf:
                    foot, foot_depth = ray.pixel[i], depth
                is_on_ground = False
        elif end == np.inf and reading:
            end = ray.distance[reading - 1]
    return end, foot, foot_depth


@inlined
def _is_large_hole(ray: _Samples, reading: int, sample: int, eye: float) -> bool:
    """From a reading to a later sample: both on the ground, and in the image."""
    first, near = ray.number[reading], ray.distance[reading]
    before, now = ray.fall[first] / ray.slope[first], ray.fall[sample] / ray.slope[sample]
    return (before - now > MAX_HOLE_ANGLE * (1 + before * now)) & (eye > now * (near + MAX_HOLE_M))


@inlined
def _block(reach: np.ndarray, bearing: int, distance: float, sideways: float) -> None:
    """End the rays that pass within `sideways` metres of a point."""
    if distance < np.inf:
        distance = max(distance, sideways)
        spread = 1 + int(sideways / distance * BEARINGS / (2 * math.pi))
        end = max(distance - range_error(distance), 0.8 * distance) - MARGIN_M
        for near in range(bearing - spread + BEARINGS, bearing + spread + 1 + BEARINGS):
            reach[near & (BEARINGS - 1)] = min(reach[near & (BEARINGS - 1)], end)


@inlined
def _polar(axes: np.ndarray, x: float, y: float, z: float) -> tuple[int, float]:
    """A point's bearing, and its metres from the camera's foot."""
    ahead = axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z
    left = axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z
    bearing = int((math.atan2(left, ahead) / (2 * math.pi) + 0.5) * BEARINGS)
    return bearing & (BEARINGS - 1), math.sqrt(ahead * ahead + left * left)


@kernel
def _reach_before(
    across: np.ndarray, down: np.ndarray, plane: np.ndarray, rays: Rays, obstacles: Picks
) -> np.ndarray:
    """`across` and `down` are each pixel's x / z and y / z."""
    nearest, reach = np.full(BEARINGS, np.inf), rays.reach.copy()
    for n, pixel in enumerate(obstacles.pixels):
        z = obstacles.depths[n]
        if height_above(plane, across[pixel] * z, down[pixel] * z, z) < HEADROOM_M:
            bearing, distance = _polar(rays.axes, across[pixel] * z, down[pixel] * z, z)
            nearest[bearing] = min(nearest[bearing], distance)
    for bearing in range(BEARINGS):
        _block(reach, bearing, nearest[bearing], MARGIN_M)
    return reach


@kernel
def _reached(
    across: np.ndarray, down: np.ndarray, axes: np.ndarray, reach: np.ndarray, free: Picks
) -> np.ndarray:
    reached = np.empty(len(free.pixels), np.bool_)
    for n, pixel in enumerate(free.pixels):
        z = free.depths[n]
        bearing, distance = _polar(axes, across[pixel] * z, down[pixel] * z, z)
        reached[n] = distance < reach[bearing]
    return reached
