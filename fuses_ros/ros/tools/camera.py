"""A camera node: plays a video, a folder, a webcam or a bag's image topic."""

from __future__ import annotations

import importlib.util
import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from ..._support.wording import counted
from ...media.sources import Frame, Synthetic, open_source
from ...media.synthetic.lidar import ABOVE_CAMERA_M
from ...settings import CameraSettings, SensorSettings
from .. import DEMO_BASE, DEMO_FRAME, DEMO_ODOM, parameters
from ..health.status import OK
from ..messages import camera_info_message, cloud_message, diagnostic_message, image_message
from ..parameters import QOS_OVERRIDES
from .transforms import StaticTransform, ground_pose, transform_message

CLOCK_PERIOD = 0.025  # as `ros2 bag play --clock`
DISCOVERY_SECONDS = 1.0  # a subscriber that we have discovered needs time to discover us
# A frame that follows a late one waits at least this share of their gap in the recording. In a
# burst, a subscriber that keeps only the newest frame would drop the others.
MIN_GAP_SHARE = 0.75


class CameraNode(Node):
    """Plays on a thread of its own, and is `finished` at the end of its source."""

    def __init__(self, **options: Any):
        super().__init__("camera", **options)
        self.finished, self.failure = False, ""
        self._settings: CameraSettings = parameters.declare(self, CameraSettings)
        parameters.warn_of_misspellings(self)
        sensor = SensorSettings(depth_scale=self._settings.depth_scale)
        self._source = open_source(
            self._settings.source, self._settings.topic or None, None, sensor
        )
        self._images = self.create_publisher(
            Image, "image", 5, qos_overriding_options=QOS_OVERRIDES
        )
        if self._source.has_depth:
            self._depth = self.create_publisher(Image, "depth", 5)
            self._info = self.create_publisher(CameraInfo, "camera_info", 5)
        self._poses: Any = None
        self._sweeps: Any = None
        if self._source.camera_height and importlib.util.find_spec("tf2_msgs"):
            axes, origin = ground_pose(np.array([0.0, -1.0, 0.0]), self._source.camera_height)
            self._mount = StaticTransform(self)
            self._mount.publish(DEMO_FRAME, self._settings.frame_id, axes.T, -axes.T @ origin)
            self._base = StaticTransform(self)
            self._base.publish(DEMO_BASE, DEMO_FRAME, np.eye(3), np.zeros(3))
            self._poses = self.create_publisher(
                importlib.import_module("tf2_msgs.msg").TFMessage, "/tf", 100
            )
            self._sweeps = self.create_publisher(PointCloud2, "lidar", 5)
            self._mast = StaticTransform(self)
            top = np.array([0, 0, self._source.camera_height + ABOVE_CAMERA_M])
            self._mast.publish(DEMO_BASE, f"{self._settings.frame_id}_lidar", np.eye(3), top)
        self._stats = self.create_publisher(DiagnosticArray, "~/stats", 1)
        self._time = self.create_publisher(Clock, "/clock", 10) if self._settings.clock else None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="fuses_camera", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(3)

    def _run(self) -> None:
        try:
            self._await_subscribers()
            self._play()
        except Exception as error:
            self.failure = str(error) or type(error).__name__
            self.get_logger().error(self.failure)
        self.finished = True

    def _await_subscribers(self) -> None:
        if self._settings.wait_for_subscribers:
            while self._images.get_subscription_count() < self._settings.wait_for_subscribers:
                if self._stop.wait(0.05):
                    return
            self._stop.wait(DISCOVERY_SECONDS)

    def _frames(self) -> Iterator[tuple[Frame, int, float]]:
        """Each frame, its time in the recording, and the seconds from the one before it."""
        settings, source = self._settings, self._source
        period = 1 / (settings.rate or source.rate)
        while True:
            previous, told = None, 0
            for index, frame in enumerate(source):
                if frame.stamp_ns is not None and frame.time_ns:
                    now = frame.time_ns
                elif frame.time_ns is not None and not settings.rate:
                    now = frame.time_ns + round(period * 1e9)  # a clock at 0 has not begun
                else:
                    now = round((index + 1) * period * 1e9)
                gap = period if previous is None or settings.rate else max(now - previous, 0) / 1e9
                yield frame, now, 0.0 if source.live and not settings.rate else gap / settings.speed
                previous, told = now, self._tell_problems(told)
            self._tell_problems(told)
            for remark in source.remarks():
                self.get_logger().info(remark)
            for told_of in (source.problems, source.notes, source.depth_faults):
                told_of.clear()
            if previous is None:
                raise ValueError(f"{settings.source}: no frame could be read")
            if not settings.loop:
                return

    def _tell_problems(self, told: int) -> int:
        for problem in self._source.problems[told:]:
            self.get_logger().warning(problem)
        return len(self._source.problems)

    def _play(self) -> None:
        due = sent = time.monotonic()
        clock, count = None, 0
        for frame, now, gap in itertools.islice(self._frames(), self._settings.max_frames or None):
            due = max(due + gap, sent + MIN_GAP_SHARE * gap)
            self._wait_until(due, clock, now)
            if self._stop.is_set():
                return
            self._tick(clock := now)
            header, sent = self._header(frame, now), time.monotonic()
            self._publish(frame, header)
            count += 1
        name, played = self.get_fully_qualified_name(), {"played": str(count)}
        self._stats.publish(diagnostic_message(Header(), name, OK, "finished", played))
        with suppress(NotImplementedError):  # not every middleware has it
            self._images.wait_for_all_acked(Duration(seconds=2))
        self._stop.wait(DISCOVERY_SECONDS)
        self.get_logger().info(f"played {counted(count)}")

    def _wait_until(self, due: float, first_ns: int | None, last_ns: int) -> None:
        """Sleep until `due` on the monotonic clock, while /clock runs from one time to the next."""
        begun = time.monotonic()
        while (left := due - time.monotonic()) > 0 and not self._stop.wait(min(left, CLOCK_PERIOD)):
            if first_ns is not None and last_ns > first_ns:
                share = min((time.monotonic() - begun) / (due - begun), 1)
                self._tick(first_ns + round((last_ns - first_ns) * share))

    def _publish(self, frame: Frame, header: Header) -> None:
        """The image comes after its depth, so that a subscriber never waits for that."""
        if self._poses and (pose := frame.pose) is not None:
            self._poses.publish(
                transform_message(DEMO_ODOM, DEMO_BASE, pose[:3, :3], pose[:3, 3], header.stamp)
            )
        if frame.intrinsics:
            self._info.publish(camera_info_message(header, frame.intrinsics, frame.bgr.shape))
        if frame.depth is not None and self._depth.get_subscription_count():
            kind, encoding = (
                (np.float32, "32FC1") if frame.depth.dtype.kind == "f" else (np.uint16, "16UC1")
            )
            self._depth.publish(image_message(header, frame.depth.astype(kind), encoding))
        self._images.publish(image_message(header, frame.bgr, "bgr8"))
        if (
            isinstance(self._source, Synthetic)
            and self._sweeps
            and self._sweeps.get_subscription_count()
        ):
            header = Header(stamp=header.stamp, frame_id=f"{header.frame_id}_lidar")
            self._sweeps.publish(cloud_message(header, self._source.sweep(frame)))

    def _tick(self, nanoseconds: int) -> None:
        if self._time:
            self._time.publish(Clock(clock=Time(nanoseconds=nanoseconds).to_msg()))

    def _header(self, frame: Frame, now: int) -> Header:
        if frame.stamp_ns is not None:
            return Header(
                stamp=Time(nanoseconds=frame.stamp_ns or now).to_msg(), frame_id=frame.frame_id
            )
        stamp = Time(nanoseconds=now) if self._time else self.get_clock().now()
        return Header(stamp=stamp.to_msg(), frame_id=self._settings.frame_id)
