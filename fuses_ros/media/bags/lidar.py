"""Which of a bag's topics is the lidar, and its sweeps."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._support.wording import counted
from ...geometry.sweep import Sweep
from ..codecs.clouds import (
    CLOUD_TYPE,
    LIVOX_TYPE,
    SCAN_TYPE,
    TIME_FIELDS,
    Cloud,
    decode_sweep,
    other_type_advice,
)
from .reader import BagReader
from .topics import frame_id_of, named, topics_of

_OURS = re.compile(r"(.*/)?fuses(_map)?/[^/]+")
_WORLD_FRAME = re.compile(r"(.*/)?(map|odom|world)")


class RecordedSweep(NamedTuple):
    time_ns: int
    header: Any
    sweep: Sweep
    cloud: Cloud


class BagLidar:
    """`topic` is the one that was asked for, or else the likeliest; or None."""

    def __init__(self, bag: BagReader, asked: str | None):
        self._bag, self._malformed = bag, Counter[str]()
        names = topics_of(bag, (CLOUD_TYPE, SCAN_TYPE))
        livox = [name for name, topic in bag.topics.items() if topic.type.endswith(LIVOX_TYPE)]
        causes = {name: other_type_advice(bag.topics[name].type) for name in livox}
        if asked and (cause := causes.get(f"/{asked.strip('/')}")):
            raise ValueError(f"{bag.path}: {asked}: {cause}")
        self.topic: str | None = named(bag, asked, names, "lidar") if asked else None
        if not asked:
            names = [name for name in names if not _OURS.fullmatch(name)]
            doubts = {name: _why_no_lidar(bag.first(name)) for name in names}
            self.topic = max((n for n in names if not doubts[n]), key=self._merit, default=None)
            for name in set(names) - {self.topic}:
                cause = doubts[name] or f"the lidar is {self.topic}"
                causes[name] = f"{cause}; name it as the lidar's topic to take it"
        self.notes = [f"{name} is not used: {cause}" for name, cause in sorted(causes.items())]

    def __iter__(self) -> Iterator[RecordedSweep]:
        for raw in self._bag.messages([self.topic]) if self.topic else ():
            try:
                message = self._bag.deserialize(raw)
                found = RecordedSweep(raw[1], message.header, *decode_sweep(message, raw[1]))
            except Exception as error:  # rosbags' errors share no base class
                self._malformed[str(error)] += 1
            else:
                yield found

    def problems(self) -> list[str]:
        """Of the sweeps so far."""
        causes = "; ".join(cause for cause, _ in self._malformed.most_common(3))
        count = counted(self._malformed.total(), "malformed sweep")
        return [f"{self.topic}: left out {count}: {causes}"] if causes else []

    def _merit(self, name: str) -> tuple[int, ...]:
        """A driver's own cloud has the most of a lidar's fields, and the most points."""
        first = self._bag.first(name)
        fields = {field.name for field in getattr(first, "fields", ())}
        size = first.height * first.width if fields else len(getattr(first, "ranges", ()))
        is_stream = self._bag.counts[name] >= self._bag.seconds
        return is_stream, bool(fields), bool(fields & {"ring", *TIME_FIELDS}), size, -len(name)


def _why_no_lidar(message: Any) -> str:
    frame, fields = frame_id_of(message), {f.name for f in getattr(message, "fields", ())}
    if _WORLD_FRAME.fullmatch(frame):
        return f"it is in the frame {frame[:80]}, and not in a sensor's"
    if "optical" in frame or (fields & {"rgb", "rgba"} and not fields & {"ring", "intensity"}):
        return "it seems to be a depth camera's"
    return ""
