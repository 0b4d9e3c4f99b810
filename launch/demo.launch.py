"""The camera node playing into the segmentation node. It takes fuses.launch.py's arguments too."""

from __future__ import annotations

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    segmentation = PythonLaunchDescriptionSource(str(Path(__file__).with_name("fuses.launch.py")))
    camera = Node(
        package="fuses_ros",
        executable="fuses_camera",
        name="camera",
        namespace=LaunchConfiguration("namespace"),
        remappings=[("image", LaunchConfiguration("image"))],
        parameters=[
            {
                "source": ParameterValue(LaunchConfiguration("source"), value_type=str),
                "loop": ParameterValue(LaunchConfiguration("loop"), value_type=bool),
                "clock": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
                "wait_for_subscribers": 1,
            }
        ],
        output="screen",
        on_exit=Shutdown(),
    )
    about_source = "A video, folder or bag, a webcam's number, or synthetic."
    return LaunchDescription(
        [
            DeclareLaunchArgument("source", default_value="synthetic", description=about_source),
            DeclareLaunchArgument(
                "loop", default_value="true", description="Or end with the source."
            ),
            IncludeLaunchDescription(segmentation),
            camera,
        ]
    )
