"""The robot's poses: whether they can be true, and the ground's tilt that they show."""

from __future__ import annotations

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...geometry.mount import BASE_LINK, FOOTPRINT, Mount, find_base, find_map_frame
from ...geometry.transforms import MissingTransform, Moment, TransformBuffer

TILT_M = 3.0  # of travel, over which a body's nodding averages out
TILT_STEP_M = 0.03
MAX_SPEED, MAX_TURN = 50.0, 10.0  # metres and radians a second, before any motion is known
# By which a pose may miss where the last two lead: metres and radians, and more for each second.
JUMP_M, JUMP_M_GROWTH, JUMP_TURN, JUMP_TURN_GROWTH = 0.5, 3.0, 0.4, 4.0
JUMP_SECONDS = 0.35  # of wild poses; one wild transform is interpolated into several frames
MAX_COORDINATE_M = 1e8


class Poses(NamedTuple):
    mount: Mount
    base: np.ndarray  # (4, 4), which takes points from the robot's base to `frame`
    frame: str  # the map's


def find_poses(
    transforms: TransformBuffer,
    camera: str,
    when: Moment,
    map_frame: str,
    base_frame: str,
    slack_ns: float = 0,
) -> Poses:
    """Of the sensor that has this frame. Raises `MissingTransform`, which names the link."""
    if not camera:
        raise MissingTransform("its messages have no frame_id; have the driver set one")
    if not (base := find_base(transforms, camera, base_frame)):
        end = transforms.ancestors(camera)[-1]
        raise MissingTransform(
            f"no transform leads from {camera[:80]!r} to {FOOTPRINT} or {BASE_LINK}: {end[:80]!r} "
            "has no parent; publish the sensor's mount, or set base_frame"
        )
    frame = find_map_frame(transforms, base, map_frame)
    mount = Mount(base, transforms.pose(camera, base, when, slack_ns))
    return Poses(mount, transforms.pose(base, frame, when, slack_ns), frame)


class Step(Enum):
    SOUND = auto()
    WILD = auto()  # the pose is not to be used; the next ones show whether it was a jump
    JUMPED = auto()


class _Fix(NamedTuple):
    seconds: float
    place: np.ndarray  # (3,)
    heading: float


class Odometry:
    """Follows the robot's base through one camera's frames."""

    def __init__(self) -> None:
        self._fixes: deque[_Fix] = deque(maxlen=2)
        self._suspect_since = 0.0  # the time of the first of a run of wild poses
        self._ups: deque[tuple[float, np.ndarray]] = deque()  # by the metres travelled
        self._travelled = 0.0

    def add(self, seconds: float, base: np.ndarray) -> Step:
        """Take the base's (4, 4) pose, at a time after the last."""
        fix = _Fix(seconds, base[:3, 3], math.atan2(base[1, 0], base[0, 0]))
        if not np.abs(fix.place).max() < MAX_COORDINATE_M:
            return Step.WILD
        if self._fixes:
            # While poses are in doubt, the allowance for a change of speed does not grow.
            allowed = (self._suspect_since or seconds) - self._fixes[-1].seconds
            if not self._follows(fix, allowed):
                self._suspect_since = self._suspect_since or seconds
                return Step.JUMPED if seconds - self._suspect_since > JUMP_SECONDS else Step.WILD
        self._suspect_since = 0.0
        if self._fixes:
            self._travelled += math.dist(fix.place, self._fixes[-1].place)
        self._fixes.append(fix)
        # At the start every frame counts, so that a robot that has not moved yet has a mean too.
        is_starting = self._travelled < TILT_STEP_M and len(self._ups) < 30
        if is_starting or self._travelled > self._ups[-1][0] + TILT_STEP_M:
            self._ups.append((self._travelled, base[:3, 2]))
        while self._ups[0][0] < self._travelled - TILT_M:
            self._ups.popleft()
        return Step.SOUND

    def up(self) -> np.ndarray:
        """The ground's, (3,): a body nods, while the ground tilts slowly."""
        total = np.sum([up for _, up in self._ups], 0)
        return total / math.sqrt(total @ total)

    def _follows(self, fix: _Fix, allowed: float) -> bool:
        """`allowed` is the seconds for which the robot may have changed its speed."""
        last = self._fixes[-1]
        seconds = fix.seconds - last.seconds
        moved, turned = fix.place - last.place, _turn(last, fix)
        if len(self._fixes) < 2:
            speed, turn = MAX_SPEED, MAX_TURN
        else:
            before, newest = self._fixes
            share = seconds / (newest.seconds - before.seconds)
            # It may have gone on as it did, or have stopped.
            onward = moved - share * (newest.place - before.place)
            moved = min(moved, onward, key=np.linalg.norm)
            turned = min(turned, turned - share * _turn(before, newest), key=abs)
            speed, turn = JUMP_M_GROWTH * (1 + allowed), JUMP_TURN_GROWTH
        is_near = math.sqrt(moved @ moved) <= JUMP_M + speed * allowed
        return is_near and abs(turned) <= JUMP_TURN + turn * allowed


def _turn(first: _Fix, second: _Fix) -> float:
    return math.remainder(second.heading - first.heading, math.tau)
