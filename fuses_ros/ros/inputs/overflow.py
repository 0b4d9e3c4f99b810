"""Counts the messages that a full socket buffer loses, where the middleware does not tell."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from pathlib import Path

RECENT_STEPS = 50  # between stamps, from which the publisher's period is estimated


def dropped_datagrams() -> int:
    """How many the kernel has dropped at this process's UDP sockets. 0 without Linux's /proc."""
    targets, dropped = set(), 0
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):  # it has been closed since
            targets.add(descriptor.readlink().name)
    for table in ("udp", "udp6"):
        with suppress(OSError):
            rows = Path("/proc/self/net", table).read_text(encoding="ascii").splitlines()[1:]
            for columns in map(str.split, rows):
                inode, drops = columns[9], columns[12]
                if f"socket:[{inode}]" in targets:
                    dropped += int(drops)
    return dropped


class Overflow:
    """Takes a gap in the stamps for lost messages, if datagrams were dropped at about that time.

    Neither sign is enough alone: a camera may skip frames, and other topics share the socket.
    The count is an estimate, which is too low when few messages in a row arrive.
    """

    def __init__(self, queue: int):
        """`queue` is how many messages may wait to be taken while later ones are dropped."""
        self._stamp_ns: int | None = None
        self._steps: deque[int] = deque(maxlen=RECENT_STEPS)
        self._dropped: deque[int] = deque(maxlen=queue + 2)  # the total, at each recent message

    def lost_before(self, stamp_ns: int) -> int:
        """Note a message, and return how many were lost since the one before it."""
        previous, self._stamp_ns = self._stamp_ns, stamp_ns
        self._dropped.append(dropped_datagrams())
        if previous is None or stamp_ns <= previous:
            return 0
        self._steps.append(stamp_ns - previous)
        period = sorted(self._steps)[len(self._steps) // 4]  # the least would be jitter's
        missing = round(self._steps[-1] / period) - 1
        return max(min(missing, self._dropped[-1] - self._dropped[0]), 0)
