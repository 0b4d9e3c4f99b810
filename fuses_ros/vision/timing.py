"""The time that each stage of a frame takes."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

STAGES = (
    "network",
    "superpixels",
    "flow",
    "temporal",
    "snap",
    "graph",
    "potentials",
    "solve",
    "paint",
    "total",
)


class Timings:
    def __init__(self) -> None:
        self.milliseconds = dict.fromkeys(STAGES, 0.0)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.milliseconds[name] += (time.perf_counter() - began) * 1e3
