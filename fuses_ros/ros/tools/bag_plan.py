"""What replay.launch.py needs to know of a bag: which topics to label, and which to set aside."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ...media.bags import topics as bag_topics
from ...media.bags.images import Bag, BagImages
from ...media.bags.lidar import BagLidar
from ...media.depth.pairing import NOT_REGISTERED, DepthFault
from ...media.frames import DepthChoice
from ...settings import DEPTH_TRANSPORTS, IMAGE_TRANSPORTS, SensorSettings
from ...settings.files import read_sensor_settings
from .. import node_name

SET_ASIDE = "/recorded"  # the prefix for recorded topics that the node would publish too
TRIAL_FRAMES = 15  # depth that was found automatically must pair with one of so many frames
_TRANSPORTS = {"image": IMAGE_TRANSPORTS, "depth": DEPTH_TRANSPORTS}


def plan_replay(given: Mapping[str, str]) -> dict[str, Any]:
    """From the launch arguments, as JSON's types. Raises a ValueError for a bag that will not do.

    Returns:
        `bag`, its path; `frames`, their number; `arguments` for the node; the `topics` that it
        subscribes to, by their names in the bag; those that must be `latched`; `remap`, for the
        player; whether the bag `has_clock`; its `depth_scale`, or 0; and `notes` for the log.
    """
    path = Path(given["bag"]).expanduser().absolute()
    path = path.parent if path.name == "metadata.yaml" else path
    bag, namespace = Bag(path), "/".join(["", *filter(None, given["namespace"].split("/"))])
    if bag.ros1:
        raise ValueError(f"{path}: rosbag2 cannot play a ROS 1 bag; use demo.launch.py source:=BAG")

    def asked(name: str, transport: str = "") -> str | None:
        if not (topic := given[name]):
            return None
        topic = topic if topic.startswith("/") else f"{namespace}/{topic}"
        suffixes = [f"/{way}" for way in _TRANSPORTS.get(name, ())]
        wanted = [f"/{transport}"] if f"/{transport}" in suffixes else []
        names = (topic + suffix for suffix in (*wanted, "", *suffixes))
        return next((name for name in names if bag.counts[name]), topic)

    usual = f"{namespace}/image" if bag.counts[f"{namespace}/image"] else None
    image = bag.image_topic(asked("image", given["image_transport"]) or usual)
    if bag.topics[image].type not in bag_topics.IMAGE_TYPES:
        raise ValueError(f"{path}: {image} is video, which only `fuses segment` reads")
    if bag.topics[image].serialization == "ros1":
        raise ValueError(
            f"{path}: rosbag2 cannot play ROS 1's messages; use demo.launch.py source:=BAG"
        )
    info, notes = bag_topics.info_topic(bag, image, asked("camera_info")), list(bag.problems)
    depth = None
    if given["use_depth"] != "false":
        depth = bag_topics.depth_topic(bag, image, asked("depth", given["depth_transport"]))
    elif unused := bag_topics.depth_topic(bag, image, None):
        notes.append(f"not using {unused}, since use_depth is false")
    insisted = given["depth"] or given["use_depth"]
    fault, unit = _try_depth(path, image, depth, info, _sensor(given)) if depth else ("", 0.0)
    if fault and not insisted:
        notes.append(f"not using depth: {fault}")
        depth = None
    elif fault:
        notes.append(fault)
    topics = {"image": image, "depth": depth, "camera_info": info}
    arguments = {"use_depth": str(bool(depth)).lower()}
    remap = {name: SET_ASIDE + name for name in _earlier_outputs(bag, f"{namespace}/fuses")}
    if remap:
        notes.append(f"the bag's own {namespace}/fuses topics are played under {SET_ASIDE}")
    for role, topic in topics.items():
        if not topic:
            continue
        arguments[role] = remap.get(topic, topic)
        if role in _TRANSPORTS:
            base, _, suffix = arguments[role].rpartition("/")
            if bag.topics[topic].type == bag_topics.IMAGE_TYPES[0]:
                suffix = "raw"
            elif base and suffix in _TRANSPORTS[role]:
                arguments[role] = base
            else:  # the node finds compressed images only under their transport's name
                suffix = _TRANSPORTS[role][0]
                remap[topic] = f"{arguments[role]}/{suffix}"
            arguments[f"{role}_transport"] = suffix
    if given.get("lidar") or given.get("semantic_map", "").lower() in ("true", "1"):
        lidar = BagLidar(bag, asked("lidar") if given.get("lidar") else None)
        arguments["lidar"], notes = lidar.topic or "", notes + lidar.notes
    used = [topic for topic in topics.values() if topic]
    return {
        "bag": str(path),
        "frames": bag.counts[image],
        "arguments": arguments,
        "topics": used,
        # A converted bag may not say that these are latched, and then no listener would take them.
        "latched": [name for name in bag.topics if name.endswith("/tf_static")],
        "remap": remap,
        "depth_scale": unit,
        "has_clock": bool(bag.counts["/clock"]),
        "notes": [*notes, f"labelling {image}" + (f", with depth from {depth}" if depth else "")],
    }


def _sensor(given: Mapping[str, str]) -> SensorSettings:
    """As `params_file` has them. Parse errors are ignored, since the node reports them."""
    with suppress(ValueError, OSError):
        if given.get("params_file"):
            path, node = Path(given["params_file"]).expanduser(), node_name(given["namespace"])
            return SensorSettings(**read_sensor_settings(path, node))
    return SensorSettings()


def _try_depth(
    path: Path, image: str, depth: str, info: str | None, sensor: SensorSettings
) -> tuple[str, float]:
    """Why the node could not use this depth, if so; and its unit in metres if the bag states it."""
    source = BagImages(path, image, sensor, DepthChoice(True, depth, info))
    found = any(frame.depth is not None for frame in itertools.islice(source, TRIAL_FRAMES))
    assert source.last_depth
    unit = source.last_depth.unit
    if source.last_depth.is_registered_here and sensor.check_frame_ids:
        return f"{depth}: {NOT_REGISTERED}; `fuses segment` registers it, but not the node", unit
    if found:
        return "", unit
    starts_later = f"{depth} {DepthFault.NONE_NEAR}"  # which is no fault
    return next((cause for cause in source.depth_faults if cause != starts_later), ""), unit


def _earlier_outputs(bag: Bag, node: str) -> list[str]:
    """The topics on which a node of this name published while the bag was recorded."""
    names = [name for name in bag.topics if name.startswith((f"{node}/", f"{node}_map/"))]
    if bag.counts["/diagnostics"]:
        with closing(bag.messages(["/diagnostics"])) as messages:
            ours = f"{node}: segmentation".encode()
            if any(ours in bytes(data) for _, _, data in itertools.islice(messages, 2000)):
                names.append("/diagnostics")
    return names
