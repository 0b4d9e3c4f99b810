"""When the network runs: on a thread of its own, always on the newest frame that it was given."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from ..scores import CostGrid, Scores


class Frame(NamedTuple):
    number: int  # rises with each frame
    bgr: np.ndarray
    stamp: float  # the camera's time, in seconds
    arrived: float  # by `time.perf_counter`
    scores: Scores | None = None  # the network's, if the caller has them already
    tag: object = None  # the caller's own


class Answer(NamedTuple):
    """What the network made of a frame."""

    frame: Frame
    scores: Scores
    grid: CostGrid
    milliseconds: float


class Interrupted(Exception):
    """A frame stopped waiting for the network, and gets no labels."""


_RUNS: set[Future[None]] = set()  # of every schedule, that have not ended


def wait_for_networks(seconds: float) -> bool:
    """Whether every network's run ends within this time. Python would wait for them at its exit."""
    return not wait(_RUNS.copy(), seconds).not_done


class Schedule:
    """At most one frame is being worked on, one waits, and one answer is held."""

    def __init__(
        self,
        work: Callable[[Frame], tuple[Scores, CostGrid]],
        on_start: Callable[[], object] | None = None,
    ):
        """`on_start` is called on the thread, before its first frame."""
        self._work, self._changed = work, threading.Condition()
        self._thread = ThreadPoolExecutor(1, "fuses_network", on_start)
        self._waiting: Frame | None = None
        self._running: tuple[int, float] | None = None  # a frame's number, and when it began
        self._outcome: tuple[int, Answer | Exception] | None = None
        self._durations: deque[float] = deque(maxlen=2)  # of the last runs, in seconds

    @property
    def expected_seconds(self) -> float:
        """How long a run takes at best, or 0 before the first."""
        return min(tuple(self._durations), default=0.0)

    def ask(self, frame: Frame) -> None:
        """Have the network run on this frame next, in the place of any that waits."""
        if frame.scores:
            answer = self.answer(frame)
            with self._changed:
                self._waiting, self._outcome = None, (frame.number, answer)
            return
        with self._changed:
            if self._running:
                self._waiting = frame
            else:
                self._running = frame.number, time.perf_counter()
                run = self._thread.submit(self._run, frame)
                _RUNS.add(run)
                run.add_done_callback(_RUNS.discard)

    def take(self, number: int, until: float, since: int) -> Answer | None:
        """The newest answer, if there is one that has not been taken.

        If the answer for frame `number` can be ready by the time `until`, it is waited for until
        then. Frames before `since` are of no interest. A run's exception is raised here.
        """
        with self._changed:
            if self._ready_at(number) <= until:
                self._changed.wait_for(lambda: self._has(number), until - time.perf_counter())
            return self._pop(since)

    def wait(self, since: int, give_up: Callable[[], bool]) -> Answer | None:
        """Block for an answer for frame `since` or a later one. None once `give_up` holds."""
        with self._changed:
            self._changed.wait_for(lambda: self._has(since) or give_up())
            return self._pop(since)

    def wake(self) -> None:
        """Have `wait` look at its `give_up` again."""
        with self._changed:
            self._changed.notify_all()

    def stop(self) -> None:
        """Drop the frame that waits. A run that has begun goes on to its end."""
        with self._changed:
            self._waiting = None

    def _has(self, since: int) -> bool:
        return self._outcome is not None and self._outcome[0] >= since

    def _pop(self, since: int) -> Answer | None:
        outcome, self._outcome = self._outcome, None
        if outcome is None or outcome[0] < since:
            return None
        if isinstance(outcome[1], Exception):
            raise outcome[1]
        return outcome[1]

    def _ready_at(self, number: int) -> float:
        if not self._running:
            return float("inf")
        running, began = self._running
        done = began + self.expected_seconds
        if running == number:
            return done
        if self._waiting and self._waiting.number == number:
            return max(done, time.perf_counter()) + self.expected_seconds
        return float("inf")

    def answer(self, frame: Frame) -> Answer:
        began = time.perf_counter()
        scores, grid = self._work(frame)
        return Answer(frame, scores, grid, (time.perf_counter() - began) * 1e3)

    def _run(self, frame: Frame | None) -> None:
        while frame:
            outcome: Answer | Exception
            try:
                outcome = self.answer(frame)
                self._durations.append(outcome.milliseconds / 1e3)
            except Exception as error:
                outcome = error
            with self._changed:
                if not self._has(frame.number):  # the caller may have brought newer scores
                    self._outcome = frame.number, outcome
                frame, self._waiting = self._waiting, None
                self._running = (frame.number, time.perf_counter()) if frame else None
                self._changed.notify_all()
