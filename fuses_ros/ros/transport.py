"""What lets large images through the middleware: more shared memory, or a larger buffer."""

from __future__ import annotations

import os
import shlex
import shutil
from importlib import metadata
from pathlib import Path

# Fast DDS 3 reads the first, and warns if the second is set. Fast DDS 2 reads only the second.
PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
LARGE_IMAGES_PROFILE = Path(__file__).with_name("large_images.xml")
UHD_IMAGES_PROFILE = Path(__file__).with_name("4k_images.xml")
RCLPY_RELEASES = {"humble": 3, "iron": 4, "jazzy": 7, "kilted": 9}  # their major versions
ROOM_FOR_UHD = 2**30  # bytes free in /dev/shm; a container has 64 MiB unless it asks for more
MOST_BYTES = 1920 * 1080 * 4  # the largest image that the smaller profile is for
# Cyclone DDS asks for 1 MiB by itself. With `max` it takes what the kernel grants; `min` insists.
CYCLONE_BUFFER = '<Internal><SocketReceiveBufferSize {}="32MB"/></Internal>'


def allow_large_images(uhd: bool = False) -> None:
    """Give Fast DDS one of our profiles and Cyclone DDS a larger buffer, unless the user has
    configured them.

    Call it before `rclpy.init`. `uhd` is for a publisher of camera images, which may be 4K.
    """
    os.environ.setdefault("CYCLONEDDS_URI", CYCLONE_BUFFER.format("max"))
    ours = (str(LARGE_IMAGES_PROFILE), str(UHD_IMAGES_PROFILE))
    chosen = [os.environ.get(name) for name in (*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")]
    if any(value and value not in ours for value in chosen):
        return
    if any(Path().glob("DEFAULT_FAST*_PROFILES.xml")):
        return
    variable = PROFILE_VARIABLES[_has_fast_dds_2()]
    if uhd and Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free >= ROOM_FOR_UHD:
        os.environ[variable] = str(UHD_IMAGES_PROFILE)
    elif not os.environ.get(variable):
        os.environ[variable] = str(LARGE_IMAGES_PROFILE)


def large_image_cure(
    middleware: str, image_bytes: int = 0, compression: str = "image_transport to compressed"
) -> str:
    """What to do about lost images, ending in a line to paste. `middleware` is an rmw's name.

    `compression` is the setting and its value that compress them; empty if they are already.
    """
    compress = f"set {compression}" if compression else "lower the camera's resolution or rate"
    if "fastrtps" in middleware or "fastdds" in middleware:
        profile = UHD_IMAGES_PROFILE if image_bytes > MOST_BYTES else LARGE_IMAGES_PROFILE
        line = f"export {PROFILE_VARIABLES[_has_fast_dds_2()]}={shlex.quote(str(profile))}"
        needs = (
            ", with Fast DDS 2.6.7 or later" if rclpy_release() <= RCLPY_RELEASES["humble"] else ""
        )
        return (
            f"between machines or containers, {compress}; on one machine{needs}, start the driver "
            f"after `{line}`"
        )
    if "cyclonedds" in middleware:
        buffer = CYCLONE_BUFFER.format("min")
        line = "sudo sysctl -w net.core.rmem_max=2147483647 && "
        line += f"export CYCLONEDDS_URI=${{CYCLONEDDS_URI:+$CYCLONEDDS_URI,}}'{buffer}'"
        return f"{compress}, or start this node after `{line}`"
    return f"have the driver publish reliably, or {compress}"


def rclpy_release() -> int:
    """Its major version, since ROS from wheels or conda may leave ROS_DISTRO unset."""
    try:
        return int(metadata.version("rclpy").partition(".")[0])
    except (metadata.PackageNotFoundError, ValueError):
        return RCLPY_RELEASES.get(os.environ.get("ROS_DISTRO", ""), RCLPY_RELEASES["kilted"])


def _has_fast_dds_2() -> bool:
    return rclpy_release() < RCLPY_RELEASES["kilted"]
