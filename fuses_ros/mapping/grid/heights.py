"""Sightings from a camera with depth. Ground is what `~/free_space` would have, at any cost."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import inlined, kernel
from ...geometry.projection import Lens, lens_of
from ...vision.depth.points import Readings, metres
from ..cells import height_above, tolerance
from ..maker import Survey
from ..rays import (
    BEARINGS,
    DEPRESSIONS,
    HEADROOM_M,
    STRIDE,
    reach_before,
    sample_in_view,
    sample_pixel,
)
from ..roles import FREE
from ..thinning import NO_PICKS, Picks, thinned
from .sightings import BEHIND, BEHIND_M, GROUND, STANDING, Sightings, note

BLEED, BLEED_STEPS = 0.015, 4  # of the image's width, by which a label may pass its thing's outline
STEP_M = 0.05
THICKNESS_M = 0.1  # that a surface is given behind its face, so that two sightings overlap


def see_heights(
    survey: Survey, to_cells: np.ndarray, max_range: float, resolution: float, seen: Sightings
) -> None:
    """`to_cells`, (2, 4), takes a point of the upright optical frame to a column and a row."""
    scene, depth, plane, rays, doubt = survey
    assert plane is not None and depth.intrinsics
    # With no free class, the thinning spends no time on the ground.
    standing = scene._replace(roles=scene.roles * (scene.roles != FREE))
    obstacles, _ = thinned(standing, depth, resolution, rays.marks if rays else NO_PICKS)
    _see_obstacles(scene.readings, obstacles, plane, to_cells, max_range, seen)
    if rays and not doubt:
        reach = np.minimum(reach_before(scene, rays, obstacles), max_range)
        lens = lens_of(depth.intrinsics, *depth.frame_size)
        _see_ground(scene.readings, lens, plane, rays.axes, reach, to_cells, resolution, seen)


@kernel
def _see_obstacles(
    readings: Readings,
    obstacles: Picks,
    plane: np.ndarray,
    to_cells: np.ndarray,
    max_range: float,
    seen: Sightings,
) -> None:
    across, down, m = readings.rays[0].ravel(), readings.rays[1].ravel(), to_cells
    for n, pixel in enumerate(obstacles.pixels):
        x, y, z = across[pixel], down[pixel], obstacles.depths[n]
        height, length = height_above(plane, x * z, y * z, z), math.sqrt(x * x + y * y + 1)
        if height > HEADROOM_M or (z * length) ** 2 - (height - plane[3]) ** 2 > max_range**2:
            continue
        if abs(height) < tolerance(z) and _is_bleed(readings, plane, pixel, z):
            continue
        for step in range(int(BEHIND_M / STEP_M) if height > THICKNESS_M else 1):
            t, kind = (
                z + step * STEP_M / length,
                BEHIND if step * STEP_M > THICKNESS_M else STANDING,
            )
            column = (m[0, 0] * x + m[0, 1] * y + m[0, 2]) * t + m[0, 3]
            note(seen, column, (m[1, 0] * x + m[1, 1] * y + m[1, 2]) * t + m[1, 3], kind, pixel)


@inlined
def _is_bleed(readings: Readings, plane: np.ndarray, pixel: int, depth: float) -> bool:
    """Whether flat ground has a thing's class only because it is right beside that in the image."""
    (values, unit, rays, _), (height, width) = readings, readings.values.shape
    (y, x), count = divmod(pixel, width), 0
    for step in range(-BLEED_STEPS, BLEED_STEPS + 1):
        offset = round(step * BLEED * width / BLEED_STEPS)
        for v, u in ((y, x + offset), (y + abs(offset), x)):
            v, u = min(v, height - 1), min(max(u, 0), width - 1)
            z = metres(values[v, u], unit)
            count += height_above(plane, rays[0, v, u] * z, rays[1, v, u] * z, z) > tolerance(z)
    return count > 0 and metres(values[y, x], unit) == depth


@kernel
def _see_ground(
    readings: Readings,
    lens: Lens,
    plane: np.ndarray,
    axes: np.ndarray,
    reach: np.ndarray,
    to_cells: np.ndarray,
    resolution: float,
    seen: Sightings,
) -> None:
    """Along each bearing, give the cells up to each sample's distance that sample's pixel."""
    depths, across, down = (
        readings.values.ravel(),
        readings.rays[0].ravel(),
        readings.rays[1].ravel(),
    )
    way, m = np.empty(3), to_cells
    foot = m[:, 3] - plane[3] * (m[:, 0] * plane[0] + m[:, 1] * plane[1] + m[:, 2] * plane[2])
    for bearing in np.flatnonzero(reach > 0):
        angle = 2 * math.pi * ((bearing + 0.5) / BEARINGS - 0.5)
        for k in range(3):
            way[k] = math.cos(angle) * axes[0, k] + math.sin(angle) * axes[1, k]
        step_x = m[0, 0] * way[0] + m[0, 1] * way[1] + m[0, 2] * way[2]
        step_y = m[1, 0] * way[0] + m[1, 1] * way[1] + m[1, 2] * way[2]
        # A whole cell must be free, and not only the place at which the bearing enters it.
        done, level, end = np.inf, 0.0, reach[bearing] - resolution
        for step in range(max(sample_in_view(lens, plane, way) - STRIDE, 0), len(DEPRESSIONS)):
            pixel = sample_pixel(lens, plane, way, step)
            if pixel < 0:
                continue
            x, y, z = across[pixel], down[pixel], metres(depths[pixel], readings.metres_per_unit)
            fall = -(plane[0] * x + plane[1] * y + plane[2])
            level = plane[3] - fall * z if z > 0 else level
            distance = (way[0] * x + way[1] * y + way[2]) * (
                z if z > 0 else (plane[3] - level) / fall
            )
            if not 0 <= distance < np.inf:
                continue
            done = distance if done == np.inf else done
            while done <= min(distance, end):
                note(seen, foot[0] + done * step_x, foot[1] + done * step_y, GROUND, pixel)
                done += resolution / 2
            if done > end:
                break
