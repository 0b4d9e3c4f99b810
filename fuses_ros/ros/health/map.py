"""Whether the map can be trusted: every one of its cameras must be feeding it."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable, Iterable, Mapping

from .status import ERROR, OK, WARN, WINDOW_SECONDS

FRESH_SECONDS = 1.0  # for which a camera's last frame in the map counts


@dataclasses.dataclass
class _Camera:
    used_at: float = -math.inf  # when a frame of it last went into the map
    refused_at: float = -math.inf
    refusal: str = ""  # why one last could not


class MapHealth:
    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._cameras = clock, dict[str, _Camera]()
        self._events: dict[str, float] = {}  # texts, and when each last held
        self.used = self.refused = 0  # frames

    def expect(self, cameras: Iterable[str]) -> None:
        self._cameras = {name: self._cameras.get(name, _Camera()) for name in cameras}

    def use(self, camera: str) -> None:
        self._cameras[camera].used_at, self.used = self._clock(), self.used + 1

    def refuse(self, camera: str, cause: str) -> None:
        state, self.refused = self._cameras[camera], self.refused + 1
        state.refused_at, state.refusal = self._clock(), cause

    def note(self, event: str) -> None:
        """Something to warn of for a few seconds."""
        self._events[event] = self._clock()

    def blind(self) -> list[str]:
        """The cameras that have not fed the map of late."""
        since = self._clock() - FRESH_SECONDS
        return [name for name, camera in self._cameras.items() if camera.used_at < since]

    def report(self, why_silent: Mapping[str, str], doubts: Iterable[str]) -> tuple[int, str]:
        """`why_silent` is by camera, for one whose frames were not even refused."""
        now, blind, faults = self._clock(), self.blind(), []
        for name, camera in self._cameras.items():
            is_refused = camera.refused_at > now - 2 * FRESH_SECONDS
            if name in blind:
                faults.append(
                    (ERROR, f"{name}: {camera.refusal if is_refused else why_silent[name]}")
                )
            elif is_refused:
                faults.append((WARN, f"{name}: a frame was left out: {camera.refusal}"))
        if not self._cameras:
            faults.append((ERROR, "no segmentation node runs in this namespace or below it"))
        self._events = {text: at for text, at in self._events.items() if at > now - WINDOW_SECONDS}
        faults += [(WARN, text) for text in (*self._events, *doubts)]
        faults.sort(key=lambda fault: -fault[0])
        return (faults[0][0], "; ".join(text for _, text in faults)) if faults else (OK, "ok")
