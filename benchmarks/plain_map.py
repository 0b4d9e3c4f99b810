"""The peer of our map: every cell takes the class of its pixel, by votes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from corpus.maps import Grid
from fuses_ros.mapping.grid.camera import LabelledView, MapCamera
from fuses_ros.mapping.grid.classes import ClassTable
from fuses_ros.mapping.grid.odometry import Odometry, Poses
from fuses_ros.mapping.grid.tiles import Window
from fuses_ros.settings import MapSettings


def plain_projection(
    camera: MapCamera,
    frames: Sequence[tuple[LabelledView, Poses]],
    settings: MapSettings,
    reach: float,
) -> Grid:
    """It has our plane and our weights, and differs only in what a standing class votes for."""
    classes, odometry, size = ClassTable(settings), Odometry(), settings.resolution
    classes.numbers_of(camera.classes, np.array(camera.colors))
    levels, level_of = np.unique(classes.costs, return_inverse=True)
    places = np.array([poses.base[:2, 3] for _, poses in frames])
    window = Window.around(places.min(0) - reach - 1, places.max(0) + reach + 1, size)
    grid = Grid(np.zeros(window[:1:-1], np.int8), window, size)
    (x, y), votes = grid.centres(), np.zeros((*grid.costs.shape, len(levels)))
    for view, poses in frames:
        odometry.add(view.when.stamp_ns / 1e9, poses.base)
        up, base, pose = odometry.up(), poses.base[:3, 3], poses.base @ poses.mount.pose
        cells = np.nonzero((distances := np.hypot(x - pose[0, 3], y - pose[1, 3])) < reach)
        z = base[2] - (up[0] * (x[cells] - base[0]) + up[1] * (y[cells] - base[1])) / up[2]
        across, down, ahead = (
            (np.column_stack([x[cells], y[cells], z]) - pose[:3, 3]) @ pose[:3, :3]
        ).T
        (fx, fy, cx, cy), (height, width) = view.intrinsics[:4], view.labels.shape
        u, v = (
            np.rint(f * part / np.maximum(ahead, 1e-6) + c)
            for f, part, c in ((fx, across, cx), (fy, down, cy))
        )
        seen = (ahead > 0) & (u >= 0) & (u < width) & (v >= 0) & (v < height)
        pixels, cells = (v[seen].astype(int), u[seen].astype(int)), (cells[0][seen], cells[1][seen])
        votes[cells] *= 0.92
        votes[(*cells, level_of[view.labels[pixels]])] += (
            view.confidence[pixels] / distances[cells] ** 3
        )
    return grid._replace(costs=np.where(votes.any(2), levels[votes.argmax(2)], -1))
