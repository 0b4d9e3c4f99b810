"""Whether those who listen to the clouds get them, and what was in doubt."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from .status import ERROR, WARN, WINDOW_SECONDS

BLIND_SECONDS = 0.5  # without a cloud that was due; depth may come late by less


class CloudHealth:
    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._lock = clock, threading.Lock()
        self._due_since: float | None = None  # of the first frame since the last cloud
        self._refusal = ""  # why the newest frame that had points gave no cloud
        self._frames: deque[tuple[float, Sequence[str]]] = deque()  # when, and their doubts

    def lacks_points(self, is_heard: bool) -> None:
        """Note a frame that came without depth or a calibration."""
        with self._lock:
            self._refusal = ""
            self._due_since = (self._due_since or self._clock()) if is_heard else None

    def refused(self, cause: str) -> None:
        with self._lock:
            self._due_since, self._refusal = self._due_since or self._clock(), cause
            self._note([f"no cloud: {cause}"])

    def sent(self, doubts: Sequence[str]) -> None:
        with self._lock:
            self._due_since, self._refusal = None, ""
            self._note(doubts)

    def findings(self, why_no_points: str, tolerated: float) -> list[tuple[int, str]]:
        """Levels and texts. Up to the share `tolerated` of the frames may be in doubt."""
        with self._lock:
            now = self._clock()
            if self._due_since and (seconds := now - self._due_since) > BLIND_SECONDS:
                return [(ERROR, f"no clouds for {seconds:.1f} s: {self._refusal or why_no_points}")]
            recent = [doubts for when, doubts in self._frames if when > now - WINDOW_SECONDS]
        doubtful = [doubts for doubts in recent if doubts]
        # The newest frames count for themselves too, or a fault would be told seconds late.
        if not doubtful or not (len(doubtful) > tolerated * len(recent) or all(recent[-5:])):
            return []
        return [(WARN, doubt) for doubt in doubtful[-1]]

    def _note(self, doubts: Sequence[str]) -> None:
        self._frames.append((now := self._clock(), doubts))
        while self._frames[0][0] < now - WINDOW_SECONDS:
            self._frames.popleft()
