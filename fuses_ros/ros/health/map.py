"""Whether the map can be trusted: each of its cameras, and its lidar, must be feeding it."""

from __future__ import annotations

import dataclasses
import math
import re
import time
from collections.abc import Callable, Iterable, Mapping

from .status import ERROR, OK, WARN, WINDOW_SECONDS

FRESH_SECONDS = 1.0  # for which a sensor's last frame in the map counts


@dataclasses.dataclass
class _Sensor:
    used_at: float = -math.inf  # when a frame of it last went into the map
    refused_at: float = -math.inf
    refusal: str = ""  # why one last could not


class MapHealth:
    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._sensors, self._lidar = clock, dict[str, _Sensor](), ""
        self._events: dict[str, tuple[str, float]] = {}  # texts, and when each last held
        self.used = self.sweeps = self.refused = 0  # frames, sweeps, and both

    def expect(self, cameras: Iterable[str], lidar: str = "") -> None:
        names, self._lidar = filter(None, [*cameras, lidar]), lidar
        self._sensors = {name: self._sensors.get(name, _Sensor()) for name in names}

    def use(self, sensor: str) -> None:
        self._sensors.get(sensor, _Sensor()).used_at = self._clock()
        if sensor == self._lidar:
            self.sweeps += 1
        else:
            self.used += 1

    def refuse(self, sensor: str, cause: str) -> None:
        state, self.refused = self._sensors.get(sensor, _Sensor()), self.refused + 1
        state.refused_at, state.refusal = self._clock(), cause

    def note(self, event: str) -> None:
        """Something to warn of for a few seconds. It replaces one that differs only in numbers."""
        self._events[re.sub(r"\d+", "", event)] = event, self._clock()

    def blind(self) -> list[str]:
        """The sensors that have not fed the map of late."""
        since = self._clock() - FRESH_SECONDS
        return [name for name, sensor in self._sensors.items() if sensor.used_at < since]

    def report(self, why_silent: Mapping[str, str], doubts: Iterable[str]) -> tuple[int, str]:
        """`why_silent` is by sensor, for one whose frames were not even refused."""
        now, blind, faults = self._clock(), self.blind(), []
        for name, sensor in self._sensors.items():
            is_refused = sensor.refused_at > now - 2 * FRESH_SECONDS
            if name in blind:
                cause = sensor.refusal if is_refused else why_silent[name]
                faults.append((ERROR, f"{name}: {cause}"))
            elif is_refused:
                noun = "sweep" if name == self._lidar else "frame"
                faults.append((WARN, f"{name}: a {noun} was left out: {sensor.refusal}"))
        if not self._sensors.keys() - {self._lidar}:
            faults.append((ERROR, "no segmentation node runs in this namespace or below it"))
        self._events = {k: v for k, v in self._events.items() if v[1] > now - WINDOW_SECONDS}
        faults += [(WARN, text) for text in (*(text for text, _ in self._events.values()), *doubts)]
        faults.sort(key=lambda fault: -fault[0])
        return (faults[0][0], "; ".join(text for _, text in faults)) if faults else (OK, "ok")
