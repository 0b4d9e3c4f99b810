"""The node's counts, and its health over the last few seconds (REP 107)."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.wording import counted
from ...settings import NodeSettings
from ...vision.stream.reasons import WaitReason

OK, WARN, ERROR, STALE = range(4)
WINDOW_SECONDS = 5.0
LOSS_ADVICE = "they may be too large for the DDS transport; see docs/troubleshooting.md"
OUTCOMES = ("received", "published", "dropped", "rejected")


class Event(NamedTuple):
    time: float
    outcome: str
    latency_ms: float = 0.0
    over_budget: bool = False
    gap: float = 0.0
    cause: str = ""
    evidence_age_ms: float = 0.0
    frames: int = 1


class Report(NamedTuple):
    level: int
    text: str
    values: dict[str, object]

    @property
    def lost_share(self) -> float:
        return float(str(self.values["lost_share"]))


class Health:
    """Every frame received is later published, dropped for a newer one, or rejected.

    Frames that were sent and never received are counted apart, as lost.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._lock = clock, threading.Lock()
        self._counts = dict.fromkeys(OUTCOMES, 0)
        self._events: deque[Event] = deque()
        self._lost = 0
        self.restart()

    def restart(self) -> None:
        """Judge from now on. The counts go on."""
        with self._lock:
            self._events.clear()
            self._started = self._last_image = self._last_progress = self._clock()

    def count(
        self,
        outcome: str,
        latency_ms: float = 0.0,
        over_budget: bool = False,
        gap: float = 0.0,
        cause: str = "",
        evidence_age_ms: float = 0.0,
    ) -> dict[str, int]:
        """Note what became of a frame, and return the counts.

        `cause` is why it was rejected, or why no evidence could be carried to it.
        """
        with self._lock:
            now = self._clock()
            if outcome == "received":
                self._last_image = now
            if outcome in ("published", "rejected") or not self._in_hand():
                self._last_progress = now
            self._counts[outcome] += 1
            self._events.append(
                Event(now, outcome, latency_ms, over_budget, gap, cause, evidence_age_ms)
            )
            self._forget(now)
            return {**self._counts, "lost": self._lost}

    def count_lost(self, frames: int) -> None:
        with self._lock:
            self._lost += frames
            self._events.append(Event(self._clock(), "lost", frames=frames))

    def count_failed_run(self, cause: str) -> None:
        """Note a run of the network that failed and cost no frame its labels."""
        with self._lock:
            self._events.append(Event(self._clock(), "failed", cause=cause))

    @property
    def received(self) -> int:
        return self._counts["received"]

    def report(
        self,
        limits: NodeSettings,
        waiting: str = "",
        depth: tuple[float, str] = (0.0, ""),
        why_lost: Callable[[], str] = lambda: LOSS_ADVICE,
        findings: Sequence[tuple[int, str]] = (),
    ) -> Report:
        """`waiting` is why the frame in hand waits for the network, if nothing can be carried.

        `depth` is the share of frames that lacked depth or points, and why. `findings` are further
        levels with their texts.
        """
        with self._lock:
            now = self._clock()
            self._forget(now)
            recent = {
                outcome: [e for e in self._events if e.outcome == outcome] for outcome in OUTCOMES
            }
            values: dict[str, object] = {**self._counts, "lost": self._lost}
            failures = [e.cause for e in self._events if e.outcome == "failed"]
            lost = sum(e.frames for e in self._events if e.outcome == "lost")
            silence, stuck = (
                now - self._last_image,
                now - self._last_progress if self._in_hand() else 0.0,
            )
        received, published, dropped, rejected = recent.values()
        seconds = min(max(now - self._started, 1e-3), WINDOW_SECONDS)
        rate, drops = len(received) / seconds, len(dropped) / max(len(received), 1)
        losses = lost / max(lost + len(received), 1)
        p50, p95, p99 = np.percentile([e.latency_ms for e in published] or [0], [50, 95, 99])
        overruns = sum(e.over_budget for e in published) / max(len(published), 1)
        gap = float(np.mean([e.gap for e in published if math.isfinite(e.gap)] or [0]))
        waits = [e.cause for e in sorted(published + dropped) if e.cause]
        if waiting:
            waits.append(waiting)
        # A new scene is the camera's doing. Evidence that grows too old is the network's.
        stale = WaitReason.TOO_OLD in waits
        reason = WaitReason.TOO_OLD if stale else waits[-1] if waits else ""
        note = f"{counted(len(waits))} waited for the network: {reason}"
        figures = {
            "input_hz": rate,
            "output_hz": len(published) / seconds,
            "dropped_share": drops,
            "lost_share": losses,
            "latency_p50_ms": p50,
            "latency_p95_ms": p95,
            "latency_p99_ms": p99,
            "evidence_age_p95_ms": np.percentile([e.evidence_age_ms for e in published] or [0], 95),
            "over_budget_share": overruns,
            "relative_gap": gap,
            "no_depth_share": depth[0],
        }
        values.update({name: f"{figure:.4g}" for name, figure in figures.items()})
        if silence > limits.stale_after:
            return Report(STALE, f"no images for {silence:.0f} s", values)
        cause, slow = rejected[-1].cause if rejected else "", f"latency is {p95:.0f} ms"
        failure = failures[-1] if failures else ""
        settled = now - self._started > limits.stale_after
        is_told = any(depth[1] in text for _, text in findings)
        lacks_depth = depth[0] > limits.warn_no_depth and not is_told
        never_arrive = f"{losses:.0%} of frames never arrive: {lost and why_lost()}"
        checks = (
            (ERROR, rejected and not published, f"every frame is rejected: {cause}"),
            (ERROR, stuck * 1e3 > limits.error_latency_ms, f"no labels for {stuck:.0f} s"),
            (ERROR, p95 > limits.error_latency_ms, slow),
            (WARN, rejected and published, f"{counted(len(rejected))} rejected: {cause}"),
            (WARN, limits.error_latency_ms >= p95 > limits.warn_latency_ms, slow),
            (WARN, settled and rate < limits.warn_input_rate, f"input rate is {rate:.1f} Hz"),
            (WARN, failures, f"{counted(len(failures), 'run')} of the network failed: {failure}"),
            (WARN, losses > limits.warn_lost, never_arrive),
            (WARN, drops > limits.warn_dropped, f"{drops:.0%} of frames dropped"),
            (
                WARN,
                overruns > limits.warn_over_budget,
                f"{overruns:.0%} of solves ran out of budget",
            ),
            (WARN, gap > limits.warn_gap, f"proved gap is {gap:.1%}"),
            (WARN, lacks_depth, f"{depth[0]:.0%} of frames: {depth[1]}"),
            (WARN, stale, note),
        )
        faults = [(level, text) for level, failed, text in checks if failed]
        faults = sorted([*findings, *faults], key=lambda fault: -fault[0])
        faults = faults or [(OK, "ok" if received else "waiting for images")]
        texts = [text for _, text in faults]
        if waits and not stale:
            texts.append(note)
        return Report(faults[0][0], "; ".join(texts), values)

    def _in_hand(self) -> int:
        received, published, dropped, rejected = self._counts.values()
        return received - published - dropped - rejected

    def _forget(self, now: float) -> None:
        while self._events and self._events[0].time < now - WINDOW_SECONDS:
            self._events.popleft()
