"""When the network runs: on a thread of its own, always on the newest frame that it was given."""

from __future__ import annotations

import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from ..grid.scores import CostGrid, Scores


class StreamFrame(NamedTuple):
    number: int  # rises with each frame
    bgr: np.ndarray
    stamp: float  # the camera's time, in seconds
    arrived: float  # by `time.perf_counter`
    scores: Scores | None = None  # the network's, if the caller has them already
    tag: object = None  # the caller's own

    def age_seconds(self, stamp: float, arrived: float) -> float:
        """As of a later frame. Where the stamps stand still, the arrivals count."""
        return stamp - self.stamp or arrived - self.arrived


class Answer(NamedTuple):
    """What the network made of a frame."""

    frame: StreamFrame
    scores: Scores
    grid: CostGrid
    milliseconds: float


class Interrupted(Exception):
    """A frame stopped waiting for the network, and gets no labels.

    A `Segmenter` raises it only after another thread has called its `stream.interrupt`, to say that
    a newer frame has come, or its `stream.close`. Go on with the next frame.

    Attributes:
        reason: Why it had to wait, or an empty text.
    """

    def __init__(self, reason: str = ""):
        super().__init__(reason)
        self.reason = reason


_RUNS: set[Future[None]] = set()  # of every schedule, that have not ended


def wait_for_networks(seconds: float) -> bool:
    """Whether every network's run ends within this time. Python would wait for them at its exit."""
    return not wait(_RUNS.copy(), seconds).not_done


class Schedule:
    """At most one frame is being worked on, one waits, and one answer is held.

    A run's exception is raised to the frame that it ran on. If that frame is over, `take_failure`
    gives it.
    """

    def __init__(
        self,
        work: Callable[[StreamFrame], tuple[Scores, CostGrid]],
        on_start: Callable[[], object] | None = None,
    ):
        """`on_start` is called on the thread, before its first frame."""
        self._work, self._on_start = work, on_start
        self._answer: Answer | None = None
        self._answered = 0  # the newest frame that has had an answer
        self._failure: tuple[int, Exception] | None = None  # with its frame's number
        self._durations: deque[float] = deque(maxlen=2)  # of the last runs, in seconds
        self.is_closed = False
        self._start_thread()
        _SCHEDULES.add(self)

    def _start_thread(self) -> None:
        self._changed = threading.Condition()
        self._thread = ThreadPoolExecutor(1, "fuses_network", self._on_start)
        self._waiting: StreamFrame | None = None
        self._running: tuple[StreamFrame, float] | None = None  # and when its run began

    @property
    def expected_seconds(self) -> float:
        """How long a run takes at best, or 0 before the first."""
        return min(tuple(self._durations), default=0.0)

    @property
    def running(self) -> StreamFrame | None:
        """The frame that the network is working on."""
        running = self._running
        return running and running[0]

    def ask(self, frame: StreamFrame) -> None:
        """Have the network run on this frame next, in the place of any that waits."""
        if frame.scores:
            answer = self.answer(frame)
            with self._changed:
                self._waiting, self._answer, self._answered = None, answer, frame.number
            return
        with self._changed:
            if self._running:
                self._waiting = frame
            else:
                run = self._thread.submit(self._run, frame)
                self._running = frame, time.perf_counter()
                _RUNS.add(run)
                run.add_done_callback(_RUNS.discard)

    def take(self, number: int, until: float, since: int) -> Answer | None:
        """The newest answer, if there is one that has not been taken.

        If the answer for frame `number` can be ready by the time `until`, it is waited for until
        then. Frames before `since` are of no interest.
        """
        with self._changed:
            if self.is_in_time(number, until):
                self._changed.wait_for(lambda: not self._running, until - time.perf_counter())
            return self._pop(since, number)

    def is_in_time(self, number: int, until: float) -> bool:
        """Whether a run on frame `number` is yet to end, and can do so by the time `until`."""
        with self._changed:
            if not self._running:
                return False
            running, began = self._running
            done = began + self.expected_seconds
            if self._waiting and self._waiting.number == number:
                return max(done, time.perf_counter()) + self.expected_seconds <= until
            return running.number == number and done <= until

    def wait(self, since: int, give_up: Callable[[], bool], number: int = 0) -> Answer | None:
        """Block for an answer for frame `since` or a later one, on behalf of frame `number`.

        Returns None once `give_up` holds, or the network has nothing left to run on.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._has(since) or not self._running or give_up())
            return self._pop(since, max(since, number))

    def own_answer(self, frame: StreamFrame) -> Answer:
        """Block for the answer for this very frame. Raises `Interrupted` once it is closed."""
        if answer := self.wait(frame.number, lambda: self.is_closed):
            return answer
        raise Interrupted

    def take_failure(self) -> Exception | None:
        """The newest exception of a run that no frame has been told of."""
        with self._changed:
            failure, self._failure = self._failure, None
        return failure and failure[1]

    def wake(self) -> None:
        """Have `wait` look at its `give_up` again."""
        with self._changed:
            self._changed.notify_all()

    def stop(self) -> None:
        """Drop the frame that waits. A run that has begun goes on to its end."""
        with self._changed:
            self._waiting = None

    def close(self) -> None:
        """From any thread: end the present wait for the network, and refuse later ones."""
        self.is_closed = True
        self.stop()
        self.wake()

    def answer(self, frame: StreamFrame) -> Answer:
        began = time.perf_counter()
        scores, grid = self._work(frame)
        return Answer(frame, scores, grid, (time.perf_counter() - began) * 1e3)

    def _has(self, since: int) -> bool:
        return self._answer is not None and self._answer.frame.number >= since

    def _pop(self, since: int, number: int) -> Answer | None:
        if self._failure and self._failure[0] >= number:
            error, self._failure = self._failure[1], None
            raise error
        answer, self._answer = self._answer if self._has(since) else None, None
        return answer

    def _run(self, frame: StreamFrame | None) -> None:
        while frame:
            outcome: Answer | Exception
            try:
                outcome = self.answer(frame)
                self._durations.append(outcome.milliseconds / 1e3)
            except Exception as error:
                outcome = error
            except BaseException as error:  # which must not end the thread while a frame waits
                outcome = RuntimeError(f"the network raised {error!r}")
            with self._changed:
                if isinstance(outcome, Exception):
                    self._failure = frame.number, outcome
                elif frame.number > self._answered:  # the caller may have brought newer scores
                    self._answer, self._answered = outcome, frame.number
                frame, self._waiting = self._waiting, None
                self._running = (frame, time.perf_counter()) if frame else None
                self._changed.notify_all()


_SCHEDULES: weakref.WeakSet[Schedule] = weakref.WeakSet()


def _start_again_in_child() -> None:
    """A forked child has none of the parent's threads, and so none of its runs."""
    _RUNS.clear()
    for schedule in _SCHEDULES:
        schedule._start_thread()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_again_in_child)
