"""The evidence for each frame: the network's own answer, or an earlier one carried to it."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple, Protocol

import numpy as np

from ...settings import Settings
from ..frame import Sizes
from ..grid.scores import CostGrid
from ..network.priority import CoreSharing
from ..potentials.steadiness import LastLabels
from ..timing import Timings
from . import temporal
from .reasons import WaitReason
from .schedule import Answer, Interrupted, Schedule, StreamFrame
from .student import Student
from .track import Track

PUBLISHING_SECONDS = 0.002  # of the deadline, kept for sending the labels


class Evidence(NamedTuple):
    costs: CostGrid  # to label the frame by, the past's included
    own: CostGrid  # to take confidence from
    answer: Answer  # the newest, which may be for an earlier frame
    is_new: bool = True  # whether no earlier frame has used that answer
    age_ms: float = 0.0
    trust: np.ndarray | None = None  # in the flow that it came along, over the whole frame
    due: float = math.inf  # when the labels are, by `time.perf_counter`
    waited_because: str = ""  # why nothing could be carried to a frame that has a deadline
    last: LastLabels | None = None  # which this frame's labels should stay near
    network_error: str = ""  # of an earlier frame's run, if one failed since the last evidence


class EvidenceSource(Protocol):
    """Gives each frame its evidence: `Stills` or a `Stream`."""

    schedule: Schedule
    waiting_because: str  # why the frame in hand waits for the network, past its deadline

    def observe(
        self, frame: StreamFrame, image: Sizes, timings: Timings
    ) -> AbstractContextManager[None]:
        """Start the network on a frame and measure its motion. Work on the frame in the block."""

    def evidence(
        self, frame: StreamFrame, timings: Timings, hidden: np.ndarray | None = None
    ) -> Evidence:
        """The costs to label the frame by. It waits for the network if it has to.

        `hidden` are the frame's features for the student, without which that adds nothing.
        """

    def remember(self, labels: np.ndarray) -> None:
        """Take the frame's labels, (height, width), which the next frame's should stay near."""

    def reset(self) -> None:
        """Forget the past frames."""

    def interrupt(self, arrived: float, stamp: float | None = None) -> None:
        """Say that a frame has come at this time. One that came earlier may then stop waiting."""

    def close(self) -> None:
        """From any thread: make each frame that waits for the network raise `Interrupted`."""


class Stills:
    """Each frame waits for the network, and nothing is carried."""

    def __init__(self, schedule: Schedule):
        self.schedule, self.waiting_because = schedule, ""

    @contextmanager
    def observe(self, frame: StreamFrame, image: Sizes, timings: Timings) -> Iterator[None]:
        self.begin(frame)
        yield

    def begin(self, frame: StreamFrame) -> None:
        self.schedule.ask(frame)

    def track(self, frame: StreamFrame, image: Sizes) -> None:
        """Stills have no motion."""

    def evidence(
        self, frame: StreamFrame, timings: Timings, hidden: np.ndarray | None = None
    ) -> Evidence:
        answer = self.schedule.own_answer(frame)
        return Evidence(answer.grid, answer.grid, answer)

    def remember(self, labels: np.ndarray) -> None:
        """Stills have no memory."""

    def reset(self) -> None:
        """Stills have no past."""

    def interrupt(self, arrived: float, stamp: float | None = None) -> None:
        """Stills always wait."""

    def close(self) -> None:
        self.schedule.close()


class Stream:
    """Keeps the costs of the last frame that the network saw, merged with those before it.

    They stay on that frame's grid. The flow is composed back to it and they are warped once for
    each later frame, since warping them from frame to frame would blur them away.
    """

    def __init__(self, schedule: Schedule, settings: Settings, sharing: CoreSharing | None = None):
        self.schedule, self.waiting_because = schedule, ""
        self._sharing = sharing or CoreSharing(lambda: None)
        self._settings, self._deadline = settings, settings.deadline_ms / 1e3
        self._weight = temporal.past_share(settings.temporal_weight) if settings.temporal else 0.0
        self._postprocess_seconds: deque[float] = deque([0.0], maxlen=5)  # after the evidence
        self._newest: tuple[float, float | None] = -math.inf, None  # a frame's arrival and stamp
        self.reset()

    def reset(self) -> None:
        self.schedule.stop()
        self._track = Track(self._settings.temporal_max_gap)
        self._answer: Answer | None = None
        self._costs: CostGrid | None = None
        self._student = Student()
        self._scene_start = 0  # the number of the scene's first frame
        self._frames_since_request, self._wait_reason = math.inf, WaitReason.NONE
        self._waits_for_own = False  # the scene's first frame must not give way to a newer one
        self._last_began_scene = False  # the frame before this one was the first of a scene
        self._carried = False  # the newest frame has the evidence of an earlier one
        self._failing = False  # the network's last run failed
        self._error, self._fell_behind = "", False
        self._labels: np.ndarray | None = None  # of the newest frame, once it has them
        self._last_labels: np.ndarray | None = None  # of the frame before it

    def interrupt(self, arrived: float, stamp: float | None = None) -> None:
        self._newest = arrived, stamp
        self.schedule.wake()

    def close(self) -> None:
        self.schedule.close()

    @contextmanager
    def observe(self, frame: StreamFrame, image: Sizes, timings: Timings) -> Iterator[None]:
        try:
            self.begin(frame)
            with timings.stage("flow"):
                self.track(frame, image)
            yield
        finally:
            self._sharing.release()

    def begin(self, frame: StreamFrame) -> None:
        self._frames_since_request += 1
        if self._frames_since_request >= self._settings.network_every:
            self._request(frame)
        self._claim_core()

    def track(self, frame: StreamFrame, image: Sizes) -> None:
        self._last_labels, self._labels = self._labels, None
        fell_behind, self._fell_behind = self._fell_behind, False
        if reason := self._track.add(frame, image):
            if reason is WaitReason.TIME_JUMPED and fell_behind and self._is_too_old_for(frame):
                reason = WaitReason.TOO_OLD  # the camera went on, and the gap is the network's
            # After consecutive cuts, wait for this frame's own result.
            unanswered = self._scene_start > 0 and self._answer is None
            self._waits_for_own = unanswered or (
                reason is WaitReason.CUT and self._last_began_scene
            )
            self._scene_start, self._wait_reason = frame.number, reason
            self._answer = self._costs = None
            self._student = Student()
        self._last_began_scene = bool(reason)

    def evidence(
        self, frame: StreamFrame, timings: Timings, hidden: np.ndarray | None = None
    ) -> Evidence:
        due = frame.arrived + self._deadline if self._deadline else math.inf
        known, waited = self._answer, ""
        self._student.observe(frame.number, hidden)
        try:
            if self._deadline:
                answer = self._take(frame, due - max(self._postprocess_seconds))
            else:
                answer = None if self._frames_since_request else self.schedule.own_answer(frame)
            self._merge(answer, timings)
            while not self._can_carry(frame):
                due = math.inf  # it is missed, and a poorer solution would not make up for that
                waited = self._wait_reason if self._deadline else ""
                self._merge(self._wait_for_network(frame), timings)
        finally:
            self.waiting_because = ""
            oldest = self._answer.frame.number if self._answer else 0
            self._track.forget(oldest, self._settings.max_evidence_age_ms)
            self._student.keep_only(self._track.holds)
        assert self._answer and self._costs
        self._claim_core()
        error, self._error = self._error, ""
        answer, is_new = self._answer, self._answer is not known
        self._evidence_ready = time.perf_counter()
        was_carried, self._carried = self._carried, answer.frame.number != frame.number
        # Labels from older evidence would hold back what a late answer has newly found.
        last = None if is_new and (was_carried or self._carried) else self._last()
        if not self._carried:
            return Evidence(
                self._costs, answer.grid, answer, is_new, 0.0, None, due, waited, last, error
            )
        with timings.stage("temporal"):
            motion = self._track.motion(frame.number, answer.frame.number)
            costs, numbers = (
                temporal.carry(self._costs, motion),
                (frame.number, answer.frame.number),
            )
            trust = self._student.correct(*numbers, self._costs, costs, motion)
        age = self._track.age_ms(answer.frame.number)
        return Evidence(costs, costs, answer, is_new, age, trust, due, waited, last, error)

    def remember(self, labels: np.ndarray) -> None:
        if self._answer and self._costs and self._weight and not self._carried:
            if self._costs is self._answer.grid:  # which the frame's result keeps
                self._costs = self._costs._replace(costs=self._costs.costs.copy())
            temporal.add_hysteresis(self._costs, labels, self._weight)
        self._labels = labels.copy() if self._weight else None  # the caller may change its own
        self._postprocess_seconds.append(
            time.perf_counter() - self._evidence_ready + PUBLISHING_SECONDS
        )

    def _last(self) -> LastLabels | None:
        motion = self._track.newest_motion()
        if self._last_labels is None or motion is None:
            return None
        return LastLabels(self._last_labels, motion, temporal.LABEL_PREFERENCE * self._weight)

    def _request(self, frame: StreamFrame) -> None:
        # The caller may write its next frame into the same array while the network reads this one.
        self.schedule.ask(frame._replace(bgr=frame.bgr.copy()) if self._deadline else frame)
        self._frames_since_request = 0

    def _can_carry(self, frame: StreamFrame) -> bool:
        if not self._answer:
            return False
        number, limit = self._answer.frame.number, self._settings.max_evidence_age_ms
        # So slow a run is of use to its own frame alone, which must therefore wait for it.
        is_too_slow = 1e3 * self.schedule.expected_seconds >= limit and number != frame.number
        must_wait = is_too_slow and not self._frames_since_request
        if not must_wait and self._track.holds(number) and self._track.age_ms(number) <= limit:
            return True
        self._wait_reason = WaitReason.TOO_OLD
        return False

    def _is_too_old_for(self, frame: StreamFrame) -> bool:
        age = frame.stamp - self._answer.frame.stamp if self._answer else 0.0
        return 1e3 * age > self._settings.max_evidence_age_ms

    def _claim_core(self) -> None:
        """Not during the first run, nor for a network so slow that each frame waits for it."""
        is_carried = 0 < 1e3 * self.schedule.expected_seconds < self._settings.max_evidence_age_ms
        if self._deadline and is_carried and self.schedule.running:
            self._sharing.claim()

    def _take(self, frame: StreamFrame, until: float) -> Answer | None:
        if self.schedule.is_in_time(frame.number, until):
            self._sharing.release()
        return self.schedule.take(frame.number, until, self._scene_start)

    def _wait_for_network(self, frame: StreamFrame) -> Answer | None:
        """Wait for an answer of this scene. None if the network stopped without one.

        Raises `Interrupted` if a newer frame has come that should wait in this one's place.
        """
        if self._frames_since_request:
            self._request(frame)
        self._sharing.release()
        self.waiting_because, gave_up = self._wait_reason if self._deadline else "", False

        def give_up() -> bool:
            nonlocal gave_up
            if self._deadline and self._newest[0] > frame.arrived:
                # The next run is best spent on the newest frame.
                self.schedule.stop()
                self._frames_since_request, gave_up = math.inf, self._gives_way(frame)
            return gave_up or self.schedule.is_closed

        since = self._scene_start if self._deadline else frame.number
        answer = self.schedule.wait(since, give_up, frame.number)
        self._fell_behind = not gave_up and self._newest[0] > frame.arrived
        if answer is None and (gave_up or self.schedule.is_closed):
            raise Interrupted(self._wait_reason)
        if answer is None:
            self._frames_since_request = math.inf
        return answer

    def _gives_way(self, frame: StreamFrame) -> bool:
        """Whether a waiting frame should give way to the newest. That must never waste a run."""
        running, limit = self.schedule.running, self._settings.max_evidence_age_ms / 1e3
        if not running or running.number < self._scene_start:
            return True
        if running.age_seconds(frame.stamp, frame.arrived) > limit:
            return True  # the run is of no use to this frame either
        if self._failing or self.schedule.expected_seconds >= limit:
            return False  # so frames wait for their own results, as they do without a deadline
        if self._waits_for_own and frame.number == self._scene_start:
            return False
        arrived, stamp = self._newest
        return stamp is None or 0 <= running.age_seconds(stamp, arrived) <= limit

    def _merge(self, answer: Answer | None, timings: Timings) -> None:
        """Make an answer the newest, with the past warped to its frame and mixed in."""
        if failure := self.schedule.take_failure():
            self._error, self._failing = str(failure) or type(failure).__name__, True
        if answer is None:
            return
        self._failing = False
        before, past, number = self._answer, self._costs, answer.frame.number
        self._answer, self._costs = answer, answer.grid
        if not (before and past and self._track.holds(before.frame.number)):
            return
        was_taught = self._student.has_learned(before.frame.number)
        if self._weight or was_taught:
            with timings.stage("temporal"):
                motion = self._track.motion(number, before.frame.number)
                if self._weight:
                    self._costs = temporal.blend(answer.grid, past, motion, self._weight)
                if was_taught:
                    self._student.judge(number, self._costs, motion)
