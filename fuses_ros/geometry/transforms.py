"""Poses of frames in time, as tf2 keeps them. Bags and the nodes fill the same buffer."""

from __future__ import annotations

import bisect
import math
import threading
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

HISTORY_NS = 10 * 10**9  # for which a transform on /tf is kept, as in tf2
REORDERING_NS = 10**9  # a stamp that is further behind its link's newest shows a jump in time
MAX_GAP_NS = 15 * 10**8  # across which a link that moves is interpolated, besides any slack
MAX_HISTORY = 10_000  # of one link, whose stamps may hardly advance
MAX_FRAMES = 10_000


class Moment(NamedTuple):
    """When something happened. The second time stands in where a stamp is zero."""

    stamp_ns: int
    time_ns: int = 0  # when its message arrived, or was recorded

    def after(self, seconds: float) -> Moment:
        """That much later by the stamp's clock. A zero stamp stays zero."""
        return self._replace(stamp_ns=self.stamp_ns and self.stamp_ns + round(seconds * 1e9))


NEWEST = Moment(2**62, 2**62)  # for which each link gives its last transform


class MissingTransform(ValueError):
    """It names the link that is lacking."""


class TransformNotYet(MissingTransform):
    """The frames are connected, but a link's newest transform is older than the moment."""


class _Link(NamedTuple):
    """A frame's pose in its parent."""

    parent: str
    numbers: np.ndarray  # x, y and z in metres, and a unit quaternion's x, y, z and w
    stamp_ns: int
    time_ns: int


class TransformBuffer:
    """One thread may add while others look up. Slashes around a frame's name do not count."""

    def __init__(self) -> None:
        self._static: dict[str, _Link] = {}  # by the child's name
        self._moving: dict[str, list[_Link]] = {}  # likewise, in the order of their stamps
        self._lock = threading.Lock()

    def add_message(self, message: Any, time_ns: int = 0, static: bool = False) -> None:
        """Take anything with the fields of a tf2_msgs/TFMessage."""
        for one in message.transforms:
            with suppress(ValueError):  # tf2 ignores such a one too
                stamp = one.header.stamp
                when = None if static else Moment(stamp.sec * 10**9 + stamp.nanosec, time_ns)
                numbers = transform_numbers(one.transform)
                self.add(one.header.frame_id, one.child_frame_id, numbers, when)

    def add(self, parent: str, child: str, numbers: np.ndarray, when: Moment | None) -> None:
        """Note the child's pose, as `transform_numbers` gives it. Without `when` it is static."""
        parent, child = parent.strip("/"), child.strip("/")
        link = _Link(parent, numbers, *(when or Moment(0)))
        with self._lock:
            is_new = child not in self._static and child not in self._moving
            is_full = len(self._static) + len(self._moving) >= MAX_FRAMES
            if not parent or not child or parent == child or (is_new and is_full):
                return
            if when is None:
                self._static[child] = link
            else:
                _insert(self._moving.setdefault(child, []), link)

    def pose(
        self, source: str, target: str, when: Moment | None = None, slack_ns: float = math.inf
    ) -> np.ndarray:
        """(4, 4), which takes points from `source` to `target`. Raises `MissingTransform`.

        Without `when`, only static transforms count. A link's first or last transform holds for
        `slack_ns` beyond its stamp.
        """
        source, target = source.strip("/"), target.strip("/")
        with self._lock:
            ours, theirs = self._ancestors(source, when), self._ancestors(target, when)
            common = next((frame for frame in ours if frame in theirs), None)
            if common is None:
                raise MissingTransform(
                    f"no transform connects {source[:80]!r} and {target[:80]!r}: "
                    + " and ".join(map(_chain_end, (ours, theirs)))
                )
            poses = [np.eye(4), np.eye(4)]
            for side, chain in enumerate((ours, theirs)):
                for child in chain[: chain.index(common)]:
                    poses[side] = matrix(self._numbers(child, when, slack_ns)) @ poses[side]
        return inverse(poses[1]) @ poses[0]

    def ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on."""
        with self._lock:
            return self._ancestors(frame.strip("/"), Moment(0))

    def _ancestors(self, frame: str, when: Moment | None) -> list[str]:
        chain = [frame]
        while True:
            link = self._static.get(chain[-1])
            if not link and when and chain[-1] in self._moving:
                link = self._moving[chain[-1]][-1]
            if not link or link.parent in chain:
                return chain
            chain.append(link.parent)

    def _numbers(self, child: str, when: Moment | None, slack_ns: float) -> np.ndarray:
        if child in self._static:
            return self._static[child].numbers
        assert when
        history = self._moving[child]
        key = attrgetter("stamp_ns" if when.stamp_ns and history[-1].stamp_ns else "time_ns")
        index = bisect.bisect_right(history, key(when), key=key)
        if 0 < index < len(history):
            before, after = history[index - 1 : index + 1]
            has_gap = key(after) - key(before) > MAX_GAP_NS + slack_ns
            if has_gap and key(when) > key(before) and (before.numbers != after.numbers).any():
                raise MissingTransform(
                    f"the transforms from {before.parent[:80]!r} to {child[:80]!r} have a gap of "
                    f"{(key(after) - key(before)) / 1e9:.1f} s"
                )
            share = (key(when) - key(before)) / (key(after) - key(before))
            return _between(before.numbers, after.numbers, share)
        end = history[-1 if index else 0]
        if (gap_ns := abs(key(when) - key(end))) <= slack_ns:
            return end.numbers
        link = f"transform from {end.parent[:80]!r} to {child[:80]!r}"
        if index:
            raise TransformNotYet(
                f"the newest {link} is {gap_ns / 1e9:.2f} s older than the sensor's stamp"
            )
        raise MissingTransform(
            f"the oldest {link} is {gap_ns / 1e9:.2f} s newer than the sensor's stamp"
        )


def transform_numbers(transform: Any) -> np.ndarray:
    """A geometry_msgs/Transform's translation, and its quaternion made of unit length."""
    shift, turn = transform.translation, transform.rotation
    length = math.hypot(turn.x, turn.y, turn.z, turn.w)
    if not (0 < length < math.inf and math.isfinite(shift.x + shift.y + shift.z)):
        raise ValueError("it is no transform")
    quaternion = turn.x / length, turn.y / length, turn.z / length, turn.w / length
    return np.array([shift.x, shift.y, shift.z, *quaternion], float)


