"""The semantic map: how right it is beside plain projection, and what it costs."""

from __future__ import annotations

import dataclasses
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack

import cv2
import numpy as np

from corpus import garden, maps
from corpus.maps import Grid
from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.geometry.mount import FOOTPRINT, level_mount
from fuses_ros.geometry.transforms import Moment
from fuses_ros.mapping.grid.camera import LabelledView, MapCamera
from fuses_ros.mapping.grid.mapper import Mapper
from fuses_ros.mapping.grid.odometry import Poses
from fuses_ros.mapping.grid.warming import warm_up_map
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.offline.map_job import map_camera
from fuses_ros.ros.tools.demo import node_process
from fuses_ros.settings import MapNodeSettings, MapSettings, SensorSettings

from .plain_map import plain_projection
from .probe import image_messages, launch_defaults, probing

# The constants were chosen with the first four gardens in view.
GARDEN_SEEDS = range(10, 16)
RIGS = garden.Rig(), garden.Rig(height=0.35, pitch=12), garden.Rig(height=0.8, pitch=25)
STREET = MapSettings(drivable_classes=("road",), ground_costs=("sidewalk=50",), max_range=20)


def _mapped(
    camera: MapCamera, frames: Iterable[tuple[LabelledView, Poses]], settings: MapSettings
) -> tuple[Grid, Mapper]:
    mapper = Mapper(settings)
    for frame in frames:
        mapper.update(camera, *frame)
    whole = mapper.whole()
    return Grid(whole.costs(), whole.window, whole.resolution), mapper


def gardens() -> Rows:
    scores, errors = defaultdict(list), []
    for seed in GARDEN_SEEDS:
        rig, boxes = RIGS[seed % len(RIGS)], garden.things(seed)
        alone, deep = (list(maps.garden_frames(seed, rig, 0, depth)) for depth in (False, True))
        grids = {
            "Plain projection": plain_projection(
                maps.GARDEN_CAMERA, alone, maps.GARDEN, 12 * rig.height
            ),
            "Ours, camera alone": _mapped(maps.GARDEN_CAMERA, alone, maps.GARDEN)[0],
            "Ours, with depth": _mapped(maps.GARDEN_CAMERA, deep, maps.GARDEN)[0],
        }
        for error in (2, -2):
            grid, mapper = _mapped(
                maps.GARDEN_CAMERA, maps.garden_frames(seed, rig, error), maps.GARDEN
            )
            grids[f"Camera alone, {error:+}° off"] = grid
            errors.append(abs(mapper.pitch_errors().get("camera", 0) - error))
        for name, grid in grids.items():
            scores[name].append((*maps.garden_scores(grid, boxes), len(boxes)))
    rows = [["", "Ground right %", "Falsely lethal %", "Things marked"]]
    for name, found in scores.items():
        (right, lethal, _, _), (_, _, marked, count) = np.mean(found, 0), np.sum(found, 0)
        rows.append([name, number(right), number(lethal), f"{marked:.0f} of {count:.0f}"])
    return [*rows, ["The worst error in finding those 2°", f"{max(errors):.2f}°", "", ""]]


def kitti() -> Rows:
    camera, frames = maps.kitti_frames("bonnet_cityscapes")
    grids = {
        "Plain projection": plain_projection(camera, frames, maps.KITTI, maps.KITTI.max_range),
        "Ours": _mapped(camera, frames, maps.KITTI)[0],
    }
    half = maps.kitti_truth()[0].width // 2  # the car drives towards lower x
    parts = {"whole": slice(None), "first half": slice(half, None), "second half": slice(half)}
    return [["", "Drive", "Flat, called lethal %", "Flat, known %", "Faces marked %"]] + [
        [name, title, *map(number, maps.kitti_scores(grid, part))]
        for name, grid in grids.items()
        for title, part in parts.items()
    ]


