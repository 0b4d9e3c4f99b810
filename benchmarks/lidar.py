"""A lidar: its points' labels beside their pixels', the map that it gives, and what it costs."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

import cv2
import numpy as np

from corpus import garden, lidar, maps
from corpus.lidar import Step
from corpus.maps import Grid
from fuses_ros import Segmenter
from fuses_ros._support.process import keep_freed_memory
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.mapping.grid.camera import MapCamera
from fuses_ros.mapping.grid.mapper import Mapper
from fuses_ros.mapping.grid.warming import warm_up_map
from fuses_ros.mapping.lidar.feed import FedSweep
from fuses_ros.media.codecs.clouds import decode_sweep
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.ros.messages import LabelledCloudMessages

MODELS = "taught", "bonnet_cityscapes", "deeplab_cityscapes33"
SWEEP_POINTS, TIMED_SWEEPS = 130_000, 20


@functools.cache
def _drive(model: str) -> tuple[MapCamera, list[Step], list[FedSweep], Grid]:
    (camera, frames), mapper = maps.kitti_frames(model), Mapper(maps.KITTI)
    steps = [Step(*frame, sweep) for frame, sweep in zip(frames, lidar.kitti_sweeps(), strict=True)]
    warm_up_map()
    fed = list(lidar.fed(mapper, camera, maps.kitti_poses()[1]["base_from_lidar"], steps))
    return camera, steps, fed, _grid(mapper)


def _grid(mapper: Mapper) -> Grid:
    whole = mapper.whole()
    return Grid(whole.costs(), whole.window, whole.resolution)


def points() -> Rows:
    """IoU of `car` over all points in the image. A car's point that gets no label is a miss."""
    rows = [["Model", "Drive", "Its pixel's label", "Ours", "Gain", "Optimum proved, % of sweeps"]]
    for model in MODELS:
        camera, steps, fed, _ = _drive(model)
        counts = np.zeros((len(steps), 2, 2))  # of the intersection and the union
        for frame, (view, _, sweep) in enumerate(steps):
            pixels = lidar.kitti_pixels(sweep.points, view.labels.shape)
            is_car, scored = lidar.kitti_cars(frame)
            for way, labels in enumerate((view.labels.ravel()[pixels], fed[frame].labels)):
                both = np.array([labels == camera.classes.index("car"), is_car])
                both = both[:, scored & (pixels >= 0)]
                counts[frame, way] = both.all(0).sum(), both.any(0).sum()
        half = len(steps) // 2
        parts = {"first half": slice(half), "second half": slice(half, None), "whole": slice(None)}
        for title, part in parts.items():
            plain, ours = 100 * np.divide(*counts[part].sum(0).T)
            proved = 100 * np.mean([one.update.solution.optimal for one in fed[part]])
            figures = f"{plain:.1f}", f"{ours:.1f}", f"{ours - plain:+.1f}", f"{proved:.0f}"
            rows.append([f"`{model}`", title, *figures])
    return rows


def maps_with_lidar() -> Rows:
    half = maps.kitti_truth()[0].width // 2  # the car drives towards lower x
    parts = {"first half": slice(half, None), "second half": slice(half), "whole": slice(None)}
    rows = [
        ["", "Flat, called lethal %", "Flat, known %", "Faces marked %", "Less cyclists' trails"]
    ]
    for model in MODELS:
        for title, part in parts.items():
            scores = maps.kitti_scores(_drive(model)[3], part)
            still = maps.kitti_scores(_drive(model)[3], part, lidar.kitti_cyclists_trail())[2]
            rows.append([f"`{model}`, {title}", *map(number, (*scores, still))])
    found = np.array([_garden(seed) for seed in range(10, 16)])
    marked = f"{found[:, 2].sum():.0f} of {found[:, 3].sum():.0f} things"
    return [*rows, ["Six gardens, 16 beams", number(found[:, 1].mean()), "", marked, ""]]


def _garden(seed: int) -> tuple[float, ...]:
    """With the noisy labels of `map_garden`."""
    scanner, boxes, mapper = garden.Lidar(), garden.things(seed), Mapper(maps.GARDEN)
    frames = zip(maps.garden_frames(seed, garden.Rig()), garden.drive(), strict=True)
    steps = (
        Step(*frame, lidar.garden_step(*moment, scanner, boxes)[0].sweep)
        for frame, moment in frames
    )
    list(lidar.fed(mapper, maps.GARDEN_CAMERA, scanner.mount, steps))
    return *maps.garden_scores(_grid(mapper), boxes), len(boxes)


def cost() -> Rows:
    """CPU time on one thread, from a sweep's message to that of its labels, with the map."""
    threads, (camera, steps, _, _) = cv2.getNumThreads(), _drive("bonnet_cityscapes")
    cv2.setNumThreads(1)
    keep_freed_memory()  # as both nodes do
    ways = {
        "130,000 points all round": (SWEEP_POINTS, True),
        "130,000 points, all ahead": (SWEEP_POINTS, False),
        "1,300,000 points all round": (10 * SWEEP_POINTS, True),
    }
    times = {"a frame's path at 640x480": np.median(list(_path_seconds()))}
    for name, (count, is_round) in ways.items():
        times[name] = np.median(list(_sweep_seconds(camera, steps, count, is_round)))
    cv2.setNumThreads(threads)
    path = next(iter(times.values()))
    return [["", "CPU ms", "Ratio to the path"]] + [
        [name, f"{1e3 * seconds:.1f}", f"{seconds / path:.2f}"] for name, seconds in times.items()
    ]


def _path_seconds() -> Iterator[float]:
    segmenter, drive = Segmenter(threads=1), SyntheticDrive()
    segmenter.warm_up()
    for index in range(60):
        bgr = drive.render(index / 15)[0]
        outputs, began = segmenter.network.run(bgr), time.process_time()
        segmenter(bgr, index / 15, segmenter.network.decode(*outputs))
        yield time.process_time() - began


def _sweep_seconds(
    camera: MapCamera, steps: list[Step], count: int, is_round: bool
) -> Iterator[float]:
    """The drive's sweeps, which are cut to what is ahead, made as dense as an Ouster's."""
    from std_msgs.msg import Header

    robot = lidar.Robot(Mapper(maps.KITTI), camera, maps.kitti_poses()[1]["base_from_lidar"])
    rng, message = np.random.default_rng(0), LabelledCloudMessages()
    for view, poses, sweep in steps[:TIMED_SWEEPS]:
        xyz = sweep.points[np.abs(sweep.points[:, 1]) < sweep.points[:, 0]]
        turns = [[[c, s, 0], [-s, c, 0], [0, 0, 1]] for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1))]
        xyz = np.vstack([xyz @ turn for turn in turns[: 4 if is_round else 1]])
        xyz = xyz[np.arange(count) * len(xyz) // count] + rng.normal(0, 0.01, (count, 3))
        stamp_ns = view.when.stamp_ns - 10**7
        points = lidar.as_driver("ouster", xyz, np.linspace(0, 0.01, count), stamp_ns)
        robot.add_frame(view, poses)
        began = time.process_time()
        decoded, cloud = decode_sweep(lidar.cloud_fields(points, stamp_ns), 0)
        fed = robot.add_sweep(decoded)
        message(Header(), cloud, fed.labels, fed.confidence, robot.mapper.classes.colors)
        yield time.process_time() - began
        if fed.refusal or fed.doubt:
            raise RuntimeError(fed.refusal or fed.doubt)
