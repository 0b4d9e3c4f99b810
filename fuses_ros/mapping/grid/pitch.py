"""By how much a camera looks further down than its transforms say.

Two views of flat ground agree only at the true pitch. So the labels of each view are taken to a
view from some way back, once for each of many pitches, and the disagreements are counted.

Things that stand or move disagree least at a wrong pitch: a car that drives ahead looks like ground
that is far away. So each standing class is counted apart, and the sharpest minimum is believed.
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
# The least rise, a degree away from the best pitch: of the disagreements there, and of the most.
MIN_RISE, MIN_SHARE = 0.08, 0.003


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
    def __init__(self, axis: np.ndarray, classes: int):
        self._turns = np.array([pitched(np.eye(4), axis, angle)[:3, :3] for angle in CANDIDATES])
        self._keyframe: Keyframe | None = None
        self._disagreements, self._pairs = np.zeros((1 + classes, len(CANDIDATES))), 0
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
            counts = np.zeros(self._disagreements.shape)
            _count(view, old, rays, roles, plane, motion, self._turns, stride, counts)
            total = counts.sum(0)
            if total.min() < 0.8 * total.max():  # a wholly wrong view disagrees at every pitch
                self._disagreements = FADE * self._disagreements + counts / total.max()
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
        if self._pairs < MIN_PAIRS:
            return None
        rises = {
            row: _rise(self._disagreements[row], is_ground=row == 0)
            for row in np.flatnonzero(self._disagreements.any(1))
        }
        row = max(rises, key=rises.__getitem__)
        counts = self._disagreements[row]
        best = int(counts.argmin())
        if rises[row] < max(MIN_RISE * counts[best], MIN_SHARE * self._disagreements.sum(0).max()):
            return None
        if 0 < best < len(counts) - 1:  # between two candidates, where two even slopes meet
            before, own, after = counts[best - 1 : best + 2]
            share = (before - after) / (2 * (max(before, after) - own) or 1)
            return math.degrees(CANDIDATES[best] + share * (CANDIDATES[1] - CANDIDATES[0]))
        return math.degrees(CANDIDATES[best])


def _rise(counts: np.ndarray, is_ground: bool) -> float:
    """Of the disagreements, from their least to a degree away on the lower side.

    Only for the ground does a least at the end of `CANDIDATES` show that the pitch is past it.
    """
    best, reach = int(counts.argmin()), 4  # candidates in a degree
    beside = np.array([best - reach, best + reach])
    inside = beside.clip(0, len(counts) - 1)
    return counts[inside[inside == beside] if is_ground else inside].min() - counts[best]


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
    counts: np.ndarray,
) -> None:
    """For each turn of the camera, count the samples of `new` whose label is another in `old`.

    `counts` is (1 + classes, turns): ground against other ground, then against each standing class.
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
    width = rays.shape[2]
    kinds = np.zeros(len(turns), np.int64)  # of a sample's disagreements: the row, or -1 for none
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
                if other == label or (roles[other] != FREE and roles[label] != FREE):
                    kinds[n] = -1
                elif roles[other] == roles[label]:
                    kinds[n] = 0
                else:
                    kinds[n] = 1 + (label if roles[other] == FREE else other)
            if is_valid:
                for n in range(len(turns)):
                    if kinds[n] >= 0:
                        counts[kinds[n], n] += 1
