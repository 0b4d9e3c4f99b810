"""Sweeps with their truth, from KITTI's drive and the rendered garden, and how to map them."""

from __future__ import annotations

import csv
import functools
from collections.abc import Iterable, Iterator, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fuses_ros.geometry.sweep import Sweep
from fuses_ros.geometry.transforms import Moment, TransformBuffer
from fuses_ros.mapping.grid.camera import LabelledView, MapCamera
from fuses_ros.mapping.grid.mapper import Mapper
from fuses_ros.mapping.grid.odometry import Poses
from fuses_ros.mapping.lidar.feed import FedSweep, LidarFeed
from fuses_ros.mapping.lidar.pairing import Image

from . import data, garden, maps

SCORED_M, MARGIN_M = 30.0, 0.2
NO_TIMES = np.zeros(0, np.float32)
DATATYPES = "", "i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"  # as PointField numbers them
_XYZI = [(name, "f4") for name in ("x", "y", "z", "intensity")]
DRIVERS = {  # a point, as each driver's source lays it out
    "ouster": np.dtype(
        {
            "names": ["x", "y", "z", "intensity", "t", "reflectivity", "ring", "ambient", "range"],
            "formats": ["f4", "f4", "f4", "f4", "u4", "u2", "u2", "u2", "u4"],
            "offsets": [0, 4, 8, 16, 20, 24, 26, 28, 32],
            "itemsize": 48,
        }
    ),
    "velodyne": np.dtype([*_XYZI, ("ring", "u2"), ("time", "f4")]),
    "livox": np.dtype([*_XYZI, ("tag", "u1"), ("line", "u1"), ("timestamp", "f8")]),
    "hesai": np.dtype([*_XYZI, ("ring", "u2"), ("timestamp", "f8")]),  # and RoboSense's XYZIRT
    "robosense": np.dtype(_XYZI),
}


class Step(NamedTuple):
    view: LabelledView
    poses: Poses
    sweep: Sweep


def numbers_of(pose: np.ndarray) -> np.ndarray:
    """As a `TransformBuffer` takes a (4, 4) pose."""
    return np.append(pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_quat())


class Robot:
    """A map with a camera and a lidar, whose frame is `lidar` and has this pose in the base."""

    def __init__(self, mapper: Mapper, camera: MapCamera, mount: np.ndarray):
        self.mapper, self._camera, self._mount = mapper, camera, mount
        self.transforms = TransformBuffer()
        self.feed = LidarFeed(mapper, self.transforms, 10**8)

    def add_frame(self, view: LabelledView, poses: Poses) -> None:
        base = poses.mount.base
        self.transforms.add(base, "lidar", numbers_of(self._mount), None)
        self.transforms.add(base, "camera", numbers_of(poses.mount.pose), None)
        self.transforms.add(poses.frame, base, numbers_of(poses.base), view.when)
        self.mapper.update(self._camera, view, poses)
        self.feed.images.add(Image(self._camera, view, "camera"))

    def add_sweep(self, sweep: Sweep) -> FedSweep:
        self.feed.add(sweep, None)
        return next(self.feed.done(np.inf))

    def add(self, step: Step) -> FedSweep:
        self.add_frame(step.view, step.poses)
        return self.add_sweep(step.sweep)


def fed(
    mapper: Mapper, camera: MapCamera, mount: np.ndarray, steps: Iterable[Step]
) -> Iterator[FedSweep]:
    return map(Robot(mapper, camera, mount).add, steps)


def garden_step(
    seconds: float,
    base: np.ndarray,
    lidar: garden.Lidar,
    boxes: Sequence[garden.Box] = (),
    ramp: garden.Ramp | None = None,
    rig: garden.Rig = garden.Rig(),  # noqa: B008
) -> tuple[Step, np.ndarray]:
    """With exact labels, and ranges that are 1 cm off. Also the points' true labels."""
    view, poses = maps.frame_of(garden.view(rig, base, boxes, ramp)[0], rig, seconds, base)
    points, truth = lidar.sweep(base, boxes, ramp)
    points, rng = points.reshape(-1, 3), np.random.default_rng(round(1e3 * abs(seconds)))
    points *= 1 + rng.normal(0, 0.01, (len(points), 1)) / np.linalg.norm(points, axis=1)[:, None]
    sweep = Sweep(points, NO_TIMES, view.when, "lidar", lidar.beams == 1, lidar.beams == 1)
    return Step(view, poses, sweep), truth.ravel()


