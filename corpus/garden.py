"""A ray-traced garden with an L-shaped path, and a small robot's drive through it.

The world has x east, y north and z up. The path runs east along y = 0, and then north.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fuses_ros.geometry.mount import OPTICAL_IN_BODY
from fuses_ros.intrinsics import Intrinsics, pixel_rays

CLASSES = ("path", "lawn", "thing", "sky")
PATH, LAWN, THING, SKY = range(4)
COLORS = ((200, 180, 150), (90, 160, 70), (200, 50, 50), (150, 200, 250))
CORNER_M, END_M, HALF_WIDTH_M = 8.0, 7.0, 0.8
NOWHERE = np.float32(1e6)


class Box(NamedTuple):
    x: float  # of its middle
    y: float
    length: float
    width: float
    height: float
    label: int = THING  # as a network has it
    bottom: float = 0.0

    def distances(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """From its outline, and 0 within it."""
        beyond = np.abs(x - self.x) - self.length / 2, np.abs(y - self.y) - self.width / 2
        return np.hypot(*np.maximum(beyond, 0))


class Ramp(NamedTuple):
    """The ground rises eastwards from `x`, for `length` metres, and is level again."""

    x: float
    length: float
    degrees: float

    def pieces(self) -> list[tuple[float, float, float, float]]:
        """Each plane's first and last x, its z at x = 0, and its slope."""
        slope, end = float(np.tan(np.radians(self.degrees))), self.x + self.length
        middle = self.x, end, -slope * self.x, slope
        return [(-np.inf, self.x, 0, 0), middle, (end, np.inf, slope * self.length, 0)]

    def carry(self, base: np.ndarray) -> np.ndarray:
        """A pose on level ground, put on this one by wheels that are 0.4 m apart."""
        slope = np.tan(np.radians(self.degrees))
        rear, front = slope * np.clip(base[0, 3] - self.x + np.array([-0.2, 0.2]), 0, self.length)
        pose = pose_at(0, 0, 0, -np.degrees(np.arctan2(front - rear, 0.4))) @ base
        pose[:3, 3] = *base[:2, 3], (front + rear) / 2
        return pose


