"""A thread that always works on the newest item, and counts the ones that it never got to."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class NewestOnlyWorker(Generic[Item]):
    def __init__(self, work: Callable[[Item], None], drop: Callable[[], object]):
        """`work` must not raise. `drop` is called for each item that is passed over."""
        self._work, self._drop = work, drop
        self._waiting: Item | None = None
        self._changed, self._closing = threading.Condition(), False
        self._thread = threading.Thread(target=self._loop, name="fuses_worker", daemon=True)
        self._thread.start()

    def submit(self, item: Item) -> None:
        with self._changed:
            if self._waiting is not None:
                self._drop()
            self._waiting = item
            self._changed.notify()

    def close(self, patience: float | None = None) -> bool:
        """Drop what waits, and let the current item end. Returns whether it did in time."""
        with self._changed:
            if self._waiting is not None:
                self._drop()
            self._waiting, self._closing = None, True
            self._changed.notify()
        self._thread.join(patience)
        return not self._thread.is_alive()

    def _loop(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting is not None or self._closing)
                item, self._waiting = self._waiting, None
            if item is None:
                return
            self._work(item)
