"""Map one recording. Its output appears whole, or not at all."""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import re
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from tqdm import tqdm

from .._support.files import remove_stages, staged
from .._support.wording import counted
from ..geometry.transforms import Moment
from ..mapping.grid.camera import LabelledView, MapCamera
from ..mapping.grid.files import FILES, MANIFEST, write_map
from ..mapping.grid.mapper import Mapper
from ..mapping.grid.odometry import Poses, find_poses
from ..mapping.grid.snapshot import Snapshot, check_size
from ..mapping.grid.tiles import Window
from ..media.bags.posed import PosedBag
from ..media.frames import DepthChoice, Frame
from ..settings import MapSettings, SensorSettings
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter

SLACK_NS = 30 * 10**6  # for which a link's first and last transforms hold
MAX_PARTS = 20  # maps from before a jump


class MapJob(NamedTuple):
    bag: Path
    target: Path
    topics: Sequence[str | None]  # of the cameras; None stands for the bag's only one
    sensor: SensorSettings
    depth: DepthChoice
    settings: MapSettings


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
    remove_stages(job.target)
    with staged(job.target, FILES, last=MANIFEST) as draft:
        run = _Run(job, segmenter, draft)
        _refuse_large(sources[0], job.settings)
        frames = heapq.merge(*map(_in_order, sources), key=lambda item: item[0].time_ns or 0)
        total = sum(source.count or 0 for source in sources)
        for frame, source in tqdm(
            frames, job.bag.name, total, False, unit="frame", disable=not progress
        ):
            run.add(frame, source)
        problems = list(dict.fromkeys(problem for source in sources for problem in source.problems))
        snapshot = run.finish()
        notes = [remark for source in sources for remark in source.notes] + run.remarks()
        if snapshot is None:
            raise ValueError("; ".join([f"{job.bag}: nothing could be mapped", *problems, *notes]))
        more = {"frames": run.used, "pitch_errors": run.mapper.pitch_errors(), "problems": problems}
        write_map(
            draft, snapshot, more | {"notes": notes, "settings": dataclasses.asdict(job.settings)}
        )
        for old in job.target.glob(f"part_*/{MANIFEST}"):  # of the map that this one replaces
            shutil.rmtree(old.parent)
    return run.used, problems, list(dict.fromkeys(notes))


class _Run:
    def __init__(self, job: MapJob, segmenter: Segmenter, folder: Path):
        self._job, self._segmenter, self._folder = job, segmenter, folder
        self.mapper, self.used = Mapper(job.settings, on_restart=self._keep_part), 0
        self._streams: dict[str, Segmenter] = {}
        self._causes: Counter[str] = Counter()  # why frames were left out
        self._examples: dict[str, str] = {}  # the first of the causes that differ only in numbers
        self._restarts: list[str] = []
        self._parts = 0
        self._last_part: Snapshot | None = None  # which is the map itself, if nothing follows it
        self.mapper.classes.numbers_of(segmenter.classes, segmenter.colors)
        if self.mapper.classes.problem:
            raise ValueError(self.mapper.classes.problem)

    def add(self, frame: Frame, source: PosedBag) -> None:
        if source.topic not in self._streams:
            self._streams[source.topic] = self._segmenter.with_settings()
        segmenter, job = self._streams[source.topic], self._job
        try:
            when, poses = source.when(frame), _poses(source, frame, job.settings)
            result = segmenter(frame.bgr, frame.seconds, None, frame.depth, frame.intrinsics)
            camera = map_camera(source.topic, segmenter, job.sensor)
            update = self.mapper.update(camera, labelled_view(result, frame, when), poses)
        except ValueError as error:
            self._causes[self._examples.setdefault(re.sub(r"\d+", "", str(error)), str(error))] += 1
            return
        self.used += bool(update)
        if update and update.restart and len(self._restarts) < self._parts:
            self._restarts.append(f"{update.restart} before frame {frame.name}")

    def finish(self) -> Snapshot | None:
        """The last map that holds anything. Those before it are written as parts."""
        self._keep_part(self.mapper.whole())
        return self._last_part

    def remarks(self) -> list[str]:
        left_out = [f"left out {counted(n)}: {cause}" for cause, n in self._causes.most_common(5)]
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