class Lidar(NamedTuple):
    """One that spins. With a single beam it is a 2D scanner."""

    height: float = 0.7
    beams: int = 16
    spread: float = 15.0  # degrees, up and down
    columns: int = 900

    @property
    def mount(self) -> np.ndarray:
        pose = pose_at(-0.05, 0, 0)
        pose[2, 3] = self.height
        return pose

    def sweep(
        self, bases: np.ndarray, boxes: Sequence[Box] = (), ramp: Ramp | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its points, (beams, columns, 3) with NaN past 40 m, and their exact labels.

        `bases` is the base's pose, or one for each column.
        """
        up = np.radians(np.linspace(-self.spread, self.spread, self.beams) * (self.beams > 1))[
            :, None
        ]
        around = np.linspace(-np.pi, np.pi, self.columns, endpoint=False)
        parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
        ways = np.stack(np.broadcast_arrays(*parts), -1)
        poses = np.broadcast_to(bases @ self.mount, (self.columns, 4, 4))
        rays = np.einsum("cij,bcj->ibc", poses[:, :3, :3], ways)
        labels, metres = trace(poses[:, :3, 3].T, rays, boxes, ramp)
        return (ways * np.where(metres < 40, metres, np.nan)[..., None]).astype("f4"), labels


class Rig(NamedTuple):
    size: tuple[int, int] = (320, 240)
    height: float = 0.5
    pitch: float = 18.0  # degrees down
    lens: Intrinsics | None = None

    @property
    def intrinsics(self) -> Intrinsics:
        width, height = self.size
        return self.lens or Intrinsics(0.7 * width, 0.7 * width, width / 2 - 0.5, height / 2 - 0.5)

    @property
    def mount(self) -> np.ndarray:
        """The optical frame's (4, 4) pose in the base."""
        pose = pose_at(0.1, 0, 0, self.pitch)
        pose[:3, :3], pose[2, 3] = pose[:3, :3] @ OPTICAL_IN_BODY, self.height
        return pose


def pose_at(x: float, y: float, yaw: float, pitch: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """(4, 4). The angles are in degrees."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).as_matrix()
    pose[:2, 3] = x, y
    return pose


def ground_at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    east = (np.abs(y) < HALF_WIDTH_M) & (x < CORNER_M + HALF_WIDTH_M)
    north = (np.abs(x - CORNER_M) < HALF_WIDTH_M) & (y > 0) & (y < END_M + 1)
    return np.where(east | north, PATH, LAWN).astype(np.uint8)


def things(seed: int) -> list[Box]:
    """A hedge, two bins and five posts of 6 cm, beside the path and on its edge."""
    rng = np.random.default_rng(seed)
    shift = rng.uniform(-0.25, 0.25, (8, 2)) * (1, 0.5)
    boxes = [Box(4, -2.4, 5, 0.5, 1.2), Box(3.5, 1.2, 0.5, 0.5, 0.9), Box(9.3, 4, 0.4, 0.4, 0.7)]
    posts = (2.2, -0.9), (5.5, 0.65), (6.8, -1.2), (7.1, 3.0), (8.7, 6.0)
    boxes += [Box(x, y, 0.06, 0.06, 1.0) for x, y in posts]
    return [b._replace(x=b.x + dx, y=b.y + dy) for b, (dx, dy) in zip(boxes, shift, strict=True)]


def view(
    rig: Rig, base: np.ndarray, boxes: Sequence[Box] = (), ramp: Ramp | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The exact labels, and the depth in metres, from a base with this pose."""
    pose, (across, down) = base @ rig.mount, pixel_rays(rig.intrinsics, *rig.size)
    rays = [
        np.float32(a) * across + np.float32(b) * down + np.float32(c) for a, b, c in pose[:3, :3]
    ]
    labels, depth = trace(pose[:3, 3].astype(np.float32), rays, boxes, ramp)
    return labels, np.where(depth < 12, depth, np.float32(np.nan))


def trace(
    eye: np.ndarray, rays: Iterable[np.ndarray], boxes: Sequence[Box], ramp: Ramp | None
) -> tuple[np.ndarray, np.ndarray]:
    """The label that each ray meets, and after how many of its lengths. Both take x, y and z."""
    rays = [part + np.float32(1e-12) for part in rays]
    depth = np.full(rays[0].shape, NOWHERE)
    for first, last, start, slope in ramp.pieces() if ramp else [(-np.inf, np.inf, 0, 0)]:
        found = (start + slope * eye[0] - eye[2]) / (rays[2] - slope * rays[0])
        x = eye[0] + found * rays[0]
        depth = np.where((found > 0) & (found < depth) & (x >= first) & (x <= last), found, depth)
    labels = ground_at(eye[0] + depth * rays[0], eye[1] + depth * rays[1])
    labels[depth == NOWHERE] = SKY
    for box in boxes:
        low = np.array([box.x - box.length / 2, box.y - box.width / 2, box.bottom], np.float32)
        high = low + np.array(box[2:5], np.float32)
        ends = [((low[k] - eye[k]) / rays[k], (high[k] - eye[k]) / rays[k]) for k in range(3)]
        enters = np.maximum.reduce([np.minimum(*pair) for pair in ends])
        leaves = np.minimum.reduce([np.maximum(*pair) for pair in ends])
        hit = (enters > 0) & (enters < np.minimum(leaves, depth))
        depth[hit], labels[hit] = enters[hit], box.label
    return labels, depth


def drive(
    speed: float = 0.8, rate: float = 10.0, nod: float = 1.5
) -> Iterator[tuple[float, np.ndarray]]:
    """The time and the base's pose at each frame. It weaves, and nods by `nod` degrees."""
    bend = np.pi / 2  # metres of the turn, whose radius is 1 m
    for step in range(int((CORNER_M + END_M - 2.5) / speed * rate)):
        seconds = step / rate
        angle = np.clip(metres := speed * seconds, CORNER_M - 1, CORNER_M - 1 + bend) - CORNER_M + 1
        x = min(metres, CORNER_M - 1) + np.sin(angle)
        y = 1 - np.cos(angle) + max(metres - CORNER_M + 1 - bend, 0)
        yaw = np.degrees(angle) + 8 * np.sin(1.3 * seconds)
        yield seconds, pose_at(x, y, yaw, nod * np.sin(9 * seconds), nod / 2 * np.sin(7 * seconds))
