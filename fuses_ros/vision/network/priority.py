"""Let the frame's own work go before the network's threads. Only Linux has a priority for each."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NICENESS = 10  # a ninth of an ordinary thread's share of a core that both want
THREAD_NAME = "fuses_network"  # as `top -H` shows it
_TASKS = Path("/proc/self/task")


@contextmanager
def threads_started() -> Iterator[list[int]]:
    """Yield a list that gets the ids of the threads which this thread starts within the block.

    ONNX Runtime does not tell its threads' ids. A new thread has the name of the one that started
    it, so this one takes a name of its own for the while.
    """
    found: list[int] = []
    own, before = threading.get_native_id(), _named(THREAD_NAME)
    name = _rename(own, THREAD_NAME)
    try:
        yield found
    finally:
        _rename(own, name)
        found += _named(THREAD_NAME) - before - {own}


def lower_priority(threads: Iterable[int]) -> None:
    """Of these threads and the calling one. An ordinary process cannot undo it."""
    if sys.platform != "linux":
        return
    niceness = min(os.getpriority(os.PRIO_PROCESS, os.getpid()) + NICENESS, 19)
    for thread in {threading.get_native_id(), *(set(threads) & _named(THREAD_NAME))}:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _named(name: str) -> set[int]:
    threads = set()
    for path in _TASKS.glob("*/comm"):
        with suppress(OSError):  # the thread has ended
            if path.read_bytes().strip() == name.encode():
                threads.add(int(path.parent.name))
    return threads


def _rename(thread: int, name: str) -> str:
    """Returns the old name."""
    path, old = _TASKS / str(thread) / "comm", ""
    with suppress(OSError):
        old = os.fsdecode(path.read_bytes().rstrip(b"\n"))
        path.write_bytes(os.fsencode(name))
    return old
