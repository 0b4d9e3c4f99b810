"""Map one recording. Its output appears whole, or not at all."""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from tqdm import tqdm

from .._support.files import staged
from ..geometry.transforms import Moment
from ..mapping.grid.camera import LabelledView, MapCamera
from ..mapping.grid.files import FILES, MANIFEST, write_map
from ..mapping.grid.mapper import Mapper
from ..mapping.grid.odometry import Poses, find_poses
from ..mapping.grid.snapshot import Snapshot, check_size
from ..mapping.grid.tiles import Window
from ..mapping.lidar.pairing import Image, Pairing
from ..media.bags.lidar import BagLidar
from ..media.bags.posed import PosedBag
from ..media.frames import DepthChoice, Frame
from ..settings import MapSettings, SensorSettings
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .map_lidar import POINTS_FILE, Causes, SweepRun, points_file

SLACK_NS = 30 * 10**6  # for which a link's first and last transforms hold
MAX_PARTS = 20  # maps from before a jump


class MapJob(NamedTuple):
    bag: Path
    target: Path
    topics: Sequence[str | None]  # of the cameras; None stands for the bag's only one
    sensor: SensorSettings
    depth: DepthChoice
    settings: MapSettings
    use_lidar: bool = True
    lidar_topic: str | None = None
    lidar_points: bool = False  # whether to write them


def map_camera(name: str, segmenter: Segmenter, sensor: SensorSettings) -> MapCamera:
    colors = tuple(map(tuple, segmenter.colors.tolist()))
    return MapCamera(name, tuple(segmenter.classes), colors, segmenter.settings.rotate, sensor)


def labelled_view(result: Segmentation, frame: Frame, when: Moment) -> LabelledView:
    """What the node would have published of a frame that has intrinsics."""
    assert frame.intrinsics
    confidence = cv2.convertScaleAbs(result.confidence, alpha=255)
    depth = result.depth.values if result.depth else None
    return LabelledView(result.labels, confidence, frame.intrinsics, when, depth)


def run_map_job(
    job: MapJob, segmenter: Segmenter, progress: bool
) -> tuple[int, list[str], list[str]]:
    """Returns the frames in the map, what could not be read, and remarks."""
    sources = [PosedBag(job.bag, topic, job.sensor, job.depth) for topic in job.topics]
    lidar = BagLidar(sources[0].bag, job.lidar_topic) if job.use_lidar else None
    if job.lidar_points and not (lidar and lidar.topic):
        cause = f"{job.bag}: --lidar-points needs a PointCloud2 or a LaserScan, and it has none"
        raise ValueError("; ".join([cause, *(lidar.notes if lidar else ())]))
    with staged(job.target, (*FILES, POINTS_FILE), last=MANIFEST) as draft:
        run = _Run(job, segmenter, draft)
        _refuse_large(sources[0], job.settings)
        frames = heapq.merge(*map(_in_order, sources), key=lambda item: item[0].time_ns or 0)
        total = sum(source.count or 0 for source in sources)
        with points_file(draft) if job.lidar_points else nullcontext() as writer:
            sweeps = SweepRun(lidar, sources, run.mapper, writer, SLACK_NS, run.tell_restart)
            for frame, source in tqdm(
                frames, job.bag.name, total, False, unit="frame", disable=not progress
            ):
                sweeps.feed_until(frame.time_ns or 0)
                run.add(frame, source, sweeps.images)
            sweeps.feed_until(math.inf)
        problems = [problem for source in sources for problem in source.problems]
        problems, snapshot = list(dict.fromkeys(problems + sweeps.problems())), run.finish()
        notes = [remark for source in sources for remark in source.notes]
        notes += run.remarks() + sweeps.remarks()
        if snapshot:
            more = {"frames": run.used, "pitch_errors": run.mapper.pitch_errors()}
            more |= {"sweeps": sweeps.used, "problems": problems, "notes": notes}
            write_map(draft, snapshot, more | {"settings": dataclasses.asdict(job.settings)})
        elif sweeps.written:
            problems.append(f"{job.bag}: nothing could be mapped, so there is only {POINTS_FILE}")
        else:
            raise ValueError("; ".join([f"{job.bag}: nothing could be mapped", *problems, *notes]))
        for old in job.target.glob(f"part_*/{MANIFEST}"):  # of the map that this one replaces
            shutil.rmtree(old.parent)
    return run.used, problems, list(dict.fromkeys(notes))


