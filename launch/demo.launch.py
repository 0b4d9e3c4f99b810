"""The camera node playing into the segmentation node. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from fuses_ros.ros import DEMO_FRAME, DEMO_ODOM
from fuses_ros.ros.launching import (
    NODE_ARGUMENTS,
    Given,
    SelfContained,
    camera_topics,
    given_setting,
    is_true,
    segmentation_nodes,
    tidy_node,
)

ARGUMENTS = {
    "source": ("synthetic", "A video, folder or bag, a webcam's number, or synthetic."),
    "loop": ("true", "Or end with the source."),
    **NODE_ARGUMENTS,
    "semantic_map": ("", "Also start fuses_map. Empty: for the synthetic drive's own model."),
}


def nodes(given: Given) -> list[Node]:
    defaults: dict[str, object] = {}
    if given["source"] == "synthetic":  # it has depth, a lidar, and a transform to its ground
        is_own = not given["model"] and not given["params_file"]
        maps = given["semantic_map"] or str(is_own or bool(given["lidar"]))
        ours = {"use_depth": given_setting(given, "use_depth") or "true", "semantic_map": maps}
        ours["fixed_frame"] = DEMO_ODOM if is_true(maps) else DEMO_FRAME
        given = {**given, **{name: given[name] or value for name, value in ours.items()}}
        if is_own:
            defaults = {
                "drivable_classes": ["road", "sidewalk"],
                "resolution": 0.1,
                "map_size": 90.0,
            }
    camera = tidy_node(
        required=True,
        package="fuses_ros",
        executable="fuses_camera",
        name="camera",
        namespace=given["namespace"],
        remappings=[*camera_topics(given), ("lidar", given["lidar"] or "lidar")],
        parameters=[
            {
                "source": ParameterValue(given["source"], value_type=str),
                "loop": is_true(given["loop"]),
                "clock": is_true(given["use_sim_time"]),
                "wait_for_subscribers": 1,
            }
        ],
        output="screen",
    )
    return [*segmentation_nodes(given, defaults), camera]


def generate_launch_description() -> SelfContained:
    return SelfContained(ARGUMENTS, nodes)