def cloud_fields(points: np.ndarray, stamp_ns: int = 0, frame: str = "lidar") -> SimpleNamespace:
    """What a PointCloud2 of a list or an image of records has."""
    height, width = np.atleast_2d(points).shape
    fields = [
        SimpleNamespace(name=name, offset=offset, datatype=DATATYPES.index(kind.str[1:]), count=1)
        for name, (kind, offset, *_) in (points.dtype.fields or {}).items()
    ]
    stamp = SimpleNamespace(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=stamp, frame_id=frame),
        height=height,
        width=width,
        fields=fields,
        is_bigendian=points.dtype[0].str[0] == ">",
        point_step=points.itemsize,
        row_step=points.itemsize * width,
        data=points.reshape(-1).view(np.uint8),
        is_dense=False,
    )


def as_driver(driver: str, xyz: np.ndarray, seconds: np.ndarray, stamp_ns: int) -> np.ndarray:
    """Records in one of `DRIVERS`' layouts. `seconds` are from the stamp to each point."""
    points = np.zeros(xyz.shape[:-1], DRIVERS[driver])
    points["x"], points["y"], points["z"] = np.moveaxis(xyz, -1, 0)
    points["intensity"] = np.arange(points.size).reshape(points.shape) % 251
    times = {
        "ouster": ("t", seconds * 1e9),
        "velodyne": ("time", seconds),
        "livox": ("timestamp", stamp_ns + seconds * 1e9),
        "hesai": ("timestamp", stamp_ns / 1e9 + seconds),
    }
    if driver in times:
        points[times[driver][0]] = times[driver][1]
    return points


@functools.cache
def kitti_sweeps() -> list[Sweep]:
    """At the times of `maps.kitti_frames`."""
    paths = sorted(data("data/kitti/drive/lidar").iterdir())
    clouds = (np.ascontiguousarray(np.load(path)["xyz"].T * 0.005, np.float32) for path in paths)
    return [
        Sweep(points, NO_TIMES, Moment(number * 10**8), "lidar")
        for number, points in enumerate(clouds, 1)
    ]


def kitti_pixels(points: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Each point's flat pixel by plain projection, or -1."""
    calibration = maps.kitti_poses()[1]
    to_camera = np.linalg.inv(calibration["base_from_camera"]) @ calibration["base_from_lidar"]
    u, v, z = calibration["camera_matrix"] @ (points @ to_camera[:3, :3].T + to_camera[:3, 3]).T
    u, v = (np.rint(part / np.where(z > 0, z, 1)).astype(int) for part in (u, v))
    inside = (z > 0) & (u >= 0) & (u < shape[1]) & (v >= 0) & (v < shape[0])
    return np.where(inside, v * shape[1] + u, -1)


@functools.cache
def _kitti_boxes(name: str) -> np.ndarray:
    """Rows of a frame, and then x, y, z, length, width, height and yaw in the lidar's frame."""
    with data("data/kitti/drive/boxes.csv").open(encoding="utf-8") as file:
        return np.array([[row[0], *row[2:]] for row in csv.reader(file) if row[1] == name], float)


def kitti_cyclists_trail() -> np.ndarray:
    """Which cells of `maps.kitti_truth` a cyclist's middle has passed within a metre of."""
    (poses, calibration), (window, flat, _) = maps.kitti_poses(), maps.kitti_truth()
    (x, y), trail = maps.Grid(flat, window, maps.KITTI.resolution).centres(), np.zeros_like(flat)
    for frame, *middle in _kitti_boxes("cyclist")[:, :4]:
        place = poses[int(frame)] @ calibration["base_from_lidar"] @ [*middle, 1]
        trail |= np.hypot(x - place[0], y - place[1]) < 1
    return trail


@functools.cache
def kitti_cars(frame: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of a sweep's points are on a car, and which are scored.

    A car's are in its box, above the lowest 0.2 m. Those within 0.2 m around the box are not
    scored, unless they are that low; nor are those past 30 m.
    """
    points = kitti_sweeps()[frame].points
    is_car, is_near = np.zeros((2, len(points)), bool)
    boxes = _kitti_boxes("car")
    for x, y, z, length, width, height, yaw in boxes[boxes[:, 0] == frame, 1:]:
        flat = ((points[:, 0] - x) + 1j * (points[:, 1] - y)) * np.exp(-1j * yaw)
        above = points[:, 2] - z
        beyond = np.max(
            [abs(flat.real) - length / 2, abs(flat.imag) - width / 2, above - height], 0
        )
        is_car |= (beyond <= 0) & (above > MARGIN_M)
        is_near |= (beyond <= MARGIN_M) & (above > MARGIN_M)
    return is_car, (is_car | ~is_near) & (np.linalg.norm(points, axis=1) < SCORED_M)
