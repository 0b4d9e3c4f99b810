"""Load or compile the map's kernels."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.mount import Mount, level_mount
from ...geometry.sweep import Sweep
from ...geometry.transforms import Moment, TransformBuffer
from ...intrinsics import Intrinsics
from ...settings import MapSettings
from ..lidar.feed import LidarFeed
from ..lidar.pairing import Image
from .camera import LabelledView, MapCamera
from .mapper import Mapper
from .odometry import Poses


def warm_up_map() -> None:
    """For uint8 labels, as nearly all models have."""
    mount, labels = level_mount(0.5).pose, np.zeros((48, 64), np.uint8)
    camera, floor = MapCamera("", ("floor",), ((0, 0, 0),)), 25 / (np.indices(labels.shape)[0] + 1)
    depths = None, None, floor.astype(np.float32), (1e3 * floor).astype(np.uint16)
    mapper, transforms = Mapper(MapSettings(drivable_classes=("floor",))), TransformBuffer()
    transforms.add("odom", "base_link", np.eye(7)[6], None)
    feed, points = LidarFeed(mapper, transforms), np.array([[2, 0, 1]], np.float32)
    for step, depth in enumerate(depths, 1):
        base, when = np.eye(4), Moment(step * 10**9)
        base[0, 3] = step
        view = LabelledView(labels, ~labels, Intrinsics(50, 50, 32, -1), when, depth)
        feed.images.add(Image(camera, view, "base_link"))
        feed.add(Sweep(points, np.full(1, 0.1, np.float32), when, "base_link"), None)
        list(feed.done(math.inf))
        mapper.update(camera, view, Poses(Mount("base_link", mount), base, "odom"))
