"""By how much a camera looks further down than its transforms say.

Two views of flat ground agree only at the true pitch. So the labels of each view are taken to a
view from some way back, once for each of many pitches, and the disagreements are counted.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ...geometry.projection import Lens, pixel_of
from ...geometry.transforms import inverse
from ..roles import FREE, OBSTACLE

CANDIDATES = np.radians(np.arange(-5, 5.01, 0.25))
BASELINE = 1.5  # camera heights between two views
SAMPLES = 3000  # pixels of a view, about
MIN_DEPRESSION = math.radians(1.5)  # of a sample, at the highest of the pitches
MIN_PAIRS, FADE = 4, 0.98  # of views, before anything is said; and the older counts' share
MIN_RISE = 0.08  # of the disagreements, a degree away from the best pitch


class Keyframe(NamedTuple):
    labels: np.ndarray  # flat
    lens: Lens
    pose: np.ndarray  # (4, 4), from the optical frame to the map's


def pitched(pose: np.ndarray, axis: np.ndarray, radians: float) -> np.ndarray:
    """A camera's (4, 4) pose, looking further down. `axis` is the upright image's right."""
    x, y, z = axis * -math.sin(radians)
    turn = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) + math.cos(radians) * np.eye(3)
    result = pose.copy()
    result[:3, :3] = pose[:3, :3] @ (turn + (1 - math.cos(radians)) * np.outer(axis, axis))
    return result


class PitchEstimate:
    def __init__(self, axis: np.ndarray):
        self._turns = np.array([pitched(np.eye(4), axis, angle)[:3, :3] for angle in CANDIDATES])
        self._keyframe: Keyframe | None = None
        self._disagreements, self._pairs = np.zeros(len(CANDIDATES)), 0
        self._measured: deque[float] = deque(maxlen=200)

    def add_view(
        self, view: Keyframe, rays: np.ndarray, roles: np.ndarray, plane: np.ndarray
    ) -> None:
        """`rays` is from `pixel_rays`, `roles` by label value, and `plane` in the optical frame."""
        old = self._keyframe
        if old and math.dist(old.pose[:3, 3], view.pose[:3, 3]) < BASELINE * plane[3]:
            return
        self._keyframe = view._replace(labels=view.labels.copy())
        if old and old.labels.dtype == view.labels.dtype:
            stride = max(round(math.sqrt(len(view.labels) / SAMPLES / 2)), 1)
            motion = inverse(old.pose) @ view.pose
            counts = _count(view, old, rays, roles, plane, motion, self._turns, stride)
            # A view that is wrong as a whole disagrees at every pitch.
            if 0 < counts.min() < 0.8 * counts.max() or counts.min() == 0 < counts.max():
                self._disagreements = FADE * self._disagreements + counts / counts.max()
                self._pairs += 1

    def add_measurement(self, radians: float) -> None:
        """From depth, which shows the ground itself."""
        self._measured.append(radians)

    def forget_view(self) -> None:
        self._keyframe = None

    @property
    def degrees(self) -> float | None:
        """None until the drive has shown it."""
        if len(self._measured) > 5 * MIN_PAIRS:
            return math.degrees(np.median(self._measured))
        counts, reach = self._disagreements, 4  # candidates in a degree
        best = int(counts.argmin())
        beside = [counts[i] for i in (best - reach, best + reach) if 0 <= i < len(counts)]
        if self._pairs < MIN_PAIRS or min(beside) < (1 + MIN_RISE) * counts[best]:
            return None
        if 0 < best < len(counts) - 1:  # between two candidates, where two even slopes meet
            before, own, after = counts[best - 1 : best + 2]
            share = (before - after) / (2 * (max(before, after) - own) or 1)
            return math.degrees(CANDIDATES[best] + share * (CANDIDATES[1] - CANDIDATES[0]))
        return math.degrees(CANDIDATES[best])


@kernel
def _count(
    new: Keyframe,
    old: Keyframe,
    rays: np.ndarray,
    roles: np.ndarray,
    plane: np.ndarray,
    motion: np.ndarray,
    turns: np.ndarray,
    stride: int,
) -> np.ndarray:
    """For each turn of the camera, the samples of `new` whose label is another in `old`.

    `motion`, (4, 4), takes points from the new optical frame to the old. A sample counts only if
    it is in the old view at every pitch.
    """
    # For each pitch, the homography from a new ray to an old one; and the plane's up.
    warps, ups = np.zeros((len(turns), 3, 3)), np.zeros((len(turns), 3))
    for n, turn in enumerate(turns):
        for i in range(3):
            for j in range(3):
                ups[n, j] += plane[i] * turn[i, j]
                through = motion[i, j] - motion[i, 3] * plane[j] / plane[3]
                for a in range(3):
                    for b in range(3):
                        warps[n, a, b] += turn[i, a] * through * turn[j, b]
    counts, differs, width = np.zeros(len(turns)), np.zeros(len(turns)), rays.shape[2]
    for row in range(stride // 2, rays.shape[1], stride):
        for column in range(row // stride % stride, width, stride):
            x, y, label = (
                rays[0, row, column],
                rays[1, row, column],
                new.labels[row * width + column],
            )
            fall = -(ups[0, 0] * x + ups[0, 1] * y + ups[0, 2]) / math.sqrt(x * x + y * y + 1)
            is_valid = fall > MIN_DEPRESSION and roles[label] in (FREE, OBSTACLE)
            for n in range(len(turns) if is_valid else 0):
                m = warps[n]
                across, down = (
                    m[0, 0] * x + m[0, 1] * y + m[0, 2],
                    m[1, 0] * x + m[1, 1] * y + m[1, 2],
                )
                pixel = pixel_of(old.lens, across, down, m[2, 0] * x + m[2, 1] * y + m[2, 2])
                other = old.labels[max(pixel, 0)]
                is_valid = pixel >= 0 and roles[other] in (FREE, OBSTACLE)
                if not is_valid:
                    break
                differs[n] = other != label and (roles[other] == FREE or roles[label] == FREE)
            if is_valid:
                for n in range(len(turns)):
                    counts[n] += differs[n]
    return counts
