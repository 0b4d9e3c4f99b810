"""The plane that the robot stands on, from frame to frame.

One image cannot tell the floor from a kerb's top, or from the floor below a step. But a camera
keeps its height above what the robot stands on. So a plane in view is the ground only if it meets
the remembered one between the robot and where the view begins, as a ramp does and a step does not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel
from ..geometry.transforms import inverse
from .cells import MAX_SLOPE, Cells, N, cosine, height_above, least_squares, tolerance

MAX_PITCH = math.radians(65)  # between the image's up and a ground that nothing else tells of
MAX_TURN = math.radians(30)  # between the remembered plane and the ground in view
SLACK_M, SLACK_SHARE = 0.055, 0.035  # by which they may miss: plus a share of the camera's height
MAX_BLIND = 3.0  # camera heights ahead, within which they must meet
TRIALS, SAMPLE = 48, 300  # RANSAC's candidate planes, and the cells that score them
MIN_CELLS = 12  # of that sample, on the plane
SIDEWAYS = 3.0  # ground so many metres ahead counts as much as ground a metre to the side


class _Expected(NamedTuple):
    """What a plane must be like to be the ground."""

    plane: np.ndarray  # (4,)
    min_cosine: float  # between their ups
    view_begins: np.ndarray  # (3,): the nearest point of `plane` that the camera sees ahead
    above: float  # metres by which the ground may stay above `plane` up to there
    below: float  # or below it


class Footing:
    """Remembers the ground under one camera. Planes are in its upright optical frame.

    Attributes:
        plane: (4,), under the robot, as it was last seen or as the transforms give it; or None.
    """

    def __init__(self) -> None:
        self.plane: np.ndarray | None = None
        self._may_be_lower = False  # whether `plane` is only the level of the robot's base_link
        self._pose: np.ndarray | None = None  # of the camera in the robot's base, last time

    def mount(self, pose: np.ndarray, is_on_ground: bool) -> None:
        """Take the camera's (4, 4) pose in the robot's base, which is on the ground or above it."""
        if self.plane is not None and self._pose is not None:  # the camera may pan, tilt or rise
            self.plane = self.plane @ inverse(self._pose) @ pose
        self._pose, level = pose, pose[2].copy()
        if self.plane is not None:
            lower_by = self.plane[3] - level[3]
            may_be_lower = math.inf if not is_on_ground else _slack(level)
            if -_slack(level) <= lower_by <= may_be_lower and not self._may_be_lower:
                return
        self.plane, self._may_be_lower = level, not is_on_ground

    def find(self, cells: Cells, lowest_ray: np.ndarray, any_class: bool) -> np.ndarray | None:
        """The plane of the nearest ground in view, or None.

        Args:
            lowest_ray: (3,), through the middle of the image's lower edge.
            any_class: Whether a class that is not drivable may show a ground that is not known yet.
        """
        expected, is_known = self._expected(lowest_ray), self.is_known
        found = _fit_plane(cells, cells.drivable, expected)
        if not found[3] and (is_known or any_class):
            found = _fit_plane(cells, np.ones_like(cells.drivable), expected)
        if not found[3]:
            return None
        # A body that nods or crouches moves the ground a little at a time. A ramp ahead does not.
        if not is_known or abs(found[3] - expected.plane[3]) <= _slack(found) / 2:
            self.plane, self._may_be_lower = found, False
        return found

    @property
    def is_known(self) -> bool:
        return self.plane is not None and not self._may_be_lower

    def why_unseen(self, cells: Cells, lowest_ray: np.ndarray) -> str:
        """Why `find` found nothing."""
        if self.plane is None:
            return (
                "no drivable ground is in view; a camera that looks down by more than "
                f"{math.degrees(MAX_PITCH):.0f}° needs a transform to the robot's base"
            )
        other = _fit_plane(cells, cells.drivable, Footing()._expected(lowest_ray))
        if not other[3]:
            return "no ground is in view"
        turn = math.degrees(math.acos(min(other[:3] @ self.plane[:3], 1)))
        source = "as first seen" if self._pose is None else "by the transforms"
        return (
            f"the robot's ground is {self.plane[3]:.2f} m below the camera, {source}, but the "
            f"surface in view is {other[3]:.2f} m below it and tilted by {turn:.0f}°"
        )

    def _expected(self, lowest_ray: np.ndarray) -> _Expected:
        if self.plane is None:
            level = np.array([0.0, -1, 0, 0])
            return _Expected(level, math.cos(MAX_PITCH), np.zeros(3), math.inf, math.inf)
        up, height, slack = self.plane[:3], self.plane[3], _slack(self.plane)
        fall = -float(up @ lowest_ray)
        ahead = lowest_ray + fall * up
        ahead /= max(fall, math.sqrt(ahead @ ahead) / MAX_BLIND, 1e-9)
        below = math.inf if self._may_be_lower else slack
        return _Expected(self.plane, math.cos(MAX_TURN), height * (ahead - up), slack, below)


def _slack(plane: np.ndarray) -> float:
    return SLACK_M + SLACK_SHARE * abs(float(plane[3]))


@inlined
def _fits(plane: np.ndarray, expected: _Expected) -> bool:
    x, y, z = expected.view_begins[0], expected.view_begins[1], expected.view_begins[2]
    under, ahead = expected.plane[3] - plane[3], -height_above(plane, x, y, z)
    meets = min(under, ahead) <= expected.above and max(under, ahead) >= -expected.below
    return meets and cosine(plane, expected.plane) > expected.min_cosine


@kernel
def _fit_plane(cells: Cells, allowed: np.ndarray, expected: _Expected) -> np.ndarray:
    """Of the planes that fit, the one with most allowed cells on it; zeros if there is none.

    Cells count more the nearer they are to the robot's way.
    """
    points, planes, up = cells.point.reshape(-1, 3), cells.plane.reshape(-1, 4), expected.plane
    upness = planes[:, 0] * up[0] + planes[:, 1] * up[1] + planes[:, 2] * up[2]
    chosen = np.flatnonzero(allowed.ravel() & (upness > expected.min_cosine))[::-1]
    sample, trials = chosen[:: len(chosen) // SAMPLE + 1], chosen[:: len(chosen) // TRIALS + 1]
    best, best_score, sums, plane = np.zeros(4), 0.0, np.empty(10), np.empty(4)
    for trial in trials:
        for k in range(4):
            plane[k] = planes[trial, k]
        for _ in range(3):
            sums.fill(0)
            score = 0.0
            for i in sample:
                x, y, z = points[i, 0], points[i, 1], points[i, 2]
                on_it = abs(height_above(plane, x, y, z)) < tolerance(z) / 2
                if on_it and cosine(planes[i], plane) > math.cos(MAX_SLOPE):
                    score += 1 / ((SIDEWAYS * x) ** 2 + z * z)
                    w = 1 / z
                    x, y = x * w, y * w
                    terms = 1.0, x, y, w, x * x, x * y, y * y, x * w, y * w, w * w
                    for k in range(10):
                        sums[k] += terms[k]
            if sums[N] < 4:
                break
            least_squares(sums, plane)
        if sums[N] >= MIN_CELLS and score > best_score and _fits(plane, expected):
            best, best_score = plane.copy(), score
    return best
