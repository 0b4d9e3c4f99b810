"""The map node. It only moves messages: the work is the `Mapper`'s."""

from __future__ import annotations

import dataclasses
import itertools
import math
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from .._kernels.progress import compile_progress
from .._support.declaration import checked, declared
from .._support.files import staged
from ..geometry.transforms import TransformNotYet
from ..mapping.grid.classes import ClassTable
from ..mapping.grid.files import write_map
from ..mapping.grid.mapper import Mapper
from ..mapping.grid.odometry import find_poses
from ..mapping.grid.warming import warm_up_map
from ..mapping.lidar.feed import LidarFeed
from ..mapping.lidar.pairing import Image
from ..media.codecs.clouds import decode_sweep, warm_up_sweeps
from ..settings import MapNodeSettings, ground_costs
from ..settings.files import known_settings
from ..vision.render.outputs import as_text
from . import parameters
from .health.map import FRESH_SECONDS, MapHealth
from .health.status import ERROR, OK
from .health.throttle import Throttle
from .inputs.labels import LabelInput, LabelledFrame, segmentation_nodes
from .inputs.lidar import LidarInput
from .inputs.transforms import TransformInput
from .map_publishers import MapPublishers
from .messages import diagnostic_message

PUBLISH_SECONDS = 0.19  # between two grids; a costmap takes five a second
RETRY_SECONDS, TRANSFORM_WAIT_SECONDS = 0.05, 0.8  # for a frame whose transforms have not come
QUIET_SECONDS = 10.0  # after the start, in which a camera that is not up yet is not logged


