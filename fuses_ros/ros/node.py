"""The segmentation node. It only moves messages: the work is the `Segmenter`'s."""

from __future__ import annotations

import dataclasses
import os
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_msgs.msg import Header

from .._kernels.progress import compile_progress
from .._support.declaration import checked, declared
from ..mapping.maker import warm_up_clouds
from ..mapping.roles import class_roles
from ..media.codecs.encodings import Decoder
from ..media.depth.pairing import Stamped
from ..media.frames import FrameClock
from ..settings import NodeSettings, Settings
from ..settings.files import known_settings
from ..vision.render.outputs import as_text
from ..vision.result import BLANK_IMAGE
from ..vision.segmenter import Segmenter
from ..vision.stream.schedule import Interrupted, wait_for_networks
from . import READY, parameters
from .bridge import find_converter
from .clouds import CloudOutput
from .health.losses import Losses
from .health.silence import Silence
from .health.status import ERROR, OK, STALE, WARN, Health
from .health.throttle import Throttle
from .inputs.depth import DepthInput, stamped
from .inputs.images import ImageSubscription, input_topic
from .messages import diagnostic_message
from .publishers import Publishers
from .worker import NewestOnlyWorker

THROTTLE_SECONDS = 5.0
FOLLOW_SECONDS = 0.1  # between two looks at what the publishers offer
PATIENCE_SECONDS = 3.0  # for the last frame at exit; launch sends SIGTERM after five
_FILES = ("model", "mask")  # which are read again whenever they are set
_CLASS_LISTS = ("drivable_classes", "obstacle_classes")
SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


