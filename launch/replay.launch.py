"""`ros2 bag play --clock` into the segmentation node. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

from typing import Any

from launch.actions import ExecuteProcess, RegisterEventHandler, Shutdown, TimerAction
from launch.event_handlers import OnProcessExit, OnProcessIO

from fuses_ros.ros import READY
from fuses_ros.ros.launching import (
    NODE_ARGUMENTS,
    Given,
    SelfContained,
    is_true,
    segmentation_nodes,
)

ARGUMENTS = {
    "bag": (None, "The bag to play."),
    "rate": ("1.0", "Times its own speed."),
    "loop": ("false", "Or end with the bag."),
    "delay": ("0", "Seconds to wait after the node is ready."),
    **NODE_ARGUMENTS,
}


def actions(given: Given) -> list[Any]:
    node, *rviz = segmentation_nodes({**given, "use_sim_time": "true"})
    # The bag comes first, because --clock would take it for its optional rate.
    command = ["ros2", "bag", "play", given["bag"], "--rate", given["rate"]]
    command += ["--loop"] * is_true(given["loop"]) + ["--clock"]
    player = ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown())
    waiting, log = [TimerAction(period=float(given["delay"]), actions=[player])], bytearray()

    def play_when_ready(output: Any) -> Any:
        log[:] = log[-len(READY) :] + output.text  # a line may come in pieces
        return waiting.pop() if waiting and READY.encode() in log else None

    handlers = (
        OnProcessIO(target_action=node, on_stdout=play_when_ready, on_stderr=play_when_ready),
        OnProcessExit(target_action=node, on_exit=Shutdown()),
    )
    return [*map(RegisterEventHandler, handlers), node, *rviz]


def generate_launch_description() -> SelfContained:
    return SelfContained(ARGUMENTS, actions)
