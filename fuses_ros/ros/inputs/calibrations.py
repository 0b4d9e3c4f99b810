"""A camera's CameraInfo over time: which one an image takes, and which are sent on."""

from __future__ import annotations

import threading
from collections import deque
from typing import Any

from ...media.depth.pairing import Stamped, nearest

HELD = 30
SAME_FRAME_MS = 20.0  # between the stamps of an image and of a CameraInfo that was sent for it


class Calibrations:
    """One thread may add while another looks up."""

    def __init__(self) -> None:
        self._held: tuple[Stamped, ...] = ()  # by their arrival

    def __bool__(self) -> bool:
        return bool(self._held)

    def add(self, info: Stamped) -> None:
        """It replaces those that are not stamped before it, as when a driver starts again."""
        earlier = [old for old in self._held if 0 < old.stamp_ns < info.stamp_ns]
        self._held = (*earlier[-HELD:], info)

    def for_image(self, image: Stamped) -> Any:
        """The CameraInfo that was sent for an image, or else the last to come. None without any."""
        if not (found := nearest(held := self._held, image)):
            return None
        return (found if abs(found.offset_ms(image)) <= SAME_FRAME_MS else held[-1]).message


class InfoRelay:
    """Sends each CameraInfo on, and one for each frame that had none, but not both for one frame.

    A stamp is forgotten once both have come, since a looping bag brings it again.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # The stamps that were sent for a CameraInfo, and for a frame, and that await the other.
        self._sent: tuple[deque[int], deque[int]] = deque(maxlen=1000), deque(maxlen=HELD)

    def is_due(self, stamp_ns: int, for_frame: bool) -> bool:
        with self._lock:
            own, other = self._sent[for_frame], self._sent[not for_frame]
            if stamp_ns in other and (stamp_ns or for_frame):
                other.remove(stamp_ns)
                return False
            if stamp_ns not in own:
                own.append(stamp_ns)
            return True
