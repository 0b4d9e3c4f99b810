"""A robot in the rendered garden, with the real segmentation node and the real map node."""

import array

import numpy as np
import pytest

from corpus.garden import pose_at
from fuses_ros.settings.files import parameter_file

from ..conftest import ROOT
from ..gardens import RIG, SETTINGS, garden_messages, garden_model, grid_of


def latched():
    from rclpy.qos import DurabilityPolicy, QoSProfile

    return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class GardenRobot:
    """Each turn of `until` sends a frame of every camera in `cameras`, and then the base's pose."""

    def __init__(
        self,
        world,
        folder,
        cameras=("",),
        with_depth=False,
        start=True,
        map_arguments=(),
        **settings,
    ):
        messages = pytest.importorskip("tf2_msgs.msg")
        from diagnostic_msgs.msg import DiagnosticArray
        from nav_msgs.msg import OccupancyGrid
        from sensor_msgs.msg import CameraInfo, Image, PointCloud2

        from fuses_ros.ros.tools.transforms import StaticTransform

        self.world, self.base, self.boxes, self.with_depth = world, pose_at(0, 0, 0), [], with_depth
        self.model, self.parameters = garden_model(folder), folder / "p.yaml"
        self.parameters.write_text(
            parameter_file(SETTINGS | {"output": str(folder / "saved")} | settings)
        )
        self.cameras = {name: pose_at(0, 0, 180 * n) for n, name in enumerate(cameras)}
        self.left_out, self.odometry, self.stamp_shift = set(), np.eye(4), 0
        self._kinds, self._topics = {"camera_info": CameraInfo, "depth": Image, "image": Image}, {}
        files = [
            word
            for f in (ROOT / "config/fuses.yaml", self.parameters)
            for word in ("--params-file", f)
        ]
        for name, turn in self.cameras.items():
            mount = turn @ RIG.mount
            StaticTransform(world.node).publish(
                "base_link", f"{name}/optical".strip("/"), mount[:3, :3], mount[:3, 3]
            )
            for topic, kind in self._kinds.items():
                self._topics[name, topic] = world.node.create_publisher(kind, f"{name}/{topic}", 10)
            if start:
                self.node = world.start(
                    *files,
                    "-r",
                    f"__ns:={name or '/'}",
                    model=self.model,
                    use_depth=with_depth,
                    ready=False,
                )
        if start:
            self.map = world.start(*files[2:], *map_arguments, program="fuses_map")
        self._tf = world.node.create_publisher(messages.TFMessage, "/tf", 100)
        self.reports = world.listen(DiagnosticArray, "/diagnostics")
        self.alive = world.listen(PointCloud2, "/fuses_map/alive")
        self.grids = []
        world.node.create_subscription(
            OccupancyGrid, "/fuses_map/costs", lambda m: setattr(self, "grids", [m]), latched()
        )

    def send(self):
        from rclpy.time import Time

        from fuses_ros.ros.tools.transforms import transform_message

        self._sent_ns = self.world.node.get_clock().now().nanoseconds
        stamp = Time(nanoseconds=self._sent_ns + self.stamp_shift).to_msg()
        for name, turn in self.cameras.items():
            for topic, content in garden_messages(
                self.base @ turn, self.boxes, self.with_depth
            ).items():
                fields = {k: v for k, v in vars(content).items() if k != "roi"}
                fields |= {"data": array.array("B", content.data)} if "data" in fields else {}
                message = self._kinds[topic](**fields)
                message.header.stamp, message.header.frame_id = stamp, f"{name}/optical".strip("/")
                if not {topic, name} & self.left_out:
                    self._topics[name, topic].publish(message)
        self.world.pause(0.07)
        if "tf" not in self.left_out:
            pose = self.odometry @ self.base
            self._tf.publish(
                transform_message("odom", "base_link", pose[:3, :3], pose[:3, 3], stamp)
            )

    def hold_still(self):
        """Send the pose alone for as long as no frame is sent."""
        from fuses_ros.ros.tools.transforms import transform_message

        def send():
            if (now := self.world.node.get_clock().now()).nanoseconds > self._sent_ns + 10**9:
                pose = self.odometry @ self.base
                self._tf.publish(
                    transform_message("odom", "base_link", pose[:3, :3], pose[:3, 3], now.to_msg())
                )

        self.world.node.create_timer(0.1, send)

    def until(self, condition, seconds=90):
        return self.world.until(lambda: self.send() or condition(), seconds)

    def sees(self, condition):
        """Wait for a grid that meets a condition."""
        self.grids = []
        return self.until(lambda: self.grids and condition(grid_of(self.grids[-1])))

    def told(self, level, text):
        def fits(report):
            (status,) = report.status
            return (
                status.name == "/fuses_map: map"
                and status.level[0] == level
                and text in status.message
            )

        self.reports.clear()
        self.until(lambda: any(map(fits, self.reports)))

    def falls_silent(self):
        count = len(self.alive)
        for _ in range(6):
            self.send()
        return len(self.alive) == count
