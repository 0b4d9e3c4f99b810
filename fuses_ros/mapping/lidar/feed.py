"""A lidar's sweeps, labelled and put in the map. `fuses_map` and `fuses map` both run this."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import interruptible
from ...geometry.sweep import Sweep
from ...geometry.transforms import TransformBuffer, TransformNotYet
from ..grid.mapper import Mapper, MapUpdate
from .labeller import label_sweep
from .pairing import MAX_GAP, WAIT, Pairing
from .placing import place_moving, place_still
from .sight import UNSEEN

MAX_WAITING = 20  # sweeps
NO_IMAGE = f"no camera has an image within {MAX_GAP} s of a sweep, which then has no labels"


class FedSweep(NamedTuple):
    source: Any  # whatever came with the sweep
    labels: np.ndarray  # (N,) uint8 or uint16; the type's largest where no camera saw the point
    confidence: np.ndarray  # (N,) float32
    update: MapUpdate
    refusal: str  # why it is not in the map, if so
    doubt: str  # why labels are missing or may be wrong, if so

    def stats(self) -> dict[str, float | int | str | bool]:
        labelled = np.count_nonzero(self.labels != np.iinfo(self.labels.dtype).max)
        return self.update.stats() | {"points": len(self.labels), "labelled": int(labelled)}


class LidarFeed:
    """Give `images` each frame, and `add` each sweep. A link's last transform holds `slack_ns`."""

    def __init__(self, mapper: Mapper, transforms: TransformBuffer, slack_ns: float = 0):
        self._mapper, self._transforms, self._slack_ns = mapper, transforms, slack_ns
        self.images = Pairing()
        self._waiting: deque[tuple[Sweep, Any]] = deque()

    def add(self, sweep: Sweep, source: Any) -> None:
        self._waiting.append((sweep, source))

    def done(self, now_ns: float) -> Iterator[FedSweep]:
        """Those whose images and transforms have come, or are overdue; in their order."""
        while self._waiting:
            sweep, source = self._waiting[0]
            may_wait = now_ns < sweep.when.time_ns + WAIT * 1e9 and len(self._waiting) < MAX_WAITING
            if may_wait and self.images.awaits_image(sweep.when):
                return
            self._waiting.popleft()
            if not (fed := self._feed(sweep, source, may_wait)):
                self._waiting.appendleft((sweep, source))
                return
            yield fed

    @interruptible
    def _feed(self, sweep: Sweep, source: Any, may_wait: bool) -> FedSweep | None:
        """None if its transforms may yet come."""
        began, mapper, settings = time.perf_counter(), self._mapper, self._mapper.settings
        images, restart, refusal, up = self.images.nearest(sweep.when), "", "", None
        try:
            if fault := "" if images else self.images.clock_fault(sweep.when):
                raise ValueError(fault)
            placed = place_moving(sweep, images, self._transforms, settings, self._slack_ns)
            restart, up = mapper.follow_lidar(sweep.when, placed.poses), mapper.lidar.odometry.up()
        except ValueError as error:
            if may_wait and isinstance(error, TransformNotYet):
                return None
            placed, refusal = place_still(sweep, images, self._transforms, settings), str(error)
        tables = [mapper.eye(image.camera).numbers for image, _ in placed.cameras]
        found = label_sweep(sweep, placed, up, mapper.classes, tables, settings)
        try:
            if not refusal:
                mapper.lidar.add(found, mapper.classes, settings)
        except ValueError as error:
            refusal = str(error)
        numbers, confidence, problem, solution = found.labels
        labels = numbers.astype(np.uint8) if len(mapper.classes.names) <= UNSEEN >> 8 else numbers
        update = MapUpdate(problem, solution, 1e3 * (time.perf_counter() - began), restart)
        doubt = placed.fault or found.doubt or ("" if images or fault else NO_IMAGE)
        return FedSweep(source, labels, confidence, update, refusal, doubt)