def cost() -> Rows:
    """CPU time on one thread at 640x480, without the network, on the synthetic drive."""
    threads, segmenter, drive = cv2.getNumThreads(), Segmenter(threads=1), SyntheticDrive()
    cv2.setNumThreads(1)
    segmenter.warm_up()
    warm_up_map()
    ways = {
        "the map, 20 m across (a range of 10 m)": (
            dataclasses.replace(STREET, max_range=10),
            False,
        ),
        "the map, a range of 20 m": (STREET, False),
        "the map, a range of 10 m, with depth": (dataclasses.replace(STREET, max_range=10), True),
    }
    mappers = {
        name: Mapper(settings, MapNodeSettings.map_size) for name, (settings, _) in ways.items()
    }
    camera, times = map_camera("camera", segmenter, SensorSettings()), defaultdict(list)
    for index in range(90):
        (bgr, _, metres), when = drive.view(index / 15), Moment((index + 1) * 10**9 // 15)
        outputs, began = segmenter.network.run(bgr), time.process_time()
        result = segmenter(bgr, index / 15, segmenter.network.decode(*outputs))
        times["the frame's path"].append(time.process_time() - began)
        sure = cv2.convertScaleAbs(result.confidence, alpha=255)
        poses = Poses(level_mount(drive.camera_height), drive.pose(index / 15), "odom")
        for name, (_, with_depth) in ways.items():
            view = LabelledView(
                result.labels, sure, drive.intrinsics, when, metres if with_depth else None
            )
            began = time.process_time()
            mappers[name].update(camera, view, poses)
            times[name].append(time.process_time() - began)
        began = time.process_time()
        mappers[name].snapshot().costs()
        times["the costs of 40 m by 40 m, five times a second"].append(time.process_time() - began)
    cv2.setNumThreads(threads)
    path = np.median(times["the frame's path"])
    return [["640x480, cells of 5 cm", "CPU ms", "Ratio to the path"]] + [
        [name, f"{1e3 * np.median(found):.1f}", f"{np.median(found) / path:.2f}"]
        for name, found in times.items()
    ]


def memory() -> Rows:
    """What the live map holds, at its peak, on a drive and on one ten times as long."""
    warm_up_map()
    rig, rows = garden.Rig(), [["Drive, m", "Peak MB"]]
    labels = garden.view(rig, garden.pose_at(0, 0, 0))[0]
    for metres in (200, 2000):
        tracemalloc.start()
        mapper = Mapper(maps.GARDEN, MapNodeSettings.map_size)
        for step in range(2 * metres):
            frame = maps.frame_of(labels, rig, step / 5, garden.pose_at(step / 2, 0, 0))
            mapper.update(maps.GARDEN_CAMERA, *frame)
        rows.append([str(metres), f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"])
        tracemalloc.stop()
    return rows


def latency() -> Rows:
    """The labels' latency with the launch's defaults on the synthetic drive, in turns."""
    drive, found = SyntheticDrive(), defaultdict(list)
    images = image_messages([drive.render(index / 15)[0] for index in range(150)])
    for rate in (15, 30):
        for with_map in (False, True) * 3:
            found[rate, with_map].append(_latency(drive, images, rate, with_map))
    rows = [["Camera, Hz", "Map off, 95 %, ms", "Map on, 95 %, ms", "Ratio"]]
    for rate in (15, 30):
        off, on = (np.median(found[rate, with_map]) for with_map in (False, True))
        rows.append([str(rate), f"{off:.1f}", f"{on:.1f}", f"{on / off:.2f}"])
    return rows


def _latency(drive: SyntheticDrive, images: list, rate: int, with_map: bool) -> float:
    from nav_msgs.msg import OccupancyGrid
    from sensor_msgs.msg import CameraInfo
    from tf2_msgs.msg import TFMessage

    from fuses_ros.ros.messages import camera_info_message
    from fuses_ros.ros.tools.transforms import StaticTransform, transform_message

    with probing() as probe, ExitStack() as nodes:
        nodes.enter_context(node_process("segmentation", launch_defaults(), "error"))
        if with_map:
            costs = {"drivable_classes": ["road"], "ground_costs": ["sidewalk=50"]}
            nodes.enter_context(node_process("semantic_map", costs, "error"))
        node, mount, grids = probe.node, level_mount(drive.camera_height).pose, list[None]()
        node.create_subscription(
            OccupancyGrid, "/fuses_map/costs", lambda _: grids.append(None), 1, raw=True
        )
        infos, poses = (
            node.create_publisher(CameraInfo, "/camera_info", 5),
            node.create_publisher(TFMessage, "/tf", 100),
        )
        StaticTransform(node).publish(FOOTPRINT, "camera", mount[:3, :3], mount[:3, 3])
        probe.connect()
        while with_map and not node.count_subscribers("/fuses/description"):
            probe.spin_until(time.time() + 0.5)
        start = time.time()
        for index, image in enumerate(images):
            image.header.frame_id, pose = "camera", drive.pose(index / 15)
            probe.send(image)
            infos.publish(camera_info_message(image.header, drive.intrinsics, (480, 640)))
            poses.publish(
                transform_message("odom", FOOTPRINT, pose[:3, :3], pose[:3, 3], image.header.stamp)
            )
            probe.spin_until(start + (index + 1) / rate)
    if with_map and len(grids) < 2 * len(images) / rate:
        raise RuntimeError(f"the map published only {len(grids)} grids")
    return float(np.percentile([1e3 * (came - sent) for sent, came, _ in probe.labels[15:]], 95))
