"""What every source of frames gives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.wording import counted
from ..geometry.mount import Mount
from ..intrinsics import Intrinsics
from ..settings import SensorSettings

DEFAULT_RATE = 15.0
MAX_PROBLEMS = 20  # so many are reported one by one, and the rest are counted


class _Fields(NamedTuple):
    bgr: np.ndarray
    name: str
    time_ns: int | None
    stamp_ns: int | None = None
    frame_id: str = ""


class Frame(_Fields):
    """One image of a `Source`, of height H and width W. It unpacks as its first five attributes.

    Attributes:
        bgr: (H, W, 3) uint8, in OpenCV's channel order.
        name: Its file's name, or its number.
        time_ns: When it was recorded, in nanoseconds. None for a still.
        stamp_ns: The stamp in its message's header, in nanoseconds. None outside a bag.
        frame_id: The frame in that header, or empty.
        depth: (h, w) uint16 millimetres or float metres along the optical axis, registered to
            `bgr` but at any resolution; or None. 0, NaN and infinity stand for no reading.
        intrinsics: For `bgr`, or None. They are only looked for where there is depth.
        camera_info: The bag's CameraInfo message for this frame, or None.
        clock_ns: The stamp, continued by the recording's times where stamps are zero or stand
            still. None outside a bag.
        mount: With depth, where the bag's transforms put the camera on its robot; or None.
        pose: (4, 4), of the ground below a synthetic camera in its world. Else None.
    """

    depth: np.ndarray | None = None
    intrinsics: Intrinsics | None = None
    camera_info: Any = None
    clock_ns: int | None = None
    mount: Mount | None = None
    pose: np.ndarray | None = None

    @property
    def seconds(self) -> float | None:
        """Its time in seconds, as a `Segmenter` takes it for `stamp`. None for a still."""
        time = self.time_ns if self.clock_ns is None else self.clock_ns
        return None if time is None else time / 1e9


class DepthChoice(NamedTuple):
    """Where a source takes depth from. What is not given is searched for.

    Attributes:
        use: Whether to read depth at all.
        topic: A bag's depth topic.
        info_topic: A bag's CameraInfo topic.
        intrinsics: Used in the place of a CameraInfo or of a calibration file.
        folder: The depth images of a folder of images.
    """

    use: bool = True
    topic: str | None = None
    info_topic: str | None = None
    intrinsics: Intrinsics | None = None
    folder: str | None = None


ANY_DEPTH = DepthChoice()
DEFAULT_SENSOR = SensorSettings()


class Source:
    """A recording or a camera, as `open_source` gives it. Iterate over it for each `Frame`.

    A frame that cannot be read is skipped, so look at `problems` afterwards.

    Attributes:
        rate: Frames a second.
        count: The number of its frames, or None if that is unknown.
        live: Whether it is a camera, which gives frames at its own pace.
        has_depth: Whether frames may come with depth.
        camera_height: Metres above the ground, for a camera that is known to be level. Else None.
        problems: What could not be read, and was skipped.
        notes: Remarks on what cost no frame that could have been labelled.
        depth_faults: How many frames came without depth or intrinsics, by the cause.
    """

    rate = DEFAULT_RATE
    count: int | None = None
    live = has_depth = False
    camera_height: float | None = None

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.depth_faults: Counter[str] = Counter()

    def __iter__(self) -> Iterator[Frame]:
        raise NotImplementedError

    def images_at(self, positions: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Each of these ascending positions, from 0, with its BGR image if that can be read.

        This reads all frames up to the last of them. Sources that can seek do better.
        """
        wanted = set(positions)
        for position, frame in zip(range(max(wanted, default=-1) + 1), self, strict=False):
            if position in wanted:
                yield position, frame.bgr

    def lacks_depth(self, cause: str) -> None:
        known = cause in self.depth_faults or len(self.depth_faults) < MAX_PROBLEMS
        self.depth_faults[cause if known else "other causes"] += 1

    def remarks(self) -> list[str]:
        """The notes and the faults of depth, as sentences."""
        faults = self.depth_faults.most_common()
        return self.notes + [
            f"{counted(count)} lacked depth or points: {cause}" for cause, count in faults
        ]


class FrameClock:
    """Gives each message of a camera its time, even if the driver's stamps are of no use.

    Time goes by the stamps. Where they are zero or stand still, it goes by a second clock: that of
    the messages' arrival or recording.
    """

    def __init__(self) -> None:
        self._last_stamp_ns = self._last_fallback_ns = self._time_ns = 0
        self._started = self._stamp_was_good = False

    def __call__(self, stamp_ns: int, fallback_ns: int) -> int:
        """In nanoseconds. While every stamp has been good, it is the stamp."""
        good = stamp_ns != self._last_stamp_ns if self._started else True
        if not self._started:
            self._time_ns = stamp_ns
        elif (
            good
            and self._stamp_was_good
            and stamp_ns
            and (self._last_stamp_ns or stamp_ns < 10**10)
        ):
            self._time_ns += (
                stamp_ns - self._last_stamp_ns
            )  # a simulation's first stamp is rightly zero
        else:
            self._time_ns += fallback_ns - self._last_fallback_ns
        self._last_stamp_ns, self._last_fallback_ns = stamp_ns, fallback_ns
        self._started, self._stamp_was_good = True, good
        return self._time_ns


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * 10**9 + stamp.nanosec
