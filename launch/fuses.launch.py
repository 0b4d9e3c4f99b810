"""The segmentation node, and RViz if asked for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("fuses_ros"), "config")
ARGUMENTS = {
    "image": ("image", "The camera's image topic."),
    "image_transport": ("", "raw or compressed. Empty: as the parameter file says."),
    "model": ("", "An ONNX model. Empty: as the parameter file says, or the bundled one."),
    "params_file": ("", "A parameter file, read after config/fuses.yaml."),
    "namespace": ("", "One for each camera."),
    "use_sim_time": ("false", "Take the time from /clock."),
    "rviz": ("false", "Show the camera, the overlay and the labels."),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    clock = {"use_sim_time": given["use_sim_time"].lower() in ("true", "1")}
    parameters: list[Any] = [str(CONFIG / "fuses.yaml")]
    if given["params_file"]:
        file = Path(given["params_file"]).expanduser().resolve()
        if not file.is_file():  # launch would only warn, and run with other settings
            raise FileNotFoundError(f"params_file {file}: no such file")
        parameters.append(str(file))
    texts = {name: given[name] for name in ("model", "image_transport") if given[name]}
    parameters.append(clock | {k: ParameterValue(v, value_type=str) for k, v in texts.items()})
    common = {"namespace": given["namespace"], "remappings": [("image", given["image"])]}
    actions = [
        Node(
            package="fuses_ros",
            executable="fuses_node",
            name="fuses",
            parameters=parameters,
            output="screen",
            **common,
        )
    ]
    if given["rviz"].lower() in ("true", "1"):
        arguments = ["-d", str(CONFIG / "fuses.rviz")]
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=arguments,
                parameters=[clock],
                **common,
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=nodes)])
