"""Runs `ros2 bag play` so that the node labels every frame, and says how many it did."""

from __future__ import annotations

import json
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from ..._support.declaration import setting
from ..._support.wording import counted
from .. import parameters
from ..health.status import OUTCOMES
from .player import PLAY, quiet_flags, why_unplayable

# For the node's topics, so that a message is neither lost nor gone before the node is found.
QOS = {
    "reliability": "reliable",
    "durability": "transient_local",
    "history": "keep_last",
    "depth": 60,
}
BACKLOG = 15, 3  # queued frames: above 15 the player is held, until they fall to 3
HELD_RATE = 0.001  # a held player crawls; pausing it would interfere with a user's own pause
QUIET_SECONDS = 2.5  # how long to wait after the player ends for reports of further frames
FOLLOW_WAIT_SECONDS = 5.0  # at most, for the node to follow the player's QoS, if it may
START_DELAY_SECONDS = 1.0  # after that, for the player to find the node's new subscriptions
WAIT_LOG_SECONDS = 10.0  # between log lines that say what the start is waiting for
LINGER_SECONDS = 0.7  # for the last outputs to reach their subscribers
ACKNOWLEDGE_MS = 10_000  # how long the player waits for its last messages to be acknowledged


@dataclass(frozen=True)
class _ReplaySettings:
    plan: str = setting("", "What `plan_replay` found, as JSON.", live=False)
    rate: float = setting(1.0, "Times the bag's own speed.", (0.001, 1000), live=False)
    loop: bool = setting(False, "Start again at the end.", live=False)
    delay: float = setting(0.0, "Seconds to wait once all is ready.", (0, 86_400), live=False)


