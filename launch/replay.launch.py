"""`ros2 bag play --clock` into the segmentation node. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchContext, LaunchDescription


def player(context: LaunchContext) -> list[ExecuteProcess]:
    given = context.launch_configurations
    # The bag comes first, because --clock would take it for its optional rate.
    command = [
        "ros2",
        "bag",
        "play",
        given["bag"],
        "--rate",
        given["rate"],
        "--delay",
        given["delay"],
    ]
    command += ["--loop"] * (given["loop"].lower() in ("true", "1")) + ["--clock"]
    return [ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown())]


def generate_launch_description() -> LaunchDescription:
    segmentation = PythonLaunchDescriptionSource(str(Path(__file__).with_name("fuses.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times its own speed."),
            DeclareLaunchArgument(
                "loop", default_value="false", description="Or end with the bag."
            ),
            DeclareLaunchArgument(
                "delay", default_value="5", description="Seconds for the node to start."
            ),
            IncludeLaunchDescription(segmentation, launch_arguments=[("use_sim_time", "true")]),
            OpaqueFunction(function=player),
        ]
    )
