"""The camera node playing into the segmentation node. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

from launch.actions import Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from fuses_ros.ros.launching import (
    NODE_ARGUMENTS,
    Given,
    SelfContained,
    camera_topics,
    is_true,
    segmentation_nodes,
)

ARGUMENTS = {
    "source": ("synthetic", "A video, folder or bag, a webcam's number, or synthetic."),
    "loop": ("true", "Or end with the source."),
    **NODE_ARGUMENTS,
}


def nodes(given: Given) -> list[Node]:
    camera = Node(
        package="fuses_ros",
        executable="fuses_camera",
        name="camera",
        namespace=given["namespace"],
        remappings=camera_topics(given),
        parameters=[
            {
                "source": ParameterValue(given["source"], value_type=str),
                "loop": is_true(given["loop"]),
                "clock": is_true(given["use_sim_time"]),
                "wait_for_subscribers": 1,
            }
        ],
        output="screen",
        on_exit=Shutdown(),
    )
    return [*segmentation_nodes(given), camera]


def generate_launch_description() -> SelfContained:
    return SelfContained(ARGUMENTS, nodes)
