"""Where a bag's frames are, by its /tf_static and /tf."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...geometry.mount import Mount, find_mount
from ...geometry.transforms import MissingTransform, Moment, TransformBuffer
from ..depth.pairing import Stamped
from .reader import LOOK_AHEAD_NS, BagReader
from .salvage import Message

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


class TransformTree:
    """Fills a `TransformBuffer` from a bag. It reads /tf only as far ahead as the images need."""

    def __init__(self, bag: BagReader):
        self._bag, self.buffer = bag, TransformBuffer()
        names = [name for name, topic in bag.topics.items() if topic.type in TF_TYPES]
        static = [name for name in names if name.endswith("tf_static")]
        moving = [name for name in names if name not in static]
        for raw in bag.messages(static) if static else ():
            self._add(raw, static=True)
        self._coming = iter(bag.messages(moving) if moving else ())
        self._read_until_ns = -1

    def read_to(self, image: Stamped) -> Moment:
        """Read the transforms around an image. Call it for the images in their order."""
        while self._read_until_ns <= image.time_ns + LOOK_AHEAD_NS and (
            raw := next(self._coming, None)
        ):
            self._add(raw)
            self._read_until_ns = raw[1]
        return Moment(image.stamp_ns, image.time_ns)

    def read_all(self) -> Iterator[int]:
        """Read all of /tf. It yields each message's record time, once the buffer has it."""
        for raw in self._coming:
            self._add(raw)
            yield raw[1]

    def pose(self, source: str, target: str, image: Stamped) -> np.ndarray | None:
        """(4, 4), which takes points from `source` to `target` at the time of an image.

        None if the two frames are not connected. /tf is read only if /tf_static does not suffice.
        """
        with suppress(MissingTransform):
            return self.buffer.pose(source, target)
        with suppress(MissingTransform):
            return self.buffer.pose(source, target, self.read_to(image))
        return None

    def mount(self, frame: str, image: Stamped, base: str) -> Mount | None:
        """Of the camera that has this frame. `base` is the setting `base_frame`."""
        fixed = find_mount(self.buffer, frame, None, base)
        return fixed or find_mount(self.buffer, frame, self.read_to(image), base)

    def _add(self, raw: Message, static: bool = False) -> None:
        with suppress(Exception):  # rosbags' errors share no base class
            self.buffer.add_message(self._bag.deserialize(raw), raw[1], static)
