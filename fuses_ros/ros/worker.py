"""A thread that works on the newest items, and counts the ones that it never got to."""

from __future__ import annotations

import functools
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")
MAX_CHORES = 10
# An executor holds Python's lock for nearly a millisecond as it goes back to wait. With this pause,
# it does so while the network runs, and not before the worker has started that.
HANDOVER_SECONDS = 0.0005


class NewestOnlyWorker(Generic[Item]):
    def __init__(self, work: Callable[[Item], None], drop: Callable[[], object], room: int = 1):
        """`work` must not raise. `drop` is called for each item that is passed over.

        Up to `room` items wait, and are worked on in their order.
        """
        self._work, self._drop = work, drop
        self._waiting: deque[Item] = deque(maxlen=room)
        self._chores: deque[Callable[[], None]] = deque(maxlen=room + MAX_CHORES)
        self._changed, self._closing, self._is_idle = threading.Condition(), False, False
        self._thread = threading.Thread(target=self._loop, name="fuses_worker", daemon=True)
        self._thread.start()

    def submit(self, item: Item) -> None:
        with self._changed:
            if len(self._waiting) == self._waiting.maxlen:
                self._drop()
            self._waiting.append(item)
            self._changed.notify()
            is_idle = self._is_idle
        if is_idle:
            time.sleep(HANDOVER_SECONDS)

    def defer(self, chore: Callable[[], None]) -> None:
        """Have something done before the next item. It must not raise."""
        with self._changed:
            self._chores.append(chore)
            self._changed.notify()

    def close(self, patience: float | None = None) -> bool:
        """Drop what waits, and let the current item end. Returns whether it did in time."""
        with self._changed:
            while self._waiting:
                self._waiting.pop()
                self._drop()
            self._closing = True
            self._changed.notify()
        self._thread.join(patience)
        return not self._thread.is_alive()

    def _loop(self) -> None:
        while True:
            with self._changed:
                self._is_idle = True
                self._changed.wait_for(lambda: self._waiting or self._chores or self._closing)
                self._is_idle = False
                if self._closing:
                    return
                if self._chores:
                    work = self._chores.popleft()
                else:
                    work = functools.partial(self._work, self._waiting.popleft())
            work()