class _Run:
    def __init__(self, job: MapJob, segmenter: Segmenter, folder: Path):
        self._job, self._segmenter, self._folder = job, segmenter, folder
        self.mapper, self.used = Mapper(job.settings, on_restart=self._keep_part), 0
        self._streams: dict[str, Segmenter] = {}
        self._left_out = Causes()
        self._restarts: list[str] = []
        self._parts = 0
        self._last_part: Snapshot | None = None  # which is the map itself, if nothing follows it
        self.mapper.classes.numbers_of(segmenter.classes, segmenter.colors)
        if self.mapper.classes.problem:
            raise ValueError(self.mapper.classes.problem)

    def add(self, frame: Frame, source: PosedBag, images: Pairing | None) -> None:
        """`images` are a lidar's, which can use a frame that has no pose."""
        if source.topic not in self._streams:
            self._streams[source.topic] = self._segmenter.with_settings()
        segmenter, job = self._streams[source.topic], self._job
        try:
            if source.lack or not images:
                _poses(source, frame, job.settings)  # before the network has run in vain
            result = segmenter(
                frame.bgr, frame.seconds, depth=frame.depth, intrinsics=frame.intrinsics
            )
            camera = map_camera(source.topic, segmenter, job.sensor)
            view = labelled_view(result, frame, source.when(frame))
            if images:
                images.add(Image(camera, view, frame.frame_id))
            update = self.mapper.update(camera, view, _poses(source, frame, job.settings))
        except ValueError as error:
            self._left_out.add(str(error))
            return
        self.used += bool(update)
        if update and update.restart:
            self.tell_restart(f"{update.restart} before frame {frame.name}")

    def tell_restart(self, cause: str) -> None:
        if len(self._restarts) < self._parts:
            self._restarts.append(cause)

    def finish(self) -> Snapshot | None:
        """The last map that holds anything. Those before it are written as parts."""
        self._keep_part(self.mapper.whole())
        return self._last_part

    def remarks(self) -> list[str]:
        left_out = [f"left out {cause}" for cause in self._left_out.told("frame")]
        restarts = [
            f"{cause}, so the map begins again there; what came before is in part_{number}"
            if number < self._parts
            else f"{cause}, and the map ends there"
            for number, cause in enumerate(self._restarts, 1)
        ]
        return [*left_out, *restarts, *self.mapper.doubts()]

    def _keep_part(self, snapshot: Snapshot) -> None:
        if snapshot.is_empty:
            return
        if self._parts > MAX_PARTS:
            raise OSError(f"{self._job.bag}: time or the odometry jumps over {MAX_PARTS} times")
        if self._last_part:
            write_map(self._folder / f"part_{self._parts}", self._last_part, {})
        self._parts, self._last_part = self._parts + 1, snapshot


def _in_order(source: PosedBag) -> Iterator[tuple[Frame, PosedBag]]:
    return zip(source, itertools.repeat(source), strict=False)


def _poses(source: PosedBag, frame: Frame, settings: MapSettings) -> Poses:
    """Raises a ValueError for a frame that lacks what a map needs."""
    if source.lack:
        raise ValueError(source.lack)
    frames = settings.map_frame, settings.base_frame
    return find_poses(
        source.transforms.buffer, frame.frame_id, source.when(frame), *frames, SLACK_NS
    )


def _refuse_large(source: PosedBag, settings: MapSettings) -> None:
    """Before any frame is labelled, by where the transforms alone say that the robot goes."""
    places = source.places(settings.map_frame, settings.base_frame)
    if len(places):
        farthest = places[np.abs(places[:, 1:] - np.median(places[:, 1:], 0)).max(1).argmax()]
        cause = (
            "{:.1f} s into the bag, the robot is at ({:.6g}, {:.6g}). If that pose is wild, cut it "
            "out; else raise resolution, or map a part"
        ).format(*farthest)
        corners = np.clip(places[:, 1:], -1e12, 1e12)
        check_size(
            Window.around(corners.min(0), corners.max(0), settings.resolution),
            settings.resolution,
            cause,
        )