class ReplayNode(Node):
    """The player starts paused. It is resumed once the node listens, and held while that lags."""

    def __init__(self) -> None:
        super().__init__("fuses_replay")
        from rosbag2_interfaces.srv import GetRate, Pause, Resume, SetRate

        self.finished, self.failure = False, ""
        self._settings: _ReplaySettings = parameters.declare(self, _ReplaySettings)
        self._plan, self._node = json.loads(self._settings.plan), self.resolve_topic_name("fuses")
        self._counts, self._counts_changed_at = dict.fromkeys(OUTCOMES, 0), time.monotonic()
        self._pause: Any = self.create_client(Pause, "/rosbag2_player/pause")
        self._resume: Any = self.create_client(Resume, "/rosbag2_player/resume")
        self._get_rate: Any = self.create_client(GetRate, "/rosbag2_player/get_rate")
        self._set_rate: Any = self.create_client(SetRate, "/rosbag2_player/set_rate")
        self._request: Any = None  # that the player has not yet answered
        self._ready_at = self._followed_at = self._ended_at = self._requested_at = 0.0
        self._has_begun, self._logged_at = False, time.monotonic()
        # A fast bag starts at its own speed, since no count comes until a frame has been labelled.
        self._rate, self._is_held, self._is_slowed = (
            self._settings.rate,
            False,
            self._settings.rate > 1,
        )
        self.create_subscription(DiagnosticArray, "fuses/stats", self._on_counts, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_counts, 100)
        self._folder = tempfile.TemporaryDirectory(prefix="fuses_replay_")
        self._player = self._play(self._plan["topics"] + self._plan.get("latched", []))
        self.create_timer(0.05, self._step)

    def close(self) -> None:
        if self._player.poll() is None:
            if self._has_begun:
                # A signal does not wake a player that sleeps until its next message, as a held one
                # does. A pause wakes it. Killed, it would leave its shared memory behind.
                self._call_service(self._pause, lambda _: None)
            self._player.send_signal(signal.SIGINT)
            try:
                self._player.wait(3)
            except subprocess.TimeoutExpired:
                self._player.kill()
                self._player.wait()
        self._folder.cleanup()
        if self._has_begun:
            self._report()

    def _play(self, overridden: list[str]) -> subprocess.Popen[bytes]:
        """Start the player, with `QOS` for these topics."""
        self._overridden = overridden
        # The bag comes first, because --clock would take it for its optional rate.
        command = [*PLAY, self._plan["bag"], "--rate", str(min(self._rate, 1.0))]
        command += ["--start-paused", "--disable-keyboard-controls", *quiet_flags()]
        command += ["--wait-for-all-acked", str(ACKNOWLEDGE_MS)]
        if overridden:
            file = Path(self._folder.name, "qos.yaml")
            file.write_text(yaml.safe_dump({t: dict(QOS) for t in overridden}), encoding="utf-8")
            command += ["--qos-profile-overrides-path", str(file)]
        if self._plan["remap"]:
            command += ["--remap", *(f"{old}:={new}" for old, new in self._plan["remap"].items())]
        if self._settings.loop:
            command.append("--loop")
        if not self._plan["has_clock"]:
            command.append("--clock")
        return subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def _on_counts(self, message: Any) -> None:
        for status in message.status:
            if status.name in (self._node, f"{self._node}: segmentation"):
                values = {pair.key: pair.value for pair in status.values}
                counts = {n: max(int(values[n]), old) for n, old in self._counts.items()}
                if counts != self._counts:
                    self._counts, self._counts_changed_at = counts, time.monotonic()

    @property
    def _backlog(self) -> int:
        counts = self._counts
        return counts["received"] - counts["published"] - counts["dropped"] - counts["rejected"]

    def _step(self) -> None:
        now = time.monotonic()
        did_not_start = self._player.poll() and not self._ready_at
        if did_not_start and (cause := why_unplayable(Path(self._plan["bag"]))):
            self.failure, self.finished = f"{self._plan['bag']}: {cause}", True
            self.get_logger().error(self.failure)
        elif did_not_start and self._overridden:
            # A rosbag2 that was built apart from its rclpy cannot take a QoS from it.
            self.get_logger().warning(
                "the player did not start, see above; trying once more with the bag's own QoS"
            )
            self._player = self._play([])
        elif self._player.poll() is not None:
            self._ended_at = self._ended_at or now
            self._finish(now - max(self._ended_at, self._counts_changed_at))
        elif self._request and not self._request.done() and now < self._requested_at + 2:
            return  # a reply can be lost while the player has not yet discovered us
        elif not self._has_begun:
            self._begin(now)
        elif not self._is_held and self._backlog > BACKLOG[0]:
            self._call_service(self._get_rate, self._hold)
        elif self._is_slowed and self._counts["received"] and self._backlog <= BACKLOG[1]:
            self._call_service(self._set_rate, self._on_released, rate=self._rate)

    def _begin(self, now: float) -> None:
        if awaited := self._wait_reason():
            if now > self._logged_at + WAIT_LOG_SECONDS:
                self._logged_at = now
                self.get_logger().info(f"waiting for {awaited}")
            return
        self._ready_at = self._ready_at or now
        is_overdue = now > self._ready_at + FOLLOW_WAIT_SECONDS
        if not self._followed_at and (is_overdue or self._is_followed()):
            self._followed_at = now
        wait = START_DELAY_SECONDS + self._settings.delay
        if self._followed_at and now >= self._followed_at + wait:
            self._call_service(self._resume, lambda _: setattr(self, "_has_begun", True))

    def _wait_reason(self) -> str:
        """What must happen before the bag can begin, if anything."""
        if self.get_node_names().count("rosbag2_player") > 1:  # our requests would reach both
            return "another `ros2 bag play` to end; or give this launch a ROS_DOMAIN_ID of its own"
        if not self._resume.service_is_ready():
            return "the player to start"
        for topic in self._played_topics():
            if not self.count_publishers(topic):
                return f"the player to publish {topic}"
            if "fuses" not in (s.node_name for s in self.get_subscriptions_info_by_topic(topic)):
                return f"the node to be active, and listen on {topic}"
        return ""

    def _played_topics(self) -> list[str]:
        return [self._plan["remap"].get(name, name) for name in self._plan["topics"]]

    def _is_followed(self) -> bool:
        """Whether the node has found the player, and so listens reliably where that sends so."""

        def any_reliable(ends: Iterable[Any]) -> bool:
            return any(e.qos_profile.reliability == ReliabilityPolicy.RELIABLE for e in ends)

        return all(
            any_reliable(
                s for s in self.get_subscriptions_info_by_topic(t) if s.node_name == "fuses"
            )
            for t in self._played_topics()
            if any_reliable(self.get_publishers_info_by_topic(t))
        )

    def _hold(self, reply: Any) -> None:
        if not self._is_slowed:  # the user may have changed it
            self._rate = reply.rate
        self._is_held = self._is_slowed = True
        self._call_service(self._set_rate, lambda _: None, rate=HELD_RATE)

    def _on_released(self, _: Any) -> None:
        self._is_held = self._is_slowed = False

    def _call_service(self, client: Any, on_reply: Any, **fields: Any) -> None:
        self._request = client.call_async(client.srv_type.Request(**fields))
        self._request.add_done_callback(lambda done: on_reply(done.result()))
        self._requested_at = time.monotonic()

    def _finish(self, quiet: float) -> None:
        """`quiet` is the seconds since the player ended, or the node's counts last changed."""
        has_all = self._counts["received"] == self._plan["frames"]
        if self._player.returncode:
            self.failure = f"`ros2 bag play` failed with status {self._player.returncode}"
        elif self._backlog > 0 or quiet < (LINGER_SECONDS if has_all else QUIET_SECONDS):
            return
        elif not self._counts["published"]:
            self.failure = "no frame was labelled"
        if self.failure:
            self.get_logger().error(f"{self.failure}; see above")
        self._has_begun = self.finished = True  # a short bag can end before the player's reply

    def _report(self) -> None:
        counts, frames = self._counts, self._plan["frames"]
        text = f"labelled {counts['published']} of the bag's {counted(frames)}"
        if self._settings.loop:
            text = f"labelled {counted(counts['published'])}, from a loop of {frames}"
        elif counts["published"] > frames:  # after a seek back
            text = f"labelled {counted(counts['published'])}, from a bag of {frames}"
        faults = [f"{counts[name]} {name}" for name in ("rejected", "dropped") if counts[name]]
        if faults or (counts["published"] < frames and not self._settings.loop):
            self.get_logger().warning("; ".join([text, *faults]))
        else:
            self.get_logger().info(text)
