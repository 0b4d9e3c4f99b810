"""A recording's lidar in `fuses map`."""

from __future__ import annotations

import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .._support.wording import counted
from ..mapping.grid.mapper import Mapper
from ..mapping.lidar.feed import LidarFeed
from ..media.bags.lidar import BagLidar
from ..media.bags.posed import PosedBag
from ..media.bags.writer import BagWriter
from ..media.codecs.clouds import with_labels
from ..media.depth.pairing import Stamped
from ..media.frames import nanoseconds

POINTS_FILE, POINTS_TOPIC = "lidar_points.mcap", "/fuses_map/lidar_points"


class Causes:
    """Counts why frames or sweeps were left out. Causes that differ only in numbers are one."""

    def __init__(self) -> None:
        self._counts, self._examples = Counter[str](), dict[str, str]()

    def add(self, cause: str) -> None:
        if cause:
            self._counts[self._examples.setdefault(re.sub(r"\d+", "", cause), cause)] += 1

    def told(self, noun: str) -> list[str]:
        return [f"{counted(n, noun)}: {cause}" for cause, n in self._counts.most_common(5)]


class SweepRun:
    """`images` wants the cameras' frames, and is None if there is no lidar."""

    def __init__(
        self,
        lidar: BagLidar | None,
        cameras: Sequence[PosedBag],
        mapper: Mapper,
        writer: BagWriter | None,
        slack_ns: int,
        on_restart: Callable[[str], object],
    ):
        self._lidar, self._mapper, self._writer, self._on_restart = (
            lidar,
            mapper,
            writer,
            on_restart,
        )
        self._transforms, self._coming = cameras[0].transforms, iter(lidar or ())
        self._feed = LidarFeed(mapper, self._transforms.buffer, slack_ns)
        self._feed.images.expect(camera.topic for camera in cameras)
        self.images = self._feed.images if lidar and lidar.topic else None
        self._next, self._left_out, self._doubts = next(self._coming, None), Causes(), Causes()
        self.used = self.written = 0

    def feed_until(self, time_ns: float) -> None:
        """Those that were recorded before this time."""
        while self._next and self._next.time_ns < time_ns:
            self._finish(self._next.time_ns)
            self._transforms.read_to(Stamped(*self._next.sweep.when))
            self._feed.add(self._next.sweep, self._next)
            self._next = next(self._coming, None)
        self._finish(time_ns)

    def problems(self) -> list[str]:
        """A lidar of which no sweep is in the map is one, since the map then lacks what it saw."""
        if not (self._lidar and self._lidar.topic):
            return []
        unused = [] if self.used else [f"{self._lidar.topic}: no sweep is in the map"]
        return self._lidar.problems() + unused

    def remarks(self) -> list[str]:
        if not self._lidar:
            return []
        told = [f"left out {cause}" for cause in self._left_out.told("sweep")]
        told += self._doubts.told("sweep")
        return self._lidar.notes + [f"{self._lidar.topic}: {text}" for text in told]

    def _finish(self, now_ns: float) -> None:
        for fed in self._feed.done(now_ns):
            time_ns, header, _, cloud = fed.source
            self.used += not fed.refusal
            self._left_out.add(fed.refusal)
            self._doubts.add(fed.doubt)
            if fed.update.restart:
                self._on_restart(f"{fed.update.restart} before sweep {self.used}")
            if self._writer:
                header = self._writer.header(nanoseconds(header.stamp), header.frame_id)
                points = with_labels(cloud, fed.labels, fed.confidence, self._mapper.classes.colors)
                self._writer.cloud(POINTS_TOPIC, time_ns, header, points)
                self.written += 1


@contextmanager
def points_file(folder: Path) -> Iterator[BagWriter]:
    """A writer whose bag ends as the one file `POINTS_FILE` in the folder."""
    with BagWriter(bag := folder / "lidar_points", {}) as writer:
        yield writer
    next(bag.glob("*.mcap")).rename(folder / POINTS_FILE)
    shutil.rmtree(bag)
