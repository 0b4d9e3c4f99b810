"""Load or compile the map's kernels."""

from __future__ import annotations

import numpy as np

from ...geometry.mount import OPTICAL_IN_BODY, Mount
from ...geometry.transforms import Moment
from ...intrinsics import Intrinsics
from ...settings import MapSettings
from .camera import LabelledView, MapCamera
from .mapper import Mapper
from .odometry import Poses


def warm_up_map(with_depth: bool = True) -> None:
    """For uint8 labels, as nearly all models have."""
    mount, labels = np.eye(4), np.zeros((48, 64), np.uint8)
    mount[:3, :3], mount[2, 3] = OPTICAL_IN_BODY, 0.5
    camera, floor = MapCamera("", ("floor",), ((0, 0, 0),)), 25 / (np.indices(labels.shape)[0] + 1)
    depths = [floor.astype(np.float32), (1e3 * floor).astype(np.uint16)] if with_depth else []
    mapper = Mapper(MapSettings(drivable_classes=("floor",)))
    for step, depth in enumerate([None, None, *depths], 1):
        base = np.eye(4)
        base[0, 3] = step
        view = LabelledView(
            labels, ~labels, Intrinsics(50, 50, 32, -1), Moment(step * 10**9), depth
        )
        mapper.update(camera, view, Poses(Mount("base_link", mount), base, "odom"))