class MapNode(Node):
    """All its work is on the executor's thread."""

    def __init__(self, **options: Any):
        super().__init__("fuses_map", **options)
        self.finished, self.failure = False, ""
        self._settings: MapNodeSettings = parameters.declare(self, MapNodeSettings)
        parameters.warn_of_misspellings(self, known_settings())
        self._mapper = Mapper(self._settings, self._settings.map_size)
        with compile_progress(lambda line: self.get_logger().info(line)):
            warm_up_map()
            warm_up_sweeps()
        self._out, self._health, self._log = MapPublishers(self), MapHealth(), Throttle(10.0)
        self._transforms = TransformInput(self, needs_moving=True)
        self._cameras: dict[str, LabelInput] = {}
        self._lidar = LidarInput(self, self._settings.require_lidar, self._on_sweep)
        self._sweeps, self._malformed = LidarFeed(self._mapper, self._transforms.buffer), 0
        self._lock = threading.Lock()  # parameters are set on another thread
        self._started, self._published_at = time.monotonic(), -math.inf
        self._unpublished: Any = None  # the stamp of a frame that no grid has shown yet
        self._output_fault = ""
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(Trigger, "~/save", self._save)
        self.create_service(Trigger, "~/clear", self._clear)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(RETRY_SECONDS, self._work, clock=steady)
        self.create_timer(0.25, self._find_sensors, clock=steady)
        self.create_timer(1.0, self._report_health, clock=steady)
        self._find_sensors()
        self.get_logger().info(f"mapping in {self._settings.map_frame}")

    def close(self) -> None:
        """It holds nothing."""

    def _find_sensors(self) -> None:
        """One that has been found is needed from then on, or its death would go unnoticed."""
        named = [self.resolve_topic_name(name) for name in self._settings.cameras]
        for name in set(named or segmentation_nodes(self)) - set(self._cameras):
            self._cameras[name] = LabelInput(self, name, self._work)
        self._lidar.follow()
        self._expect_sensors()
        self._out.follow()

    def _expect_sensors(self) -> None:
        self._health.expect(self._cameras, self._lidar.topic if self._lidar.is_needed else "")
        self._sweeps.images.expect(self._cameras)

    def _on_sweep(self, message: Any, time_ns: int) -> None:
        try:
            sweep, cloud = decode_sweep(message, time_ns)
        except ValueError as error:
            self._malformed += 1
            self._health.refuse(self._lidar.topic, f"it is malformed: {error}")
            return
        self._sweeps.add(sweep, (message.header, cloud))
        self._work()

    def _work(self) -> None:
        with self._lock:
            for camera in self._cameras.values():
                while camera.ready and self._try_frame(camera, camera.ready[0]):
                    camera.ready.popleft()
            self._feed_sweeps()
            if self._unpublished and time.monotonic() > self._published_at + PUBLISH_SECONDS:
                self._publish(self._unpublished)

    def _try_frame(self, camera: LabelInput, frame: LabelledFrame) -> bool:
        """Whether it is done with. If not, its transforms may yet come."""
        assert camera.description
        described, header = camera.description.camera, frame.parts["labels"].header
        settings = self._as_described(self._settings)
        if settings != self._mapper.settings:
            self._mapper.configure(settings)
        try:
            frames = settings.map_frame, settings.base_frame
            view = camera.view(frame)
            if self._lidar.is_needed:
                self._sweeps.images.add(Image(described, view, header.frame_id))
            poses = find_poses(self._transforms.buffer, header.frame_id, frame.when, *frames)
            update = self._mapper.update(described, view, poses)
        except Exception as error:  # whatever it was, health must tell it
            waited = (time.perf_counter_ns() - frame.when.time_ns) / 1e9
            may_wait = waited < TRANSFORM_WAIT_SECONDS and len(camera.ready) < (
                camera.ready.maxlen or 0
            )
            if isinstance(error, TransformNotYet) and may_wait:
                return False
            self._health.refuse(camera.name, str(error) or type(error).__name__)
            return True
        if update:
            self._tell_restart(update.restart)
            self._health.use(camera.name)
            self._unpublished = header.stamp
            self._out.stats(header, {"camera": camera.name, **update.stats()})
        return True

    def _feed_sweeps(self) -> None:
        topic = self._lidar.topic
        try:
            for fed in self._sweeps.done(time.perf_counter_ns()):
                header, cloud = fed.source
                self._out.lidar_points(header, cloud, fed, self._mapper.classes.colors)
                self._out.stats(header, {"lidar": topic, **fed.stats()})
                self._tell_restart(fed.update.restart)
                if fed.doubt:
                    self._health.note(f"{topic}: {fed.doubt}")
                if fed.refusal:
                    self._health.refuse(topic, fed.refusal)
                else:
                    self._health.use(topic)
        except Exception as error:  # whatever it was, health must tell it
            self._health.refuse(topic, str(error) or type(error).__name__)

    def _tell_restart(self, cause: str) -> None:
        if cause:
            self._health.note(f"the map was cleared, since {cause}")
            self._published_at = -math.inf

    def _as_described(self, settings: MapNodeSettings) -> MapNodeSettings:
        """What it leaves empty is the segmentation nodes'."""
        described = filter(None, (camera.description for camera in self._cameras.values()))
        sensors = [one.camera.sensor for one in described]
        names = dict.fromkeys(name for sensor in sensors for name in sensor.drivable_classes)
        frames = [settings.base_frame, *(sensor.base_frame for sensor in sensors)]
        return dataclasses.replace(
            settings,
            drivable_classes=settings.drivable_classes or tuple(names),
            base_frame=next(filter(None, frames), ""),
        )

    def _publish(self, stamp: Any) -> None:
        is_news, self._unpublished, self._published_at = self._unpublished, None, time.monotonic()
        try:
            self._out.grids(self._mapper.snapshot(), stamp, self._transforms.buffer)
        except ValueError as error:
            self._output_fault = str(error)
            return
        self._output_fault = ""
        if is_news and not self._health.blind():
            self._out.alive(self._mapper.frame, stamp)

    def _save(self, request: Any, response: Any) -> Any:
        first = Path(self._settings.output).expanduser().absolute()
        names = (first.with_name(f"{first.name}_{number}") for number in itertools.count(2))
        try:
            folder = next(
                name
                for name in itertools.chain([first], names)
                if not name.exists() or (name.is_dir() and not any(name.iterdir()))
            )
            with self._lock:
                snapshot, errors = self._mapper.whole(), self._mapper.pitch_errors()
            if snapshot.is_empty:
                raise ValueError("nothing has been mapped yet")
            with staged(folder) as draft:
                write_map(draft, snapshot, {"frames": self._health.used, "pitch_errors": errors})
            response.success, response.message = True, str(folder)
        except (ValueError, OSError) as error:
            response.success, response.message = False, str(error)
        return response

    def _clear(self, request: Any, response: Any) -> Any:
        """It also forgets the sensors that it had found, and that have gone."""
        with self._lock:
            self._mapper.clear()
            gone = set(self._cameras) - set(segmentation_nodes(self))
            for name in () if self._settings.cameras else gone:
                self._cameras.pop(name).close()
            self._lidar.forget()
            self._expect_sensors()
            self._unpublished = None
            self._publish(self.get_clock().now().to_msg())
        response.success = True
        return response

    def _on_parameters(self, changes: Sequence[Any]) -> SetParametersResult:
        try:
            if unset := [change.name for change in changes if change.value is None]:
                raise ValueError(f"{unset[0]} must have a value")
            given = {p.name: p.value for p in changes if p.name in declared(MapNodeSettings)}
            settings = dataclasses.replace(self._settings, **checked(MapNodeSettings, given))
            ground_costs(settings.ground_costs)
            with self._lock:
                old, trial = self._mapper.classes, ClassTable(self._as_described(settings))
                trial.numbers_of(old.names, old.colors)
                if old.names and trial.problem and not old.problem:
                    raise ValueError(trial.problem)
                self._settings = settings
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _report_health(self) -> None:
        with self._lock:
            doubts, errors = self._mapper.doubts(), self._mapper.pitch_errors()
        now = time.monotonic()
        why_silent = {
            name: "its stamps stand still, or its transforms come late"
            if camera.completed_at > now - FRESH_SECONDS
            else camera.why_silent(FRESH_SECONDS)
            for name, camera in self._cameras.items()
        }
        why_silent[self._lidar.topic] = self._lidar.why_silent()
        level, text = self._health.report(why_silent, doubts)
        if self._output_fault:
            level, text = ERROR, "; ".join([self._output_fault, *([text] if level != OK else [])])
        has_begun = self._health.used or now > self._started + QUIET_SECONDS
        if level != OK and has_begun and self._log.allows(text):
            self.get_logger().warning(text)
        values = {"frames": self._health.used, "refused": self._health.refused}
        if self._lidar.is_needed:
            values |= {"sweeps": self._health.sweeps, "malformed": self._malformed}
        shown = as_text(values) | {
            f"pitch_error {name}": f"{degrees:.2f}" for name, degrees in errors.items()
        }
        header, name = (
            Header(stamp=self.get_clock().now().to_msg()),
            self.get_fully_qualified_name(),
        )
        self._diagnostics.publish(diagnostic_message(header, f"{name}: map", level, text, shown))