def matrix(numbers: np.ndarray) -> np.ndarray:
    """(4, 4), from `transform_numbers`. SciPy's rotations take a third of a second to load."""
    tx, ty, tz, x, y, z, w = numbers.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), tx],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), ty],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), tz],
            [0, 0, 0, 1.0],
        ]
    )


def inverse(pose: np.ndarray) -> np.ndarray:
    """Of a rigid (4, 4) pose."""
    result = np.eye(4)
    result[:3, :3] = pose[:3, :3].T
    result[:3, 3] = -pose[:3, :3].T @ pose[:3, 3]
    return result


def _insert(history: list[_Link], link: _Link) -> None:
    if history and (
        link.parent != history[-1].parent or link.stamp_ns < history[-1].stamp_ns - REORDERING_NS
    ):
        history.clear()
    bisect.insort_right(history, link, key=attrgetter("stamp_ns"))
    age = attrgetter("stamp_ns" if link.stamp_ns else "time_ns")
    expired = bisect.bisect_left(history, age(history[-1]) - HISTORY_NS, key=age)
    del history[: max(min(expired, len(history) - 2), len(history) - MAX_HISTORY, 0)]


def _between(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """Along a straight line, and turning at an even rate the shorter way."""
    cosine = float(first[3:] @ second[3:])
    angle = math.acos(min(abs(cosine), 1.0)) or 1e-9
    turn = math.sin((1 - share) * angle) * first[3:]
    turn += math.copysign(math.sin(share * angle), cosine) * second[3:]
    shift = first[:3] + share * (second[:3] - first[:3])
    return np.concatenate([shift, turn / math.sqrt(turn @ turn)])


def _chain_end(chain: list[str]) -> str:
    if len(chain) == 1:
        return f"{chain[0][:80]!r} has no parent"
    return f"the parents of {chain[0][:80]!r} end at {chain[-1][:80]!r}"
