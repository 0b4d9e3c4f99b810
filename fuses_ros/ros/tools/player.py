"""`ros2 bag play`, as each distribution has it."""

from __future__ import annotations

import functools
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from ...media.paths import entries
from ..transport import RCLPY_RELEASES, rclpy_release

PLAY = ("ros2", "bag", "play")
NO_PROGRESS_BAR = ("--progress-bar-update-rate", "0")  # from Kilted on; it would flood the log
JAZZYS_METADATA = 9  # the version of metadata.yaml, which changed the form of QoS profiles
STORAGE_PLUGINS = "rosbag2_storage__pluginlib__plugin"  # their kind of resource in ament's index


@functools.cache
def quiet_flags() -> tuple[str, ...]:
    """A player that does not know a flag refuses it."""
    with suppress(OSError, subprocess.TimeoutExpired):
        usage = subprocess.run([*PLAY, "--help"], capture_output=True, text=True, timeout=60).stdout
        return NO_PROGRESS_BAR if NO_PROGRESS_BAR[0] in usage else ()
    return ()


def why_unplayable(bag: Path) -> str:
    """For a bag at which the player failed: a cause in this ROS, with its cure, or nothing."""
    instead = "use `fuses segment`, or demo.launch.py source:=BAG"
    if rclpy_release() < RCLPY_RELEASES["jazzy"] and _metadata_version(bag) >= JAZZYS_METADATA:
        return f"this rosbag2 cannot read a bag that Jazzy or a later release recorded; {instead}"
    files = entries(bag) if bag.is_dir() else [bag]
    if any(".mcap" in file.suffixes for file in files) and _lacks_mcap_plugin():
        package = "ros-$ROS_DISTRO-rosbag2-storage-mcap"
        return f"rosbag2 has no MCAP plugin; install {package}, or {instead}"
    return ""


def _metadata_version(bag: Path) -> int:
    with suppress(OSError):
        text = (bag / "metadata.yaml").read_text(encoding="utf-8", errors="replace")
        if found := re.search(r"(?m)^ +version: *(\d+)", text):
            return int(found[1])
    return 0


def _lacks_mcap_plugin() -> bool:
    try:
        from ament_index_python import get_resources

        return "rosbag2_storage_mcap" not in get_resources(STORAGE_PLUGINS)
    except (ImportError, OSError):  # no ROS is sourced, so it cannot be told
        return False
