"""Pair images with depth as both arrive, without making the labels wait for depth that is late."""

from __future__ import annotations

import statistics
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ...media.depth.pairing import Stamped, nearest
from ...settings import NodeSettings
from ..health.status import WINDOW_SECONDS

HELD = 30  # depth images kept, so that colour may lag a second behind at 30 Hz
MAX_AWAITING_DEPTH = 10  # frames whose clouds are still made if their depth comes
JITTER_MS = 2.0  # by which the offset between the two stamps may vary from frame to frame


class _Labelled(NamedTuple):
    """A frame whose depth has not come yet."""

    image: Stamped
    deliver: Callable[[Any], object] | None


class DepthPairing:
    """Depth comes in on the executor's thread, and is taken on the worker's.

    The `time_ns` of each message is its arrival, by `time.perf_counter_ns`.
    """

    def __init__(self, queued: int = 0) -> None:
        """`queued` is how many images may wait for their turn, whose depth must be kept."""
        self._changed = threading.Condition()
        self._depths: deque[Stamped] = deque(maxlen=HELD + queued)
        self._awaiting_depth: deque[_Labelled] = deque(maxlen=MAX_AWAITING_DEPTH)
        self._periods: deque[float] = deque(maxlen=12)  # ms between recent depths' stamps
        self._last_used_ns = -1  # when the newest depth arrived that an image has taken
        self._last_image: Stamped | None = None
        self._outcomes: deque[tuple[float, str]] = deque()  # when, and why there was no depth
        self._last_late_depth: tuple[float, float] | None = (
            None  # when depth last came late, and by how long
        )
        # For recent images: when, and the milliseconds between its stamp and its nearest depth's.
        self._offsets: deque[tuple[float, float]] = deque(maxlen=HELD)

    def add(self, depth: Stamped, options: NodeSettings) -> None:
        with self._changed:
            if self._depths and (period := depth.offset_ms(self._depths[-1])) > 0:
                self._periods.append(period)
            self._depths.append(depth)
            self._changed.notify()
        self._deliver_late_depth(options)

    def take(self, image: Stamped, options: NodeSettings) -> Any:
        """The depth message that is nearest to an image, if it is within the tolerance.

        Drivers send the two in either order. So if the last image's depth came within
        `depth_wait_ms`, this one's is waited for that long. The depth of an earlier frame does not
        stand in for one that is still to come.
        """
        with self._changed:
            previous, self._last_image = self._last_image, image
            while len(self._depths) > HELD and self._depths[HELD // 2].time_ns < image.time_ns:
                self._depths.popleft()
            last = previous and self._match(previous, options.depth_tolerance_ms)
            if previous and (near := nearest(self._depths, previous)):
                self._offsets.append((time.monotonic(), abs(near.offset_ms(previous))))
            if previous and image.stamp_ns and image.stamp_ns <= previous.stamp_ns:
                self._forget_the_past()
            wait_ns = options.depth_wait_ms * 1e6
            if not previous or (last and last.time_ns - previous.time_ns <= wait_ns):
                usual = abs(last.offset_ms(previous)) if last and previous else 0.0
                self._changed.wait_for(
                    lambda: self._match(image, usual + JITTER_MS) or self._has_passed(image),
                    (image.time_ns + wait_ns - time.perf_counter_ns()) / 1e9,
                )
            found = self._claim(image, options, is_first=not previous)
        return found and found.message

    def defer_until_depth(
        self, image: Stamped, deliver: Callable[[Any], object] | None, options: NodeSettings
    ) -> None:
        """Note a frame that was labelled without depth. `deliver` gets its depth if that comes."""
        with self._changed:
            self._awaiting_depth.append(_Labelled(image, deliver))
        self._deliver_late_depth(options)

    owe = defer_until_depth  # its released name

    def count(self, problem: str) -> None:
        """Note a labelled frame, with what was wrong with its depth if anything was."""
        with self._changed:
            self._outcomes.append((time.monotonic(), problem))
            while self._outcomes[0][0] < time.monotonic() - WINDOW_SECONDS:
                self._outcomes.popleft()

    def report(self) -> tuple[float, str]:
        """The share of the recent frames that had a problem, and the commonest one."""
        with self._changed:
            since = time.monotonic() - WINDOW_SECONDS
            recent = [problem for when, problem in self._outcomes if when >= since]
        problems = Counter(filter(None, recent))
        return problems.total() / max(len(recent), 1), max(
            problems, key=problems.__getitem__, default=""
        )

    def is_silent(self) -> bool:
        """Whether no depth has come since a second before the last image."""
        with self._changed:
            if not (self._depths and self._last_image):
                return True
            return self._last_image.time_ns - self._depths[-1].time_ns > 1e9

    def why_missing(self, topic: str, tolerance_ms: float = NodeSettings.depth_tolerance_ms) -> str:
        """Why recent images found no depth."""
        if self.is_silent():
            return f"no depth arrives on {topic}"
        with self._changed:
            recent = time.monotonic() - WINDOW_SECONDS
            if self._last_late_depth and self._last_late_depth[0] > recent:
                delay_ms = self._last_late_depth[1]
                return (
                    f"depth on {topic} comes late, {delay_ms:.0f} ms after its image; "
                    "the labels do not wait for it past depth_wait_ms"
                )
            offsets = [offset for when, offset in self._offsets if when > recent]
        matched = [offset for offset in offsets if offset <= tolerance_ms]
        if len(matched) == len(offsets) or (matched and max(matched) - min(matched) <= JITTER_MS):
            return (
                f"depth on {topic} is in step with the images, but does not come for each: its "
                "driver sends fewer, or they are lost on the way"
            )
        offset = statistics.median(offset for offset in offsets if offset > tolerance_ms)
        return (
            f"the nearest depth on {topic} is stamped {offset:.0f} ms from its image, past "
            "depth_tolerance_ms; synchronise the two streams, or raise that"
        )

    def _has_passed(self, image: Stamped) -> bool:
        """Whether depth has come, since this image did, that is later than it."""
        newest = self._depths[-1] if self._depths else None
        return bool(newest and newest.time_ns > image.time_ns and newest.offset_ms(image) > 0)

    def _match(self, image: Stamped, tolerance_ms: float) -> Stamped | None:
        found = nearest(self._depths, image)
        return found if found and abs(found.offset_ms(image)) <= tolerance_ms else None

    def _claim(
        self, image: Stamped, options: NodeSettings, is_first: bool = False
    ) -> Stamped | None:
        """An image's depth, unless the next one to come should be nearer to it."""
        found = self._match(image, options.depth_tolerance_ms)
        if not found:
            return None
        if found is self._depths[-1] and (early_ms := -found.offset_ms(image)) > JITTER_MS:
            # The lower quartile, since lost frames lengthen some of the periods.
            period = sorted(self._periods)[len(self._periods) // 4] if self._periods else early_ms
            if (self._periods or not is_first) and abs(period - early_ms) < early_ms - JITTER_MS:
                return None
        self._last_used_ns = max(self._last_used_ns, found.time_ns)
        return found

    def _forget_the_past(self) -> None:
        """When stamps stand still or go back, old depth would seem to belong to new images."""
        while self._depths and self._depths[0].time_ns <= self._last_used_ns:
            self._depths.popleft()
        self._awaiting_depth.clear()

    def _deliver_late_depth(self, options: NodeSettings) -> None:
        """Deliver to each waiting frame whose depth has now come."""
        due = []
        with self._changed:
            for _ in range(len(self._awaiting_depth)):
                image, deliver = frame = self._awaiting_depth.popleft()
                if depth := self._claim(image, options):
                    self._last_late_depth = time.monotonic(), (depth.time_ns - image.time_ns) / 1e6
                    due.append((deliver, depth.message))
                else:
                    self._awaiting_depth.append(frame)
        for deliver, message in due:
            if deliver:
                deliver(message)
