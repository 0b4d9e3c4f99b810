"""Labels every frame of a bag, with `ros2 bag play`. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

import json
import subprocess
from typing import Any

from ament_index_python.packages import get_package_prefix
from launch.actions import LogInfo
from launch_ros.parameter_descriptions import ParameterValue

from fuses_ros.ros.launching import (
    NODE_ARGUMENTS,
    Given,
    SelfContained,
    given_setting,
    is_true,
    segmentation_nodes,
    tidy_node,
)

ARGUMENTS = {
    "bag": (None, "The bag to play."),
    "rate": ("1.0", "Times its own speed."),
    "loop": ("false", "Or end with the bag."),
    "delay": ("0", "Seconds to wait after the node is ready."),
    **NODE_ARGUMENTS,
    "image": ("", "The camera's topic. Empty: the bag's only one."),
    "depth": ("", "Its depth topic. Empty: the one that suits it, if the bag has any."),
    "camera_info": ("", "Its CameraInfo topic. Empty: the one that suits it."),
    "lidar": ("", "Its lidar's topic. Empty: with semantic_map, the one that the bag has."),
    "use_depth": ("", "false: colour alone. Empty: depth is used if the bag has it."),
}
QUEUE_SIZE, DEPTH_WAIT_MS = 250, 250.0
HEALTH_DEFAULTS = {
    "stale_after": 30.0,
    "warn_input_rate": 0.0,
}  # a bag that is paused or slow is no fault


def replay_queue_settings(given: Given) -> dict[str, Any]:
    """A robot keeps only the newest frame, and does not wait long for depth. A replay has time,
    even with a parameter file that was written for the robot.
    """
    queue, wait = (float(given_setting(given, n) or 0) for n in ("queue_size", "depth_wait_ms"))
    return {
        "queue_size": int(queue) if queue > 1 else QUEUE_SIZE,
        "depth_wait_ms": max(wait, DEPTH_WAIT_MS),
    }


def read_plan(given: Given) -> dict[str, Any]:
    """Our own program reads the bag, since launch has none of the packages for that."""
    chosen = (
        "true" if given["depth"] and not given["use_depth"] else given_setting(given, "use_depth")
    )
    asked = {**given, "use_depth": chosen and str(is_true(chosen)).lower()}
    asked |= {name: given_setting(given, name) for name in ("image_transport", "depth_transport")}
    program = f"{get_package_prefix('fuses_ros')}/lib/fuses_ros/fuses_replay"
    done = subprocess.run([program, "--plan", json.dumps(asked)], capture_output=True, text=True)
    if done.returncode:
        raise ValueError(done.stderr.strip())
    return json.loads(done.stdout)


def actions(given: Given) -> list[Any]:
    plan = read_plan(given)
    arguments = {**given, **plan["arguments"], "use_sim_time": "true"}
    options = {name: ParameterValue(given[name], value_type=str) for name in ("rate", "delay")}
    conductor = tidy_node(
        required=True,
        package="fuses_ros",
        executable="fuses_replay",
        namespace=given["namespace"],
        parameters=[
            {
                "plan": ParameterValue(json.dumps(plan), value_type=str),
                "loop": is_true(given["loop"]),
                "use_sim_time": False,
                **options,
            }
        ],
        output="screen",
    )
    overrides = replay_queue_settings(given)
    if plan["depth_scale"] and not float(given_setting(given, "depth_scale") or 0):
        overrides["depth_scale"] = plan["depth_scale"]
    nodes = segmentation_nodes(arguments, HEALTH_DEFAULTS, overrides)
    return [*(LogInfo(msg=note) for note in plan["notes"]), *nodes, conductor]


def generate_launch_description() -> SelfContained:
    return SelfContained(ARGUMENTS, actions)
