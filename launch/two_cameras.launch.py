"""An example to copy: fuses.launch.py included once for each of two cameras."""

from __future__ import annotations

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    file = Path(get_package_share_directory("fuses_ros"), "launch", "fuses.launch.py")
    actions = []
    for camera in ("front", "rear"):
        actions += [
            DeclareLaunchArgument(f"{camera}_image", default_value=f"/{camera}/image_raw"),
            DeclareLaunchArgument(f"{camera}_model", default_value=""),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(file)),
                launch_arguments=[
                    ("namespace", camera),  # so the labels are on /front/fuses/labels
                    ("image", LaunchConfiguration(f"{camera}_image")),
                    ("model", LaunchConfiguration(f"{camera}_model")),
                ],
            ),
        ]
    return LaunchDescription(actions)