class FusesNode(LifecycleNode):
    """Configuring loads and warms the model; activating subscribes."""

    def __init__(self, **options: Any):
        super().__init__("fuses", **options)
        self.finished, self.failure, self._finalized = False, "", False
        self._settings: Settings = parameters.declare(self, Settings)
        self._options: NodeSettings = parameters.declare(self, NodeSettings)
        parameters.warn_of_misspellings(self, known_settings())
        parameters.warn_of_other_sections(self)
        parameters.set_first(self, "model")
        self.add_on_set_parameters_callback(self._on_parameters)
        self._segmenter: Segmenter | None = None
        self._working_with: Segmenter | None = None  # by the worker, on its latest frame
        self._is_blank = False  # whether the last frame's image was
        self._is_waiting = False  # whether that frame gave way to a newer one
        self._worker: NewestOnlyWorker[tuple[Stamped, float]] | None = None
        self._input: ImageSubscription | None = None
        self._topic = input_topic(self, self._options)
        self._frame_log, self._health_log = (
            Throttle(THROTTLE_SECONDS),
            Throttle(2 * THROTTLE_SECONDS),
        )
        self._converter, note = find_converter()
        self.get_logger().info(note)
        self._health, self._out = Health(), Publishers(self)
        self._losses, self._loading, self._swapping = Losses(), "", threading.Lock()
        self._last_frame: np.ndarray | None = None  # that was labelled
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # On the steady clock, so that health is still told while a bag is paused.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(FOLLOW_SECONDS, self._follow_publishers, clock=steady)
        self.create_timer(1.0, self._report_health, clock=steady)
        if self._options.autostart:
            self.finished = (
                self.trigger_configure() != SUCCESS or self.trigger_activate() != SUCCESS
            )
        else:
            self.get_logger().info("unconfigured: autostart is false, so it waits to be activated")

    def on_configure(self, state: Any) -> Any:
        def configure() -> None:
            segmenter = Segmenter(**dataclasses.asdict(self._settings))
            Decoder().configure(self._options)
            _check_classes(self._options, segmenter)
            self._install(segmenter, self._options)

        self.get_logger().info("warming up")
        return self._attempt("configure", configure)

    def on_activate(self, state: Any) -> Any:
        return self._attempt("activate", self._subscribe)

    def on_deactivate(self, state: Any) -> Any:
        self._unsubscribe()
        return SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self._unsubscribe()
        self._segmenter = None
        return SUCCESS

    on_error = on_cleanup

    def on_shutdown(self, state: Any) -> Any:
        self._finalized = True
        return self.on_cleanup(state)

    def close(self) -> None:
        self._stop_waiting()
        ended = not self._worker or self._worker.close(PATIENCE_SECONDS / 2)
        if not (ended and wait_for_networks(PATIENCE_SECONDS / 2)):
            os._exit(0)  # nothing interrupts a network that is running

    def _stop_waiting(self) -> None:
        """Or the worker might wait for a slow network."""
        for segmenter in filter(None, (self._segmenter, self._working_with)):
            segmenter.stream.close()

    def _attempt(self, transition: str, action: Any) -> Any:
        try:
            action()
        except Exception as error:  # rclpy would swallow it without a word
            self.failure = f"cannot {transition}: {error}"
            self.get_logger().error(self.failure)
            return FAILURE
        self.failure = ""
        return SUCCESS

    def _install(self, segmenter: Segmenter, options: NodeSettings) -> None:
        """Make a segmenter the current one, once it has proved to work."""
        with compile_progress(lambda line: self.get_logger().info(line)):
            segmenter.warm_up(self._options.use_depth)
            if self._options.use_depth:
                warm_up_clouds(segmenter)
        if self._segmenter is None or self._segmenter.network is not segmenter.network:
            if self._last_frame is not None and not segmenter.network.has_fixed_size:
                segmenter.network_scores(self._last_frame)  # which builds an accelerator's engine
            self.get_logger().info(
                f"loaded {segmenter.network.path.name}: {len(segmenter.classes)} classes"
            )
            if segmenter.network.guesses:
                self.get_logger().warning(segmenter.network.guesses)
            self._out.classes(segmenter.classes)
        with self._swapping:  # the options may name the new model's classes
            self._segmenter, self._options, working = segmenter, options, self._working_with
        self._out.describe(segmenter, options, self._topic)
        if working and working.network is not segmenter.network:
            working.stream.close()  # a frame that waits for the old network is dropped

    def _subscribe(self) -> None:
        self._depth = DepthInput(self, lambda: self._options, self._out.camera_info, self._defer)
        self._clouds = CloudOutput(self, self._out, self._depth, self._options.use_depth)
        self._frame_clock = FrameClock()
        self._input = ImageSubscription(
            self, self._options, self._on_image, self._health.count_lost
        )
        self._silence = Silence(self, self._input.subscription)
        self._silence.poll(self._health.received)
        self._decoder = Decoder(self._options.max_pixels, self._converter)
        self._health.restart()
        self._losses = Losses()
        self._worker = NewestOnlyWorker(
            self._process, lambda: self._health.count("dropped"), self._options.queue_size
        )
        self.get_logger().info(f"{READY} {self._input.topic}")

    def _unsubscribe(self) -> None:
        if self._input and self._worker and self._segmenter:
            self._input.close()
            self._depth.close()
            self._clouds.close()
            self._silence.close()
            self._stop_waiting()
            self._worker.close()
            self._segmenter = self._segmenter.with_settings()
        self._worker = self._input = self._working_with = None

    def _follow_publishers(self) -> None:
        self._losses.tick()
        if self._input:
            self._input.follow()
            self._depth.follow()
            self._clouds.follow()
            self._silence.subscription = self._input.subscription

    def _on_image(self, message: Any) -> None:
        if self._worker:
            self._health.count("received")
            image = stamped(message)
            now = self.get_clock().now().nanoseconds or image.time_ns  # sim time may not have begun
            seconds = self._frame_clock(image.stamp_ns, now) / 1e9
            self._losses.message_bytes = len(message.data)
            self._worker.submit((image, seconds))
            if self._working_with and self._options.queue_size == 1:
                self._working_with.stream.interrupt(image.time_ns / 1e9, seconds)

    def _defer(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception:
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=10)

        if worker := self._worker:
            worker.defer(guarded)

    def _take_segmenter(self) -> tuple[Segmenter, NodeSettings]:
        """For the worker's next frame.

        A new one has no past, and must wait for the network. So that a stream of changes leaves
        some frames labelled, one that is still waiting is not replaced by one of the same network.
        """
        with self._swapping:
            old, new, options = self._working_with, self._segmenter, self._options
            assert new
            if old and old.network is new.network and self._is_waiting:
                new = old
            self._working_with, self._is_waiting = new, False
        if old and old is not new:
            old.stream.close()
        return new, options

    def _process(self, item: tuple[Stamped, float]) -> None:
        """Segment and publish an image, which has a time in seconds, on the worker's thread."""
        (image, seconds), began = item, time.perf_counter()
        message, arrived = image.message, image.time_ns / 1e9
        (segmenter, options), header = self._take_segmenter(), message.header
        try:
            self._decoder.max_pixels = options.max_pixels
            bgr = self._decoder.configure(options)(message)
            depth, intrinsics, problem = self._depth.take(image, bgr.shape)
            due_from = arrived if options.queue_size == 1 else None  # a queue has no hurry
            result = segmenter(
                bgr, seconds, depth=depth, intrinsics=intrinsics, arrived=due_from, tag=header
            )
            self._out.images(header, bgr, result, segmenter, options)
            if info := self._depth.info_for(image):
                self._out.camera_info(info, header)
            self._clouds.add(image, result, segmenter, options, problem)
        except Interrupted as interruption:
            self._is_waiting = True
            self._health.count("dropped", cause=interruption.reason)
            return
        except Exception as error:
            self._reject(error)
            return
        ended, solution, self._last_frame = time.perf_counter(), result.solution, bgr
        self._is_blank = result.is_blank
        if result.network_error:
            self._health.count_failed_run(result.network_error)
            if self._frame_log.allows(result.network_error):
                self.get_logger().warning(f"the network failed on a frame: {result.network_error}")
        times = {
            "node_ms": round((ended - began) * 1e3, 3),
            "latency_ms": round((ended - arrived) * 1e3, 3),
        }
        counts = self._health.count(
            "published",
            times["latency_ms"],
            solution.status == "budget",
            solution.relative_gap,
            result.waited_because,
            result.evidence_age_ms,
        )
        self._out.stats(header, result, {**times, **counts})

    def _reject(self, error: Exception) -> None:
        cause = str(error) or type(error).__name__
        self._health.count("rejected", cause=cause)
        if not self._frame_log.allows(cause):
            return
        if isinstance(error, ValueError):
            self.get_logger().warning(f"skipped a frame on {self._topic}: {error}")
        else:
            self.get_logger().error(
                f"failed on a frame on {self._topic}:\n{traceback.format_exc()}"
            )

    def _on_parameters(self, changes: Sequence[Any]) -> SetParametersResult:
        def among(settings_class: Any) -> dict[str, Any]:
            return checked(
                settings_class,
                {p.name: p.value for p in changes if p.name in declared(settings_class)},
            )

        try:
            if unset := [change.name for change in changes if change.value is None]:
                raise ValueError(f"{unset[0]} must have a value")
            pipeline = {
                name: value
                for name, value in among(Settings).items()
                if value != getattr(self._settings, name) or (value and name in _FILES)
            }
            options = dataclasses.replace(self._options, **among(NodeSettings))
            if "model" in pipeline:
                self._loading = f"loading {pipeline['model'] or 'the bundled model'}"
            changed = (
                self._segmenter.with_settings(**pipeline) if pipeline and self._segmenter else None
            )
            Decoder().configure(options)
            # A new model is taken whatever classes the old one had. Health then asks for its own.
            if any(change.name in _CLASS_LISTS for change in changes):
                _check_classes(
                    options, changed or self._segmenter, "; to change the model, set it first"
                )
            if changed:
                self._install(changed, options)
            elif self._segmenter and options != self._options:
                self._out.describe(self._segmenter, options, self._topic)
        except Exception as error:  # whatever it was, the old segmenter goes on
            self.get_logger().warning(f"kept the old parameters: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        finally:
            self._loading = ""
        self._settings = dataclasses.replace(self._settings, **pipeline)
        self._options = options
        return SetParametersResult(successful=True)

    def _report_health(self) -> None:
        source = self._input
        self._losses.tick()
        if source and self._losses.has_stalled(FOLLOW_SECONDS):
            return  # images may be waiting in the queue, and silence would be blamed on the camera
        if source:
            self._silence.poll(self._health.received)
        working = self._working_with
        waiting = working.stream.waiting_because if working else ""
        depth = self._depth.report(self._losses) if source else (0.0, "")
        findings = self._clouds.report(depth[1], self._options) if source else []
        if source and self._is_blank and not any(BLANK_IMAGE in text for _, text in findings):
            findings.append((WARN, BLANK_IMAGE))
        report = self._health.report(
            self._options,
            waiting,
            depth,
            lambda: self._losses.explain(source) if source else "",
            findings,
        )
        level, text, values = report
        values.update(self._clouds.values() if source else {})
        faults = [text for _, text in findings]
        if depth[0] > self._options.warn_no_depth and not any(depth[1] in one for one in faults):
            faults.append(depth[1])
        for fault in filter(self._health_log.allows, faults):
            self.get_logger().warning(fault)
        if source is None:
            idle = "finalized" if self._finalized else "unconfigured"
            if self._segmenter:
                idle = "inactive"
            level, text = (ERROR, self.failure) if self.failure else (OK, idle)
        elif level == STALE:
            text += f": {self._silence.explain(lambda: self._losses.cure(source))}"
            if self._health_log.allows(text):
                self.get_logger().warning(text)
        elif report.lost_share > self._options.warn_lost and self._health_log.allows("losses"):
            self.get_logger().warning(text)
        text = "; ".join(filter(None, (text, self._loading)))
        values.update(topic=self._topic, publishers=self.count_publishers(self._topic))
        header, name = (
            Header(stamp=self.get_clock().now().to_msg()),
            self.get_fully_qualified_name(),
        )
        self._diagnostics.publish(
            diagnostic_message(header, f"{name}: segmentation", level, text, as_text(values))
        )


def _check_classes(options: NodeSettings, segmenter: Segmenter | None, advice: str = "") -> None:
    """Raise a ValueError if the lists of classes contradict each other or the model."""
    try:
        if segmenter:
            class_roles(segmenter.classes, options)
    except ValueError as error:
        raise ValueError(f"{error}{advice}") from None
