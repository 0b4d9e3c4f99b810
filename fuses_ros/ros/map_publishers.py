"""What `fuses_map` publishes."""

from __future__ import annotations

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import MapMetaData, OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from ..geometry.transforms import NEWEST, TransformBuffer, inverse, matrix
from ..mapping.grid.snapshot import COLORED_CELL, MAX_CELLS, Snapshot
from ..mapping.lidar.feed import FedSweep
from ..media.codecs.clouds import Cloud
from ..vision.render.outputs import as_text
from .description import LATCHED
from .health.status import OK
from .messages import LabelledCloudMessages, cloud_message, diagnostic_message

VIEW_EVERY = 3  # of the grids, one comes with `~/cells`


class MapPublishers:
    def __init__(self, node: Any):
        self._node, self._count = node, 0
        self._costs = node.create_publisher(OccupancyGrid, "~/costs", LATCHED)
        self._on_map = node.create_publisher(OccupancyGrid, "~/costs_on_map", LATCHED)
        self._cells = node.create_publisher(PointCloud2, "~/cells", 1)
        self._alive = node.create_publisher(PointCloud2, "~/alive", 5)
        self._points = node.create_publisher(PointCloud2, "~/lidar_points", 5)
        self._labelled = LabelledCloudMessages()
        self._stats = node.create_publisher(DiagnosticArray, "~/stats", 50)
        self._map: tuple[str, Any] | None = None  # the frame and the cells of the robot's own map
        self._map_subscription: Any = None

    def follow(self) -> None:
        """The robot's own map may be large, so it is heard only once it is needed."""
        if not self._map_subscription and self._on_map.get_subscription_count():
            self._map_subscription = self._node.create_subscription(
                OccupancyGrid, "map", self._keep_cells, LATCHED
            )

    def grids(self, snapshot: Snapshot, stamp: Any, transforms: TransformBuffer) -> None:
        """Raises a ValueError if somebody needs `~/costs_on_map`, and that cannot be made."""
        header, (height, width) = (
            Header(stamp=stamp, frame_id=snapshot.frame),
            snapshot.states.shape,
        )
        info = MapMetaData(resolution=snapshot.resolution, width=width, height=height)
        origin = info.origin.position
        (origin.x, origin.y), info.origin.orientation.w = snapshot.origin.tolist(), 1.0
        self._costs.publish(_grid_message(header, info, snapshot.costs()))
        self._count += 1
        if self._count % VIEW_EVERY == 1 and self._cells.get_subscription_count():
            self._cells.publish(cloud_message(header, snapshot.colored_cells()))
        if self._on_map.get_subscription_count():
            self._publish_on_map(snapshot, stamp, transforms)

    def alive(self, frame: str, stamp: Any) -> None:
        """An empty cloud. No grid expires in Nav2, but a source of obstacles does."""
        header = Header(stamp=stamp, frame_id=frame)
        self._alive.publish(cloud_message(header, np.empty(0, COLORED_CELL)))

    def lidar_points(self, header: Any, cloud: Cloud, fed: FedSweep, colors: np.ndarray) -> None:
        if self._points.get_subscription_count():
            self._points.publish(self._labelled(header, cloud, fed.labels, fed.confidence, colors))

    def stats(self, header: Any, values: Mapping[str, object]) -> None:
        if self._stats.get_subscription_count():
            name, status = self._node.get_fully_qualified_name(), str(values["status"])
            self._stats.publish(diagnostic_message(header, name, OK, status, as_text(values)))

    def _keep_cells(self, grid: Any) -> None:
        self._map = grid.header.frame_id, grid.info

    def _publish_on_map(self, snapshot: Snapshot, stamp: Any, transforms: TransformBuffer) -> None:
        if not self._map:
            topic = self._node.resolve_topic_name("map")
            raise ValueError(
                f"~/costs_on_map needs the robot's own map, and none has come on {topic}"
            )
        frame, info = self._map
        if not (0 < info.width * info.height <= MAX_CELLS and info.resolution > 0):
            raise ValueError(f"the robot's own map must have 1 to {MAX_CELLS} cells, of some size")
        # Nav2 ignores a map's turn.
        corner = np.array([info.origin.position.x, info.origin.position.y, 0, 0, 0, 0, 1.0])
        to_grid = inverse(matrix(corner)) @ transforms.pose(snapshot.frame, frame, NEWEST)
        to_grid[:, 3] += snapshot.level * to_grid[:, 2]
        costs = snapshot.costs_on(
            (info.height, info.width), to_grid[:2, [0, 1, 3]] / info.resolution
        )
        header = Header(stamp=stamp, frame_id=frame)
        self._on_map.publish(_grid_message(header, info, costs))


def _grid_message(header: Any, info: Any, costs: np.ndarray) -> Any:
    message, data = OccupancyGrid(header=header, info=info), array.array("b")
    data.frombytes(np.ascontiguousarray(costs).reshape(-1).view(np.uint8).data)
    message.data = data
    return message
