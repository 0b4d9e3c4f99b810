"""Limit how often a message is logged, without one cause hiding another."""

from __future__ import annotations

import re
import time
from collections.abc import Callable

MAX_CAUSES = 20  # within one period, so that a stream of ever new faults cannot flood the log


class Throttle:
    """rclpy throttles by line of code. This throttles by text, whatever numbers stand in it."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic):
        self._seconds, self._clock = seconds, clock
        self._logged_at: dict[str, float] = {}

    def allows(self, text: str) -> bool:
        # Digits inside a word are kept: the encodings 16UC1 and 32FC1 are two causes.
        now, cause = self._clock(), re.sub(r"\b\d+(\.\d+|x\d+)?\b", "", text)
        self._logged_at = {
            old: when for old, when in self._logged_at.items() if now - when < self._seconds
        }
        if cause in self._logged_at or len(self._logged_at) >= MAX_CAUSES:
            return False
        self._logged_at[cause] = now
        return True
