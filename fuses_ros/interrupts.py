"""Turn a signal into a `KeyboardInterrupt` that is sure to arrive.

Python raises in whatever code is running. In a destructor or a callback from C, it then prints the
exception and drops it, and the program would go on. Numba loads its kernels through such callbacks.
"""

from __future__ import annotations

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

RETRY_SECONDS = 0.01


@contextmanager
def interrupted_by(*numbers: signal.Signals, once: bool = False) -> Iterator[None]:
    """Inside, these signals raise `KeyboardInterrupt`. Only for the main thread.

    With `once`, further signals are ignored, so that they cannot cut the cleaning up short.
    """
    report, raised = sys.unraisablehook, False
    timers: list[threading.Timer] = []

    def retry() -> None:
        timers.append(threading.Timer(RETRY_SECONDS, _thread.interrupt_main, numbers[:1]))
        timers[-1].start()

    def on_signal(_: int, frame: FrameType | None) -> None:
        nonlocal raised
        if once and raised:
            return
        if _can_raise(frame):
            raised = True
            raise KeyboardInterrupt
        retry()

    def on_dropped(dropped: Any) -> None:
        nonlocal raised
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            raised = False
            retry()
        else:
            report(dropped)

    previous = {number: signal.signal(number, on_signal) for number in numbers}
    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = report
        for number, handler in previous.items():
            signal.signal(number, handler)


def _can_raise(frame: FrameType | None) -> bool:
    """Not under LLVM, where it would leave a kernel half loaded, nor in the handlers above."""
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    return not any(name.startswith(("llvmlite.binding", __name__)) for name in modules)
